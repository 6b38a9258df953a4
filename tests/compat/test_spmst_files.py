"""SPMST's input files as people save them, their faults, and the options of the commands."""

import re

import numpy as np
import pytest

from sola_tomo.compat.spmst.data import read_observations, write_observations
from sola_tomo.compat.spmst.grids import read_shear_model, write_grid
from sola_tomo.compat.spmst.run import tomo2d, tomo3d
from sola_tomo.errors import InputError, SolaTomoError
from sola_tomo.rays.models import KINDS, Paths, ShearModel

RECEIVERS = "-9.2 41.5 3.0\n-8.1 40.2 3.0\n-9.79 40.21 3.0\n"
FILES = {
    "in": "NITERS = 1\nMIN_VELOC = 2.0\nMAX_VELOC = 5.0\n"
    "SYN_TEST = 0 # real\nSMOOTH = 0.5\nDAMP = 0.01\n",
    "topo": "2 2\n-10.0 -8.0\n40.0 42.0\n0\n100.5\n200\n0\n",
    "data2": f"# -9.8 40.2 3\n{RECEIVERS}",
    "map": "3 3\n-10.0 -8.0\n40.0 42.0\n1\n" + "3.1\n" * 9,
    "data3": f"1 # Rc\n10.5\n0\n0\n2\n5.0 8.0\n# -9.8 40.2 3 0 2 0\n{RECEIVERS}"
    f"# -8.5 41.0 3 1 1 1\n{RECEIVERS}",
    "vs": "3 3 3\n-10.0 -8.0\n40.0 42.0\n1 0\n0.0 10.5 40.0\n"
    + "3.1\n" * 9
    + "3.4\n" * 9
    + "4.4\n" * 9,
}
MAP, VS = ("in", "data2", "topo", "map"), ("in", "data3", "topo", "vs")
SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").replace("\n", "\t\n\n").encode(),
    "case": lambda text: text.swapcase().replace(" = ", "=").encode(),
    "fortran": lambda text: re.sub(r"(\d\.\d+)", r"\1d0", text).encode(),
    "title": lambda text: f"2-D and 3-D study, région 4\n# a remark\n{text}".encode("latin-1"),
    "semicolons": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "unmarked remarks": lambda text: text.replace("# Rc", "ntRc").encode(),
    "commas": lambda text: text.replace(" ", ",").encode(),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.fixture
def edit(tmp_path):
    def change(name, old, new):
        text = (tmp_path / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new))

    return change


def results():
    return np.r_[tomo2d(*MAP).model.velocity_km_s.ravel(), tomo3d(*VS).model.velocity_km_s.ravel()]


@pytest.mark.parametrize("style", SAVED)
def test_saved_otherwise(tmp_path, style):
    expected = results()
    for name, text in FILES.items():
        (tmp_path / name).write_bytes(SAVED[style](text))
    np.testing.assert_array_equal(results(), expected)


@pytest.mark.parametrize("names", [["topo"], ["map", "vs"], ["data2", "data3"]])
def test_longitudes_to_360(tmp_path, names):
    expected = results()
    for name in names:
        text = re.sub(r"-[\d.]+", lambda word: f"{float(word[0]) + 360:g}", FILES[name])
        (tmp_path / name).write_text(text)
    np.testing.assert_allclose(results(), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("data2", "-8.1 40.2", "-7.1 40.2", "line 3: the receiver .* outside"),
        ("data3", "-8.5 41.0", "-8.5 43.0", "line 11: the source .* outside"),
        ("data2", "40.2 3\n", "40.2 4\n", "line 1: .* the file ends after 3"),
        ("data2", "40.2 3\n", "40.2 2\n", "line 4: .* no more receivers"),
        ("data3", "3 0 2 0", "4 0 2 0", "line 7: .* line 11 is a new source"),
        ("data3", "3 1 1 1", "3 2 1 1", "line 11: the period index is 2"),
        ("data3", "3 0 2 0", "3 -1 2 0", "line 7: the period index is -1"),
        ("data3", "3 0 2 0", "3 0 2 1", "line 7: .* 0 Rayleigh group periods"),
        ("data3", "3 0 2 0", "3 0 3 0", "line 7: the wave type"),
        ("data3", "5.0 8.0", "5.0", "line 7: expected 2 Love group periods"),
        ("data2", "41.5 3.0", "41.5 nan", "line 2: the velocity should be a number"),
        ("data2", "41.5 3.0", "41.5", "line 2: the velocity is missing"),
        ("data2", " 3.0", " 45.0", "line 2: .* --times"),
        ("map", "3 3", "3 4", "line 13: the file ends after 9 of"),
        ("map", "3 3", "3 2", "line 11: there are more than"),
        ("map", "3 3", "30000 30000", "line 1: .* at most"),
        ("map", "3.1", "3100", "line 5: .* km/s"),
        ("map", "40.0 42.0", "42.0 40.0", "line 3: .* lesser first"),
        ("map", "40.0 42.0", "40.0 142.0", "line 3: .* latitude"),
        ("topo", "100.5", "100,5", "line 5: .* decimal point"),
        ("vs", "10.5 40.0", "40.0 10.5", "line 5: .* must rise"),
        ("in", "SMOOTH", "SMOTH", "line 5: .* Did you mean SMOOTH"),
        ("in", "DAMP = 0.01\n", "", "line 5: .* without DAMP"),
        ("in", "DAMP", "SMOOTH", "line 6: .* line 5 already"),
        ("in", "= 5.0", "= 1.0", "line 3: MAX_VELOC must be above"),
        ("in", "= 0 #", "= 1\nNOISE_LEVEL = 0 #", "line 4: .* needs a true model"),
    ],
)
def test_faults_name_their_line(command, edit, tmp_path, name, old, new, message):
    edit(name, old, new)
    arguments = ("tomo2d", *MAP) if name in MAP else ("tomo3d", *VS)
    assert re.search(f"error: {name}, {message}", command(*arguments, status=2))
    assert not (tmp_path / "models").exists()


