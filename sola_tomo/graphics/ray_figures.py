"""The figures of syn2d, tomo2d and tomo3d, as PNG and PDF."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from sola_tomo.arrays import Floats
from sola_tomo.graphics.labels import SYMBOLS, letter_panels
from sola_tomo.graphics.ray_plots import plot_l_curve, plot_nodes, plot_rays, plot_residuals
from sola_tomo.graphics.style import (
    OBSERVED,
    ONE_COLUMN_IN,
    PREDICTED,
    TWO_COLUMNS_IN,
    Scale,
    add_colour_bar,
    colour_scale,
    drawing,
)
from sola_tomo.rays.inversion import Tomogram
from sola_tomo.rays.models import Model, ShearModel, Topography, VelocityMap
from sola_tomo.rays.nodes import Nodes
from sola_tomo.rays.tracing import Rays

if TYPE_CHECKING:
    from sola_tomo.rays.averages import LocalAverages

_MOST_RAYS = 3000
_MOST_SLICES = 4
# Values, title, label of the colour bar, and colours.
_Panel = tuple[Floats, str, str, dict[str, Any]]


def _panel(values: Floats, title: str, label: str, scale: Scale, like: Any = None) -> _Panel:
    shown = values if like is None else like
    low, high = (np.nanmin(shown), np.nanmax(shown)) if np.isfinite(shown).any() else (0, 1)
    uniform = scale != "anomaly" and high - low <= 1e-4 * abs(high)
    limits = (low - 0.01 * (abs(low) or 1), high + 0.01 * (abs(high) or 1)) if uniform else None
    return values, title, label, colour_scale(shown, scale, limits)


def _relief_panel(relief: Topography, nodes: Nodes, title: str) -> _Panel:
    """Pale, as a background, and blank if the ground is level."""
    height_m = 1e3 * relief.height_km(nodes, nodes.points).reshape(nodes.shape)
    if np.ptp(height_m) < 0.01:
        return np.zeros(nodes.shape), title, "", {"cmap": "Greys", "vmin": 0, "vmax": 1}
    colours = colour_scale(height_m, "positive", (height_m.min(), height_m.max()))
    return height_m, title, "Height (m)", colours | {"alpha": 0.6}


@contextmanager
def _maps(stem: Path, nodes: Nodes, panels: Sequence[_Panel], columns: int) -> Iterator[Any]:
    """Maps in rows, each with its own colour bar. Yields their axes."""
    rows, shape = len(panels) // columns, float(np.clip(np.divide(*nodes.size_km[::-1]), 0.2, 1.6))
    height_in = rows * ((TWO_COLUMNS_IN / columns - 0.45) * shape + 1.15)
    with drawing(stem, TWO_COLUMNS_IN, height_in) as figure:
        figure.set_layout_engine("compressed")
        axes = figure.subplots(rows, columns, squeeze=False).ravel()
        for index, (values, title, label, colours) in enumerate(panels):
            image = plot_nodes(nodes, values, axes[index], **colours)
            axes[index].set_title(title)
            if index % columns:
                axes[index].set_ylabel("")
            if label:
                add_colour_bar(
                    image, [axes[index]], label, steps=7 - columns, shrink=0.85, pad=0.06
                )
        letter_panels(axes)
        yield axes
        if axes[0].get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower center", ncols=2)


def draw_forward(
    folder: Path, model: VelocityMap, relief: Topography, rays: Rays, nodes: Nodes, field_s: Floats
) -> None:
    """Rays over the velocity, and the time field on `nodes` over the topography."""
    velocity = model.nodes.interpolate(model.velocity_km_s, nodes.points).reshape(nodes.shape)
    panels = [
        _panel(velocity, "Rays", "Phase velocity (km/s)", "velocity"),
        _relief_panel(relief, nodes, "Travel time (s)"),
    ]
    with _maps(folder / "syn2d", nodes, panels, 2) as axes:
        plot_rays((rays[row] for row in _some(len(rays))), axes[0])
        field = field_s.reshape(nodes.shape)
        axes[1].contour(nodes.x, nodes.y, field, 10, colors=OBSERVED, linewidths=0.5).clabel()


def draw_inversion(
    folder: Path, tomogram: Tomogram, true_model: Model | None, averages: "LocalAverages | None"
) -> None:
    """model, rays and residuals; and lcurve and sola if they were asked for."""
    _draw_model(folder / "model", tomogram, true_model)
    _draw_rays(folder / "rays", tomogram)
    _draw_residuals(folder / "residuals", tomogram)
    if tomogram.l_curve:
        with drawing(folder / "lcurve", ONE_COLUMN_IN, 2.6) as figure:
            plot_l_curve(tomogram.l_curve, figure.subplots())
    if averages:
        _draw_averages(folder / "sola", tomogram.model, averages)


def _some(count: int, most: int = _MOST_RAYS) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def _slices(model: Model) -> list[tuple[int, str]]:
    """A few levels, without the boundary ones if there are others, and their titles."""
    if not isinstance(model, ShearModel):
        return [(0, "")]
    levels = np.arange(len(model.unknowns))
    levels = levels[1:-1] if len(levels) > _MOST_SLICES else levels
    return [(k, f", {model.depth_km[k]:g} km") for k in levels[_some(len(levels), _MOST_SLICES)]]


def _draw_model(stem: Path, tomogram: Tomogram, true_model: Model | None) -> None:
    model, start, panels = tomogram.model, tomogram.history[0].model, []
    name = SYMBOLS["vs"] if isinstance(model, ShearModel) else "Phase velocity"
    for level, place in _slices(model):
        changes = {"Found": 100 * (model.unknowns[level] / start.unknowns[level] - 1)}
        if true_model is not None:
            changes["True"] = 100 * (
                _level_of(true_model, model, level) / start.unknowns[level] - 1
            )
        both = np.array(list(changes.values()))
        panels.append(_panel(model.unknowns[level], f"Model{place}", f"{name} (km/s)", "velocity"))
        for title, change in changes.items():
            panels.append(_panel(change, title + place, "Change from start (%)", "anomaly", both))
    with _maps(stem, model.nodes, panels, 2 if true_model is None else 3):
        pass


def _level_of(other: Model, model: Model, level: int) -> Floats:
    """Another model on one level of this one's nodes."""
    values = other.velocity_km_s
    if isinstance(other, ShearModel) and isinstance(model, ShearModel):
        depth_km = model.depth_km[level]
        shares = [np.interp(depth_km, other.depth_km, unit) for unit in np.eye(len(values))]
        values = np.tensordot(shares, values, 1)
    return other.nodes.interpolate(values, model.nodes.points).reshape(model.nodes.shape)


