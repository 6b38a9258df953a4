"""Whole cycles: on one path, across paths, with a guide, and in a study."""

import logging
from dataclasses import replace
from datetime import timedelta
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import EVENT, write_event, write_study
from synthetic_paths import make_paths, score

import sola_tomo as st
from sola_tomo.geometry import distance_rad, unit_vectors
from sola_tomo.measurement.branches import CERTAIN, Branches, Phases, count_alone
from sola_tomo.measurement.event import shortest_point_period_s
from sola_tomo.measurement.expectation import Expectation
from sola_tomo.measurement.guide_maps import read_phase_maps
from sola_tomo.measurement.guides import Guide
from sola_tomo.measurement.neighbours import count_together
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.cycles import read_guides
from sola_tomo.study.stages.events import find_events
from sola_tomo.study.stages.measure import measure_events, result_paths, show_pair, stored_rows

PREM = st.load_model("prem")
LADDER_S = 200 / 1.1 ** np.arange(22)
EARTH = Expectation.of_the_earth(LADDER_S, 1.3, crust_is_known=True)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_what_trying_every_branch_finds(seed):
    random, period_s = np.random.default_rng(seed), np.array([60.0, 50, 42, 35, 30])
    earth = Expectation.of_the_earth(period_s, 1.3, crust_is_known=True)
    delay_s = random.normal(0, 20) + random.normal(0, 3, 5)
    noise_s, seen = np.array([1, 2, np.inf, 1, 1]), [0, 1, 3, 4]
    phases = Phases(delay_s[None], noise_s[None], np.array([1.5]))
    covariance_s2 = 2.5 * earth.of_paths_s2(phases.distance_rad) + earth.errors_s2(*phases[:0:-1])
    every = np.array(list(product(range(-4, 5), repeat=4)))
    curves_s = delay_s[seen] + every * period_s[seen]
    misfit = np.sum(curves_s @ np.linalg.inv(covariance_s2[0][np.ix_(seen, seen)]) * curves_s, 1)
    found = Branches.search(phases, earth).cycles[0, :3][:, seen]
    np.testing.assert_array_equal(found, every[misfit.argsort()[:3]])


def _array(longest_s, anomaly=0.03):
    """Slow paths to an array, each seen from its `longest_s` down, with their phases wrapped."""
    count = len(longest_s)
    sources = np.tile(unit_vectors(-54, -134), (count, 1))
    receivers = unit_vectors(19 + np.arange(count), -151.0)
    distance = distance_rad(sources, receivers)
    true_s = anomaly * 1600 * distance[:, None] / np.hypot(1, LADDER_S / 130)
    noise_s = np.where(np.array(longest_s)[:, None] >= LADDER_S, 0.5, np.inf)
    return Phases(true_s % LADDER_S, noise_s, distance), sources, receivers, true_s


def _certain_errors_s(phases, count, true_s):
    """At 30 s, and NaN where the count is in doubt."""
    error_s = phases.delay_s + count.cycles * LADDER_S - true_s
    return np.where(count.probability >= CERTAIN, error_s, np.nan)[:, -2]


def test_one_quiet_station_settles_an_array():
    phases, *ends, true_s = _array([200, 45, 45, 45, 45])
    alone = _certain_errors_s(phases, count_alone(phases, EARTH), true_s)
    np.testing.assert_allclose(alone, [0, *[np.nan] * 4], atol=1e-9)
    together = _certain_errors_s(phases, count_together(phases, *ends, EARTH), true_s)
    np.testing.assert_allclose(together, 0, atol=1e-9)


def test_doubtful_paths_do_not_vouch_for_each_other():
    phases, *ends, true_s = _array([45] * 12)
    assert np.isnan(_certain_errors_s(phases, count_together(phases, *ends, EARTH), true_s)).all()


def test_an_array_shows_up_a_reversed_station():
    phases, *ends, _ = _array([200, 200, 200, 200, 55, 200])
    phases.delay_s[4] += LADDER_S / 2
    count = count_together(phases, *ends, EARTH)
    assert not (count.probability[4] >= CERTAIN).any()
    assert (count.reversed_probability > 0.5).tolist() == [False] * 4 + [True, False]


def test_the_order_of_the_paths_does_not_matter():
    phases, sources, receivers, _ = _array([45, 200, 60, 45, 50])
    order = np.array([3, 1, 4, 0, 2])
    first = count_together(phases, sources, receivers, EARTH).select(order)
    second = count_together(phases.select(order), sources[order], receivers[order], EARTH)
    np.testing.assert_array_equal(first.cycles, second.cycles)
    np.testing.assert_allclose(first.probability, second.probability, atol=1e-9)


def test_synthetic_paths_keep_their_cycles():
    paths = make_paths(0, 250)
    table = score(paths).loc[[30, 40]]
    assert (table["off"] < 0.01 * table["accepted"]).all()
    assert (table["kept"] >= 0.8 * table["clear"]).all()
    assert (table["kept"] > score(paths, together=False).loc[[30, 40], "kept"]).all()


