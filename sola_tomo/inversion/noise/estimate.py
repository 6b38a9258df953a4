"""Learning the noise model from the residuals of left-out sources.

Such a residual is the delay's error plus the error of the map that predicts it. The second part is
not noise, and paths that lie close together share it. So synthetic data with the present model go
through the same fit, and whatever the fit adds to their errors is taken off the real residuals.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.errors import InputError
from sola_tomo.inversion.noise.branch import BranchNoise, Layout, Series, nearest_period, sizes_s
from sola_tomo.inversion.noise.groups import (
    are_station_pairs,
    deal_ends,
    group_size_deg,
    number,
)
from sola_tomo.inversion.noise.maps import FOLDS, LeftOutMaps
from sola_tomo.inversion.noise.model import NoiseModel
from sola_tomo.inversion.noise.root import Root
from sola_tomo.inversion.noise.series import FEWEST_ROWS, describe, stated_series
from sola_tomo.inversion.noise.sharing import SHARINGS, PairSums, features, unit_diagonal
from sola_tomo.inversion.noise.sizes import DISTANCE, Size, fit_size, predictors
from sola_tomo.inversion.noise.typical import typical_correlation, typical_parts
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log

_FEWEST_SERIES_ROWS = 30
_FEWEST_FOLDS = 6  # that hold a source
_SMALLEST_CYCLES = 1e-4  # keeps sigma above zero for data without noise
_SIMULATED_ROWS, _MOST_SIMULATIONS = 100_000, 12
_ROUNDS = 2
_WARNING_RATIO = 3


def estimate_noise(delays: pd.DataFrame, grid: Grid, *, seed: int = 0) -> NoiseModel:
    """The noise model of the accepted rows of a delay table, with their corrections filled in.

    `grid` gives the region, and the finest cells of the maps that the residuals are taken from.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        usable = np.isfinite(corrected_delay_s(delays) + np.log(delays["sigma_s"].to_numpy(float)))
    if delays.empty or not usable.all():
        raise InputError(
            f"{usable.sum()} of {len(delays)} rows have a corrected delay and a positive sigma_s. "
            "Give the accepted rows of a corrected table."
        )
    keys = [delays["wave"].to_numpy(), delays["overtone"].to_numpy(), are_station_pairs(delays)]
    branches = [
        _estimate_branch(delays.iloc[members], grid, seed, station_pairs=bool(station_pairs))
        for (_, _, station_pairs), members in sorted(delays.groupby(keys).indices.items())
    ]
    noise = NoiseModel("estimated", branches)
    for line in noise.summary().splitlines():
        log.info("%s", line)
    for branch in branches:
        _warn_of_stated_sigmas(branch)
    return noise


def _estimate_branch(
    rows: pd.DataFrame, grid: Grid, seed: int, *, station_pairs: bool
) -> BranchNoise:
    # A generator for each branch, so that adding one leaves the others as they are.
    random, known = np.random.default_rng(seed), predictors(rows)
    series, series_of = stated_series(rows)
    periods_s = np.array([one.period_s for one in series])
    period_of = number(periods_s)[series_of]
    cell_deg = group_size_deg(rows, station_pairs=station_pairs)
    parts = typical_parts(periods_s, station_pairs=station_pairs)
    wave, overtone = str(rows["wave"].iloc[0]), int(rows["overtone"].iloc[0])
    branch = BranchNoise(wave, overtone, station_pairs, cell_deg, series, *parts)

    folds = deal_ends(rows, cell_deg, FOLDS, random, station_pairs=station_pairs)
    used = _enough_to_learn(period_of, series_of, folds[0])
    if not used.any():
        return branch
    maps = LeftOutMaps.prepare(rows[used], grid, number(period_of[used]), folds[:, used])
    branch, sizes = _Learner(branch, rows[used], series_of[used], maps, random).learn()
    for index in range(len(series)):
        own = series_of == index
        size = sizes[index] if index in sizes else _borrowed(index, series, sizes, known[own])
        period_s, tables = series[index].period_s, series[index].tables
        series[index] = describe(period_s, tables, known[own], size, learned=index in sizes)
    return replace(branch, series=series)


def _enough_to_learn(period_of: Integers, series_of: Integers, fold_of: Integers) -> Booleans:
    used = np.bincount(series_of)[series_of] >= _FEWEST_SERIES_ROWS
    counts = np.zeros((period_of.max() + 1, FOLDS))
    np.add.at(counts, (period_of, fold_of), used)
    enough = (counts.sum(axis=1) >= FEWEST_ROWS) & ((counts > 0).sum(axis=1) >= _FEWEST_FOLDS)
    return used & enough[period_of]


