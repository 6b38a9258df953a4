"""Widths of all resolving kernels on a grid, from what they make of a few probe models.

No kernel is formed: each probe costs one solve and tells every kernel's integral against it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats, slices
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.parameterizations.grid import Grid

_FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
# A flat Gaussian's response to waves from all directions halves at this wavenumber times its sigma.
_HALF_RESPONSE = 1.504
_WIDTH_STEP = 1.5
WIDEST_KM = 10_000.0
_GOLDEN = (1 + np.sqrt(5)) / 2
# The axes of an icosahedron average any direction as well as six can.
_AXES = np.array([np.roll([0, sign, _GOLDEN], turn) for sign in (1, -1) for turn in range(3)])
_AXES /= np.hypot(1, _GOLDEN)
_WIDTHS_PER_PASS = 12


class Resolution(NamedTuple):
    """Arrays with shape (layers, cells).

    The widths are the full widths at half maximum of the Gaussians that the kernel resembles.
    The shift is its median depth minus the target's depth.
    """

    lateral_km: Floats
    vertical_km: Floats
    depth_shift_km: Floats


def measure_resolution(grid: Grid, filter_models: Callable[[Floats], Floats]) -> Resolution:
    """`filter_models` passes columns of models through the resolving kernels of all cells."""
    shape = grid.layer_count, grid.cell_count
    layers = np.eye(grid.layer_count, dtype=np.float32).repeat(grid.cell_count, axis=0)
    profiles = np.abs(filter_models(layers))
    cumulative = np.cumsum(profiles, axis=1) / profiles.sum(axis=1, keepdims=True)
    cumulative = np.hstack([np.zeros((len(profiles), 1)), cumulative])
    # A Gaussian's half maxima enclose the middle 76 % of it.
    top, median, bottom = (
        _first_crossing(np.array(grid.depth_edges_km), cumulative, level).reshape(shape)
        for level in (0.1195, 0.5, 0.8805)
    )
    return Resolution(
        _lateral_km(grid, filter_models), bottom - top, median - grid.depth_km[:, None]
    )


def _lateral_km(grid: Grid, filter_models: Callable[[Floats], Floats]) -> Floats:
    """From the shortest waves that a kernel passes at half their amplitude."""
    span_km = EARTH_RADIUS_KM * np.radians(max(grid.width_deg, np.ptp(grid.latitude_edges_deg)))
    widest_km = max(min(WIDEST_KM, span_km), 2 * grid.spacing_km)
    steps = int(np.ceil(np.log(widest_km / grid.spacing_km) / np.log(_WIDTH_STEP)))
    width_km = np.geomspace(widest_km, grid.spacing_km, steps + 1)
    wavenumber = _HALF_RESPONSE * _FWHM_PER_SIGMA * EARTH_RADIUS_KM / width_km
    responses = []
    for part in slices(len(wavenumber), _WIDTHS_PER_PASS):
        phase = wavenumber[part, None] * (grid.centres @ _AXES.T)[:, None]
        waves = np.concatenate([np.cos(phase), np.sin(phase)], axis=2).astype(np.float32)
        seen = filter_models(np.tile(waves.reshape(grid.cell_count, -1), (grid.layer_count, 1)))
        responses.append(np.sum(seen.reshape(-1, *waves.shape) * waves, axis=3) / len(_AXES))
    loss = 1 - np.concatenate(responses, axis=2).reshape(-1, len(width_km))
    return np.exp(_first_crossing(np.log(width_km), loss, 0.5)).reshape(grid.layer_count, -1)


def _first_crossing(position: Floats, curves: Floats, level: float) -> Floats:
    """Where each row first rises to `level`, or the nearer end if it does not cross it."""
    reached = curves >= level
    after = np.where(reached.any(axis=1), reached.argmax(axis=1), len(position) - 1)
    before, rows = np.maximum(after - 1, 0), np.arange(len(curves))
    low, high = curves[rows, before], curves[rows, after]
    share = np.where(high >= level, (level - low) / np.maximum(high - low, 1e-30), 1)
    return position[before] + np.clip(share, 0, 1) * (position[after] - position[before])
