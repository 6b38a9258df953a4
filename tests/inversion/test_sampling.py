"""How many random draws and models are solved, and what they give beside the exact answers."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

import sola_tomo as st
from sola_tomo.inversion.invert import Problem, invert
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.sola import misfit
from sola_tomo.sola.draws import Trial
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.sola.system import System

GRID, ROWS, SAMPLES = st.Grid.regular(12, [0, 100, 200, 300]), 500, 192
VOLUMES = GRID.volumes_km3 / GRID.volumes_km3.max()
SIZES_KM = np.full((3, GRID.cell_count), 1300.0), np.full(3, 70.0)
TARGETS = GridTargets(GRID, VOLUMES, "gaussian", *SIZES_KM)


@pytest.fixture(scope="module")
def system():
    """Each datum is a smooth local mean, so all kernels have about the same misfit."""
    random = np.random.default_rng(0)
    wide = GridTargets(GRID, VOLUMES, "gaussian", 1.2 * SIZES_KM[0], 1.5 * SIZES_KM[1])
    chosen = random.choice(len(wide), ROWS, replace=False, p=VOLUMES / VOLUMES.sum())
    return System(wide.to_sparse()[chosen].toarray() * VOLUMES, 1.0, VOLUMES)


def _solve(system, sizes=(1,), eta=0.3, **settings):
    roots = (partial(sparse.diags_array, np.full(ROWS, float(size))) for size in sizes)
    sources = [ErrorSource(f"part{index}", "", root) for index, root in enumerate(roots)]
    settings = st.SolverSettings(**{"uncertainty": "sampled", "samples": SAMPLES} | settings)
    found = invert(Problem(system, TARGETS, sources), np.ones((ROWS, 1)), eta, settings)
    return found, Trial(found.average, sources)


@pytest.mark.parametrize(
    ("sizes", "counts"),
    [((1, 0.1, 0.1), [192, 64, 64]), ((1, 0.1, 9), [192, 64, 192]), ((0.1, 1, 1), [192, 160, 128])],
)
def test_draws_go_to_the_sources_that_make_up_sigma(system, sizes, counts):
    (found, trial), exact = _solve(system, sizes), _solve(system, sizes, uncertainty="exact")[0]
    np.testing.assert_allclose(trial.counts(SAMPLES), counts, atol=32 * (sizes[0] < 1))
    assert np.sqrt(np.mean((found.sigma / exact.sigma - 1) ** 2)) < 0.056


def test_coloured_models_give_the_misfit_better_than_white_ones(system, monkeypatch):
    exact = _solve(system, uncertainty="exact")[0].appraisal.misfit
    monkeypatch.setattr("sola_tomo.inversion.invert.steadied", lambda _, misfit, __: misfit)
    monkeypatch.setattr(misfit, "_MOST_SETS", 1)
    coloured = _solve(system)[0].appraisal.misfit - exact
    random = np.random.default_rng(1)
    monkeypatch.setattr(
        GridTargets, "colours", lambda self, count: random.integers(count, size=len(self))
    )
    white = _solve(system)[0].appraisal.misfit - exact
    assert abs(coloured.mean()) < 0.01 and coloured.std() < 0.7 * white.std()


@pytest.mark.parametrize(("eta", "sets"), [(0.01, 1), (0.62, 3)])
def test_a_mask_near_its_cut_gets_more_models_and_hardly_follows_the_seed(
    system, monkeypatch, eta, sets
):
    made, next_set = [], misfit.Misfits.next_set
    monkeypatch.setattr(
        misfit.Misfits, "next_set", lambda self: made.append(self) or next_set(self)
    )
    first, second = (
        _solve(system, eta=eta, seed=seed)[0].appraisal.misfit < misfit.LOCALISED_MISFIT
        for seed in (0, 1)
    )
    assert len(made) == 2 * sets
    assert first.mean() > 0.1 and np.sum(first & ~second) < 0.1 * first.sum()


@pytest.mark.parametrize(("eta", "is_told"), [(0.3, False), (0.7, True)])
def test_a_mask_that_still_follows_the_seed_is_told_of(system, caplog, eta, is_told):
    with caplog.at_level("INFO", "sola_tomo"):
        _solve(system, eta=eta)
    assert ("Raise solver.samples" in caplog.text) == is_told
