"""The scaled matrix g = W G / sqrt(V), and its two Gram matrices."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats, Integers, chunks, slices
from sola_tomo.errors import InputError
from sola_tomo.progress import progress
from sola_tomo.sola.covariance import Whitening, positive

Matrix = Any  # a NumPy array, a SciPy sparse matrix or a LinearOperator

_PANEL = 768
_DISTINCT_SHARE = 0.4  # in a region, all but two of the constant directions are nearly zero
_BATCH_BYTES = 150_000_000
_SPARSE_SLOWDOWN = 150  # of a multiplication in a sparse product, against one in a dense product


class System:
    """Products with g. Vectors are columns, and keep their precision.

    `units` has a column for each field: the scaled model that is 1 in it and 0 in the others.
    Each of the `roots` R adds R R' to the covariance of the errors.

    With `frames`, the last two fields are the terms of a direction, and north turns from cell to
    cell. Each cell has them as two orthonormal rows on common axes. No direction is uniform on a
    sphere, so their `units` are the fields that are constant on those axes.
    """

    def __init__(
        self,
        matrix: Matrix,
        sigma: ArrayLike | None,
        volumes: ArrayLike,
        covariance: Any = None,
        fields: ArrayLike = 1,
        roots: Sequence[Matrix] = (),
        frames: Floats | None = None,
    ) -> None:
        self.matrix = _as_matrix(matrix)
        self.data_count, self.cell_count = self.matrix.shape
        self.errors = Whitening.of(self.data_count, sigma, covariance).allowing_for(roots)
        self.root_volumes = np.sqrt(positive(volumes, self.cell_count, "volume", "column"))
        self.units = self.root_volumes[:, None] * _in_fields(fields, self.cell_count)
        self.frames = frames
        if frames is not None:
            constant = np.zeros((self.cell_count, frames.shape[2]))
            constant[-2 * len(frames) :] = np.vstack([frames[:, 0], frames[:, 1]])
            shapes, sizes, _ = np.linalg.svd(self.root_volumes[:, None] * constant, False)
            distinct = (shapes * sizes)[:, sizes > _DISTINCT_SHARE * sizes[0]]
            self.units = np.hstack([self.units[:, :-2], distinct])

    @property
    def is_layered(self) -> bool:
        """Whether the matrix brings a preconditioner."""
        return hasattr(self.matrix, "preconditioner")

    @cached_property
    def unit_data(self) -> Floats:
        """The scaled data of a model that is 1 throughout a field, in a column for each field."""
        data = self.apply(self.units)
        lengths = np.linalg.norm(data, axis=0)
        if not np.isfinite(lengths).all():
            raise InputError("G holds values that are not finite. Remove them.")
        if not lengths.all():
            where = " over a field" if len(lengths) > 1 else ""
            raise InputError(
                f"every row of G sums to zero{where}, so no resolving kernel can integrate to 1."
            )
        if np.linalg.matrix_rank(data / lengths, tol=1e-7) < len(lengths):
            raise InputError(
                "the data cannot tell a uniform change of one field from those of the others. "
                "Add data of another kind, or leave out a field."
            )
        return data

    @property
    def strength(self) -> float:
        """|g v| / |v|. An eta beyond this leaves the data little to say but the mean."""
        return float(np.linalg.norm(self.unit_data) / np.linalg.norm(self.units))

    def batch_size(self, itemsize: int) -> int:
        """How many vectors make a moderate array. Products are fastest with multiples of 64."""
        count = _BATCH_BYTES // (itemsize * max(self.matrix.shape))
        return max(count, 1) if count < 16 else max(count // 64, 1) * 64

    def apply(self, models: Floats) -> Floats:
        return self.errors.apply(self._data_of(models))

    def apply_transpose(self, white: Floats) -> Floats:
        return self._models_of(self.errors.apply_transpose(white))

    def apply_normal(self, models: Floats) -> Floats:
        """g' g times models."""
        return self._models_of(self.errors.weigh(self._data_of(models)))

    def apply_to_part(self, columns: Integers, values: Floats) -> Floats:
        """g times models that are `values` in some `columns` and zero elsewhere."""
        if isinstance(self.matrix, LinearOperator):
            return self.apply(spread_out(columns, values, self.cell_count))
        scaled = values / self.root_volumes[columns, None]
        return self.errors.apply(self._by_columns[:, columns] @ scaled)

    def data_gram(self) -> Floats:
        """The lower triangle of g g', in Fortran order."""
        if isinstance(self.matrix, LinearOperator) or self.errors.mixes_rows:
            return self._by_products(self.data_count, lambda x: self.apply(self.apply_transpose(x)))
        return _gram(self._scaled())

    def model_gram(self) -> Floats:
        """The lower triangle of g' g, in Fortran order."""
        if isinstance(self.matrix, LinearOperator) or self.errors.mixes_rows:
            return self._by_products(self.cell_count, self.apply_normal)
        return _gram(self._scaled().T)

    def _data_of(self, models: Floats) -> Floats:
        data = self.matrix @ (models / self.root_volumes.astype(models.dtype)[:, None])
        return np.asarray(data, dtype=models.dtype)

    def _models_of(self, data: Floats) -> Floats:
        models = np.asarray(self.matrix.T @ data, dtype=data.dtype)
        models /= self.root_volumes.astype(data.dtype)[:, None]
        return models

    @cached_property
    def _by_columns(self) -> Matrix:
        return self.matrix.tocsc() if sparse.issparse(self.matrix) else self.matrix

    def _scaled(self) -> Matrix:
        return (
            sparse.diags_array(1 / self.errors.sigma)
            @ self.matrix
            @ sparse.diags_array(1 / self.root_volumes)
        )

    def _by_products(self, size: int, product: Any) -> Floats:
        gram = np.empty((size, size), order="F")
        for part in progress(slices(size, self.batch_size(8)), "Gram matrix"):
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


def _as_matrix(matrix: Matrix) -> Matrix:
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, dtype=float)
    elif not isinstance(matrix, LinearOperator):
        try:
            matrix = np.asarray(matrix, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"G must be a matrix or a LinearOperator, not a {type(matrix).__name__}."
            ) from None
    if len(matrix.shape) != 2 or 0 in matrix.shape:
        raise InputError(f"G must have rows and columns, not shape {matrix.shape}.")
    return matrix


def _in_fields(fields: ArrayLike, count: int) -> Floats:
    """(columns, fields), with a 1 where the column belongs to the field."""
    labels = np.asarray(fields)
    if labels.ndim == 0 and labels.dtype.kind in "iu" and labels > 0 and not count % labels:
        labels = np.arange(count) // (count // labels)
    if labels.shape != (count,):
        raise InputError(
            f"`fields` must name the field of each of the {count} columns of G, or be a number of "
            "fields that divides them equally."
        )
    return (labels[:, None] == np.unique(labels)).astype(float)
