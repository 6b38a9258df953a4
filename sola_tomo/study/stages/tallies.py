"""How the download of each event stands, and the summaries that get_data prints of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from sola_tomo.progress import log
from sola_tomo.study.stages.events import some_of
from sola_tomo.study.stages.holdings import Holdings
from sola_tomo.study.stages.ledger import LEDGER_NAME, RECORD, RESPONSE

_FAULTS_SHOWN = 10


@dataclass
class Tally:
    """How one event stands. The sets and lists hold the names of stations."""

    stations: set[str] = field(default_factory=set)
    held: int = 0
    lacking_records: int = 0
    lacking_responses: dict[str, float] = field(default_factory=dict)  # and their sizes in bytes
    record_bytes: float = 0.0
    without_response: list[str] = field(default_factory=list)
    restricted: list[str] = field(default_factory=list)
    without_record: list[str] = field(default_factory=list)
    faults: dict[tuple[str, str], str] = field(default_factory=dict)  # by the station and the kind
    usable: bool = False
    failed_before: bool = False
    unfinished: bool = False
    unconfirmed: bool = False

    @classmethod
    def of(cls, holdings: Holdings, listing: str) -> "Tally":
        records, recorded = holdings.lacking_records(), holdings.recorded()
        responses = holdings.lacking_responses(holdings.chosen())
        stations = {request.station_name for request in holdings.requests}
        held = {request.station_name for request in recorded}
        lacking = {order.request.station_name: order.response_bytes for order in responses}
        ledger = holdings.ledger
        faults = {
            (name, kind if kind != listing else "list of channels"): reason
            for kind in (listing, RESPONSE, RECORD)
            for name, reason in ledger.faults.get(kind, {}).items()
            if kind == listing or name in stations
        }
        possible = {request.station_name for request in holdings.chosen()}
        return cls(
            stations=stations,
            held=len(held),
            lacking_records=len(records),
            lacking_responses=lacking,
            record_bytes=sum(order.record_bytes for order in records),
            without_response=sorted(held & set(lacking)),
            restricted=sorted(stations & set(ledger.restricted) - held),
            without_record=sorted(stations - possible - set(ledger.restricted)),
            faults=faults,
            usable=bool(held - set(ledger.faults.get(RESPONSE, ()))),
            failed_before=ledger.failed,
            unfinished=bool(records or responses),
            unconfirmed=not ledger.confirmed and bool(ledger.absent or ledger.stored),
        )


def say_wanted(tallies: Sequence[Tally]) -> None:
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


def say_held(tallies: Sequence[Tally], fetched: int, refused: set[str]) -> None:
    log.info(
        "Data: %s and %s in inputs/, of which %d are new.",
        _counted(len(tallies), "source"),
        _counted(sum(tally.held for tally in tallies), "record"),
        fetched,
    )
    if silent := [name for tally in tallies for name in tally.without_record]:
        log.info(
            "Listed, but without a record at the centre: %d of %s of event and station (%s).",
            len(silent),
            _counted(sum(len(tally.stations) for tally in tallies), "pair"),
            some_of(sorted(set(silent))),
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


def say_faults(tallies: Sequence[Tally]) -> set[str]:
    """Warns of the stations that could not be had, and returns their names."""
    counts = Counter(key for tally in tallies for key in tally.faults)
    reasons = {key: reason for tally in tallies for key, reason in tally.faults.items()}
    keys = sorted(counts)
    for name, kind in keys[:_FAULTS_SHOWN]:
        events = _counted(counts[name, kind], "event")
        log.warning(
            "Skipped %s for %s, because of its %s: %s", name, events, kind, reasons[name, kind]
        )
    if rest := sorted({name for name, _ in keys[_FAULTS_SHOWN:]}):
        log.warning("Skipped likewise: %s.", ", ".join(rest))
    if keys:
        log.warning("The next run asks again for what was skipped.")
    return {name for name, _ in keys}


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
