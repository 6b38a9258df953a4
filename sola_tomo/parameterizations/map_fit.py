"""The fit of a smooth map to the delays of paths.

The map m minimises (d - L m)' W (d - L m) + m' P m. L holds each path's length or travel time in
the cells, W is the inverse covariance of the delays d, and P is the inverse covariance of the maps
that are expected, which damps or smooths the fit. So m solves the normal equations

    (L' W L + P) m = L' W d

(Tarantola 2005, section 3.2). They are factorised where the map's covariance is wanted or the cells
are few, and iterated where many maps on fine cells differ only in their weights.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from sola_tomo.arrays import Floats
from sola_tomo.kernels.panels import Panels
from sola_tomo.sola.iteration import Goal, conjugate_gradients

_RESIDUAL = 2e-3  # of the iteration, relative to the right side


class WeightedPaths(NamedTuple):
    """L, W and W d of some paths, whose errors are independent of those of all other paths."""

    lengths: sparse.csr_array
    weights: Floats | sparse.dia_array
    weighted_delays: Floats


class FittedMap(NamedTuple):
    """m, and the upper Cholesky factor of L' W L + P."""

    values: Floats
    factor: Floats

    def covariance(self) -> Floats:
        upper = linalg.lapack.dpotri(self.factor)[0]
        return np.ascontiguousarray(upper + np.triu(upper, 1).T)


def fit_map(groups: Iterable[WeightedPaths], prior_precision: Floats) -> FittedMap:
    """One map, by factorisation."""
    normal, right = prior_precision.copy(), np.zeros(len(prior_precision))
    for lengths, weights, weighted_delays in groups:
        right += lengths.T @ weighted_delays
        if isinstance(weights, np.ndarray):
            crossed = np.unique(lengths.indices)
            transposed = lengths[:, crossed].T
            normal[np.ix_(crossed, crossed)] += transposed @ (transposed @ weights).T
        else:
            normal += (lengths.T @ weights @ lengths).toarray()
    factor = linalg.cholesky(normal.T, overwrite_a=True)  # in Fortran's order, so without a copy
    return FittedMap(linalg.cho_solve((factor, False), right, check_finite=False), factor)


def fit_maps(
    lengths: sparse.csr_array, weights: Floats, prior_precision: sparse.csr_array, right: Floats
) -> Floats:
    """A map for each column of `weights`, the diagonal of W, and of `right`, by iteration.

    Their matrices differ, so they are the blocks of one system. Each is scaled to a unit diagonal
    and a unit right side, so that all converge together.
    """
    scale = (lengths.power(2).T @ weights + prior_precision.diagonal()[:, None]) ** -0.5
    sizes = np.maximum(np.linalg.norm(scale * right, axis=0), 1e-30)
    panels = Panels.of(lengths)

    def product(stacked: Floats) -> Floats:
        maps = scale * stacked.reshape(right.shape)
        delays = panels.times(maps)
        delays *= weights
        pulls = panels.times(delays, transposed=True) + prior_precision @ maps
        return (scale * pulls).reshape(-1, 1)

    stacked = conjugate_gradients(product, (scale * right / sizes).reshape(-1, 1), Goal(_RESIDUAL))
    return scale * sizes * stacked.reshape(right.shape)
