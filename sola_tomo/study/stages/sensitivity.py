"""The sensitivity stage: G for each wave type, kept on disk in factored form."""

import json
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from sola_tomo.data.delays import MECHANISM, PLACES, travelled_km
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.kernels.factored import FactoredMatrix, MapsOnDisk, RowGroup
from sola_tomo.kernels.sensitivity import WINDOW, RowSet, Unknown, build_sensitivity
from sola_tomo.progress import log
from sola_tomo.storage import check_format, provenance, replacing
from sola_tomo.study.folder import Study
from sola_tomo.version import __version__

PARAMETER_OF_WAVE: dict[str, Unknown] = {"rayleigh": "vsv", "love": "vsh"}
_FORMAT = "sensitivity", 1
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
    """Maps are named by their content, so a killed run or new layers reuse those that exist."""
    folder, settings = _folder(study), sensitivity_settings(study, delays)

    def keep(part: RowSet) -> MapsOnDisk:
        maps = MapsOnDisk(
            folder / f"{part.name}_{joblib.hash((part.definition, __version__))[:12]}",
            study.grid.cell_count,
        )
        if not all(path.exists() for path in maps.paths):
            maps.write(part.compute_maps())
        stored.append(maps)
        return maps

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
            arrays = {"outside_share": _outside_share(matrix, rows)}
            for index, group in enumerate(matrix.groups):
                arrays |= {f"rows{index}": group.rows, f"depth{index}": group.depth}
            header = {**provenance(*_FORMAT, settings), "maps": [maps.stem.name for maps in stored]}
            with replacing(folder / f"{parameter}.npz") as temporary:
                np.savez(temporary, allow_pickle=False, header=json.dumps(header), **arrays)
            files += [
                folder / f"{parameter}.npz",
                *(path for maps in stored for path in maps.paths),
            ]
            size_gb = sum(path.stat().st_size for maps in stored for path in maps.paths) / 1e9
            log.info(
                "Kernels: %s rows for %s, %.2g GB in %s.",
                f"{len(rows):,}",
                parameter,
                size_gb,
                folder,
            )
            if not study.grid.is_global:
                outside = 100 * np.abs(arrays["outside_share"])
                log.info(
                    "Outside the grid lies %.1f %% of a kernel on average, %.1f %% at most.",
                    outside.mean(),
                    outside.max(),
                )
        for stale in set(folder.glob("*.np[yz]")) - set(files):
            stale.unlink()
        return files

    stored: list[MapsOnDisk] = []
    study.stage("sensitivity", settings, work)


def load_sensitivity(study: Study, parameter: str) -> FactoredMatrix:
    """G for the accepted rows of the parameter's wave, in the order of the delay table."""
    path = _folder(study) / f"{parameter}.npz"
    with np.load(path) as arrays:
        header = json.loads(str(arrays["header"]))
        check_format(path, header, *_FORMAT)
        groups = [
            RowGroup(
                arrays[f"rows{i}"],
                arrays[f"depth{i}"],
                MapsOnDisk(path.with_name(name), study.grid.cell_count),
            )
            for i, name in enumerate(header["maps"])
        ]
    return FactoredMatrix(groups, study.grid.layer_count, study.grid.cell_count)


def _folder(study: Study) -> Path:
    return study.folder / "outputs" / "sensitivity" / study.config.basename


def _outside_share(matrix: FactoredMatrix, rows: pd.DataFrame) -> np.ndarray:
    """Over the whole sphere a map sums to the path's length in radians."""
    inside = np.empty(len(rows))
    for group in matrix.groups:
        inside[group.rows] = group.maps.open()[0] @ np.ones(matrix.cell_count, dtype=np.float32)
    return 1 - inside * EARTH_RADIUS_KM / travelled_km(rows)
