"""The single tools, which need no study: each reads files, makes one call, and writes a file."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import obspy
import pandas as pd
import xarray as xr

from sola_tomo.data.event_files import read_event
from sola_tomo.data.events import TENSOR_ELEMENTS
from sola_tomo.data.records import read_traces
from sola_tomo.data.stations import Station, read_stations
from sola_tomo.earth.cards import load_model
from sola_tomo.errors import file_error
from sola_tomo.kernels.sensitivity import KernelSettings, Unknown
from sola_tomo.kernels.single import compute_kernel
from sola_tomo.measurement.pair import measure_delays
from sola_tomo.normal_modes.cache import cached_modes
from sola_tomo.normal_modes.core import SurfaceWave, Wave
from sola_tomo.normal_modes.depth_kernels import PARAMETERS, compute_depth_kernels
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import DEEPEST_EARTHQUAKE_KM, compute_dispersion
from sola_tomo.normal_modes.synthetics import synthesize
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.storage import replacing
from sola_tomo.study.netcdf import on_grid, write_netcdf
from sola_tomo.text.tables import write_table


def write_modes(
    model_name: str,
    wave: Wave,
    output: str,
    *,
    band_mhz: tuple[float, float | None],
    periods_s: Sequence[float] | None,
    max_overtone: int | None,
    eigenfunctions: str | None,
    jobs: int,
) -> None:
    """All modes in a band, or the branches up to `max_overtone` at `periods_s`."""
    model, depth_km = load_model(model_name), np.inf if eigenfunctions else 0
    if periods_s:
        sets = [
            compute_dispersion(
                model, wave, periods_s, overtone=overtone, eigenfunction_depth_km=depth_km
            )
            for overtone in range((max_overtone or 0) + 1)
        ]
    else:
        options = {
            "max_overtone": max_overtone,
            "min_frequency_mhz": band_mhz[0],
            "eigenfunction_depth_km": depth_km,
        }
        modes = cached_modes(model, wave, band_mhz[1] or 0, jobs=jobs, **options)
        sets = [modes.select(np.lexsort((modes.degree, modes.overtone)))]
    table = pd.concat([_mode_table(modes) for modes in sets], ignore_index=True)
    write_table(table, output)
    log.info("%d %s modes of %s in %s.", len(table), wave, model.name, output)
    if eigenfunctions:
        fields = np.concatenate([modes.eigenfunctions for modes in sets])
        names = ["", "", "W", "dW"] if sets[0].is_toroidal else ["U", "dU", "V", "dV", "P", "dP"]
        variables = {
            name: xr.DataArray(table[name].to_numpy(dtype=float), dims="mode") for name in table
        }
        variables["radius_km"] = xr.DataArray(sets[0].radius_km, dims="radius")
        variables |= {
            name: xr.DataArray(fields[..., i], dims=("mode", "radius"))
            for i, name in enumerate(names)
            if name
        }
        note = {"comment": "SI units; the integral of rho (U^2 + V^2 + W^2) r^2 dr is 1"}
        write_netcdf(
            eigenfunctions,
            variables,
            "eigenfunctions",
            {"model": model.fingerprint, "wave": wave},
            note,
        )


def _mode_table(modes: Modes) -> pd.DataFrame:
    columns = (
        modes.frequency_mhz,
        modes.phase_velocity_km_s,
        modes.group_velocity_km_s,
        modes.quality,
    )
    values = dict(zip(("f_mHz", "c_km_s", "U_km_s", "Q"), columns, strict=True))
    return pd.DataFrame({"n": modes.overtone, "l": modes.degree.round(8), **values})


def write_depth_kernels(
    model_name: str,
    wave: SurfaceWave,
    period_s: float,
    overtone: int,
    edges_km: Sequence[float],
    output: str,
) -> None:
    kernels = compute_depth_kernels(
        load_model(model_name), wave, period_s, edges_km, overtone=overtone
    )
    values = {str(parameter): kernels.phase_velocity(parameter) for parameter in PARAMETERS}
    write_table(
        pd.DataFrame({"top_km": edges_km[:-1], "bottom_km": edges_km[1:], **values}), output
    )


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
    """`source` is a file, and the name of an event in it if it holds several."""
    model, event = load_model(model_name), read_event(*source)
    site = Path(f"{stations_file}.site")  # green is given the name without its ending
    stations = read_stations(
        site if site.is_file() and not Path(stations_file).is_file() else stations_file
    )
    _check_codes(stations_file, stations)
    ocean_km = model.outer_radius_km - model.solid_surface_km
    deepest_km = max(event.depth_km, *(ocean_km + station.depth_km for station in stations))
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
    sources = {"": event}
    if greens:
        units = zip(TENSOR_ELEMENTS, np.eye(6), strict=True)
        sources = {
            name[1:].upper(): replace(event, moment_tensor_nm=tuple(unit)) for name, unit in units
        }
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


def write_pair_delays(
    files: tuple[str, str],
    channel: str | None,
    output: str,
    window_s: tuple[float, float],
    periods_s: Sequence[float],
    **tapers: Any,
) -> None:
    observed, synthetic = (_one_trace(path, channel) for path in files)
    delays = measure_delays(observed, synthetic, window_s, periods_s, **tapers)
    write_table(pd.DataFrame(asdict(delays)), output)


def _one_trace(path: str, channel: str | None) -> obspy.Trace:
    stream = read_traces(Path(path))
    held = sorted({trace.id for trace in stream})
    if channel:
        stream = stream.select(id=f"*{channel}")
    if len({(trace.id, trace.stats.sampling_rate) for trace in stream}) != 1:
        raise file_error(
            path,
            None,
            f"it holds {', '.join(held[:6])}. Choose one with --channel, as in --channel Z.",
        )
    return obspy.Stream([obspy.Trace(t.data.astype(float), t.stats) for t in stream]).merge()[0]


def write_kernel(
    model_name: str,
    source: tuple[str, str | None],
    station_deg: tuple[float, float],
    wave: SurfaceWave,
    period_s: float,
    parameter: Unknown,
    grid: Grid,
    output: str,
    *,
    ray: bool,
    **options: Any,
) -> None:
    model, event, station = (
        load_model(model_name),
        read_event(*source),
        Station("", "", *station_deg),
    )
    settings = KernelSettings(theory="ray" if ray else "finite_frequency")
    values = compute_kernel(
        model, event, station, wave, period_s, grid, parameter, settings=settings, **options
    )
    meaning, units = ("change of ln(amplitude)", "1") if options["amplitude"] else ("delay", "s")
    kernel = on_grid(
        grid, values, f"{meaning} per unit relative change of {parameter} in each cell", units
    )
    record: dict[str, Any] = {
        "model": model.name,
        "event": asdict(event),
        "station_deg": station_deg,
        "wave": wave,
    }
    record |= {"period_s": period_s, "parameter": parameter, "ray": ray, **options}
    facts = {}
    if not grid.is_global and not options["amplitude"]:
        whole = Grid.regular(10, grid.depth_edges_km)
        total = compute_kernel(
            model, event, station, wave, period_s, whole, parameter, settings=settings, **options
        ).sum()
        facts["outside_share"] = 1 - values.sum() / total if total else 0.0
        log.info("%.1f %% of the kernel lies outside the grid.", 100 * facts["outside_share"])
    write_netcdf(output, {"kernel": kernel}, "kernel", record, facts)
