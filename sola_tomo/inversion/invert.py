"""The one inversion: from a problem and its data to averages, their errors and their resolution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.cache import Cache
from sola_tomo.errors import InputError
from sola_tomo.inversion.resolution import Resolution, ResolutionProbes, resolution_probes, steadied
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.progress import log
from sola_tomo.sola.accuracy import accuracy_of, iteration_error
from sola_tomo.sola.appraisal import Appraisal, appraise
from sola_tomo.sola.averager import Averager, Quantity
from sola_tomo.sola.draws import Trial
from sola_tomo.sola.factorised import FactorisedInverse
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.iterated import IteratedInverse, PreconditionedInverse
from sola_tomo.sola.planning import Plan, SolverSettings, make_plan
from sola_tomo.sola.solution import Solution
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.sola.spaces import DataSpace, ModelSpace, ReducedSpace
from sola_tomo.sola.system import System
from sola_tomo.sola.targets import Targets
from sola_tomo.sola.tradeoff import TradeOff, trade_off
from sola_tomo.threads import beside

_STRICTNESSES = (1.0, 3.0, 10.0, 30.0)
# Of eta over the system's strength. Beyond it K is nearly eta^2, and needs no preconditioner.
_MOST_DAMPING = 3
_TRADE_OFF_TARGETS = 12


class Problem(NamedTuple):
    """d = G m + N n + e. `Fields.problem` makes one from the fields m of a grid."""

    system: System
    targets: Targets
    sources: Sequence[ErrorSource] = (ErrorSource("noise", "the errors of the data"),)
    quantities: Sequence[Quantity] = (Quantity(),)

    def unshared(self, residuals: Floats) -> Floats:
        """Less what the sources in the weights most likely add to them, R R' C^-1 residuals."""
        white = self.system.errors.apply(residuals.reshape(len(residuals), -1))
        roots = ((x.root, x) for x in self.sources if x.in_weights and x.root is not None)
        added = sum(root @ source.effects(self.system, white) for root, source in roots)
        return residuals - np.reshape(added, residuals.shape if np.ndim(added) else ())


@dataclass(frozen=True, eq=False)
class Averages:
    """`estimates` is (columns of data, quantities, targets), and `fit` the first's damped model."""

    average: Averager
    plan: Plan
    accuracy: dict[str, Any]
    estimates: Floats
    fit: Floats
    appraisal: Appraisal
    resolutions: list[Resolution]

    @property
    def sigma(self) -> Floats:
        return np.sqrt(sum(self.appraisal.variances.values()))

    def solution(self) -> Solution:
        """Of the first quantity."""
        results = self.estimates[0, 0], self.sigma[0], self.appraisal.misfit[0]
        return Solution(*results, self.accuracy, self.average)

    def typical_trade_off(self) -> TradeOff:
        """Means over targets spread through the better-resolved quarter, as (etas, quantities)."""
        average, count = self.average, len(self.average.quantities)
        ranked = np.argsort(self.appraisal.misfit.max(axis=0), kind="stable")
        places = ranked[np.linspace(0, len(ranked) // 4, _TRADE_OFF_TARGETS).astype(int)]
        aims = [average.aims_at(index, places.tolist()) for index in range(count)]
        eta, *curves = trade_off(average.inverse, *map(np.vstack, zip(*aims, strict=True)))
        return TradeOff(eta, *(x.reshape(len(eta), count, -1).mean(axis=2) for x in curves))


def invert(
    problem: Problem,
    data: Floats,
    eta: float,
    settings: SolverSettings,
    *,
    widths: ResolutionProbes | None = None,
    cache: Cache | None = None,
) -> Averages:
    """Averages of each column of data. A rough iteration is made stricter until it is accurate.

    `widths` also measures the resolving kernels. `cache` must be particular to the system.
    """
    system, targets, sources, quantities = problem
    if not 0 <= eta < 1e150:
        raise InputError(f"eta must be 0 or more, not {eta}.")
    plan = _plan(system, len(targets) * len(quantities[0].weights), eta, settings)
    white = system.errors.apply(data)
    for strictness in _STRICTNESSES:
        plan = replace(plan, strictness=strictness)
        average = Averager(prepare_inverse(system, eta, plan, cache), targets, quantities)
        trial = Trial(average, sources)
        with beside(trial.prepare):
            fields = average.inverse.fit(white)
        error = iteration_error(trial, white[:, :1], fields[:, :1])
        if not error or error.excess <= 1:
            break
    accuracy = accuracy_of(plan, error)
    if "warning" in accuracy:
        log.warning("%s", accuracy["warning"])
    estimates, fit = np.moveaxis(average(fields), 2, 0), fields[:, 0] / system.root_volumes

    responses = [widths.empty_responses() for _ in quantities] if widths else []
    also = list(resolution_probes(average, widths, responses)) if widths else []
    steady = partial(_steadied, average) if isinstance(targets, GridTargets) else None
    appraisal = appraise(trial, plan, also, steady)
    resolutions = [widths.resolution(one) for one in responses] if widths else []
    return Averages(average, plan, accuracy, estimates, fit, appraisal, resolutions)


def _steadied(average: Averager, misfit: Floats, error: Floats) -> Floats:
    targets: list[Any] = [average.targets_of(index) for index in range(len(misfit))]
    return np.array(list(map(steadied, targets, misfit, error)))


def prepare_inverse(system: System, eta: float, plan: Plan, cache: Cache | None = None) -> Inverse:
    cache = cache or Cache()
    if plan.method in ("data_space", "model_space"):
        space = DataSpace(system) if plan.method == "data_space" else ModelSpace(system)
        return FactorisedInverse.of(space, eta, cache.given(plan.method))
    solves = cache.given(eta, plan.method, plan.tolerance)
    if not (system.is_layered and 0 < eta < _MOST_DAMPING * system.strength):
        space = DataSpace(system) if system.data_count < system.cell_count else ModelSpace(system)
        return IteratedInverse(space, eta, plan.tolerance, cache=solves)
    reduced = ReducedSpace(system)
    return PreconditionedInverse(
        reduced,
        eta,
        plan.tolerance if plan.method == "iterative" else None,
        partial(reduced.preconditioner, eta, plan.preconditioner_bytes, cache),
        plan.strictness,
        cache=solves if plan.strictness == 1 else solves.given(plan.strictness),
    )


def _plan(system: System, targets: int, eta: float, settings: SolverSettings) -> Plan:
    plan = make_plan(
        system.data_count,
        system.cell_count,
        targets,
        system.is_layered,
        settings,
        shared=bool(system.errors.shared),
    )
    if system.is_layered:
        system.matrix.keep_within(settings.memory_gb)
    how = f"{plan.samples} samples" if plan.samples else "exact uncertainties"
    log.info(
        f"SOLA: {system.data_count:,} data, {targets:,} targets, eta {eta:.3g}; "
        f"{plan.method.replace('_', ' ')}, of order {plan.size:,}, {how}."
    )
    if settings.method == "reduced_basis" or settings.basis_size:
        log.info("No basis is needed any more: large problems converge to the exact answer.")
    return plan
