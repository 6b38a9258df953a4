"""Depths of the Moho, from a netCDF map or a table of points."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.model_files.axes import KM_PER_UNIT, axis_named, on_standard_axes
from sola_tomo.data.model_files.files import is_netcdf, open_model
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, read_text
from sola_tomo.text.tables import Sheet, spellings

_DEEPEST_KM = 100.0  # Tibet's Moho reaches 85 km
_LEAST_MEDIAN_KM = 3.0
_UNWRITTEN = 9.9e36  # netCDF's own fill value lies above this
_COARSEST_LATTICE_DEG = 5.0
_DOUBT = {"err", "error", "errors", "sigma", "std", "sd", "unc", "uncertainty", "quality"}
_UPWARD = {"elev", "elevation", "height", "altitude"}
_OTHER_LENGTHS = {"ft", "feet", "mi", "miles", "cm", "s", "sec"}


class MohoPoints(NamedTuple):
    """Geographic degrees, and depths in km below sea level."""

    latitude_deg: Floats
    longitude_deg: Floats
    depth_km: Floats


def read_moho_file(path: FilePath) -> xr.DataArray | MohoPoints:
    """A map in km below sea level on (latitude, longitude), or points that lie on no grid."""
    if not is_netcdf(path):
        points = _read_points(path)
        lattice = _as_map(points)
        return points if lattice is None else lattice
    try:
        with open_model(path) as dataset:
            name = _map_name(dataset)
            field = on_standard_axes(dataset, name, is_map=True).load()
    except InputError as error:
        raise file_error(path, None, str(error)) from None
    field = field.transpose("latitude", "longitude")
    values = field.to_numpy().astype(float)
    values[values > _UNWRITTEN] = np.nan
    return field.copy(data=_depths_km(path, name, field.attrs, values))


def _words(text: object) -> set[str]:
    return set(spellings(str(text))[1].split("_")) | set(spellings(str(text))[0].split("_"))


def _rank(text: str) -> int:
    """How plainly a name or description means the Moho's depth; 0 if it does not."""
    words = _words(text)
    if words & _DOUBT:
        return 0
    if any("moho" in word for word in words):
        return 3
    return 2 if words & {"depth", "dep", "z"} else 0


def _best(names: list[str], descriptions: list[str]) -> list[int]:
    """The places of the likeliest names. A description counts for less than a name."""
    ranks = [(_rank(f"{n} {d}"), _rank(n)) for n, d in zip(names, descriptions, strict=True)]
    return [place for place, rank in enumerate(ranks) if rank == max(ranks)]


def _map_name(dataset: xr.Dataset) -> str:
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if field.dtype.kind in "fiu" and field.ndim >= 2 and not str(name).endswith("_bnds")
    }
    names = list(fields)
    best = _best(names, [str(field.attrs.get("long_name", "")) for field in fields.values()])
    if len(best) != 1:
        held = ", ".join(map(str, dataset.data_vars)) or "nothing"
        raise InputError(
            f"it holds {held}, and no one map is plainly the Moho. Keep one variable named moho, "
            "on latitude and longitude."
        )
    return names[best[0]]


def _read_points(path: FilePath) -> MohoPoints:
    def is_known(word: str) -> bool:
        is_value = _rank(word) > 0 or bool(_words(word) & {"thickness", *_DOUBT})
        return is_value or bool(axis_named(word))

    sheet = Sheet(path, read_text(path, names_matter=False), is_known, 3)
    if not sheet.first_line:
        problem = "it is not netCDF, and has no rows. Give longitude, latitude and depth in km."
        raise file_error(path, None, problem)
    words, places = _columns(sheet)
    sheet.report_titles()
    table = sheet.read(len(words))
    for line in table.lines[table.ragged][:1]:
        raise file_error(path, int(line), f"expected {len(words)} values. Complete the line.")
    columns = []
    for place, limit_deg in zip(places, (90, 360, None), strict=True):
        values, wrong = table.numbers_and_damage(place)
        problem = f"{words[place]} should be a number. Write one, or nan where there is none."
        if limit_deg:
            wrong = ~(np.abs(values) <= limit_deg)
            problem = (
                f"{words[place]} should be degrees from -{limit_deg} to {limit_deg}. Correct it, "
                "or name the columns in a header, such as `latitude longitude moho_km`."
            )
        for line in table.lines[wrong][:1]:
            raise file_error(path, int(line), problem)
        columns.append(values)
    depth_km = _depths_km(path, words[places[2]], {}, columns[2], table.lines)
    known = ~np.isnan(depth_km)
    if not known.all():
        log.warning("%s has no depth in %d rows. They are left out.", path, np.sum(~known))
    return MohoPoints(columns[0][known], columns[1][known], depth_km[known])


