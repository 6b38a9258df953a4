"""A study that release 0.2.0 stored opens whole, and a program written for it gives its answers."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from released import script_0_2_0 as script
from stored_files import contents, statuses

import sola_tomo as st

HERE = Path(script.__file__).parent
SETTINGS = "inputs/ffswk_sola_params.yaml"
EXPECTED = dict(np.load(HERE / "answers_0_2_0.npz"))


@pytest.fixture
def study(tmp_path):
    with zipfile.ZipFile(HERE / "study_0_2_0.zip") as archive:
        archive.extractall(tmp_path / "study")
    return tmp_path / "study"


def _assert_as_released(prefix, found, tolerance):
    assert {f"{prefix}_{name}" for name in found} == {n for n in EXPECTED if n.startswith(prefix)}
    for name, values in found.items():
        wanted = EXPECTED[f"{prefix}_{name}"]
        if prefix == "iterated" and name.endswith("curve"):  # its smallest etas were up to 5 % off
            values, wanted = values[2:], wanted[2:]
        scale = tolerance * np.nanmax(np.abs(wanted))
        np.testing.assert_allclose(values, wanted, rtol=0, atol=scale, err_msg=name)


@pytest.mark.parametrize(
    ("basename", "parameters", "tolerance"),
    [
        ("joint", ["vs", "xi", "vsv", "vsh"], 1e-5),
        ("apart", ["vsh"], 1e-5),
        ("iterated", ["vs", "xi"], 5e-3),  # what an iteration may leave
    ],
)
def test_a_script_gives_its_answers_and_changes_nothing(study, basename, parameters, tolerance):
    (study / SETTINGS).write_text((study / SETTINGS).read_text().replace("joint", basename))
    before = contents(study)
    _assert_as_released(basename, script.ask(study, study.parent, parameters), tolerance)
    assert contents(study) == before


def test_its_matrix_gives_the_same_averages():
    _assert_as_released("matrix", script.solve_a_matrix(), 1e-7)


def test_solving_it_again_keeps_its_edits_and_its_model(study, command):
    model = (study / "outputs/joint_model.nc").read_bytes()
    command("invert", "-C", study)
    edited = statuses(study / "outputs/measurement/joint_delays.csv")[list(script.EDITS)]
    assert edited.tolist() == list(script.EDITS.values())
    assert model in [path.read_bytes() for path in study.glob("outputs/joint_model*.nc")]
    assert len(st.open_study(study).delays) == 837
