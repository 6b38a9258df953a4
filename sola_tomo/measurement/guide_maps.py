"""Phase-velocity maps, published or our own, in the cells of a grid."""

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.model_files.axes import AXES, on_standard_axes
from sola_tomo.data.model_files.cells import CellSampler
from sola_tomo.data.model_files.files import open_model
from sola_tomo.earth.cards import load_model
from sola_tomo.errors import InputError, file_error, one_line
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log

_PERIODS_S = (5, 1000)
_VELOCITIES_KM_S = (1, 8)


def read_phase_maps(path: Path, wave: SurfaceWave, grid: Grid) -> tuple[Floats, Floats] | None:
    """Periods in s, and velocities in km/s with shape (periods, cells), NaN where there are none.

    The file is netCDF or .npz, with the axes period, latitude and longitude. Its variables
    `rayleigh` and `love` are in km/s, or in percent from PREM. Without stated units, they are in
    km/s if every value could be such a velocity. A study's own maps are read too. The result is
    None if the file has no maps of this wave.
    """
    try:
        dataset = _load(path)
        is_ours = "dlnc" in dataset and path.name.endswith("_phase_maps.nc")
        if not (is_ours or {"rayleigh", "love"} & set(dataset)) or "period" not in dataset.dims:
            raise InputError("it needs a variable rayleigh or love, on an axis named period.")
        name = "dlnc" if path.name.endswith(f"_{wave}0_phase_maps.nc") else wave
        if name not in dataset:
            return None
        period_s = dataset["period"].to_numpy().astype(float)
        if not np.all((period_s >= _PERIODS_S[0]) & (period_s <= _PERIODS_S[1])):
            raise InputError(f"its periods must be {_PERIODS_S[0]} to {_PERIODS_S[1]} s.")
        values = _cell_means(dataset, name, grid)
        if np.isnan(values).all():
            raise InputError(f"{name} holds no values.")
        return period_s, _in_km_s(dataset, name, wave, values, _units(path, dataset[name]))
    except InputError as error:
        raise file_error(path, None, str(error)) from None


def _load(path: Path) -> xr.Dataset:
    if path.suffix.lower() != ".npz":
        with open_model(path) as dataset:
            return dataset.load()
    try:
        with np.load(path) as arrays:
            axes = {name: arrays[name] for name in ("period", "lat", "lon")}
            maps = {name: (list(axes), cube) for name, cube in arrays.items() if cube.ndim == 3}
        return xr.Dataset(maps, axes)
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"not maps on period, lat and lon ({one_line(error)}).") from None


def _cell_means(dataset: xr.Dataset, name: str, grid: Grid) -> Floats:
    """The reader of 3-D models does the work, with each period as a layer 1 km thick."""
    count = dataset.sizes["period"]
    layers = xr.Dataset({name: dataset[name].rename(period="depth")})
    field = on_standard_axes(layers.assign_coords(depth=np.arange(count) + 0.5), name)
    field = field.transpose(*AXES).drop_attrs()
    sampler = CellSampler(field, replace(grid, depth_edges_km=tuple(range(count + 1))))
    values = field.to_numpy().astype(float)
    return np.array([sampler.sample(values, layer, 1).mean(axis=1) for layer in range(count)])


def _units(path: Path, maps: xr.DataArray) -> str:
    if stated := str(maps.attrs.get("units", "")).strip().lower():
        return stated
    is_velocity = _VELOCITIES_KM_S[0] <= maps.min() and maps.max() <= _VELOCITIES_KM_S[1]
    taken = "km/s" if is_velocity else "% from PREM"
    log.info("%s of %s states no units, and is taken to be in %s.", maps.name, path, taken)
    return "km/s" if is_velocity else "%"


def _in_km_s(
    dataset: xr.Dataset, name: str, wave: SurfaceWave, values: Floats, units: str
) -> Floats:
    if units in ("%", "percent"):
        if "c_ref_km_s" in dataset:
            reference_km_s = dataset["c_ref_km_s"].to_numpy()
        else:
            prem = compute_dispersion(load_model("prem"), wave, dataset["period"].to_numpy())
            reference_km_s = prem.velocities_at_sea_level_km_s[0]
        values = reference_km_s.reshape(-1, 1) * (1 + values / 100)
    elif units not in ("km/s", "km/sec", "km s-1", "km.s-1"):
        raise InputError(f"{name} has units {units!r}. Give it in km/s, or in % from PREM.")
    if np.any((values < _VELOCITIES_KM_S[0]) | (values > _VELOCITIES_KM_S[1])):
        raise InputError(
            f"{name} gives velocities from {np.nanmin(values):.3g} to {np.nanmax(values):.3g} "
            "km/s. Check its units, and mark empty cells with NaN."
        )
    return values
