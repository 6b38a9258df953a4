"""Repeatable Gaussian noise for synthetic tests."""

import math
from collections.abc import Iterator

import numpy as np

from sola_tomo.arrays import Floats

_MULTIPLIER, _MODULUS, _SPMST_SEED = 16807, 2**31 - 1, 11


def unit_noise(count: int, seed: int | None) -> Floats:
    """Standard normal values. Without a seed they are SPMST's, so its tests can be repeated."""
    if seed is None:
        return np.fromiter(_spmst_normals(), float, count)
    return np.random.default_rng(seed).standard_normal(count)


def _spmst_normals() -> Iterator[float]:
    """Marsaglia's polar method on the generator of Park & Miller (1988), one value a pair."""
    state = _SPMST_SEED
    while True:
        first = state * _MULTIPLIER % _MODULUS
        state = first * _MULTIPLIER % _MODULUS
        x, y = (2 * (value - 1) / (_MODULUS - 1) - 1 for value in (first, state))
        square = x * x + y * y
        if 0 < square <= 1:
            yield y * math.sqrt(-2 * math.log(square) / square)
