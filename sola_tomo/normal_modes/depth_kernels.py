"""How a surface wave's wavenumber depends on the model at each depth, at a fixed period.

Rayleigh's principle gives d(l + 1/2) = -dE / (2 omega U), where dE is the change of potential
minus kinetic energy (Dahlen & Tromp 1998, section 9.3). For a scatterer, each part of dE has
its own factor 1, cos(a) or cos(2a) of the scattering angle (Zhou, Dahlen & Nolet 2004).
codes/MINEOS/sensitivity.f90 has those parts.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo._mineos import mineos
from sola_tomo.arrays import Floats
from sola_tomo.earth.model import RadialModel
from sola_tomo.earth.sampling import sample_model, solver_knots
from sola_tomo.errors import InputError
from sola_tomo.normal_modes.core import WAVE_CODES, SurfaceWave
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import branch_at_radii, check_periods, eigenfunction_radii_km

Parameter = Literal["vsv", "vsh", "vpv", "vph", "eta", "density"]
PARAMETERS: tuple[Parameter, ...] = get_args(Parameter)
# The parameter and the multiple of the scattering angle in each of the solver's terms.
_PACKED_TERMS = [(name, 0) for name in PARAMETERS]
_PACKED_TERMS += [("vsv", 1), ("density", 1), ("vsh", 2), ("density", 2)]
TERM_COUNT = len(_PACKED_TERMS)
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
    energy = mineos.energy_terms(
        solver_knots(knots),
        weight_m,
        gravity,
        mode.eigenfunctions[0].T,
        model.reference_period_s,
        WAVE_CODES[wave],
        mode.omega_rad_s[0],
        mode.degree[0] + 0.5,
    )
    layer = np.searchsorted(edges_km, model.outer_radius_km - radius_km) - 1
    in_layer = layer[:, None] == np.arange(len(edges_km) - 1)
    angular_group_speed = mode.group_velocity_km_s[0] / model.outer_radius_km
    change = -energy @ in_layer / (2 * mode.omega_rad_s[0] * angular_group_speed)
    return DepthKernels(mode, edges_km, terms_by_parameter(change))


def terms_by_parameter(packed: Floats) -> dict[str, Floats]:
    """The solver's ten terms, on the first axis, as three for each parameter."""
    terms = {str(name): np.zeros((3, *packed.shape[1:]), packed.dtype) for name in PARAMETERS}
    for (name, order), values in zip(_PACKED_TERMS, packed, strict=True):
        terms[name][order] = values
    return terms
