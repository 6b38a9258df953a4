"""The two spaces in which the shared matrix can be set up: that of the data, or that of models."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from sola_tomo.arrays import Floats, Integers, column_dots
from sola_tomo.cache import Cache
from sola_tomo.sola.covariance import Whitening
from sola_tomo.sola.iteration import Product
from sola_tomo.sola.system import System, spread_out

Dot = Callable[[Floats, Floats], Floats]


class Space(ABC):
    """Weights are to_data(solve(from_model(t))); `solve` inverts the Gram matrix plus eta^2."""

    system: System
    size: int

    @abstractmethod
    def from_model(self, models: Floats) -> Floats: ...

    @abstractmethod
    def from_part(self, columns: Integers, values: Floats) -> Floats:
        """`from_model` for models that are zero outside some columns."""

    @abstractmethod
    def to_model(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def from_data(self, data: Floats) -> Floats: ...

    @abstractmethod
    def to_data(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def gram(self) -> Floats:
        """Its lower triangle, in Fortran order."""

    @abstractmethod
    def apply_gram(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def moments(
        self, target: Floats, solved: Floats, gram_solved: Floats, dot: Dot = column_dots
    ) -> Floats:
        """|x|^2, t . a and |a|^2 for each column, where a = g' x is the scaled resolving kernel.

        `target` is from_model(t), and `gram_solved` is the Gram matrix times `solved`.
        """


class DataSpace(Space):
    def __init__(self, system: System) -> None:
        self.system, self.size = system, system.data_count

    def from_model(self, models: Floats) -> Floats:
        return self.system.apply(models)

    def from_part(self, columns: Integers, values: Floats) -> Floats:
        return self.system.apply_to_part(columns, values)

    def to_model(self, vectors: Floats) -> Floats:
        return self.system.apply_transpose(vectors)

    def from_data(self, data: Floats) -> Floats:
        return data

    def to_data(self, vectors: Floats) -> Floats:
        return vectors

    def gram(self) -> Floats:
        return self.system.data_gram()

    def apply_gram(self, vectors: Floats) -> Floats:
        return self.from_model(self.to_model(vectors))

    def moments(
        self, target: Floats, solved: Floats, gram_solved: Floats, dot: Dot = column_dots
    ) -> Floats:
        return np.array([dot(solved, solved), dot(target, solved), dot(solved, gram_solved)])


class ModelSpace(Space):
    def __init__(self, system: System) -> None:
        self.system, self.size = system, system.cell_count

    def from_model(self, models: Floats) -> Floats:
        return models

    def from_part(self, columns: Integers, values: Floats) -> Floats:
        return self.from_model(spread_out(columns, values, self.system.cell_count))

    def to_model(self, vectors: Floats) -> Floats:
        return vectors

    def from_data(self, data: Floats) -> Floats:
        return self.from_model(self.system.apply_transpose(data))

    def to_data(self, vectors: Floats) -> Floats:
        return self.system.apply(self.to_model(vectors))

    def gram(self) -> Floats:
        return self.system.model_gram()

    def apply_gram(self, vectors: Floats) -> Floats:
        return self.from_model(self.system.apply_normal(self.to_model(vectors)))

    def moments(
        self, target: Floats, solved: Floats, gram_solved: Floats, dot: Dot = column_dots
    ) -> Floats:
        return np.array(
            [dot(solved, gram_solved), dot(target, gram_solved), dot(gram_solved, gram_solved)]
        )


class ReducedSpace(ModelSpace):
    """For a factored matrix: only the models that its data can see, and only its own rows.

    Both reductions are exact. K is eta^2 on all other models, which no weight depends on.
    """

    def __init__(self, system: System) -> None:
        self.system, self._spread = system, system.matrix.spread
        self.matrix, self.volumes, basis = system.matrix.in_own_layers(system.root_volumes**2)
        self.size, self._root = len(self.volumes), np.sqrt(self.volumes)[:, None]
        self._basis = None if basis is None else {8: basis, 4: basis.astype(np.float32)}

    @cached_property
    def errors(self) -> Whitening:
        """Of the matrix's own rows."""
        return self.system.errors.through(self._spread)

    def from_model(self, models: Floats) -> Floats:
        if self._basis is None:
            return models
        return _cell_by_cell(self._basis[models.itemsize].swapaxes(1, 2), models)

    def to_model(self, vectors: Floats) -> Floats:
        if self._basis is None:
            return vectors
        return _cell_by_cell(self._basis[vectors.itemsize], vectors)

    def from_data(self, data: Floats) -> Floats:
        data = self.system.errors.apply_transpose(data)
        return self._from_rows(data if self._spread is None else self._spread.T @ data)

    def to_data(self, vectors: Floats) -> Floats:
        rows = self._to_rows(vectors)
        return self.system.errors.apply(rows if self._spread is None else self._spread @ rows)

    def apply_gram(self, vectors: Floats) -> Floats:
        if self.system.errors.shared:
            return self.from_data(self.to_data(vectors))
        return self._from_rows(self.errors.weigh(self._to_rows(vectors)))

    def preconditioner(self, eta: float, memory_bytes: float, cache: Cache) -> Product:
        kept = cache if self._basis is None else cache.given(self.size)
        return self.matrix.preconditioner(
            self.volumes, lambda: self.errors.to_sparse(), eta, memory_bytes, kept
        )

    def _to_rows(self, vectors: Floats) -> Floats:
        return self.matrix @ (vectors / self._root.astype(vectors.dtype))

    def _from_rows(self, rows: Floats) -> Floats:
        vectors = self.matrix.T @ rows
        vectors /= self._root.astype(rows.dtype)
        return vectors


def _cell_by_cell(matrices: Floats, vectors: Floats) -> Floats:
    """Each cell's matrix times its layers."""
    cells, rows, layers = matrices.shape
    found = np.empty((rows, cells, vectors.shape[1]), vectors.dtype)
    by_cell = np.ascontiguousarray(vectors).reshape(layers, cells, -1).swapaxes(0, 1)
    np.matmul(matrices, by_cell, out=found.swapaxes(0, 1))
    return found.reshape(rows * cells, -1)
