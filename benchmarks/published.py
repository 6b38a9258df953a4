"""Maps of the published models in the reference data, and how ours correlate with them."""

from pathlib import Path

import numpy as np
import xarray as xr

LATERAL = ["latitude", "longitude"]


def published_map(shared: Path, model: str, name: str, depth_km: float) -> xr.DataArray:
    """In percent: the model's dlnvsv or dlnvsh if it has them, and otherwise its dlnvs."""
    arrays = np.load(shared / f"data/models/{model}.npz")
    values = arrays[name if name in arrays else "dlnvs"][arrays["depth"].tolist().index(depth_km)]
    axes = {"latitude": arrays["lat"], "longitude": np.append(arrays["lon"], 180)}
    return xr.DataArray(np.hstack([values, values[:, :1]]), axes)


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
