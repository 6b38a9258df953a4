"""What can be asked of a solved study: resolving kernels, comparisons and synthetic tests."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.mantle_models import read_mantle_model
from sola_tomo.data.netcdf import on_grid
from sola_tomo.earth.model import Column
from sola_tomo.earth.sampling import sample_model
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, check_position
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.sensitivity import Unknown
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.sola.solution import Solution
from sola_tomo.study.folder import Study
from sola_tomo.study.inversion import LOCALISED_MISFIT
from sola_tomo.study.stages.invert import open_inversion
from sola_tomo.study.stages.sensitivity import PARAMETER_OF_WAVE, split_by_parameter
from sola_tomo.text.files import FilePath

Model = FilePath | Floats


@dataclass(frozen=True, eq=False)
class SolvedStudy:
    """One parameter of a study. Models are relative changes, in the order of `grid`.

    Attributes
    ----------
    delays
        The accepted rows of the parameter's wave type.
    sensitivity
        G, with a row for each of them.
    solution
        With a target for each cell of the grid.
    """

    parameter: Unknown
    grid: Grid
    delays: pd.DataFrame
    sensitivity: FactoredMatrix
    solution: Solution
    _study: Study

    def target_at(self, latitude_deg: float, longitude_deg: float, depth_km: float) -> int:
        """The number of the cell, and so of the target, that holds a point."""
        check_position(latitude_deg, longitude_deg)
        cell, edges = int(self.grid.locate(latitude_deg, longitude_deg)), self.grid.depth_edges_km
        if cell < 0 or not edges[0] <= depth_km <= edges[-1]:
            raise InputError(
                f"{latitude_deg:g} N, {longitude_deg:g} E, {depth_km:g} km is outside the grid, "
                "which "
                f"reaches from {edges[0]:g} to {edges[-1]:g} km. Choose a point inside."
            )
        layer = min(
            int(np.searchsorted(edges, depth_km, side="right")) - 1, self.grid.layer_count - 1
        )
        return layer * self.grid.cell_count + cell

    def kernels(self, target: int) -> xr.Dataset:
        """A target and its resolving kernel, with the volumes over which each sums to 1."""
        grid, solution = self.grid, self.solution
        volumes_km3 = grid.volumes_km3
        resolving, wanted = solution.resolving_kernel(target), solution.target_kernel(target)
        copies = np.bincount(grid.raster()[2].ravel())  # of each equal-area cell in the file
        variables = {
            "resolving_kernel": on_grid(
                grid, resolving / volumes_km3.max(), "resolving kernel", "km-3"
            ),
            "target_kernel": on_grid(grid, wanted / volumes_km3.max(), "target kernel", "km-3"),
            "volume": on_grid(grid, volumes_km3.reshape(-1, len(copies)) / copies, "volume", "km3"),
        }
        layer, cell = divmod(target, grid.cell_count)
        facts = {
            "target_latitude": grid.latitude_deg[cell],
            "target_longitude": grid.longitude_deg[cell],
            "target_depth_km": grid.depth_km[layer],
            "estimate_percent": 100 * solution.estimate[target],
            "sigma_percent": 100 * solution.sigma[target],
            "misfit": solution.misfit[target],
        }
        return xr.Dataset(variables, attrs=facts)

    def compare(self, model: Model, variable: str | None = None) -> xr.Dataset:
        """Another model through the resolving kernels, and where the data reject it."""
        values = model_on_grid(self._study, self.parameter, model, variable)
        return self._against(values, self.solution.estimate)

    def synthetic_test(
        self, model: Model, variable: str | None = None, seed: int = 0
    ) -> xr.Dataset:
        """`compare`, with the estimate from the model's own noisy delays on the study's paths."""
        values = model_on_grid(self._study, self.parameter, model, variable)
        noise_s = np.random.default_rng(seed).normal(0, self.delays["sigma_s"])
        return self._against(values, self.solution.averages(self.sensitivity @ values + noise_s))

    def _against(self, model: Floats, estimate: Floats) -> xr.Dataset:
        solution, name = self.solution, f"dln{self.parameter}"
        filtered = solution.filter(model)
        significance = (estimate - filtered) / solution.sigma
        rejected = np.minimum(np.abs(significance), 2).astype(np.int8)
        fields = {
            "": (100 * estimate, "local average", "%"),
            "_input": (100 * model, "the other model in each cell", "%"),
            "_filtered": (100 * filtered, "the other model through the resolving kernels", "%"),
            "_significance": (
                significance,
                "estimate minus filtered model, in standard deviations",
                "1",
            ),
            "_rejected": (
                rejected,
                "1 or 2 where the data reject the model at so many sigmas",
                "1",
            ),
            "_localised": (
                (solution.misfit < LOCALISED_MISFIT).astype(np.int8),
                "1 where localised",
                "1",
            ),
        }
        return xr.Dataset(
            {name + suffix: on_grid(self.grid, *field) for suffix, field in fields.items()}
        )


def open_solved(study: Study, delays: pd.DataFrame, wave: str | None = None) -> list[SolvedStudy]:
    """Each parameter of a study that is up to date, or only that of one wave."""
    solved = []
    for parameter, rows in split_by_parameter(delays).items():
        if wave is None or PARAMETER_OF_WAVE.get(wave) == parameter:
            inversion = open_inversion(study, parameter, rows)
            solved.append(
                SolvedStudy(
                    parameter, study.grid, rows, inversion.matrix, inversion.solution, study
                )
            )
    if not solved:
        raise InputError(f"the study has no accepted {wave} delays. Choose the other wave.")
    return solved


def model_on_grid(
    study: Study, parameter: str, model: Model, variable: str | None = None
) -> Floats:
    grid = study.grid
    if isinstance(model, np.ndarray):
        if model.size != grid.layer_count * grid.cell_count:
            raise InputError(
                f"a model needs {grid.layer_count} x {grid.cell_count} values, not {model.size}."
            )
        return model.ravel()
    edges = np.array(grid.depth_edges_km)
    depths_km = edges[:-1, None] + np.diff(edges)[:, None] * [1 / 6, 1 / 2, 5 / 6]
    knots, _ = sample_model(study.reference, EARTH_RADIUS_KM - depths_km.ravel())
    reference_km_s = knots[:, Column[parameter.upper()]].reshape(-1, 3).mean(axis=1) / 1e3
    return read_mantle_model(Path(model), grid, parameter, reference_km_s, variable)


def checkerboard(grid: Grid, size_km: float, amplitude: float = 0.02) -> Floats:
    """Smooth squares about `size_km` wide at the equator. They change sign every 200 km down."""
    across = max(round(np.pi * EARTH_RADIUS_KM / size_km), 1)
    lateral = np.sin(across * np.radians(grid.latitude_deg)) * np.sin(
        across * np.radians(grid.longitude_deg)
    )
    return amplitude * np.outer(np.sin(np.pi * grid.depth_km / 200), lateral).ravel()
