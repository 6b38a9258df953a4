"""The demo: a seeded synthetic study of the Pacific, from seismograms to figures.

Its records are mode sums of PREM, delayed by the local phase that a known Earth adds along each
great circle, then given errors, noise and an instrument. The Born kernels that invert them play no
part in making them, and the study is not told the errors: it learns them from its residuals.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import obspy
from obspy.core import inventory as metadata
from scipy import fft

from sola_tomo.arrays import Complexes, Floats, Integers
from sola_tomo.crust.corrections import ellipticity_delay_s
from sola_tomo.crust.crust1 import cached_archive
from sola_tomo.data.event_files import cmtsolution_text
from sola_tomo.data.events import Event
from sola_tomo.data.netcdf import on_grid, write_netcdf
from sola_tomo.data.stations import Station
from sola_tomo.errors import file_error
from sola_tomo.geometry import arc_tangents, distance_rad, geographic_position_deg, unit_vectors
from sola_tomo.measurement.event import Measurer
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log, progress
from sola_tomo.storage import replacing, write_text
from sola_tomo.study.demo_earth import PERIODS_S, ray_delays_s, true_dlnvsv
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
# Unlike real records, these have no bias of their method and no azimuthal anisotropy.
errors: {{{{method_percent: 0}}}}
anisotropy: {{{{azimuthal_rms_percent: 0}}}}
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
# fmt: on
_NOISE_M_S = 1.5e-8
# RMS errors that no stage models. A path's own grows as the root of its length.
_PATH_ERROR_S, _AT_DISTANCE_RAD, _CORRELATION_AN_OCTAVE_APART = 3.0, np.pi / 2, 0.8
_ORIGIN_ERROR_S, _EPICENTRE_ERROR_KM = 3.0, 13.0  # the latter in each direction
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
    measurer = make_measurer(study, whole_maps=True, figures=False)
    gain = response.get_evalresp_response_for_frequencies(
        measurer.references[0].axis.frequency_hz, "VEL"
    )
    sources, receivers = (np.array([one.position for one in kind]) for kind in (events, stations))
    distances_rad = distance_rad(sources[:, None], receivers)
    event_of, station_of = np.nonzero((distances_rad > 0.4) & (distances_rad < 2.4))
    delays_s = _delays_s(study, sources, event_of, receivers[station_of], random)
    for number, event in enumerate(progress(events, "Records")):
        write_text(study.folder / SOURCES / f"{event.name}.cmt", cmtsolution_text(event))
        in_range = [stations[index] for index in station_of[event_of == number]]
        late_s = delays_s[event_of == number]
        traces = _record(measurer, event, in_range, late_s, gain, random)
        for station, trace in zip(in_range, traces, strict=True):
            with replacing(
                study.folder / RECORDS / event.name / f"{station.name}.mseed"
            ) as temporary:
                trace.write(temporary, format="MSEED")
    grid = Grid.regular(2, study.grid.depth_edges_km)
    truth = on_grid(
        grid, 100 * true_dlnvsv(grid.centres, grid.depth_km), "the demo's true model", "%"
    )
    write_netcdf(study.resolve(_TRUE_MODEL), {"dlnvsv": truth}, "true model", {"seed": _SEED})


def _delays_s(
    study: Study, sources: Floats, event_of: Integers, ends: Floats, random: np.random.Generator
) -> Floats:
    """All but the assumed crust's delay, as (paths, PERIODS_S)."""
    starts, edges_km = sources[event_of], study.grid.depth_edges_km
    earth_s = ray_delays_s(study_columns(study), edges_km, starts, ends, random, study.jobs)
    branch = compute_dispersion(study.reference, "rayleigh", PERIODS_S, eigenfunction_depth_km=0)
    phase_km_s, group_km_s = branch.velocities_at_sea_level_km_s
    flattening_s = ellipticity_delay_s(starts, ends, 0, phase_km_s[:, None], group_km_s[:, None]).T

    heading, length_rad = arc_tangents(starts, ends, False)
    octaves = np.log2(PERIODS_S / PERIODS_S[:, None])
    correlation = _CORRELATION_AN_OCTAVE_APART ** np.abs(octaves)
    curves = random.normal(size=earth_s.shape) @ np.linalg.cholesky(correlation).T
    path_s = _PATH_ERROR_S * np.sqrt(length_rad / _AT_DISTANCE_RAD)[:, None] * curves
    late_s = random.normal(0, _ORIGIN_ERROR_S, len(sources))[event_of]
    moved_km = random.normal(0, _EPICENTRE_ERROR_KM, sources.shape)[event_of]
    source_s = late_s[:, None] - np.sum(moved_km * heading, axis=1)[:, None] / phase_km_s
    return earth_s + flattening_s + path_s + source_s


def _record(
    measurer: Measurer,
    event: Event,
    stations: list[Station],
    delays_s: Floats,
    gain: Complexes,
    random: np.random.Generator,
) -> Iterator[obspy.Trace]:
    reference = measurer.references[0]
    axis, predictions = reference.axis, measurer.predict(event, stations, reference)
    for station, prediction, delay_s in zip(stations, predictions, delays_s, strict=True):
        wave = reference.delayed(prediction.fundamental, reference.guide_s, prediction.crust_s)[0]
        wave = reference.delayed(wave, PERIODS_S, delay_s)[0]
        velocity = wave + prediction.overtones + random.normal(0, _NOISE_M_S, axis.samples)
        counts = fft.irfft(fft.rfft(velocity) * gain, axis.samples)
        header = {
            "network": station.network,
            "station": station.code,
            "channel": "LHZ",
            "delta": axis.step_s,
            "starttime": obspy.UTCDateTime(event.time) + axis.start_s,
        }
        yield obspy.Trace(counts.round().astype(np.int32), header)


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
