"""The split test: do two halves of the data agree as well as their error bars say?"""

from typing import Literal

import numpy as np
import xarray as xr

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.data.netcdf import on_grid
from sola_tomo.inversion.noise import split_sources
from sola_tomo.inversion.solve import solve_on_grid
from sola_tomo.progress import log
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.study.answers import Answers
from sola_tomo.study.inversion import data_errors, make_system
from sola_tomo.study.variables import are_localised

SplitBy = Literal["auto", "sources", "stations"]
_SAMPLES = 64  # the test averages over many cells, and so over their sampling errors
_FEWEST_AVERAGES = 10


def split_test(answers: Answers, seed: int, by: SplitBy) -> dict[str, xr.Dataset]:
    """For each parameter. Both halves have the whole study's targets, eta and noise model.

    Their kernels differ, so even perfect data would give different averages. That part is
    estimated from the damped fit to all the data, and is taken off: what remains is the difference
    of the halves' averages of that fit's residuals. The study's own averages would not do, since
    they lack the fine structure in which kernels differ.
    """
    grid, names = answers.snapshot.grid, answers.parameters
    halves = [_solve_half(answers, half) for half in split_sources(answers.snapshot.rows, seed, by)]
    first, second = (half["estimate"] for half in halves)
    sigma = np.hypot(*(half["sigma"] for half in halves))
    raw = (first - second) / sigma
    significance = (halves[0]["of_residuals"] - halves[1]["of_residuals"]) / sigma
    localised = halves[0]["localised"] & halves[1]["localised"]
    results = {}
    for index, parameter in enumerate(names):
        name, shown = f"dln{parameter}", localised[index]
        fields = {
            "_first": (100 * first, "local average from the first half", "%"),
            "_second": (100 * second, "local average from the second half", "%"),
            "_sigma_data": (100 * sigma, "standard deviation of their difference", "%"),
            "_significance": (significance, "their difference in standard deviations", "1"),
        }
        variables = {
            name + suffix: on_grid(
                grid, np.where(answers.estimated[parameter], x[index], np.nan), title, units
            )
            for suffix, (x, title, units) in fields.items()
        }
        title = "1 where both halves localise the average"
        variables[f"{name}_localised"] = on_grid(grid, shown.astype(np.int8), title, "1")
        for suffix, values, title in (
            ("_rms_sigmas", significance, "RMS of the significance over the localised averages"),
            ("_raw_rms_sigmas", raw, "the same, without allowing for the different kernels"),
        ):
            rms = _rms_by_layer(values[index], shown, grid.solid_angles)
            about = {"long_name": title, "units": "1"}
            variables[name + suffix] = xr.DataArray(rms, {"depth": grid.depth_km}, attrs=about)
        results[parameter] = xr.Dataset(variables)
    return results


def in_words(parameter: str, halves: xr.Dataset) -> str:
    """A table of the RMS difference at each depth that both halves resolve."""
    name = f"dln{parameter}"
    table = halves[[f"{name}_rms_sigmas", f"{name}_raw_rms_sigmas"]].to_dataframe().dropna()
    if table.empty:
        return f"{name}: the halves localise too few averages to be compared."
    lines = [f"{depth:10g}  {rms:10.2f}  {raw:10.2f}" for depth, rms, raw in table.itertuples()]
    return "\n".join(
        [
            f"{name}: RMS difference of the halves in sigmas, after and before allowing for their "
            "kernels. It is near 1 if the errors are right.",
            "depth (km)       after      before",
            *lines,
        ]
    )


def _solve_half(answers: Answers, chosen: Booleans) -> dict[str, Floats]:
    snapshot, problem = answers.snapshot, answers.problem
    rows = snapshot.rows[chosen]
    log.info("Inverting a half of %s delays.", f"{len(rows):,}")
    errors, settings = snapshot.noise.errors(rows), SolverSettings(**snapshot.config["solver"])
    averages = solve_on_grid(
        make_system(problem.matrix.select(chosen), errors, snapshot.targets),
        corrected_delay_s(rows),
        snapshot.targets,
        answers.stored.inverse.eta,
        settings.model_copy(update={"samples": settings.samples or _SAMPLES}),
        data_errors(errors),
        list(problem.quantities.values()),
        with_resolution=False,
        other_data=answers.residual_s[chosen],
    )
    assert averages.of_other_data is not None
    estimated = np.array(list(answers.estimated.values()))
    return {
        "estimate": averages.estimate,
        "sigma": averages.sigma,
        "of_residuals": averages.of_other_data,
        "localised": are_localised(answers.parameters, averages.budget.misfit, estimated),
    }


def _rms_by_layer(values: Floats, counted: Booleans, areas: Floats) -> Floats:
    weights = counted.reshape(-1, len(areas)) * areas
    squares = np.sum(weights * np.where(counted, values, 0).reshape(weights.shape) ** 2, axis=1)
    enough = np.count_nonzero(weights, axis=1) >= _FEWEST_AVERAGES
    return np.sqrt(squares / np.where(enough, weights.sum(axis=1), np.nan))
