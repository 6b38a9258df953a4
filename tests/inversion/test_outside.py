"""Distant earthquakes across an array. The delays are integrals through a whole Earth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import random_places, write_study

import sola_tomo as st
from sola_tomo.cache import Cache
from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.data.netcdf import on_grid
from sola_tomo.geometry import geographic_position_deg, points_along, unit_vectors
from sola_tomo.inversion import outside
from sola_tomo.study.figures.artist import Artist

SETTINGS = """\
basename: array
delays: table.csv
crust: none
ellipticity: false
grid: {spacing_deg: 1.5, region_deg: [171, -171, 12, 30], depth_edges_km: [25, 220]}
kernels: {theory: ray}
expected_rms_percent: 2
errors: {leakage_percent: 0, method_percent: 0}
"""
GRID, PREM = st.Grid.regular(1.5, [25, 220], (171, -171, 12, 30)), st.load_model("prem")
TRUTH = 0.03 * np.sin(GRID.longitude_deg / 2.5) * np.cos(GRID.latitude_deg / 3)
ARRAY = {"latitude": slice(15, 27), "longitude": slice(174, 186)}
PERIODS_S, SOURCES, STATIONS = (50, 80), 40, 45


def _table(seed=0, sector=lambda latitude, longitude: True):
    """The outside is random waves of 2 % RMS, and each source's time is off by minutes."""
    random = np.random.default_rng(seed)
    sources = np.column_stack(random_places(random, 2000))
    apart = np.degrees(np.arccos(unit_vectors(*sources.T) @ unit_vectors(21, 180)))
    sources = sources[(apart > 30) & (apart < 120) & sector(*sources.T)][:SOURCES]
    stations = random.uniform([14, 173], [28, 187], (STATIONS, 2))
    paths = pd.DataFrame([[*a, *b] for a in sources for b in stations], columns=PLACES)
    points = points_along(*path_ends(paths), (np.arange(400) + 0.5) / 400).astype("f4")
    waves = random.normal(0, 8, (3, 30)).astype("f4")
    beyond = 0.02 * np.sqrt(2 / 30) * np.cos(points @ waves + random.uniform(0, 7, 30)).sum(axis=2)
    cell = GRID.locate(*geographic_position_deg(points))
    mean = np.where(cell < 0, beyond, TRUTH[cell]).mean(axis=1)
    origin_s, parts = random.normal(0, 200, SOURCES).repeat(STATIONS), []
    for period_s in PERIODS_S:
        kernels = st.compute_depth_kernels(PREM, "rayleigh", period_s, [25, 220])
        by = {name: kernels.phase_velocity(name)[0] for name in ("vsv", "vsh", "vpv", "vph")}
        gain = by["vsv"] + by["vsh"] + 0.55 * (by["vpv"] + by["vph"])
        velocity_km_s = kernels.mode.velocities_at_sea_level_km_s[0][0]
        delay_s = origin_s - gain * mean * travelled_km(paths) / velocity_km_s
        delay_s += random.normal(0, 0.7, len(paths))
        parts.append(paths.assign(period_s=period_s, c_ref_km_s=velocity_km_s, delay_s=delay_s))
    return pd.concat(parts, ignore_index=True).assign(wave="rayleigh", sigma_s=2.0)


def _study(folder, table):
    table.to_csv(write_study(folder, SETTINGS) / "table.csv", index=False)
    return st.open_study(folder, jobs=1)


@pytest.fixture(scope="module")
def table():
    made = _table()
    made.loc[[100, 2500], "delay_s"] += made["period_s"]  # a cycle off
    grazing = made.iloc[:3].assign(src_lat=10, src_lon=150, rec_lat=[28, 29, 30], rec_lon=-150)
    return pd.concat([made, grazing], ignore_index=True)


@pytest.fixture(scope="module")
def study(table, tmp_path_factory):
    return _study(tmp_path_factory.mktemp("array"), table)


