"""Asking an FDSN web service: redirects, retries, and telling a wrong address from a bad day."""

import gzip
import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar
from urllib.parse import urljoin, urlsplit

import requests
import urllib3
from obspy.clients.fdsn import header

from sola_tomo.data.selection import StationSelection
from sola_tomo.errors import InputError, SolaTomoError, one_line
from sola_tomo.progress import log
from sola_tomo.version import __version__

_Answer = TypeVar("_Answer")
_CONNECT_S, _SILENCE_S = 6.0, 300.0
_LONGEST_WAIT_S = 120.0
_SECOND_CHANCE_S = 1.0
_MOST_REDIRECTS = 8
_MOVED_FOR_GOOD, _MOVED_FOR_NOW = (301, 308), (302, 303, 307)
_NO_SUCH_SERVICE = (404, 405, 410, 501)
_PASSING = (408, 425, 429)  # and the server's own errors, from 500 up
# What one station of a request can cause, as when the server stumbles over its data.
_FROM_THE_REQUEST = (400, 404, 413, 414, 422, 500, 502, 504)
_EARTHSCOPE_HOSTS, _EARTHSCOPE_CONNECTIONS = (".earthscope.org", ".iris.edu"), 5
_HEADERS = {
    "User-Agent": f"sola-tomo/{__version__}",
    "Content-Type": "text/plain",
    "Accept-Encoding": "gzip",
}


class DownloadError(SolaTomoError):
    """A request that failed for good. `status` is the server's HTTP status, or 0.

    It is `divisible` if a request for only some of the stations may succeed.
    """

    def __init__(self, message: str, status: int = 0, divisible: bool = False) -> None:
        super().__init__(message)
        self.status, self.divisible = status, divisible


class AddressError(InputError):
    """No FDSN service is at the provider's address, so that no request can succeed."""


class _PassingError(Exception):
    """A failure that may not happen again. `absent` if it is also what a wrong address gives."""

    def __init__(
        self, problem: str, absent: bool = False, wait_s: float = 0.0, status: int = 0
    ) -> None:
        super().__init__(problem)
        self.absent, self.wait_s = absent, wait_s
        self.divisible = status in _FROM_THE_REQUEST if status else not absent


class WebServices:
    """The station and dataselect services of one provider, shared by threads.

    ObsPy's miniSEED code crashes if two threads are in it. So a thread does all its work inside
    `with services.turn:`, and gives up its turn only while it waits for the server.
    """

    def __init__(self, selection: StationSelection) -> None:
        self.turn = threading.Condition(threading.Lock())
        self.address = _address(selection.provider)
        self.stopped = threading.Event()
        self.answers, self.retries = 0, selection.retries
        self.connections = _connections(self.address, selection.connections)
        self._selection = selection
        subpath = header.URL_MAPPING_SUBPATHS.get(selection.provider.upper(), "/fdsnws")
        self._urls = {
            service: f"{self.address}{subpath}/{service}/1/query"
            for service in ("station", "dataselect")
        }
        self._answered: set[str] = set()

    def ask(
        self, service: str, query: str, parse: Callable[[bytes], _Answer], suspect: bool = False
    ) -> _Answer | None:
        """The parsed answer, or None if the provider has no such data. The caller has the turn.

        A `suspect` request has failed before, so a failure that it may cause is retried only once.
        """
        attempt, was_empty = 0, False
        while not self.stopped.is_set():
            try:
                with self._waiting():
                    body = self._post(service, query)
                if body == b"" and not was_empty:
                    was_empty = True  # some centres mean "no data" by it, and others have failed
                    continue
                answer = _parsed(body, parse) if body else None
            except _PassingError as failure:
                retries = min(self.retries, 1) if suspect and failure.divisible else self.retries
                self._wait_or_give_up(service, failure, attempt, retries)
                attempt += 1
            else:
                self._answered.add(service)
                self.answers += 1
                return answer
        raise DownloadError("the download was stopped")

    def _wait_or_give_up(
        self, service: str, failure: _PassingError, attempt: int, retries: int
    ) -> None:
        wait_s = max(self._selection.first_wait_s * 2**attempt, failure.wait_s)
        if failure.absent and service not in self._answered:
            if attempt >= min(retries, 1):
                raise self._wrong_address(service, str(failure))
            wait_s = min(wait_s, _SECOND_CHANCE_S)
        elif attempt >= retries:
            raise DownloadError(f"{self.address}: {failure}", divisible=failure.divisible)
        wait_s = min(wait_s, _LONGEST_WAIT_S)
        log.info("Trying again in %g s: %s", wait_s, str(failure)[:80])
        with self._waiting():
            self.stopped.wait(wait_s)

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        self.turn.release()
        try:
            yield
        finally:
            self.turn.acquire()

    def _post(self, service: str, query: str) -> bytes | None:
        """Redirects are followed here, since libraries drop the query on some of them."""
        url, for_good = self._urls[service], True
        for _ in range(_MOST_REDIRECTS):
            reply, body = _exchange(url, query)
            status, place = reply.status_code, reply.headers.get("Location")
            if not (place and status in _MOVED_FOR_GOOD + _MOVED_FOR_NOW):
                return self._judged(service, reply, body)
            if (url := _web_address(url, place)) == "":
                raise self._wrong_address(service, "it redirects to no web address")
            if for_good := for_good and status in _MOVED_FOR_GOOD:
                self._urls[service] = url
        raise self._wrong_address(service, "it redirects in a circle")

    def _judged(self, service: str, reply: requests.Response, body: bytes) -> bytes | None:
        """The body of a good answer, or None if the provider says that it has no such data."""
        status = reply.status_code
        if status == 200 and not body and "Content-Length" not in reply.headers:
            raise _PassingError("the answer was cut off")
        if status in (200, 204):
            return body if status == 200 else None
        words = re.sub(r"<[^>]*>|[^ -~]", " ", body[:2000].decode("ascii", "ignore"))
        problem = " ".join(f"HTTP {status} {words}".split())[:160]
        if status == 404 and re.search(r"no (matching )?(data|content)", words, re.IGNORECASE):
            return None
        if status in _NO_SUCH_SERVICE or 300 <= status < 400:
            if service not in self._answered:
                raise self._wrong_address(service, f"HTTP {status}")
        elif status in _PASSING or status >= 500:
            asked = re.fullmatch(r"[0-9]{1,9}", reply.headers.get("Retry-After", ""))
            raise _PassingError(problem, wait_s=float(asked[0]) if asked else 0.0, status=status)
        raise DownloadError(f"{self.address}: {problem}", status, status in _FROM_THE_REQUEST)

    def _wrong_address(self, service: str, problem: str) -> AddressError:
        return AddressError(
            f"no FDSN {service} service answers at {self.address} ({problem}). "
            "Check stations.provider and your connection."
        )


