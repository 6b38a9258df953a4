"""Counting whole cycles, by following the delay from long periods down.

A Kalman filter carries the delay, and how well it is known, from each rung of a ladder of periods
to the next. A rung takes the cycle nearest the prediction, and is trusted only if no other cycle
comes close in likelihood.
"""

from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Booleans, Floats

# The delay wanders by this share of its expected spread over a factor e in period.
_WANDER = 0.6
_LEAST_LOG_ODDS = 3.0
_LARGEST_SURPRISE = 4.0  # standard deviations


class Track(NamedTuple):
    """`surprise` is -2 ln(likelihood) of the usable rungs, but for a constant."""

    delay_s: Floats
    trusted: Booleans
    surprise: float


def track_delay(
    period_s: Floats,
    wrapped_s: Floats,
    sigma_s: Floats,
    usable: Booleans,
    expected_s: float,
    spread_s: float,
) -> Track:
    """Resolve delays known but for whole periods. The periods descend.

    Before any rung is seen, the delay is `expected_s` give or take `spread_s`.
    """
    delay_s, trusted = np.empty(len(period_s)), np.zeros(len(period_s), dtype=bool)
    wander_s2 = (_WANDER * spread_s) ** 2 * -np.diff(np.log(period_s), prepend=np.log(period_s[0]))
    variance_s2, surprise, started = spread_s**2, 0.0, False
    rungs = zip(*(x.tolist() for x in (period_s, wrapped_s, sigma_s, usable, wander_s2)), strict=True)
    for rung, (period, wrapped, sigma, is_usable, wander) in enumerate(rungs):
        variance_s2 += wander if started else 0
        miss = (wrapped - expected_s + period / 2) % period - period / 2
        delay_s[rung] = expected_s + miss
        if not is_usable:
            continue
        total_s2 = variance_s2 + sigma**2
        surprise += min(miss**2 / total_s2, _LARGEST_SURPRISE**2)
        log_odds = period * (period - 2 * abs(miss)) / (2 * total_s2)
        if log_odds >= _LEAST_LOG_ODDS and miss**2 <= _LARGEST_SURPRISE**2 * total_s2:
            trusted[rung] = started = True
            expected_s += miss * variance_s2 / total_s2
            variance_s2 *= sigma**2 / total_s2
    return Track(delay_s, trusted, surprise)
