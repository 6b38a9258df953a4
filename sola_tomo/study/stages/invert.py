"""The invert stage: the solution of each part of a study, and its trade-off curves."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.cache import Cache
from sola_tomo.data.delays import corrected_delay_s, is_corrected_for
from sola_tomo.data.netcdf import write_netcdf
from sola_tomo.inversion.fields import variable_of
from sola_tomo.inversion.invert import Averages, invert
from sola_tomo.inversion.noise import NoiseModel
from sola_tomo.inversion.outside import outside_in_words
from sola_tomo.inversion.resolution import ResolutionProbes
from sola_tomo.inversion.variables import absolute_values, boundaries, describe
from sola_tomo.progress import log
from sola_tomo.sola.planning import make_plan
from sola_tomo.storage import digest
from sola_tomo.study.answers import Answers
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import (
    Assumptions,
    Physics,
    field_count,
    split_by_parameter,
    split_into_parts,
)
from sola_tomo.study.stages.background import background_in_words
from sola_tomo.study.stages.crust import has_local_depth, most_steps
from sola_tomo.study.stages.delays import table_paths
from sola_tomo.study.stages.noise import noise_of
from sola_tomo.study.stages.sensitivity import current_kernels, sensitivity_settings
from sola_tomo.study.store.damage import Damage
from sola_tomo.study.store.kernel_files import kernels_path
from sola_tomo.study.store.snapshot import (
    Snapshot,
    cache_folder,
    save_snapshot,
    solution_stem,
)
from sola_tomo.study.store.solution import as_stored, save_solution
from sola_tomo.study.targets import choose_eta, make_targets
from sola_tomo.study.upgrade.first_release import open_part
from sola_tomo.study.upgrade.revisions import revisions_behind
from sola_tomo.text.tables import write_table
from sola_tomo.threads import beside

MODEL_KIND = "model"
_LINEAR_PERCENT = {True: 5, False: 10}  # by whether the crust is sought
_CHANCE_RISE = 1.02  # correlated weights may raise a plain RMS a little
_CROSSTALK_RATIO = 1.8  # at which the false anisotropy of a global study is half its sigma
_SETTINGS = {"targets", "eta", "expected_rms_percent", "solver", "errors", "anisotropy"}


def inversion_settings(study: Study, delays: pd.DataFrame, noise: NoiseModel) -> dict[str, Any]:
    columns = ["delay_s", "sigma_s", "crust_s", "ellipticity_s", "outside_km"]
    data = delays[[name for name in columns if name in delays]].to_numpy(dtype=float)
    return {
        **sensitivity_settings(study, delays),
        **study.config.model_dump(include=_SETTINGS),
        "data": joblib.hash(np.ascontiguousarray(data)),
        **({} if noise.kind == "stated" else {"noise": digest(noise_of(noise, delays).to_json())}),
    }


def check_size(study: Study, delays: pd.DataFrame) -> None:
    """Refuse a job that cannot fit, before its kernels are computed."""
    for part, rows in split_into_parts(study.config, delays).items():
        cells = field_count(study.config, part) * study.grid.layer_count * study.grid.cell_count
        if part != "vsh" or len(rows) == len(delays):
            check_azimuths(study, rows)
        make_plan(len(rows), cells, cells, True, study.config.solver)


def check_azimuths(study: Study, rows: pd.DataFrame) -> None:
    if study.config.anisotropy.azimuthal and is_corrected_for(rows, "azimuth").all():
        raise study.setting_error(
            "anisotropy",
            f"all the {rows['wave'].iloc[0]} delays are corrected_for azimuth, so they hold no "
            "azimuthal anisotropy. Set azimuthal to false, or add other data.",
        )


def current_physics(study: Study, part: str, rows: pd.DataFrame) -> Physics:
    """With the kernels of the sensitivity stage, and the present settings."""
    kernels = [current_kernels(study, *wave) for wave in split_by_parameter(rows).items()]
    assumed = Assumptions.of(study.config)
    if part == "vsh" and kernels_path(study, "vsv").exists():  # the directions are the other part's
        assumed = replace(assumed, azimuthal=False)
    return Physics(part, kernels, assumed)


def update_solution(
    study: Study, part: str, rows: pd.DataFrame, noise: NoiseModel
) -> dict[str, Any]:
    """Returns all that the part's solution depends on."""
    settings = inversion_settings(study, rows, noise)
    work = partial(_solve, study, part, rows, noise_of(noise, rows), settings)
    study.stage(f"invert_{part}", settings, work, problem=_damage(study, part))
    return settings


