"""Figures of the model file: the local averages, their resolution and their errors."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.graphics import appraisal
from sola_tomo.graphics.curves import plot_trade_off
from sola_tomo.graphics.labels import SYMBOLS, field_label, place_name
from sola_tomo.graphics.panels import Panel, Place, draw_sections, draw_slices, limits_in_view
from sola_tomo.graphics.style import ONE_COLUMN_IN
from sola_tomo.inversion.fields import DIRECTIONS, variable_of
from sola_tomo.study.figures.atlas import (
    MEANINGS,
    NAMES,
    Atlas,
    budget_of,
    grey_meaning,
    other_field,
    parameters_of,
    reaches_crust,
)
from sola_tomo.study.solved import SolvedStudy


def draw_averages(atlas: Atlas, name: str, figure: Figure) -> str:
    _slices(atlas, name, figure, _average_and_sigma(atlas, name))
    grey = "In grey areas the data do not localise that kernel near its target"
    if reaches_crust(atlas.model[variable_of(name)]):
        grey += ", or the cell lies in the crust"
    both = f" {NAMES[name]} is localised only where Vsv and Vsh both are, so it needs both waves."
    start = "" if name in DIRECTIONS else f" from {atlas.start_name}"
    return (
        f"Local averages of {NAMES[name]}, {MEANINGS[name]}, in percent"
        f"{start} (left), and their standard deviations σ (right), at "
        f"{listed(atlas.depths_of[name])} km depth. Each value is the mean of the Earth over a "
        f"resolving kernel. {grey}.{both if name in ('vs', 'xi') else ''}"
    )


def draw_resolution(atlas: Atlas, name: str, figure: Figure) -> str:
    titles = {
        "_lateral_resolution": "Lateral resolution",
        "_vertical_resolution": "Vertical resolution",
        "_depth_shift": "Kernel minus target",
    }
    _slices(atlas, name, figure, [atlas.panel(name, *pair) for pair in titles.items()])
    return (
        f"Size of the resolving kernels of {NAMES[name]}. The lateral (left) and vertical (middle) "
        "widths are the full widths at half maximum of the equivalent Gaussian. The depth shift "
        "(right) is the kernel's median depth minus that of its target. Where it is negative, the "
        "average belongs to a shallower depth than its map says."
    )


def draw_misfit(atlas: Atlas, name: str, figure: Figure) -> str:
    panels = [
        replace(atlas.panel(name, "_misfit", "Kernel against target"), limits=(0, 1), shown=None),
        atlas.panel(name, "_total_sigma", "Noise and blur together"),
    ]
    caption = (
        f"Quality of the local averages of {NAMES[name]}. Left: the resolution misfit, also where "
        "the average is not localised. It is 0 if the resolving kernel equals its target, and "
        "about 1 if it misses it; cells with no average at all are grey. Next: the error to expect "
        "if the average is taken for that over the target, from σ and the misfit together."
    )
    if f"{variable_of(name)}_crosstalk" in atlas.model:
        other = NAMES[other_field(atlas.model, name)]
        panels.append(atlas.panel(name, "_crosstalk", f"Kernel's part in {other}"))
        caption += (
            f" Right: the cross-talk, which is the size of the resolving kernel in {other} over "
            f"that in {NAMES[name]}, each times the expected size of that field. Ideally it is 0."
        )
    _slices(atlas, name, figure, panels)
    return caption


def draw_section(atlas: Atlas, name: str, ends: tuple[Place, Place], figure: Figure) -> str:
    depth_km = atlas.depths_of[name][0]
    panels = _average_and_sigma(atlas, name)
    lines = [atlas.model[key] for key in ("topography", "moho") if key in atlas.model]
    if absolute := atlas.shows_km_s(name):
        panels.append(_in_km_s(atlas, name))
    draw_sections(figure, panels, ends, depth_km, atlas.view, grey_meaning(panels[0].field), lines)
    return (
        f"Section through {NAMES[name]} along the great circle from A ({place_name(*ends[0])}) to "
        f"B ({place_name(*ends[1])}). (a) The line, over the local averages at {depth_km:.4g} km "
        "depth. (b) The local averages below it. (c) Their standard deviations σ."
        + " (d) The velocity itself." * absolute
        + " The lines are the ground and the Moho of the start, which are not sought." * bool(lines)
    )


def draw_velocities(atlas: Atlas, name: str, figure: Figure) -> str:
    velocity = _in_km_s(atlas, name)
    sigma = Panel(atlas.model[f"{name}_sigma"], "Uncertainty", None, "positive", velocity.shown)
    _slices(atlas, name, figure, [velocity, sigma])
    return (
        f"{NAMES[name]} in km/s (left) and its standard deviation σ (right), at "
        f"{listed(atlas.depths_of[name])} km depth, with a colour scale for each depth. It is that "
        f"of {atlas.start_name}, changed by the local average. What is finer than a resolving "
        "kernel, such as the step at the Moho, comes from there and not from the data."
    )


def draw_anisotropy(atlas: Atlas, figure: Figure) -> str:
    model, reference = atlas.model, atlas.start_name
    xi, shown = model["xi"], model["dlnxi_localised"]
    mapped = (xi - 1).where(shown > 0).sel(depth=atlas.depths_of["xi"])
    reach = limits_in_view([mapped], "anomaly", atlas.view)[1]
    limits = atlas.chosen_limits("xi", middle=1) or (1 - reach, 1 + reach)
    titles = "Against the reference", "Against isotropy, ξ = 1"
    differences = dict(zip(titles, xi_in_sigmas(model), strict=True))
    panels = [
        Panel(xi, "Radial anisotropy", limits, shown=shown, label=SYMBOLS["xi"]),
        *(Panel.in_sigmas(field, title, shown, (2,)) for title, field in differences.items()),
    ]
    _slices(atlas, "xi", figure, panels)
    first, second = (percent_beyond(field, shown, 2) for field in differences.values())
    return (
        "Radial anisotropy ξ = (Vsh / Vsv)² (left), and where it is above (blue) or below (red) "
        f"that of {reference} (middle) and 1 (right) by over two standard deviations. Over all "
        f"depths, {first:.0f} % of the localised averages differ so from the reference, and "
        f"{second:.0f} % from 1; noise alone gives 5 %. ξ is the reference's value at that depth, "
        "changed by the local average. Where the reference's ξ varies within a resolving kernel, "
        "the comparison with 1 is therefore approximate."
    )


def draw_budget(atlas: Atlas, figure: Figure) -> str:
    model = atlas.model
    medians = {
        field_label(model[f"{variable_of(name)}_sigma"]): medians_by_depth(
            model, name, budget_of(model, name)
        )
        for name in parameters_of(model)
    }
    appraisal.draw_budget(figure, medians)
    return (
        "Error budget against depth, as medians over the localised averages. In each cell the "
        "square of the standard deviation σ is the sum of the squares of its parts: from the "
        "errors of the data, from the error of the crust's thickness, from the parameters that the "
        "data feel but the inversion does not seek (leakage), and from the bias of each data set's "
        "method. The medians add only roughly."
    )


def draw_trade_off(solved: SolvedStudy, figure: Figure) -> str:
    figure.set_size_inches(ONE_COLUMN_IN, 2.5)
    plot_trade_off(solved.trade_off, figure.subplots(), eta=solved.solution.eta)
    return (
        f"Trade-off between the uncertainty and the resolution of {NAMES[solved.parameter]}, as "
        "means over well-resolved targets. A larger η lowers the uncertainty, and lets the "
        "resolving kernels depart further from their targets. The model uses "
        f"η = {solved.solution.eta:.3g}. This σ counts only the errors that the weights allow "
        "for, which are those of each path's own delays. It leaves out what different paths "
        "share, the crust and the leakage, so the σ of the maps is usually larger."
    )


def xi_in_sigmas(model: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """By how many standard deviations xi exceeds that of the reference, and 1."""
    return model["dlnxi"] / model["dlnxi_sigma"], (model["xi"] - 1) / model["xi_sigma"]


def medians_by_depth(model: xr.Dataset, name: str, endings: tuple[str, ...]) -> pd.DataFrame:
    """Over the localised cells: a column for each variable dlnNAME_ENDING, NaN without any."""
    localised = model[f"{variable_of(name)}_localised"].to_numpy() > 0
    area = np.broadcast_to(relative_areas(model).to_numpy()[:, None], localised.shape[1:])
    medians = pd.DataFrame(np.nan, model["depth"].to_numpy(), list(endings))
    for (column, ending), layer in product(enumerate(endings), range(len(localised))):
        values = model[f"{variable_of(name)}_{ending}"].to_numpy()[layer]
        if (counted := localised[layer] & np.isfinite(values)).any():
            medians.iloc[layer, column] = np.quantile(
                values[counted], 0.5, weights=area[counted], method="inverted_cdf"
            )
    return medians


def relative_areas(field: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """By latitude. The file repeats cells near the poles, which must not count many times."""
    return field["latitude"].copy(data=np.cos(np.radians(field["latitude"].to_numpy())))


def percent_beyond(significance: xr.DataArray, shown: xr.DataArray, sigmas: float) -> float:
    area = relative_areas(shown) * ((shown > 0) & significance.notnull())
    return 100 * float(area.where(abs(significance) > sigmas).sum()) / (float(area.sum()) or 1)


def listed(numbers: list[float]) -> str:
    *others, last = (f"{number:.4g}" for number in numbers)
    return f"{', '.join(others)} and {last}" if others else last


def _average_and_sigma(atlas: Atlas, name: str) -> list[Panel]:
    return [atlas.panel(name, "", "Local average"), atlas.panel(name, "_sigma", "Uncertainty")]


def _in_km_s(atlas: Atlas, name: str) -> Panel:
    limits, shown = (
        atlas.chosen_limits(name, "positive"),
        atlas.model[f"{variable_of(name)}_localised"],
    )
    return Panel(atlas.model[name], "Velocity", limits, "velocity", shown)


def _slices(atlas: Atlas, name: str, figure: Figure, panels: list[Panel]) -> None:
    grey = grey_meaning(atlas.model[variable_of(name)])
    draw_slices(figure, panels, "depth", atlas.depths_of[name], atlas.view, grey=grey)
