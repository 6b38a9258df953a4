"""Weighted sums of local averages. Each is one more average, of the same sum of the targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.errors import InputError
from sola_tomo.geometry import wrap_longitude_deg
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.study.answers import Answers

_AXES = ("depth", "latitude", "longitude")
_SAME_PLACE = 1e-3  # in km or degrees; files may hold coordinates in single precision


class Combinations(NamedTuple):
    """For each sum: its target and its resolving kernel as (sums, fields, cells).

    `covariances` has a matrix (sums, sums) for each source of error, in squared fractions.
    """

    targets: Floats
    kernels: Floats
    covariances: dict[str, Floats]


def combinations(answers: Answers, parameter: str, weights: Sequence[Floats]) -> Combinations:
    """The weights on the data are linear in the target, so one solve gives exact errors."""
    average, (system, _, sources, _) = answers.average, answers.problem
    index = list(answers.fields.meanings).index(parameter)
    targets, integrals = average.aims(index, weights)
    on_data, kernels = average.inverse.weights(targets, integrals)
    covariances: dict[str, Floats] = {}
    for source in sources:
        effect = source.effects(system, on_data)
        covariances[source.reported_as] = covariances.get(source.reported_as, 0) + effect.T @ effect
    shape = len(weights), -1, len(average.targets)
    return Combinations(
        targets.reshape(shape),
        (kernels.T / system.root_volumes).reshape(shape),
        covariances,
    )


def weights_in_cells(weights: xr.DataArray, grid: Grid, estimated: Booleans) -> Floats:
    """As xarray's own sum takes them: NaN is 0, and they repeat along an axis that they lack."""
    if weights.dtype.kind not in "biuf" or np.isinf(weights).any():
        raise InputError("`weights` must be finite numbers. Give 0 or NaN to leave a cell out.")
    latitude_deg, longitude_deg, cells = grid.raster()
    axes = dict(zip(_AXES, (grid.depth_km, latitude_deg, longitude_deg), strict=True))
    for name, axis in axes.items():
        if name in weights.dims and name not in weights.coords:
            raise InputError(f"`weights` has no coordinates for {name}. Take those of the model.")
        if name not in weights.coords:
            weights = weights.expand_dims({name: axis})
    if strange := set(weights.dims).difference(*(weights[name].dims for name in _AXES)):
        raise InputError(f"`weights` has the axis {strange.pop()!r}. Use {', '.join(_AXES)}.")
    places = [weights[x].copy(data=_positions(x, weights[x].to_numpy(), axes[x])) for x in _AXES]
    values, layer, row, column = (x.to_numpy().ravel() for x in xr.broadcast(weights, *places))
    found = np.bincount(
        layer * grid.cell_count + cells[row, column], np.nan_to_num(values), len(estimated)
    )
    if not found.any():
        raise InputError("all the `weights` are 0 or NaN. Give some cell a weight.")
    if count := np.count_nonzero(found[~estimated]):
        raise InputError(
            f"{count:,} cells have a weight but no average, since they lie in the crust or beyond "
            "the kernels. Leave them out, as in weights.where(model['dlnvsv'].notnull())."
        )
    return found


def _positions(name: str, values: Floats, axis: Floats) -> Integers:
    gaps = np.subtract.outer(values, axis)
    gaps = np.abs(wrap_longitude_deg(gaps) if name == "longitude" else gaps)
    if (off := ~(gaps.min(axis=-1) < _SAME_PLACE)).any():
        raise InputError(
            f"`weights` has the {name} {np.extract(off, values)[0]:g}, which the model has not. "
            "Make them on the model's own coordinates, as with xarray.zeros_like."
        )
    return gaps.argmin(axis=-1)
