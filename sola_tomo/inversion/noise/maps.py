"""Residuals of delays that were left out of a smooth map of phase slowness, period by period.

Each map m minimises sum w (d - L m)^2 + damping |D m|^2, where L holds the lengths of great circles
in cells and D the differences between neighbours. There is one map for each period and fold, fitted
without that fold's sources.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.data.delays import distinct_paths, major_fraction, path_ends, travelled_km
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.kernels.azimuthal import turned
from sola_tomo.parameterizations.grid import MOST_CELLS, Grid
from sola_tomo.parameterizations.map_fit import fit_maps
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.threads import for_each_on_cores

FOLDS = 8
_CELLS_ALONG_A_PATH = 20
_MOST_CELLS, _CELLS_PER_PATH = 6000, 2
_RANGE_CELLS = 30  # far from any path, a map returns to its mean over this many cells
_AZIMUTHAL_SHARE = 0.35  # the expected roughness of those terms, beside that of the slowness
_PERIODS_AT_ONCE = 4
_DAMPING_STEP = 3.0
_PRIOR_PATHS = 400  # with so many, the first guess at the damping counts as much as the best one


class Residuals(NamedTuple):
    """Of each delay, from the map that left it out and from those that were fitted to it."""

    left_out_s: Floats
    fitted_s: Floats
    roughness: Floats  # D m, with shape (differences, periods)


@dataclass(frozen=True, eq=False)
class LeftOutMaps:
    """The fit's fixed parts. Arrays have one entry for each row, unless noted."""

    lengths: sparse.csr_array  # (paths, cells), in cells
    differences: sparse.csr_array  # D
    cells: Floats  # the length of each row's path
    path_of: Integers
    period_of: Integers
    folds: Integers  # (2, paths), of both ends. A path is predicted by the fold of the first.
    weights: Floats
    damping: Floats  # for each period

    @classmethod
    def prepare(
        cls,
        rows: pd.DataFrame,
        grid: Grid,
        period_of: Integers,
        folds: Integers,
        *,
        azimuthal: bool = False,
    ) -> Self:
        """`azimuthal` adds maps of the two terms in twice the azimuth."""
        paths, path_of = distinct_paths(rows)
        if azimuthal and "corrected_for" in rows:
            paths = rows.iloc[np.unique(path_of, return_index=True)[1]]
        terms, differences = _cells(paths, grid, azimuthal)
        lengths = sparse.hstack(terms, format="csr")
        differences = sparse.block_diag([differences] * len(terms), format="csr")
        folds = folds[:, np.unique(path_of, return_index=True)[1]]
        ones = np.ones(len(rows)), np.ones(period_of.max() + 1)
        return cls(
            lengths, differences, terms[0].sum(axis=1)[path_of], path_of, period_of, folds, *ones
        )

    def weighted(self, sigma_s: Floats, delay_s: Floats) -> Self:
        """With weights 1 / sigma^2, and a first guess at the damping from the delays' spread."""
        # Delays of a rough map add up like a random walk; a few cells make one step.
        steps = self._by_period(self._about_uniform(delay_s, sigma_s**-2) ** 2)
        steps = np.maximum(steps, self._by_period(sigma_s**2))
        damping = 3 * self._by_period(self.cells + 1) / steps
        return replace(self, weights=sigma_s**-2, damping=damping)

    def tuned(self, delay_s: Floats) -> Self:
        """With the damping that predicts left-out delays best, found at up to three periods.

        Few paths are predicted about as well with far too little damping, so for them the first
        guess keeps its weight.
        """
        periods = np.arange(len(self.damping))
        counts = np.bincount(self.period_of)
        thirds = np.array_split(periods, min(3, len(periods)))
        chosen = [part[np.argmax(counts[part] - abs(part - part.mean()))] for part in thirds]
        factors = for_each_on_cores(partial(self._best_factor, delay_s), chosen)
        trust = 1 / (1 + (_PRIOR_PATHS / counts) ** 2)
        factor = np.exp(trust * np.interp(periods, chosen, np.log(factors)))
        return replace(self, damping=self.damping * factor)

    def residuals_s(self, delay_s: Floats, pull: Floats | None = None) -> Residuals:
        """Each delay less what the maps predict for it.

        A true map m0 changes the residuals only through `pull` = sqrt(damping) D m0, with shape
        (differences, periods). So noise with a random pull simulates a whole data set.
        """
        data_s = self._about_uniform(delay_s, self.weights)
        left_out_s, fitted_s = np.empty((2, len(data_s)))
        roughness = np.empty((self.differences.shape[0], len(self.damping)))

        def fit(batch: slice) -> None:
            rows = np.flatnonzero((self.period_of >= batch.start) & (self.period_of < batch.stop))
            left_out_s[rows], fitted_s[rows], roughness[:, batch] = self._fit(
                rows,
                self.period_of[rows] - batch.start,
                data_s[rows],
                self.damping[batch],
                None if pull is None else pull[:, batch],
            )

        for_each_on_cores(fit, slices(len(self.damping), _PERIODS_AT_ONCE))
        return Residuals(left_out_s, fitted_s, roughness)

    def _by_period(self, values: Floats) -> Floats:
        return np.bincount(self.period_of, values, len(self.damping))

    def _about_uniform(self, delay_s: Floats, weights: Floats) -> Floats:
        """Less the best uniform map, so that the choice of reference model does not matter."""
        norms = np.maximum(self._by_period(weights * self.cells**2), 1e-300)
        slopes = self._by_period(weights * self.cells * delay_s) / norms
        return delay_s - self.cells * slopes[self.period_of]

    def _best_factor(self, delay_s: Floats, period: int) -> float:
        """Walks downhill in steps of the damping, and ends with a parabola through three."""
        rows = np.flatnonzero(self.period_of == period)
        data_s = self._about_uniform(delay_s, self.weights)[rows]
        misfits: dict[int, float] = {}
        best = 0
        for _ in range(6):
            if new := [step for step in (best - 1, best, best + 1) if step not in misfits]:
                residual_s = self._fit(
                    np.tile(rows, len(new)),
                    np.repeat(np.arange(len(new)), len(rows)),
                    np.tile(data_s, len(new)),
                    self.damping[period] * _DAMPING_STEP ** np.array(new, dtype=float),
                ).left_out_s
                sums = residual_s.reshape(len(new), -1) ** 2 @ self.weights[rows]
                misfits.update(zip(new, sums, strict=True))
            low, middle, high = (misfits[best + step] for step in (-1, 0, 1))
            if middle <= min(low, high):
                shift = (low - high) / max(2 * (low + high - 2 * middle), 1e-300)
                return float(_DAMPING_STEP ** (best + shift))
            best += 1 if high < low else -1
        return _DAMPING_STEP**best

    def _fit(
        self,
        rows: Integers,
        map_of: Integers,
        data_s: Floats,
        damping: Floats,
        pull: Floats | None = None,
    ) -> Residuals:
        """For some rows. The fitted residuals and the roughness are means over the folds."""
        paths, path_of = np.unique(self.path_of[rows], return_inverse=True)
        lengths, count = self.lengths[paths], len(damping)
        used = (self.folds[:, paths, None] != np.arange(FOLDS)).all(axis=0)

        def columns(values: Floats) -> Floats:
            sums = np.bincount(path_of * count + map_of, values, len(paths) * count)
            by_fold = sums.astype(np.float32).reshape(-1, count, 1) * used[:, None]
            return by_fold.reshape(len(paths), -1)

        # Dividing each system by its damping keeps it within single precision.
        weights = self.weights[rows] / damping[map_of]
        right = lengths.T @ columns(weights * data_s)
        if pull is not None:
            right -= np.repeat(self.differences.T @ (pull / np.sqrt(damping)), FOLDS, axis=1)
        smoothing = self.differences.T @ self.differences
        maps = fit_maps(lengths, columns(weights), smoothing, right)
        predicted_s = (lengths @ maps).reshape(-1, count, FOLDS)
        fitted_s = np.einsum("pmf,pf->pm", predicted_s, used / used.sum(axis=1, keepdims=True))
        return Residuals(
            data_s - predicted_s[path_of, map_of, self.folds[0, paths][path_of]],
            data_s - fitted_s[path_of, map_of],
            self.differences @ maps.reshape(-1, count, FOLDS).mean(axis=2),
        )


