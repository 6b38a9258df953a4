"""Seeded Rayleigh waves through a random 3-D Earth, with noise from quiet land to the sea floor.

The Earth is made of layers and depth kernels, and shares no formula with what the count of cycles
expects. The delays are ray integrals, to which come a misplaced source and an echo.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from support import EVENT, random_places

import sola_tomo as st
from sola_tomo.data.records import Record
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    distance_rad,
    geographic_position_deg,
    points_along,
    unit_vectors,
)
from sola_tomo.measurement.branches import Phases, count_alone
from sola_tomo.measurement.expectation import Expectation
from sola_tomo.measurement.neighbours import count_together
from sola_tomo.measurement.path import measure_path
from sola_tomo.measurement.reference import Reference, guide_periods_s
from sola_tomo.measurement.settings import MeasurementSettings

PERIODS_S = np.array([30.0, 40.0, 60.0, 100.0])
CLEAR_SNR = 5.0
_CURVE_S = np.geomspace(280, 22, 16)
# The crust, lid, asthenosphere and two deeper layers, and each one's share of four random fields.
_EDGES_KM = [3, 25, 80, 160, 260, 450]
_LAYERS = np.array(
    [[0, 0, 0, 2.5], [0.7, 0.6, 0, 0], [1, 0, 0, 0], [0.55, -0.2, 0.3, 0], [0.1, 0, 0.3, 0]]
)
_CRUST_ERROR = 0.3
_AZIMUTHAL = 0.3
_WAVES = 150


@dataclass(frozen=True)
class Paths:
    sources: np.ndarray
    receivers: np.ndarray
    measured: list
    true_s: np.ndarray
    true_snr: np.ndarray
    anomaly_percent: np.ndarray


def _field(random, count):
    """Unit fields on the sphere, whose spectrum is flat to degree 5 and red from there to 40."""
    degree = np.exp(random.uniform(0, np.log(40), (count, _WAVES)))
    size = degree / (1 + (degree / 5) ** 2) ** 0.75
    size *= np.sqrt(2 / np.sum(size**2, axis=1, keepdims=True))
    vectors = unit_vectors(*random_places(random, count * _WAVES)).reshape(count, _WAVES, 3)
    vectors, phase = 1.2 * degree[..., None] * vectors, random.uniform(0, 7, (count, _WAVES, 1))
    return lambda points: np.sum(size[..., None] * np.cos(vectors @ points.T + phase), axis=1)


def _geometry(random, count):
    """Events with their receivers. Of 60 stations, a third are in two arrays on the sea floor."""
    stations = unit_vectors(*random_places(random, 60))
    stations[40:] = stations[[40, 41]].repeat(10, axis=0) + random.normal(0, 0.05, (20, 3))
    stations = unit_vectors(*geographic_position_deg(stations))
    on_sea_floor = np.arange(60) >= 32
    while count:
        (latitude,), (longitude,) = random_places(random, 1)
        slip, normal, _ = np.linalg.qr(random.normal(size=(3, 3)))[0]
        tensor = (np.outer(slip, normal) + np.outer(normal, slip)) * 10 ** random.uniform(
            17.7, 19.3
        )
        event = replace(
            EVENT,
            latitude_deg=latitude,
            longitude_deg=longitude,
            depth_km=random.uniform(10, 40),
            moment_tensor_nm=tuple(tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]),
        )
        in_range = np.abs(np.degrees(distance_rad(event.position, stations)) - 80) < 60
        chosen = np.flatnonzero(in_range & (random.random(60) < 0.5))[:count]
        count -= len(chosen)
        if len(chosen):
            yield event, stations[chosen], on_sea_floor[chosen]


def _noise_m_s(random, axis, on_sea_floor):
    """Land is 0 to 25 dB above the quietest sites. Ocean swell adds up to 55 dB beyond 50 s."""
    frequency_hz = np.maximum(axis.frequency_hz, 1e-4)
    decibels = -185 + random.uniform(10 * on_sea_floor, 25)
    if on_sea_floor:
        corner_s = random.uniform(45, 75)
        decibels = decibels + random.uniform(20, 55) / (1 + (frequency_hz * corner_s) ** 8)
    density = 10 ** (decibels / 20) / (2 * np.pi * frequency_hz)  # of velocity, one-sided
    white = np.fft.rfft(random.normal(size=axis.samples)) / np.sqrt(2 * axis.step_s)
    return np.fft.irfft(white * density * axis.band_pass), density


def make_paths(seed, count, *, crust_is_known=True, one_earth=True):
    """Measured paths, of which one in a hundred averages 4 % or more at 40 s.

    Without `one_earth` each path has an Earth of its own, so that its neighbours mislead.
    """
    random, prem = np.random.default_rng(seed), st.load_model("prem")
    reference, settings = Reference.prepare(prem, "rayleigh", PERIODS_S, 2), MeasurementSettings()
    kernels = [st.compute_depth_kernels(prem, "rayleigh", t, _EDGES_KM) for t in _CURVE_S]
    by_field = np.array([kernel.phase_velocity("vsv") for kernel in kernels]) @ _LAYERS
    phase_km_s = np.array([kernel.mode.velocities_at_sea_level_km_s[0][0] for kernel in kernels])
    events, earth = list(_geometry(random, count)), _field(random, 8)
    averages = []
    for event, receivers, _ in events:
        for receiver in receivers:
            points = points_along(event.position, receiver, (np.arange(40) + 0.5) / 40)
            fields = (earth if one_earth else _field(random, 8))(points)
            # Waves are fast along a horizontal direction that three more fields give.
            pole = np.cross(event.position, receiver)
            pole /= np.linalg.norm(pole)
            along, across = np.sum(np.cross(pole, points).T * fields[5:], 0), pole @ fields[5:]
            fields[0] += _AZIMUTHAL * (along**2 - across**2) / 2
            averages.append(fields[:5].mean(axis=1))
    averages = np.array(averages)
    crust = np.outer(averages[:, 3], by_field[:, 3])
    mantle = averages[:, :3] @ by_field[:, :3].T
    mantle += _CRUST_ERROR * np.outer(averages[:, 4], by_field[:, 3])
    at_40_s = mantle[:, np.argmin(np.abs(_CURVE_S - 40))]
    scale = 0.04 / np.quantile(np.abs(at_40_s), 0.99)
    anomalies = iter(scale * np.stack([mantle, crust], axis=1))

    axis, guide_s, rows = reference.axis, guide_periods_s(PERIODS_S), []
    for event, receivers, on_sea_floor in events:
        late_s, moved_s = random.normal(0, 2), random.normal(0, 3, 3)
        parts = zip(receivers, on_sea_floor, reference.predict(event, receivers), strict=True)
        for receiver, wet, prediction in parts:
            travel_s = EARTH_RADIUS_KM * distance_rad(event.position, receiver) / phase_km_s
            mantle_s, crust_s = travel_s * (1 / (1 + next(anomalies)) - 1)
            true_s = mantle_s + crust_s + late_s + moved_s @ receiver
            wave, true_s, _ = reference.delayed(prediction.fundamental, _CURVE_S, true_s)
            echo = random.uniform(0, 0.3) * np.minimum(axis.frequency_hz * 30, 1) ** 2
            echo = echo * np.exp(-2j * np.pi * axis.frequency_hz * random.uniform(20, 200))
            spectrum = np.fft.rfft(wave)
            noise, density = _noise_m_s(random, axis, wet)
            observed = np.fft.irfft(spectrum * (1 + echo)) + prediction.overtones + noise
            known_s = crust_is_known * np.interp(-np.log(guide_s), -np.log(_CURVE_S), crust_s)
            path = measure_path(
                Record(observed, [(-500, 7500)]),
                prediction._replace(crust_s=known_s),
                reference,
                event,
                receiver,
                (),
                settings,
            )
            ratio = np.interp(reference.rung_hz, axis.frequency_hz, np.abs(spectrum) / density)
            snr = ratio * axis.step_s * np.sqrt(2 / path.window_length_s)
            rows.append((event.position, receiver, path, true_s, snr))
    sources, receivers, measured, true_s, snr = zip(*rows, strict=True)
    ends = np.array(sources), np.array(receivers)
    return Paths(*ends, list(measured), np.array(true_s), np.array(snr), 100 * scale * at_40_s)


def score(paths, together=True):
    """For each period: delays accepted, those a cycle off, those with a clear signal, and kept.

    A clear signal is 5 times the noise in its window, whatever else may be wrong with it.
    """
    measured, period_s = paths.measured, paths.measured[0].period_s
    phases = Phases(
        np.array([path.delay_s - path.crust_s for path in measured]),
        np.array([path.noise_s for path in measured]),
        distance_rad(paths.sources, paths.receivers),
    )
    anomaly_percent = MeasurementSettings().expected_anomaly_percent
    earth = Expectation.of_the_earth(period_s, anomaly_percent, measured[0].crust_s.any())
    if together:
        count = count_together(phases, paths.sources, paths.receivers, earth)
    else:
        count = count_alone(phases, earth)
    counted = [path.counted(count.select(index)) for index, path in enumerate(measured)]
    accepted = np.array([path.status == "ok" for path in counted])
    off = np.abs([path.delay_s for path in counted] - paths.true_s) >= period_s / 2
    clear = paths.true_snr >= CLEAR_SNR
    columns = {
        "accepted": accepted,
        "off": accepted & off,
        "clear": clear,
        "kept": clear & accepted,
    }
    table = pd.DataFrame({name: rows.sum(axis=0) for name, rows in columns.items()})
    return table.set_index(period_s.round(6)).loc[PERIODS_S]
