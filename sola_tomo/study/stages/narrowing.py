"""Which of the events and stations in inputs/ the study's selections still ask for.

Only what the user has set leaves anything out, never a default.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import obspy

from sola_tomo.data.event_files import read_events
from sola_tomo.data.events import Event
from sola_tomo.data.folders import Files
from sola_tomo.data.records import stations_in
from sola_tomo.data.responses import read_channels
from sola_tomo.data.stations import station_name
from sola_tomo.errors import InputError
from sola_tomo.geometry import distance_rad, unit_vectors
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.ledger import LEDGER_NAME, Ledger

_NAMED_BY_GET_DATA = re.compile(r"[A-Z\d]{1,2}_[A-Z\d]{1,5}\.mseed")
_LEDGER_SLACK_DEG = 0.02


def selected_events(study: Study, events: Mapping[Path, Event]) -> set[Path]:
    """The folders, among those of these events, that `events` selects."""
    selection = study.config.events
    if selection is None:
        return set(events)
    names = {event.name for event in selection.admitted(list(events.values()))}
    catalogue = study.resolve(selection.catalogue)
    if not selection.names and events and catalogue.is_file():
        # A fetched event is no longer asked for once it is taken out of the user's catalogue.
        fetched = {e.name for folder, e in events.items() if (folder / LEDGER_NAME).exists()}
        names -= fetched - {event.name for event in read_events(catalogue)}
    return {folder for folder, event in events.items() if event.name in names}


def stations_by_selection(
    study: Study, folder: Path, event: Event, files: Files
) -> tuple[list[str], list[str]]:
    """The event's stations that `stations` selects, and the others; neither if it sets no limit."""
    selection = study.config.stations
    if not (selection.limits_names or selection.limits_distance):
        return [], []
    names = {name for path in files.records for name in _stations_in(path)}
    inside = set(filter(selection.admits_name, names))
    if selection.limits_distance:
        distances_deg = Ledger.read(folder, quietly=True).distances_deg()
        if inside - set(distances_deg):
            distances_deg = _distances_deg(event, files) | distances_deg
        inside -= {
            name
            for name, distance_deg in distances_deg.items()
            if not selection.admits_distance(distance_deg, _LEDGER_SLACK_DEG)
        }
    return sorted(inside), sorted(names - inside)


def _stations_in(path: Path) -> set[str]:
    if _NAMED_BY_GET_DATA.fullmatch(path.name) and (path.parent / LEDGER_NAME).exists():
        return {path.stem}
    try:
        return stations_in(path)
    except InputError:
        return set()  # the measurement reports it


def _distances_deg(event: Event, files: Files) -> dict[str, float]:
    origin, distances_deg = obspy.UTCDateTime(event.time), {}
    for path in files.responses:
        try:
            channels = read_channels(path)
        except InputError:
            continue
        for channel in channels:
            if channel.position_deg and channel.overlaps(origin, origin):
                distance = distance_rad(event.position, unit_vectors(*channel.position_deg))
                name = station_name(*channel.seed_id.split(".")[:2])
                distances_deg[name] = float(np.degrees(distance))
    return distances_deg
