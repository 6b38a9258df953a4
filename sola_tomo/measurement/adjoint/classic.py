"""measure_adj's measurement and adjoint source for one window, with all its approximations.

Delays are whole samples, and the sources assume that the observed record is a shifted and scaled
synthetic (Tromp, Tape & Liu 2005; Tape 2009, appendix C). Misfits are numbered as its `imeas`:
1 and 2 waveform; 3 and 4 arrival time and amplitude of the synthetic; 5 and 6 cross-correlation
delay and amplitude; 7 and 8 multitaper delay and amplitude.
"""

from dataclasses import dataclass

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.measurement.adjoint.correlation import Correlation, whole_sample_correlation
from sola_tomo.measurement.adjoint.fourier import Bins, amplitude_spectrum, bins_with_signal
from sola_tomo.measurement.adjoint.settings import MisfitSettings
from sola_tomo.measurement.adjoint.signals import check_length
from sola_tomo.measurement.adjoint.spectra import (
    Anomaly,
    TaperedSpectra,
    band_objection,
    band_weights,
    delay_objection,
    measured_band,
)

# Written as the error of what cannot be estimated: the delay at zero frequency.
_UNKNOWN_ERROR = 1e8


@dataclass(frozen=True)
class Multitaper:
    """The multitaper estimate of a window, with those that leave out each taper in turn."""

    spectra: TaperedSpectra
    anomaly: Anomaly
    leave_one_out: Anomaly

    def error(self, quantity: str) -> Floats:
        """measure_adj's jackknife error of a field of `anomaly`; zero if there is only one taper.

        It scatters about the bias-corrected estimate, and is about (tapers - 1) times smaller
        than the textbook's.
        """
        whole, partial = getattr(self.anomaly, quantity), getattr(self.leave_one_out, quantity)
        count = len(partial)
        error = np.zeros_like(whole)
        if count > 1:
            centre = count * whole - (count - 1) * partial.mean(axis=0)
            error = np.sqrt(((partial - centre) ** 2).sum(axis=0) / (count * (count - 1)))
        if quantity == "delay_s":
            error[0] = _UNKNOWN_ERROR
        return error


@dataclass(frozen=True)
class ClassicWindow:
    """What measure_adj finds in a window.

    Attributes
    ----------
    imeas
        The misfit in use: 5 or 6 if 7 or 8 fell back, for the reason in `fallback`.
    rejection
        Why the cross-correlation measurements count as zero; empty if they do not.
    peak_periods_s
        Of the aligned observed window and of the synthetic.
    weights
        For the delays and the amplitudes on `band`, if the multitaper result was kept.
    """

    observed: Floats
    synthetic: Floats
    imeas: int
    correlation: Correlation
    bins: Bins
    band: slice
    peak_periods_s: tuple[float, float]
    multitaper: Multitaper | None
    weights: Floats | None
    fallback: str
    rejection: str

    @property
    def correlation_values(self) -> Floats:
        """Delay (s) and log amplitude ratio, as they enter the misfit."""
        found = self.correlation
        return np.zeros(2) if self.rejection else np.array([found.delay_s, found.log_amplitude])

    @property
    def sigmas(self) -> Floats:
        return np.array([self.correlation.delay_sigma_s, self.correlation.log_amplitude_sigma])

    @property
    def band_values(self) -> Floats:
        """Multitaper delays (s) and log amplitude ratios on the band, as two rows."""
        assert self.multitaper is not None
        anomaly = self.multitaper.anomaly
        return np.array([anomaly.delay_s[self.band], anomaly.log_amplitude[self.band]])

    @property
    def correlation_misfits(self) -> Floats:
        return (self.correlation_values / self.sigmas) ** 2 / 2

    @property
    def misfits(self) -> Floats:
        """The delay and the amplitude misfit of the method in use."""
        if self.imeas <= 2:
            return np.full(2, np.sum((self.observed - self.synthetic) ** 2) / 2)
        if self.weights is None:
            return self.correlation_misfits
        return np.sum(self.weights * self.band_values**2, axis=1) / 2

    @property
    def misfit(self) -> float:
        return float(self.misfits[1 - self.imeas % 2])


