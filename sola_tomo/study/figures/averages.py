"""Figures of the model file: the local averages, their resolution and their errors."""

from dataclasses import replace

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.graphics import appraisal
from sola_tomo.graphics.curves import plot_trade_off
from sola_tomo.graphics.labels import SYMBOLS, field_label, place_name
from sola_tomo.graphics.panels import Panel, Place, draw_sections, draw_slices, limits_in_view
from sola_tomo.graphics.style import ONE_COLUMN_IN
from sola_tomo.study.figures.atlas import MEANINGS, NAMES, Atlas, grey_meaning, parameters_of

BUDGET = ("sigma", "sigma_data", "sigma_crust", "sigma_leakage")


def draw_averages(atlas: Atlas, name: str, figure: Figure) -> str:
    _slices(atlas, name, figure, _average_and_sigma(atlas, name))
    return (
        f"Local averages of {NAMES[name]}, {MEANINGS[name]}, in percent from "
        f"{atlas.study.reference.name} (left), and their standard deviations σ (right), at "
        f"{listed(atlas.depths_of[name])} km depth. Each value is the mean of the Earth over a "
        "resolving kernel. In grey areas the data do not localise that kernel near its target."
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
        "about 1 if it misses it. Next: the error to expect if the average is taken for that over "
        "the target, from σ and the misfit together."
    )
    if f"dln{name}_crosstalk" in atlas.model:
        panels.append(atlas.panel(name, "_crosstalk", "Kernel in the other field"))
        caption += (
            " Right: the cross-talk, which is the size of the resolving kernel in the other field "
            "over that in its own."
        )
    _slices(atlas, name, figure, panels)
    return caption


def draw_section(atlas: Atlas, name: str, ends: tuple[Place, Place], figure: Figure) -> str:
    depth_km = atlas.depths_of[name][0]
    panels = _average_and_sigma(atlas, name)
    draw_sections(figure, panels, ends, depth_km, atlas.view, grey_meaning(panels[0].field))
    return (
        f"Section through {NAMES[name]} along the great circle from A ({place_name(*ends[0])}) to "
        f"B ({place_name(*ends[1])}). (a) The line, over the local averages at {depth_km:.4g} km "
        "depth. (b) The local averages below it. (c) Their standard deviations σ."
    )


def draw_anisotropy(atlas: Atlas, figure: Figure) -> str:
    model, reference = atlas.model, atlas.study.reference.name
    xi, shown = model["xi"], model["dlnxi_localised"]
    mapped = (xi - 1).where(shown > 0).sel(depth=atlas.depths_of["xi"])
    reach = limits_in_view([mapped], "anomaly", atlas.view)[1]
    differences = {
        "Against the reference": model["dlnxi"] / model["dlnxi_sigma"],
        "Against isotropy, ξ = 1": (xi - 1) / model["xi_sigma"],
    }
    panels = [
        Panel(xi, "Radial anisotropy", (1 - reach, 1 + reach), shown=shown, label=SYMBOLS["xi"]),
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
        field_label(model[f"dln{name}_sigma"]): medians_by_depth(model, name, BUDGET)
        for name in parameters_of(model)
    }
    appraisal.draw_budget(figure, medians)
    return (
        "Error budget against depth, as medians over the localised averages. In each cell the "
        "square of the standard deviation σ is the sum of the squares of three parts: from the "
        "errors of the data, from the error of the crust's thickness, and from the parameters that "
        "the data feel but the inversion does not seek (leakage). The medians add only roughly."
    )


def draw_trade_off(name: str, curve: pd.DataFrame, eta: float, figure: Figure) -> str:
    figure.set_size_inches(ONE_COLUMN_IN, 2.5)
    plot_trade_off(curve, figure.subplots(), eta=eta)
    return (
        f"Trade-off between the uncertainty and the resolution of {NAMES[name]}, as means over "
        "well-resolved targets. A larger η lowers the uncertainty, and lets the resolving kernels "
        f"depart further from their targets. The model uses η = {eta:.3g}."
    )


def medians_by_depth(model: xr.Dataset, name: str, endings: tuple[str, ...]) -> pd.DataFrame:
    """Over the localised cells: a column for each variable dlnNAME_ENDING, NaN without any."""
    fields = xr.Dataset({ending: model[f"dln{name}_{ending}"] for ending in endings})
    cells = fields.where(model[f"dln{name}_localised"] > 0).to_dataframe()
    return cells.groupby("depth").median()


def percent_beyond(significance: xr.DataArray, shown: xr.DataArray, sigmas: float) -> float:
    counted = (shown > 0) & significance.notnull()
    return 100 * int(((abs(significance) > sigmas) & counted).sum()) / max(int(counted.sum()), 1)


def listed(numbers: list[float]) -> str:
    *others, last = (f"{number:.4g}" for number in numbers)
    return f"{', '.join(others)} and {last}" if others else last


def _average_and_sigma(atlas: Atlas, name: str) -> list[Panel]:
    return [atlas.panel(name, "", "Local average"), atlas.panel(name, "_sigma", "Uncertainty")]


def _slices(atlas: Atlas, name: str, figure: Figure, panels: list[Panel]) -> None:
    grey = grey_meaning(atlas.model[f"dln{name}"])
    draw_slices(figure, panels, "depth", atlas.depths_of[name], atlas.view, grey=grey)
