"""What can be asked of a solved study: resolving kernels, comparisons and synthetic tests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.mantle_models import read_shear_model
from sola_tomo.data.netcdf import on_grid
from sola_tomo.earth.cards import load_model
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, check_position
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.sensitivity import Unknown
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.sola.solution import Solution
from sola_tomo.study.folder import Study
from sola_tomo.study.inversion import LOCALISED_MISFIT
from sola_tomo.study.snapshot import Snapshot, open_snapshot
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
    _snapshot: Snapshot

    def __repr__(self) -> str:
        grid, periods_s = self.grid, self.delays["period_s"]
        return (
            f"SolvedStudy of {self.parameter}\n"
            f"  {len(self.delays):,} delays, at {periods_s.min():g} to {periods_s.max():g} s\n"
            f"  {grid.layer_count} layers of {grid.cell_count:,} cells, "
            f"from {grid.depth_edges_km[0]:g} to {grid.depth_edges_km[-1]:g} km\n"
            f"  eta {self.solution.eta:g}, "
            f"median sigma {100 * np.median(self.solution.sigma):.2g} %"
        )

    def _on_grid(self, model: Model, variable: str | None, units: str | None) -> Floats:
        """A 3-D model as the relative change of the parameter in each cell."""
        return model_on_grid(
            self.grid, self._snapshot.reference, self.parameter, model, variable, units
        )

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

    def compare(
        self, model: Model, variable: str | None = None, *, units: str | None = None
    ) -> xr.Dataset:
        """Another model through the resolving kernels, and where the data reject it."""
        values = self._on_grid(model, variable, units)
        return self._against(values, self.solution.estimate)

    def synthetic_test(
        self, model: Model, variable: str | None = None, seed: int = 0, *, units: str | None = None
    ) -> xr.Dataset:
        """`compare`, with the estimate from the model's own noisy delays on the study's paths."""
        values = self._on_grid(model, variable, units)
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


def solved_from(study: Study, snapshot: Snapshot) -> SolvedStudy:
    parameter, matrix = cast(Unknown, snapshot.parameter), snapshot.matrix(study)
    solution = snapshot.solution(study, matrix)
    return SolvedStudy(parameter, snapshot.grid, snapshot.rows, matrix, solution, snapshot)


def of_wave(parameters: Sequence[str], wave: str | None) -> list[str]:
    """All the parameters, or only that of one wave."""
    chosen = [name for name in parameters if wave is None or PARAMETER_OF_WAVE.get(wave) == name]
    if not chosen:
        raise InputError(f"the study has no accepted {wave} delays. Choose the other wave.")
    return chosen


def open_solved(study: Study, delays: pd.DataFrame) -> list[SolvedStudy]:
    """Each parameter of a study that has just been brought up to date."""
    return [solved_from(study, open_snapshot(study, name)) for name in split_by_parameter(delays)]


def model_on_grid(
    grid: Grid,
    reference: RadialModel | None,
    parameter: str,
    model: Model,
    variable: str | None,
    units: str | None,
) -> Floats:
    """Without a `reference`, only a model that does not depend on one can be read."""
    if isinstance(model, np.ndarray):
        if model.size != grid.layer_count * grid.cell_count:
            raise InputError(
                f"a model needs {grid.layer_count} x {grid.cell_count} values, not {model.size}."
            )
        return model.ravel()
    stand_in = reference or load_model("prem")
    values = read_shear_model(model, grid, stand_in, variable, units)[parameter]
    if reference is None:
        knots_si = stand_in.knots_si.copy()
        knots_si[:, [Column.VSV, Column.VSH]] *= 0.99
        other = read_shear_model(model, grid, replace(stand_in, knots_si=knots_si), variable, units)
        if not np.allclose(values, other[parameter], atol=1e-6):
            raise InputError(
                "absolute velocities count from the reference model that the study was solved "
                "with, whose card is gone or changed. Restore it, or give the model in percent."
            )
    return values


def checkerboard(grid: Grid, size_km: float, amplitude: float = 0.02) -> Floats:
    """Smooth squares about `size_km` wide at the equator. They change sign every 200 km down."""
    across = max(round(np.pi * EARTH_RADIUS_KM / size_km), 1)
    lateral = np.sin(across * np.radians(grid.latitude_deg)) * np.sin(
        across * np.radians(grid.longitude_deg)
    )
    return amplitude * np.outer(np.sin(np.pi * grid.depth_km / 200), lateral).ravel()
