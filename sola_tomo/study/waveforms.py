"""Finding a study's events and the files of each, and measuring them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sola_tomo.crust.corrections import PathCrust
from sola_tomo.data.event_files import read_event
from sola_tomo.data.events import Event
from sola_tomo.data.folders import Files, sort_files
from sola_tomo.data.records import EventRecords
from sola_tomo.errors import InputError
from sola_tomo.measurement.event import Measurer
from sola_tomo.measurement.reference import Reference, guide_periods_s
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import digest, file_digest, file_name, write_text
from sola_tomo.study.crust_maps import CrustMaps
from sola_tomo.study.folder import Study
from sola_tomo.version import __version__

SOURCES, STATIONS, RECORDS = (
    Path("inputs", name) for name in ("sources", "stations", "observed_seismograms")
)
_RINGING_S = 12 * 3600.0  # how long a great earthquake can drown a later one
_RECORD_S = 8000.0
_EVENTS_PER_TASK = 8
_FEW_EVENTS = 5


@dataclass(frozen=True)
class Recorded:
    """An event, or why its source cannot be read, and its files. `stations` empty means all."""

    name: str
    event: Event | str
    files: Files
    stations: tuple[str, ...] = ()
    others: tuple[Event, ...] = ()


def normal_station_name(name: str) -> str:
    """IU_KIP, from that or from iu.kip."""
    return name.strip().upper().replace(".", "_")


def find_events(study: Study) -> list[Recorded]:
    """The folders of `waveforms`, or else what get_data has put in inputs/."""
    if study.config.waveforms:
        folders = [
            path for path in study.matches("waveforms", study.config.waveforms) if path.is_dir()
        ]
        if not folders:
            raise study.setting_error(
                "waveforms", "it matches no folder. Give each event's folder."
            )
        found = [_read_source(folder.name, sort_files(folder.iterdir())) for folder in folders]
    else:
        found = _downloaded(study)
    if found and all(isinstance(recorded.event, str) for recorded in found):
        raise InputError(str(found[0].event))
    for recorded in found:
        if isinstance(recorded.event, str):
            log.warning("Skipped an event: %s", recorded.event)
        if recorded.files.unknown:
            log.info(
                "Not used, being no record, response or source: %s",
                ", ".join(map(str, recorded.files.unknown)),
            )
    return found


def _read_source(name: str, files: Files) -> Recorded:
    problems = []
    for path in files.sources:
        for wanted in (None, name):  # a catalogue is searched for the folder's name
            try:
                event = read_event(path, wanted)
                return Recorded(event.name, event, files)
            except InputError as error:
                problems.append(str(error))
    missing = f"{name} has no source file. Add a CMTSOLUTION, ndk or QuakeML file."
    return Recorded(name, problems[0] if problems else missing, files)


def _downloaded(study: Study) -> list[Recorded]:
    shared = sort_files((study.folder / STATIONS).glob("*"))
    by_station = {path.stem: path for path in shared.responses}
    sources = {path.name.split(".")[0]: path for path in (study.folder / SOURCES).glob("[!.]*")}
    sources |= {path.stem: path for path in sources.values()}
    found = []
    for folder in sorted(path for path in (study.folder / RECORDS).glob("*") if path.is_dir()):
        files = sort_files(folder.iterdir())
        named = [by_station.get(path.stem) for path in files.records]
        # Files that are not named after their stations could need any of the responses.
        files.responses += [path for path in named if path] if all(named) else shared.responses
        files.station_lists += shared.station_lists
        files.sources += [sources[folder.name]] if folder.name in sources else []
        found.append(_read_source(folder.name, files))
    return found


def choose_pairs(found: Sequence[Recorded], pairs: Sequence[tuple[str, str]]) -> list[Recorded]:
    """The events and stations of some pairs, where an empty name means all."""
    chosen = []
    for recorded in found:
        stations = [
            station for source, station in pairs if source.lower() in ("", recorded.name.lower())
        ]
        if stations:
            chosen.append(
                replace(recorded, stations=() if "" in stations else tuple(sorted(set(stations))))
            )
    return chosen


def with_neighbours(found: Sequence[Recorded], catalogue: Sequence[Event]) -> list[Recorded]:
    """Tell each event of the others whose waves may be in its records."""
    known = {event.name: event for event in catalogue}
    known |= {r.event.name: r.event for r in found if isinstance(r.event, Event)}
    events = sorted(known.values(), key=lambda event: (event.time, event.name))
    times = np.array([event.time.timestamp() for event in events])

    def neighbours(event: Event) -> tuple[Event, ...]:
        first, stop = np.searchsorted(times - event.time.timestamp(), [-_RINGING_S, _RECORD_S])
        # The same earthquake can come under another name from a catalogue.
        return tuple(
            other
            for other in events[first:stop]
            if abs((other.time - event.time).total_seconds()) > 20
            or other.position @ event.position < 0.9995
        )

    return [
        replace(r, others=neighbours(r.event)) if isinstance(r.event, Event) else r for r in found
    ]


def result_paths(study: Study, found: Sequence[Recorded], figures: bool) -> list[Path]:
    """Where each event's rows are cached. The name changes with anything that they depend on."""
    config = study.config
    shared = (
        study.crust_identity,
        config.measured_waves,
        config.measured_periods_s,
        config.measurement,
    )
    drawn = config.basename if figures else None
    used = {
        path
        for r in found
        for path in (*r.files.records, *r.files.responses, *r.files.station_lists)
    }
    digests = {path: (path.name, file_digest(path)) for path in used}

    def path(recorded: Recorded) -> Path:
        files = recorded.files
        contents = [
            digests[path] for path in (*files.records, *files.responses, *files.station_lists)
        ]
        key = digest(
            shared, drawn, __version__, recorded.event, recorded.stations, recorded.others, contents
        )
        return (
            study.folder
            / "outputs"
            / "cache"
            / "measurement"
            / f"{file_name(recorded.name)}_{key}.json"
        )

    return [path(recorded) for recorded in found]


