"""The sensitivity stage: G for each wave type, kept on disk in factored form."""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from sola_tomo.data.delays import MECHANISM, PLACES, travelled_km
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.kernels.factored import FactoredMatrix, MapsOnDisk
from sola_tomo.kernels.sensitivity import WINDOW, RowSet, Unknown, build_sensitivity
from sola_tomo.progress import log
from sola_tomo.study.folder import Study
from sola_tomo.study.kernel_files import (
    kernels_folder,
    kernels_path,
    read_kernels,
    remove_kernels,
    stored_maps,
    write_kernels,
)
from sola_tomo.study.released import snapshot_released
from sola_tomo.study.snapshot import files_in_use
from sola_tomo.study.stage_records import recorded_settings

PARAMETER_OF_WAVE: dict[str, Unknown] = {"rayleigh": "vsv", "love": "vsh"}
_GEOMETRY = [*PLACES, "wave", "overtone", "period_s", "major_fraction", *MECHANISM, *WINDOW]


def split_by_parameter(delays: pd.DataFrame) -> dict[Unknown, pd.DataFrame]:
    """Rayleigh waves give vsv, and Love waves vsh."""
    parts = {name: delays[delays["wave"] == wave] for wave, name in PARAMETER_OF_WAVE.items()}
    return {name: part for name, part in parts.items() if len(part)}


def sensitivity_settings(study: Study, delays: pd.DataFrame) -> dict[str, object]:
    geometry = pd.util.hash_pandas_object(delays.reindex(columns=_GEOMETRY), index=False)
    return {
        "reference_model": study.reference.fingerprint,
        "grid": study.config.grid.model_dump(exclude={"max_outside"}),
        "kernels": study.config.kernels.model_dump(),
        "rows": joblib.hash(geometry.to_numpy()),
    }


def update_sensitivity(study: Study, delays: pd.DataFrame) -> None:
    folder, settings = kernels_folder(study), sensitivity_settings(study, delays)
    doubt = snapshot_released(study)

    def keep(part: RowSet) -> MapsOnDisk:
        stored.append(stored_maps(study, part))
        return stored[-1]

    def work() -> list[Path]:
        files = []
        for parameter, rows in split_by_parameter(delays).items():
            stored.clear()
            matrix = build_sensitivity(
                study.reference,
                rows,
                study.grid,
                parameter,
                study.config.kernels,
                jobs=study.jobs,
                keep=keep,
            )
            path, outside_share = kernels_path(study, parameter), _outside_share(matrix, rows)
            write_kernels(path, matrix, stored, settings, outside_share)
            files += [path, *(path for maps in stored for path in maps.paths)]
            size_gb = sum(path.stat().st_size for maps in stored for path in maps.paths) / 1e9
            log.info(
                "Kernels: %s rows for %s, %.2g GB in %s.",
                f"{len(rows):,}",
                parameter,
                size_gb,
                folder,
            )
            if not study.grid.is_global:
                outside = 100 * np.abs(outside_share)
                log.info(
                    "Outside the grid lies %.1f %% of a kernel on average, %.1f %% at most.",
                    outside.mean(),
                    outside.max(),
                )
        return files

    stored: list[MapsOnDisk] = []
    is_released = study.stage_record("sensitivity").get("program_version") == "0.1.0"
    study.stage("sensitivity", settings, work, problem=doubt if is_released else "")
    remove_unused_kernels(study)


def remove_unused_kernels(study: Study) -> None:
    """Delete those that neither the stage nor a solution of the last model needs."""
    model = recorded_settings(study.stage_record("model"))
    solved = list(model.get("parts", PARAMETER_OF_WAVE.values()))
    current = {study.folder / name for name in study.stage_record("sensitivity")["files"]}
    if study.is_writable:
        remove_kernels(study, keep=current | files_in_use(study, solved))


def load_sensitivity(study: Study, parameter: str) -> FactoredMatrix:
    """G for the accepted rows of the parameter's wave, in the order of the delay table."""
    return read_kernels(study, kernels_path(study, parameter), study.grid)


def _outside_share(matrix: FactoredMatrix, rows: pd.DataFrame) -> np.ndarray:
    """Over the whole sphere a map sums to the path's length in radians."""
    inside = np.empty(len(rows))
    for group in matrix.groups:
        inside[group.rows] = group.maps.open()[0] @ np.ones(matrix.cell_count, dtype=np.float32)
    return 1 - inside * EARTH_RADIUS_KM / travelled_km(rows)
