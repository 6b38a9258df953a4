"""The one reader and writer of tables, as programs, spreadsheets and people save them.

A `Sheet` finds where the rows start, what parts their cells, and which line names the columns.
What the names mean is for its caller to say.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats, Integers, slices
from sola_tomo.errors import file_error
from sola_tomo.progress import log
from sola_tomo.storage import replacing
from sola_tomo.text.files import FilePath, Line, read_text
from sola_tomo.text.numbers import cell_number, has_decimal_commas, is_number

_DELIMITERS = (",", ";", "|", " ", "\t")
_JOINT = "\x1f"  # between cells on their way to pandas, whatever parted them in the file
_SAMPLE_ROWS = 50
_LINES_ABOVE_HEADER = 30
_ROWS_AT_ONCE = 50_000
# A spreadsheet's error is no comment.
COMMENT_HASH = r"#(?!N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)"
_COMMENT = re.compile(rf'[\s"]*({COMMENT_HASH}|%|!|//)[#%!/]*')
_COMMENT_AMONG_ROWS = re.compile(
    rf'[\s"]*{COMMENT_HASH}'
)  # there, a name may start with the other marks
_NUMERIC_CELL = re.compile(r'(?<![^\s,;|"])[-+.]?\d')
_EMPTY_ROW = ' \t",;|-=_+`'  # rules under a header are as good as blank
_EMPTY_CELLS = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_LABEL = re.compile(
    r"^(columns?|cols?|fields|format|header|names)(\s*[:=]|\s+are\b:?)[\s;,]*", re.I
)
_LISTED_COLUMN = re.compile(r"(?:col(?:umn)?\.?\s*|\()?(\d{1,3})[\s:.)=-]+([^\W\d].*)", re.I)
_UNIT = r"s|sec|seconds|ms|min|km/sec|km/s|m/sec|m/s|km|m|deg|degrees|°|%|percent|hz|mhz"
_PROSE = {"and", "are", "is", "the", "in", "of", "from", "were", "was", "with", "by", "to", "for"}
# A cell that starts like this is a formula to a spreadsheet, or a comment. An apostrophe guards it.
_FORMULA = r"'*[=+\-@\t\r#]"


def plain_name(word: str) -> str:
    """A column's name in small letters and underscores: "Depth (m)" is depth_m."""
    return "_".join(re.findall(r"[^\W_]+", word.lower().replace("%", " percent")))


def spellings(word: str) -> list[str]:
    """Its `plain_name`, and that with the words parted at capitals too, as in StationCode."""
    return [plain_name(word), plain_name(re.sub("(?<=[a-z])(?=[A-Z])", "_", word))]


class Header(NamedTuple):
    """A line that names columns. It `fits` if the rows have one cell for each of its words."""

    line: Line
    words: list[str]
    commented: bool
    fits: bool = False


@dataclass(frozen=True)
class Table:
    """Cells by column, and the line of each row. `ragged` rows had too many or too few cells.

    A column is known by its place, or by its name if the table comes from `read_table`.
    """

    path: FilePath
    lines: Integers
    ragged: Booleans
    cells: pd.DataFrame
    _content: bytes
    _decimal_comma: bool

    def text(self, column: int | str) -> np.ndarray:
        codes, words = self._words(column)
        for code, word in enumerate(words):
            if "\N{REPLACEMENT CHARACTER}" in word:
                line = int(self.lines[np.argmax(codes == code)])
                raise file_error(self.path, line, "this is not UTF-8 text. Save the file as UTF-8.")
        plain = [re.sub(f"^'(?={_FORMULA})", "", word) for word in words]
        return np.array(plain, dtype=object)[codes]

    def numbers(self, column: int | str) -> Floats:
        """The column's values, with NaN where a cell holds no finite number."""
        return self.numbers_and_damage(column)[0]

    def numbers_and_damage(self, column: int | str) -> tuple[Floats, Booleans]:
        """Also which cells are neither numbers nor empty."""
        if self.cells[column].dtype.kind in "fi":
            values = self.cells[column].to_numpy(dtype=float)
            return np.where(np.isinf(values), np.nan, values), np.isinf(values)
        codes, words = self._words(column)
        values = np.array([cell_number(word, self._decimal_comma) for word in words])
        filled = np.array([word.lower() not in _EMPTY_CELLS for word in words], dtype=bool)
        return values[codes], (filled & np.isnan(values))[codes]

    def _words(self, column: int | str) -> tuple[Integers, list[str]]:
        codes, words = pd.factorize(self.cells[column])
        if not all(isinstance(word, str) for word in words):  # 007 is a name, and not 7
            place = list(self.cells).index(column)
            cells = _parse(self._content, self.cells.shape[1], dtype=object, usecols=[place])
            codes, words = pd.factorize(cells[place])
        return codes, [*(word.strip() for word in words), ""]  # an empty cell has the code -1


