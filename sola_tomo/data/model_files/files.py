"""Opening a 3-D model, with its packing and its declared fill values undone."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from sola_tomo.data.model_files.geocsv import read_geocsv
from sola_tomo.data.netcdf import open_netcdf
from sola_tomo.errors import InputError, one_line
from sola_tomo.text.files import FilePath, read_bytes

ShearSource = FilePath | xr.DataArray | xr.Dataset
UNNAMED = "the array"
_SNIFFED_BYTES = 4104  # a block of the user's may precede the mark of HDF5
_NUMERIC_ATTRIBUTES = ("scale_factor", "add_offset", "missing_value", "_FillValue")


@contextmanager
def open_model(model: ShearSource) -> Iterator[xr.Dataset]:
    """The model's variables. Those of a netCDF file are read only when they are used."""
    if isinstance(model, xr.DataArray):
        yield _decoded(model.to_dataset(name=model.name or UNNAMED))
    elif isinstance(model, xr.Dataset):
        yield _decoded(model)
    elif isinstance(model, str | PathLike):
        with _open_file(Path(model)) as dataset:
            try:
                yield _decoded(dataset)
            except (OSError, RuntimeError) as error:
                raise InputError(f"it is damaged ({one_line(error)}). Get it again.") from None
    else:
        raise InputError(
            f"give a file's path, an xarray DataArray or a Dataset, not {type(model).__name__}."
        )


def is_netcdf(path: FilePath) -> bool:
    """Whether a file can be read and starts as netCDF does."""
    try:
        with Path(path).open("rb") as file:
            return _marks_netcdf(file.read(_SNIFFED_BYTES))
    except OSError:
        return False


def _marks_netcdf(start: bytes) -> bool:
    return start.startswith(b"CDF") or b"\x89HDF" in start


def _open_file(path: Path) -> xr.Dataset:
    try:
        if path.suffix.lower() == ".npz":
            return _read_npz(path)
        with path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES)
        uncompressed = start.startswith(b"CDF")
        if not _marks_netcdf(start):
            if b"\0\0\0\0" in read_bytes(path)[:_SNIFFED_BYTES]:
                raise InputError("not a netCDF, GeoCSV or .npz model. Unpack it, or convert it.")
            return read_geocsv(path)
        dataset = open_netcdf(path, decode_cf=False)
    except InputError as error:  # the caller names the file
        raise InputError(str(error).removeprefix(str(path)).lstrip(":, ")) from None
    except FileNotFoundError:
        raise InputError("no such file. Check the path.") from None
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"not a netCDF or .npz model ({one_line(error)}). Get it again.") from None
    # The library would give zeros for the part that is missing.
    if uncompressed and path.stat().st_size < dataset.nbytes:
        dataset.close()
        raise InputError("the file is cut short. Download or copy it again.")
    return dataset


def _read_npz(path: Path) -> xr.Dataset:
    with np.load(path) as arrays:
        axes = {name: arrays[name] for name in ("depth", "lat", "lon")}
        cubes = {
            name: (list(axes), cube, {} if name == "xi" else {"units": "%"})
            for name, cube in arrays.items()
            if cube.ndim == 3
        }
    return xr.Dataset(cubes, axes)


def _decoded(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        for key in set(_NUMERIC_ATTRIBUTES) & set(variable.attrs):
            value = variable.attrs[key]
            if isinstance(value, str) and variable.dtype.kind in "fiu":
                try:
                    value = float(value.strip().rstrip("fFdD"))  # as in ncdump's "1.f"
                except ValueError:
                    raise InputError(
                        f"the {key} of {name} is {value!r}. Make it a number."
                    ) from None
            if variable.dtype.kind == "f":  # or -999.9 would not equal itself in single precision
                value = np.asarray(value, variable.dtype)[()]
            variable.attrs[key] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # two fill values are fine
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
