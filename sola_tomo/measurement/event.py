"""All paths of one event, from records to rows of the delay table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.crust.corrections import PathCrust
from sola_tomo.data.delays import MECHANISM
from sola_tomo.data.events import Event
from sola_tomo.data.records import EventRecords, Sensor
from sola_tomo.data.stations import Station
from sola_tomo.errors import InputError, Rejection, one_line
from sola_tomo.geometry import distance_rad
from sola_tomo.measurement.array import join_arrays, measure_array
from sola_tomo.measurement.branches import Count
from sola_tomo.measurement.path import PathMeasurement, measure_path
from sola_tomo.measurement.reference import Prediction, Reference
from sola_tomo.measurement.settings import MeasurementSettings

Observer = Callable[[Event, Station, Reference, PathMeasurement], None]
_MEASURED = ("delay_s", "dlna", "coherence", "snr", "window_start_s", "window_length_s", "status")
_LONGEST_SOURCE_PERIODS = 0.5


class Curve(NamedTuple):
    """What the count across paths needs of one path: its place in the table, and every rung.

    `delay_s` is without what the crust at the source adds.
    """

    station: str
    wave: str
    first_row: int
    delay_s: list[float]
    noise_s: list[float]
    crust_s: list[float]


class EventResult(NamedTuple):
    """An event's rows, with cycles counted on each path alone, and the paths that have a phase."""

    rows: pd.DataFrame
    curves: list[Curve]


@dataclass(frozen=True)
class Measurer:
    """What all events of a study share.

    `observer` is shown each path that was measured. `counts`, by station and wave, replace the
    counts of cycles that those paths would get alone.
    """

    references: Sequence[Reference]
    periods_s: Floats
    settings: MeasurementSettings
    crust: PathCrust | None = None
    observer: Observer | None = None
    counts: Mapping[tuple[str, str], Count] | None = None

    def measure(self, records: EventRecords, other_events: Sequence[Event] = ()) -> pd.DataFrame:
        """One row for each station, wave and period. A bad record gives rows with its reason."""
        return join_arrays(self.measure_event(records, other_events).rows)

    def measure_event(self, records: EventRecords, other_events: Sequence[Event]) -> EventResult:
        event, rows, curves, stations = records.event, [], [], {}
        for name, sensors in records.sensors.items():
            try:
                stations[name] = locate_station(records, sensors)
            except Rejection as rejection:
                rows += [self.rejected(event, name, None, r, rejection) for r in self.references]
        for file, message in records.failures.items():
            unreadable = Rejection("unreadable", message)
            rows += [self.rejected(event, file.name, None, r, unreadable) for r in self.references]
        for reference in self.references:
            measurable = []
            for station in stations.values():
                try:
                    self._check_geometry(event, station, reference)
                    measurable.append(station)
                except Rejection as rejection:
                    rows.append(self.rejected(event, station.name, station, reference, rejection))
            predictions, paths = self.predict(event, measurable, reference), {}
            for station, prediction in zip(measurable, predictions, strict=True):
                try:
                    label, path = self._best_sensor(
                        records, station, reference, prediction, other_events
                    )
                except Rejection as rejection:
                    rows.append(self.rejected(event, station.name, station, reference, rejection))
                    continue
                if count := (self.counts or {}).get((station.name, reference.wave)):
                    path = path.counted(count)
                if self.observer:
                    self.observer(event, station, reference, path)
                if np.isfinite(path.noise_s).any():
                    place = station.name, reference.wave, len(rows) * len(self.periods_s)
                    rungs = path.delay_s - path.source_s, path.noise_s, path.crust_s
                    curves.append(Curve(*place, *(values.tolist() for values in rungs)))
                paths[len(rows)] = path, station.position
                rows.append(self.accepted(event, station, reference, path) | {"channel": label})
            among = measure_array(
                list(paths.values()), reference, self.rungs(reference), self.settings
            )
            for index, columns in zip(paths, among, strict=True):
                rows[index] |= columns
        return EventResult(stack_rows(rows, len(self.periods_s)), curves)

    def predict(
        self, event: Event, stations: Sequence[Station], reference: Reference
    ) -> list[Prediction]:
        if not stations:
            return []
        receivers = np.array([station.position for station in stations])
        path = reference.wave, event.position, event.depth_km, receivers
        return reference.predict(event, receivers, self.crust(*path) if self.crust else None)

    def accepted(
        self, event: Event, station: Station, reference: Reference, path: PathMeasurement
    ) -> dict[str, Any]:
        """The columns of a measured path, at the periods asked for."""
        asked = self.rungs(reference)
        return {
            **self._identity(event, station.name, station, reference),
            **{name: getattr(path, name)[asked] for name in _MEASURED},
            "sigma_s": np.hypot(path.sigma_s[asked], self.settings.extra_sigma_s),
            "cycle_probability": path.cycle_probability[asked].round(4),
            "time_bandwidth": self.settings.time_bandwidth,
            "tapers": self.settings.tapers,
        }

    def rejected(
        self, event: Event, name: str, station: Station | None, reference: Reference, why: Rejection
    ) -> dict[str, Any]:
        reason = {"status": why.status, "detail": why.detail}
        return self._identity(event, name, station, reference) | reason

    def rungs(self, reference: Reference) -> np.ndarray:
        """Where the periods asked for stand on the ladder."""
        return np.searchsorted(reference.rung_hz, 1 / self.periods_s)

    def _identity(
        self, event: Event, name: str, station: Station | None, reference: Reference
    ) -> dict[str, Any]:
        return {
            "event": event.name,
            "station": name,
            "src_lat": event.latitude_deg,
            "src_lon": event.longitude_deg,
            "rec_lat": station.latitude_deg if station else np.nan,
            "rec_lon": station.longitude_deg if station else np.nan,
            "wave": reference.wave,
            "overtone": 0,
            "period_s": self.periods_s,
            "c_ref_km_s": reference.branch.velocities_at_sea_level_km_s[0][self.rungs(reference)],
            **dict(zip(MECHANISM, (event.depth_km, *event.moment_tensor_nm), strict=True)),
        }

    def _check_geometry(self, event: Event, station: Station, reference: Reference) -> None:
        distance_deg = np.degrees(distance_rad(event.position, station.position))
        if not self.settings.min_distance_deg <= distance_deg <= self.settings.max_distance_deg:
            raise Rejection("distance", f"{distance_deg:.1f} degrees")
        if not reference.reaches(event):
            raise Rejection("source_depth", f"{event.depth_km:g} km is below all earthquakes")

    def _best_sensor(
        self,
        records: EventRecords,
        station: Station,
        reference: Reference,
        prediction: Prediction,
        other_events: Sequence[Event],
    ) -> tuple[str, PathMeasurement]:
        """The first sensor that is accepted at most periods. A tie goes to the surest cycles."""
        event, asked = records.event, self.rungs(reference)
        measured, rejections = [], []
        for sensor in records.sensors[station.name]:
            try:
                if reference.wave == "rayleigh":
                    record = records.vertical(sensor)
                else:
                    record = records.transverse(sensor, station)
            except Rejection as rejection:
                rejections.append(rejection)
                continue
            except Exception as error:  # whatever ObsPy makes of a damaged record
                rejections.append(Rejection("unreadable", one_line(error)))
                continue
            path = measure_path(
                record, prediction, reference, event, station.position, other_events, self.settings
            )
            status = path.status[asked]
            merit = np.isin(status, ("ok", "cycle_uncertain")).sum(), np.sum(status == "ok")
            measured.append((merit, sensor.label, path))
            if (status == "ok").all():
                break
        if not measured:
            raise rejections[0]
        return max(measured, key=lambda candidate: candidate[0])[1:]


