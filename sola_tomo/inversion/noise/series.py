"""Sorting the rows of a branch into series, each of one period and one kind of table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.delays import is_group
from sola_tomo.inversion.noise.branch import Series, nearest_period
from sola_tomo.inversion.noise.groups import number, table_names
from sola_tomo.inversion.noise.sizes import DISTANCE, STATED, Size, predictors, states_no_errors
from sola_tomo.inversion.noise.typical import typical_size

FEWEST_ROWS = 100  # of one period, to fit a map; and of one table, to have a size of its own
_MOST_TABLES, _MOST_PERIODS = 4, 48
_SAME_PERIOD = 0.015  # closer periods share a map
_DISTANCE_CLASSES = 6


def stated_series(rows: pd.DataFrame) -> tuple[list[Series], Integers]:
    """The series in order of period, with typical sizes, and which of them each row is in."""
    period_of, periods_s = _merge_periods(rows["period_s"].to_numpy(dtype=float))
    group, names, known = is_group(rows), table_names(rows), predictors(rows)
    series_of = _series_of(rows, 2 * period_of + group)
    data_sets = rows.get("data_set", pd.Series("", rows.index)).astype("string").fillna("")
    series = []
    for _, own in sorted(names.groupby(series_of).indices.items()):
        period_s = float(periods_s[period_of[own[0]]])
        tables, of_groups = sorted(names.iloc[own].unique()), bool(group[own[0]])
        size = typical_size(known[own], period_s, is_group=of_groups)
        data_set = ", ".join(sorted(data_sets.iloc[own].unique()))
        one = describe(period_s, tables, data_set, known[own], size)
        series.append(replace(one, is_group=of_groups))
    return series, series_of


def describe(
    period_s: float,
    tables: list[str],
    data_set: str,
    known: Floats,
    size: Size,
    doubt: float | None = None,
) -> Series:
    classes = np.array_split(np.argsort(known[:, DISTANCE]), min(_DISTANCE_CLASSES, len(known)))
    distance_km, sigma_s, stated_s = (
        np.array([np.sqrt(np.mean(values[own] ** 2)) for own in classes])
        for values in (np.exp(known[:, DISTANCE]), size.sigma_s(known), np.exp(known[:, STATED]))
    )
    learned, placeholder = doubt is not None, states_no_errors(known)
    curves = distance_km, sigma_s, stated_s
    return Series(
        period_s, tables, len(known), size, learned, placeholder, *curves, data_set, doubt
    )


def _merge_periods(period_s: Floats) -> tuple[Integers, Floats]:
    """Which of a moderate number of periods each row is nearest to, and those periods."""
    distinct_s, counts = np.unique(period_s, return_counts=True)
    ratio = 1 + _SAME_PERIOD
    while True:
        starts = [0]
        while (end := np.searchsorted(distinct_s, ratio * distinct_s[starts[-1]])) < len(counts):
            starts.append(int(end))
        if len(starts) <= _MOST_PERIODS:
            break
        ratio **= 1.2
    means_s = np.add.reduceat(distinct_s * counts, starts) / np.add.reduceat(counts, starts)
    held, period_of = np.unique(nearest_period(period_s, means_s), return_inverse=True)
    return period_of, means_s[held].round(6)


def _series_of(rows: pd.DataFrame, period_of: Integers) -> Integers:
    """At each period, the largest tables have a series each. The others are pooled.

    They are pooled by the order of magnitude of their sigmas, which may be in the wrong units.
    """
    table_of = pd.factorize(table_names(rows), sort=True)[0]
    part_of = number(period_of * (table_of.max() + 1) + table_of)
    parts = (
        pd.DataFrame({"period": period_of, "sigma_s": rows["sigma_s"].to_numpy()})
        .groupby(part_of)
        .agg(period=("period", "first"), rows=("period", "size"), sigma_s=("sigma_s", "median"))
    )
    rank = parts.groupby("period")["rows"].rank(method="first", ascending=False)
    large = (rank <= _MOST_TABLES) & (parts["rows"] >= FEWEST_ROWS)
    magnitude = np.round(np.log10(parts["sigma_s"] / parts["sigma_s"].median()) / 2)
    keys = [parts["period"], ~large, rank.where(large, magnitude)]
    return parts.groupby(keys).ngroup().to_numpy()[part_of]
