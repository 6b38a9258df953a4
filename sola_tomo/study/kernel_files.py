"""G on disk: a file for each parameter that lists its maps, and the files of those maps."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import joblib

from sola_tomo.arrays import Floats
from sola_tomo.kernels.factored import FactoredMatrix, MapsOnDisk, RowGroup
from sola_tomo.kernels.sensitivity import RowSet
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.storage import provenance, read_checked, write_checked
from sola_tomo.study.damage import Damage, read_arrays, write_arrays
from sola_tomo.study.folder import Study
from sola_tomo.study.revisions import revision

KERNELS_FORMAT = "sensitivity", 1


def kernels_folder(study: Study) -> Path:
    return study.folder / "outputs" / "sensitivity" / study.config.basename


def kernels_path(study: Study, parameter: str) -> Path:
    return kernels_folder(study) / f"{parameter}.npz"


def stored_maps(study: Study, part: RowSet) -> MapsOnDisk:
    """Maps are named by their content, so a killed run or new layers reuse those that are whole."""
    name = f"{part.name}_{joblib.hash((part.definition, revision('kernel_maps')))[:12]}"
    maps = MapsOnDisk(kernels_folder(study) / name, study.grid.cell_count)
    checksums = kernels_folder(study) / f"{name}.crc"
    try:
        if expected := read_checked(checksums):
            study.checksums.verify(json.loads(expected))
            return maps
    except Damage:
        pass
    maps.write(part.compute_maps())
    write_checked(checksums, json.dumps(study.checksums.of(*maps.paths)).encode())
    return maps


def write_kernels(
    path: Path,
    matrix: FactoredMatrix,
    maps: Sequence[MapsOnDisk],
    settings: Mapping[str, Any],
    outside_share: Floats,
) -> None:
    arrays: dict[str, Any] = {"outside_share": outside_share}
    for index, group in enumerate(matrix.groups):
        arrays |= {f"rows{index}": group.rows, f"depth{index}": group.depth}
    header = provenance(*KERNELS_FORMAT, settings) | {"maps": [one.stem.name for one in maps]}
    write_arrays(path, header, arrays)


def read_kernels(study: Study, path: Path, grid: Grid) -> FactoredMatrix:
    header, arrays = read_arrays(path, *KERNELS_FORMAT)
    groups = [
        RowGroup(
            arrays[f"rows{index}"],
            arrays[f"depth{index}"],
            MapsOnDisk(kernels_folder(study) / name, grid.cell_count),
        )
        for index, name in enumerate(header["maps"])
    ]
    return FactoredMatrix(groups, grid.layer_count, grid.cell_count)


def map_paths(study: Study, path: Path) -> list[Path]:
    """The files of the maps that the file at `path` lists."""
    names = read_arrays(path, *KERNELS_FORMAT)[0]["maps"]
    return [file for name in names for file in MapsOnDisk(kernels_folder(study) / name, 0).paths]


def remove_kernels(study: Study, keep: set[Path]) -> None:
    """Delete the study's kernels, except for some files and their checksums."""
    folder = kernels_folder(study)
    keep = keep | {folder / f"{path.name.rpartition('_')[0]}.crc" for path in keep}
    for stale in {*folder.glob("*.np[yz]"), *folder.glob("*.crc")} - keep:
        stale.unlink()