def test_damaged_files_never_crash(tmp_path):
    random, refused = np.random.default_rng(0), 0
    junk = ["", "#", "-1", "0", "1e9", "2.5", "x", "\n", "1 1", ",", ";", "1e-9"]
    for name in random.choice(VS, 150):
        words = re.split(r"(\s)", FILES[name])
        words[2 * random.integers(min(len(words) // 2, 30))] = random.choice(junk)
        (tmp_path / name).write_text("".join(words))
        try:
            assert np.isfinite(tomo3d(*VS, jobs=1).history[-1].time_s).all()
        except SolaTomoError:
            refused += 1
        (tmp_path / name).write_text(FILES[name])
    assert 60 < refused < 150


@pytest.mark.parametrize("seed", range(3))
def test_written_files_read_back(seed):
    random = np.random.default_rng(seed)
    model = ShearModel(
        (-3, 8.25), (1, 2), [-1, 2, 7], random.uniform(1, 5, (3, 4, 2)), True, bool(seed)
    )
    write_grid("model", model)
    again = read_shear_model("model")
    assert (again.nodes, again.shift_interfaces) == (model.nodes, model.shift_interfaces)
    np.testing.assert_allclose(again.velocity_km_s, model.velocity_km_s, rtol=1e-8)
    sources, receivers = random.integers(-1, 2, (2, 40, 2))
    velocity = np.linspace(2, 4, 40)
    paths = Paths(
        sources, receivers, velocity, random.choice(KINDS[seed:], 40), random.choice([0.5, 7], 40)
    )
    write_observations("data", paths, dispersed=True)
    found = read_observations("data", dispersed=True).paths
    for name in ("sources", "receivers", "kind", "period_s"):
        assert (getattr(found, name)[found.velocity_km_s.argsort()] == getattr(paths, name)).all()


def test_real_data_on_a_sphere(command, edit):
    edit("topo", "100.5\n200", "0\n0")
    edit("data2", "3\n", "4\n-9.8 40.2 3.0\n")
    assert "line 2: the receiver is at its source" in command("tomo2d", *MAP)
    observed, start, fitted = (
        np.loadtxt(f"models/disper_{n}.dat") for n in ("obs", "iter0", "iter1")
    )
    assert observed[2, 4] == pytest.approx(1.7 * 111.195 * np.cos(np.radians(40.2)), rel=1e-4)
    np.testing.assert_allclose(observed[1:, 5], 3.0)
    np.testing.assert_allclose(start[:, 5], 3.1, rtol=1e-6)
    np.testing.assert_allclose(fitted[1:3, 5], 3.0, atol=0.01)


def test_times_instead_of_velocities(edit):
    edit("data2", " 3.0", " 50.0")
    np.testing.assert_allclose(tomo2d(*MAP, times=True).observed_s, 50)


def test_restart_continues_the_run(command, edit):
    command("tomo3d", *VS)
    edit("in", "NITERS = 1", "NITERS = 1\nITER_CURRENT = 1")
    command("tomo3d", *VS[:3], "models/restart1.in")
    edit("in", "NITERS = 1\nITER_CURRENT = 1", "NITERS = 2")
    whole = tomo3d(*VS, folder="whole").model.velocity_km_s.ravel()
    np.testing.assert_allclose(np.loadtxt("models/mod_iter2.dat")[:, 3], whole, atol=1e-4)


def test_relations_from_a_file(command, tmp_path):
    (tmp_path / "rock").write_text("# Vs Vp density\n1 2 2.5\n6 12 2.5\n")
    command("tomo3d", *VS, "--relations", "rock")
    from_file = np.loadtxt("models/disper_iter0.dat", usecols=5)
    function = tomo3d(*VS, relations=lambda vs: (2 * vs, 2.5)).history[0].time_s
    np.testing.assert_allclose(from_file, function, rtol=1e-7)
    assert np.abs(function / tomo3d(*VS).history[0].time_s - 1).min() > 1e-3
    (tmp_path / "rock").write_text("1 2 2.5\n4 8 2.5\n")
    with pytest.raises(InputError, match="covers Vs of 1 to 4"):
        tomo3d(*VS, relations="rock")


@pytest.mark.parametrize(("program", "names"), [("tomo2d", MAP), ("tomo3d", VS)])
def test_options_write_their_files(command, edit, tmp_path, program, names):
    edit("in", "= 0 #", "= 1\nNOISE_LEVEL = 0.25 #")
    options = ("--figures", "--lcurve", 1, 10, 100, "--sola", "--smooth-topography-km", 200)
    assert "sigma_s 0.25" in command(program, *names, names[-1], *options)
    drawn = {path.stem for path in (tmp_path / "figures").glob("*.pdf")}
    assert drawn == {"model", "rays", "residuals", "lcurve", "sola"}
    assert np.loadtxt("models/lcurve.txt")[:, 0].tolist() == [1, 10, 100]
    assert np.ptp(np.loadtxt("topo.smooth.txt", skiprows=3)) < 100
    assert "format_version: 1" in (tmp_path / "models" / "sola.txt").read_text()
