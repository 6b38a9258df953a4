"""Figures of what went into a study: paths, delays, their errors, the reference and the crust."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sola_tomo.arrays import Floats
from sola_tomo.data.netcdf import read_netcdf
from sola_tomo.graphics import appraisal, curves
from sola_tomo.graphics.coverage import plot_coverage
from sola_tomo.graphics.labels import letter_panels
from sola_tomo.graphics.noise import plot_noise_model
from sola_tomo.graphics.panels import Panel, draw_slices
from sola_tomo.graphics.style import TWO_COLUMNS_IN
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.inversion.noise.groups import are_station_pairs
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.study.figures.atlas import Atlas, Plate
from sola_tomo.study.figures.averages import listed
from sola_tomo.study.figures.data_sets import draw_offsets, stored_offsets
from sola_tomo.study.figures.residuals import draw_array, draw_residuals, from_afar
from sola_tomo.study.solved import SolvedStudy
from sola_tomo.study.stages.crust import CRUST_MAPS_KIND

_NOISE_BRANCHES = 3  # as many as fit on a page


def plates(atlas: Atlas, solved: list[SolvedStudy]) -> dict[str, Plate]:
    accepted, noise = atlas.delays, noise_model(solved)
    found: dict[str, Plate] = {}
    for number, first in enumerate(range(0, len(noise.branches), _NOISE_BRANCHES), 1):
        page = replace(noise, branches=noise.branches[first : first + _NOISE_BRANCHES])
        found[f"noise{number}" if first else "noise"] = partial(_noise, page)
    found["fit"] = partial(_fit, solved)
    found["residuals"] = partial(draw_residuals, atlas, solved)
    if arrays := [part for part in _one_of_each_problem(solved) if len(from_afar(part))]:
        found["array"] = partial(draw_array, atlas, arrays[0])
    found["coverage"] = partial(_coverage, atlas, accepted)
    found["delays"] = partial(_delays, atlas)
    if len(offsets := stored_offsets(atlas.study)):
        found["offsets"] = partial(draw_offsets, offsets)
    found["reference"] = partial(_reference, atlas, accepted)
    path = atlas.study.output("phase_velocity.nc", "crust")
    if atlas.study.crust and path.exists():
        found["crust"] = partial(_crust, atlas, path)
    return found


def some_of(values: Floats, count: int) -> list[float]:
    """The first and last of sorted values, and others evenly between."""
    return np.unique(values[np.linspace(0, len(values) - 1, count).round().astype(int)]).tolist()


def noise_model(solved: list[SolvedStudy]) -> NoiseModel:
    """Of all the study's waves. It has no branches if the errors were taken as stated."""
    models = [part._snapshot.noise for part in _one_of_each_problem(solved)]
    branches = [one for model in models if model.kind != "stated" for one in model.branches]
    return NoiseModel("estimated" if branches else "stated", branches)


def _one_of_each_problem(solved: list[SolvedStudy]) -> list[SolvedStudy]:
    """The parameters of a joint study share their data, errors and fit."""
    return list({part._answers: part for part in solved}.values())


def _noise(noise: NoiseModel, figure: Figure) -> str:
    plot_noise_model(noise, figure)
    return (
        "The noise model: the errors that the inversion gives the delays, with a row for each "
        "branch. They are learned from the residuals of sources that were left out of a fit, "
        "unless the title says that they are typical values. From left to right: their RMS size "
        "against period, with a curve for each data set and bars that show how well it is known; "
        "that size against distance at up to three periods, beside any sizes that the table "
        "states; their correlation between the periods of one path; and the share of their "
        "variance that a path has in common with others from the same source, along the same "
        "corridor, or to the same station."
    )


def _fit(solved: list[SolvedStudy], figure: Figure) -> str:
    fit = pd.concat([part.fit for part in _one_of_each_problem(solved)])
    appraisal.draw_fit(figure, fit)
    data_s, residual_s = (
        np.sqrt(np.average(fit[f"{name}_rms_s"] ** 2, weights=fit["count"]))
        for name in ("data", "residual")
    )
    return (
        f"Fit to the {int(fit['count'].sum()):,} delays, by period: the RMS of the corrected "
        "delays, of their residuals, and of the errors that the inversion gives them. Local "
        "averages are not a model that predicts data, so the residuals are those of the damped "
        "least-squares model with the same errors and the same η. Over all periods it lowers the "
        f"RMS from {data_s:.3g} s to {residual_s:.3g} s."
    )


def _coverage(atlas: Atlas, accepted: pd.DataFrame, figure: Figure) -> str:
    map_in = min(5.8, 4.5 / atlas.view.aspect)
    figure.set_size_inches(map_in + 1.05, map_in * atlas.view.aspect + 0.6)
    ax = plot_coverage(accepted, figure.subplots(), view=atlas.view)
    density = " Colours give the number of paths that cross a line of 100 km." if ax.images else ""
    ends = "stations (triangles)" + " and sources (circles)" * (
        not are_station_pairs(accepted).all()
    )
    return f"The {len(atlas.paths):,} paths with accepted delays, with their {ends}.{density}"


def _delays(atlas: Atlas, figure: Figure) -> str:
    table, accepted = atlas.table, atlas.delays
    figure.set_size_inches(TWO_COLUMNS_IN, 2.6)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    letter_panels([curves.plot_delays(accepted, left), curves.plot_statuses(table, right)])
    return (
        "The data. (a) Median and middle 68 % of the accepted delays of the lowest overtone, "
        "positive when late, as measured (open) and after the corrections for crust and "
        f"ellipticity (filled). (b) How many of the {len(table):,} rows of the delay table were "
        "accepted, and how many rejected for each reason."
    )


def _reference(atlas: Atlas, accepted: pd.DataFrame, figure: Figure) -> str:
    model, periods_s = atlas.study.reference, np.unique(accepted["period_s"])
    band_s = np.geomspace(min(periods_s[0], 20), max(periods_s[-1], 200), 30)
    branches = [compute_dispersion(model, wave, band_s) for wave in ("rayleigh", "love")]
    examples = compute_dispersion(model, accepted["wave"].iloc[0], some_of(periods_s, 3))
    figure.set_size_inches(TWO_COLUMNS_IN, 2.6)
    left, middle, right = figure.subplots(1, 3, width_ratios=(4, 5, 4))
    curves.plot_radial_models([model], left)
    curves.plot_dispersion(branches, middle)
    curves.plot_eigenfunctions(examples, right)
    letter_panels([left, middle, right])
    return (
        f"The reference model, {model.name}. (a) Velocities and density. (b) Phase and group "
        "velocities of its fundamental modes. (c) Displacement of the fundamental "
        f"{examples.wave.capitalize()} mode at {listed(some_of(periods_s, 3))} s, scaled to a "
        "largest value of 1."
    )


def _crust(atlas: Atlas, path: Path, figure: Figure) -> str:
    maps = read_netcdf(path, CRUST_MAPS_KIND)
    periods_s, label = some_of(maps["period"].to_numpy(), 2), "Phase velocity (km/s)"
    panels = [
        Panel(maps[wave], f"{wave.capitalize()} waves", scale="velocity", label=label)
        for wave in ("rayleigh", "love")
    ]
    draw_slices(figure, panels, "period", periods_s, atlas.view)
    return (
        f"Local phase velocities of fundamental Rayleigh (left) and Love (right) waves at "
        f"{listed(periods_s)} s in {maps.title}. The crustal corrections come from such maps. "
        "Each has its own colour scale, since each wave and period has its own mean velocity."
    )
