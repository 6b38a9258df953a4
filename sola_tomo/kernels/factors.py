"""The factors of G: sparse maps, in memory or on disk, and their depth functions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Booleans, Floats, Integers, machine_memory_bytes, slices
from sola_tomo.kernels.panels import Panels
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.storage import replacing
from sola_tomo.threads import for_each_on_cores

_GROUPS_AT_ONCE = 32
_PANEL_BYTES_PER_ENTRY = 8
_SHARE_OF_MACHINE, _SHARE_OF_LIMIT = 0.3, 0.5  # of the memory, that panels may take


class Maps(ABC):
    """Sparse matrices of one shape, (rows, cells).

    `memory_gb` is the user's limit, if any. It is kept here since many matrices share the maps.
    """

    memory_gb: float | None = None

    @abstractmethod
    def open(self) -> list[sparse.csr_array]: ...

    @cached_property
    def touched_cells(self) -> Booleans:
        """Which cells any row reaches. The matrices share their pattern."""
        matrix = self.open()[0]
        touched = np.zeros(matrix.shape[1], dtype=bool)
        touched[matrix.indices] = True
        return touched

    def panels(self, keep: bool) -> list[Panels]:
        """The same in the form that products use, which `keep` holds in memory for the next."""
        panels = self.__dict__.get("_panels") or [Panels.of(matrix) for matrix in self.open()]
        self.__dict__["_panels"] = panels if keep else None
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
        values = np.stack([one.data for one in maps]) if len(maps) > 1 else maps[0].data[None]

        def save(pair: tuple[Path, Floats]) -> None:
            with replacing(pair[0]) as temporary:
                np.save(temporary, pair[1])

        arrays = maps[0].indptr, maps[0].indices, values
        for_each_on_cores(save, zip(self.paths, arrays, strict=True))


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


class Factors(LinearOperator):
    """All the groups of a matrix. `FactoredMatrix` adds the products and the preconditioner.

    With a `spread`, the matrix is that times the rows of the groups.
    """

    def __init__(
        self,
        groups: Sequence[RowGroup],
        layer_count: int,
        cell_count: int,
        grid: Grid | None = None,
        spread: sparse.csr_array | None = None,
    ) -> None:
        self.groups, self.layer_count, self.cell_count = groups, layer_count, cell_count
        self.grid, self.spread = grid, spread
        self.own_rows = sum(len(group.rows) for group in groups)
        rows = self.own_rows if spread is None else spread.shape[0]
        super().__init__(np.float64, (rows, layer_count * cell_count))

    def __getstate__(self) -> dict[str, Any]:
        local = "_known_mixers", "_machine_bytes"  # a worker has a memory of its own
        return {name: value for name, value in self.__dict__.items() if name not in local}

    def keep_within(self, memory_gb: float | None) -> None:
        """Sets the user's limit for this matrix, and for all that share its maps."""
        for group in self.groups:
            group.maps.__dict__["memory_gb"] = memory_gb

    @property
    def _memory_gb(self) -> float | None:
        return min(filter(None, (group.maps.memory_gb for group in self.groups)), default=None)

    @cached_property
    def _machine_bytes(self) -> float:
        return machine_memory_bytes()

    @property
    def _panels_fit(self) -> bool:
        """Otherwise each product packs the maps anew from the disk."""
        allowed = _SHARE_OF_LIMIT * 1e9 * (self._memory_gb or np.inf)
        room = min(_SHARE_OF_MACHINE * self._machine_bytes, allowed)
        return _PANEL_BYTES_PER_ENTRY * self.entry_count < room

    @cached_property
    def entry_count(self) -> int:
        """Of all the maps."""
        return sum(len(matrix.data) for group in self.groups for matrix in group.maps.open())

    def touched_cells(self) -> Booleans:
        """Which cells of a layer any row reaches."""
        parts = [group.maps.touched_cells for group in self.groups]
        return np.any([np.zeros(self.cell_count, dtype=bool), *parts], axis=0)

    def prepare(self) -> None:
        """Does now what the first product would have to."""
        for group in self.groups if self._panels_fit else ():
            group.maps.panels(keep=True)
        self.touched_cells()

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
