"""The misfit of one window, and its exact derivative with respect to each synthetic sample.

The misfits are measure_adj's, with delays that are not rounded to whole samples. Nothing is
assumed of the observed record, so the derivatives hold however unlike the two records are.
Weights (uncertainties, frequency band, choice of method) count as constants.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.measurement.adjoint.correlation import Correlation, advance, sub_sample_correlation
from sola_tomo.measurement.adjoint.fourier import Bins, amplitude_spectrum, bins_with_signal
from sola_tomo.measurement.adjoint.settings import MisfitSettings
from sola_tomo.measurement.adjoint.signals import check_length, check_signal
from sola_tomo.measurement.adjoint.spectra import (
    NARROW_BAND,
    Anomaly,
    TaperedSpectra,
    band_objection,
    band_weights,
    delay_objection,
    measured_band,
    resolved_share,
)
from sola_tomo.measurement.multitaper import log_amplitude_error

# Below this, in seconds or in log amplitude, a jackknife error is only rounding.
_SMALLEST_ERROR = 1e-7
# A band below this share of the tapers' own is not resolved. By default that is 1 / window.
_SMALLEST_RESOLVED_SHARE = 0.2


def _no_values() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class WindowMeasurement:
    """What was measured in one window. What was not measured is NaN, or empty.

    Attributes
    ----------
    window_s
        Start and end, from the synthetic's first sample.
    method
        How the misfit came about. A rejected window adds nothing.
    reason
        Why the window was rejected, or fell back from multitaper to cross-correlation.
    delay_s, log_amplitude, correlation
        By cross-correlation: the delay, positive when the observed record is late;
        ln(observed / synthetic) of the amplitudes; and the correlation coefficient.
    frequency_hz, delays_s, log_amplitudes
        The multitaper measurements, with their jackknife standard errors beside them.
    weights
        The w of the multitaper misfit, sum(w x^2) / 2, at each frequency.
    """

    window_s: tuple[float, float]
    method: Literal["waveform", "cross_correlation", "multitaper", "rejected"]
    misfit: float = 0.0
    reason: str = ""
    delay_s: float = math.nan
    delay_sigma_s: float = math.nan
    log_amplitude: float = math.nan
    log_amplitude_sigma: float = math.nan
    correlation: float = math.nan
    frequency_hz: Floats = field(default_factory=_no_values, repr=False)
    delays_s: Floats = field(default_factory=_no_values, repr=False)
    delay_errors_s: Floats = field(default_factory=_no_values, repr=False)
    log_amplitudes: Floats = field(default_factory=_no_values, repr=False)
    log_amplitude_errors: Floats = field(default_factory=_no_values, repr=False)
    weights: Floats = field(default_factory=_no_values, repr=False)


Outcome = tuple[WindowMeasurement, Floats]


@dataclass(frozen=True)
class TaperedWindow:
    """Two tapered windows. `held` is an earlier measurement whose weights are to be kept."""

    window_s: tuple[float, float]
    observed: Floats
    synthetic: Floats
    step_s: float
    settings: MisfitSettings
    held: WindowMeasurement | None = None

    def measure(self, misfit: str) -> Outcome:
        """The measurement, and the derivative of its misfit by each sample of `synthetic`."""
        if misfit.endswith("waveform"):
            return self._waveform(normalized=misfit != "waveform")
        is_multitaper, of_delay = misfit.startswith("multitaper"), "amplitude" not in misfit
        check_length(len(self.synthetic), self.settings.tapers if is_multitaper else 0)
        found = sub_sample_correlation(self.observed, self.synthetic, self.step_s, self.settings)
        if found is None:
            reason = "the correlation has no peak within the delay limits"
            return self._rejected(WindowMeasurement(self.window_s, "rejected"), reason)
        measured = self._record(found)
        reason = found.objection(self.settings)
        if self.held is not None:
            reason = self.held.reason if self.held.method == "rejected" else ""
        if reason:
            return self._rejected(measured, reason)
        if is_multitaper:
            return self._multitaper(measured, found, of_delay)
        if misfit.startswith("cc_"):
            return self._cross_correlation(measured, found, of_delay)
        # The synthetic's own arrival time or log amplitude, counted from the observed one's.
        value, gradient = self._value_and_gradient(found, of_delay)
        return replace(measured, misfit=-value), -gradient

    def _record(self, found: Correlation) -> WindowMeasurement:
        sigmas = self.held or found
        return WindowMeasurement(
            self.window_s,
            "cross_correlation",
            delay_s=found.delay_s,
            delay_sigma_s=sigmas.delay_sigma_s,
            log_amplitude=found.log_amplitude,
            log_amplitude_sigma=sigmas.log_amplitude_sigma,
            correlation=found.coefficient,
        )

    def _rejected(self, measured: WindowMeasurement, reason: str) -> Outcome:
        return replace(measured, method="rejected", reason=reason), np.zeros_like(self.synthetic)

    def _waveform(self, normalized: bool) -> Outcome:
        """Half the integral of (s - d)^2, divided by that of d^2 if `normalized`."""
        weight = self.step_s
        if normalized:
            check_signal(self.observed, "observed")
            weight = 1 / (self.observed @ self.observed)
        residual = self.synthetic - self.observed
        misfit = float(weight * (residual @ residual) / 2)
        return WindowMeasurement(self.window_s, "waveform", misfit), weight * residual

    def _value_and_gradient(self, found: Correlation, of_delay: bool) -> tuple[float, Floats]:
        if not of_delay:
            return found.log_amplitude, -self.synthetic / (self.synthetic @ self.synthetic)
        # The delay keeps the correlation's slope, sum s(t) d'(t + delay), at zero.
        lag = found.delay_s / self.step_s
        slope, curvature = advance(self.observed, lag, np.array([[1], [2]]))
        return found.delay_s, -self.step_s * slope / (curvature @ self.synthetic)

    def _cross_correlation(
        self, measured: WindowMeasurement, found: Correlation, of_delay: bool
    ) -> Outcome:
        value, gradient = self._value_and_gradient(found, of_delay)
        weight = (measured.delay_sigma_s if of_delay else measured.log_amplitude_sigma) ** -2
        return replace(measured, misfit=weight * value**2 / 2), weight * value * gradient

    def _multitaper(
        self, measured: WindowMeasurement, found: Correlation, of_delay: bool
    ) -> Outcome:
        bins, band, reason = self._band()
        if not reason:
            spectra = TaperedSpectra.of(found.aligned, self.synthetic, bins, self.settings)
            on_band = _with_spectra(measured, spectra, band, found)
            reason = "" if self.held else self._objection(on_band)
        if reason:
            return self._cross_correlation(replace(measured, reason=reason), found, of_delay)
        values, errors, sigma = on_band.delays_s, on_band.delay_errors_s, found.delay_sigma_s
        floor = self.settings.min_delay_sigma_s
        if not of_delay:
            values, errors = on_band.log_amplitudes, on_band.log_amplitude_errors
            sigma = found.log_amplitude_sigma
            floor = self.settings.min_log_amplitude_sigma
        errors = np.maximum(errors, max(floor, _SMALLEST_ERROR))
        weights = (
            self.held.weights if self.held else band_weights(values, errors, sigma, self.settings)
        )
        misfit = float(weights @ values**2 / 2)
        gradient = self._multitaper_gradient(spectra, band, weights * values, found, of_delay)
        return replace(on_band, misfit=misfit, weights=weights), gradient

    def _band(self) -> tuple[Bins, slice, str]:
        """The bins to transform, those that count, and any reason to fall back."""
        bins = Bins(len(self.synthetic), self.step_s, 0)
        if self.held is None:
            amplitude = amplitude_spectrum(self.synthetic)
            bins = bins_with_signal(amplitude, bins.samples, self.step_s, self.settings.water_level)
            peak_period_s = 1 / (max(int(amplitude.argmax()), 1) * bins.spacing_hz)
            band = measured_band(bins, self.settings)
            reason = band_objection(bins, peak_period_s, self.settings)
            spans = (band.stop - band.start) * bins.spacing_hz, bins.samples * self.step_s
            if not reason and resolved_share(*spans, self.settings) < _SMALLEST_RESOLVED_SHARE:
                reason = NARROW_BAND
        elif self.held.method == "multitaper":
            first = round(self.held.frequency_hz[0] / bins.spacing_hz)
            band, reason = slice(first, first + len(self.held.frequency_hz)), ""
        else:
            band, reason = slice(0, 0), self.held.reason
        return replace(bins, count=band.stop), band, reason

    def _objection(self, measured: WindowMeasurement) -> str:
        # A cross-correlation delay near zero would otherwise allow no dispersion at all.
        scale_s = max(abs(measured.delay_s), self.step_s)
        spectra = measured.frequency_hz, measured.delays_s, measured.delay_errors_s
        return delay_objection(*spectra, scale_s, self.settings)

    def _multitaper_gradient(
        self,
        spectra: TaperedSpectra,
        band: slice,
        weighted: Floats,
        found: Correlation,
        of_delay: bool,
    ) -> Floats:
        """The gradient of sum(weighted x), where x is the delay or log amplitude on the band.

        With H = X / P, X = sum_k D_k conj(S_k) and P = sum_k |S_k|^2, that sum changes by
        Re(c d(ln H)), where c is `weighted` for amplitudes and i `weighted` / omega for delays.
        D_k moves too, since the observed window is aligned by the cross-correlation delay.
        """
        bins, power = spectra.bins, spectra.transfer.synthetic_power[band]
        omega = 2 * np.pi * np.maximum(bins.frequency_hz[band], bins.spacing_hz)
        factor = 1j * weighted / omega if of_delay else weighted
        per_cross = factor / (spectra.transfer.ratio[band] * power)
        observed, synthetic = spectra.observed[:, band], spectra.synthetic[:, band]
        sensitivity = np.zeros_like(spectra.synthetic)
        sensitivity[:, band] = per_cross * observed - 2 * factor.real * synthetic / power

        rate = advance(self.observed, found.delay_s / self.step_s, 1) / self.step_s
        moved = bins.transform(spectra.tapers * rate * np.exp(-found.log_amplitude))[:, band]
        per_delay = np.sum(per_cross * moved * synthetic.conj()).real + of_delay * weighted.sum()
        return spectra.to_time(sensitivity) + per_delay * self._value_and_gradient(found, True)[1]


def _with_spectra(
    measured: WindowMeasurement, spectra: TaperedSpectra, band: slice, found: Correlation
) -> WindowMeasurement:
    """The phase is unwrapped from the strongest frequency, where the alignment is surest."""
    transfer, frequency_hz = spectra.transfer, spectra.bins.frequency_hz[band]
    strongest = band.start + int(transfer.synthetic_power[band].argmax())
    anomaly = Anomaly.of(transfer.ratio, spectra.bins, found, strongest)
    omega = 2 * np.pi * np.maximum(frequency_hz, spectra.bins.spacing_hz)
    return replace(
        measured,
        method="multitaper",
        frequency_hz=frequency_hz,
        delays_s=anomaly.delay_s[band],
        delay_errors_s=transfer.phase_error_rad[band] / omega,
        log_amplitudes=anomaly.log_amplitude[band],
        log_amplitude_errors=log_amplitude_error(transfer)[band],
    )
