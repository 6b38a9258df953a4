"""Lists of channels, records and responses from an FDSN data centre, in bulk."""

import io
import warnings
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple, TypeVar

import numpy as np
import obspy

from sola_tomo.data.events import Event
from sola_tomo.data.selection import StationSelection
from sola_tomo.data.stations import station_name
from sola_tomo.data.web_service import DownloadError, WebServices
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors

_Answer = TypeVar("_Answer")
BEFORE_S, _AFTER_S, _SLOWEST_KM_S = 600.0, 1200.0, 2.6
_SMALLEST_RECORD_BYTES = 128
# For the estimate of a download's size.
_BYTES_PER_SAMPLE, _BYTES_PER_RESPONSE = 2.0, 20e3
_USUAL_RATE_HZ = {"V": 0.1, "L": 1.0, "M": 5.0, "B": 40.0, "S": 40.0, "H": 100.0, "E": 100.0}
_REFUSED, _TOO_LARGE = (401, 403), (413, 414)


class Offer(NamedTuple):
    """A channel that ran at an event's time, as in 00.LHZ, and the start of that epoch."""

    name: str
    rate_hz: float | None
    since: str | None


class Request(NamedTuple):
    """One choice of channels at a station, for one event. Times count from the centroid.

    `channels` is a pattern, as in LH?, and `offers` are the channels that fit it, if known.
    """

    network: str
    code: str
    channels: str
    end_s: float
    offers: tuple[Offer, ...] = ()

    @property
    def station_name(self) -> str:
        return station_name(self.network, self.code)

    @property
    def distance_deg(self) -> float:
        """To within 0.02 degrees."""
        return float(np.degrees((self.end_s - _AFTER_S) * _SLOWEST_KM_S / EARTH_RADIUS_KM))

    def fits(self, name: str) -> bool:
        """Whether a channel such as 00.LHZ is of this choice."""
        return _fits(name.rpartition(".")[2], self.channels)


class Order(NamedTuple):
    """The channels to fetch of a request, as in 00.LHZ; all that fit if there are none."""

    request: Request
    names: tuple[str, ...] = ()

    @property
    def record_bytes(self) -> float:
        rates_hz = [
            offer.rate_hz or _USUAL_RATE_HZ.get(offer.name.rpartition(".")[2][:1], 1.0)
            for offer in self._offers
        ]
        return _BYTES_PER_SAMPLE * sum(rates_hz) * (BEFORE_S + self.request.end_s)

    @property
    def response_bytes(self) -> float:
        return _BYTES_PER_RESPONSE * len(self._offers)

    @property
    def _offers(self) -> list[Offer]:
        offers = self.request.offers or [Offer(self.request.channels, None, None)] * 3
        return [offer for offer in offers if not self.names or offer.name in self.names]


