from dataclasses import replace
from datetime import timedelta

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy.signal.windows import dpss
from support import EVENT

import sola_tomo as st
from sola_tomo.data.records import Record
from sola_tomo.measurement.multitaper import slepian_tapers
from sola_tomo.measurement.path import measure_path
from sola_tomo.measurement.reference import Reference
from sola_tomo.measurement.settings import MeasurementSettings
from sola_tomo.measurement.windows import lag_window

PREM = st.load_model("prem")
PERIODS_S = np.array([40.0, 60, 100, 150])
STATION = st.Station("XX", "A", 55, 130)


def test_the_tapers_are_slepians():
    overlap = slepian_tapers(200, 2.5, 4) @ dpss(200, 2.5, 4).T / np.sqrt(200)
    np.testing.assert_allclose(np.abs(overlap), np.eye(4), atol=1e-10)


# The RMS errors of measure_adj with its defaults; without noise, ramp and small must beat 0.03 s.
@pytest.mark.parametrize(
    ("name", "noise", "limit_s"),
    [
        ("ramp", 0, 0.03),
        ("small", 0, 0.03),
        ("wiggle", 0, 1.1 * 0.415),
        ("ramp", 0.05, 1.1 * 0.193),
        ("ramp", 0.2, 1.1 * 0.642),
        ("wiggle", 0.05, 1.1 * 0.446),
        ("wiggle", 0.2, 1.1 * 0.740),
    ],
)
def test_known_delays(shared, name, noise, limit_s):
    folder = shared / "reference/measure_adj"
    truth = np.load(folder / "known_delay/truth_and_noise.npz")
    (synthetic,), (clean,) = (
        obspy.read(folder / path)
        for path in ("SYN/known_delay.sac", f"DATA/known_delay_{name}.sac")
    )
    level = noise * np.sqrt(np.mean(clean.data[1800:2601].astype(float) ** 2))
    records = [obspy.Trace(clean.data + level * series, clean.stats) for series in truth["noise"]]
    results = [
        st.measure_delays(record, synthetic, (1800, 2600), 1 / truth["freq"]) for record in records
    ]
    errors_s = np.array([result.delay_s for result in results]) - truth[f"tau_{name}"]
    assert np.sqrt(np.mean(errors_s**2)) < limit_s
    if noise:
        assert 0.55 < np.mean(np.abs(errors_s) < [result.sigma_s for result in results]) < 0.8


def _train(delay_s=0.0, rate=1.0, start_s=0.0):
    time_s = start_s + np.arange(int(3000 * rate)) / rate
    frequency_hz = np.linspace(0.004, 0.05, 300)[:, None]
    phase = 2 * np.pi * frequency_hz * (time_s - delay_s - 6000 / (4.25 - 8 * frequency_hz))
    values = (np.hanning(300)[:, None] * np.cos(phase)).sum(axis=0)
    return obspy.Trace(values, {"sampling_rate": rate, "starttime": obspy.UTCDateTime(start_s)})


@pytest.mark.parametrize("seed", range(6))
def test_any_shift_and_gain_is_found_on_any_sampling(seed):
    random = np.random.default_rng(seed)
    delay_s, gain = random.uniform(-70, 70), random.uniform(0.3, 3)
    observed = _train(delay_s, random.choice([0.5, 1, 5]))
    observed.data *= gain
    periods_s = random.uniform(30, 100, random.integers(1, 4))
    found = st.measure_delays(
        observed,
        _train(0, random.choice([0.4, 1, 2]), random.uniform(-50, 50)),
        (1150, 2150),
        periods_s,
    )
    np.testing.assert_allclose(found.delay_s, delay_s, atol=0.01)
    np.testing.assert_allclose(found.dlna, np.log(gain), atol=0.005)


def test_the_delay_command(command, tmp_path):
    for name, delay_s in (("obs", 3.3), ("syn", 0)):
        _train(delay_s).write(str(tmp_path / name), format="SAC")
    arguments = (
        "delay",
        "obs",
        "syn",
        "-C",
        tmp_path,
        "--periods",
        80,
        40,
        "-o",
        "x.csv",
        "--window",
    )
    command(*arguments, 1200, 2100)
    table = pd.read_csv(tmp_path / "x.csv")
    assert list(table) == ["period_s", "delay_s", "sigma_s", "dlna", "coherence"]
    assert table["delay_s"].tolist() == pytest.approx([3.3, 3.3], abs=0.01)
    assert "is not inside the observed trace" in command(*arguments, 2500, 3500, status=2)


@pytest.fixture(scope="module")
def rayleigh():
    return Reference.prepare(PREM, "rayleigh", PERIODS_S, 3)


