"""The error budget on a grid, against weights from the dense constrained system."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import aslinearoperator

import sola_tomo as st
from sola_tomo.cache import Cache
from sola_tomo.inversion.invert import Problem, invert
from sola_tomo.inversion.smooth import LayersOfMaps, lateral_root, vertical_root
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.kernels import panels
from sola_tomo.sola.averager import Quantity
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.sola.system import System

GRID, ROWS, ETA = st.Grid.regular(45, [0, 100, 200]), 150, 0.8
SUM, SECOND = Quantity((1, -0.5), (1, 0), ((0.5, 1),)), Quantity((0, 2), (0, 0.5), ((1, 0),))


def _targets(shape="gaussian", share=None):
    sizes = np.full((2, GRID.cell_count), 5000.0), np.full(2, 80.0)
    return GridTargets(GRID, GRID.volumes_km3 / GRID.volumes_km3.max(), shape, *sizes, share)


@pytest.mark.parametrize("uncertainty", ["exact", "sampled"])
@pytest.mark.parametrize("method", ["data_space", "model_space"])
def test_each_part_of_the_budget_is_that_of_the_dense_weights(method, uncertainty):
    """With as many samples as unknowns, sampling is exact too."""
    random, targets = np.random.default_rng(0), _targets()
    volumes, size = np.tile(targets.volumes, 2), len(targets)
    matrix, data = random.random((ROWS, 2 * size)) ** 8, random.normal(size=ROWS)
    roots = {"data": random.normal(size=(ROWS, 200)) / 14, "other": random.random((ROWS, 7))}
    sources = [ErrorSource(name, name, partial(aslinearoperator, x)) for name, x in roots.items()]
    settings = st.SolverSettings(method=method, uncertainty=uncertainty)
    system = System(matrix, 1.0, volumes, fields=2)
    found = invert(Problem(system, targets, sources, [SUM, SECOND]), data[:, None], ETA, settings)

    sums = matrix.reshape(ROWS, 2, size).sum(axis=2)
    gram = matrix / volumes @ matrix.T + ETA**2 * np.eye(ROWS)
    for index, quantity in enumerate([SUM, SECOND]):
        wanted = np.kron(quantity.weights, targets.to_sparse().toarray())
        right = np.vstack([matrix @ wanted.T, np.outer(quantity.weights, np.ones(size))])
        weights = np.linalg.solve(np.block([[gram, sums], [sums.T, np.zeros((2, 2))]]), right)[
            :-2
        ].T
        kernels = weights @ matrix / volumes
        np.testing.assert_allclose(found.estimates[0, index], weights @ data, atol=1e-9)
        for name, root in roots.items():
            variance = np.sum((weights @ root) ** 2, axis=1)
            np.testing.assert_allclose(found.appraisal.variances[name][index], variance, rtol=1e-8)
        misfit = (kernels - wanted) ** 2 @ volumes / (wanted**2 @ volumes)
        np.testing.assert_allclose(found.appraisal.misfit[index], misfit, rtol=1e-8)
    first, second = np.sqrt(kernels.reshape(size, 2, size) ** 2 @ targets.volumes).T
    np.testing.assert_allclose(found.appraisal.crosstalk[1], first / second, rtol=1e-8)


def test_other_targets_reuse_every_solve(tmp_path):
    random = np.random.default_rng(1)
    system = System(random.random((ROWS, 64)), 1.0, _targets().volumes)
    settings, data = st.SolverSettings(method="iterative", samples=32), random.normal(size=ROWS)

    def solve(shape, cache):
        return invert(Problem(system, _targets(shape)), data[:, None], ETA, settings, cache=cache)

    expected = solve("spheroid", None).sigma
    solve("gaussian", Cache(tmp_path))
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    np.testing.assert_allclose(solve("spheroid", Cache(tmp_path)).sigma, expected)
    assert written and written == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}


@pytest.mark.parametrize("shape", ["gaussian", "spheroid"])
def test_targets_cover_only_their_share_of_each_cell(shape):
    share = np.random.default_rng(2).choice([0, 0.4, 1], (2, GRID.cell_count))
    targets = _targets(shape, share)
    rows = targets.to_sparse().toarray()
    assert not rows[:, share.ravel() == 0].any()
    np.testing.assert_allclose((rows @ targets.volumes)[share.ravel() > 0], 1)
    np.testing.assert_allclose(targets.apply(np.eye(len(rows))), rows, atol=1e-12)
    np.testing.assert_allclose(targets.norms(), rows**2 @ targets.volumes)


@pytest.mark.parametrize("bits", [bits for bits in (128, 256, 512) if bits <= panels.REGISTER_BITS])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-5), (np.float64, 1e-12)])
def test_sums_under_gaussians_with_every_set_of_instructions(monkeypatch, bits, dtype, tolerance):
    monkeypatch.setattr(panels, "REGISTER_BITS", bits)
    grid, random = st.Grid.regular(13.85, [0, 50, 200, 300]), np.random.default_rng(4)
    radius_km, share = random.uniform([[[200]], [[0]]], [[[3000]], [[1]]], (2, 3, grid.cell_count))
    volumes = grid.volumes_km3 / grid.volumes_km3.max()
    targets = GridTargets(grid, volumes, "gaussian", radius_km, np.array([30, 90, 150.0]), share)
    rows = targets.to_sparse()
    for count in (1, 20, 64, 70):
        fields = (volumes[:, None] * random.normal(size=(len(volumes), count))).astype(dtype)
        assert targets.apply(fields).dtype == dtype
        np.testing.assert_allclose(targets.apply(fields), rows @ fields, atol=tolerance)


def test_smooth_fields_have_the_stated_correlation():
    grid = st.Grid.regular(2, region_deg=(170, -170, 50, 70))
    root = LayersOfMaps(lateral_root(grid.centres, 1000), 1)
    distance_km = 6371 * np.arccos(np.clip(grid.centres @ grid.centres.T, -1, 1))
    found = root @ (root.T @ np.eye(grid.cell_count))
    np.testing.assert_allclose(found, np.exp(-((distance_km / 1000) ** 2)), atol=0.03)
    depth_km = np.arange(0, 500, 25.0)
    profiles = vertical_root(depth_km, 100)
    expected = np.exp(-(((depth_km[:, None] - depth_km) / 100) ** 2))
    np.testing.assert_allclose(profiles @ profiles.T, expected, atol=0.04)


@pytest.mark.parametrize("as_operator", [False, True])
def test_a_source_in_the_weights_is_part_of_their_covariance(as_operator):
    random, order = np.random.default_rng(3), np.arange(12)
    blocks = [0.6 ** np.abs(order[:3, None] - order[:3]) * size for size in (1, 4, 2, 9)]
    root = random.normal(0, 30, (12, 5)) * (order[:, None] // 6 == np.arange(5) % 2)
    roots = [aslinearoperator(root[:, :2]) if as_operator else root[:, :2], root[:, 2:]]
    errors = System(np.ones((12, 1)), None, 1, blocks, roots=roots).errors
    whitening, covariance = errors.apply(np.eye(12)), linalg.block_diag(*blocks) + root @ root.T
    np.testing.assert_allclose(whitening @ covariance @ whitening.T, np.eye(12), atol=1e-9)
    np.testing.assert_allclose(errors.apply_transpose(np.eye(12)), whitening.T, atol=1e-12)
    np.testing.assert_allclose(errors.weigh(np.eye(12)), np.linalg.inv(covariance), atol=1e-10)
