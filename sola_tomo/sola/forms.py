"""The quadratic forms b' K^-1 b and b' K^-2 b of sparse vectors, from the explicit matrices.

A solve costs the square of the order of K. These cost the square of the count of entries of b,
and a small target is seen by few data.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from sola_tomo.arrays import Floats, Integers, column_dots
from sola_tomo.sola.system import mirror

# What these steps cost, in the operations of a dense product that take as long.
_GATHER_COST = 300
_GROUP_COST = 2e6
_LARGEST_ORDER = 11_000  # well below the order at which whole matrices fail; see `panels`
_GROUP_SIZES = (1, 4, 16, 64, 256)


class Grouping(NamedTuple):
    """Runs of `size` neighbouring vectors, and the `rows` in which each run is not zero."""

    size: int
    rows: list[Integers]
    operations: float


def cheapest_grouping(vectors: Floats) -> Grouping:
    """Neighbours share most of their rows, so a run of them can share one part of the matrices."""
    nonzero = vectors != 0
    rows = np.flatnonzero(nonzero.any(axis=1))
    used, previous = np.ascontiguousarray(nonzero[rows].T), 1
    options = []
    for size in _GROUP_SIZES:
        step, previous = size // previous, size
        used = np.pad(used, ((0, -len(used) % step), (0, 0)))
        used = np.logical_or.reduce(used.reshape(len(used) // step, step, len(rows)), axis=1)
        entries = np.count_nonzero(used, axis=1).astype(float) ** 2
        cost = np.sum(_GROUP_COST + entries * (_GATHER_COST + 2 * min(size, vectors.shape[1])))
        options.append((float(cost), size, used))
    cost, size, used = min(options, key=lambda option: option[0])
    return Grouping(size, [rows[run] for run in used], cost)


class InversePowers:
    """K^-1 and K^-2, from the lower Cholesky factor of K.

    They share one matrix, a triangle each, so that one pass over the memory gathers both.
    """

    def __init__(self, factor: Floats) -> None:
        first = mirror(lapack.dpotri(factor, lower=True)[0])
        both = blas.dsyrk(1, first, c=first, lower=True)
        self._diagonals = np.array([first.diagonal(), both.diagonal()])
        np.fill_diagonal(both, 0)
        self._both = both.T

    @staticmethod
    def operations(order: int) -> float:
        return 5 / 3 * order**3

    @staticmethod
    def fits(order: int, spare_bytes: float) -> bool:
        return order <= _LARGEST_ORDER and 3 * 8 * order**2 < spare_bytes

    def forms(self, vectors: Floats, grouping: Grouping) -> Floats:
        """For each column b: b' K^-1 b, b' K^-2 b, and the sum of the latter's diagonal terms.

        The third is the size of the terms that cancel, and so the scale of the rounding errors.
        """
        forms = np.zeros((3, vectors.shape[1]))
        for index, rows in enumerate(grouping.rows):
            if not rows.size:
                continue
            run = slice(index * grouping.size, (index + 1) * grouping.size)
            part = np.asfortranarray(vectors[rows, run])
            block = self._both.take(rows[:, None] * len(vectors) + rows).T
            diagonal = self._diagonals[:, rows] @ part**2
            for power in (0, 1):
                triangle = blas.dtrmm(2, block, part, lower=power)
                forms[power, run] = diagonal[power] + column_dots(part, triangle)
            forms[2, run] = diagonal[1]
        return forms
