"""The azimuthal anisotropy of a 3-D model: its variables gc and gs, which are Gc / L and Gs / L."""

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.model_files.axes import AXES, on_standard_axes
from sola_tomo.data.model_files.cells import CellSampler
from sola_tomo.data.model_files.files import ShearSource, open_model
from sola_tomo.errors import InputError
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log

_NAMES = {name + end: name for name in ("gc", "gs") for end in ("", "_l", "_over_l", "_prime")}
_FACTORS = {"%": 0.01, "percent": 0.01, "1": 1.0}
_LARGEST = 0.5


def read_directions(model: ShearSource, grid: Grid, units: str | None = None) -> dict[str, Floats]:
    """As fractions in each cell, for those of the two that it has. Without units they are in %."""
    found = {}
    with open_model(model) as dataset:
        for name in (name for name in map(str, dataset.data_vars) if name.lower() in _NAMES):
            field = on_standard_axes(dataset, name)
            unit = str(field.attrs.get("units", units if units in _FACTORS else "%"))
            values = _in_cells(field, grid) * _FACTORS.get(unit, np.nan)
            if not np.abs(values).max() < _LARGEST:
                raise InputError(
                    f"{name} must be G / L, but is in units of {unit} or exceeds 50 %. Give it the "
                    'units "%" or "1".'
                )
            log.info("Using %s, in units of %s.", name, unit)
            found[_NAMES[name.lower()]] = values
    if len(found) < 2:
        lacking = " and ".join(name for name in ("gc", "gs") if name not in found)
        log.info("The model has no %s, which counts as zero.", lacking)
    return found


def has_shear_variable(model: ShearSource, variable: str | None) -> bool:
    """Whether there is more to read than gc and gs."""
    if variable:
        return variable.lower() not in _NAMES
    with open_model(model) as dataset:
        return any(x.ndim == 3 and str(name).lower() not in _NAMES for name, x in dataset.items())


def _in_cells(field: xr.DataArray, grid: Grid) -> Floats:
    sampler = CellSampler(field, grid)
    values = field.isel(depth=sampler.levels).transpose(*AXES).to_numpy().astype(float)
    means = np.zeros((grid.layer_count, grid.cell_count))
    for layer, level in np.ndindex(grid.layer_count if values.size else 0, 3):
        means[layer] += np.nan_to_num(sampler.sample(values, layer, level)).mean(axis=1) / 3
    return means.ravel()
