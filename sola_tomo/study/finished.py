"""Reading a finished study. Nothing here takes the lock, runs a stage or writes a file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.storage import file_digest
from sola_tomo.study.config import Config
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import JOINT, PARAMETER_OF_WAVE, WAVES_OF_PART
from sola_tomo.study.solved import SolvedStudy, solved_from
from sola_tomo.study.stages.delays import table_paths
from sola_tomo.study.store.damage import Damage, is_readable
from sola_tomo.study.store.kernel_files import kernels_folder
from sola_tomo.study.store.snapshot import Snapshot
from sola_tomo.study.store.stage_records import changed_settings, recorded_settings
from sola_tomo.study.upgrade.first_release import open_part
from sola_tomo.study.upgrade.revisions import reasons_since
from sola_tomo.text.files import FilePath
from sola_tomo.version import __version__

_WITHOUT_EFFECT = ("figures", "metadata")


def open_for_reading(folder: FilePath, jobs: int) -> Study:
    """The study in a folder. If it holds one model, that opens even without usable settings."""
    try:
        return Study.open(folder, jobs)
    except InputError as error:
        records = Path(folder).glob("outputs/stages/*_model.json")
        names = [path.name.removesuffix("_model.json") for path in records]
        if len(names) != 1:
            raise
        study = Study(Path(folder), Config(basename=names[0]), jobs, has_settings=False)
        if not solved_parts(study):
            raise
        log.warning("%s The answer is from the stored solution, which needs no settings.", error)
        return study


def solved_parts(study: Study) -> list[str]:
    """The problems of the last model; none if the solutions or kernels have been deleted."""
    paths = {part: study.output(f"{part}.npz", "solution") for part in WAVES_OF_PART}
    stored = {part: path.stat().st_mtime_ns for part, path in paths.items() if path.exists()}
    if not (stored and any(kernels_folder(study).glob("*.npy"))):
        return []
    if record := study.stage_record("model"):
        return [part for part in paths if part in recorded_settings(record)["parts"]]
    if not (study.model_path.exists() or study.record_path("model").exists()):
        return []
    if stored.pop(JOINT, -1) >= max(stored.values(), default=0):
        return [JOINT]
    # Without the record, a parameter that was given up shows by its list of kernels being gone.
    return [n for n in stored if (kernels_folder(study) / f"{n}.npz").exists()] or list(stored)


def open_parameter(study: Study, wave: str | None, parameter: str | None) -> SolvedStudy:
    """The parameter that is named, or that of the wave, or else the first of vsv and vsh."""
    if wave and parameter:
        raise InputError("a wave stands for its parameter, so give only one of the two.")
    parts = solved_parts(study)
    name = parameter or PARAMETER_OF_WAVE.get(wave or "") or WAVES_OF_PART[parts[0]][0]
    known = {one.parameter: one for one in open_finished(study, [name] if name in parts else parts)}
    if wave and name not in known:
        raise InputError(f"the study has no accepted {wave} delays. Choose the other wave.")
    if name not in known:
        raise InputError(
            f"the study has no parameter {parameter!r}; vs and xi need both waves in a joint "
            f"inversion. Choose from {', '.join(known)}."
        )
    return known[name]


def open_finished(study: Study, parts: Sequence[str] = ()) -> list[SolvedStudy]:
    """The parameters of some parts or of all, with a warning if they are out of date."""
    try:
        snapshots = [open_part(study, part) for part in parts or solved_parts(study)]
    except Damage as damage:
        raise InputError(
            f"the stored solution cannot be opened: {damage}. Restore it from a copy, or run "
            "`sola-tomo invert` to solve the study again."
        ) from None
    if changes := list(_changes_since(study, snapshots[0])):
        log.warning(
            "The answer is from the stored solution. Since it was made, %s. "
            "`sola-tomo run` brings the study up to date.",
            "; ".join(changes),
        )
    _check_the_model(study)
    return solved_from(study, snapshots)


def _changes_since(study: Study, snapshot: Snapshot) -> Iterator[str]:
    record = study.stage_record("model")
    if record and record["program_version"] != __version__:
        yield f"sola-tomo changed from {record['program_version']} to {__version__}"
    if record:
        yield from reasons_since(record.get("revisions", {}), ["model"])
    if study.has_settings:
        stored = recorded_settings(record).get("config", snapshot.config)
        before, now = (
            {key: value for key, value in config.items() if key not in _WITHOUT_EFFECT}
            for config in (stored, study.config.model_dump(mode="json"))
        )
        if changes := changed_settings(before, now):
            yield f"the settings changed ({', '.join(changes)})"
    for name, checksum in record.get("sources", snapshot.sources).items():
        try:
            study.checksums.verify({name: checksum})
        except Damage:
            yield f"{name} {'changed' if (study.folder / name).exists() else 'was removed'}"
    if "sources" not in record and study.has_settings:
        tables = recorded_settings(study.stage_record("delays")).get("tables")
        try:
            if tables not in (None, [file_digest(path) for path in table_paths(study)]):
                yield "the input tables changed"
        except InputError:
            yield "an input table was removed"
    if snapshot.reference and study.has_settings:
        try:
            if study.reference.fingerprint != snapshot.reference.fingerprint:
                yield "the reference model changed"
        except InputError:
            yield "the reference model was removed"


def _check_the_model(study: Study) -> None:
    """No answer needs the model file or its record, but their user should hear of damage."""
    record = study.stage_record("model")
    try:
        if not record:
            raise Damage(f"{study.record_path('model')} is damaged or missing")
        study.checksums.verify(record.get("checksums", {}))
        if "checksums" not in record and not is_readable(study.model_path):
            raise Damage(f"{study.model_path} is damaged or missing")
    except Damage as damage:
        log.warning("%s. `sola-tomo invert` makes it again.", damage)