def read_table(path: FilePath, required: Sequence[str]) -> Table:
    """Read the table whose header has the `required` columns, in any order and letter case."""
    sheet = Sheet(path, read_text(path), lambda word: plain_name(word) in required, len(required))
    names = [plain_name(word) for word in sheet.header.words] if sheet.header else []
    line = sheet.header.line.number if sheet.header else 1
    if missing := [name for name in required if name not in names]:
        raise file_error(
            path, line, f"the header lacks the columns {', '.join(missing)}. Add them."
        )
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise file_error(path, line, f"the column {repeated[0]} appears twice. Remove one.")
    table = sheet.read(len(names))
    return replace(table, cells=table.cells.set_axis(names, axis=1))


class Sheet:
    """The text of a table: comments and titles (`head`), perhaps a `header`, and then rows.

    `is_known` tells whether a word is the name of a column. A row has `least_numbers` numbers,
    and is not among the first `head_lines` lines. The header is the line that fits the rows and has
    the most known names. It may be a comment, but a comment in sentences is a remark.
    """

    def __init__(
        self,
        path: FilePath,
        text: str,
        is_known: Callable[[str], bool],
        least_numbers: int,
        head_lines: int = 0,
    ) -> None:
        self.path, self._rows, self._is_known = path, text.split("\n"), is_known
        self.head: list[Line] = []
        self._may_end_early = False
        self._start = len(self._rows)
        titles = 0
        for line in self._lines(0):
            titles += (is_text := line.number > head_lines and not _COMMENT.match(line.text))
            if is_text and (titles > _LINES_ABOVE_HEADER or _is_row(line.text, least_numbers)):
                self._start = line.number - 1
                break
            self.head.append(line)
        self.header = self._find_header()
        if self.header and not self.header.commented:
            self._start = self.header.line.number
            self.head = list(self._lines(0, self._start))
            self.header = self._with_units(self.header)
        self._sample = list(islice(self._body(), _SAMPLE_ROWS))
        self._delimiter, self.width = self._shape(len(self.header.words) if self.header else 0)

    @property
    def first_line(self) -> int | None:
        return self._sample[0].number if self._sample else None

    @property
    def widest(self) -> int:
        """The number of cells of the longest of the first rows, without empty ones at its end."""
        return max(len(_trimmed(row)) for row in self.sample())

    def allow_gaps(self, width: int) -> bool:
        """Take the rows to have `width` cells, of which many may be blank, if they can have."""
        self._fill_blanks(width)
        delimiter, found = self._shape(width)
        # Delimiters keep the cells in their places, so the blanks at the end may be left off.
        may_end_early = found != width == self.widest and self._delimiter != " "
        if found == width or may_end_early:
            self._delimiter, self.width, self._may_end_early = delimiter, width, may_end_early
        return found == width or may_end_early

    def sample(self) -> list[list[str]]:
        """The cells of the first rows."""
        return [_split(line.text, self._delimiter) for line in self._sample]

    def sample_numbers(self, column: int) -> Floats:
        rows = self.sample()
        comma = has_decimal_commas([cell for row in rows for cell in row], self._delimiter)
        values = np.array([cell_number(row[column], comma) for row in rows if len(row) > column])
        return values[~np.isnan(values)]

    def sample_words(self, column: int) -> list[str]:
        return [row[column].strip() if len(row) > column else "" for row in self.sample()]

    def find_remarks(self, first: int, last: int) -> int | None:
        """The first column from `first` to `last` that holds mostly no number, after full rows."""
        for column in range(first, last + 1):
            if 2 * sum(len(row) >= column for row in self.sample()) <= len(self._sample):
                break
            if 2 * _count_numbers(self.sample_words(column)) < len(self._sample):
                return column
        return None

    def read(
        self,
        width: int,
        check: Callable[[Line], None] = lambda line: None,
        remarks_from: int | None = None,
    ) -> Table:
        """The rows, as `width` cells each. `check` sees the comments and odd lines among them.

        From the column `remarks_from` on, a row may have any words or none. If they start with a
        number, the row may have a cell too many before them, and is still ragged.
        """
        delimiter, rows = self._delimiter, self._rows[self._start :]
        if delimiter == " ":
            joined = [_JOINT.join(row.split()) for row in rows]
        else:
            joined = [row.replace(delimiter, _JOINT) for row in rows]
        # Most rows need no closer look, and there may be millions.
        name = next(filter(None, self.header.words), "#") if self.header else "#"
        name = name.split()[0]
        odd = [
            index
            for index, row in enumerate(joined)
            if row.count(_JOINT) != width - 1
            or '"' in row
            or "#" in row
            or name in row
            or not row.strip(_EMPTY_ROW + _JOINT)
        ]
        kept, ragged = np.ones(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
        for index in odd:
            line = Line(self.path, self._start + index + 1, rows[index].replace(_JOINT, " "))
            if not self._holds_a_row(line, check):
                kept[index] = False
                continue
            cells = _split(line.text, delimiter)
            is_short = len(cells) < width and not self._may_end_early
            ragged[index] = is_short or any(cell.strip() for cell in cells[width:])
            if ragged[index]:
                check(line)
            if remarks_from is not None and len(cells) >= remarks_from:
                ragged[index] &= _count_numbers(cells[remarks_from : remarks_from + 1]) > 0
            joined[index] = _JOINT.join((cells + [""] * width)[:width])
        lines = self._start + 1 + np.flatnonzero(kept)
        joined = [row for row, keep in zip(joined, kept.tolist(), strict=True) if keep]
        comma = has_decimal_commas([cell for row in self.sample() for cell in row], delimiter)
        content = "\n".join([*joined, ""]).encode()
        parsed = _parse(content, width, dtype=object if comma else None)
        return Table(self.path, lines, ragged[kept], parsed, content, comma)

    def possible_headers(self) -> list[Header]:
        """The lines of the head that name columns, whether or not they fit the rows."""
        headers = [header for line in self.head if (header := self._as_header(line))]
        return headers + self._listed_header()

    def report_titles(self, understood: Collection[int] = ()) -> None:
        """Say which lines above the rows were passed over, though they are no comments."""
        used = {*understood, *([self.header.line.number] if self.header else [])}
        for line in self.head:
            if line.number not in used and not _COMMENT.match(line.text):
                log.info("%s, line %d is taken as a title.", self.path, line.number)

    def mentions(self, pattern: str) -> bool:
        return any(re.search(pattern, line.text, re.I) for line in self.head)

    def report_unused(self, words: Sequence[str]) -> None:
        if named := [repr(word) for word in words if word]:
            line = self.header.line.number if self.header else None
            problem = f"these columns are not understood, or not needed: {', '.join(named)}."
            log.warning("%s They are left out.", file_error(self.path, line, problem))

    def _lines(self, start: int, stop: int | None = None) -> Iterator[Line]:
        for number, row in enumerate(islice(self._rows, start, stop), start + 1):
            if row.strip(_EMPTY_ROW):
                yield Line(self.path, number, row)

    def _body(self, start: int | None = None) -> Iterator[Line]:
        lines = self._lines(self._start if start is None else start)
        return (line for line in lines if not _COMMENT_AMONG_ROWS.match(line.text))

    def _fill_blanks(self, width: int) -> None:
        """Among spaces, only their alignment can show a blank cell. It becomes an empty one.

        Rows that merely end early show nothing: their blanks may have been closed up.
        """
        if self._delimiter != " " or all(len(row) == width for row in self.sample()):
            return
        lines = list(self._body())
        longest = max(len(line.text) for line in lines)
        letters = np.array([line.text.ljust(longest) for line in lines]).view("U1")
        inked = (letters != " ").reshape(len(lines), longest).any(axis=0)
        spans = np.flatnonzero(np.diff(inked, prepend=False, append=False)).reshape(-1, 2).tolist()
        if len(spans) != width:
            return
        rows = [[line.text[start:stop].strip() for start, stop in spans] for line in lines]
        is_padded = all(len(line.text) == longest for line in lines)
        is_shown = is_padded or any("" in _trimmed(row) for row in rows)
        if is_shown and all(len(cell.split()) < 2 for row in rows for cell in row):
            for line, row in zip(lines, rows, strict=True):
                self._rows[line.number - 1] = "\t".join(row)
            self._sample = list(islice(self._body(), _SAMPLE_ROWS))

    def _holds_a_row(self, line: Line, check: Callable[[Line], None]) -> bool:
        if not line.text.strip(_EMPTY_ROW):
            return False
        commented = _COMMENT_AMONG_ROWS.match(line.text)
        if not commented and _NUMERIC_CELL.search(line.text):
            return True
        other = self._as_header(line)
        if other and self.header and self._known(other) > len(other.words) / 2:
            if [*map(plain_name, other.words)] == [*map(plain_name, self.header.words)]:
                return False
            if len(other.words) == len(self.header.words):
                raise line.error("a second header, with other names. Give each table its own file.")
        if commented:
            check(line)
        return not commented

    def _find_header(self) -> Header | None:
        headers = self.possible_headers()
        if not headers:  # a title full of numbers may have passed for the first row
            below = map(self._as_header, islice(self._body(), _LINES_ABOVE_HEADER))
            headers = [header for header in below if header and not header.commented][:1]
        fitted = []
        for header in headers:
            start = max(self._start, header.line.number)
            self._sample = list(islice(self._body(start), _SAMPLE_ROWS))
            fitted.append(
                header._replace(fits=self._shape(len(header.words))[1] == len(header.words))
            )
        return max(
            fitted,
            key=lambda h: (h.fits, self._known(h), not h.commented, h.line.number),
            default=None,
        )

    def _listed_header(self) -> list[Header]:
        """A header with a line for each column, as in "# column 1: source longitude"."""
        items: list[tuple[Line, str]] = []
        for line in self.head:
            item = _LISTED_COLUMN.fullmatch(without_comment_mark(line.text))
            if item and int(item[1]) in (1, len(items) + 1):
                name = re.sub(r"\s+in\s+(?=\S+$)|,\s*(in\s+)?", " ", item[2].strip(" ,;."))
                items[int(item[1]) - 1 :] = [(line, name)]
        headers = [Header(line, [name for _, name in items], True) for line, _ in items[-1:]]
        return [header for header in headers if self._known(header) >= 2]

    def _known(self, header: Header) -> int:
        return sum(map(self._is_known, header.words))

    def _as_header(self, line: Line) -> Header | None:
        text = without_comment_mark(line.text)
        commented, text = bool(_COMMENT.match(line.text)), _LABEL.sub("", text)
        if re.match(r"\w+\s*[:=].*[^\W\d]\w*\s*[:=]\s*\d", text):
            return None  # it states values, as "wave: R, period: 40" does
        if not commented and line.text.startswith("\t"):
            text = line.text  # the first column has no name
        ways = [_split(text, delimiter) for delimiter in _DELIMITERS if delimiter != " "]
        best = max((Header(line, _trimmed(words), commented) for words in ways), key=self._known)
        spaced = Header(line, self._spaced(text), commented)
        # A comment may mix its separators, as in "lat1 lon1, lat2 lon2, period, velocity".
        is_mixed = commented and self._known(spaced) == len(spaced.words)
        if self._known(best) < 2 or (
            is_mixed and not all(map(self._is_known, filter(None, best.words)))
        ):
            best = spaced
        known = self._known(best)
        is_prose = any(word.lower() in _PROSE for word in best.words) and (commented or known < 4)
        # Numbers after the names, such as periods, name columns too. But PER may be a station.
        named = list(takewhile(lambda word: not is_number(word), best.words))
        is_labelled = len(named) + _count_numbers(best.words) == len(best.words)
        is_labelled &= known >= 4 or (known == len(named) and not "".join(named).isupper())
        is_row = _count_numbers(best.words) >= known and not is_labelled
        return None if known < 2 or is_prose or is_row else best

    def _spaced(self, text: str) -> list[str]:
        """Names parted by spaces, where a name or its unit may take several words."""
        text = re.sub(r"\s+at each period|(?<!\S)\d+[:)]\s*(?=[^\W\d])", "", text)
        text = re.sub(rf"\s+in\s+({_UNIT})(?![\w/])", r"(\1)", text, flags=re.I)
        text = re.sub(r"\s*[(\[]([^)\]]*)[)\]]", lambda unit: f"({unit[1].replace(' ', '')})", text)
        words, names = _split(re.sub("[,;]", " ", text), " "), []
        while words:
            size = next(
                (
                    size
                    for size in (3, 2)
                    if not all(map(self._is_known, words[:size]))
                    and self._is_known(" ".join(words[:size]))
                ),
                1,
            )
            names.append(" ".join(words[:size]))
            del words[:size]
        return names

    def _with_units(self, header: Header) -> Header:
        """A row of units under the header belongs to its names."""
        line = next(self._body(), None)
        for delimiter in _DELIMITERS if line else ():
            assert line
            units = _trimmed([cell.strip(" ()[]") for cell in _split(line.text, delimiter)])
            is_units = all(re.fullmatch(f"{_UNIT}|-?", unit, re.I) for unit in units)
            if is_units and len(header.words) >= len(units) > (delimiter == " ") * (
                len(header.words) - 1
            ):
                self._start = line.number
                units += [""] * len(header.words)
                words = [
                    word
                    if plain_name(word).endswith(f"_{plain_name(unit)}")
                    else f"{word} {unit}".strip(" -")
                    for word, unit in zip(header.words, units, strict=False)
                ]
                return header._replace(words=words)
        return header

    def _shape(self, names: int) -> tuple[str, int]:
        """The delimiter that gives a cell for each name, or most numbers, and the rows' width."""
        best, shape = (False, -1), (" ", names)
        for delimiter in _DELIMITERS if self._sample else ():
            rows = [_split(line.text, delimiter) for line in self._sample]
            widths = [
                names if len(_trimmed(r)) <= names <= len(r) else len(_trimmed(r)) for r in rows
            ]
            width = max(widths, key=widths.count)
            score = (width == names, sum(map(_count_numbers, rows)))
            if score > best:
                best, shape = score, (delimiter, width)
        return shape


def without_comment_mark(text: str) -> str:
    mark = _COMMENT.match(text)
    if not mark:
        return text.strip()
    rest = text[mark.end() :]
    return (rest.replace('"', "") if '"' in mark[0] else rest).lstrip(" \t;,").strip()


def _split(row: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        row = re.sub(rf"\s{COMMENT_HASH}.*", "", row) if "#" in row and '"' not in row else row
        if '"' not in row:
            return row.split()
        row = " ".join(row.split())
    if '"' not in row or len(row) > csv.field_size_limit():
        return row.split(delimiter)
    return next(csv.reader([row], delimiter=delimiter, skipinitialspace=True))


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(is_number(cell, decimal_comma=True) for cell in cells)


def _is_row(text: str, least_numbers: int) -> bool:
    """Whether a line has the numbers of a row, or nearly: a damaged row is no title."""
    for delimiter in _DELIMITERS:
        cells = _trimmed(_split(text, delimiter))
        count = _count_numbers(cells)
        if count >= least_numbers or count >= max(3, len(cells) / 2):
            return True
    return False


def _parse(content: bytes, width: int, **options: Any) -> pd.DataFrame:
    """Columns of numbers where every cell is one, and otherwise of text."""
    if not content:
        return pd.DataFrame(columns=range(width))
    return pd.read_csv(
        io.BytesIO(content),
        sep=_JOINT,
        names=range(width),
        quoting=csv.QUOTE_NONE,
        keep_default_na=False,
        na_values=[""],
        skip_blank_lines=False,
        low_memory=False,
        **options,
    )


def write_table(table: pd.DataFrame, path: FilePath) -> None:
    """Write a CSV file atomically. Text cells stay text in a spreadsheet, and on one line."""
    columns = [_written(table[name]) for name in table]
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(_quoted(str(name)) for name in table) + "\n")
        for part in slices(len(table), _ROWS_AT_ONCE):
            cells = [words[codes[part]].tolist() for codes, words in columns]
            file.write("\n".join([*map(",".join, zip(*cells, strict=True)), ""]))


def _written(column: pd.Series) -> tuple[Integers, np.ndarray]:
    """Each distinct value is formatted once, since that is the slow part."""
    codes, values = pd.factorize(column)
    if column.dtype.kind == "f":
        words = [f"{value:.10g}" for value in values.tolist()]
    elif column.dtype.kind in "iub":
        words = list(map(str, values.tolist()))
    else:
        one_line = (re.sub("[\r\n]", " ", str(word)) for word in values)
        words = [_quoted(re.sub(f"^(?={_FORMULA})", "'", word)) for word in one_line]
    return codes, np.array([*words, ""], dtype=object)


def _quoted(word: str) -> str:
    return '"' + word.replace('"', '""') + '"' if "," in word or '"' in word else word
