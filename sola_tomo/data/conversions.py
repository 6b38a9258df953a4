"""What users hold, such as ObsPy's objects, as the sources, stations and traces that calls need."""

from collections.abc import Iterable, Iterator
from os import PathLike
from typing import TypeAlias

import obspy
from obspy.core.event import Event as ObspyEvent
from obspy.core.inventory import Network
from obspy.core.inventory import Station as ObspyStation

from sola_tomo.data.event_files import read_point_sources
from sola_tomo.data.events import Event, one_point_source
from sola_tomo.data.quakeml import event_from_obspy
from sola_tomo.data.stations import Station, read_stations
from sola_tomo.errors import InputError
from sola_tomo.text.files import FilePath

EventLike: TypeAlias = Event | ObspyEvent | obspy.Catalog | Iterable[Event | ObspyEvent] | FilePath
StationLike: TypeAlias = (
    Station | ObspyStation | Network | obspy.Inventory | obspy.Trace | obspy.Stream
)
StationsLike: TypeAlias = StationLike | Iterable[StationLike] | FilePath


def as_point_sources(event: EventLike) -> list[Event]:
    """The point sources of one earthquake. There may be several, if they share a name."""
    if isinstance(event, str | PathLike):
        return read_point_sources(event)
    if isinstance(event, Iterable) and not isinstance(event, ObspyEvent):
        parts = [_event(part) for part in event]
    else:
        parts = [_event(event)]
    names = list(dict.fromkeys(part.name.lower() for part in parts))
    if len(names) != 1:
        raise InputError(f"expected one earthquake, but got {len(names)}. Pick one of them.")
    return parts


def as_event(event: EventLike) -> Event:
    """One point source, from ours, ObsPy's, a catalogue or list of one, or a file."""
    return one_point_source(as_point_sources(event))


def _event(event: object) -> Event:
    if isinstance(event, Event):
        return event
    if not isinstance(event, ObspyEvent):
        raise InputError(
            f"expected an event, not {type(event).__name__}. Give a sola_tomo.Event, an ObsPy "
            "event with a moment tensor, or the path of a source file."
        )
    try:
        return event_from_obspy(event)
    except InputError as error:
        raise InputError(f"event {event.resource_id}: {error}") from None


def as_stations(stations: StationsLike) -> list[Station]:
    """Stations in the order given, from ours, an inventory or a part of one, traces, or a file.

    An inventory's epochs of one station, and a stream's traces of one, give one station.
    """
    if isinstance(stations, str | PathLike):
        return read_stations(stations)
    if isinstance(stations, Station):
        return [stations]
    if isinstance(stations, obspy.Inventory | Network | ObspyStation | obspy.Stream | obspy.Trace):
        by_name: dict[str, Station] = {}
        for station in _from_obspy(stations):
            by_name.setdefault(station.name, station)
        return list(by_name.values())
    if isinstance(stations, Iterable):
        items = list(stations)
        if not any(isinstance(item, str) for item in items):
            return [station for item in items for station in as_stations(item)]
    raise InputError(
        f"expected stations, not {type(stations).__name__}. Give sola_tomo.Station objects, an "
        "ObsPy inventory, or the path of a station list."
    )


def as_station(station: StationsLike) -> Station:
    """`as_stations`, where exactly one is needed."""
    found = as_stations(station)
    if len(found) != 1:
        raise InputError(f"expected one station, but got {len(found)}. Select one of them.")
    return found[0]


def _from_obspy(held: object, network: str = "") -> Iterator[Station]:
    if isinstance(held, ObspyStation):
        yield Station(network, held.code, float(held.latitude), float(held.longitude))
    elif isinstance(held, obspy.Trace):
        stats = held.stats
        for header, keys in (("coordinates", ("latitude", "longitude")), ("sac", ("stla", "stlo"))):
            if all(key in stats.get(header, {}) for key in keys):
                place = (float(stats[header][key]) for key in keys)
                yield Station(stats.network, stats.station, *place)
                return
        raise InputError(f"{held.id} does not say where it was recorded. Give its inventory.")
    elif isinstance(held, obspy.Inventory | Network | obspy.Stream):
        for part in held:
            yield from _from_obspy(part, held.code if isinstance(held, Network) else "")


def as_trace(trace: obspy.Trace | obspy.Stream) -> obspy.Trace:
    """A trace, or the only one of a stream."""
    if isinstance(trace, obspy.Stream):
        if len(trace) != 1:
            raise InputError(
                f"expected one trace, but the stream holds {len(trace)}. Pick one with its "
                "select method, and merge any pieces."
            )
        return trace[0]
    if not isinstance(trace, obspy.Trace):
        raise InputError(f"expected an ObsPy Trace or Stream, not {type(trace).__name__}.")
    return trace
