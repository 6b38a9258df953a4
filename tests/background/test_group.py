"""Group delays, against the group velocities that the energy integrals of whole models give."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import write_study

import sola_tomo as st
from sola_tomo.background.bending import Strips
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.model import simple_crust
from sola_tomo.data.delays import PLACES, travelled_km
from sola_tomo.geometry import unit_vectors

PREM, PERIODS_S = st.load_model("prem"), np.array([7.0, 12, 20, 35])
INLAND = np.array([145 * 360 + 220])
SETTINGS = """\
basename: b
crust: simple
ellipticity: false
grid: {spacing_deg: 2, region_deg: [36, 46, 52, 58], depth_edges_km: [0, 13, 25, 38, 150]}
kernels: {include_crust: true, theory: ray}
targets: {radius_km: 200, half_height_km: 5}
expected_rms_percent: 5
errors: {moho_percent: 0, leakage_percent: 0, method_percent: 0}
"""
TRUTH = np.array([-0.12, 0.04, 0.0, 0.0])


def _velocities_km_s(wave, change, *, elastic=False):
    crust = simple_crust().select(INLAND)
    crust.vs_km_s[0] *= 1 + change[[0] * 6 + [1, 2]]
    crust.vp_km_s[0] *= 1 + 0.55 * change[[0] * 6 + [1, 2]]
    model = Columns(PREM, crust).model(0, "truth")
    model = replace(model, reference_period_s=-1) if elastic else model
    branch = st.compute_dispersion(model, wave, PERIODS_S, eigenfunction_depth_km=0)
    return model, branch.velocities_at_sea_level_km_s


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("layer", range(3))
def test_depth_functions_match_finite_differences(wave, layer):
    """Without attenuation, whose dispersion the energy integrals leave out."""
    model = _velocities_km_s(wave, np.zeros(3), elastic=True)[0]
    path = pd.DataFrame([[0, 0, 0, 9]] * 4, columns=PLACES)
    rows = path.assign(wave=wave, overtone=0, period_s=PERIODS_S, kind="group")
    grid, settings = st.Grid.regular(30, [0, 13, 25, 38]), st.KernelSettings(vp_to_vs=0.55)
    change = np.eye(3)[layer]
    found_s = st.build_sensitivity(model, rows, grid, "vs", settings) @ change.repeat(72)
    slower, faster = (
        _velocities_km_s(wave, x * change, elastic=True)[1][1] for x in (-0.002, 0.002)
    )
    expected_s = travelled_km(rows) * (1 / faster - 1 / slower) / 0.004
    np.testing.assert_allclose(found_s, expected_s, atol=0.01 * np.abs(expected_s).max())


def test_a_group_follows_the_ray_of_its_phase():
    """With a uniform group slowness it loses by the ray's extra length, L^3 / (24 radius^2)."""
    grid = st.Grid.regular(0.1, region_deg=(0, 6, -2, 2))
    phase_s_km = 1 / (3 + 0.004 * 110.45 * grid.latitude_deg)
    strips = Strips(grid, unit_vectors([0], [1]), unit_vectors([0], [5]))
    found_s = strips.bending_s(np.arange(1), np.full(grid.cell_count, 0.4), 5, phase_s_km)
    assert found_s == pytest.approx(0.4 * 444.8**3 / (24 * (3 / 0.004) ** 2), rel=0.1)


@pytest.fixture(scope="module")
def table():
    """A path's errors of phase and group correlate at 0.7, and are 0.3 and 1 s."""
    random = np.random.default_rng(0)
    ends = random.uniform([52.4, 36.2] * 2, [57.4, 45.8] * 2, (500, 4))
    paths = pd.DataFrame(ends, columns=PLACES)
    paths = paths[travelled_km(paths) > 150][:300]
    rows = paths.merge(pd.DataFrame({"period_s": PERIODS_S}), "cross").assign(wave="rayleigh")
    times_s = travelled_km(rows) / np.tile(_velocities_km_s("rayleigh", TRUTH)[1], len(paths))
    times_s += random.multivariate_normal([0, 0], [[0.09, 0.21], [0.21, 1]], len(rows)).T
    phase_km_s, group_km_s = travelled_km(rows) / times_s
    return rows.assign(phase_velocity_km_s=phase_km_s, group_velocity_km_s=group_km_s)


def _study(folder, table, delays="table.csv"):
    table.to_csv(write_study(folder, f"{SETTINGS}delays: {delays}") / "table.csv", index=False)
    return st.open_study(folder, jobs=1)


def test_group_velocities_alone_give_the_crust(table, tmp_path, command):
    solved = _study(tmp_path, table.drop(columns="phase_velocity_km_s"))
    compared = solved.compare(TRUTH.repeat(15), units="1")
    assert compared["dlnvsv"][0].mean() == pytest.approx(-12, abs=1.5)
    assert np.sqrt((compared["dlnvsv_significance"] ** 2).mean()) < 1.5
    command("invert", "--phase-velocity", "-C", tmp_path)
    maps = xr.load_dataset(tmp_path / "outputs/b_rayleigh0_group_maps.nc").sel(period=35)
    expected_km_s = _velocities_km_s("rayleigh", TRUTH)[1][1][-1]
    ratio = 1 / (1 - maps["dlnc"].mean() / 100)  # a map is linear in the slowness
    assert maps["c_ref_km_s"] * ratio == pytest.approx(expected_km_s, rel=0.01)


def test_phase_and_group_have_their_own_errors_which_correlate(table, tmp_path):
    (branch,) = _study(tmp_path, table)._snapshot.noise.branches
    assert [one.is_group for one in branch.series] == [False, True] * 4
    np.testing.assert_allclose([one.sigma_s.mean() for one in branch.series], [0.3, 1] * 4, 0.3)
    np.testing.assert_allclose(np.diag(branch.correlation, 1)[::2], 0.7, atol=0.15)


def test_one_file_gives_either_kind_or_both(table, tmp_path, command):
    def kinds(delays):
        write_study(tmp_path, f"basename: b\ncrust: none\ndelays: {delays}")
        command("crust_compute_fwd", "-C", tmp_path, "--jobs", 1)
        rows = st.read_delays(tmp_path / "outputs/measurement/b_delays.csv").query("status == 'ok'")
        return rows.get("kind", pd.Series("phase", rows.index)).value_counts().to_dict()

    table[2:40:4].to_csv(tmp_path / "t.csv", index=False)
    assert len(st.read_delays(tmp_path / "t.csv")) == 10
    assert kinds("t.csv") == {"phase": 10, "group": 10}
    assert kinds("[{path: t.csv, skip_group: true}]") == {"phase": 10}
    entry = "{path: t.csv, columns: [lat1, lon1, lat2, lon2, period_s, wave, %s]}"
    phase, group = entry % "phase_velocity, skip", entry % "skip, group_velocity"
    assert kinds(f"[{group}]") == {"group": 10}
    assert kinds(f"[{phase}, {group}]") == {"phase": 10, "group": 10}
