"""The column under each cell of a grid: the start, and the start with its layers changed."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.model import CRUST_GRID, Crust
from sola_tomo.data.mantle_models import LocalReference
from sola_tomo.data.starting_models import StartingModel
from sola_tomo.earth.model import Column
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.kernels.depth import CellColumns, DepthFunctions, column_shares
from sola_tomo.normal_modes.group import TIME_WEIGHTS
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.rays.dispersion import brocher_relations
from sola_tomo.threads import in_threads

Changes = Mapping[str, Floats]  # by parameter: v / v_start - 1, as (layers, cells)

_PLACE_OF = {
    "vsv": Column.VSV,
    "vsh": Column.VSH,
    "vpv": Column.VPV,
    "vph": Column.VPH,
    "density": Column.DENSITY,
}
_REFERENCE_CRUST_KM = 80.0  # no reference's own crust is thicker
_THINNEST_M = 50.0
_THINNEST_BASEMENT_KM = 0.5
_LEAST_VP_TO_VS = 1.2  # at 1.155 the bulk modulus would vanish
_FASTEST_CRUST_KM_S, _MANTLE_VP_POWER = 4.2, 0.55
_SHALLOW_KM = 2.5  # a model that begins above this depth goes on up to the ground
_COLUMNS_PER_TASK, _COLUMNS_AT_ONCE = 128, 4096


class CellWaves(NamedTuple):
    """One wave at one period: each cell's mean slowness, and the derivatives of l + 1/2 by m.

    A group follows the rays of its phase, whose slowness is then `steering_s_km`.
    """

    slowness_s_km: Floats
    functions: DepthFunctions
    steering_s_km: Floats | None = None

    def differenced(self, longer: "CellWaves") -> "CellWaves":
        """The group's, from the phases at its two side periods."""
        both_s_km = np.array([self.slowness_s_km, longer.slowness_s_km])
        functions = self.functions.differenced(longer.functions)
        return CellWaves(TIME_WEIGHTS @ both_s_km, functions, both_s_km.mean(axis=0))


class _Pieces(NamedTuple):
    """Stretches of columns in which all is linear, by their lower and upper knots."""

    ends_si: Floats  # (pieces, 2, 9)
    column: Integers
    depth_km: Floats  # of the middle


