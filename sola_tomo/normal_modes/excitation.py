"""How a moment tensor excites a mode (Dahlen & Tromp 1998, section 10.3).

In the frame of a path, with r up, n along the take-off direction and t = r x n to its left, the
sum over a multiplet is (2l + 1) / 4 pi times e0 P + e1 P' + e2 P2. P is the Legendre polynomial of
the distance, P' its derivative and P2 the associated function of order 2.
"""

from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.earth.model import RadialModel
from sola_tomo.normal_modes.modes import Modes

_INSIDE_SOLID_KM = 1e-3


class Excitation(NamedTuple):
    """e0, e1 and e2, and the derivatives of e1 and e2 as the take-off direction turns left."""

    order0: Floats
    order1: Floats
    order2: Floats
    order1_turned: Floats
    order2_turned: Floats


def source_radius_km(model: RadialModel, depth_km: float) -> float:
    """Depth counts from the outer radius. A source above the solid surface is put on it."""
    return min(model.outer_radius_km - depth_km, model.solid_surface_km - _INSIDE_SOLID_KM)


def strains_of(fields: Floats, radius_km: Floats | float, wavenumber: Floats) -> Floats:
    """From U, U', V and V', the four strains that a moment tensor works on, on the first axis.

    They are the vertical and the areal extension, the vertical shear and the horizontal distortion.
    """
    u, du, v, dv = fields[:4]
    r, k = 1e3 * radius_km, wavenumber
    return np.stack([du, (u - k * v / 2) / r, dv - v / r + k * u / r, k * v / r])


def source_strains(modes: Modes, depth_km: float) -> Floats:
    """`strains_of` the modes at a source, with shape (4, modes)."""
    radius_km = source_radius_km(modes.model, depth_km)
    return strains_of(modes.at_radius(radius_km), radius_km, modes.wavenumber)


def excite(modes: Modes, strains: Floats, tensor_nm: Floats, azimuth_rad: Floats) -> Excitation:
    """Coefficients with shape (paths, modes). Strains and tensor may differ from path to path."""
    rr, tt, pp, rt, rp, tp = np.moveaxis(np.asarray(tensor_nm), -1, 0)[..., None]
    cos, sin = np.cos(azimuth_rad)[:, None], np.sin(azimuth_rad)[:, None]
    radial_along, radial_left = -rt * cos + rp * sin, -rt * sin - rp * cos
    along_minus_left = (tt - pp) * (cos**2 - sin**2) - 4 * tp * sin * cos
    along_left = (tt - pp) * sin * cos + tp * (cos**2 - sin**2)

    k = modes.wavenumber
    over_k = np.divide(1, k, out=np.zeros_like(k), where=k > 0)
    shear, distortion = strains[2] * over_k, strains[3] * over_k**2
    if modes.is_toroidal:
        order1, order2 = -shear * radial_left, distortion * along_left
        turned = shear * radial_along, -distortion * along_minus_left
        return Excitation(np.zeros_like(order1), order1, order2, *turned)
    order1, order2 = -shear * radial_along, distortion * along_minus_left / 2
    order0 = np.broadcast_to(strains[0] * rr + strains[1] * (tt + pp), order1.shape)
    return Excitation(order0, order1, order2, -shear * radial_left, 2 * distortion * along_left)


def radiation(modes: Modes, depth_km: float, tensor_nm: Floats, azimuth_rad: Floats) -> Complexes:
    """The outgoing wave's pattern, with shape (5, paths, modes), for exp(i (k x - omega t)).

    At an angle z to the left of a path, it is the sum of these times 1, cos z, sin z, cos 2z
    and sin 2z.
    """
    return radiation_of_strains(modes, source_strains(modes, depth_km), tensor_nm, azimuth_rad)


def radiation_of_strains(
    modes: Modes, strains: Floats, tensor_nm: Floats, azimuth_rad: Floats
) -> Complexes:
    """`radiation` for any strains at the source."""
    e0, e1, e2, turned1, turned2 = excite(modes, strains, tensor_nm, azimuth_rad)
    k = modes.wavenumber
    return np.stack([e0, 1j * k * e1, 1j * k * turned1, -(k**2) * e2, -(k**2) * turned2 / 2])


def radiation_along_path(pattern: Complexes) -> Complexes:
    return pattern[0] + pattern[1] + pattern[3]


def radiation_rms(pattern: Complexes) -> Floats:
    """Root mean square over all azimuths."""
    return np.sqrt(np.abs(pattern[0]) ** 2 + np.sum(np.abs(pattern[1:]) ** 2, axis=0) / 2)
