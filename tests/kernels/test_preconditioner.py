import numpy as np
import pytest
from scipy import linalg, sparse
from support import random_paths

import sola_tomo as st
from sola_tomo.cache import Cache
from sola_tomo.data.delays import path_ends
from sola_tomo.kernels import preconditioner
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import MapsInMemory, RowGroup
from sola_tomo.kernels.patches import ChosenRows, divide
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.sola.system import System

GRID, LAYERS, PATHS, PERIODS = st.Grid.regular(20), 8, 500, 4


@pytest.fixture(scope="module")
def system():
    """Two waves on different paths, with depth functions that change from cell to cell."""
    random, groups = np.random.default_rng(0), []
    crust = random.uniform(0, 3, GRID.cell_count)
    for wave in range(2):
        ends = path_ends(random_paths(wave, PATHS))
        lengths = path_lengths_km(GRID, *ends).astype(np.float32) / 1000
        for period in range(PERIODS):
            profile = np.exp(-((np.arange(LAYERS // 2)[:, None] - period + crust) ** 2) / 8)
            depth = np.vstack([profile, (wave - 1 / 3) * profile])[None]
            rows = (wave * PATHS + np.arange(PATHS)) * PERIODS + period
            groups.append(RowGroup(rows, depth, MapsInMemory([lengths])))
    block = 0.9 + 0.1 * np.eye(PERIODS)
    alone = [np.eye(PERIODS)] * 10
    covariance = sparse.block_diag([block * random.uniform(1, 4) for _ in range(990)] + alone)
    volumes = np.outer(random.uniform(1, 2, LAYERS), GRID.solid_angles).ravel()
    return System(FactoredMatrix(groups, LAYERS, GRID.cell_count, GRID), None, volumes, covariance)


def test_pieces_are_columns_of_the_scaled_matrix(system):
    chosen = np.repeat(np.arange(2 * PATHS) % 3 == 0, PERIODS)
    whitening = system.errors.to_sparse().astype(np.float32)
    rows = ChosenRows.of(system.matrix, system.root_volumes**2, whitening, chosen)
    cells = np.array([40, 41, 58])
    columns = (cells[:, None] + GRID.cell_count * np.arange(LAYERS)).ravel()
    expected = system.apply(np.eye(system.cell_count)[:, columns])[chosen]
    piece = rows.piece(cells)
    found = np.zeros_like(expected)
    found[piece.rows] = piece.apply(np.eye(len(columns), dtype=np.float32))
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
    transposed = piece.apply_transpose(np.eye(len(piece.rows), dtype=np.float32))
    np.testing.assert_allclose(transposed.T, found[piece.rows], atol=1e-5 * np.abs(found).max())


def prepared(system, eta, cache=None):
    facts = system.root_volumes**2, system.errors.to_sparse, eta, 1e9, cache or Cache()
    return system.matrix.preconditioner(*facts)


@pytest.mark.parametrize("eta", [1.0, 3.0])
def test_the_condition_number_falls_a_thousandfold(system, eta):
    identity = np.eye(system.cell_count)
    exact, inverse = (
        system.apply_normal(identity) + eta**2 * identity,
        prepared(system, eta)(identity),
    )
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-4 * inverse.max())
    eigenvalues = linalg.eigvalsh(inverse, exact, type=2)
    assert 0 < eigenvalues[-1] < np.linalg.cond(exact) / 1000 * eigenvalues[0]


def test_rows_taken_in_shares_give_the_whole_matrix_on_the_patterns(system, monkeypatch):
    monkeypatch.setattr(preconditioner, "_MOST_ENTRIES", system.matrix.entry_count / 3 + 1)
    monkeypatch.setattr(preconditioner, "_GRAZING", 0)
    inverse = prepared(system, 3.0)
    patterns = inverse.patterns.times(np.eye(len(inverse.coupled)), transposed=True)
    exact = patterns.T @ (system.apply_normal(patterns) + 9 * patterns)
    eigenvalues = linalg.eigvalsh(patterns.T @ inverse(patterns), exact, type=2)
    np.testing.assert_allclose(eigenvalues, 1, atol=0.05)


def test_a_new_eta_reuses_the_patterns(system, tmp_path, monkeypatch):
    vectors = np.random.default_rng(0).normal(size=(system.cell_count, 2))
    prepared(system, 1.0, Cache(tmp_path))
    fresh = prepared(system, 2.0)(vectors)
    monkeypatch.delattr(preconditioner, "_project")
    reused = prepared(system, 2.0, Cache(tmp_path))(vectors)
    np.testing.assert_allclose(reused, fresh, atol=1e-5 * fresh.max())


@pytest.mark.parametrize("count", [1, 7, 24])
def test_patches_are_compact_and_of_equal_weight(count):
    grid = st.Grid.equal_area(4)
    weights = 1.5 + grid.centres[:, 2]
    patch_of = divide(grid.centres, weights, count)
    np.testing.assert_allclose(np.bincount(patch_of, weights), weights.sum() / count, rtol=0.03)
    for patch in range(count):
        own = grid.centres[patch_of == patch]
        # The mean of a round cap's unit vectors is shorter than 1 by its share of the sphere.
        assert 1 - np.linalg.norm(own.mean(axis=0)) < 2 * len(own) / grid.cell_count
