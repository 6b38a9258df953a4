"""3-D models of shear velocity, as changes from a reference in the cells of a grid."""

from os import PathLike
from typing import NamedTuple

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.model_files.axes import AXES, on_standard_axes
from sola_tomo.data.model_files.cells import CellSampler, sample_depths_km
from sola_tomo.data.model_files.files import ShearSource, open_model
from sola_tomo.data.model_files.variables import Form, Variable, checked_values, choose_variables
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.earth.sampling import sample_model
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log

# Half of the cells never differ by more, even where the crust stands in for the mantle.
_LARGEST_MEDIAN_CHANGE = 0.55
# Beyond this, plain numbers are more likely to be percent than fractions.
_LARGEST_MEDIAN_FRACTION = 0.15
_LIKE_MANTLE = 0.01  # a node above the ceiling that is this close to the one below it stays


class LocalReference(NamedTuple):
    """The starting column of each cell, from which a study's changes count.

    The velocities are (layers, cells), and NaN where they are those of the radial reference. Above
    `ceiling_km` some of a cell cannot change: it is crust or, if the study `holds_crust`, water.
    """

    vsv_km_s: Floats
    vsh_km_s: Floats
    ceiling_km: Floats
    holds_crust: bool = False


def read_shear_model(
    model: ShearSource,
    grid: Grid,
    reference: RadialModel,
    variable: str | None = None,
    units: str | None = None,
    local: LocalReference | None = None,
) -> dict[str, Floats]:
    """The relative changes of "vsv" and "vsh" from the reference, as fractions, in each cell.

    `model` is a netCDF, GeoCSV or .npz file, or an xarray object. It may give any two of vsv,
    vsh, the Voigt average vs and xi = (vsh / vsv)^2, each absolute or as a change. One velocity
    alone, such as a named `variable`, changes vsv and vsh alike; xi alone leaves vs unchanged.
    `units` replaces the model's own. Where the model says nothing, the change is zero.
    Absolute values count from the `local` reference, and those above its ceiling are not used.
    """
    samples = _reference_samples(reference, grid, local)
    changes, forms = _read_changes(model, grid, samples, variable, units, local)
    xi = reference_in_cells(reference, grid, local)["xi"]
    vsv, vsh = _polarised(changes, xi, first_order=forms.get("xi") == "relative")
    return {"vsv": vsv.ravel(), "vsh": vsh.ravel()}


def reference_in_cells(
    reference: RadialModel, grid: Grid, local: LocalReference | None = None
) -> dict[str, Floats]:
    """ "vsv", "vsh", "vs" (km/s) and "xi" as (layers, cells), from which absolute values count."""
    shape, samples = (grid.layer_count, grid.cell_count), _reference_samples(reference, grid, local)
    return {name: np.broadcast_to(rows.mean(axis=1), shape) for name, rows in samples.items()}


def _reference_samples(
    reference: RadialModel, grid: Grid, local: LocalReference | None
) -> dict[str, Floats]:
    """As (layers, depths in a layer, cells or 1). A crust has jumps, and so needs more depths."""
    depths_km = sample_depths_km(grid, 9 if local and local.holds_crust else 3)
    knots, _ = sample_model(reference, EARTH_RADIUS_KM - depths_km.ravel())
    vsv, vsh = (knots[:, c].reshape(*depths_km.shape, 1) / 1e3 for c in (Column.VSV, Column.VSH))
    if local:
        vsv = np.where(np.isnan(local.vsv_km_s[:, None]), vsv, local.vsv_km_s[:, None])
        vsh = np.where(np.isnan(local.vsh_km_s[:, None]), vsh, local.vsh_km_s[:, None])
    xi = np.divide(vsh, vsv, out=np.ones_like(vsv), where=vsv > 0) ** 2
    return {"vsv": vsv, "vsh": vsh, "vs": np.sqrt((2 * vsv**2 + vsh**2) / 3), "xi": xi}


def _read_changes(
    model: ShearSource,
    grid: Grid,
    samples: dict[str, Floats],
    variable: str | None,
    units: str | None,
    local: LocalReference | None,
) -> tuple[dict[str, Floats], dict[str, Form]]:
    """The relative change of each quantity that is read, and the form that the model gave it."""
    in_memory = not isinstance(model, str | PathLike)
    label = "the model" if in_memory else str(model)
    changes, forms = {}, {}
    try:
        with open_model(model) as dataset:
            for chosen in choose_variables(dataset, variable, units, in_memory=in_memory):
                quantity = chosen.quantity
                field = on_standard_axes(dataset, chosen.name)
                changes[quantity], forms[quantity] = _cell_changes(
                    field, chosen, grid, samples[quantity], label, local
                )
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    if list(changes) == ["xi"]:
        log.warning("Only xi is read from %s: the Voigt average vs is left unchanged.", label)
    elif len(changes) == 1:
        log.info("Only %s is read from %s: vsv and vsh both get its change.", *changes, label)
    return changes, forms


