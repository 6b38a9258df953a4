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


def excite(modes: Modes, depth_km: float, tensor_nm: Floats, azimuth_rad: Floats) -> Excitation:
    """Coefficients with shape (paths, modes), for one tensor or one for each path."""
    rr, tt, pp, rt, rp, tp = np.moveaxis(np.asarray(tensor_nm), -1, 0)[..., None]
    cos, sin = np.cos(azimuth_rad)[:, None], np.sin(azimuth_rad)[:, None]
    radial_along, radial_left = -rt * cos + rp * sin, -rt * sin - rp * cos
    along_minus_left = (tt - pp) * (cos**2 - sin**2) - 4 * tp * sin * cos
    along_left = (tt - pp) * sin * cos + tp * (cos**2 - sin**2)

    radius_km = source_radius_km(modes.model, depth_km)
    u, du, v, dv, _, _ = modes.at_radius(radius_km)
    r, k = 1e3 * radius_km, modes.wavenumber
    over_k = np.divide(1, k, out=np.zeros_like(k), where=k > 0)
    shear, distortion = (dv - v / r + k * u / r) * over_k, v / r * over_k
    if modes.is_toroidal:
        order1, order2 = -shear * radial_left, distortion * along_left
        turned = shear * radial_along, -distortion * along_minus_left
        return Excitation(np.zeros_like(order1), order1, order2, *turned)
    order1, order2 = -shear * radial_along, distortion * along_minus_left / 2
    order0 = np.broadcast_to(du * rr + (u - k * v / 2) / r * (tt + pp), order1.shape)
    return Excitation(order0, order1, order2, -shear * radial_left, 2 * distortion * along_left)


def radiation(modes: Modes, depth_km: float, tensor_nm: Floats, azimuth_rad: Floats) -> Complexes:
    """The outgoing wave's pattern, with shape (5, paths, modes), for exp(i (k x - omega t)).

    At an angle z to the left of a path, it is the sum of these times 1, cos z, sin z, cos 2z
    and sin 2z.
    """
    e0, e1, e2, turned1, turned2 = excite(modes, depth_km, tensor_nm, azimuth_rad)
    k = modes.wavenumber
    return np.stack([e0, 1j * k * e1, 1j * k * turned1, -(k**2) * e2, -(k**2) * turned2 / 2])


def radiation_along_path(pattern: Complexes) -> Complexes:
    return pattern[0] + pattern[1] + pattern[3]


def radiation_rms(pattern: Complexes) -> Floats:
    """Root mean square over all azimuths."""
    return np.sqrt(np.abs(pattern[0]) ** 2 + np.sum(np.abs(pattern[1:]) ** 2, axis=0) / 2)
