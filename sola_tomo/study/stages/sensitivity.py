"""The sensitivity stage: G for each wave type, kept on disk in factored form."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.arrays import Floats
from sola_tomo.background.columns import Start
from sola_tomo.background.delays import Corrections, Paths
from sola_tomo.crust.columns import Columns
from sola_tomo.data.delays import rows_digest, travelled_km
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.kernels.azimuthal import azimuthal_functions
from sola_tomo.kernels.below import BelowTheGrid, below_in_words
from sola_tomo.kernels.depth import DepthFunctions, mantle_share
from sola_tomo.kernels.nodes import GEOMETRY, Nodes, kernel_rows, row_keys
from sola_tomo.kernels.sensitivity import (
    RowSet,
    Unknown,
    field_weights,
    made_local,
    row_sets,
)
from sola_tomo.progress import log, progress
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import WAVES_OF_PART, split_by_parameter
from sola_tomo.study.stages.background import Backgrounds, background_identity, backgrounds_of
from sola_tomo.study.stages.crust import (
    has_local_depth,
    has_own_columns,
    local_depth_functions,
    most_steps,
    needs_columns,
    start_identity,
    study_nodes,
    study_start,
)
from sola_tomo.study.store.damage import Damage
from sola_tomo.study.store.kernel_files import (
    StoredSet,
    WaveKernels,
    kernels_path,
    map_paths,
    remove_kernels,
    store_set,
    write_kernels,
)
from sola_tomo.study.store.snapshot import files_in_use
from sola_tomo.study.store.stage_records import recorded_settings
from sola_tomo.study.upgrade.first_release import snapshot_released

_MOST_UNUSED = 0.2  # of the stored kernels, beyond which they are made anew
_THINNEST_KM = 1e-6  # keeps a cell that has no crust from dividing by zero


def sensitivity_settings(study: Study, delays: pd.DataFrame) -> dict[str, object]:
    columns = GEOMETRY + [name for name in ("kind", "corrected_for") if name in delays]
    kernels = study.config.kernels.model_dump()
    if not has_local_depth(study):  # what has no effect is left out, and so is never blamed
        del kernels["include_crust"]
    if study.crust is None:
        del kernels["depth"]
    return {
        "reference_model": study.reference.fingerprint,
        **(study.crust_identity if needs_columns(study) else {}),
        **start_identity(study),
        **background_identity(study),
        "grid": study.config.grid.model_dump(exclude={"max_outside"}),
        "kernels": kernels,
        **({"azimuthal": True} if study.config.anisotropy.azimuthal else {}),
        "rows": rows_digest(delays.reindex(columns=columns)),
    }


def current_kernels(study: Study, parameter: str, rows: pd.DataFrame) -> WaveKernels:
    """Those that the stage has made, for the accepted rows of one wave."""
    return WaveKernels(study, kernels_path(study, parameter), study.grid, rows)


def update_sensitivity(
    study: Study, delays: pd.DataFrame, spare: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Returns the rows, with the columns of `Corrections` if the background has moved.

    The `spare` rows get kernels too, since the user may well accept them later.
    """
    doubt, (wanted, settings) = snapshot_released(study), planned_kernels(study, delays, spare)

    def work() -> list[Path]:
        return [
            path for name in wanted for path in _write_wave(study, name, *wanted[name], settings)
        ]

    is_released = study.stage_record("sensitivity").get("program_version") == "0.1.0"
    study.stage("sensitivity", settings, work, problem=doubt if is_released else "")
    remove_unused_kernels(study)
    delays = delays.copy(deep=False)
    for name, rows in split_by_parameter(delays).items() if most_steps(study) else ():
        corrections_s = current_kernels(study, name, rows).corrections_s
        delays.loc[rows.index, list(Corrections._fields)] = corrections_s.T
    return delays


def planned_kernels(
    study: Study, delays: pd.DataFrame, spare: pd.DataFrame | None = None
) -> tuple[dict[Unknown, tuple[pd.DataFrame, Nodes]], dict[str, object]]:
    """For each wave, the rows to make kernels for and their nodes; and the stage's settings."""
    settings, parts = sensitivity_settings(study, delays), split_by_parameter(delays)
    if not study.changes_since("sensitivity", settings):  # as an earlier release made them
        return {name: (kernel_rows(rows, {}), {}) for name, rows in parts.items()}, settings
    wanted: dict[Unknown, tuple[pd.DataFrame, Nodes]] = {}
    more = split_by_parameter(delays[:0] if spare is None else spare)
    for name, rows in parts.items():
        nodes = study_nodes(study, rows)
        made = _stored_rows(study, name, rows, nodes)
        if made is None:
            made = kernel_rows(pd.concat([rows, more.get(name, rows[:0])]), nodes)
        wanted[name] = made, nodes
    return wanted, settings | {"rows": joblib.hash([row_keys(x) for x, _ in wanted.values()])}


def _stored_rows(study: Study, name: str, rows: pd.DataFrame, nodes: Nodes) -> pd.DataFrame | None:
    """The rows of the stored kernels, if those serve these rows and not too many others."""
    with suppress(Damage, LookupError):
        stored = current_kernels(study, name, rows)
        used = len(rows) if stored.spread is None else len(np.unique(stored.spread.indices))
        if (made := stored.made_for) is not None and stored.nodes == nodes:
            return made if used >= (1 - _MOST_UNUSED) * len(made) else None
    return None


