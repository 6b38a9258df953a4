"""The report's figure of azimuthal anisotropy."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.graphics.directions import draw_directions
from sola_tomo.graphics.panels import Panel, draw_slices, limits_in_view
from sola_tomo.study.figures.atlas import NAMES, Atlas, grey_meaning, parameters_of
from sola_tomo.study.figures.averages import listed


def draw_azimuthal(atlas: Atlas, figure: Figure) -> str:
    name, depths_km = parameters_of(atlas.model)[0], atlas.depths_of["gc"]
    under = atlas.panel(name, "", f"Fast directions over {NAMES[name]}")
    draw_bars_over(atlas, figure, atlas.model, under, "depth", depths_km)
    return (
        f"Azimuthal anisotropy at {listed(depths_km)} km depth. Left: bars along the fast "
        f"direction, whose lengths show G / L, over the local averages of {NAMES[name]}. "
        "They are drawn only where both terms are localised and together differ from zero at the "
        "95 % level. The pale fans span two standard deviations of the direction on either side. "
        "Right: G / L itself, which noise makes too large where there are no bars. The speed of "
        "vertically polarised shear waves varies by half of it, from zero to peak."
    )


def draw_bars_over(
    atlas: Atlas,
    figure: Figure,
    model: xr.Dataset,
    under: Panel,
    axis: str,
    levels: Sequence[float],
) -> None:
    amplitude, shown = model["azimuthal_amplitude"], model["gc_localised"] * model["gs_localised"]
    mapped = amplitude.where(shown > 0).sel({axis: levels})
    largest = limits_in_view([mapped], "positive", atlas.view)[1]
    panels = [under, Panel(amplitude, "Strength", (0, largest), "positive", shown, "Amplitude (%)")]
    draw_slices(
        figure,
        panels,
        axis,
        levels,
        atlas.view,
        grey=grey_meaning(under.field) if axis == "depth" else "Not localised",
    )
    for ax, level in zip([ax for ax in figure.axes if ax.images][::2], levels, strict=True):
        draw_directions(ax, model.sel({axis: level}), atlas.view, largest, key=level == levels[-1])
