"""Smooth maps of phase velocity on a coarse grid: the delays that they predict, and outliers."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import travelled_km
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.map_fit import FittedMap, WeightedPaths, fit_map

_PASSES = 4
_MOST_CELLS, _CELLS_ALONG_A_PATH = 2000, 8
_MAP_RMS = 0.03  # the variation of a map, which damps the fit where paths are few
FEWEST_PATHS = 20
_DOUBTFUL_SPREAD = 4.0  # of the delays about a uniform map, in stated errors
_DOUBTFUL_SCALE = 2.0  # errors that are too small by less than this do the fit no harm


def coarse_grid(rows: pd.DataFrame, region_deg: tuple[float, float, float, float]) -> Grid:
    """The cells of a map for these rows of a delay table."""
    area_deg2 = np.degrees(1) ** 2 * Grid.regular(180, region_deg=region_deg).solid_angles.sum()
    path_deg = np.degrees(travelled_km(rows).mean() / EARTH_RADIUS_KM)
    path_deg = min(path_deg, np.sqrt(area_deg2))  # only its part in the region counts
    spacing_deg = max(path_deg / _CELLS_ALONG_A_PATH, np.sqrt(area_deg2 / _MOST_CELLS))
    return Grid.equal_area(spacing_deg, region_deg=region_deg)


def predict_delays(
    times_s: sparse.csr_array, delay_s: Floats, sigma_s: Floats
) -> tuple[Floats, float]:
    """The delays of other paths in a map of these, and the error of their mean, both in s.

    The rows of `times_s` are the paths of `delay_s`, and then the others.
    """
    count, others = len(delay_s), times_s.shape[0] - len(delay_s)
    sigma_s = realistic_errors(times_s[:count], delay_s, sigma_s, np.zeros(count, dtype=int))
    _, data, residual = _weighted(times_s[:count], delay_s, sigma_s)
    design = _design(times_s, np.append(sigma_s, np.ones(others)))
    for _ in range(2):  # the first is weighted by the residuals from a uniform map
        residual, fit = _fit(design[:count], data, residual)
    spread = linalg.solve_triangular(fit.factor, design[count:].mean(axis=0), trans="T")
    return design[count:] @ fit.values, _scatter(residual) * float(np.linalg.norm(spread))


def find_outliers(
    times_s: sparse.csr_array, delay_s: Floats, sigma_s: Floats, limit: float
) -> Booleans:
    """Rows whose residual from a robust fit exceeds `limit` standard deviations.

    `times_s` holds each path's travel time in the cells of a coarse grid. The standard deviation
    is the stated one, or that times the residuals' robust scatter if they are wider than stated.
    """
    if len(delay_s) < FEWEST_PATHS:
        return np.zeros(len(delay_s), dtype=bool)
    design, data, residual = _weighted(times_s, delay_s, sigma_s)
    for _ in range(_PASSES):
        residual, _ = _fit(design, data, residual)
    return beyond_limit(residual, limit)


def beyond_limit(residual: Floats, limit: float) -> Booleans:
    """Of residuals in stated standard deviations. Too few have no scatter to judge by."""
    return (np.abs(residual) > limit * _scatter(residual)) & (len(residual) >= FEWEST_PATHS)


def robust_scatter(values: Floats) -> float:
    """Their RMS if they are Gaussian, whatever a few wild ones do."""
    return 1.4826 * float(np.median(np.abs(values)))


def realistic_errors(
    times_s: sparse.csr_array, delay_s: Floats, sigma_s: Floats, table_of: Integers
) -> Floats:
    """The errors, with those of each table raised to its scatter if they are far too small.

    Errors that are too small take the damping off the fit, so that the map follows the noise where
    paths are few, and ordinary rows elsewhere stand out. The scatter is therefore measured about
    a map that is well damped: one for which all departures from a uniform map count as errors.
    """
    if len(delay_s) < FEWEST_PATHS:
        return sigma_s
    large = np.bincount(table_of)[table_of] >= FEWEST_PATHS
    groups = [table_of == table for table in np.unique(table_of[large])]
    groups += [~large] if not large.all() else []

    def factors(residual: Floats) -> Floats:
        return np.sum([group * _scatter(residual[group]) for group in groups], axis=0)

    residual = _weighted(times_s, delay_s, sigma_s)[2]
    scale = factors(residual)
    if scale.max() < _DOUBTFUL_SPREAD:
        return sigma_s
    design, data, _ = _weighted(times_s, delay_s, scale * sigma_s)
    fitted, fit = _fit(design, data, residual / scale)
    # A fit with p effective parameters leaves (n - p) / n of the noise's variance.
    left = 1 - np.sum(1 - fit.covariance().diagonal()) / len(data)
    scale = factors(scale * fitted / np.sqrt(max(left, 1 / len(data))))
    return sigma_s * np.where(scale > _DOUBTFUL_SCALE, scale, 1)


def _weighted(
    times_s: sparse.csr_array, delay_s: Floats, sigma_s: Floats
) -> tuple[sparse.csr_array, Floats, Floats]:
    """The matrix, the data and their residuals from a uniform map, all in standard deviations."""
    whole_s = times_s.sum(axis=1)
    residual_s = delay_s - np.median(delay_s / whole_s) * whole_s
    return _design(times_s, sigma_s), delay_s / sigma_s, residual_s / sigma_s


def _design(times_s: sparse.csr_array, sigma_s: Floats) -> sparse.csr_array:
    """The matrix of the crossed cells and of a uniform change, in standard deviations."""
    times_s = times_s[:, np.flatnonzero(np.bincount(times_s.indices))]
    # A uniform change is free of damping, so the choice of reference model does not matter.
    uniform = 100 * times_s.sum(axis=1)
    return sparse.diags_array(_MAP_RMS / sigma_s) @ sparse.hstack(
        [times_s, sparse.csr_array(uniform[:, None])], format="csr"
    )


def _fit(design: sparse.csr_array, data: Floats, residual: Floats) -> tuple[Floats, FittedMap]:
    """The residuals of the next fit, and its map."""
    # Cauchy weights: a wild row pulls on the map less the wilder it is.
    weights = 1 / (1 + (residual / (2.4 * _scatter(residual))) ** 2)
    paths = WeightedPaths(design, sparse.diags_array(weights), weights * data)
    fit = fit_map([paths], np.eye(design.shape[1]))
    return data - design @ fit.values, fit


def _scatter(residual: Floats) -> float:
    return max(robust_scatter(residual), 1.0)
