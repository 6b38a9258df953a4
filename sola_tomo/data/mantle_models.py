"""Other people's 3-D models, averaged over the cells of a grid."""

import zipfile
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from sola_tomo.arrays import Floats
from sola_tomo.errors import file_error, one_line
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath

_AXES = {
    "lat": "latitude",
    "lon": "longitude",
    "long": "longitude",
    "z": "depth",
    "depths": "depth",
}
_RELATIVE_UNITS = {"%": 0.01, "percent": 0.01, "1": 1.0}
_KM_S_UNITS = {
    "km/s": 1.0,
    "km.s-1": 1.0,
    "kms-1": 1.0,
    "km/sec": 1.0,
    "m/s": 1e-3,
    "m.s-1": 1e-3,
    "ms-1": 1e-3,
}
_POINTS_PER_SIDE = 3


def read_mantle_model(
    path: FilePath, grid: Grid, parameter: str, reference_km_s: Floats, variable: str | None = None
) -> Floats:
    """The relative change of vsv or vsh in each cell, from an EMC netCDF file or a .npz.

    A velocity is taken relative to `reference_km_s`, which has one value for each layer. Where
    the file says nothing, the change is zero, and the log tells how much of the grid that is.
    """
    field = _field(path, parameter, variable)
    units = str(field.attrs.get("units", "")).lower().replace(" ", "")
    if units not in _RELATIVE_UNITS | _KM_S_UNITS:
        raise file_error(
            path, None, f"{field.name} has units {units!r}. Set them to %, 1, km/s or m/s."
        )
    values = _cell_means(field, grid)
    if units in _KM_S_UNITS:
        values = values * _KM_S_UNITS[units] / reference_km_s[:, None] - 1
    else:
        values = values * _RELATIVE_UNITS[units]
    if np.isnan(values).all():
        raise file_error(
            path, None, "it has no values inside the grid. Check its depths and region."
        )
    if np.isnan(values).any():
        log.warning(
            "%s says nothing of %.0f %% of the cells; they count as unchanged.",
            path,
            100 * np.isnan(values).mean(),
        )
    return np.nan_to_num(values).ravel()


def _field(path: FilePath, parameter: str, variable: str | None) -> xr.DataArray:
    try:
        if Path(path).suffix == ".npz":
            with np.load(path) as arrays:
                axes = {name: arrays[name] for name in ("depth", "lat", "lon")}
                cubes = {name: cube for name, cube in arrays.items() if cube.ndim == 3}
            dataset = xr.Dataset(
                {name: (list(axes), cube, {"units": "%"}) for name, cube in cubes.items()}, axes
            )
        else:
            dataset = xr.load_dataset(
                path, engine="netcdf4", decode_times=False, decode_timedelta=False
            )
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise file_error(
            path, None, f"not a netCDF or .npz model ({one_line(error)}). Check the path."
        ) from None
    lower = {name: str(name).lower() for name in dataset.variables}
    dataset = dataset.rename({name: _AXES.get(word, word) for name, word in lower.items()})
    wanted = (
        [variable.lower()]
        if variable
        else [f"{p}{n}" for n in (parameter, "vs") for p in ("dln", "d", "")]
    )
    name = next((name for name in wanted if name in dataset), None)
    if name is None:
        held = ", ".join(map(str, dataset.data_vars))
        raise file_error(
            path, None, f"it has none of {', '.join(wanted)}. Choose from {held} with --variable."
        )
    field = dataset[name].squeeze(
        [d for d in dataset[name].dims if dataset.sizes[d] == 1 and d != "depth"]
    )
    if set(field.dims) != {"depth", "latitude", "longitude"} or not set(field.dims) <= set(
        field.coords
    ):
        raise file_error(
            path, None, f"{name} must lie on the coordinates depth, latitude and longitude."
        )
    log.info("Using %s of %s for %s.", name, path, parameter)
    if str(field["depth"].attrs.get("units", "km")).lower() in ("m", "meters", "metres"):
        field["depth"] = field["depth"] / 1e3
    return field.sortby(["depth", "latitude", "longitude"]).transpose(
        "depth", "latitude", "longitude"
    )


def _cell_means(field: xr.DataArray, grid: Grid) -> Floats:
    """Means of linear interpolation, with shape (layers, cells). Ends reach out by half a step."""
    depth, latitude, longitude = (field[name].to_numpy().astype(float) for name in field.dims)
    values = field.to_numpy().astype(float)
    if (
        longitude[-1] - longitude[0]
        < 360
        <= longitude[-1] - longitude[0] + 1.5 * (longitude[1] - longitude[0])
    ):
        longitude, values = (
            np.append(longitude, longitude[0] + 360),
            np.dstack([values, values[..., :1]]),
        )
    inside = (np.arange(_POINTS_PER_SIDE) + 0.5) / _POINTS_PER_SIDE
    edges = np.array(grid.depth_edges_km)
    sample_km = edges[:-1, None] + np.diff(edges)[:, None] * inside
    own_edges = field.attrs.get("depth_edges_km", ())
    if len(own_edges) == len(depth) + 1:  # one of ours, which holds cells rather than nodes
        layer = np.searchsorted(own_edges, sample_km) - 1
        layers = np.where(
            ((layer >= 0) & (layer < len(depth)))[..., None, None],
            values[layer % len(depth)],
            np.nan,
        )
    else:
        position = np.interp(_reach(sample_km, depth), depth, np.arange(len(depth)))
        above = np.nan_to_num(position).astype(int)
        share = (position - above)[..., None, None]
        layers = (1 - share) * values[above] + share * values[np.minimum(above + 1, len(depth) - 1)]
    south, north, west, east = grid.bounds_deg[..., None, None]
    sample_latitude = south + (north - south) * inside[:, None]
    start = longitude[0] - (0 if np.ptp(longitude) >= 360 else (longitude[1] - longitude[0]) / 2)
    sample_longitude = (west + (east - west) * inside - start) % 360 + start
    places = np.broadcast_arrays(
        _reach(sample_latitude, latitude), _reach(sample_longitude, longitude)
    )
    maps = np.moveaxis(layers.mean(axis=1), 0, -1)
    interpolate = RegularGridInterpolator((latitude, longitude), maps, bounds_error=False)
    return interpolate(tuple(places)).mean(axis=(1, 2)).T


def _reach(positions: Floats, nodes: Floats) -> Floats:
    """Positions moved onto the nodes' range if within half a step of it, and otherwise NaN."""
    steps = np.diff(nodes) if len(nodes) > 1 else np.zeros(1)
    near = (positions >= nodes[0] - steps[0] / 2) & (positions <= nodes[-1] + steps[-1] / 2)
    return np.where(near, np.clip(positions, nodes[0], nodes[-1]), np.nan)