def _measure(
    reference,
    change=lambda series: series,
    event=EVENT,
    station=STATION,
    spans=None,
    others=(),
    truth=None,
):
    (prediction,), (true,) = (
        each.predict(event, station.position[None]) for each in (reference, truth or reference)
    )
    observed = change(true.fundamental + true.overtones)
    path = measure_path(
        Record(observed, spans or [(-400, 7000)]),
        prediction,
        reference,
        event,
        station.position,
        others,
        MeasurementSettings(),
    )
    asked = np.searchsorted(reference.rung_hz, 1 / PERIODS_S)
    return path.delay_s[asked], set(path.status[asked])


@pytest.mark.parametrize(
    ("wave", "parameter", "column"), [("rayleigh", "vsv", 3), ("love", "vsh", 7)]
)
def test_measured_delays_equal_g_times_m(wave, parameter, column):
    knots = PREM.knots_si.copy()
    first, last = (
        np.flatnonzero(PREM.radius_km == 6151)[1],
        np.flatnonzero(PREM.radius_km == 6291)[0],
    )
    knots[first : last + 1, column] *= 0.995
    reference, truth = (
        Reference.prepare(model, wave, PERIODS_S, 0) for model in (PREM, st.RadialModel(knots))
    )
    measured_s, statuses = _measure(reference, truth=truth)
    kernels = [
        st.compute_kernel(
            PREM, EVENT, STATION, wave, period, st.Grid.regular(3, [80, 220]), parameter
        )
        for period in PERIODS_S
    ]
    assert statuses == {"ok"}
    np.testing.assert_allclose(measured_s, [-0.005 * kernel.sum() for kernel in kernels], rtol=0.05)


def test_a_scattered_wave_is_weighted_by_the_kernels_lag_window(rayleigh):
    """A weak echo of the synthetic stands for a scatterer that is a detour away."""
    frequency_hz, period_s = rayleigh.axis.frequency_hz, 100
    travel_s = rayleigh.arrivals(EVENT, STATION.position, [1])[0][
        0, np.searchsorted(rayleigh.rung_hz, 0.01)
    ]
    length_s = MeasurementSettings().window_length_s(period_s, travel_s)
    for lag_s in (25, 125, 225, 325, 525):
        echo = 1 + 0.02 * np.exp(-2j * np.pi * frequency_hz * lag_s)
        delay_s, _ = _measure(
            rayleigh, lambda series, echo=echo: np.fft.irfft(np.fft.rfft(series) * echo)
        )
        weight = delay_s[2] / (0.02 * period_s / (2 * np.pi))
        assert weight == pytest.approx(lag_window(np.array(lag_s / length_s), 2.5, 4), abs=0.15)


def test_cycles_are_counted_beyond_half_a_period(rayleigh):
    true_s = np.array([-62.0, -55, -40, -25])
    delay_s, statuses = _measure(
        rayleigh,
        lambda series: rayleigh.delayed(
            series, np.array([25, *PERIODS_S, 300]), np.array([-64, *true_s, -8])
        )[0],
    )
    assert statuses == {"ok"}
    np.testing.assert_allclose(delay_s, true_s, atol=0.6)


def _noise(series, level, seed=0):
    return level * np.abs(series).max() * np.random.default_rng(seed).normal(size=len(series))


@pytest.mark.parametrize(
    ("case", "statuses"),
    [
        ({"change": lambda series: -series}, {"polarity"}),
        ({"change": lambda series: 4 * series}, {"amplitude"}),
        ({"change": lambda series: series / 50}, {"amplitude"}),
        ({"change": lambda series: series + _noise(series, 3)}, {"low_snr"}),
        ({"spans": [(-400, 2500)]}, {"cut_off"}),
        ({"spans": [(-400, 2400), (2500, 7000)]}, {"gap"}),
        ({"others": [replace(EVENT, time=EVENT.time - timedelta(seconds=100))]}, {"other_event"}),
        ({"others": [replace(EVENT, time=EVENT.time - timedelta(seconds=1800))]}, {"ok"}),
        (
            {
                "event": replace(
                    EVENT,
                    latitude_deg=35,
                    longitude_deg=115,
                    moment_tensor_nm=(0, 0, 0, 0, 0, 1e19),
                ),
                "station": st.Station("", "B", -40, 115),
            },
            {"nodal"},
        ),
    ],
)
def test_bad_records_are_rejected_with_their_reason(rayleigh, case, statuses):
    assert _measure(rayleigh, **case)[1] == statuses


def test_overlapping_arrivals_are_rejected(rayleigh):
    assert "major_arc" in _measure(rayleigh, station=st.Station("", "B", -10, -152))[1]
    love = Reference.prepare(PREM, "love", PERIODS_S, 3)
    assert "overtones" in _measure(love, event=replace(EVENT, depth_km=400))[1]
