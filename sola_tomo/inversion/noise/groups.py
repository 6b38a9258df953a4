"""Dividing delays into parts whose errors are independent: halves for a test, folds for a fit."""

from typing import Literal

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import MEASURED, PLACES, marked_if_group, travelled_km
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, wrap_longitude_deg

POINT_DEG = 1e-3  # places in one cell of this size are the same place
# Summary rays seldom repeat a source exactly, so sources are grouped in cells.
_CELL_DEG = 5.0
_CELLS_ALONG_A_PATH = 5
_FEWEST_CELLS = 16


def table_names(rows: pd.DataFrame) -> pd.Series:
    """The file that each row comes from: `MEASURED` for our own, and empty if it is not known."""
    names = rows.get("table", pd.Series("", rows.index)).astype("string").fillna("")
    if "coherence" in rows:
        names = names.mask((names == "") & rows["coherence"].notna().to_numpy(), MEASURED)
    return marked_if_group(names, rows).reset_index(drop=True)


def end_places_deg(rows: pd.DataFrame) -> Floats:
    """Latitudes and longitudes, with shape (source or receiver, rows, 2)."""
    return rows[PLACES].to_numpy(dtype=float).reshape(-1, 2, 2).swapaxes(0, 1)


def number(keys: Integers) -> Integers:
    """The same array with its distinct values replaced by 0, 1, 2 and so on, in order of size."""
    return pd.factorize(keys.ravel(), sort=True)[0].reshape(keys.shape)


def cells_of(places_deg: Floats, size_deg: float) -> Integers:
    """Numbers for the occupied cells of about equal area, `size_deg` square."""
    band = np.floor(places_deg[..., 0] / size_deg + 1e-6)
    in_band = np.maximum(np.round(360 / size_deg * np.cos(np.radians((band + 0.5) * size_deg))), 1)
    turn = wrap_longitude_deg(places_deg[..., 1]) / 360 + 0.5
    column = np.floor(turn * in_band + 1e-6) % in_band
    return number(band.astype(np.int64) * 2**32 + column.astype(np.int64))


def are_station_pairs(rows: pd.DataFrame) -> Booleans:
    """The rows of tables in which most paths have an end that is both source and receiver.

    A receiver counts only if it is a source in its own table. Otherwise earthquakes would be taken
    for stations when another table holds pairs of the stations that recorded them.
    """
    sources, receivers = ends = cells_of(end_places_deg(rows), POINT_DEG)
    table_of = pd.factorize(table_names(rows))[0]
    own_sources, own_receivers = ends * (table_of.max() + 1) + table_of
    both_ways = np.isin(sources, receivers) | np.isin(own_receivers, own_sources)
    return (np.bincount(table_of, both_ways) > np.bincount(table_of) / 2)[table_of]


def group_size_deg(rows: pd.DataFrame, *, station_pairs: bool) -> float:
    """The size of the cells whose sources stay together.

    It is 5 degrees, or less where paths are short or the sources would fill only a few cells.
    """
    path_deg = np.degrees(np.median(travelled_km(rows)) / EARTH_RADIUS_KM)
    size_deg = float(np.clip(path_deg / _CELLS_ALONG_A_PATH, POINT_DEG, _CELL_DEG))
    places = end_places_deg(rows)[: 1 + station_pairs]
    wanted = min(_FEWEST_CELLS, (cells_of(places, POINT_DEG).max() + 1) / 2 + 0.5)
    while cells_of(places, size_deg).max() + 1 < wanted and size_deg > 2 * POINT_DEG:
        size_deg /= 2
    return size_deg


def deal_ends(
    rows: pd.DataFrame,
    size_deg: float,
    parts: int,
    random: np.random.Generator,
    *,
    station_pairs: bool,
) -> Integers:
    """Deals cells into `parts` of similar size, and gives each end's, with shape (2, rows).

    Unless the rows are station pairs, both ends have the part of the source.
    """
    cells = cells_of(end_places_deg(rows)[: 1 + station_pairs], size_deg)
    counts = np.bincount(cells.ravel())
    # Cells of about the same weight go to different parts; the scatter lets the seed matter.
    order = np.argsort(-counts * random.uniform(1, 1.5, len(counts)))
    rounds = np.tile(np.arange(parts), (len(counts) // parts + 1, 1))
    part_of_cell = np.empty_like(order)
    part_of_cell[order] = random.permuted(rounds, axis=1).ravel()[: len(order)]
    return np.broadcast_to(part_of_cell[cells], (2, len(rows)))


def split_sources(
    delays: pd.DataFrame, seed: int = 0, by: Literal["auto", "sources", "stations"] = "auto"
) -> tuple[Booleans, Booleans]:
    """Masks of two halves of the rows, which share no source.

    Sources in one cell, of 5 degrees or less for a small region, stay together. `by="stations"`
    treats both ends alike, so the halves share no station and pairs with an end in each half
    belong to neither. `by="auto"` does that for the tables that hold station pairs.
    """
    if by not in ("auto", "sources", "stations"):
        raise InputError(f"cannot split by {by!r}. Choose auto, sources or stations.")
    paired = are_station_pairs(delays) if by == "auto" else np.full(len(delays), by == "stations")
    random, halves = np.random.default_rng(seed), np.zeros((2, len(delays)), dtype=int)
    for station_pairs in np.unique(paired).tolist():
        rows = delays[paired == station_pairs]
        size_deg = group_size_deg(rows, station_pairs=station_pairs)
        halves[:, paired == station_pairs] = deal_ends(
            rows, size_deg, 2, random, station_pairs=station_pairs
        )
    first, second = (halves == 0).all(axis=0), (halves == 1).all(axis=0)
    if not (first.any() and second.any()):
        raise InputError(
            f"the delays come from too few {'stations' if paired.any() else 'sources'} to make "
            "two independent halves. Add data from other places."
        )
    return first, second
