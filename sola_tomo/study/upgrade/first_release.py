"""Opening the solutions of release 0.1.0, which stored neither their rows nor any checksums.

The rows are found again in the delay table, and the sizes of the targets in the solution's maps.
The stored estimates are then computed once more from those, the kernels and the factor. That they
agree shows that the parts belong together, and that none is damaged.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice, product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.delays import corrected_delay_s, read_delays, travelled_km
from sola_tomo.data.netcdf import read_netcdf
from sola_tomo.earth.cards import BUILT_IN_MODELS
from sola_tomo.earth.model import RadialModel
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.study.answers import Answers
from sola_tomo.study.config import GridSettings, StudyKernelSettings, TargetSettings
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import PARAMETER_OF_WAVE
from sola_tomo.study.store.damage import Damage, has_a_hole, is_readable, read_arrays
from sola_tomo.study.store.kernel_files import KERNELS_FORMAT, WaveKernels, kernels_path, map_paths
from sola_tomo.study.store.snapshot import Snapshot, open_snapshot, save_snapshot, snapshot_path
from sola_tomo.study.store.stage_records import recorded_settings
from sola_tomo.study.targets import make_targets, relative_volumes

_RELEASE = "0.1.0"
_WAVES: dict[str, str] = {parameter: wave for wave, parameter in PARAMETER_OF_WAVE.items()}
_DATA = ["delay_s", "sigma_s", "crust_s", "ellipticity_s"]
_MOST_GUESSES = 256
_MOST_GUESSES_SOLVED = 8
_AGREEMENT_SIGMAS = 0.02  # leaves room for a table that a spreadsheet has rounded


class Disagreement(Damage):
    """The right rows do not give the stored estimates, so the kernels or the factor are damaged."""


def open_part(study: Study, part: str) -> Snapshot:
    """Of any release. Raises `Damage` unless all that its solution needs is whole."""
    return (open_released if is_released(study, part) else open_snapshot)(study, part)


def is_released(study: Study, parameter: str) -> bool:
    """Whether the parameter's solution is of 0.1.0 and has no snapshot yet."""
    path = study.output(f"{parameter}.npz", "solution")
    if snapshot_path(study, parameter).exists() or not path.exists():
        return False
    return bool(read_arrays(path, "solution")[0]["program_version"] == _RELEASE)


def snapshot_released(study: Study) -> str:
    """Store the missing snapshots, before a stage replaces what they are worked out from.

    Returns a clause if that has cast doubt on the kernels. A solution that cannot be opened is
    left for the invert stage to make again.
    """
    doubt = ""
    for parameter in _WAVES:
        try:
            if study.is_writable and is_released(study, parameter):
                snapshot = open_released(study, parameter)
                save_snapshot(study, snapshot, _solution_files(study, parameter))
        except Disagreement as damage:
            doubt = str(damage)
        except Damage:
            continue
    return doubt


def open_released(study: Study, parameter: str) -> Snapshot:
    """Raises `Damage` if a part is lost."""
    files, kernels = _solution_files(study, parameter), kernels_path(study, parameter)
    settings = json.loads(read_arrays(files[0], "solution")[0]["settings"])
    made_with = json.loads(read_arrays(kernels, *KERNELS_FORMAT)[0]["settings"])
    if any(made_with[key] != settings[key] for key in ("grid", "kernels", "reference_model")):
        raise Damage(f"{kernels} was computed again with other settings")
    maps, fields = map_paths(study, kernels), study.output(f"{parameter}.nc", "solution")
    for path in (*files, fields, *maps):
        if not is_readable(path):
            raise Damage(f"{path} is {'damaged' if path.exists() else 'missing'}")

    grid = GridSettings(**settings["grid"]).build()
    guesses, edited = _solved_rows(study, parameter, grid, settings["data"])
    rows = next(guesses)
    targets, seen = _targets(study, fields, f"dln{parameter}", grid, settings["targets"], rows)
    config = _config(study) | {key: settings[key] for key in ("grid", "kernels", "targets", "eta")}
    snapshot = Snapshot(
        parameter,
        config,
        rows,
        grid,
        targets,
        _reference(study, config, settings["reference_model"]),
        [kernels],
        {
            name: "" if edited else mark
            for name, mark in study.checksums.of(study.delays_path).items()
        },
    )
    holed = [path for path in maps if has_a_hole(path)]
    while not _gives_its_estimates(study, snapshot, seen):
        if holed or _fingerprint(snapshot.rows) == settings["data"]:
            suspects = [str(path) for path in holed or [*files[1:], kernels.parent]]
            raise Disagreement(f"{' or '.join(suspects)} is damaged")
        if (other_rows := next(guesses, None)) is None:
            raise Damage(f"{study.delays_path} no longer holds the delays that were inverted")
        snapshot = replace(snapshot, rows=other_rows)
    for path in holed:
        log.warning("%s may be damaged: a part of it is all zeros.", path)
    return snapshot


