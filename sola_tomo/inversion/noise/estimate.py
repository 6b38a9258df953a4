"""Making the noise model of a study: from typical values to learned ones, as its paths allow."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.errors import InputError
from sola_tomo.inversion.noise.branch import BranchNoise, Layout, Series, nearest_period
from sola_tomo.inversion.noise.groups import are_station_pairs, deal_ends, group_size_deg, number
from sola_tomo.inversion.noise.learner import Learner
from sola_tomo.inversion.noise.maps import FOLDS, LeftOutMaps
from sola_tomo.inversion.noise.model import NoiseModel
from sola_tomo.inversion.noise.scatter import Scatter
from sola_tomo.inversion.noise.series import FEWEST_ROWS, describe, stated_series
from sola_tomo.inversion.noise.sizes import DISTANCE, Size, predictors
from sola_tomo.inversion.noise.typical import typical_correlation, typical_parts
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log

_FEWEST_SERIES_ROWS = 30
_MOST_REPEATS = 4  # of one path, whose one error would otherwise set the size for all paths
_FEWEST_FOLDS = 6  # that hold a source
_WARNING_RATIO = 3


def estimate_noise(
    delays: pd.DataFrame, grid: Grid, *, seed: int = 0, azimuthal: bool = False
) -> NoiseModel:
    """The noise model of the accepted rows of a delay table, with their corrections filled in.

    `grid` gives the region, and the finest cells of the maps that the residuals are taken from.
    They hold `azimuthal` anisotropy too if that is sought, or it would pass for noise.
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
        _estimate_branch(
            delays.iloc[members], grid, seed, azimuthal, station_pairs=bool(station_pairs)
        )
        for (_, _, station_pairs), members in sorted(delays.groupby(keys).indices.items())
    ]
    noise = NoiseModel("estimated", branches)
    for branch, line in zip(branches, noise.summary().splitlines(), strict=True):
        doubtful = any(series.is_doubtful for series in branch.series)
        (log.warning if doubtful else log.info)("%s", line)
        _warn_of_stated_sigmas(branch)
    return noise


def _estimate_branch(
    rows: pd.DataFrame, grid: Grid, seed: int, azimuthal: bool, *, station_pairs: bool
) -> BranchNoise:
    # A generator for each branch, so that adding one leaves the others as they are.
    random = np.random.default_rng(seed)
    series, series_of = stated_series(rows)
    known, layout = predictors(rows), Layout.of(rows, series_of)
    known_by_series = [known[series_of == index] for index in range(len(series))]
    if not (few := layout.repeat_of < _MOST_REPEATS).all():
        rows, series_of = rows[few], series_of[few]
        layout = Layout.of(rows, series_of)
    periods_s = np.array([one.period_s for one in series])
    period_of = number(2 * number(periods_s) + [one.is_group for one in series])[series_of]
    cell_deg = group_size_deg(rows, station_pairs=station_pairs)
    parts = typical_parts(typical_correlation(periods_s), station_pairs=station_pairs)
    wave, overtone = str(rows["wave"].iloc[0]), int(rows["overtone"].iloc[0])
    branch = BranchNoise(wave, overtone, station_pairs, cell_deg, series, *parts)

    folds = deal_ends(rows, cell_deg, FOLDS, random, station_pairs=station_pairs)
    used = _enough_to_learn(period_of, series_of, folds[0])
    scatter = Scatter(branch, rows, layout)
    if used.any():
        expected_s = scatter.expected_s(branch.sigma_s(rows, layout))
        some = rows[used]
        own_layout = layout if used.all() else Layout.of(some, series_of[used])
        maps = LeftOutMaps.prepare(
            some, grid, number(period_of[used]), folds[:, used], azimuthal=azimuthal
        )
        learner = Learner(branch, some, own_layout, expected_s[used], maps, random)
        branch, sizes, doubts = learner.learn()
        for index, (one, own) in enumerate(zip(series, known_by_series, strict=True)):
            size = sizes[index] if index in sizes else _borrowed(index, series, sizes, own)
            learned = describe(one.period_s, one.tables, one.data_set, own, size, doubts.get(index))
            series[index] = replace(learned, is_group=one.is_group)
        branch = replace(branch, series=series)
    return scatter.as_floor(branch, branch.sigma_s(rows, layout))


def _enough_to_learn(period_of: Integers, series_of: Integers, fold_of: Integers) -> Booleans:
    used = np.bincount(series_of)[series_of] >= _FEWEST_SERIES_ROWS
    counts = np.zeros((period_of.max() + 1, FOLDS))
    np.add.at(counts, (period_of, fold_of), used)
    enough = (counts.sum(axis=1) >= FEWEST_ROWS) & ((counts > 0).sum(axis=1) >= _FEWEST_FOLDS)
    return used & enough[period_of]


def _borrowed(index: int, series: list[Series], sizes: dict[int, Size], known: Floats) -> Size:
    """For a series of few rows: the size at the nearest period, unless its own sigmas say more."""
    lenders = [other for other in sizes if series[other].is_group == series[index].is_group]
    periods_s = np.array([series[other].period_s for other in lenders or sizes])
    nearest = list(lenders or sizes)[
        int(nearest_period(np.array(series[index].period_s), periods_s))
    ]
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
