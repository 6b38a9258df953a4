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
from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.earth.cards import ModelLike, load_model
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

    def __repr__(self) -> str:
        mode, edges_km = self.mode, self.depth_edges_km
        sums = ", ".join(f"{name} {self.phase_velocity(name).sum():.2f}" for name in PARAMETERS)
        return (
            f"DepthKernels: {mode.wave} overtone {mode.overtone[0]} of {mode.model.name!r} at "
            f"{1e3 / mode.frequency_mhz[0]:.4g} s\n"
            f"  {len(edges_km) - 1} layers from {edges_km[0]:g} to {edges_km[-1]:g} km\n"
            f"  d ln c / d ln p of them all: {sums}"
        )

    def phase_velocity(self, parameter: Parameter) -> Floats:
        """d ln c / d ln(parameter) for each layer, at a fixed period."""
        if parameter not in PARAMETERS:
            raise InputError(
                f"unknown parameter {parameter!r}. Choose from {', '.join(PARAMETERS)}."
            )
        return -self.wavenumber_terms[parameter].sum(axis=0) / (self.mode.degree[0] + 0.5)


@public
def compute_depth_kernels(
    model: ModelLike,
    wave: SurfaceWave,
    period_s: float,
    depth_edges_km: ArrayLike,
    *,
    overtone: int = 0,
) -> DepthKernels:
    """How the phase velocity of one surface wave depends on the model in each layer.

    Parameters
    ----------
    model : RadialModel, str or path
        The Earth model, or anything that `load_model` takes.
    wave : {"rayleigh", "love"}
        The kind of wave.
    period_s : float
        Its period, in seconds.
    depth_edges_km : array_like
        The tops of the layers and the bottom of the last, in km below the model's outer radius.
    overtone : int
        The branch; 0 is the fundamental mode.

    Returns
    -------
    DepthKernels
        Its method `phase_velocity(parameter)` gives d ln c / d ln(parameter) for each layer, for
        "vsv", "vsh", "vpv", "vph", "eta" or "density". The values have no unit, are integrals over
        the layers, and are positive where an increase makes the wave faster. `mode` is the wave.

    Examples
    --------
    At 100 s, 1 % more vsv from 80 to 220 km makes a Rayleigh wave about 0.6 % faster:

    >>> import sola_tomo as st
    >>> kernels = st.compute_depth_kernels("prem", "rayleigh", 100, [25, 80, 220, 400])
    >>> round(float(kernels.phase_velocity("vsv")[1]), 1)
    0.6
    """
    model = load_model(model)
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
