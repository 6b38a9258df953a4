"""The scatter of the delays of repeated paths, which needs no map and is a floor for the errors.

Two paths with nearly the same ends see nearly the same Earth. So half the mean square of the
difference of their delays is the variance of the errors that they do not share.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import corrected_delay_s, major_fraction, path_ends
from sola_tomo.inversion.noise.branch import BranchNoise, Layout
from sola_tomo.inversion.noise.typical import SHARE_OF_NEIGHBOURS

_REACH_CELLS = 0.2  # of the cells that group sources, so 111 km for the globe
_NEIGHBOURS = 4  # of each row, which keeps the cost linear
_PRIOR_ROWS = 5  # the model counts as much as this many rows with a neighbour


class Scatter:
    """The pairs of a branch's rows that have one series and arc, and ends within reach."""

    def __init__(self, branch: BranchNoise, rows: pd.DataFrame, layout: Layout) -> None:
        self._layout, self._series_count = layout, len(branch.series)
        reach_rad = np.radians(_REACH_CELLS * branch.cell_deg)
        points = np.column_stack([*path_ends(rows), layout.series_of, major_fraction(rows)])
        # Equal points would fill one leaf of the tree, and each be compared with all the others.
        points += np.random.default_rng(0).uniform(0, 1e-6 * reach_rad, (len(rows), 1))
        found = KDTree(points).query(points, 1 + _NEIGHBOURS, distance_upper_bound=reach_rad)[1]
        self._first, rank = np.nonzero(found[:, 1:] < len(rows))
        self._second = found[self._first, 1 + rank]
        delay_s = corrected_delay_s(rows)
        self._seen_s2 = self._by_series((delay_s[self._first] - delay_s[self._second]) ** 2)
        counts = self._by_series(rank == 0)
        self._trust = counts / (counts + _PRIOR_ROWS)

    def expected_s(self, typical_s: Floats) -> Floats:
        """Typical sigmas, scaled to what neighbours show of these data, as far as there are any."""
        unshared = 1 - SHARE_OF_NEIGHBOURS
        factors = np.sqrt(self._over_variance(typical_s, unshared) / unshared)
        return typical_s * factors[self._layout.series_of]

    def as_floor(self, branch: BranchNoise, sigma_s: Floats) -> BranchNoise:
        """The branch, changed where neighbours differ by more than it says.

        What it has them share becomes each path's own. If that is not enough, the sizes grow.
        """
        first, second = self._layout.curve_of[[self._first, self._second]]
        pairs = np.maximum(self._by_series(np.ones(len(first))), 1)
        alike, common = {}, np.zeros(self._series_count)
        for name, matrix in branch.shared.items():
            spread = branch.features(name, self._layout).matrix()
            alike[name] = self._by_series((spread[first] * spread[second]).sum(axis=1)) / pairs
            common += alike[name] * matrix.diagonal()
        seen = self._over_variance(sigma_s, 1 - common)
        lost = np.clip((seen + common - 1) / np.maximum(common, 1e-9), 0, 1)
        shared, freed = {}, np.zeros(self._series_count)
        for name, matrix in branch.shared.items():
            # A station's error is small, but no number of its paths averages it away, so it stays.
            kept = 1 - lost * np.clip(2 * alike[name], 0, 1) * (name != "station")
            shared[name] = matrix * np.sqrt(np.outer(kept, kept))
            freed += matrix.diagonal() * (1 - kept)
        own = branch.own + np.sqrt(np.outer(freed, freed)) * branch.correlation
        series = [
            replace(one, size=one.size.times(factor), sigma_s=factor * one.sigma_s)
            for one, factor in zip(branch.series, np.sqrt(np.maximum(seen, 1)), strict=True)
        ]
        return replace(branch, series=series, own=own, shared=shared)

    def _over_variance(self, sigma_s: Floats, expected: Floats | float) -> Floats:
        """For each series, scatter^2 / sigma^2. With few pairs it tends to `expected`."""
        whole_s2 = self._by_series(sigma_s[self._first] ** 2 + sigma_s[self._second] ** 2)
        return expected + self._trust * (self._seen_s2 / (whole_s2 + 1e-300) - expected)

    def _by_series(self, values: Floats) -> Floats:
        return np.bincount(self._layout.series_of[self._first], values, self._series_count)
