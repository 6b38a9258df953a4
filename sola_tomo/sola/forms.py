"""The quadratic forms b' K^-1 b and b' K^-2 b of sparse vectors, from the explicit matrices.

A solve costs the square of the order of K. These cost the square of the count of entries of b,
and a small target is seen by few data.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sola_tomo.arrays import Floats, Integers
from sola_tomo.progress import progress
from sola_tomo.sola.linear import column_dots
from sola_tomo.sola.system import add_gram, mirror, panels

# What these steps cost, in the operations of a dense product that take as long.
_GATHER_COST = 200
_GROUP_COST = 2e6
_GROUP_SIZES = (1, 4, 16, 64, 256)


class Grouping(NamedTuple):
    """Runs of `size` neighbouring vectors, and the `rows` in which each run is not zero."""

    size: int
    rows: list[Integers]
    operations: float


def cheapest_grouping(vectors: Floats) -> Grouping:
    """Neighbours share most of their rows, so a run of them can share one part of the matrices."""
    used, previous = np.ascontiguousarray((vectors != 0).T), 1
    options = []
    for size in _GROUP_SIZES:
        step, previous = size // previous, size
        used = np.pad(used, ((0, -len(used) % step), (0, 0)))
        used = np.logical_or.reduce(used.reshape(-1, step, len(vectors)), axis=1)
        entries = np.count_nonzero(used, axis=1).astype(float) ** 2
        cost = np.sum(_GROUP_COST + 2 * entries * (_GATHER_COST + 2 * min(size, vectors.shape[1])))
        options.append((float(cost), size, used))
    cost, size, used = min(options, key=lambda option: option[0])
    return Grouping(size, [np.flatnonzero(run) for run in used], cost)


class InversePowers:
    """K^-1 and K^-2, from the lower Cholesky factor of K."""

    def __init__(self, factor: Floats) -> None:
        order = len(factor)
        root = lapack.dtrtri(factor, lower=True)[0]
        first = np.zeros((order, order), order="F")
        for panel in progress(panels(order), "Inverting"):
            rows = np.tril(root[panel, : panel.stop], panel.start)
            add_gram(first[: panel.stop, : panel.stop], rows.T)
        second = root  # its memory is free now
        mirror(first)
        for panel in progress(panels(order), "Squaring"):
            second.T[panel, panel.start :] = first.T[panel] @ first[:, panel.start :]
        self._powers = first.T, mirror(second).T
        self._diagonal = second.diagonal().copy()

    @staticmethod
    def operations(order: int) -> float:
        return 5 / 3 * order**3

    @staticmethod
    def size_bytes(order: int) -> float:
        return 2 * 8.0 * order**2

    def forms(self, vectors: Floats, grouping: Grouping) -> Floats:
        """For each column b: b' K^-1 b, b' K^-2 b, and the sum of the latter's diagonal terms.

        The third is the size of the terms that cancel, and so the scale of the rounding errors.
        """
        forms = np.empty((3, vectors.shape[1]))
        for index, rows in enumerate(grouping.rows):
            run = slice(index * grouping.size, (index + 1) * grouping.size)
            part, places = vectors[rows, run], rows[:, None] * len(vectors) + rows
            for form, power in zip(forms, self._powers, strict=False):
                form[run] = column_dots(part, power.take(places) @ part)
            forms[2, run] = self._diagonal[rows] @ part**2
        return forms
