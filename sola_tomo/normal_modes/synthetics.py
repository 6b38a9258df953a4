"""Three-component seismograms and Green's functions, as users ask for them."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import get_args

import numpy as np
import obspy

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, machine_memory_bytes, slices
from sola_tomo.data.conversions import (
    EventLike,
    StationsLike,
    as_event,
    as_point_sources,
    as_stations,
)
from sola_tomo.data.events import Event
from sola_tomo.data.stations import Station
from sola_tomo.errors import InputError
from sola_tomo.geometry import azimuth_rad, distance_rad, north_and_east
from sola_tomo.normal_modes.excitation import source_strains
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.summation import Units, mode_amplitudes, sum_in_time
from sola_tomo.progress import log

_STATIONS_PER_PRODUCT = 256
_MOST_SAMPLES = 1e9
_BYTES_PER_SAMPLE = 8
_WORKING_COPIES = 3  # of the traces of one batch of stations


@public
def synthesize(
    modes: Modes | Sequence[Modes],
    event: EventLike,
    stations: StationsLike,
    *,
    dt_s: float,
    npts: int,
    units: Units = "disp",
) -> obspy.Stream:
    """Seismograms of a radial model, as a sum of its normal modes.

    Parameters
    ----------
    modes : Modes, or a sequence of them
        The sets to sum, from `compute_modes`: Rayleigh, Love and radial for the whole motion.
    event : Event, ObsPy event, or path
        Or several point sources that share a name, which are summed, each at its own time.
    stations : Station, a sequence of them, ObsPy inventory, or path
        On a model with an ocean, a station of depth 0 is on the sea floor.
    dt_s : float
        The sampling interval, in seconds.
    npts : int
        The number of samples.
    units : {"disp", "vel", "acc"}
        Displacement (m), velocity (m/s) or acceleration (m/s2), as a seismometer records them,
        with free-air, tilt and potential terms (Dahlen & Tromp 1998, chapter 10).

    Returns
    -------
    obspy.Stream
        Z, N and E for each station, positive up, north and east. They start at the centroid
        time, or at the earliest of several.

    Examples
    --------
    >>> from datetime import datetime
    >>> import sola_tomo as st
    >>> modes = st.compute_modes(st.load_model("prem"), "rayleigh", 3, max_overtone=0)
    >>> event = st.Event("TEST", datetime(2020, 1, 1), 0, 0, 20, 4, (1e19, -1e19, 0, 0, 0, 0))
    >>> stream = st.synthesize(modes, event, st.Station("XX", "A", 10, 60), dt_s=20, npts=200)
    >>> [trace.id for trace in stream]
    ['XX.A..LHZ', 'XX.A..LHN', 'XX.A..LHE']
    """
    parts = sorted(as_point_sources(event), key=lambda part: part.time)
    sites = as_stations(stations)
    check_sampling(len(sites), dt_s, npts, units)
    mode_sets = _checked_modes(modes, parts, dt_s)
    motion = np.zeros((len(sites), 3, npts))
    for part in parts:
        delay_s = (part.time - parts[0].time).total_seconds()
        tensor_nm = np.array(part.moment_tensor_nm)
        _add_motion(motion, mode_sets, part, tensor_nm, sites, dt_s, units, delay_s)
    band = "B" if dt_s <= 0.1 else "M" if dt_s < 1 else "L"
    header = {"starttime": obspy.UTCDateTime(parts[0].time), "delta": dt_s}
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
            for site, components in zip(sites, motion, strict=True)
            for code, values in zip("ZNE", components, strict=True)
        ]
    )


@public
def greens_functions(
    modes: Modes | Sequence[Modes],
    event: EventLike,
    stations: StationsLike,
    *,
    dt_s: float,
    npts: int,
    units: Units = "disp",
) -> Floats:
    """The motion per N m of each element of the moment tensor.

    Parameters
    ----------
    modes : Modes, or a sequence of them
        The sets to sum, from `compute_modes`.
    event : Event, ObsPy event, or path
        One point source, which gives the place and the half duration.
    stations : Station, a sequence of them, ObsPy inventory, or path
        The receivers.
    dt_s : float
        The sampling interval, in seconds.
    npts : int
        The number of samples, from the centroid time.
    units : {"disp", "vel", "acc"}
        Displacement (m), velocity (m/s) or acceleration (m/s2).

    Returns
    -------
    array of shape (stations, 3, npts, 6)
        The components are up, north and east, and the elements Mrr, Mtt, Mpp, Mrt, Mrp, Mtp, so
        that `greens_functions(...) @ event.moment_tensor_nm` gives the traces of `synthesize`.

    Examples
    --------
    >>> from datetime import datetime
    >>> import sola_tomo as st
    >>> modes = st.compute_modes(st.load_model("prem"), "love", 3, max_overtone=0)
    >>> event = st.Event("TEST", datetime(2020, 1, 1), 0, 0, 20, 4, (1e19, -1e19, 0, 0, 0, 0))
    >>> st.greens_functions(modes, event, st.Station("XX", "A", 10, 60), dt_s=20, npts=200).shape
    (1, 3, 200, 6)
    """
    source, sites = as_event(event), as_stations(stations)
    check_sampling(len(sites), dt_s, npts, units, sets=6)
    mode_sets = _checked_modes(modes, [source], dt_s)
    motion = np.zeros((len(sites), 3, npts, 6))
    for element, unit in enumerate(np.eye(6)):
        _add_motion(motion[..., element], mode_sets, source, unit, sites, dt_s, units)
    return motion


def _add_motion(
    motion: Floats,
    mode_sets: Sequence[Modes],
    event: Event,
    tensor_nm: Floats,
    stations: Sequence[Station],
    dt_s: float,
    units: Units,
    delay_s: float = 0.0,
) -> None:
    """Add one point source, whose centroid time is `delay_s` after the first sample."""
    npts = motion.shape[-1]
    for part in slices(len(stations), _STATIONS_PER_PRODUCT):
        batch = stations[part]
        receivers = np.array([station.position for station in batch])
        depths_km = np.array([station.depth_km for station in batch])
        traces = np.zeros((3, len(batch), npts))
        for modes in filter(len, mode_sets):
            strains = source_strains(modes, event.depth_km)
            amplitudes = mode_amplitudes(
                modes, event.position, strains, tensor_nm, receivers, depths_km
            )
            moving = slice(1, 3) if modes.is_toroidal else slice(0, 3)
            traces[moving] += sum_in_time(
                modes, amplitudes[moving], dt_s, npts, units, event.half_duration_s, delay_s
            )
        up, away, right = traces
        cos, sin = _heading(event.position, receivers)
        motion[part, 0] += up
        motion[part, 1] += cos * away - sin * right
        motion[part, 2] += sin * away + cos * right


def _heading(source: Floats, receivers: Floats) -> tuple[Floats, Floats]:
    """North and east parts of the direction of travel, consistent even at distance 0 or 180."""
    azimuth, distance = azimuth_rad(source, receivers)[:, None], distance_rad(source, receivers)
    north, east = north_and_east(source)
    take_off = np.cos(azimuth) * north + np.sin(azimuth) * east
    arrival = np.cos(distance)[:, None] * take_off - np.sin(distance)[:, None] * source
    north, east = north_and_east(receivers)
    return np.sum(arrival * north, 1, keepdims=True), np.sum(arrival * east, 1, keepdims=True)


def check_sampling(stations: int, dt_s: float, npts: int, units: str, sets: int = 1) -> None:
    """Refuse what cannot be summed or held, for `sets` of three traces at each station."""
    if units not in get_args(Units):
        raise InputError(f"units must be acc, vel or disp, not {units!r}.")
    numbers = isinstance(dt_s, Real) and isinstance(npts, Integral)
    if not (numbers and 0 < dt_s < np.inf and 0 < 3.0 * npts * max(stations, 1) <= _MOST_SAMPLES):
        raise InputError(
            f"dt and the whole number npts must be positive, with at most {_MOST_SAMPLES:g} "
            "samples in all."
        )
    copies = sets * stations + _WORKING_COPIES * min(stations, _STATIONS_PER_PRODUCT)
    needed, available = 3.0 * npts * copies * _BYTES_PER_SAMPLE, machine_memory_bytes()
    if needed > available:
        raise InputError(
            f"these seismograms need about {needed / 1e9:.3g} GB of memory, but there is "
            f"{available / 1e9:.3g} GB. Lower npts, or take fewer stations at a time."
        )


def _checked_modes(
    given: Modes | Sequence[Modes], events: Sequence[Event], dt_s: float
) -> Sequence[Modes]:
    mode_sets = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(modes, Modes) for modes in mode_sets):
        raise InputError("expected the result of compute_modes, or a list of such results.")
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
    event = min(events, key=lambda event: event.depth_km)
    if model.outer_radius_km - event.depth_km > model.solid_surface_km:
        log.warning(
            "%s lies above the solid surface of %s, and is put on it.", event.name, model.name
        )
    return mode_sets
