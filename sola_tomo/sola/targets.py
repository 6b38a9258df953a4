"""What the solver asks of a set of targets, and the same for any matrix."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.errors import InputError
from sola_tomo.sola.system import Matrix

_TARGETS_PER_BLOCK = 256
_LARGEST_BLOCK = 10_000_000


class TargetBlock(NamedTuple):
    """Some targets as dense rows: `values[i, j]` is target `rows[i]` in cell `columns[j]`."""

    rows: Integers
    columns: Integers
    values: Floats


@runtime_checkable
class Targets(Protocol):
    def __len__(self) -> int: ...

    def blocks(self) -> Iterator[TargetBlock]: ...

    def row(self, target: int) -> Floats: ...

    def weighted_sum(self, weights: Floats) -> Floats: ...

    def apply(self, fields: Floats) -> Floats: ...

    def norms(self) -> Floats: ...

    def colours(self, count: int) -> Integers:
        """A number below `count` for each cell, so that cells with the same one lie far apart."""


class MatrixTargets:
    """One target in each row of a dense or sparse matrix."""

    def __init__(self, matrix: Matrix, volumes: Floats) -> None:
        self._volumes, cell_count = volumes, len(volumes)
        self._matrix = sparse.csr_array(
            matrix if sparse.issparse(matrix) else np.atleast_2d(matrix)
        )
        if self._matrix.shape[1] != cell_count or not np.isfinite(self._matrix.data).all():
            raise InputError(
                f"each target needs {cell_count} finite values, one for each column of G."
            )

    def __len__(self) -> int:
        return self._matrix.shape[0]

    def blocks(self) -> Iterator[TargetBlock]:
        pending = [
            np.arange(part.start, part.stop) for part in slices(len(self), _TARGETS_PER_BLOCK)
        ]
        while pending:
            rows = pending.pop()
            part = self._matrix[rows]
            columns = np.unique(part.indices)
            if len(rows) > 1 and len(rows) * len(columns) > _LARGEST_BLOCK:
                pending += np.array_split(rows, 2)
            else:
                yield TargetBlock(rows, columns, part[:, columns].toarray().astype(float))

    def apply(self, fields: Floats) -> Floats:
        return self._matrix @ fields

    def norms(self) -> Floats:
        return self._matrix.multiply(self._matrix) @ self._volumes

    def row(self, target: int) -> Floats:
        return self._matrix[[target]].toarray()[0].astype(float)

    def weighted_sum(self, weights: Floats) -> Floats:
        return weights @ self._matrix

    def colours(self, count: int) -> Integers:
        return np.arange(len(self._volumes)) % count
