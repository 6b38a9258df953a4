"""The data file of DSurfTomo (Fang et al., 2015), whose periods are in its parameter file.

A line `# latitude longitude index wave type` names a source, and lines `latitude longitude
velocity` follow for its receivers. The index counts periods from 1, the wave is 1 (Love) or
2 (Rayleigh), and the type is 0 (phase) or 1 (group). Velocities are in km/s.
"""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.data.delays.names import PLACES
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_lines, split_lines
from sola_tomo.text.numbers import Comma, comma_role, is_number, split_words, to_number

_KINDS: dict[tuple[float, ...], str] = {(2, 0): "rc", (2, 1): "rg", (1, 0): "lc", (1, 1): "lg"}
_FIRST_COUNT = 13  # the lines above that of kmaxRc
_LARGEST_PARAMETER_BYTES = 100_000


def is_dsurftomo(path: FilePath, text: str) -> bool:
    """Whether the first two lines with numbers are a source and a receiver."""
    start = text[:5000]
    comma = comma_role(start, below_thousand=True)
    rows = (_numbers(line, comma) for line in split_lines(path, start))
    first = list(islice((row for row in rows if row[1] and not np.isnan(row[1][0])), 2))
    shape = [(marked, len(values)) for marked, values in first]
    is_start = shape in ([(True, 5), (False, 3)], [(True, 5), (True, 5)])
    return is_start and tuple(first[0][1][3:]) in _KINDS


def parameter_file(path: FilePath) -> Path | None:
    """The file *.in beside a data file that names it, if there is one. DSurfTomo.in comes first."""
    names = {Path(path).name, Path(path).name.removesuffix(".gz")}
    for other in sorted(Path(path).parent.glob("*.in"), key=lambda p: (p.stem != "DSurfTomo", p)):
        try:
            small = other.stat().st_size < _LARGEST_PARAMETER_BYTES
            lines = read_lines(other, names_matter=False)[:6] if small else []
        except (InputError, OSError):
            continue
        if any(Path(line.text.split()[0].strip("'\"")).name in names for line in lines):
            return other
    return None


def read_dsurftomo(path: FilePath, text: str, periods_s: Sequence[float]) -> pd.DataFrame:
    """Rows of the four coordinates, velocity, period_s, wave, group, line and ragged.

    `periods_s`, if given, replaces the lists of the parameter file.
    """
    periods = dict.fromkeys(_KINDS.values(), periods_s) if periods_s else _read_periods(path)
    comma = comma_role(text[:5000], below_thousand=True)
    rows, kinds, source, kind = [], [], [], ""
    for line in split_lines(path, text):
        marked, values = _numbers(line, comma)
        if marked and np.isfinite(values).sum() >= 3:
            kind = _KINDS.get(tuple(values[3:]), "")
            if not kind:
                raise line.error(
                    "expected a source, as '# latitude longitude index wave type', with wave 1 "
                    "(Love) or 2 (Rayleigh) and type 0 (phase) or 1 (group). Correct the line."
                )
            if values[2] not in range(1, len(periods[kind]) + 1):
                raise line.error(
                    f"the period index is {values[2]:g}, but {len(periods[kind])} periods are "
                    f"listed for {kind.title()}, counted from 1. Correct the index or the list."
                )
            source = [*values[:2], periods[kind][int(values[2]) - 1]]
        elif not marked and source:
            if len(values) >= 5:
                raise line.error("this is like a source, but lacks its #. Correct the line.")
            receiver = [*values, np.nan, np.nan, np.nan][:3]
            rows.append([*source[:2], *receiver, source[2], line.number, len(values) != 3])
            kinds.append(kind)
    if len(set(kinds)) > 1 and periods_s:
        log.warning("%s: period_s serves all of %s.", path, ", ".join(sorted(set(kinds))).title())
    table = pd.DataFrame(rows, columns=[*PLACES, "velocity", "period_s", "line", "ragged"])
    table["wave"] = ["rayleigh" if kind[0] == "r" else "love" for kind in kinds]
    return table.assign(group=[kind[1] == "g" for kind in kinds])


def _numbers(line: Line, comma: Comma) -> tuple[bool, list[float]]:
    """Whether the line starts with #, and its words as numbers."""
    text = line.text.replace('"', "").strip()
    words = split_words(text.lstrip("#;, \t").partition("#")[0], comma)
    return text.startswith("#"), [to_number(word) for word in words]


def _read_periods(data_path: FilePath) -> dict[str, Sequence[float]]:
    path = parameter_file(data_path)
    if path is None:
        raise file_error(
            data_path,
            None,
            "this is DSurfTomo's layout, which gives periods only by their index. Put the "
            "DSurfTomo.in that names this file beside it, or list the periods in order, as in "
            f"`delays: [{{path: {Path(data_path).name}, period_s: [5, 6, 7]}}]`.",
        )
    lines = read_lines(path, names_matter=False)
    labelled = (i for i, line in enumerate(lines) if re.search("kmaxrc", line.text, re.I))
    rest = iter(lines[next(labelled, _FIRST_COUNT) :])

    def leading(meaning: str) -> list[float]:
        line = next(rest, None)
        words = split_words(line.text, Comma.SEPARATOR) if line else []
        count = next((i for i, word in enumerate(words) if not is_number(word)), len(words))
        if not count:
            raise (line or lines[-1]).error(f"expected {meaning}. Complete the file.")
        return [to_number(word) for word in words[:count]]

    periods: dict[str, Sequence[float]] = {}
    for kind in _KINDS.values():
        count = leading(f"the number of {kind.title()} periods")[0]
        values: list[float] = []
        while len(values) < count:
            values += leading(f"{count:g} {kind.title()} periods")
        periods[kind] = values[: int(count)]
    log.info("%s is in DSurfTomo's layout, with the periods of %s.", data_path, path)
    return periods
