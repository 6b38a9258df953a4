"""Lists of channels, records and responses from an FDSN data centre, in bulk."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
import obspy

from sola_tomo.data.events import Event
from sola_tomo.data.fdsn_answers import Answer, read_records, read_stations
from sola_tomo.data.selection import StationSelection
from sola_tomo.data.stations import station_name
from sola_tomo.data.web_service import DownloadError, WebServices
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors

BEFORE_S, _AFTER_S, _SLOWEST_KM_S = 600.0, 1200.0, 2.6
SLACK_S = 60.0  # data centres cut records at the ends of their blocks
# For the estimate of a download's size.
_BYTES_PER_SAMPLE, _BYTES_PER_RESPONSE = 2.0, 20e3
_USUAL_RATE_HZ = {"V": 0.1, "L": 1.0, "M": 5.0, "B": 40.0, "S": 40.0, "H": 100.0, "E": 100.0}
_REFUSED = (401, 403)
_MOST_FAILURES_IN_A_ROW = 5  # of single stations; more mean that the centre itself is at fault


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


class _Arrival:
    """An order's records, gathered over several answers.

    An answer that ends between two records looks whole. So a channel that ends early is believed
    only when it comes again no longer, and one is lacking only if an answer holds nothing at all.
    """

    def __init__(self, order: Order, end: obspy.UTCDateTime) -> None:
        self.order, self._end = order, end
        self.settled: dict[str, list[obspy.Trace]] = {}
        self._short: dict[str, list[obspy.Trace]] = {}

    def add(self, stream: Sequence[obspy.Trace]) -> bool:
        """True if the stream holds a channel that was still awaited."""
        channels, (request, names) = defaultdict(list), self.order
        for trace in stream:
            name = channel_name(trace)
            if name not in self.settled and (name in names if names else request.fits(name)):
                channels[name].append(trace)
        for name, traces in channels.items():
            earlier = self._short.pop(name, None)
            if earlier and sum(map(len, traces)) <= sum(map(len, earlier)):
                self.settled[name] = earlier
            elif max(trace.stats.endtime for trace in traces) >= self._end - SLACK_S:
                self.settled[name] = traces
            else:
                self._short[name] = traces
        return bool(channels)

    @property
    def awaited(self) -> Order | None:
        if not (self.settled or self._short):
            return self.order
        request, names = self.order
        expected = {*(names or [offer.name for offer in request.offers]), *self._short}
        left = tuple(sorted(expected - set(self.settled)))
        return Order(request, left) if left else None

    def traces(self, with_short: bool) -> list[obspy.Trace]:
        channels = self.settled | self._short if with_short else self.settled
        return [trace for traces in channels.values() for trace in traces]


class Delivery(NamedTuple):
    """All that the centre has of an order, unless a `fault` says what went wrong."""

    order: Order
    traces: list[obspy.Trace]
    fault: str


class DataCentre:
    """Each call holds one connection, so the caller's threads are the connections used.

    `restricted` gathers the stations and networks that the centre has refused, and `suspects`
    those that have made a request fail. Both are asked for by themselves, to spare the others.
    """

    def __init__(self, selection: StationSelection) -> None:
        self.selection = selection
        self.services = WebServices(selection)
        self.restricted: set[str] = set()
        self.suspects: set[str] = set()
        self._open_only = "includerestricted=false\n"

    def find_stations(
        self, event: Event, names: Sequence[str], only: Sequence[str] = ()
    ) -> tuple[list[Request], dict[str, str]]:
        """The named stations, or else those of the networks, that ran at the event's time.

        A station has a request for each choice of channels that it offers, the first choice first.
        Those that could not be listed are returned with the reason, and `only` takes their names.
        """
        selection, origin = self.selection, obspy.UTCDateTime(event.time)
        offers: dict[tuple[str, str, int], dict[str, Offer]] = {}
        end_s: dict[tuple[str, str], float] = {}
        answers = self._listings(event, names, only)
        for inventory in (one for answer in answers for one in answer.stations.values()):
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
        requests = [
            Request(net, code, selection.channels[rank], end_s[net, code], tuple(found.values()))
            for (net, code, rank), found in sorted(offers.items())
        ]
        return requests, {name: why for answer in answers for name, why in answer.faults.items()}

    def records(self, event: Event, orders: Sequence[Order]) -> Iterator[Delivery]:
        """Each order as soon as it is settled, so that a later failure does not lose it."""
        origin = obspy.UTCDateTime(event.time)
        arrivals = {o.request.station_name: _Arrival(o, origin + o.request.end_s) for o in orders}
        while awaited := [order for one in arrivals.values() if (order := one.awaited)]:
            for names, answer in self._fetch("dataselect", "", event, awaited, read_records):
                came = [arrivals[name].add(answer.stations.get(name, [])) for name in names]
                is_empty = not (any(came) or set(names) & set(answer.faults))
                for name in names:
                    fault = answer.faults.get(name, "")
                    if fault or is_empty or not arrivals[name].awaited:
                        arrival = arrivals.pop(name)
                        yield Delivery(arrival.order, arrival.traces(not fault), fault)

    def responses(self, event: Event, orders: Sequence[Order]) -> Iterator[Answer]:
        parts = self._fetch("station", "level=response\n", event, orders, read_stations)
        return (answer for _, answer in parts)

    def _listings(self, event: Event, names: Sequence[str], only: Sequence[str]) -> list[Answer]:
        origin, selection = obspy.UTCDateTime(event.time), self.selection
        lines = {}
        for name in only or names or selection.networks:
            is_network = not names and name in selection.networks
            codes = [name, "*"] if is_network else name.split("_", 1)
            lines[name] = "".join(
                _line(*codes, "*", channels, origin, origin + 1) for channels in selection.channels
            )
        open_only = self._open_only
        try:
            parts = self._in_parts("station", f"level=channel\n{open_only}", lines, read_stations)
            found = [answer for _, answer in parts]
        except DownloadError as error:
            if not (error.status == 400 and open_only):
                raise
            self._open_only = ""  # a centre need not know this option
            return self._listings(event, names, only)
        if not (names or only) and lines and self.restricted >= set(lines):
            raise DownloadError(f"{self.services.address} refuses to list any of the networks")
        failed = {name: why for answer in found for name, why in answer.faults.items()}
        if lines and not only and self.suspects.intersection(failed) >= set(lines):
            raise DownloadError(next(iter(failed.values())))
        return found

    def _fetch(
        self,
        service: str,
        options: str,
        event: Event,
        orders: Sequence[Order],
        parse: Callable[[bytes], Answer],
    ) -> Iterator[tuple[list[str], Answer]]:
        origin, lines = obspy.UTCDateTime(event.time), {}
        for request, names in orders:
            times = origin - BEFORE_S, origin + request.end_s
            channels = [name.rsplit(".", 1) for name in names] or [["*", request.channels]]
            lines[request.station_name] = "".join(
                _line(request.network, request.code, location or "--", channel, *times)
                for location, channel in channels
            )
        apart = sorted((self.restricted | self.suspects) & set(lines))
        alone = [{name: lines.pop(name)} for name in apart]
        for part in (lines, *alone):
            yield from self._in_parts(service, options, part, parse)

    def _in_parts(
        self, service: str, options: str, lines: dict[str, str], parse: Callable[[bytes], Answer]
    ) -> Iterator[tuple[list[str], Answer]]:
        """Halves a request that fails for the sake of some stations, until they stand alone.

        Each answer comes with the names that were asked for in it.
        """
        parts, faults, in_a_row = [list(lines)] if lines else [], {}, 0
        while parts:
            names = parts.pop()
            query = options + "".join(lines[name] for name in names)
            suspect = len(names) < len(lines) or self.suspects.issuperset(names)
            try:
                answer = self.services.ask(service, query, parse, suspect)
            except DownloadError as error:
                refused = error.status in _REFUSED
                unknown_option = error.status == 400 and "includerestricted" in options
                if unknown_option or not (refused or error.divisible):
                    raise
                if len(names) > 1:
                    parts += [names[1::2], names[::2]]
                elif refused:
                    self.restricted.update(names)
                    yield names, Answer()
                elif (in_a_row := in_a_row + 1) < _MOST_FAILURES_IN_A_ROW:
                    faults[names[0]] = str(error)
                else:
                    raise
            else:
                in_a_row = 0
                yield names, answer or Answer()
        if faults:
            self.suspects.update(faults)
            yield list(faults), Answer(faults=faults)


def channel_name(trace: obspy.Trace) -> str:
    """As in 00.LHZ."""
    return f"{trace.stats.location}.{trace.stats.channel}"


def _fits(channel: str, patterns: str) -> bool:
    return any(fnmatchcase(channel.upper(), p.strip()) for p in patterns.upper().split(","))


def _line(*fields: str | obspy.UTCDateTime) -> str:
    return " ".join(f if isinstance(f, str) else str(f).removesuffix("Z") for f in fields) + "\n"