def _write_maps(path, percent, period_s=(30, 40, 60, 100), latitude=(-90, 90)):
    axes = {"period": period_s, "lat": np.linspace(*latitude, 19), "lon": np.arange(0, 360, 10)}
    maps = np.reshape(percent, (-1, 1, 1)) * np.ones([len(axis) for axis in axes.values()])
    np.savez(path, rayleigh=maps, **axes)
    return path


def _guided_errors_s(guide, longest_s):
    phases, *ends, true_s = _array([longest_s])
    guidance = guide.along(*ends, np.zeros_like(true_s), EARTH)
    return _certain_errors_s(phases, count_together(phases, *ends, EARTH, guidance), true_s)


def test_maps_settle_a_lone_path_but_cannot_overrule_a_clear_one(tmp_path):
    percent = -2.8 / np.hypot(1, np.array([30, 40, 60, 100]) / 130)
    right, wrong, elsewhere = (
        Guide.from_maps(_write_maps(tmp_path / "m.npz", values, latitude=span), "rayleigh", PREM)
        for values, span in ((percent, (-90, 90)), (-percent, (-90, 90)), (percent, (60, 90)))
    )
    assert _guided_errors_s(right, 55) == pytest.approx(0, abs=1e-9)
    assert _guided_errors_s(wrong, 200) == pytest.approx(0, abs=1e-9)
    assert np.isnan(_guided_errors_s(elsewhere, 55))


def test_a_model_predicts_the_delay_of_the_radial_model_that_it_equals(tmp_path):
    axes = {"depth": [25, 650], "lat": [-90, 0, 90], "lon": [0, 120, 240]}
    np.savez(tmp_path / "model.npz", dlnvs=np.full((2, 3, 3), -1.0), **axes)
    guide = Guide.from_model(tmp_path / "model.npz", "love", PREM)
    knots = PREM.knots_si.copy()
    knots[: np.flatnonzero(np.isclose(PREM.radius_km, 6346.6))[1], [3, 7]] *= 0.99
    slow, usual = (
        st.compute_dispersion(model, "love", guide.period_s).velocities_at_sea_level_km_s[0]
        for model in (st.RadialModel(knots), PREM)
    )
    np.testing.assert_allclose(guide.slowness_s_km[:, 0], 1 / slow - 1 / usual, rtol=0.06)


def test_maps_are_read_in_any_of_their_forms(tmp_path):
    grid, axes = st.Grid.regular(30), {"latitude": [60, 0, -60], "longitude": [-120, 0, 120]}
    north = np.array([3.0, 0, -3])[:, None] * np.ones((2, 3, 3))
    prem_km_s = st.compute_dispersion(PREM, "love", [80, 40]).velocities_at_sea_level_km_s[0]
    forms = {
        "percent.nc": ("love", north, "%"),
        "speed.nc": ("love", prem_km_s[:, None, None] * (1 + north / 100), "km/s"),
        "bare_speed.nc": ("love", prem_km_s[:, None, None] * (1 + north / 100), ""),
        "bare_percent.nc": ("love", north, ""),
        "b_love0_phase_maps.nc": ("dlnc", north, "%"),
    }
    for file, (name, values, units) in forms.items():
        maps = {name: (["period", *axes], values, {"units": units})}
        xr.Dataset(maps, axes | {"period": [80, 40]}).to_netcdf(tmp_path / file)
        period_s, velocity_km_s = read_phase_maps(tmp_path / file, "love", grid)
        assert period_s.tolist() == [80, 40]
        np.testing.assert_allclose(velocity_km_s[:, grid.locate(45, 10)], 1.0225 * prem_km_s)
        assert read_phase_maps(tmp_path / file, "rayleigh", grid) is None
    with pytest.raises(st.InputError, match=r"m\.npz: rayleigh gives velocities from"):
        read_phase_maps(_write_maps(tmp_path / "m.npz", 999), "rayleigh", grid)
    with pytest.raises(st.InputError, match=r"m\.npz: .*no value"):
        read_phase_maps(_write_maps(tmp_path / "m.npz", np.nan), "rayleigh", grid)


YOUNG_OCEAN_S = {25: -18, 30: -9, 40: 7, 60: 29, 100: 35, 200: 28}
RIDGE = replace(
    EVENT,
    name="RIDGE",
    latitude_deg=-54,
    longitude_deg=-134,
    depth_km=12,
    moment_tensor_nm=(0, 2e18, -2e18, 0, 0, 5e17),
)


@pytest.fixture(scope="module")
def modes():
    return [st.compute_modes(PREM, "rayleigh", 45, max_overtone=0)]


