"""The branches of a delay curve, which differ by whole cycles, and how likely each is.

A phase gives the delay at each rung of a ladder of periods but for whole periods. A branch is one
choice of them at all rungs. Half cycles at all rungs stand for a record of reversed polarity.
Given a Gaussian expectation of the curve, each branch has a likelihood, and a rung is certain if
nearly all of the probability lies with branches that agree there.

All arrays have paths on their first axis and rungs, from long periods to short, on their last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.measurement.expectation import Expectation

CERTAIN = 0.98
# The Earth has more large anomalies than one Gaussian allows, so the expectation is a mixture:
# as stated, with all errors doubled, and a path that is like no other.
MIXTURE = np.array([0.88, 0.10, 0.02])
WIDE_VARIANCE = 4.0
_STRANGE_VARIANCE = 2.5
_REVERSED_SHARE = 0.01
_UPRIGHT_BRANCHES, _REVERSED_BRANCHES = 12, 4
_STEPS = np.arange(-3, 4)  # the cycles that are tried at a rung, around the expected one


class Phases(NamedTuple):
    """Delays beyond the crust's, on any branch. `noise_s` is infinite where a rung has none."""

    delay_s: Floats
    noise_s: Floats
    distance_rad: Floats

    def select(self, paths: np.ndarray) -> "Phases":
        return Phases(*(values[paths] for values in self))


class Count(NamedTuple):
    """The periods to add to each delay, the probability of that, and that of a reversed record."""

    cycles: Floats
    probability: Floats
    reversed_probability: Floats

    def select(self, paths: np.ndarray | int) -> "Count":
        return Count(*(values[paths] for values in self))


@dataclass(frozen=True, eq=False)
class Branches:
    """The likeliest branches of some paths. `cycles` has the shape (paths, branches, rungs)."""

    phases: Phases
    period_s: Floats
    cycles: Floats
    strange_log_likelihood: Floats

    @classmethod
    def search(cls, phases: Phases, earth: Expectation) -> "Branches":
        covariance_s2 = _strange_s2(phases, earth)
        seen = np.isfinite(phases.noise_s)
        root_s = _root(covariance_s2, seen)
        upright, flipped = (
            _search(phases.delay_s + half * earth.period_s, earth.period_s, seen, root_s, count)
            for half, count in ((0, _UPRIGHT_BRANCHES), (0.5, _REVERSED_BRANCHES))
        )
        cycles = np.concatenate([upright[0], flipped[0] + 0.5], axis=1).astype(np.float16)
        misfit = np.concatenate([upright[1], flipped[1]], axis=1)
        return cls(phases, earth.period_s, cycles, -misfit / 2 - _log_determinant(root_s))

    def weigh(self, mean_s: Floats, earth_s2: Floats, errors_s2: Floats) -> Floats:
        """Log likelihoods, with shape (paths, parts of the mixture, branches)."""
        seen = np.isfinite(self.phases.noise_s)
        root_s = _root(earth_s2 + errors_s2, seen)
        miss_s = (self.phases.delay_s - mean_s)[:, None] + self.cycles * self.period_s
        whitened = np.linalg.solve(root_s, (miss_s * seen[:, None]).swapaxes(1, 2))
        misfit, level = np.sum(whitened**2, axis=1), -_log_determinant(root_s)
        misfit[np.isinf(self.strange_log_likelihood)] = np.inf
        wide = level - seen.sum(axis=1)[:, None] * np.log(WIDE_VARIANCE) / 2
        parts = level - misfit / 2, wide - misfit / WIDE_VARIANCE / 2, self.strange_log_likelihood
        is_reversed = np.arange(misfit.shape[1]) >= _UPRIGHT_BRANCHES
        return np.stack(parts, axis=1) + np.log(_REVERSED_SHARE) * is_reversed

    def count(self, probability: Floats) -> Count:
        """The best upright branch, given the probability of each."""
        best = probability[:, :_UPRIGHT_BRANCHES].argmax(axis=1)
        cycles = self.cycles[np.arange(len(best)), best]
        agreed = np.sum(probability[:, :, None] * (self.cycles == cycles[:, None]), axis=1)
        seen = np.isfinite(self.phases.noise_s)
        # A rung without a phase of its own goes with the nearest that has one.
        rungs = np.arange(seen.shape[1])
        nearest = np.where(seen[:, None], np.abs(rungs[:, None] - rungs), len(rungs)).argmin(axis=2)
        return Count(
            np.take_along_axis(cycles, nearest, axis=1).astype(float),
            agreed * seen,
            probability[:, _UPRIGHT_BRANCHES:].sum(axis=1),
        )


