"""The depth factors of kernels: those of one radial model, or of each cell's own crustal columns.

A cell's functions are the mean over its area of those of the 1-degree columns under it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import LocalWaves, column_functions
from sola_tomo.crust.model import CRUST_GRID, Crust
from sola_tomo.data.delays import Band
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM, geocentric_latitude_rad
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.depth_kernels import (
    TERM_COUNT,
    compute_depth_kernels,
    terms_by_parameter,
)
from sola_tomo.normal_modes.group import PHASE_WEIGHTS, of_either_kind
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.threads import in_threads

_COLUMNS_PER_TASK = 1440  # four bands of latitude
_ROUNDING_DEG = 1e-9


@dataclass(frozen=True, eq=False)
class DepthFunctions:
    """How l + 1/2 of one wave at one period depends on the model.

    Attributes
    ----------
    terms
        For each of the six parameters, the change per unit relative change in each layer. The
        shape is (3, layers) for a radial model and (3, layers, cells) for local functions. The
        first axis has the factors of 1, cos(a) and cos(2a), where a is the scattering angle.
    moho
        The change per unit relative change of the solid crust's thickness, as the Moho moves
        down, with shape (3, cells). A radial model has none.
    """

    terms: dict[str, Floats]
    moho: Floats | None = None

    def scaled(self, factor: float, *, summed: bool) -> "DepthFunctions":
        """All times `factor`. Forward scattering has a = 0, so it takes the terms `summed`."""

        def convert(values: Floats) -> Floats:
            return float(factor) * (values.sum(axis=0, keepdims=True) if summed else values)

        terms = {name: convert(values) for name, values in self.terms.items()}
        return DepthFunctions(terms, None if self.moho is None else convert(self.moho))

    def differenced(self, longer: "DepthFunctions") -> "DepthFunctions":
        """Omega d / d omega, from those at the two side periods. They act on a group delay."""
        weight = float(PHASE_WEIGHTS[0])
        terms = {name: weight * (x - longer.terms[name]) for name, x in self.terms.items()}
        moho = None if self.moho is None else weight * np.subtract(self.moho, longer.moho)  # type: ignore[arg-type]
        return DepthFunctions(terms, moho)

    def combined(self, weights: Mapping[str, float]) -> Floats:
        """The terms for a change of several parameters in these proportions."""
        first, *others = (float(weight) * self.terms[name] for name, weight in weights.items())
        return sum(others, first)


def radial_functions(
    model: RadialModel, band: Band, edges_km: Floats
) -> tuple[DepthFunctions, list[Modes]]:
    """Those of one model, and the one or two waves that they come from."""
    modes = []

    def solve(period_s: float) -> DepthFunctions:
        wave = cast(SurfaceWave, band.wave)
        kernels = compute_depth_kernels(model, wave, period_s, edges_km, overtone=band.overtone)
        modes.append(kernels.mode)
        return DepthFunctions(kernels.wavenumber_terms)

    periods_s, each = np.array([band.period_s]), partial(map, solve)
    return next(of_either_kind(each, periods_s, band.is_group, DepthFunctions.differenced)), modes


def mantle_share(
    grid: Grid,
    crust: Crust | None,
    include_crust: bool = False,
    shares: sparse.csr_array | None = None,
) -> Floats:
    """The share of each cell's volume that its depth functions change, as (layers, cells).

    That is its mantle or, with `include_crust`, its solid rock. Without a crust it is all of it.
    `shares` is as for `CellColumns`.
    """
    if crust is None:
        return np.ones((grid.layer_count, grid.cell_count))
    ceiling_km = crust.solid_depth_km if include_crust else crust.moho_depth_km
    edges_km = np.array(grid.depth_edges_km)
    top_km = np.clip(ceiling_km[:, None], edges_km[:-1], edges_km[1:])
    cubes, top_cubes = (EARTH_RADIUS_KM - edges_km) ** 3, (EARTH_RADIUS_KM - top_km) ** 3
    shares = column_shares(grid) if shares is None else shares
    share = shares @ ((top_cubes - cubes[1:]) / -np.diff(cubes))
    return share.T.round(12)  # so that a cell of nothing but mantle has exactly 1


def column_shares(grid: Grid) -> sparse.csr_array:
    """The share of each cell's area that lies in each column of CRUST_GRID, as (cells, columns)."""
    south, north, west, east = grid.bounds_deg
    first_band, first_meridian = np.floor(np.stack([south, west]) + _ROUNDING_DEG).astype(int)
    bands = np.maximum(np.ceil(north - _ROUNDING_DEG).astype(int) - first_band, 1)
    meridians = np.maximum(np.ceil(east - _ROUNDING_DEG).astype(int) - first_meridian, 1)
    counts = bands * meridians
    cell = np.repeat(np.arange(grid.cell_count), counts)
    up, along = np.divmod(np.arange(len(cell)) - (counts.cumsum() - counts)[cell], meridians[cell])
    latitude, longitude = first_band[cell] + up, first_meridian[cell] + along
    limits_deg = np.maximum(latitude, south[cell]), np.minimum(latitude + 1, north[cell])
    low, high = np.sin(geocentric_latitude_rad(limits_deg))
    width_deg = np.minimum(longitude + 1, east[cell]) - np.maximum(longitude, west[cell])
    area = (high - low) * width_deg
    column = CRUST_GRID.locate(latitude + 0.5, longitude + 0.5)
    shape = grid.cell_count, CRUST_GRID.cell_count
    return sparse.csr_array((area / np.bincount(cell, area)[cell], (cell, column)), shape=shape)


