"""Three-component seismograms and Green's functions, as users ask for them."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import obspy

from sola_tomo.arrays import Floats, slices
from sola_tomo.data.events import Event
from sola_tomo.data.stations import Station
from sola_tomo.errors import InputError
from sola_tomo.geometry import azimuth_rad, distance_rad, north_and_east
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.summation import Units, mode_amplitudes, sum_in_time
from sola_tomo.progress import log

_STATIONS_PER_PRODUCT = 256
_MOST_SAMPLES = 1e9


def synthesize(
    modes: Sequence[Modes],
    event: Event,
    stations: Sequence[Station],
    *,
    dt_s: float,
    npts: int,
    units: Units = "disp",
) -> obspy.Stream:
    """Z, N and E seismograms in SI units, from the centroid time.

    Parameters
    ----------
    modes
        The sets to sum, from `compute_modes`: Rayleigh, Love and radial for the whole motion.
    event, stations
        On a model with an ocean, a station of depth 0 is on the sea floor.
    dt_s, npts
        Sampling interval and number of samples.
    units
        "acc", "vel" or "disp": what a seismometer records, with free-air, tilt and potential
        terms (Dahlen & Tromp 1998, chapter 10).
    """
    tensor_nm = np.array(event.moment_tensor_nm)
    motion = _motion(modes, event, tensor_nm, stations, dt_s, npts, units)
    band = "B" if dt_s <= 0.1 else "M" if dt_s < 1 else "L"
    header = {"starttime": obspy.UTCDateTime(event.time), "delta": dt_s}
    return obspy.Stream(
        [
            obspy.Trace(
                values,
                {
                    **header,
                    "network": site.network,
                    "station": site.code,
                    "channel": f"{band}H{code}",
                },
            )
            for site, components in zip(stations, motion, strict=True)
            for code, values in zip("ZNE", components, strict=True)
        ]
    )


def greens_functions(
    modes: Sequence[Modes],
    event: Event,
    stations: Sequence[Station],
    *,
    dt_s: float,
    npts: int,
    units: Units = "disp",
) -> Floats:
    """The motion per N m of each tensor element, with shape (stations, 3, npts, 6).

    The components are Z, N, E and the elements Mrr, Mtt, Mpp, Mrt, Mrp, Mtp, so that
    `greens_functions(...) @ event.moment_tensor_nm` gives the traces of `synthesize`.
    """
    motions = [_motion(modes, event, unit, stations, dt_s, npts, units) for unit in np.eye(6)]
    return np.stack(motions, axis=-1)


def _motion(
    mode_sets: Sequence[Modes],
    event: Event,
    tensor_nm: Floats,
    stations: Sequence[Station],
    dt_s: float,
    npts: int,
    units: Units,
) -> Floats:
    _check(mode_sets, event, len(stations), dt_s, npts, units)
    motion = np.zeros((len(stations), 3, npts))
    for part in slices(len(stations), _STATIONS_PER_PRODUCT):
        batch = stations[part]
        receivers = np.array([station.position for station in batch])
        depths_km = np.array([station.depth_km for station in batch])
        traces = np.zeros((3, len(batch), npts))
        for modes in filter(len, mode_sets):
            amplitudes = mode_amplitudes(
                modes, event.position, event.depth_km, tensor_nm, receivers, depths_km
            )
            moving = slice(1, 3) if modes.is_toroidal else slice(0, 3)
            traces[moving] += sum_in_time(
                modes, amplitudes[moving], dt_s, npts, units, event.half_duration_s
            )
        up, away, right = traces
        cos, sin = _heading(event.position, receivers)
        rotated = [up, cos * away - sin * right, sin * away + cos * right]
        motion[part] = np.stack(rotated, axis=1)
    return motion


def _heading(source: Floats, receivers: Floats) -> tuple[Floats, Floats]:
    """North and east parts of the direction of travel, consistent even at distance 0 or 180."""
    azimuth, distance = azimuth_rad(source, receivers)[:, None], distance_rad(source, receivers)
    north, east = north_and_east(source)
    take_off = np.cos(azimuth) * north + np.sin(azimuth) * east
    arrival = np.cos(distance)[:, None] * take_off - np.sin(distance)[:, None] * source
    north, east = north_and_east(receivers)
    return np.sum(arrival * north, 1, keepdims=True), np.sum(arrival * east, 1, keepdims=True)


def _check(
    mode_sets: Sequence[Modes], event: Event, stations: int, dt_s: float, npts: int, units: str
) -> None:
    if units not in get_args(Units):
        raise InputError(f"units must be acc, vel or disp, not {units!r}.")
    if not (0 < dt_s < np.inf and 0 < 3 * npts * max(stations, 1) <= _MOST_SAMPLES):
        raise InputError(
            f"dt and npts must be positive, with at most {_MOST_SAMPLES:g} samples in all."
        )
    if not any(map(len, mode_sets)):
        raise InputError("there are no modes to sum. Raise the highest frequency.")
    if len({modes.model.fingerprint for modes in mode_sets}) > 1:
        raise InputError("the sets of modes come from different models. Use one model.")
    if any(np.any(np.abs(modes.degree - np.round(modes.degree)) > 1e-6) for modes in mode_sets):
        raise InputError("only free oscillations can be summed. Use compute_modes.")
    highest_mhz = max(modes.frequency_mhz.max(initial=0) for modes in mode_sets)
    if highest_mhz > 500 / dt_s:
        log.warning("Modes to %.4g mHz are aliased at dt = %g s.", highest_mhz, dt_s)
    model = mode_sets[0].model
    if model.outer_radius_km - event.depth_km > model.solid_surface_km:
        log.warning(
            "%s lies above the solid surface of %s, and is put on it.", event.name, model.name
        )