def _solution_files(study: Study, parameter: str) -> list[Path]:
    path = study.output(f"{parameter}.npz", "solution")
    iterative = read_arrays(path, "solution")[0]["accuracy"]["method"] == "iterative"
    return [path] if iterative else [path, study.output(f"{parameter}_factor.npy", "solution")]


def _config(study: Study) -> dict[str, Any]:
    if record := study.stage_record("model"):
        return dict(recorded_settings(record)["config"])
    with suppress(InputError):
        return dict(json.loads(read_netcdf(study.model_path, "model").attrs["settings"]))
    return study.config.model_dump(mode="json")


def _reference(study: Study, config: dict[str, Any], fingerprint: str) -> RadialModel | None:
    for name in (config["reference_model"], study.config.reference_model, *BUILT_IN_MODELS):
        with suppress(InputError):
            model = study.with_settings(reference_model=name).reference
            if model.fingerprint == fingerprint:
                return model
    return None


def _fingerprint(rows: pd.DataFrame) -> str:
    return str(joblib.hash(np.ascontiguousarray(rows[_DATA].to_numpy(dtype=float))))


def _solved_rows(
    study: Study, parameter: str, grid: Grid, fingerprint: str
) -> tuple[Iterator[pd.DataFrame], bool]:
    """The rows that were inverted, and whether the table's accepted rows are now others.

    There are several guesses if the table was also rounded or sorted, and has repeated paths.
    """
    try:
        table = read_delays(study.delays_path)
    except (InputError, OSError):
        raise Damage(f"{study.delays_path} is missing or damaged") from None
    accepted = table[table["status"] == "ok"].reset_index(drop=True)
    rows = accepted[accepted["wave"] == _WAVES[parameter]]
    if _fingerprint(rows) == fingerprint:
        return iter([rows]), False
    table = table[(table["wave"] == _WAVES[parameter]) & table[_DATA].notna().all(axis=1)]
    data, likely = table[_DATA], []
    for guess in islice(_guess_rows(study, parameter, grid, table), _MOST_GUESSES):
        if _fingerprint(data.iloc[guess]) == fingerprint:
            likely = [guess]
            break
        likely = [*likely, guess][:_MOST_GUESSES_SOLVED]
    return (table.iloc[guess].assign(status="ok") for guess in likely), True


