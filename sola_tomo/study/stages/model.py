"""The model stage: the results of all the parts in one file, with the study's metadata."""

import shutil
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sola_tomo.data.netcdf import read_netcdf, write_netcdf
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.storage import keep_copy
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import WAVES_OF_PART, split_into_parts
from sola_tomo.study.solved import open_solved
from sola_tomo.study.stages.invert import MODEL_KIND, start_name, table_checksums, update_solution
from sola_tomo.study.stages.noise import update_noise
from sola_tomo.study.stages.residuals import residual_paths, write_residuals
from sola_tomo.study.stages.sensitivity import remove_unused_kernels
from sola_tomo.study.store.snapshot import cache_folder, snapshot_files
from sola_tomo.threads import beside
from sola_tomo.version import __version__


def update_model(study: Study, delays: pd.DataFrame) -> None:
    """Solve each part, and then put the results in one file with the study's metadata."""
    parts, noise = split_into_parts(study.config, delays), update_noise(study, delays)
    settings = {part: update_solution(study, part, rows, noise) for part, rows in parts.items()}

    def assemble() -> list[Path]:
        files = [read_netcdf(study.output(f"{part}.nc", "solution"), MODEL_KIND) for part in parts]
        variables = {name: field for file in files for name, field in file.data_vars.items()}
        sentences = (s for file in files for s in file.attrs.get("assumptions", "").splitlines())
        attributes = _attributes(study) | {"assumptions": " ".join(dict.fromkeys(sentences))}
        if doubts := dict.fromkeys(filter(None, (file.attrs.get("warnings") for file in files))):
            attributes["warnings"] = "\n".join(doubts)
        attributes["changes_count_from"] = start_name(study)
        if noise.kind != "stated":
            attributes["noise_model"] = noise.summary()
        _keep_earlier_model(study)
        config = study.config.model_dump(mode="json")
        solved = open_solved(study, delays)  # first, since netCDF bears only one thread at a time
        with beside(partial(write_residuals, study, solved)):
            write_netcdf(study.model_path, variables, MODEL_KIND, config, attributes)
            log.info("Model: %s.", study.model_path)
        return [study.model_path, *residual_paths(study)]

    study.stage(
        "model",
        {"parts": settings, "config": study.config.model_dump(exclude={"figures"})},
        assemble,
    )
    study.add_to_record("model", sources=table_checksums(study))
    for part in WAVES_OF_PART.keys() - parts.keys() if study.is_writable else ():
        _remove_part(study, part, parts)
    remove_unused_kernels(study)


def _remove_part(study: Study, part: str, current: Iterable[str]) -> None:
    """Delete a solution that the model no longer holds, so that no one takes it for current."""
    own, *others = (study.stage_record(f"invert_{x}").get("files", []) for x in (part, *current))
    paths = [study.folder / name for name in set(own).difference(*others)]
    for path in (*paths, *snapshot_files(study, part), study.record_path(f"invert_{part}")):
        path.unlink(missing_ok=True)
    shutil.rmtree(cache_folder(study, part), ignore_errors=True)


def _keep_earlier_model(study: Study) -> None:
    """This release may not be able to make it again, and it may have been published."""
    try:
        release = str(read_netcdf(study.model_path, MODEL_KIND).attrs["program_version"])
    except InputError:
        return
    if release != __version__:
        copy = keep_copy(study.model_path, release)
        log.info("The model of sola-tomo %s is kept as %s.", release, copy)


def _attributes(study: Study) -> dict[str, Any]:
    name, metadata = study.config.basename, study.config.metadata
    given = {key: str(value) for key, value in metadata.model_dump().items() if value}
    for key in {"reference_pid", "repository_pid"} & set(given):
        given[key] = "doi:" + given[key].removeprefix("https://doi.org/").removeprefix("doi:")
    return {
        "title": f"{name}: SOLA local averages of shear velocity",
        "summary": (
            "Local averages from surface-wave delays, with their uncertainty and resolution."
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
