"""A study never loses or misuses work: edits, damaged files, and reading a finished study."""

import itertools
import json
import shutil

import filelock
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released.script import write_model
from stored_files import DAMAGE, contents, edit_statuses, statuses
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.cli import main
from sola_tomo.storage import read_checked, write_checked
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.path_average import is_crust_basename
from sola_tomo.study.store.stage_records import changed_settings

SETTINGS = """\
basename: s
delays: table.csv
reference_model: card.txt
crust: none
grid: {spacing_deg: 30, top_km: 30, bottom_km: 190, thickness_km: 80}
"""
TABLE = "outputs/measurement/s_delays.csv"
WILD, TWIN = 10, 120  # an outlier, and the second measurement of the path of row 0
EDITS = {3: "By hand", WILD: "ok", TWIN: "bad", 70: "outlier"}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("solved"), SETTINGS)
    table = random_paths(0, 60, (60, 100))
    table = pd.concat([table, table.iloc[:1]], ignore_index=True)
    delay_s = np.random.default_rng(0).normal(0, 2, len(table)) + 900 * (table.index == WILD)
    table.assign(c_ref_km_s=4.05, delay_s=delay_s, sigma_s=2.0).to_csv(folder / "table.csv")
    st.write_card(st.load_model("prem"), folder / "card.txt")
    assert main(["invert", "-C", str(folder), "-q"]) == 0
    assert statuses(folder / TABLE)[WILD] == "outlier"
    return folder


@pytest.fixture
def study(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "study")


def _edited(study):
    """The status of each path and period that is not simply accepted, and of the outlier."""
    table = pd.read_csv(study / TABLE)
    table = table[(table["status"] != "ok") | (table["delay_s"] > 600)]
    return sorted(zip(table["src_lat"], table["period_s"], table["status"], strict=True))


def _kernel(study):
    return st.open_study(study).solution.resolving_kernel(40)


