"""How a surface wave's wavenumber depends on the model at each depth, at a fixed period.

Rayleigh's principle gives d(l + 1/2) = -dE / (2 omega U), where dE is the change of potential
minus kinetic energy (Dahlen & Tromp 1998, section 9.3). For a scatterer, each part of dE has
its own factor 1, cos(a) or cos(2a) of the scattering angle (Zhou, Dahlen & Nolet 2004).
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arrays import Floats
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.errors import InputError
from sola_tomo.normal_modes.core import (
    GRAVITATIONAL_CONSTANT,
    SurfaceWave,
    mineos,
    sample_model,
    solver_knots,
)
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import branch_at_radii, check_periods, eigenfunction_radii_km

Parameter = Literal["vsv", "vsh", "vpv", "vph", "eta", "density"]
PARAMETERS: tuple[Parameter, ...] = get_args(Parameter)
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class DepthKernels:
    """The sensitivity of one wave to each layer between `depth_edges_km`.

    Attributes
    ----------
    mode
        The wave itself, as a set of one mode.
    wavenumber_terms
        For each parameter, the change of l + 1/2 per unit relative change in each layer, with
        shape (3, layers): the factors of 1, cos(a) and cos(2a). The other columns of the card
        stay fixed, and velocities are those of its reference period. In a fluid, vpv stands for
        the sound speed.
    """

    mode: Modes
    depth_edges_km: Floats
    wavenumber_terms: dict[str, Floats]

    def phase_velocity(self, parameter: Parameter) -> Floats:
        """d ln c / d ln(parameter) for each layer, at a fixed period."""
        if parameter not in PARAMETERS:
            raise InputError(
                f"unknown parameter {parameter!r}. Choose from {', '.join(PARAMETERS)}."
            )
        return -self.wavenumber_terms[parameter].sum(axis=0) / (self.mode.degree[0] + 0.5)


def compute_depth_kernels(
    model: RadialModel,
    wave: SurfaceWave,
    period_s: float,
    depth_edges_km: ArrayLike,
    *,
    overtone: int = 0,
) -> DepthKernels:
    """Kernels of one Rayleigh or Love wave, integrated over layers below the outer radius."""
    edges_km = np.atleast_1d(np.asarray(depth_edges_km, dtype=float))
    if len(edges_km) < 2 or not (np.all(np.diff(edges_km) > 0) and np.isfinite(edges_km).all()):
        raise InputError(f"depth edges must be two or more depths that increase, not {edges_km}.")
    periods_s = check_periods(period_s)
    breaks_km = np.concatenate(
        [
            eigenfunction_radii_km(model, 1e3 / period_s, edges_km[-1]),
            np.clip(model.outer_radius_km - edges_km, 0, model.outer_radius_km),
        ]
    )
    breaks_km = np.unique(breaks_km.round(6))
    half_km = np.diff(breaks_km)[:, None] / 2
    radius_km = (breaks_km[:-1, None] + half_km * (1 + _GAUSS_NODES)).ravel()
    weight_m = 1e3 * (half_km * _GAUSS_WEIGHTS).ravel()

    mode = branch_at_radii(model, wave, periods_s, overtone, radius_km)
    knots, gravity = sample_model(model, radius_km)
    by_moduli = _strain_products(mode)
    layer = np.searchsorted(edges_km, model.outer_radius_km - radius_km) - 1
    in_layer = layer[:, None] == np.arange(len(edges_km) - 1)
    angular_group_speed = mode.group_velocity_km_s[0] / model.outer_radius_km
    scale = -weight_m / (2 * mode.omega_rad_s[0] * angular_group_speed)
    terms = {}
    for parameter in PARAMETERS:
        change = _moduli_change(knots, parameter, model.reference_period_s, mode.omega_rad_s[0])
        energy = np.einsum("amr,mr->ar", by_moduli, change)
        if parameter == "density":
            density = knots[:, Column.DENSITY]
            energy += density * _mass_products(mode, density, gravity, weight_m)
        terms[str(parameter)] = (energy * scale) @ in_layer
    return DepthKernels(mode, edges_km, terms)


def _strain_products(mode: Modes) -> Floats:
    """Energy per unit of A, C, F, L and N, with shape (angle terms, moduli, radii)."""
    u, du, v, dv, _, _ = mode.eigenfunctions[0].T
    r, k = 1e3 * mode.radius_km, mode.wavenumber[0]
    areal = np.zeros_like(r) if mode.is_toroidal else 2 * u - k * v
    products = np.zeros((3, 5, len(r)))
    products[0, [0, 1, 2, 4]] = areal**2, (r * du) ** 2, 2 * r * du * areal, -(areal**2)
    products[1, 3] = (r * dv - v + k * u) ** 2
    products[2, 4] = (k**2 - 2) * v**2
    return products


def _mass_products(mode: Modes, density: Floats, gravity: Floats, weight_m: Floats) -> Floats:
    """Energy per unit of density at fixed moduli, with shape (angle terms, radii)."""
    u, _, v, _, potential, potential_slope = mode.eigenfunctions[0].T
    r, k, omega = 1e3 * mode.radius_km, mode.wavenumber[0], mode.omega_rad_s[0]
    eight_pi_g = 8 * np.pi * GRAVITATIONAL_CONSTANT
    lifting = u * (2 * u - k * v) / r
    # Added mass also strengthens gravity at every radius above it.
    share = weight_m * density * lifting
    above = np.cumsum(share[::-1])[::-1] - share / 2
    isotropic = (eight_pi_g * density - omega**2) * u**2 + 2 * u * potential_slope
    isotropic -= 2 * gravity * lifting + eight_pi_g * above
    horizontal = 2 * k * v * potential / r - (omega * v) ** 2
    return r**2 * np.stack([isotropic, horizontal, np.zeros_like(r)])


def _moduli_change(
    knots: Floats, parameter: str, reference_period_s: float, omega: float
) -> Floats:
    """d(A, C, F, L, N) / d ln(parameter) at a frequency, through the solver's own dispersion."""
    step = 1e-5
    column = Column[parameter.upper()]
    fluid = knots[:, Column.VSV] == 0

    def moduli(factor: float) -> Floats:
        changed = knots.copy()
        changed[:, column] *= np.where(fluid & (column == Column.ETA), 1, factor)
        return mineos.disperse(solver_knots(changed), reference_period_s, omega)

    return (moduli(1 + step) - moduli(1 - step)) / (2 * step)
