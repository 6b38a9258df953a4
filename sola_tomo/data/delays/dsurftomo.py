"""The data files of DSurfTomo (Fang et al., 2015) and of the programs that descend from it.

A line `# latitude longitude index wave type` names a source, and lines `latitude longitude
velocity` follow for its receivers. The index counts periods from 1, the wave is 1 (Love) or
2 (Rayleigh), and the type is 0 (phase) or 1 (group). Velocities are in km/s. The periods are in a
parameter file. JDSurfG lists them above the data instead, and gives the overtone before the index.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.data.delays.cures import how_to_set
from sola_tomo.data.delays.names import PLACES
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_lines, split_lines
from sola_tomo.text.numbers import BLANK, Comma, comma_role, is_number, split_words, to_number

_KINDS: dict[tuple[float, ...], str] = {(2, 0): "rc", (2, 1): "rg", (1, 0): "lc", (1, 1): "lg"}
_LABEL = re.compile(r"kmax_?([rl])([cg])|\b(r|l)(?:ayleigh|ove)\W+(?:wave\W+)?(phase|group)", re.I)
_FIRST_COUNT = 13  # the lines above that of kmaxRc in DSurfTomo.in
_FILE_NAME = re.compile(r"""\s*['"]?([^\s'"#=]*[^\W\d_][^\s'"=]*\.\w+|[^\s'"]+(?=.*data file))""")
_LARGEST_PARAMETER_BYTES = 100_000
_START, _FIRST_LINES = 10_000, 60  # characters and lines, among which the first receiver is sought
_LIST_THEM = "period_s: [5, 6, 7]"

# The periods in s of each kind of velocity and overtone.
Periods = dict[tuple[str, int], list[float]]


def is_dsurftomo(path: FilePath, text: str) -> bool:
    """Whether a source is followed by a receiver."""
    comma = comma_role(text[:_START], below_thousand=True)
    rows = (_numbers(line, comma) for line in split_lines(path, text[:_START])[:_FIRST_LINES])
    return any(
        is_marked and not is_next_marked and _kind(values) and len(following) in (3, 4)
        for (is_marked, values), (is_next_marked, following) in pairwise(r for r in rows if r[1])
    )


def parameter_file(path: FilePath) -> Path | None:
    """The file *.in beside a data file that names it, if there is one. DSurfTomo.in comes first.

    Otherwise it is one that lists periods and names no data file, unless another disagrees.
    """
    own = {Path(path).name, Path(path).name.removesuffix(".gz")}
    unnamed: dict[Path, Periods] = {}
    for other in sorted(Path(path).parent.glob("*.in"), key=lambda p: (p.stem != "DSurfTomo", p)):
        try:
            small = other.stat().st_size < _LARGEST_PARAMETER_BYTES
            lines = read_lines(other, names_matter=False) if small else []
        except (InputError, OSError):
            continue
        if any(Path(line.text.split()[0].strip("'\"")).name in own for line in lines[:10]):
            return other
        is_unnamed = not any(_FILE_NAME.match(line.text) for line in lines)
        if is_unnamed and any("kmax" in line.text.lower() for line in lines):
            unnamed[other] = _parameter_periods(lines)
    lists = list(unnamed.values())
    return next(iter(unnamed)) if lists and lists.count(lists[0]) == len(lists) else None


def read_dsurftomo(path: FilePath, text: str, periods_s: Sequence[float]) -> pd.DataFrame:
    """Rows of the four coordinates, velocity, period_s, wave, group, line and ragged.

    JDSurfG's files also give the overtone. `periods_s`, if given, replaces the lists of periods.
    """
    comma = comma_role(text[:_START], below_thousand=True)
    lines = split_lines(path, text)
    head = list(takewhile(lambda line: not _is_source(*_numbers(line, comma)), lines))
    periods = {} if periods_s else _listed_periods(head, comma) or _periods_beside(path)
    rows, source, has_overtones = [], [], False
    for line in lines[len(head) :]:
        is_marked, values = _numbers(line, comma)
        if _is_source(is_marked, values):
            source = _source(line, values, periods, periods_s)
            has_overtones |= len(values) == 6
        elif not is_marked:
            if len(values) >= 5:
                raise line.error("this is like a source, but lacks its #. Correct the line.")
            rows.append([*source, *[*values, np.nan, np.nan, np.nan][:3], line.number, len(values)])
    names = [*PLACES[:2], "period_s", "overtone", "kind", *PLACES[2:], "velocity", "line", "count"]
    table = pd.DataFrame(rows, columns=names)
    kind, count = table.pop("kind"), table.pop("count")
    if kind.nunique() > 1 and periods_s:
        log.warning("%s: period_s serves all of %s.", path, ", ".join(sorted(set(kind))).title())
    has_fourth = bool((count == 4).mean() > 0.5)
    if has_fourth:
        log.warning("%s: the fourth number of each receiver is left out.", path)
    return table.drop(columns=[] if has_overtones else "overtone").assign(
        wave=np.where(kind.isin(["rc", "rg"]), "rayleigh", "love"),
        group=kind.isin(["rg", "lg"]),
        ragged=count != 3 + has_fourth,
    )


def _numbers(line: Line, comma: Comma) -> tuple[bool, list[float]]:
    """Whether the line starts with #, and its words as numbers, up to any remark at its end."""
    text = line.text.replace('"', "").strip()
    words = split_words(text.lstrip("#;, \t").partition("#")[0], comma)
    # A damaged number is no remark, and keeps its place.
    kept = takewhile(lambda word: word == BLANK or re.match(r"[-+.\d]|nan$", word, re.I), words)
    return text.startswith("#"), [to_number(word) for word in kept]


def _is_source(is_marked: bool, values: list[float]) -> bool:
    return is_marked and np.isfinite(values).sum() >= 3


def _kind(values: list[float]) -> str:
    return _KINDS.get(tuple(values[-2:]), "") if len(values) in (5, 6) else ""


def _source(
    line: Line, values: list[float], periods: Periods, given_s: Sequence[float]
) -> list[float | str]:
    """The latitude, the longitude, the period, the overtone and the kind of velocity."""
    kind, overtone = _kind(values), values[2] if len(values) == 6 else 0
    if not kind or overtone not in range(1000):
        raise line.error(
            "expected a source, as '# latitude longitude index wave type', with wave 1 (Love) or 2 "
            "(Rayleigh) and type 0 (phase) or 1 (group). An overtone may stand before the index. "
            "Correct the line."
        )
    listed_s, index = given_s or periods.get((kind, int(overtone)), []), values[-3]
    if index not in range(1, len(listed_s) + 1):
        raise line.error(
            f"the period index is {index:g}, but {len(listed_s)} periods are listed for "
            f"{kind.title()} mode {overtone:g}, counted from 1. Correct the index or the list, or "
            f"give the periods in order, {how_to_set(line.path, _LIST_THEM)}"
        )
    return [*values[:2], listed_s[int(index) - 1], overtone, kind]


def _periods_beside(data_path: FilePath) -> Periods:
    path = parameter_file(data_path)
    if path is None:
        raise file_error(
            data_path,
            None,
            "this is DSurfTomo's layout, which gives periods only by their index. Put the "
            "DSurfTomo.in that names this file beside it, or list the periods in order, "
            + how_to_set(data_path, _LIST_THEM),
        )
    log.info("%s is in DSurfTomo's layout, with the periods of %s.", data_path, path)
    return _parameter_periods(read_lines(path, names_matter=False))


def _parameter_periods(lines: list[Line]) -> Periods:
    labelled = (place for place, line in enumerate(lines) if "kmax" in line.text.lower())
    return _listed_periods(lines[next(labelled, _FIRST_COUNT) :], Comma.SEPARATOR)


def _listed_periods(lines: Sequence[Line], comma: Comma) -> Periods:
    """Counts, each followed by its periods, for as long as the lines hold such.

    They are for Rayleigh and then Love waves, phase before group, unless a label says otherwise.
    JDSurfG gives the number of modes first, and then a count for each.
    """
    rows = ((line, _leading(line, comma)) for line in lines)
    rest = (row for row in rows if row[1])
    periods: Periods = {}
    kinds = list(_KINDS.values())
    for line, counts in rest:
        if label := _LABEL.search(line.text):
            is_group = (label[2] or label[4]).lower().startswith("g")
            named = (label[1] or label[3]).lower() + ("g" if is_group else "c")
            kinds = [named, *(kind for kind in kinds if kind != named)]
        if len(counts) > 1 and counts[0] == len(counts) - 1:
            counts = counts[1:]
        elif len(counts) > 1 and not periods:
            continue  # a title
        elif len(counts) > 1:
            break
        if not kinds:
            break
        kind = kinds.pop(0)
        for overtone, count in enumerate(counts):
            values = _take(rest, count)
            if len(values) != count:
                return periods
            periods[kind, overtone] = values
    return periods


def _leading(line: Line, comma: Comma) -> list[float]:
    words = split_words(line.text.replace('"', "").partition("#")[0], comma)
    return [to_number(word) for word in takewhile(is_number, words)]


def _take(rest: Iterator[tuple[Line, list[float]]], count: float) -> list[float]:
    """Up to `count` periods, which may fill several lines. Fortran ignores the rest of the last."""
    values: list[float] = []
    while len(values) < count and (row := next(rest, None)):
        line, numbers = row
        if values and (_LABEL.search(line.text) or numbers[0] <= 0):
            break  # this is the next count, so the list is too short
        values += numbers
    return values[: int(count)]
