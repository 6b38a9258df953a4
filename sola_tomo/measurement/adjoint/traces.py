"""Misfits and adjoint sources of ObsPy traces."""

import difflib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from pydantic import ValidationError
from scipy.integrate import simpson
from scipy.interpolate import make_interp_spline

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.data.conversions import as_trace
from sola_tomo.errors import InputError
from sola_tomo.measurement.adjoint.gradients import TaperedWindow, WindowMeasurement
from sola_tomo.measurement.adjoint.settings import MisfitSettings, Taper
from sola_tomo.measurement.adjoint.signals import band_pass, check_length, window_taper
from sola_tomo.measurement.adjoint.spectra import NARROW_BAND, resolved_share
from sola_tomo.progress import log

Misfit = Literal[
    "normalized_waveform",
    "waveform",
    "arrival_time",
    "amplitude",
    "cc_delay",
    "cc_amplitude",
    "multitaper_delay",
    "multitaper_amplitude",
    "double_difference",
]
Windows = Iterable[Sequence[float | UTCDateTime]]
_MOST_WINDOWS_SHOWN = 8


@public
@dataclass(frozen=True, eq=False, repr=False)
class AdjointResult:
    """A misfit, summed over windows, and its adjoint source.

    Attributes
    ----------
    kind : str
        The misfit's name, as given to `adjoint_source`.
    misfit : float
        Its value. Delay and amplitude misfits are in units of their variance.
    measurements : tuple
        For each window, the method, the delay in seconds (positive when the observed record is
        late), ln(observed / synthetic) of the amplitudes, and their errors.
    source : obspy.Trace
        On the synthetic's time axis and forward in time. A small change ds in the synthetic
        changes the misfit by the integral of source(t) ds(t) dt.
    second_source : obspy.Trace or None
        The same for the second station of a double difference; otherwise None.

    Examples
    --------
    >>> import obspy
    >>> import sola_tomo as st
    >>> trace = obspy.read()[0]
    >>> st.adjoint_source(trace, trace, [(4, 14)], "waveform")
    AdjointResult for BW.RJOB..EHZ: waveform misfit 0
      4 to 14 s: waveform
    """

    kind: Misfit
    misfit: float
    measurements: tuple[WindowMeasurement, ...]
    source: Trace
    second_source: Trace | None = None

    def __repr__(self) -> str:
        lines = [f"AdjointResult for {self.source.id}: {self.kind} misfit {self.misfit:.4g}"]
        for window in self.measurements[:_MOST_WINDOWS_SHOWN]:
            line = f"  {window.window_s[0]:g} to {window.window_s[1]:g} s: {window.method}"
            if np.isfinite(window.delay_s):
                line += f", delay {window.delay_s:.3g} s, dlnA {window.log_amplitude:.3g}"
            lines.append(f"{line} ({window.reason})" if window.reason else line)
        if (more := len(self.measurements) - _MOST_WINDOWS_SHOWN) > 0:
            lines.append(f"  and {more} more")
        return "\n".join(lines)


