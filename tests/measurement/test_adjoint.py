"""The Python call: analytic delays, finite differences, and pyadjoint's double difference."""

import json

import numpy as np
import pytest
from obspy import Stream, Trace

from sola_tomo.errors import InputError
from sola_tomo.measurement.adjoint.fourier import Bins
from sola_tomo.measurement.adjoint.signals import band_pass
from sola_tomo.measurement.adjoint.traces import adjoint_source

MISFITS = [
    *("normalized_waveform", "waveform", "arrival_time", "amplitude"),
    *("cc_delay", "cc_amplitude", "multitaper_delay", "multitaper_amplitude"),
]
BAND = {"periods_s": (33.333, 125.0)}
WINDOW = [(1500, 2900)]


def ramp_s(frequency_hz):
    return 5 - 3 * np.cos(np.pi * np.clip((frequency_hz - 0.008) / 0.022, 0, 1))


def train(delay_s=0.0, gain=1.0, step_s=1.0, distance_km=8000):
    """A dispersed wave, whose phase is delayed by a constant or by a function of frequency."""
    count = round(4000 / step_s)
    frequency_hz = np.fft.rfftfreq(count, step_s)
    amplitude = np.sin(np.pi * np.clip((frequency_hz - 0.002) / 0.04, 0, 1)) ** 2
    travel_s = distance_km / (4.25 - 15 * np.minimum(frequency_hz, 0.05))
    travel_s += delay_s(frequency_hz) if callable(delay_s) else delay_s
    spectrum = gain * amplitude * np.exp(-2j * np.pi * frequency_hz * travel_s) / step_s
    return Trace(np.fft.irfft(spectrum, count), {"delta": step_s, "station": "A", "channel": "LHZ"})


def plus(trace, samples):
    return Trace(trace.data + samples, trace.stats)


def noise(trace, seed, smooth=True):
    samples = np.random.default_rng(seed).standard_normal(len(trace))
    if smooth:
        samples = band_pass(samples, trace.stats.delta, (0.005, 0.05))
    return samples * trace.data.std() / samples.std()


def gradient_error(misfit_of, synthetic, source, smooth=True):
    """The relative L2 difference between the source and central differences, in 4 directions."""
    steps = [1e-6 * noise(synthetic, seed, smooth) for seed in range(4)]
    found = [(misfit_of(plus(synthetic, s)) - misfit_of(plus(synthetic, -s))) / 2 for s in steps]
    predicted = np.array(steps) @ source.data * synthetic.stats.delta
    return np.linalg.norm(predicted - found) / np.linalg.norm(found)


@pytest.fixture(scope="module")
def peer(shared):
    folder = shared / "reference/pyadjoint"
    traces = {k: Trace(v) for k, v in np.load(folder / "traces.npz").items() if k != "dt"}
    return (
        traces,
        json.loads((folder / "outputs.json").read_text()),
        np.load(folder / "outputs.npz"),
    )


@pytest.mark.parametrize("delay_s", [-7.3, 0.0, 0.04, 0.5, 11.75])
@pytest.mark.parametrize("step_s", [0.5, 4.0])
def test_a_pure_delay_is_found_between_samples(delay_s, step_s):
    observed, synthetic = train(delay_s, 1.3, step_s), train(step_s=step_s)
    result = adjoint_source(observed, synthetic, [(600, 3800)], errors="none", **BAND)
    (window,) = result.measurements
    assert window.method == "multitaper"
    assert window.delay_s == pytest.approx(delay_s, abs=1e-3)
    np.testing.assert_allclose(window.delays_s, delay_s, atol=5e-3)
    np.testing.assert_allclose(window.log_amplitudes, np.log(1.3), atol=1e-3)
    assert result.misfit == pytest.approx(delay_s**2 / 2, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("scale", [1.0, 0.1])
def test_dispersion_is_recovered_even_below_one_sample(scale):
    observed = train(lambda frequency_hz: scale * ramp_s(frequency_hz))
    (window,) = adjoint_source(observed, train(), WINDOW, **BAND).measurements
    error_s = window.delays_s - scale * ramp_s(window.frequency_hz)
    assert np.sqrt(np.mean(error_s**2)) < 0.093 * scale  # measure_adj's error on the full ramp


@pytest.mark.parametrize("misfit", MISFITS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"errors": "jackknife", "bandpass": True},
        {"min_delay_sigma_s": 0, "taper": ("hann", 0.3)},
    ],
)
def test_sources_are_gradients(misfit, options, record_property):
    """Noisy data, and overlapping windows that cut through the wave; the directions are white."""
    synthetic = train(step_s=2.0)
    observed = plus(train(ramp_s, 1.2, 2.0), 0.2 * noise(synthetic, 99))
    windows = [(1800, 2600), (1900.7, 2450)]

    def measure(trace, held=None):
        return adjoint_source(
            observed, trace, windows, misfit, weights_from=held, **BAND, **options
        )

    result = measure(synthetic)
    assert all((m.method == "multitaper") == ("multitaper" in misfit) for m in result.measurements)
    assert measure(synthetic, result).misfit == pytest.approx(result.misfit, rel=1e-12)
    error = gradient_error(lambda t: measure(t, result).misfit, synthetic, result.source, False)
    record_property("gradient", error)
    assert error < 1e-5


