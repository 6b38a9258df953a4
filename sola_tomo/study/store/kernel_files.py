"""G on disk: a file for each wave that lists its maps and depth functions, and their files.

Format 1 held the depth functions of one field, inside the list. Format 2 has those of all six
parameters in files of their own, and the Moho's in the list. Format 3 adds the starting columns,
the depth functions below the grid, the corrections for a background that has moved, and the rows
that the kernels were made for.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.delays import Band, is_corrected_for
from sola_tomo.data.mantle_models import LocalReference
from sola_tomo.errors import InputError, file_error
from sola_tomo.kernels.azimuthal import turned
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import MapsOnDisk, RowGroup
from sola_tomo.kernels.nodes import Nodes, spread
from sola_tomo.kernels.sensitivity import RowSet
from sola_tomo.normal_modes.depth_kernels import PARAMETERS
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.storage import provenance, read_checked, replacing, write_checked
from sola_tomo.study.folder import Study
from sola_tomo.study.store.damage import Damage, read_arrays, write_arrays
from sola_tomo.study.store.rows import pack_rows, unpack_rows
from sola_tomo.study.upgrade.revisions import revision

KERNELS_FORMAT = "sensitivity", 3


def kernels_folder(study: Study) -> Path:
    return study.folder / "outputs" / "sensitivity" / study.config.basename


def kernels_path(study: Study, parameter: str) -> Path:
    return kernels_folder(study) / f"{parameter}.npz"


def stored_maps(
    study: Study, part: RowSet, compute: Callable[[], list[sparse.csr_array]], *more: object
) -> MapsOnDisk:
    """Maps are named by their content, so a killed run or new layers reuse those that are whole."""
    name = f"{part.name}_{joblib.hash((part.definition, revision('kernel_maps'), *more))[:12]}"
    maps = MapsOnDisk(kernels_folder(study) / name, study.grid.cell_count)
    checksums = kernels_folder(study) / f"{name}.crc"
    try:
        if expected := read_checked(checksums):
            study.checksums.verify(json.loads(expected))
            return maps
    except Damage:
        pass
    maps.write(compute())
    write_checked(checksums, json.dumps(study.checksums.of(*maps.paths)).encode())
    return maps


class StoredSet(NamedTuple):
    """A `RowSet` whose maps and depth functions are on disk.

    Attributes
    ----------
    depth_functions
        The name of their file, the number of scattering terms, and the parameter and the term of
        each function in the file. Those that are zero everywhere are left out.
    moho
        The factor of the maps per km of deepening, with shape (terms, cells).
    """

    rows: Integers
    maps: MapsOnDisk
    depth_functions: dict[str, Any]
    moho: Floats | None


def store_set(
    study: Study, part: RowSet, moho: Floats | None, rows: pd.DataFrame | None = None
) -> StoredSet:
    """Depth functions are named by their content, so a stored solution keeps its own.

    With its `rows`, the maps of azimuthal anisotropy are stored too, for the function "G".
    """
    terms = part.functions.terms
    functions = [
        (name, term) for name in terms for term, values in enumerate(terms[name]) if values.any()
    ] or [("vsv", 0)]
    stacked = np.stack([terms[name][term] for name, term in functions])
    path = kernels_folder(study) / f"{part.name}_{joblib.hash(stacked)[:12]}_depth.npy"
    with replacing(path) as temporary:
        np.save(temporary, stacked)
    entry = {"file": path.name, "term_count": part.kind.terms, "functions": functions}
    maps = stored_maps(study, part, part.compute_maps)
    if rows is not None:
        corrected = is_corrected_for(rows, "azimuth")
        turn = lambda: turned(maps.open()[0], rows, study.grid)  # noqa: E731
        entry["turned"] = stored_maps(study, part, turn, corrected).stem.name
    return StoredSet(part.rows, maps, entry, moho)


class WaveKernels:
    """How the delays of one wave type depend on each parameter, and on the Moho.

    All its matrices give seconds, have a row for each accepted delay of the wave, and share one
    copy of the lateral maps. Depth functions are read from the disk when a matrix is asked for.

    Attributes
    ----------
    mantle_share
        The share of each cell's volume that a model changes, as (layers, cells).
    crust_thickness_km
        The mean thickness of the solid crust in each lateral cell, or None if `moho` is not stored.
    boundaries_km
        As `Start` gives them, or None.
    """

    def __init__(
        self, study: Study, path: Path, grid: Grid, rows: pd.DataFrame | None = None
    ) -> None:
        """Those that the file at `path` lists, which were made on `grid`.

        They are those of `rows`, or by default of the rows that they were made for.
        """
        self._header, self._arrays = read_arrays(path, *KERNELS_FORMAT)
        # The workers of a cluster start in folders of their own.
        self._folder, self.path, self.grid = kernels_folder(study).absolute(), path, grid
        self._maps = [
            MapsOnDisk(self._folder / name, grid.cell_count) for name in self._header["maps"]
        ]
        self.rows, self.nodes = rows, self._header.get("nodes", {})
        self._memory_gb = study.config.solver.memory_gb
        everything = np.ones((grid.layer_count, grid.cell_count))
        self.mantle_share: Floats = self._arrays.get("mantle_share", everything)
        self.crust_thickness_km: Floats | None = self._arrays.get("crust_thickness_km")
        self.boundaries_km: Floats | None = self._arrays.get("boundaries_km")

    @cached_property
    def made_for(self) -> pd.DataFrame | None:
        """None before format 3, whose kernels were made for just the accepted rows."""
        return unpack_rows(self._arrays) if "rows" in self._arrays else None

    @cached_property
    def spread(self) -> sparse.csr_array | None:
        if self.rows is None or self.made_for is None:
            return None
        return spread(self.rows, self.made_for, self.nodes)

    @property
    def has_all_parameters(self) -> bool:
        """False for the kernels of release 0.1.0, which hold only `stored_field`."""
        return "depth_functions" in self._header

    def of(self, weights: Mapping[str, float]) -> FactoredMatrix:
        """G for a field that changes any of the six parameters, in these proportions."""
        if unknown := sorted(set(weights) - set(PARAMETERS)):
            raise InputError(f"unknown parameter {unknown[0]!r}. Choose from {PARAMETERS}.")
        if not self.has_all_parameters:
            raise file_error(
                self.path,
                None,
                "these kernels hold one parameter only. Run `sola-tomo run` to make them again.",
            )
        depths = [
            _combined(self._folder, entry, weights) for entry in self._header["depth_functions"]
        ]
        return self._matrix(depths, self.grid)

    @cached_property
    def stored_field(self) -> FactoredMatrix:
        """G for vsv from Rayleigh waves or vsh from Love waves, with what is scaled to it."""
        if self.has_all_parameters:
            return self.of(self._header["field"])
        return self._matrix(self._of_each_set("depth"), self.grid)

    @cached_property
    def directions(self) -> list[FactoredMatrix]:
        """G for Gc / L and for Gs / L, if the kernels were made for azimuthal anisotropy."""
        entries, cells = self._header["depth_functions"], self.grid.cell_count
        depths = [_combined(self._folder, entry, {"G": 1})[:1] for entry in entries]
        maps = [MapsOnDisk(self._folder / entry["turned"], cells) for entry in entries]
        # Both fields share a pair of maps, of which each uses one.
        return [
            self._matrix([np.multiply.outer(term, x[0]) for x in depths], self.grid, maps)
            for term in np.eye(2, dtype=np.float32)
        ]

    def azimuthal_functions(self, band: Band) -> Floats:
        """Of a typical column in s per radian, in the grid's layers and then in those `below`."""
        known = self._arrays["azimuthal_bands"]
        alike = (known[:, :2] == band[1:3]).all(axis=1)
        logs, functions = np.log(known[alike, 2]), self._arrays["azimuthal_functions"][alike]
        weights = [np.interp(np.log(band.period_s), logs, one) for one in np.eye(len(logs))]
        return np.tensordot(weights, functions, 1)

    @cached_property
    def moho(self) -> FactoredMatrix | None:
        """Seconds per km by which the Moho deepens, with a column for each lateral cell."""
        if self.crust_thickness_km is None:
            return None
        depths = [terms[:, None] for terms in self._of_each_set("moho")]
        return self._matrix(depths, replace(self.grid, depth_edges_km=(0.0, 1.0)))

    @property
    def local_reference(self) -> LocalReference | None:
        """None where changes count from the radial reference."""
        if "start ceiling_km" not in self._arrays:
            return None
        *arrays, holds_crust = (self._arrays[f"start {key}"] for key in LocalReference._fields)
        return LocalReference(arrays[0], arrays[1], arrays[2], bool(holds_crust))

    @property
    def corrections_s(self) -> Floats:
        """The `Corrections` of the rows, for a background that has moved."""
        corrections_s = self._arrays["corrections_s"]
        return corrections_s if self.spread is None else corrections_s @ self.spread.T

    @cached_property
    def below(self) -> FactoredMatrix | None:
        """G for the shear velocity in some layers below the grid."""
        if "below_edges_km" not in self._arrays:
            return None
        grid = replace(self.grid, depth_edges_km=tuple(self._arrays["below_edges_km"]))
        return self._matrix(self._of_each_set("below"), grid)

    @property
    def below_shares(self) -> Floats:
        """As `BelowTheGrid.table` gives them."""
        return self._arrays.get("below_shares", np.empty((0, 3)))

    def _of_each_set(self, name: str) -> list[np.ndarray]:
        return [self._arrays[f"{name}{index}"] for index in range(len(self._maps))]

    def _matrix(
        self, depths: Sequence[Floats], grid: Grid, maps: Sequence[MapsOnDisk] = ()
    ) -> FactoredMatrix:
        parts = zip(self._of_each_set("rows"), depths, maps or self._maps, strict=True)
        groups = [RowGroup(*part) for part in parts]
        matrix = FactoredMatrix(groups, grid.layer_count, grid.cell_count, grid, self.spread)
        matrix.keep_within(self._memory_gb)
        return matrix


