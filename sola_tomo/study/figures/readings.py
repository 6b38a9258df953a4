"""Figures of values that are read off a model: the mean over a region, and a profile."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.geometry import distance_rad, geographic_position_deg, north_and_east, unit_vectors
from sola_tomo.graphics.labels import field_label, letter_panels
from sola_tomo.graphics.panels import Panel, draw_kernels
from sola_tomo.graphics.style import MUTED, OBSERVED, PREDICTED, TWO_COLUMNS_IN
from sola_tomo.inversion.fields import variable_of
from sola_tomo.study.figures.atlas import NAMES, Atlas
from sola_tomo.study.regions import Region

_MARGIN_CELLS, _LONGEST_HALF_RAD = 5, 1.5


def draw_average(
    atlas: Atlas,
    name: str,
    result: xr.Dataset,
    regions: Sequence[Region],
    depth_km: float,
    figure: Figure,
) -> str:
    """The averages, and the kernel of their mean, in maps and along a line through the regions."""
    grid, peak = atlas.study.grid, float(abs(result["target_kernel"]).max())
    depth_km = grid.depth_km[np.searchsorted(grid.depth_edges_km[1:-1], depth_km, side="right")]
    kernel = result["resolving_kernel"].copy(data=result["resolving_kernel"] / peak)
    reach, kind = float(abs(kernel).max()), "difference" if len(regions) == 2 else "mean"
    label = "Share of the target's peak"
    panels = [
        atlas.panel(name, "", "Local averages"),
        Panel(kernel, "Kernel", (-reach, reach), "kernel", label=label),
    ]
    rims = [unit_vectors(*region.outline_deg) for region in regions]
    middles = [_unit(rim.mean(axis=0)) for rim in rims]
    centre, way = _unit(np.sum(middles, axis=0)), middles[-1] - middles[0]
    way = _unit(way) if np.linalg.norm(way) > 1e-3 else north_and_east(centre)[1]
    half = max(distance_rad(centre, rim).max() for rim in rims)
    half = min(
        half + _MARGIN_CELLS * np.radians(np.diff(grid.latitude_edges_deg[:2])[0]),
        _LONGEST_HALF_RAD,
    )
    start, end = (
        geographic_position_deg(np.cos(half) * centre + x * np.sin(half) * way) for x in (-1, 1)
    )
    ends = (float(start[0]), float(start[1])), (float(end[0]), float(end[1]))
    for ax in draw_kernels(figure, panels, ends, depth_km, atlas.view):
        for region, style in zip(regions, ("-", ":"), strict=False):
            atlas.view.line(
                ax, *region.outline_deg, color="k", linewidth=0.9, linestyle=style, zorder=5
            )
    value = f"{result.estimate_percent:.2f} ± {result.sigma_percent:.2f} %"
    summary = f"The {kind} of {NAMES[name]} is {value}"
    summary += " (solid outline minus dotted)" * (len(regions) == 2)
    figure.suptitle(summary, fontsize=9)
    return summary


def _unit(vector: np.ndarray) -> np.ndarray:
    """A region that goes round the Earth has no middle, and gets a point on the equator."""
    length = np.linalg.norm(vector)
    return vector / length if length > 1e-6 else np.array([1.0, 0, 0])


def draw_profile(under: xr.Dataset, name: str, place: str, figure: Figure) -> str:
    """`under` is the model file at one place."""
    columns = [column for column in dict.fromkeys((variable_of(name), name)) if column in under]
    depth_km, localised = (
        under["depth"].to_numpy(),
        under[f"{variable_of(name)}_localised"].to_numpy() > 0,
    )
    figure.set_size_inches(TWO_COLUMNS_IN, 3.4)
    *axes, last = figure.subplots(1, len(columns) + 1, sharey=True)
    middle_km = depth_km + under[f"{variable_of(name)}_depth_shift"].to_numpy()
    half_km = under[f"{variable_of(name)}_vertical_resolution"].to_numpy() / 2
    for chosen, colour, label in (
        (localised, OBSERVED, "Localised"),
        (~localised, MUTED, "Not localised"),
    ):
        style = {"fmt": "o", "ms": 2.5, "linewidth": 0.8, "color": colour}
        for ax, column in zip(axes, columns, strict=True):
            values, sigma = (under[column + end].to_numpy()[chosen] for end in ("", "_sigma"))
            ax.errorbar(values, depth_km[chosen], xerr=sigma, label=f"{label}, ± σ", **style)
        last.errorbar(depth_km[chosen], middle_km[chosen], yerr=half_km[chosen], **style)
    for ax, column in zip(axes, columns, strict=True):
        reference = under.get(f"{column}_reference", 0 * depth_km)
        ax.plot(reference, depth_km, "--", color=PREDICTED, linewidth=0.8, label="Reference")
        ax.set_xlabel(field_label(under[column]), parse_math=True)
    last.axline((depth_km[0], depth_km[0]), slope=1, color=PREDICTED, linewidth=0.8, linestyle=":")
    last.set(xlabel="Depth of the target (km)", title="Depth and height of the kernel")
    axes[0].set(ylabel="Depth (km)", ylim=(axes[0].get_ylim()[1], 0), title=f"Under {place}")
    letter_panels([*axes, last])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return f"Local averages of {NAMES[name]} under {place}."
