"""Records and responses from an FDSN data centre, in bulk and with patience."""

import http.client
import io
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import obspy
from obspy.clients.fdsn import Client, header

from sola_tomo.data.events import Event
from sola_tomo.data.selection import StationSelection
from sola_tomo.data.stations import Station
from sola_tomo.errors import InputError, SolaTomoError, one_line
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad
from sola_tomo.progress import log

_Answer = TypeVar("_Answer")
_BEFORE_S, _AFTER_S, _SLOWEST_KM_S = 600.0, 1200.0, 2.6
_LONGEST_WAIT_S = 120.0
_SMALLEST_RECORD_BYTES = 128
_FINAL = (
    header.FDSNBadRequestException,
    header.FDSNUnauthorizedException,
    header.FDSNForbiddenException,
    header.FDSNRequestTooLargeException,
)


class DownloadError(SolaTomoError):
    """A request that failed even after waiting and trying again."""


class Request(NamedTuple):
    """The channels wanted of one station, for one event. Times count from the centroid."""

    network: str
    code: str
    channels: str
    end_s: float


class DataCentre:
    """Each call holds one connection, so the caller's threads are the connections used."""

    def __init__(self, selection: StationSelection) -> None:
        self.selection = selection
        name = selection.provider
        if name.upper() in ("IRIS", "EARTHSCOPE"):
            name = "EARTHSCOPE" if "EARTHSCOPE" in header.URL_MAPPINGS else "IRIS"
        if name.upper() not in header.URL_MAPPINGS and not name.startswith(("http://", "https://")):
            known = ", ".join(sorted(header.URL_MAPPINGS))
            raise InputError(f"unknown provider {name!r}. Give a web address, or one of {known}.")
        # Discovering the services would open several connections at once.
        self._client = Client(name, timeout=300, _discover_services=False)

    def find_stations(self, event: Event, names: Sequence[str]) -> list[Request]:
        """The named stations, or else those of the networks, that ran at the event's time."""
        selection, origin = self.selection, obspy.UTCDateTime(event.time)
        wanted = [name.split("_", 1) for name in names] or [
            [net, "*"] for net in selection.networks
        ]
        bulk = [
            (*codes, "*", channels, origin, origin + 1)
            for codes in wanted
            for channels in selection.channels
        ]
        inventory = self._ask(lambda: self._client.get_stations_bulk(bulk, level="channel"))
        requests = {}
        for channels in reversed(selection.channels):  # so that the first choice wins
            for network in inventory.select(channel=channels, time=origin) if inventory else []:
                for site in filter(len, network):
                    station = Station(network.code, site.code, site.latitude, site.longitude)
                    distance = float(distance_rad(event.position, station.position))
                    if (
                        names
                        or selection.min_distance_deg
                        <= np.degrees(distance)
                        <= selection.max_distance_deg
                    ):
                        end_s = round(distance * EARTH_RADIUS_KM / _SLOWEST_KM_S + _AFTER_S)
                        requests[station.name] = Request(network.code, site.code, channels, end_s)
        return sorted(requests.values())

    def records(self, event: Event, requests: Sequence[Request]) -> obspy.Stream:
        def fetch(bulk: list[Any]) -> obspy.Stream:
            body = io.BytesIO()
            self._client.get_waveforms_bulk(bulk, filename=body)
            return _whole_records(body.getvalue())

        return self._in_parts(fetch, _bulk(event, requests), obspy.Stream())

    def responses(self, event: Event, requests: Sequence[Request]) -> obspy.Inventory:
        def fetch(bulk: list[Any]) -> obspy.Inventory:
            return self._client.get_stations_bulk(bulk, level="response")

        return self._in_parts(fetch, _bulk(event, requests), obspy.Inventory())

    def _in_parts(self, fetch: Callable[[list[Any]], Any], bulk: list[Any], empty: Any) -> Any:
        """Halves a request that the data centre finds too large."""
        try:
            return self._ask(lambda: fetch(bulk)) or empty
        except DownloadError as error:
            if len(bulk) == 1 or not isinstance(
                error.__cause__, header.FDSNRequestTooLargeException
            ):
                raise
        first, second = (
            self._in_parts(fetch, half, empty.copy()) for half in (bulk[::2], bulk[1::2])
        )
        return first + second

    def _ask(self, request: Callable[[], _Answer]) -> _Answer | None:
        """None means that the data centre has no such data."""
        attempt = 0
        while True:
            try:
                return request()
            except header.FDSNNoDataException:
                return None
            # A body that was cut off shows as any of these, by where it was cut.
            except (
                header.FDSNException,
                http.client.HTTPException,
                OSError,
                SyntaxError,
                TypeError,
            ) as error:
                if isinstance(error, _FINAL) or attempt == self.selection.retries:
                    raise DownloadError(f"{self._client.base_url}: {one_line(error)}") from error
                wait_s = min(self.selection.first_wait_s * 2**attempt, _LONGEST_WAIT_S)
                log.info("Trying again in %g s: %s", wait_s, one_line(error)[:80])
                time.sleep(wait_s)
                attempt += 1


def _bulk(event: Event, requests: Sequence[Request]) -> list[Any]:
    origin = obspy.UTCDateTime(event.time)
    return [
        (r.network, r.code, "*", r.channels, origin - _BEFORE_S, origin + r.end_s) for r in requests
    ]


def _whole_records(body: bytes) -> obspy.Stream:
    """Raises OSError if the body stops inside a record, as it may without a stated length."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stream = obspy.read(io.BytesIO(body), format="MSEED")
    except Exception as error:  # ObsPy has no exception of its own for a bad file
        raise OSError(f"the answer is not miniSEED ({one_line(error)})") from None
    shortest = min((t.stats.mseed.record_length for t in stream), default=_SMALLEST_RECORD_BYTES)
    if len(body) % shortest:
        raise OSError("the answer was cut off")
    return stream
