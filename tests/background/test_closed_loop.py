"""A study of the crust whose truth is far from the start. Its delays come from whole models."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import write_study

import sola_tomo as st
from sola_tomo.background import update
from sola_tomo.background.bending import Strips
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.model import simple_crust
from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.data.netcdf import on_grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.study.figures.artist import Artist

SETTINGS = """\
basename: basin
delays: table.csv
crust: simple
ellipticity: false
grid: {spacing_deg: 1, region_deg: [36, 46, 52, 58], depth_edges_km: [0, 13, 25, 38, 100]}
kernels: {include_crust: true, theory: ray}
targets: {radius_km: 90, half_height_km: 5}
expected_rms_percent: 3
errors: {model: stated, moho_percent: 0, leakage_percent: 0, method_percent: 0}
"""
PREM, PERIODS_S, SIGMA_S = st.load_model("prem"), np.array([7.0, 11, 18, 30]), 0.5
GRID = st.Grid.regular(1, [0, 13, 25, 38, 100], (36, 46, 52, 58))
# A basin that is up to 35 % slower, and a lower crust that is 5 % faster beside it.
_BASIN = np.exp(
    -(((GRID.longitude_deg - 40.5) / 2.8) ** 2) - ((GRID.latitude_deg - 55.5) / 1.6) ** 2
)
TRUTH = np.outer([-0.35, 0, 0, 0], _BASIN.round(1))
TRUTH[2] += 0.05 * (GRID.longitude_deg > 43)
WILD, INLAND = [7, 1300], simple_crust().select(np.array([145 * 360 + 220]))


def _slowness_s_km(change, wave):
    crust = INLAND.select(np.arange(1))
    of_layer = change[[0] * 6 + [1, 2]]
    crust.vs_km_s[0] *= 1 + of_layer
    crust.vp_km_s[0] *= 1 + 0.55 * of_layer
    column = Columns(PREM, crust).model(0, "truth")
    branch = st.compute_dispersion(column, wave, PERIODS_S, eigenfunction_depth_km=0)
    return 1 / branch.velocities_at_sea_level_km_s[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    random, parts = np.random.default_rng(0), []
    paths = pd.DataFrame(
        random.uniform([52.4, 36.2] * 2, [57.4, 45.8] * 2, (500, 4)), columns=PLACES
    )
    paths = paths[travelled_km(paths) > 150][:300]
    lengths_km, strips = path_lengths_km(GRID, *path_ends(paths)), Strips(GRID, *path_ends(paths))
    kinds, kind_of = np.unique(TRUTH.T, axis=0, return_inverse=True)
    for wave in ("rayleigh", "love"):
        maps = np.array([_slowness_s_km(change, wave) for change in kinds])[kind_of.ravel()]
        for period_s, slowness in zip(PERIODS_S, maps.T, strict=True):
            time_s = lengths_km @ slowness + strips.bending_s(np.arange(300), slowness, period_s)
            delay_s = time_s - travelled_km(paths) / 3.5 + random.normal(0, SIGMA_S, 300)
            parts.append(paths.assign(wave=wave, period_s=period_s, delay_s=delay_s))
    table = pd.concat(parts, ignore_index=True).assign(c_ref_km_s=3.5, sigma_s=SIGMA_S)
    table.loc[WILD, "delay_s"] += 6
    folder = write_study(tmp_path_factory.mktemp("basin"), SETTINGS)
    table.to_csv(folder / "table.csv", index=False)
    st.open_study(folder, jobs=1)
    return folder


def _errors_in_sigmas(folder, parameter):
    truth = dict.fromkeys(("vsv", "vsh"), TRUTH.ravel())
    compared = st.open_study(folder, parameter=parameter, jobs=1).compare(truth, units="1")
    return float(np.sqrt((compared[f"dln{parameter}_significance"] ** 2).mean()))


def _with(folder, tmp_path, settings):
    return write_study(shutil.copytree(folder, tmp_path / "copy"), SETTINGS + settings)


@pytest.mark.parametrize("parameter", ["vs", "xi"])
def test_the_error_bars_hold(folder, parameter, record_property):
    record_property("sigmas", found := _errors_in_sigmas(folder, parameter))
    assert 0.75 < found < 1.3
    assert "warnings" not in st.open_study(folder).model.attrs


def test_one_linear_step_fails_and_says_so(folder, tmp_path, command):
    linear = _with(folder, tmp_path, "iterations: 0")
    assert "one linear step bears about 5 %" in command("invert", "-C", linear)
    assert _errors_in_sigmas(linear, "vs") > 3
    assert "Set `iterations`" in st.open_study(linear).model.attrs["warnings"]


def test_absolute_velocities_count_from_the_starting_column(folder):
    model = st.open_study(folder).model
    np.testing.assert_allclose(model["vs_reference"][1:3, 0, 0], [3.7, 3.95])
    assert model["xi_reference"][:3].to_numpy() == pytest.approx(1)
    assert model["vs"].sel(latitude=55.5, longitude=40.5)[0] == pytest.approx(0.7 * 3.31, rel=0.06)
    assert "PREM" not in model["dlnvs"].attrs["long_name"]


def test_a_model_in_km_s_counts_from_that_column_too(folder):
    depth_km = np.arange(0.05, 38, 0.1)
    start = np.select([depth_km < 0.5, depth_km < 13, depth_km < 25], [1, 3.4, 3.7], 3.95)
    axes = {"depth": depth_km, "latitude": [50.0, 60], "longitude": [30.0, 50]}
    model = xr.DataArray(
        1.02 * start[:, None, None] * np.ones((2, 2)), axes, attrs={"units": "km/s"}
    )
    found = st.open_study(folder, parameter="vs").compare(model.rename("vs"))["dlnvs_input"]
    np.testing.assert_allclose(found[1:3], 2, atol=1e-4)


def test_the_last_background_judges_the_outliers(folder):
    table = pd.read_csv(folder / "outputs/measurement/basin_delays.csv")
    assert table.index[table["status"] != "ok"].tolist() == WILD


def test_a_second_run_does_nothing(folder, command):
    assert "made again" not in command("invert", "-C", folder)


def test_a_background_that_has_not_settled_says_so_and_goes_on_later(
    folder, tmp_path, command, monkeypatch
):
    copy = _with(folder, tmp_path, "iterations: 1")
    monkeypatch.delattr(update._Fit, "_matrix")  # so that no step can be taken anew
    assert "has not settled in 1 steps" in command("invert", "-C", copy)
    assert "has not settled" in st.open_study(copy).model.attrs["warnings"]


def test_the_sensitivity_below_the_grid_is_told_and_counted(folder, tmp_path, command):
    shallow = SETTINGS.replace(", 100]", "]").replace(
        "leakage_percent: 0", "leakage_percent: 0.001"
    )
    copy = write_study(
        shutil.copytree(folder, tmp_path / "copy"),
        shallow + "iterations: 0\nwaves: rayleigh\nanisotropy: {expected_rms_percent: 0.001}",
    )
    column = Columns(PREM, INLAND).model(0, "start")
    above, below = st.compute_depth_kernels(column, "rayleigh", 30, [0, 38, 400]).phase_velocity(
        "vsv"
    )
    assert f"{100 * below / (above + below):.0f} % at 30 s. Deepen" in command("invert", "-C", copy)
    assert st.open_study(copy).model["dlnvsv_sigma_leakage"][-1].median() > 1


def test_a_starting_model_and_a_moho_give_the_start_and_its_delay(folder, tmp_path, command):
    """With the truth for a start, little is left of the delays."""
    copy = _with(folder, tmp_path, "starting_model: start.nc\nmoho: moho.txt\niterations: 0")
    vs_km_s, crust = np.array([[3.31], [3.7], [3.95]]) * (1 + TRUTH[:3]), GRID.depth_edges_km[:4]
    start = on_grid(replace(GRID, depth_edges_km=crust), vs_km_s, "vs", "km/s")
    start.to_dataset(name="vs").to_netcdf(copy / "start.nc")
    places = np.column_stack([GRID.longitude_deg, GRID.latitude_deg, np.full(GRID.cell_count, 38)])
    np.savetxt(copy / "moho.txt", places, header="longitude latitude moho_km")
    command("invert", "-C", copy)
    before, after = (st.open_study(one, parameter="vs") for one in (folder, copy))
    left_s = [one.delays.eval("delay_s - crust_s").std() for one in (before, after)]
    assert left_s[1] < 0.2 * left_s[0]
    np.testing.assert_allclose(after.model["vs_reference"][0].values.ravel(), vs_km_s[0], rtol=1e-3)

    (copy / "moho.txt").write_text("longitude latitude moho_km\n40 55 -3\n41 55 38\n40 56 38\n")
    assert "moho.txt" in command("invert", "-C", copy, status=2)


def test_the_figures_show_km_s_and_the_moho(folder):
    solved = st.open_study(folder, parameter="vs")
    plates = Artist.as_solved(solved._answers.study, [solved]).plates([solved])
    plates["vs_km_s"](maps := Figure())
    limits = [ax.images[0].get_clim() for ax in maps.axes if ax.images][::2]
    assert 2 < limits[0][0] < limits[-1][0] < 4.6
    plates["vs_section1"](section := Figure())
    (ax, *_) = (ax for ax in section.axes if ax.get_xlabel().endswith("(km)"))
    np.testing.assert_allclose([np.nanmean(line.get_ydata()) for line in ax.lines], [0, 38])


def test_a_comparison_is_summed_up_by_depth(folder):
    solved, truth = st.open_study(folder, parameter="vs"), TRUTH.ravel()
    right = solved.compare(truth, units="1").isel(depth=0)
    assert right["dlnvs_correlation"] > 0.98 and right["dlnvs_rejected_share"] < 0.15
    shifted = solved.compare(truth + 0.05, units="1").isel(depth=0)
    assert shifted["dlnvs_mean_difference"] == pytest.approx(-5, abs=0.5)
    assert shifted["dlnvs_rejected_share"] > 0.9
    cured = solved.compare(truth + 0.05, units="1", without_mean=True).isel(depth=0)
    assert cured["dlnvs_rejected_share"] < 0.15
    opposite = solved.compare(-truth, units="1").isel(depth=0)
    assert opposite["dlnvs_correlation"] < -0.98