class _Learner:
    """The fit to those rows of a branch that are enough to learn from."""

    def __init__(
        self,
        branch: BranchNoise,
        rows: pd.DataFrame,
        series_of: Integers,
        maps: LeftOutMaps,
        random: np.random.Generator,
    ) -> None:
        self.branch, self.maps, self.random = branch, maps, random
        self.delay_s, self.known = corrected_delay_s(rows), predictors(rows)
        self.layout = Layout.of(rows, series_of)
        self.members = pd.Series(series_of).groupby(series_of).indices
        self.smallest_s = _SMALLEST_CYCLES * rows["period_s"].to_numpy(dtype=float)
        curves, pairs = self.layout.curves, branch.station_pairs
        # Both ends of a station pair count as sources, so the stations' kinds would repeat theirs.
        kinds = {
            name: features(name, curves, branch.cell_deg, station_pairs=pairs)
            for name, sharing in SHARINGS.items()
            if not (pairs and sharing.source_cells is None)
        }
        self.sums = PairSums(kinds, self._by_curve(np.ones(len(rows))))

    def learn(self) -> tuple[BranchNoise, dict[int, Size]]:
        """The branch with its matrices, and the size of each series that has residuals."""
        residual_s, whole_s, roughness = self._residuals()
        expected = typical_correlation(np.array([one.period_s for one in self.branch.series]))
        raw = self._products(residual_s / whole_s)
        own, shared = self.sums.solve(raw, expected)
        # The first simulation takes half of what residuals share to be the error of the maps.
        own, shared = own + sum(shared.values()) / 2, {k: part / 2 for k, part in shared.items()}
        branch = replace(self.branch, own=own, shared=shared)
        for _ in range(_ROUNDS):
            errors, residuals = self._simulate(branch, whole_s, roughness)
            # How many times the fit magnifies errors; a ratio, since the truth's scale is unknown.
            gain = self._sigma_s(np.mean(residuals**2, 0)) / self._sigma_s(np.mean(errors**2, 0))
            sigma_s = whole_s / np.maximum(gain, 1)
            added = [
                self._products(residual) - self._products(error)
                for error, residual in zip(errors, residuals, strict=True)
            ]
            products = self._products(residual_s / sigma_s) - np.mean(added, axis=0)
            own, shared = self.sums.solve(products, expected)
            branch = replace(branch, own=own, shared=shared)
        return branch, self._sizes(sigma_s**2)

    def _residuals(self) -> tuple[Floats, Floats, Floats]:
        """Left-out residuals of well-damped maps, their fitted size, and the maps' roughness."""
        sizes = [series.size for series in self.branch.series]
        typical_s = sizes_s(sizes, self.known, self.layout.series_of)
        level_s = np.exp(np.log(typical_s).mean())
        rough = self.maps.weighted(np.full(len(typical_s), level_s), self.delay_s)
        whole_s = self._sigma_s(rough.residuals_s(self.delay_s)[0] ** 2 + self.smallest_s**2)
        self.maps = self.maps.weighted(whole_s, self.delay_s).tuned(self.delay_s)
        residual_s, roughness = self.maps.residuals_s(self.delay_s)
        return residual_s, self._sigma_s(residual_s**2 + self.smallest_s**2), roughness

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
            residuals_s.append(self.maps.residuals_s(error_s, pull)[0])
        return errors_s / sigma_s, np.array(residuals_s) / sigma_s

    def _sizes(self, squares: Floats) -> dict[int, Size]:
        return {int(k): fit_size(self.known[own], squares[own]) for k, own in self.members.items()}

    def _sigma_s(self, squares: Floats) -> Floats:
        sigma_s = np.empty(len(squares))
        for index, size in self._sizes(squares).items():
            sigma_s[self.members[index]] = size.sigma_s(self.known[self.members[index]])
        return sigma_s

    def _by_curve(self, values: Floats) -> Floats:
        table = np.zeros((len(self.layout.curves), len(self.branch.series)))
        table[self.layout.curve_of, self.layout.series_of] = values
        return table

    def _products(self, scaled: Floats) -> Floats:
        return self.sums.products(self._by_curve(scaled))


def _borrowed(index: int, series: list[Series], sizes: dict[int, Size], known: Floats) -> Size:
    """For a series of few rows: the size at the nearest period, unless its own sigmas say more."""
    periods_s = np.array([series[other].period_s for other in sizes])
    nearest = list(sizes)[int(nearest_period(np.array(series[index].period_s), periods_s))]
    # Another table's sigmas and coherences may mean something else, so only distance counts.
    lender = sizes[nearest]
    alike = np.tile(lender.centre, (len(known), 1))
    alike[:, DISTANCE] = known[:, DISTANCE]
    lent_s, typical = lender.sigma_s(alike), series[index].size
    return typical.times(max(1, np.sqrt(np.mean(lent_s**2) / np.mean(typical.sigma_s(known) ** 2))))


def _warn_of_stated_sigmas(branch: BranchNoise) -> None:
    ratios = [
        (series, np.sqrt(np.sum(series.sigma_s**2) / np.sum(series.stated_sigma_s**2)))
        for series in branch.series
        if not series.placeholder
    ]
    for word, power in (("small", 1), ("large", -1)):
        if wrong := [(one, ratio**power) for one, ratio in ratios if ratio**power > _WARNING_RATIO]:
            tables = sorted({name for series, _ in wrong for name in series.tables if name})
            more = f" and {len(tables) - 3} more" if len(tables) > 3 else ""
            log.warning(
                "%s: the stated sigmas%s are %s times too %s at %d of %d periods. The noise model "
                "replaces them. Check that they are standard deviations in seconds.",
                branch.name,
                f" ({', '.join(tables[:3])}{more})" if tables else "",
                f"{float(f'{np.median([factor for _, factor in wrong]):.2g}'):g}",
                word,
                len({series.period_s for series, _ in wrong}),
                len({series.period_s for series in branch.series}),
            )
