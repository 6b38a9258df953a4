"""The appraisal of every average: a variance for each source of error, and the misfit.

Small problems solve for each target (`exact`). Large ones pass seeded random samples through the
inverse. Draws of a source give each average that source's variance. A white random model makes its
average differ from the target's by the variance sum V (A - T)^2.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.sola.averager import Averager
from sola_tomo.sola.draws import Trial, draw_errors
from sola_tomo.sola.exact import appraise_exactly
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.probes import Collect, Probes, run_probes, unit_noise
from sola_tomo.sola.sources import ErrorSource


class Appraisal(NamedTuple):
    """Arrays of shape (quantities, targets).

    The misfit is relative, and counts all fields. The cross-talk is the length of the resolving
    kernel in the other quantities over that in its own, each in units of its expected size.
    `misfit_error` is the standard error of a sampled misfit. `covariance` is that of the two terms
    of a direction, from all sources, with one row or none.
    """

    variances: dict[str, Floats]
    misfit: Floats
    crosstalk: Floats
    misfit_error: Floats
    covariance: Floats


def appraise(trial: Trial, plan: Plan, also: Sequence[tuple[Probes, Collect]] = ()) -> Appraisal:
    """Other probes that are `also` needed share the cores with the samples."""
    average, acting = trial.average, trial.acting
    shape, sets = (len(average.mixture), len(average.targets)), list(also)
    rows = shape[0] + (average.inverse.system.frames is not None)
    variances = {one.reported_as: np.zeros((rows, shape[1])) for one in trial.sources}
    lengths, error = np.zeros((5, *shape)), np.zeros(shape)
    if plan.samples:
        draws = [
            _draws(average, source, count, plan.seed, variances[source.reported_as])
            for source, count in zip(acting, trial.counts(plan.samples), strict=True)
        ]
        trial.forget()
        sets = [*draws, models := _white_models(average, plan, lengths), *also]
    else:
        appraise_exactly(average, plan, acting, variances, lengths[:3])
    run_probes(average.inverse, plan, sets)
    kinds = {bool(turns): index for index, turns in enumerate(average.turning)}
    of_kind = {turns: average.targets_of(index).norms() for turns, index in kinds.items()}
    norms = np.sum(average.mixture**2, axis=1)[:, None] * [of_kind[x] for x in average.turning]
    relative = np.divide(lengths, norms, out=np.zeros_like(lengths), where=norms > 0)
    misfit = np.where(norms > 0, relative[0], 1)
    if plan.samples:
        # The part of the error that follows the target's own average needs no sampling, since that
        # average is known to have the variance 1.
        slope = relative[3] / np.maximum(relative[4], 1e-300)
        rest = np.maximum(misfit - slope * relative[3], 0)
        misfit, count = slope**2 + rest, models[0].count // models[0].together
        if count < average.inverse.system.cell_count // models[0].together:
            error = np.sqrt((4 * slope**2 + 2 * rest) * rest / count) * (norms > 0)
    return Appraisal(
        {name: one[: shape[0]] for name, one in variances.items()},
        misfit,
        np.sqrt(lengths[2] / np.maximum(lengths[1], 1e-300)),
        error,
        np.sum([one[shape[0] :] for one in variances.values()], axis=0),
    )


def _draws(
    average: Averager, source: ErrorSource, count: int, seed: int, total: Floats
) -> tuple[Probes, Collect]:
    make = partial(draw_errors, average, source, count, seed)
    probes = Probes(source.name, (source.key, seed), count, make, partial(_squares, average))
    return probes, partial(_add_to_mean, total, count)


def _squares(average: Averager, _data: Floats, fields: Floats) -> Floats:
    return average.moments(average(fields))


def _white_models(average: Averager, plan: Plan, total: Floats) -> tuple[Probes, Collect]:
    """There are half as many as samples. Each is put into every field in turn."""
    fields = average.mixture.shape[1]
    size = average.inverse.system.cell_count // fields
    count = min(plan.samples // 2, size)
    make, reduce = partial(_in_each_field, size, fields, count, plan.seed), partial(_seen, average)
    probes = Probes("models", plan.seed, fields * count, make, reduce, True, fields)
    return probes, partial(_add_to_mean, total, count)


def _in_each_field(size: int, fields: int, count: int, seed: int, part: slice) -> Floats:
    white = unit_noise(
        size, count, seed, "models", slice(part.start // fields, part.stop // fields)
    )
    models = np.zeros((fields, size, white.shape[1], fields), white.dtype)
    for field in range(fields):
        models[field, ..., field] = white
    return models.reshape(fields * size, -1)


def _seen(average: Averager, models: Floats, resolved: Floats) -> Floats:
    """The `squared_lengths`, then the sums of error times target's average, and of its square."""
    count = average.mixture.shape[1]
    kernels = average.constrained(average.of_targets(resolved), resolved)
    kernels, wanted = (
        x.reshape(count, len(average.targets), -1, count)
        for x in (kernels, average.of_targets(models))
    )
    errors, sums = kernels - wanted, []
    for weights in average.mixture.astype(errors.dtype):
        error, own = (np.tensordot(weights, x, 1) for x in (errors, wanted))
        sums.append([np.einsum("ijk,ijk->i", x, own) for x in (error, own)])
    return np.vstack([average.squared_lengths(errors, kernels), np.swapaxes(sums, 0, 1)])


def _add_to_mean(total: Floats, count: int, _part: slice, sums: Floats) -> None:
    total += sums / count
