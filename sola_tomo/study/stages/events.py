"""Finding a study's events and the files of each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sola_tomo.data.asdf import is_asdf
from sola_tomo.data.bundles import bundled_events, without_unreadable_asdf
from sola_tomo.data.event_files import read_event
from sola_tomo.data.events import Event
from sola_tomo.data.folders import Files, sort_files, unread_subfolders
from sola_tomo.data.selection import normal_station_name as normal_station_name
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.narrowing import selected_events, stations_by_selection

SOURCES, STATIONS, RECORDS = (
    Path("inputs", name) for name in ("sources", "stations", "observed_seismograms")
)
_RINGING_S = 12 * 3600.0  # how long a great earthquake can drown a later one
_RECORD_S = 8000.0
_NAMES_SHOWN = 6


@dataclass(frozen=True)
class Recorded:
    """An event, or why its source cannot be read, and its files. `stations` empty means all.

    The study's selections may leave out the event, or all but the `selected_stations`.
    """

    name: str
    event: Event | str
    files: Files
    stations: tuple[str, ...] = ()
    others: tuple[Event, ...] = ()
    selected: bool = True
    selected_stations: tuple[str, ...] | None = None


def some_of(names: Sequence[str]) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def event_folders(study: Study) -> list[Path]:
    """The folders of `waveforms`, or else those of inputs/observed_seismograms."""
    if not study.config.waveforms:
        return sorted(path for path in (study.folder / RECORDS).glob("*") if path.is_dir())
    paths = study.matches("waveforms", study.config.waveforms)
    if not any(path.is_dir() or is_asdf(path) for path in paths):
        cure = "Give each event's folder, or an ASDF file."
        raise study.setting_error("waveforms", f"it matches no folder. {cure}")
    return [path for path in paths if path.is_dir()]


def find_events(study: Study) -> list[Recorded]:
    """Every event that the study has files of. `choose_pairs` picks those to be used."""
    if study.config.waveforms:
        found = [r for f in event_folders(study) for r in _in_folder(study, f, f.iterdir())]
        if named := list(filter(is_asdf, study.matches("waveforms", study.config.waveforms))):
            found += _in_folder(study, named[0], named)
    else:
        found = _with_selection(study, _downloaded(study))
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


def _in_folder(study: Study, folder: Path, paths: Iterable[Path]) -> list[Recorded]:
    """The folder's one event, or all that its ASDF files hold if it has no other source."""
    files = without_unreadable_asdf(sort_files(paths))
    if not (files.sources and all(map(is_asdf, files.sources))):
        return [_read_source(folder, files)]
    bundled = bundled_events(files, corrected=bool(study.config.record_units))
    return [Recorded(name, event, own) for name, event, own in bundled]


def _read_source(folder: Path, files: Files) -> Recorded:
    name, problems = folder.name, []
    if not (files.records and files.responses and files.sources):
        for kind, subfolders in unread_subfolders(folder).items():
            if not getattr(files, kind):
                log.warning("Subfolders are not read, but %s holds %s.", subfolders[0], kind)
    for path in sorted(files.sources, key=is_asdf):
        for wanted in (None, name):  # a catalogue is searched for the folder's name
            try:
                event = read_event(path, wanted)
                return Recorded(event.name, event, files)
            except InputError as error:
                problems.append(str(error))
    missing = f"{name} has no source file. Add a CMTSOLUTION, ndk or QuakeML file."
    return Recorded(name, problems[0] if problems else missing, files)


def _downloaded(study: Study) -> dict[Path, Recorded]:
    shared = sort_files((study.folder / STATIONS).glob("*"))
    by_station = {path.stem: path for path in shared.responses}
    sources = {path.name.split(".")[0]: path for path in (study.folder / SOURCES).glob("[!.]*")}
    sources |= {path.stem: path for path in sources.values()}
    found = {}
    for folder in event_folders(study):
        files = without_unreadable_asdf(sort_files(folder.iterdir()))
        named = [by_station.get(path.stem) for path in files.records]
        # Files that are not named after their stations could need any of the responses.
        files.responses += [path for path in named if path] if all(named) else shared.responses
        files.station_lists += shared.station_lists
        files.sources += [sources[folder.name]] if folder.name in sources else []
        found[folder] = _read_source(folder, files)
    return found


def _with_selection(study: Study, found: dict[Path, Recorded]) -> list[Recorded]:
    """inputs/ keeps all that was ever fetched, so the selections of today are applied to it."""
    events = {folder: r.event for folder, r in found.items() if isinstance(r.event, Event)}
    selected = selected_events(study, events)
    other_events, other_stations = [], []
    for folder, event in events.items():
        recorded = found[folder]
        if folder not in selected:
            found[folder] = replace(recorded, selected=False)
            other_events.append(event.name)
            continue
        inside, outside = stations_by_selection(study, folder, event, recorded.files)
        if outside:
            found[folder] = replace(recorded, selected_stations=tuple(inside))
            other_stations += outside
    if other_events:
        log.info(
            "Left out unless named, being outside `events`: %d of %d sources (%s).",
            len(other_events),
            len(found),
            some_of(other_events),
        )
    if other_stations:
        log.info(
            "Left out unless named, being outside `stations`: %d of the records (%s).",
            len(other_stations),
            some_of(sorted(set(other_stations))),
        )
    return list(found.values())


def choose_pairs(found: Sequence[Recorded], pairs: Sequence[tuple[str, str]]) -> list[Recorded]:
    """The events and stations of some pairs, where an empty name means all that are selected."""
    chosen = []
    for recorded in found:
        sources = (recorded.name.lower(), "") if recorded.selected else (recorded.name.lower(),)
        stations = {station for source, station in pairs if source.lower() in sources}
        if "" in stations and recorded.selected_stations is not None:
            stations = (stations - {""}) | set(recorded.selected_stations)
        if stations:
            chosen.append(
                replace(recorded, stations=() if "" in stations else tuple(sorted(stations)))
            )
    if found and not chosen and ("", "") in pairs:
        raise InputError(
            f"none of the records in {RECORDS} is within the settings events and stations. "
            "Widen them, or run get_data."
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
