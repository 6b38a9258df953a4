"""Finding delays that no smooth map of phase velocity can explain."""

import numpy as np
from scipy import linalg, sparse

from sola_tomo.arrays import Booleans, Floats

_PASSES = 4
_MAP_RMS = 0.03  # the variation of a map, which damps the fit where paths are few
_FEWEST_PATHS = 20


def find_outliers(
    times_s: sparse.csr_array, delay_s: Floats, sigma_s: Floats, limit: float
) -> Booleans:
    """Rows whose residual from a robust fit exceeds `limit` standard deviations.

    `times_s` holds each path's travel time in the cells of a coarse grid. The standard deviation
    is the stated one, or that times the residuals' robust scatter if they are wider than stated.
    """
    if len(delay_s) < _FEWEST_PATHS:
        return np.zeros(len(delay_s), dtype=bool)
    times_s = times_s[:, np.unique(times_s.indices)]
    # A uniform change is free of damping, so the choice of reference model does not matter.
    uniform = 100 * times_s.sum(axis=1)[:, None]
    design = sparse.diags_array(_MAP_RMS / sigma_s) @ sparse.hstack(
        [times_s, uniform], format="csr"
    )
    data = delay_s / sigma_s
    residual = (
        data - np.median(data / design[:, [-1]].toarray()[:, 0]) * design[:, [-1]].toarray()[:, 0]
    )
    for _ in range(_PASSES):
        # Cauchy weights: a wild row pulls on the map less the wilder it is.
        weighted = design.T @ sparse.diags_array(
            1 / (1 + (residual / (2.4 * _scatter(residual))) ** 2)
        )
        normal = (weighted @ design).toarray() + np.eye(design.shape[1])
        residual = data - design @ linalg.cho_solve(linalg.cho_factor(normal), weighted @ data)
    return np.abs(residual) > limit * _scatter(residual)


def _scatter(residual: Floats) -> float:
    return max(1.4826 * float(np.median(np.abs(residual))), 1.0)
