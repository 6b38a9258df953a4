"""The values of a gridded field at places. Its axes may run either way, and be uneven."""

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats, Integers


def cell_edges(middles: Floats) -> Floats:
    half = np.diff(middles) / 2 if len(middles) > 1 else np.array([0.5])
    return np.concatenate(
        [middles[:1] - half[:1], middles[:-1] + half[: len(middles) - 1], middles[-1:] + half[-1:]]
    )


def region_of(field: xr.DataArray) -> tuple[float, float, float, float]:
    """The west, east, south and north edges of a field's cells."""
    west, east = _ordered(field, "longitude")[1][[0, -1]].round(6).tolist()
    south, north = _ordered(field, "latitude")[1][[0, -1]].round(6).tolist()
    return west, min(east, west + 360), max(south, -90), min(north, 90)


def values_at(field: xr.DataArray, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """The value of the cell that holds each position, or NaN; any depth axis comes first."""
    rows, parallels = _ordered(field, "latitude")
    columns, meridians = _ordered(field, "longitude")
    longitude_deg = (longitude_deg - meridians[0]) % 360 + meridians[0]
    inside = (parallels[0] <= latitude_deg) & (latitude_deg <= parallels[-1])
    inside &= longitude_deg <= meridians[-1] + 1e-6
    row = rows[np.searchsorted(parallels[1:-1], latitude_deg, side="right")]
    column = columns[np.searchsorted(meridians[1:-1], longitude_deg, side="right")]
    values = field.transpose(..., "latitude", "longitude").to_numpy()
    return np.where(inside, values[..., row, column], np.nan)


def _ordered(field: xr.DataArray, axis: str) -> tuple[Integers, Floats]:
    """The order in which the cells of an axis go north or east, and their edges in that order."""
    middles = field[axis].to_numpy().astype(float)
    order = np.argsort(middles)
    middles = middles[order]
    if axis == "longitude" and len(middles) > 2:
        # A region that crosses the date line starts after its widest gap.
        gaps = np.diff(middles)
        if gaps.max() > 1.5 * max(360 - np.ptp(middles), np.median(gaps)):
            first = int(gaps.argmax()) + 1
            order = np.roll(order, -first)
            middles = np.concatenate([middles[first:], middles[:first] + 360])
    return order, cell_edges(middles)