@public
def adjoint_source(
    observed: Trace | Stream,
    synthetic: Trace | Stream,
    windows_s: Windows,
    misfit: Misfit = "multitaper_delay",
    *,
    second: tuple[Trace | Stream, Trace | Stream, Windows] | None = None,
    taper: tuple[Taper, float] | None = None,
    weights_from: AdjointResult | None = None,
    **settings: Any,
) -> AdjointResult:
    """Measure a misfit between two traces in time windows, and return it with its gradient.

    Parameters
    ----------
    observed, synthetic : obspy.Trace or obspy.Stream
        Traces, or streams of one trace, with the same units and sampling interval. They need
        not start together, and are not changed.
    windows_s : list of pairs
        Pairs of start and end, as `UTCDateTime` or in seconds from the synthetic's first sample.
        Windows that overlap add.
    misfit : str
        The first eight are measure_adj's imeas 1 to 8 (Tromp, Tape & Liu 2005; Tape 2009), and
        the last is the waveform double difference (after Yuan, Simons & Tromp 2016).
        docs/measure_adj.md defines each.
    second : tuple, optional
        For the double difference: the other station's observed, synthetic and windows.
    taper : tuple, optional
        A shape, and the share of each window that its two flanks take up. The default is
        ("cos_p10", 1) as in measure_adj, or ("hann", 0.3) for the double difference.
    weights_from : AdjointResult, optional
        An earlier result for the same windows. Its uncertainties, frequency bands and choice of
        method are kept, as a line search or a finite-difference test needs.
    **settings
        `periods_s=(shortest, longest)` bounds the multitaper band, and `bandpass=True` filters
        the traces and the source to it. docs/measure_adj.md lists the others.

    Returns
    -------
    AdjointResult
        The misfit, the adjoint source, and each window's measurements. A delay is positive when
        the observed record is late.

    Examples
    --------
    >>> import obspy
    >>> import sola_tomo as st
    >>> synthetic = obspy.read()[0].filter("bandpass", freqmin=1, freqmax=4)
    >>> observed = synthetic.copy()
    >>> observed.stats.starttime += 0.013
    >>> result = st.adjoint_source(observed, synthetic, [(4, 14)], periods_s=(0.25, 1))
    >>> round(result.measurements[0].delay_s, 3)
    0.013
    """
    _check_choice("misfit", misfit, get_args(Misfit))
    if (second is None) == (misfit == "double_difference"):
        raise InputError(
            "misfit='double_difference' and second=(observed, synthetic, windows_s) go together. "
            "Give both or neither."
        )
    shape, fraction = taper or (("hann", 0.3) if second else ("cos_p10", 1.0))
    _check_choice("taper", shape, get_args(Taper))
    if not 0 <= fraction <= 1:
        raise InputError(f"the taper's share of the window is {fraction:g}. Give 0 to 1.")
    chosen = _settings(settings)
    station = _Station(observed, synthetic, windows_s, chosen)
    if second is not None:
        return _double_difference(station, _Station(*second, chosen), (shape, fraction))
    measurements = []
    for index, held in enumerate(_held(weights_from, misfit, station.windows_s)):
        with station.naming(index):
            place = station.place(index)
            weight = window_taper(place.stop - place.start, shape, fraction)
            tapered = weight * station.observed[place], weight * station.synthetic[place]
            window = TaperedWindow(station.windows_s[index], *tapered, station.step_s, chosen, held)
            measurement, gradient = window.measure(misfit)
        if held is None:
            station.report_band(index, measurement)
        station.source[place] += weight * gradient / station.step_s
        measurements.append(measurement)
    total = float(sum(measurement.misfit for measurement in measurements))
    return AdjointResult(misfit, total, tuple(measurements), station.source_trace())


class _Station:
    """Two traces on the synthetic's time axis, their windows, and the source so far."""

    def __init__(
        self,
        observed: Trace | Stream,
        synthetic: Trace | Stream,
        windows: Windows,
        settings: MisfitSettings,
    ) -> None:
        observed, synthetic = as_trace(observed), as_trace(synthetic)
        self.observed, self.synthetic = _samples(observed), _samples(synthetic)
        self._trace, self._settings = synthetic, settings
        self.step_s = float(synthetic.stats.delta)
        self.windows_s = _seconds(windows, synthetic.stats.starttime)
        self.source = np.zeros(len(synthetic))
        self.observed = self._filtered(self.observed, observed.stats.delta)
        self.synthetic = self._filtered(self.synthetic, self.step_s)
        self._align(observed)

    def _filtered(self, samples: Floats, step_s: float) -> Floats:
        settings = self._settings
        return band_pass(samples, step_s, settings.band_hz) if settings.bandpass else samples

    def _align(self, observed: Trace) -> None:
        """Even a fraction of a sample between the starts would go straight into the delays."""
        stats, count = observed.stats, len(self.observed)
        if abs(stats.delta / self.step_s - 1) > 1e-6:
            raise InputError(
                f"{observed.id} is sampled every {stats.delta:g} s, but its synthetic every "
                f"{self.step_s:g} s. Resample one of them."
            )
        lead_s = (self._trace.stats.starttime.ns - stats.starttime.ns) / 1e9
        position = lead_s / stats.delta + self.step_s / stats.delta * np.arange(len(self.source))
        self._is_recorded = (position > -1) & (position < count)
        if not np.array_equal(position, np.arange(count)):
            spline = make_interp_spline(np.arange(count), self.observed, k=min(7, count - 1))
            self.observed = spline(np.clip(position, 0, count - 1))

    def place(self, index: int) -> slice:
        start_s, end_s = self.windows_s[index]
        if end_s <= start_s:
            raise InputError("it does not end after it starts. Give the earlier time first.")
        first = int(np.floor(start_s / self.step_s))
        count = int((end_s - start_s) / self.step_s) + 1
        check_length(count)
        if first < 0 or self._is_recorded[first : first + count].sum() < count:
            raise InputError(
                "the two traces do not both cover it. Check their start times and lengths; "
                "seconds count from the synthetic's first sample."
            )
        return slice(first, first + count)

    @contextmanager
    def naming(self, index: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._label(index)}: {error}") from None

    def _label(self, index: int) -> str:
        start_s, end_s = self.windows_s[index]
        return f"{self._trace.id}, window {index + 1} ({start_s:g} to {end_s:g} s)"

    def report_band(self, index: int, measured: WindowMeasurement) -> None:
        """Warn if a multitaper measurement fell back for its band, or is mostly of others."""
        cure = "Lengthen the window, widen periods_s or lower time_bandwidth."
        if measured.reason == NARROW_BAND:
            message = "%s: %s for the tapers, so cross-correlation is used. %s"
            log.warning(message, self._label(index), NARROW_BAND, cure)
        elif measured.method == "multitaper":
            spans = np.ptp(measured.frequency_hz), np.ptp(measured.window_s)
            if (share := resolved_share(*spans, self._settings)) < 0.5:
                message = "%s: the tapers average over %.1f times the width of the band. %s"
                log.warning(message, self._label(index), 1 / share, cure)

    def source_trace(self) -> Trace:
        keys = "network", "station", "location", "channel", "starttime", "delta"
        samples = np.ascontiguousarray(self._filtered(self.source, self.step_s))
        return Trace(samples, {key: self._trace.stats[key] for key in keys})


