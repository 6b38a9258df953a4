"""How accurate a solution is: what its plan promises, and what a rough iteration has reached.

An iteration stops by the energy of its error, summed over the whole model. At a small eta a few
places can then still be far off. So the error is measured where it matters, in the averages.
"""

from typing import Any, NamedTuple

import joblib
import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.sola.draws import Trial
from sola_tomo.sola.iterated import ERROR_SIGMAS, PreconditionedInverse
from sola_tomo.sola.planning import Plan

_SHARE_OF_TARGETS = 0.99
_MOST_SIGMA_ERROR = 0.12


class IterationError(NamedTuple):
    """The RMS error of the estimates in sigmas, and a relative error that 99 % of sigmas are in."""

    estimates_sigmas: float
    of_sigma: float

    @property
    def excess(self) -> float:
        """How many times too large it is."""
        sigmas = 2 * ERROR_SIGMAS["answer"]
        return max(self.estimates_sigmas / sigmas, self.of_sigma / _MOST_SIGMA_ERROR)


def iteration_error(trial: Trial, white: Floats, fields: Floats) -> IterationError | None:
    """Of `fields`, the fit to one column of scaled data, and of the sums of the trial's draws.

    Each is corrected by one more solve, for its residual. None if the inverse is not rough.
    """
    average, inverse = trial.average, trial.average.inverse
    if not isinstance(inverse, PreconditionedInverse):
        return None
    rough: Floats = np.hstack([fields, trial.fields.sum(axis=1)], dtype=inverse.sample_type)

    def solve() -> Floats:
        lacking = inverse.correction(np.hstack([white, trial.draws.sum(axis=1)]), rough)
        return lacking.astype(inverse.sample_type, copy=False)

    cache = inverse.cache.given(joblib.hash(white), [source.key for source in trial.acting])
    both = np.hstack([rough, inverse.kept(cache, "correction", solve)])
    rough, lacking = np.split(average(both), 2, axis=2)
    found, right = (np.mean(x[..., 1:] ** 2, axis=2, dtype=float) for x in (rough, rough + lacking))
    seen = right > 0
    errors = np.abs(np.log(found[seen] / right[seen])) / 2
    return IterationError(
        float(np.sqrt(np.mean(lacking[seen, 0] ** 2 / right[seen]))),
        float(np.expm1(np.quantile(errors, _SHARE_OF_TARGETS))),
    )


def accuracy_of(plan: Plan, error: IterationError | None = None) -> dict[str, Any]:
    """The method, and the size of each approximation. `warning` says if it fell short."""
    accuracy: dict[str, Any] = {"method": plan.method, "order": plan.size, "samples": plan.samples}
    if plan.samples:  # relative standard errors; the misfit's is a bound
        accuracy["sigma_relative_error"] = (2 * plan.samples) ** -0.5
        accuracy["misfit_relative_error"] = 2 * plan.samples**-0.5
    if plan.method == "iterative":
        accuracy["tolerance"] = plan.tolerance
    elif plan.method == "preconditioned":
        reached = error.estimates_sigmas if error else 0
        accuracy["tolerance_sigmas"] = max(ERROR_SIGMAS["answer"], reached)
    if error:
        accuracy["sigma_iteration_error"] = error.of_sigma
        if error.excess > 1:
            accuracy["warning"] = (
                "The iteration did not reach its accuracy: the estimates may be off by "
                f"{error.estimates_sigmas:.2g} sigma RMS, and some sigmas by "
                f"{100 * error.of_sigma:.0f} % or more. Raise eta, or take a coarser grid and the "
                "solver's method model_space."
            )
    return accuracy
