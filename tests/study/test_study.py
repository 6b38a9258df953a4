"""Studies from tables of delays: their stages, their files, and what goes wrong."""

import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from html.parser import HTMLParser

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.cli import main
from sola_tomo.data.delays import COLUMNS, travelled_km
from sola_tomo.data.netcdf import on_grid
from sola_tomo.study.figures.artist import Artist
from sola_tomo.study.folder import Study

HOSTILE = '<script>alert("$x_1$")</script>'
SETTINGS = f"""\
basename: small
delays: table.csv
crust: simple
grid: {{spacing_deg: 12, top_km: 30, bottom_km: 270, thickness_km: 80}}
metadata: {{title: '{HOSTILE}', reference_pid: 'https://doi.org/10.0/x'}}
"""
GRID = st.Grid.regular(12, [30, 110, 190, 270])
TRUTH = 0.02 * np.outer([1, 0.5, 0], GRID.centres[:, 0] * GRID.centres[:, 2] * 2).ravel()
CLI = [sys.executable, "-m", "sola_tomo"]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Ray-theoretical delays of TRUTH, against a reference of 4 km/s, with two wild ones."""
    folder = write_study(tmp_path_factory.mktemp("inputs"), SETTINGS)
    table = pd.concat(
        [random_paths(0, 500, (45, 120)), random_paths(1, 200, (70,), "love")], ignore_index=True
    )
    table.assign(c_ref_km_s=4.0, delay_s=0.0, sigma_s=1.0).to_csv(folder / "table.csv", index=False)
    write_study(folder, SETTINGS + "outlier_sigmas: 0")
    assert main(["crust_compute_fwd", "-C", str(folder), "-q"]) == 0
    known = pd.read_csv(folder / "outputs/measurement/small_delays.csv")
    ray = st.build_sensitivity(
        st.load_model("prem"), table, GRID, "vs", st.KernelSettings(theory="ray")
    )
    delay_s = (
        ray @ TRUTH
        + known["crust_s"]
        + known["ellipticity_s"]
        + np.random.default_rng(0).normal(size=len(table))
    )
    delay_s += travelled_km(table) * (1 / known["c_ref_km_s"] - 1 / 4) + 80 * table.index.isin(
        [3, 700]
    )
    table = table.assign(event="=1+1", c_ref_km_s=4.0, delay_s=delay_s, sigma_s=1.0)
    table.assign(status=np.where(table.index == 9, HOSTILE, "ok")).to_csv(
        folder / "table.csv", index=False
    )
    on_grid(GRID, 100 * TRUTH, "truth", "%").to_dataset(name="dvs").to_netcdf(folder / "truth.nc")
    shutil.rmtree(folder / "outputs")
    return write_study(folder, SETTINGS)


@pytest.fixture(scope="module")
def solved(inputs, tmp_path_factory):
    folder = shutil.copytree(inputs, tmp_path_factory.mktemp("solved") / "study")
    st.run_study(folder)
    return folder


@pytest.fixture
def fresh(inputs, tmp_path):
    return shutil.copytree(inputs, tmp_path / "study")


@pytest.fixture
def copy(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "study")


def _model(folder):
    return xr.load_dataset(folder / "outputs/small_model.nc")


def _assert_same_model(folder, solved):
    xr.testing.assert_allclose(_model(folder), _model(solved), rtol=1e-5, atol=1e-6)


def test_the_table_has_its_columns_and_reports_outliers(solved):
    table = pd.read_csv(solved / "outputs/measurement/small_delays.csv")
    assert list(table)[: len(COLUMNS)] == COLUMNS
    assert table.index[table["status"] == "outlier"].tolist() == [3, 700]
    assert set(table["event"]) == {"'=1+1"}
    np.testing.assert_allclose(table["crust_cycles"] * table["period_s"], table["crust_s"])


def test_both_parameters_are_recovered(solved):
    model, truth = _model(solved), 100 * TRUTH.reshape(3, 15, 30)
    for name in ("dlnvsv", "dlnvsh"):
        assert model[name].dims == ("depth", "latitude", "longitude")
        assert np.corrcoef(model[name][0].values.ravel(), truth[0].ravel())[0, 1] > 0.9
    assert np.std(model["dlnvsv"][0]) == pytest.approx(np.std(truth[0]), rel=0.25)


def test_the_model_file_follows_emc(solved):
    with netCDF4.Dataset(solved / "outputs/small_model.nc") as model:
        assert model.data_model == "NETCDF4_CLASSIC"
        assert (model.title, model.reference_pid, model.grid_dim, model.format_version) == (
            HOSTILE,
            "doi:10.0/x",
            "3D",
            1,
        )
        assert (model.geospatial_lat_min, model.geospatial_vertical_max) == (-84, 230)
        assert all(
            {"units", "long_name"} <= set(variable.ncattrs())
            for variable in model.variables.values()
        )


def test_the_report_is_one_page_on_which_text_stays_text(solved):
    tags, text = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), text.append
    parser.feed((solved / "figures/small_report.html").read_text())
    images = [dict(attributes)["src"] for tag, attributes in tags if tag == "img"]
    assert not {tag for tag, _ in tags} & {"script", "link"}
    assert text.count(HOSTILE) == 3  # as the title, the heading and a status
    assert all(source.startswith("data:image/png") for source in images)
    assert (
        len(images)
        == len(list(solved.glob("figures/*.png")))
        == len(list(solved.glob("figures/*.pdf")))
        >= 18
    )


@pytest.mark.parametrize(
    ("change", "rerun"),
    [
        ("", set()),
        ("figures: {depths_km: 150}", set()),
        ("eta: 3", {"invert_joint", "model"}),
        ("kernels: {bandwidth: 0.8}", {"sensitivity", "invert_joint", "model"}),
        ("ellipticity: false", {"delays", "noise", "invert_joint", "model"}),
        ("waves: love", {"delays", "sensitivity", "noise", "invert_vsh", "model"}),
    ],
)
def test_a_setting_reruns_just_the_stages_that_depend_on_it(copy, command, change, rerun):
    def stamps():
        return {path.stem[6:]: path.stat().st_mtime_ns for path in copy.glob("outputs/stages/*")}

    before = stamps()
    command("invert", "-C", write_study(copy, SETTINGS + change))
    assert {name for name, stamp in stamps().items() if stamp != before.get(name)} == rerun


def test_the_usual_depths_give_way_to_those_with_something_to_show(fresh, command):
    layered = SETTINGS.replace(
        "bottom_km: 270, thickness_km: 80", "bottom_km: 330, thickness_km: 20"
    )
    study = Study.open(write_study(fresh, layered))
    artist, depth_km = Artist(study, random_paths(0, 50)), study.grid.depth_km
    for deepest_km, expected in ((330, [100, 200, 300]), (150, [60, 80, 120])):
        shown = (depth_km < deepest_km).repeat(study.grid.cell_count).astype(float)
        assert artist.depths_km(on_grid(study.grid, shown, "localised", "1")) == expected
    write_study(fresh, SETTINGS + "figures: {depths_km: [100, 400]}")
    assert "line 6: figures: 400 km is outside" in command("run", "-C", fresh, status=2)


def test_a_lost_result_is_made_again(copy, solved, command):
    next(copy.glob("outputs/sensitivity/*/*values.npy")).unlink()
    (copy / "outputs/solution/small_joint_factor.npy").unlink()
    command("invert", "-C", copy)
    _assert_same_model(copy, solved)


def test_a_killed_run_resumes(fresh, solved, command):
    for sign in (
        "outputs/cache/crust/*/*.npy",
        "outputs/sensitivity/*/*.npy",
        "outputs/solution/*.nc",
    ):
        with subprocess.Popen([*CLI, "invert", "-q"], cwd=fresh) as run:
            while run.poll() is None and not list(fresh.glob(sign)):
                time.sleep(0.005)
            run.kill()
        assert run.returncode == -signal.SIGKILL
    command("invert", "-C", fresh)
    _assert_same_model(fresh, solved)
    assert not list(fresh.rglob(".partial-*"))


def test_a_full_disk_at_any_write_loses_nothing(fresh, solved, command, monkeypatch):
    writes = []

    def every_fifth_fails(_):
        writes.append(None)
        if len(writes) % 5 == 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", every_fifth_fails)
        for _ in range(4):
            assert "Free some space" in command("invert", "-C", fresh, status=2)
    command("invert", "-C", fresh)
    _assert_same_model(fresh, solved)


def test_two_runs_take_turns(fresh, solved):
    runs = [
        subprocess.Popen([*CLI, "invert"], cwd=fresh, stderr=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    messages = [run.communicate()[1] for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    assert sum("Model: up to date" in text for text in messages) == 1
    _assert_same_model(fresh, solved)


def test_a_cluster_that_loses_a_worker_gives_the_same_model(fresh, solved, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("sola_tomo.kernels.maps._PATHS_PER_TASK", 4)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victim, process = next(iter(client.run(os.getpid).items()))
        killed = threading.Event()

        def kill_while_busy():
            while not killed.wait(0.002):
                worker = cluster.scheduler.workers[victim]
                if worker.processing and (fresh / "outputs/measurement/small_delays.csv").exists():
                    os.kill(process, signal.SIGKILL)
                    killed.set()

        threading.Thread(target=kill_while_busy, daemon=True).start()
        assert main(["invert", "-C", str(fresh), "--scheduler", cluster.scheduler_address]) == 0
        assert killed.is_set()
    _assert_same_model(fresh, solved)


def test_results_of_a_later_release_are_not_overwritten(copy, command):
    stamp = copy / "outputs/stages/small_delays.json"
    stamp.write_text(stamp.read_text().replace('"format_version": 1', '"format_version": 99'))
    assert "Upgrade" in command("run", "-C", copy, status=2)


def test_questions_to_a_solved_study(copy, command, monkeypatch):
    monkeypatch.chdir(copy)
    command("resolving_kernel", 30, 10, 70, "-o", "k.nc", "--inverse-row", "row.csv")
    kernels, row = xr.load_dataset("k.nc"), pd.read_csv("row.csv")
    estimate = float(
        _model(copy)["dlnvsv"].sel(
            latitude=kernels.target_latitude, longitude=kernels.target_longitude, depth=70
        )
    )
    assert row["weight_percent_per_s"] @ row.eval(
        "delay_s - crust_s - ellipticity_s"
    ) == pytest.approx(estimate)

    command("compare", "truth.nc")
    compared = xr.load_dataset("outputs/small_vsv_vs_truth.nc")
    seen = (kernels["resolving_kernel"] * kernels["volume"] * compared["dlnvsv_input"]).sum()
    assert compared["dlnvsv_filtered"].sel(
        latitude=kernels.target_latitude, longitude=kernels.target_longitude, depth=70
    ) == pytest.approx(seen)
    command("synthetic_test", "--size-km", 5000)
    assert np.mean(
        xr.load_dataset("outputs/small_vsv_vs_checkerboard_test.nc")["dlnvsv_rejected"] == 0
    ) == pytest.approx(0.68, abs=0.06)

    command("forward", "truth.nc", "-o", "predicted.csv")
    command("sensitivity", "--export")
    predicted = pd.read_csv("predicted.csv").query("wave == 'rayleigh'")["predicted_s"]
    assert np.corrcoef(sparse.load_npz("outputs/small_vsv_G.npz") @ TRUTH, predicted)[0, 1] > 0.999
    assert "outside the grid" in command("resolving_kernel", 30, 10, 700, "-o", "k.nc", status=2)


def test_a_model_of_absolute_velocities_counts_from_the_reference(solved, tmp_path):
    depth_km, prem = np.arange(25.0, 216), st.load_model("prem")
    vsv = 1.01 * np.interp(6371 - depth_km, prem.radius_km, prem.knots_si[:, 3])
    axes = {"Depth": depth_km, "lat": [90, 0, -90], "lon": [0, 120, 240]}
    xr.Dataset(
        {"Vsv": (list(axes), np.tile(vsv[:, None, None], (1, 3, 3)), {"units": "m.s-1"})}, axes
    ).to_netcdf(tmp_path / "m.nc")
    found = st.open_study(solved).compare(tmp_path / "m.nc")["dlnvsv_input"]
    np.testing.assert_allclose(found[:2], 1, atol=1e-3)
    np.testing.assert_allclose(found[2], 25 / 80, atol=0.03)  # the model ends 25 km into the layer


def test_phase_velocity_maps(fresh, command):
    command("invert", "--phase-velocity", "-C", write_study(fresh, SETTINGS + "periods_s: 120"))
    maps = xr.load_dataset(fresh / "outputs/small_rayleigh0_phase_maps.nc")
    rows = pd.read_csv(fresh / "outputs/measurement/small_delays.csv").query("status == 'ok'")
    rays = st.build_sensitivity(st.load_model("prem"), rows, st.Grid.regular(12), "phase_velocity")
    assert (
        np.corrcoef(rays @ maps["dlnc"].values.ravel(), rows.eval("delay_s - ellipticity_s"))[0, 1]
        > 0.95
    )


def test_a_regional_equal_area_study_across_the_date_line(fresh, command):
    region = "region_deg: [90, -60, -60, 70], max_outside: 0.05"
    grid = f"grid: {{spacing_deg: 8, equal_area: true, {region}, depth_edges_km: [30, 200]}}"
    settings = (
        re.sub("grid: .*", grid, SETTINGS)
        + "waves: rayleigh\ntargets: {shape: spheroid}\ncrust_route: path_average"
    )
    assert "Beside the grid lies" in command("run", "-C", write_study(fresh, settings))
    table = pd.read_csv(fresh / "outputs/measurement/small_delays.csv")
    assert 0.5 < np.mean(table["status"] == "outside_grid") < 0.95
    assert 90 < _model(fresh)["longitude"].min() < _model(fresh)["longitude"].max() < 300


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("periods_s: 77", "line 6: periods_s: no table has 77 s. Choose from 45, 70, 120 s."),
        ("reference_model: nowhere", "line 6: reference_model: no file nowhere"),
        ("solver: {memory_gb: 0.0001}", "GB may be used"),
    ],
)
def test_impossible_studies_stop_before_the_kernels(fresh, command, change, message):
    assert message in command("run", "-C", write_study(fresh, SETTINGS + change), status=2)
    assert not (fresh / "outputs/sensitivity").exists()