def _cell_changes(
    field: xr.DataArray,
    variable: Variable,
    grid: Grid,
    reference: Floats,
    label: str,
    local: LocalReference | None,
) -> tuple[Floats, Form]:
    """Relative changes with shape (layers, cells). `reference` is at `sample_depths_km`."""
    sampler = CellSampler(field, grid, reference.shape[1])
    needed = field.isel(depth=sampler.levels).load().transpose(*AXES)
    values, form = checked_values(variable, needed.to_numpy().astype(float))
    if local and form == "absolute" and not sampler.in_cells:
        _continue_upward(values, needed, grid, local.ceiling_km)
    changes, covered = np.zeros((2, grid.layer_count, grid.cell_count))
    for layer, level in np.ndindex(reference.shape[:2] if values.size else 0):
        samples, expected = sampler.sample(values, layer, level), reference[layer, level]
        covered[layer] += np.isfinite(samples).mean(axis=1) / reference.shape[1]
        if form == "relative":
            changes[layer] += np.nan_to_num(samples).mean(axis=1) / reference.shape[1]
        else:  # the reference's ocean has no shear velocity to change
            difference = samples - expected[:, None] if form == "absolute" else samples
            total = np.where(expected > 0, reference[layer].sum(axis=0), np.inf)
            changes[layer] += np.nan_to_num(difference).mean(axis=1) / total
    if not covered.any():
        spans = (f"{axis} {field[axis].min():g} to {field[axis].max():g}" for axis in AXES)
        raise InputError(
            f"{variable.name} has no values inside the grid. Check its {', '.join(spans)}."
        )
    known = changes[covered > 0] / covered[covered > 0]
    low, high = 100 * known.min(), 100 * known.max()
    fractions = form == "relative" and variable.units == "1"
    limit = _LARGEST_MEDIAN_FRACTION if fractions else _LARGEST_MEDIAN_CHANGE
    if np.median(np.abs(known)) > limit:
        raise InputError(
            f"read as {form} {variable.quantity} in units of {variable.units}, {variable.name} "
            f"differs from the reference by {low:+.4g} to {high:+.4g} %. Check --variable and "
            "--units: percent is %, a fraction is 1, and a difference in km/s is named dvs."
        )
    log.info(
        "Using %s of %s (%s, in units of %s): %s differs from the reference by %+.2f to %+.2f %%.",
        *(variable.name, label, form, variable.units, variable.quantity, low, high),
    )
    if covered.min() < 0.999:
        log.warning(
            "%s of %s says nothing of %.3g %% of the cells; they count as unchanged.",
            *(variable.name, label, 100 * (1 - covered.mean())),
        )
    return changes, form


def _continue_upward(values: Floats, nodes: xr.DataArray, grid: Grid, ceiling_km: Floats) -> None:
    """Nodes above the ceiling take the value of the first one below it, unless they are like it.

    The study corrects for its own crust. A model's would be counted again, as slow mantle.
    """
    cell = grid.locate(nodes["latitude"].to_numpy()[:, None], nodes["longitude"].to_numpy())
    # Nodes just outside the grid are interpolated into it too.
    at_nodes_km = np.where(cell >= 0, ceiling_km[cell], ceiling_km.max())
    below = values[-1]
    for level, depth_km in reversed(list(enumerate(nodes["depth"].to_numpy()))):
        below = np.where(depth_km > at_nodes_km, values[level], below)
        values[level] = np.where(
            abs(values[level] - below) < _LIKE_MANTLE * below, values[level], below
        )


def _polarised(
    changes: dict[str, Floats], xi: Floats, *, first_order: bool
) -> tuple[Floats, Floats]:
    """The changes of vsv and vsh, from those of one or two quantities and the reference's xi.

    They follow from 3 vs^2 = 2 vsv^2 + vsh^2 and vsh^2 = xi vsv^2. A model that gives xi as a
    change is taken to `first_order`, as our own are: dlnxi = 2 (dlnvsh - dlnvsv).
    """
    vsv, vsh, vs, anisotropy = (changes.get(name) for name in ("vsv", "vsh", "vs", "xi"))
    share = xi / (2 + xi)  # of vsh^2 in 3 vs^2
    if anisotropy is not None:
        vs = np.zeros_like(anisotropy) if vs is None else vs
        if first_order:
            if vsv is None:
                vsv = vs - share * anisotropy / 2 if vsh is None else vsh - anisotropy / 2
            return vsv, vsv + anisotropy / 2
        ratio = np.sqrt(1 + anisotropy)
        if vsv is None:
            vsv = (
                (1 + vs) / np.sqrt(1 + share * anisotropy) if vsh is None else (1 + vsh) / ratio
            ) - 1
        return vsv, (1 + vsv) * ratio - 1
    if vs is not None and vsv is not None:
        vsh = np.sqrt(np.maximum((1 + vs) ** 2 - (1 - share) * (1 + vsv) ** 2, 0) / share) - 1
    elif vs is not None and vsh is not None:
        vsv = np.sqrt(np.maximum((1 + vs) ** 2 - share * (1 + vsh) ** 2, 0) / (1 - share)) - 1
    only = next(iter(changes.values()))
    return only if vsv is None else vsv, only.copy() if vsh is None else vsh
