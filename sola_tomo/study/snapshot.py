"""All that a solution was made from, stored beside it, so that it opens whatever happens later.

This is the one place that writes and opens a study's solution. Solutions of release 0.1.0 have no
snapshot; released.py works one out for them.
"""

import json
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sola_tomo.averages.targets import GridTargets
from sola_tomo.earth.model import RadialModel
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.sola.solution import Solution
from sola_tomo.sola.stored import load_solution
from sola_tomo.storage import provenance, replacing
from sola_tomo.study.damage import Damage, read_arrays, write_arrays
from sola_tomo.study.folder import Study
from sola_tomo.study.inversion import relative_volumes
from sola_tomo.study.kernel_files import map_paths, read_kernels
from sola_tomo.study.rows import pack_rows, unpack_rows

_FORMAT = "snapshot of a solution's inputs", 1


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What one parameter was solved with.

    Attributes
    ----------
    config
        The study's settings, as JSON holds them.
    reference
        None only for a solution of 0.1.0 whose model card is gone.
    kernels
        The file that lists the kernels' maps and holds their depth functions.
    sources
        Checksums of the tables that the rows came from.
    """

    parameter: str
    config: dict[str, Any]
    rows: pd.DataFrame
    targets: GridTargets
    reference: RadialModel | None
    kernels: Path
    sources: dict[str, str]

    @property
    def grid(self) -> Grid:
        return self.targets.grid

    def matrix(self, study: Study) -> FactoredMatrix:
        return read_kernels(study, self.kernels, self.grid)

    def solution(self, study: Study, matrix: FactoredMatrix) -> Solution:
        stem, sigma_s = solution_stem(study, self.parameter), self.rows["sigma_s"].to_numpy()
        return load_solution(stem, matrix, sigma_s, self.targets.volumes, self.targets)


def solution_stem(study: Study, parameter: str) -> Path:
    return study.output(parameter, "solution")


def snapshot_path(study: Study, parameter: str) -> Path:
    return study.output(f"{parameter}_snapshot.npz", "solution")


def save_snapshot(study: Study, snapshot: Snapshot, solution_files: Sequence[Path]) -> None:
    """The list of kernels is copied, since the sensitivity stage replaces its own."""
    kernels = study.output(f"{snapshot.parameter}_kernels.npz", "solution")
    with replacing(kernels) as temporary:
        shutil.copyfile(snapshot.kernels, temporary)
    targets, reference = snapshot.targets, snapshot.reference
    header = provenance(*_FORMAT, snapshot.config) | {
        "grid": asdict(snapshot.grid),
        "shape": targets.shape,
        "reference": reference and [reference.reference_period_s, reference.name],
        "sources": snapshot.sources,
        "files": study.checksums.of(*solution_files, kernels, *map_paths(study, kernels)),
    }
    arrays = {"radius_km": targets.radius_km, "half_height_km": targets.half_height_km}
    if reference:
        arrays["knots_si"] = reference.knots_si
    write_arrays(
        snapshot_path(study, snapshot.parameter), header, arrays | pack_rows(snapshot.rows)
    )


def open_snapshot(study: Study, parameter: str) -> Snapshot:
    """Raises `Damage` unless it, the solution and the kernels are all as they were written."""
    header, arrays = read_arrays(snapshot_path(study, parameter), *_FORMAT)
    study.checksums.verify(header["files"])
    grid = Grid(**{k: tuple(v) if isinstance(v, list) else v for k, v in header["grid"].items()})  # type: ignore[arg-type]
    sizes_km = arrays["radius_km"], arrays["half_height_km"]
    return Snapshot(
        parameter,
        json.loads(header["settings"]),
        unpack_rows(arrays),
        GridTargets(grid, relative_volumes(grid), header["shape"], *sizes_km),
        header["reference"] and RadialModel(arrays["knots_si"], *header["reference"]),
        study.output(f"{parameter}_kernels.npz", "solution"),
        header["sources"],
    )


def files_in_use(study: Study, parameters: Sequence[str]) -> set[Path]:
    """The files that the stored solutions of these parameters need."""
    names: list[str] = []
    for parameter in parameters:
        try:
            names += read_arrays(snapshot_path(study, parameter), *_FORMAT)[0]["files"]
        except Damage:
            continue
    return {study.folder / name for name in names}
