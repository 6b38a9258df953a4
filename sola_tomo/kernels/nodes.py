"""The rows that kernels are made for, and how the rows of a table follow from them.

A kernel changes slowly with the period. So where paths have many close periods, kernels are made
at a few of them, the nodes, and the others are cubic splines through those in ln(period). Kernels
may also be kept for rows that are not in use. A sparse matrix, the spread, does both jobs.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import MECHANISM, PLACES, is_corrected_for, is_group, major_fraction

WINDOW = ["window_length_s", "time_bandwidth", "tapers"]
GEOMETRY = [*PLACES, "wave", "overtone", "period_s", "major_fraction", *MECHANISM, *WINDOW]
Nodes = Mapping[str, Sequence[float]]  # their periods in s, by wave

_SHORTEST_S = 30.0  # below this, water and the crust change a kernel quickly
_FEWEST_ROWS, _FEWEST_NODES = 20_000, 4
_WORTHWHILE = 0.6  # the nodes' rows as a share of those that they stand for
_CROWDING = 0.75  # 0 is even spacing, and 1 is Chebyshev's
_ODD = np.uint64(0x9E3779B97F4A7C15)


def choose_nodes(rows: pd.DataFrame, step: float) -> dict[str, list[float]]:
    """Some of the rows' own periods, on average `step` apart in ln(period), if that saves much."""
    nodes = {}
    for wave, own in rows[_is_plain(rows)].groupby("wave") if step else ():
        if len(own) < _FEWEST_ROWS:
            continue
        logs = np.log(periods_s := np.unique(own["period_s"]))
        count = max(int(np.ceil(np.ptp(logs) / step)) + 1, _FEWEST_NODES)
        nearest = _places(logs, count)
        if len(nearest) == count and count * len(np.unique(_curves(own))) < _WORTHWHILE * len(own):
            nodes[str(wave)] = periods_s[nearest].tolist()
    return nodes


def node_weights(periods_s: Floats, nodes_s: Sequence[float]) -> Floats:
    """As (periods, nodes), for periods that lie between the nodes."""
    return CubicSpline(np.log(nodes_s), np.eye(len(nodes_s)))(np.log(periods_s)).round(12)


def kernel_rows(rows: pd.DataFrame, nodes: Nodes) -> pd.DataFrame:
    """With only what kernels depend on. Without nodes they are the rows, in their order."""
    rows, parts = rows.filter([*GEOMETRY, "kind", "corrected_for"]), []
    for wave, periods_s in nodes.items():
        chosen = _between(rows, wave, periods_s)
        first = np.unique(_curves(rows[chosen]), return_index=True)[1]
        parts += [rows[chosen].iloc[np.sort(first)].assign(period_s=one) for one in periods_s]
        rows = rows[~chosen]
    return pd.concat([rows, *parts], ignore_index=True)


def row_keys(rows: pd.DataFrame) -> np.ndarray:
    """Rows with the same key have the same kernel."""
    return _keys(_curves(rows), rows["period_s"].to_numpy(dtype=float))


def spread(rows: pd.DataFrame, made: pd.DataFrame, nodes: Nodes) -> sparse.csr_array | None:
    """As (rows, rows that were `made`), or None if they are the same.

    Raises a LookupError if the kernel of a row is missing.
    """
    curves, periods_s, known = _curves(rows), rows["period_s"].to_numpy(float), row_keys(made)
    if np.array_equal(_keys(curves, periods_s), known):
        return None
    entries, alone = [], np.ones(len(rows), dtype=bool)
    for wave, nodes_s in nodes.items():
        alone[own := np.flatnonzero(_between(rows, wave, nodes_s))] = False
        weights = node_weights(periods_s[own], nodes_s)
        for node_s, weight in zip(nodes_s, weights.T, strict=True):
            used = own[weight != 0]
            entries.append((weight[weight != 0], used, _keys(curves[used], np.array([node_s]))))
    own = np.flatnonzero(alone)
    entries.append((np.ones(len(own)), own, _keys(curves[own], periods_s[own])))
    values, places, keys = map(np.concatenate, zip(*entries, strict=True))
    distinct, first = np.unique(known, return_index=True)
    if ((found := pd.Index(distinct).get_indexer(pd.Index(keys))) < 0).any():
        raise LookupError("some rows have no kernel")
    indices = places.astype(np.int32), first[found].astype(np.int32)
    return sparse.csr_array((values.astype(np.float32), indices), (len(rows), len(made)))


def _places(logs: Floats, count: int) -> Integers:
    """Which of the sorted ln(periods) are nodes. They are under `count` if the periods have gaps.

    The top and the bottom of a model are resolved by how the kernels change at the two ends of the
    band. So the nodes crowd towards the ends, where the periods are dense enough for that.
    """
    even = np.linspace(0, 1, count)
    crowded = even + _CROWDING * (np.sin(np.pi / 2 * even) ** 2 - even)
    choices = (
        np.unique(np.abs(logs - logs[0] - np.ptp(logs) * shares[:, None]).argmin(axis=1))
        for shares in (crowded, even)
    )
    return max(choices, key=len)


def _is_plain(rows: pd.DataFrame) -> Booleans:
    """A fundamental phase whose kernel depends on nothing but its path and its period."""
    has_more = rows.filter([*MECHANISM, *WINDOW]).notna().any(axis=1).to_numpy()
    is_long = ((rows["overtone"] == 0) & (rows["period_s"] >= _SHORTEST_S)).to_numpy()
    return is_long & ~has_more & ~is_group(rows)


def _between(rows: pd.DataFrame, wave: str, nodes_s: Sequence[float]) -> Booleans:
    inside = (rows["wave"] == wave) & rows["period_s"].between(nodes_s[0], nodes_s[-1])
    return inside.to_numpy() & _is_plain(rows)


def _curves(rows: pd.DataFrame) -> np.ndarray:
    """A key for all that a kernel depends on but the period."""
    keys = np.zeros(len(rows), np.uint64)
    named = [rows.get(name, np.nan) for name in (*PLACES, "overtone", *MECHANISM, *WINDOW)]
    flags = rows["wave"] == "love", is_group(rows), is_corrected_for(rows, "azimuth")
    for values in (*named, major_fraction(rows), *flags):
        keys = _keys(keys, np.nan_to_num(np.atleast_1d(values).astype(float), nan=np.inf))
    return keys


def _keys(keys: np.ndarray, values: Floats) -> np.ndarray:
    return keys * _ODD + pd.util.hash_array(values + 0.0)  # + 0 turns -0 into 0
