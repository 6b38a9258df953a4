"""Lines of numbers in SPMST's files, however an editor or a spreadsheet has saved them."""

import re
from collections.abc import Iterator

from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line, read_lines
from sola_tomo.text.numbers import comma_role, split_words

_NUMERIC_START = re.compile(r"[+-]?[.,]?\d")
_PADDING = " \t;,\"'"


def warn(path: FilePath, line: int | None, problem: str) -> None:
    log.warning("Warning: %s", file_error(path, line, problem))


class NumberLines:
    """A file's lines in turn, without comments and with spaces between their numbers.

    In a data file (`with_sources`), # before a number marks a source, and the line keeps it.
    Only in a file `in_metres` may 1,200 be twelve hundred.
    """

    def __init__(
        self, path: FilePath, *, with_sources: bool = False, in_metres: bool = False
    ) -> None:
        self.path = path
        rows = []
        for line in read_lines(path, names_matter=False):
            text = line.text.replace('"', "").strip(" \t")
            marked = with_sources and text.startswith("#")
            text = (text[1:].lstrip(_PADDING) if marked else text).partition("#")[0]
            text = text.rstrip(_PADDING)
            if text and not (marked and _is_remark(text, 2)):
                rows.append((line.number, marked, text))
        leading = 1 if with_sources else 2  # a data file may start with a lone count
        first = next(
            (i for i, row in enumerate(rows) if not _is_remark(row[2], leading)), len(rows)
        )
        if 0 < first < len(rows):
            warn(path, rows[0][0], "this is taken as a title. Start it with # to say so.")
        rows = rows[first:]
        comma = comma_role("\n".join(row[2] for row in rows), below_thousand=not in_metres)
        self._lines = [
            Line(path, number, "# " * marked + " ".join(split_words(text, comma)))
            for number, marked, text in rows
        ]
        self._next = 0

    def __iter__(self) -> Iterator[Line]:
        while self._next < len(self._lines):
            yield self.take("")

    def peek(self) -> Line | None:
        return self._lines[self._next] if self._next < len(self._lines) else None

    def take(self, meaning: str) -> Line:
        line = self.peek()
        if line is None:
            raise self.ended(f"before {meaning}")
        self._next += 1
        return line

    def ended(self, when: str) -> InputError:
        last = self._lines[-1].number if self._lines else 1
        return file_error(self.path, last, f"the file ends {when}. Complete it.")

    def take_numbers(self, count: int, meaning: str) -> list[float]:
        """So many numbers, on one line or several."""
        values: list[float] = []
        while len(values) < count:
            line = self.take(f"all {count} {meaning} are given")
            words = line.text.split()
            if words[0] == "#" or len(values) + len(words) > count:
                raise line.error(
                    f"expected {count} {meaning} up to here. Correct the list or its count."
                )
            values += [line.parse(word, f"each of the {meaning}") for word in words]
        return values


def _is_remark(text: str, numbers: int) -> bool:
    """Whether a line is words, as "2-D model" is, in the place of so many leading numbers."""
    words = re.split(r"[\s;]+", text.strip(_PADDING))
    if not _NUMERIC_START.match(words[0]) or re.fullmatch(r"\d-?[dD]", words[0]):
        return True
    return any(re.search(r"[^\W\d]{3}", word) for word in words[:numbers])


def exactly(line: Line, *meanings: str) -> list[float]:
    """One number for each meaning. Words after them are a remark, but more numbers are not."""
    extra = line.text.split()[len(meanings) :]
    if extra and _NUMERIC_START.match(extra[0]):
        raise line.error(
            f"expected only {', '.join(meanings)}, but the line goes on with {extra[0]}. "
            "Correct it, and check that this is the right file."
        )
    return line.numbers(*meanings)


def whole_number(line: Line, value: float, meaning: str, low: int, high: int) -> int:
    if value % 1 or not low <= value <= high:
        rule = f"{low} or {high}" if high == low + 1 else f"a whole number from {low} to {high:,}"
        raise line.error(f"{meaning} is {value:g}, but must be {rule}. Correct it.")
    return int(value)
