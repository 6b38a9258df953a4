"""Finding a wrong clock and a mislocated earthquake from what the fit leaves."""

import numpy as np
import pandas as pd
import pytest
from support import random_places, write_study

import sola_tomo as st
from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.geometry import points_along
from sola_tomo.inversion.residuals import group_residuals, residual_rows

PERIODS_S = np.array([50.0, 100.0])
SETTINGS = (
    "basename: b\ncrust: none\nellipticity: false\ndelays: rows.csv\n"
    "grid: {spacing_deg: 15, top_km: 25, bottom_km: 325, thickness_km: 100}\n"
    "errors: {leakage_percent: 0}\n"
)


def network(seed):
    """30 earthquakes at 30 stations, with no delays yet."""
    random = np.random.default_rng(seed)
    events, stations = (
        pd.DataFrame(
            {kind: [f"{kind[0].upper()}{n:02d}" for n in range(30)]}
            | dict(zip(place, random_places(random, 30), strict=True))
        )
        for kind, place in (("event", PLACES[:2]), ("station", PLACES[2:]))
    )
    branch = st.compute_dispersion("prem", "rayleigh", PERIODS_S)
    periods = pd.DataFrame({"period_s": PERIODS_S, "c_ref_km_s": branch.phase_velocity_km_s})
    rows = events.merge(stations, "cross").merge(periods, "cross")
    return rows.assign(wave="rayleigh", overtone=0, sigma_s=2.0), random


def delays(seed, faulty):
    """Ray integrals through a smooth Earth of 1 % RMS, with noise of 2 s."""
    rows, random = network(seed)
    true = rows.copy()
    true.loc[rows["event"] == "E07", "src_lat"] += faulty * 50 / 111.19
    points = points_along(*path_ends(true), (np.arange(30) + 0.5) / 30)
    waves = np.cos(points @ random.normal(0, 2, (3, 20)) + random.uniform(0, 7, 20))
    anomaly = 0.01 * waves.sum(axis=-1).mean(axis=-1) / np.sqrt(10)
    delay_s = (travelled_km(true) * (1 - anomaly) - travelled_km(rows)) / rows["c_ref_km_s"]
    delay_s += faulty * 5.0 * (rows["station"] == "S11") + random.normal(0, 2, len(rows))
    return rows.assign(delay_s=delay_s)


def flagged(table):
    return dict(table[table["flagged"]].iloc[:, [0, -1]].to_numpy())


def solve(folder, command, rows):
    rows.to_csv(folder / "rows.csv", index=False)
    log = command("invert", "-C", write_study(folder, SETTINGS), "--jobs", 1)
    return st.open_study(folder, jobs=1), log


def test_a_late_clock_and_a_moved_earthquake_are_the_ones_flagged(tmp_path, command):
    study, log = solve(tmp_path, command, delays(1, faulty=True))
    events, stations = flagged(study.residuals_by_event), flagged(study.residuals_by_station)
    assert (list(events), list(stations)) == (["E07"], ["S11"])
    assert "late: check its clock" in stations["S11"] and "S11 stands out" in log
    distance_km, azimuth_deg = (float(x) for x in events["E07"].replace(":", "").split()[3:8:4])
    assert 25 < distance_km < 60 and abs((azimuth_deg + 180) % 360 - 180) < 20

    rows = pd.read_csv(tmp_path / "outputs/b_residuals.csv")
    np.testing.assert_allclose(rows["residual_s"], study.residuals["residual_s"], atol=1e-6)
    np.testing.assert_allclose(rows["predicted_s"] + rows["residual_s"], rows["delay_s"], atol=1e-6)
    assert rows["residual_s"].std() < rows["delay_s"].std() / 3
    table = pd.read_csv(tmp_path / "outputs/b_residuals_by_station.csv", index_col="station")
    expected = rows.groupby("station")["residual_s"].agg(["size", "mean", "std"]).loc[table.index]
    np.testing.assert_allclose(
        table[["count", "mean_residual_s", "scatter_s"]], expected, atol=1e-6
    )


def test_a_sound_study_has_none_flagged(tmp_path, command):
    study, log = solve(tmp_path, command, delays(1, faulty=False))
    assert not flagged(study.residuals_by_event) and not flagged(study.residuals_by_station)
    assert "stands out" not in log


def grouped(rows, residual_s):
    return group_residuals(residual_rows(rows.assign(delay_s=0.0), np.asarray(residual_s), 1.0))


def test_errors_of_means_count_a_path_once_and_natural_terms_raise_no_flag():
    rows, random = network(2)
    noise_s = random.normal(0, 3, len(rows) // 2).repeat(2)
    table = grouped(rows, noise_s).by_station
    assert table["mean_error_s"].mean() == pytest.approx(3 / np.sqrt(30), rel=0.15)
    site_s = random.normal(0, 3, 30)[pd.factorize(rows["station"])[0]]
    assert not flagged(grouped(rows, noise_s + site_s).by_station)


@pytest.mark.parametrize(("power", "cause"), [(1, "phase of its response"), (-1, "the crust")])
def test_the_change_with_period_tells_the_cause(power, cause):
    rows, random = network(3)
    fault_s = (rows["station"] == "S03") * 6 * (rows["period_s"] / 70) ** power
    found = flagged(grouped(rows, fault_s + random.normal(0, 1.5, len(rows))).by_station)
    assert list(found) == ["S03"] and cause in found["S03"]


def test_a_wrong_gain_and_a_wrong_origin_time_are_found_without_names():
    rows, random = network(4)
    rows["dlna"] = random.normal(0, 0.3, len(rows)) + np.log(2) * (rows["station"] == "S05")
    residual_s = random.normal(0, 2, len(rows)) - 6 * (rows["event"] == "E02")
    _, events, stations = grouped(rows.drop(columns=["event", "station"]), residual_s)
    assert events["flagged"].sum() == stations["flagged"].sum() == 1
    assert events["latitude_deg"][0] == rows.query("event == 'E02'")["src_lat"].iloc[0]
    assert "early: check its time" in events["suggestion"][0]
    assert stations["latitude_deg"][0] == rows.query("station == 'S05'")["rec_lat"].iloc[0]
    assert "gain of its response" in stations["suggestion"][0]


def test_one_small_array_does_not_locate_an_earthquake():
    rows, random = network(5)
    rows[["rec_lat", "rec_lon"]] = rows[["rec_lat", "rec_lon"]] / [30, 60] + [20, -155]
    tilt_s = (rows["event"] == "E04") * 3 * (rows["rec_lat"] - rows["rec_lat"].mean())
    assert not flagged(grouped(rows, tilt_s + random.normal(0, 1, len(rows))).by_event)
