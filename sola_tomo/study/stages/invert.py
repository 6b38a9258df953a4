"""The invert stage: the model file, its trade-off curves, and 2-D phase-velocity maps."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.data.netcdf import read_netcdf, write_netcdf
from sola_tomo.errors import InputError
from sola_tomo.kernels.sensitivity import Unknown, build_sensitivity
from sola_tomo.progress import log
from sola_tomo.sola.planning import make_plan
from sola_tomo.sola.solution import Solution
from sola_tomo.sola.stored import save_solution
from sola_tomo.storage import keep_copy
from sola_tomo.study.damage import Damage
from sola_tomo.study.folder import Study
from sola_tomo.study.inversion import describe, invert
from sola_tomo.study.kernel_files import kernels_path
from sola_tomo.study.released import is_released, open_released
from sola_tomo.study.snapshot import Snapshot, open_snapshot, save_snapshot, solution_stem
from sola_tomo.study.stages.delays import table_paths
from sola_tomo.study.stages.sensitivity import (
    load_sensitivity,
    remove_unused_kernels,
    sensitivity_settings,
    split_by_parameter,
)
from sola_tomo.text.tables import write_table
from sola_tomo.version import __version__

MODEL_KIND, PHASE_MAPS_KIND = "model", "phase-velocity maps"
_TRADE_OFF_TARGETS = 12


def inversion_settings(study: Study, delays: pd.DataFrame) -> dict[str, Any]:
    data = delays[["delay_s", "sigma_s", "crust_s", "ellipticity_s"]].to_numpy(dtype=float)
    return {
        **sensitivity_settings(study, delays),
        **study.config.model_dump(include={"targets", "eta", "expected_rms_percent", "solver"}),
        "data": joblib.hash(np.ascontiguousarray(data)),
    }


def check_size(study: Study, delays: pd.DataFrame) -> None:
    """Refuse a job that cannot fit, before its kernels are computed."""
    cells = study.grid.layer_count * study.grid.cell_count
    for rows in split_by_parameter(delays).values():
        functions = 3 * len(rows.groupby(["overtone", "period_s"]))
        make_plan(
            len(rows),
            cells,
            cells,
            min(cells, functions * study.grid.cell_count),
            study.config.solver,
        )


def update_model(study: Study, delays: pd.DataFrame) -> None:
    """Solve for each parameter, and then put them in one file with the study's metadata."""
    parts = split_by_parameter(delays)
    settings = {name: inversion_settings(study, rows) for name, rows in parts.items()}
    for parameter, rows in parts.items():
        work = partial(_solve, study, parameter, rows, settings[parameter])
        problem = _damage(study, parameter)
        study.stage(f"invert_{parameter}", settings[parameter], work, problem=problem)

    def assemble() -> list[Path]:
        variables: dict[Any, xr.DataArray] = {}
        for parameter in parts:
            variables |= read_netcdf(
                study.output(f"{parameter}.nc", "solution"), MODEL_KIND
            ).data_vars
        _keep_earlier_model(study)
        write_netcdf(
            study.model_path,
            variables,
            MODEL_KIND,
            study.config.model_dump(mode="json"),
            _attributes(study),
        )
        log.info("Model: %s.", study.model_path)
        return [study.model_path]

    study.stage(
        "model",
        {"parts": settings, "config": study.config.model_dump(exclude={"figures"})},
        assemble,
    )
    study.add_to_record("model", sources=_sources(study))
    remove_unused_kernels(study)


def _damage(study: Study, parameter: str) -> str:
    """A clause that says why the stored solution does not open, or nothing."""
    try:
        (open_released if is_released(study, parameter) else open_snapshot)(study, parameter)
    except Damage as damage:
        return str(damage)
    return ""


def _sources(study: Study) -> dict[str, str]:
    return study.checksums.of(study.delays_path, *table_paths(study))


def _keep_earlier_model(study: Study) -> None:
    """This release may not be able to make it again, and it may have been published."""
    try:
        release = str(read_netcdf(study.model_path, MODEL_KIND).attrs["program_version"])
    except InputError:
        return
    if release != __version__:
        copy = keep_copy(study.model_path, release)
        log.info("The model of sola-tomo %s is kept as %s.", release, copy)


