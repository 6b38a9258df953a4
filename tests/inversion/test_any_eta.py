"""The iteration beside the factorised solver, with the same samples, far from a sensible eta."""

import numpy as np
import pytest
from support import random_paths

import sola_tomo as st
from sola_tomo.inversion import invert
from sola_tomo.inversion.targets import GridTargets, automatic_eta
from sola_tomo.sola.system import System

GRID = st.Grid.regular(15, [25, 70, 120, 200, 300])


@pytest.fixture(scope="module")
def problem():
    rows = random_paths(0, 500, (40, 62, 100, 150))
    settings = st.KernelSettings(theory="ray")
    matrix = st.build_sensitivity(st.load_model("prem"), rows, GRID, "vs", settings)
    volumes = GRID.volumes_km3 / GRID.volumes_km3.max()
    sizes_km = np.full((4, GRID.cell_count), 1200.0), np.full(4, 45.0)
    targets = GridTargets(GRID, volumes, "gaussian", *sizes_km)
    return invert.Problem(System(matrix, 3.0, volumes), targets)


def _both(problem, factor):
    eta = factor * automatic_eta(problem.targets.norms(), 0.01)
    model = 0.02 * np.tile(GRID.centres[:, 0] + 0.3, 4)
    data_s = problem.system.matrix @ model + np.random.default_rng(0).normal(0, 3, 2000)
    sampled = {"uncertainty": "sampled", "samples": 32, "memory_gb": 0.03}
    return [
        invert.invert(problem, data_s[:, None], eta, st.SolverSettings(method=method, **sampled))
        for method in ("model_space", "preconditioned")
    ]


@pytest.mark.parametrize("factor", [0.01, 0.25, 1, 4, 100, 1e5, 1e19])
def test_it_has_the_accuracy_that_it_states(problem, factor):
    right, found = _both(problem, factor)
    assert "warning" not in found.accuracy
    assert np.mean(np.abs(np.log(found.sigma / right.sigma)) < np.log(1.15)) > 0.98
    errors = (found.estimates - right.estimates) / right.sigma
    assert np.sqrt(np.mean(errors**2)) < 2 * found.accuracy["tolerance_sigmas"] <= 0.02
    assert (found.plan.strictness > 1) == (factor < 0.25)


def test_it_says_when_it_falls_short(problem, monkeypatch):
    monkeypatch.setattr(invert, "_STRICTNESSES", (1.0,))
    right, found = _both(problem, 0.01)
    assert np.mean(found.sigma < 0.8 * right.sigma) > 0.02
    assert "Raise eta" in found.accuracy["warning"]
    assert found.accuracy["sigma_iteration_error"] > 0.25


@pytest.mark.parametrize("method", ["data_space", "model_space", "iterative"])
def test_a_huge_eta_gives_every_target_the_weighted_mean(method):
    random = np.random.default_rng(1)
    matrix, data = random.random((30, 8)), random.normal(size=30)
    settings = st.SolverSettings(method=method, uncertainty="exact")
    found = st.solve_sola(matrix, data, 1, 1, np.eye(8), 1e12, settings)
    sums = matrix.sum(axis=1)
    np.testing.assert_allclose(found.estimate, sums @ data / (sums @ sums))
    np.testing.assert_allclose(found.sigma, 1 / np.linalg.norm(sums))
    kernel = matrix.T @ sums / (sums @ sums)
    np.testing.assert_allclose(found.misfit, np.sum((kernel - np.eye(8)) ** 2, axis=1))