def _double_difference(
    first: _Station, second: _Station, taper: tuple[Taper, float]
) -> AdjointResult:
    """Half the integral, by Simpson's rule, of r^2, where r = w ((s1 - s2) - (d1 - d2)).

    The sources are w r and -w r. Windows are matched in order and start together; the shorter
    of two is padded with zeros.
    """
    if len(first.windows_s) != len(second.windows_s):
        raise InputError("the two stations differ in their number of windows. Give them in pairs.")
    if abs(first.step_s / second.step_s - 1) > 1e-6:
        raise InputError("the two stations differ in their sampling interval. Resample one.")
    measurements = []
    for index, window_s in enumerate(first.windows_s):
        sides = []
        for station, sign in ((first, 1), (second, -1)):
            with station.naming(index):
                place = station.place(index)
            sides.append((station, sign, place, place.stop - place.start))
        weight = window_taper(max(count for *_, count in sides), *taper)
        residual = np.zeros_like(weight)
        for station, sign, place, count in sides:
            residual[:count] += sign * (station.synthetic[place] - station.observed[place])
        residual *= weight
        for station, sign, place, count in sides:
            station.source[place] += sign * (weight * residual)[:count]
        misfit = float(simpson(residual**2, dx=first.step_s) / 2)
        measurements.append(WindowMeasurement(window_s, "waveform", misfit))
    total = float(sum(measurement.misfit for measurement in measurements))
    sources = first.source_trace(), second.source_trace()
    return AdjointResult("double_difference", total, tuple(measurements), *sources)


def _samples(trace: Trace) -> Floats:
    samples = np.ma.filled(trace.data.astype(float), np.nan)
    if len(samples) < 2 or not np.isfinite(samples).all():
        raise InputError(f"{trace.id} is empty, or has gaps or NaN. Fill them or trim the trace.")
    return samples


def _seconds(windows: Windows, start: UTCDateTime) -> list[tuple[float, float]]:
    def seconds(time: float | UTCDateTime) -> float:
        return time - start if isinstance(time, UTCDateTime) else float(time)

    try:
        windows_s = [(seconds(first), seconds(last)) for first, last in windows]
    except (TypeError, ValueError):
        windows_s = [(np.nan, np.nan)]
    if not np.isfinite(windows_s).all():
        raise InputError("windows_s is not a list of time pairs. Give it as [(800, 900), ...].")
    return windows_s


def _held(
    earlier: AdjointResult | None, misfit: Misfit, windows_s: list[tuple[float, float]]
) -> Sequence[WindowMeasurement | None]:
    if earlier is None:
        return [None] * len(windows_s)
    if earlier.kind != misfit or [m.window_s for m in earlier.measurements] != windows_s:
        raise InputError("weights_from has another misfit or other windows. Give the same ones.")
    return earlier.measurements


def _check_choice(name: str, word: str, choices: Collection[str]) -> None:
    if word not in choices:
        close = difflib.get_close_matches(str(word), choices, 1)
        cure = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(choices)}."
        raise InputError(f"there is no {name} {word!r}. {cure}")


def _settings(values: dict[str, Any]) -> MisfitSettings:
    for key in values:
        _check_choice("setting", key, MisfitSettings.model_fields)
    try:
        settings = MisfitSettings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}: {first['msg']}.") from None
    if settings.bandpass and settings.periods_s is None:
        raise InputError("bandpass needs a band. Give periods_s=(shortest, longest).")
    if settings.errors == "jackknife" and settings.tapers < 2:
        raise InputError("the jackknife needs two tapers. Give a time_bandwidth of 1 or more.")
    return settings
