"""Small models, sources and studies that several tests use."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

import sola_tomo as st
from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.data.event_files import cmtsolution_text
from sola_tomo.geometry import EARTH_RADIUS_KM, geographic_position_deg, points_along

ROOT = Path(__file__).parents[1]
TENSOR_NM = (1.0e19, -0.3e19, -0.7e19, 0.4e19, -0.5e19, 0.6e19)
EVENT = st.Event("TEST", datetime(2020, 1, 1), 10.0, 20.0, 25.0, 0.0, TENSOR_NM)


def write_event(path, event=EVENT):
    path.write_text(cmtsolution_text(event))
    return path


def write_study(folder, settings):
    (folder / "inputs").mkdir(parents=True, exist_ok=True)
    (folder / "inputs" / "ffswk_sola_params.yaml").write_text(settings)
    return folder


def with_layer(model, thickness_m, density, vp, vs):
    top_m = model.knots_si[-1, 0]
    rows = [
        [r, density, vp, vs, 57823, 100 * (vs > 0), vp, vs, 1] for r in (top_m, top_m + thickness_m)
    ]
    return st.RadialModel(np.vstack([model.knots_si, rows]))


def knots_above_jumps(model, depths_km):
    """The index of the upper knot of the discontinuity nearest to each depth below sea level."""
    jumps = np.flatnonzero(np.diff(model.radius_km) == 0) + 1
    jump_depths_km = EARTH_RADIUS_KM - model.radius_km[jumps]
    return [jumps[np.abs(jump_depths_km - depth_km).argmin()] for depth_km in depths_km]


def random_places(random, count):
    return np.degrees(np.arcsin(random.uniform(-1, 1, count))), random.uniform(-180, 180, count)


def random_paths(seed, count, periods_s=(100.0,), wave="rayleigh"):
    """A delay table without delays, of paths between 20 and 150 degrees long."""
    random = np.random.default_rng(seed)
    places = np.column_stack([*random_places(random, 2 * count), *random_places(random, 2 * count)])
    paths = pd.DataFrame(places.round(3), columns=PLACES)
    paths = paths[np.abs(travelled_km(paths) - 9450) < 7200].iloc[:count]
    parts = [paths.assign(wave=wave, overtone=0, period_s=float(period)) for period in periods_s]
    return pd.concat(parts, ignore_index=True)


def map_prediction_s(shared, rows):
    """Great-circle delays of one wave and period in the maps of Trampert & Woodhouse (1996)."""
    maps = np.load(shared / "data/models/phase_TW96.npz")
    percent = maps[rows["wave"].iloc[0]][maps["period"].tolist().index(rows["period_s"].iloc[0])]
    axes = maps["lat"], np.append(maps["lon"], 180)
    sample = RegularGridInterpolator(axes, np.hstack([percent, percent[:, :1]]))
    points = geographic_position_deg(points_along(*path_ends(rows), (np.arange(100) + 0.5) / 100))
    return (-sample(points).mean(axis=1) / 100 * travelled_km(rows) / rows["c_ref_km_s"]).to_numpy()


def relative_l2(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
