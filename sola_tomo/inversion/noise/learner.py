"""Learning the sizes and correlations of errors from the residuals of left-out sources.

Such a residual is the delay's error plus the error of the map that predicts it. The second part is
not noise, and paths that lie close together share it. So synthetic data with the present model go
through the same fit, and whatever the fit adds to their errors is taken off the real residuals.

That serves while the second part is small. The errors lie between the residuals of the maps that
were fitted to them and those of the maps that left them out. The wider that gap, the more the
result is in doubt, and the more it gives way to what was expected.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.inversion.noise.branch import BranchNoise, Layout
from sola_tomo.inversion.noise.maps import LeftOutMaps, Residuals
from sola_tomo.inversion.noise.root import Root
from sola_tomo.inversion.noise.sharing import (
    SHARINGS,
    SMALLEST_MODE,
    PairSums,
    positive_part,
    unit_diagonal,
)
from sola_tomo.inversion.noise.sizes import Size, fit_size, predictors
from sola_tomo.inversion.noise.typical import typical_parts
from sola_tomo.threads import for_each_on_cores

_SMALLEST_CYCLES = 1e-4  # keeps sigma above zero for data without noise
_SIMULATED_ROWS, _MOST_SIMULATIONS = 100_000, 12
_ROUNDS = 2
_EVEN_DOUBT = 0.25  # at which what is learned counts as much as what was expected
# Errors beyond the expected ones are mostly shared, and look like structure. A fit to few paths
# leaves about this share of their variance.
_LEFT_BY_A_FIT = 0.5


class Learned(NamedTuple):
    """The branch with its matrices; and the size and doubt of each series that has residuals."""

    branch: BranchNoise
    sizes: dict[int, Size]
    doubts: dict[int, float]


class Learner:
    """The fit to those rows of a branch that are enough to learn from.

    `branch` holds typical values, and `expected_s` is the sigma that is expected of each row.
    """

    def __init__(
        self,
        branch: BranchNoise,
        rows: pd.DataFrame,
        layout: Layout,
        expected_s: Floats,
        maps: LeftOutMaps,
        random: np.random.Generator,
    ) -> None:
        self.branch, self.layout, self.expected_s = branch, layout, expected_s
        self.maps, self.random = maps, random
        self.delay_s, self.known = corrected_delay_s(rows), predictors(rows)
        self.members = pd.Series(layout.series_of).groupby(layout.series_of).indices
        self.smallest_s2 = (_SMALLEST_CYCLES * rows["period_s"].to_numpy(dtype=float)) ** 2
        # Both ends of a station pair count as sources, so the stations' kinds would repeat theirs.
        kinds = {
            name: branch.features(name, layout)
            for name, sharing in SHARINGS.items()
            if not (branch.station_pairs and sharing.source_cells is None)
        }
        self.sums = PairSums(kinds, layout.table(1, len(branch.series)))

    def learn(self) -> Learned:
        residuals = self._residuals()
        whole_s = self._sigma_s(residuals.left_out_s**2 + self.smallest_s2)
        branch, sigma_s = self._without_the_maps_errors(residuals, whole_s)

        # Empirical: a learned size is off by about the square of the gap, in logarithms.
        fitted_s2, series_of = residuals.fitted_s**2 + self.smallest_s2, self.layout.series_of
        gap = np.log(np.minimum(self._series_mean(fitted_s2 / whole_s**2), 1)) / 2
        doubt = np.hypot(gap**2, np.bincount(series_of)[series_of] ** -0.5)
        trust = _trust(doubt)
        excess = np.maximum(self._series_mean(fitted_s2 / self.expected_s**2) - 1, 0)
        expected_s = np.minimum(self.expected_s * np.sqrt(1 + excess / _LEFT_BY_A_FIT), whole_s)
        sigma_s = sigma_s**trust * expected_s ** (1 - trust)
        sigma_s *= np.sqrt(np.maximum(self._series_mean(fitted_s2 / sigma_s**2), 1))

        # The fitted residuals hold little of the maps' errors, so they show how periods correlate.
        products = self._products(residuals.fitted_s / np.sqrt(self._series_mean(fitted_s2)))
        correlation = self.sums.correlation(products, self.branch.correlation)
        typical = typical_parts(correlation, station_pairs=branch.station_pairs)[1]
        weight, shared = float(_trust(doubt.mean())), {}
        for name in branch.shared | typical:
            mixed = weight * branch.shared.get(name, 0) + (1 - weight) * typical.get(name, 0)
            if (kept := positive_part(np.asarray(mixed), SMALLEST_MODE)).any():
                shared[name] = kept
        own = weight * branch.correlation + (1 - weight) * correlation - sum(shared.values())
        return Learned(
            replace(branch, own=own, shared=shared),
            self._sizes(sigma_s**2),
            {int(index): float(doubt[rows[0]]) for index, rows in self.members.items()},
        )

    def _residuals(self) -> Residuals:
        """Of well-damped maps, whose weights come from a first fit."""
        level_s = np.exp(np.log(self.expected_s).mean())
        rough = self.maps.weighted(np.full(len(self.delay_s), level_s), self.delay_s)
        whole_s = self._sigma_s(rough.residuals_s(self.delay_s).left_out_s ** 2 + self.smallest_s2)
        self.maps = self.maps.weighted(whole_s, self.delay_s).tuned(self.delay_s)
        return self.maps.residuals_s(self.delay_s)

    def _without_the_maps_errors(
        self, real: Residuals, whole_s: Floats
    ) -> tuple[BranchNoise, Floats]:
        """The matrices and each row's sigma. `whole_s` is the size of its left-out residual."""
        expected = self.branch.correlation
        own, shared = self.sums.solve(self._products(real.left_out_s / whole_s), expected)
        # The first simulation takes half of what residuals share to be the error of the maps.
        own, shared = own + sum(shared.values()) / 2, {k: part / 2 for k, part in shared.items()}
        branch = replace(self.branch, own=own, shared=shared)
        for _ in range(_ROUNDS):
            errors, residuals = self._simulate(branch, whole_s, real.roughness)
            # How many times the fit magnifies errors; a ratio, since the truth's scale is unknown.
            gain = self._sigma_s(np.mean(residuals**2, 0)) / self._sigma_s(np.mean(errors**2, 0))
            sigma_s = whole_s / np.maximum(gain, 1)
            added = [
                self._products(residual) - self._products(error)
                for error, residual in zip(errors, residuals, strict=True)
            ]
            products = self._products(real.left_out_s / sigma_s) - np.mean(added, axis=0)
            own, shared = self.sums.solve(products, expected)
            branch = replace(branch, own=own, shared=shared)
        return branch, sigma_s

    def _simulate(
        self, branch: BranchNoise, sigma_s: Floats, roughness: Floats
    ) -> tuple[Floats, Floats]:
        """Errors of synthetic data, and their residuals, over sigma: (simulations, rows) each.

        The synthetic maps are as rough as the best damping implies, and as alike from period to
        period as the fitted ones.
        """
        count = int(np.clip(_SIMULATED_ROWS // len(sigma_s), 1, _MOST_SIMULATIONS))
        root = Root([(np.arange(len(sigma_s)), branch.root(self.layout, sigma_s))])
        errors_s = (root @ self.random.standard_normal((root.shape[1], count))).T
        values, vectors = np.linalg.eigh(unit_diagonal(roughness.T @ roughness))
        likeness = vectors * np.sqrt(np.maximum(values, 0))
        # The weights came from a first fit, whose residuals were larger.
        period_of = self.maps.period_of
        scale = np.bincount(period_of, self.maps.weights * sigma_s**2) / np.bincount(period_of)
        residuals_s = []
        for error_s in errors_s:
            pull = self.random.standard_normal(roughness.shape) @ likeness.T * np.sqrt(scale)
            residuals_s.append(self.maps.residuals_s(error_s, pull).left_out_s)
        return errors_s / sigma_s, np.array(residuals_s) / sigma_s

    def _sizes(self, squares: Floats) -> dict[int, Size]:
        sizes = for_each_on_cores(
            lambda own: fit_size(self.known[own], squares[own]), self.members.values()
        )
        return dict(zip(map(int, self.members), sizes, strict=True))

    def _sigma_s(self, squares: Floats) -> Floats:
        sigma_s = np.empty(len(squares))
        for index, size in self._sizes(squares).items():
            sigma_s[self.members[index]] = size.sigma_s(self.known[self.members[index]])
        return sigma_s

    def _series_mean(self, values: Floats) -> Floats:
        """For each row, the mean over its series."""
        series_of = self.layout.series_of
        return np.bincount(series_of, values)[series_of] / np.bincount(series_of)[series_of]

    def _products(self, scaled: Floats) -> Floats:
        return self.sums.products(self.layout.table(scaled, len(self.branch.series)))


def _trust(doubt: Floats) -> Floats:
    """The weight of what is learned. It falls steeply, so that good coverage keeps all of it."""
    return 1 / (1 + (doubt / _EVEN_DOUBT) ** 4)
