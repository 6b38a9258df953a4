"""Both waves together, on delays that come from solving each perturbed column and not from G."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import knots_above_jumps, random_paths, write_study

import sola_tomo as st
from sola_tomo.data.delays import path_ends, travelled_km
from sola_tomo.earth.model import Column
from sola_tomo.parameterizations.tracing import path_lengths_km

PREM = st.load_model("prem")
GRID = st.Grid.regular(20, [24.4, 80, 220])
PERIODS_S = np.array([30.0, 45, 70, 110, 170])
SETTINGS = """\
basename: both
delays: table.csv
crust: none
ellipticity: false
grid: {spacing_deg: 20, depth_edges_km: [24.4, 80, 220]}
kernels: {theory: ray}
targets: {radius_km: 1500, half_height_km: 40}
errors: {leakage_percent: 0, method_percent: 0}
"""
X, Y, Z = GRID.centres.T
DLNVS, DLNXI = 0.02 * np.outer([1, 0.6], 2 * X * Z), 0.04 * np.outer([0.5, 1], Y**2 - Z**2)
TRUTH = {"vsv": (DLNVS - DLNXI / 6).ravel(), "vsh": (DLNVS + DLNXI / 3).ravel()}


def _column(cell):
    knots = PREM.knots_si.copy()
    edges = knots_above_jumps(PREM, GRID.depth_edges_km)
    for layer, rows in enumerate(map(slice, edges[1:], edges)):
        index = layer * GRID.cell_count + cell
        knots[rows, [Column.VSV, Column.VSH]] *= 1 + np.array([x[index] for x in TRUTH.values()])
        knots[rows, [Column.VPV, Column.VPH]] *= 1 + 0.55 * DLNVS[layer, cell]
    return st.RadialModel(knots, PREM.reference_period_s)


@pytest.fixture(scope="module")
def table():
    """Errors of 2 s, whose neighbouring periods correlate at 0.8, are stated as 5 s."""
    random, parts = np.random.default_rng(0), []
    order = np.arange(len(PERIODS_S))
    root_s = 2 * np.linalg.cholesky(0.8 ** np.abs(order[:, None] - order))
    columns = [_column(cell) for cell in range(GRID.cell_count)]
    for seed, wave in enumerate(("rayleigh", "love")):
        velocity_km_s = np.array(
            [
                st.compute_dispersion(
                    column, wave, PERIODS_S, eigenfunction_depth_km=0
                ).phase_velocity_km_s
                for column in columns
            ]
        )
        paths = random_paths(seed, 1200, wave=wave)
        time_s = path_lengths_km(GRID, *path_ends(paths)) @ (1 / velocity_km_s)
        time_s += random.normal(size=time_s.shape) @ root_s.T
        rows = random_paths(seed, 1200, PERIODS_S, wave)
        delay_s = time_s.T.ravel() - travelled_km(rows) / 4.3
        parts.append(rows.assign(c_ref_km_s=4.3, delay_s=delay_s, sigma_s=5.0))
    return pd.concat(parts, ignore_index=True)


def _solved(folder, table, settings=""):
    table.to_csv(write_study(folder, SETTINGS + settings) / "table.csv", index=False)
    st.open_study(folder)
    return folder


@pytest.fixture(scope="module")
def joint(table, tmp_path_factory):
    return _solved(tmp_path_factory.mktemp("joint"), table)


@pytest.mark.parametrize(("parameter", "truth"), [("vs", DLNVS), ("xi", DLNXI), *TRUTH.items()])
def test_a_known_pattern_is_recovered_within_its_error_bars(joint, parameter, truth):
    compared, name = st.open_study(joint, parameter=parameter).compare(TRUTH), f"dln{parameter}"
    assert compared[f"{name}_input"].values.ravel() == pytest.approx(100 * truth.ravel())
    assert 0.8 < np.sqrt(np.mean(compared[f"{name}_significance"] ** 2)) < 1.2
    assert np.corrcoef(compared[name].values.ravel(), truth.ravel())[0, 1] > 0.9


def test_the_four_parameters_belong_together(joint):
    model = st.open_study(joint).model
    np.testing.assert_allclose(model["dlnxi"], 2 * (model["dlnvsh"] - model["dlnvsv"]), atol=1e-4)
    np.testing.assert_allclose(3 * model["dlnvs"], 2 * model["dlnvsv"] + model["dlnvsh"], atol=1e-4)
    assert 1.08 < model["xi_reference"][0].mean() < 1.11  # PREM's lid is anisotropic
    np.testing.assert_allclose(model["xi"] / model["xi_reference"], 1 + model["dlnxi"] / 100, 1e-6)


def test_a_kernel_integrates_to_one_in_its_own_field_and_to_zero_in_the_other(joint):
    for parameter in ("vs", "xi"):
        study = st.open_study(joint, parameter=parameter)
        kernels = study.kernels(study.target_at(10, 50, 150))
        integrals = (kernels * kernels["volume"]).sum()
        assert integrals["resolving_kernel"] == pytest.approx(1, abs=1e-6)
        assert integrals["crosstalk_kernel"] == pytest.approx(0, abs=1e-6)


def test_an_isotropic_earth_shows_less_anisotropy_than_when_the_waves_are_apart(
    joint, table, tmp_path
):
    isotropic = dict.fromkeys(TRUTH, DLNVS.ravel())
    false = st.open_study(joint, parameter="xi").compare(isotropic)["dlnxi_filtered"] / 2
    apart = _solved(tmp_path, table, "anisotropy: {joint: false}")
    vsv, vsh = (
        st.open_study(apart, parameter=name).compare(isotropic)[f"dln{name}_filtered"]
        for name in TRUTH
    )
    assert "dlnxi" not in st.open_study(apart).model
    assert false.std() < min(0.05, (vsh - vsv).std())


def test_halves_agree_on_xi_within_their_errors(joint, command):
    command("split_test", "-C", joint)
    halves = xr.load_dataset(joint / "outputs/both_xi_split_test.nc")
    assert 0.8 < np.sqrt(np.mean(halves["dlnxi_significance"] ** 2)) < 1.2


def test_neither_field_is_a_copy_of_the_only_wave_in_a_place(table, tmp_path):
    northern = (table["src_lat"] > 0) & (table["rec_lat"] > 0)
    model = st.open_study(_solved(tmp_path, table[northern | (table["wave"] == "rayleigh")])).model
    south, north = model.sel(latitude=slice(-90, -20)), model.sel(latitude=slice(30, 60))
    assert south["dlnxi"].isnull().all()
    assert not south["dlnxi_localised"].any()
    assert not south["dlnvs_localised"].any()
    assert not (model["dlnvs_localised"] > model["dlnvsh_localised"]).any()
    assert south["dlnvsv_localised"].mean() > 0.5
    assert north["dlnxi_localised"].mean() > 0.5


def test_one_wave_gives_absolute_velocities_too(table, tmp_path):
    study = st.open_study(_solved(tmp_path, table[table["wave"] == "love"][::4]))
    model = study.model
    assert 4.55 < model["vsh_reference"][0].mean() < 4.65  # PREM's lid
    np.testing.assert_allclose(
        model["vsh"] / model["vsh_reference"], 1 + model["dlnvsh"] / 100, 1e-6
    )
    np.testing.assert_allclose(
        model["vsh_sigma"] / model["vsh_reference"], model["dlnvsh_sigma"] / 100, 1e-5
    )
    itself = study.compare(tmp_path / "outputs/both_model.nc")
    assert np.corrcoef(itself["dlnvsh_input"].values.flat, model["dlnvsh"].values.flat)[0, 1] > 0.99


def test_files_of_the_joint_inversion_go_when_the_waves_are_taken_apart(joint, tmp_path, command):
    folder = write_study(
        shutil.copytree(joint, tmp_path / "s"), SETTINGS + "anisotropy: {joint: false}"
    )
    command("invert", "-C", folder)
    names = [path.name for path in (folder / "outputs").rglob("*") if "split_test" not in path.name]
    assert not [name for name in names if re.search("joint|_xi_|_vs_", name)]
    assert {"both_vsv_tradeoff.csv", "both_vsh.npz"} <= set(names)
    assert st.open_study(folder, "love").parameter == "vsh"
