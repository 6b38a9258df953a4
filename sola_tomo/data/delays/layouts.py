"""Which column of a delay table is which.

Names decide. Only where a table has none do the published layouts of docs/formats.md supply them.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sola_tomo.data.delays.cells import by_its_cells, is_kind
from sola_tomo.data.delays.cures import (
    EXAMPLE_COLUMNS,
    PAIR_COLUMNS,
    columns_setting,
    how_to_set,
    refusal,
)
from sola_tomo.data.delays.curves import bare_periods, in_order_of, periods_in_names, spread_names
from sola_tomo.data.delays.heads import agree, harvard_facts, stated_facts
from sola_tomo.data.delays.named_ends import missing_places, unplaced_ends
from sola_tomo.data.delays.names import (
    CLUES,
    MEASURES,
    OPTIONAL_NUMBERS,
    PLACES,
    SKIP,
    TEXT,
    Column,
    contradicts,
    is_own_name,
    is_per_period,
    name_columns,
    split_period,
    understand,
)
from sola_tomo.data.delays.remarks import doubt_facts, is_said_to_be_group, wave_spoken_of
from sola_tomo.data.table_settings import TableFacts
from sola_tomo.errors import InputError, file_error
from sola_tomo.geometry import distance_rad, unit_vectors
from sola_tomo.progress import log
from sola_tomo.text.tables import Sheet, spellings

_OVERTONE_IN_NAME = re.compile(r"(?:^|\.)[RL]\.(\d{3})\.\d{3}(?:\.|$)")  # summ.R.002.040.txt
_PERIOD_IN_NAME = re.compile(r"(?:^|_)(\d+(?:\.\d+)?)s\.")  # input_20.00s.txt
_SLOWEST_M_S = 100
_CHECKS = ("distance", "reference_time")  # of other columns; one of each is enough


class UnknownWaveError(InputError):
    """All that a table lacks is its wave."""


@dataclass(frozen=True)
class Layout:
    """Where each quantity stands, and the values that all rows share.

    With several periods in `facts`, the k-th of a column's `places` belongs to the k-th period.
    """

    places: dict[Column, list[int]]
    names: list[str]  # of all columns, as the setting `columns` would give them
    facts: dict[str, Any]
    measure: str
    remarks_from: int | None  # the column from which rows hold free text
    has_both: bool = False  # a phase and a group in each row


def find_layout(sheet: Sheet, given: TableFacts, *, has_stations: bool, kind: str = "") -> Layout:
    """`has_stations` says that a list of stations can place the ends that have only names.

    Of a row that has both, the phase is taken. If both are read in turn, `kind` says which.
    """
    facts, lines = stated_facts(sheet)
    sheet.report_titles([line.number for line in lines.values()])
    is_harvard = "wave" in lines and harvard_facts(lines["wave"]) != {}
    for key, value in given.model_dump(exclude={"columns"}, exclude_defaults=True).items():
        if key in facts and not agree(facts[key], value):
            raise lines[key].error(f"this contradicts the setting {key}. Correct or remove one.")
        facts[key] = value
    if is_harvard and "overtone" not in facts:
        if match := _OVERTONE_IN_NAME.search(Path(sheet.path).name):
            facts["overtone"] = int(match[1])
        else:
            log.info("%s names no overtone, and is taken as the fundamental mode.", sheet.path)
    named_s = periods_in_names(sheet.header.words if sheet.header else [], given.columns)
    if named_s and "period_s" not in facts:
        listed = ", ".join(f"{period_s:g}" for period_s in named_s)
        log.info("%s: the names of the columns give the periods, %s s.", sheet.path, listed)
        facts["period_s"] = named_s
    periods = len(facts.get("period_s", ()))
    if len(facts.get("c_ref_km_s", ())) not in ((0, periods) if periods else (0, 1)):
        line = lines["c_ref_km_s"].number if "c_ref_km_s" in lines else None
        raise file_error(sheet.path, line, f"give one velocity for each of the {periods} periods.")
    words = _choose_names(sheet, given, facts, strict=is_harvard or "wave" not in lines)
    layout = _complete(sheet, words, facts, kind)
    stated = {column.name for column in layout.places}
    if unplaced_ends(stated) and not has_stations:
        problem = "the stations have names but no positions, and nothing gives a list of them"
        raise refusal(sheet, words, problem, "stations: stations.txt")
    doubt_facts(sheet, stated, facts)
    return layout


def _choose_names(
    sheet: Sheet, given: TableFacts, facts: dict[str, Any], *, strict: bool
) -> list[str]:
    """A name for each column: from the settings, from the header, or from a published layout."""
    header, periods = sheet.header, len(facts.get("period_s", ()))
    if given.columns:
        words = ["" if word.lower() in (SKIP, "-", "_") else word for word in given.columns]
        for word, column in zip(words, name_columns(words, periods), strict=True):
            if word and not column:
                problem = f"{word!r} in the setting columns is not understood."
                cure = f"Write {SKIP} for a column that is not needed, and name the others"
                raise file_error(sheet.path, None, f"{problem} {cure} {how_to_set(sheet.path)}")
        words = spread_names(sheet, words, periods)
        if not _fits(sheet, words, periods):
            problem = (
                f"the setting columns has {len(words)} names, but rows have {sheet.width} cells"
            )
            raise refusal(sheet, words, problem)
        return words
    words = spread_names(sheet, header.words, periods) if header else []
    names = [column.name if column else "" for column in name_columns(words, periods)]
    fits, placed = bool(words) and _fits(sheet, words, periods), not missing_places(names)
    if placed and set(names) & set(MEASURES) and (fits or (header and not header.commented)):
        return words
    fits &= placed or len(words) == sheet.width
    if not (fits or placed):
        words, names = [], []  # it is a remark
    usual = _usual_names(sheet, facts)
    expected = [column.name for column in name_columns(usual, periods) if column]
    if fits:
        usable = not strict and all(
            (name == other or (name.startswith("sigma") and other == "sigma"))
            if name
            else not contradicts(word, other)
            for word, name, other in zip(words, names, expected, strict=False)
        )
    else:
        remaining = iter(expected)
        usable = all(name.removesuffix("_time") in remaining for name in names if name)
    if not (usual and usable):
        if not words:
            are_pairs = not any(sheet.sample_numbers(place).size for place in (0, 1))
            setting = PAIR_COLUMNS if are_pairs and sheet.width < 8 else EXAMPLE_COLUMNS
            raise refusal(sheet, [], "no line names the columns", setting)
        if not fits:
            problem = f"the header has {len(words)} names, but rows have {sheet.width} cells"
            raise refusal(sheet, words, problem)
        return words
    if words or sheet.mentions("lon.*lat.*lon.*lat"):
        unknown = ", ".join(repr(w) for w, name in zip(words, names, strict=True) if not name)
        doubt = f"{unknown} is not understood" if unknown else "a comment may name another order"
        log.warning("%s: %s. The columns are taken as %s.", sheet.path, doubt, " ".join(usual))
    return usual


def _fits(sheet: Sheet, words: list[str], periods: int) -> bool:
    return len(words) == sheet.width or _remarks_from(sheet, words, periods) is not None


def _remarks_from(sheet: Sheet, words: list[str], periods: int) -> int | None:
    """Where free text starts, after the last column that is understood.

    Text after a last column of text could as well show that the names have slipped by one.
    """
    columns = name_columns(words, periods)
    needed = max((place + 1 for place, column in enumerate(columns) if column), default=0)
    ends_in_text = bool(columns and columns[-1] and columns[-1].name in TEXT)
    return None if ends_in_text else sheet.find_remarks(needed, len(words))


def _usual_names(sheet: Sheet, facts: dict[str, Any]) -> list[str]:
    """The columns of the published layout that the head and the rows suggest, if any does."""
    comments = " ".join(line.text for line in sheet.head).lower()
    periods, extra = len(facts.get("period_s", ())), sheet.width - len(PLACES)
    if periods and "c_ref_km_s" in facts:
        names = ["delay_s"] * periods + ["sigma"] * periods * (extra > periods)
        names += ["major_fraction"] * ("major_fraction" in comments and extra > len(names))
        return PLACES + names if len(names) == extra else []
    named = [name for name in ("phase_time_s", "phase_velocity_km_s") if name in comments]
    if len(named) == 1 and extra == 2 and not periods and "group" not in comments:
        return [*PLACES, "period_s", *named]
    if sheet.width == 6 and Path(sheet.path).name.startswith("TestGroupVel"):
        log.info("%s is taken as msnoise-tomo's group velocities.", sheet.path)
        return ["event", "station", "period_s", "group_velocity_km_s", "sigma", "distance"]
    if extra in (1, 2) and _is_seislib(sheet):
        if not periods and (match := _PERIOD_IN_NAME.search(Path(sheet.path).name)):
            facts["period_s"] = (float(match[1]),)
        log.info("%s is taken as seislib's station pairs, with velocities in m/s.", sheet.path)
        return [*PLACES, "phase_velocity_m_s", "sigma_m_s"][: sheet.width]
    return []


def _is_seislib(sheet: Sheet) -> bool:
    """Velocities in m/s and travel times in s are alike in size, but times grow with distance."""
    columns = [sheet.sample_numbers(column) for column in range(sheet.width)]
    values = columns[4][columns[4] > 0]
    if not values.size or np.median(values) < _SLOWEST_M_S:
        return False
    if len(columns) > 5 and columns[5].size and np.median(columns[5]) > np.median(values) / 2:
        return False
    if (
        Path(sheet.path).name.startswith("input_")
        or len({len(c) for c in [*columns[:4], values]}) > 1
    ):
        return True
    distance = distance_rad(unit_vectors(*columns[:2]), unit_vectors(*columns[2:4]))
    return bool(np.std(np.log(values)) <= np.std(np.log(values / np.maximum(distance, 1e-9))))


def _complete(sheet: Sheet, words: list[str], facts: dict[str, Any], kind: str) -> Layout:
    """Keep one column for each quantity, and see that none is missing."""
    periods = len(facts.get("period_s", ()))
    remarks_from = _remarks_from(sheet, words, periods)
    if remarks_from == len(words) and any(sheet.sample_words(remarks_from)):
        log.info("%s: the text after column %d is taken as remarks.", sheet.path, remarks_from)
        words = [*words, ""]
    columns = [
        by_its_cells(sheet, place, words[place], column, facts)
        for place, column in enumerate(name_columns(words, periods))
    ]
    names = {column.name for column in columns if column}
    measure = next((name for name in MEASURES if name in names), "")
    errors = [f"sigma_{unit}" for unit in ("time", "velocity", "share")] + ["sigma"]
    of_group = next((name for name in MEASURES if name in names and "group" in name), measure)
    has_both = of_group != measure and "kind" not in names
    if kind == "group":  # a plain error is then that of the phase
        measure, errors = of_group, []
    if measure.startswith("group"):
        errors = ["group_sigma_time", "group_sigma_velocity", *errors]
    wanted = {measure, next((name for name in errors if name in names), "")}
    places: dict[str, list[int]] = {}
    for place, column in enumerate(columns):
        if column and (column.name in wanted or not is_per_period(column)):
            places.setdefault(column.name, []).append(place)
    if "period" in places:
        places.pop("frequency", None)
    for name, found in places.items():
        count = max(periods, 1) if name in wanted else 1
        own = [place for place in found if is_own_name(words[place])]
        if len(found) > count and (
            len(own) == count or (name in (*TEXT, *CLUES, *_CHECKS) and not own)
        ):
            places[name] = own or found[:1]
        elif len(found) == periods and name in (*wanted, "c_ref", *OPTIONAL_NUMBERS):
            order = in_order_of(facts["period_s"], [words[place] for place in found])
            if order is None:
                raise refusal(sheet, words, "the columns' names state other periods than period_s")
            places[name] = [found[index] for index in order]
        elif len(found) != count and (len(found) > 1 or name == measure):
            listed = " and ".join(repr(words[place]) for place in found)
            problem = f"the {name} needs {count} of the columns, but has {listed}"
            raise refusal(sheet, words, problem)
    used = {place for found in places.values() for place in found}

    if missing := missing_places(places):
        raise refusal(sheet, words, f"no column gives {', '.join(missing)}")
    if not measure:
        problem, setting = (
            "no column gives a delay, a phase time or a phase velocity",
            EXAMPLE_COLUMNS,
        )
        if bare_periods(words):
            named = zip(words, _spelled(words, columns), strict=True)
            setting = columns_setting(
                ["phase_velocity_km_s" if bare_periods([word]) else name for word, name in named]
            )
        raise refusal(sheet, words, problem, setting)
    has_wave = "wave" in places or any(
        is_kind(sheet, places[name][0], "rl") for name in ("kind", "orbit") if name in places
    )
    if not has_wave and "wave" not in facts and (wave := wave_spoken_of(sheet)):
        log.info("%s speaks only of %s waves, and is taken as such.", sheet.path, wave.title())
        facts["wave"] = wave
    has_reference = "c_ref" in places or "reference_time" in places
    needs = {
        "wave": (has_wave, "rayleigh"),
        "period_s": ("period" in places or "frequency" in places, "40"),
        "c_ref_km_s": (has_reference or measure not in MEASURES[:2], "3.93"),
    }
    if lacking := {key: like for key, (has, like) in needs.items() if not (has or key in facts)}:
        setting = ", ".join(f"{key}: {like}" for key, like in lacking.items())
        error = refusal(sheet, words, f"nothing gives the {' or the '.join(lacking)}", setting)
        raise UnknownWaveError(str(error)) if list(lacking) == ["wave"] else error
    later = {place for place, x in enumerate(columns) if kind and x and "group" in x.name}
    if kind != "group":
        sheet.report_unused([x for place, x in enumerate(words) if place not in {*used, *later}])
    if measure.startswith("phase") and "kind" not in places:
        facts["group"] = is_said_to_be_group(sheet, words[places[measure][0]])
    kept = [column if place in used else None for place, column in enumerate(columns)]
    by_column = {column: places[column.name] for column in kept if column}
    if len(by_column) > len(places):
        raise refusal(sheet, words, "the columns of one quantity have different units")
    return Layout(by_column, _spelled(words, kept), facts, measure, remarks_from, has_both)


def _spelled(words: list[str], columns: list[Column | None]) -> list[str]:
    """The names as the setting `columns` would give them, with no sign that YAML minds."""
    stems = (split_period(word).stem for word in words)
    return [
        next((name for name in [*spellings(stem), column.name] if understand(name)), SKIP)
        if column
        else SKIP
        for stem, column in zip(stems, columns, strict=True)
    ]
