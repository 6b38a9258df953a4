"""From back-projected data to the averages of every quantity at every target.

A quantity is a sum of fields. The weights are linear in the target, so one inverse gives the best
averages of every such sum.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.targets import Targets


class Quantity(NamedTuple):
    """In each cell it is `weights` . fields, for fields of equal expected sizes.

    `own` is the change of the fields that counts as a unit change of the quantity alone. `others`
    are unit changes of other quantities, which leave this one as it is.
    """

    weights: tuple[float, ...] = (1.0,)
    own: tuple[float, ...] = (1.0,)
    others: tuple[tuple[float, ...], ...] = ()


@dataclass(frozen=True, eq=False)
class Averager:
    """The `targets` lie in one field, and serve each of the fields in turn."""

    inverse: Inverse
    targets: Targets
    quantities: Sequence[Quantity]

    @cached_property
    def mixture(self) -> Floats:
        """The weights of the quantities, as (quantities, fields)."""
        return np.array([quantity.weights for quantity in self.quantities], dtype=float)

    @cached_property
    def turning(self) -> Booleans:
        """Whether each quantity is a term of a direction."""
        return np.asarray(
            self.mixture[:, -2:].any(axis=1) & (self.inverse.system.frames is not None)
        )

    def targets_of(self, quantity: int) -> Targets:
        """Directions may have targets of their own."""
        own = getattr(self.targets, "for_directions", self.targets)
        return own if self.turning[quantity] else self.targets

    @cached_property
    def multipliers(self) -> Floats:
        """The lambdas that meet the constraints, as (fields, targets, constraints)."""
        units, seen = self.inverse.system.units, self.inverse.unit_fields
        if units.shape[1] == 1:
            lacking = 1 - self.of_targets(seen)
        else:  # each kernel integrates in every field to what its target does
            lacking = self.of_targets(units - seen)
        return lacking @ np.linalg.inv(units.T @ seen)

    def __call__(self, fields: Floats) -> Floats:
        """The averages of back-projected data, as (quantities, targets, columns)."""
        averages = self.constrained(self.of_targets(fields), fields)
        if self.mixture.shape == (1, 1) and self.mixture[0, 0] == 1:
            return averages
        return np.tensordot(self.mixture.astype(averages.dtype), averages, 1)

    def of_targets(self, models: Floats) -> Floats:
        """What the targets themselves take of scaled models, as (fields, targets, columns)."""
        fields, columns = self.mixture.shape[1], models.shape[1]
        scaled = self.inverse.system.root_volumes.astype(models.dtype)[:, None] * models
        by_cell = scaled.reshape(fields, -1, columns).swapaxes(0, 1)
        if (frames := self.inverse.system.frames) is None:
            return _sums(self.targets, by_cell).swapaxes(0, 1)
        frames = frames.astype(models.dtype)  # directions are averaged on their common axes
        turned = frames @ _sums(
            self.targets_of(fields - 1), frames.swapaxes(1, 2) @ by_cell[:, -2:]
        )
        return np.hstack([_sums(self.targets, by_cell[:, :-2]), turned]).swapaxes(0, 1)

    def in_each_field(self, targets: Integers, scaled: Floats) -> Floats:
        """Columns of scaled targets in one field, as those of each field in turn in all fields."""
        (cells, count), fields = scaled.shape, self.mixture.shape[1]
        wanted = np.kron(np.eye(fields), scaled).reshape(fields, cells, fields, count)
        if (frames := self.inverse.system.frames) is not None:
            wanted[-2:, :, -2:] = np.einsum("cgk,tfk,ct->gcft", frames, frames[targets], scaled)
        return wanted.reshape(fields * cells, -1)

    def moments(self, values: Floats) -> Floats:
        """Sums of squares over the last axis, and then that of the product of the two directions.

        The first axis is that of the quantities, which start with the fields themselves.
        """
        squares, last = np.einsum("qij,qij->qi", values, values), self.mixture.shape[1] - 1
        if self.inverse.system.frames is None:
            return squares
        return np.vstack([squares, np.einsum("ij,ij->i", values[last - 1], values[last])])

    def constrained(self, averages: Floats, fields: Floats) -> Floats:
        """Adds the constraints' share to the targets' own `averages` of the fields."""
        sums = self.inverse.system.units.T.astype(fields.dtype) @ fields
        averages += self.multipliers.astype(fields.dtype) @ sums
        return averages

    def aims(self, quantity: int, weights: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Weighted sums of a quantity's targets, in all fields, and their kernels' integrals.

        Under a single constraint, each kernel integrates to 1 whatever its target does.
        """
        system, mixture = self.inverse.system, self.mixture[quantity]
        targets = self.targets_of(quantity)
        rows = np.kron(mixture, [targets.weighted_sum(one) for one in weights])
        if system.units.shape[1] == 1:
            return rows, np.sum(weights, axis=1, keepdims=True)
        if system.frames is not None and mixture[-2:].any():
            on_axes = (mixture[-2:] @ system.frames).T
            sums = [[targets.weighted_sum(one * axis) for axis in on_axes] for one in weights]
            turned = np.einsum("nkc,cfk->nfc", sums, system.frames).reshape(len(rows), -1)
            rows[:, -turned.shape[1] :] = turned
        return rows, rows * system.root_volumes @ system.units

    def aims_at(self, quantity: int, targets: Iterable[int]) -> tuple[Floats, Floats]:
        return self.aims(quantity, [np.eye(1, len(self.targets), one)[0] for one in targets])

    def squared_lengths(self, errors: Floats, kernels: Floats) -> Floats:
        """Of each quantity's kernel minus its target, of its own part, and of all its others.

        Both arguments are (the target's field, targets, cells or samples, the kernel's field). Each
        part counts for a change of one expected size.
        """
        lengths = np.zeros((3, len(self.mixture), errors.shape[1]))
        for index, (weights, own, others) in enumerate(self.quantities):
            error = np.tensordot(np.array(weights, errors.dtype), errors, 1)
            lengths[0, index] = np.einsum("ijk,ijk->i", error, error)
            if others:
                kernel = np.tensordot(np.array(weights, errors.dtype), kernels, 1)
                ways = [np.multiply(own, np.linalg.norm(weights))]
                ways += [np.divide(other, np.linalg.norm(other)) for other in others]
                parts = [np.sum((kernel @ way.astype(kernel.dtype)) ** 2, axis=1) for way in ways]
                lengths[1:, index] = parts[0], sum(parts[1:])
        return lengths


def _sums(targets: Targets, by_cell: Floats) -> Floats:
    """Over the first axis. Columns of zeros, as in the probes of one field, cost nothing."""
    columns = by_cell.reshape(len(by_cell), -1)
    if (used := columns.any(axis=0)).all():
        return targets.apply(columns).reshape(-1, *by_cell.shape[1:])
    sums = np.zeros((len(targets), columns.shape[1]), by_cell.dtype)
    if used.any():
        sums[:, used] = targets.apply(columns.compress(used, axis=1))
    return sums.reshape(-1, *by_cell.shape[1:])
