"""A factored matrix cut into patches of neighbouring cells, each with the rows that cross it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.kernels.factors import Factors, RowGroup
from sola_tomo.kernels.panels import Panels
from sola_tomo.threads import for_each_on_cores

SINGLE = np.dtype(np.float32)


class Piece(NamedTuple):
    """The columns of g in one patch. Its models have a row for each layer of each cell in turn."""

    rows: Integers  # those that are not zero there
    whitening: sparse.csr_array  # (rows, rows)
    maps: Panels  # (terms * cells, rows)
    depth: Floats  # (cells, terms, layers)

    def apply(self, models: Floats) -> Floats:
        cells, terms, layers = self.depth.shape
        lateral = (self.depth @ models.reshape(cells, layers, models.shape[1])).swapaxes(0, 1)
        by_map = lateral.reshape(terms * cells, models.shape[1])
        return self.whitening @ self.maps.times(by_map, transposed=True)

    def apply_transpose(self, white: Floats) -> Floats:
        cells, terms, _ = self.depth.shape
        lateral = self.maps.times(self.whitening.T @ white).reshape(terms, cells, -1)
        return (self.depth.swapaxes(1, 2) @ lateral.swapaxes(0, 1)).reshape(-1, white.shape[1])


@dataclass(frozen=True, eq=False)
class ChosenRows:
    """Some rows of g = W G / sqrt(V), stored so that any cells can be picked out."""

    matrix: Factors
    root_volumes: Floats  # (cells, 1, layers)
    whitening: sparse.csr_array
    block_of: Integers  # rows that W mixes have the same number
    maps: list[sparse.csr_array]  # (cells, rows), for each term of all the groups

    @classmethod
    def of(
        cls, matrix: Factors, volumes: Floats, whitening: sparse.csr_array, chosen: Booleans
    ) -> "ChosenRows":
        """Rows that `whitening` mixes must be chosen together."""
        number, count = (np.cumsum(chosen) - 1).astype(np.int32), np.count_nonzero(chosen)

        def by_cell(group: RowGroup) -> list[sparse.csr_array]:
            kept = np.flatnonzero(chosen[group.rows])
            rows, shape = number[group.rows[kept]], (matrix.cell_count, count)
            terms = (term[kept].tocsc() for term in group.maps.open())
            return [
                sparse.csr_array((x.data, rows[x.indices], x.indptr), shape, SINGLE) for x in terms
            ]

        terms = [term for group in for_each_on_cores(by_cell, matrix.groups) for term in group]
        root = np.sqrt(volumes, dtype=SINGLE).reshape(matrix.layer_count, -1).T[:, None]
        whitening = whitening[chosen][:, chosen]
        return cls(matrix, root, whitening, blocks_of(whitening), terms)

    @property
    def hits(self) -> Integers:
        """How many of the rows' maps reach each cell."""
        return np.sum([np.diff(term.indptr) for term in self.maps], axis=0)

    def piece(self, cells: Integers) -> Piece:
        maps = sparse.vstack([term[cells] for term in self.maps], "csr")
        reached = np.zeros(len(self.block_of), bool)
        reached[maps.indices] = True
        reached = np.bincount(self.block_of, reached)[self.block_of] > 0
        rows, number = np.flatnonzero(reached), np.cumsum(reached, dtype=np.int32) - 1

        def on_rows(part: sparse.csr_array) -> sparse.csr_array:
            entries = part.data, number[part.indices], part.indptr
            return sparse.csr_array(entries, (part.shape[0], len(rows)))

        depth = self.matrix.depth_in(cells, SINGLE) / self.root_volumes[cells]
        return Piece(rows, on_rows(self.whitening[rows]), Panels.of(on_rows(maps)), depth)


def blocks_of(whitening: sparse.csr_array) -> Integers:
    """A number for each row, which it shares with the rows that it is mixed with."""
    return connected_components(whitening, directed=False)[1]


def divide(places: Floats, weights: Floats, count: int) -> Integers:
    """The patch of each place, for at most `count` compact patches of about equal weight."""
    if count == 1 or len(weights) == 1:
        return np.zeros(len(weights), int)
    centred = places - np.average(places, axis=0, weights=weights)
    longest = np.linalg.eigh((weights * centred.T) @ centred)[1][:, -1]
    order, half = np.argsort(centred @ longest, kind="stable"), count // 2
    cut = np.searchsorted(np.cumsum(weights[order]), weights.sum() * half / count)
    first, second = np.split(order, [np.clip(cut, 1, len(order) - 1)])
    patch_of = np.empty_like(order)
    patch_of[first] = divide(places[first], weights[first], half)
    patch_of[second] = divide(places[second], weights[second], count - half)
    patch_of[second] += patch_of[first].max() + 1
    return patch_of
