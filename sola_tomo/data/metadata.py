"""Which of the things said about a channel hold for one event: place, orientation and response.

Files may say nothing, or contradict each other. What a rule settles is warned of, and what none
settles is a rejection.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import obspy

from sola_tomo.arrays import Complexes
from sola_tomo.data.events import Event
from sola_tomo.data.orientation import Direction, apart_deg
from sola_tomo.data.responses import Channel
from sola_tomo.data.stations import Station, station_name
from sola_tomo.data.time_axis import TimeAxis
from sola_tomo.data.units import GroundUnit, checked_unit
from sola_tomo.errors import InputError, Rejection
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors
from sola_tomo.progress import log

# Surface waves pass between these group velocities, give or take the margin.
_WAVES_KM_S, _MARGIN_S = (5.0, 2.8), 100.0
# Epochs that differ by less give the same delays: 0.03 rad is 0.5 s at a period of 100 s.
_SAME_PHASE_RAD, _SAME_LOG_GAIN, _SAME_DIRECTION_DEG, _SAME_PLACE_KM = 0.03, 0.3, 5.0, 2.0
# SAC's header value idep, and the order of the derivative that it names.
_IDEP_ORDER = {6: 0, 7: 1, 8: 2}
_MOTIONS = ("displacement", "velocity", "acceleration")
_LARGEST_MOTION_SI = 1.0  # no distant earthquake moves the ground by 1 m, or at 1 m/s
# SEED's instrument codes for pressure, temperature, electronics and the like.
_OTHER_INSTRUMENTS = set("ABCDEFIJKOQRSTUVWZ")


class Metadata:
    """All that an event's files say about its channels."""

    def __init__(self, event: Event, axis: TimeAxis, record_units: str | None) -> None:
        self.origin = obspy.UTCDateTime(event.time)
        self._event, self._axis, self._record_units = event, axis, record_units
        self._unit = checked_unit(record_units) if record_units else None
        self._frequency_hz = axis.frequency_hz[axis.band_pass > 0]
        self._channels: dict[str, list[Channel]] = defaultdict(list)
        self._listed: dict[str, Station] = {}
        self._waves_s: dict[str, tuple[float, float]] = {}
        self._warned: set[str] = set()
        self._headers_mark_corrected = False

    def add_channels(self, channels: Iterable[Channel]) -> None:
        for channel in channels:
            self._channels[channel.seed_id].append(channel)

    def add_stations(self, stations: Iterable[Station]) -> None:
        self._listed |= {station.name: station for station in stations}

    def add_headers(self, traces: Iterable[obspy.Trace]) -> None:
        self._headers_mark_corrected |= any(_marked_order(t) is not None for t in traces)

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s.", self._event.name, message)

    def station(self, traces: Sequence[obspy.Trace]) -> Station | None:
        """The place of a sensor's channels, from their epochs, SAC headers or a station list."""
        network, code = traces[0].stats.network, traces[0].stats.station
        places = [place for trace in traces for place in self._places(trace)]
        listed = self._listed.get(station_name(network, code)) or self._listed.get(code)
        places += [(listed.latitude_deg, listed.longitude_deg)] if listed else []
        # Programs write zeros where they know no place.
        places = list(dict.fromkeys(place for place in places if any(place))) or places
        if not places:
            return None
        station = Station(network, code, *places[0])
        if (apart_km := max(_apart_km(places[0], place) for place in places)) > _SAME_PLACE_KM:
            self.warn(
                f"{station.name} is given places {apart_km:.0f} km apart; "
                f"{station.latitude_deg:g}, {station.longitude_deg:g} is used"
            )
        return station

    def distance_km(self, station: Station) -> float:
        return EARTH_RADIUS_KM * float(distance_rad(self._event.position, station.position))

    def waves_s(self, trace: obspy.Trace) -> tuple[float, float]:
        """When the surface waves pass a channel; at any time, if its place is not known."""
        name = station_name(trace.stats.network, trace.stats.station)
        if name not in self._waves_s:
            try:
                station = self.station([trace])
            except InputError:
                station = None
            if station is None:
                return 0.0, self._axis.end_s
            first_s, last_s = (self.distance_km(station) / speed for speed in _WAVES_KM_S)
            self._waves_s[name] = first_s - _MARGIN_S, last_s + _MARGIN_S
        return self._waves_s[name]

    def direction(self, trace: obspy.Trace) -> Direction:
        """What the epochs and the SAC header say of the way that a channel points."""
        code, header = trace.stats.channel.upper(), trace.stats.get("sac", {})
        if len(code) == 3 and code[1] in _OTHER_INSTRUMENTS:
            return Direction()
        epochs = self._epochs(trace)
        header_dip = float(header["cmpinc"]) - 90 if header.get("cmpinc", -1) >= 0 else None
        oriented = [c for c in epochs if c.azimuth_deg is not None or c.dip_deg is not None]
        rivals = [c for c in oriented[1:] if not _same_direction(oriented[0], c)]
        return Direction(
            next((c.azimuth_deg for c in epochs if c.azimuth_deg is not None), None),
            next((c.dip_deg for c in epochs if c.dip_deg is not None), None),
            float(header["cmpaz"]) if "cmpaz" in header else None,
            header_dip,
            self._conflict(trace, oriented[0], rivals, "orientations") if rivals else "",
        )

    def compare_dips(self, trace: obspy.Trace) -> None:
        """Warns of a vertical that points up in one file and down in another."""
        direction = self.direction(trace)
        if (direction.dip_deg or 0) * (direction.header_dip_deg or 0) < 0:
            self.warn(f"cmpinc of {trace.id} is opposite to the dip in its metadata, which is used")

    def gain(self, traces: Sequence[obspy.Trace]) -> Complexes:
        """The samples' size for 1 m/s of ground velocity, at each frequency in the band."""
        trace = traces[0]
        name, marked = trace.id, _marked_order(trace)
        epochs = [channel for channel in self._epochs(trace) if channel.response]
        if self._unit and not (epochs and self._holds_counts(traces, self._unit)):
            if marked not in (None, self._unit.order):
                raise Rejection(
                    "doubtful_metadata",
                    f"the header of {name} says {_MOTIONS[marked or 0]} (idep), "
                    f"but record_units is {self._record_units}",
                )
            return self._unit.per_velocity(self._frequency_hz)
        if not epochs:
            raise Rejection("no_response", self._why_no_response(trace))
        gain = self._evaluate(epochs[0])
        rivals = [c for c in epochs[1:] if not self._same_response(gain, c)]
        if rivals and (problem := self._conflict(trace, epochs[0], rivals, "responses")):
            raise Rejection("doubtful_metadata", problem)
        if marked is not None and not _whole_numbers(traces):
            unit = GroundUnit(1.0, marked).per_velocity(self._frequency_hz)
            if np.abs(np.sin(np.angle(gain / unit))).max() > _SAME_PHASE_RAD:
                raise Rejection(
                    "doubtful_metadata",
                    f"{name} has a response, yet its header says that it is {_MOTIONS[marked]} "
                    "already. Set record_units if it is, and clear idep if not",
                )
        return gain

    def _holds_counts(self, traces: Sequence[obspy.Trace], unit: GroundUnit) -> bool:
        """Whether a record that has a response is raw, although record_units is set."""
        if _marked_order(traces[0]) is not None:
            return False
        too_large = any(np.ptp(t.data) * unit.metres > _LARGEST_MOTION_SI for t in traces if len(t))
        if too_large or self._headers_mark_corrected or _whole_numbers(traces):
            self.warn("some records hold counts, so their responses are used and not record_units")
            return True
        return False

    def _why_no_response(self, trace: obspy.Trace) -> str:
        if (marked := _marked_order(trace)) is not None:
            return (
                f"the header of {trace.id} says that it is {_MOTIONS[marked]} already, "
                "but not in which unit. Set record_units"
            )
        if any(channel.response for channel in self._channels.get(trace.id, [])):
            return f"no response of {trace.id} covers the event's time"
        return f"no file gives the response of {trace.id}. Add one, or set record_units"

    def _evaluate(self, channel: Channel) -> Complexes:
        try:
            gain = (
                channel.response(self._frequency_hz) if channel.response else np.zeros(1, complex)
            )
        except InputError as error:
            raise Rejection("no_response", f"{channel.seed_id}: {error}") from None
        if not np.all(np.isfinite(gain) & (gain != 0)):
            problem = f"the response of {channel.seed_id} is zero or not finite"
            raise Rejection("no_response", problem)
        return gain

    def _same_response(self, gain: Complexes, other: Channel) -> bool:
        _, low_hz, high_hz, _ = self._axis.corners_hz
        flat = (self._frequency_hz >= low_hz) & (self._frequency_hz <= high_hz)
        try:
            ratio = np.log(self._evaluate(other) / gain)[flat]
        except Rejection:
            return True  # one that cannot be evaluated is no rival
        return bool(
            np.all((np.abs(ratio.imag) < _SAME_PHASE_RAD) & (np.abs(ratio.real) < _SAME_LOG_GAIN))
        )

    def _conflict(
        self, trace: obspy.Trace, latest: Channel, rivals: Sequence[Channel], what: str
    ) -> str:
        """Why the latest epoch cannot be preferred to others that differ; empty if it can."""
        if not _began_after(latest, rivals):
            return f"{trace.id} has different {what} for the event's time. Remove the wrong one"
        if latest.start > self.origin + self.waves_s(trace)[0]:
            return f"{trace.id} changes its {what[:-1]} at {latest.start}, while the waves pass"
        self.warn(
            f"epochs of {trace.id} with different {what} overlap; "
            f"the later, from {str(latest.start)[:10]}, is used"
        )
        return ""

    def _epochs(self, trace: obspy.Trace) -> list[Channel]:
        """Those in force while the surface waves pass, the latest first."""
        return self._between(trace, *self.waves_s(trace))

    def _between(self, trace: obspy.Trace, first_s: float, last_s: float) -> list[Channel]:
        first, last = self.origin + first_s, self.origin + last_s
        epochs = [c for c in self._channels.get(trace.id, []) if c.overlaps(first, last)]
        return sorted(epochs, key=lambda c: np.inf if c.start is None else -c.start.timestamp)

    def _places(self, trace: obspy.Trace) -> list[tuple[float, float]]:
        epochs = self._between(trace, 0, 0) or self._between(trace, 0, self._axis.end_s)
        placed = [(c, c.position_deg) for c in epochs if c.position_deg]
        places = [place for _, place in placed]
        known = [(c, place) for c, place in placed if any(place)]
        rivals = [c for c, place in known[1:] if _apart_km(known[0][1], place) > _SAME_PLACE_KM]
        if rivals and not _began_after(known[0][0], rivals):
            raise InputError(f"{trace.id} has different places for the event's time")
        header = trace.stats.get("sac", {})
        if "stla" in header and "stlo" in header:
            places.append((float(header["stla"]), float(header["stlo"])))
        return places


