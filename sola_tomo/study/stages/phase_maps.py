"""2-D maps of phase velocity. As in published maps, the crust's signal stays in."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.data.netcdf import write_netcdf
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.inversion.solve import solve_on_grid
from sola_tomo.kernels.sensitivity import build_sensitivity
from sola_tomo.progress import log
from sola_tomo.study.folder import Study
from sola_tomo.study.inversion import choose_eta, data_errors, make_system, make_targets
from sola_tomo.study.stages.invert import inversion_settings
from sola_tomo.study.stages.noise import update_noise
from sola_tomo.study.variables import describe, has_estimate

PHASE_MAPS_KIND = "phase-velocity maps"


def update_phase_maps(study: Study, delays: pd.DataFrame) -> list[Path]:
    """A file for each branch, with a map for each period."""
    noise = update_noise(study, delays)
    settings = inversion_settings(study, delays, noise)

    def work() -> list[Path]:
        paths = []
        for (wave, overtone), branch in delays.groupby(["wave", "overtone"]):
            maps = [_one_map(study, rows, noise) for _, rows in branch.groupby("period_s")]
            paths.append(study.output(f"{wave}{overtone}_phase_maps.nc"))
            dataset = xr.concat(maps, "period", combine_attrs="drop_conflicts")
            write_netcdf(paths[-1], dataset.data_vars, PHASE_MAPS_KIND, settings)
            log.info("Phase-velocity maps: %s.", paths[-1])
        return paths

    study.stage("phase_maps", settings, work)
    return [study.folder / name for name in study.stage_record("phase_maps")["files"]]


def _one_map(study: Study, rows: pd.DataFrame, noise: NoiseModel) -> xr.Dataset:
    config, grid = study.config, replace(study.grid, depth_edges_km=(0.0, 1.0))
    matrix = build_sensitivity(
        study.reference, rows, grid, "phase_velocity", config.kernels, jobs=study.jobs
    )
    targets, errors = make_targets(config, grid, rows), noise.errors(rows)
    averages = solve_on_grid(
        make_system(matrix, errors, targets),
        (rows["delay_s"] - rows["ellipticity_s"]).to_numpy(),
        targets,
        choose_eta(config, targets),
        config.solver,
        data_errors(errors),
    )
    variables = describe(
        averages,
        ["c"],
        grid,
        targets,
        has_estimate(["c"], targets, [matrix.touched_cells()]),
        [config.expected_rms_percent],
        study.reference.name,
        np.array(rows["period_s"].iloc[:1]),
    )
    facts = {"eta": averages.inverse.eta, "c_ref_km_s": rows["c_ref_km_s"].iloc[0]}
    return xr.Dataset(variables | {key: ("period", [value]) for key, value in facts.items()})