def measure_events(
    study: Study, found: Sequence[Recorded], paths: Sequence[Path], figures: bool
) -> pd.DataFrame:
    """The rows of all events, measuring those that have no result at their path yet."""
    pending = [(r, path) for r, path in zip(found, paths, strict=True) if not path.exists()]
    if pending:
        measurer = make_measurer(study, len(pending) > _FEW_EVENTS, figures)
        size = min(_EVENTS_PER_TASK, -(-len(pending) // 16))
        batches = [pending[first : first + size] for first in range(0, len(pending), size)]
        tasks = (delayed(_measure_batch)(measurer, [r for r, _ in batch]) for batch in batches)
        jobs = study.jobs if len(batches) > 1 else 1
        with progress_bar("Measuring", len(pending)) as bar:
            for results, batch in zip(
                Parallel(jobs, return_as="generator")(tasks), batches, strict=True
            ):
                for rows, (_, path) in zip(results, batch, strict=True):
                    write_text(path, json.dumps(rows.to_dict("list")))
                bar.update(len(batch))
    tables = [pd.DataFrame(json.loads(path.read_text(encoding="utf-8"))) for path in paths]
    return pd.concat(tables, ignore_index=True)


def make_measurer(study: Study, whole_maps: bool, figures: bool) -> Measurer:
    config = study.config
    periods_s = np.array(config.measured_periods_s)
    guide_s = guide_periods_s(periods_s)
    references, reference_km_s = [], {}
    for wave in config.measured_waves:
        references.append(
            Reference.prepare(study.reference, wave, periods_s, config.measurement.highest_overtone)
        )
        reference_km_s[str(wave)] = compute_dispersion(
            study.reference, wave, guide_s
        ).velocities_at_sea_level_km_s[0]
    crust = PathCrust(guide_s, reference_km_s)
    if study.crust and whole_maps:
        maps = CrustMaps(study)
        crust = replace(crust, maps_km_s={w: maps.waves(w, 0, guide_s)[0] for w in reference_km_s})
    elif study.crust:
        crust = replace(crust, columns=CrustMaps(study).columns)
    observer = None
    if figures:
        from sola_tomo.graphics.path_figure import PathFigures  # Matplotlib is slow to import

        observer = PathFigures(
            study.folder.absolute() / "figures" / "crust_measurements", config.basename
        )
    return Measurer(references, periods_s, config.measurement, crust, observer)


def _measure_batch(measurer: Measurer, batch: Sequence[Recorded]) -> list[pd.DataFrame]:
    tables = []
    for recorded in batch:
        if isinstance(recorded.event, str):
            tables.append(measurer.unmeasured(recorded.name, "bad_source", recorded.event))
            continue
        axis = measurer.references[0].axis
        records = EventRecords(recorded.event, recorded.files, axis, recorded.stations)
        rows = measurer.measure(records, recorded.others)
        absent = (
            "no record of the stations asked for"
            if recorded.stations
            else "the folder holds no record"
        )
        tables.append(
            rows if len(rows) else measurer.unmeasured(recorded.name, "no_records", absent)
        )
    return tables