def posterior(log_likelihood: Floats, mixture: Floats = MIXTURE) -> Floats:
    """The joint probability of each part of the mixture and each branch."""
    return softmax(log_likelihood + np.log(mixture)[:, None], axis=(1, 2))


def count_alone(phases: Phases, earth: Expectation) -> Count:
    """Count each path's cycles from its own record."""
    branches = Branches.search(phases, earth)
    log_likelihood = branches.weigh(
        np.zeros_like(phases.delay_s),
        earth.of_paths_s2(phases.distance_rad),
        earth.errors_s2(phases.distance_rad, phases.noise_s),
    )
    return branches.count(posterior(log_likelihood).sum(axis=1))


def likeliest_curve_s(phases: Phases, earth: Expectation) -> tuple[Floats, Floats]:
    """The delays on the likeliest branch, and the smooth curve that they imply at all rungs."""
    covariance_s2, seen = _strange_s2(phases, earth), np.isfinite(phases.noise_s)
    root_s = _root(covariance_s2, seen)
    cycles = _search(phases.delay_s, earth.period_s, seen, root_s, 4)[0][:, 0]
    delay_s = phases.delay_s + cycles * earth.period_s
    weights = np.linalg.solve(root_s @ root_s.swapaxes(1, 2), (delay_s * seen)[..., None])[..., 0]
    variance_s2 = _STRANGE_VARIANCE * earth.of_paths_s2(phases.distance_rad)
    smooth_s = (variance_s2 @ weights[..., None])[..., 0]
    nearest_s = delay_s + earth.period_s * np.round((smooth_s - delay_s) / earth.period_s)
    return np.where(seen, delay_s, nearest_s), smooth_s


def only_seen(covariance_s2: Floats, seen: Booleans) -> Floats:
    """A covariance in which the rungs that are not seen stand apart, with unit variance."""
    return np.where(seen[:, :, None] & seen[:, None, :], covariance_s2, np.eye(seen.shape[1]))


def _strange_s2(phases: Phases, earth: Expectation) -> Floats:
    return _STRANGE_VARIANCE * earth.of_paths_s2(phases.distance_rad) + earth.errors_s2(
        phases.distance_rad, phases.noise_s
    )


def _root(covariance_s2: Floats, seen: Booleans) -> Floats:
    return np.linalg.cholesky(only_seen(covariance_s2, seen))


def _log_determinant(root: Floats) -> Floats:
    return np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)


def _search(
    delay_s: Floats, period_s: Floats, seen: Booleans, root_s: Floats, count: int
) -> tuple[Floats, Floats]:
    """The cycles and chi-square of the best branches, in order. Spare ones have infinite misfit.

    Row k of the covariance's Cholesky factor predicts rung k from the surprises at the rungs
    before it. Each branch so far is continued on several cycles, and the best `count` are kept.
    """
    paths, rungs = delay_s.shape
    path = np.arange(paths)[:, None]
    history = np.zeros((paths, count, 2, rungs))  # cycles and surprises
    misfit = np.tile(np.where(np.arange(count), np.inf, 0), (paths, 1))
    barred = np.where(seen[..., None] | (_STEPS == 0), 0, np.inf)
    scale = seen / np.diagonal(root_s, axis1=1, axis2=2)
    for rung in np.flatnonzero(seen.any(axis=0)):
        miss_s = delay_s[:, rung, None, None] - history[:, :, 1] @ root_s[:, rung, :, None]
        cycles = _STEPS - np.rint(miss_s / period_s[rung])
        surprise = (miss_s + cycles * period_s[rung]) * scale[:, rung, None, None]
        total = (misfit[..., None] + surprise**2 + barred[:, rung, None]).reshape(paths, -1)
        kept = total.argsort(axis=1, kind="stable")[:, :count]
        parent, step = np.divmod(kept, len(_STEPS))
        history, misfit = history[path, parent], total[path, kept]
        history[:, :, 0, rung] = cycles[path, parent, step]
        history[:, :, 1, rung] = surprise[path, parent, step]
    return history[:, :, 0] * seen[:, None], misfit
