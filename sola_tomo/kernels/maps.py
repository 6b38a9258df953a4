"""The lateral factors of kernels: Born maps from codes/FFSWK, and great-circle rays.

A map is the phase delay, in radians, per unit change of the wavenumber l + 1/2 in each cell.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse

from sola_tomo._ffswk import ffswk
from sola_tomo._ffswk_256 import ffswk as ffswk_256
from sola_tomo.arrays import Complexes, Floats, Integers, slices
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.kernels import panels
from sola_tomo.kernels.factors import shared_pattern
from sola_tomo.kernels.near_field import hankel_factors
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km

_PATHS_PER_TASK = 512
_ENTRIES_PER_CALL = 1_000_000
_MIRROR = np.array([1, 1, -1, 1, -1])  # exchanges left and right in a radiation pattern


@dataclass(frozen=True)
class PathSet:
    """Paths of one wave at one period, with the paths on the first axis of each array.

    Attributes
    ----------
    sources, receivers
        Unit vectors.
    major_share
        0 for the minor arc, 1 for the major arc, and a mixture in between.
    radiation
        Five coefficients as from `excitation.radiation`, over their value along the minor arc's
        take-off or, for a pure major arc, along its own. Forward scattering uses only the first.
    lag_windows, longest_detours_rad
        The measurement's weight for a scattered wave, sampled evenly from no detour to the longest.
    """

    sources: Floats
    receivers: Floats
    major_share: Floats
    radiation: Complexes
    lag_windows: Floats
    longest_detours_rad: Floats

    def __len__(self) -> int:
        return len(self.sources)

    def select(self, chosen: Integers | slice) -> "PathSet":
        return PathSet(*(getattr(self, field.name)[chosen] for field in fields(self)))


def ray_maps(grid: Grid, paths: PathSet) -> list[sparse.csr_array]:
    lengths_km = path_lengths_km(grid, paths.sources, paths.receivers, paths.major_share)
    return [(lengths_km / EARTH_RADIUS_KM).astype(np.float32)]


@dataclass(frozen=True)
class Scattering:
    """What kind of Born map to make, for a wave whose l + 1/2 is `wavenumber`.

    There are three `terms`, 1, cos(a) and cos(2a), or one for forward scattering. A `transverse`
    receiver records motion across the path. With `amplitude` a map gives the change of
    ln(amplitude) instead of the phase. codes/FFSWK/maps.f90 explains `mend_ends`.
    """

    wavenumber: float
    terms: int
    transverse: bool = False
    amplitude: bool = False
    mend_ends: bool = True


def born_maps(
    grid: Grid, paths: PathSet, kind: Scattering, jobs: int = 1
) -> list[sparse.csr_array]:
    """A map for each term, with shape (paths, cells)."""
    parts = slices(len(paths), _PATHS_PER_TASK)
    tasks = (delayed(_both_arcs)(grid, paths.select(part), kind) for part in parts)
    counts, cells, values = zip(*Parallel(jobs, prefer="threads")(tasks), strict=True)
    starts = np.cumsum(np.concatenate([[0], *counts]))
    index_type = np.int32 if starts[-1] < 2**31 else np.int64
    pattern = starts.astype(index_type), np.concatenate(cells, dtype=index_type)
    return shared_pattern(*pattern, np.concatenate(values, axis=1), grid.cell_count)


_Entries = tuple[Integers, Integers, Floats]  # count in each row, cells, values as (terms, entries)


def _both_arcs(grid: Grid, paths: PathSet, kind: Scattering) -> _Entries:
    """A major arc is three minor ones, which meet at the two antipodes.

    Between the antipodes the detours are negative and one caustic is missed, which mirrors the
    kernel of the amplitude and keeps that of the phase (Spetzler, Trampert & Snieder 2002).
    """
    pattern = paths.radiation * (1j if kind.amplitude else 1)  # Re z = Im(i z)
    source, receiver, share = paths.sources, paths.receivers, paths.major_share
    if not share.any():
        return _minor_arcs(grid, replace(paths, radiation=pattern), kind)
    legs = (
        (1 - share, source, receiver, pattern),
        (share, source, -receiver, pattern),
        (share, -source, -receiver, pattern.conj() * _MIRROR),
        (share, -source, receiver, pattern * _MIRROR),
    )
    keys, parts = [], []
    for weight, start, end, radiation in legs:
        used = np.flatnonzero(weight)
        leg = replace(paths, sources=start, receivers=end, radiation=radiation * weight[:, None])
        counts, cells, values = _minor_arcs(grid, leg.select(used), kind)
        keys.append(np.repeat(used, counts) * grid.cell_count + cells)
        parts.append(values)
    distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
    rows, cells = np.divmod(distinct, grid.cell_count)
    sums = [np.bincount(place, term, len(distinct)) for term in np.concatenate(parts, axis=1)]
    return np.bincount(rows, minlength=len(paths)), cells, np.array(sums, dtype=np.float32)


def _minor_arcs(grid: Grid, paths: PathSet, kind: Scattering) -> _Entries:
    counts, cells = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
    values, bounds = [np.empty((kind.terms, 0), np.float32)], _tile_the_sphere(grid)
    core = ffswk_256 if panels.REGISTER_BITS >= 256 else ffswk
    while len(paths):
        row_end, cell_index, entries, done = core.phase_maps(
            bounds,
            grid.cell_count,
            paths.sources.T,
            paths.receivers.T,
            paths.radiation.T,
            kind.transverse,
            kind.wavenumber,
            paths.lag_windows.T,
            paths.longest_detours_rad,
            hankel_factors(),
            kind.mend_ends,
            kind.terms,
            _ENTRIES_PER_CALL + grid.cell_count,
        )
        used = row_end[done - 1]
        counts.append(np.diff(row_end[:done], prepend=0))
        cells.append(cell_index[:used].copy())
        values.append(entries[:, :used].astype(np.float32))
        paths = paths.select(slice(done, None))
    return np.concatenate(counts), np.concatenate(cells), np.concatenate(values, axis=1)


def _tile_the_sphere(grid: Grid) -> Floats:
    """The bounds of the grid's cells, and then of a few rectangles that cover the rest."""
    bounds = grid.bounds_rad
    south, north, west, east = bounds[0, 0], bounds[1, -1], bounds[2, 0], bounds[3, -1]
    around = west + 2 * np.pi
    rest = [
        (-np.pi / 2, south, west, around),
        (north, np.pi / 2, west, around),
        (south, north, east, around),
    ]
    real = [edges for edges in rest if min(edges[1] - edges[0], edges[3] - edges[2]) > 1e-12]
    return np.asfortranarray(np.column_stack([bounds, *real]))
