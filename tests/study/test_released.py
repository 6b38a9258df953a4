"""A study that release 0.1.0 stored: it opens whole, and an upgrade redoes only what it must."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released import script
from stored_files import DAMAGE, contents, edit_statuses, statuses

import sola_tomo as st
from sola_tomo.study.upgrade import revisions

HERE = Path(script.__file__).parent
SETTINGS = "inputs/ffswk_sola_params.yaml"
TABLE = "outputs/measurement/tiny_delays.csv"
AS_RELEASED = """\
errors: {model: stated, moho_percent: 0, leakage_percent: 0}
anisotropy: {joint: false}
kernels: {depth: reference, vp_to_vs: 0}
"""


@pytest.fixture
def study(tmp_path):
    with zipfile.ZipFile(HERE / "study.zip") as archive:
        archive.extractall(tmp_path / "study")
    return tmp_path / "study"


@pytest.fixture
def unchanged(study, monkeypatch):
    """The study under a release whose results are all those of 0.1.0."""
    monkeypatch.setattr(revisions, "_RISES", dict.fromkeys(revisions._RISES, ()))
    return _add(study, AS_RELEASED)


def _add(study, settings):
    (study / SETTINGS).write_text((study / SETTINGS).read_text() + settings)
    return study


def _replace(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def _assert_released_answers(study, basename="tiny", tolerance=1e-5):
    expected, found = np.load(HERE / "answers.npz"), script.ask(study, study.parent)
    assert {f"{basename}_{name}" for name in found} == {n for n in expected if basename in n}
    for name, values in found.items():
        wanted = expected[f"{basename}_{name}"]
        if name.startswith("forward"):  # of rows that were found again, the waves do not mingle
            values, wanted = np.sort(values), np.sort(wanted)
        scale = tolerance * np.abs(wanted).max()
        np.testing.assert_allclose(values, wanted, rtol=0, atol=scale, err_msg=name)


@pytest.mark.parametrize("basename", ["tiny", "reduced"])
def test_a_script_of_that_release_gives_its_answers_and_changes_nothing(study, basename, capsys):
    _replace(study / SETTINGS, "tiny", basename)
    before = contents(study)
    _assert_released_answers(study, basename)
    assert contents(study) == before
    assert "sola-tomo changed from 0.1.0" in capsys.readouterr().err


def test_it_opens_after_the_settings_and_the_table_have_changed(study, capsys):
    _replace(study / SETTINGS, "spacing_deg: 30", "spacing_deg: 20")
    (study / "inputs/table.csv").unlink()
    edit_statuses(study / TABLE, {0: "by_hand", 5: "ok", 81: "ok", 83: "late", 200: "by_hand"})
    table = pd.read_csv(study / TABLE, dtype=str)
    table.sort_values("src_lat", kind="stable").to_csv(study / TABLE, index=False, sep=";")
    _assert_released_answers(study)
    messages = capsys.readouterr().err
    assert "grid.spacing_deg changed from 30.0 to 20.0" in messages
    assert "tiny_delays.csv changed" in messages


def test_it_opens_after_a_spreadsheet_has_rounded_the_table(study):
    edit_statuses(study / TABLE, {1: "late", 81: "ok"})  # the two have the same path
    table = pd.read_csv(study / TABLE)
    table.round(3).to_csv(study / TABLE, index=False)
    _assert_released_answers(study, tolerance=1e-3)


def test_without_its_card_only_absolute_velocities_are_refused(study, tmp_path):
    (study / "inputs/input_models/card.txt").unlink()
    solved = st.open_study(study)
    relative = solved.compare(np.full(216, 0.01))["dlnvsv_input"]
    relative.to_dataset(name="dvs").to_netcdf(tmp_path / "relative.nc")
    np.testing.assert_allclose(solved.compare(tmp_path / "relative.nc")["dlnvsv_input"], 1, 1e-3)
    with pytest.raises(st.InputError, match="card is gone"):
        solved.compare(script.write_model(tmp_path / "absolute.nc"))


def test_its_solution_outlives_new_rows_and_kernels(study, command):
    _replace(study / SETTINGS, "spacing_deg: 30", "spacing_deg: 45")
    assert "6 carried over" in command("sensitivity", "-C", _add(study, "ellipticity: false\n"))
    shutil.rmtree(study / "inputs/input_models")
    _assert_released_answers(study)


def test_nothing_is_redone_unless_its_revision_rises(unchanged, command):
    before = contents(unchanged)
    messages = command("invert", "-C", unchanged)
    assert messages.count("up to date") == 5, messages
    kept = {name: data for name, data in before.items() if "stages" not in name}
    assert kept.items() <= contents(unchanged).items()

    revisions._RISES["invert"] = ("sigma is better",)
    messages = command("invert", "-C", unchanged)
    assert "Delays: up to date" in messages and "Sensitivity: up to date" in messages
    assert "Invert vsv: made again, because sigma is better." in messages
    model = before["outputs/tiny_model.nc"]
    assert (unchanged / "outputs/tiny_model_0.1.0.nc").read_bytes() == model
    assert (unchanged / "outputs/tiny_model.nc").read_bytes() != model
    assert command("invert", "-C", unchanged).count("up to date") == 5


@pytest.mark.parametrize("change", ["ellipticity: false", "outlier_sigmas: 0", "input"])
def test_its_edits_are_told_from_the_statuses_of_the_program(study, command, change):
    if change == "input":
        _replace(
            study / "inputs/table.csv", ",status\n", ",status\n1,2,30,40,love,0,70,4.5,3,0,ok\n"
        )
    else:
        _add(study, change)
    edit_statuses(study / TABLE, {100: "outlier"})
    assert "7 carried over" in command("crust_compute_fwd", "-C", study)
    table = statuses(study / TABLE)[-252:].reset_index(drop=True)
    assert table[[*script.EDITS, 100]].tolist() == [*script.EDITS.values(), "outlier"]
    assert table[110] == ("ok" if "outlier" in change else "outlier")


def test_a_table_cut_at_the_end_of_a_line_is_made_again(unchanged, command):
    lines = (unchanged / TABLE).read_text().splitlines(keepends=True)
    (unchanged / TABLE).write_text("".join(lines[:150]))
    with pytest.raises(st.InputError, match=r"tiny_delays\.csv has lost"):
        st.open_study(unchanged)
    assert "has lost 103 rows" in command("invert", "-C", unchanged)
    assert statuses(unchanged / TABLE)[list(script.EDITS)].tolist() == list(script.EDITS.values())
    _assert_released_answers(unchanged)


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        ("sensitivity/tiny/rayleigh0_50s*values.npy", "zeroed"),
        ("sensitivity/tiny/rayleigh0_50s*cells.npy", "cut"),
        ("sensitivity/tiny/vsv.npz", "zeroed"),
        ("solution/tiny_vsv_factor.npy", "zeroed"),
        ("solution/tiny_vsv.npz", "emptied"),
        ("measurement/tiny_delays.csv", "zeroed"),
    ],
)
def test_its_damage_is_named_or_mended(unchanged, command, pattern, harm):
    (path,) = (unchanged / "outputs").glob(pattern)
    DAMAGE[harm](path)
    with pytest.raises(st.InputError, match=path.name):
        st.open_study(unchanged)
    assert path.name in command("invert", "-C", unchanged)
    if path.suffix != ".csv":  # the edits in the lost lines are gone
        expected = np.load(HERE / "answers.npz")["tiny_rayleigh_estimate"]
        np.testing.assert_allclose(st.open_study(unchanged).solution.estimate, expected, atol=1e-6)
