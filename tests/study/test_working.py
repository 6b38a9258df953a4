"""What spares a user's time: few kernels, a preview, a dry run, named figures and kept models."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stored_files import contents
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.cli import main
from sola_tomo.data.delays import travelled_km
from sola_tomo.kernels import nodes
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.crust import CrustMaps, study_nodes

SETTINGS = """\
basename: b
delays: table.csv
crust: none
ellipticity: false
grid: {spacing_deg: 15, top_km: 25, bottom_km: 425, thickness_km: 40}
errors: {model: stated}
figures: {only: [vsv, coverage]}
"""
GRID, PERIODS_S = st.Grid.regular(15, np.arange(25, 426, 40)), np.geomspace(35, 175, 16).round(1)
TRUTH = 0.03 * np.outer(np.cos(GRID.depth_km / 120), GRID.centres[:, 0] * GRID.centres[:, 2])
WILD = 5


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    rows = random_paths(0, 400, PERIODS_S)
    velocities = st.compute_dispersion("prem", "rayleigh", PERIODS_S).phase_velocity_km_s
    rows["c_ref_km_s"] = np.interp(rows["period_s"], PERIODS_S, velocities)
    matrix = st.build_sensitivity("prem", rows, GRID, "vs", st.KernelSettings(vp_to_vs=0.55))
    rows["delay_s"] = matrix @ TRUTH.ravel() + np.random.default_rng(0).normal(0, 1, len(rows))
    rows.loc[WILD, "delay_s"] += 0.05 * travelled_km(rows)[WILD] / 4
    folder = write_study(tmp_path_factory.mktemp("working"), SETTINGS)
    rows.assign(sigma_s=1.0).to_csv(folder / "table.csv", index=False)
    st.run_study(folder, jobs=1)
    return folder


@pytest.fixture
def folder(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "study")


def _times(folder, pattern):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob(pattern)}


def test_kernels_at_a_few_periods_give_the_same_model(solved, folder, command, monkeypatch):
    monkeypatch.setattr(nodes, "_FEWEST_ROWS", 1000)
    write_study(folder, SETTINGS + "solver: {method: preconditioned}")
    assert "Kernels: 2,400 rows" in command("invert", "-C", folder)
    exact, few = st.open_study(solved), st.open_study(folder)
    delays_s = exact.sensitivity @ TRUTH.ravel()
    assert np.std(few.sensitivity @ TRUTH.ravel() - delays_s) < 0.01 * delays_s.std()
    difference = (few.solution.estimate - exact.solution.estimate) / exact.solution.sigma
    assert np.sqrt(np.mean(difference**2)) < 0.1
    ratio = few.solution.sigma / exact.solution.sigma
    assert np.sqrt(np.mean((ratio - 1) ** 2)) < 0.06
    weights = few.solution.inverse_row(400)
    assert np.all(weights != 0) and len(weights) == len(exact.delays)
    assert weights @ few.delays["delay_s"] == pytest.approx(few.solution.estimate[400], abs=1e-4)
    assert 0.7 < few.split_test()["dlnvsv_rms_sigmas"].median() < 1.3

    # The plain mean of 96 samples would be off by 14 %.
    write_study(folder, SETTINGS + "solver: {uncertainty: exact}")
    misfit = few.solution.misfit
    command("invert", "-C", folder)
    assert np.sqrt(np.mean((misfit / st.open_study(folder).solution.misfit - 1) ** 2)) < 0.11


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_the_crusts_velocities_between_the_nodes(wave, tmp_path, quoted_crust, monkeypatch):
    monkeypatch.setattr(nodes, "_FEWEST_ROWS", 1)
    study = Study.open(write_study(tmp_path, f"basename: b\ncrust: {quoted_crust}"), 1)
    maps, rows = CrustMaps(study), random_paths(0, 2, PERIODS_S).assign(wave=wave)
    nodes_s = study_nodes(study, rows)[wave]
    exact, between = (maps.waves(wave, 0, PERIODS_S, nodes_s=x)[0] for x in ((), nodes_s))
    assert 0 < np.abs(between / exact - 1).max() < 5e-4


def test_edited_statuses_keep_their_kernels(folder, command):
    before, path = (
        _times(folder, "outputs/sensitivity/b/*"),
        folder / "outputs/measurement/b_delays.csv",
    )
    table = pd.read_csv(path, dtype=str)
    assert table.loc[WILD, "status"] == "outlier"
    table.loc[[0, 77, WILD], "status"] = ["bad", "bad", "ok"]
    table.to_csv(path, index=False)
    assert "Sensitivity: up to date" in command("invert", "-C", folder)
    assert _times(folder, "outputs/sensitivity/b/*") == before
    study = st.open_study(folder)
    assert len(study.delays) == (table["status"] == "ok").sum()
    direct = st.build_sensitivity(
        "prem", study.delays, GRID, "vs", st.KernelSettings(vp_to_vs=0.55)
    )
    np.testing.assert_allclose(study.sensitivity @ TRUTH.ravel(), direct @ TRUTH.ravel(), atol=0.05)


def test_a_preview_shows_the_model_and_changes_nothing_else(folder, command):
    before = contents(folder)
    assert "Do not publish" in command("run", "--preview", "-C", folder)
    after = contents(folder)
    assert before.items() <= after.items()
    assert set(after) - set(before) == {
        "outputs/b_preview.nc",
        *(f"figures/b_preview.{x}" for x in ("png", "pdf")),
    }
    quick = xr.load_dataset(folder / "outputs/b_preview.nc")["dlnvsv"].sel(
        depth=100, method="nearest"
    )
    whole = st.open_study(folder).model["dlnvsv"].sel(depth=quick["depth"], method="nearest")
    assert xr.corr(quick.interp_like(whole), whole) > 0.8


def test_a_dry_run_names_the_stages_and_writes_nothing(folder, capsys):
    def stages(settings):
        before = contents(write_study(folder, settings))
        assert main(["run", "--dry-run", "-C", str(folder)]) == 0
        assert contents(folder) == before
        return re.findall(r"^(\w+) +\d+ +\d+\.\d", capsys.readouterr().out, re.MULTILINE)

    assert stages(SETTINGS) == []
    assert stages(SETTINGS + "eta: 3") == ["invert", "figures"]
    assert stages(SETTINGS + "kernels: {theory: ray}") == ["sensitivity", "invert", "figures"]
    shutil.rmtree(folder / "outputs")
    assert stages(SETTINGS) == ["delays", "sensitivity", "invert", "figures"]
    assert not (folder / "outputs").exists()


def test_only_figures_that_are_named_and_have_changed_are_drawn(folder, command):
    first = _times(folder, "figures/*.png")
    assert set(first) == {"b_vsv.png", "b_coverage.png"}
    command("run", "-C", write_study(folder, SETTINGS + "eta: 3"))
    second = _times(folder, "figures/*.png")
    assert [name for name in first if first[name] != second[name]] == ["b_vsv.png"]
    command("make_figures", "budget", "-C", folder)
    assert _times(folder, "figures/*.png").items() > second.items()
    assert (folder / "figures/b_report.html").read_text().count("<img") == 3
    assert "Choose from vsv, " in command("make_figures", "nothing", "-C", folder, status=2)


def test_a_kept_model_outlives_another_eta_and_is_compared_with_it(folder, command):
    command("keep", "first", "-C", folder)
    old = st.open_study(folder).model["dlnvsv"]
    command("invert", "-C", write_study(folder, SETTINGS + "eta: 300"))
    assert "--replace" in command("keep", "first", "-C", folder, status=2)
    assert "are: first" in command("difference", "other", "-C", folder, status=2)
    command("difference", "first", "-C", folder)
    found = xr.load_dataset(folder / "outputs/b_current_less_first.nc")["dlnvsv"]
    np.testing.assert_allclose(found, st.open_study(folder).model["dlnvsv"] - old, atol=1e-5)
    assert abs(found).max() > 0.05 and (folder / "figures/b_vsv_current_less_first.png").exists()
