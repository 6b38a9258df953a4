"""A spherically symmetric, transversely isotropic, anelastic Earth model."""

import hashlib
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.arrays import Booleans, Floats
from sola_tomo.errors import InputError


class Column(IntEnum):
    """The columns of a table of knots, in the order of a MINEOS card."""

    RADIUS = 0
    DENSITY = 1
    VPV = 2
    VSV = 3
    Q_KAPPA = 4
    Q_MU = 5
    VPH = 6
    VSH = 7
    ETA = 8


class KnotError(InputError):
    """A knot that no planet can have; `knot` counts from 0."""

    def __init__(self, knot: int, problem: str) -> None:
        super().__init__(knot, problem)
        self.knot = knot
        self.problem = problem

    def __str__(self) -> str:
        return f"knot {self.knot + 1} of the model: {self.problem}"


@public
@dataclass(frozen=True, eq=False, repr=False)
class RadialModel:
    """An Earth model given at knots from the centre outwards.

    Parameters
    ----------
    knots_si : array of shape (knots, 9)
        Radius (m), density (kg/m3), vpv, vsv (m/s), Q_kappa, Q_mu, vph, vsh (m/s) and eta.
        A repeated radius is a discontinuity, vsv = 0 a fluid, and Q = 0 means no attenuation.
    reference_period_s : float
        The period in s at which the velocities hold. Zero or less turns physical dispersion off.
    name : str
        A title for files and figures.

    Examples
    --------
    >>> import sola_tomo as st
    >>> knots = st.load_model("prem_noocean").knots_si.copy()
    >>> knots[:, [3, 7]] *= 1.01  # vsv and vsh
    >>> st.RadialModel(knots, name="fast PREM")
    RadialModel 'fast PREM': 152 knots, radius 6371 km
      radially anisotropic, without an ocean
      anelastic, with velocities at 1 s
    """

    knots_si: Floats
    reference_period_s: float = 1.0
    name: str = "model"

    def __post_init__(self) -> None:
        knots = np.array(self.knots_si, dtype=float)
        if knots.ndim != 2 or knots.shape[1] != len(Column) or len(knots) < 2:
            raise InputError(f"knots_si needs at least 2 rows of 9 values, not shape {knots.shape}")
        _check_knots(knots)
        knots.flags.writeable = False
        object.__setattr__(self, "knots_si", knots)

    def __repr__(self) -> str:
        _, _, vpv, vsv, q_kappa, q_mu, vph, vsh, eta = self.knots_si.T
        anisotropic = np.any((vpv != vph) | (vsv != vsh) | (eta != 1))
        ocean_km = self.outer_radius_km - self.solid_surface_km
        ocean = f"under {ocean_km:g} km of ocean" if ocean_km else "without an ocean"
        period_s = self.reference_period_s
        losses = f"with velocities at {period_s:g} s" if period_s > 0 else "without dispersion"
        return (
            f"RadialModel {self.name!r}: {len(eta)} knots, radius {self.outer_radius_km:g} km\n"
            f"  {'radially anisotropic' if anisotropic else 'isotropic'}, {ocean}\n"
            f"  {f'anelastic, {losses}' if q_kappa.any() or q_mu.any() else 'elastic'}"
        )

    @property
    def radius_km(self) -> Floats:
        """The radius of each knot, in km."""
        return self.knots_si[:, Column.RADIUS] / 1e3

    @property
    def outer_radius_km(self) -> float:
        """The radius of the surface in km, which is the top of any ocean."""
        return float(self.radius_km[-1])

    @property
    def is_fluid(self) -> Booleans:
        """Whether each knot is in a fluid."""
        return self.knots_si[:, Column.VSV] == 0

    @property
    def solid_surface_km(self) -> float:
        """The radius in km of the sea floor, or of the surface if there is no ocean."""
        solid = self.radius_km[~self.is_fluid]
        return float(solid[-1]) if solid.size else self.outer_radius_km

    @property
    def fingerprint(self) -> str:
        """A digest of all that affects the model's modes."""
        content = self.knots_si.tobytes() + repr(float(self.reference_period_s)).encode()
        return hashlib.sha256(content).hexdigest()

    def shells(self, *, fluid: bool) -> list[slice]:
        """Find the solid or the fluid shells.

        Parameters
        ----------
        fluid : bool
            True for the fluid ones, such as the outer core and the ocean.

        Returns
        -------
        list of slice
            The rows of `knots_si` in each shell, from the centre outwards.
        """
        edges = np.flatnonzero(np.diff(self.is_fluid == fluid, prepend=False, append=False))
        return [slice(int(first), int(stop)) for first, stop in edges.reshape(-1, 2)]


def _check_knots(knots: Floats) -> None:
    """Raise for the lowest knot that breaks a rule."""
    radius, density, vpv, vsv, q_kappa, q_mu, vph, vsh, eta = knots.T
    index = np.arange(len(knots))
    step = np.diff(radius, prepend=-1.0)
    fluid = vsv == 0
    with np.errstate(all="ignore"):
        love_f = eta * (vph**2 - 2 * vsv**2)
        stable = (vph**2 - vsh**2) * vpv**2 > love_f**2
    rules = (
        (~np.isfinite(knots).all(axis=1), "a value is not finite. Write numbers only."),
        ((index == 0) & (radius != 0), "the first radius must be 0. Start at the centre."),
        (step < 0, "the radius is less than the one before. List knots from the centre outwards."),
        (
            (step == 0) & ((np.roll(step, 1) == 0) | (index == 1) | (index == index[-1])),
            "this repeated radius leaves a layer with no thickness. Remove the knot.",
        ),
        (density <= 0, "the density must be positive."),
        (density < 100, "the density is too small for kg/m3. Multiply g/cm3 by 1000."),
        ((vpv <= 0) | (vph <= 0) | (vsv < 0) | (vsh < 0), "velocities must be positive."),
        ((vpv < 50) | (vph < 50), "the P velocity is too small for m/s. Multiply km/s by 1000."),
        ((q_kappa < 0) | (q_mu < 0), "Q must be positive, or 0 for no attenuation."),
        (
            ((q_kappa > 0) & (q_kappa < 2)) | ((q_mu > 0) & (q_mu < 2)),
            "Q is below 2, where mode theory fails. Give Q, not 1/Q.",
        ),
        (
            (fluid != (vsh == 0)) | (fluid & ((np.abs(vph - vpv) > 1e-3 * vpv) | (eta != 1))),
            "a fluid is isotropic. Give it vsv = vsh = 0, vph = vpv and eta = 1.",
        ),
        (
            ~fluid & ((vsv < 10) | (vsh < 10)),
            "the S velocity is too small for m/s. Multiply km/s by 1000, or write 0 for a fluid.",
        ),
        (
            (fluid != np.roll(fluid, 1)) & (step != 0) & (index > 0),
            "solid meets fluid without a discontinuity. Repeat the radius at the boundary.",
        ),
        (
            ~fluid & ~stable,
            "these velocities and eta give a negative strain energy. Check the order of the "
            "columns: r rho vpv vsv Qkappa Qmu vph vsh eta.",
        ),
        (
            (index == index[-1]) & (radius < 1e5),
            "the outer radius is under 100 km. Give radii in m: multiply km by 1000.",
        ),
    )
    broken = [(int(np.argmax(bad)), order) for order, (bad, _) in enumerate(rules) if bad.any()]
    if broken:
        knot, order = min(broken)
        raise KnotError(knot, rules[order][1])
