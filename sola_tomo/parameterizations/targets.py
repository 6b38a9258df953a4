"""Target kernels: the local averages that SOLA is asked for, one at every cell."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats, Integers
from sola_tomo.geometry import EARTH_RADIUS_KM, split_into_clusters
from sola_tomo.parameterizations.grid import Grid

Shape = Literal["spheroid", "gaussian"]
_REACH = {"spheroid": 1.0, "gaussian": 2.5}  # in radii; a Gaussian is cut at 0.2 % of its peak
_TARGETS_PER_BLOCK = 128


class TargetBlock(NamedTuple):
    """Some targets as dense rows: `values[i, j]` is target `rows[i]` in cell `columns[j]`."""

    rows: Integers
    columns: Integers
    values: Floats


@dataclass(frozen=True, eq=False)
class GridTargets:
    """A target centred on each cell, scaled so that its sum over the cells' `volumes` is 1.

    A spheroid is uniform inside its radius and half height. A Gaussian falls to 1/e there.
    Both sizes have shape (layers, cells).
    """

    grid: Grid
    volumes: Floats
    shape: Shape
    radius_km: Floats
    half_height_km: Floats

    def __len__(self) -> int:
        return self.radius_km.size

    def blocks(self) -> Iterator[TargetBlock]:
        """All targets, in blocks of neighbours."""
        for tile in split_into_clusters(self.grid.centres, _TARGETS_PER_BLOCK):
            distance_km = self._distance_km(tile)
            for layer in range(self.grid.layer_count):
                yield self._block(tile, layer, distance_km)

    def row(self, target: int) -> Floats:
        """One target in all cells."""
        layer, cell = divmod(target, self.grid.cell_count)
        tile = np.array([cell])
        block = self._block(tile, layer, self._distance_km(tile))
        values = np.zeros(len(self))
        values[block.columns] = block.values[0]
        return values

    def _distance_km(self, tile: Integers) -> Floats:
        cosine = self.grid.centres[tile] @ self.grid.centres.T
        distance_km = EARTH_RADIUS_KM * np.arccos(np.clip(cosine, -1, 1))
        distance_km[np.arange(len(tile)), tile] = 0
        return distance_km

    def _block(self, tile: Integers, layer: int, distance_km: Floats) -> TargetBlock:
        radius_km = self.radius_km[layer, tile, None]
        half_height_km = self.half_height_km[layer, tile, None, None]
        near = np.flatnonzero((distance_km < _REACH[self.shape] * radius_km).any(axis=0))
        lateral = (distance_km[:, None, near] / radius_km[..., None]) ** 2
        edges_km = np.array(self.grid.depth_edges_km) - self.grid.depth_km[layer]
        reach_km = _REACH[self.shape] * half_height_km.max()
        layers = np.flatnonzero((edges_km[1:] > -reach_km) & (edges_km[:-1] < reach_km))
        top_km, bottom_km = edges_km[layers, None], edges_km[layers + 1, None]
        if self.shape == "spheroid":
            height_km = half_height_km * np.sqrt(np.maximum(1 - lateral, 0))
            overlap_km = np.minimum(bottom_km, height_km) - np.maximum(top_km, -height_km)
            values = np.maximum(overlap_km, 0) / (bottom_km - top_km)
        else:
            vertical = ((top_km + bottom_km) / (2 * half_height_km)) ** 2
            values = _cut_gaussian(lateral) * _cut_gaussian(vertical)
        columns = (layers[:, None] * self.grid.cell_count + near).ravel()
        values = values.reshape(len(tile), -1)
        values /= (values @ self.volumes[columns])[:, None]
        return TargetBlock(layer * self.grid.cell_count + tile, columns, values)


def _cut_gaussian(squared: Floats) -> Floats:
    return np.where(squared < _REACH["gaussian"] ** 2, np.exp(-squared), 0)


def adapted_radius_km(grid: Grid, lengths_km: sparse.csr_array) -> Floats:
    """A target radius for each cell from the lengths of the distinct paths in the cells.

    It is 2/3 (s L^3)^(1/4) for a mean path length L and a local spacing s between paths, kept
    between 1.2 cells and L / 5. The rule is empirical; it has no length of its own, so it serves
    global and regional studies alike.
    """
    path_km = float(lengths_km.sum()) / lengths_km.shape[0]
    length_km = np.asarray(lengths_km.sum(axis=0)).ravel()
    area_km2 = grid.solid_angles * EARTH_RADIUS_KM**2
    smallest_km = 1.2 * grid.spacing_km
    tree = KDTree(grid.centres * EARTH_RADIUS_KM)
    # Cells within a twentieth of a path are pooled, so that single paths do not show.
    reach_km = float(np.clip(path_km / 20, 2 * smallest_km, 8 * smallest_km))
    density = np.empty(grid.cell_count)
    for tile in np.array_split(np.arange(grid.cell_count), grid.cell_count // 2000 + 1):
        pairs = KDTree(tree.data[tile]).sparse_distance_matrix(
            tree, reach_km, output_type="ndarray"
        )
        weight = 1 - pairs["v"] / reach_km
        pooled = [np.bincount(pairs["i"], weight * x[pairs["j"]]) for x in (length_km, area_km2)]
        density[tile] = pooled[0] / pooled[1]
    radius_km = 2 / 3 * (path_km**3 / np.maximum(density, 1e-12)) ** 0.25
    return np.clip(radius_km, smallest_km, max(path_km / 5, smallest_km))
