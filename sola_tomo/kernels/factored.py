"""A matrix kept as products of sparse maps and depth functions, in memory or on disk."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats, Integers, chunks
from sola_tomo.storage import replacing
from sola_tomo.threads import for_each_on_cores

# From this many vectors on, it pays to unpack the maps and use dense products.
_MANY_VECTORS = 16
_ROWS_PER_BLOCK = 1024
_ROWS_WORTH_THREADS = 50_000


class Maps(Protocol):
    """Sparse matrices of one shape and one pattern, (rows, cells)."""

    def open(self) -> list[sparse.csr_array]: ...


@dataclass(frozen=True)
class MapsInMemory:
    matrices: list[sparse.csr_array]

    def open(self) -> list[sparse.csr_array]:
        return self.matrices


@dataclass(frozen=True)
class MapsOnDisk:
    """Three .npy files, mapped into memory only while they are in use."""

    stem: Path
    cell_count: int

    @property
    def paths(self) -> list[Path]:
        return [
            self.stem.with_name(f"{self.stem.name}_{part}.npy")
            for part in ("rows", "cells", "values")
        ]

    def open(self) -> list[sparse.csr_array]:
        starts, cells, values = (np.load(path, mmap_mode="r") for path in self.paths)
        return shared_pattern(starts, cells, values, self.cell_count)

    def write(self, maps: Sequence[sparse.csr_array]) -> None:
        arrays = maps[0].indptr, maps[0].indices, np.stack([matrix.data for matrix in maps])
        for path, array in zip(self.paths, arrays, strict=True):
            with replacing(path) as temporary:
                np.save(temporary, array)


def shared_pattern(
    starts: Integers, cells: Integers, values: Floats, cell_count: int
) -> list[sparse.csr_array]:
    """A matrix for each row of `values`, without copying anything."""
    matrices = [sparse.csr_array((len(starts) - 1, cell_count), dtype=values.dtype) for _ in values]
    for matrix, data in zip(matrices, values, strict=True):
        matrix.indptr, matrix.indices, matrix.data = starts, cells, data
    return matrices


@dataclass(frozen=True)
class RowGroup:
    """Row `rows[i]` is the sum over the terms t of `depth[t]` (x) `maps[t][i]`."""

    rows: Integers
    depth: Floats
    maps: Maps

    def dense_blocks(
        self, dtype: np.dtype, every: int = 1
    ) -> Iterator[tuple[Integers, Integers, Floats]]:
        """Some rows, the cells they touch, and their maps as (terms, rows, those cells)."""
        maps = self.maps.open()
        for first in range(0, len(self.rows), every * _ROWS_PER_BLOCK):
            part = slice(first, first + every * _ROWS_PER_BLOCK, every)
            pieces = [matrix[part] for matrix in maps]
            touched = np.zeros(maps[0].shape[1], dtype=bool)
            touched[pieces[0].indices] = True
            place = np.cumsum(touched, dtype=np.int32)[pieces[0].indices] - 1
            values = np.stack([piece.data for piece in pieces]).astype(dtype, copy=False)
            packed = shared_pattern(
                pieces[0].indptr, place.astype(pieces[0].indptr.dtype), values, int(touched.sum())
            )
            yield self.rows[part], np.flatnonzero(touched), np.stack([m.toarray() for m in packed])


class FactoredMatrix(LinearOperator):
    """Groups of rows that share their depth functions. Columns are layers of cells.

    Products keep the precision of their argument, and the transpose is exact.
    """

    def __init__(self, groups: Sequence[RowGroup], layer_count: int, cell_count: int) -> None:
        self.groups, self.layer_count, self.cell_count = groups, layer_count, cell_count
        super().__init__(np.float64, (sum(len(g.rows) for g in groups), layer_count * cell_count))

    def to_sparse(self) -> sparse.csr_array:
        """The same matrix written out. That multiplies its memory by the number of layers."""
        parts = [
            sum(
                sparse.kron(depth[None], matrix, format="csr")
                for depth, matrix in zip(group.depth, group.maps.open(), strict=True)
            )
            for group in self.groups
        ]
        order = np.argsort(np.concatenate([group.rows for group in self.groups]))
        return sparse.csr_array(sparse.vstack(parts, format="csr")[order])

    def _matmat(self, models: Floats) -> Floats:
        dtype, count = np.result_type(models.dtype, np.float32), models.shape[1]
        layers = np.asarray(models, dtype=dtype).reshape(self.layer_count, -1)
        data = np.empty((self.shape[0], count), dtype=dtype)

        def fill(index: int) -> None:
            group = self.groups[index]
            lateral = (group.depth.astype(dtype) @ layers).reshape(-1, self.cell_count, count)
            if count < _MANY_VECTORS:
                data[group.rows] = sum(
                    m @ x for m, x in zip(group.maps.open(), lateral, strict=True)
                )
                return
            for rows, cells, maps in group.dense_blocks(dtype):
                data[rows] = (maps @ lateral[:, cells]).sum(axis=0)

        self._for_each(fill, range(len(self.groups)))
        return data

    def _rmatmat(self, data: Floats) -> Floats:
        dtype, count = np.result_type(data.dtype, np.float32), data.shape[1]
        data = np.asarray(data, dtype=dtype)
        models = np.zeros((self.layer_count, self.cell_count * count), dtype=dtype)
        laterals: dict[int, Floats] = {}

        def fill(index: int) -> None:
            group = self.groups[index]
            if count < _MANY_VECTORS:
                lateral = np.stack([matrix.T @ data[group.rows] for matrix in group.maps.open()])
            else:
                lateral = np.zeros((len(group.depth), self.cell_count, count), dtype=dtype)
                for rows, cells, maps in group.dense_blocks(dtype):
                    lateral[:, cells] += maps.swapaxes(1, 2) @ data[rows]
            laterals[index] = lateral.reshape(len(lateral), -1)

        # The groups are summed in a fixed order, so the result is the same on any number of cores.
        step = max(self.layer_count // 3, 2)  # their maps take about the memory of the result
        for first in range(0, len(self.groups), step):
            batch = range(first, min(first + step, len(self.groups)))
            self._for_each(fill, batch)
            depth = np.vstack([self.groups[index].depth for index in batch]).astype(dtype)
            lateral = np.vstack([laterals.pop(index) for index in batch])
            for part in chunks(self.layer_count, lateral.shape[1]):
                models[part] += depth[:, part].T @ lateral
        return models.reshape(-1, count)

    def _rmatvec(self, data: Floats) -> Floats:
        return self._rmatmat(data.reshape(-1, 1))

    def _for_each(self, work: Callable[[int], None], groups: Sequence[int]) -> None:
        """Sparse products and the unpacking of maps would otherwise use one core."""
        if len(groups) > 1 and self.shape[0] >= _ROWS_WORTH_THREADS:
            for_each_on_cores(work, groups)
        else:
            for index in groups:
                work(index)
