"""Rows of delay tables: storing them exactly, and finding them again in another table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import PLACES, major_fraction, travelled_km

NAMES = ["event", "station", "wave"]
NUMBERS = [
    *(*PLACES, "overtone", "period_s", "major_fraction", "c_ref_km_s"),
    *("delay_s", "sigma_s", "crust_s", "ellipticity_s"),
]
_BRANCH = ["wave", "overtone", "period_s", "major_fraction"]
_PATH = [*PLACES, *_BRANCH]
_ROUNDING = 0.0051  # a spreadsheet saves what it shows, which is often two decimals
_MOST_EQUAL_ROWS = 16


def pack_rows(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each column as its distinct values and their order, since most columns repeat a few."""
    arrays = {"rows": table.index.to_numpy()}
    for name, column in table.items():
        is_text = not pd.api.types.is_numeric_dtype(column)
        codes, values = pd.factorize(
            column.fillna("") if is_text else column, use_na_sentinel=False
        )
        arrays[f"values {name}"] = np.array(values.tolist(), str) if is_text else np.array(values)
        arrays[f"order {name}"] = codes.astype(np.min_scalar_type(len(values)))
    return arrays


def unpack_rows(arrays: Mapping[str, np.ndarray]) -> pd.DataFrame:
    columns = {}
    for key, values in arrays.items():
        if key.startswith("values "):
            name = key.removeprefix("values ")
            kind = object if values.dtype.kind == "U" else values.dtype
            columns[name] = values.astype(kind)[arrays[f"order {name}"]]
    return pd.DataFrame(columns, index=arrays["rows"])


def essentials(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that tell rows apart or enter an inversion, and `status`."""
    rows = table.reindex(columns=NUMBERS).astype(float)
    rows["major_fraction"] = major_fraction(rows)
    for name in (*NAMES, "status"):
        rows[name] = table[name].fillna("").astype(str) if name in table else ""
    return rows.reset_index(drop=True)


def match_rows(rows: pd.DataFrame, others: pd.DataFrame) -> Integers:
    """For each of the `essentials` `rows`, the number of the same row in `others`, or -1.

    No row is used twice. The closest likeness is tried first, so that a path that was measured
    twice is told apart by its delay; rows that are alike in everything pair up in their order.
    """
    sides = _keys(rows), _keys(others)
    found, free = np.full(len(rows), -1), np.ones(len(others), dtype=bool)
    for columns in (
        ["event", "station", *_PATH, "time_s", "sigma_s"],
        ["event", "station", *_PATH, "time_s"],
        None,  # rounded by a spreadsheet, which may also take names for numbers or dates
        ["event", "station", *_PATH, "sigma_s"],
        ["event", "station", *_PATH],
        ["event", "station", *_BRANCH],  # the source or the station was relocated
    ):
        ours, theirs = sides[0][found < 0], sides[1][free]
        if columns and PLACES[0] not in columns:
            ours = ours[(ours[["event", "station"]] != "").all(axis=1)]
        if ours.empty or theirs.empty:
            continue
        pairs = _equal(ours[columns], theirs[columns]) if columns else _nearly_equal(ours, theirs)
        found[ours.index[pairs >= 0]] = theirs.index[pairs[pairs >= 0]]
        free[found[found >= 0]] = False
    return found


def unmatched(found: Integers, count: int) -> Booleans:
    """Which of the `count` others `match_rows` did not use."""
    return ~np.isin(np.arange(count), found)


def _keys(rows: pd.DataFrame) -> pd.DataFrame:
    """The travel time, unlike the delay, is the same against any reference model."""
    with np.errstate(all="ignore"):
        time_s = rows["delay_s"] + travelled_km(rows) / rows["c_ref_km_s"]
    keys = rows.round(4).assign(time_s=time_s.round(2))
    return keys.reset_index(drop=True)


def _equal(ours: pd.DataFrame, theirs: pd.DataFrame) -> Integers:
    if ours.equals(theirs):  # as after most edits
        return np.arange(len(ours))
    both = pd.concat([ours, theirs], ignore_index=True)
    kinds = both.groupby(list(both), dropna=False, sort=False).ngroup()
    keys = [
        part * len(both) + part.groupby(part).cumcount()
        for part in (kinds.iloc[: len(ours)], kinds.iloc[len(ours) :])
    ]
    return pd.Index(keys[1]).get_indexer(pd.Index(keys[0]))


def _nearly_equal(ours: pd.DataFrame, theirs: pd.DataFrame) -> Integers:
    def points(rows: pd.DataFrame) -> Floats:
        numbers = rows[[*_PATH, "delay_s"]].assign(wave=rows["wave"] == "love")
        return np.nan_to_num(numbers.to_numpy(dtype=float), nan=1e9, posinf=1e9, neginf=1e9)

    _, near = KDTree(points(theirs)).query(
        points(ours), _MOST_EQUAL_ROWS, p=np.inf, distance_upper_bound=_ROUNDING
    )
    names = [(rows["event"] + " " + rows["station"]).to_numpy() for rows in (ours, theirs)]
    pairs, taken = np.full(len(ours), -1), {len(theirs)}  # the tree's mark for no neighbour
    for row in np.flatnonzero(near[:, 0] < len(theirs)):
        if free := [other for other in near[row].tolist() if other not in taken]:
            pairs[row] = min((names[1][other] != names[0][row], other) for other in free)[1]
            taken.add(pairs[row])
    return pairs
