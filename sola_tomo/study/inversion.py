"""Local averages on a grid: targets, eta, the solution and its maps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.averages.resolution import measure_resolution
from sola_tomo.averages.targets import GridTargets, adapted_radius_km
from sola_tomo.data.delays import distinct_paths, major_fraction, path_ends
from sola_tomo.data.netcdf import on_grid
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.sola.solution import Solution, solve_sola
from sola_tomo.study.config import Config

# Empirical: beyond this misfit, the kernels of surface waves spread far from their targets.
LOCALISED_MISFIT = 0.6
_GROWTH_DEPTH_KM = 1000.0  # adapted radii double over this depth


@dataclass(frozen=True, eq=False)
class Inversion:
    """One parameter's solution, in relative units."""

    matrix: FactoredMatrix
    targets: GridTargets
    solution: Solution


def relative_volumes(grid: Grid) -> Floats:
    """V with its largest value 1, which gives eta the meaning it has in other SOLA programs."""
    return grid.volumes_km3 / grid.volumes_km3.max()


def make_targets(config: Config, grid: Grid, delays: pd.DataFrame) -> GridTargets:
    """Sizes that the settings leave open follow the coverage, and grow with depth."""
    settings, depth_km = config.targets, grid.depth_km[:, None]
    shape = grid.layer_count, grid.cell_count
    radius_km: Any = settings.radius_km
    half_height_km: Any = settings.half_height_km
    # This gives a Gaussian the second moments of the spheroid.
    scale = 1.0 if settings.shape == "spheroid" else np.sqrt(2 / 5)
    if radius_km is None:
        paths, _ = distinct_paths(delays)
        lengths_km = path_lengths_km(grid, *path_ends(paths), major_fraction(paths))
        radius_km = scale * adapted_radius_km(grid, lengths_km) * (1 + depth_km / _GROWTH_DEPTH_KM)
    if half_height_km is None:
        half_height_km = scale * (30 + 0.3 * depth_km)
    sizes = np.broadcast_to(radius_km, shape), np.broadcast_to(half_height_km, depth_km.shape)[:, 0]
    return GridTargets(grid, relative_volumes(grid), settings.shape, *sizes)


def automatic_eta(targets: GridTargets, expected_rms: float) -> float:
    """The eta that minimises the expected error of a typical target, from noise and blur together.

    If the model is white and its averages over such a target vary by s, a misfit sum V (A - T)^2
    adds the variance s^2 misfit / sum V T^2. So eta^2 = sum V T^2 / s^2 weighs the two equally.
    """
    # Shallow targets are what surface waves resolve; the smallest quarter stands for them.
    size = targets.radius_km**2 * targets.half_height_km[:, None]
    typical = np.argsort(size, axis=None, kind="stable")[
        np.linspace(0, size.size // 4, 25).astype(int)
    ]
    norms = [targets.volumes @ targets.row(int(target)) ** 2 for target in typical]
    return float(f"{np.sqrt(np.median(norms)) / expected_rms:.4g}")


def invert(
    config: Config, grid: Grid, matrix: FactoredMatrix, delays: pd.DataFrame, data_s: Floats
) -> Inversion:
    targets = make_targets(config, grid, delays)
    eta = (
        automatic_eta(targets, config.expected_rms_percent / 100)
        if config.eta == "auto"
        else config.eta
    )
    sigma_s = delays["sigma_s"].to_numpy()
    solution = solve_sola(matrix, data_s, sigma_s, targets.volumes, targets, eta, config.solver)
    return Inversion(matrix, targets, solution)


def describe(
    config: Config, inversion: Inversion, name: str, meaning: str, periods_s: Floats | None = None
) -> dict[str, xr.DataArray]:
    """The variables of a model file. They are NaN in columns that no kernel touches."""
    solution, targets = inversion.solution, inversion.targets
    grid = targets.grid
    resolution = measure_resolution(grid, solution.filter)
    sigma = 100 * solution.sigma
    blur = config.expected_rms_percent * np.sqrt(solution.misfit)
    fields = {
        "": (100 * solution.estimate, meaning, "%"),
        "_sigma": (sigma, "standard deviation from the errors of the data", "%"),
        "_total_sigma": (
            np.hypot(sigma, blur),
            "expected error from noise and from imperfect resolution",
            "%",
        ),
        "_misfit": (solution.misfit, "relative misfit between resolving kernel and target", "1"),
        "_lateral_resolution": (
            resolution.lateral_km,
            "lateral full width of the resolving kernel",
            "km",
        ),
        "_target_radius": (targets.radius_km, f"radius of the {targets.shape} target", "km"),
    }
    if periods_s is None:
        fields |= {
            "_vertical_resolution": (
                resolution.vertical_km,
                "vertical full width of the resolving kernel",
                "km",
            ),
            "_depth_shift": (
                resolution.depth_shift_km,
                "median depth of the resolving kernel minus the target's",
                "km",
            ),
            "_target_half_height": (
                targets.half_height_km.repeat(grid.cell_count),
                f"half height of the {targets.shape} target",
                "km",
            ),
        }
    seen = np.zeros(grid.cell_count, dtype=bool)
    for group in inversion.matrix.groups:
        seen[group.maps.open()[0].indices] = True
    variables = {}
    for suffix, (values, title, units) in fields.items():
        masked = np.where(seen, np.reshape(values, (-1, grid.cell_count)), np.nan)
        variables[name + suffix] = on_grid(grid, masked, title, units, periods_s)
    if periods_s is None:
        variables[f"{name}_depth_shift"].attrs["positive"] = "down"
    localised = (solution.misfit.reshape(-1, grid.cell_count) < LOCALISED_MISFIT) & seen
    title = f"1 where the data localise the average (misfit below {LOCALISED_MISFIT})"
    variables[f"{name}_localised"] = on_grid(grid, localised.astype(np.int8), title, "1", periods_s)
    variables[name].attrs |= {
        "eta": solution.eta,
        "data_count": np.int32(inversion.matrix.shape[0]),
    }
    variables[name].attrs |= {
        k: np.int32(v) if isinstance(v, int) else v for k, v in solution.accuracy.items()
    }
    return variables
