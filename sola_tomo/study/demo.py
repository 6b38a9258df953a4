"""The demo: a seeded synthetic study of the Pacific, from seismograms to figures.

Its records are mode sums of PREM, delayed by the local phase that a known mantle and the crust add
along each great circle, then given a source error, noise and an instrument. The Born kernels that
invert them play no part in making them.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
from obspy.core import inventory as metadata
from scipy import fft

from sola_tomo.arrays import Floats
from sola_tomo.crust.corrections import ellipticity_delay_s
from sola_tomo.crust.crust1 import cached_archive
from sola_tomo.crust.sources import source_delay_s
from sola_tomo.data.delays import MECHANISM, PLACES
from sola_tomo.data.event_files import cmtsolution_text
from sola_tomo.data.events import Event
from sola_tomo.data.netcdf import on_grid, write_netcdf
from sola_tomo.data.stations import Station
from sola_tomo.errors import file_error
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    distance_rad,
    geographic_position_deg,
    points_along,
    unit_vectors,
)
from sola_tomo.measurement.event import Measurer
from sola_tomo.normal_modes.depth_kernels import compute_depth_kernels
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log, progress
from sola_tomo.storage import replacing, write_text
from sola_tomo.study.folder import CONFIG_PATH, Study
from sola_tomo.study.pipeline import run_all
from sola_tomo.study.stages.crust import study_columns
from sola_tomo.study.stages.events import RECORDS, SOURCES, STATIONS
from sola_tomo.study.stages.measure import make_measurer
from sola_tomo.study.templates import create_study
from sola_tomo.text.files import FilePath

_SEED = 2016
_EVENTS, _RIM_STATIONS, _ISLAND_STATIONS = 64, 26, 20
_TRUE_MODEL = "inputs/true_model.nc"
_MARK = "# The sola-tomo demo: synthetic records of a known mantle.\n"
_SETTINGS = f"""{_MARK}basename: demo
reference_model: prem
crust: {{crust}}
waves: [rayleigh]
periods_s: [40, 75, 140]
grid: {{{{spacing_deg: 4, top_km: 25, bottom_km: 385, thickness_km: 40}}}}
measurement: {{{{extra_sigma_s: 2.5}}}}
figures:
  depths_km: [85, 165]
  region_deg: [105, 300, -72, 72]
  compare_with: {_TRUE_MODEL}
  sections: [[[30, 140], [-20, -85]]]
