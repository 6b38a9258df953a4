"""ASDF files, which hold sources, responses and records together, through the optional pyasdf."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import obspy

from sola_tomo.data.quakeml import source_names
from sola_tomo.errors import SolaTomoError, file_error, one_line
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath

_HDF5_START = b"\x89HDF\r\n\x1a\n"
_SNIFFED_BYTES = 1 << 16
# The kinds of tag, in order of preference. The standard keeps raw_recording for counts.
_RAW, _OBSERVED, _OTHER, _SYNTHETIC = range(4)
_PROCESSED = re.compile("proc|filt|corr|disp|vel|acc", re.IGNORECASE)
_ROUNDING_S = 2.0  # the names of records give their times to the second


class Window(NamedTuple):
    """The times that are wanted of the records of a source."""

    source: str
    start: obspy.UTCDateTime
    end: obspy.UTCDateTime


class _Entry(NamedTuple):
    """A record by its name in the file, which is NET.STA.LOC.CHA__START__END__TAG."""

    station: str
    name: str
    start: str
    end: str
    tag: str


def is_asdf(path: FilePath) -> bool:
    """Whether it is an HDF5 file that bears the format's name, as netCDF files do not."""
    try:
        with Path(path).open("rb") as stream:
            head = stream.read(_SNIFFED_BYTES)
    except OSError:
        return False
    is_marked = head.startswith(_HDF5_START) and b"file_format" in head and b"ASDF" in head
    return is_marked or Path(path).suffix.lower() == ".asdf"


def require_pyasdf(path: FilePath) -> None:
    """Its absence is no InputError, which would be stored as a fault of the file."""
    if not find_spec("pyasdf"):
        raise SolaTomoError(f"{path}: ASDF needs pyasdf. Install it with `pip install pyasdf`.")


def read_catalogue(path: FilePath) -> obspy.Catalog:
    with _opened(path) as data:
        return data.events


def read_stationxml(path: FilePath) -> obspy.Inventory:
    """The metadata of all stations. One whose StationXML is damaged costs only itself."""
    inventory = obspy.Inventory()
    with _opened(path) as data:
        for station in data.waveforms.list():
            if "StationXML" not in (held := data.waveforms[station]).list():
                continue
            try:
                inventory.networks += held.StationXML.networks
            except Exception as error:  # pyasdf passes on whatever ObsPy raises
                problem = f"the StationXML of {station} is damaged ({one_line(error)})"
                log.warning("%s: %s. Add it again.", path, problem)
    return inventory


def recording_stations(path: Path) -> set[str]:
    """The stations that have records, as in IU_KIP, without reading any."""
    return {entry.station.replace(".", "_") for entry in _chosen(path, None)}


def read_records(
    path: Path, window: Window | None = None, only: Collection[str] = ()
) -> tuple[obspy.Stream, dict[str, str]]:
    """The records of one kind of tag, and why those of some stations could not be read.

    `only` names the stations to read, if not all. Records that the file links to its other
    sources alone are left out.
    """
    traces, failures = obspy.Stream(), {}
    times = {"starttime": window.start, "endtime": window.end} if window else {}
    others = _other_sources(path, window.source) if window else set()
    with _opened(path) as data:
        for entry in _chosen(path, window):
            station = entry.station.replace(".", "_")
            if only and station not in only:
                continue
            try:
                (trace,) = data.waveforms[entry.station].get_item(entry.name, **times)
            except Exception as error:  # h5py raises many kinds
                problem = f"{entry.name} is damaged ({one_line(error)}). Add it again."
                failures[station] = str(file_error(path, None, problem))
                continue
            linked = set(map(str, trace.stats.asdf.get("event_ids", [])))
            if len(trace) and not (linked and linked <= others):
                traces.append(trace)
    tags = sorted({trace.stats.asdf.tag for trace in traces})
    if len(tags) > 1 and _kind(tags[0]) != _RAW:
        raise file_error(
            path,
            None,
            f"its records have the tags {', '.join(tags)}, and none says that it is raw. Keep "
            "one, or tag those to be measured raw_recording.",
        )
    return traces, failures


def report_tags(path: Path, *, corrected: bool) -> None:
    """Say which records will be used. `corrected` is whether the user calls them ground motion."""
    tags = sorted({entry.tag for entry in _index(*_identity(path))}, key=lambda t: (_kind(t), t))
    used = [tag for tag in tags if _kind(tag) == _kind(tags[0])]
    if len(used) < len(tags):
        log.info("%s: only the records tagged %s are used.", path, ", ".join(used))
    if used and not corrected and (_kind(used[0]) == _SYNTHETIC or _PROCESSED.search(used[0])):
        log.warning(
            "%s: records tagged %s are taken as counts. If their response is removed already, "
            "set record_units.",
            *(path, used[0]),
        )


@contextmanager
def _opened(path: FilePath) -> Iterator[Any]:
    require_pyasdf(path)
    import pyasdf

    try:
        with pyasdf.ASDFDataSet(str(path), mode="r", mpi=False) as data:
            yield data
    except BlockingIOError:
        raise SolaTomoError(f"{path}: another program is writing it. Close it there.") from None
    except Exception as error:  # h5py, pyasdf and ObsPy each raise their own
        problem = f"not readable as ASDF ({one_line(error)}). Copy or write it again."
        raise file_error(path, None, problem) from None


def _identity(path: Path) -> tuple[Path, int, int]:
    status = path.stat()
    return path.absolute(), status.st_mtime_ns, status.st_size


@lru_cache(maxsize=8)
def _index(path: Path, *_state: int) -> tuple[_Entry, ...]:
    """Cached, since every event of a study looks through the same file."""
    with _opened(path) as data:
        return tuple(
            _Entry(station, name, *name.split("__", 3)[1:])
            for station in data.waveforms.list()
            for name in data.waveforms[station].list()
            if name != "StationXML"
        )


@lru_cache(maxsize=8)
def _source_ids(path: Path, *_state: int) -> tuple[tuple[str, str], ...]:
    catalogue = read_catalogue(path)
    return tuple(zip(source_names(catalogue), (str(e.resource_id) for e in catalogue), strict=True))


def _other_sources(path: Path, source: str) -> set[str]:
    """Their identifiers, if the file knows this source at all."""
    named = _source_ids(*_identity(path))
    own = {identifier for name, identifier in named if name == source}
    return {identifier for _, identifier in named} - own if own else set()


def _kind(tag: str) -> int:
    if re.search("syn", tag, re.IGNORECASE):
        return _SYNTHETIC
    if _PROCESSED.search(tag):
        return _OTHER
    return {"raw": _RAW, "obs": _OBSERVED}.get(tag[:3].lower(), _OTHER)


def _chosen(path: Path, window: Window | None) -> list[_Entry]:
    """The entries of the best kind. Synthetics never stand in where other records are missing."""
    entries = _index(*_identity(path))
    kinds = {tag: _kind(tag) for tag in {entry.tag for entry in entries}}
    best = min(kinds.values(), default=_RAW)
    chosen = [entry for entry in entries if kinds[entry.tag] == best]
    if not window:
        return chosen
    first, last = str(window.start - _ROUNDING_S), str(window.end)  # ISO times sort as text
    return [entry for entry in chosen if entry.end >= first and entry.start <= last]