def test_the_mantle_under_the_array_is_recovered_within_its_error_bars(study, record_property):
    compared = study.compare(TRUTH, units="1").sel(ARRAY)
    assert compared["dlnvsv_localised"].mean() > 0.8
    assert xr.corr(compared["dlnvsv"], compared["dlnvsv_input"]) > 0.9
    record_property("sigmas", sigmas := np.sqrt((compared["dlnvsv_significance"] ** 2).mean()))
    assert 0.7 < sigmas < 1.3
    assert "warnings" not in study.model.attrs


def test_the_errors_are_learned_without_the_outside(study):
    np.testing.assert_allclose(study.noise["sigma_s"], 0.7, rtol=0.3)
    assert (study.fit["residual_rms_s"] < 1).all()
    assert 0.7 < study.split_test()["dlnvsv_rms_sigmas"].item() < 1.3


def test_wild_and_grazing_rows_are_rejected(study):
    status = pd.read_csv(study._answers.study.delays_path)["status"]
    assert status[status != "ok"].to_dict() == {
        **dict.fromkeys([100, 2500], "outlier"),
        **dict.fromkeys([3600, 3601, 3602], "outside_grid"),
    }


def test_the_fit_of_the_outside_is_kept_for_each_period(table, tmp_path, monkeypatch):
    rows, fitted, fit = table.assign(overtone=0, crust_s=0.0, ellipticity_s=0.0), [], outside._fit
    monkeypatch.setattr(outside, "_fit", lambda *given: fitted.append(given) or fit(*given))
    first = outside.with_outside(rows, GRID, Cache(tmp_path))
    pd.testing.assert_frame_equal(outside.with_outside(rows, GRID, Cache(tmp_path)), first)
    assert len(fitted) == 2
    rows.loc[0, "delay_s"] += 3
    changed = outside.with_outside(rows, GRID, Cache(tmp_path))
    assert len(fitted) == 3
    pd.testing.assert_frame_equal(changed, outside.with_outside(rows, GRID))


def test_taking_the_outside_as_known_fails(table, tmp_path, monkeypatch):
    monkeypatch.setattr("sola_tomo.study.pipeline.with_outside", lambda rows, *_: rows)
    assert np.corrcoef(_study(tmp_path, table).solution.estimate, TRUTH)[0, 1] < 0.5


def test_sources_inside_and_stations_far_away_give_the_same(study, table, tmp_path):
    turned = table.rename(columns=dict(zip(PLACES, np.roll(PLACES, 2), strict=True)))
    difference = _study(tmp_path, turned).solution.estimate - study.solution.estimate
    assert np.sqrt(np.mean((difference / study.solution.sigma) ** 2)) < 0.3


def test_maps_of_phase_velocity_allow_for_it_too(study, command):
    command("invert", "--phase-velocity", "-C", folder := study._answers.study.folder)
    maps = xr.load_dataset(folder / "outputs/array_rayleigh0_phase_maps.nc").sel(period=50)
    truth = on_grid(GRID, TRUTH, "truth", "1")[0].sel(ARRAY)
    assert xr.corr(maps["dlnc"].sel(ARRAY), truth) > 0.9


def test_earthquakes_on_one_side_get_a_warning(tmp_path):
    table = _table(1, lambda latitude, longitude: (abs(longitude - 175) < 15) & (latitude < 0))
    assert "from other sides" in _study(tmp_path, table).model.attrs["warnings"]


def test_the_report_shows_the_earthquakes_and_one_of_them_across_the_array(study):
    artist = Artist.as_solved(study._answers.study, [study])
    artist.plates([study])["array"](figure := Figure())
    around, before, after = (ax.collections[-1] for ax in figure.axes[:3])
    sources = unit_vectors(*study.delays[PLACES[:2]].drop_duplicates().to_numpy().T)
    expected_deg = np.degrees(np.arccos(sources @ unit_vectors(21, 180)))
    np.testing.assert_allclose(np.sort(around.get_offsets()[:, 1]), np.sort(expected_deg), atol=1.5)
    assert len(after.get_array()) == STATIONS
    assert after.get_array().std() < 0.5 * before.get_array().std()
