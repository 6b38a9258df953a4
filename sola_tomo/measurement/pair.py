"""Phase delays between one record and one synthetic, in a window that the user gives."""

from dataclasses import asdict, dataclass

import numpy as np
import obspy
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft

from sola_tomo.arguments import public
from sola_tomo.arrays import Booleans, Complexes, Floats
from sola_tomo.data.conversions import as_trace
from sola_tomo.data.time_axis import TimeAxis
from sola_tomo.errors import InputError
from sola_tomo.measurement.dispersion import measure_curve, smooth_curve_s
from sola_tomo.measurement.multitaper import edge_taper
from sola_tomo.measurement.tracking import track_delay
from sola_tomo.measurement.windows import Windows
from sola_tomo.normal_modes.solve import check_periods

_MOST_RUNGS = 200
_MOST_ROWS_SHOWN = 10
_FOLLOWED_COHERENCE = 0.8


@dataclass(frozen=True)
class Delays:
    """Multitaper measurements, one for each period.

    `delay_s` is positive when the record is late, and `sigma_s` is its jackknife error. `dlna` is
    the log of the amplitude ratio. Where `coherence` is below 0.8, neither means much.
    """

    period_s: Floats
    delay_s: Floats
    sigma_s: Floats
    dlna: Floats
    coherence: Floats

    def __repr__(self) -> str:
        table = pd.DataFrame(asdict(self)).to_string(
            index=False, max_rows=_MOST_ROWS_SHOWN, float_format="{:.2f}".format
        )
        return f"Delays, positive when the record is late:\n{table}"


@public
def measure_delays(
    observed: obspy.Trace | obspy.Stream,
    synthetic: obspy.Trace | obspy.Stream,
    window_s: tuple[float, float],
    periods_s: ArrayLike,
    *,
    time_bandwidth: float = 2.5,
    tapers: int = 4,
) -> Delays:
    """Measure the phase delay and amplitude of a record relative to a synthetic.

    The delay is the phase of the multitaper transfer function (Laske & Masters 1996). Whole
    cycles are counted from the lag of the best cross-correlation, which may be up to a third of
    the window, and followed from long periods to short.

    Parameters
    ----------
    observed, synthetic : obspy.Trace, or obspy.Stream of one trace
        They may differ in start time and sampling rate, but must have the same units.
    window_s : (float, float)
        The window's start and end, in seconds after the first sample of `observed`. The wave
        should lie near its middle.
    periods_s : float or array_like
        Periods in seconds, between two samples and the window's length.
    time_bandwidth : float
        Each measurement averages over this many cycles per window on either side of its frequency.
    tapers : int
        The number of Slepian tapers, from 2 to twice `time_bandwidth`.

    Returns
    -------
    Delays
        Arrays in the order of `periods_s`: `period_s`; `delay_s` in seconds, positive when the
        record is late; its standard error `sigma_s`; `dlna`, the natural logarithm of the
        amplitude ratio, positive when the record is larger; and `coherence`, from 0 to 1.

    Raises
    ------
    InputError
        If the window leaves a trace or holds a gap, or a period does not fit it.

    Examples
    --------
    A wave packet that is 3 s late:

    >>> import numpy as np, obspy
    >>> import sola_tomo as st
    >>> def packet(arrival_s):
    ...     time_s = np.arange(2000.0) - arrival_s
    ...     return obspy.Trace(np.exp(-((time_s / 40) ** 2)) * np.cos(2 * np.pi * time_s / 50))
    >>> delays = st.measure_delays(packet(1003), packet(1000), (600, 1400), [40, 60])
    >>> delays.delay_s.round(1)
    array([3., 3.])
    """
    observed, synthetic = as_trace(observed), as_trace(synthetic)
    start_s, end_s = (float(time_s) for time_s in window_s)
    periods = check_periods(periods_s)
    length_s = end_s - start_s
    offsets_s = [0.0, synthetic.stats.starttime - observed.stats.starttime]
    traces = {"observed": observed, "synthetic": synthetic}
    for (name, trace), offset_s in zip(traces.items(), offsets_s, strict=True):
        _check_trace(name, trace, offset_s, (start_s, end_s), periods)
    if not 2 <= tapers <= 2 * time_bandwidth:
        raise InputError("use from 2 tapers to twice the time-bandwidth product.")

    half_band_hz = time_bandwidth / length_s
    top_hz = 1.1 / periods.min() + 2 * half_band_hz
    step_s = 1 / (3.2 * top_hz)
    if step_s > observed.stats.delta:  # a whole number of samples resamples fastest
        step_s -= step_s % observed.stats.delta
    samples = 2 * fft.next_fast_len(int(1.1 * length_s / step_s) + 1, real=True)
    corners_hz = (0.0, 0.25 / length_s, top_hz + half_band_hz / 2, 1.25 * top_hz + half_band_hz / 2)
    axis = TimeAxis(start_s - length_s / 2, step_s, samples, corners_hz)
    series = [_resample(axis, *pair) for pair in zip(traces.values(), offsets_s, strict=True)]

    spacing_hz = max(0.8 / length_s, top_hz / _MOST_RUNGS)
    rung_hz = ladder_hz(np.arange(spacing_hz + 1 / length_s, top_hz, spacing_hz), periods)
    windows = Windows(
        axis.time_s, rung_hz, np.array([start_s]), np.array([length_s]), time_bandwidth, tapers
    )
    taper = edge_taper(np.clip((axis.time_s - start_s) / length_s, 0, 1))
    spectra = [fft.rfft(taper * values) for values in series]
    # Where the synthetic has no energy of its own, the tapers only see that of the neighbours.
    own_power = np.interp(rung_hz, axis.frequency_hz, np.abs(spectra[1]) ** 2)
    usable = own_power > 0.2 * np.mean(np.abs(windows.spectra(series[1])) ** 2, axis=0)
    lag_s = _best_lag_s(axis, spectra[0] * spectra[1].conj(), length_s / 3)
    spread_s = max(periods.min() / 4, abs(lag_s) / 2)

    def follow(wrapped_s: Floats, noise_s: Floats) -> tuple[Floats, Floats]:
        delay_s, certain = track_delay(1 / rung_hz, wrapped_s, noise_s, lag_s, spread_s)
        if not certain.any():
            return delay_s, np.full(len(rung_hz), lag_s)
        return delay_s, smooth_curve_s(rung_hz, delay_s, np.where(certain, noise_s, np.inf))

    def steering(coherence: Floats) -> Booleans:
        return usable & (coherence >= _FOLLOWED_COHERENCE)

    curve = measure_curve(series[0], series[1], step_s, windows, steering, [lag_s], follow)
    asked = np.searchsorted(rung_hz, 1 / periods)
    measured = curve.delay_s, curve.sigma_s, curve.dlna, curve.transfer.coherence
    return Delays(periods, *(values[asked] for values in measured))


