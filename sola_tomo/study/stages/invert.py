"""The invert stage: each problem's solution, the model file and its trade-off curves."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.cache import Cache
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.data.netcdf import read_netcdf, write_netcdf
from sola_tomo.errors import InputError
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.inversion.solve import GridAverages, solve_on_grid, typical_trade_off
from sola_tomo.progress import log
from sola_tomo.sola.planning import make_plan
from sola_tomo.sola.solution import accuracy_of
from sola_tomo.sola.stored import Stored, save_solution
from sola_tomo.storage import digest, keep_copy
from sola_tomo.study.folder import Study
from sola_tomo.study.inversion import choose_eta, data_errors, make_system, make_targets
from sola_tomo.study.problem import JOINT, Assumptions, Problem, split_into_parts, waves_of
from sola_tomo.study.stages.crust import has_local_depth
from sola_tomo.study.stages.delays import table_paths
from sola_tomo.study.stages.noise import noise_of, update_noise
from sola_tomo.study.stages.sensitivity import remove_unused_kernels, sensitivity_settings
from sola_tomo.study.store.damage import Damage
from sola_tomo.study.store.kernel_files import kernels_path, read_wave_kernels
from sola_tomo.study.store.snapshot import (
    Snapshot,
    cache_folder,
    open_snapshot,
    save_snapshot,
    solution_stem,
)
from sola_tomo.study.upgrade.first_release import is_released, open_released
from sola_tomo.study.upgrade.revisions import revisions_behind
from sola_tomo.study.variables import absolute_values, describe, has_estimate
from sola_tomo.text.tables import write_table
from sola_tomo.version import __version__

MODEL_KIND = "model"
_SETTINGS = {"targets", "eta", "expected_rms_percent", "solver", "errors", "anisotropy"}


def inversion_settings(study: Study, delays: pd.DataFrame, noise: NoiseModel) -> dict[str, Any]:
    data = delays[["delay_s", "sigma_s", "crust_s", "ellipticity_s"]].to_numpy(dtype=float)
    return {
        **sensitivity_settings(study, delays),
        **study.config.model_dump(include=_SETTINGS),
        "data": joblib.hash(np.ascontiguousarray(data)),
        **({} if noise.kind == "stated" else {"noise": digest(noise_of(noise, delays).to_json())}),
    }


def check_size(study: Study, delays: pd.DataFrame) -> None:
    """Refuse a job that cannot fit, before its kernels are computed."""
    for part, rows in split_into_parts(study.config, delays).items():
        cells = len(waves_of(part)) * study.grid.layer_count * study.grid.cell_count
        make_plan(len(rows), cells, cells, True, study.config.solver)


def current_problem(study: Study, part: str) -> Problem:
    """With the kernels of the sensitivity stage, and the present settings."""
    paths = [kernels_path(study, wave) for wave in waves_of(part)]
    kernels = [read_wave_kernels(study, path, study.grid) for path in paths]
    return Problem(part, kernels, Assumptions.of(study.config))


def update_model(study: Study, delays: pd.DataFrame) -> None:
    """Solve each problem, and then put the results in one file with the study's metadata."""
    parts, noise = split_into_parts(study.config, delays), update_noise(study, delays)
    settings = {name: inversion_settings(study, rows, noise) for name, rows in parts.items()}
    for part, rows in parts.items():
        work = partial(_solve, study, part, rows, noise_of(noise, rows), settings[part])
        study.stage(f"invert_{part}", settings[part], work, problem=_damage(study, part))

    def assemble() -> list[Path]:
        files = [read_netcdf(study.output(f"{part}.nc", "solution"), MODEL_KIND) for part in parts]
        variables = {name: field for file in files for name, field in file.data_vars.items()}
        sentences = (s for file in files for s in file.attrs.get("assumptions", "").splitlines())
        attributes = _attributes(study) | {"assumptions": " ".join(dict.fromkeys(sentences))}
        if noise.kind != "stated":
            attributes["noise_model"] = noise.summary()
        _keep_earlier_model(study)
        config = study.config.model_dump(mode="json")
        write_netcdf(study.model_path, variables, MODEL_KIND, config, attributes)
        log.info("Model: %s.", study.model_path)
        return [study.model_path]

    study.stage(
        "model",
        {"parts": settings, "config": study.config.model_dump(exclude={"figures"})},
        assemble,
    )
    study.add_to_record("model", sources=_sources(study))
    remove_unused_kernels(study)


