"""Group times from phase times, t_g = d(omega t) / d omega, by a central difference.

The difference includes the dispersion that attenuation causes, as measured group times do.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from sola_tomo.arrays import Floats

Solved = TypeVar("Solved")
_STEP = 0.015  # of ln(omega); the error is then below 0.1 %, even at an Airy phase
_FREQUENCIES = 1 + _STEP * np.array([1, -1])
# On the two sides: for a time or a slowness, and for a phase, of which omega d / d omega is wanted.
PHASE_WEIGHTS = np.array([1, -1]) / (2 * _STEP)
TIME_WEIGHTS = _FREQUENCIES * PHASE_WEIGHTS


def side_periods_s(periods_s: Floats) -> Floats:
    """A slightly shorter period and then a slightly longer one, for each."""
    return np.divide.outer(periods_s, _FREQUENCIES).ravel()


def of_either_kind(
    solve: Callable[[Floats], Iterable[Solved]],
    periods_s: Floats,
    is_group: bool,
    differentiate: Callable[[Solved, Solved], Solved],
) -> Iterator[Solved]:
    """For each period: what `solve` gives, or for a group what follows from its two sides."""
    found = iter(solve(side_periods_s(periods_s) if is_group else periods_s))
    return map(differentiate, found, found) if is_group else found
