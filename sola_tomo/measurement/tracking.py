"""Following the delay between two traces from long periods down, when nothing else is known.

A Kalman filter carries the delay, and how well it is known, from each rung of a ladder of periods
to the next. A rung takes the cycle nearest the prediction, and is trusted only if no other cycle
comes close in likelihood. The first rung has only the prior to go by, so its neighbouring cycles
are followed too: a wrong one betrays itself by a delay that grows with the period.
"""

import math
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Booleans, Floats

# The delay wanders by this share of its expected spread over a factor e in period.
_WANDER = 0.5
_LEAST_LOG_ODDS = 3.0
_LARGEST_SURPRISE = 4.0  # standard deviations
_HOPELESS = 6.0  # standard deviations of the prior


class _Track(NamedTuple):
    """`surprise` is -2 ln(likelihood) of the usable rungs, but for a constant."""

    delay_s: Floats
    trusted: Booleans
    surprise: float


def track_delay(
    period_s: Floats, wrapped_s: Floats, sigma_s: Floats, expected_s: float, spread_s: float
) -> tuple[Floats, Booleans]:
    """Resolve delays known but for whole periods, and say which are trusted. The periods descend.

    Before any rung is seen, the delay is `expected_s` give or take `spread_s`. A rung whose
    `sigma_s` is infinite steers nothing.
    """
    usable = np.isfinite(sigma_s)
    wander_s2 = (_WANDER * spread_s) ** 2 * -np.diff(np.log(period_s), prepend=np.log(period_s[0]))
    rungs = np.column_stack([period_s, wrapped_s, sigma_s**2, wander_s2, usable]).tolist()
    first_s = period_s[usable.argmax()]
    cycles = (0, -1, 1) if first_s / 2 < _HOPELESS * spread_s and usable.any() else (0,)
    best, *others = sorted(
        (_follow(rungs, expected_s, spread_s**2, cycle) for cycle in cycles),
        key=lambda track: track.surprise,
    )
    if others and others[0].surprise - best.surprise < 2 * _LEAST_LOG_ODDS:
        return best.delay_s, np.zeros_like(usable)
    return best.delay_s, best.trusted


def _follow(rungs: list[list[float]], expected_s: float, variance_s2: float, cycle: int) -> _Track:
    """`cycle` whole periods are added at the first usable rung."""
    delay_s, trusted = [], []
    surprise, started = 0.0, False
    for period, wrapped, noise_s2, wander_s2, usable in rungs:
        variance_s2 += wander_s2 * started
        total_s2 = variance_s2 + noise_s2
        miss = math.remainder(wrapped - expected_s, period)
        certain = bool(usable)
        if usable and not started:
            miss += cycle * period
            surprise, started = miss**2 / total_s2, True
        elif usable:
            surprise += min(miss**2 / total_s2, _LARGEST_SURPRISE**2)
            log_odds = period * (period - 2 * abs(miss)) / (2 * total_s2)
            certain = log_odds >= _LEAST_LOG_ODDS and miss**2 <= _LARGEST_SURPRISE**2 * total_s2
        delay_s.append(expected_s + miss)
        trusted.append(certain)
        if certain:
            expected_s += miss * variance_s2 / total_s2
            variance_s2 *= noise_s2 / total_s2
    return _Track(np.array(delay_s), np.array(trusted), surprise)
