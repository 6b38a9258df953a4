"""The get_data stage: fills inputs/ with sources, responses and records."""

from collections.abc import Callable, Sequence
from pathlib import Path

from joblib import Parallel, delayed

from sola_tomo.arrays import slices
from sola_tomo.data.event_files import cmtsolution_text, read_event
from sola_tomo.data.events import Event
from sola_tomo.data.fdsn import DataCentre, Order, Request
from sola_tomo.data.selection import EventSelection, normal_station_name
from sola_tomo.data.web_service import AddressError, DownloadError
from sola_tomo.errors import InputError, SolaTomoError
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import digest, file_name, write_text
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.catalogue import Catalogue
from sola_tomo.study.stages.events import SOURCES, some_of
from sola_tomo.study.stages.holdings import Holdings, set_aside
from sola_tomo.study.stages.tallies import Tally, say_faults, say_held, say_wanted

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
        say_wanted(list(tallies.values()))
    if not dry_run:
        # Those that failed last time go last, so that they cannot hold up the others for ever.
        pending = [event for event in events if tallies.get(event.name, Tally()).unfinished]
        pending.sort(key=lambda event: tallies[event.name].failed_before)
        doubtful = {name for name, tally in tallies.items() if tally.unconfirmed}
        fetcher.for_each(pending, fetcher.fetch, "Downloading")
        doubtful |= {name for name, tally in tallies.items() if tally.faults}
        fetcher.ask_again([event for event in events if event.name in doubtful])
        say_held(list(tallies.values()), fetcher.fetched, fetcher.centre.restricted)
    faults = say_faults(list(tallies.values()))
    if fetcher.failures:
        lacking = [e for e in events if e.name not in tallies or tallies[e.name].unfinished]
        stopped = fetcher.centre.services.stopped.is_set()
        raise SolaTomoError(
            f"{len(lacking) if not dry_run else len(events) - len(tallies)} of {len(events)} "
            f"sources are incomplete{', as several in a row failed' * stopped}; "
            f"the first failure was {fetcher.failures[0]}. "
            "Run the command again to fetch only what is missing."
        )
    if faults and not any(t.stations if dry_run else t.usable for t in tallies.values()):
        raise SolaTomoError(
            f"nothing usable came from {fetcher.centre.services.address}. Run the command again "
            "later, or choose other stations."
        )
    if station and not dry_run and not any(tally.held for tally in tallies.values()):
        raise InputError(
            f"{selection.provider} has no record of {names[0]} then that is open to all. "
            "Check the name and dates."
        )
    listed = faults | {name for tally in tallies.values() for name in tally.stations}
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


class _Fetcher:
    """Works on several events at once, so that their requests run side by side."""

    def __init__(
        self, study: Study, centre: DataCentre, names: Sequence[str], dry_run: bool
    ) -> None:
        self.centre, self._study, self._names, self._dry_run = centre, study, names, dry_run
        self.tallies: dict[str, Tally] = {}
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

        threads = Parallel(services.connections, backend="threading", return_as="generator")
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
        self.tallies[event.name] = Tally.of(holdings, self._listing)
        if self._dry_run:
            return
        if _saved_source(self._study, event.name) is None:
            if (path := _source_path(self._study, event.name)).exists():
                set_aside(path)
            write_text(path, cmtsolution_text(event))
        holdings.ledger.write(holdings.folder)

    def fetch(self, event: Event) -> None:
        holdings = self._holdings(event)
        holdings.ledger.failed = True
        try:
            self._fetch_lacking(holdings)
            holdings.ledger.failed = False
        finally:
            tally = self._finish(holdings)
            tally.unfinished = holdings.ledger.failed
        if not tally.usable and len({name for name, _ in tally.faults}) > 1:
            tally.unfinished = True  # so many bad stations are more likely a bad day of the centre
            raise DownloadError(f"no station could be had ({next(iter(tally.faults.values()))})")

    def ask_again(self, events: Sequence[Event]) -> None:
        """For what is in doubt. A study can do without it, so a failure here ends no run."""
        services = self.centre.services
        if self.failures:
            return

        def ask(event: Event) -> None:
            holdings = self._holdings(event)
            self.centre.suspects.update(name for name, _ in self.tallies[event.name].faults)
            try:
                self._list_again(holdings)
                with holdings.doubting():
                    self._fetch_lacking(holdings)
            except (DownloadError, AddressError) as error:
                if not services.stopped.is_set():
                    log.warning("Could not ask again for what was missing before: %s", error)
                    services.stopped.set()
            finally:
                self._finish(holdings).unfinished = False

        services.retries = min(services.retries, 1)
        self.for_each(events, ask, "Asking again")

    def _fetch_lacking(self, holdings: Holdings) -> None:
        asked = set[Request]()
        # A station that has no records of one choice of channels comes again with its next.
        while requests := [request for request in holdings.chosen() if request not in asked]:
            asked.update(requests)
            for batch in slices(len(requests), _STATIONS_PER_REQUEST):
                self._fetch_responses(holdings, requests[batch])
            orders = holdings.lacking_records()
            for batch in slices(len(orders), _STATIONS_PER_REQUEST):
                self._fetch_records(holdings, orders[batch])

    def _finish(self, holdings: Holdings) -> Tally:
        holdings.ledger.write(holdings.folder)
        tally = self.tallies[holdings.event.name] = Tally.of(holdings, self._listing)
        return tally

    def _holdings(self, event: Event) -> Holdings:
        holdings = Holdings(self._study.folder, event, self.centre.selection.provider)
        ledger = holdings.ledger
        requests = ledger.listing(self._listing)
        # An empty list may have been a passing fault of the centre.
        if not (requests or ledger.faults.get(self._listing)):
            requests, ledger.faults[self._listing] = self.centre.find_stations(event, self._names)
            ledger.offered[self._listing] = requests
        holdings.requests = requests or []
        return holdings

    def _list_again(self, holdings: Holdings) -> None:
        ledger, key = holdings.ledger, self._listing
        if unlisted := list(ledger.faults.get(key, ())):
            found, ledger.faults[key] = self.centre.find_stations(
                holdings.event, self._names, unlisted
            )
            relisted = {request.station_name for request in found}
            others = [r for r in holdings.requests if r.station_name not in relisted]
            holdings.requests = ledger.offered[key] = others + found

    def _fetch_records(self, holdings: Holdings, orders: Sequence[Order]) -> None:
        for delivery in self.centre.records(holdings.event, orders):
            refused = delivery.order.request.station_name in self.centre.restricted
            self.fetched += holdings.add_records(delivery, refused)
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
            for answer in self.centre.responses(holdings.event, orders):
                for order in orders:
                    holdings.add_responses(order.request, answer)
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
