"""Crustal columns on a reference model's mantle.

The reference's own crust and ocean are removed. Its mantle is cut at the column's Moho, or
continued up to it along its top gradient, so no remnant of the reference's crust is left as a slow
layer. Sea level is at 6371 km. Crustal layers are uniform and isotropic, hold at the reference
period, and are parted by true discontinuities.
"""

import copy

import numpy as np

from sola_tomo.arrays import Floats, Integers
from sola_tomo.crust.model import LAYERS, Crust
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.earth.sampling import sample_model
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM

CRUSTAL_Q_MU = 600.0
_CRUSTAL_Q_KAPPA = 57823.0
_SHARED_BELOW_KM = 80.0  # CRUST1.0's deepest Moho is at 74.8 km
_THINNEST_LAYER_KM = 0.0015  # cards hold radii to a metre
_CLOSEST_KNOT_M = 50.0
# Mantle is at least this fast, and its velocities change by less than this per km.
_MANTLE_VP_M_S, _MANTLE_VS_M_S, _STEEPEST_PER_KM = 7400.0, 4000.0, 2e-3
_SPEEDS = [Column.VPV, Column.VSV, Column.VPH, Column.VSH]


class Columns:
    """Each column of a crust as knots laid on `base_si`, the part that all of them share."""

    def __init__(
        self, reference: RadialModel, crust: Crust, q_mu: float = CRUSTAL_Q_MU, own_to_km: float = 0
    ) -> None:
        """The base lies below every Moho, and below `own_to_km`."""
        self.reference, self.crust, self.q_mu = reference, crust, q_mu
        knots = reference.knots_si
        top = _top_of_mantle(reference)
        deepest_moho_m = 1e3 * (EARTH_RADIUS_KM + crust.boundaries_km[:, -1].min())
        split_m = min(
            1e3 * (EARTH_RADIUS_KM - max(_SHARED_BELOW_KM, own_to_km + 3)),
            min(deepest_moho_m, knots[top, 0]) - 3e3,
        )
        radius_m = knots[:, Column.RADIUS]
        nearest = np.abs(radius_m - split_m).argmin()
        if abs(radius_m[nearest] - split_m) < 2e3:
            split_m = radius_m[nearest]
        self.base_si = knots[radius_m < split_m]
        above = knots[: top + 1][radius_m[: top + 1] > split_m]
        at_split = knots[radius_m == split_m]
        if len(at_split) == 2:
            self.base_si = np.vstack([self.base_si, at_split[:1]])
            self._mantle_si = np.vstack([at_split[1:], above])
        else:
            # Close knots on both sides give the cut spline the slope of the whole one.
            steps = np.array([2e-2, 1e-2, 0])
            lower_m = split_m - steps * (split_m - self.base_si[-1, 0])
            upper_m = split_m + steps[::-1] * (above[0, 0] - split_m)
            self.base_si = np.vstack([self.base_si, self._sample(lower_m)])
            self._mantle_si = np.vstack([self._sample(upper_m), above])
        step_m = knots[top, 0] - knots[top - 1, 0]
        self._top_si, self._gradient = knots[top], (knots[top] - knots[top - 1]) / step_m
        self._gradient[[Column.Q_KAPPA, Column.Q_MU]] = 0

    def only(self, cells: Integers) -> "Columns":
        """Some of the columns, on the same base."""
        chosen = copy.copy(self)
        chosen.crust = self.crust.select(cells)
        return chosen

    def distinct(self, cells: Integers) -> tuple[Integers, Integers]:
        """As `Crust.distinct`."""
        return self.crust.distinct(cells)

    def tops(self, *, with_water: bool = True) -> tuple[Floats, Integers]:
        """The columns' knots above the base, one after another, and how many each has."""
        crust = self.crust
        edges_m = 1e3 * (EARTH_RADIUS_KM + crust.boundaries_km[:, ::-1])
        present = np.diff(edges_m) >= 1e3 * _THINNEST_LAYER_KM
        for layer in range(LAYERS):
            edges_m[:, layer + 1] = np.where(
                present[:, layer], edges_m[:, layer + 1], edges_m[:, layer]
            )
        present[:, -1] &= with_water
        vp, vs, density = (
            1e3 * table[:, ::-1] for table in (crust.vp_km_s, crust.vs_km_s, crust.density_g_cm3)
        )
        one = np.ones_like(vs)
        quality = _CRUSTAL_Q_KAPPA * one, np.where(vs > 0, self.q_mu, 0)
        layers = np.stack([one, density, vp, vs, *quality, vp, vs, one], axis=-1).repeat(2, axis=1)
        layers[..., Column.RADIUS] = edges_m.repeat(2, axis=1)[:, 1:-1]

        moho_m = edges_m[:, 0]
        mantle = np.broadcast_to(self._mantle_si, (len(crust), *self._mantle_si.shape))
        below_moho = mantle[..., Column.RADIUS] < moho_m[:, None] - _CLOSEST_KNOT_M
        knots = np.concatenate([mantle, self._mantle_at(moho_m, below_moho)[:, None], layers], 1)
        kept = np.hstack([below_moho, np.ones((len(crust), 1), bool), present.repeat(2, axis=1)])
        return knots[kept], kept.sum(axis=1)

    def model(self, cell: int, name: str) -> RadialModel:
        """One column as a whole Earth model."""
        knots = np.vstack([self.base_si, self.only(np.array([cell])).tops()[0]])
        return RadialModel(knots, self.reference.reference_period_s, name)

    def _sample(self, radius_m: Floats) -> Floats:
        return sample_model(self.reference, radius_m / 1e3)[0]

    def _mantle_at(self, moho_m: Floats, below_moho: np.ndarray) -> Floats:
        """The mantle just under each Moho, on the same side of any jump as the last knot kept."""
        next_knot = np.minimum(below_moho.sum(axis=1), len(self._mantle_si) - 1)
        inside_m = np.minimum(moho_m, self._mantle_si[next_knot, Column.RADIUS]) - 1e-3
        knots = self._sample(inside_m)
        beyond = moho_m > self._top_si[Column.RADIUS]
        rise_m = moho_m[beyond, None] - self._top_si[Column.RADIUS]
        knots[beyond] = self._top_si + rise_m * self._gradient
        knots[:, Column.RADIUS] = moho_m
        return knots


def _top_of_mantle(model: RadialModel) -> int:
    """The highest knot that ends a stretch of mantle, below any gradual change into crust."""
    knots = model.knots_si
    fast = (knots[:, Column.VPV] >= _MANTLE_VP_M_S) & (knots[:, Column.VSV] >= _MANTLE_VS_M_S)
    step_km, speeds = np.diff(model.radius_km)[:, None], knots[:, _SPEEDS]
    gentle = (np.abs(np.diff(speeds, axis=0)) < _STEEPEST_PER_KM * step_km * speeds[1:]).all(axis=1)
    shallow = np.abs(model.radius_km - EARTH_RADIUS_KM) < 150
    candidates = np.flatnonzero((fast & shallow)[1:] & gentle) + 1
    if not candidates.size:
        raise InputError(
            f"{model.name} has no mantle (vp over 7.4 and vs over 4.0 km/s) within 150 km of the "
            "Earth's surface to put a crust on. Check the card, or set `crust: none`."
        )
    return int(candidates[-1])