class Task(NamedTuple):
    """Some columns, the cells that lie over them, and the shares as (those cells, columns)."""

    columns: Integers
    cells: Integers
    shares: sparse.csr_array


class Piece(NamedTuple):
    """One task at one period: the waves in its columns, and what it adds to its cells' means.

    `sums` has the cells on its last axis. Before that come the layers of each of the solver's
    terms, and then the Moho's three terms.
    """

    waves: LocalWaves
    sums: Floats


class CellColumns:
    """The columns under a grid, or under some of its `cells`, cut into independent tasks."""

    def __init__(
        self,
        columns: Columns,
        grid: Grid,
        include_crust: bool,
        cells: Integers | None = None,
        shares: sparse.csr_array | None = None,
        task_size: int | None = None,
    ) -> None:
        """`shares` is (cells, columns), if the columns are not those of CRUST_GRID."""
        self.columns, self.grid, self.include_crust = columns, grid, include_crust
        cells = np.arange(grid.cell_count) if cells is None else cells
        shares = (column_shares(grid) if shares is None else shares)[cells].tocsc()
        needed = np.flatnonzero(np.diff(shares.indptr))
        self.tasks = []
        for part in slices(len(needed), task_size or _COLUMNS_PER_TASK):
            block = shares[:, needed[part]].tocsr()
            over = np.flatnonzero(np.diff(block.indptr))
            self.tasks.append(Task(needed[part], cells[over], block[over]))

    def solve(self, task: Task, wave: str, overtone: int, periods_s: Floats) -> list[Piece]:
        """A piece for each period. Equal columns are solved once."""
        distinct, kinds = self.columns.distinct(task.columns)
        waves, functions = column_functions(
            self.columns.only(distinct),
            wave,
            overtone,
            periods_s,
            self.grid.depth_edges_km,
            self.include_crust,
        )
        shares = task.shares @ sparse.eye_array(len(distinct), format="csr")[kinds]
        pieces = []
        for index, (velocity_km_s, trapped) in enumerate(zip(*waves, strict=True)):
            layers = shares @ functions.layers[:, index].reshape(len(distinct), -1)
            by_term = layers.reshape(len(layers), self.grid.layer_count, -1).T
            sums = by_term.reshape(-1, len(layers)), (shares @ functions.moho[:, index]).T
            local = LocalWaves(velocity_km_s[kinds], trapped[kinds])
            pieces.append(Piece(local, np.vstack(sums, dtype=np.float32)))
        return pieces

    def join(self, pieces: Iterable[Piece]) -> DepthFunctions:
        """The functions of one period, from its piece of each task."""
        layers, cells = self.grid.layer_count, self.grid.cell_count
        means = np.zeros((TERM_COUNT * layers + 3, cells), dtype=np.float32)
        for task, piece in zip(self.tasks, pieces, strict=True):
            means[:, task.cells] += piece.sums
        packed = means[:-3].reshape(TERM_COUNT, layers, cells)
        return DepthFunctions(terms_by_parameter(packed), means[-3:].copy())

    def functions(
        self, wave: str, overtone: int, periods_s: Floats, jobs: int = 1
    ) -> list[DepthFunctions]:
        """Those of each period, computed in memory."""
        done = in_threads(
            lambda task: self.solve(task, wave, overtone, periods_s), self.tasks, jobs
        )
        return [self.join(pieces[index] for pieces in done) for index in range(len(periods_s))]
