"""A field and a source of error that the program does not know, added as architecture.md says."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import sparse
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.data.delays import path_ends, travelled_km
from sola_tomo.geometry import points_along
from sola_tomo.inversion.fields import Field
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import MapsInMemory, RowGroup
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.study.figures.atlas import Atlas
from sola_tomo.study.figures.report import report_html
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import Physics

SETTINGS = """\
basename: new
delays: table.csv
crust: none
ellipticity: false
outlier_sigmas: 0
grid: {spacing_deg: 30, depth_edges_km: [25, 220]}
kernels: {theory: ray}
errors: {model: stated, leakage_percent: 0, method_percent: 0}
"""
GRID, ROWS = st.Grid.regular(30, [25, 220]), random_paths(0, 900, (70,))
# Thirty sources have errors of their times. Their mean is zero, or it would pass for the ground's.
CLOCKS_S = 40 * (np.eye(30) - 1 / 30)[np.arange(len(ROWS)) % 30]
RECEIVER_CELL = GRID.locate(ROWS["rec_lat"], ROWS["rec_lon"])
# The made-up field delays a wave by 300 s times its value under the receiver.
GROUND = 0.02 * GRID.centres[:, 1]


def _with_ground(physics, sought=Physics.sought):
    fields, sums = sought(physics)
    under = sparse.eye_array(GRID.cell_count, format="csr", dtype="f4")[RECEIVER_CELL]
    groups = [
        RowGroup(group.rows, np.array([[300.0]]), MapsInMemory([under[group.rows]]))
        for group in fields[0].matrix.groups
    ]
    matrix = FactoredMatrix(groups, 1, GRID.cell_count, GRID)
    return [*fields, Field("ground", "the ground under a station", matrix, 0.02)], sums


def _with_clocks(physics, unsought=Physics.unsought):
    clocks = ErrorSource("clocks", "the sources' times", lambda: CLOCKS_S, in_weights=True)
    return [*unsought(physics), clocks]


@pytest.fixture(params=["auto", "preconditioned"])
def folder(request, tmp_path, monkeypatch):
    monkeypatch.setattr(Physics, "sought", _with_ground)
    monkeypatch.setattr(Physics, "unsought", _with_clocks)
    random = np.random.default_rng(1)
    x, _, z = np.moveaxis(points_along(*path_ends(ROWS), (np.arange(50) + 0.5) / 50), -1, 0)
    delay_s = -0.03 * np.mean(x * z, axis=1) * travelled_km(ROWS) / 4 + 300 * GROUND[RECEIVER_CELL]
    delay_s += random.normal(0, 2, len(ROWS)) + CLOCKS_S @ random.normal(size=30)
    velocity = st.compute_dispersion(st.load_model("prem"), "rayleigh", [70]).phase_velocity_km_s
    table = ROWS.assign(c_ref_km_s=velocity[0], delay_s=delay_s, sigma_s=2.0)
    write_study(tmp_path, SETTINGS + f"solver: {{method: {request.param}}}")
    table.to_csv(tmp_path / "table.csv", index=False)
    return tmp_path


def test_the_field_is_solved_stored_and_appraised(folder):
    st.open_study(folder, jobs=1)
    ground = st.open_study(folder, parameter="ground", jobs=1)
    # The clocks are 20 times the other errors, and would drown it if the weights ignored them.
    assert np.corrcoef(ground.solution.estimate, GROUND)[0, 1] > 0.9
    assert np.median(ground.solution.sigma) < 0.004
    velocity = st.open_study(folder, jobs=1).solution.estimate
    assert np.corrcoef(velocity, GRID.centres[:, 0] * GRID.centres[:, 2])[0, 1] > 0.9

    kernels = ground.kernels(ground.target_at(10, 50, 100))
    integrals = (kernels * kernels["volume"]).sum()
    assert integrals["resolving_kernel"] == pytest.approx(1, abs=1e-6)
    assert integrals["crosstalk_kernel"] == pytest.approx(0, abs=1e-6)
    tests = [
        ground.synthetic_test(GROUND, seed=seed)["dlnground_significance"] for seed in range(20)
    ]
    assert 0.85 < np.sqrt(np.mean(np.square(tests))) < 1.15
    parts = [ground.model[f"dlnground_sigma_{name}"] ** 2 for name in ("data", "clocks")]
    np.testing.assert_allclose(sum(parts), ground.model["dlnground_sigma"] ** 2, rtol=1e-5)
    assert 0.6 < ground.split_test()["dlnground_rms_sigmas"].item() < 1.4


@pytest.mark.parametrize("folder", ["auto"], indirect=True)
def test_the_report_shows_them(folder):
    for name in ("ground", "ground_misfit", "ground_resolving_kernel", "budget"):
        figure = st.report_figure(folder, name)
        plt.close(figure)
    assert "Clocks" in [text.get_text() for text in figure.legends[0].texts]
    study = Study.open(folder)
    report = report_html(Atlas(study, st.open_study(folder).delays), NoiseModel("stated", []), [])
    assert "ground by depth" in report and "from clocks" in report