def _cells(
    paths: pd.DataFrame, grid: Grid, azimuthal: bool
) -> tuple[list[sparse.csr_array], sparse.csr_array]:
    """L for each term, and D, on the crossed cells, which are no finer than those of `grid`."""
    edges_deg, region = grid.latitude_edges_deg, grid.region_deg
    inside_km = min(
        np.median(travelled_km(paths)), EARTH_RADIUS_KM * grid.solid_angles.sum() ** 0.5
    )
    spacing_km = max(grid.spacing_km, inside_km / _CELLS_ALONG_A_PATH)
    finest_deg = 1.01 * np.sqrt(grid.width_deg * np.ptp(edges_deg) / MOST_CELLS)
    spacing_deg = max(np.degrees(spacing_km / EARTH_RADIUS_KM), finest_deg)
    most_cells = min(_MOST_CELLS, _CELLS_PER_PATH * max(len(paths), _PRIOR_PATHS))
    while True:
        cells = Grid.equal_area(spacing_deg, region_deg=region)
        lengths_km = path_lengths_km(cells, *path_ends(paths), major_fraction(paths))
        crossed = np.union1d(lengths_km.indices, [0] if lengths_km.nnz == 0 else []).astype(int)
        if len(crossed) <= most_cells:
            break
        spacing_deg *= 1.1 * np.sqrt(len(crossed) / most_cells)
    spacing_rad = np.radians(spacing_deg)
    pairs = KDTree(cells.centres[crossed]).query_pairs(1.25 * spacing_rad, output_type="ndarray")
    identity = sparse.eye_array(len(crossed), format="csr")
    differences = sparse.vstack(
        [identity[pairs[:, 0]] - identity[pairs[:, 1]], identity / _RANGE_CELLS], format="csr"
    )
    terms = [
        lengths_km,
        *(_AZIMUTHAL_SHARE * x for x in (turned(lengths_km, paths, cells) if azimuthal else ())),
    ]
    lengths = [(x[:, crossed] / (EARTH_RADIUS_KM * spacing_rad)).astype(np.float32) for x in terms]
    return lengths, differences.astype(np.float32)
