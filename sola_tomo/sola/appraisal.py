"""Every target's average, and its uncertainty and misfit from seeded random samples.

Noise of unit variance in the scaled data gives each average the variance |x|^2. A white random
model makes its average differ from the target's by the variance sum V (A - T)^2.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.probes import Probes, run_probes, unit_noise
from sola_tomo.sola.targets import Targets


class Appraisal(NamedTuple):
    """sigma = |x|, misfit = sum V (A - T)^2, and target_norm = sum V T^2."""

    sigma: Floats
    misfit: Floats
    target_norm: Floats


class Averager:
    """Turns back-projected data into every target's average.

    `integrals` and `multipliers` are (targets, fields): what each resolving kernel must integrate
    to, and the lambda that makes it so.
    """

    def __init__(self, inverse: Inverse, targets: Targets) -> None:
        self._root, self._units = inverse.system.root_volumes[:, None], inverse.system.units
        self._targets, seen = targets, inverse.unit_fields
        if self._units.shape[1] == 1:
            self.integrals, reached = np.ones((len(targets), 1)), self.of_targets(seen)
        else:
            self.integrals, reached = np.hsplit(self.of_targets(np.hstack([self._units, seen])), 2)
        self.multipliers = np.linalg.solve((self._units.T @ seen).T, (self.integrals - reached).T).T

    def __call__(self, fields: Floats) -> Floats:
        return self.constrained(self.of_targets(fields), fields)

    def of_targets(self, models: Floats) -> Floats:
        """The averages that the targets themselves take of scaled models."""
        return self._targets.apply(self._root.astype(models.dtype) * models)

    def constrained(self, averages: Floats, fields: Floats) -> Floats:
        """Adds the constraints' share to the targets' own `averages` of the fields."""
        dtype = fields.dtype
        averages += self.multipliers.astype(dtype) @ (self._units.T.astype(dtype) @ fields)
        return averages


def sampling_errors(samples: int) -> dict[str, float]:
    """Relative standard errors, for so many samples of noise and half as many of models."""
    if not samples:
        return {}
    return {
        "sigma_relative_error": (2 * samples) ** -0.5,
        "misfit_relative_error": 2 * samples**-0.5,
    }


def appraise_by_sampling(
    inverse: Inverse, targets: Targets, average: Averager, plan: Plan
) -> Appraisal:
    """`samples` solves for sigma and half as many for the misfit, whatever the targets."""
    sets, sizes = [], inverse.system.matrix.shape
    for name, size, count in zip(
        ("noise", "models"), sizes, (plan.samples, plan.samples // 2), strict=True
    ):
        count, are_models = min(count, size), name == "models"
        make = partial(unit_noise, size, count, plan.seed, name)
        reduce = partial(_squared_errors, average, are_models)
        sets.append(Probes(name, plan.seed, count, make, reduce, are_models))
    squares = np.zeros((2, len(targets)))
    for probes, _, sums in run_probes(inverse, plan, sets):
        squares[int(probes.are_models)] += sums / probes.count
    return Appraisal(np.sqrt(squares[0]), squares[1], targets.norms())


def _squared_errors(average: Averager, are_models: bool, vectors: Floats, fields: Floats) -> Floats:
    errors = average.of_targets(fields - vectors if are_models else fields)
    errors = average.constrained(errors, fields)
    return np.einsum("ij,ij->i", errors, errors)
