"""Anisotropic PREM at 1 s, from table I of Dziewonski & Anderson (1981)."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from sola_tomo.arrays import Floats
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM

Polynomials = Sequence[Sequence[float]]


def sample_region(
    bottom_km: float, top_km: float, knots: int, polynomials: Polynomials, radius_km: float
) -> Floats:
    """Evenly spaced knots, in SI units, of eight polynomials in r / radius.

    They give density (g/cm3), vpv, vsv (km/s), Q_kappa, Q_mu, vph, vsh (km/s) and eta.
    """
    radii_km = np.linspace(bottom_km, top_km, knots)
    values = [polyval(radii_km / radius_km, polynomial) for polynomial in polynomials]
    return np.column_stack([radii_km, *values]) * [1e3, 1e3, 1e3, 1e3, 1, 1, 1e3, 1e3, 1]


def _isotropic(
    density: Sequence[float],
    vp: Sequence[float],
    vs: Sequence[float],
    q_mu: float,
    q_kappa: float = 57823,
) -> Polynomials:
    return [density, vp, vs, [q_kappa], [q_mu], vp, vs, [1]]


def _lower_mantle(vp: Sequence[float], vs: Sequence[float]) -> Polynomials:
    return _isotropic([7.9565, -6.4761, 5.5283, -3.0807], vp, vs, 312)


def _anisotropic_mantle(q_mu: float) -> Polynomials:
    vertical = [[0.8317, 7.2180], [5.8582, -1.4678]]
    horizontal = [[3.5908, 4.6172], [-1.0839, 5.7176]]
    return [[2.6910, 0.6924], *vertical, [57823], [q_mu], *horizontal, [3.3687, -2.4778]]


# Top radius (km), knots, polynomials. The knots hold each polynomial to better than 1e-6.
# fmt: off
_REGIONS: list[tuple[float, int, Polynomials]] = [
    (1221.5, 17, _isotropic([13.0885, 0, -8.8381], [11.2622, 0, -6.3640], [3.6678, 0, -4.4475],
                            84.6, 1327.7)),
    (3480.0, 33, _isotropic([12.5815, -1.2638, -3.6426, -5.5281],
                            [11.0487, -4.0362, 4.8023, -13.5732], [0], 0)),
    (3630.0, 4, _lower_mantle([15.3891, -5.3181, 5.5242, -2.5514],
                              [6.9254, 1.4672, -2.0834, 0.9783])),
    (5600.0, 41, _lower_mantle([24.9520, -40.4673, 51.4832, -26.6419],
                               [11.1671, -13.7818, 17.4575, -9.2777])),
    (5701.0, 5, _lower_mantle([29.2766, -23.6027, 5.5242, -2.5514],
                              [22.3459, -17.2473, -2.0834, 0.9783])),
    (5771.0, 4, _isotropic([5.3197, -1.4836], [19.0957, -9.8672], [9.9839, -4.9324], 143)),
    (5971.0, 9, _isotropic([11.2494, -8.0298], [39.7027, -32.6166], [22.3512, -18.5856], 143)),
    (6151.0, 10, _isotropic([7.1089, -3.8045], [20.3926, -12.2569], [8.9496, -4.4597], 143)),
    (6291.0, 15, _anisotropic_mantle(80)),
    (6346.6, 7, _anisotropic_mantle(600)),
    (6356.0, 3, _isotropic([2.9], [6.8], [3.9], 600)),
    (6368.0, 4, _isotropic([2.6], [5.8], [3.2], 600)),
    (EARTH_RADIUS_KM, 3, _isotropic([1.02], [1.45], [0], 0)),
]
# fmt: on


def prem(*, ocean: bool = True) -> RadialModel:
    """Anisotropic PREM. Without its `ocean`, upper crust fills the top 3 km."""
    regions = _REGIONS if ocean else [*_REGIONS[:-2], (EARTH_RADIUS_KM, *_REGIONS[-2][1:])]
    bottoms_km = [0.0] + [region[0] for region in regions[:-1]]
    knots = [
        sample_region(bottom_km, *region, EARTH_RADIUS_KM)
        for bottom_km, region in zip(bottoms_km, regions, strict=True)
    ]
    return RadialModel(np.vstack(knots), 1.0, "PREM" if ocean else "PREM without ocean")
