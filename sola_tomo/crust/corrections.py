"""The delays that the crust and the Earth's flattening add along great circles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sola_tomo.arrays import Floats
from sola_tomo.crust.amplitudes import CrustKinds, KindWaves, WaveChanges
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import local_waves
from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.geometry import EARTH_RADIUS_KM, FLATTENING, arc_tangents
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.parameterizations.tracing import path_lengths_km

# Radau's parameter, d ln(flattening) / d ln(radius), in the upper mantle.
_RADAU = 0.58


def crustal_delay_s(
    lengths_km: sparse.csr_array, local_km_s: Floats, reference_km_s: ArrayLike
) -> Floats:
    """sum_j length_j (1 / c_j - 1 / c_ref), positive when late.

    `local_km_s` has the cells on its last axis, and the result the paths on its first.
    """
    return lengths_km @ (1 / local_km_s - 1 / np.asarray(reference_km_s)[..., None]).T


def ellipticity_delay_s(
    sources: Floats,
    receivers: Floats,
    major_share: Floats | float,
    phase_km_s: Floats,
    group_km_s: Floats,
) -> Floats:
    """The delay on the ellipsoid relative to the sphere, at equal geocentric positions.

    Locally the Earth is stretched by d = -(2/3) f P2(sin latitude), and its layers by
    (1 + Radau's parameter) d. That changes the angular wavenumber by d (c/U + Radau (c/U - 1)).
    """
    ratio = phase_km_s / group_km_s
    response = -2 / 3 * FLATTENING * (ratio + _RADAU * (ratio - 1))
    minor, major = (
        _integrate_p2(sources, *arc_tangents(sources, receivers, m)) for m in (False, True)
    )
    return response * EARTH_RADIUS_KM / phase_km_s * (minor + major_share * (major - minor))


def _integrate_p2(starts: Floats, tangents: Floats, distance_rad: Floats) -> Floats:
    """The integral of P2(z) along arcs on which z = a cos(s) + b sin(s)."""
    a, b = starts[:, 2], tangents[:, 2]
    squares = (a**2 + b**2) * distance_rad / 2 + (a**2 - b**2) * np.sin(2 * distance_rad) / 4
    squares += a * b * np.sin(distance_rad) ** 2
    return 1.5 * squares - 0.5 * distance_rad


@dataclass(frozen=True)
class PathCrust:
    """What the crust does to the waves at some periods, along any paths from a source.

    `solved` has, for each wave, the velocities of all cells and the waves of all kinds of crust.
    Without it, what the paths cross is solved on demand, which is quicker for a few paths.
    """

    periods_s: Floats
    columns: Columns
    kinds: CrustKinds
    reference_km_s: Mapping[str, Floats]
    solved: Mapping[str, tuple[Floats, KindWaves]] | None = None

    def __call__(
        self, wave: SurfaceWave, source: Floats, depth_km: float, receivers: Floats
    ) -> WaveChanges:
        lengths_km = path_lengths_km(
            CRUST_GRID, np.broadcast_to(source, receivers.shape), receivers
        )
        crossed = np.unique(lengths_km.indices)
        if self.solved:
            maps_km_s, kinds = self.solved[wave]
            local_km_s = maps_km_s[:, crossed]
        else:
            cells, copies = self.columns.crust.distinct(crossed)
            local_km_s = local_waves(self.columns.only(cells), wave, 0, self.periods_s)[0][
                :, copies
            ]
            kinds = self.kinds.solve(wave, self.periods_s, crossed)
        changes = kinds.along(source, depth_km, receivers, lengths_km)
        # The fundamental mode's delay steers the count of cycles, so it takes every cell's own.
        changes.delay_s[:, 0] = crustal_delay_s(
            lengths_km[:, crossed], local_km_s, self.reference_km_s[wave]
        )
        return changes