@pytest.mark.parametrize("misfit", MISFITS)
def test_sources_are_gradients_on_simulated_records(misfit, peer, record_property):
    traces, _, _ = peer
    windows = [(800, 900), (1500, 1620), (1930, 2080), (2750, 3250)]

    def measure(trace, held=None):
        options = {"periods_s": (20, 100), "weights_from": held}
        return adjoint_source(traces["obs_T"], trace, windows, misfit, **options)

    result = measure(traces["syn_T"])
    if "multitaper" in misfit:
        assert {m.method for m in result.measurements} == {"multitaper", "cross_correlation"}
    error = gradient_error(lambda t: measure(t, result).misfit, traces["syn_T"], result.source)
    record_property("gradient", error)
    assert error < 1e-4


def test_a_synthetic_against_itself_gives_the_banana_doughnut_source():
    """Tromp, Tape & Liu (2005): minus the velocity over its squared norm."""
    synthetic = train(step_s=0.25)
    result = adjoint_source(synthetic, synthetic, [(200, 3800)], "arrival_time")
    velocity = np.gradient(synthetic.data, 0.25)
    expected = -velocity / (0.25 * velocity @ velocity)
    np.testing.assert_allclose(result.source.data, expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize("misfit", [*MISFITS, "double_difference"])
def test_overlapping_windows_add(misfit):
    def measure(windows):
        second = (train(2, 0.9), train(), windows) if misfit == "double_difference" else None
        return adjoint_source(train(ramp_s, 1.2), train(), windows, misfit, second=second, **BAND)

    windows = [(1700, 2400), (1900, 2700)]
    both, parts = measure(windows), [measure([window]) for window in windows]
    assert both.misfit == pytest.approx(sum(part.misfit for part in parts))
    np.testing.assert_allclose(both.source.data, sum(part.source.data for part in parts))
    assert all(part.source.data[2000:2300].any() for part in parts)


@pytest.mark.parametrize("name", ["doc", "surface", "two_windows", "train"])
def test_double_difference_matches_pyadjoint(name, peer, record_property):
    traces, cases, outputs = peer
    key = f"{name}.waveform_dd"
    first, second = (
        (traces[f"obs_{cases[key][t]}"], traces[f"syn_{cases[key][t]}"], cases[key][w])
        for t, w in (("trace", "windows"), ("trace_2", "windows_2"))
    )
    result = adjoint_source(*first, "double_difference", second=second)
    record_property("misfit", abs(result.misfit / outputs[f"{key}.misfit"] - 1))
    assert result.misfit == pytest.approx(outputs[f"{key}.misfit"], rel=1e-12, abs=0)
    for ours, suffix in ((result.source, "adj"), (result.second_source, "adj_2")):
        theirs = outputs[f"{key}.{suffix}"][::-1]
        np.testing.assert_allclose(ours.data, theirs, rtol=0, atol=1e-12 * np.abs(theirs).max())


@pytest.mark.parametrize("second_end_s", [2640, 2500, 2800])
def test_double_difference_sources_are_gradients(second_end_s, record_property):
    synthetics = train(), train(distance_km=8040)

    def measure(first, second):
        other = train(2, 0.9, distance_km=8040), second, [(1840, second_end_s)]
        own = train(ramp_s, 1.2), first, [(1800, 2600)]
        return adjoint_source(*own, "double_difference", second=other)

    result = measure(*synthetics)
    error = max(
        gradient_error(lambda t: measure(t, synthetics[1]).misfit, synthetics[0], result.source),
        gradient_error(
            lambda t: measure(synthetics[0], t).misfit, synthetics[1], result.second_source
        ),
    )
    record_property("double_difference_gradient", error)
    assert error < 5e-3


def test_start_times_count_and_traces_are_left_alone():
    observed, synthetic = train(3.0), train()
    observed.stats.starttime += 100.25
    observed.data = observed.data[100:3500].astype(np.float32)
    before = observed.copy(), synthetic.copy()
    start = synthetic.stats.starttime
    result = adjoint_source(observed, synthetic, [(start + 900, start + 3400)], "cc_delay")
    assert result.measurements[0].delay_s == pytest.approx(3.25, abs=2e-3)
    assert (observed, synthetic) == before
    assert (result.source.id, result.source.stats.endtime) == (
        synthetic.id,
        synthetic.stats.endtime,
    )


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"delay_limits_s": (-2, 2)}, "no peak"),
        ({"min_correlation": 0.9999}, "too low"),
        ({"log_amplitude_limits": (-0.1, 0.1)}, "outside"),
    ],
)
def test_a_rejected_window_says_why_and_adds_nothing(options, reason):
    result = adjoint_source(train(ramp_s, 1.2), train(), WINDOW, **BAND, **options)
    assert result.measurements[0].method == "rejected"
    assert reason in result.measurements[0].reason
    assert result.misfit == 0
    assert not result.source.data.any()