def measure_classic(
    observed: Floats, synthetic: Floats, step_s: float, imeas: int, settings: MisfitSettings
) -> ClassicWindow:
    """Measure two tapered windows, and decide which misfit they can support."""
    check_length(len(synthetic), settings.tapers if imeas >= 7 else 0)
    correlation = whole_sample_correlation(observed, synthetic, step_s, settings)
    amplitudes = amplitude_spectrum(correlation.aligned), amplitude_spectrum(synthetic)
    bins = bins_with_signal(amplitudes[1], len(synthetic), step_s, settings.water_level)
    band = measured_band(bins, settings)
    # measure_adj labels its peaks one bin too high.
    first_s, second_s = (1 / ((int(a.argmax()) + 1) * bins.spacing_hz) for a in amplitudes)
    multitaper, weights, fallback = None, None, ""
    if imeas >= 7:
        spectra = TaperedSpectra.of(correlation.aligned, synthetic, bins, settings)
        ratios = spectra.transfer.ratio, spectra.transfer.leave_one_out
        multitaper = Multitaper(spectra, *(Anomaly.of(h, bins, correlation) for h in ratios))
        fallback = band_objection(bins, second_s, settings)
        fallback = fallback or _objection(multitaper, band, correlation, settings)
        if fallback:
            imeas -= 2
        else:
            weights = _weights(multitaper, band, correlation, settings)
    rejection = correlation.objection(settings) if imeas >= 5 else ""
    measured = correlation, bins, band, (first_s, second_s), multitaper, weights
    return ClassicWindow(observed, synthetic, imeas, *measured, fallback, rejection)


def _objection(
    multitaper: Multitaper, band: slice, correlation: Correlation, settings: MisfitSettings
) -> str:
    bins = multitaper.spectra.bins
    if abs(correlation.delay_s) <= 1.01 * bins.step_s:
        return "the delay is no more than one sample"
    on_band = bins.frequency_hz, multitaper.anomaly.delay_s, multitaper.error("delay_s")
    frequency_hz, delay_s, error_s = (values[band] for values in on_band)
    return delay_objection(frequency_hz, delay_s, error_s, abs(correlation.delay_s), settings)


def _weights(
    multitaper: Multitaper, band: slice, correlation: Correlation, settings: MisfitSettings
) -> Floats:
    sigmas = {
        "delay_s": correlation.delay_sigma_s,
        "log_amplitude": correlation.log_amplitude_sigma,
    }
    rows = []
    for quantity, sigma in sigmas.items():
        values, errors = getattr(multitaper.anomaly, quantity), multitaper.error(quantity)
        rows.append(band_weights(values[band], errors[band], sigma, settings))
    return np.array(rows)


def classic_source(
    window: ClassicWindow, shape: Floats | None = None, *, ray_density: bool = False
) -> Floats:
    """The adjoint source on the window's samples, forward in time and not yet filtered.

    `shape` stands in for the synthetic in misfits 3 to 8. With `ray_density`, every measurement
    that counts is taken as 1.
    """
    if window.imeas == 1:
        return -window.observed / (window.observed @ window.observed)
    if window.imeas == 2:
        return window.synthetic - window.observed
    shape = window.synthetic if shape is None else shape
    step_s, row = window.bins.step_s, 1 - window.imeas % 2
    if window.weights is not None:
        values = 1.0 if ray_density else window.band_values[row]
        return _multitaper_source(window, shape, window.weights[row] * values) / step_s
    # How the synthetic changes when it is made later, or larger, by one unit.
    change = shape if row else -np.gradient(shape, step_s)
    kernel = change / (step_s * (change @ change))
    if window.imeas <= 4:
        return kernel
    value = float(not window.rejection) if ray_density else window.correlation_values[row]
    return -kernel * value / window.sigmas[row] ** 2


def _multitaper_source(window: ClassicWindow, shape: Floats, weighted: Floats) -> Floats:
    assert window.multitaper is not None
    spectra, bins = window.multitaper.spectra, window.bins
    tapered = spectra.tapers * shape
    change = tapered if window.imeas == 8 else -np.gradient(tapered, bins.step_s, axis=1)
    on_band = bins.transform(change)[:, window.band]
    sensitivity = np.zeros_like(spectra.synthetic)
    sensitivity[:, window.band] = -weighted * on_band / np.sum(np.abs(on_band) ** 2, axis=0)
    return spectra.to_time(sensitivity)
