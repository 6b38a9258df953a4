"""From raw records to ground velocity, vertical and transverse, on one time axis."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import obspy
from scipy import fft

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.data import asdf, orientation
from sola_tomo.data.events import Event
from sola_tomo.data.folders import MINISEED_START, Files
from sola_tomo.data.metadata import Metadata
from sola_tomo.data.orientation import Direction, Weights
from sola_tomo.data.pieces import Stretch, clipped_samples, stretches
from sola_tomo.data.responses import read_channels
from sola_tomo.data.stations import Station, read_stations, station_name
from sola_tomo.data.time_axis import TimeAxis
from sola_tomo.errors import InputError, Rejection, file_error, one_line
from sola_tomo.geometry import azimuth_rad
from sola_tomo.progress import log

Spans = list[tuple[float, float]]

# Long-period channels first: they hold all that is needed in the fewest samples.
_BAND_ORDER = "LMBHVUSE"
_EDGE_TAPER_S = 60.0
_RAYLEIGH_KM_S = (4.1, 3.0)
_QUIET_HORIZONTALS_HZ = 1 / 80  # tilt makes them noisy at longer periods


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
    """A miniSEED, SAC or ASDF file."""
    if asdf.is_asdf(path):
        traces, failures = asdf.read_records(path)
        for failure in failures.values():
            log.warning("Skipped a record: %s", failure)
        return traces
    try:
        # It is opened here, since ObsPy would expand a name with * or [.
        with path.open("rb") as stream, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            known = MINISEED_START.match(stream.read(8))  # ObsPy's own guess is slow
            stream.seek(0)
            traces = obspy.read(stream, "MSEED" if known else None, check_compression=not known)
    except FileNotFoundError:
        raise file_error(path, None, "no such file. Check the path.") from None
    except Exception as error:  # ObsPy has no exception of its own for a bad file
        reason = "unknown format" if "Unknown format" in str(error) else one_line(error)
        problem = f"not readable as miniSEED or SAC ({reason}). Fetch it again."
        raise file_error(path, None, problem) from None
    for warning in caught[:1]:
        log.debug("%s: %s", path, one_line(UserWarning(warning.message)))
    return traces


def stations_in(path: Path) -> set[str]:
    """The names of the stations that a file has records of."""
    if asdf.is_asdf(path):
        return asdf.recording_stations(path)
    return {station_name(t.stats.network, t.stats.station) for t in read_traces(path)}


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
        self.event, self.axis = event, axis
        self.failures: dict[Path, str] = {}
        self._metadata = Metadata(event, axis, record_units)
        self._velocities: dict[str, tuple[Complexes, Spans]] = {}
        traces: list[obspy.Trace] = []
        for path in dict.fromkeys((*files.records, *files.responses, *files.station_lists)):
            try:
                if path in files.records:
                    traces += self._read(path, only)
                if path in files.responses:
                    self._metadata.add_channels(read_channels(path))
                if path in files.station_lists:
                    self._metadata.add_stations(read_stations(path))
            except InputError as error:
                self.failures[path] = str(error)
        self._metadata.add_headers(traces)
        self.sensors = _sensors_by_station(traces)
        if only:
            self.sensors = {name: found for name, found in self.sensors.items() if name in only}

    def station(self, sensor: Sensor) -> Station | None:
        """The sensor's place, from its metadata, its SAC header or a station list."""
        return self._metadata.station([traces[0] for traces in sensor.traces.values()])

    def vertical(self, sensor: Sensor) -> Record:
        """Upward velocity."""
        weights = orientation.upward(self._directions(sensor), sensor.label)
        if len(weights) == 1:
            (code,) = weights
            self._metadata.compare_dips(sensor.traces[code][0])
        return self._combine(sensor, weights)

    def transverse(self, sensor: Sensor, station: Station) -> Record:
        """Velocity 90 degrees clockwise from the direction of travel."""
        away_deg = float(np.degrees(azimuth_rad(station.position, self.event.position))) + 180
        directions, rejections = self._directions(sensor), []
        for codes in orientation.horizontal_sets(directions, sensor.label):
            try:
                readings = orientation.readings({c: directions[c] for c in codes}, away_deg)
                settled = len(readings) == 1 and readings[0].trusted
                rayleigh = None if settled else self._rayleigh_motion(sensor, codes, station)
                chosen, doubt = orientation.choose(readings, rayleigh)
                record = self._combine(sensor, chosen.transverse)
            except Rejection as rejection:
                rejections.append(rejection)
                continue
            if doubt:
                self._metadata.warn(f"{station.name} {sensor.label}: {doubt}")
            return record
        raise rejections[0]

    def _read(self, path: Path, only: Collection[str]) -> obspy.Stream:
        """An ASDF file may hold a whole study, so only this event's part of it is read."""
        if not asdf.is_asdf(path):
            return read_traces(path)
        origin = self._metadata.origin
        window = asdf.Window(self.event.name, origin + self.axis.start_s, origin + self.axis.end_s)
        traces, failures = asdf.read_records(path, window, only)
        self.failures |= {path / station: failure for station, failure in failures.items()}
        return traces

    def _directions(self, sensor: Sensor) -> dict[str, Direction]:
        return {c: self._metadata.direction(traces[0]) for c, traces in sensor.traces.items()}

    def _rayleigh_motion(
        self, sensor: Sensor, codes: str, station: Station
    ) -> orientation.RayleighMotion | None:
        """What the channels show while the Rayleigh wave passes, if there is a sound vertical."""
        try:
            up, spans = self._spectrum(sensor, orientation.upward(self._directions(sensor), ""))
        except Rejection:
            return None
        axis, distance_km = self.axis, self._metadata.distance_km(station)
        first_s, last_s = (distance_km / speed for speed in _RAYLEIGH_KM_S)
        passing = (axis.time_s > first_s) & (axis.time_s < last_s + 100)
        quiet = axis.frequency_hz > min(_QUIET_HORIZONTALS_HZ, axis.highest_hz / 3)
        spectra = [1j * up]  # retrograde motion away from the source is a quarter period early
        for code in codes:
            spectrum, own = self._ground_velocity(sensor, code)
            spectra.append(spectrum)
            spans = _common(spans, own)
        if not any(a < first_s and (first_s + last_s) / 2 < b for a, b in spans):
            return None
        radial, *channels = fft.irfft(np.array(spectra) * quiet, axis.samples)[:, passing]
        return orientation.RayleighMotion(radial, dict(zip(codes, channels, strict=True)))

    def _combine(self, sensor: Sensor, weights: Weights) -> Record:
        spectrum, spans = self._spectrum(sensor, weights)
        return Record(fft.irfft(spectrum, self.axis.samples), spans)

    def _spectrum(self, sensor: Sensor, weights: Weights) -> tuple[Complexes, Spans]:
        spectrum, spans = np.zeros_like(self.axis.band_pass, dtype=complex), [(-np.inf, np.inf)]
        for code, weight in weights.items():
            velocity, own = self._ground_velocity(sensor, code)
            spectrum += weight * velocity
            spans = _common(spans, own)
        return spectrum, spans

    def _ground_velocity(self, sensor: Sensor, code: str) -> tuple[Complexes, Spans]:
        traces, axis = sensor.traces[code], self.axis
        name = traces[0].id
        if name in self._velocities:
            return self._velocities[name]
        fast = [trace for trace in traces if trace.stats.sampling_rate >= 2 * axis.highest_hz]
        if not fast:
            raise Rejection("sampling", f"{name} is sampled too slowly for the shortest period")
        gain = self._metadata.gain(fast)
        parts = [
            part
            for whole in stretches(fast, self._metadata.origin, axis.start_s, axis.end_s)
            for part in self._unclipped(whole, traces[0])
            if part.end_s - part.start_s > 2 * _EDGE_TAPER_S
        ]
        if parts and not any(np.ptp(part.values) > 0 for part in parts):
            raise Rejection("dead", f"{name} is constant")
        counts = np.zeros(len(axis.band_pass), dtype=complex)
        for part in parts:
            counts += axis.spectrum_of(part.values, part.start_s, part.step_s, _EDGE_TAPER_S)
        counts[axis.band_pass > 0] /= gain
        spans = [(p.start_s + _EDGE_TAPER_S / 2, p.end_s - _EDGE_TAPER_S / 2) for p in parts]
        self._velocities[name] = counts * axis.band_pass, spans
        return self._velocities[name]

    def _unclipped(self, stretch: Stretch, trace: obspy.Trace) -> Iterable[Stretch]:
        """Clipping before or after the surface waves is only cut out, and so becomes a gap."""
        clipped = clipped_samples(stretch.values)
        if not clipped.any():
            return [stretch]
        first_s, last_s = self._metadata.waves_s(trace)
        times_s = stretch.time_s[clipped]
        if len(among := times_s[(times_s > first_s) & (times_s < last_s)]):
            raise Rejection(
                "clipped", f"{trace.id} has flat peaks from {among[0]:.0f} to {among[-1]:.0f} s"
            )
        return stretch.where(~clipped)


def _common(spans: Spans, others: Spans) -> Spans:
    overlaps = [(max(a, c), min(b, d)) for a, b in spans for c, d in others]
    return [(start, end) for start, end in overlaps if start < end]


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
