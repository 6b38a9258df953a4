"""The stage that compares a study's data sets: how much later each one is than the largest."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import (
    PLACES,
    branches,
    by_data_set,
    corrected_delay_s,
    distinct_paths,
    major_fraction,
    path_ends,
)
from sola_tomo.data.offsets import mean_offset
from sola_tomo.data.outliers import FEWEST_PATHS, coarse_grid, predict_delays
from sola_tomo.inversion.noise.groups import POINT_DEG, cells_of, end_places_deg, group_size_deg
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.progress import log
from sola_tomo.storage import checksum
from sola_tomo.study.folder import Study
from sola_tomo.text.tables import write_table

OFFSET_COLUMNS = [
    *("data_set", "compared_with", "wave", "overtone", "period_s", "rows", "stations"),
    *("offset_s", "offset_sigma_s", "scatter_s"),
]
_SAME_PERIOD = 0.02
_WIDEST_GAP = 1.5  # the largest ratio of two periods between which delays are interpolated
_FEWEST_ROWS = 5


def offsets_path(study: Study) -> Path:
    return study.output("offsets.csv", "measurement")


def update_offsets(study: Study, *, has_several_sets: bool) -> None:
    """`has_several_sets` is whether the settings name more than one data set."""
    path = offsets_path(study)
    if not has_several_sets:
        if study.is_writable:
            path.unlink(missing_ok=True)
        return

    def work() -> list[Path]:
        table = study.read_table()
        offsets = find_offsets(table[table["status"] == "ok"], study.config.grid.region_deg)
        for sentence in describe_offsets(offsets):
            log.info("%s", sentence)
        write_table(offsets, path)
        return [path]

    study.stage("offsets", {"delays": checksum(study.delays_path)}, work)


def find_offsets(
    delays: pd.DataFrame, region_deg: tuple[float, float, float, float]
) -> pd.DataFrame:
    """A row of `OFFSET_COLUMNS` for each period of each data set but the one with most paths.

    The offset is that of the corrected delays, and is positive where the data set is later. Periods
    at which the largest set predicts nothing get no offset.
    """
    found = []
    for (wave, overtone, _), members in branches(delays).items():
        branch = delays.iloc[members]
        data_sets = sorted(by_data_set(branch), key=lambda part: -len(distinct_paths(part[1])[0]))
        (largest, known), *others = data_sets
        for name, rows in others:
            grid = coarse_grid(known, region_deg)
            labels = {"data_set": name, "compared_with": largest, "wave": wave}
            found += [
                labels | {"overtone": overtone, "period_s": period_s} | _compare(known, own, grid)
                for period_s, own in rows.groupby("period_s")
            ]
    return pd.DataFrame(found, columns=OFFSET_COLUMNS)


def describe_offsets(offsets: pd.DataFrame) -> Iterator[str]:
    keys = ["data_set", "compared_with", "wave", "overtone"]
    for (name, other, wave, overtone), rows in offsets.groupby(keys, sort=False):
        branch = f"{wave.capitalize()} {f'overtone {overtone}' if overtone else 'waves'}"
        values = ", ".join(
            f"{row.offset_s:+.1f} ± {row.offset_sigma_s:.1f} s at {row.period_s:.4g} s"
            for row in rows.dropna().itertuples()
        )
        if values:
            yield f'{branch}: the data set "{name}" is later than "{other}" by {values}.'
        else:
            yield f'{branch}: "{name}" has too few rows at the periods of "{other}" for an offset.'


def _compare(known: pd.DataFrame, rows: pd.DataFrame, grid: Grid) -> dict[str, Any]:
    """The offset of these rows of one period from the maps of the `known` ones."""
    counts = {"rows": len(rows), "stations": len(rows[PLACES[2:]].drop_duplicates())}
    sizes = known.groupby("period_s").size()
    shares = _interpolation(sizes.index[sizes >= FEWEST_PATHS].to_numpy(), rows["period_s"].iloc[0])
    if not shares or len(rows) < _FEWEST_ROWS:
        return counts
    residual_s, map_sigma_s = corrected_delay_s(rows), 0.0
    for period_s, share in shares.items():
        fitted = known[known["period_s"] == period_s]
        both = pd.concat([fitted, rows])
        lengths_km = path_lengths_km(grid, *path_ends(both), major_fraction(both))
        predicted_s, sigma_s = predict_delays(
            lengths_km / fitted["c_ref_km_s"].iloc[0],
            corrected_delay_s(fitted),
            fitted["sigma_s"].to_numpy(),
        )
        # The errors of neighbouring periods are nearly the same, so their sigmas add.
        residual_s, map_sigma_s = residual_s - share * predicted_s, map_sigma_s + share * sigma_s
    sources, stations = end_places_deg(rows)
    size_deg = group_size_deg(rows, station_pairs=False)
    groupings = cells_of(sources, size_deg), cells_of(stations, POINT_DEG)
    return counts | mean_offset(residual_s, map_sigma_s, groupings)._asdict()


def _interpolation(known_s: Floats, period_s: float) -> dict[float, float]:
    """The known periods from which a delay at this one follows, with their weights."""
    gaps = np.log(known_s / period_s)
    if gaps.size and np.abs(gaps).min() <= _SAME_PERIOD:
        return {known_s[np.abs(gaps).argmin()]: 1.0}
    above = int(np.searchsorted(known_s, period_s))
    if not 0 < above < len(known_s) or known_s[above] > _WIDEST_GAP * known_s[above - 1]:
        return {}
    share = gaps[above] / (gaps[above] - gaps[above - 1])
    return {known_s[above - 1]: share, known_s[above]: 1 - share}
