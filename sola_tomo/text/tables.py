"""Tables with a header line, as programs and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import file_error
from sola_tomo.storage import replacing
from sola_tomo.text.files import FilePath, read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_LINES_ABOVE_HEADER = 30
# A cell that starts like this is a formula to a spreadsheet, or a comment. An apostrophe guards it.
_FORMULA = r"'*[=+\-@\t\r#]"


@dataclass(frozen=True)
class Table:
    """Cells by column name, and the line of each row. `ragged` rows had too many or few cells."""

    path: FilePath
    lines: Integers
    cells: Mapping[str, Sequence[str]]
    ragged: np.ndarray
    decimal_comma: bool

    def text(self, column: str) -> np.ndarray:
        codes, words = pd.factorize(np.array(self.cells[column], dtype=object))
        plain = [re.sub(f"^'(?={_FORMULA})", "", word.strip()) for word in words]
        return np.array(plain, dtype=object)[codes]

    def numbers(self, column: str) -> Floats:
        """The column's values, with NaN where a cell holds no finite number."""
        try:
            values = np.array(self.cells[column], dtype=float)
        except ValueError:
            codes, words = pd.factorize(np.array(self.cells[column], dtype=object))
            values = np.array([self._number(word) for word in words], dtype=float)[codes]
        return np.where(np.isfinite(values), values, np.nan)

    def _number(self, word: str) -> float:
        if self.decimal_comma:
            word = word.replace(",", ".")
        try:
            return float(word.lower().replace("d", "e"))
        except ValueError:
            return np.nan


def read_table(
    path: FilePath, required: Sequence[str], aliases: Mapping[str, str] | None = None
) -> Table:
    """Read the table whose header has the `required` columns, in any order and letter case.

    Titles above the header, blank lines and lines that start with # are passed over.
    """
    rows = read_text(path).split("\n")
    start, delimiter, names = _find_header(path, rows, required, aliases or {})
    repeated = [name for name in names if name and names.count(name) > 1]
    if repeated:
        raise file_error(path, start, f"the column {repeated[0]} appears twice. Remove one.")
    lines, ragged = [], []
    flat: list[str] = []  # a list for each of millions of rows would busy the garbage collector
    for number, row in enumerate(rows[start:], start + 1):
        if not row.strip(f' \t"{delimiter}') or row.lstrip().startswith("#"):
            continue
        record = _split(row, delimiter)
        spilled = len(record) > len(names) and any(cell.strip() for cell in record[len(names) :])
        ragged.append(spilled or (len(record) < len(names) and any(names[len(record) :])))
        lines.append(number)
        flat += record if len(record) == len(names) else (record + [""] * len(names))[: len(names)]
    cells = {name: flat[column :: len(names)] for column, name in enumerate(names)}
    return Table(path, np.array(lines, dtype=int), cells, np.array(ragged, bool), delimiter != ",")


def _split(row: str, delimiter: str) -> list[str]:
    if '"' in row:
        row = row.strip() if delimiter == " " else row
        return next(csv.reader(io.StringIO(row), delimiter=delimiter, skipinitialspace=True))
    return row.split() if delimiter == " " else row.split(delimiter)


def _find_header(
    path: FilePath, rows: list[str], required: Sequence[str], aliases: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    best: tuple[int, int, list[str]] = (0, 1, list(required))
    for number, row in enumerate(rows[:_LINES_ABOVE_HEADER], 1):
        for delimiter in _DELIMITERS:
            cells = _split(row.lstrip("# ").lower(), delimiter)
            words = ["_".join(re.findall(r"\w+", cell)) for cell in cells]  # "Depth (m)" is depth_m
            names = [aliases.get(word, word) for word in words]
            missing = [name for name in required if name not in names]
            if not missing:
                return number, delimiter, names
            best = max(best, (len(required) - len(missing), number, missing), key=lambda x: x[0])
    raise file_error(path, best[1], f"the header lacks the columns {', '.join(best[2])}. Add them.")


def write_table(table: pd.DataFrame, path: FilePath) -> None:
    """Write a CSV file atomically. Text cells stay text in a spreadsheet, and on one line."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        codes, words = pd.factorize(table[name].fillna(""))
        escaped = [re.sub(f"^(?={_FORMULA})", "'", re.sub("[\r\n]", " ", word)) for word in words]
        safe[name] = np.array(escaped, dtype=object)[codes]
    with replacing(path) as temporary:
        safe.to_csv(temporary, index=False, float_format="%.10g", lineterminator="\n")
