"""Quantities that are sums of several fields, and a solution seen as one of them.

The weights are linear in the target. So one inverse gives the best averages of every such sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arrays import Floats
from sola_tomo.sola.solution import Solution, finite_columns
from sola_tomo.sola.targets import TargetBlock, Targets


class Quantity(NamedTuple):
    """In each cell it is `weights` . fields. All three have one entry for each field.

    `own` is the change of the fields that counts as a unit change of the quantity alone, and
    `other` a unit change of another quantity, which leaves this one as it is.
    """

    weights: tuple[float, ...] = (1.0,)
    own: tuple[float, ...] = (1.0,)
    other: tuple[float, ...] = (0.0,)


@dataclass(frozen=True, eq=False)
class MixedTargets:
    """All of `single`, the targets in one field, once for each row of `weights` (sums, fields)."""

    single: Targets
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights) * len(self.single)

    def row(self, target: int) -> Floats:
        which, place = divmod(target, len(self.single))
        return np.kron(self.weights[which], self.single.row(place))

    def blocks(self) -> Iterator[TargetBlock]:
        """Each block holds the same places for every sum. There is a target for each cell."""
        sums, fields = (
            len(self.single) * np.arange(count)[:, None] for count in self.weights.shape
        )
        for rows, columns, values in self.single.blocks():
            yield TargetBlock(
                (sums + rows).ravel(), (fields + columns).ravel(), np.kron(self.weights, values)
            )

    def apply(self, fields: Floats) -> Floats:
        if self.weights.shape == (1, 1) and self.weights[0, 0] == 1:
            return self.single.apply(fields)
        count = fields.shape[1]
        by_cell = fields.reshape(self.weights.shape[1], -1, count).swapaxes(0, 1)
        sums = self.weights.astype(fields.dtype) @ by_cell
        averages = self.single.apply(sums.reshape(len(sums), -1))
        return averages.reshape(len(averages), -1, count).swapaxes(0, 1).reshape(-1, count)

    def norms(self) -> Floats:
        return np.kron(np.sum(self.weights**2, axis=1), self.single.norms())


@dataclass(frozen=True, eq=False, repr=False)
class QuantitySolution(Solution):
    """Its kernels and models are those of the quantity, with one value for each cell."""

    _quantity: Quantity

    def target_kernel(self, target: int) -> Floats:
        return self._along(self._quantity.own, super().target_kernel(target))

    def resolving_kernel(self, target: int) -> Floats:
        return self._along(self._quantity.own, super().resolving_kernel(target))

    def crosstalk_kernel(self, target: int) -> Floats:
        """The resolving kernel's part in the other quantity, which integrates to zero."""
        return self._along(self._quantity.other, super().resolving_kernel(target))

    def filter(self, model: ArrayLike) -> Floats:
        columns = finite_columns(model, len(self._targets), "model values", "column")
        fields = np.kron(np.array(self._quantity.own, columns.dtype)[:, None], columns)
        return self.filter_fields(fields).reshape(np.shape(model))

    def filter_fields(self, fields: Floats) -> Floats:
        """`filter` for a model of all the fields, one after another."""
        return super().filter(fields)

    def _along(self, change: tuple[float, ...], kernel: Floats) -> Floats:
        return np.array(change) @ kernel.reshape(len(change), -1)