def unmeasured(
    name: str, waves: Sequence[str], periods_s: Floats, status: str, detail: str
) -> EventResult:
    """Rows for an event that has no paths at all, so that the table still tells of it."""
    reason = {"event": name, "station": "", "overtone": 0, "status": status, "detail": detail}
    rows = [{**reason, "wave": wave, "period_s": periods_s} for wave in waves]
    return EventResult(stack_rows(rows, len(periods_s)), [])


def shortest_point_period_s(event: Event) -> float:
    """The period below which the source lasts over half a cycle, and so is no point.

    Its size then shows in the phase too. The half duration is the stated one, or if that is less,
    the one that the Global CMT project gives such a moment: 1.05e-8 M0^(1/3), in s and dyne cm.
    """
    usual_s = 1.05e-8 * 10 ** (event.magnitude / 2 + 16.1 / 3)
    return 2 * max(event.half_duration_s, usual_s) / _LONGEST_SOURCE_PERIODS


def locate_station(records: EventRecords, sensors: Sequence[Sensor]) -> Station:
    problem = "no metadata of that time give the station's place"
    for sensor in sensors:
        try:
            if station := records.station(sensor):
                return station
        except InputError as error:
            problem = str(error)
    raise Rejection("no_coordinates", problem)


def stack_rows(paths: Sequence[dict[str, Any]], periods: int) -> pd.DataFrame:
    """A table from columns that hold one value for a path, or one for each of its periods.

    The columns of a measurement are there even if every path was rejected before it.
    """
    names = dict.fromkeys(name for path in paths for name in path)
    names |= dict.fromkeys((*_MEASURED, "cycle_probability") if paths else ())
    columns = {}
    for name in names:
        blank = "" if name in ("detail", "channel") else np.nan
        parts = [np.broadcast_to(path.get(name, blank), periods) for path in paths]
        columns[name] = np.concatenate(parts)
    return pd.DataFrame(columns)
