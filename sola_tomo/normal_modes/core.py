"""Translation between radial models and the arrays and status codes of codes/MINEOS."""

from enum import IntEnum
from typing import Literal, get_args

import numpy as np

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
