"""The netCDF files of a study, with the attributes that CF and EarthScope's EMC ask for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.errors import SolaTomoError, file_error, one_line
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.storage import check_format, provenance, replacing
from sola_tomo.text.files import FilePath

FORMAT_VERSION = 1
_AXES = {
    "latitude": {
        "units": "degrees_north",
        "long_name": "Latitude; positive north",
        "standard_name": "latitude",
    },
    "longitude": {
        "units": "degrees_east",
        "long_name": "Longitude; positive east",
        "standard_name": "longitude",
    },
    "depth": {
        "units": "km",
        "long_name": "depth below sea level",
        "standard_name": "depth",
        "positive": "down",
    },
    "period": {"units": "s", "long_name": "period"},
}


def on_grid(
    grid: Grid, values: Floats, long_name: str, units: str, periods_s: Floats | None = None
) -> xr.DataArray:
    """A model on (depth, latitude, longitude), or with `periods_s` a map for each period."""
    latitude, longitude, cells = grid.raster()
    first = {"depth": grid.depth_km} if periods_s is None else {"period": periods_s}
    coordinates = {**first, "latitude": latitude, "longitude": longitude}
    attributes: dict[str, Any] = {
        "long_name": long_name,
        "display_name": long_name,
        "units": units,
        "source": "data-derived",
    }
    if periods_s is None:
        attributes["depth_edges_km"] = np.array(grid.depth_edges_km)
    maps = np.reshape(values, (-1, grid.cell_count))[:, cells]
    return xr.DataArray(maps, coordinates, list(coordinates), attrs=attributes)


def write_netcdf(
    path: FilePath,
    variables: Mapping[Any, xr.DataArray],
    kind: str,
    settings: Any,
    attributes: Mapping[str, Any] | None = None,
) -> None:
    dataset = xr.Dataset(variables, attrs={"Conventions": "CF-1.0", **(attributes or {})})
    dataset.attrs |= provenance(kind, FORMAT_VERSION, settings)
    encoding: dict[Any, Any] = {name: {"zlib": True, "complevel": 1} for name in dataset.data_vars}
    for name in map(str, dataset.coords):
        dataset[name].attrs |= _AXES.get(name, {})
        encoding[name] = {"_FillValue": None}
    for name, short in (("latitude", "lat"), ("longitude", "lon"), ("depth", "vertical")):
        if name in dataset.coords:
            axis = dataset[name]
            extremes = np.array([axis.min(), axis.max()], dtype=float)
            facts = {"min": extremes[0], "max": extremes[1], "units": axis.units}
            if name == "depth":
                facts["positive"] = "down"
            elif len(axis) > 1:
                step = facts["resolution"] = float(axis[1] - axis[0])
                # These two tell GMT that values are cells, not nodes.
                axis.attrs["actual_range"] = extremes + np.array([-step, step]) / 2
                dataset.attrs["node_offset"] = np.int32(1)
            dataset.attrs |= {f"geospatial_{short}_{key}": value for key, value in facts.items()}
    with replacing(path) as temporary:
        try:
            dataset.to_netcdf(
                temporary, format="NETCDF4_CLASSIC", engine="netcdf4", encoding=encoding
            )
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise SolaTomoError(f"{path}: cannot be written ({error}). Free some space.") from None


def read_netcdf(path: FilePath, kind: str) -> xr.Dataset:
    try:
        dataset = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError, RuntimeError, AttributeError, KeyError) as error:
        raise file_error(
            path, None, f"cannot be read ({one_line(error)}). Delete it and run again."
        ) from None
    check_format(path, dataset.attrs, kind, FORMAT_VERSION)
    return dataset