def _damage(study: Study, part: str) -> str:
    """A clause that says why the stored solution does not open, or nothing."""
    try:
        open_part(study, part)
    except Damage as damage:
        return str(damage)
    return ""


def table_checksums(study: Study) -> dict[str, str]:
    return study.checksums.of(study.delays_path, *table_paths(study))


def _solve(
    study: Study, part: str, rows: pd.DataFrame, noise: NoiseModel, settings: dict[str, Any]
) -> list[Path]:
    config, physics = study.config, current_physics(study, part, rows)
    if not (share := physics.kernels[0].mantle_share).any():
        raise study.setting_error(
            "grid", "it lies wholly in the crust. Deepen it, or set kernels.include_crust to true."
        )
    with beside(physics.fields.matrix.prepare):
        targets = make_targets(config, study.grid, rows, None if share.min() == 1 else share)
        snapshot = Snapshot(
            part,
            config.model_dump(mode="json"),
            rows,
            study.grid,
            targets,
            study.reference,
            [wave.path for wave in physics.kernels],
            table_checksums(study),
            noise,
            physics.assumed,
            _system_key(study, rows, noise, physics),
        )
        problem = snapshot.problem(physics)
    cache = Cache(cache_folder(study, part), snapshot.cache_key)
    data_s, grid = corrected_delay_s(rows), study.grid
    eta, widths = choose_eta(config, targets), ResolutionProbes(grid)
    averages = invert(problem, data_s[:, None], eta, config.solver, widths=widths, cache=cache)
    curves = _write_trade_off(study, list(physics.fields.meanings), averages)
    local, start = physics.kernels[0].local_reference, start_name(study)
    variables = describe(averages, physics.fields, problem, grid, start)
    for name in physics.fields.meanings:
        _log_localised(variable_of(name), variables)
    variables |= absolute_values(variables, physics.fields, grid, study.reference, local, start)
    if (boundaries_km := physics.kernels[0].boundaries_km) is not None and not grid.is_global:
        variables |= boundaries(boundaries_km, grid)
    fields = study.output(f"{part}.nc", "solution")
    assumptions = f"{_depth_functions_in_words(study)}\n{physics.in_words()}"
    if most_steps(study):
        done, doubt = background_in_words(study)
        assumptions += f"\n{done}"
    elif doubt := _beyond_one_step(study, variables, physics.fields.sought[0].name):
        log.warning("%s", doubt)
    residual_s = problem.unshared(data_s - problem.system.matrix @ averages.fit)
    doubts = [doubt, _worse_than_nothing(data_s, residual_s, snapshot.errors.sigma_s)]
    if physics.assumed.azimuthal:
        doubts.append(_crosstalk_doubt(study, variables, physics.fields.sought[0].name))
    if "outside_km" in rows:
        words, doubt = outside_in_words(rows, grid)
        assumptions, doubts = f"{assumptions}\n{words}", [*doubts, doubt]
        log.info("%s", words)
        if doubt:
            log.warning("%s", doubt)
    facts = {"assumptions": assumptions, "warnings": "\n".join(filter(None, doubts))}
    write_netcdf(fields, variables, MODEL_KIND, settings, facts, packed=False)
    files = save_solution(solution_stem(study, part), averages, residual_s, settings)
    save_snapshot(study, snapshot, files)
    cache.prune()
    study.opened[part] = Answers(study, snapshot, physics, problem, as_stored(averages, residual_s))
    return [fields, *curves, *files]


def start_name(study: Study) -> str:
    """What the changes count from."""
    is_own = study.config.kernels.include_crust or study.config.starting_model
    return "the starting columns" if is_own and has_local_depth(study) else study.reference.name