def _solve(
    study: Study, parameter: Unknown, rows: pd.DataFrame, settings: dict[str, Any]
) -> list[Path]:
    inversion = invert(
        study.config, study.grid, load_sensitivity(study, parameter), rows, corrected_delay_s(rows)
    )
    name, solution = f"dln{parameter}", inversion.solution
    meaning = f"local average of the relative change of {parameter} from {study.reference.name}"
    variables = describe(study.config, inversion, name, meaning)
    part, curve = (
        study.output(f"{parameter}.nc", "solution"),
        study.output(f"{parameter}_tradeoff.csv"),
    )
    write_netcdf(part, variables, MODEL_KIND, settings)
    write_table(_trade_off_table(solution), curve)
    share = float(variables[f"{name}_localised"].mean())
    log.info(
        "%s: %.0f %% of the averages are localised; median sigma %.2f %%.",
        name,
        100 * share,
        variables[f"{name}_sigma"].median(),
    )
    files = save_solution(solution, solution_stem(study, parameter), settings)
    snapshot = Snapshot(
        parameter,
        study.config.model_dump(mode="json"),
        rows,
        inversion.targets,
        study.reference,
        kernels_path(study, parameter),
        _sources(study),
    )
    save_snapshot(study, snapshot, files)
    return [part, curve, *files]


def _trade_off_table(solution: Solution) -> pd.DataFrame:
    """Means over targets spread through the better-resolved quarter of the grid."""
    ranked = np.argsort(solution.misfit, kind="stable")
    curve = solution.trade_off(
        ranked[np.linspace(0, len(ranked) // 4, _TRADE_OFF_TARGETS).astype(int)]
    )
    return pd.DataFrame(
        {
            "eta": curve.eta,
            "sigma_percent": 100 * curve.sigma.mean(1),
            "misfit": curve.misfit.mean(1),
        }
    )


def _attributes(study: Study) -> dict[str, Any]:
    name, metadata = study.config.basename, study.config.metadata
    given = {key: str(value) for key, value in metadata.model_dump().items() if value}
    for key in {"reference_pid", "repository_pid"} & set(given):
        given[key] = "doi:" + given[key].removeprefix("https://doi.org/").removeprefix("doi:")
    return {
        "title": f"{name}: SOLA local averages of mantle shear velocity",
        "summary": (
            "Local averages from surface-wave phase delays, with their uncertainty and resolution."
        ),
        "id": f"{name}.{metadata.data_revision}",
        "model": name,
        "version": metadata.data_revision,
        "model_type": "3D Earth model",
        "model_subtype": "Shear-wave velocity",
        "year": str(datetime.now(UTC).year),
        "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
        "repository_name": "EMC",
        "repository_institution": "EarthScope DS",
        "grid_dim": "3D",
        "grid_ref": "latitude_longitude",
        "data_layout": "cell",
        "reference_model": study.reference.name,
        **dict.fromkeys(("author_name", "author_institution", "reference"), "not given"),
        **dict.fromkeys(("reference_pid", "repository_pid"), "doi: not given"),
        **given,
    }


def update_phase_maps(study: Study, delays: pd.DataFrame) -> list[Path]:
    """A 2-D map for each branch and period. As in published maps, the crust's signal stays in."""
    grid, settings = (
        replace(study.grid, depth_edges_km=(0.0, 1.0)),
        inversion_settings(study, delays),
    )

    def work() -> list[Path]:
        paths = []
        for (wave, overtone), branch in delays.groupby(["wave", "overtone"]):
            maps = []
            for period_s, rows in branch.groupby("period_s"):
                matrix = build_sensitivity(
                    study.reference,
                    rows,
                    grid,
                    "phase_velocity",
                    study.config.kernels,
                    jobs=study.jobs,
                )
                inversion = invert(
                    study.config,
                    grid,
                    matrix,
                    rows,
                    (rows["delay_s"] - rows["ellipticity_s"]).to_numpy(),
                )
                meaning = (
                    "local average of the relative change of phase velocity from "
                    f"{study.reference.name}"
                )
                variables = describe(study.config, inversion, "dlnc", meaning, np.array([period_s]))
                facts = {"eta": inversion.solution.eta, "c_ref_km_s": rows["c_ref_km_s"].iloc[0]}
                maps.append(
                    xr.Dataset(
                        variables | {key: ("period", [value]) for key, value in facts.items()}
                    )
                )
            paths.append(study.output(f"{wave}{overtone}_phase_maps.nc"))
            dataset = xr.concat(maps, "period", combine_attrs="drop_conflicts")
            write_netcdf(paths[-1], dataset.data_vars, PHASE_MAPS_KIND, settings)
            log.info("Phase-velocity maps: %s.", paths[-1])
        return paths

    study.stage("phase_maps", settings, work)
    return [study.folder / name for name in study.stage_record("phase_maps")["files"]]
