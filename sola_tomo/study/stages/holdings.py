"""What inputs/ holds of the records and responses that are asked for, and adding to it."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count, groupby
from pathlib import Path

import obspy

from sola_tomo.data.events import Event
from sola_tomo.data.fdsn import BEFORE_S, Order, Request, whole_records
from sola_tomo.data.responses import read_channels
from sola_tomo.data.stations import parse_stationxml
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.storage import file_digest, file_name, replacing
from sola_tomo.study.stages.events import RECORDS, STATIONS
from sola_tomo.study.stages.ledger import Ledger, Stored
from sola_tomo.text.files import read_text

_SLACK_S = 60.0  # data centres cut records at the ends of their blocks


class Holdings:
    """One event's files, judged against `requests`, which the caller sets."""

    def __init__(self, study_folder: Path, event: Event, provider: str) -> None:
        self.event = event
        self.folder = study_folder / RECORDS / file_name(event.name)
        self.ledger = Ledger.read(self.folder)
        self.requests: list[Request] = []
        self._stations = study_folder / STATIONS
        self._origin, self._provider = obspy.UTCDateTime(event.time), provider
        self._held: dict[str, set[str]] = {}

    def record_path(self, request: Request) -> Path:
        return self.folder / f"{file_name(request.station_name)}.mseed"

    def chosen(self) -> list[Request]:
        """Each station's first choice of channels that the data centre may have records of."""
        choices = (
            next(filter(self._may_exist, requests), None)
            for _, requests in groupby(self.requests, lambda request: request.station_name)
        )
        return [request for request in choices if request]

    def recorded(self) -> list[Request]:
        """Those of the chosen that have records on disk."""
        return [request for request in self.chosen() if self._held_of(request)]

    def lacking_records(self) -> list[Order]:
        orders = []
        for request in self.chosen():
            held = self._held_of(request)
            names = [name for name in self._available(request) if name not in held]
            if not held and (len(names) == len(request.offers)):
                orders.append(Order(request))
            elif names:
                orders.append(Order(request, tuple(names)))
        return orders

    def lacking_responses(self, requests: Sequence[Request]) -> list[Order]:
        orders = []
        for request in requests:
            held = self._responses_of(request)
            since = {offer.name: offer.since for offer in request.offers}
            # An epoch that was open when it was fetched may have been replaced since.
            names = [
                name
                for name in self._available(request) or sorted(self._held_of(request))
                if name not in held or (since.get(name) or "") > held[name]
            ]
            if names or not held:
                orders.append(Order(request, tuple(names) if held else ()))
        return orders

    def add_records(self, order: Order, stream: obspy.Stream, refused: bool) -> bool:
        """Stores an order's traces, and notes what did not come. True if any did."""
        request, path = order.request, self.record_path(order.request)
        held = self._held_of(request)
        new = [
            trace
            for trace in _of_station(stream, request)
            if request.fits(_name(trace))
            and _name(trace) not in held
            and trace.data.dtype.kind in "if"
        ]
        came = set(map(_name, new))
        if new:
            old = _sound_traces(path) if path.exists() else []
            kept = [trace for trace in old or [] if _name(trace) not in came]
            body = _miniseed([*kept, *new])
            if old is None or len(kept) < len(old):
                set_aside(path, body)
            with replacing(path) as temporary:
                temporary.write_bytes(body)
            self._held[request.station_name] |= came
            self._note(request, [*kept, *new])
        asked = order.names or [offer.name for offer in request.offers] or [request.channels]
        if request.offers or not new:
            self.ledger.absent += [self._key(request, name) for name in asked if name not in came]
        if refused and not new and request.station_name not in self.ledger.restricted:
            self.ledger.restricted.append(request.station_name)
        return bool(new)

    def add_responses(self, request: Request, inventory: obspy.Inventory) -> None:
        """Adds the epochs that a station's file lacks, and closes those that have ended."""
        new = inventory.select(network=request.network, station=request.code)
        if not new.get_contents()["channels"]:
            return
        path, held = self._response_path(request), obspy.Inventory()
        if path.exists():
            try:
                held = parse_stationxml(path, read_text(path))
            except InputError:
                set_aside(path)
        known = {_epoch(channel): channel for site in _sites(held) for channel in site}
        for site in _sites(new):
            for channel in site:
                if (same := known.get(_epoch(channel))) is not None:
                    same.end_date = same.end_date or channel.end_date
                    if not (same.response and same.response.response_stages):
                        same.response = channel.response
            site.channels = [channel for channel in site if _epoch(channel) not in known]
        for network in new:
            network.stations = [site for site in network if site.channels]
        held.networks += [network for network in new if network.stations]
        with replacing(path) as temporary, warnings.catch_warnings(action="ignore"):
            held.write(str(temporary), format="STATIONXML")

    def _key(self, request: Request, channels: str) -> str:
        return f"{self._provider} {request.network} {request.code} {channels}"

    def _available(self, request: Request) -> list[str]:
        absent = self.ledger.absent
        return [o.name for o in request.offers if self._key(request, o.name) not in absent]

    def _may_exist(self, request: Request) -> bool:
        if self._held_of(request):
            return True
        if self._key(request, request.channels) in self.ledger.absent:
            return False
        return bool(self._available(request)) or not request.offers

    def _held_of(self, request: Request) -> set[str]:
        """The channels of a request that are on disk, sound and whole."""
        if request.station_name not in self._held:
            self._held[request.station_name] = self._judge(request)
        return set(filter(request.fits, self._held[request.station_name]))

    def _judge(self, request: Request) -> set[str]:
        path, stored = self.record_path(request), self.ledger.stored.get(request.station_name)
        if not path.is_file():
            return set()
        end = self._origin + request.end_s
        if stored and abs(stored.until - end.timestamp) > _SLACK_S:
            stored = None
        if stored and stored.digest == file_digest(path):
            return set(stored.samples)
        traces = _sound_traces(path, strictly=stored is not None)
        if traces is None:
            return set()
        if stored:
            whole = {n for n, size in _samples(traces).items() if size >= stored.samples.get(n, 0)}
        elif request.offers:
            first, last = self._origin - BEFORE_S + _SLACK_S, end - _SLACK_S
            whole = {_name(t) for t in traces if t.stats.starttime <= first}
            whole &= {_name(t) for t in traces if t.stats.endtime >= last}
        else:
            whole = set(map(_name, traces))  # release 0.1 stored all that the centre had
        if not stored and whole == set(map(_name, traces)):
            self._held[request.station_name] = whole
            self._note(request, traces)
        return whole

    def _note(self, request: Request, traces: Sequence[obspy.Trace]) -> None:
        whole = self._held[request.station_name]
        self.ledger.stored[request.station_name] = Stored(
            digest=file_digest(self.record_path(request)),
            samples={name: size for name, size in _samples(traces).items() if name in whole},
            until=(self._origin + request.end_s).timestamp,
        )

    def _response_path(self, request: Request) -> Path:
        return self._stations / f"{file_name(request.station_name)}.xml"

    def _responses_of(self, request: Request) -> dict[str, str]:
        """The request's channels that have a response for the event, and since when."""
        try:
            channels = read_channels(self._response_path(request))
        except (InputError, FileNotFoundError):
            return {}
        epochs = [
            (channel.seed_id.split(".", 2)[2], str(channel.start or "9"))
            for channel in channels
            if channel.response and channel.overlaps(self._origin, self._origin)
        ]
        return {name: since for name, since in sorted(epochs) if request.fits(name)}


