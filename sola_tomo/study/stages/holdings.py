"""What inputs/ holds of the records and responses that are asked for, and adding to it."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count, groupby
from pathlib import Path

import obspy

from sola_tomo.data.events import Event
from sola_tomo.data.fdsn import BEFORE_S, SLACK_S, Delivery, Order, Request, channel_name
from sola_tomo.data.fdsn_answers import Answer, read_records
from sola_tomo.data.responses import read_channels
from sola_tomo.data.stations import parse_stationxml
from sola_tomo.errors import InputError, one_line
from sola_tomo.progress import log
from sola_tomo.storage import file_digest, file_name, replacing
from sola_tomo.study.stages.events import RECORDS, STATIONS
from sola_tomo.study.stages.ledger import RECORD, RESPONSE, Ledger, Stored
from sola_tomo.text.files import read_text

_ARCHIVING_S = 14 * 86400.0  # some records reach a data centre days after the event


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
        self._doubted: set[str] = set()
        self._short: dict[str, dict[str, int]] = {}  # doubted channels' samples, by station
        if not (self.ledger.absent or self.ledger.stored):
            self.ledger.confirmed = self._is_archived

    @property
    def _is_archived(self) -> bool:
        return bool(obspy.UTCDateTime() - self._origin > _ARCHIVING_S)

    @contextmanager
    def doubting(self) -> Iterator[None]:
        """Counts as lacking whatever failed, and what was not confirmed to be absent or short.

        The block must ask for all of it. If that fails, the doubts stay for a later run.
        """
        ledger = self.ledger
        earlier = {kind: ledger.faults.pop(kind, {}) for kind in (RECORD, RESPONSE)}
        if not ledger.confirmed:
            restricted = [r for r in self.requests if r.station_name in ledger.restricted]
            refused = tuple(self._key(request, "") for request in restricted)
            self._doubted = {key for key in ledger.absent if not key.startswith(refused)}
            for request in self.requests:
                self._doubt_short_channels(request)
        try:
            yield
            ledger.absent = [key for key in ledger.absent if key not in self._doubted]
            ledger.confirmed = self._is_archived
        except BaseException:
            for kind, faults in earlier.items():
                ledger.faults[kind] = faults | ledger.faults.get(kind, {})
            raise
        finally:
            self._held, self._doubted, self._short = {}, set(), {}

    def _doubt_short_channels(self, request: Request) -> None:
        held, stored = self._held_of(request), self.ledger.stored.get(request.station_name)
        length_s = BEFORE_S + request.end_s - 2 * SLACK_S
        for name, rate_hz, _ in request.offers:
            size = stored.samples.get(name, 0) if stored and name in held else None
            if size is not None and size < length_s * (rate_hz or 0):
                self._short.setdefault(request.station_name, {})[name] = size
                self._held[request.station_name].remove(name)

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
        for request in self._without_faults(self.chosen(), RECORD, RESPONSE):
            held = self._held_of(request)
            names = [name for name in self._available(request) if name not in held]
            if not held and (len(names) == len(request.offers)):
                orders.append(Order(request))
            elif names:
                orders.append(Order(request, tuple(names)))
        return orders

    def lacking_responses(self, requests: Sequence[Request]) -> list[Order]:
        orders = []
        for request in self._without_faults(requests, RESPONSE):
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

    def add_records(self, delivery: Delivery, refused: bool) -> bool:
        """Stores an order's traces, and notes what did not come. True if any did."""
        order, traces, fault = delivery
        request, path = order.request, self.record_path(order.request)
        for name, size in self._short.get(request.station_name, {}).items():
            if request.fits(name) and _samples(traces)[name] <= size:  # it is no longer than before
                self._held[request.station_name].add(name)
        held = self._held_of(request)
        new = [
            trace
            for trace in traces
            if channel_name(trace) not in held and len(trace) and trace.data.dtype.kind in "if"
        ]
        came = set(map(channel_name, new))
        if new:
            old = _sound_traces(path) if path.exists() else []
            kept = [trace for trace in old or [] if channel_name(trace) not in came]
            body = _miniseed([*kept, *new])
            if old is None or len(kept) < len(old):
                set_aside(path, body)
            with replacing(path) as temporary:
                temporary.write_bytes(body)
            self._held[request.station_name] |= came
            self._note(request, [*kept, *new])
        asked = order.names or [offer.name for offer in request.offers] or [request.channels]
        if fault:
            self.ledger.note_fault(RECORD, request.station_name, fault)
        elif request.offers or not new:
            absent = [self._key(request, name) for name in asked if name not in came | held]
            self.ledger.absent = list(dict.fromkeys([*self.ledger.absent, *absent]))
            self._doubted.difference_update(absent)
        if refused and not new and request.station_name not in self.ledger.restricted:
            self.ledger.restricted.append(request.station_name)
        return bool(new)

    def add_responses(self, request: Request, answer: Answer) -> None:
        """Adds the epochs that a station's file lacks, and closes those that have ended."""
        name = request.station_name
        if name in answer.faults:
            self.ledger.note_fault(RESPONSE, name, answer.faults[name])
        if not ((new := answer.stations.get(name)) and new.get_contents()["channels"]):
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
        try:
            with warnings.catch_warnings(action="ignore"):
                held.write(document := io.BytesIO(), format="STATIONXML")
        except Exception as error:  # ObsPy reads some metadata that it cannot write
            self.ledger.note_fault(RESPONSE, name, one_line(error))
            return
        with replacing(path) as temporary:
            temporary.write_bytes(document.getvalue())

    def _without_faults(self, requests: Sequence[Request], *kinds: str) -> list[Request]:
        faulty = {name for kind in kinds for name in self.ledger.faults.get(kind, ())}
        return [request for request in requests if request.station_name not in faulty]

    def _is_absent(self, request: Request, channels: str) -> bool:
        key = self._key(request, channels)
        return key in self.ledger.absent and key not in self._doubted

    def _key(self, request: Request, channels: str) -> str:
        return f"{self._provider} {request.network} {request.code} {channels}"

    def _available(self, request: Request) -> list[str]:
        return [o.name for o in request.offers if not self._is_absent(request, o.name)]

    def _may_exist(self, request: Request) -> bool:
        if self._held_of(request):
            return True
        if self._is_absent(request, request.channels):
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
        if stored and abs(stored.until - end.timestamp) > SLACK_S:
            stored = None
        if stored and stored.digest == file_digest(path):
            return set(stored.samples)
        traces = _sound_traces(path, strictly=stored is not None)
        if traces is None:
            return set()
        if stored:
            whole = {n for n, size in _samples(traces).items() if size >= stored.samples.get(n, 0)}
        elif request.offers:
            first, last = self._origin - BEFORE_S + SLACK_S, end - SLACK_S
            whole = {channel_name(t) for t in traces if t.stats.starttime <= first}
            whole &= {channel_name(t) for t in traces if t.stats.endtime >= last}
        else:
            whole = set(map(channel_name, traces))  # release 0.1 stored all that the centre had
        if not stored and whole == set(map(channel_name, traces)):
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
        answer = read_records(body)
        traces = [trace for stream in answer.stations.values() for trace in stream]
        return traces if traces and not answer.faults else None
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


def _samples(traces: Sequence[obspy.Trace]) -> Counter[str]:
    samples: Counter[str] = Counter()
    for trace in traces:
        samples[channel_name(trace)] += len(trace)
    return samples


def _sites(inventory: obspy.Inventory) -> Iterator[obspy.core.inventory.Station]:
    return (site for network in inventory for site in network)


def _epoch(channel: obspy.core.inventory.Channel) -> tuple[str, str, str]:
    return channel.location_code, channel.code, str(channel.start_date)
