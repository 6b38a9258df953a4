"""Errors that are smooth enough to be summed along rays in coarse cells.

These are azimuthal anisotropy that is not sought, and the bias of a whole data set. Each is a few
random maps, which the periods share in their own proportions.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.delays import Band, bands, is_corrected_for, major_fraction, path_ends
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.inversion.noise.branch import Layout
from sola_tomo.inversion.noise.root import BranchRoot, Root
from sola_tomo.inversion.smooth import lateral_root, vertical_root
from sola_tomo.kernels.azimuthal import turned
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.sola.system import Matrix

# The bias of one table in percent of the phase velocity, by period in s. It stays level beyond.
# benchmarks/method_bias.py has these figures from two groups' Love waves.
_METHOD_PERCENT = {35: 0.74, 40: 0.48, 50: 0.26, 60: 0.16, 75: 0.13, 100: 0.11, 125: 0.17, 150: 0.3}
_METHOD_SHARES = {900.0: 0.8, 6000.0: 0.2}  # of its variance, by correlation length in km
_METHOD_LOG_PERIODS = 0.5
_METHOD_SCALE = 0.8  # with which those two groups' models differ by one sigma
_KEPT_VARIANCE = 0.98
_FEWEST_CELLS_ACROSS = 4


class AlongRays:
    """The rows of a table by data set and band, which are its series."""

    def __init__(self, rows: pd.DataFrame, grid: Grid) -> None:
        self.rows, self.grid = rows, grid

    @cached_property
    def series(self) -> dict[tuple[str, Band], Integers]:
        names = self.rows.get("data_set", pd.Series("", self.rows.index)).fillna("")
        return {
            (str(name), band): own[members]
            for name, own in names.groupby(names.to_numpy()).indices.items()
            for band, members in bands(self.rows.iloc[own]).items()
        }

    def method_bias(self, percent: float | None) -> ErrorSource:
        """`percent` is of the phase velocity at all periods, or None for the calibrated sizes."""
        meaning, key = "the bias of whole data sets", (percent, self._key)
        root = partial(self._method_root, percent)
        return ErrorSource("method", meaning, root, key)

    def azimuthal_root(self, twofold: Floats, fourfold: Floats, length_km: float) -> Matrix:
        """The arrays are (series, any): seconds per radian, for independent maps of unit RMS."""
        counts = ~is_corrected_for(self.rows, "azimuth")
        if not counts.any():
            return np.zeros((len(self.rows), 0))
        cells = self._cells(length_km)
        lengths, bumps = self._lengths(cells), lateral_root(cells.centres, length_km)
        terms = [
            (maps, _fewer(factors))
            for order, factors in ((2, twofold), (4, fourfold))
            for maps in (
                turned(lengths, self._layout.curves, cells, order) if factors.any() else ()
            )
        ]
        return self._root(terms, bumps, counts.astype(float))

    @property
    def _key(self) -> list[int]:
        return [len(members) for members in self.series.values()]

    @cached_property
    def _layout(self) -> Layout:
        series_of = np.empty(len(self.rows), dtype=int)
        for index, members in enumerate(self.series.values()):
            series_of[members] = index
        return Layout.of(self.rows, series_of)

    def _method_root(self, percent: float | None) -> Matrix:
        if percent == 0:
            return np.zeros((len(self.rows), 0))
        table = pd.DataFrame([(name, *band) for name, band in self.series])
        logs = np.log(table.pop(4).to_numpy())
        blocks = table.groupby(list(table), sort=False).indices.values()
        mixture = linalg.block_diag(*(vertical_root(logs[x], _METHOD_LOG_PERIODS) for x in blocks))
        usual = np.interp(logs, np.log(list(_METHOD_PERCENT)), list(_METHOD_PERCENT.values()))
        mixture *= (_METHOD_SCALE * usual[:, None] if percent is None else percent) / 100
        cells = self._cells(min(_METHOD_SHARES))
        parts = [x**0.5 * lateral_root(cells.centres, km) for km, x in _METHOD_SHARES.items()]
        bumps = sparse.hstack(parts)
        seconds_per_radian = EARTH_RADIUS_KM / self.rows["c_ref_km_s"].to_numpy(dtype=float)
        return self._root([(self._lengths(cells), mixture)], bumps, seconds_per_radian)

    def _cells(self, length_km: float) -> Grid:
        """Only the grid's region counts, since the Earth beside it is a source of its own."""
        across_km = EARTH_RADIUS_KM * self.grid.solid_angles.sum() ** 0.5
        spacing_rad = min(length_km / 2, across_km / _FEWEST_CELLS_ACROSS) / EARTH_RADIUS_KM
        return Grid.equal_area(np.degrees(spacing_rad), region_deg=self.grid.region_deg)

    def _lengths(self, cells: Grid) -> sparse.csr_array:
        curves = self._layout.curves
        return path_lengths_km(cells, *path_ends(curves), major_fraction(curves)) / EARTH_RADIUS_KM

    def _root(
        self, terms: Sequence[tuple[sparse.csr_array, Floats]], bumps: Matrix, scales: Floats
    ) -> Matrix:
        if not terms:
            return np.zeros((len(self.rows), 0))
        layout, (maps, mixtures) = self._layout, map(list, zip(*terms, strict=True))
        root = BranchRoot(maps, mixtures, layout.curve_of, layout.series_of, scales)
        spread = [sparse.kron(bumps, sparse.eye_array(one.shape[1])) for one in mixtures]
        on_cells = sparse.block_diag(spread, format="csr", dtype=np.float32)
        return Root([(np.arange(len(scales)), root)]) @ aslinearoperator(on_cells)


def _fewer(factors: Floats) -> Floats:
    """Fewer columns that give each series nearly the same variance and correlations."""
    sizes = np.maximum(np.linalg.norm(factors, axis=1, keepdims=True), 1e-300)
    shapes, strengths, _ = np.linalg.svd(factors / sizes, full_matrices=False)
    count = 1 + np.searchsorted(np.cumsum(strengths**2), _KEPT_VARIANCE * np.sum(strengths**2))
    return sizes * (shapes * strengths)[:, :count]
