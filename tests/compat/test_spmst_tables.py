"""From tables with errors or group velocities, through tomo_setup, to the inversions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sola_tomo as st
from sola_tomo.data.delays import PLACES, travelled_km

FILES = ("spmst.in", "surfdata.txt", "topo.txt", "velocinit.in")
SITES = np.random.default_rng(0).uniform(0, 3, (7, 2)) + np.array([44, 8])
PAIRS = pd.DataFrame(np.hstack(SITES[np.array(np.triu_indices(7, 1))]), columns=PLACES)


@pytest.fixture
def set_up(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def from_table(table, *options):
        table.to_csv("table.csv", index=False)
        command("tomo_setup", "table.csv", "--spacing-deg", 1, "-o", ".", *options)

    return from_table


def test_a_path_with_a_large_error_does_not_move_the_map(set_up):
    table = PAIRS.assign(period_s=20, c_ref_km_s=3.4, delay_s=0.0, sigma_s=0.2)
    table.loc[3, ["delay_s", "sigma_s"]] = 20, 1000
    set_up(table)
    tomogram = st.tomo2d(*FILES, jobs=1)
    np.testing.assert_allclose(tomogram.model.velocity_km_s, 3.4, atol=1e-4)
    np.testing.assert_allclose(np.sort(tomogram.paths.sigma_s), np.sort(table["sigma_s"]), 5e-3)


def test_repeated_paths_give_their_weighted_mean():
    start = st.VelocityMap((0, 100), (0, 100), np.full((2, 2), 3.0))
    settings = st.RaySettings(
        iterations=4, smooth=0, damp=0.01, min_velocity_km_s=2, max_velocity_km_s=5
    )
    paths = st.Paths([10, 50], [[90, 50]] * 2, 80 / np.array([25, 30]), sigma_s=[1, 2])
    time_s = st.invert_paths(start, paths, settings).history[-1].time_s
    np.testing.assert_allclose(time_s, (25 + 30 / 4) / (1 + 1 / 4), rtol=1e-4)
    with pytest.raises(st.InputError, match="path 1 has no positive sigma_s"):
        st.Paths([10, 50], [[90, 50]] * 2, sigma_s=[1, np.nan])


@pytest.mark.parametrize(("bottom_km", "too_shallow"), [(12, True), (80, False)])
def test_group_times_reach_tomo3d_which_writes_its_rays(set_up, command, bottom_km, too_shallow):
    table = pd.concat([PAIRS.assign(period=period_s) for period_s in (10, 20)])
    table["group_time"] = travelled_km(table) / 2.9
    table["n"] = 12  # a count of measurements
    set_up(table, "--wave", "rayleigh", "--overtone", 0, "--depths-km", 0, bottom_km / 2, bottom_km)
    assert ("too shallow" in command("tomo3d", *FILES, "--rays", "--jobs", 1)) == too_shallow
    data = pd.read_csv("models/disper_obs.dat", sep=" ", header=None)
    assert set(data[6]) == {"Rg"}
    np.testing.assert_allclose(data[4] / data[5], 2.9, rtol=1e-5)
    rays = [
        np.loadtxt(ray.split("\n")) for ray in Path("models/ray.dat").read_text().split(">")[:-1]
    ]
    np.testing.assert_allclose(
        [[*ray[-1, :2], *ray[0, :2]] for ray in rays], data[[0, 1, 2, 3]], atol=1e-5
    )
