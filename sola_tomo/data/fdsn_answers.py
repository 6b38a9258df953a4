"""Reading a data centre's answer so that one bad station costs only itself.

An answer that is not whole, or is not of the format that was asked for, raises OSError.
"""

import io
import re
import struct
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import obspy

from sola_tomo.data.folders import MINISEED_START
from sola_tomo.data.stations import station_name
from sola_tomo.errors import one_line

# Once it has sent its status, a server can report a failure only by adding text to the answer.
_INTERRUPTED = b"#STREAMERROR#"
_HEADER_BYTES, _LEAST_RECORD_BYTES = 48, 128
_SIZES = [_LEAST_RECORD_BYTES * 2**doubling for doubling in range(14)]
_NAMED_START = re.compile(MINISEED_START.pattern + rb"[A-Z\d][A-Z\d ]{11}")
_PADDING = re.compile(rb"[\d \0]{6}[ \0]{%d}" % (_LEAST_RECORD_BYTES - 6))
_LENGTH_BLOCKETTE = 1000


@dataclass
class Answer:
    """What came for each station, and why that of some could not be had or read."""

    stations: dict[str, Any] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)


def read_records(body: bytes) -> Answer:
    """A Stream for each station of a miniSEED answer."""
    records = defaultdict(list)
    for record in _records(body):
        codes = record[18:20], record[8:13]
        name = station_name(*(code.decode("ascii", "replace").strip(" \0") for code in codes))
        records[name].append(record)
    answer = Answer()
    for name, own in records.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                answer.stations[name] = obspy.read(io.BytesIO(b"".join(own)), format="MSEED")
        except Exception as error:  # ObsPy has no exception of its own for a bad record
            answer.faults[name] = one_line(error)
    return answer


def _records(body: bytes) -> Iterator[bytes]:
    """Each record by its own length. ObsPy passes over what follows the last whole one."""
    if _INTERRUPTED in body:
        raise OSError("the server broke it off")
    start = 0
    while start < len(body):
        if _PADDING.match(body, start):
            start += _LEAST_RECORD_BYTES
        elif not MINISEED_START.match(body, start):
            raise OSError("a part of it is not miniSEED")
        elif (stop := start + _record_bytes(body, start)) > len(body):
            raise OSError("it was cut off")
        elif any(_NAMED_START.match(body, start + n) for n in _SIZES if start + n < stop):
            raise OSError("a record in it states a wrong length")  # and would swallow others
        else:
            yield body[start:stop]
            start = stop


def _record_bytes(body: bytes, start: int) -> int:
    """As the record states it, or else as far as the next record."""
    try:
        year, day = struct.unpack_from(">HH", body, start + 20)
        order = ">" if 1900 <= year <= 2100 and 1 <= day <= 366 else "<"
        place, (following,) = _HEADER_BYTES - 1, struct.unpack_from(f"{order}H", body, start + 46)
        while following > place:
            place = following
            kind, following, exponent = struct.unpack_from(f"{order}HH2xB", body, start + place)
            if kind == _LENGTH_BLOCKETTE and 2**exponent in _SIZES:
                return int(2**exponent)
    except struct.error:
        raise OSError("it was cut off") from None
    for size in _SIZES:
        if start + size == len(body) or MINISEED_START.match(body, start + size):
            return size
    raise OSError("it was cut off")


def read_stations(body: bytes) -> Answer:
    """An Inventory for each station of a StationXML answer.

    The stations are cut out as text, since one wrong byte keeps a parser from reading any of them.
    """
    root = re.search(rb"<(\w+:|)FDSNStationXML\b", body)
    if not root:
        raise OSError("it is not StationXML")
    prefix, end = root[1], b"</%sFDSNStationXML>" % root[1]
    if _INTERRUPTED in body or end not in body:
        raise OSError("it was cut off")
    head, *rest = re.split(rb"(<%sNetwork\b[^>]*>)" % prefix, body)
    if not rest:
        _inventory(body)  # raises unless this is a proper empty list
    answer = Answer()
    for network, content in zip(rest[::2], rest[1::2], strict=True):
        if not _code(network):
            raise OSError("a network in it has no code")
        for site in re.findall(rb"(?s)<%sStation\s.*?</%sStation\s*>" % (prefix, prefix), content):
            name = station_name(_code(network), _code(site))
            document = b"".join([head, network, site, b"</%sNetwork>" % prefix, end])
            try:
                inventory = _inventory(document)
            except Exception as error:  # ObsPy has no exception of its own for bad metadata
                answer.faults[name] = one_line(error)
                continue
            if b"<%sChannel " % prefix in site and not inventory[0][0].channels:
                answer.faults[name] = "its channels have no place"  # so ObsPy has left them out
            elif name in answer.stations:  # a station comes once for each of its epochs
                answer.stations[name].networks += inventory.networks
            else:
                answer.stations[name] = inventory
    return answer


def _code(element: bytes) -> str:
    found = re.match(rb"""<[^>]*?\scode\s*=\s*["']([^"']*)""", element)
    return found[1].decode("ascii", "replace").strip() if found else ""


def _inventory(document: bytes) -> obspy.Inventory:
    with warnings.catch_warnings(action="ignore"):
        return obspy.read_inventory(io.BytesIO(document), format="STATIONXML")
