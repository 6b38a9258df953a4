"""The error budget of quantities on a grid: a variance for each source of error, and the misfit.

A source moves the data by R z, for independent numbers z of unit variance. It gives an average
with the weights x the variance |R' x|^2, whether or not the weights were chosen with it in mind.
Small problems form x. Large ones pass random z through the inverse, as `appraisal` explains.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sola_tomo.arrays import Floats
from sola_tomo.progress import progress_bar
from sola_tomo.sola.appraisal import Averager
from sola_tomo.sola.fields import MixedTargets, Quantity
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.probes import Probes, run_probes, unit_noise
from sola_tomo.sola.system import spread_out
from sola_tomo.sola.targets import Targets

Collect = Callable[[slice, Any], None]  # takes a batch's columns, and what `reduce` made of them


class ErrorSource(NamedTuple):
    """`root` is R, and `key` stands for all that it depends on beside the system.

    `share` is the part of the plan's samples that it gets, where there are many. It gets at least
    `fewest_samples` if the plan has them, since any source may be the largest somewhere.
    """

    root: LinearOperator
    key: Any
    share: float = 1.0
    fewest_samples: int = 128


class Budget(NamedTuple):
    """Arrays of shape (quantities, targets).

    The misfit is relative, and counts all fields. The cross-talk is the length of the resolving
    kernel in the other quantity over that in its own, each in units of its expected size.
    """

    variances: dict[str, Floats]
    misfit: Floats
    crosstalk: Floats


@dataclass(frozen=True, eq=False)
class Quantities:
    """Averages of several quantities over the same targets, one for each cell of a field."""

    inverse: Inverse
    targets: Targets
    mixture: Floats  # (quantities, fields)
    own: Floats
    other: Floats
    of_fields: Averager

    @classmethod
    def of(cls, inverse: Inverse, targets: Targets, quantities: Sequence[Quantity]) -> "Quantities":
        mixture, own, other = np.array(quantities, dtype=float).swapaxes(0, 1)
        average = Averager(inverse, MixedTargets(targets, np.eye(mixture.shape[1])))
        # The fields have equal expected sizes, so these are changes of one such size.
        own = own * np.linalg.norm(mixture, axis=1, keepdims=True)
        other = other / np.maximum(np.linalg.norm(other, axis=1, keepdims=True), 1e-300)
        return cls(inverse, targets, mixture, own, other, average)

    def averages(self, fields: Floats) -> Floats:
        """Of back-projected data, with shape (quantities, targets, columns)."""
        return self._mixed(self.of_fields(fields))

    def budget(
        self,
        plan: Plan,
        sources: Mapping[str, ErrorSource],
        also: Sequence[tuple[Probes, Collect]] = (),
    ) -> Budget:
        """Other probes that are `also` needed share the cores with these."""
        shape = len(self.mixture), len(self.targets)
        variances, lengths = {name: np.zeros(shape) for name in sources}, np.zeros((3, *shape))
        sets = list(also)
        if plan.samples:
            sets = [
                *(self._noise(plan, name, sources[name], variances[name]) for name in sources),
                self._white_models(plan, lengths),
                *also,
            ]
        else:
            self._form_weights(sources, variances, lengths)
        collect = {probes.name: collector for probes, collector in sets}
        for probes, part, result in run_probes(self.inverse, plan, [one for one, _ in sets]):
            collect[probes.name](part, result)
        norms = MixedTargets(self.targets, self.mixture).norms().reshape(shape)
        misfit = np.divide(lengths[0], norms, out=np.ones(shape), where=norms > 0)
        return Budget(variances, misfit, np.sqrt(lengths[2] / np.maximum(lengths[1], 1e-300)))

    def _mixed(self, of_fields: Floats) -> Floats:
        by_field = of_fields.reshape(self.mixture.shape[1], len(self.targets), -1)
        if len(by_field) == 1:
            return by_field
        return np.tensordot(self.mixture.astype(by_field.dtype), by_field, 1)

    def _form_weights(
        self, sources: Mapping[str, ErrorSource], variances: dict[str, Floats], lengths: Floats
    ) -> None:
        system, space, count = self.inverse.system, self.inverse.space, self.mixture.shape[1]
        with progress_bar("Targets", len(self.targets)) as bar:
            for rows, columns, values in MixedTargets(self.targets, np.eye(count)).blocks():
                places = rows[: len(rows) // count]
                scaled = (values * system.root_volumes[columns]).T
                wanted = spread_out(columns, scaled, system.cell_count)
                aims = wanted + system.units @ self.of_fields.multipliers[rows].T
                white = space.to_data(self.inverse.solve(space.from_model(aims)))
                weights = system.errors.apply_transpose(white)
                for name, source in sources.items():
                    moved = (source.root.T @ weights).reshape(-1, count, len(places))
                    variances[name][:, places] = np.sum((self.mixture @ moved) ** 2, axis=0)
                kernels = system.apply_transpose(white)
                # As (a target's field, place, cell, the kernel's field).
                errors, kernels = (
                    x.reshape(count, -1, count, len(places)).transpose(2, 3, 1, 0)
                    for x in (kernels - wanted, kernels)
                )
                lengths[..., places] = self._squared_lengths(errors, kernels)
                bar.update(len(places))

    def _squared_lengths(self, errors: Floats, kernels: Floats) -> Floats:
        """Of each quantity's kernel minus its target, and of its own and its other part."""
        lengths = np.zeros((3, len(self.mixture), errors.shape[1]))
        for index, rows in enumerate(zip(self.mixture, self.own, self.other, strict=True)):
            weights, own, other = np.array(rows, errors.dtype)
            error = np.tensordot(weights, errors, 1)
            lengths[0, index] = np.einsum("ijk,ijk->i", error, error)
            if len(weights) > 1:
                kernel = np.tensordot(weights, kernels, 1)
                lengths[1:, index] = [np.sum((kernel @ way) ** 2, axis=1) for way in (own, other)]
        return lengths

    def _noise(
        self, plan: Plan, name: str, source: ErrorSource, total: Floats
    ) -> tuple[Probes, Collect]:
        wanted = max(int(source.share * plan.samples), min(plan.samples, source.fewest_samples))
        count = min(wanted, source.root.shape[1])
        make = partial(self._errors_of_data, source.root, count, plan.seed, name)
        probes = Probes(name, (source.key, plan.seed), count, make, self._squared_averages)
        return probes, partial(_add_to_mean, total, count)

    def _errors_of_data(
        self, root: LinearOperator, count: int, seed: int, name: str, part: slice
    ) -> Floats:
        numbers = unit_noise(root.shape[1], count, seed, name, part)
        return self.inverse.system.errors.apply(root @ numbers.astype(self.inverse.sample_type))

    def _squared_averages(self, _data: Floats, fields: Floats) -> Floats:
        averages = self.averages(fields)
        return np.einsum("qij,qij->qi", averages, averages)

    def _white_models(self, plan: Plan, total: Floats) -> tuple[Probes, Collect]:
        """Each random model is put into every field in turn."""
        fields, count = self.mixture.shape[1], min(plan.samples // 2, len(self.targets))
        make = partial(_in_each_field, len(self.targets), fields, count, plan.seed)
        probes = Probes("models", plan.seed, fields * count, make, self._lengths_seen, True)
        return probes, partial(_add_to_mean, total, count)

    def _lengths_seen(self, models: Floats, resolved: Floats) -> Floats:
        average, count = self.of_fields, self.mixture.shape[1]
        shape = count, len(self.targets), -1, count
        errors = average.constrained(average.of_targets(resolved - models), resolved).reshape(shape)
        kernels = errors
        if count > 1:
            cells = slice(len(self.targets))
            root = self.inverse.system.root_volumes[cells, None].astype(models.dtype)
            kernels, wanted = errors.copy(), self.targets.apply(root * models[cells, ::count])
            for field in range(count):
                kernels[field, ..., field] += wanted
        return self._squared_lengths(errors, kernels)


def _in_each_field(size: int, fields: int, count: int, seed: int, part: slice) -> Floats:
    white = unit_noise(
        size, count, seed, "models", slice(part.start // fields, part.stop // fields)
    )
    models = np.zeros((fields, size, white.shape[1], fields), white.dtype)
    for field in range(fields):
        models[field, ..., field] = white
    return models.reshape(fields * size, -1)


def _add_to_mean(total: Floats, count: int, _part: slice, sums: Floats) -> None:
    total += sums / count
