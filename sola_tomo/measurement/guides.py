"""The delays that a user's 3-D model or phase-velocity maps predict, to guide the count of cycles.

A guide only moves and narrows the expectation, which the records can still overrule. No part of it
enters a delay.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats, Integers
from sola_tomo.crust.model import CRUST_GRID, Crust
from sola_tomo.data.mantle_models import LocalReference, read_shear_model
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.measurement.expectation import Expectation
from sola_tomo.measurement.guide_maps import read_phase_maps
from sola_tomo.measurement.neighbours import Guidance
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.depth_kernels import compute_depth_kernels
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km

_GRID = Grid.equal_area(3, (25, 50, 80, 120, 160, 220, 300, 400, 500, 650))
_MODEL_PERIODS_S = np.array([35.0, 60.0, 100.0, 170.0])
# The share of the variance of smooth structure that a published model, or map, is taken to hold.
_MODEL_EXPLAINS, _MAPS_EXPLAIN = 0.75, 0.9


@dataclass(frozen=True)
class Guide:
    """Slowness beyond the reference's, with shape (periods, cells), and NaN where it is unknown."""

    period_s: Floats
    slowness_s_km: Floats
    holds_the_crust: bool

    @classmethod
    def from_model(
        cls, path: Path, wave: SurfaceWave, reference: RadialModel, crust: Crust | None = None
    ) -> "Guide":
        """What the model has above the Moho of `crust` is not used, since that is corrected for."""
        parameter = "vsv" if wave == "rayleigh" else "vsh"
        radial, local = np.full((_GRID.layer_count, _GRID.cell_count), np.nan), None
        if crust:
            moho_km = np.zeros(_GRID.cell_count)
            cells = _GRID.locate(CRUST_GRID.latitude_deg, CRUST_GRID.longitude_deg)
            np.maximum.at(moho_km, cells, crust.moho_depth_km)
            local = LocalReference(radial, radial, moho_km)
        changes = read_shear_model(path, _GRID, reference, local=local)[parameter].reshape(
            radial.shape
        )
        slowness_s_km = []
        for period_s in _MODEL_PERIODS_S:
            kernels = compute_depth_kernels(reference, wave, period_s, _GRID.depth_edges_km)
            by_layer = kernels.phase_velocity("vsv") + kernels.phase_velocity("vsh")
            slowness_s_km.append(
                -by_layer @ changes / kernels.mode.velocities_at_sea_level_km_s[0][0]
            )
        return cls(_MODEL_PERIODS_S, np.where(changes.any(axis=0), slowness_s_km, np.nan), False)

    @classmethod
    def from_maps(cls, path: Path, wave: SurfaceWave, reference: RadialModel) -> "Guide | None":
        """None if the file has no maps of this wave."""
        if (maps := read_phase_maps(path, wave, _GRID)) is None:
            return None
        period_s, velocity_km_s = maps
        radial_km_s = compute_dispersion(reference, wave, period_s).velocities_at_sea_level_km_s[0]
        return cls(period_s, 1 / velocity_km_s - 1 / radial_km_s[:, None], True)

    def rungs(self, ladder_s: Floats) -> Integers:
        """Each of the guide's periods speaks for its nearest rung, if one is near."""
        apart = np.abs(np.log(ladder_s[:, None] / self.period_s))
        return np.unique(apart.argmin(axis=0)[apart.min(axis=0) < 0.1])

    def along(
        self, sources: Floats, receivers: Floats, crust_s: Floats, earth: Expectation
    ) -> Guidance:
        """For paths whose crust delays them by `crust_s`, with shape (paths, rungs).

        The guide's few periods are spread over the ladder by the expected covariance, so that its
        word counts for less at periods far from its own.
        """
        lengths_km = path_lengths_km(_GRID, sources, receivers)
        unknown = np.isnan(self.slowness_s_km).any(axis=0)
        delay_s = lengths_km @ np.where(unknown, 0, self.slowness_s_km).T
        uncovered_km = lengths_km @ unknown
        rungs = self.rungs(earth.period_s)
        order = np.argsort(self.period_s)
        periods = np.log(earth.period_s[rungs]), np.log(self.period_s[order])
        delay_s = delay_s[:, order] @ np.array([np.interp(*periods, r) for r in np.eye(len(order))])
        if self.holds_the_crust:
            covered = 1 - uncovered_km / lengths_km.sum(axis=1)
            delay_s -= covered[:, None] * crust_s[:, rungs]
        covariance = earth.covariance if self.holds_the_crust else earth.mantle
        known = covariance[np.ix_(rungs, rungs)] * (1 + 0.01 * np.eye(len(rungs)))
        spread = np.linalg.solve(known, covariance[rungs])
        explained = earth.between_shapes(covariance[:, rungs] @ spread)
        share = _MAPS_EXPLAIN if self.holds_the_crust else _MODEL_EXPLAINS
        remaining = np.eye(len(explained)) - share * explained
        return Guidance(delay_s @ spread, remaining, uncovered_km / EARTH_RADIUS_KM)
