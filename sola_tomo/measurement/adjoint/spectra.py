"""Delay and amplitude ratio at each frequency (Zhou et al. 2004; Tape 2009, appendix C).

The transfer function is measured between the synthetic and the *aligned* observed window, so
its phase is small. The cross-correlation delay and amplitude ratio are then added back.
"""

from dataclasses import dataclass

import numpy as np

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.measurement.adjoint.correlation import Correlation
from sola_tomo.measurement.adjoint.fourier import Bins
from sola_tomo.measurement.adjoint.settings import MisfitSettings
from sola_tomo.measurement.multitaper import Transfer, edge_taper, slepian_tapers, transfer_function

NARROW_BAND = "the band is too narrow"


@dataclass(frozen=True)
class Anomaly:
    """A transfer function H, taken apart. Frequency is the last axis.

    Attributes
    ----------
    phase_rad
        The unwrapped phase of H.
    delay_s
        tau = dT - phase / omega, positive when the observed record is late.
    log_amplitude
        ln|H| + dlnA.
    """

    modulus: Floats
    phase_rad: Floats
    delay_s: Floats
    log_amplitude: Floats

    @classmethod
    def of(
        cls, ratio: Complexes, bins: Bins, correlation: Correlation, anchor: int = 1
    ) -> "Anomaly":
        """The phase keeps its principal value at bin `anchor`, and is continuous from there."""
        wrapped = np.angle(ratio)
        jumps = np.diff(wrapped[..., 1:])
        turns = np.zeros_like(wrapped)
        turns[..., 2:] = np.cumsum(np.sign(jumps) * (np.abs(jumps) > 1.5 * np.pi), axis=-1)
        phase_rad = wrapped - 2 * np.pi * (turns - turns[..., anchor : anchor + 1])
        delay_s = np.full_like(phase_rad, correlation.delay_s)
        delay_s[..., 1:] -= phase_rad[..., 1:] / (2 * np.pi * bins.frequency_hz[1:])
        modulus = np.abs(ratio)
        log_modulus = np.log(np.maximum(modulus, np.finfo(float).tiny))
        return cls(modulus, phase_rad, delay_s, log_modulus + correlation.log_amplitude)


@dataclass(frozen=True)
class TaperedSpectra:
    """The spectra of the aligned observed window and of the synthetic, one row for each taper."""

    bins: Bins
    tapers: Floats
    observed: Complexes
    synthetic: Complexes
    transfer: Transfer

    @classmethod
    def of(
        cls, aligned: Floats, synthetic: Floats, bins: Bins, settings: MisfitSettings
    ) -> "TaperedSpectra":
        tapers = slepian_tapers(len(synthetic), settings.time_bandwidth, settings.tapers)
        spectra = bins.transform(tapers * aligned), bins.transform(tapers * synthetic)
        return cls(bins, tapers, *spectra, transfer_function(*spectra))

    def to_time(self, sensitivity: Complexes) -> Floats:
        """The change in Re sum_k sum_f G_k conj(S_k) per unit change in each synthetic sample."""
        return np.sum(self.tapers * self.bins.transpose(sensitivity), axis=0)


def measured_band(bins: Bins, settings: MisfitSettings) -> slice:
    """The bins that the window is long enough for, the periods allow and the synthetic fills."""
    low_hz, high_hz = _limits_hz(bins, settings)
    first, top = int(low_hz / bins.spacing_hz), bins.count - 1
    return slice(first if first < top else 0, min(top, int(high_hz / bins.spacing_hz)) + 1)


def _limits_hz(bins: Bins, settings: MisfitSettings) -> tuple[float, float]:
    low_hz, high_hz = settings.band_hz
    lowest_hz = settings.min_cycles / (bins.samples * bins.step_s)
    return max(low_hz, lowest_hz), min(high_hz, 0.5 / bins.step_s)


def band_objection(bins: Bins, peak_period_s: float, settings: MisfitSettings) -> str:
    """Why a window cannot give a multitaper measurement; empty if it can."""
    low_hz, high_hz = _limits_hz(bins, settings)
    band = measured_band(bins, settings)
    if settings.min_cycles * peak_period_s > bins.samples * bins.step_s:
        return "the window holds too few cycles"
    narrowest_hz = min(settings.tapers, 10) * bins.spacing_hz
    if low_hz >= high_hz - narrowest_hz or band.stop - band.start < 3:
        return NARROW_BAND
    return ""


def resolved_share(band_hz: float, window_s: float, settings: MisfitSettings) -> float:
    """A band's width over the range, 2 NW / T, that the tapers average over."""
    return band_hz * window_s / (2 * settings.time_bandwidth)


def delay_objection(
    frequency_hz: Floats, delay_s: Floats, error_s: Floats, scale_s: float, settings: MisfitSettings
) -> str:
    """Why the delays of a band cannot be trusted; empty if they can."""
    if np.any(np.abs(delay_s) * frequency_hz * settings.period_over_delay > 1):
        return "a delay is too large a part of its period"
    if np.any(error_s * frequency_hz * settings.period_over_error > 1):
        return "a delay is too uncertain"
    if np.any(np.abs(delay_s) > settings.max_delay_ratio * scale_s):
        return "a delay is too far from the cross-correlation delay"
    return ""


def band_taper(count: int) -> Floats:
    """Weights across a band, which vanish at its ends and add up to 1."""
    taper = edge_taper(np.linspace(0, 1, count))
    return taper / taper.sum()


def band_weights(values: Floats, errors: Floats, sigma: float, settings: MisfitSettings) -> Floats:
    """The weights w of the misfit sum(w values^2) / 2 over a band.

    `sigma` is the cross-correlation uncertainty. Jackknife `errors` replace it if the settings
    say so; those below the water level of the values are raised by that level.
    """
    if settings.errors != "jackknife":
        return band_taper(len(values)) / sigma**2
    level = settings.water_level * np.abs(values).sum() / (len(values) - 1)
    variance = np.where(errors < level, errors + level, errors) ** 2
    # The variance is zero only where the records agree exactly, which leaves nothing to weigh.
    return band_taper(len(values)) / np.where(variance > 0, variance, np.inf)
