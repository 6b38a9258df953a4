"""A variable's axes, however they are written, as increasing depth, latitude and longitude."""

import re

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.progress import log

AXES = ("depth", "latitude", "longitude")
# The first word of an axis's name, or of its description, and what it measures.
_MEANINGS = {
    "latitude": "lat|lats|latitudes?|nlat",
    "colatitude": "colat|colatitudes?",
    "longitude": "lon|lons|long|longitudes?|nlon",
    "depth": "dep|deps|depths?",
    "radius": "r|rad|radius|radii",
    "height": "elev|elevation|height|alt|altitude",
}
_AXIS_OF = {"colatitude": "latitude", "radius": "depth", "height": "depth", "vertical": "depth"}
_LETTERS = {"x": "longitude", "y": "latitude", "z": "vertical"}
KM_PER_UNIT = {"km|kms|kilomet(er|re)s?": 1.0, "m|met(er|re)s?": 1e-3}
_LARGEST_RADIUS_KM = 6400
_HIGHEST_GROUND_KM = 10


def on_standard_axes(dataset: xr.Dataset, name: str, *, is_map: bool = False) -> xr.DataArray:
    """One variable on increasing depth (km), latitude and longitude (degrees).

    The longitudes run east from the western edge of a region, without a jump at any seam.
    A map has no axis of depth.
    """
    field, axes = dataset[name], AXES[is_map:]
    found: dict[str, tuple[str, str, xr.DataArray]] = {}
    for dimension in field.dims:
        along = [key for key, item in dataset.variables.items() if item.dims == (dimension,)]
        for key in sorted(along, key=lambda key: key != dimension):
            if (meaning := _meaning(dataset[key])) and dataset[key].dtype.kind in "fiu":
                found.setdefault(
                    _AXIS_OF.get(meaning, meaning), (str(dimension), meaning, dataset[key])
                )
                break
    dimensions = [found[axis][0] for axis in axes if axis in found]
    others = [dimension for dimension in field.dims if dimension not in dimensions]
    is_larger = any(field.sizes[other] > 1 for other in others)
    if len(dimensions) < len(axes) or is_larger or not field.size:
        count, depth = ("two", "") if is_map else ("three", "depth or radius, ")
        raise InputError(
            f"{name} lies on ({', '.join(map(str, field.dims))}). It must lie on {count} axes with "
            f"coordinates: {depth}latitude and longitude. Rename them, or resample a "
            "projected model."
        )
    for _, _, axis in found.values():
        if not np.isfinite(axis).all():
            raise InputError(f"the axis {axis.name} has gaps. Give every node a position.")
    nodes = (
        *([] if is_map else [_depths_km(*found["depth"][1:])]),
        _latitudes_deg(*found["latitude"][1:]),
        _longitudes_deg(found["longitude"][2]),
    )
    field = field.squeeze(others).drop_vars(list(field.coords))
    field = field.isel({old: order for old, (_, order) in zip(dimensions, nodes, strict=True)})
    field = field.rename(dict(zip(dimensions, axes, strict=True)))
    return field.assign_coords({axis: at for axis, (at, _) in zip(axes, nodes, strict=True)})


def axis_named(word: str) -> str | None:
    """The axis that a table's column gives by its name alone, which may end with a unit."""
    first, *rest = _words(word) or [""]
    if not re.fullmatch(r"(in)?(k?m|s|deg(ree)?s?)?(n|north|e|east)?", "".join(rest)):
        return None
    names = (meaning for meaning, pattern in _MEANINGS.items() if re.fullmatch(pattern, first))
    meaning = next(names, "period" if first == "period" else _LETTERS.get(first))
    return _AXIS_OF.get(meaning or "", meaning)


def _words(text: object) -> list[str]:
    return re.findall("[a-z]+", str(text).lower())


def _meaning(axis: xr.DataArray) -> str | None:
    for text in (axis.name, axis.attrs.get("standard_name", ""), axis.attrs.get("long_name", "")):
        for meaning, pattern in _MEANINGS.items():
            if re.fullmatch(pattern, "".join(_words(text)[:1])):
                return meaning
    units = "".join(_words(axis.attrs.get("units", "")))
    if toward := re.fullmatch("deg(?:ree)?s?(n|north|e|east)", units):
        return "latitude" if toward[1][0] == "n" else "longitude"
    if "positive" in axis.attrs:
        return "vertical"
    by_letter = _LETTERS.get(str(axis.attrs.get("axis", axis.name)).lower())
    if by_letter in ("latitude", "longitude"):
        if units and not units.startswith("deg"):
            return None
        log.warning("The model's axis %s is taken as %s, in degrees.", axis.name, by_letter)
    return by_letter


