"""The Hankel functions that carry kernels to the ends of a path; see codes/FFSWK/near_field.f90.

The wave of one branch from a point is a sum over all wavenumbers q, in units of the resonant one:

    H_n(x) = J_n(x) - (2i / pi) P.V. integral of w(q) J_n(q x) q dq / (q^2 - 1).

Hankel's function has the weight w = q^n, and so a pole of order n at the point, which cannot be
integrated over a cell. Real modes much shorter than the wave are too shallow to take part, so here
w = (q^2 exp(1 - q^2))^(n / 2), which peaks at the resonance. That removes the pole, and changes
nothing beyond two wavelengths. Any smooth w with w(1) = 1 gives a uniform anomaly its true delay.
"""

from functools import cache

import numpy as np
from scipy.special import hankel1e, jv

from sola_tomo.arrays import Complexes

_ORDERS = np.arange(5)[:, None]
_SAMPLES, _MIDDLE_ARGUMENT = 512, 4.0
_REACH = 14.0  # of the change of weight, in radians of phase
_STEP, _LARGEST_WAVENUMBER = 1 / 8, 7.0


@cache
def hankel_factors() -> Complexes:
    """H_n(x) over its far-field form, as (orders, samples), at even steps of x / (x + 4)."""
    fraction = np.arange(1, _SAMPLES) / _SAMPLES
    x = _MIDDLE_ARGUMENT * fraction / (1 - fraction)
    waves = hankel1e(_ORDERS, x)  # without their exp(i x)
    near, orders = x[x < _REACH], _ORDERS[1:]
    # The midpoint rule gives the principal value, since the pole lies midway between two points.
    q = np.arange(_STEP / 2, _LARGEST_WAVENUMBER, _STEP)
    weights = (q**2 * np.exp(1 - q**2)) ** (orders / 2) * q * _STEP / (q**2 - 1)
    integrals = np.einsum("nq,nxq->nx", weights, jv(orders[..., None], np.outer(near, q)))
    waves[1:, : len(near)] = (jv(orders, near) - 2j / np.pi * integrals) * np.exp(-1j * near)
    factors = waves * np.sqrt(np.pi * x / 2) * np.exp(1j * np.pi * (_ORDERS / 2 + 0.25))
    return np.asfortranarray(np.pad(factors, ((0, 0), (1, 1)), constant_values=(0, 1)))