@pytest.mark.parametrize("change", ["setting", "reference", "reordered input", "spreadsheet"])
def test_edits_are_carried_over(study, command, change):
    edit_statuses(study / TABLE, EDITS)
    before, twin_s = _edited(study), pd.read_csv(study / "table.csv")["delay_s"][TWIN]
    settings = SETTINGS + "ellipticity: false"
    if change == "reference":
        settings = SETTINGS.replace("card.txt", "prem_noocean")
    elif change == "reordered input":
        table = pd.read_csv(study / "table.csv")
        new = table.iloc[:5].assign(src_lon=1.0, status="ok")
        pd.concat([new, table[::-1]]).assign(status="ok").to_csv(study / "table.csv", index=False)
    elif change == "spreadsheet":
        table = pd.read_csv(study / TABLE).round(2).sort_values("delay_s", ascending=False)
        table.to_csv(study / TABLE, sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert "4 carried over" in command("crust_compute_fwd", "-C", write_study(study, settings))
    assert set(before) <= set(_edited(study))
    table, given = pd.read_csv(study / TABLE), pd.read_csv(study / "table.csv")
    assert given["delay_s"][table["status"] == "bad"].tolist() == pytest.approx([twin_s])


def test_an_edit_waits_for_its_row_and_can_be_undone_or_dropped(study, command):
    made = statuses(study / TABLE).tolist()
    edit_statuses(study / TABLE, EDITS)
    assert "Delays: up to date" in command("crust_compute_fwd", "-C", study)
    narrowed = write_study(study, SETTINGS + "periods_s: 60\noutlier_sigmas: 0")
    assert "3 carried over; 1 more" in command("crust_compute_fwd", "-C", narrowed)
    edit_statuses(study / TABLE, {3: "ok"})
    assert "3 carried over." in command("crust_compute_fwd", "-C", write_study(study, SETTINGS))
    assert statuses(study / TABLE)[list(EDITS)].tolist() == ["ok", "ok", "bad", "outlier"]
    assert "3 dropped" in command("crust_compute_fwd", "-C", study, "--drop-edits")
    assert statuses(study / TABLE).tolist() == made
    assert statuses(study / "outputs/measurement/s_delays_before.csv")[TWIN] == "bad"


@pytest.mark.parametrize("harm", [*DAMAGE, "lines", "ledger"])
def test_edits_outlive_damage(study, command, harm):
    edit_statuses(study / TABLE, EDITS)
    command("crust_compute_fwd", "-C", study)
    before = _edited(study)
    if harm == "lines":
        (study / TABLE).write_text("".join((study / TABLE).read_text().splitlines(True)[:50]))
    elif harm == "ledger":
        DAMAGE["zeroed"](study / "outputs/measurement/s_delays_ledger.npz")
        write_study(study, SETTINGS + "ellipticity: false")
    else:
        DAMAGE[harm](study / TABLE)
    messages = command("crust_compute_fwd", "-C", study)
    assert "s_delays" in messages.splitlines()[0] and "4 carried over" in messages
    assert _edited(study) == before


def test_damage_to_any_file_is_named_and_mended(study, command):
    kernel, model = _kernel(study), xr.load_dataset(study / "outputs/s_model.nc")
    paths = [path for path in sorted(study.glob("outputs/**/*.*")) if path.stem != ".lock"]
    paths = [path for path in paths if path.suffix != ".crc" and "0_60s" not in path.name]
    paths = [path for path in paths if "_cache" not in path.parent.name]  # checked when used
    assert len(paths) > 15
    for path, harm in zip(paths, itertools.cycle(DAMAGE.values())):
        harm(path)
        try:
            np.testing.assert_allclose(_kernel(study), kernel, atol=1e-9)
        except st.InputError as error:
            assert path.name in str(error)
        assert path.name in command("invert", "-C", study)
        xr.testing.assert_allclose(xr.load_dataset(study / "outputs/s_model.nc"), model)
    assert command("invert", "-C", study).count("up to date") == 5


def test_a_finished_study_is_read_without_its_lock_or_its_inputs(study, command, tmp_path):
    kernel, other = _kernel(study), write_model(tmp_path / "other.nc")
    assert "stored" not in command("forward", other, "-o", tmp_path / "first.csv", "-C", study)
    edit_statuses(study / TABLE, EDITS)
    command("sensitivity", "-C", write_study(study, SETTINGS.replace("deg: 30", "deg: 45")))
    for name in ("table.csv", "card.txt"):
        (study / name).unlink()
    with filelock.FileLock(study / "outputs/.lock"):
        before = contents(study)
        messages = command("forward", other, "-o", tmp_path / "second.csv", "-C", study)
        command("compare", other, "-o", tmp_path / "answers", "-C", study)
        np.testing.assert_array_equal(_kernel(study), kernel)
        assert contents(study) == before
    for news in ("spacing_deg changed from 30.0 to 45.0", "s_delays.csv changed", "table.csv was"):
        assert news in messages
    assert (tmp_path / "first.csv").read_text() == (tmp_path / "second.csv").read_text()
    assert xr.load_dataset(tmp_path / "answers/s_vsv_vs_other.nc").sizes["latitude"] == 6
    assert (tmp_path / "answers/s_vsv_vs_other.png").exists()
    write_study(study, "grid: [")
    np.testing.assert_array_equal(_kernel(study), kernel)


def test_kernels_go_when_no_solution_needs_them(study, command):
    def count():
        return len(list(study.glob("outputs/sensitivity/s/*values.npy")))

    messages = command("sensitivity", "-C", write_study(study, SETTINGS.replace("g: 30", "g: 45")))
    assert "Sensitivity: made again, because grid.spacing_deg changed" in messages
    assert count() == 4
    command("invert", "-C", study)
    assert count() == 2


def test_a_study_without_a_solution_still_answers(study, command, tmp_path, monkeypatch):
    kernel, other = _kernel(study), write_model(tmp_path / "other.nc")
    shutil.rmtree(study / "outputs")
    command("forward", other, "-o", tmp_path / "x.csv", "-C", study)
    assert not (study / "outputs/solution").exists()
    (study / "outputs/.lock").unlink(missing_ok=True)
    with monkeypatch.context() as patch:  # permissions would not bind a superuser
        patch.setattr(Study, "is_writable", False)
        before = contents(study)
        command("forward", other, "-o", tmp_path / "x.csv", "-C", study)
        assert contents(study) == before
    np.testing.assert_allclose(_kernel(study), kernel, atol=1e-9)


def test_a_new_setting_at_its_old_value_is_no_change():
    old = json.loads('{"config": {"eta": "auto", "kernels": {"bandwidth": 0.5}}}')
    new = {"eta": "auto", "kernels": {"bandwidth": 0.5, "depth": "reference"}, "record_units": None}
    assert not changed_settings(old, {"config": new | {"anisotropy": {"joint": False}}})
    assert changed_settings(old, {"config": new | {"errors": {"model": "estimated"}}}) == [
        "errors.model changed from stated to estimated"
    ]


@pytest.mark.parametrize("harm", DAMAGE)
def test_a_damaged_cache_file_is_not_read(tmp_path, harm):
    write_checked(tmp_path / "cache", b"rows" * 100)
    assert read_checked(tmp_path / "cache") == b"rows" * 100
    DAMAGE[harm](tmp_path / "cache")
    assert read_checked(tmp_path / "cache", or_plain=True) is None


def test_a_crust_that_was_never_made_is_asked_for(study, command):
    for name in ("scrustC202001010000AXXOBS", "scrustC2020101000AXXOBS", "tcrustC202001010000A"):
        arguments = name, "C202001010000A", "XX_OBS", 0
        assert "`sola-tomo crust`" in command("measurement_MT", *arguments, "-C", study, status=2)
    for name in ("nocrust_run", "s_crust1", "scrust_none"):
        assert not is_crust_basename(Study.open(study, basename=name), "C202001010000A")


def test_running_out_of_memory_gives_one_message(study, command, monkeypatch):
    monkeypatch.setattr("sola_tomo.study.pipeline.run_all", lambda _: np.empty(2**59))
    (line,) = command("run", "-C", study, status=2).splitlines()
    assert "out of memory" in line and "4.00 EiB" in line
