"""The targets and the eta that a study's settings and paths call for."""

from typing import Any

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import distinct_paths, major_fraction, path_ends
from sola_tomo.inversion.targets import GridTargets, adapted_radius_km, automatic_eta
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.study.config import Config

_GROWTH_DEPTH_KM = 1000.0  # adapted radii double over this depth
_TYPICAL_TARGETS = 25
_DIRECTION_WIDENING = 3.0  # a direction needs paths from all sides, which a wider target has
# A spheroid's half height in the crust: at the surface, for each second of the shortest period,
# and for each km of depth. From about 100 km down, the mantle's is smaller, and is used.
_CRUSTAL_HEIGHT_KM, _HEIGHT_KM_PER_S, _HEIGHT_PER_DEPTH = 2.0, 0.4, 0.55


def relative_volumes(grid: Grid) -> Floats:
    """V with its largest value 1, which gives eta the meaning it has in other SOLA programs."""
    return grid.volumes_km3 / grid.volumes_km3.max()


def make_targets(
    config: Config, grid: Grid, delays: pd.DataFrame, mantle_share: Floats | None = None
) -> GridTargets:
    """Sizes that the settings leave open follow the coverage, and grow with depth."""
    settings, depth_km = config.targets, grid.depth_km[:, None]
    shape = grid.layer_count, grid.cell_count
    radius_km: Any = settings.radius_km
    half_height_km: Any = settings.half_height_km
    # This gives a Gaussian the second moments of the spheroid.
    scale = 1.0 if settings.shape == "spheroid" else np.sqrt(2 / 5)
    in_crust = _seeks_the_crust(config) and grid.layer_count > 1  # a map has one layer
    if radius_km is None:
        paths, _ = distinct_paths(delays)
        lengths_km = path_lengths_km(grid, *path_ends(paths), major_fraction(paths))
        radius_km = scale * adapted_radius_km(grid, lengths_km) * (1 + depth_km / _GROWTH_DEPTH_KM)
        if in_crust:  # the waves that reach a depth are about three times as long
            radius_km = np.hypot(radius_km, scale * depth_km)
    if half_height_km is None:
        half_height_km = scale * (30 + 0.3 * depth_km)
        if in_crust:
            top_km = _CRUSTAL_HEIGHT_KM + _HEIGHT_KM_PER_S * delays["period_s"].min()
            crustal_km = scale * (top_km + _HEIGHT_PER_DEPTH * depth_km)
            half_height_km = np.minimum(half_height_km, crustal_km)
    sizes = np.broadcast_to(radius_km, shape), np.broadcast_to(half_height_km, depth_km.shape)[:, 0]
    widening = direction_widening(config)
    return GridTargets(grid, relative_volumes(grid), settings.shape, *sizes, mantle_share, widening)


def direction_widening(config: Config) -> float:
    return _DIRECTION_WIDENING if config.targets.radius_km is None else 1.0


def _seeks_the_crust(config: Config) -> bool:
    """`include_crust` acts only where each cell has the depth functions of its own crust."""
    kernels = config.kernels
    return kernels.include_crust and kernels.depth == "local" and config.crust.lower() != "none"


def choose_eta(config: Config, targets: GridTargets) -> float:
    if config.eta != "auto":
        return config.eta
    # Shallow targets are what surface waves resolve; the smallest quarter stands for them.
    ranked = np.argsort(targets.radius_km**2 * targets.half_height_km[:, None], None, kind="stable")
    if targets.share is not None:
        ranked = ranked[targets.share.ravel()[ranked] > 0]
    typical = ranked[np.linspace(0, len(ranked) // 4, _TYPICAL_TARGETS).astype(int)]
    norms = np.array([targets.volumes @ targets.row(target) ** 2 for target in typical.tolist()])
    return float(f"{automatic_eta(norms, config.expected_rms_percent / 100):.4g}")
