"""A study's catalogue of earthquakes, brought up to the study's dates where that is possible."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

from sola_tomo.data.event_files import read_event, read_events
from sola_tomo.data.events import Event, as_utc
from sola_tomo.data.selection import EventSelection
from sola_tomo.downloads import cache_folder, cannot_download, refresh
from sola_tomo.errors import InputError, one_line
from sola_tomo.progress import log
from sola_tomo.storage import digest, file_name
from sola_tomo.study.folder import Study

GCMT_URL = "https://www.ldeo.columbia.edu/~gcmt/projects/CMT/catalog/jan76_dec25.ndk.gz"
_GCMT_ARCHIVE = re.compile(r"(?P<folder>.*)/jan76_dec(?P<year>\d\d)\.ndk(\.gz)?")
# The locale must not change these.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_QUIET = timedelta(days=3)  # the Earth is seldom longer without an earthquake for the catalogue


class Catalogue:
    """A file, or copies of what is at a web address.

    The Global CMT project continues its archive of whole years with a file for each month. Any
    other catalogue on the web may grow, so it is fetched anew if it ends before the study does.
    """

    def __init__(self, study: Study, selection: EventSelection) -> None:
        self._study, self._selection = study, selection
        self._name = GCMT_URL if selection.catalogue.lower() == "gcmt" else selection.catalogue
        on_web = self._name.startswith(("http://", "https://"))
        self._archive = _GCMT_ARCHIVE.fullmatch(self._name) if on_web else None
        self._path = _copy_of(self._name) if on_web else study.resolve(self._name)
        self._is_fresh = not on_web

    def at_hand(self) -> list[Event]:
        """All its events, without asking for later ones."""
        try:
            events = read_events(self._path)
        except InputError:
            if self._is_fresh:
                raise
            self._download()
            events = read_events(self._path)
        names = {event.name for event in events}
        later = [event for _, url in self._months() for event in _kept_events(url)]
        return events + [event for event in later if event.name not in names]

    def selected(self) -> list[Event]:
        """The events in the selection's ranges. Warns if the catalogue does not span its dates."""
        selection, now = self._selection, datetime.now(UTC)
        end = min(as_utc(selection.end), now) if selection.end else now
        events = self.at_hand()
        if max(event.time for event in events) < end and self._extend(end):
            events = self.at_hand()
        first, last = min(e.time for e in events), max(e.time for e in events)
        start = as_utc(selection.start) if selection.start else first
        gaps = []
        if start < first - _QUIET:
            gaps.append(f"{self._name} begins on {first:%Y-%m-%d}, after events.start.")
        if (selection.start or selection.end) and (last < end - _QUIET or last < start):
            gaps.append(self._ending(last))
        if not (chosen := selection.choose(events)):
            problem = f"no source in {self._name} is in these ranges."
            cure = [] if last < start else ["Widen them."]
            raise self._study.setting_error("events", " ".join([problem, *cure, *gaps]))
        for gap in gaps:
            log.warning("Some of the study's dates are not covered: %s", gap)
        return chosen

    def named(self, name: str) -> Event:
        if event := self._find(name):
            return event
        events = self.at_hand()  # which fetches the catalogue if there is no copy of it
        if not self._find(name) and self._extend(datetime.now(UTC)):
            events = self.at_hand()
        if event := self._find(name):
            return event
        try:
            return read_event(self._path, name)  # for its account of what is wrong
        except InputError as error:
            raise InputError(f"{error} {self._ending(max(e.time for e in events))}") from None

    def _find(self, name: str) -> Event | None:
        """Quicker than reading every event."""
        for path in (self._path, *(_copy_of(url) for _, url in self._months())):
            try:
                return read_event(path, name)
            except InputError:
                continue
        return None

    def _download(self) -> None:
        log.info("Downloading %s", self._name)
        try:
            refresh(self._name, self._path, read_events)
        except OSError as error:
            alternative = "or set events: {catalogue: FILE}"
            raise cannot_download(self._name, one_line(error), self._path, alternative) from None
        self._is_fresh = True

    def _extend(self, end: datetime) -> bool:
        """Fetches what has been published of the time before `end`. True if anything came."""
        urls = [url for first, url in self._months() if first < end and not _kept_events(url)]
        came = False
        for url in urls if self._archive or self._is_fresh else [self._name]:
            try:
                refresh(url, _copy_of(url), read_events)
            except OSError as error:
                is_unpublished = self._archive and isinstance(error, FileNotFoundError)
                if not is_unpublished:
                    log.warning("Later events did not come from %s (%s).", url, one_line(error))
                break
            log.info("Downloaded %s", url)
            came = self._is_fresh = True
        return came

    def _months(self) -> Iterator[tuple[datetime, str]]:
        """The first day and the address of each month after the archive, up to today."""
        if not self._archive:
            return
        for index in count():
            year, month = 2001 + int(self._archive["year"]) + index // 12, index % 12
            if (first := datetime(year, month + 1, 1, tzinfo=UTC)) > datetime.now(UTC):
                return
            name = f"{_MONTHS[month]}{year % 100:02d}.ndk"
            yield first, f"{self._archive['folder']}/NEW_MONTHLY/{year}/{name}"

    def _ending(self, last: datetime) -> str:
        folder = self._archive["folder"] if self._archive else GCMT_URL.rpartition("/")[0]
        quick = f"to {folder}/NEW_QUICK/qcmt.ndk for the preliminary solutions of recent months"
        final = "" if self._archive else "to gcmt, which includes the files of NEW_MONTHLY, or "
        return (
            f"{self._name} ends on {last:%Y-%m-%d}. For later events, set events.catalogue "
            f"{final}{quick}."
        )


def _copy_of(url: str) -> Path:
    return cache_folder() / "catalogues" / digest(url)[:8] / file_name(url.rsplit("/", 1)[-1])


def _kept_events(url: str) -> list[Event]:
    """Empty if there is no sound copy, which is then fetched if it is needed."""
    try:
        return read_events(_copy_of(url))
    except InputError:
        return []
