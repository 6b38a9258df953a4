"""A matrix kept as sparse maps times depth functions, and its products with vectors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Booleans, Floats, slices
from sola_tomo.kernels.factors import Factors, MapsInMemory, RowGroup
from sola_tomo.kernels.panels import aligned, padded_count
from sola_tomo.kernels.preconditioner import Preconditioner
from sola_tomo.threads import for_each_on_cores

_VECTORS_AT_ONCE = 64  # the cells of a panel then fit in the cache
_WORTHWHILE_PROFILES = 0.8  # of the layers
_ENTRIES_WORTH_THREADS = 2_000_000


class FactoredMatrix(Factors):
    """Groups of rows that share their depth functions. Columns are layers of cells.

    Products keep the precision of their argument, and the transpose is exact. The `grid`, if it
    is known, tells the solver which cells are neighbours.
    """

    def with_depth(self, depths: Sequence[Floats]) -> "FactoredMatrix":
        """The same maps with other depth functions, one array for each group."""
        groups = [replace(g, depth=depth) for g, depth in zip(self.groups, depths, strict=True)]
        return FactoredMatrix(groups, depths[0].shape[1], self.cell_count, self.grid, self.spread)

    def select(self, chosen: Booleans) -> "FactoredMatrix":
        """The chosen rows, in their order, with their maps in memory."""
        if (spread := self.spread) is not None:
            spread = spread[chosen]
            chosen = np.bincount(spread.indices, minlength=self.own_rows) > 0
            spread = spread[:, chosen]
        number, groups = np.cumsum(chosen) - 1, []
        for group in self.groups:
            if (kept := np.flatnonzero(chosen[group.rows])).size:
                maps = MapsInMemory([matrix[kept] for matrix in group.maps.open()])
                groups.append(RowGroup(number[group.rows[kept]], group.depth, maps))
        matrix = FactoredMatrix(groups, self.layer_count, self.cell_count, self.grid, spread)
        matrix.keep_within(self._memory_gb)
        return matrix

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
        whole = sparse.csr_array(sparse.vstack(parts, format="csr")[order])
        return whole if self.spread is None else self.spread @ whole

    def in_own_layers(self, volumes: Floats) -> tuple["FactoredMatrix", Floats, Floats | None]:
        """A bare matrix H, volumes U and a basis Z with G / sqrt(V) = spread H Z' / sqrt(U).

        In each cell, the data see only the profiles that its few depth functions span. Z holds
        orthonormal ones, as (cells, layers, profiles), or is None if it would save little.
        """
        bare = FactoredMatrix(self.groups, self.layer_count, self.cell_count, self.grid)
        ends = np.cumsum([len(group.depth) for group in self.groups])
        if ends[-1] > _WORTHWHILE_PROFILES * self.layer_count:
            return bare, volumes, None
        by_cell = volumes.reshape(self.layer_count, -1).T
        depth = np.concatenate([self.in_cells(group) for group in self.groups]).T
        basis, factors = np.linalg.qr(depth * np.sqrt(by_cell[:, :1] / by_cell)[..., None])
        return (
            bare.with_depth(np.split(factors.T, ends[:-1])),
            np.tile(by_cell[:, 0], ends[-1]),
            basis,
        )

    def preconditioner(self, *arguments: Any) -> Callable[[Floats], Floats]:
        """What the solver asks of a matrix that is too large to factorise."""
        return Preconditioner.of(self, *arguments)

    def _matmat(self, models: Floats) -> Floats:
        dtype = np.result_type(models.dtype, np.float32)
        layers = np.asarray(models, dtype=dtype).reshape(self.layer_count, self.cell_count, -1)
        data = np.empty((self.own_rows, models.shape[1]), dtype=dtype)
        for vectors in slices(models.shape[1], _VECTORS_AT_ONCE):
            for groups, mixer in self._mixers(dtype):
                count = vectors.stop - vectors.start
                lateral = aligned(
                    (mixer.shape[-2], self.cell_count, padded_count(count, dtype)), dtype
                )
                by_cell = layers[..., vectors].swapaxes(0, 1)
                np.matmul(mixer, by_cell, out=lateral[..., :count].swapaxes(0, 1))
                self._through_maps(groups, lateral, data[:, vectors], transposed=False)
        return data if self.spread is None else self.spread @ data

    def _rmatmat(self, data: Floats) -> Floats:
        dtype = np.result_type(data.dtype, np.float32)
        data = np.asarray(data if self.spread is None else self.spread.T @ data, dtype=dtype)
        models = np.empty((self.layer_count, self.cell_count, data.shape[1]), dtype=dtype)
        for vectors in slices(data.shape[1], _VECTORS_AT_ONCE):
            # The groups are summed in a fixed order, so any number of cores gives the same result.
            for index, (groups, mixer) in enumerate(self._mixers(dtype)):
                count = vectors.stop - vectors.start
                lateral = aligned(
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

    def _through_maps(
        self, groups: Sequence[RowGroup], lateral: Floats, data: Floats, *, transposed: bool
    ) -> None:
        """Fills the rows of `data` from `lateral` (terms, cells, vectors), or the reverse."""
        ends = np.cumsum([len(group.depth) for group in groups])
        keep, count = self._panels_fit, data.shape[1]

        def multiply(index: int) -> None:
            group, panels = groups[index], groups[index].maps.panels(keep)
            by_row = aligned((panels[0].padded_rows, lateral.shape[2]), lateral.dtype)
            used = by_row[: len(group.rows), :count]
            if transposed:
                used[:] = data[group.rows]
            for term, by_cell in zip(panels, lateral[ends[index] - len(panels) :], strict=False):
                term.add_product(by_cell, by_row, transposed=transposed)
            if not transposed:
                data[group.rows] = used

        if len(groups) > 1 and self.entry_count >= _ENTRIES_WORTH_THREADS:
            # The groups of long periods come last, and are the largest.
            for_each_on_cores(multiply, reversed(range(len(groups))))
        else:
            for index in range(len(groups)):
                multiply(index)
