"""A root of the whole covariance, which turns independent random numbers into errors of delays."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats, Integers, slices

_CURVES_AT_ONCE = 256  # so that their sums stay in the processor's cache


class BranchRoot:
    """Chosen rows of [Z_1 x F_1, Z_2 x F_2, ...], where x is the Kronecker product.

    Each Z (curves, k) spreads an error over the paths that share it, and each F (series, rank) over
    the periods. As a sparse matrix this would hold about a hundred entries a row.
    """

    def __init__(
        self,
        lateral: list[sparse.csr_array],
        mixtures: list[Floats],
        curve_of: Integers,
        series_of: Integers,
        sigma_s: Floats,
    ) -> None:
        # Together the Z act as one matrix, from the random numbers to (curves, sum of ranks).
        parts = [
            sparse.kron(part, sparse.eye_array(mixture.shape[1]), format="csr")
            for part, mixture in zip(lateral, mixtures, strict=True)
            if mixture.size
        ]
        curves = lateral[0].shape[0]
        curve = np.concatenate([np.arange(curves).repeat(p.shape[0] // curves) for p in parts])
        spread = sparse.block_diag(parts, format="csr")[np.argsort(curve, kind="stable")]
        self._mixture = np.hstack(mixtures)
        series, rank = self._mixture.shape
        self._pieces = []
        order = np.argsort(curve_of, kind="stable")
        for part in slices(curves, _CURVES_AT_ONCE):
            rows = order[slice(*np.searchsorted(curve_of, [part.start, part.stop], sorter=order))]
            slots = (curve_of[rows] - part.start) * series + series_of[rows]
            self._pieces.append((spread[part.start * rank : part.stop * rank], rows, slots))
        self._sigma_s = sigma_s[:, None]
        self.shape = len(sigma_s), spread.shape[1]

    def times(self, numbers: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Rows of the product, a few at a time."""
        mixture, count = self._mixture.astype(numbers.dtype), numbers.shape[1]
        for spread, rows, slots in self._pieces:
            modes = spread.astype(numbers.dtype, copy=False) @ numbers
            table = mixture @ modes.reshape(-1, mixture.shape[1], count)
            yield rows, table.reshape(-1, count)[slots] * self._sigma_s[rows].astype(numbers.dtype)

    def transposed_times(self, values: Floats) -> Floats:
        (series, rank), count = self._mixture.shape, values.shape[1]
        modes = []
        for spread, rows, slots in self._pieces:
            table = np.zeros((spread.shape[0] // rank * series, count))
            table[slots] = values[rows] * self._sigma_s[rows]
            modes.append((self._mixture.T @ table.reshape(-1, series, count)).astype(values.dtype))
        whole = sparse.vstack([piece[0] for piece in self._pieces], dtype=values.dtype)
        return whole.T @ np.concatenate(modes).reshape(-1, count)


class Root(LinearOperator):
    """The roots of independent branches side by side. Products keep single precision."""

    def __init__(self, branches: list[tuple[Integers, BranchRoot]]) -> None:
        """Each root comes with the positions of its rows."""
        self._branches = branches
        self._starts = np.cumsum([0] + [root.shape[1] for _, root in branches])
        super().__init__(float, (sum(len(rows) for rows, _ in branches), int(self._starts[-1])))

    def _matmat(self, numbers: Floats) -> Floats:
        numbers = np.ascontiguousarray(numbers, np.result_type(numbers, np.float32))
        errors_s = np.empty((self.shape[0], numbers.shape[1]), numbers.dtype)
        for (members, root), own in zip(
            self._branches, np.split(numbers, self._starts[1:-1]), strict=False
        ):
            for rows, values in root.times(own):
                errors_s[members[rows]] = values
        return errors_s

    def _rmatmat(self, values: Floats) -> Floats:
        values = np.asarray(values, np.result_type(values, np.float32))
        parts = [root.transposed_times(values[members]) for members, root in self._branches]
        return np.concatenate([values[:0], *parts])
