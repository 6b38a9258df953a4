"""The appraisal of every average: a variance for each source of error, and the misfit.

Small problems solve for each target (`exact`). Large ones pass seeded random samples through the
inverse. Draws of a source give each average that source's variance, and `misfit` has the rest.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.sola.averager import Averager
from sola_tomo.sola.draws import Trial, draw_errors
from sola_tomo.sola.exact import appraise_exactly
from sola_tomo.sola.misfit import Misfits, Steady
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.probes import Collect, Probes, run_probes
from sola_tomo.sola.sources import ErrorSource


class Appraisal(NamedTuple):
    """Arrays of shape (quantities, targets).

    The misfit is relative, and counts all fields. The cross-talk is the length of the resolving
    kernel in the other quantities over that in its own, each in units of its expected size.
    `covariance` is that of the two terms of a direction, from all sources, with one row or none.
    """

    variances: dict[str, Floats]
    misfit: Floats
    crosstalk: Floats
    covariance: Floats


def appraise(
    trial: Trial,
    plan: Plan,
    also: Sequence[tuple[Probes, Collect]] = (),
    steady: Steady | None = None,
) -> Appraisal:
    """Other probes that are `also` needed share the cores with the samples."""
    average, acting = trial.average, trial.acting
    shape, sets = (len(average.mixture), len(average.targets)), list(also)
    rows = shape[0] + (average.inverse.system.frames is not None)
    variances = {one.reported_as: np.zeros((rows, shape[1])) for one in trial.sources}
    misfits = Misfits(average, plan)
    if plan.samples:
        draws = [
            _draws(average, source, count, plan.seed, variances[source.reported_as])
            for source, count in zip(acting, trial.counts(plan.samples), strict=True)
        ]
        trial.forget()
        sets = [*draws, misfits.next_set(), *also]
    else:
        appraise_exactly(average, plan, acting, variances, misfits.sums[:3])
    run_probes(average.inverse, plan, sets)
    return Appraisal(
        {name: one[: shape[0]] for name, one in variances.items()},
        misfits.settled(steady),
        misfits.crosstalk,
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


def _add_to_mean(total: Floats, count: int, _part: slice, sums: Floats) -> None:
    total += sums / count
