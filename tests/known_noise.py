"""Known errors on given paths: what the noise model learns, and whether averages' sigmas hold.

The delays are ray integrals through a smooth random map, of about the Earth's size. The errors have
a covariance that is written out here, so the true scatter of any average is known exactly.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import sola_tomo as st
from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.geometry import azimuth_rad, points_along
from sola_tomo.inversion.noise import NoiseModel, estimate_noise
from sola_tomo.parameterizations.tracing import path_lengths_km

SIGMA_S = 4.0
KINDS = ("independent", "by source", "by station")
GRID = st.Grid.equal_area(6)
_DAMPING = 50


class Trial(NamedTuple):
    noise: NoiseModel
    error_sigmas: float  # the true scatter of local averages over their sigma, as an RMS


def land_paths(shared):
    """Of the real records: 356 earthquakes at one station, and two at many."""
    folder = shared / "data/waveforms"
    table = pd.read_csv(folder / "paths.csv").query("set != 'hawaii' and 15 < dist_deg < 120")
    events = {
        name: st.read_events(folder / name / "CMTSOLUTION")[0] for name in set(table["event"])
    }
    sources = [(events[name].latitude_deg, events[name].longitude_deg) for name in table["event"]]
    return pd.DataFrame(np.hstack([sources, table[["sta_lat", "sta_lon"]]]), columns=PLACES)


def _covariance(paths, kind):
    """Half of the variance is a source's time and place, or a quarter is a station's clock."""
    same_source, same_station = (
        (ends[:, None] == ends).all(axis=2)
        for ends in np.split(paths[PLACES].to_numpy(), 2, axis=1)
    )
    azimuth = azimuth_rad(*path_ends(paths))
    shared = {
        "independent": 0.0 * same_source,
        "by source": same_source * (1 + np.cos(azimuth[:, None] - azimuth)) / 4,
        "by station": same_station / 4,
    }[kind]
    return SIGMA_S**2 * (shared + np.diag(1 - shared.diagonal()))


def _signal_s(paths, random):
    """Velocities vary by 2 %, in waves up to degree 20 whose size falls with the degree."""
    degree = np.geomspace(1, 20, 60)
    size = degree**-0.5 * 0.02 / np.sqrt(np.sum(1 / degree) / 2)
    directions = random.normal(size=(3, 60))
    waves = degree * directions / np.linalg.norm(directions, axis=0)
    points = points_along(*path_ends(paths), (np.arange(40) + 0.5) / 40)
    change = np.cos(points @ waves + random.uniform(0, 7, 60)) @ size
    return change.mean(axis=1) * travelled_km(paths) / 4.5


def run_trial(paths, kind, seed):
    """At one period. The table states no errors."""
    random, covariance = np.random.default_rng(seed), _covariance(paths, kind)
    error_s = np.linalg.cholesky(covariance) @ random.normal(size=len(paths))
    rows = paths.assign(wave="love", overtone=0, period_s=100.0, crust_s=0.0, ellipticity_s=0.0)
    rows = rows.assign(delay_s=_signal_s(paths, random) + error_s, sigma_s=1.0)
    noise = estimate_noise(rows, GRID)
    errors = noise.errors(rows)

    times_s = path_lengths_km(GRID, *path_ends(paths)).toarray() / 4.5
    best_covered = np.argsort(times_s.sum(axis=0))[-200:]
    targets = np.exp(30 * (GRID.centres @ GRID.centres[best_covered].T - 1))
    gram = times_s @ times_s.T + np.diag((_DAMPING * errors.sigma_s) ** 2)
    weights = np.linalg.solve(gram, times_s @ targets)
    true = np.sum(weights * (covariance @ weights), axis=0)
    return Trial(noise, np.sqrt(np.mean(true / np.sum((errors.root.T @ weights) ** 2, axis=0))))
