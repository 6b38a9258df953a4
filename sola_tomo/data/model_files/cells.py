"""Means of a model's nodes over the cells of a grid.

A cell is sampled at 3 x 3 x 3 points, by linear interpolation. A model reaches half a step beyond
its last nodes, and half a step into a hole.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats, Integers
from sola_tomo.parameterizations.grid import Grid

_INSIDE = np.array([1, 3, 5]) / 6


def sample_depths_km(grid: Grid, count: int = 3) -> Floats:
    """The depths that stand for each layer, with shape (layers, count)."""
    edges = np.array(grid.depth_edges_km)
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(count) + 0.5) / count


@dataclass(frozen=True)
class Stencil:
    """The two nodes on either side of some positions and their weights, along the first axis."""

    nodes: Integers
    weights: Floats

    @classmethod
    def between(cls, nodes: Floats, positions: Floats, *, nearest: bool = False) -> "Stencil":
        """Weights are zero beyond the reach of the nodes."""
        steps = np.diff(nodes) if len(nodes) > 1 else np.zeros(1)
        near = (positions >= nodes[0] - steps[0] / 2) & (positions <= nodes[-1] + steps[-1] / 2)
        place = np.interp(positions, nodes, np.arange(len(nodes)))
        if nearest:
            place = np.round(place)
        before = place.astype(int)
        share = place - before
        return cls(np.stack([before, before + (share > 0)]), near * np.stack([1 - share, share]))


class CellSampler:
    """Samples one variable, on the axes of `on_standard_axes`, in the cells of a grid."""

    def __init__(self, field: xr.DataArray, grid: Grid, depth_count: int = 3) -> None:
        depth, latitude, longitude = (
            field[axis].to_numpy() for axis in ("depth", "latitude", "longitude")
        )
        sample_km = sample_depths_km(grid, depth_count)
        edges = np.atleast_1d(field.attrs.get("depth_edges_km", ()))
        # Our own files hold cells rather than nodes. A selection of their depths keeps the edges.
        middles = (edges[1:] + edges[:-1]) / 2
        matches = np.isclose(middles[:, None], depth)
        self.in_cells = in_cells = bool(matches.any(axis=0).all())
        if in_cells:
            layer = np.clip(np.searchsorted(edges, sample_km) - 1, 0, len(middles) - 1)
            held = matches.any(axis=1)[layer] & (sample_km >= edges[0]) & (sample_km <= edges[-1])
            vertical = Stencil(matches.argmax(axis=1)[layer][None], 1.0 * held[None])
        else:
            vertical = Stencil.between(depth, sample_km)
        #: The depth nodes that the grid needs. `sample` takes the values at these alone.
        self.levels = np.unique(vertical.nodes[vertical.weights > 0])
        self._vertical = Stencil(np.searchsorted(self.levels, vertical.nodes), vertical.weights)
        self._lateral = (in_cells and _own_raster(latitude, longitude, grid)) or _lateral(
            latitude, longitude, grid, nearest=in_cells
        )

    def sample(self, values: Floats, layer: int, level: int) -> Floats:
        """At one of a layer's depths: shape (cells, points), NaN where the model has none."""
        maps = np.take(values, self._vertical.nodes[:, layer, level], axis=0, mode="clip")
        flat = _weighted(maps, self._vertical.weights[:, layer, level, None, None]).ravel()
        return _weighted(flat[self._lateral.nodes], self._lateral.weights)


def _weighted(values: Floats, weights: Floats) -> Floats:
    """The mean along the first axis, where known values carry at least half of the weight."""
    weights = weights * ~np.isnan(values)
    total = weights.sum(axis=0)
    return (weights * np.nan_to_num(values)).sum(axis=0) / np.where(total > 0.499, total, np.nan)


def _lateral(latitude: Floats, longitude: Floats, grid: Grid, *, nearest: bool) -> Stencil:
    """Four corners in a flattened map, for nine points in each cell."""
    south, north, west, east = grid.bounds_deg[..., None]
    rows = Stencil.between(latitude, south + (north - south) * _INSIDE, nearest=nearest)
    count, gap = len(longitude), 360 - np.ptp(longitude)
    start = longitude[0] - gap / 2
    if count > 1 and gap <= 1.5 * np.diff(longitude).max():  # all round the Earth
        longitude, start = np.append(longitude, longitude[0] + 360), longitude[0]
    eastward = (west + (east - west) * _INSIDE - start) % 360 + start
    columns = Stencil.between(longitude, eastward, nearest=nearest)
    nodes = rows.nodes[:, None, :, :, None] * count + columns.nodes[:, :, None] % count
    weights = rows.weights[:, None, :, :, None] * columns.weights[:, :, None]
    shape = (4, grid.cell_count, -1)
    return Stencil(nodes.reshape(shape), weights.reshape(shape))


def _own_raster(latitude: Floats, longitude: Floats, grid: Grid) -> Stencil | None:
    """One point in each cell, if the map was written from this very grid."""
    rows, columns, _ = grid.raster()
    if (len(rows), len(columns)) != (len(latitude), len(longitude)):
        return None
    turned = np.sort(np.round(columns, 6) % 360), np.sort(longitude % 360)
    if not (np.allclose(rows, latitude) and np.allclose(*turned)):
        return None
    cells, points = np.unique(grid.locate(latitude[:, None], longitude), return_index=True)
    if len(cells) != grid.cell_count:
        return None
    return Stencil(points[None, :, None], np.ones((1, grid.cell_count, 1)))