class Start(Columns):
    """A column for each part of a cell that lies over one column of the crust.

    A user's `moho` (depths and weights by cell) and `model` replace the crust by their weights.
    Only the mantle can change, or with `include_crust` all solid rock. Unless the columns `move`,
    they share all the layers below their crusts, which is quicker.
    """

    def __init__(
        self,
        columns: Columns,
        grid: Grid,
        include_crust: bool,
        model: StartingModel | None = None,
        moho: tuple[Floats, Floats] | None = None,
        *,
        move: bool = False,
        smoothing_km: float = 0.0,
    ) -> None:
        shares = column_shares(grid).tocoo()
        self.grid, self.include_crust, self._model = grid, include_crust, model
        self._cell_of, self._changes = shares.row, dict[str, Floats]()
        self.shares = sparse.csr_array((shares.data, (shares.row, np.arange(shares.nnz))))
        crust = columns.crust.select(shares.col)
        if smoothing_km:
            crust = _smoothed(columns.crust, shares.col, smoothing_km)
        if moho:
            crust = _with_moho(crust, *(values[shares.row] for values in moho))
        edges_km = np.array(grid.depth_edges_km)
        crusts_km = max(crust.moho_depth_km.max(), _REFERENCE_CRUST_KM)
        deepest_km = edges_km[
            np.searchsorted(edges_km[:-1], np.inf if move or model else crusts_km)
        ]
        deepest_km = max(deepest_km, model.edges_km[-1] if model else 0)
        super().__init__(columns.reference, crust, columns.q_mu, own_to_km=deepest_km)

    def waves(
        self, changes: Changes, wave: str, overtone: int, periods_s: Floats, jobs: int
    ) -> list[CellWaves]:
        """For each period, in the columns with these changes."""
        changed = copy.copy(self)
        changed._changes = dict(changes)
        under = CellColumns(
            changed, self.grid, self.include_crust, None, self.shares, _COLUMNS_PER_TASK
        )
        solved = in_threads(lambda x: under.solve(x, wave, overtone, periods_s), under.tasks, jobs)
        found = []
        for pieces in zip(*solved, strict=True):
            functions = under.join(pieces)
            for name, change in changes.items():  # from d / d ln v to d / d m
                functions.terms[name] /= (1 + change).astype(np.float32)
            velocity_km_s = np.concatenate([piece.waves.phase_velocity_km_s for piece in pieces])
            found.append(CellWaves(self.shares @ (1 / velocity_km_s), functions))
        return found

    @property
    def crust_thickness_km(self) -> Floats:
        """The mean over each cell, from the top of the ice or rock down to the Moho."""
        return self.shares @ (self.crust.moho_depth_km - self.crust.solid_depth_km)

    @property
    def boundaries_km(self) -> Floats:
        """The mean depths of the ground and of the Moho below sea level, as (2, cells)."""
        return (
            self.shares @ np.column_stack([self.crust.solid_depth_km, self.crust.moho_depth_km])
        ).T

    @cached_property
    def local_reference(self) -> LocalReference:
        """The mean velocities of what can change in each cell, unless they are the radial ones."""
        edges_km, crust = np.array(self.grid.depth_edges_km), self.crust
        own_to_km, ceiling_km = np.full((2, self.grid.cell_count), -np.inf)
        if self.include_crust:
            np.maximum.at(own_to_km, self._cell_of, crust.moho_depth_km)
        np.maximum.at(ceiling_km, self._cell_of, self._ceiling_km)
        # The reference has a crust of its own, in place of which the columns have mantle.
        own_to_km = np.maximum(own_to_km, EARTH_RADIUS_KM - self._top_si[Column.RADIUS] / 1e3)
        if self._model:
            own_to_km[self._model.weight.any(axis=0)] = max(
                self._model.edges_km[-1], own_to_km.max()
            )
        sums = np.zeros((3, self.grid.layer_count * self.grid.cell_count))
        for part in slices(len(crust), _COLUMNS_AT_ONCE):
            some = self.only(np.arange(part.start, part.stop))
            pieces = some._pieces(with_water=False)
            free, place = some._places(pieces)
            middle_si, thickness_m = pieces.ends_si.mean(axis=1), np.ptp(pieces.ends_si[..., 0], 1)
            volume = (thickness_m * self.shares.data[part][pieces.column])[free]
            for total, values in zip(
                sums, (1e3, middle_si[free, Column.VSV], middle_si[free, Column.VSH]), strict=True
            ):
                total += np.bincount(place, volume * values, len(total))
        is_own = (edges_km[:-1, None] < own_to_km).ravel() & (sums[0] > 0)
        vsv, vsh = (sums[1:] / np.where(is_own, sums[0], np.nan)).reshape(2, len(edges_km) - 1, -1)
        return LocalReference(vsv, vsh, ceiling_km, self.include_crust)

    def only(self, cells: Integers) -> "Start":
        chosen = copy.copy(self)
        chosen.crust, chosen._cell_of = self.crust.select(cells), self._cell_of[cells]
        return chosen

    def distinct(self, cells: Integers) -> tuple[Integers, Integers]:
        if self._changes or self._model:
            return cells, np.arange(len(cells))
        return super().distinct(cells)

    def tops(self, *, with_water: bool = True) -> tuple[Floats, Integers]:
        pieces = self._pieces(with_water=with_water)
        ends_si, (free, place) = pieces.ends_si, self._places(pieces)
        for name, change in self._changes.items():
            ends_si[free, :, _PLACE_OF[name]] *= 1 + change.ravel()[place, None]
        least_m_s = _LEAST_VP_TO_VS * ends_si[..., [Column.VSV, Column.VSH]].max(axis=2)
        for speed in (Column.VPV, Column.VPH):
            ends_si[..., speed] = np.maximum(ends_si[..., speed], least_m_s)
        knots, column = ends_si.reshape(-1, ends_si.shape[2]), pieces.column.repeat(2)
        is_new = np.append(True, (knots[1:] != knots[:-1]).any(axis=1))
        return knots[is_new], np.bincount(column[is_new])

    @property
    def _ceiling_km(self) -> Floats:
        return self.crust.solid_depth_km if self.include_crust else self.crust.moho_depth_km

    def _places(self, pieces: _Pieces) -> tuple[Integers, Integers]:
        """The pieces that can change, and the place of each in a flattened model."""
        layer = np.searchsorted(self.grid.depth_edges_km, pieces.depth_km) - 1
        inside = (layer >= 0) & (layer < self.grid.layer_count)
        free = np.flatnonzero(inside & (pieces.depth_km > self._ceiling_km[pieces.column]))
        return free, layer[free] * self.grid.cell_count + self._cell_of[pieces.column[free]]

    def _pieces(self, *, with_water: bool) -> _Pieces:
        """Of the start. None crosses an edge of the grid's layers, or of the model's."""
        edges_km = np.union1d(self.grid.depth_edges_km, self._model.edges_km if self._model else [])
        pieces = _cut(
            *super().tops(with_water=with_water), 1e3 * (EARTH_RADIUS_KM - edges_km[::-1])
        )
        if model := self._model:
            layer = np.searchsorted(model.edges_km, pieces.depth_km) - 1
            covered = (layer >= 0) | (model.edges_km[0] < _SHALLOW_KM)
            covered &= layer < len(model.weight)
            covered &= (
                pieces.depth_km > -self.crust.boundaries_km[pieces.column, 2]
            )  # below the ice
            place = np.maximum(layer[covered], 0), self._cell_of[pieces.column[covered]]
            given_km_s = np.stack([model.vsv_km_s[place], model.vsh_km_s[place]], axis=1)
            pieces.ends_si[covered] = _blended(
                pieces.ends_si[covered],
                1e3 * given_km_s[:, None],
                model.weight[place][:, None, None],
            )
        return pieces


