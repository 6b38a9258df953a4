"""The record that holds a set of modes and their eigenfunctions."""

from dataclasses import dataclass, replace

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.arrays import Booleans, Floats, Integers, span
from sola_tomo.earth.model import RadialModel
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.normal_modes.core import Summary


@public
@dataclass(frozen=True, eq=False)
class Modes:
    """Modes of one wave type, as `compute_modes` and `compute_dispersion` return them.

    Every array has an entry for each mode, and `len()` counts them.

    Attributes
    ----------
    model : RadialModel
        The Earth that they belong to.
    wave : str
        "rayleigh", "love", "radial" or "inner_core".
    overtone, degree : array
        n and l. At a chosen period, l is not a whole number.
    frequency_mhz, quality : array
        The frequency in mHz, with physical dispersion, and Q (infinite without attenuation).
    group_velocity_km_s : array
        In km/s at the model's outer radius, from the energy integrals. As in MINEOS it holds the
        moduli fixed, so the slope of a branch is larger by about 1 / (pi Q).
    residual : array
        The relative size of the solver's last correction to the root; the error is far smaller.
    radius_km : array
        The radii of the eigenfunctions in km, ascending. A discontinuity has its radius twice.
    eigenfunctions : array of shape (modes, radii, 6)
        U, U', V, V', P and P' in SI units, where a prime is d/dr. Toroidal modes have W in the
        place of V. Displacement is U Y r + (V / k) grad Y - (W / k) r x grad Y with
        k^2 = l (l + 1), P is the change of the potential, and the integral of
        rho (U^2 + V^2) r^2 dr is 1 (Dahlen & Tromp 1998, chapter 8).

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.compute_modes("prem", "love", 1.0)
    Modes: 4 love of 'PREM'
      overtone 0, degree 2 to 5
      0.3792 to 0.9282 mHz, or 1077 to 2637 s
    """

    model: RadialModel
    wave: str
    overtone: Integers
    degree: Floats
    frequency_mhz: Floats
    group_velocity_km_s: Floats
    quality: Floats
    residual: Floats
    radius_km: Floats
    eigenfunctions: Floats

    def __repr__(self) -> str:
        title = f"Modes: {len(self):,} {self.wave} of {self.model.name!r}"
        if not len(self):
            return title
        return (
            f"{title}\n  overtone {span(self.overtone)}, degree {span(self.degree)}\n"
            f"  {span(self.frequency_mhz, 'mHz')}, or {span(1e3 / self.frequency_mhz, 's')}"
        )

    @classmethod
    def from_solver(
        cls,
        model: RadialModel,
        wave: str,
        overtone: Integers,
        summaries: Floats,
        radius_km: Floats,
        eigenfunctions: Floats,
    ) -> "Modes":
        """Unpack the arrays of the compiled solver. Programs use `compute_modes` instead.

        Parameters
        ----------
        model, wave, overtone, eigenfunctions
            As the attributes of these names.
        radius_km : array
            The radii of the eigenfunctions, in km.
        summaries : array of shape (6, modes)
            The rows that `normal_modes.core.Summary` names, in radians and seconds.

        Returns
        -------
        Modes
            In the solver's order.
        """
        with np.errstate(divide="ignore"):
            quality = 1 / summaries[Summary.LOSS]
        return cls(
            model,
            wave,
            overtone,
            summaries[Summary.WAVENUMBER] - 0.5,
            summaries[Summary.OMEGA] / (2e-3 * np.pi),
            summaries[Summary.GROUP_SPEED] * model.outer_radius_km,
            quality,
            summaries[Summary.LAST_STEP],
            radius_km,
            eigenfunctions,
        )

    def __len__(self) -> int:
        return len(self.overtone)

    @property
    def is_toroidal(self) -> bool:
        """Whether the motion is purely horizontal, as in Love waves."""
        return self.wave in ("love", "inner_core")

    @property
    def omega_rad_s(self) -> Floats:
        """The angular frequency, in rad/s."""
        return 2e-3 * np.pi * self.frequency_mhz

    @property
    def phase_velocity_km_s(self) -> Floats:
        """The phase velocity omega R / (l + 1/2) at the model's outer radius R, in km/s."""
        return self.omega_rad_s * self.model.outer_radius_km / (self.degree + 0.5)

    @property
    def velocities_at_sea_level_km_s(self) -> tuple[Floats, Floats]:
        """Phase and group velocity in km/s at a radius of 6371 km, where delays are reckoned."""
        scale = EARTH_RADIUS_KM / self.model.outer_radius_km
        return scale * self.phase_velocity_km_s, scale * self.group_velocity_km_s

    @property
    def wavenumber(self) -> Floats:
        """The angular wavenumber k = sqrt(l (l + 1)), which has no unit."""
        return np.sqrt(self.degree * (self.degree + 1))

    def select(self, chosen: Booleans | Integers | slice) -> "Modes":
        """Pick some of the modes.

        Parameters
        ----------
        chosen : array or slice
            A mask, such as `modes.overtone == 0`, or the positions of the modes.

        Returns
        -------
        Modes
            A new set with only those.
        """
        return replace(
            self,
            overtone=self.overtone[chosen],
            degree=self.degree[chosen],
            frequency_mhz=self.frequency_mhz[chosen],
            group_velocity_km_s=self.group_velocity_km_s[chosen],
            quality=self.quality[chosen],
            residual=self.residual[chosen],
            eigenfunctions=self.eigenfunctions[chosen],
        )

    def at_radius(self, radius_km: float) -> Floats:
        """The eigenfunctions at one radius, by cubic Hermite interpolation.

        Parameters
        ----------
        radius_km : float
            The radius in km. On a discontinuity, the values are those below it.

        Returns
        -------
        array of shape (6, modes)
            U, U', V, V', P and P', in SI units.
        """
        grid = self.radius_km
        if len(grid) < 2 or not grid[0] <= radius_km <= grid[-1]:
            raise InputError(
                f"the eigenfunctions do not reach depth {self.model.outer_radius_km - radius_km:g} "
                "km. Compute the modes with a larger eigenfunction_depth_km."
            )
        above = max(int(np.searchsorted(grid, radius_km - 1e-9)), 1)
        step_m = 1e3 * (grid[above] - grid[above - 1])
        t = 1e3 * (radius_km - grid[above - 1]) / step_m
        low, high = self.eigenfunctions[:, above - 1].T, self.eigenfunctions[:, above].T
        secant = (high[::2] - low[::2]) / step_m
        low_bend, high_bend = low[1::2] - secant, high[1::2] - secant
        fields = np.empty_like(low)
        fields[::2] = low[::2] + step_m * t * (
            secant + (1 - t) * ((1 - t) * low_bend - t * high_bend)
        )
        fields[1::2] = secant + (1 - t) * (1 - 3 * t) * low_bend + t * (3 * t - 2) * high_bend
        return fields
