"""The delays that a background adds to those of the start, F(b) - F(0)."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.background.bending import Strips
from sola_tomo.background.columns import CellWaves, Changes, Start
from sola_tomo.data.delays import Band, bands, distinct_paths, major_fraction, path_ends
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.normal_modes.group import of_either_kind
from sola_tomo.parameterizations.tracing import path_lengths_km


class Corrections(NamedTuple):
    """What is taken off the corrected delays d, in s.

    `background_s` is F(b) - G b, which leaves G m. `first_s` leaves the delays against the first
    background, which no datum has shaped, so that their errors can be learned from them.
    """

    background_s: Floats
    first_s: Floats


class Paths:
    """The rows of a table on the grid of a start, by wave, overtone and period."""

    def __init__(self, start: Start, rows: pd.DataFrame, jobs: int) -> None:
        self.start, self._jobs, self.count = start, jobs, len(rows)
        paths, self._path_of = distinct_paths(rows)
        self._lengths_km = path_lengths_km(start.grid, *path_ends(paths), major_fraction(paths))
        self._strips = Strips(start.grid, *path_ends(paths))
        self._is_minor = major_fraction(rows) == 0
        self.members = bands(rows)
        self.at_start = self.waves({})

    def waves(self, changes: Changes) -> dict[Band, CellWaves]:
        return dict(zip(self.members, self._solved(changes), strict=True))

    def rays(self, rows: Integers) -> sparse.csr_array:
        """The lengths of their great circles in the cells, in radians, as the maps of G are."""
        return self._lengths_km[self._path_of[rows]] / EARTH_RADIUS_KM

    def bending_s(self, key: Band, rows: Integers, waves: CellWaves) -> Floats:
        bending_s = self._strips.bending_s(
            self._path_of[rows], waves.slowness_s_km, key.period_s, waves.steering_s_km
        )
        return bending_s * self._is_minor[rows]

    def delays_s(self, waves: dict[Band, CellWaves]) -> Floats:
        """Along bent rays."""
        delays_s = np.empty(self.count)
        for key, rows in self.members.items():
            change_s = EARTH_RADIUS_KM * (
                waves[key].slowness_s_km - self.at_start[key].slowness_s_km
            )
            delays_s[rows] = self.rays(rows) @ change_s + self.bending_s(key, rows, waves[key])
        return delays_s

    def corrections(
        self,
        key: Band,
        rows: Integers,
        maps: sparse.csr_array,
        first: CellWaves,
        last: CellWaves,
        changes: Changes,
    ) -> Corrections:
        """For rows whose kernels have these `maps`, of forward scattering.

        G must be the derivative of F, so the background acts through G's own maps. The start's
        delay was taken along rays, and moves to the maps too: its roughness then cancels where the
        background undoes it.
        """
        start_s, first_s, last_s = (
            EARTH_RADIUS_KM * one.slowness_s_km for one in (self.at_start[key], first, last)
        )
        terms = last.functions.terms
        linear = sum(np.sum(terms[name] * change, axis=(0, 1)) for name, change in changes.items())
        rough_s = start_s - np.median(start_s)  # beyond the grid, a map sees the median
        common_s = maps @ rough_s - self.rays(rows) @ rough_s + self.bending_s(key, rows, last)
        return Corrections(
            common_s + maps @ (last_s - start_s - linear * key.period_s / (2 * np.pi)),
            common_s + maps @ (first_s - start_s),
        )

    def _solved(self, changes: Changes) -> Iterator[CellWaves]:
        for (wave, overtone, group), alike in groupby(self.members, lambda band: band[:3]):
            solve = partial(self.start.waves, changes, wave, overtone, jobs=self._jobs)
            periods_s = np.array([band.period_s for band in alike])
            yield from of_either_kind(solve, periods_s, group, CellWaves.differenced)
