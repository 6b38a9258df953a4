"""The netCDF files of a study, with the attributes that CF and EarthScope's EMC ask for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.errors import SolaTomoError, file_error, one_line
from sola_tomo.locks import lacks_locks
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


def per_copy(grid: Grid, values: Floats) -> Floats:
    """`on_grid` repeats equal-area cells. This shares out a value that is to be summed."""
    copies = np.bincount(grid.raster()[2].ravel())
    return values.reshape(-1, len(copies)) / copies


def write_netcdf(
    path: FilePath,
    variables: Mapping[Any, xr.DataArray],
    kind: str,
    settings: Any,
    attributes: Mapping[str, Any] | None = None,
    *,
    packed: bool = True,
) -> None:
    dataset = xr.Dataset(variables, attrs={"Conventions": "CF-1.0", **(attributes or {})})
    dataset.attrs |= provenance(kind, FORMAT_VERSION, settings)
    encoding: dict[Any, Any] = {}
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
            _write(dataset, temporary, encoding, packed)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise SolaTomoError(f"{path}: cannot be written ({error}). Free some space.") from None


def _write(dataset: xr.Dataset, path: Path, axes_encoding: dict[Any, Any], is_packed: bool) -> None:
    packed = {name: {"zlib": is_packed, "complevel": 1} for name in dataset.data_vars}
    try:
        dataset.to_netcdf(
            path, format="NETCDF4_CLASSIC", engine="netcdf4", encoding=packed | axes_encoding
        )
    except OSError:
        if not lacks_locks(path):
            raise
        # HDF5 was loaded with its locks on. This format holds the same without it, but unpacked.
        dataset.to_netcdf(path, format="NETCDF3_64BIT", engine="netcdf4", encoding=axes_encoding)


def open_netcdf(path: FilePath, **options: Any) -> xr.Dataset:
    """`xarray.open_dataset`, also where HDF5 asks in vain for a lock."""
    try:
        return xr.open_dataset(path, engine="netcdf4", **options)
    except OSError:
        if not lacks_locks(Path(path)):
            raise
    import netCDF4

    copy = netCDF4.Dataset("copy", memory=Path(path).read_bytes())
    return xr.open_dataset(xr.backends.NetCDF4DataStore(copy), **options)


def read_netcdf(path: FilePath, kind: str) -> xr.Dataset:
    try:
        with open_netcdf(path, decode_timedelta=False) as dataset:
            dataset.load()
    except (OSError, ValueError, RuntimeError, AttributeError, KeyError) as error:
        raise file_error(
            path, None, f"cannot be read ({one_line(error)}). Delete it and run again."
        ) from None
    check_format(path, dataset.attrs, kind, FORMAT_VERSION)
    return dataset