class DataCentre:
    """Each call holds one connection, so the caller's threads are the connections used.

    `restricted` gathers the stations and networks that the centre has refused.
    """

    def __init__(self, selection: StationSelection) -> None:
        self.selection = selection
        self.services = WebServices(selection)
        self.restricted: set[str] = set()
        self._open_only = "includerestricted=false\n"

    def find_stations(self, event: Event, names: Sequence[str]) -> list[Request]:
        """The named stations, or else those of the networks, that ran at the event's time.

        A station has a request for each choice of channels that it offers, the first choice first.
        """
        selection, origin = self.selection, obspy.UTCDateTime(event.time)
        offers: dict[tuple[str, str, int], dict[str, Offer]] = {}
        end_s: dict[tuple[str, str], float] = {}
        for inventory in self._listings(event, names):
            for network, site in ((net, site) for net in inventory for site in net):
                place = unit_vectors(float(site.latitude), float(site.longitude))
                distance = float(distance_rad(event.position, place))
                nearest, farthest = selection.min_distance_deg, selection.max_distance_deg
                if not (names or nearest <= np.degrees(distance) <= farthest):
                    continue
                codes = network.code, site.code
                if not all(code.replace("-", "").isalnum() for code in codes):
                    continue  # no request could name it
                end_s[codes] = round(distance * EARTH_RADIUS_KM / _SLOWEST_KM_S + _AFTER_S)
                running = [channel for channel in site if channel.is_active(time=origin)]
                for channel in sorted(running, key=lambda c: str(c.start_date or "")):
                    name = f"{channel.location_code}.{channel.code}"
                    since = str(channel.start_date) if channel.start_date else None
                    offer = Offer(name, float(channel.sample_rate or 0) or None, since)
                    for rank, pattern in enumerate(selection.channels):
                        if _fits(channel.code, pattern):
                            offers.setdefault((*codes, rank), {})[name] = offer
        return [
            Request(net, code, selection.channels[rank], end_s[net, code], tuple(found.values()))
            for (net, code, rank), found in sorted(offers.items())
        ]

    def records(self, event: Event, orders: Sequence[Order]) -> obspy.Stream:
        streams = self._fetch("dataselect", "", event, orders, whole_records)
        return obspy.Stream([trace for stream in streams for trace in stream])

    def responses(self, event: Event, orders: Sequence[Order]) -> obspy.Inventory:
        inventories = self._fetch("station", "level=response\n", event, orders, _inventory)
        return obspy.Inventory([network for inventory in inventories for network in inventory])

    def _listings(self, event: Event, names: Sequence[str]) -> list[obspy.Inventory]:
        origin, selection = obspy.UTCDateTime(event.time), self.selection
        wanted = {name: name.split("_", 1) for name in names} or {
            network: [network, "*"] for network in selection.networks
        }
        lines = {
            name: "".join(_line(*codes, "*", c, origin, origin + 1) for c in selection.channels)
            for name, codes in wanted.items()
        }
        open_only = self._open_only
        try:
            found = self._in_parts("station", f"level=channel\n{open_only}", lines, _inventory)
        except DownloadError as error:
            if not (error.status == 400 and open_only):
                raise
            self._open_only = ""  # a centre need not know this option
            return self._listings(event, names)
        if not names and lines and self.restricted >= set(lines):
            raise DownloadError(f"{self.services.address} refuses to list any of the networks")
        return found

    def _fetch(
        self,
        service: str,
        options: str,
        event: Event,
        orders: Sequence[Order],
        parse: Callable[[bytes], _Answer],
    ) -> list[_Answer]:
        origin, lines = obspy.UTCDateTime(event.time), {}
        for request, names in orders:
            times = origin - BEFORE_S, origin + request.end_s
            channels = [name.rsplit(".", 1) for name in names] or [["*", request.channels]]
            lines[request.station_name] = "".join(
                _line(request.network, request.code, location or "--", channel, *times)
                for location, channel in channels
            )
        # A station that was refused before would get the others refused with it.
        alone = [{name: lines.pop(name)} for name in sorted(self.restricted & set(lines))]
        return [
            answer
            for part in (lines, *alone)
            for answer in self._in_parts(service, options, part, parse)
        ]

    def _in_parts(
        self, service: str, options: str, lines: dict[str, str], parse: Callable[[bytes], _Answer]
    ) -> list[_Answer]:
        """Halves a request that is too large, or is refused for the sake of some stations."""
        if not lines:
            return []
        try:
            answer = self.services.ask(service, options + "".join(lines.values()), parse)
            return [] if answer is None else [answer]
        except DownloadError as error:
            if error.status in _REFUSED and len(lines) == 1:
                self.restricted |= set(lines)
                return []
            if len(lines) == 1 or error.status not in _REFUSED + _TOO_LARGE:
                raise
        items = list(lines.items())
        return [
            answer
            for half in (items[::2], items[1::2])
            for answer in self._in_parts(service, options, dict(half), parse)
        ]


def _fits(channel: str, patterns: str) -> bool:
    return any(fnmatchcase(channel.upper(), p.strip()) for p in patterns.upper().split(","))


def _line(*fields: str | obspy.UTCDateTime) -> str:
    return " ".join(f if isinstance(f, str) else str(f).removesuffix("Z") for f in fields) + "\n"


def _inventory(body: bytes) -> obspy.Inventory:
    with warnings.catch_warnings(action="ignore"):
        inventory = obspy.read_inventory(io.BytesIO(body), format="STATIONXML")
    if b"FDSNStationXML" not in body[:2000]:
        raise OSError("it is not StationXML")
    return inventory


def whole_records(body: bytes) -> obspy.Stream:
    """Raises OSError if the body stops inside a record, as it may without a stated length."""
    with warnings.catch_warnings(action="ignore"):
        stream = obspy.read(io.BytesIO(body), format="MSEED")
    shortest = min((t.stats.mseed.record_length for t in stream), default=_SMALLEST_RECORD_BYTES)
    if len(body) % shortest or not stream:
        raise OSError("it was cut off")
    return stream
