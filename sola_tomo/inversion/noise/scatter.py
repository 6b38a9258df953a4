"""The scatter of the delays of repeated paths, which needs no map and is a floor for the errors.

Two paths with nearly the same ends see nearly the same Earth. So half the mean square of the
difference of their delays is the variance of the errors that they do not share.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import corrected_delay_s, major_fraction, path_ends
from sola_tomo.inversion.noise.branch import BranchNoise, Layout
from sola_tomo.inversion.noise.typical import SHARE_OF_NEIGHBOURS

_REACH_CELLS = 0.2  # of the cells that group sources, so 111 km for the globe
_NEIGHBOURS = 6  # of each curve, which keeps the cost linear
_PRIOR_ROWS = 5  # the model counts as much as this many rows with a neighbour


class Scatter:
    """The pairs of a branch's curves that have the same arc, and ends within reach."""

    def __init__(self, branch: BranchNoise, rows: pd.DataFrame, layout: Layout) -> None:
        self._table, self._layout = partial(layout.table, series_count=len(branch.series)), layout
        reach_rad = np.radians(_REACH_CELLS * branch.cell_deg)
        points = np.column_stack([*path_ends(layout.curves), major_fraction(layout.curves)])
        # Equal points would fill one leaf of the tree, and each be compared with all the others.
        points += np.random.default_rng(0).uniform(0, 1e-6 * reach_rad, (len(points), 1))
        found = KDTree(points).query(points, 1 + _NEIGHBOURS, distance_upper_bound=reach_rad)[1]
        first, rank = np.nonzero(found[:, 1:] < len(points))
        self._pairs = np.array([first, found[first, 1 + rank]])
        self._both = self._table(1)[self._pairs].prod(axis=0)  # (pairs, series)
        differences_s = np.subtract(*self._table(corrected_delay_s(rows))[self._pairs])
        self._seen_s2 = np.sum(self._both * differences_s**2, axis=0)
        counts = np.array([len(np.unique(first[both > 0])) for both in self._both.T])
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
        (first, second), counts = self._pairs, np.maximum(self._both.sum(axis=0), 1)
        alike, common = {}, np.zeros(len(counts))
        for name, matrix in branch.shared.items():
            spread = branch.features(name, self._layout).matrix()
            alike[name] = (spread[first] * spread[second]).sum(axis=1) @ self._both / counts
            common += alike[name] * matrix.diagonal()
        seen = self._over_variance(sigma_s, 1 - common)
        lost = np.clip((seen + common - 1) / np.maximum(common, 1e-9), 0, 1)
        shared, freed = {}, np.zeros(len(counts))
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
        whole_s2 = np.sum(self._both * self._table(sigma_s**2)[self._pairs], axis=(0, 1))
        return expected + self._trust * (self._seen_s2 / (whole_s2 + 1e-300) - expected)