def _began_after(latest: Channel, rivals: Sequence[Channel]) -> bool:
    """An epoch that overlaps a later one is taken as left open when the later one replaced it."""
    return all(c.start is not None and c.start < latest.start for c in rivals)


def _same_direction(first: Channel, second: Channel) -> bool:
    pairs = [(first.dip_deg, second.dip_deg)]
    if not first.seed_id.endswith("Z") and abs(first.dip_deg or 0) < 80:
        pairs.append((first.azimuth_deg, second.azimuth_deg))
    return all(a is None or b is None or apart_deg(a, b) < _SAME_DIRECTION_DEG for a, b in pairs)


def _apart_km(first: tuple[float, float], second: tuple[float, float]) -> float:
    if first == second:
        return 0.0
    return EARTH_RADIUS_KM * float(distance_rad(unit_vectors(*first), unit_vectors(*second)))


def _marked_order(trace: obspy.Trace) -> int | None:
    return _IDEP_ORDER.get(trace.stats.get("sac", {}).get("idep"))


def _whole_numbers(traces: Sequence[obspy.Trace]) -> bool:
    """Counts are whole numbers, even where a file stores them as floats."""
    return all(
        trace.data.dtype.kind == "i" or not np.any(np.nan_to_num(trace.data) % 1)
        for trace in traces
    )
