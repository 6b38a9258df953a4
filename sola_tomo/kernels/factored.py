"""A matrix kept as products of sparse maps and depth functions, in memory or on disk."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Booleans, Floats, Integers, machine_memory_bytes, slices
from sola_tomo.kernels.panels import Panels, aligned_zeros, padded_count
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.storage import replacing
from sola_tomo.threads import for_each_on_cores

_VECTORS_AT_ONCE = 64  # the cells of a panel then fit in the cache
_GROUPS_AT_ONCE = 32
_PANEL_BYTES_PER_ENTRY = 8
_PANEL_MEMORY_SHARE = 0.3
_ENTRIES_WORTH_THREADS = 2_000_000


class Maps(ABC):
    """Sparse matrices of one shape and one pattern, (rows, cells)."""

    @abstractmethod
    def open(self) -> list[sparse.csr_array]: ...

    def panels(self, keep: bool) -> list[Panels]:
        """The same in the form that products use, which `keep` holds in memory for the next."""
        panels = self.__dict__.get("_panels") or [Panels.of(matrix) for matrix in self.open()]
        if keep:
            self.__dict__["_panels"] = panels
        return panels

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_panels"}


@dataclass(frozen=True)
class MapsInMemory(Maps):
    matrices: list[sparse.csr_array]

    def open(self) -> list[sparse.csr_array]:
        return self.matrices


@dataclass(frozen=True)
class MapsOnDisk(Maps):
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
    """Row `rows[i]` is the sum over the terms t of `depth[t]` times `maps[t][i]`.

    `depth` is (terms, layers), or (terms, layers, cells) where each cell has its own functions.
    """

    rows: Integers
    depth: Floats
    maps: Maps


class FactoredMatrix(LinearOperator):
    """Groups of rows that share their depth functions. Columns are layers of cells.

    Products keep the precision of their argument, and the transpose is exact. The `grid`, if it
    is known, tells the solver which cells are neighbours.
    """

    def __init__(
        self,
        groups: Sequence[RowGroup],
        layer_count: int,
        cell_count: int,
        grid: Grid | None = None,
    ) -> None:
        self.groups, self.layer_count, self.cell_count = groups, layer_count, cell_count
        self.grid = grid
        super().__init__(np.float64, (sum(len(g.rows) for g in groups), layer_count * cell_count))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_known_mixers"}

    @cached_property
    def entry_count(self) -> int:
        """Of all the maps."""
        return sum(len(matrix.data) for group in self.groups for matrix in group.maps.open())

    def touched_cells(self) -> Booleans:
        """Which cells of a layer any row reaches."""
        touched = np.zeros(self.cell_count, dtype=bool)
        for group in self.groups:
            touched[group.maps.open()[0].indices] = True
        return touched

    def with_depth(self, depths: Sequence[Floats]) -> "FactoredMatrix":
        """The same maps with other depth functions, one array for each group."""
        groups = [replace(g, depth=depth) for g, depth in zip(self.groups, depths, strict=True)]
        return FactoredMatrix(groups, depths[0].shape[1], self.cell_count, self.grid)

    def select(self, chosen: Booleans) -> "FactoredMatrix":
        """The chosen rows, in their order, with their maps in memory."""
        number, groups = np.cumsum(chosen) - 1, []
        for group in self.groups:
            if (kept := np.flatnonzero(chosen[group.rows])).size:
                maps = MapsInMemory([matrix[kept] for matrix in group.maps.open()])
                groups.append(RowGroup(number[group.rows[kept]], group.depth, maps))
        return FactoredMatrix(groups, self.layer_count, self.cell_count, self.grid)

    def to_sparse(self) -> sparse.csr_array:
        """The same matrix written out. That multiplies its memory by the number of layers."""
        parts = [
            sum(
                sparse.hstack([matrix @ sparse.diags_array(layer) for layer in depth])
                for depth, matrix in zip(self.in_cells(group), group.maps.open(), strict=True)
            )
            for group in self.groups
        ]
        order = np.argsort(np.concatenate([group.rows for group in self.groups]))
        return sparse.csr_array(sparse.vstack(parts, format="csr")[order])

    def in_cells(self, group: RowGroup) -> Floats:
        """A group's depth functions with shape (terms, layers, cells), however they are stored."""
        depth = np.atleast_3d(group.depth).astype(float, copy=False)
        return np.broadcast_to(depth, (*depth.shape[:2], self.cell_count))

    def depth_in(self, cells: Integers, dtype: np.dtype) -> Floats:
        """Those of all the groups' terms in some cells, with shape (cells, terms, layers)."""
        mixers = [
            mixer[cells] if mixer.ndim == 3 else np.broadcast_to(mixer, (len(cells), *mixer.shape))
            for _, mixer in self._mixers(dtype)
        ]
        return np.concatenate(mixers, axis=1)

    def preconditioner(self, *arguments: Any) -> Callable[[Floats], Floats]:
        """What the solver asks of a matrix that is too large to factorise."""
        from sola_tomo.kernels.preconditioner import Preconditioner  # which is built on this class

        return Preconditioner.of(self, *arguments)

    def _matmat(self, models: Floats) -> Floats:
        dtype = np.result_type(models.dtype, np.float32)
        layers = np.asarray(models, dtype=dtype).reshape(self.layer_count, self.cell_count, -1)
        data = np.empty((self.shape[0], models.shape[1]), dtype=dtype)
        for vectors in slices(models.shape[1], _VECTORS_AT_ONCE):
            for groups, mixer in self._mixers(dtype):
                count = vectors.stop - vectors.start
                lateral = aligned_zeros(
                    (mixer.shape[-2], self.cell_count, padded_count(count, dtype)), dtype
                )
                by_cell = layers[..., vectors].swapaxes(0, 1)
                np.matmul(mixer, by_cell, out=lateral[..., :count].swapaxes(0, 1))
                self._through_maps(groups, lateral, data[:, vectors], transposed=False)
        return data

    def _rmatmat(self, data: Floats) -> Floats:
        dtype = np.result_type(data.dtype, np.float32)
        data = np.asarray(data, dtype=dtype)
        models = np.empty((self.layer_count, self.cell_count, data.shape[1]), dtype=dtype)
        for vectors in slices(data.shape[1], _VECTORS_AT_ONCE):
            # The groups are summed in a fixed order, so any number of cores gives the same result.
            for index, (groups, mixer) in enumerate(self._mixers(dtype)):
                count = vectors.stop - vectors.start
                lateral = aligned_zeros(
                    (mixer.shape[-2], self.cell_count, padded_count(count, dtype)), dtype
                )
                self._through_maps(groups, lateral, data[:, vectors], transposed=True)
                factors = mixer.swapaxes(-1, -2), lateral[..., :count].swapaxes(0, 1)
                by_cell = models[..., vectors].swapaxes(0, 1)
                if index:
                    by_cell += np.matmul(*factors)
                else:
                    np.matmul(*factors, out=by_cell)
        return models.reshape(self.shape[1], -1)

    def _rmatvec(self, data: Floats) -> Floats:
        return self._rmatmat(data.reshape(-1, 1))

    def _transpose(self) -> LinearOperator:
        return self._adjoint()  # SciPy's own would copy each argument, to conjugate it

    def _mixers(self, dtype: np.dtype) -> list[tuple[Sequence[RowGroup], Floats]]:
        """Some groups at a time, and what turns a cell's layers into their maps' values there."""
        known = self.__dict__.setdefault("_known_mixers", {})
        if dtype not in known:
            mixers = []
            for part in slices(len(self.groups), _GROUPS_AT_ONCE):
                groups = self.groups[part]
                if any(group.depth.ndim == 3 for group in groups):
                    depth = np.vstack([self.in_cells(g) for g in groups], dtype=dtype).transpose(
                        2, 0, 1
                    )
                else:
                    depth = np.vstack([group.depth for group in groups], dtype=dtype)
                mixers.append((groups, np.ascontiguousarray(depth)))
            known[dtype] = mixers
        return known[dtype]

    def _through_maps(
        self, groups: Sequence[RowGroup], lateral: Floats, data: Floats, *, transposed: bool
    ) -> None:
        """Fills the rows of `data` from `lateral` (terms, cells, vectors), or the reverse."""
        ends = np.cumsum([len(group.depth) for group in groups])
        keep, count = self._panels_fit, data.shape[1]

        def multiply(index: int) -> None:
            group, panels = groups[index], groups[index].maps.panels(keep)
            by_row = aligned_zeros((panels[0].padded_rows, lateral.shape[2]), lateral.dtype)
            used = by_row[: len(group.rows), :count]
            if transposed:
                used[:] = data[group.rows]
            for term, by_cell in zip(panels, lateral[ends[index] - len(panels) :], strict=False):
                term.add_product(by_cell, by_row, transposed=transposed)
            if not transposed:
                data[group.rows] = used

        if len(groups) > 1 and self.entry_count >= _ENTRIES_WORTH_THREADS:
            for_each_on_cores(multiply, range(len(groups)))
        else:
            for index in range(len(groups)):
                multiply(index)

    @cached_property
    def _panels_fit(self) -> bool:
        """Otherwise each product packs the maps anew from the disk."""
        return (
            _PANEL_BYTES_PER_ENTRY * self.entry_count < _PANEL_MEMORY_SHARE * machine_memory_bytes()
        )