def _cut(knots_si: Floats, counts: Integers, radii_m: Floats) -> _Pieces:
    """The stretches between the knots of each column, with solid ones cut at these rising radii."""
    column, radius_m = np.repeat(np.arange(len(counts)), counts), knots_si[:, Column.RADIUS]
    lower = np.flatnonzero((np.diff(column) == 0) & (np.diff(radius_m) > 0))
    first = np.searchsorted(radii_m, radius_m[lower] + _THINNEST_M)
    cuts = np.maximum(np.searchsorted(radii_m, radius_m[lower + 1] - _THINNEST_M) - first, 0)
    cuts *= knots_si[lower, Column.VSV] > 0
    lower, first, cuts, start = (
        np.repeat(x, cuts + 1) for x in (lower, first, cuts, np.cumsum(cuts + 1) - cuts - 1)
    )
    number = np.arange(len(lower)) - start
    ends_si = np.stack([knots_si[lower], knots_si[lower + 1]], axis=1)
    for side, is_cut in enumerate((number > 0, number < cuts)):
        below, above = knots_si[lower[is_cut]], knots_si[lower[is_cut] + 1]
        at_m = radii_m[(first + number + side - 1)[is_cut]]
        share = (at_m - below[:, 0]) / (above[:, 0] - below[:, 0])
        ends_si[is_cut, side] = np.column_stack(
            [at_m, (below + share[:, None] * (above - below))[:, 1:]]
        )
    return _Pieces(ends_si, column[lower], EARTH_RADIUS_KM - ends_si[..., 0].mean(axis=1) / 1e3)


def _blended(ends_si: Floats, given_m_s: Floats, weight: Floats) -> Floats:
    """With vsv and vsh moved toward the given ones. Vp and density move as those of rocks do."""

    def rock(shear_m_s: Floats) -> Floats:
        vs_km_s = shear_m_s @ np.array([2, 1]) / 3e3
        vp, density = brocher_relations(np.minimum(vs_km_s, _FASTEST_CRUST_KM_S))
        vp = vp * np.maximum(vs_km_s / _FASTEST_CRUST_KM_S, 1) ** _MANTLE_VP_POWER
        return np.stack([vp, vp, density], axis=-1)

    before_m_s = ends_si[..., [Column.VSV, Column.VSH]]
    after_m_s = before_m_s + weight * (given_m_s - before_m_s)
    ends_si[..., [Column.VSV, Column.VSH]] = after_m_s
    ends_si[..., [Column.VPV, Column.VPH, Column.DENSITY]] *= rock(after_m_s) / rock(before_m_s)
    return ends_si


def _smoothed(whole: Crust, columns: Integers, length_km: float) -> Crust:
    """These columns, with the mean sediments and velocities of the land around each.

    The sea, the ground, the ice and the Moho stay. Weights fall to 1/e at `length_km`.
    """
    own, is_land = whole.select(columns), whole.boundaries_km[:, 0] == whole.boundaries_km[:, 1]
    pairs = KDTree(CRUST_GRID.centres[columns]).sparse_distance_matrix(
        KDTree(CRUST_GRID.centres), 2.5 * length_km / EARTH_RADIUS_KM, output_type="ndarray"
    )
    first, second = pairs["i"], pairs["j"]
    weights = np.exp(-((EARTH_RADIUS_KM * pairs["v"] / length_km) ** 2))
    weights *= (is_land[columns[first]] & is_land[second]) | (columns[first] == second)
    mean = whole.average(sparse.csr_array((weights, (first, second)), (len(own), len(whole))))
    below_km = mean.boundaries_km[:, 2:] - mean.boundaries_km[:, [2]]
    own.boundaries_km[:, 3:] = own.boundaries_km[:, [2]] + below_km[:, 1:]
    for name in ("vp_km_s", "vs_km_s", "density_g_cm3"):
        getattr(own, name)[:, 2:] = getattr(mean, name)[:, 2:]
    return _with_moho(own, whole.moho_depth_km[columns], np.ones(len(own)))


def _with_moho(crust: Crust, depth_km: Floats, weight: Floats) -> Crust:
    """The crystalline layers stretch to the new Moho. Water, ice and topography stay."""
    moho_km = crust.moho_depth_km + weight * (depth_km - crust.moho_depth_km)
    lowest_km = crust.solid_depth_km + 2 * _THINNEST_BASEMENT_KM
    if (impossible := (moho_km < lowest_km) & (weight == 1)).any():
        column = int(np.argmax(impossible))
        raise InputError(
            f"the Moho is at {moho_km[column]:.3g} km, but the ground of {crust.describe(column)} "
            f"is at {crust.solid_depth_km[column]:.3g} km. Give depths below sea level, in km."
        )
    moho_km, edges_km = np.maximum(moho_km, lowest_km)[:, None], -crust.boundaries_km
    upper_km = np.minimum(edges_km[:, :-3], moho_km - _THINNEST_BASEMENT_KM)
    share = (edges_km[:, -3:] - edges_km[:, [-4]]) / (edges_km[:, [-1]] - edges_km[:, [-4]])
    lower_km = upper_km[:, [-1]] + share * (moho_km - upper_km[:, [-1]])
    return replace(crust, boundaries_km=-np.hstack([upper_km, lower_km]))
