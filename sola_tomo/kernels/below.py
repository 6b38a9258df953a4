"""The sensitivity that lies below a grid, where the Earth is not sought but still delays waves."""

from collections.abc import Mapping

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import Band
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.kernels.azimuthal import azimuthal_functions
from sola_tomo.kernels.depth import radial_functions
from sola_tomo.kernels.sensitivity import RowSet
from sola_tomo.parameterizations.grid import Grid

_DEEPER = 1.3 ** np.arange(8)  # the edges of the layers, over the depth of the grid's bottom
_CORE_KM, _ABOVE_KM = 2880.0, 20.0
_NOTED_SHARE, _LARGE_SHARE = 0.02, 0.15
_PERIODS_NAMED = 6


class BelowTheGrid:
    """Depth functions of one column, for a `change` of its parameters in a few thick layers.

    Those of azimuthal anisotropy come with them, in the grid's layers and then in these.
    """

    def __init__(self, column: RadialModel, grid: Grid, change: Mapping[str, float]) -> None:
        bottom_km = grid.depth_edges_km[-1]
        self.edges_km = np.unique(np.minimum(bottom_km * _DEEPER, max(_CORE_KM, bottom_km + 1)))
        self._all_km = np.append(grid.depth_edges_km[:-1], self.edges_km)
        self._azimuthal: dict[Band, Floats] = {}
        self._column, self._change, self._shares = column, change, dict[tuple[int, float], float]()

    def factor(self, part: RowSet) -> Floats:
        """Of the set's maps, as (terms, layers)."""
        band, column, first = part.band, self._column, 1 - len(self.edges_km)
        # The first layer is all that lies above the grid.
        edges_km = np.append(-_ABOVE_KM, self._all_km)
        functions = radial_functions(
            column, band, edges_km + column.outer_radius_km - EARTH_RADIUS_KM
        )[0]
        turning = azimuthal_functions(functions, band.wave == "love", column, edges_km)
        self._azimuthal[band] = np.array(turning)[:, 1:] * band.period_s / (2 * np.pi)
        # A group's functions change sign, so it is their sizes that count.
        to_shear = np.abs(functions.combined({"vsv": 1, "vsh": 1}).sum(axis=0))
        key, share = (band.overtone, band.period_s), to_shear[first:].sum() / to_shear.sum()
        self._shares[key] = max(share, self._shares.get(key, 0))
        return part.scaled(functions).combined(self._change)[:, first:]

    def azimuthal_table(self) -> tuple[Floats, Floats]:
        """Rows of overtone, group and period; and their `AzimuthalFunctions` in s per radian."""
        return np.array([band[1:] for band in self._azimuthal]), np.array(
            [*self._azimuthal.values()]
        )

    def table(self) -> Floats:
        """Rows of the overtone, the period in s, and the share of the sensitivity to shear."""
        return np.array([(*key, share) for key, share in sorted(self._shares.items())])


def below_in_words(wave: str, shares: Floats, grid: Grid) -> tuple[str, bool] | None:
    """A sentence on a `table`, and whether it is a warning. None if the shares are small."""
    noted = shares[shares[:, 2] > _NOTED_SHARE]
    if not len(noted):
        return None
    named = noted[np.unique(np.linspace(0, len(noted) - 1, _PERIODS_NAMED).round().astype(int))]
    listed = ", ".join(
        f"{100 * share:.0f} % at {period_s:.4g} s" + f" (overtone {overtone:g})" * bool(overtone)
        for overtone, period_s, share in named
    )
    is_large = bool(noted[:, 2].max() > _LARGE_SHARE)
    cure = " Deepen the grid, or leave out those periods." * is_large
    where = f"below the grid ({grid.depth_edges_km[-1]:g} km)"
    return f"The share of the sensitivity to {wave} that lies {where} is {listed}.{cure}", is_large
