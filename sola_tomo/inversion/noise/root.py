"""A root of the whole covariance, which turns independent random numbers into errors of delays."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats, Integers, slices

_CURVES_AT_ONCE = 512  # so that their sums stay in the processor's cache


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
        self._terms = [
            (part, mixture.shape[1])
            for part, mixture in zip(lateral, mixtures, strict=True)
            if mixture.size
        ]
        self._mixture, self._sigma_s = np.hstack(mixtures), sigma_s[:, None]
        self._starts = np.cumsum([0] + [part.shape[1] * rank for part, rank in self._terms])
        self.shape = len(sigma_s), int(self._starts[-1])
        self._slots = curve_of * len(self._mixture) + series_of
        self._order = np.argsort(curve_of, kind="stable")
        self._first_row = np.append(0, np.cumsum(np.bincount(curve_of)))

    def times(self, numbers: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Rows of the product, a few at a time."""
        kind, count = numbers.dtype, numbers.shape[1]
        mixture, sigma_s = self._mixture.astype(kind), self._sigma_s.astype(kind)
        factors = [
            (part.astype(kind), own.reshape(part.shape[1], -1))
            for (part, _), own in zip(
                self._terms, np.split(numbers, self._starts[1:-1]), strict=True
            )
        ]
        for curves in slices(len(self._first_row) - 1, _CURVES_AT_ONCE):
            modes = np.hstack([part[curves] @ own for part, own in factors])
            table = (mixture @ modes.reshape(len(modes), -1, count)).reshape(-1, count)
            rows = self._order[self._first_row[curves.start] : self._first_row[curves.stop]]
            yield rows, table[self._slots[rows] - curves.start * len(mixture)] * sigma_s[rows]

    def transposed_times(self, values: Floats) -> Floats:
        curves, count = len(self._first_row) - 1, values.shape[1]
        table = np.zeros((curves, len(self._mixture), count), values.dtype)
        table.reshape(-1, count)[self._slots] = values * self._sigma_s
        ends = np.cumsum([rank for _, rank in self._terms])
        mixtures = np.split(self._mixture.T.astype(values.dtype), ends[:-1])
        products = [
            part.T.astype(values.dtype) @ (mixture @ table).reshape(curves, -1)
            for (part, _), mixture in zip(self._terms, mixtures, strict=True)
        ]
        return np.concatenate([product.reshape(-1, count) for product in products])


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
