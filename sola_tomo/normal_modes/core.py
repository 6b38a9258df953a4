"""Translation between radial models and the arrays and status codes of codes/MINEOS."""

from enum import IntEnum
from typing import Literal, get_args

import numpy as np

from sola_tomo._mineos import mineos
from sola_tomo.arrays import Floats
from sola_tomo.earth.model import RadialModel
from sola_tomo.errors import InputError, ModeError

Wave = Literal["rayleigh", "love", "radial", "inner_core"]
SurfaceWave = Literal["rayleigh", "love"]
WAVE_CODES = {"radial": 1, "love": 2, "inner_core": 2, "rayleigh": 3}
WAVE_LETTERS = {"radial": "S", "love": "T", "inner_core": "C", "rayleigh": "S"}
GRAVITATIONAL_CONSTANT = 6.6723e-11  # as in codes/MINEOS/constants.f90

_FAILURES = {
    1: "the search did not converge. Look for extreme values in the model.",
    2: "the model has no such mode with l >= 2 above the buoyancy frequency of its fluids. "
    "Ask for a shorter period or a lower overtone.",
    3: "between knots, or after physical dispersion, a density or modulus is not positive. "
    "Repeat the radius at sharp changes, and check Q.",
    4: "the model is too many wavelengths deep. Lower the frequency.",
}


class Summary(IntEnum):
    """The rows of the solver's summary of a mode; see codes/MINEOS/catalogue.f90."""

    OMEGA = 0
    WAVENUMBER = 1
    GROUP_SPEED = 2
    LOSS = 3
    SOFT_ENERGY = 4
    LAST_STEP = 5


def check_status(status: int, what: str) -> None:
    if status:
        raise ModeError(f"{what}: {_FAILURES[status]}")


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


def moving_knots(model: RadialModel, wave: str) -> slice:
    """The knots that a wave moves: all, or the one solid shell that holds a toroidal mode.

    Love waves belong to the uppermost shell that is more than a floating lid (100 km).
    """
    if wave not in WAVE_CODES:
        raise InputError(f"unknown wave {wave!r}. Choose from {', '.join(get_args(Wave))}.")
    if wave in ("rayleigh", "radial"):
        return slice(0, len(model.knots_si))
    solids = model.shells(fluid=False)
    if wave == "inner_core":
        if len(solids) < 2 or solids[0].start > 0:
            raise ModeError(f"{model.name} has no solid inner core, so no inner-core modes.")
        return solids[0]
    if not solids:
        raise ModeError(f"{model.name} is all fluid, so it has no Love waves.")
    return max(reversed(solids), key=lambda shell: min(np.ptp(model.radius_km[shell]), 100))
