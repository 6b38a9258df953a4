"""Typical errors, for data that are too few to learn from. They are rounded from published sets."""

from dataclasses import replace

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.inversion.noise.sizes import DISTANCE, STATED, Size, states_no_errors

_SIGMA_S, _AT_KM, _DISTANCE_POWER = 5.0, 7000.0, 0.3
_MOST_CYCLES = 0.25  # a delay that was less certain would not have been measured
_GROUP_FACTOR = 3.0
_IMPLAUSIBLE = 30  # stated sigmas that are so many times too small are not seconds
_OCTAVE_CORRELATION = 0.5
_BETWEEN_TABLES = 0.5
_SHARES = {
    "source": 0.1,
    "source_dipole": 0.1,
    "nearby_sources": 0.05,
    "nearby_sources_to_array": 0.13,
    "station": 0.07,
}
SHARE_OF_NEIGHBOURS = 0.25  # of those, what paths from nearby sources to one station have in common
_SHARES_OF_PAIRS = {"source": 0.15, "nearby_sources_to_array": 0.15}


def typical_size(known: Floats, period_s: float, *, is_group: bool = False) -> Size:
    """The stated sigmas; or 5 s (km / 7000)^0.3, at most a quarter of the period.

    The latter serves if the stated ones are missing, far smaller, or smaller and all the same.
    A group's is three times as large.
    """
    size = Size.one_second(known)
    distance_km, stated_s = np.exp(size.centre[[DISTANCE, STATED]])
    sigma_s = min(_SIGMA_S * (distance_km / _AT_KM) ** _DISTANCE_POWER, _MOST_CYCLES * period_s)
    sigma_s *= _GROUP_FACTOR if is_group else 1
    constant = len(known) > 1 and np.ptp(known[:, STATED]) == 0
    powers = size.powers.copy()
    if states_no_errors(known) or stated_s < sigma_s / (1 if constant else _IMPLAUSIBLE):
        powers[DISTANCE] = _DISTANCE_POWER
        return replace(size, powers=powers).times(sigma_s)
    powers[STATED] = 1
    return replace(size, powers=powers).times(stated_s)


def typical_correlation(periods_s: Floats) -> Floats:
    """0.5 to the power of the distance in octaves; two series of one period correlate at 0.5."""
    octaves = np.abs(np.log2(periods_s[:, None] / periods_s))
    same = (octaves == 0).astype(float)
    # Each of several tables at one period has a part of its own.
    common = np.where(same.sum(axis=0) > 1, np.sqrt(_BETWEEN_TABLES), 1)
    correlation = _OCTAVE_CORRELATION**octaves * np.outer(common, common)
    np.fill_diagonal(correlation, 1)
    return correlation


def typical_parts(correlation: Floats, *, station_pairs: bool) -> tuple[Floats, dict[str, Floats]]:
    """The matrices `own` and `shared`, for this correlation between the series of one path."""
    shares = _SHARES_OF_PAIRS if station_pairs else _SHARES
    shared = {name: share * correlation for name, share in shares.items()}
    return (1 - sum(shares.values())) * correlation, shared
