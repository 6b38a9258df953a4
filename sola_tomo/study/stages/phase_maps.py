"""2-D maps of phase or group velocity. As in published maps, the crust's signal stays in."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.data.delays import branches, corrected_delay_s, kinds_in_words
from sola_tomo.data.netcdf import write_netcdf
from sola_tomo.inversion.fields import Field, Fields
from sola_tomo.inversion.invert import invert
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.inversion.outside import outside_errors, with_outside
from sola_tomo.inversion.resolution import ResolutionProbes
from sola_tomo.inversion.variables import describe
from sola_tomo.kernels.sensitivity import build_sensitivity
from sola_tomo.progress import log
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.invert import inversion_settings
from sola_tomo.study.stages.noise import update_noise
from sola_tomo.study.targets import choose_eta, make_targets

PHASE_MAPS_KIND = "phase-velocity maps"


def update_phase_maps(study: Study, delays: pd.DataFrame) -> list[Path]:
    """A file for each branch, with a map for each period."""
    delays = with_outside(delays, study.grid)
    noise = update_noise(study, delays)
    settings = inversion_settings(study, delays, noise)

    def work() -> list[Path]:
        paths = []
        for (wave, overtone, _), members in branches(delays).items():
            kind = kinds_in_words(branch := delays.iloc[members])
            maps = [_one_map(study, rows, noise) for _, rows in branch.groupby("period_s")]
            paths.append(study.output(f"{wave}{overtone}_{kind}_maps.nc"))
            dataset = xr.concat(maps, "period", combine_attrs="drop_conflicts")
            write_netcdf(paths[-1], dataset.data_vars, PHASE_MAPS_KIND, settings)
            log.info("%s-velocity maps: %s.", kind.capitalize(), paths[-1])
        return paths

    study.stage("phase_maps", settings, work)
    return [study.folder / name for name in study.stage_record("phase_maps")["files"]]


def _one_map(study: Study, rows: pd.DataFrame, noise: NoiseModel) -> xr.Dataset:
    config, grid = study.config, replace(study.grid, depth_edges_km=(0.0, 1.0))
    matrix = build_sensitivity(
        study.reference, rows, grid, "phase_velocity", config.kernels, jobs=study.jobs
    )
    meaning = f"{kinds_in_words(rows)} velocity"
    fields = Fields([Field("c", meaning, matrix, config.expected_rms_percent / 100)])
    targets = make_targets(config, grid, rows)
    problem, eta = (
        fields.problem(noise.errors(rows), targets, outside_errors(rows, grid)),
        choose_eta(config, targets),
    )
    data_s = (corrected_delay_s(rows) + rows["crust_s"].to_numpy())[:, None]
    averages = invert(problem, data_s, eta, config.solver, widths=ResolutionProbes(grid))
    period_s = np.array(rows["period_s"].iloc[:1])
    variables = describe(averages, fields, problem, grid, study.reference.name, period_s)
    facts = {"eta": eta, "c_ref_km_s": rows["c_ref_km_s"].iloc[0]}
    return xr.Dataset(variables | {key: ("period", [value]) for key, value in facts.items()})
