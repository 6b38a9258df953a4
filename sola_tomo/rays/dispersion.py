"""Fundamental-mode dispersion under every node of a Vs model, and its derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from sola_tomo._mineos import mineos
from sola_tomo.arrays import Booleans, Floats, slices
from sola_tomo.errors import InputError, ModeError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.normal_modes.core import WAVE_CODES
from sola_tomo.rays.models import ShearModel, Topography
from sola_tomo.threads import in_threads

# From Vs in km/s to Vp in km/s and density in g/cm3, for arrays.
Relations = Callable[[Floats], tuple[Floats, Floats]]

_SEA_KM_S, _SEA_G_CM3 = 1.5, 1.03
_TABLE_STEP_KM_S = 2.0**-12
# Fixed, because a column starts from its neighbour's roots and threads must change nothing.
_COLUMNS_PER_TASK = 64


def brocher_relations(vs_km_s: Floats) -> tuple[Floats, Floats]:
    """Vp in km/s and density in g/cm3: equations 9 and 1 of Brocher (2005), for Vs to 4.5 km/s."""
    vp_km_s = polyval(vs_km_s, [0.9409, 2.0947, -0.8206, 0.2683, -0.0251])
    return vp_km_s, polyval(vp_km_s, [0, 1.6612, -0.4721, 0.0671, -0.0043, 0.000106])


class Dispersion(NamedTuple):
    """Phase, then group: `velocity_km_s` (2, period, node), and `kernel` (2, period, depth, node).

    A kernel is the change of that velocity per change of Vs, with Vp and density following.
    `unguided` (period, node) marks waves that are no slower than the half-space's shear wave.
    """

    velocity_km_s: Floats
    kernel: Floats
    unguided: Booleans


def solve_dispersion(
    model: ShearModel,
    topography: Topography,
    wave: str,
    periods_s: Floats,
    grouped: Booleans,
    relations: Relations = brocher_relations,
    jobs: int = 1,
) -> Dispersion:
    """Group kernels are found only for the `grouped` periods, and are zero at the others."""
    levels = len(model.depth_km)
    depths_km, vs = model.node_depths_km(topography), model.velocity_km_s.reshape(levels, -1)
    water_km = model.water_depths_km(topography)
    table = np.vstack([depths_km, vs, water_km]).T
    seen: dict[bytes, int] = {}
    twin = np.array([seen.setdefault(row.tobytes(), node) for node, row in enumerate(table)])
    distinct, column_of = np.unique(twin, return_inverse=True)
    *rock, unit_g_cm3 = _rock_table(relations, vs.min(), vs.max())
    seas = np.array(np.broadcast_arrays(water_km, _SEA_KM_S, _SEA_G_CM3 / unit_g_cm3))
    radius_km = EARTH_RADIUS_KM if model.spherical else 0.0

    def solve(batch: slice) -> tuple[Floats, Floats]:
        part = distinct[batch]
        *results, status, failed = mineos.solve_shear_columns(
            depths_km[:, part],
            vs[:, part],
            *rock,
            radius_km,
            WAVE_CODES[wave],
            2 * np.pi / periods_s,
            grouped,
            **({"seas": seas[:, part]} if water_km.any() else {}),
        )
        if status:
            x, y = model.nodes.points[part[failed[1] - 1]]
            raise ModeError(
                f"no {wave.title()} wave of {periods_s[failed[0] - 1]:g} s was found at x {x:g}, "
                f"y {y:g}. Check that periods are in s, depths in km and velocities in km/s."
            )
        return results[0], results[1].transpose(1, 2, 0, 3)

    parts = in_threads(solve, slices(len(distinct), _COLUMNS_PER_TASK), jobs)
    velocity, kernel = (
        np.concatenate(arrays, axis=-1)[..., column_of] for arrays in zip(*parts, strict=True)
    )
    lift = (radius_km - depths_km[0]) / (radius_km - depths_km[-1]) if model.spherical else 1
    return Dispersion(velocity, kernel, velocity[0] >= (1 - 1e-6) * lift * vs[-1])


def _rock_table(
    relations: Relations, low: float, high: float
) -> tuple[Floats, float, float, float]:
    """Rows of Vp and density, the first Vs, its step, and the unit of that density in g/cm3."""
    if high > 20:
        raise InputError(f"Vs reaches {high:g} km/s. Give it in km/s, not m/s.")
    steps = np.arange(np.floor(low / _TABLE_STEP_KM_S), np.floor(high / _TABLE_STEP_KM_S) + 2)
    vs = _TABLE_STEP_KM_S * steps
    vp, density, _ = np.broadcast_arrays(*relations(vs), vs)
    solid = (vp > np.sqrt(4 / 3) * vs) & (density > 0) & np.isfinite(vp + density)
    if not solid.all():
        bad = np.argmin(solid)
        raise InputError(
            f"at Vs {vs[bad]:.3f} km/s the relations give Vp {vp[bad]:.3f} km/s and density "
            f"{density[bad]:.3f} g/cm3, which is no solid. Narrow the velocity limits, or give "
            "other relations."
        )
    unit_g_cm3 = float(density.max())
    return np.array([vp, density / unit_g_cm3]), float(vs[0]), _TABLE_STEP_KM_S, unit_g_cm3