def _damage(study: Study, part: str) -> str:
    """A clause that says why the stored solution does not open, or nothing."""
    try:
        (open_released if is_released(study, part) else open_snapshot)(study, part)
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
    study: Study, part: str, rows: pd.DataFrame, noise: NoiseModel, settings: dict[str, Any]
) -> list[Path]:
    config, problem = study.config, current_problem(study, part)
    if not (share := problem.kernels[0].mantle_share).any():
        raise study.setting_error(
            "grid", "it lies wholly in the crust. Deepen it, or set kernels.include_crust to true."
        )
    targets = make_targets(config, study.grid, rows, None if share.min() == 1 else share)
    snapshot = Snapshot(
        part,
        config.model_dump(mode="json"),
        rows,
        study.grid,
        targets,
        study.reference,
        [wave.path for wave in problem.kernels],
        _sources(study),
        noise,
        problem.assumptions,
        _system_key(study, rows, noise, problem),
    )
    cache = Cache(cache_folder(study, part), snapshot.cache_key)
    averages = solve_on_grid(
        make_system(problem.matrix, snapshot.errors, targets),
        corrected_delay_s(rows),
        targets,
        choose_eta(config, targets),
        config.solver,
        data_errors(snapshot.errors) | problem.unsought(),
        list(problem.quantities.values()),
        cache=cache,
    )
    curves = _write_trade_off(study, snapshot, problem, averages)
    fields = study.output(f"{part}.nc", "solution")
    variables = _variables(study, snapshot, problem, averages)
    assumptions = f"{_depth_functions_in_words(study)}\n{problem.in_words()}"
    write_netcdf(fields, variables, MODEL_KIND, settings, {"assumptions": assumptions})
    results = {
        "estimate": averages.estimate,
        "sigma": averages.sigma,
        "misfit": averages.budget.misfit,
        "residual_s": averages.residuals,
    }
    stored = Stored(averages.inverse, results, accuracy_of(averages.plan))
    files = save_solution(solution_stem(study, part), stored, averages.plan, settings)
    save_snapshot(study, snapshot, files)
    cache.prune()
    return [fields, *curves, *files]


def _depth_functions_in_words(study: Study) -> str:
    if not (study.crust and has_local_depth(study)):
        return f"All cells have the depth kernels of {study.reference.name}."
    changed = (
        "its crust changes too" if study.config.kernels.include_crust else "only mantle changes"
    )
    return (
        f"Each cell has the depth kernels of its own columns of {study.crust.name}, and {changed}."
    )


def _system_key(study: Study, rows: pd.DataFrame, noise: NoiseModel, problem: Problem) -> str:
    """Stands for G and the errors, but not for eta or the targets."""
    assumed = problem.assumptions
    return digest(
        sensitivity_settings(study, rows),
        revisions_behind(["invert"]),
        noise.to_json(),
        joblib.hash(rows["sigma_s"].to_numpy(dtype=float)),
        assumed.anisotropy_scale if problem.part == JOINT else assumed.isotropic,
    )


def _variables(
    study: Study, snapshot: Snapshot, problem: Problem, averages: GridAverages
) -> dict[str, xr.DataArray]:
    names, targets = list(problem.quantities), snapshot.targets
    sizes = [float(np.linalg.norm(one.weights)) for one in problem.quantities.values()]
    variables = describe(
        averages,
        names,
        study.grid,
        targets,
        has_estimate(names, targets, problem.touched()),
        [size * study.config.expected_rms_percent for size in sizes],
        study.reference.name,
    )
    for name in names:
        localised = variables[f"dln{name}_localised"].to_numpy() > 0
        sigma = variables[f"dln{name}_sigma"].to_numpy()[localised]
        median = f", with a median sigma of {np.median(sigma):.2f} %" if sigma.size else ""
        log.info(
            "dln%s: %.0f %% of the averages are localised%s.", name, 100 * localised.mean(), median
        )
    if problem.part == JOINT:
        variables |= absolute_values(variables, study.grid, study.reference)
    return variables


def _write_trade_off(
    study: Study, snapshot: Snapshot, problem: Problem, averages: GridAverages
) -> list[Path]:
    curve = typical_trade_off(averages, snapshot.targets, list(problem.quantities.values()))
    paths = [study.output(f"{name}_tradeoff.csv") for name in problem.quantities]
    for path, sigma, misfit in zip(paths, curve.sigma.T, curve.misfit.T, strict=True):
        table = pd.DataFrame({"eta": curve.eta, "sigma_percent": 100 * sigma, "misfit": misfit})
        write_table(table, path)
    return paths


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
