"""The kernel of one source and one station."""

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import MECHANISM, PLACES, travelled_km
from sola_tomo.data.events import Event
from sola_tomo.data.stations import Station
from sola_tomo.earth.model import RadialModel
from sola_tomo.kernels.sensitivity import WINDOW, KernelSettings, Unknown, build_sensitivity
from sola_tomo.measurement.settings import MeasurementSettings
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.parameterizations.grid import Grid


def compute_kernel(
    model: RadialModel,
    event: Event,
    station: Station,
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
) -> Floats:
    """Seconds of delay per unit relative change in each cell, with shape (layers, cells).

    The kernel is that of a default automatic measurement, with its window and tapers, on the
    vertical for Rayleigh waves and the transverse for Love waves (Zhou, Dahlen & Nolet 2004).
    With `forward_scattering` it is that of a table which names no source mechanism. With
    `amplitude` it gives the change of ln(amplitude) instead.
    """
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
    matrix = build_sensitivity(model, row, grid, parameter, settings, amplitude=amplitude)
    return (matrix.T @ np.ones(1)).reshape(grid.layer_count, -1)
