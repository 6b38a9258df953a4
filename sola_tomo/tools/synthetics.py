"""The `synth` tool: seismograms of a radial model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from sola_tomo.data.event_files import read_point_sources
from sola_tomo.data.events import TENSOR_ELEMENTS, one_point_source
from sola_tomo.data.stations import Station, read_stations
from sola_tomo.earth.cards import load_model
from sola_tomo.errors import file_error
from sola_tomo.normal_modes.cache import cached_modes
from sola_tomo.normal_modes.core import Wave
from sola_tomo.normal_modes.solve import DEEPEST_EARTHQUAKE_KM
from sola_tomo.normal_modes.synthetics import check_sampling, synthesize
from sola_tomo.progress import log
from sola_tomo.storage import replacing


def write_synthetics(
    model_name: str,
    source: tuple[str, str | None],
    stations_file: str,
    output: str,
    *,
    max_frequency_mhz: float,
    max_overtone: int | None,
    at_knots: bool,
    greens: bool,
    jobs: int,
    **sampling: Any,
) -> None:
    """`source` is a file, and the name of an event in it if it holds several.

    Point sources that share the name are summed.
    """
    model, parts = load_model(model_name), read_point_sources(*source)
    site = Path(f"{stations_file}.site")  # green is given the name without its ending
    stations = read_stations(
        site if site.is_file() and not Path(stations_file).is_file() else stations_file
    )
    _check_codes(stations_file, stations)
    check_sampling(len(stations), sets=6 if greens else 1, **sampling)
    sources = {"": parts}
    if greens:
        event, units = one_point_source(parts), zip(TENSOR_ELEMENTS, np.eye(6), strict=True)
        sources = {
            name[1:].upper(): [replace(event, moment_tensor_nm=tuple(unit))] for name, unit in units
        }
    elif len(parts) > 1:
        log.info("Summing %d point sources, from the earliest centroid time.", len(parts))
        if len(set(parts)) < len(parts):
            log.warning("%s repeats a point source exactly; each copy is summed.", source[0])
    ocean_km = model.outer_radius_km - model.solid_surface_km
    deepest_km = max(
        *(part.depth_km for part in parts), *(ocean_km + station.depth_km for station in stations)
    )
    depth_km = DEEPEST_EARTHQUAKE_KM if deepest_km < DEEPEST_EARTHQUAKE_KM else np.inf
    options = {
        "max_overtone": max_overtone,
        "eigenfunction_depth_km": depth_km,
        "at_knots": at_knots,
    }
    # Radial modes belong to no branch of surface waves.
    waves: list[Wave] = (
        ["rayleigh", "love", "radial"] if max_overtone is None else ["rayleigh", "love"]
    )
    modes = [cached_modes(model, wave, max_frequency_mhz, jobs=jobs, **options) for wave in waves]
    stream = obspy.Stream()
    for location, part in sources.items():
        for trace in synthesize(modes, part, stations, **sampling):
            trace.stats.location = location
            stream += trace
    with replacing(output) as temporary:
        stream.write(temporary, format="MSEED", encoding="FLOAT64")
    log.info("%d traces from %d modes in %s.", len(stream), sum(map(len, modes)), output)


def _check_codes(path: str, stations: Sequence[Station]) -> None:
    stored = {(s.network[:2], s.code[:5]): s for s in stations}
    for station in stations:
        codes = station.network[:2], station.code[:5]
        if stored[codes] is not station or not station.name.isascii():
            problem = (
                "miniSEED keeps 2 ASCII letters of a network and 5 of a station, which loses "
                f"{station.name}."
            )
            raise file_error(path, None, f"{problem} Rename it.")
        if codes != (station.network, station.code):
            log.warning("miniSEED cuts the name %s to %s.", station.name, ".".join(codes))
