"""The get_data stage: fills inputs/ with sources, responses and records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from joblib import Parallel, delayed

from sola_tomo.arrays import slices
from sola_tomo.data.event_files import cmtsolution_text, read_event
from sola_tomo.data.events import Event
from sola_tomo.data.fdsn import DataCentre, Order, Request
from sola_tomo.data.selection import EventSelection, normal_station_name
from sola_tomo.data.web_service import DownloadError
from sola_tomo.errors import InputError, SolaTomoError
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import digest, file_name, write_text
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.catalogue import Catalogue
from sola_tomo.study.stages.events import SOURCES, some_of
from sola_tomo.study.stages.holdings import Holdings, set_aside
from sola_tomo.study.stages.ledger import LEDGER_NAME

_STATIONS_PER_REQUEST = 40
_MOST_FAILURES_IN_A_ROW = 3


def get_data(study: Study, source: str = "", station: str = "", dry_run: bool = False) -> None:
    """Fetch what the study's selections, or the names given, still lack.

    A dry run only asks which stations there are, says what is wanted, and stores nothing.
    """
    selection = study.config.stations
    names = [normal_station_name(name) for name in ([station] if station else selection.names)]
    for name in names:
        if not all(
            code.replace("*", "A").replace("?", "A").isalnum() for code in name.partition("_")[::2]
        ):
            raise InputError(
                f"{name!r} is no station name. Write network and station, as in IU_KIP."
            )
    fetcher = _Fetcher(study, DataCentre(selection), names, dry_run)
    events = _choose_events(study, source)
    fetcher.for_each(events, fetcher.survey, "Listing stations")
    tallies = fetcher.tallies
    if tallies:
        _say_wanted(list(tallies.values()))
    if not dry_run:
        # Those that failed last time go last, so that they cannot hold up the others for ever.
        pending = [event for event in events if tallies.get(event.name, _Tally()).unfinished]
        pending.sort(key=lambda event: tallies[event.name].failed_before)
        fetcher.for_each(pending, fetcher.fetch, "Downloading")
        _say_held(list(tallies.values()), fetcher.fetched, fetcher.centre.restricted)
    if fetcher.failures:
        lacking = [e for e in events if e.name not in tallies or tallies[e.name].unfinished]
        stopped = fetcher.centre.services.stopped.is_set()
        raise SolaTomoError(
            f"{len(lacking) if not dry_run else len(events) - len(tallies)} of {len(events)} "
            f"sources are incomplete{', as several in a row failed' * stopped}; "
            f"the first failure was {fetcher.failures[0]}. "
            "Run the command again to fetch only what is missing."
        )
    if station and not dry_run and not any(tally.held for tally in tallies.values()):
        raise InputError(
            f"{selection.provider} has no record of {names[0]} then that is open to all. "
            "Check the name and dates."
        )
    listed = {name for tally in tallies.values() for name in tally.stations}
    if unlisted := [name for name in names if name not in listed and not set("*?") & set(name)]:
        log.warning("Not listed, being restricted or not running then: %s.", some_of(unlisted))
    elif not listed:
        log.warning(
            "%s lists no station for these sources. Check the provider, networks, channels and "
            "distances under `stations`.",
            selection.provider,
        )


def _choose_events(study: Study, source: str) -> list[Event]:
    selection = study.config.events or EventSelection()
    names = [source] if source else selection.names
    if not (names or selection.start or selection.end or selection.catalogue.lower() != "gcmt"):
        raise study.setting_error(
            "events", "say which to fetch. Give a source's name, or set start and end."
        )
    catalogue = Catalogue(study, selection)
    if names:
        events = [_saved_source(study, name) or catalogue.named(name) for name in names]
    else:
        events = catalogue.selected()
    return list({event.name: event for event in events}.values())


def _source_path(study: Study, name: str) -> Path:
    return study.folder / SOURCES / f"{file_name(name)}.cmt"


def _saved_source(study: Study, name: str) -> Event | None:
    path = _source_path(study, name)
    try:
        return read_event(path) if path.exists() else None
    except InputError:
        return None


@dataclass
class _Tally:
    """How one event stands. The sets and lists hold the names of stations."""

    stations: set[str] = field(default_factory=set)
    held: int = 0
    lacking_records: int = 0
    lacking_responses: dict[str, float] = field(default_factory=dict)  # and their sizes in bytes
    record_bytes: float = 0.0
    without_response: list[str] = field(default_factory=list)
    restricted: list[str] = field(default_factory=list)
    failed_before: bool = False
    unfinished: bool = False

    @classmethod
    def of(cls, holdings: Holdings) -> "_Tally":
        records, recorded = holdings.lacking_records(), holdings.recorded()
        responses = holdings.lacking_responses(holdings.chosen())
        stations = {request.station_name for request in holdings.requests}
        held = {request.station_name for request in recorded}
        lacking = {order.request.station_name: order.response_bytes for order in responses}
        return cls(
            stations=stations,
            held=len(held),
            lacking_records=len(records),
            lacking_responses=lacking,
            record_bytes=sum(order.record_bytes for order in records),
            without_response=sorted(held & set(lacking)),
            restricted=sorted(stations & set(holdings.ledger.restricted) - held),
            failed_before=holdings.ledger.failed,
            unfinished=bool(records or responses),
        )


def _say_wanted(tallies: Sequence[_Tally]) -> None:
    responses = {name: size for t in tallies for name, size in t.lacking_responses.items()}
    megabytes = (sum(t.record_bytes for t in tallies) + sum(responses.values())) / 1e6
    log.info(
        "Wanted: %s and %s. Still to fetch: %s and the responses of %s, about %s MB.",
        _counted(len(tallies), "event"),
        _counted(len({name for tally in tallies for name in tally.stations}), "station"),
        _counted(sum(tally.lacking_records for tally in tallies), "record"),
        _counted(len(responses), "station"),
        f"{megabytes:,.0f}" if megabytes >= 10 else f"{megabytes:.2g}",
    )


def _say_held(tallies: Sequence[_Tally], fetched: int, refused: set[str]) -> None:
    log.info(
        "Data: %s and %s in inputs/, of which %d are new.",
        _counted(len(tallies), "source"),
        _counted(sum(tally.held for tally in tallies), "record"),
        fetched,
    )
    if restricted := refused | {name for tally in tallies for name in tally.restricted}:
        log.warning(
            "Skipped as restricted: %s. To ask again, delete %s beside the records.",
            some_of(sorted(restricted)),
            LEDGER_NAME,
        )
    if bare := {
        name for tally in tallies if not tally.unfinished for name in tally.without_response
    }:
        log.warning("No response came for %s. The next run asks again.", some_of(sorted(bare)))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class _Fetcher:
    """Works on several events at once, so that their requests run side by side."""

    def __init__(
        self, study: Study, centre: DataCentre, names: Sequence[str], dry_run: bool
    ) -> None:
        self.centre, self._study, self._names, self._dry_run = centre, study, names, dry_run
        self.tallies: dict[str, _Tally] = {}
        self.failures: list[str] = []
        self.fetched = self._failures_in_a_row = 0
        self._asking_for_responses = False
        unimportant = {"names", "connections", "retries", "first_wait_s"}
        self._listing = digest(names, centre.selection.model_dump(exclude=unimportant))

    def for_each(self, events: Sequence[Event], work: Callable[[Event], None], title: str) -> None:
        services = self.centre.services

        def in_turn(event: Event) -> None:
            with services.turn:
                if services.stopped.is_set():
                    return
                answers = services.answers
                try:
                    work(event)
                except DownloadError as error:
                    self._note_failure(event, error)
                else:
                    if services.answers > answers:
                        self._failures_in_a_row = 0

        threads = Parallel(
            self.centre.selection.connections, backend="threading", return_as="generator"
        )
        try:
            with progress_bar(title, len(events)) as bar:
                for _ in threads(delayed(in_turn)(event) for event in events):
                    bar.update()
        except BaseException:
            services.stopped.set()
            raise

    def survey(self, event: Event) -> None:
        """Lists an event's stations, and judges what is on disk against them."""
        holdings = self._holdings(event)
        self.tallies[event.name] = _Tally.of(holdings)
        if self._dry_run:
            return
        if _saved_source(self._study, event.name) is None:
            if (path := _source_path(self._study, event.name)).exists():
                set_aside(path)
            write_text(path, cmtsolution_text(event))
        holdings.ledger.write(holdings.folder)

    def fetch(self, event: Event) -> None:
        holdings, asked = self._holdings(event), set[Request]()
        holdings.ledger.failed = True
        try:
            # A station that has no records of one choice of channels comes again with its next.
            while requests := [request for request in holdings.chosen() if request not in asked]:
                asked.update(requests)
                for batch in slices(len(requests), _STATIONS_PER_REQUEST):
                    self._fetch_responses(holdings, requests[batch])
                orders = holdings.lacking_records()
                for batch in slices(len(orders), _STATIONS_PER_REQUEST):
                    self._fetch_records(holdings, orders[batch])
            holdings.ledger.failed = False
        finally:
            holdings.ledger.write(holdings.folder)
            self.tallies[event.name] = _Tally.of(holdings)
            self.tallies[event.name].unfinished = holdings.ledger.failed

    def _holdings(self, event: Event) -> Holdings:
        holdings = Holdings(self._study.folder, event, self.centre.selection.provider)
        requests = holdings.ledger.listing(self._listing)
        if not requests:  # an empty list may have been a passing fault of the centre
            requests = self.centre.find_stations(event, self._names)
            holdings.ledger.offered[self._listing] = requests
        holdings.requests = requests
        return holdings

    def _fetch_records(self, holdings: Holdings, orders: Sequence[Order]) -> None:
        stream = self.centre.records(holdings.event, orders)
        for order in orders:
            refused = order.request.station_name in self.centre.restricted
            self.fetched += holdings.add_records(order, stream, refused)
        holdings.ledger.write(holdings.folder)

    def _fetch_responses(self, holdings: Holdings, requests: Sequence[Request]) -> None:
        """One event asks at a time, since the next may need the same epochs."""
        turn = self.centre.services.turn
        if not holdings.lacking_responses(requests):
            return
        turn.wait_for(lambda: not self._asking_for_responses)
        self._asking_for_responses = True
        try:
            orders = holdings.lacking_responses(requests)
            inventory = self.centre.responses(holdings.event, orders)
            for order in orders:
                holdings.add_responses(order.request, inventory)
        finally:
            self._asking_for_responses = False
            turn.notify_all()

    def _note_failure(self, event: Event, error: DownloadError) -> None:
        stopped = self.centre.services.stopped
        if not stopped.is_set():
            log.warning("%s: %s", event.name, error)
            self.failures.append(str(error))
            self._failures_in_a_row += 1
            if self._failures_in_a_row >= _MOST_FAILURES_IN_A_ROW:
                stopped.set()