def _address(provider: str) -> str:
    name = provider.strip().upper()
    if name in ("IRIS", "EARTHSCOPE"):
        name = "EARTHSCOPE" if "EARTHSCOPE" in header.URL_MAPPINGS else "IRIS"
    if name in header.URL_MAPPINGS:
        return str(header.URL_MAPPINGS[name]).rstrip("/")
    if not _web_address("", provider.strip()):
        known = ", ".join(sorted(header.URL_MAPPINGS))
        raise InputError(f"unknown provider {provider!r}. Give a web address, or one of {known}.")
    # People paste the address of one service.
    return re.sub(r"/fdsnws(/.*)?$", "", provider.strip()).rstrip("/")


def _connections(address: str, wanted: int) -> int:
    """EarthScope blocks a user who opens more than it allows, under whichever of its names."""
    host = f".{urlsplit(address).hostname}".rstrip(".")
    is_earthscope = address == _address("EARTHSCOPE") or host.endswith(_EARTHSCOPE_HOSTS)
    if not is_earthscope or wanted <= _EARTHSCOPE_CONNECTIONS:
        return wanted
    log.warning(
        "EarthScope allows %d connections at a time, so stations.connections: %d is lowered.",
        _EARTHSCOPE_CONNECTIONS,
        wanted,
    )
    return _EARTHSCOPE_CONNECTIONS


def _web_address(base: str, place: str) -> str:
    """`place`, which may be relative to `base`; empty unless it is an address on the web."""
    try:
        parts = urlsplit(url := urljoin(base, place))
        is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return ""
    return url if is_web else ""


def _exchange(url: str, query: str) -> tuple[requests.Response, bytes]:
    try:
        with requests.Session() as session:
            # Sending through the adapter keeps requests from looking at redirects itself.
            request = session.prepare_request(requests.Request("POST", url, _HEADERS, data=query))
            options = session.merge_environment_settings(url, {}, True, None, None)
            adapter = session.get_adapter(url)
            with adapter.send(request, timeout=(_CONNECT_S, _SILENCE_S), **options) as reply:
                body = reply.raw.read(decode_content=False)
        # Unlike requests, gzip notices an answer that ends early.
        packed = reply.headers.get("Content-Encoding", "").lower() == "gzip"
        return reply, gzip.decompress(body) if packed else body
    except (OSError, EOFError, ValueError, zlib.error, urllib3.exceptions.HTTPError) as error:
        cause = error.args[0] if error.args else None
        # urllib3 reports in this way whatever kept it from connecting.
        if isinstance(cause, urllib3.exceptions.MaxRetryError):
            reason = re.sub(r"^\S*Connection\S*(\(.*?\)|.*?>): ", "", str(cause.reason))
            raise _PassingError(reason[:160], absent=True) from None
        raise _PassingError(one_line(error), absent=isinstance(error, ValueError)) from None


def _parsed(body: bytes, parse: Callable[[bytes], _Answer]) -> _Answer:
    try:
        return parse(body)
    except Exception as error:  # ObsPy has no exception of its own for a bad answer
        if re.match(rb"\s*<(!doctype\s+)?html", body, re.IGNORECASE):
            raise _PassingError("the answer is a web page", absent=True) from None
        raise _PassingError(f"the answer cannot be read ({one_line(error)})") from None