"""
# fmt: off
# Corners of the plate boundaries around the Pacific, as latitude and longitude.
_RIM = (
    (-55, 158), (-38, 178), (-17, -173), (-12, 166), (-4, 140), (12, 126), (35, 142), (52, 161),
    (52, -175), (59, -150), (42, -126), (18, -103), (8, -82), (-12, -77), (-38, -74), (-36, -108),
    (-56, -125), (-63, -165), (-55, 158),
)
# Gaussian anomalies: latitude, longitude, lateral sigma (km), depth and its sigma (km), dlnvsv.
_ANOMALIES = (
    (-25, -112, 1300, 70, 70, -0.035),
    (5, -105, 1100, 70, 70, -0.035),
    (-55, -140, 1300, 70, 60, -0.025),
    (22, 160, 1900, 80, 70, 0.04),
    (-28, -160, 1200, 90, 60, 0.025),
    (20, -155, 900, 170, 90, -0.03),
    (-15, 178, 900, 110, 80, -0.03),
    (45, -165, 1100, 100, 60, 0.02),
    (-10, -138, 1000, 190, 70, 0.02),
)
# fmt: on
_NOISE_M_S = 1.5e-8
_POLES = [-0.01234 + 0.01234j, -0.01234 - 0.01234j]  # a 360 s broadband sensor


def run_demo(folder: FilePath, jobs: int = -1) -> None:
    """Create the demo study in `folder`, unless it is there already, and run it."""
    settings = Path(folder) / CONFIG_PATH
    if not settings.exists():
        has_crust1 = cached_archive().exists()
        create_study(folder, _SETTINGS.format(crust="crust1.0" if has_crust1 else "simple"))
    elif not settings.read_bytes().startswith(_MARK.encode()):
        raise file_error(
            settings, None, "another study is here. Give the demo a folder of its own."
        )
    study = Study.open(folder, jobs)
    if study.config.crust == "simple":
        log.info("CRUST1.0 is not on this machine, so the demo uses a simple built-in crust.")
    with study.working():
        if not study.resolve(_TRUE_MODEL).exists():
            _write_inputs(study)
        run_all(study)


def true_dlnvsv(positions: Floats, depth_km: Floats) -> Floats:
    """The known mantle, with shape (depths, *positions)."""
    latitude, longitude, width_km, middle_km, height_km, size = np.array(_ANOMALIES).T
    distance_km = EARTH_RADIUS_KM * np.arccos(
        np.clip(positions @ unit_vectors(latitude, longitude).T, -1, 1)
    )
    vertical = size * np.exp(-0.5 * ((depth_km[:, None] - middle_km) / height_km) ** 2)
    return np.tensordot(vertical, np.exp(-0.5 * (distance_km / width_km) ** 2), (1, -1))


def _write_inputs(study: Study) -> None:
    random = np.random.default_rng(_SEED)
    events, stations = _events(random), _stations(random)
    log.info("Making the records of %d earthquakes at %d stations.", len(events), len(stations))
    response = metadata.Response.from_paz([0, 0], _POLES, 2e9, 0.02, "M/S", "COUNTS", 0.02)
    for station in stations:
        place = station.latitude_deg, station.longitude_deg, 0
        channel = metadata.Channel("LHZ", "", *place, 0, azimuth=0, dip=-90, response=response)
        site = metadata.Station(station.code, *place, channels=[channel])
        with replacing(study.folder / STATIONS / f"{station.name}.xml") as temporary:
            obspy.Inventory([metadata.Network(station.network, [site])]).write(
                str(temporary), "STATIONXML"
            )
    recorder = _Recorder(study, make_measurer(study, whole_maps=True, figures=False), response)
    for event in progress(events, "Records"):
        write_text(study.folder / SOURCES / f"{event.name}.cmt", cmtsolution_text(event))
        in_range = [s for s in stations if 0.4 < distance_rad(event.position, s.position) < 2.4]
        for station, trace in zip(in_range, recorder.record(event, in_range, random), strict=True):
            with replacing(
                study.folder / RECORDS / event.name / f"{station.name}.mseed"
            ) as temporary:
                trace.write(temporary, format="MSEED")
    grid = Grid.regular(2, study.grid.depth_edges_km)
    truth = on_grid(
        grid, 100 * true_dlnvsv(grid.centres, grid.depth_km), "the demo's true model", "%"
    )
    write_netcdf(study.resolve(_TRUE_MODEL), {"dlnvsv": truth}, "true model", {"seed": _SEED})


class _Recorder:
    def __init__(self, study: Study, measurer: Measurer, response: metadata.Response) -> None:
        self._measurer, self._reference, self._grid = measurer, measurer.references[0], study.grid
        self._periods_s, self._columns = np.geomspace(280, 25, 40), study_columns(study)
        kernels = [
            compute_depth_kernels(study.reference, "rayleigh", t, study.grid.depth_edges_km)
            for t in self._periods_s
        ]
        self._by_layer = np.array([kernel.phase_velocity("vsv") for kernel in kernels])
        self._velocities = np.array(
            [kernel.mode.velocities_at_sea_level_km_s for kernel in kernels]
        )[..., 0]
        self._gain = response.get_evalresp_response_for_frequencies(
            self._reference.axis.frequency_hz, "VEL"
        )

    def record(
        self, event: Event, stations: list[Station], random: np.random.Generator
    ) -> list[obspy.Trace]:
        reference, measurer, axis = self._reference, self._measurer, self._reference.axis
        traces = []
        for station, prediction, source_s in zip(
            stations,
            measurer.predict(event, stations, reference),
            self._source_delays_s(event, stations),
            strict=True,
        ):
            # An error that no stage models, independent between the periods, as the study assumes.
            errors_s = random.normal(0, measurer.settings.extra_sigma_s, len(measurer.periods_s))
            error_s = np.interp(np.log(self._periods_s), np.log(measurer.periods_s), errors_s)
            wave = reference.delayed(
                prediction.fundamental, prediction.crust_periods_s, prediction.crust_delay_s
            )[0]
            wave = reference.delayed(
                wave, self._periods_s, self._ray_delay_s(event, station) + source_s + error_s
            )[0]
            velocity = wave + prediction.overtones + random.normal(0, _NOISE_M_S, axis.samples)
            counts = fft.irfft(fft.rfft(velocity) * self._gain, axis.samples)
            header = {
                "network": station.network,
                "station": station.code,
                "channel": "LHZ",
                "delta": axis.step_s,
            }
            start = obspy.UTCDateTime(event.time) + axis.start_s
            traces.append(
                obspy.Trace(counts.round().astype(np.int32), header | {"starttime": start})
            )
        return traces

    def _source_delays_s(self, event: Event, stations: list[Station]) -> Floats:
        """What the source's own crust adds, as (stations, periods), with no jumps of a cycle."""
        source = event.latitude_deg, event.longitude_deg, event.depth_km, *event.moment_tensor_nm
        rows = pd.DataFrame(
            [
                (*source, station.latitude_deg, station.longitude_deg, "rayleigh", 0, period_s)
                for station in stations
                for period_s in self._periods_s
            ],
            columns=[*PLACES[:2], *MECHANISM, *PLACES[2:], "wave", "overtone", "period_s"],
        )
        delay_s = source_delay_s(self._columns, rows).reshape(-1, len(self._periods_s))
        return np.unwrap(delay_s / self._periods_s, period=1) * self._periods_s

    def _ray_delay_s(self, event: Event, station: Station) -> Floats:
        points = points_along(event.position, station.position, (np.arange(100) + 0.5) / 100)
        local = 1 + self._by_layer @ true_dlnvsv(points, self._grid.depth_km)
        phase_km_s, group_km_s = self._velocities.T
        travel_s = EARTH_RADIUS_KM * distance_rad(event.position, station.position) / phase_km_s
        flattening_s = ellipticity_delay_s(
            event.position[None], station.position[None], 0, phase_km_s, group_km_s
        )
        return travel_s * np.mean(1 / local - 1, axis=1) + flattening_s


