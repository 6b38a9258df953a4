"""The fit of a map against ordinary least squares on the stacked equations."""

import numpy as np
import pytest
from scipy import linalg, sparse

from sola_tomo.parameterizations.map_fit import WeightedPaths, fit_map, fit_maps

RANDOM = np.random.default_rng(0)
LENGTHS = sparse.random_array((60, 25), density=0.1, format="csr", rng=RANDOM)
DELAYS = RANDOM.normal(size=60)
ROUGHNESS = np.eye(25) - 0.9 * np.eye(25, k=1)


def least_squares(whitening):
    """The map and its covariance."""
    inverse = np.linalg.pinv(np.vstack([whitening @ LENGTHS, ROUGHNESS]))
    return inverse[:, :60] @ whitening @ DELAYS, inverse @ inverse.T


def test_correlated_and_independent_paths_give_one_map():
    roots = RANDOM.normal(size=(10, 10)), np.diag(RANDOM.uniform(1, 3, 50))
    weights = roots[0].T @ roots[0], sparse.dia_array(roots[1] ** 2)
    groups = [
        WeightedPaths(LENGTHS[rows], own, own @ DELAYS[rows])
        for rows, own in zip((slice(10), slice(10, 60)), weights, strict=True)
    ]
    found = fit_map(groups, ROUGHNESS.T @ ROUGHNESS)
    values, covariance = least_squares(linalg.block_diag(*roots))
    assert found.values == pytest.approx(values)
    assert found.covariance() == pytest.approx(covariance)


def test_maps_of_very_different_sizes_all_converge():
    weights = RANDOM.uniform(1, 3, (60, 3)) * [1e-6, 10, 0]
    right = LENGTHS.T @ (weights * DELAYS[:, None])
    found = fit_maps(LENGTHS, weights, sparse.csr_array(ROUGHNESS.T @ ROUGHNESS), right)
    for column, own in zip(found.T, weights.T, strict=True):
        exact = least_squares(np.diag(own**0.5))[0]
        assert np.linalg.norm(column - exact) <= 0.03 * np.linalg.norm(exact)
