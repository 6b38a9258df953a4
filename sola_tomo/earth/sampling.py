"""A radial model between its knots, as the mode solver sees it."""

import numpy as np

from sola_tomo._mineos import mineos
from sola_tomo.arrays import Floats
from sola_tomo.earth.model import RadialModel


def solver_knots(knots_si: Floats) -> Floats:
    """Rows of radius, density, Love's A, C, F, L, N, 1/Q_kappa and 1/Q_mu from a card's columns."""
    radius, density, vpv, vsv, q_kappa, q_mu, vph, vsh, eta = knots_si.T
    love_c, love_l, love_n = density * vpv**2, density * vsv**2, density * vsh**2
    love_a = np.where(vsv > 0, density * vph**2, love_c)
    love_f = eta * (love_a - 2 * love_l)
    losses = [np.divide(1, q, out=np.zeros_like(q), where=q > 0) for q in (q_kappa, q_mu)]
    return np.stack([radius, density, love_a, love_c, love_f, love_l, love_n, *losses], axis=1).T


def sample_model(model: RadialModel, radius_km: Floats) -> tuple[Floats, Floats]:
    """A card's columns, and gravity in m/s2, as the solver interpolates them at any radii.

    On a discontinuity these are the values above it.
    """
    samples, gravity = mineos.sample_model(solver_knots(model.knots_si), 1e3 * radius_km)
    radius, density, love_a, love_c, love_f, love_l, love_n, *losses = samples
    vpv, vsv, vph, vsh = np.sqrt(np.array([love_c, love_l, love_a, love_n]) / density)
    quality = [np.divide(1, loss, out=np.zeros_like(loss), where=loss > 0) for loss in losses]
    eta = np.where(love_l > 0, love_f / (love_a - 2 * love_l), 1)
    return np.column_stack([radius, density, vpv, vsv, *quality, vph, vsh, eta]), gravity
