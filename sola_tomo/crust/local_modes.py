"""The surface waves that each crustal column would carry, and what they are sensitive to."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo._mineos import mineos
from sola_tomo.arrays import Booleans, Floats
from sola_tomo.crust.columns import Columns
from sola_tomo.earth.model import RadialModel
from sola_tomo.earth.sampling import solver_knots
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.normal_modes.core import WAVE_CODES, Summary, check_status, moving_knots

# A mode with more of its kinetic energy than this in water, ice and sediment is trapped there.
TRAPPED_ENERGY_SHARE = 0.5


class LocalWaves(NamedTuple):
    """Arrays with shape (periods, cells). Velocities are at 6371 km, whatever the elevation."""

    phase_velocity_km_s: Floats
    trapped: Booleans


class ColumnFunctions(NamedTuple):
    """Changes of l + 1/2 in each column, with the columns and then the periods on the first axes.

    `layers` is per unit relative change in each layer, and ends in the axes (layers, 10) of the
    terms that `terms_by_parameter` names. `moho` has three terms, per unit relative change of the
    solid crust's thickness as the Moho moves down.
    """

    layers: Floats
    moho: Floats


def local_waves(columns: Columns, wave: str, overtone: int, periods_s: Floats) -> LocalWaves:
    """Solve one branch in each of the columns, with the same equations as for a whole model."""
    return _solve(mineos.solve_columns, columns, wave, overtone, periods_s)[0]


def column_functions(
    columns: Columns,
    wave: str,
    overtone: int,
    periods_s: Floats,
    depth_edges_km: ArrayLike,
    include_crust: bool = False,
) -> tuple[LocalWaves, ColumnFunctions]:
    """`local_waves`, and their sensitivity to layers whose depths count from sea level.

    Only the mantle in a layer changes, or with `include_crust` all of its solid rock.
    """
    edges_m = 1e3 * (EARTH_RADIUS_KM - np.asarray(depth_edges_km, dtype=float))
    crust = columns.crust
    moho_m = 1e3 * (EARTH_RADIUS_KM - crust.moho_depth_km)
    solver = partial(
        mineos.solve_layered_columns, edges=edges_m, moho=moho_m, include_crust=include_crust
    )
    waves, (by_layer, per_metre) = _solve(solver, columns, wave, overtone, periods_s)
    thickness_m = 1e3 * (crust.moho_depth_km - crust.solid_depth_km)
    return waves, ColumnFunctions(by_layer, per_metre * thickness_m[:, None, None])


def _solve(
    solver: Callable[..., Any], columns: Columns, wave: str, overtone: int, periods_s: Floats
) -> tuple[LocalWaves, list[Floats]]:
    """The waves, and the solver's further results with the columns and the periods first."""
    base = columns.base_si[moving_knots(RadialModel(columns.base_si), wave)]
    tops, counts = columns.tops(with_water=wave != "love")
    order = np.argsort(-periods_s)
    omega = 2 * np.pi / periods_s[order]
    summaries, status, (period, column), *further = solver(
        solver_knots(base),
        solver_knots(tops),
        np.cumsum([1, *counts]),
        columns.reference.reference_period_s,
        WAVE_CODES[wave],
        overtone,
        omega,
    )
    if status:
        what = f"{wave} overtone {overtone} at {periods_s[order][period - 1]:g} s"
        check_status(status, f"{what} in {columns.crust.describe(column - 1)}")
    velocity_km_s = omega[:, None] * EARTH_RADIUS_KM / summaries[Summary.WAVENUMBER]
    trapped = summaries[Summary.SOFT_ENERGY] > TRAPPED_ENERGY_SHARE
    back = np.argsort(order)
    waves = LocalWaves(velocity_km_s[back], trapped[back])
    return waves, [values.T.take(back, axis=1) for values in further]