def _beyond_one_step(study: Study, variables: dict[str, xr.DataArray], parameter: str) -> str:
    """A warning if, at some depth, over a twentieth of the localised averages are too large."""
    limit = _LINEAR_PERCENT[study.config.kernels.include_crust and has_local_depth(study)]
    shown, sigma = (variables[f"{variable_of(parameter)}_{end}"] for end in ("localised", "sigma"))
    sizes = abs(variables[variable_of(parameter)]).where(shown > 0)
    counts = [x.sum(["latitude", "longitude"]) for x in (sizes - sigma > limit, shown)]
    if not (counts[0] > counts[1] / 20).any():
        return ""
    cure = "Set `iterations` to 10" + ("" if has_local_depth(study) else ", with a crust")
    return (
        f"The anomalies reach {float(sizes.max()):.0f} %, but one linear step bears about "
        f"{limit} %. The largest are off by more than their sigmas, and may show false "
        f"anisotropy. {cure}."
    )


def _crosstalk_doubt(study: Study, variables: dict[str, xr.DataArray], parameter: str) -> str:
    """A warning, which is logged too, if the velocity varies far more than the weights allow."""
    name, lateral = variable_of(parameter), ["latitude", "longitude"]
    shown, expected = variables[f"{name}_localised"] > 0, study.config.expected_rms_percent
    found, sigma = (variables[name + end].where(shown) for end in ("", "_sigma"))
    variances = ((found - found.mean(lateral)) ** 2 - sigma**2).mean(lateral)
    if (rms := float(variances.fillna(0).clip(0).max()) ** 0.5) <= _CROSSTALK_RATIO * expected:
        return ""
    warning = (
        f"{name} varies by {rms:.2g} % RMS, but {expected:g} % was expected. Some of it then "
        f"passes for azimuthal anisotropy, which is in no sigma. Set expected_rms_percent to "
        f"{rms:.2g}."
    )
    log.warning("%s", warning)
    return warning


def _worse_than_nothing(data_s: Floats, residual_s: Floats, sigma_s: Floats) -> str:
    """A warning, which is logged too, if the damped fit leaves more than the data held."""
    before, after = (float(np.sqrt(np.mean((x / sigma_s) ** 2))) for x in (data_s, residual_s))
    if after <= _CHANCE_RISE * before:
        return ""
    warning = (
        f"The fit leaves more than the data held: {after:.3g} times their errors RMS, against "
        f"{before:.3g}. Something that is not modelled moves these delays, so do not trust the "
        "model. Check the region, the crust, and the residuals by event and by station."
    )
    log.warning("%s", warning)
    return warning


def _depth_functions_in_words(study: Study) -> str:
    if not (study.crust and has_local_depth(study)):
        return f"All cells have the depth kernels of {study.reference.name}."
    changed = (
        "its crust changes too" if study.config.kernels.include_crust else "only mantle changes"
    )
    return (
        f"Each cell has the depth kernels of its own columns of {study.crust.name}, and {changed}."
    )


def _system_key(study: Study, rows: pd.DataFrame, noise: NoiseModel, physics: Physics) -> str:
    """Stands for G and the errors, but not for eta or the targets."""
    return digest(
        sensitivity_settings(study, rows),
        revisions_behind(["invert"]),
        [wave.nodes for wave in physics.kernels],
        noise.to_json(),
        joblib.hash(rows["sigma_s"].to_numpy(dtype=float)),
        (physics.assumed.isotropic, physics.fields.meanings, physics.fields.scales.tolist()),
        [source.key for source in physics.unsought() if source.in_weights],
        joblib.hash(np.asarray(rows.get("wavefront_s", 0))),
    )


def _log_localised(name: str, variables: dict[str, xr.DataArray]) -> None:
    localised = variables[f"{name}_localised"].to_numpy() > 0
    sigma = variables[f"{name}_sigma"].to_numpy()[localised]
    median = f", with a median sigma of {np.median(sigma):.2f} %" if sigma.size else ""
    log.info("%s: %.0f %% of the averages are localised%s.", name, 100 * localised.mean(), median)


def _write_trade_off(study: Study, names: list[str], averages: Averages) -> list[Path]:
    curve = averages.typical_trade_off()
    paths = [study.output(f"{name}_tradeoff.csv") for name in names]
    for path, sigma, misfit in zip(paths, curve.sigma.T, curve.misfit.T, strict=True):
        table = pd.DataFrame({"eta": curve.eta, "sigma_percent": 100 * sigma, "misfit": misfit})
        write_table(table, path)
    return paths
