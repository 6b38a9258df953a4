"""What measure_adj writes about each window: its two lines and its side files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.compat.measure_adj.formats import (
    exponent_format,
    write_columns,
    write_lines,
    write_sac,
)
from sola_tomo.compat.measure_adj.inputs import Parameters
from sola_tomo.compat.measure_adj.records import Channel, RecordPair, Span
from sola_tomo.measurement.adjoint.classic import ClassicWindow, Multitaper
from sola_tomo.measurement.adjoint.spectra import Anomaly, band_taper

# The width of the names and the two integers that open a line of window_chi.
CHI_LABEL_WIDTH = 38


def chi_line(
    channel: Channel, number: int, span: Span, window: ClassicWindow, pair: RecordPair
) -> str:
    """A line of window_chi. docs/measure_adj.md lists its columns."""
    misfits = means = sigmas = np.zeros(2)
    if window.weights is not None:
        values = window.band_values
        misfits, means, sigmas = window.misfits, values @ band_taper(values.shape[1]), window.sigmas
    step_s = window.bins.step_s
    numbers = np.concatenate(
        [
            (span.start_s, span.end_s),
            *(misfits, window.correlation_misfits),
            *(means, window.correlation_values),
            *(sigmas, window.sigmas),
            _energies(window.observed, window.synthetic, step_s),
            _energies(pair.observed.samples, pair.synthetic.samples, step_s),
            window.misfits,
        ]
    )
    return (
        f"{channel!s:14.14}{channel.station:8.8}{channel.network:3.3}{channel.code:5.5}"
        f"{number:4d}{window.imeas:4d}{''.join(map(exponent_format, numbers.tolist()))}"
        + "".join(f"{period_s:14.6f}" for period_s in window.peak_periods_s)
    )


def _energies(observed: Floats, synthetic: Floats, step_s: float) -> list[float]:
    halves = [samples @ samples / 2 for samples in (observed, synthetic, observed - synthetic)]
    return [*halves, len(observed) * step_s]


def index_line(channel: Channel, recorded: str, numbers: tuple[int, int, int], span: Span) -> str:
    """A line of window_index. The numbers count all windows, the pairs, and the pair's windows."""
    return (
        f"{channel.network:3.3}{channel.station:8.8}{channel.code:5.5}{recorded:5.5}"
        f"{''.join(f'{number:5d}' for number in numbers)}{span.start_s:12.3f}{span.end_s:12.3f}"
    )


def reconstruction(window: ClassicWindow) -> Floats:
    """The synthetic with the measurements of the method in use put into it."""
    if window.multitaper is None or window.fallback:
        return window.correlation.reconstruction
    return _reconstructions(window, window.multitaper.anomaly)[0]


def _reconstructions(window: ClassicWindow, anomaly: Anomaly) -> Floats:
    """With delay and amplitude, and with the delay alone."""
    bins = window.bins
    turn = np.exp(-2j * np.pi * bins.frequency_hz * anomaly.delay_s)
    delayed = bins.transform(window.synthetic) * turn
    return bins.inverse(np.array([delayed * np.exp(anomaly.log_amplitude), delayed]))