def _along_the_rim(
    random: np.random.Generator, count: int, scatter_deg: float
) -> tuple[Floats, Floats]:
    corners = unit_vectors(*np.array(_RIM).T)
    side, fraction = np.divmod(
        (np.arange(count) + random.random(count)) * (len(_RIM) - 1) / count, 1
    )
    points = (
        corners[side.astype(int)] * (1 - fraction[:, None])
        + corners[side.astype(int) + 1] * fraction[:, None]
    )
    latitude, longitude = geographic_position_deg(
        points + random.normal(0, np.radians(scatter_deg), points.shape)
    )
    return latitude.round(2), longitude.round(2)


def _events(random: np.random.Generator) -> list[Event]:
    events = []
    for number, (latitude, longitude) in enumerate(
        zip(*_along_the_rim(random, _EVENTS, 1), strict=True)
    ):
        slip, normal, _ = np.linalg.qr(random.normal(size=(3, 3)))[0]
        tensor = 10 ** random.uniform(18.5, 19.2) * (
            np.outer(slip, normal) + np.outer(normal, slip)
        )
        elements = tuple(tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
        time = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=3 * number)
        events.append(
            Event(
                f"DEMO{number + 1:02d}",
                time,
                latitude,
                longitude,
                round(random.uniform(12, 35), 1),
                4.0,
                elements,
            )
        )
    return events


def _stations(random: np.random.Generator) -> list[Station]:
    index = np.arange(_ISLAND_STATIONS)
    islands = -40 + 80 * (index + 0.5) / _ISLAND_STATIONS, 165 + 75 * (0.618 * index % 1)
    places = np.hstack([_along_the_rim(random, _RIM_STATIONS, 5), np.round(islands, 2)]).T
    return [
        Station("XX", f"S{n:02d}", lat, (lon + 180) % 360 - 180)
        for n, (lat, lon) in enumerate(places.tolist(), 1)
    ]
