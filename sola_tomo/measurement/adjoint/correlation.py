"""One delay and one amplitude ratio for a window, by cross-correlation.

Delays are positive when the observed record is late. The uncertainties are those of Tape et al.
(2010, appendix A). All functions take windows that are already tapered.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.measurement.adjoint.settings import MisfitSettings
from sola_tomo.measurement.adjoint.signals import check_signal

_OVERSAMPLING = 8
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Correlation:
    """The shift and scale that turn the synthetic into the observed window.

    Attributes
    ----------
    log_amplitude
        ln(observed / synthetic) of the root-mean-square amplitudes.
    aligned
        The observed window with the delay and the amplitude ratio taken out.
    delayed
        The synthetic window with the delay put in.
    """

    delay_s: float
    log_amplitude: float
    coefficient: float
    delay_sigma_s: float
    log_amplitude_sigma: float
    aligned: Floats
    delayed: Floats

    @property
    def reconstruction(self) -> Floats:
        return self.delayed * np.exp(self.log_amplitude)

    def objection(self, settings: MisfitSettings) -> str:
        """Why the records are too unlike to be compared; empty if they are not."""
        low, high = settings.log_amplitude_limits
        if self.coefficient < settings.min_correlation:
            return f"the correlation, {self.coefficient:.2f}, is too low"
        if not low <= self.log_amplitude <= high:
            return f"the log amplitude ratio, {self.log_amplitude:.2f}, is outside its limits"
        return ""


def whole_sample_correlation(
    observed: Floats, synthetic: Floats, step_s: float, settings: MisfitSettings
) -> Correlation:
    """measure_adj's measurement: the best whole lag within the limits, or 0 if none is positive.

    Each lag is normalised by the observed energy that still overlaps the synthetic.
    """
    lags, products = _products(observed, synthetic, step_s, settings, 1)
    squares = observed**2
    heads, tails = np.cumsum(squares), np.cumsum(squares[::-1])
    overlap = np.where(lags < 0, heads[-1 - np.abs(lags)], tails[-1 - np.abs(lags)])
    # The floor keeps rounding noise in the products from winning where the overlap is silent.
    values = products / np.sqrt((synthetic @ synthetic) * np.maximum(overlap, 1e-20 * heads[-1]))
    coefficient = values.max(initial=0.0)
    lag = int(lags[values.argmax()]) if coefficient > 0 else 0
    shifted = _advance_whole(observed, lag), _advance_whole(synthetic, -lag)
    return _with_sigmas(observed, synthetic, shifted, lag * step_s, coefficient, step_s, settings)


def sub_sample_correlation(
    observed: Floats, synthetic: Floats, step_s: float, settings: MisfitSettings
) -> Correlation | None:
    """The highest point of the band-limited correlation; None if it is at the edge of the search.

    The delay is a root of the correlation's slope, so it varies smoothly with either record.
    """
    lags, products = _products(observed, synthetic, step_s, settings, _OVERSAMPLING)
    best = int(products.argmax()) if len(products) else 0
    if not 0 < best < len(products) - 1:
        return None
    lag = lags[best] / _OVERSAMPLING
    for _ in range(_NEWTON_STEPS):
        slope, curvature = advance(observed, lag, np.array([[1], [2]])) @ synthetic
        if curvature >= 0:
            return None
        lag -= slope / curvature
    shifted = advance(observed, lag), advance(synthetic, -lag)
    coefficient = shifted[0] @ synthetic / np.linalg.norm(observed) / np.linalg.norm(synthetic)
    return _with_sigmas(observed, synthetic, shifted, lag * step_s, coefficient, step_s, settings)


def advance(samples: Floats, lag: float, derivative: Floats | int = 0) -> Floats:
    """x(j + lag) by Fourier interpolation, or its derivatives with respect to the lag."""
    length = _padded_length(len(samples))
    turn = 2j * np.pi * fft.rfftfreq(length)
    spectrum = fft.rfft(samples, length) * np.exp(turn * lag) * turn**derivative
    return fft.irfft(spectrum, length)[..., : len(samples)]


def _advance_whole(samples: Floats, lag: int) -> Floats:
    """x[j + lag]. measure_adj fills the gap with the last sample but one."""
    if lag == 0:
        return samples
    return samples[np.clip(np.arange(len(samples)) + lag, 1, len(samples) - 2)]


def _padded_length(samples: int) -> int:
    return fft.next_fast_len(2 * samples, real=True)


def _products(
    observed: Floats, synthetic: Floats, step_s: float, settings: MisfitSettings, per_sample: int
) -> tuple[Floats, Floats]:
    """The lags allowed, in steps of 1/`per_sample` samples, and sum_j s[j] d[j + lag] at each."""
    check_signal(observed, "observed")
    check_signal(synthetic, "synthetic")
    length, reach = _padded_length(len(observed)), len(observed) // 2 * per_sample
    cross = fft.rfft(observed, length) * fft.rfft(synthetic, length).conj()
    lags = np.arange(-reach, reach + 1)
    low_s, high_s = settings.delay_limits_s
    delay_s = lags * step_s / per_sample
    lags = lags[(delay_s >= low_s) & (delay_s <= high_s)]
    return lags, per_sample * fft.irfft(cross, length * per_sample)[lags]


def log_amplitude_ratio(observed: Floats, synthetic: Floats) -> float:
    return float(np.log((observed @ observed) / (synthetic @ synthetic)) / 2)


def _with_sigmas(
    observed: Floats,
    synthetic: Floats,
    shifted: tuple[Floats, Floats],
    delay_s: float,
    coefficient: float,
    step_s: float,
    settings: MisfitSettings,
) -> Correlation:
    """Each sigma is the change that would alter the reconstruction by as much as it misfits."""
    advanced, delayed = shifted
    log_amplitude = log_amplitude_ratio(observed, synthetic)
    scale = np.exp(log_amplitude)
    sigmas = [1.0, 1.0]
    if settings.errors != "none":
        check_signal(np.diff(delayed), "shifted synthetic")
        residual = np.linalg.norm(observed - scale * delayed)
        changes = scale * np.gradient(delayed, step_s), delayed
        floors = settings.min_delay_sigma_s, settings.min_log_amplitude_sigma
        sigmas = np.maximum(residual / np.linalg.norm(changes, axis=1), floors).tolist()
        if not min(sigmas) > 1e-12:
            raise InputError(
                "the records agree exactly, so the uncertainty is 0. Give it a positive minimum."
            )
    measured = float(delay_s), log_amplitude, float(coefficient)
    return Correlation(*measured, sigmas[0], sigmas[1], advanced / scale, delayed)
