"""The noise of one branch, and its covariance for any of that branch's rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.delays import distinct_paths
from sola_tomo.inversion.noise.groups import number, table_names
from sola_tomo.inversion.noise.root import BranchRoot
from sola_tomo.inversion.noise.sharing import Features, features
from sola_tomo.inversion.noise.sizes import Size, predictors

# Smoothed curves make the correlation between periods singular, and weights would then trust
# differences between periods further than the theory holds. This share of the variance is
# independent in the weights. Empirical: 5 to 10 % serves, and 0.1 % does harm.
FLOOR = 0.05
CURVES_IN_A_BLOCK = 4  # of the weights; see `BranchNoise.blocks`
_NEGLIGIBLE = 1e-10  # a variance that a root leaves out


@dataclass(frozen=True, eq=False)
class Series:
    """The rows of one period of one table, or of several small tables."""

    period_s: float
    tables: list[str]
    row_count: int
    size: Size
    learned: bool  # from its own residuals
    placeholder: bool  # its tables state no sigmas
    # Root mean squares in classes of distance that hold equal numbers of rows.
    distance_km: Floats
    sigma_s: Floats
    stated_sigma_s: Floats
    # Models of format 1 lack these.
    data_set: str = ""
    doubt: float | None = None  # the standard deviation of the logarithm of a learned size
    is_group: bool = False

    @property
    def is_doubtful(self) -> bool:
        """Whether the size may well be off by a quarter, which is two standard deviations."""
        return (self.doubt or 0) > np.log(1.25) / 2


@dataclass(frozen=True, eq=False)
class Layout:
    """Where rows lie in a table of curves by series.

    A curve is one path's values at all periods. A path that was measured twice has two curves.
    """

    series_of: Integers
    path_of: Integers
    curve_of: Integers
    repeat_of: Integers  # 0 for the first curve of a path, 1 for the second, and so on
    curves: pd.DataFrame  # their ends

    @classmethod
    def of(cls, rows: pd.DataFrame, series_of: Integers) -> Self:
        paths, path_of = distinct_paths(rows)
        # By the rows' labels, so that shuffling the rows does not pair other repeats.
        order = np.argsort(rows.index.to_numpy(), kind="stable")
        slots = pd.Series((path_of * (series_of.max() + 1) + series_of)[order])
        repeat = np.empty_like(order)
        repeat[order] = slots.groupby(slots).cumcount()
        curve_of = number(path_of * (repeat.max() + 1) + repeat)
        first = np.unique(curve_of, return_index=True)[1]
        return cls(series_of, path_of, curve_of, repeat, paths.iloc[path_of[first]])

    def table(self, values: Floats | float, series_count: int) -> Floats:
        """The rows' values with shape (curves, series), and 0 where there is no row."""
        table = np.zeros((len(self.curves), series_count))
        table[self.curve_of, self.series_of] = values
        return table


@dataclass(frozen=True, eq=False)
class BranchNoise:
    """One wave and overtone. Station pairs are kept apart from the paths of earthquakes."""

    wave: str
    overtone: int
    station_pairs: bool
    cell_deg: float
    series: list[Series]
    own: Floats  # (series, series), like each of `shared`. Their diagonals sum to 1.
    shared: dict[str, Floats]
    curves_in_a_block: int = CURVES_IN_A_BLOCK

    @property
    def name(self) -> str:
        mode = f"overtone {self.overtone}" if self.overtone else "waves"
        return f"{self.wave.capitalize()} {mode}" + " between stations" * self.station_pairs

    @property
    def correlation(self) -> Floats:
        """Between the series of one path."""
        return self.own + sum(self.shared.values())

    def series_of(self, rows: pd.DataFrame) -> Integers:
        """For each row, the series of its table that is nearest in period."""
        periods_s = np.array([series.period_s for series in self.series])
        holders: dict[str, list[int]] = {}
        for index, series in enumerate(self.series):
            for name in series.tables:
                holders.setdefault(name, []).append(index)
        found, period_s = np.empty(len(rows), dtype=int), rows["period_s"].to_numpy(dtype=float)
        names = table_names(rows)
        for name, members in names.groupby(names).indices.items():
            choices = np.array(holders.get(name, range(len(periods_s))))
            found[members] = choices[nearest_period(period_s[members], periods_s[choices])]
        return found

    def sigma_s(self, rows: pd.DataFrame, layout: Layout) -> Floats:
        return sizes_s([series.size for series in self.series], predictors(rows), layout.series_of)

    def features(self, name: str, layout: Layout) -> Features:
        return features(name, layout.curves, self.cell_deg, station_pairs=self.station_pairs)

    def blocks(self, layout: Layout, sigma_s: Floats) -> sparse.coo_array:
        """The covariance within each path, with the `FLOOR`. It serves for the weights.

        One block for n repeats of a path would hold n^2 entries. So they are dealt into g small
        blocks, in each of which the shared part counts g times. The mean of the blocks then has the
        variance own / n + shared, like the mean of the repeats, and so gets the same weight.
        """
        count, series_count = len(sigma_s), len(self.series)
        block_of = number(layout.path_of * count + layout.repeat_of // self.curves_in_a_block)
        in_path, in_block = (
            np.bincount(slot_of)[slot_of]
            for slot_of in (x * series_count + layout.series_of for x in (layout.path_of, block_of))
        )
        root_g = np.sqrt(in_path / in_block)
        member = sparse.csr_array((np.ones(count, bool), (np.arange(count), block_of)))
        first, second = (member @ member.T).tocoo().coords
        pairs = layout.series_of[first] * series_count + layout.series_of[second]
        values = (self.correlation - self.own).ravel()[pairs] * root_g[first] * root_g[second]
        values += self.own.ravel()[pairs] * (layout.curve_of[first] == layout.curve_of[second])
        values *= 1 - FLOOR
        values[first == second] += FLOOR
        values *= sigma_s[first] * sigma_s[second]
        return sparse.coo_array((values, (first, second)), shape=(count, count))

    def root(self, layout: Layout, sigma_s: Floats) -> BranchRoot:
        present, series_of = np.unique(layout.series_of, return_inverse=True)
        lateral = [sparse.eye_array(len(layout.curves), format="csr")]
        lateral += [self.features(name, layout).matrix() for name in self.shared]
        mixtures = []
        for matrix in (self.own, *self.shared.values()):
            values, vectors = np.linalg.eigh(matrix[np.ix_(present, present)])
            kept = values > _NEGLIGIBLE
            mixtures.append(vectors[:, kept] * np.sqrt(values[kept]))
        return BranchRoot(lateral, mixtures, layout.curve_of, series_of, sigma_s)


def nearest_period(period_s: Floats, choices_s: Floats) -> Integers:
    """The position of the choice that is nearest by ratio."""
    order = np.argsort(choices_s, kind="stable")
    return order[np.searchsorted(np.sqrt(choices_s[order][1:] * choices_s[order][:-1]), period_s)]


def sizes_s(sizes: list[Size], known: Floats, series_of: Integers) -> Floats:
    """Each row's sigma, from its predictors and the size of its series."""
    sigma_s = np.empty(len(known))
    for index, size in enumerate(sizes):
        sigma_s[series_of == index] = size.sigma_s(known[series_of == index])
    return sigma_s
