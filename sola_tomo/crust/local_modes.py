"""Phase velocities of crustal columns: the surface waves that each cell would carry."""

from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.crust.columns import Columns
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.normal_modes.core import (
    WAVE_CODES,
    Summary,
    check_status,
    mineos,
    moving_knots,
    solver_knots,
)

# A mode with more of its kinetic energy than this in water, ice and sediment is trapped there.
TRAPPED_ENERGY_SHARE = 0.5


class LocalWaves(NamedTuple):
    """Arrays with shape (periods, cells). Velocities are at 6371 km, whatever the elevation."""

    phase_velocity_km_s: Floats
    trapped: Booleans


def local_waves(columns: Columns, wave: str, overtone: int, periods_s: Floats) -> LocalWaves:
    """Solve one branch in each of the columns, with the same equations as for a whole model."""
    base = columns.base_si[moving_knots(RadialModel(columns.base_si), wave)]
    tops, counts = columns.tops(with_water=wave != "love")
    order = np.argsort(-periods_s)
    omega = 2 * np.pi / periods_s[order]
    summaries, status, (period, column) = mineos.solve_columns(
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
    return LocalWaves(velocity_km_s[back], trapped[back])
