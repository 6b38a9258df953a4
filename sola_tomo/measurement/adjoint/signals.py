"""Filters, tapers and checks for the samples of a record."""

from functools import lru_cache

import numpy as np
from scipy import signal

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.measurement.adjoint.settings import Taper
from sola_tomo.measurement.multitaper import edge_taper

FEWEST_SAMPLES = 4

# Each shape rises from position 0 to 1/2 and falls again to 1.
_SHAPES = {
    "cos_p10": edge_taper,
    "hann": lambda position: np.sin(np.pi * position) ** 2,
    "hamming": lambda position: 0.54 - 0.46 * np.cos(2 * np.pi * position),
    "cos": lambda position: np.sin(np.pi * position),
}


def band_pass(samples: Floats, step_s: float, band_hz: tuple[float, float]) -> Floats:
    """A Butterworth band-pass of order 4, run forwards and then backwards from rest.

    As a matrix it is symmetric, so the same call carries a gradient back through the filter.
    """
    check_band(step_s, band_hz)
    sections = _butterworth(band_hz, step_s)
    return signal.sosfilt(sections, signal.sosfilt(sections, samples)[::-1])[::-1]


@lru_cache(maxsize=16)
def _butterworth(band_hz: tuple[float, float], step_s: float) -> Floats:
    return signal.butter(4, band_hz, "bandpass", fs=1 / step_s, output="sos")


def window_taper(samples: int, shape: Taper = "cos_p10", fraction: float = 1.0) -> Floats:
    """A taper whose two flanks together take up `fraction` of the window."""
    flank = int(samples * fraction / 2 + (0.5 if fraction < 1 else 0))
    values = _SHAPES[shape](np.linspace(0, 1, 2 * flank))
    return np.concatenate([values[:flank], np.ones(samples - 2 * flank), values[flank:]])


def check_signal(samples: Floats, name: str) -> None:
    """Refuse a tapered window on which no delay or amplitude is defined."""
    if not samples @ samples > 0:
        raise InputError(f"the {name} record is zero there. Remove the window or mend the record.")


def check_length(samples: int, tapers: int = 0) -> None:
    fewest = max(FEWEST_SAMPLES, tapers + 2)
    if samples < fewest:
        raise InputError(f"it holds {samples} samples but needs at least {fewest}. Lengthen it.")


def check_band(step_s: float, band_hz: tuple[float, float]) -> None:
    if band_hz[1] * step_s >= 0.5:
        raise InputError(
            f"samples {step_s:g} s apart cannot hold a period of {1 / band_hz[1]:g} s. "
            f"Make the shortest period longer than {2 * step_s:g} s."
        )