def _increasing(nodes: Floats) -> tuple[Floats, Integers]:
    """Sorted nodes and their order. The two sides of a discontinuity stay on their sides."""
    order = np.arange(len(nodes))[:: -1 if nodes[0] > nodes[-1] else 1]
    order = order[np.argsort(nodes[order], kind="stable")]
    return nodes[order], order


def _depths_km(meaning: str, axis: xr.DataArray) -> tuple[Floats, Integers]:
    values = axis.to_numpy().astype(float)
    if meaning == "radius" and 0.9 < values.max() < 1.01:  # in Earth radii
        return _increasing(EARTH_RADIUS_KM * (1 - values))
    km = values * _km_per_unit(axis)
    if np.abs(km).max() > _LARGEST_RADIUS_KM:
        raise InputError(
            f"the axis {axis.name} reaches {np.abs(km).max():g} km. Set its units to m."
        )
    # No model of the mantle is mostly above the ground, or only of the core.
    if meaning == "radius" or (km.min() > 3000 and km.max() > 6000):
        return _increasing(EARTH_RADIUS_KM - km)
    stated = str(axis.attrs.get("positive", "up" if meaning == "height" else "down"))
    upward = stated.strip().lower().startswith("up")
    if np.abs(km).max() > _HIGHEST_GROUND_KM and upward != (-km.min() > km.max()):
        upward = not upward
        log.warning(
            "The model's axis %s runs from %g to %g km, so it is taken as positive %s.",
            *(axis.name, km.min(), km.max(), "up" if upward else "down"),
        )
    return _increasing(-km if upward else km)


def _km_per_unit(axis: xr.DataArray) -> float:
    words = _words(axis.attrs.get("units", ""))
    described = [
        word for key in (axis.name, axis.attrs.get("long_name", "")) for word in _words(key)
    ]
    for word in words or described:
        for pattern, factor in KM_PER_UNIT.items():
            if re.fullmatch(pattern, word):
                return factor
    if words:
        raise InputError(
            f"the axis {axis.name} has units {axis.attrs['units']!r}. Give it in km or m."
        )
    if np.abs(axis).max() <= _LARGEST_RADIUS_KM:
        return 1.0
    log.warning("The model's axis %s has no units. It is too long for km, so it is m.", axis.name)
    return 1e-3


def _degrees(axis: xr.DataArray) -> Floats:
    values = axis.to_numpy().astype(float)
    units = "".join(_words(axis.attrs.get("units", "")))
    if units.startswith("rad"):
        return np.degrees(values)
    if any(re.fullmatch(pattern, units) for pattern in KM_PER_UNIT):
        raise InputError(f"the axis {axis.name} is in {units}. Resample the model in degrees.")
    if units.endswith("south"):  # TX2000 says so of latitudes that are positive north
        log.warning(
            "The model's axis %s has units %s, but is taken as positive north. Change its sign "
            "if it really counts southward.",
            *(axis.name, axis.attrs["units"]),
        )
    return -values if units.endswith("west") else values


def _latitudes_deg(meaning: str, axis: xr.DataArray) -> tuple[Floats, Integers]:
    degrees = 90 - _degrees(axis) if meaning == "colatitude" else _degrees(axis)
    if np.abs(degrees).max() > 90.001:
        raise InputError(
            f"the axis {axis.name} gives latitudes from {degrees.min():g} to {degrees.max():g}. "
            "Check that it is neither a longitude nor a colatitude, and name it so if it is."
        )
    return _increasing(degrees)


def _longitudes_deg(axis: xr.DataArray) -> tuple[Floats, Integers]:
    """Each meridian once, starting east of the widest gap between them."""
    degrees = _degrees(axis)
    if np.abs(degrees).max() > 720:
        raise InputError(f"the axis {axis.name} is no longitude. Resample the model in degrees.")
    east, order = np.unique(np.round(degrees, 6) % 360, return_index=True)
    first = int(np.argmax(np.diff(east, prepend=east[-1] - 360)))
    return np.append(east[first:], east[:first] + 360), np.roll(order, -first)