def ladder_hz(even_hz: Floats, periods_s: Floats) -> Floats:
    """Ascending frequencies: those of the periods, and those of `even_hz` not next to them."""
    gap_hz = np.abs(even_hz[:, None] - 1 / periods_s).min(axis=1)
    return np.union1d(
        even_hz[gap_hz > 0.4 * np.diff(even_hz, prepend=2 * even_hz[0] - even_hz[1])], 1 / periods_s
    )


def _check_trace(
    name: str, trace: obspy.Trace, offset_s: float, window_s: tuple[float, float], periods: Floats
) -> None:
    (start_s, end_s), step_s = window_s, trace.stats.delta
    last_s = offset_s + step_s * (len(trace) - 1)
    if not offset_s - step_s <= start_s < end_s <= last_s + step_s:
        raise InputError(
            f"the window {start_s:g} to {end_s:g} s is not inside the {name} trace, which spans "
            f"{offset_s:g} to {last_s:g} s from the first observed sample. Move the window."
        )
    if periods.max() > end_s - start_s or periods.min() <= 2 * step_s:
        raise InputError(
            f"periods must lie between two samples ({2 * step_s:g} s) and the window's length "
            f"({end_s - start_s:g} s). Change the periods or the window."
        )
    inside = trace.data[
        max(int((start_s - offset_s) / step_s), 0) : int((end_s - offset_s) / step_s)
    ]
    if np.ma.is_masked(inside) or not np.isfinite(inside).all() or not np.ptp(inside) > 0:
        raise InputError(f"the {name} trace is dead or has a gap in the window. Move the window.")


def _resample(axis: TimeAxis, trace: obspy.Trace, offset_s: float) -> Floats:
    """The part of a trace that lies on the axis; gaps outside the window become zeros."""
    step_s = trace.stats.delta
    first = max(int(np.ceil((axis.start_s - offset_s) / step_s)), 0)
    values = trace.data[first : int((axis.end_s - offset_s) / step_s)].astype(float)
    values = np.nan_to_num(np.ma.filled(values, 0), posinf=0, neginf=0)
    spectrum = axis.spectrum_of(values, offset_s + first * step_s, step_s, 2 / axis.highest_hz)
    below_nyquist = axis.frequency_hz < 0.5 / step_s
    return fft.irfft(spectrum * axis.band_pass * below_nyquist, axis.samples)


def _best_lag_s(axis: TimeAxis, cross_spectrum: Complexes, longest_s: float) -> float:
    correlation = fft.irfft(cross_spectrum, 4 * axis.samples)
    lag_s = fft.fftfreq(4 * axis.samples) * axis.samples * axis.step_s
    return float(lag_s[np.where(np.abs(lag_s) < longest_s, correlation, -np.inf).argmax()])
