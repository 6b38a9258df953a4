"""Target kernels: the local averages that SOLA is asked for, one at every cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.geometry import EARTH_RADIUS_KM, split_into_clusters
from sola_tomo.inversion.cells import Cells, arc_km, squared_chords
from sola_tomo.kernels.ordering import in_panels
from sola_tomo.kernels.panels import (
    aligned,
    fill_gaussian_sums,
    padded_count,
)
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.sola.targets import TargetBlock
from sola_tomo.threads import for_each_on_cores

Shape = Literal["spheroid", "gaussian"]
_ON_THE_EDGE = 1 + 1e-6  # a node on a cylinder's edge is inside it
# In radii. A Gaussian is cut at 0.2 % of its peak.
_REACH = {"spheroid": 1.0, "gaussian": 2.5, "cylinder": _ON_THE_EDGE}
_TARGETS_PER_BLOCK = 128


class _Tile(NamedTuple):
    """Neighbouring targets, and the cells around them from the nearest; `counts` by layer."""

    cells: Integers
    near: Integers
    counts: Integers
    squares_km2: Floats


@dataclass(frozen=True, eq=False)
class GridTargets:
    """A target centred on each cell, scaled so that its sum over the cells' `volumes` is 1.

    A spheroid or cylinder is uniform inside its radius and half height. A Gaussian falls to 1/e
    there. Radii have shape (layers, cells), and half heights one value for each layer. `share` is
    the part of each cell that a target may cover; a target that can cover nothing is zero.
    Those of azimuthal anisotropy are `widening` times as wide.
    """

    grid: Cells
    volumes: Floats
    shape: Shape | Literal["cylinder"]
    radius_km: Floats
    half_height_km: Floats
    share: Floats | None = None
    widening: float = 1.0

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_tiles"}

    def __len__(self) -> int:
        return self.radius_km.size

    @cached_property
    def for_directions(self) -> "GridTargets":
        if self.widening == 1:
            return self
        return replace(self, radius_km=self.widening * self.radius_km, widening=1.0)

    def row(self, target: int) -> Floats:
        """One target in all cells."""
        return self.weighted_sum(np.eye(1, len(self), target)[0])

    def weighted_sum(self, weights: Floats) -> Floats:
        """The sum of all targets times their weights, in all cells. Weights of 0 cost nothing."""
        used, total = weights.reshape(self.radius_km.shape) != 0, np.zeros(len(self))
        cells = np.flatnonzero(used.any(axis=0))
        if not cells.size:
            return total
        for members in split_into_clusters(self.grid.centres[cells], _TARGETS_PER_BLOCK):
            layers = np.flatnonzero(used[:, cells[members]].any(axis=1)).tolist()
            for place in self._places([self._tile(cells[members])], layers):
                rows, columns, values = self._block(*place)
                total[columns] += weights[rows] @ values
        return total

    def blocks(self) -> Iterator[TargetBlock]:
        """All targets, in blocks of neighbours."""
        return (self._block(*place) for place in self._places(self._tiles))

    def to_sparse(self) -> sparse.csr_array:
        """A target in each row."""
        entries = []
        for rows, columns, values in self.blocks():
            row, column = values.nonzero()
            entries.append((values[row, column], rows[row], columns[column]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self), len(self)))

    def apply(self, fields: Floats) -> Floats:
        """sum_j T_j fields_j for every target and every column of `fields`."""
        if self.shape == "gaussian":
            return self._gaussian_sums(fields, 1) / self._gaussian_totals.astype(fields.dtype)
        sums = np.empty_like(fields)
        for rows, columns, values in self.blocks():
            sums[rows] = values.astype(fields.dtype, copy=False) @ fields[columns]
        return sums

    def norms(self) -> Floats:
        """sum V T^2 for every target."""
        if self.shape == "gaussian":
            return (self._gaussian_sums(self.volumes[:, None], 2) / self._gaussian_totals**2)[:, 0]
        norms = np.empty(len(self))
        for rows, columns, values in self.blocks():
            norms[rows] = values**2 @ self.volumes[columns]
        return norms

    def colours(self, count: int) -> Integers:
        """A lattice in the layers, the bands of equal latitude, and the cells along those."""
        heights = self.grid.centres[:, 2]
        starts = np.append(True, ~np.isclose(heights[1:], heights[:-1], 0, 1e-9))
        layer, cell = np.divmod(np.arange(len(self)), len(heights))
        band = np.cumsum(starts)[cell] - 1
        step = round(np.sqrt(count / min(layer[-1] + 1, round(count ** (1 / 3)))))
        return (cell - np.flatnonzero(starts)[band] + step * band + step**2 * layer) % count

    @cached_property
    def _gaussian_totals(self) -> Floats:
        totals = self._gaussian_sums(self.volumes[:, None], 1)
        return np.where(totals > 0, totals, 1)

    def _gaussian_sums(self, fields: Floats, power: int) -> Floats:
        """A Gaussian is a profile times a map, so the sum over depth is done once for all."""
        depth_km, cells = self.grid.depth_km, len(self.grid.centres)
        count, dtype = fields.shape[1], fields.dtype
        shape = len(depth_km), cells, padded_count(count, dtype)
        profiles = _gaussian(
            ((depth_km - depth_km[:, None]) / self.half_height_km[:, None]) ** 2, power
        )
        if self.share is not None:  # as (cells, layers, layers)
            profiles = profiles.astype(dtype) * (self.share.T[:, None] ** power).astype(dtype)
        maps, sums = (aligned(shape, dtype, np.empty) for _ in range(2))
        maps[..., count:] = 0
        by_cell = np.ascontiguousarray(fields).reshape(*shape[:2], count).swapaxes(0, 1)
        np.matmul(profiles.astype(dtype, copy=False), by_cell, out=maps[..., :count].swapaxes(0, 1))

        def fill(tile: _Tile) -> None:
            scales = power / self.radius_km[:, tile.cells] ** 2
            fill_gaussian_sums(*tile, scales, power * _REACH["gaussian"] ** 2, maps, sums)

        for_each_on_cores(fill, self._tiles)
        return sums.reshape(len(self), -1)[:, :count]

    @cached_property
    def _tiles(self) -> list[_Tile]:
        centres = self.grid.centres
        clusters = split_into_clusters(centres, _TARGETS_PER_BLOCK)
        return for_each_on_cores(self._tile, [one[in_panels(centres[one])] for one in clusters])

    def _tile(self, cells: Integers) -> _Tile:
        centres = self.grid.centres
        reach_km = _REACH[self.shape] * self.radius_km[:, cells].max(axis=1)
        from_first_km = arc_km(squared_chords(centres[cells[:1]], centres)[0])
        around = np.flatnonzero(from_first_km <= from_first_km[cells].max() + reach_km.max())
        chords = squared_chords(centres[cells], centres[around])
        chords[np.arange(len(cells)), np.searchsorted(around, cells)] = 0
        nearest_km = arc_km(chords.min(axis=0))
        order = np.argsort(nearest_km, kind="stable")
        counts = np.searchsorted(nearest_km[order], reach_km)
        near = order[: counts.max()]
        return _Tile(cells, around[near], counts, (arc_km(chords[:, near]) ** 2).astype(np.float32))

    def _places(
        self, tiles: Sequence[_Tile], layers: Sequence[int] = ()
    ) -> Iterator[tuple[Integers, int, Integers, Floats]]:
        """Target cells, their layer, the cells within reach, and (distance / radius)^2 to those."""
        for cells, near, counts, squares_km2 in tiles:
            for layer in layers or range(len(counts)):
                lateral = squares_km2[:, : counts[layer]] / self.radius_km[layer, cells, None] ** 2
                yield cells, layer, near[: counts[layer]], lateral

    def _block(self, tile: Integers, layer: int, near: Integers, lateral: Floats) -> TargetBlock:
        half_height_km, cells = self.half_height_km[layer], len(self.grid.centres)
        edges_km = np.array(self.grid.depth_edges_km) - self.grid.depth_km[layer]
        reach_km = _REACH[self.shape] * half_height_km
        layers = np.flatnonzero((edges_km[1:] >= -reach_km) & (edges_km[:-1] <= reach_km))
        top_km, bottom_km = edges_km[layers, None], edges_km[layers + 1, None]
        if self.shape == "spheroid":
            height_km = half_height_km * np.sqrt(np.maximum(1 - lateral[:, None], 0))
            overlap_km = np.minimum(bottom_km, height_km) - np.maximum(top_km, -height_km)
            values = np.maximum(overlap_km, 0) / (bottom_km - top_km)
        elif self.shape == "cylinder":
            level = np.abs(self.grid.depth_km[layers, None] - self.grid.depth_km[layer]) <= reach_km
            values = 1.0 * (level & (lateral[:, None] <= _ON_THE_EDGE**2))
        else:
            vertical = ((top_km + bottom_km) / (2 * half_height_km)) ** 2
            values = _gaussian(lateral[:, None]) * _gaussian(vertical)
        columns = (layers[:, None] * cells + near).ravel()
        values = values.reshape(len(tile), -1)
        if self.share is not None:
            values *= self.share.ravel()[columns]
        totals = values @ self.volumes[columns]
        values /= np.where(totals > 0, totals, 1)[:, None]
        return TargetBlock(layer * cells + tile, columns, values)


def automatic_eta(norms: Floats, expected_rms: float) -> float:
    """The eta that minimises the expected error of a typical target, from noise and blur together.

    `norms` are sum V T^2 of some targets. If the model is white and its averages over such a
    target vary by s, a misfit sum V (A - T)^2 adds the variance s^2 misfit / sum V T^2. So
    eta^2 = sum V T^2 / s^2 weighs the two equally.
    """
    return float(np.sqrt(np.median(norms)) / expected_rms)


def _gaussian(squared: Floats, power: int = 1) -> Floats:
    return np.exp(-power * np.minimum(squared, 10)) * (squared < _REACH["gaussian"] ** 2)


def adapted_radius_km(grid: Grid, lengths_km: sparse.csr_array) -> Floats:
    """A spheroid's radius for each cell from the lengths of the distinct paths in the cells.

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
    for tile in slices(grid.cell_count, 2000):
        pairs = KDTree(tree.data[tile]).sparse_distance_matrix(
            tree, reach_km, output_type="ndarray"
        )
        weight = 1 - pairs["v"] / reach_km
        pooled = [np.bincount(pairs["i"], weight * x[pairs["j"]]) for x in (length_km, area_km2)]
        density[tile] = pooled[0] / pooled[1]
    radius_km = 2 / 3 * (path_km**3 / np.maximum(density, 1e-12)) ** 0.25
    return np.clip(radius_km, smallest_km, max(path_km / 5, smallest_km))