def _combined(folder: Path, entry: Mapping[str, Any], weights: Mapping[str, float]) -> Floats:
    stored = np.load(folder / entry["file"], mmap_mode="r")
    factor = np.zeros((entry["term_count"], *stored.shape[1:]), stored.dtype)
    for (name, term), values in zip(entry["functions"], stored, strict=True):
        if weight := float(weights.get(name, 0)):
            factor[term] += weight * values
    return factor


def write_kernels(
    path: Path,
    sets: Sequence[StoredSet],
    field: Mapping[str, float],
    settings: Mapping[str, Any],
    arrays: Mapping[str, Floats],
    rows: pd.DataFrame,
    nodes: Nodes,
) -> None:
    """`field` has the weights of `stored_field`, and `arrays` those that belong to no one set."""
    stored: dict[str, Any] = {**arrays, **pack_rows(rows)}
    for index, part in enumerate(sets):
        stored[f"rows{index}"] = part.rows
        if part.moho is not None:
            stored[f"moho{index}"] = part.moho
    header = provenance(*KERNELS_FORMAT, settings) | {
        "maps": [part.maps.stem.name for part in sets],
        "depth_functions": [part.depth_functions for part in sets],
        "field": field,
        "nodes": nodes,
    }
    write_arrays(path, header, stored)


def map_paths(study: Study, path: Path) -> list[Path]:
    """The files of the maps and the depth functions that the file at `path` lists."""
    header, folder = read_arrays(path, *KERNELS_FORMAT)[0], kernels_folder(study)
    entries = header.get("depth_functions", [])
    names = header["maps"] + [entry["turned"] for entry in entries if "turned" in entry]
    maps = [file for name in names for file in MapsOnDisk(folder / name, 0).paths]
    return maps + [folder / entry["file"] for entry in entries]


def remove_kernels(study: Study, keep: set[Path]) -> None:
    """Delete the study's kernels, except for some files and their checksums."""
    folder = kernels_folder(study)
    keep = keep | {folder / f"{path.name.rpartition('_')[0]}.crc" for path in keep}
    for stale in {*folder.glob("*.np[yz]"), *folder.glob("*.crc")} - keep:
        stale.unlink()
