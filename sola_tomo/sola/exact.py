"""The exact uncertainty and misfit of every target.

In general its weights are formed. If the only errors are those that the weights allow for, they
need not be. The package's docstring has the symbols, and docs/methods/solver.md the derivation.
In either space a target has a right-hand side b, and the constraint has u. The weights follow from

    s = K^-1 (b + lambda u),   and the Gram matrix times s is b + lambda u - eta^2 s.

The variance and the misfit are dot products of these (`Space.moments`), and so of just four
vectors: b, u, K^-1 b and K^-1 u. Those come from a solve for each target or, where that is cheaper
and as accurate, from the quadratic forms of b.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sola_tomo.arrays import Floats, chunks, column_dots
from sola_tomo.progress import progress_bar
from sola_tomo.sola.averager import Averager
from sola_tomo.sola.factorised import FactorisedInverse
from sola_tomo.sola.forms import Grouping, InversePowers, cheapest_grouping
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.sola.spaces import ModelSpace
from sola_tomo.sola.system import spread_out
from sola_tomo.sola.targets import Targets

# The short ways to a variance square the condition number. A target whose estimated relative
# rounding error exceeds this goes the long way. The estimate has matched the error, or more.
_MOST_ROUNDING = 3e-9
_MOST_DAMPING = 30  # of eta over the system's strength; beyond, the short ways cancel
_EPSILON = np.finfo(float).eps


def appraise_exactly(
    average: Averager,
    plan: Plan,
    sources: Sequence[ErrorSource],
    variances: Mapping[str, Floats],
    lengths: Floats,
) -> None:
    """Fills in `variances`, and the `lengths` of `Averager.squared_lengths`."""
    kinds = np.append(average.turning, [True] * bool(average.turning.any()))  # as in the moments
    for kind in np.unique(average.turning):
        found = (
            {name: np.zeros_like(one) for name, one in variances.items()},
            np.zeros_like(lengths),
        )
        _appraise(average, average.targets_of(int(np.argmax(kinds == kind))), plan, sources, *found)
        for name, one in variances.items():
            one[kinds == kind] = found[0][name][kinds == kind]
        lengths[:, average.turning == kind] = found[1][:, average.turning == kind]


def _appraise(
    average: Averager,
    targets: Targets,
    plan: Plan,
    sources: Sequence[ErrorSource],
    variances: Mapping[str, Floats],
    lengths: Floats,
) -> None:
    """What it gives holds for the quantities that have these targets."""
    inverse, fields, count = average.inverse, average.mixture.shape[1], len(average.targets)
    system, space = inverse.system, inverse.space
    plain = [source.root for source in sources] == [None] and average.mixture.tolist() == [[1]]
    plain &= inverse.eta < _MOST_DAMPING * system.strength
    by_moments = _Moments(inverse, plan, count) if plain else None
    with progress_bar("Targets", count) as bar:
        for rows, columns, values in targets.blocks():
            scaled = (values * system.root_volumes[columns]).T
            multipliers = average.multipliers[:, rows].reshape(fields * len(rows), -1).T
            if by_moments:
                target, norm = space.from_part(columns, scaled), column_dots(scaled, scaled)
                found = np.maximum(by_moments(target, multipliers, norm), 0)
                variances[sources[0].name][0, rows], lengths[0, 0, rows] = found
            else:
                wanted = spread_out(columns, scaled, system.cell_count // fields)
                wanted = average.in_each_field(rows, wanted)
                aims = space.from_model(wanted + system.units @ multipliers)
                weights = space.to_data(inverse.solve(aims))
                for source in sources:
                    moved = source.effects(system, weights).reshape(-1, fields, len(rows))
                    variances[source.reported_as][:, rows] += average.moments(
                        np.moveaxis(average.mixture @ moved, 0, 2)
                    )
                kernels = system.apply_transpose(weights)
                errors, kernels = (
                    x.reshape(fields, -1, fields, len(rows)).transpose(2, 3, 1, 0)
                    for x in (kernels - wanted, kernels)
                )
                lengths[..., rows] = average.squared_lengths(errors, kernels)
            bar.update(len(rows))


class _Vectors(NamedTuple):
    """b, u, K^-1 b and K^-1 u as columns, in any coordinates."""

    target: Floats
    unit: Floats
    target_solved: Floats
    unit_solved: Floats

    def combine(self, multiplier: Floats, eta_squared: float) -> tuple[Floats, Floats, Floats]:
        """The arguments of `Space.moments`."""
        solved = self.target_solved + multiplier * self.unit_solved
        return self.target, solved, self.target + multiplier * self.unit - eta_squared * solved


class _Moments:
    """The variance and the misfit of one block of targets after another."""

    def __init__(self, inverse: Inverse, plan: Plan, count: int) -> None:
        space = inverse.space
        self._inverse, self._remaining = inverse, count
        self._powers: InversePowers | None = None
        self._threads = ThreadpoolController()
        fits = InversePowers.fits(space.size, plan.spare_bytes)
        fits &= inverse.system.units.shape[1] == 1
        self._factor = inverse.factor if isinstance(inverse, FactorisedInverse) and fits else None
        self._unit = space.from_model(inverse.system.units)
        self._unit_solved = inverse.solve(self._unit)
        self._units = np.hstack([self._unit, self._unit_solved, inverse.solve(self._unit_solved)])
        # In model space |x|^2 is s' (g' g) s, so it has the rounding of g' g times |s|^2.
        self._gram_rounding = _EPSILON * inverse.system.strength**2 * isinstance(space, ModelSpace)

    def __call__(self, target: Floats, multiplier: Floats, norm: Floats) -> Floats:
        """Each target has a column of b, one of lambda, and its sum V T^2."""
        grouping = self._worthwhile_grouping(target)
        self._remaining -= len(norm)
        if not (grouping and self._powers):
            return self._by_solves(target, multiplier, norm)
        with self._threads.limit(limits=1):  # the products are too small to share
            forms = self._powers.forms(target, grouping)
            results, rounding = self._by_forms(target, multiplier[0], norm, forms)
        # A misfit counts beside the target's norm.
        doubtful = ~np.all(rounding <= _MOST_ROUNDING * np.array([results[0], norm]), axis=0)
        if doubtful.any():
            results[:, doubtful] = self._by_solves(
                target[:, doubtful], multiplier[:, doubtful], norm[doubtful]
            )
        return results

    def _worthwhile_grouping(self, target: Floats) -> Grouping | None:
        if self._factor is None:
            return None
        (order, count), grouping = target.shape, cheapest_grouping(target)
        saving = 2.0 * order**2 - grouping.operations / count
        if not self._powers and saving * self._remaining > InversePowers.operations(order):
            self._powers = InversePowers(self._factor)
        return grouping if saving > 0 else None

    def _by_solves(self, target: Floats, multiplier: Floats, norm: Floats) -> Floats:
        inverse = self._inverse
        solved = inverse.solve(target) + self._unit_solved @ multiplier
        gram_solved = target + self._unit @ multiplier - inverse.eta**2 * solved
        variance, overlap, kernel_norm = inverse.space.moments(target, solved, gram_solved)
        rounding = self._gram_rounding * column_dots(solved, solved)
        doubtful = np.flatnonzero(rounding > _MOST_ROUNDING * variance)
        for part in chunks(len(doubtful), max(inverse.system.matrix.shape)):
            weights = inverse.space.to_data(solved[:, doubtful[part]])
            variance[doubtful[part]] = column_dots(weights, weights)
        return np.array([variance, norm - 2 * overlap + kernel_norm])

    def _by_forms(
        self, target: Floats, multiplier: Floats, norm: Floats, forms: Floats
    ) -> tuple[Floats, Floats]:
        """The results, and an estimate of their rounding errors."""
        space, eta_squared, count = self._inverse.space, self._inverse.eta**2, len(norm)
        # products[p, i, j] joins b (0) or u (1) with b or u through K^-p.
        products = np.empty((3, 2, 2, count))
        products[:, 0, 0] = column_dots(target, target), *forms[:2]
        products[:, 0, 1] = products[:, 1, 0] = self._units.T @ target
        products[:, 1, 1] = self._units.T @ self._units[:, :1]
        # metric[i, j] joins two of the four vectors, in the order of `_Vectors`.
        power, kind = np.divmod(np.arange(4), 2)
        metric = products[power[:, None] + power, kind[:, None], kind]
        axes = _Vectors(*np.eye(4)[..., None].repeat(count, axis=2))
        variance, overlap, kernel_norm = space.moments(
            *axes.combine(multiplier, eta_squared),
            dot=lambda left, right: np.einsum("ik,ijk,jk->k", left, metric, right),
        )

        # The same sums with the lengths of the vectors, and with every term positive.
        squares = metric[0, 0], metric[1, 1], np.maximum(forms[1], forms[2]), metric[3, 3]
        lengths = _Vectors(*np.sqrt(np.abs(squares))[:, None])
        gross = lengths.combine(np.abs(multiplier), -eta_squared)
        errors = _EPSILON * space.moments(*gross)
        rounding = np.array(
            [errors[0] + self._gram_rounding * gross[1][0] ** 2, 2 * errors[1] + errors[2]]
        )
        return np.array([variance, norm - 2 * overlap + kernel_norm]), rounding
