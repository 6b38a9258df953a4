"""The rows of a delay table as its file gives them, in seconds and km/s."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays.arcs import find_arcs, take_labels
from sola_tomo.data.delays.cures import Naming, how_to_set
from sola_tomo.data.delays.curves import NO_VALUE, without_gaps
from sola_tomo.data.delays.dsurftomo import is_dsurftomo, read_dsurftomo
from sola_tomo.data.delays.heads import agree, check_later_line
from sola_tomo.data.delays.layouts import Layout, find_layout
from sola_tomo.data.delays.named_ends import place_ends, unplaced_ends
from sola_tomo.data.delays.names import CLUES, KINDS, PLACES, TEXT, is_known, name_columns
from sola_tomo.data.stations import Station
from sola_tomo.data.table_settings import WAVES, TableFacts
from sola_tomo.errors import file_error
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, read_text
from sola_tomo.text.tables import Sheet, Table

_RENAMED = {
    "period": "period_s",
    "c_ref": "c_ref_km_s",
    "delay": "delay_s",
    **dict.fromkeys(("phase_velocity", "group_velocity"), "velocity"),
    **dict.fromkeys(("phase_time", "group_time"), "time"),
    "group_sigma_time": "sigma_time",
    "group_sigma_velocity": "sigma_velocity",
}
_FASTEST_KM_S = 50  # a velocity without a unit is in m/s if it is above this
_LARGEST_FRACTION = 0.15  # changes of velocity without a unit are percent if most are above this
_FUNDAMENTAL = ("fundamental", "fundamental mode", "fund", "fm")


def read_rows(
    path: FilePath, given: TableFacts, stations: Sequence[Station] | None, kind: str = ""
) -> tuple[pd.DataFrame, Naming, bool]:
    """One row for each path and period, with these columns beside those of our own tables.

    One of delay_s, velocity_change, velocity and time holds the measurement. Its error is in one
    of sigma_time, sigma_velocity, sigma_share and, for a delay's error without a unit, sigma.
    `group` marks group velocities, `line` is the row's line, `ragged` marks a wrong number of
    cells, `damaged` names a column whose cell cannot be read, and `problem` is any other fault.
    The flag says whether the rows hold a group beside their phase; `kind` is that of `find_layout`.
    """
    text, naming = read_text(path, names_matter=False), Naming(path)
    has_both = False
    if not given.columns and is_dsurftomo(path, text):
        table = read_dsurftomo(path, text, given.period_s).assign(damaged="", problem="")
        facts = given.model_dump(exclude={"period_s"}, exclude_defaults=True)
    else:
        sheet = _open_sheet(path, text, given)
        layout = find_layout(sheet, given, has_stations=stations is not None, kind=kind)
        check = partial(check_later_line, facts=layout.facts)
        cells = sheet.read(len(layout.names), check, layout.remarks_from)
        table, facts = _gather(path, cells, layout), layout.facts
        naming, has_both = Naming(path, layout.names), layout.has_both
    if len(table):
        _add_facts(path, table, facts, given, ("wave", "overtone", "period_s", "c_ref_km_s"))
    if len(facts.get("period_s", ())) > 1:
        table = without_gaps(path, table, _RENAMED.get(layout.measure, layout.measure))
    if table.empty:
        raise file_error(path, None, "it holds no rows of delays. Check the file.")
    if stations is not None:
        place_ends(path, table, stations)
    if "major_fraction" in facts:
        table = table.drop(columns="label", errors="ignore")
    find_arcs(path, table)
    _add_facts(path, table, facts, given, ("major_fraction",))
    return table, naming, has_both


def _open_sheet(path: FilePath, text: str, given: TableFacts) -> Sheet:
    """A row has the four numbers of its ends, or only its value if the ends have names."""
    sheet = Sheet(path, text, is_known, least_numbers=len(PLACES))
    words = given.columns or (sheet.header.words if sheet.header else [])
    names = [column.name for column in name_columns(words, 0) if column]
    if unplaced_ends(names) or sheet.first_line is None:
        # Such rows were taken for titles, so a header that is repeated among them may have won.
        head_lines = min((header.line.number for header in sheet.possible_headers()), default=0)
        least = 2 if "period" in names and not sheet.header else 1
        sheet = Sheet(path, text, is_known, least, head_lines)
    if sheet.first_line is None:
        raise file_error(path, None, "it holds no rows of delays. Check the file.")
    return sheet


def _gather(path: FilePath, cells: Table, layout: Layout) -> pd.DataFrame:
    """Several periods follow each other, each with all the paths."""
    periods = max(len(layout.facts.get("period_s", ())), 1)
    places = layout.places
    found: dict[str, Any] = {"line": cells.lines, "ragged": cells.ragged}
    damaged = np.full(periods * len(cells.lines), "", dtype=object)
    factors: dict[str, float] = {}
    for column in sorted(places, key=lambda c: ("sigma" in c.name, c.name != layout.measure)):
        if column.name in (*TEXT, *CLUES):
            found[column.name] = cells.text(places[column][0])
            continue
        values, bad = map(
            np.concatenate, zip(*map(cells.numbers_and_damage, places[column]), strict=True)
        )
        name = _RENAMED.get(column.name, column.name)
        if name == "overtone" and bad.any():
            words = pd.Series(cells.text(places[column][0]))
            is_fundamental = _each_word(words, lambda word: word in _FUNDAMENTAL)
            values, bad = np.where(is_fundamental, 0, values), bad & ~is_fundamental
        elif name == "distance":
            bad[:] = False  # it only checks the places
        elif periods > 1 and column.name == layout.measure:
            values = np.where(np.isin(values, NO_VALUE), np.nan, values)
        elif name == "delay_s":
            bad |= np.isin(values, NO_VALUE)
        if name == "sigma" and "delay" not in layout.measure:
            kinds = {"velocity": "velocity", "time": "time", "velocity_change": "share"}
            name = f"sigma_{kinds[_RENAMED.get(layout.measure, layout.measure)]}"
        factors[name] = column.factor or _implied_factor(path, name, values, factors)
        found[name] = values * factors[name]
        damaged[np.resize(bad, len(damaged)) & (damaged == "")] = name
    if "frequency" in found:
        with np.errstate(divide="ignore"):
            found["period_s"] = np.where(found["frequency"] > 0, 1 / found.pop("frequency"), np.nan)
    table = pd.DataFrame({name: np.resize(values, len(damaged)) for name, values in found.items()})
    table["damaged"], table["problem"] = damaged, ""
    take_labels(path, table)
    table["group"] = layout.facts.get("group") or layout.measure.startswith("group")
    if "wave" in table:
        table["wave"] = _each_word(table["wave"], lambda word: WAVES.get(word, word))
    if "kind" in table:
        table["group"] |= _each_word(table["kind"], lambda word: _kind(word, "group") != "")
        unclear = _each_word(table["kind"], lambda word: not re.fullmatch(KINDS, word))
        table.loc[unclear, "damaged"] = "kind"
        waves = _each_word(table.pop("kind"), lambda word: WAVES.get(_kind(word, "wave"), ""))
        if "wave" not in table and (waves != "").any():
            table["wave"] = waves
    if "status" in table:
        table["status"] = _each_word(table["status"], lambda word: word or "ok")
    return table


def _each_word(column: pd.Series, convert: Any) -> np.ndarray:
    codes, words = pd.factorize(column)
    values = [convert(word.lower()) for word in words]
    return np.array(values, dtype=object if values and isinstance(values[0], str) else bool)[codes]


def _kind(word: str, part: str) -> str:
    match = re.fullmatch(KINDS, word)
    return (match[part] or "") if match else ""


def _implied_factor(path: FilePath, name: str, values: Floats, factors: dict[str, float]) -> float:
    """A velocity shows its unit by its size, and an error has the unit of what it belongs to."""
    is_fast = values > _FASTEST_KM_S
    if name in ("velocity", "c_ref_km_s") and is_fast.sum() > (values > 0).sum() / 2:
        log.info("%s: the velocities have no unit, and are taken as m/s.", path)
        return 1e-3
    if name == "velocity_change":
        is_percent = (np.abs(values) > _LARGEST_FRACTION).sum() > np.isfinite(values).sum() / 2
        unit = "percent" if is_percent else "fractions"
        log.info("%s: the changes of velocity have no unit, and are taken as %s.", path, unit)
        return 0.01 if is_percent else 1.0
    subjects = {
        "sigma": ("delay_s",),
        "sigma_time": ("delay_s", "time"),
        "sigma_velocity": ("velocity", "c_ref_km_s"),
        "sigma_share": ("velocity_change",),
    }
    return next((factors[other] for other in subjects.get(name, ()) if other in factors), 1.0)


def _add_facts(
    path: FilePath,
    table: pd.DataFrame,
    facts: dict[str, Any],
    given: TableFacts,
    keys: Sequence[str],
) -> None:
    """A column beats the file's head, but a setting that contradicts it is a mistake."""
    for key in keys:
        if key not in facts:
            continue
        stated = np.atleast_1d(facts[key])
        values = np.repeat(stated, len(table) // len(stated))
        if key not in table:
            table[key] = values
            continue
        held = table[key].dropna().unique().tolist()
        if not all(agree(value, stated[0].item()) for value in held):
            problem = f"{key} is given as {stated[0]}, but its column holds other values."
            if getattr(given, key) not in (None, ()):
                cure = f"Remove the setting, or skip the column {how_to_set(path)}"
                raise file_error(path, None, f"{problem} {cure}")
            log.warning("%s: %s The column is used.", path, problem)