def _columns(sheet: Sheet) -> tuple[list[str], list[int]]:
    """The names of all columns, and the places of latitude, longitude and depth."""
    cure = "Name the columns in a header, such as `longitude latitude moho_km`."
    if not sheet.header:
        if sheet.width != 3:
            problem = f"it has {sheet.width} columns and no header. {cure}"
            raise file_error(sheet.path, sheet.first_line, problem)
        log.info("%s has no header: it is read as longitude, latitude and depth in km.", sheet.path)
        return ["longitude", "latitude", "depth"], [1, 0, 2]
    words, line = sheet.header.words, sheet.header.line
    if not sheet.header.fits:
        raise line.error(f"this names {len(words)} columns, not {sheet.width}. Name each.")
    axes = [axis_named(word) for word in words]
    places = []
    for axis in ("latitude", "longitude"):
        found = [place for place, named in enumerate(axes) if named == axis]
        found = [place for place in found if len(words[place]) > 1] or found
        if len(found) != 1 or words[found[0]].lower().startswith("colat"):
            raise line.error(f"one column must give the {axis}. {cure}")
        places += found
    others = [place for place, word in enumerate(words) if word and place not in places]
    best = _best([words[place] for place in others], [""] * len(others))
    if len(best) != 1:
        raise line.error(f"one column must plainly give the Moho's depth. {cure}")
    places.append(others[best[0]])
    if unused := [words[place] for place in others if place not in places]:
        log.info("%s: the columns %s are not used.", sheet.path, ", ".join(unused))
    return words, places


def _depths_km(
    path: FilePath,
    name: str,
    attributes: Mapping[Any, Any],
    values: Floats,
    lines: Integers | None = None,
) -> Floats:
    """Stated units and signs are believed, and what then cannot be a Moho is refused."""
    words = _words(f"{name} {attributes.get('long_name', '')}")
    stated = str(attributes.get("units", "")).strip().lower()
    units = re.findall("[a-z]+", stated)[:1] or sorted(words)
    factors = [f for p, f in KM_PER_UNIT.items() if any(re.fullmatch(p, word) for word in units)]
    if not factors and (stated or words & _OTHER_LENGTHS):
        raise file_error(path, None, f"{name} is not in km or m. Convert it to km.")
    if "thickness" in words and not words & {"depth", "dep"}:
        problem = (
            f"{name} is a thickness. Subtract the ground's elevation from it, and name the result "
            "moho: the depth below sea level."
        )
        raise file_error(path, None, problem)
    direction = str(attributes.get("positive", "up" if words & _UPWARD else "down"))
    is_upward = direction.strip().lower().startswith("up")
    depth_km = values * (factors or [1.0])[0] * (-1 if is_upward else 1)
    if np.isnan(depth_km).all():
        raise file_error(path, None, f"{name} holds no values. Get the file again.")
    wrong = (depth_km <= 0) | (depth_km > _DEEPEST_KM)
    median_km = np.nanmedian(depth_km)
    if not _LEAST_MEDIAN_KM <= abs(median_km) <= _DEEPEST_KM:
        problem = (
            f"{name} puts the Moho at {np.nanmin(depth_km):g} to {np.nanmax(depth_km):g} km below "
            f"sea level, but it lies within {_DEEPEST_KM:g} km. State the right units, km or m, in "
            "the attribute units or a header such as moho(m), and write nan where there is none."
        )
        raise file_error(path, None, problem)
    if wrong.any():
        first = int(np.argmax(wrong))
        place = "too deep" if depth_km.flat[first] > 0 else "at or above the ground"
        cure = "Correct it, or write nan where there is no value."
        if median_km < 0:
            cure = "Change its sign: depths are positive below sea level, and elevations negative."
        problem = f"{name} is {values.flat[first]:g}, which puts the Moho {place}. {cure}"
        raise file_error(path, None if lines is None else int(lines[first]), problem)
    return depth_km


def _as_map(points: MohoPoints) -> xr.DataArray | None:
    """The map that a table stands for, if its rows fill most nodes of an even grid, once each."""
    latitude, rows = np.unique(points.latitude_deg, return_inverse=True)
    longitude, columns = np.unique(points.longitude_deg, return_inverse=True)
    shape = len(latitude), len(longitude)
    is_repeated = len(np.unique(rows * shape[1] + columns)) < len(rows)
    if min(shape) < 3 or 2 * len(rows) < shape[0] * shape[1] or is_repeated:
        return None
    depth_km = np.full(shape, np.nan)
    depth_km[rows, columns] = points.depth_km
    axes = {"latitude": latitude, "longitude": longitude}
    field = on_standard_axes(
        xr.Dataset({"moho": (list(axes), depth_km)}, axes), "moho", is_map=True
    )
    for axis in axes:
        steps_deg = np.diff(field[axis])
        if steps_deg.max() > min(1.5 * steps_deg.min(), _COARSEST_LATTICE_DEG):
            return None
    return field