def test_a_short_window_falls_back_to_cross_correlation():
    arguments = train(ramp_s), train(), [(2000, 2060)]
    result = adjoint_source(*arguments, **BAND)
    assert result.measurements[0].reason == "the window holds too few cycles"
    assert result.misfit == adjoint_source(*arguments, "cc_delay").misfit > 0


@pytest.mark.parametrize("size", [1, 0.1, 0.001])
def test_jackknife_errors_respect_their_floors(size):
    options = {"errors": "jackknife", "min_delay_sigma_s": 2, "min_log_amplitude_sigma": 4, **BAND}
    for misfit, observed, floor in (
        ("multitaper_delay", train(size), 2),
        ("multitaper_amplitude", train(0, np.exp(size)), 4),
    ):
        result = adjoint_source(Stream([observed]), train(), WINDOW, misfit, **options)
        assert result.measurements[0].method == "multitaper"
        assert result.misfit == pytest.approx((size / floor) ** 2 / 2, rel=0.02)


def test_a_band_that_the_tapers_cannot_resolve_is_reported(caplog):
    def measure(window):
        caplog.clear()
        return adjoint_source(train(2), train(), [window], periods_s=(48, 52)).measurements[0]

    short = measure((1950, 2250))
    assert (short.method, short.reason) == ("cross_correlation", "the band is too narrow")
    assert "window 1 (1950 to 2250 s): the band is too narrow" in caplog.text
    assert measure((1600, 2600)).method == "multitaper"
    assert "average over 3." in caplog.text
    assert measure((500, 3500)).method == "multitaper"
    assert not caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"misfit": "multitaper"}, "Did you mean 'multitaper_delay'"),
        ({"period_s": (30, 100)}, "Did you mean 'periods_s'"),
        ({"periods_s": (100, 30)}, "short period"),
        ({"bandpass": True}, "needs a band"),
        ({"bandpass": True, "periods_s": (1, 30)}, "longer than 2 s"),
        ({"misfit": "double_difference"}, "go together"),
        ({"windows_s": (1800, 2600)}, "list of time pairs"),
        ({"windows_s": [(0, 100), (900, 800)]}, r"LHZ, window 2 \(900 to 800 s\)"),
        ({"windows_s": [(3000, 4000)]}, "do not both cover"),
        ({"observed": Trace(np.zeros(4000))}, "window 1 .* observed record is zero"),
        ({"observed": Trace(np.ma.masked_greater(np.arange(4000.0), 3990))}, "gaps"),
        ({"observed": train(step_s=2)}, "Resample"),
        ({"observed": Stream([train(), train()])}, "stream holds 2"),
        ({"observed": np.ones(4000)}, "not ndarray"),
        ({"taper": "hann"}, "must be 2 items"),
        ({"weights_from": adjoint_source(train(), train(), WINDOW, "waveform")}, "another misfit"),
    ],
)
def test_bad_arguments_are_explained(changes, message):
    with pytest.raises(InputError, match=message):
        adjoint_source(
            **{"observed": train(2), "synthetic": train(), "windows_s": WINDOW} | changes
        )


@pytest.mark.parametrize("seed", range(8))
def test_delay_is_antisymmetric_and_ignores_units(seed):
    random = np.random.default_rng(seed)
    first = train()
    second = plus(train(random.uniform(-9, 9)), 0.3 * noise(first, seed))
    window, unit = (
        [(random.uniform(1500, 1900), random.uniform(2300, 2900))],
        10.0 ** (6 * seed - 24),
    )
    scaled = (Trace(unit * trace.data) for trace in (second, first))
    (one,) = adjoint_source(first, second, window, "cc_delay").measurements
    (other,) = adjoint_source(*scaled, window, "cc_delay").measurements
    assert (one.delay_s, one.log_amplitude) == pytest.approx((-other.delay_s, -other.log_amplitude))


@pytest.mark.parametrize(("samples", "count"), [(5, 1), (944, 251), (300, 4000), (801, 16385)])
def test_partial_transforms_equal_the_padded_fft(samples, count):
    random = np.random.default_rng(samples)
    bins, window = Bins(samples, 0.05, count), random.standard_normal(samples)
    expected = np.fft.rfft(window, 32768)[:count]
    np.testing.assert_allclose(bins.transform(window), expected, atol=1e-9)
    np.testing.assert_allclose(
        bins.inverse(expected), np.fft.irfft(expected, 32768)[:samples], atol=1e-11
    )