@dataclass(frozen=True)
class SideFiles:
    """The files of one window, whose names start with `stem`: STA.NET.CHA.NN."""

    stem: Path
    span: Span
    window: ClassicWindow
    pair: RecordPair
    parameters: Parameters

    def write(self) -> None:
        if self.parameters.display_details:
            self._details()
        if not self.parameters.measurement_files:
            return
        self._correlation()
        multitaper = self.window.multitaper
        if multitaper is not None:
            self._errors(multitaper)
        if multitaper is not None and not self.window.fallback:
            self._transfer(multitaper.anomaly)
        elif self.parameters.imeas >= 3:
            ratio = self._single_taper_ratio()
            self._transfer(Anomaly.of(ratio, self.window.bins, self.window.correlation))

    @property
    def _kind(self) -> str:
        imeas = self.parameters.imeas
        return (
            "mtm" if imeas >= 7 else "ctp" if imeas >= 3 and self.parameters.itaper == 2 else "btp"
        )

    def _path(self, suffix: str) -> Path:
        return self.stem.with_name(f"{self.stem.name}.{self._kind}.{suffix}")

    def _sac(self, suffix: str, samples: Floats) -> None:
        axis = self.span.start_s, self.window.bins.step_s
        write_sac(self._path(f"{suffix}.sac"), samples, *axis, **self.pair.synthetic.header)

    def _table(self, suffix: str, *columns: Floats, full: bool = False) -> None:
        """Unless `full`, only bins that are independent: one in each 1 / (window length)."""
        bins = self.window.bins
        stride = max(1, int(1 / ((self.span.end_s - self.span.start_s) * bins.spacing_hz)))
        rows = slice(None) if full else slice(stride - 1, None, stride)
        write_columns(self._path(suffix), *(c[rows] for c in (bins.frequency_hz, *columns)))

    def _details(self) -> None:
        window, bins = self.window, self.window.bins
        for name, record, tapered, compared in (
            ("obs", self.pair.observed, window.observed, window.correlation.aligned),
            ("syn", self.pair.synthetic, window.synthetic, window.synthetic),
        ):
            write_columns(self._path(name), record.time_s, record.samples)
            self._sac(name, tapered)
            if self.parameters.imeas >= 3:
                amplitude = bins.step_s * np.abs(bins.transform(compared))
                labels_hz = bins.frequency_hz + bins.spacing_hz  # measure_adj's, one bin too high
                write_columns(self._path(f"{name}.power"), labels_hz, amplitude)

    def _correlation(self) -> None:
        found, bins, band = self.window.correlation, self.window.bins, self.window.band
        write_columns(self._path("dt_cc"), [found.delay_s], [found.delay_sigma_s])
        write_columns(self._path("dlnA_cc"), [found.log_amplitude], [found.log_amplitude_sigma])
        self._sac("recon_syn_cc", found.reconstruction)
        self._sac("recon_syn_cc_dt", found.delayed)
        in_bins = np.array([1, bins.count, band.start, band.stop - 1])
        limits_hz = [*self.parameters.settings.band_hz, *(bins.spacing_hz * in_bins)]
        write_lines(self._path("freq_limits"), ["".join(f"{hz:18.8f}" for hz in limits_hz)])

    def _errors(self, multitaper: Multitaper) -> None:
        names = {"dt": "delay_s", "dlnA": "log_amplitude", "ph": "phase_rad", "abs": "modulus"}
        sigmas = dict(zip(names, self.window.sigmas, strict=False))
        for name, quantity in names.items():
            values, errors = getattr(multitaper.anomaly, quantity), multitaper.error(quantity)
            self._table(f"err_{name}", values, errors)
            if name in sigmas:
                self._table(f"err_{name}_full", values, errors, full=True)
                write_columns(self._path(f"{name}_average"), [values.mean()], [sigmas[name]])

    def _transfer(self, anomaly: Anomaly) -> None:
        self._table("ph", np.angle(np.exp(1j * anomaly.phase_rad)))
        self._table("ph_cor", anomaly.phase_rad)
        self._table("abs", anomaly.modulus)
        self._table("dt", anomaly.delay_s)
        self._table("dlnA", anomaly.log_amplitude)
        both, delayed = _reconstructions(self.window, anomaly)
        self._sac("recon_syn", both)
        self._sac("recon_syn_dt", delayed)

    def _single_taper_ratio(self) -> Complexes:
        """The plain ratio of spectra, with a water level under its denominator."""
        window, count = self.window, self.span.samples
        taper = np.ones(count)
        if self._kind == "ctp":
            taper = (1 - np.cos(2 * np.pi * np.arange(1, count + 1) / count)) / np.sqrt(1.5)
        windows = np.array([window.correlation.aligned, window.synthetic])
        observed, synthetic = window.bins.transform(taper * windows)
        level = self.parameters.settings.water_level * np.abs(synthetic).max()
        return observed / np.where(np.abs(synthetic) > level, synthetic, synthetic + level)
