"""The errors of the data, as the operator W that makes them independent: W C W' = 1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats, Integers, chunks, slices
from sola_tomo.errors import InputError

_LARGEST_BLOCK = 14_000  # see `system.panels`
_ROWS_AT_ONCE = 4096  # so that they stay in the cache between gathering and scattering


@dataclass(frozen=True, eq=False)
class Whitening:
    """Rows are divided by `sigma`, and then mixed within each block of correlated rows.

    `blocks` holds, for each size of block, the rows (blocks, size) and the inverses of the
    Cholesky factors of their correlation matrices. Errors U z that the rows then still share are
    taken out by (1 + U U')^(-1/2) = 1 - U M U', for which `shared` holds U, M, and the M of
    its square. Vectors are columns, and keep their precision.
    """

    sigma: Floats
    blocks: Sequence[tuple[Integers, Floats]] = ()
    shared: tuple[sparse.csr_array, ...] | None = None

    @classmethod
    def of(cls, count: int, sigma: ArrayLike | None, covariance: Any = None) -> "Whitening":
        """`covariance` is a matrix, an operator, or a list of blocks along the diagonal."""
        if covariance is None:
            if sigma is None:
                raise InputError("the data need errors. Give sigma or a covariance.")
            return cls(positive(sigma, count, "sigma", "row"))
        matrix = _written_out(covariance, count)
        own = np.sqrt(positive(matrix.diagonal(), count, "variance", "row"))
        if sigma is not None and not np.allclose(positive(sigma, count, "sigma", "row"), own):
            raise InputError("sigma differs from the covariance's diagonal. Pass None for sigma.")
        return cls(own, _factorised_blocks(matrix, own))

    def allowing_for(self, roots: Sequence[Any]) -> "Whitening":
        """With R R' added to C for each root R. The cost follows the entries of the roots."""
        if not (roots := [_as_sparse(root) for root in roots if root.shape[1]]):
            return self
        shared = sparse.csr_array(self.to_sparse() @ sparse.hstack(roots))
        mixers = [sparse.csr_array((shared.shape[1],) * 2)] * 2
        for columns, gram in _dense_blocks(sparse.csr_array(shared.T @ shared), smallest=1):
            values, vectors = np.linalg.eigh(gram)
            root = np.sqrt(1 + np.maximum(values, 0))[:, None]
            places = [x.ravel() for x in np.broadcast_arrays(columns[:, :, None], columns[:, None])]
            for index, scale in enumerate((root * (root + 1), root**2)):
                blocks = vectors / scale @ vectors.swapaxes(1, 2)
                mixers[index] = mixers[index] + sparse.csr_array(
                    (blocks.ravel(), places), mixers[0].shape
                )
        return replace(self, shared=(shared, *mixers))

    def through(self, spread: sparse.csr_array | None) -> "Whitening":
        """For data y that are seen as S y: its W' W is S' C^-1 S, but for what the rows share."""
        if spread is None:
            return replace(self, shared=None)
        white = self.to_sparse() @ spread
        precision = sparse.csr_array(white.T @ white)
        # The floor keeps a factor for rows that too few data see.
        precision += sparse.diags_array(1e-12 * precision.diagonal() + 1e-30)
        blocks = [  # reversed twice, so that the factor is lower, like the others
            (rows, np.linalg.cholesky(block[:, ::-1, ::-1]).swapaxes(1, 2)[:, ::-1, ::-1].copy())
            for rows, block in _dense_blocks(precision, smallest=1)
        ]
        return Whitening(np.ones(spread.shape[1]), blocks)

    @property
    def mixes_rows(self) -> bool:
        return bool(self.blocks or self.shared)

    def apply(self, data: Floats) -> Floats:
        """W times data."""
        return self._unshare(self._mix(data, self._factors, 1))

    def apply_transpose(self, white: Floats) -> Floats:
        return self._mix(self._unshare(white), self._transposed_factors, 1)

    def weigh(self, data: Floats) -> Floats:
        """C^-1 times data, which is overwritten."""
        if self.shared:
            white = self._unshare(self._mix(data, self._factors, 1), power=2)
            return self._mix(white, self._transposed_factors, 1)
        return self._mix(data, self._inverse_covariances, 2, out=data)

    def to_sparse(self) -> sparse.csr_array:
        """W written out, but for what the rows share beyond their blocks."""
        matrix = sparse.diags_array(self._alone.astype(float), format="csr")
        for rows, factor in self.blocks:
            first, second = np.tril_indices(rows.shape[1])
            places = tuple(rows.astype(np.int32)[:, x].ravel() for x in (first, second))
            matrix += sparse.csr_array((factor[:, first, second].ravel(), places), matrix.shape)
        matrix.data /= self.sigma[matrix.indices]
        return matrix

    @cached_property
    def _alone(self) -> np.ndarray:
        alone = np.ones(len(self.sigma), dtype=bool)
        for rows, _ in self.blocks:
            alone[rows] = False
        return alone

    @cached_property
    def _factors(self) -> list[Floats]:
        """The blocks of W."""
        return [factor / self.sigma[rows][:, None] for rows, factor in self.blocks]

    @property
    def _transposed_factors(self) -> list[Floats]:
        return [factor.swapaxes(1, 2) for factor in self._factors]

    @cached_property
    def _inverse_covariances(self) -> list[Floats]:
        return [factor.swapaxes(1, 2) @ factor for factor in self._factors]

    def _unshare(self, white: Floats, power: int = 1) -> Floats:
        if not self.shared:
            return white
        shared, mixer = self.shared[0], self.shared[power]
        return (white - shared @ (mixer @ (shared.T @ white))).astype(white.dtype, copy=False)

    def _mix(
        self, data: Floats, matrices: Sequence[Floats], power: int, out: Floats | None = None
    ) -> Floats:
        """Each block takes its matrix, and a row that is alone this power of 1 / sigma."""
        out = np.empty(data.shape, data.dtype) if out is None else out
        if self._alone.any():
            divisor = np.where(self._alone, self.sigma**power, 1).astype(data.dtype)
            np.divide(data, divisor[:, None], out=out)
        for (rows, _), matrix in zip(self.blocks, matrices, strict=True):
            for part in slices(len(rows), max(_ROWS_AT_ONCE // rows.shape[1], 1)):
                out[rows[part]] = matrix[part].astype(data.dtype, copy=False) @ data[rows[part]]
        return out


def positive(values: ArrayLike, count: int, name: str, owner: str) -> Floats:
    """One positive value for each row or column of G; a single one stands for all."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not a {type(values).__name__}.") from None
    if array.shape not in ((), (count,)):
        raise InputError(f"G has {count} {owner}s, but there are {array.size} values of {name}.")
    array = np.broadcast_to(array, count)
    valid = (array > 0) & np.isfinite(array)
    if not valid.all():
        first = int(np.argmin(valid))
        raise InputError(f"the {name} of {owner} {first} is {array[first]:g}. It must be positive.")
    return array


def _as_sparse(matrix: Any) -> sparse.csr_array:
    if isinstance(matrix, LinearOperator):
        rows, size = matrix.shape
        columns = (np.eye(size, p.stop - p.start, -p.start) for p in chunks(size, max(rows, size)))
        matrix = sparse.hstack([sparse.csr_array(matrix @ x) for x in columns])
    return sparse.csr_array(matrix, dtype=float, copy=True)


def _written_out(covariance: Any, count: int) -> sparse.csr_array:
    try:
        is_matrix = isinstance(covariance, LinearOperator) or sparse.issparse(covariance)
        if not is_matrix and np.ndim(covariance[0]) == 2:
            covariance = sparse.block_diag([sparse.coo_array(block) for block in covariance])
        matrix = _as_sparse(covariance)
    except (TypeError, ValueError, LookupError):
        raise InputError(
            "the covariance must be a matrix, a LinearOperator or a list of square blocks."
        ) from None
    if matrix.shape != (count, count):
        raise InputError(f"G has {count} rows, but the covariance has shape {matrix.shape}.")
    if not np.isfinite(matrix.data).all():
        raise InputError("the covariance holds values that are not finite. Remove them.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _dense_blocks(matrix: sparse.csr_array, smallest: int) -> Iterator[tuple[Integers, Floats]]:
    """Rows that are correlated, directly or through others, make a block, wherever they stand."""
    _, block_of = connected_components(matrix, directed=False)
    size_of = np.bincount(block_of)[block_of]
    if size_of.max() > _LARGEST_BLOCK:
        raise InputError(
            f"the covariance ties {size_of.max():,} rows together, but a block may have "
            f"{_LARGEST_BLOCK:,}. Set its weakest correlations to zero."
        )
    order, place = np.argsort(block_of, kind="stable"), np.empty_like(block_of)
    for size in np.unique(size_of[size_of >= smallest]).tolist():
        rows = order[size_of[order] == size].reshape(-1, size)
        place[rows] = np.arange(size)
        entries, values = matrix[rows.ravel()].tocoo(), np.zeros((rows.size, size))
        values[entries.row, place[entries.col]] = entries.data
        yield rows, values.reshape(-1, size, size)


def _factorised_blocks(matrix: sparse.csr_array, sigma: Floats) -> list[tuple[Integers, Floats]]:
    blocks = []
    for rows, correlation in _dense_blocks(matrix, smallest=2):
        correlation /= sigma[rows][:, None] * sigma[rows][:, :, None]
        if np.abs(correlation - correlation.swapaxes(1, 2)).max() > 1e-6:
            raise InputError("the covariance is not symmetric. Give both of its triangles.")
        try:
            blocks.append((rows, np.linalg.inv(np.linalg.cholesky(correlation))))
        except np.linalg.LinAlgError:
            raise InputError(
                "the covariance is not positive definite. Add 5 to 10 % to its diagonal."
            ) from None
    return blocks