def set_aside(path: Path, replacement: bytes | None = None) -> None:
    """Keeps a file that is about to be replaced under a hidden name, as it may be the user's."""
    if path.stat().st_size and path.read_bytes() != replacement:
        names = (path.with_name(f".replaced-{n}-{path.name}") for n in count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        log.info("%s was damaged or incomplete. It is kept as %s.", path, kept.name)


def _sound_traces(path: Path, strictly: bool = False) -> list[obspy.Trace] | None:
    """None if the file is damaged. `strictly` counts a failed check of the samples as damage."""
    body = path.read_bytes()
    try:
        if strictly:
            with warnings.catch_warnings(
                record=True, action="always", category=UserWarning
            ) as told:
                obspy.read(io.BytesIO(body), format="MSEED")
            if told:
                return None
        return list(whole_records(body))
    except Exception:  # ObsPy has no exception of its own for a bad file
        return None


def _miniseed(traces: Sequence[obspy.Trace]) -> bytes:
    body = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # mixed record lengths are no harm
        for trace in traces:
            part = io.BytesIO()
            try:
                trace.write(part, format="MSEED")
            except Exception:  # ObsPy reads more encodings than it writes
                part = io.BytesIO()
                trace.stats.pop("mseed", None)
                obspy.Trace(trace.data.astype(float), trace.stats).write(part, format="MSEED")
            body.write(part.getvalue())
    return body.getvalue()


def _name(trace: obspy.Trace) -> str:
    return f"{trace.stats.location}.{trace.stats.channel}"


def _samples(traces: Sequence[obspy.Trace]) -> Counter[str]:
    samples: Counter[str] = Counter()
    for trace in traces:
        samples[_name(trace)] += len(trace)
    return samples


def _of_station(stream: obspy.Stream, request: Request) -> Iterator[obspy.Trace]:
    codes = request.network, request.code
    return (t for t in stream if (t.stats.network, t.stats.station) == codes and len(t))


def _sites(inventory: obspy.Inventory) -> Iterator[obspy.core.inventory.Station]:
    return (site for network in inventory for site in network)


def _epoch(channel: obspy.core.inventory.Channel) -> tuple[str, str, str]:
    return channel.location_code, channel.code, str(channel.start_date)
