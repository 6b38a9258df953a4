"""Figures of two models side by side: a study and another, or two halves of a study."""

import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.graphics.appraisal import plot_agreement
from sola_tomo.graphics.panels import Limits, Panel, draw_slices, limits_in_view
from sola_tomo.inversion.fields import variable_of
from sola_tomo.inversion.split import CHANCE
from sola_tomo.progress import log
from sola_tomo.study.figures.atlas import NAMES, Atlas, grey_meaning, parameters_of
from sola_tomo.study.figures.averages import percent_beyond

OWN_RESULT = "Local average"


def parameter_of(dataset: xr.Dataset) -> str:
    """As in "vsv", for a dataset whose variables are named dlnvsv_..."""
    return parameters_of(dataset)[0]


def draw_comparison(
    atlas: Atlas,
    compared: xr.Dataset,
    other: str,
    title: str,
    figure: Figure,
    limits: Limits | None = None,
) -> str:
    """`title` is OWN_RESULT, unless the estimate comes from synthetic data."""
    name, fields = parameter_of(compared), _by_ending(compared)
    shown, significance = fields["_localised"], fields["_significance"]
    depths_km = atlas.depths_km(shown)
    limits = limits or atlas.chosen_limits(variable_of(name))
    limits = limits or limits_in_view(
        [fields[""].where(shown > 0).sel(depth=depths_km)], "anomaly", atlas.view
    )
    source = "the data" if title == OWN_RESULT else "that model's own delays, with noise"
    panels = [
        Panel(fields["_input"], (other[:1].upper() + other[1:24]).replace("_", " "), limits),
        Panel(fields["_filtered"], "Through the kernels", limits, shown=shown),
        Panel(fields[""], title, limits, shown=shown),
        Panel.in_sigmas(significance, "Difference", shown, (1, 2)),
    ]
    draw_slices(figure, panels, "depth", depths_km, atlas.view, grey=grey_meaning(fields[""]))
    one, two = (percent_beyond(significance, shown, sigmas) for sigmas in (1, 2))
    summary = (
        f"Of the localised averages, {one:.0f} % differ from {other} by over 1 sigma and "
        f"{two:.0f} % by over 2; noise alone gives 32 % and 5 %."
    )
    log.info("%s", summary)
    return (
        f"Comparison of {NAMES[name]} with {other}. From left to right: that model; the same "
        f"averaged over the resolving kernels; the local averages from {source}; and the third "
        f"column minus the second, in standard deviations σ. {summary}"
    )


def draw_split_test(atlas: Atlas, halves: xr.Dataset, figure: Figure) -> str:
    name, fields = parameter_of(halves), _by_ending(halves)
    shown = fields["_localised"]
    depths_km = atlas.depths_km(shown)
    mapped = [fields[key].where(shown > 0).sel(depth=depths_km) for key in ("_first", "_second")]
    limits = atlas.chosen_limits(variable_of(name)) or limits_in_view(mapped, "anomaly", atlas.view)
    panels = [
        Panel(fields["_first"].rename(variable_of(name)), "First half", limits, shown=shown),
        Panel(fields["_second"].rename(variable_of(name)), "Second half", limits, shown=shown),
        Panel.in_sigmas(fields["_significance"], "Difference", shown, (1, 2)),
    ]
    grey = grey_meaning(fields["_first"], "Not localised by both halves")
    below = draw_slices(
        figure, panels, "depth", depths_km, atlas.view, grey=grey, room_below_in=1.7
    )
    assert below
    chance = fields["_rms_sigmas_low"], fields["_rms_sigmas_high"]
    plot_agreement(fields["_rms_sigmas"], fields["_raw_rms_sigmas"], chance, below)
    return (
        f"Split test of {NAMES[name]}: local averages from two halves of the data (left and "
        "middle), and their difference over its standard deviation from the errors of the data "
        "(right). The halves have different resolving kernels, and what that alone would cause is "
        "taken off. Below is the RMS of the difference over the localised averages, with and "
        "without that allowance. If the errors of the data are as large as the noise model says, "
        f"the former lies in the band {100 * CHANCE:g} % of the time; above it, they are larger."
    )


def _by_ending(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    name = parameter_of(dataset)
    return {str(key).removeprefix("dln").removeprefix(name): one for key, one in dataset.items()}
