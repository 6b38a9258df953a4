"""The commands against SPMST's own results, and on real data."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from sola_tomo.compat.spmst.grids import read_shear_model, read_velocity_map

SETUP_FILES = ("spmst.in", "surfdata.txt", "topo.txt", "velocinit.in")


@pytest.fixture
def reference(shared):
    return shared / "reference" / "spmst"


def inputs(folder):
    patterns = ("spmst?D.in", "surfdata.txt*", "topo.txt", "velocinit.in*", "veloctrue.in*")
    return [next(folder.glob(pattern)) for pattern in patterns]


def load(folder, name, **options):
    return np.loadtxt(next((folder / "models").glob(f"{name}.dat*")), **options)


def syn2d(command, case, folder, *options):
    files = (case / name for name in ("veloc.txt", "surfdata.txt", "topo.txt"))
    command("syn2d", "-C", folder, *files, *options)
    field, straight = (
        np.fromfile(folder / f"time{n}.out", "<f4").reshape(-1, 4) for n in ("", ".homo")
    )
    return np.loadtxt(folder / "times.txt"), field, straight


@pytest.mark.parametrize("case", ["homogeneous_flat", "homogeneous_sphere"])
def test_homogeneous_examples(command, reference, tmp_path, case):
    times, field, straight = syn2d(command, reference / case, tmp_path)
    np.testing.assert_allclose(times[:, 2], np.loadtxt(reference / case / "times.txt")[:, 3], 5e-5)
    np.testing.assert_allclose(field, straight, rtol=5e-5)


def test_syn2d_example(command, reference, tmp_path):
    times, field, _ = syn2d(command, reference / "syn2d", tmp_path, "--figures")
    theirs = np.loadtxt(reference / "syn2d" / "times.txt")
    np.testing.assert_allclose(times[:, :3], theirs, rtol=1e-3)
    assert (times[:, 2] < theirs[:, 2]).all()

    x, y = np.unique(field[:, 0]), np.unique(field[:, 1])
    ours = RegularGridInterpolator((y, x), field[:, 2:].reshape(len(y), len(x), 2))
    corners = np.loadtxt(reference / "syn2d" / "time_field.txt.gz")
    corners = corners[(corners[:, :2] < 5).all(axis=1)]
    assert np.median(np.abs(ours(corners[:, 1::-1]) - corners[:, 2:]), axis=0).max() < 3e-3

    *rays, rest = (tmp_path / "ray.dat").read_text().split(">\n")
    assert (len(rays), rest) == (20, "")
    np.testing.assert_allclose(
        np.loadtxt(rays[0].splitlines())[[0, -1], :2], [[-3.75, 4], [3.75102, 0]]
    )
    surface = (tmp_path / "topo.vtk").read_text().splitlines()
    np.testing.assert_allclose(np.loadtxt(surface[5 : 5 + len(field)]), field[:, :3], atol=1e-5)
    assert len(surface) == 10 + 2 * len(field) + 2 * (len(x) - 1) * (len(y) - 1)
    assert (tmp_path / "figures" / "syn2d.png").stat().st_size > 20_000


@pytest.mark.parametrize(
    ("case", "warnings"),
    [
        ("tomo2d", ["surfdata.txt, line 2", "does not cover the model"]),
        ("tomo3d_small", []),
        ("tomo3d", ["flagged Cartesian", "number of depths is missing"]),
    ],
)
def test_reference_inversions(command, reference, tmp_path, case, warnings):
    folder = reference / case
    messages = command(case[:6], "-C", tmp_path, *inputs(folder))
    assert all(warning in messages for warning in warnings)
    assert ("Warning" in messages) == bool(warnings)
    theirs, ours = np.loadtxt(folder / "misfit.txt"), np.loadtxt(tmp_path / "models" / "misfit.txt")
    np.testing.assert_allclose(ours[:, :3], theirs, rtol=0.03)

    read = read_velocity_map if case == "tomo2d" else read_shear_model
    start, true = (read(path).velocity_km_s.ravel() for path in inputs(folder)[-2:])
    models = [load(place, f"mod_iter{len(theirs) - 1}") for place in (tmp_path, folder)]
    np.testing.assert_allclose(models[0][:, :-1], models[1][:, :-1], atol=1e-3)
    correlation = np.corrcoef([true - start, *(model[:, -1] - start for model in models)])
    assert correlation[0, 1] > correlation[0, 2] - 0.01
    assert correlation[1, 2] > 0.99
    tables = [load(place, "disper_iter1", dtype=str) for place in (tmp_path, folder)]
    assert (tables[0][:, 6:] == tables[1][:, 6:]).all()
    np.testing.assert_allclose(*(table[:, :6].astype(float) for table in tables), rtol=0.015)


def test_threads_change_nothing(command, reference, tmp_path):
    parameters, *files = inputs(reference / "tomo3d_small")
    results = []
    for threads in (1, 3):
        text = parameters.read_text().replace("NTHREADS = 1", f"NTHREADS = {threads}")
        (tmp_path / "in").write_text(text)
        command("tomo3d", "-C", tmp_path, "in", *files)
        results.append({path.name: path.read_bytes() for path in (tmp_path / "models").iterdir()})
    assert results[0] == results[1]


def test_alps_at_25_s_with_sola(command, shared, tmp_path):
    table = shared / "data" / "dispersion" / "alps_kaestle2025" / "R.txt.gz"
    command("tomo_setup", table, "--periods", 25, "--spacing-deg", 0.5, "-o", tmp_path)
    parameters = tmp_path / "spmst.in"
    parameters.write_text(parameters.read_text().replace("NITERS = 4", "NITERS = 1"))
    command("tomo2d", "-C", tmp_path, *SETUP_FILES, "--sola")
    assert np.loadtxt(tmp_path / "models" / "misfit.txt")[-1, 3] > 0.5
    sola = np.loadtxt(tmp_path / "models" / "sola.txt")
    alps, germany, sea = (
        sola[np.hypot(*(sola[:, :2] - place).T).argmin()]
        for place in ((10.5, 46), (9, 50), (0, 40))
    )
    assert germany[2] - alps[2] > 0.15 > 5 * np.hypot(germany[3], alps[3])
    assert np.isnan(sea[2:]).all()
    assert "exists already" in command(
        "tomo_setup", table, "--spacing-deg", 1, "-o", tmp_path, status=2
    )


def test_tibet_to_vs(command, shared, tmp_path):
    tables = sorted((shared / "data" / "dispersion" / "tibet_hu2020").iterdir())
    depths, periods = (0, 5, 10, 20, 30, 45, 60, 80, 110), (6, 10, 15, 20, 30, 40)
    grid = ("--spacing-deg", 0.5, "--depths-km", *depths, "--periods", *periods)
    command("tomo_setup", *tables, *grid, "-o", tmp_path)
    command("tomo3d", "-C", tmp_path, *SETUP_FILES)
    assert np.loadtxt(tmp_path / "models" / "misfit.txt")[-1, 3] > 0.6
    vs = read_shear_model(tmp_path / "models" / "restart4.in").velocity_km_s[:, 3:7, 4:14]
    assert 3.2 < vs[3].mean() < 3.6 < vs[6].mean() < 4.2  # a slow crust, 60 km thick or more
