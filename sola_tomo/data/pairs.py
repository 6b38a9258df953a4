"""Bare lists of paths, which give the places of sources and receivers and no measurement."""

from itertools import product

import numpy as np
import pandas as pd

from sola_tomo.data.delays.names import PLACES, is_known, name_columns
from sola_tomo.data.event_files import read_events
from sola_tomo.data.stations import read_stations
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import check_position
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_text
from sola_tomo.text.tables import Sheet

_NAMES = ["event", "station"]


def read_pairs(path: FilePath) -> pd.DataFrame:
    """A row for each path, with the names and the places (geographic degrees) of its ends.

    Columns have the names that they have in a delay table. Four without names are `PLACES`.
    """
    sheet = Sheet(path, read_text(path), is_known, least_numbers=len(PLACES))
    names = _column_names(sheet)
    table = sheet.read(len(names))
    if not len(table.lines):
        raise file_error(path, None, "it lists no path. Check the file.")
    pairs = pd.DataFrame(
        {name: table.text(names.index(name)) if name in names else "" for name in _NAMES}
        | {name: table.numbers(names.index(name)) for name in PLACES}
    )
    if pairs[_NAMES].iloc[-1].str.fullmatch("(?i)totals?|sum|mean|average").any():
        raise file_error(path, int(table.lines[-1]), "this sums up the rows above. Remove it.")
    for number, ragged, places in zip(
        table.lines.tolist(), table.ragged, pairs[PLACES].to_numpy(), strict=True
    ):
        line = Line(path, number, "")
        if ragged or np.isnan(places).any():
            raise line.error(f"expected {len(names)} values, with numbers as places. Correct it.")
        try:
            check_position(*places[:2])
            check_position(*places[2:])
        except InputError as error:
            raise line.error(str(error)) from None
    return pairs


def every_pair(sources: FilePath, stations: FilePath) -> pd.DataFrame:
    """As `read_pairs`, for each source of one file with each station of another."""
    rows = [
        (e.name, s.name, e.latitude_deg, e.longitude_deg, s.latitude_deg, s.longitude_deg)
        for e, s in product(read_events(sources), read_stations(stations))
    ]
    return pd.DataFrame(rows, columns=[*_NAMES, *PLACES])


def _column_names(sheet: Sheet) -> list[str]:
    sheet.report_titles()
    header = sheet.header
    if not header and (sheet.width == len(PLACES) or not sheet.first_line):
        log.info("%s names no columns. They are taken as %s.", sheet.path, ", ".join(PLACES))
        return list(PLACES)
    columns = name_columns(header.words, 0) if header and header.fits else []
    names = [column.name if column else "" for column in columns]
    if not header or any(names.count(name) != 1 for name in PLACES):
        problem = f"name each column in a first line, with each of {', '.join(PLACES)} once."
        raise file_error(sheet.path, header.line.number if header else sheet.first_line, problem)
    used = (*_NAMES, *PLACES)
    sheet.report_unused(
        [w for w, name in zip(header.words, names, strict=True) if name not in used]
    )
    return names
