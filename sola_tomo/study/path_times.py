"""The times that the crust predicts along paths, and the paths' lengths in its cells."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.data.delays import (
    PLACES,
    distinct_paths,
    major_fraction,
    path_ends,
    read_delays,
    travelled_km,
)
from sola_tomo.data.pairs import every_pair, read_pairs
from sola_tomo.errors import InputError
from sola_tomo.kernels.sensitivity import has_a_great_circle
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.progress import log
from sola_tomo.storage import replacing
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.corrections import add_corrections
from sola_tomo.study.stages.delays import update_delays
from sola_tomo.text.tables import write_table

_PREDICTED = ["c_ref_km_s", "crust_s", "ellipticity_s", "trapped_km"]


def crust_compute_fwd(study: Study, pairs: str | None, stations: str | None, lengths: bool) -> None:
    """Correct the delay table, or predict the times of a list of paths.

    With `stations`, `pairs` is a file of sources, and each of them goes with each station.
    """
    if pairs:
        paths = _traceable(every_pair(pairs, stations) if stations else read_pairs(pairs))
        write_table(_times(study, paths), study.output("path_times.csv", "crust"))
        log.info("Times of %d paths: %s.", len(paths), study.output("path_times.csv", "crust"))
    else:
        update_delays(study)
    if lengths and not pairs:
        table = read_delays(study.delays_path).dropna(subset=PLACES)
        first = distinct_paths(table)[0]
        paths = _traceable(table.loc[first.index, ["event", "station"]].join(first))
    if lengths:
        _write_lengths(study, paths)


def _traceable(paths: pd.DataFrame) -> pd.DataFrame:
    """The paths that have one great circle, numbered from 0."""
    usable = has_a_great_circle(paths)
    if not usable.any():
        raise InputError("the ends of every path are equal or opposite. Check the places.")
    if not usable.all():
        log.warning("Left out: %d paths whose ends are equal or opposite.", np.sum(~usable))
    return paths[usable].reset_index(drop=True).rename_axis("path").reset_index()


def _times(study: Study, paths: pd.DataFrame) -> pd.DataFrame:
    """A row for each path, branch and period. `phase_time_s` is the whole time in s."""
    config = study.config
    branches = product(config.measured_waves, config.overtones or (0,), config.measured_periods_s)
    rows = paths.merge(pd.DataFrame(branches, columns=["wave", "overtone", "period_s"]), "cross")
    columns = list(rows)
    rows = rows.assign(c_ref_km_s=np.nan, delay_s=0.0, sigma_s=np.nan, status="ok")
    add_corrections(study, rows, paths, rows["path"].to_numpy())
    distance_km = travelled_km(rows)
    time_s = distance_km / rows["c_ref_km_s"] + rows["crust_s"] + rows["ellipticity_s"]
    return rows[[*columns, *_PREDICTED]].assign(distance_km=distance_km, phase_time_s=time_s)


def _write_lengths(study: Study, paths: pd.DataFrame) -> None:
    """A sparse matrix in km, and a table that names its rows. Its columns are the maps' cells."""
    lengths_km = path_lengths_km(CRUST_GRID, *path_ends(paths), major_fraction(paths))
    listing, matrix = (study.output(name, "crust") for name in ("paths.csv", "path_lengths.npz"))
    write_table(paths, listing)
    with replacing(matrix) as temporary:
        sparse.save_npz(temporary, lengths_km[:, CRUST_GRID.raster()[2].ravel()])
    log.info("Lengths in the crust's cells: %s, for the paths in %s.", matrix, listing)
