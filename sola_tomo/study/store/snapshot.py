"""All that a solution was made from, stored beside it, so that it opens whatever happens later.

This is the one place that writes and opens a study's solution. Solutions of release 0.1.0 have no
snapshot; upgrade/first_release.py works one out for them.
"""

import json
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sola_tomo.cache import Cache
from sola_tomo.earth.model import RadialModel
from sola_tomo.inversion.invert import Problem
from sola_tomo.inversion.noise import NoiseModel, RowErrors
from sola_tomo.inversion.outside import outside_errors
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.storage import provenance, replacing
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import WAVES_OF_PART, Assumptions, Physics, split_by_parameter
from sola_tomo.study.store.damage import Damage, read_arrays, write_arrays
from sola_tomo.study.store.kernel_files import WaveKernels, map_paths
from sola_tomo.study.store.rows import pack_rows, unpack_rows
from sola_tomo.study.store.solution import Stored, load_solution
from sola_tomo.study.targets import relative_volumes

_FORMAT = "snapshot of a solution's inputs", 2


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What one problem was solved with.

    Attributes
    ----------
    part
        "vsv", "vsh" or "joint".
    config
        The study's settings, as JSON holds them.
    reference
        None only for a solution of 0.1.0 whose model card is gone.
    kernels
        For each wave, the file that lists its maps and depth functions.
    sources
        Checksums of the tables that the rows came from.
    cache_key
        Finds the preconditioner, without which the first question would take minutes.
    """

    part: str
    config: dict[str, Any]
    rows: pd.DataFrame
    grid: Grid
    targets: GridTargets
    reference: RadialModel | None
    kernels: list[Path]
    sources: dict[str, str]
    noise: NoiseModel = field(default_factory=lambda: NoiseModel("stated", []))
    assumptions: Assumptions = field(default_factory=Assumptions)
    cache_key: str = ""

    @cached_property
    def errors(self) -> RowErrors:
        return self.noise.errors(self.rows)

    def physics(self, study: Study) -> Physics:
        waves = zip(self.kernels, split_by_parameter(self.rows).values(), strict=True)
        kernels = [WaveKernels(study, path, self.grid, rows) for path, rows in waves]
        return Physics(self.part, kernels, self.assumptions)

    def problem(self, physics: Physics) -> Problem:
        sources = [*physics.unsought(), *outside_errors(self.rows, self.grid)]
        return physics.fields.problem(self.errors, self.targets, sources)

    def load(self, study: Study, problem: Problem) -> Stored:
        cache = Cache(cache_folder(study, self.part), self.cache_key, writable=False)
        return load_solution(solution_stem(study, self.part), problem.system, cache)


def solution_stem(study: Study, part: str) -> Path:
    return study.output(part, "solution")


def cache_folder(study: Study, part: str) -> Path:
    return study.output(f"{part}_cache", "solution").absolute()


def snapshot_path(study: Study, part: str) -> Path:
    return study.output(f"{part}_snapshot.npz", "solution")


def snapshot_files(study: Study, part: str) -> list[Path]:
    return [snapshot_path(study, part), *_kernel_lists(study, part)]


def save_snapshot(study: Study, snapshot: Snapshot, solution_files: Sequence[Path]) -> None:
    """The lists of kernels are copied, since the sensitivity stage replaces its own."""
    files = list(solution_files)
    for original, copy in zip(snapshot.kernels, _kernel_lists(study, snapshot.part), strict=True):
        with replacing(copy) as temporary:
            shutil.copyfile(original, temporary)
        files += [copy, *map_paths(study, copy)]
    targets, reference = snapshot.targets, snapshot.reference
    header = provenance(*_FORMAT, snapshot.config) | {
        "grid": asdict(snapshot.grid),
        "shape": targets.shape,
        "widening": targets.widening,
        "reference": reference and [reference.reference_period_s, reference.name],
        "sources": snapshot.sources,
        "noise": snapshot.noise.to_json(),
        "assumptions": asdict(snapshot.assumptions),
        "cache_key": snapshot.cache_key,
        "files": study.checksums.of(*files),
    }
    arrays = {"radius_km": targets.radius_km, "half_height_km": targets.half_height_km}
    if targets.share is not None:
        arrays["share"] = targets.share
    if reference:
        arrays["knots_si"] = reference.knots_si
    write_arrays(snapshot_path(study, snapshot.part), header, arrays | pack_rows(snapshot.rows))


def open_snapshot(study: Study, part: str) -> Snapshot:
    """Raises `Damage` unless it, the solution and the kernels are all as they were written."""
    header, arrays = read_arrays(snapshot_path(study, part), *_FORMAT)
    study.checksums.verify(header["files"])
    grid = Grid(**{k: tuple(v) if isinstance(v, list) else v for k, v in header["grid"].items()})  # type: ignore[arg-type]
    sizes_km = arrays["radius_km"], arrays["half_height_km"]
    return Snapshot(
        part,
        json.loads(header["settings"]),
        unpack_rows(arrays),
        grid,
        GridTargets(
            grid,
            relative_volumes(grid),
            header["shape"],
            *sizes_km,
            arrays.get("share"),
            header.get("widening", 1.0),
        ),
        header["reference"] and RadialModel(arrays["knots_si"], *header["reference"]),
        _kernel_lists(study, part),
        header["sources"],
        NoiseModel.from_json(header["noise"]),
        Assumptions(**header["assumptions"]),
        header["cache_key"],
    )


def files_in_use(study: Study, parts: Sequence[str]) -> set[Path]:
    """The files that the stored solutions of these problems need."""
    names: list[str] = []
    for part in parts:
        try:
            names += read_arrays(snapshot_path(study, part), *_FORMAT)[0]["files"]
        except Damage:
            continue
    return {study.folder / name for name in names}


def _kernel_lists(study: Study, part: str) -> list[Path]:
    names = [part if wave == part else f"{part}_{wave}" for wave in WAVES_OF_PART[part]]
    return [study.output(f"{name}_kernels.npz", "solution") for name in names]
