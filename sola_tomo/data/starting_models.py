"""A user's own Moho and shear velocities in the cells of a grid, and how far they hold."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.model_files.axes import AXES, on_standard_axes
from sola_tomo.data.model_files.cells import CellSampler
from sola_tomo.data.model_files.files import open_model
from sola_tomo.data.model_files.moho import MohoPoints, read_moho_file
from sola_tomo.data.model_files.points import points_in_cells
from sola_tomo.data.model_files.variables import Variable, checked_values, choose_variables
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath

_BLEND_KM = 100.0
_LEAST_BOTTOM_KM = 400.0
_THINNEST_KM, _THINNEST_SHARE = 1.0, 0.05  # of the depth
_THICKEST = 4.0  # times the thinnest, so that layers follow the gradient between distant nodes
_WATER_KM_S = 0.01  # some models write a tiny velocity in place of zero
_LEAST_MEDIAN_KM_S = 0.1
# Above this depth no rock is faster than 6 km/s, nor most of a model than 5.3.
_UPPER_MANTLE_KM, _FASTEST_KM_S, _FASTEST_MEDIAN_KM_S = 300.0, 6.0, 5.3


class StartingModel(NamedTuple):
    """Thin layers under each cell of a grid. All but the edges have shape (layers, cells).

    `edges_km` are depths below sea level, and negative above it. `weight` is 1 where the model
    holds, falls to 0 over 100 km beside it, and is 0 where it has water or no value. The
    velocities are finite everywhere, but mean nothing where the weight is 0.
    """

    edges_km: Floats
    vsv_km_s: Floats
    vsh_km_s: Floats
    weight: Floats


def read_moho(path: FilePath, grid: Grid) -> tuple[Floats, Floats]:
    """The Moho's depth in km below sea level in each cell of a layer, and its weight.

    The weight is 1 where the file covers the cell, and falls to 0 over 100 km beyond that.
    There the depth is that of the nearest covered cell.
    """
    moho = read_moho_file(path)
    if isinstance(moho, MohoPoints):
        depth_km = points_in_cells(*moho, grid)
        share = 1.0 * ~np.isnan(depth_km)
        latitude, longitude, source = *moho[:2], f"{len(moho.depth_km):,} points"
    else:
        slab = moho.expand_dims(depth=[0.0, 1.0])
        sampler = CellSampler(slab, replace(grid, depth_edges_km=(0.0, 1.0)))
        depth_km, share = _layer_means(sampler, slab.to_numpy()[sampler.levels], 0)
        latitude, longitude = moho.latitude.to_numpy(), moho.longitude.to_numpy()
        source = f"a map of {len(latitude)} by {len(longitude)} nodes"
    if not share.any():
        raise file_error(path, None, _outside(latitude, longitude, grid))
    nearest, weight = _blend(share, grid)
    log.info(
        "The Moho of %s (%s) lies at %.1f to %.1f km, and covers %.3g %% of the cells.",
        *(path, source, np.nanmin(depth_km), np.nanmax(depth_km), 100 * share.mean()),
    )
    return depth_km[nearest], weight


def read_starting_model(path: FilePath, grid: Grid) -> StartingModel:
    """Absolute shear velocities under each cell, in layers that follow the model's own nodes.

    The file gives one velocity, which serves as vsv and vsh, or any two of vsv, vsh, the Voigt
    average vs and xi = (vsh / vsv)^2. It is read down to 400 km, or the grid's bottom if deeper.
    """
    units = "km/s" if Path(path).suffix.lower() == ".npz" else None  # which cannot state them
    try:
        with open_model(path) as dataset:
            variables = choose_variables(dataset, None, units, in_memory=False, as_start=True)
            if variables[0].quantity == "xi":
                raise InputError("it holds xi but no velocity. Add vs or vsv, in km/s.")
            fields = [on_standard_axes(dataset, variable.name) for variable in variables]
            edges_km = _layer_edges_km(fields[0], max(grid.depth_edges_km[-1], _LEAST_BOTTOM_KM))
            means, shares = {}, []
            for variable, field in zip(variables, fields, strict=True):
                means[variable.quantity], share = _in_layers(field, variable, edges_km, grid)
                shares.append(share)
        share = np.min(shares, axis=0)
        if not share.any():
            latitude, longitude = (fields[0][axis].to_numpy() for axis in AXES[1:])
            raise InputError(_outside(latitude, longitude, grid))
        velocities = np.where(share > 0, _vsv_and_vsh(means), np.nan)
        _check_speeds(velocities[:, edges_km[1:] <= _UPPER_MANTLE_KM])
    except InputError as error:
        raise file_error(path, None, str(error)) from None
    footprint = share.max(axis=0)
    log.info(
        "The starting model %s gives %s from %g to %g km: %.2f to %.2f km/s, in %.3g %% of the "
        "cells.%s",
        *(path, " and ".join(variable.name for variable in variables), *edges_km[[0, -1]]),
        *(np.nanmin(velocities), np.nanmax(velocities), 100 * footprint.mean()),
        " It serves as both vsv and vsh." * (len(variables) == 1),
    )
    nearest, weight = _blend(footprint, grid)
    vsv, vsh = np.nan_to_num(velocities, nan=float(np.nanmean(velocities)))[..., nearest]
    return StartingModel(edges_km, vsv, vsh, weight * share[:, nearest] / footprint[nearest])


def _outside(latitude_deg: Floats, longitude_deg: Floats, grid: Grid) -> str:
    south, north = grid.latitude_edges_deg[0], grid.latitude_edges_deg[-1]
    return (
        f"it has no values inside the grid. It spans longitudes {longitude_deg.min():g} to "
        f"{longitude_deg.max():g} and latitudes {latitude_deg.min():g} to {latitude_deg.max():g}, "
        f"and the grid {grid.west_deg:g} to {grid.west_deg + grid.width_deg:g} and {south:g} to "
        f"{north:g}. Check that the two are not swapped, and that the cells are smaller than it."
    )


def _blend(share: Floats, grid: Grid) -> tuple[Integers, Floats]:
    """The nearest cell that has a value, and the weight, from the covered `share` of each cell."""
    known, empty = np.flatnonzero(share > 0), np.flatnonzero(share == 0)
    nearest = np.arange(grid.cell_count)
    nearest[empty] = known[KDTree(grid.centres[known]).query(grid.centres[empty])[1]]
    chords = KDTree(grid.centres[share >= 0.5]).query(
        grid.centres, distance_upper_bound=_BLEND_KM / EARTH_RADIUS_KM
    )[0]
    taper = (1 + np.cos(np.pi * np.minimum(chords * EARTH_RADIUS_KM / _BLEND_KM, 1))) / 2
    return nearest, np.maximum(share, taper)


def _layer_means(sampler: CellSampler, values: Floats, layer: int) -> tuple[Floats, Floats]:
    """The mean in each cell, NaN if it has no value, and the share of it that has values."""
    samples = np.hstack([sampler.sample(values, layer, level) for level in range(3)])
    count = np.sum(~np.isnan(samples), axis=1)
    return np.nansum(samples, axis=1) / np.where(count, count, np.nan), count / samples.shape[1]


def _layer_edges_km(field: xr.DataArray, bottom_km: float) -> Floats:
    """A model reaches half a step beyond its nodes, but above sea level only if they do."""
    depth_km = field.depth.to_numpy()
    nodes_km, counts = np.unique(depth_km, return_counts=True)
    if "depth_edges_km" in field.attrs:  # our own files hold layers
        nodes_km = np.asarray(field.attrs["depth_edges_km"], dtype=float)
        jumps_km, top_km, end_km = nodes_km, nodes_km[0], nodes_km[-1]
    elif len(nodes_km) > 1:
        jumps_km, steps_km = nodes_km[counts > 1], np.diff(depth_km)
        top_km = max(nodes_km[0] - steps_km[0] / 2, min(nodes_km[0], 0.0))
        end_km = nodes_km[-1] + steps_km[-1] / 2
    else:
        raise InputError(f"{field.name} has only one depth. Give a model with two or more.")
    end_km = min(end_km, bottom_km)
    if top_km >= end_km:
        raise InputError(
            f"{field.name} starts at {top_km:g} km, below the {bottom_km:g} km that are used. "
            "Check the units of its depths."
        )

    def thinnest_km(at_km: float) -> float:
        return max(_THINNEST_KM, _THINNEST_SHARE * at_km)

    kept_km = [top_km, end_km]
    for node_km in (*jumps_km, *nodes_km):  # discontinuities have the first claim
        gap_km = np.abs(np.subtract(kept_km, node_km)).min()
        if top_km < node_km < end_km and gap_km >= 0.9 * thinnest_km(node_km):
            kept_km.append(node_km)
    edges_km = [top_km]
    for upper_km, lower_km in pairwise(sorted(kept_km)):
        parts = np.ceil((lower_km - upper_km) / (_THICKEST * thinnest_km(lower_km)))
        edges_km.extend(np.linspace(upper_km, lower_km, int(parts) + 1)[1:])
    return np.array(edges_km)


def _in_layers(
    field: xr.DataArray, variable: Variable, edges_km: Floats, grid: Grid
) -> tuple[Floats, Floats]:
    """`_layer_means` of absolute values, with shape (layers, cells)."""
    # A grid cannot start above sea level, so depths count from the model's top.
    top_km = min(edges_km[0], 0.0)
    field = field.assign_coords(depth=field.depth.to_numpy() - top_km)
    sampler = CellSampler(field, replace(grid, depth_edges_km=tuple(edges_km - top_km)))
    stored = field.isel(depth=sampler.levels).load().transpose(*AXES).to_numpy().astype(float)
    if np.isnan(stored).all():
        raise InputError(f"{variable.name} holds no values down to {edges_km[-1]:g} km. Check it.")
    is_change = variable.quantity != "xi" and variable.units not in ("km/s", "m/s")
    if not (is_change or variable.is_change) and np.nanmin(stored) < 0:
        raise InputError(
            f"{variable.name} is {np.nanmin(stored):g} in places, but cannot be negative. Give "
            "absolute values, not changes, and declare a fill value in the attribute missing_value."
        )
    values, form = (stored, "relative") if is_change else checked_values(variable, stored)
    if form != "absolute":
        raise InputError(
            f"{variable.name} is a change from a reference. A starting model needs absolute "
            "velocities in km/s: add the reference to it."
        )
    if not np.isnan(values).all() and np.nanmedian(values) < _LEAST_MEDIAN_KM_S:
        raise InputError(
            f"in {variable.units}, {variable.name} is at most {np.nanmax(values):g} km/s, which "
            f"is too slow for rock. Give the right units {variable.cures.units}."
        )
    values = np.where(values < _WATER_KM_S, np.nan, values)
    layers = [_layer_means(sampler, values, layer) for layer in range(len(edges_km) - 1)]
    means, shares = np.swapaxes(layers, 0, 1)
    return means, shares


def _vsv_and_vsh(given: dict[str, Floats]) -> tuple[Floats, Floats]:
    """From one velocity or two quantities, by 3 vs^2 = 2 vsv^2 + vsh^2 and vsh^2 = xi vsv^2."""
    first = next(iter(given.values()))
    if len(given) == 1 or "xi" in given:
        xi = given.get("xi", 1.0)
        shares = {"vsv": 1.0, "vsh": xi, "vs": (2 + xi) / 3}  # of each square in vsv^2
        vsv = first / np.sqrt(shares[next(iter(given))])
        return vsv, vsv * np.sqrt(xi)
    if "vs" not in given:
        return given["vsv"], given["vsh"]
    total = 3 * given["vs"] ** 2
    square = total - 2 * first**2 if "vsv" in given else (total - first**2) / 2
    if np.any(square <= 0):
        raise InputError(f"vs is no Voigt average of its {next(iter(given))}. Give vsv and vsh.")
    return (first, np.sqrt(square)) if "vsv" in given else (np.sqrt(square), first)


def _check_speeds(upper_km_s: Floats) -> None:
    known = upper_km_s[~np.isnan(upper_km_s)]
    if known.size and (known.max() > _FASTEST_KM_S or np.median(known) > _FASTEST_MEDIAN_KM_S):
        raise InputError(
            f"its shear velocity reaches {known.max():.3g} km/s above {_UPPER_MANTLE_KM:g} km, "
            "which no rock does. Check that it is not vp."
        )
