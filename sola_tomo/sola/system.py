"""The scaled matrix g = G / (sigma sqrt(V)), and its two Gram matrices."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats, Integers, chunks, slices
from sola_tomo.errors import InputError

Matrix = Any  # a NumPy array, a SciPy sparse matrix or a LinearOperator

_PANEL = 768
_SPARSE_SLOWDOWN = 150  # of a multiplication in a sparse product, against one in a dense product


class System:
    """Products with g. Vectors are columns, and keep their precision."""

    def __init__(self, matrix: Matrix, sigma: ArrayLike, volumes: ArrayLike) -> None:
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix, dtype=float)
        elif not isinstance(matrix, LinearOperator):
            matrix = np.asarray(matrix, dtype=float)
        if len(matrix.shape) != 2 or 0 in matrix.shape:
            raise InputError(f"G must have rows and columns, not shape {matrix.shape}.")
        self.matrix = matrix
        self.data_count, self.cell_count = matrix.shape
        self.weights = 1 / _positive(sigma, self.data_count, "sigma", "row")
        self.root_volumes = np.sqrt(_positive(volumes, self.cell_count, "volume", "column"))

    def apply(self, models: Floats) -> Floats:
        scaled = models / self.root_volumes.astype(models.dtype)[:, None]
        return np.asarray(self.matrix @ scaled) * self.weights.astype(models.dtype)[:, None]

    def apply_transpose(self, data: Floats) -> Floats:
        weighted = data * self.weights.astype(data.dtype)[:, None]
        return np.asarray(self.matrix.T @ weighted) / self.root_volumes.astype(data.dtype)[:, None]

    def apply_to_part(self, columns: Integers, values: Floats) -> Floats:
        """g times models that are `values` in some `columns` and zero elsewhere."""
        if isinstance(self.matrix, LinearOperator):
            return self.apply(spread_out(columns, values, self.cell_count))
        scaled = values / self.root_volumes[columns, None]
        return self._by_columns[:, columns] @ scaled * self.weights[:, None]

    def data_gram(self) -> Floats:
        """The lower triangle of g g', in Fortran order."""
        if isinstance(self.matrix, LinearOperator):
            return self._by_products(self.data_count, lambda x: self.apply(self.apply_transpose(x)))
        return _gram(self._scaled())

    def model_gram(self) -> Floats:
        """The lower triangle of g' g, in Fortran order."""
        if isinstance(self.matrix, LinearOperator):
            return self._by_products(self.cell_count, lambda x: self.apply_transpose(self.apply(x)))
        return _gram(self._scaled().T)

    @cached_property
    def _by_columns(self) -> Matrix:
        return self.matrix.tocsc() if sparse.issparse(self.matrix) else self.matrix

    def _scaled(self) -> Matrix:
        return (
            sparse.diags_array(self.weights)
            @ self.matrix
            @ sparse.diags_array(1 / self.root_volumes)
        )

    def _by_products(self, size: int, product: Any) -> Floats:
        gram = np.empty((size, size), order="F")
        for part in chunks(size, max(self.matrix.shape)):
            gram[:, part] = product(np.eye(size, part.stop - part.start, -part.start))
        return gram


def spread_out(columns: Integers, values: Floats, size: int) -> Floats:
    models = np.zeros((size, values.shape[1]))
    models[columns] = values
    return models


def panels(size: int) -> list[slice]:
    """Column panels of a large symmetric matrix.

    Such matrices are built and factorised a panel at a time, by general products: with few
    threads, OpenBLAS 0.3.30 crashes in syrk and potrf beyond an order of about 15,000.
    """
    return slices(size, _PANEL)


def add_gram(gram: Floats, factor: Floats) -> None:
    """Add factor factor' to the lower triangle of a matrix in Fortran order, and a little above."""
    for panel in panels(len(gram)):
        gram.T[panel, panel.start :] += factor[panel] @ factor[panel.start :].T


def mirror(lower: Floats) -> Floats:
    """Complete a symmetric matrix from its lower triangle, in place."""
    for part in panels(len(lower)):
        lower[part, part] = np.tril(lower[part, part]) + np.tril(lower[part, part], -1).T
        lower[part, part.stop :] = lower[part.stop :, part].T
    return lower


def _gram(matrix: Matrix) -> Floats:
    size, inner = matrix.shape
    gram = np.zeros((size, size), order="F")
    if not sparse.issparse(matrix):
        add_gram(gram, matrix)
        return gram
    by_columns = sparse.csc_array(matrix)
    products = np.sum(np.diff(by_columns.indptr).astype(float) ** 2)
    if _SPARSE_SLOWDOWN * products < size**2 * inner / 2:
        by_rows = by_columns.tocsr()
        for part in panels(size):
            gram[part.start :, part] = (by_rows[part] @ by_rows[part.start :].T).toarray().T
    else:
        for part in chunks(inner, size):
            add_gram(gram, by_columns[:, part].toarray())
    return gram


def _positive(values: ArrayLike, count: int, name: str, owner: str) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape not in ((), (count,)):
        raise InputError(f"G has {count} {owner}s, but there are {array.size} values of {name}.")
    array = np.broadcast_to(array, count)
    valid = (array > 0) & np.isfinite(array)
    if not valid.all():
        first = int(np.argmin(valid))
        raise InputError(f"the {name} of {owner} {first} is {array[first]:g}. It must be positive.")
    return array