def _draw_rays(stem: Path, tomogram: Tomogram) -> None:
    nodes, shown = tomogram.model.nodes, _some(len(tomogram.paths))
    columns = tomogram.prediction.sensitivity.along_rays.indices % len(nodes.points)
    hits = np.bincount(columns, minlength=len(nodes.points)).reshape(nodes.shape)
    title = f"{len(shown):,} of {len(tomogram.paths):,} final rays"
    panels = [
        _relief_panel(tomogram.topography, nodes, title),
        _panel(np.where(hits, hits, np.nan), "Coverage", "Rays by each node", "positive"),
    ]
    with _maps(stem, nodes, panels, 2) as axes:
        plot_rays(map(tomogram.ray, shown), axes[0])


def _draw_residuals(stem: Path, tomogram: Tomogram) -> None:
    paths, history = tomogram.paths, tomogram.history
    with drawing(stem, TWO_COLUMNS_IN, 2.2) as figure:
        histogram, spread, course = figure.subplots(1, 3)
        letter_panels([histogram, spread, course])
        plot_residuals(tomogram, histogram)
        distance_km = tomogram.model.nodes.distance_km(paths.sources, paths.receivers)
        dots: dict[str, Any] = {"color": PREDICTED, "markersize": 2, "mew": 0, "rasterized": True}
        spread.plot(
            distance_km, tomogram.residual_s, "o", alpha=min(1, 20 / len(paths) ** 0.5), **dots
        )
        spread.set(xlabel="Distance (km)", ylabel="Final residual (s)")
        course.plot([step.rms_s for step in history], "o-", color=OBSERVED, markersize=3)
        course.set(xlabel="Iteration", ylabel="RMS residual (s)", ylim=(0, None))
        course.set_title(f"Variance reduction {100 * history[-1].variance_reduction:.0f} %")
        course.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_averages(stem: Path, model: Model, averages: "LocalAverages") -> None:
    fields: list[tuple[Floats, str, str, Scale]] = [
        (averages.velocity_km_s, "Local average", "Velocity (km/s)", "velocity"),
        (averages.sigma_km_s, "Uncertainty", "Standard deviation (km/s)", "positive"),
        (averages.lateral_km, "Resolution", "Kernel's full width (km)", "positive"),
        (averages.misfit, "Misfit", "Kernel against target", "positive"),
    ]
    panels = [
        _panel(values.reshape(model.unknowns.shape)[level], title + place, label, scale)
        for level, place in _slices(model)
        for values, title, label, scale in fields
    ]
    for *_, colours in panels[2 :: len(fields)]:
        # A few unresolved nodes would take up the whole colour scale.
        colours["vmax"] = min(colours["vmax"], 4 * colours["vmin"])
    with _maps(stem, model.nodes, panels, 4 if isinstance(model, ShearModel) else 2):
        pass