def _write_wave(
    study: Study, parameter: Unknown, rows: pd.DataFrame, nodes: Nodes, settings: dict[str, object]
) -> list[Path]:
    grid, kernels, arrays = study.grid, study.config.kernels, {}
    sets = list(row_sets(study.reference, rows, grid, kernels, jobs=study.jobs))
    in_columns: Iterable[RowSet] = sets
    start = study_start(study) if needs_columns(study) else None
    if start:
        arrays["crust_thickness_km"] = start.crust_thickness_km
        arrays["boundaries_km"] = start.boundaries_km
        local = partial(local_depth_functions, study, include_crust=kernels.include_crust)
        in_columns = made_local(sets, local)
    if start and has_local_depth(study):
        arrays["mantle_share"] = mantle_share(
            grid, start.crust, kernels.include_crust, start.shares
        )
        arrays |= {f"start {key}": x for key, x in start.local_reference._asdict().items()}
    if start and has_own_columns(study):
        paths = Paths(start, rows, study.jobs)
        changes = backgrounds_of(study, parameter) if most_steps(study) else Backgrounds({}, {})
        first, last = (paths.waves(one) if one else paths.at_start for one in changes)
        in_columns = (replace(x, functions=x.scaled(last[x.band].functions)) for x in sets)
    stored: list[StoredSet] = []
    column, is_love = _typical_column(study, start), parameter == "vsh"
    below = BelowTheGrid(column, grid, field_weights("vs", kernels))
    edges_km = np.array(grid.depth_edges_km)
    shear: Floats | float = 0.0
    if most_steps(study):  # G / L counts from the background, and not from the start
        shear = changes.last.get("vsv", 0.0)
    for radial, part in zip(progress(sets, "Kernels"), in_columns, strict=True):
        moho = part.functions.moho
        if moho is not None:  # from a relative change of the crust's thickness to one in km
            moho = moho / np.maximum(arrays["crust_thickness_km"], _THINNEST_KM, dtype=np.float32)
        arrays[f"below{len(stored)}"] = below.factor(part)
        own, with_rows = part if has_local_depth(study) else radial, None
        if study.config.anisotropy.azimuthal:
            by_g = azimuthal_functions(own.functions, is_love, column, edges_km).g * (1 + shear)
            functions = DepthFunctions(own.functions.terms | {"G": by_g[None].astype("f4")})
            own, with_rows = replace(own, functions=functions), rows.iloc[own.rows]
        stored.append(store_set(study, own, moho, with_rows))
    if most_steps(study):
        arrays["corrections_s"] = np.empty((len(Corrections._fields), len(rows)))
        for part, kept in zip(sets, stored, strict=True):
            maps, key = kept.maps.open()[0], part.band
            arrays["corrections_s"][:, part.rows] = paths.corrections(
                key, part.rows, maps, first[key], last[key], changes.last
            )
    arrays["below_edges_km"], arrays["below_shares"] = below.edges_km, below.table()
    arrays["azimuthal_bands"], arrays["azimuthal_functions"] = below.azimuthal_table()
    path, arrays["outside_share"] = kernels_path(study, parameter), _outside_share(stored, rows)
    write_kernels(path, stored, field_weights(parameter, kernels), settings, arrays, rows, nodes)

    files = map_paths(study, path)
    size_gb = sum(file.stat().st_size for file in files) / 1e9
    log.info(
        "Kernels: %s rows for %s, %.2g GB in %s.", f"{len(rows):,}", parameter, size_gb, path.parent
    )
    for periods_s in nodes.values():
        listed = ", ".join(f"{period_s:.4g}" for period_s in periods_s)
        log.info("They are made at %s s, and interpolated between (kernels.period_step).", listed)
    if words := below_in_words(parameter, arrays["below_shares"], grid):
        (log.warning if words[1] else log.info)("%s", words[0])
    if not grid.is_global:
        outside = 100 * np.abs(arrays["outside_share"])
        log.info(
            "Beside the grid lies %.1f %% of a kernel on average, %.1f %% at most.",
            outside.mean(),
            outside.max(),
        )
    return [path, *files]


def _typical_column(study: Study, start: Start | None) -> RadialModel:
    """The mean crust of a region matters to how deep its short periods reach."""
    if start is None or study.grid.is_global or not has_local_depth(study):
        return study.reference
    mean = start.crust.average(sparse.csr_array(study.grid.solid_angles[None] @ start.shares))
    return Columns(study.reference, mean, start.q_mu).model(0, "the mean column")


def remove_unused_kernels(study: Study) -> None:
    """Delete those that neither the stage nor a solution of the last model needs."""
    model = recorded_settings(study.stage_record("model"))
    solved = list(model.get("parts", WAVES_OF_PART))
    current = {study.folder / name for name in study.stage_record("sensitivity")["files"]}
    if study.is_writable:
        remove_kernels(study, keep=current | files_in_use(study, solved))


def _outside_share(sets: Sequence[StoredSet], rows: pd.DataFrame) -> np.ndarray:
    """Over the whole sphere a map sums to the path's length in radians."""
    inside = np.empty(len(rows))
    for part in sets:
        inside[part.rows] = part.maps.open()[0] @ np.ones(part.maps.cell_count, dtype=np.float32)
    return 1 - inside * EARTH_RADIUS_KM / travelled_km(rows)
