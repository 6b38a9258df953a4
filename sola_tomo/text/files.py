"""The one place where users' text files are decoded and cut into lines."""

import codecs
import contextlib
import gzip
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import BytesIO
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError, file_error
from sola_tomo.text.numbers import split_words, to_number

FilePath = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: FilePath, *, names_matter: bool = True) -> str:
    """The text of a plain or gzipped file, in UTF-8 or marked Unicode, with Unix line ends.

    A legacy code page cannot be identified. It is refused if `names_matter`; otherwise only
    titles and comments can hold such letters, and they become replacement characters.
    """
    return decode(path, read_bytes(path), names_matter=names_matter)


def read_bytes(path: FilePath) -> bytes:
    """The content of a plain or gzipped file."""
    try:
        raw = Path(path).read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
    except FileNotFoundError:
        raise file_error(path, None, "no such file. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise file_error(path, None, f"cannot be read ({error}). Copy it again.") from None
    return raw


def decode(path: FilePath, raw: bytes, *, names_matter: bool = True) -> str:
    """`read_text` for bytes already in memory."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding, "strict" if names_matter else "replace")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise file_error(path, line, "this is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise file_error(path, None, "this is not a text file. Save it as UTF-8 text.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")


@dataclass(frozen=True)
class Line:
    """A line of a file that knows where it came from."""

    path: FilePath
    number: int
    text: str

    def error(self, problem: str) -> InputError:
        return file_error(self.path, self.number, problem)

    def without_semicolons(self) -> "Line":
        """A spreadsheet's row, with semicolons and decimal commas, as words with points."""
        if ";" not in self.text:
            return self
        return Line(self.path, self.number, " ".join(split_words(self.text)))

    def parse(self, word: str, meaning: str) -> float:
        """A finite number, which may have a Fortran exponent (1.d0)."""
        word = word.strip()
        if not math.isnan(value := to_number(word)):
            return value
        cure = "Use decimal points." if "," in word else "Write a number there."
        raise self.error(f"{meaning} should be a number, not {word!r}. {cure}")

    def numbers(self, *meanings: str) -> list[float]:
        """The line's leading words as numbers, one for each meaning."""
        words = self.text.split()
        if len(words) < len(meanings):
            raise self.error(
                f"expected {len(meanings)} values ({', '.join(meanings)}) but found {len(words)}. "
                "Complete the line."
            )
        return [self.parse(word, meaning) for word, meaning in zip(words, meanings, strict=False)]


def split_lines(path: FilePath, text: str) -> list[Line]:
    """The lines of a file's text that are not blank."""
    return [
        Line(path, number, row)
        for number, row in enumerate(text.split("\n"), 1)
        if row.replace(";", "").strip()
    ]


def read_lines(path: FilePath, *, names_matter: bool = True) -> list[Line]:
    """The lines of a file that are not blank."""
    return split_lines(path, read_text(path, names_matter=names_matter))


def read_columns(lines: Sequence[Line], *meanings: str) -> Floats:
    """Lines of exactly one number for each meaning, as rows."""
    rows = [line.text.split() for line in lines]
    try:
        values = np.array(rows, dtype=float).reshape(len(rows), len(meanings))
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    for line, words in zip(lines, rows, strict=True):
        if len(words) > len(meanings):
            raise line.error(f"expected only {', '.join(meanings)}. Remove the rest.")
    return np.array([line.numbers(*meanings) for line in lines])


class NumberFile:
    """A few lines of header, then a table of numbers, which may be millions of lines long.

    Blank lines and those that start with # are passed over.
    """

    def __init__(self, path: FilePath, header_count: int = 0) -> None:
        self._path, self._bytes = path, read_text(path, names_matter=False).encode()
        self.header = list(islice(self._lines(0), header_count))
        if len(self.header) < header_count:
            last = self._bytes.count(b"\n") + 1
            raise file_error(path, last, "the file ends too soon. Restore the rest.")
        self._start = self.header[-1].number if self.header else 0

    def line(self, row: int) -> Line:
        """The line of a row of the table."""
        return next(islice(self._lines(self._start), row, None))

    def table(self, *meanings: str) -> Floats:
        """A column for each meaning."""
        first = next(self._lines(self._start), None)
        if first is None:
            return np.empty((0, len(meanings)))
        with contextlib.suppress(ValueError):
            rows = islice(BytesIO(self._bytes), first.number - 1, None)
            values = np.loadtxt(rows, comments=None, ndmin=2, encoding="utf-8")
            if values.shape[1] == len(meanings) and np.isfinite(values).all():
                return values
        return read_columns(list(self._lines(self._start)), *meanings)

    def _lines(self, start: int) -> Iterator[Line]:
        for number, row in enumerate(islice(BytesIO(self._bytes), start, None), start + 1):
            if (text := row.decode().strip()).strip(";") and not text.startswith("#"):
                yield Line(self._path, number, text).without_semicolons()


def xml_bytes(text: str) -> bytes:
    """Decoded XML as UTF-8, without the declaration, which may name another encoding."""
    return re.sub(r"^\s*<\?xml[^>]*>", "", text).encode()
