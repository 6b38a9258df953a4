"""The study commands that do more than bring a stage up to date."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.data.delays import COLUMNS, read_delays
from sola_tomo.data.netcdf import write_netcdf
from sola_tomo.errors import InputError
from sola_tomo.geometry import check_position
from sola_tomo.inversion.comparison import by_depth
from sola_tomo.inversion.fields import DIRECTIONS, variable_of
from sola_tomo.inversion.split import CHANCE, SplitBy
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.storage import replacing
from sola_tomo.study.figures.artist import Artist
from sola_tomo.study.finished import open_finished, solved_parts
from sola_tomo.study.folder import Study
from sola_tomo.study.other_models import checkerboard, polarised
from sola_tomo.study.physics import split_by_parameter, split_into_parts
from sola_tomo.study.pipeline import (
    solved_parameter,
    solved_study,
    through_delays,
    through_sensitivity,
)
from sola_tomo.study.stages import path_average
from sola_tomo.study.stages.advice import commonest_reason
from sola_tomo.study.stages.crust import write_cards
from sola_tomo.study.stages.delays import update_delays
from sola_tomo.study.stages.invert import current_physics
from sola_tomo.study.stages.phase_maps import update_phase_maps
from sola_tomo.study.stages.sensitivity import current_kernels
from sola_tomo.text.tables import write_table

_MOST_EXPORTED_ENTRIES = 3e8


def crust_get_radial(
    study: Study, places_deg: Sequence[Sequence[float]], region_deg: Sequence[float] | None
) -> None:
    chosen = np.zeros(CRUST_GRID.cell_count, dtype=bool)
    for latitude, longitude in places_deg:
        check_position(latitude, longitude)
        chosen[CRUST_GRID.locate(latitude, longitude)] = True
    if region_deg:
        region = Grid.regular(180, region_deg=region_deg)
        chosen |= region.locate(CRUST_GRID.latitude_deg, CRUST_GRID.longitude_deg) >= 0
    write_cards(study, np.flatnonzero(chosen))


def measurement_mt(
    study: Study, source: str, station: str, crust_only: bool, crust_basename: str | None
) -> None:
    if crust_only != (crust_basename is not None):
        raise InputError(
            "after the station, give either 0, or 1 and the name of the crust's model."
        )
    if crust_basename:
        path_average.measure_crust(study, source, station, crust_basename)
    elif path_average.is_crust_basename(study, source):
        path_average.measure_against_crust(study, source, station)
    else:
        update_delays(study, source, station)
        table = read_delays(study.delays_path)
        if not (table["status"] == "ok").any():
            log.warning("Nothing is accepted. %s", commonest_reason(study, table))


def export_sensitivity(study: Study) -> None:
    """G of each parameter as a SciPy sparse matrix."""
    for parameter, rows in split_by_parameter(through_sensitivity(study)).items():
        matrix = current_kernels(study, parameter, rows).stored_field
        entries = matrix.layer_count * sum(group.maps.open()[0].nnz for group in matrix.groups)
        entries *= max(matrix.shape[0] / matrix.own_rows, 1)
        if entries > _MOST_EXPORTED_ENTRIES:
            raise InputError(
                f"written out, G would take {12 * entries / 1e9:.0f} GB. Use it as an operator "
                "(open_study), or choose fewer periods or layers."
            )
        with replacing(study.output(f"{parameter}_G.npz")) as temporary:
            sparse.save_npz(temporary, matrix.to_sparse(), compressed=False)
        log.info("G: %s.", study.output(f"{parameter}_G.npz"))


def phase_maps(study: Study) -> None:
    delays = through_delays(study)
    for path in update_phase_maps(study, delays):
        Artist(study, delays).phase_maps(path)


def forward(
    study: Study, model: str, variable: str | None, output: str, units: str | None = None
) -> None:
    """The accepted rows, with the mantle delay that a 3-D model predicts for each."""
    if solved_parts(study):
        opened = dict.fromkeys(solved._answers for solved in open_finished(study))
        problems = [(one.physics, one.snapshot.rows) for one in opened]
        reference = next(iter(opened)).snapshot.reference
    else:
        with study.working():
            parts = split_into_parts(study.config, through_sensitivity(study))
            problems = [(current_physics(study, part, rows), rows) for part, rows in parts.items()]
        reference = study.reference
    grid, local = problems[0][0].kernels[0].grid, problems[0][0].kernels[0].local_reference
    more = [name for name in DIRECTIONS if name in problems[0][0].fields.meanings]
    change = polarised(grid, reference, "vs", model, variable, units, more, local)
    tables = [
        rows.filter([*COLUMNS, "kind"]).assign(
            predicted_s=one.predict_s(change) + rows.get("background_s", 0)
        )
        for one, rows in problems
    ]
    write_table(pd.concat(tables).sort_index(kind="stable"), output)


def compare(
    study: Study,
    model: str,
    variable: str | None,
    units: str | None = None,
    without_mean: bool = False,
    *,
    answers: str | None = None,
) -> None:
    parts = solved_study(study)
    artist = Artist.as_solved(study, parts, answers)
    change = parts[0]._polarised(model, variable, units)
    for solved in parts:
        compared = solved.compare(change, units="1", without_mean=without_mean)
        table = by_depth(compared).to_string(index=False, float_format="%.3g")
        print(f"{variable_of(solved.parameter)}, over the localised averages:", table, sep="\n")
        drawn = artist.comparison(compared, Path(model).stem + "_without_mean" * without_mean)
        log.info("Figure: %s.png", drawn.stem)


def synthetic_test(
    study: Study,
    model: str | None,
    variable: str | None,
    size_km: float | None,
    seed: int,
    units: str | None = None,
    *,
    answers: str | None = None,
) -> None:
    parts = solved_study(study)
    artist = Artist.as_solved(study, parts, answers)
    name = f"{Path(model).stem if model else 'checkerboard'}_test"
    if model:
        change = parts[0]._polarised(model, variable, units)
    else:
        square_km = size_km or 6 * float(np.median(parts[0]._snapshot.targets.radius_km[0]))
        log.info("A checkerboard with squares of about %.0f km.", square_km)
        change = dict.fromkeys(("vsv", "vsh"), checkerboard(parts[0].grid, square_km))
        if "xi" in parts[0]._answers.fields.meanings:
            # Larger squares, so that a leak from vs would show.
            anisotropy = checkerboard(parts[0].grid, 2 * square_km)
            change = {
                "vsv": change["vsv"] - anisotropy / 3,
                "vsh": change["vsh"] + anisotropy * 2 / 3,
            }
        for term, squares in zip(DIRECTIONS, (3, 2), strict=True):
            if term in parts[0]._answers.fields.meanings:
                change[term] = checkerboard(parts[0].grid, squares * square_km)
    for solved in parts:
        result = solved.synthetic_test(change, seed=seed, units="1")
        log.info("Figure: %s.png", artist.comparison(result, name, "From synthetic data").stem)


def split_test(study: Study, seed: int, by: SplitBy, *, answers: str | None = None) -> None:
    """Prints, and stores with a figure, by how many sigmas two halves of the data differ."""
    parts = solved_study(study)
    artist = Artist.as_solved(study, parts, answers)
    for opened in dict.fromkeys(solved._answers for solved in parts):
        for parameter, halves in opened.split_test(seed, by).items():
            path = artist.study.output(f"{parameter}_split_test.nc")
            write_netcdf(
                path, halves.data_vars, "split test", {"seed": seed, "by": by}, halves.attrs
            )
            print(_halves_in_words(variable_of(parameter), halves))
            log.info("Figure: %s.png", artist.split_test(halves).stem)


def _halves_in_words(name: str, halves: xr.Dataset) -> str:
    """A table of the RMS difference at each depth that both halves resolve."""
    ends = "_rms_sigmas", "_raw_rms_sigmas", "_rms_sigmas_low", "_rms_sigmas_high"
    table = halves[[name + end for end in ends]].to_dataframe().dropna()
    if table.empty:
        return f"{name}: the halves localise too few averages to be compared."
    lines = ["{:10g}  {:10.2f}  {:10.2f}   {:.2f} to {:.2f}".format(*x) for x in table.itertuples()]
    return (
        f"{name}: RMS difference of the halves in sigmas, after and before allowing for their "
        f"kernels. With right errors the first is in its range {100 * CHANCE:g} % of the time.\n"
        "depth (km)       after      before          range\n" + "\n".join(lines)
    )


def resolving_kernel(
    study: Study,
    point: Sequence[float],
    wave: str | None,
    output: str,
    row_output: str | None,
    parameter: str | None = None,
) -> None:
    solved = solved_parameter(study, wave, parameter)
    target = solved.target_at(*point)
    kernels = solved.kernels(target)
    settings = {"parameter": solved.parameter, "eta": solved.solution.eta}
    write_netcdf(
        output,
        kernels.data_vars,
        "resolving kernel",
        settings,
        kernels.attrs,
    )
    if np.isnan(kernels.estimate_percent):
        log.warning("This cell lies in the crust, so it has no average. Choose a greater depth.")
    log.info(
        "%s = %.2f +- %.2f %%, misfit %.2f.",
        variable_of(solved.parameter),
        kernels.estimate_percent,
        kernels.sigma_percent,
        kernels.misfit,
    )
    if row_output:
        weights = 100 * solved.solution.inverse_row(target)
        write_table(
            solved.delays.filter([*COLUMNS, "kind"]).assign(weight_percent_per_s=weights),
            row_output,
        )