def _guess_rows(
    study: Study, parameter: str, grid: Grid, table: pd.DataFrame
) -> Iterator[Integers]:
    """Rows of the table that have the period and the length of each row of the kernels.

    The kernels hold the share of each path that is outside the grid, and their sum is the length
    inside. Together these give the path's whole length, to many digits.
    """
    path = kernels_path(study, parameter)
    header, arrays = read_arrays(path, *KERNELS_FORMAT)
    matrix = WaveKernels(study, path, grid).stored_field
    branches = table.groupby(["overtone", "period_s"]).indices
    lengths_km, rejected = travelled_km(table), (table["status"] != "ok").to_numpy()
    chosen = np.empty(matrix.shape[0], dtype=int)
    choices: list[tuple[Integers, list[Sequence[int]]]] = []
    for name, group in zip(header["maps"], matrix.groups, strict=True):
        overtone, period = name.removeprefix(_WAVES[parameter]).split("s_")[0].split("_")
        members = [
            rows
            for (number, period_s), rows in branches.items()
            if number == int(overtone) and np.isclose(period_s, float(period), 1e-5, 0.0051)
        ]
        if not members:
            raise Damage(f"{study.delays_path} has lost the rows at {period} s")
        inside = group.maps.open()[0] @ np.ones(grid.cell_count, dtype=np.float32)
        with np.errstate(all="ignore"):
            wanted_km = inside.astype(float) * EARTH_RADIUS_KM
            wanted_km /= 1 - arrays["outside_share"][group.rows]
        for rows, equals in _of_equal_length(wanted_km, np.concatenate(members), lengths_km):
            places = np.sort(group.rows[rows])
            if len(equals) < len(places):
                raise Damage(f"{study.delays_path} has lost rows that were inverted")
            chosen[places] = np.sort(
                equals[np.argsort(rejected[equals], kind="stable")][: len(places)]
            )
            if len(equals) > len(places):
                options = islice(combinations(equals, len(places)), _MOST_GUESSES)
                choices.append((places, list(options)))
    yield chosen.copy()
    for picks in product(*(options for _, options in choices)) if choices else ():
        for (places, _), pick in zip(choices, picks, strict=True):
            chosen[places] = pick
        yield chosen.copy()


def _of_equal_length(
    wanted_km: Floats, members: Integers, lengths_km: Floats
) -> Iterator[tuple[Integers, Integers]]:
    """Some of the wanted lengths, and the members that have the nearest length to those."""
    distinct_km, kind = np.unique(lengths_km[members].round(6), return_inverse=True)
    nearest = np.searchsorted((distinct_km[1:] + distinct_km[:-1]) / 2, wanted_km)
    of_kind = pd.Series(kind).groupby(kind).indices
    for one, rows in pd.Series(nearest).groupby(nearest).indices.items():
        yield rows, np.sort(members[of_kind[one]])


def _targets(
    study: Study, path: Path, name: str, grid: Grid, settings: dict[str, Any], rows: pd.DataFrame
) -> tuple[GridTargets, np.ndarray]:
    """The targets, and which of them the model shows: it has none where no kernel reaches."""
    fields = read_netcdf(path, "model")
    radius_km = np.full((grid.layer_count, grid.cell_count), np.nan)
    radius_km[:, grid.raster()[2]] = fields[f"{name}_target_radius"].to_numpy()
    half_height_km = np.nanmax(fields[f"{name}_target_half_height"].to_numpy(), axis=(1, 2))
    seen = np.isfinite(radius_km)
    if not seen.all():
        kernels = StudyKernelSettings()  # that release had no targets for the crust
        config = study.with_settings(targets=TargetSettings(**settings), kernels=kernels).config
        radius_km = np.where(seen, radius_km, make_targets(config, grid, rows).radius_km)
    volumes = relative_volumes(grid)
    return GridTargets(grid, volumes, settings["shape"], radius_km, half_height_km), seen.ravel()


def _gives_its_estimates(study: Study, snapshot: Snapshot, seen: np.ndarray) -> bool:
    matrix = WaveKernels(study, snapshot.kernels[0], snapshot.grid).stored_field
    for group in matrix.groups:  # a sparse product trusts these, and would read out of bounds
        first = group.maps.open()[0]
        if (np.diff(first.indptr) < 0).any() or first.indptr[-1] != len(first.indices):
            return False
    if matrix.shape[0] != len(snapshot.rows):
        raise Damage(f"{snapshot.kernels[0]} was computed again for other rows")
    solution = Answers.of(study, snapshot).solutions[snapshot.part]
    with np.errstate(all="ignore"):
        gap = np.abs(solution.averages(corrected_delay_s(snapshot.rows)) - solution.estimate)
    allowed = _AGREEMENT_SIGMAS * solution.sigma + 1e-5 * np.abs(solution.estimate).max()
    return bool((gap <= allowed)[seen].all())