def _write_records(folder, modes, event, swell):
    """A path through young ocean. `swell` is the noise beyond 60 s, over the signal there."""
    folder.mkdir()
    write_event(folder / "CMTSOLUTION", event)
    station = st.Station("XX", "OBS", 19, -151)
    (trace,) = st.synthesize(modes, event, [station], dt_s=1, npts=4096, units="disp").select(
        component="Z"
    )
    frequency_hz = np.fft.rfftfreq(4096).clip(1e-4)
    delay_s = np.interp(-np.log(frequency_hz), np.log([*YOUNG_OCEAN_S]), [*YOUNG_OCEAN_S.values()])
    spectrum = np.fft.rfft(trace.data) * np.exp(-2j * np.pi * frequency_hz * delay_s)
    level = np.abs(spectrum[np.abs(frequency_hz - 0.012) < 0.002]).mean()
    level *= (0.01 + swell / (1 + (66 * frequency_hz) ** 40)) * (frequency_hz > 1 / 300)
    noise = np.fft.rfft(np.random.default_rng(1).normal(size=4096)) / 64
    trace.data = 1e9 * np.fft.irfft(spectrum + level * noise)
    trace.stats.update({"channel": "LHZ", "sac": {"stla": 19, "stlo": -151}})
    trace.write(str(folder / "record.sac"), "SAC")


def _study(folder, measurement=""):
    write_study(
        folder,
        "basename: s\ncrust: none\nwaveforms: 'event*'\nperiods_s: [30, 40]\nrecord_units: nm\n"
        f"measurement: {{highest_overtone: 0, {measurement}}}",
    )
    study = Study.open(folder, 1)
    found = find_events(study)
    return study, found, result_paths(study, found)


def test_a_sea_floor_record_waits_for_a_guide_or_a_neighbour(tmp_path, modes):
    _write_records(tmp_path / "event1", modes, RIDGE, swell=12)
    study, found, (cached,) = _study(tmp_path)
    assert set(measure_events(study, found, [cached], False)["status"]) == {"cycle_uncertain"}
    written = cached.stat().st_mtime_ns

    _write_maps(tmp_path / "maps.npz", [0.4, -0.3, -1.4, -1.7])  # over 2,100 s of travel
    guided = measure_events(*_study(tmp_path, "guide_maps: maps.npz"), False)
    _write_maps(tmp_path / "short.npz", 0, period_s=(8, 12))
    assert not read_guides(_study(tmp_path, "guide_maps: short.npz")[0])
    later = replace(RIDGE, name="QUIET", time=RIDGE.time + timedelta(days=9), latitude_deg=-53.8)
    _write_records(tmp_path / "event2", modes, later, swell=0)
    together = measure_events(*_study(tmp_path), False)
    for table in (guided, together[:2]):
        assert table["status"].tolist() == ["ok", "ok"]
        np.testing.assert_allclose(table["delay_s"], [-9, 7], atol=1)
    assert cached.stat().st_mtime_ns == written
    study, _, results = _study(tmp_path)
    pd.testing.assert_frame_equal(stored_rows(study, [path.name for path in results]), together)
    with pytest.raises(st.InputError, match=r"guide_model: no file absent\.nc"):
        measure_events(*_study(tmp_path, "guide_model: absent.nc"), False)


def test_a_damaged_result_is_measured_again_and_figures_are_drawn_once(tmp_path, modes):
    _write_records(tmp_path / "event1", modes, RIDGE, swell=0)
    study, found, (cached,) = _study(tmp_path)
    table, whole = measure_events(study, found, [cached], True), cached.read_bytes()
    (figure,) = (tmp_path / "figures/crust_measurements").glob("s_RIDGE_XX_OBS_rayleigh.png")
    drawn = figure.stat().st_mtime_ns
    for damaged in (b"", whole[:900], whole[:500] + bytes(20) + whole[520:]):
        cached.write_bytes(damaged)
        pd.testing.assert_frame_equal(measure_events(study, found, [cached], True), table)
        assert cached.read_bytes() == whole
    assert figure.stat().st_mtime_ns == drawn
    with pytest.raises(st.InputError, match="RIDGE has no record of XX_NONE"):
        show_pair(study, found, "RIDGE", "XX_NONE")


def test_a_great_earthquake_is_no_point(tmp_path, caplog, monkeypatch):
    # 1.05e-8 (5.31e29 dyne cm)^(1/3) is 85 s.
    great = replace(RIDGE, half_duration_s=0, moment_tensor_nm=(0, 0, 0, 0, 0, 5.31e22))
    assert shortest_point_period_s(great) == pytest.approx(4 * 85, rel=0.01)
    assert shortest_point_period_s(replace(RIDGE, half_duration_s=20)) == 80
    for number, event in enumerate((great, replace(RIDGE, name="SMALL"))):
        (tmp_path / f"event{number}").mkdir()
        write_event(tmp_path / f"event{number}/CMTSOLUTION", event)
    monkeypatch.setattr(logging.getLogger("sola_tomo"), "propagate", True)
    table = measure_events(*_study(tmp_path), False)
    assert set(table["status"]) == {"no_records"}
    assert table[["dlna", "coherence", "cycle_probability"]].isna().all(axis=None)
    assert "periods: RIDGE (Mw 9.1, below 340 s). Their" in caplog.text
