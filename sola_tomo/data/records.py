"""From raw records to ground velocity, vertical and transverse, on one time axis."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import obspy
from scipy import fft

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.data.events import Event
from sola_tomo.data.folders import Files
from sola_tomo.data.responses import Channel, read_channels
from sola_tomo.data.stations import Station, read_stations, station_name
from sola_tomo.data.time_axis import TimeAxis
from sola_tomo.data.units import checked_unit
from sola_tomo.errors import InputError, Rejection, file_error, one_line
from sola_tomo.geometry import azimuth_rad
from sola_tomo.progress import log

Spans = list[tuple[float, float]]

# Long-period channels first: they hold all that is needed in the fewest samples.
_BAND_ORDER = "LMBHVUSE"
_NOMINAL_AZIMUTH_DEG = {"N": 0.0, "E": 90.0}
_EDGE_TAPER_S = 60.0


@dataclass(frozen=True)
class Record:
    """Ground velocity in m/s on a time axis, valid in `spans_s` and zero elsewhere."""

    velocity_m_s: Floats
    spans_s: Spans


@dataclass
class Sensor:
    """The traces of one instrument at one station, by component code."""

    network: str
    code: str
    location: str
    band: str
    traces: dict[str, list[obspy.Trace]] = field(default_factory=dict)

    @property
    def station_name(self) -> str:
        return station_name(self.network, self.code)

    @property
    def label(self) -> str:
        return f"{self.location}.{self.band}"


def read_traces(path: Path) -> obspy.Stream:
    """A miniSEED or SAC file. It is opened here, since ObsPy would expand a name with * or [."""
    try:
        with path.open("rb") as stream, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            traces = obspy.read(stream)
    except FileNotFoundError:
        raise file_error(path, None, "no such file. Check the path.") from None
    except Exception as error:  # ObsPy has no exception of its own for a bad file
        reason = "unknown format" if "Unknown format" in str(error) else one_line(error)
        problem = f"not readable as miniSEED or SAC ({reason}). Fetch it again."
        raise file_error(path, None, problem) from None
    for warning in caught[:1]:
        log.debug("%s: %s", path, one_line(UserWarning(warning.message)))
    return traces


class EventRecords:
    """The records of one event, with what is known of their channels.

    `failures` holds the files that could not be read; each costs only itself. `only` names
    the stations to keep, if not all. `record_units`, such as nm/s, says that the response is
    removed already.
    """

    def __init__(
        self,
        event: Event,
        files: Files,
        axis: TimeAxis,
        only: Collection[str] = (),
        *,
        record_units: str | None = None,
    ) -> None:
        self._unit = checked_unit(record_units) if record_units else None
        self.event, self.axis = event, axis
        self.failures: dict[Path, str] = {}
        self._origin = obspy.UTCDateTime(event.time)
        self._channels: dict[str, list[Channel]] = defaultdict(list)
        self._listed: dict[str, Station] = {}
        traces: list[obspy.Trace] = []
        for path in (*files.records, *files.responses, *files.station_lists):
            try:
                if path in files.records:
                    traces += read_traces(path)
                elif path in files.responses:
                    for channel in read_channels(path):
                        self._channels[channel.seed_id].append(channel)
                else:
                    self._listed |= {station.name: station for station in read_stations(path)}
            except InputError as error:
                self.failures[path] = str(error)
        self.sensors = _sensors_by_station(traces)
        if only:
            self.sensors = {name: found for name, found in self.sensors.items() if name in only}

    def station(self, sensor: Sensor) -> Station | None:
        """The sensor's place, from its metadata, its SAC header or a station list."""
        for trace, *_ in sensor.traces.values():
            header = trace.stats.get("sac", {})
            places = [channel.position_deg for channel in self._epochs(trace)]
            if "stla" in header and "stlo" in header:
                places.append((float(header["stla"]), float(header["stlo"])))
            for place in filter(None, places):
                return Station(sensor.network, sensor.code, *place)
        for name in (sensor.station_name, sensor.code):
            if name in self._listed:
                listed = self._listed[name]
                return Station(
                    sensor.network, sensor.code, listed.latitude_deg, listed.longitude_deg
                )
        return None

    def vertical(self, sensor: Sensor) -> Record:
        """Upward velocity."""
        if "Z" not in sensor.traces:
            raise Rejection("missing_component", f"{sensor.label} has no vertical channel")
        dip_deg = self._orientation_deg(sensor.traces["Z"][0])[1]
        if dip_deg is not None and abs(dip_deg) < 80:
            raise Rejection("bad_orientation", f"the vertical has a dip of {dip_deg:g} degrees")
        sign = -1.0 if dip_deg is not None and dip_deg > 0 else 1.0
        return self._combine([sensor.traces["Z"]], [sign])

    def transverse(self, sensor: Sensor, station: Station) -> Record:
        """Velocity 90 degrees clockwise from the direction of travel."""
        toward_source = azimuth_rad(station.position, self.event.position)
        wanted_rad = float(toward_source) - np.pi / 2
        pair = next((p for p in ("NE", "12", "RT") if set(p) <= set(sensor.traces)), "")
        azimuths = [self._orientation_deg(sensor.traces[code][0])[0] for code in pair]
        if "T" in sensor.traces and (not pair or None in azimuths):
            return self._combine([sensor.traces["T"]], [1.0])
        if not pair:
            raise Rejection("missing_component", f"{sensor.label} lacks a horizontal channel")
        known = [
            _NOMINAL_AZIMUTH_DEG.get(c) if a is None else a
            for c, a in zip(pair, azimuths, strict=True)
        ]
        if None in known:
            raise Rejection("bad_orientation", "the horizontals have no azimuths")
        first, second = np.radians(np.array(known, dtype=float))
        opening = np.sin(second - first)
        if abs(opening) < 0.7:
            raise Rejection("bad_orientation", "the horizontals are far from perpendicular")
        weights = [np.sin(second - wanted_rad) / opening, np.sin(wanted_rad - first) / opening]
        return self._combine([sensor.traces[code] for code in pair], weights)

    def _epochs(self, trace: obspy.Trace) -> list[Channel]:
        return [c for c in self._channels.get(trace.id, []) if c.covers(self._origin)]

    def _orientation_deg(self, trace: obspy.Trace) -> tuple[float | None, float | None]:
        """Azimuth and dip, from the metadata or else the SAC header."""
        epochs, header = self._epochs(trace), trace.stats.get("sac", {})
        azimuths = [c.azimuth_deg for c in epochs] + [header.get("cmpaz")]
        dips = [c.dip_deg for c in epochs] + [header["cmpinc"] - 90 if "cmpinc" in header else None]
        azimuth, dip = (next((x for x in xs if x is not None), None) for xs in (azimuths, dips))
        return azimuth, dip

    def _combine(self, channels: Sequence[list[obspy.Trace]], weights: Sequence[float]) -> Record:
        spectrum, spans = np.zeros_like(self.axis.band_pass, dtype=complex), [(-np.inf, np.inf)]
        for traces, weight in zip(channels, weights, strict=True):
            velocity, own = self._ground_velocity(traces)
            spectrum += weight * velocity
            overlaps = [(max(a, c), min(b, d)) for a, b in spans for c, d in own]
            spans = [(start, end) for start, end in overlaps if start < end]
        return Record(fft.irfft(spectrum, self.axis.samples), spans)

    def _ground_velocity(self, traces: list[obspy.Trace]) -> tuple[Complexes, Spans]:
        name = traces[0].id
        response = next((c.response for c in self._epochs(traces[0]) if c.response), None)
        if self._unit:
            response = self._unit.per_velocity
        if response is None:
            raise Rejection("no_response", f"no response of {name} covers the event's time")
        if min(trace.stats.sampling_rate for trace in traces) < 2 * self.axis.highest_hz:
            raise Rejection("sampling", f"{name} is sampled too slowly for the shortest period")
        passed = self.axis.band_pass > 0
        counts, spans, alive = np.zeros(len(passed), dtype=complex), [], False
        for start_s, step_s, samples in self._segments(traces):
            counts += self.axis.spectrum_of(samples, start_s, step_s, _EDGE_TAPER_S)
            end_s = start_s + step_s * (len(samples) - 1)
            spans.append((start_s + _EDGE_TAPER_S / 2, end_s - _EDGE_TAPER_S / 2))
            alive |= bool(np.ptp(samples) > 0)
        if spans and not alive:
            raise Rejection("dead", f"{name} is constant")
        try:
            gain = response(self.axis.frequency_hz[passed])
        except InputError as error:
            raise Rejection("no_response", f"{name}: {error}") from None
        if not np.all(np.isfinite(gain) & (gain != 0)):
            raise Rejection("no_response", f"the response of {name} is zero or not finite")
        counts[passed] /= gain
        return counts * self.axis.band_pass, spans

    def _segments(self, traces: list[obspy.Trace]) -> Iterable[tuple[float, float, Floats]]:
        """Start, interval and samples of each stretch without gaps that lies on the axis."""
        pieces = [obspy.Trace(trace.data.astype(float), trace.stats) for trace in traces]
        # Pieces that touch, or overlap with equal samples, become one.
        merged = obspy.Stream(pieces).merge(-1) if len(pieces) > 1 else pieces
        free_from_s = self.axis.start_s
        for trace in sorted(merged, key=lambda trace: trace.stats.starttime):
            time_s = (
                trace.stats.starttime - self._origin + trace.stats.delta * np.arange(len(trace))
            )
            usable = np.isfinite(trace.data) & (time_s >= free_from_s) & (time_s < self.axis.end_s)
            edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
            for first, stop in edges:
                if time_s[stop - 1] - time_s[first] > 2 * _EDGE_TAPER_S:
                    yield time_s[first], trace.stats.delta, trace.data[first:stop]
                    free_from_s = time_s[stop - 1]


def _sensors_by_station(traces: Iterable[obspy.Trace]) -> dict[str, list[Sensor]]:
    """Each station's sensors, in order of preference.

    Generated channels (instrument code X) are used only at a station that has no others, so
    that synthetics in the same folder never stand in for a bad record.
    """
    sensors: dict[tuple[str, ...], Sensor] = {}
    for trace in traces:
        stats = trace.stats
        key = (stats.network, stats.station, stats.location, stats.channel[:-1])
        sensor = sensors.setdefault(key, Sensor(*key))
        sensor.traces.setdefault(stats.channel[-1:].upper(), []).append(trace)

    def preference(sensor: Sensor) -> tuple[str, bool, str, int]:
        band = _BAND_ORDER.find(sensor.band[:1]) % (len(_BAND_ORDER) + 1)
        return sensor.station_name, sensor.band[1:] != "H", sensor.location, band

    stations: dict[str, list[Sensor]] = defaultdict(list)
    for sensor in sorted(sensors.values(), key=preference):
        stations[sensor.station_name].append(sensor)
    return {
        name: [sensor for sensor in found if sensor.band[1:] != "X"] or found
        for name, found in stations.items()
    }
