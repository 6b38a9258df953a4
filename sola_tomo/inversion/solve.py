"""Local averages at every cell of a grid, with their error budget and their resolution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.cache import Cache
from sola_tomo.inversion.resolution import Resolution, ResolutionProbes
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.sola.budget import Budget, Collect, ErrorSource, Quantities
from sola_tomo.sola.fields import MixedTargets, Quantity
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.planning import Plan, SolverSettings
from sola_tomo.sola.probes import Probes
from sola_tomo.sola.solution import plan_for
from sola_tomo.sola.system import System
from sola_tomo.sola.tradeoff import TradeOff, trade_off

_TRADE_OFF_TARGETS = 12


@dataclass(frozen=True, eq=False)
class GridAverages:
    """Arrays have shape (quantities, cells). `residuals` are those that a damped fit leaves."""

    inverse: Inverse
    plan: Plan
    estimate: Floats
    budget: Budget
    resolutions: list[Resolution]
    residuals: Floats
    of_other_data: Floats | None

    @property
    def sigma(self) -> Floats:
        return np.sqrt(sum(self.budget.variances.values()))


def solve_on_grid(
    system: System,
    data: Floats,
    targets: GridTargets,
    eta: float,
    settings: SolverSettings,
    sources: Mapping[str, ErrorSource],
    quantities: Sequence[Quantity] = (Quantity(),),
    *,
    cache: Cache | None = None,
    with_resolution: bool = True,
    other_data: Floats | None = None,
) -> GridAverages:
    """`other_data` are averaged with the same weights, to give `of_other_data`."""
    plan = plan_for(system, system.cell_count, eta, settings)
    inverse = Inverse.prepare(system, eta, plan, cache)
    columns = [data] if other_data is None else [data, other_data]
    fields = inverse.back_project_with_units(system.errors.apply(np.column_stack(columns)))
    averager = Quantities.of(inverse, targets, quantities)
    estimate, *others = np.moveaxis(averager.averages(fields), 2, 0)

    probes = ResolutionProbes(targets.grid)
    responses = [probes.empty_responses() for _ in quantities] if with_resolution else []
    changes = dict.fromkeys(quantity.own for quantity in quantities) if responses else ()
    also = [_probes_of(own, probes, averager, quantities, responses) for own in changes]
    budget = averager.budget(plan, sources, also)
    return GridAverages(
        inverse,
        plan,
        estimate,
        budget,
        [probes.resolution(one) for one in responses],
        data - system.matrix @ (fields[:, 0] / system.root_volumes),
        others[0] if others else None,
    )


def typical_trade_off(
    averages: GridAverages, targets: GridTargets, quantities: Sequence[Quantity]
) -> TradeOff:
    """Means over targets spread through the better-resolved quarter, as (etas, quantities)."""
    ranked = np.argsort(averages.budget.misfit.max(axis=0), kind="stable")
    places = ranked[np.linspace(0, len(ranked) // 4, _TRADE_OFF_TARGETS).astype(int)]
    weights = np.array([quantity.weights for quantity in quantities])
    mixed = MixedTargets(targets, weights)
    chosen = (len(targets) * np.arange(len(weights))[:, None] + places).ravel()
    rows = np.array([mixed.row(target) for target in chosen.tolist()])
    eta, *curves = trade_off(averages.inverse, rows, weights.repeat(len(places), axis=0))
    return TradeOff(eta, *(x.reshape(len(eta), len(weights), -1).mean(axis=2) for x in curves))


def _probes_of(
    own: tuple[float, ...],
    probes: ResolutionProbes,
    averager: Quantities,
    quantities: Sequence[Quantity],
    responses: list[Floats],
) -> tuple[Probes, Collect]:
    """For the quantities whose unit change is `own`."""
    chosen = [index for index, quantity in enumerate(quantities) if quantity.own == own]

    def collect(part: slice, filtered: Floats) -> None:
        for index, seen in zip(chosen, filtered, strict=True):
            probes.add(responses[index], part, seen)

    # Models of the fields' own size make the same demands on the solver for every quantity.
    size = float(np.linalg.norm(own))
    scale = np.repeat(own, len(averager.targets)) / size * averager.inverse.system.root_volumes
    make = partial(_scaled_models, probes, scale.reshape(len(own), -1, 1))
    reduce = partial(_filtered, averager, chosen, size)
    return Probes(f"resolution{chosen[0]}", own, probes.count, make, reduce, True), collect


def _scaled_models(probes: ResolutionProbes, scale: Floats, part: slice) -> Floats:
    return (scale.astype(np.float32) * probes.models(part)).reshape(scale.size, -1)


def _filtered(
    averager: Quantities, chosen: list[int], size: float, _models: Floats, resolved: Floats
) -> Floats:
    return size * averager.averages(resolved)[chosen]
