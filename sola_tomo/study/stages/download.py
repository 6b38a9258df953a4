"""The get_data stage: fills inputs/ with sources, responses and records."""

import json
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import obspy
from joblib import Parallel, delayed

from sola_tomo.arrays import slices
from sola_tomo.data.event_files import cmtsolution_text, read_event, read_events
from sola_tomo.data.events import Event
from sola_tomo.data.fdsn import DataCentre, DownloadError, Request
from sola_tomo.data.selection import EventSelection
from sola_tomo.data.stations import parse_stationxml, station_name
from sola_tomo.downloads import cache_folder, download
from sola_tomo.errors import InputError, SolaTomoError
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import check_format, digest, file_name, provenance, replacing, write_text
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.events import RECORDS, SOURCES, STATIONS, normal_station_name
from sola_tomo.text.files import read_text

GCMT_URL = "https://www.ldeo.columbia.edu/~gcmt/projects/CMT/catalog/jan76_dec25.ndk.gz"
_LEDGER_FORMAT = "download record", 1
_STATIONS_PER_REQUEST = 40


def catalogue_path(study: Study, selection: EventSelection) -> Path:
    """The catalogue's file, downloaded once if it is given by a web address."""
    name = GCMT_URL if selection.catalogue.lower() == "gcmt" else selection.catalogue
    if not name.startswith(("http://", "https://")):
        return study.resolve(name)
    path = cache_folder() / "catalogues" / digest(name)[:8] / file_name(name.rsplit("/", 1)[-1])
    return download(name, path, None, alternative="or set events: {catalogue: FILE}")


def get_data(study: Study, source: str = "", station: str = "") -> None:
    """Fetch what the study's selections, or the names given, still lack."""
    selection = study.config.stations
    names = [normal_station_name(name) for name in ([station] if station else selection.names)]
    for name in names:
        if not all(
            code.replace("*", "A").replace("?", "A").isalnum() for code in name.partition("_")[::2]
        ):
            raise InputError(
                f"{name!r} is no station name. Write network and station, as in IU_KIP."
            )
    events = _choose_events(study, source)
    fetcher = _Fetcher(study, DataCentre(selection), names)
    tasks = (delayed(fetcher.fetch)(event) for event in events)
    fetched, failures = 0, []
    with progress_bar("Downloading", len(events)) as bar:
        for count, failure in Parallel(
            selection.connections, backend="threading", return_as="generator"
        )(tasks):
            fetched += count
            failures += [failure] if failure else []
            bar.update()
    held = [path for event in events for path in _records_folder(study, event).glob("[!.]*.mseed")]
    log.info(
        "Data: %d sources and %d records in inputs/, of which %d are new.",
        len(events),
        len(held),
        fetched,
    )
    if failures:
        raise SolaTomoError(
            f"{len(failures)} of {len(events)} sources are incomplete; "
            f"the first failure was {failures[0]}. "
            "Run the command again to fetch only what is missing."
        )
    if station and not any(path.match(f"{names[0]}.mseed") for path in held):
        raise InputError(
            f"{selection.provider} has no record of {names[0]} then. Check the name and dates."
        )


def _choose_events(study: Study, source: str) -> list[Event]:
    selection = study.config.events or EventSelection()
    names = [source] if source else selection.names
    if not (names or selection.start or selection.end or selection.catalogue.lower() != "gcmt"):
        raise study.setting_error(
            "events", "say which to fetch. Give a source's name, or set start and end."
        )
    saved = {name: study.folder / SOURCES / f"{file_name(name)}.cmt" for name in names}
    events = [read_event(path) for path in saved.values() if path.exists()]
    if names and len(events) == len(saved):
        return events
    path = catalogue_path(study, selection)
    if names:
        return events + [read_event(path, name) for name in saved if not saved[name].exists()]
    if not (events := selection.choose(read_events(path))):
        raise study.setting_error("events", f"no source in {path} is in these ranges. Widen them.")
    return events


def _records_folder(study: Study, event: Event) -> Path:
    return study.folder / RECORDS / file_name(event.name)


class _Fetcher:
    """Remembers, beside each event's records, what was listed and what the centre does not have."""

    def __init__(self, study: Study, centre: DataCentre, names: Sequence[str]) -> None:
        self._study, self._centre, self._names = study, centre, names
        self._responses_lock = threading.Lock()

    def fetch(self, event: Event) -> tuple[int, str]:
        """How many records are new, and the failure that left the event incomplete, if any."""
        source_path = self._study.folder / SOURCES / f"{file_name(event.name)}.cmt"
        if not source_path.exists():
            write_text(source_path, cmtsolution_text(event))
        folder, fetched = _records_folder(self._study, event), 0
        ledger = self._read_ledger(folder / ".requests.json")
        selection = self._centre.selection
        listing = digest(
            self._names,
            selection.model_dump(exclude={"names", "connections", "retries", "first_wait_s"}),
        )

        def save_ledger() -> None:
            write_text(folder / ".requests.json", json.dumps(ledger))

        def absence(request: Request) -> str:
            return f"{selection.provider} {request.network} {request.code} {request.channels}"

        try:
            if listing not in ledger["listed"]:
                ledger["listed"][listing] = self._centre.find_stations(event, self._names)
                save_ledger()
            requests = [Request(*fields) for fields in ledger["listed"][listing]]
            missing = [
                r
                for r in requests
                if not _path(folder, r, "mseed").exists() and absence(r) not in ledger["absent"]
            ]
            for batch in slices(len(missing), _STATIONS_PER_REQUEST):
                part = missing[batch]
                self._fetch_responses(event, part)
                stream = self._centre.records(event, part)
                for request in part:
                    if traces := stream.select(network=request.network, station=request.code):
                        with (
                            replacing(_path(folder, request, "mseed")) as temporary,
                            warnings.catch_warnings(),
                        ):
                            warnings.simplefilter("ignore")  # mixed record lengths are no harm
                            traces.write(temporary, format="MSEED")
                        fetched += 1
                    else:
                        ledger["absent"].append(absence(request))
                save_ledger()
        except DownloadError as error:
            log.warning("%s: %s", event.name, error)
            return fetched, str(error)
        return fetched, ""

    def _read_ledger(self, path: Path) -> dict[str, Any]:
        if not path.exists():
            return {**provenance(*_LEDGER_FORMAT, {}), "listed": {}, "absent": []}
        ledger = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, ledger, *_LEDGER_FORMAT)
        return ledger

    def _fetch_responses(self, event: Event, requests: Sequence[Request]) -> None:
        """Adds the epochs that the stations' files lack. The lock keeps any from coming twice."""
        origin = obspy.UTCDateTime(event.time)
        with self._responses_lock:
            paths = {
                request: _path(self._study.folder / STATIONS, request, "xml")
                for request in requests
            }
            held = {
                r: parse_stationxml(p, read_text(p)) if p.exists() else obspy.Inventory()
                for r, p in paths.items()
            }
            lacking = [
                r
                for r in requests
                if not held[r].select(channel=r.channels, time=origin).get_contents()["channels"]
            ]
            inventory = self._centre.responses(event, lacking) if lacking else obspy.Inventory()
            for request in lacking:
                if new := inventory.select(network=request.network, station=request.code):
                    with replacing(paths[request]) as temporary:
                        (held[request] + new).write(str(temporary), format="STATIONXML")


def _path(folder: Path, request: Request, suffix: str) -> Path:
    return folder / f"{file_name(station_name(request.network, request.code))}.{suffix}"
