"""The kernel of one source and one station."""

import numpy as np
import pandas as pd

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.crust.model import Crust
from sola_tomo.data.conversions import EventLike, StationsLike, as_event, as_station
from sola_tomo.data.delays import MECHANISM, PLACES, travelled_km
from sola_tomo.earth.cards import ModelLike, load_model
from sola_tomo.kernels.nodes import WINDOW
from sola_tomo.kernels.sensitivity import (
    KernelSettings,
    Unknown,
    build_sensitivity,
)
from sola_tomo.measurement.settings import MeasurementSettings
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.text.files import FilePath


@public
def compute_kernel(
    model: ModelLike,
    event: EventLike,
    station: StationsLike,
    wave: SurfaceWave,
    period_s: float,
    grid: Grid,
    parameter: Unknown = "vsv",
    *,
    overtone: int = 0,
    major_arc: bool = False,
    amplitude: bool = False,
    forward_scattering: bool = False,
    settings: KernelSettings | None = None,
    crust: Crust | FilePath | None = None,
    include_crust: bool = False,
) -> Floats:
    """The sensitivity of one path's delay to each cell of a grid.

    The kernel is that of a default automatic measurement, with its window and tapers, on the
    vertical for Rayleigh waves and the transverse for Love waves (Zhou, Dahlen & Nolet 2004).

    Parameters
    ----------
    model : RadialModel, str or path
        The radial reference model, or anything that `load_model` takes.
    event : Event, ObsPy event, or path
        The source, with its depth and moment tensor.
    station : Station, or ObsPy inventory, station or trace
        The one receiver. A trace must carry its coordinates.
    wave : {"rayleigh", "love"}
        The kind of wave.
    period_s : float
        Its period, in seconds.
    overtone : int
        The branch; 0 is the fundamental mode.
    grid : Grid
        The cells. Depths count from sea level, at a radius of 6371 km.
    parameter : str
        What changes: "vsv", "vsh", "vs" (both), "vpv", "vph", "eta", "density" or "phase_velocity".
    settings : KernelSettings, optional
        The theory, and how vp and density follow vs. By default they stay fixed.
    crust : str or path, optional
        "crust1.0", or a folder or archive that holds CRUST1.0. Each cell then has the depth
        functions of its own crust, as in `build_sensitivity`.
    include_crust : bool
        With a crust, let the solid crust in a cell change too, and not only its mantle.
    major_arc : bool
        Follow the long way round the Earth.
    amplitude : bool
        Give the change of ln(amplitude) by focusing, instead of the delay.
    forward_scattering : bool
        Give the kernel of a table that names no source mechanism.

    Returns
    -------
    numpy.ndarray
        Seconds of delay per unit relative change in each cell, with shape (layers, cells).
        Most values are negative, because faster rock makes the wave early.

    Examples
    --------
    >>> import datetime, sola_tomo as st
    >>> tensor_nm = (1e19, -1e19, 0, 0, 0, 0)
    >>> event = st.Event("quake", datetime.datetime(2020, 1, 1), 0, 0, 25, 0, tensor_nm)
    >>> station, grid = st.Station("XX", "FAR", 60, 0), st.Grid.regular(10, [80, 220])
    >>> model = st.load_model("prem_noocean")
    >>> kernel = st.compute_kernel(model, event, station, "rayleigh", 100, grid)
    >>> round(-0.01 * kernel.sum())  # seconds late, if all of the layer is 1 % slower
    9
    """
    model, event, station = load_model(model), as_event(event), as_station(station)
    places = event.latitude_deg, event.longitude_deg, station.latitude_deg, station.longitude_deg
    row = pd.DataFrame([places], columns=PLACES).assign(
        wave=wave, overtone=overtone, period_s=period_s, major_fraction=float(major_arc)
    )
    if not forward_scattering:
        measurement = MeasurementSettings()
        branch = compute_dispersion(
            model, wave, period_s, overtone=overtone, eigenfunction_depth_km=0
        )
        travel_s = travelled_km(row) / branch.velocities_at_sea_level_km_s[1]
        length_s = measurement.window_length_s(period_s, travel_s)[0]
        row[WINDOW] = length_s, measurement.time_bandwidth, measurement.tapers
        row[MECHANISM] = event.depth_km, *event.moment_tensor_nm
    matrix = build_sensitivity(
        model,
        row,
        grid,
        parameter,
        settings,
        amplitude=amplitude,
        crust=crust,
        include_crust=include_crust,
    )
    return (matrix.T @ np.ones(1)).reshape(grid.layer_count, -1)
