"""Measuring one wave on one path at every rung, and judging each measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_opening

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.events import Event
from sola_tomo.data.records import Record, Spans
from sola_tomo.geometry import distance_rad
from sola_tomo.measurement.branches import CERTAIN, Count, Phases, count_alone, likeliest_curve_s
from sola_tomo.measurement.dispersion import measure_curve
from sola_tomo.measurement.expectation import Expectation
from sola_tomo.measurement.reference import Prediction, Reference
from sola_tomo.measurement.settings import MeasurementSettings
from sola_tomo.measurement.windows import Windows

# Rough times of the first P wave from a surface source; they only end the noise window.
_P_DISTANCE_DEG = (0, 20, 40, 60, 80, 100, 180)
_P_TIME_S = (0, 270, 455, 605, 730, 825, 1180)
_SHORTEST_NOISE_PERIODS = 2.0
_FEWEST_COHERENT_RUNGS = 3
_LEAST_STEERING_SNR = 1.5
# Under an ocean, Love overtones of 40 s are about as large as the fundamental mode from any source,
# and sample much the same mantle. In synthetics they begin to slip cycles beyond this share.
_OCEANIC_OVERTONE_SHARE = 1.2
_ORBITS = range(1, 9)
_FIRST_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3])  # in expected spreads
_REVERSED = 0.5  # the probability from which a record counts as reversed
_COUNTED = ("ok", "polarity", "cycle_uncertain")  # the statuses of rungs that pass all other tests


@dataclass(frozen=True)
class PathMeasurement:
    """One entry for each rung, and the two series that were compared.

    `delay_s` is relative to the bare reference model, and `sigma_s` the measurement's own error.
    `noise_s` is the error by which cycles are counted, and infinite at rungs that take no part.
    `cycle_probability` is that of the branch on which `delay_s` lies. The synthetic's fundamental
    mode has been delayed by `crust_s` along the path, and by `source_s` at the source. `level` is
    like `dlna`, but counts what is not coherent too.
    """

    period_s: Floats
    delay_s: Floats
    sigma_s: Floats
    noise_s: Floats
    dlna: Floats
    coherence: Floats
    snr: Floats
    window_start_s: Floats
    window_length_s: Floats
    status: np.ndarray
    cycle_probability: Floats
    observed: Floats
    synthetic: Floats
    crust_s: Floats
    source_s: Floats
    fundamental: Floats
    level: Floats

    def counted(self, count: Count) -> "PathMeasurement":
        return replace(
            self,
            delay_s=self.delay_s + count.cycles * self.period_s,
            status=count_status(self.status, count),
            cycle_probability=count.probability,
        )


def measure_path(
    record: Record,
    prediction: Prediction,
    reference: Reference,
    event: Event,
    receiver: Floats,
    other_events: Sequence[Event],
    settings: MeasurementSettings,
) -> PathMeasurement:
    """Measure against the synthetic with its crust, in windows centred on the group arrivals."""
    axis, period_s = reference.axis, 1 / reference.rung_hz
    distance = float(distance_rad(event.position, receiver))
    fundamental, crust_s, crust_group_s = reference.delayed(
        prediction.fundamental, reference.guide_s, prediction.crust_s
    )
    (minor_s, major_s), (minor_size, major_size) = reference.arrivals(event, receiver, (1, 2))
    length_s = settings.window_length_s(period_s, minor_s)
    arrival_s = minor_s + crust_group_s
    start_s = arrival_s - length_s / 2
    tapers = settings.time_bandwidth, settings.tapers
    windows = Windows(axis.time_s, reference.rung_hz, start_s, length_s, *tapers)

    def power(series: Floats) -> Floats:
        return np.sum(np.abs(windows.spectra(series)) ** 2, axis=0)

    def overlaps(time_s: Floats) -> Booleans:
        """Whether a wave train about as long as its own window reaches into this one."""
        own_half_s = settings.window_length_s(period_s, time_s) / 4
        return np.abs(time_s - arrival_s) < length_s / 2 + own_half_s

    noise_s = np.interp(np.degrees(distance), _P_DISTANCE_DEG, _P_TIME_S) - event.depth_km / 8
    noise = _noise_variance(record, axis.time_s, reference.rung_hz, noise_s)
    with np.errstate(divide="ignore", invalid="ignore"):
        snr = np.sqrt(power(record.velocity_m_s) / (noise * windows.white_power))
    strongest_other = np.zeros(len(period_s))
    for other in other_events:
        time_s, size = reference.arrivals(other, receiver, _ORBITS)
        lead_s = (event.time - other.time).total_seconds()
        inside = np.abs(time_s - lead_s - arrival_s) < length_s / 2 + 0.06 * time_s + period_s
        strongest_other = np.maximum(strongest_other, (size * inside).max(axis=0))
    tolerated = settings.max_interference * minor_size * prediction.radiated
    overtone_share = np.maximum(
        settings.max_overtone_share,
        np.minimum(settings.max_overtone_share * prediction.overtone_gain, _OCEANIC_OVERTONE_SHARE),
    )
    whole = [(record.spans_s[0][0], record.spans_s[-1][1])] if record.spans_s else []
    before = {
        "cut_off": ~_inside(whole, start_s, length_s),
        "gap": ~_inside(record.spans_s, start_s, length_s),
        "nodal": prediction.radiated < settings.min_radiation,
        "major_arc": overlaps(major_s) & (major_size > tolerated),
        "other_event": strongest_other > tolerated,
        "overtones": power(prediction.overtones) > overtone_share**2 * power(fundamental),
        "low_snr": snr < settings.min_snr,
    }

    synthetic = fundamental + prediction.overtones
    usable = ~np.any(list(before.values()), axis=0)
    # A rung that is too noisy to be a datum can still tell one cycle from the next.
    others = [rejected for reason, rejected in before.items() if reason != "low_snr"]
    may_steer = usable | (~np.any(others, axis=0) & (snr >= _LEAST_STEERING_SNR))
    has_crust = bool(crust_s.any())
    earth = Expectation.of_the_earth(period_s, settings.expected_anomaly_percent, has_crust)
    distances = np.array([distance])

    def steering(coherence: Floats) -> Booleans:
        # Noise is coherent by chance over a rung or two, which share most of their band.
        coherent = may_steer & (coherence >= settings.min_coherence)
        return binary_opening(coherent, np.ones(_FEWEST_COHERENT_RUNGS, dtype=bool))

    def follow(wrapped_s: Floats, noise_s: Floats) -> tuple[Floats, Floats]:
        phases = Phases(wrapped_s[None], noise_s[None], distances)
        (delay_s,), (smooth_s,) = likeliest_curve_s(phases, earth)
        return delay_s, smooth_s

    spread_s = np.sqrt(earth.of_paths_s2(distances)[0, -1, -1])
    shifts_s = (spread_s * _FIRST_SHIFTS).tolist()
    curve = measure_curve(
        record.velocity_m_s, synthetic, axis.step_s, windows, steering, shifts_s, follow
    )
    coherent, largest_dlna = np.isfinite(curve.noise_s), np.log(settings.max_amplitude_ratio)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = np.log(curve.transfer.observed_power / curve.transfer.synthetic_power) / 2
    wrong_gain = usable.any() and not abs(np.median(level[usable])) <= largest_dlna
    after = {
        "amplitude": wrong_gain | (coherent & (np.abs(curve.dlna) > largest_dlna)),
        "low_coherence": ~coherent,
    }
    reasons = before | after
    path = PathMeasurement(
        period_s,
        curve.delay_s + crust_s + prediction.source_s,
        curve.sigma_s,
        curve.noise_s,
        curve.dlna,
        curve.transfer.coherence,
        snr,
        start_s,
        length_s,
        np.select(list(reasons.values()), list(reasons), "ok"),
        np.full(len(period_s), np.nan),
        record.velocity_m_s,
        synthetic,
        crust_s,
        prediction.source_s,
        fundamental,
        level,
    )
    phases = Phases(curve.delay_s[None], curve.noise_s[None], distances)
    return path.counted(count_alone(phases, earth).select(0))


def count_status(status: np.ndarray, count: Count) -> np.ndarray:
    """The statuses of one path, or of several, with those that rest on the count made anew."""
    is_reversed = np.asarray(count.reversed_probability)[..., None] > _REVERSED
    verdicts = [~np.isin(status, _COUNTED), is_reversed, count.probability < CERTAIN]
    return np.select(verdicts, [status, "polarity", "cycle_uncertain"], "ok")


def _inside(spans_s: Spans, start_s: Floats, length_s: Floats) -> Booleans:
    inside = np.zeros(len(start_s), dtype=bool)
    for first_s, last_s in spans_s:
        inside |= (first_s <= start_s) & (start_s + length_s <= last_s)
    return inside


def _noise_variance(record: Record, time_s: Floats, rung_hz: Floats, before_s: float) -> Floats:
    """The variance of the white noise that has the record's power before P, near each rung.

    It is NaN where the record has too little before P to tell.
    """
    quiet = [(first, min(last, before_s)) for first, last in record.spans_s]
    first_s, last_s = max(quiet, key=lambda span: span[1] - span[0], default=(0.0, 0.0))
    chosen = (time_s > first_s) & (time_s < last_s)
    if chosen.sum() < 4:
        return np.full(len(rung_hz), np.nan)
    taper = np.hanning(chosen.sum())
    power = np.abs(np.fft.rfft(taper * record.velocity_m_s[chosen], len(time_s))) ** 2
    frequency_hz = np.fft.rfftfreq(len(time_s), time_s[1] - time_s[0])
    near = np.abs(frequency_hz / rung_hz[:, None] - 1) < 0.25
    variance = near @ power / near.sum(axis=1) / np.sum(taper**2)
    return np.where((last_s - first_s) * rung_hz >= _SHORTEST_NOISE_PERIODS, variance, np.nan)
