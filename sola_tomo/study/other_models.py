"""The models that a study's questions take: files, arrays and a checkerboard."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.mantle_models import LocalReference, read_shear_model
from sola_tomo.data.model_files.directions import has_shear_variable, read_directions
from sola_tomo.earth.cards import load_model
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.inversion.fields import DIRECTIONS, Changes
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.text.files import FilePath

Model = FilePath | xr.Dataset | xr.DataArray | Floats | Mapping[str, Floats]
_LARGEST_RMS_FRACTION = 0.3  # beyond this, plain numbers are percent


def polarised(
    grid: Grid,
    reference: RadialModel | None,
    parameter: str,
    model: Model,
    variable: str | None = None,
    units: str | None = None,
    more: Sequence[str] = (),
    local: LocalReference | None = None,
) -> Changes:
    """A bare array is a change of xi for that `parameter`, and otherwise of vsv and vsh alike.

    `more` names the study's fields that are no shear velocities, which arrays may give too.
    Without a `reference`, only a model that does not depend on one can be read.
    """
    if isinstance(model, str | PathLike | xr.Dataset | xr.DataArray):
        terms = read_directions(model, grid, units) if set(DIRECTIONS) <= set(more) else {}
        if terms and not has_shear_variable(model, variable):
            return dict.fromkeys(("vsv", "vsh"), np.zeros(grid.volumes_km3.size)) | terms
        return {**_read(grid, reference, model, variable, units, local), **terms}
    if isinstance(model, Mapping):
        shear = set(model) - set(more)
        if not model or shear not in (set(), {"vsv", "vsh"}):
            raise InputError(f'a model needs the arrays "vsv" and "vsh", not {list(model)}.')
        nothing = dict.fromkeys(("vsv", "vsh"), np.zeros(grid.volumes_km3.size))
        return nothing | {str(name): _fractions(grid, x, units) for name, x in model.items()}
    values = _fractions(grid, model, units)
    if parameter in more:
        return {"vsv": 0 * values, "vsh": 0 * values, parameter: values}
    return (
        {"vsv": -values / 6, "vsh": values / 3}
        if parameter == "xi"
        else dict.fromkeys(("vsv", "vsh"), values)
    )


def checkerboard(grid: Grid, size_km: float, amplitude: float = 0.02) -> Floats:
    """Smooth squares about `size_km` wide at the equator. They change sign every 200 km down."""
    across = max(round(np.pi * EARTH_RADIUS_KM / size_km), 1)
    lateral = np.sin(across * np.radians(grid.latitude_deg)) * np.sin(
        across * np.radians(grid.longitude_deg)
    )
    return amplitude * np.outer(np.sin(np.pi * grid.depth_km / 200), lateral).ravel()


def _fractions(grid: Grid, model: object, units: str | None) -> Floats:
    if not isinstance(model, np.ndarray) or model.dtype.kind not in "fiu":
        raise InputError(
            f"a model must be a file, an xarray object or an array of numbers, not {model!r:.60}."
        )
    if model.size != grid.layer_count * grid.cell_count:
        raise InputError(
            f"a model needs {grid.layer_count} x {grid.cell_count} values, not {model.size}."
        )
    if units not in (None, "1", "%", "percent"):
        raise InputError(f'an array holds relative changes, in units of "1" or "%", not {units!r}.')
    values = model.ravel() / (100 if units in ("%", "percent") else 1)
    if not np.isfinite(values).all():
        raise InputError("the model has values that are not finite. Give 0 where it is unknown.")
    largest, rms = np.abs(values).max(), np.sqrt(np.mean(values**2))
    if units is None and (largest >= 1 or rms > _LARGEST_RMS_FRACTION):
        raise InputError(
            f"the model's changes reach {largest:.3g}, so they seem to be in percent, but an array "
            'holds fractions. Divide it by 100, or pass units="%"; units="1" takes it as it is.'
        )
    return values


def _read(
    grid: Grid,
    reference: RadialModel | None,
    model: FilePath | xr.Dataset | xr.DataArray,
    variable: str | None,
    units: str | None,
    local: LocalReference | None,
) -> Changes:
    stand_in = reference or load_model("prem")
    values = read_shear_model(model, grid, stand_in, variable, units, local)
    if reference is None:
        knots_si = stand_in.knots_si.copy()
        knots_si[:, [Column.VSV, Column.VSH]] *= 0.99
        other = read_shear_model(model, grid, replace(stand_in, knots_si=knots_si), variable, units)
        if not all(np.allclose(values[name], other[name], atol=1e-6) for name in values):
            raise InputError(
                "absolute velocities count from the reference model that the study was solved "
                "with, whose card is gone or changed. Restore it, or give the model in percent."
            )
    return values
