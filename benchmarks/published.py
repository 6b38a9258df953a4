"""Maps of the published models in the reference data, and how ours correlate with them."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.spatial.distance import cdist

import sola_tomo as st
from sola_tomo.data.delays import path_ends
from sola_tomo.parameterizations.map_fit import WeightedPaths, fit_map
from sola_tomo.parameterizations.tracing import path_lengths_km

LATERAL = ["latitude", "longitude"]
GRID = st.Grid.equal_area(5)


def published_map(shared: Path, model: str, name: str, depth_km: float) -> xr.DataArray:
    """In percent: the model's dlnvsv or dlnvsh if it has them, and otherwise its dlnvs."""
    arrays = np.load(shared / f"data/models/{model}.npz")
    values = arrays[name if name in arrays else "dlnvs"][arrays["depth"].tolist().index(depth_km)]
    axes = {"latitude": arrays["lat"], "longitude": np.append(arrays["lon"], 180)}
    return xr.DataArray(np.hstack([values, values[:, :1]]), axes)


def fitted_slowness_s_km(rows: pd.DataFrame, delay_s: np.ndarray) -> np.ndarray:
    """The likeliest map, for errors of 7 s and anomalies of 2.5 %, alike over 25 degrees."""
    lengths_km = path_lengths_km(GRID, *path_ends(rows))
    covariance = (0.025 / 4) ** 2 * np.exp(-cdist(GRID.centres, GRID.centres) / np.radians(25))
    paths = WeightedPaths(lengths_km, sparse.eye_array(len(rows)) / 7**2, delay_s / 7**2)
    return fit_map([paths], np.linalg.inv(covariance)).values


def is_oceanic(shared: Path, like: xr.DataArray) -> xr.DataArray:
    """Where the sea floor has an age, on the cells of that map."""
    ages = np.load(shared / "data/models/seafloor_age.npz")
    age = xr.DataArray(ages["age"], {"latitude": ages["lat"], "longitude": ages["lon"]})
    return age.interp_like(like, method="nearest").notnull()


def at_depth(model: xr.Dataset, depth_km: float) -> xr.Dataset:
    """Between the centres of two layers."""
    return model.astype(float).interp(depth=depth_km)


def areas(field: xr.DataArray) -> xr.DataArray:
    return np.cos(np.radians(field["latitude"]))


def correlations(ours: xr.DataArray, *others: xr.DataArray) -> list[float]:
    """The RMS of our map about its mean, and then its correlation with each other one, by area."""
    weights = areas(ours)
    found = [xr.corr(ours, other.interp_like(ours), weights=weights) for other in others]
    return [float(value) for value in (ours.weighted(weights).std(), *found)]


def rms_by_depth(field: xr.DataArray) -> xr.DataArray:
    """By area, over the cells that have a value."""
    return (field**2).weighted(areas(field)).mean(LATERAL) ** 0.5
