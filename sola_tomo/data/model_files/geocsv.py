"""Models as text with a row for each node: EMC's GeoCSV, or any table that names its columns."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.model_files.axes import axis_named
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.text.files import read_text
from sola_tomo.text.numbers import with_decimal_point
from sola_tomo.text.tables import Sheet, Table, without_comment_mark

Attributes = dict[str, str]
Columns = dict[str, tuple[Floats, Attributes]]

_KEYWORD = re.compile(r"([^\s:,;|]+)\s*:\s*(.*)")
_UNIT_IN_NAME = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_NUMBERS = ("missing_value", "_FillValue", "scale_factor", "add_offset")
_WORDS = ("units", "long_name", "display_name", "standard_name", "description", "positive")
# GeoCSV's own keywords list a value for each column.
_LISTS = {
    "field_unit": "units",
    "field_long_name": "long_name",
    "field_standard_name": "standard_name",
    "field_missing": "missing_value",
}
_LEAST_FILLED = 0.1  # of the nodes; scattered points fill far fewer


def read_geocsv(path: Path) -> xr.Dataset:
    """The table as the netCDF file that it stands for, with its fill values still in it."""
    text, keywords = _without_keywords(read_text(path, names_matter=False))
    # In "# vs_column: Vs", the attributes go by the first name and the column by the second.
    declared = {v.lower(): k.removesuffix("_column") for k, v in keywords.items() if "_column" in k}
    sheet = Sheet(path, text, lambda word: word.lower() in declared or bool(axis_named(word)), 3)
    if not sheet.header or not sheet.first_line:
        problem = (
            "it is not netCDF, and has no rows under a header. Give a text model a first line "
            "such as `latitude longitude depth vs(km/s)`."
        )
        raise file_error(path, None, problem)
    words, line = sheet.header.words, sheet.header.line
    if not sheet.header.fits:
        raise line.error(f"this names {len(words)} columns, not {sheet.width}. Name each.")
    table = sheet.read(len(words))
    for row in np.flatnonzero(table.ragged)[:1]:
        raise _row_error(table, row, f"expected {len(words)} values. Complete the line.")
    axes: Columns = {}
    fields: Columns = {}
    for place, word in enumerate(words):
        name, attributes = _described(place, words, declared, keywords)
        values, damaged = table.numbers_and_damage(place)
        is_axis = axis_named(name)
        if not is_axis and (not word or damaged.all()):
            continue  # an index or a label
        for row in np.flatnonzero(np.isnan(values) if is_axis else damaged)[:1]:
            cure = "Write one." if is_axis else "Write one, or nan where there is none."
            raise _row_error(table, row, f"{word} should be a number. {cure}")
        if name in axes or name in fields:
            raise line.error(f"the column {name} appears twice. Remove one.")
        (axes if is_axis else fields)[name] = values, attributes
    return _gridded(table, _needed(axes), fields)


def _without_keywords(text: str) -> tuple[str, Attributes]:
    """The comments `# key: value` above the rows. They are blanked, lest one pass for a header."""
    first_row = re.search(r'^[ \t"]*[-+]?\.?\d', text, re.MULTILINE)
    start = first_row.start() if first_row else len(text)
    lines, keywords = text[:start].split("\n"), {}
    for index, line in enumerate(lines):
        found = _KEYWORD.fullmatch(without_comment_mark(line)) if "#" in line[:3] else None
        if found and found[1].lower() not in ("columns", "fields"):
            keywords[found[1].lower()], lines[index] = found[2].rstrip(' \t,;|"'), ""
    return "\n".join(lines) + text[start:], keywords


def _described(
    place: int, words: list[str], declared: Attributes, keywords: Attributes
) -> tuple[str, Attributes]:
    """A column's name as a variable, and its attributes."""
    name, attributes = words[place], {}
    key = declared.get(name.lower(), name.lower())
    if named := _UNIT_IN_NAME.fullmatch(name):
        name, attributes["units"] = named.groups()
    for keyword, attribute in _LISTS.items():
        listed = re.split(r"[|,;\t]", keywords.get(keyword, ""))
        if value := "".join(listed[place : place + 1]).strip():
            attributes[attribute] = value
    for attribute in (*_WORDS, *_NUMBERS):
        for prefix in (name.lower(), key):
            if value := keywords.get(f"{prefix}_{attribute.lower()}", "").strip('"'):
                attributes[attribute] = with_decimal_point(value)
    if axis_named(name) == "depth":
        for attribute in ("units", "positive"):
            if value := keywords.get(f"global_geospatial_vertical_{attribute}", ""):
                attributes.setdefault(attribute, value)
    is_renamed = key != words[place].lower() and not (axis_named(name) and axis_named(key))
    return key if is_renamed else name, attributes


def _needed(axes: Columns) -> Columns:
    """One column for each direction. Depth beside radius, or x beside longitude, says no more."""
    first: dict[str | None, str] = {}
    for name in sorted(axes, key=lambda name: len(name) == 1):
        first.setdefault(axis_named(name), name)
    return {name: axes[name] for name in first.values()}


def _gridded(table: Table, axes: Columns, fields: Columns) -> xr.Dataset:
    if len(axes) < 3:
        problem = f"only {', '.join(axes)} place its rows. Give latitude, longitude and depth."
        raise file_error(table.path, None, problem)
    places = pd.DataFrame({name: values for name, (values, _) in axes.items()})
    rows = np.arange(len(places))
    if places.duplicated().any():
        whole = pd.DataFrame({name: values for name, (values, _) in (axes | fields).items()})
        repeats = _repeats(table, places, whole.duplicated().to_numpy())
        rows = rows[repeats >= 0]
    else:
        repeats = np.zeros_like(rows)
    coordinates, indices = {}, []
    for name, (values, attributes) in axes.items():
        nodes, index = _nodes(values[rows], repeats[rows] * (axis_named(name) == "depth"))
        coordinates[name] = (name, nodes, attributes)
        indices.append(index)
    shape = [len(nodes) for _, nodes, _ in coordinates.values()]
    if (filled := len(rows) / np.prod(shape, dtype=float)) < _LEAST_FILLED:
        problem = f"its rows lie on no grid of {', '.join(axes)}. Resample the model on one."
        raise file_error(table.path, None, problem)
    if filled < 1:
        log.warning("%s has no row for %.3g %% of its nodes.", table.path, 100 * (1 - filled))
    cubes = {}
    for name, (values, attributes) in fields.items():
        cube = np.full(shape, np.nan)
        cube[tuple(indices)] = values[rows]
        # EMC's converter unpacks the values, and yet copies how they were packed.
        if np.any(np.nan_to_num(values) % 1):
            for key in {"scale_factor", "add_offset"} & set(attributes):
                log.warning("%s: %s is unpacked, so its %s is not applied.", table.path, name, key)
                del attributes[key]
        cubes[name] = (list(axes), cube, attributes)
    return xr.Dataset(cubes, coordinates)


def _repeats(table: Table, places: pd.DataFrame, is_copy: np.ndarray) -> Integers:
    """1 for rows on the second side of a discontinuity, -1 for mere copies, and otherwise 0."""
    repeats = np.where(is_copy, -1, places.duplicated().to_numpy(dtype=int))
    count = places.groupby(list(places)).cumcount().to_numpy()
    for name in places:
        if axis_named(str(name)) == "depth":
            # A discontinuity repeats a whole level, though not every level.
            share = pd.Series(count == 1).groupby(places[name]).transform("mean").to_numpy()
            is_side = (share == 0.5) & (share < 0.5).any()
            repeats[is_side] = count[is_side]
            count = np.where(is_side, 0, count)
    for row in np.flatnonzero((count > 0) & ~is_copy)[:1]:
        raise _row_error(table, row, "an earlier row gives this place other values. Remove one.")
    return repeats


def _nodes(values: Floats, sides: Integers) -> tuple[Floats, Integers]:
    """An axis in the file's direction, which orders a discontinuity's sides; each row's node."""
    sign = -1 if values[0] > values[-1] else 1
    index, keys = pd.factorize(sign * values + 1j * sides)
    order = np.argsort(keys)
    return sign * keys[order].real, np.argsort(order)[index]


def _row_error(table: Table, row: int, problem: str) -> InputError:
    return file_error(table.path, int(table.lines[row]), problem)
