"""The one parser of numbers, their separators and their decimal commas.

Spaces, tabs and semicolons always part numbers. So does a comma, unless it stands between digits
as in 3,5: that may be two numbers or one, and 1,200 may also be twelve hundred. `comma_role` tells
which from the text around it. Where nothing tells, the comma stays, and the word is no number.
"""

import math
import re
from collections.abc import Sequence
from enum import Enum

BLANK = "(blank)"  # stands for an empty cell, so that the later ones keep their places

_EXPONENT = r"([eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?(\d+\.?\d*|\.\d+){_EXPONENT}", re.ASCII)
_DECIMAL_COMMA = re.compile(rf"[+-]?\d*,\d+{_EXPONENT}", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}((,\d{3})+(\.\d*)?|(\.\d{3})+,\d+)", re.ASCII)
_SPACED = re.compile(r";|\d\.?[ \t]+[-+.\d]")
_POINT = re.compile(r"\d\.|\.\d")


class Comma(Enum):
    """What a comma between digits is."""

    SEPARATOR = "separator"
    DECIMAL = "decimal"
    UNCLEAR = "unclear"


def to_number(word: str, *, decimal_comma: bool = False) -> float:
    """The word's finite value, or NaN. It may have a Fortran exponent, as 1.d0 has."""
    word = word.strip()
    if decimal_comma and _DECIMAL_COMMA.fullmatch(word):
        word = word.replace(",", ".")
    if not _NUMBER.fullmatch(word):
        return math.nan
    value = float(word.lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


def is_number(word: str, *, decimal_comma: bool = False) -> bool:
    return not math.isnan(to_number(word, decimal_comma=decimal_comma))


def with_decimal_point(word: str) -> str:
    """A lone number with a point for its decimal comma. 1,200 could be either, and stays."""
    is_decimal = _DECIMAL_COMMA.fullmatch(word) and not _THOUSANDS.fullmatch(word)
    return word.replace(",", ".") if is_decimal else word


def comma_role(text: str, *, below_thousand: bool = False) -> Comma:
    """What the commas of a line, or of a whole file, are.

    They part the numbers if nothing else does. Otherwise they are decimal marks if no number has
    a point, and if they cannot all be marks of thousands. They cannot beside semicolons, which
    spreadsheets write for the sake of decimal commas, nor in numbers known to be `below_thousand`.
    """
    if "," not in text or not _SPACED.search(text):
        return Comma.SEPARATOR
    if _POINT.search(text):
        return Comma.UNCLEAR
    if below_thousand or ";" in text or any(with_decimal_point(w) != w for w in text.split()):
        return Comma.DECIMAL
    return Comma.UNCLEAR


def split_words(text: str, comma: Comma | None = None) -> list[str]:
    """The words of a line, with points for decimal commas, and `BLANK` for each empty cell.

    `comma` is the role of the commas in the line's file. By default the line itself tells.
    """
    if ";" in text:
        comma = comma or comma_role(text)
        cells = [cell.strip(' \t"') or BLANK for cell in text.rstrip("; \t").split(";")]
        words = " ".join(cells).split()
        return [_with_point(w) if comma is Comma.DECIMAL else with_decimal_point(w) for w in words]
    if "," not in text:
        return text.split()
    comma = comma or comma_role(text)
    words = []
    for piece in re.sub(r"(^|,)\s*(?=,(?!\d)|(?<=,),)", rf"\1{BLANK}", text.rstrip(", \t")).split():
        piece = piece.removesuffix(",")
        if comma is Comma.SEPARATOR or not (
            _DECIMAL_COMMA.fullmatch(piece) or _GROUPED.fullmatch(piece)
        ):
            words += filter(None, piece.split(","))
        else:
            words.append(_with_point(piece) if comma is Comma.DECIMAL else piece)
    return words


def has_decimal_commas(cells: Sequence[str], delimiter: str) -> bool:
    """Whether the cells of a table have more decimal commas than decimal points."""
    words = [cell.strip() for cell in cells]
    commas = [word for word in words if _DECIMAL_COMMA.fullmatch(word)]
    if delimiter == "," and all(map(_THOUSANDS.fullmatch, commas)):
        return False
    return len(commas) > sum("." in word and is_number(word) for word in words)


def cell_number(cell: str, decimal_comma: bool) -> float:
    """The number in a cell of a table with decimal commas or points, or NaN.

    1,234.5 and 1.234,5 are read. 1,234 among points, and 1.234 among commas, could be either.
    """
    cell = cell.strip()
    if "," in cell and "." in cell and _GROUPED.fullmatch(cell):
        cell = cell.replace(min(",.", key=cell.index), "")
        return to_number(cell, decimal_comma=True)
    if not decimal_comma:
        return to_number(with_decimal_point(cell))
    if "." in cell and _THOUSANDS.fullmatch(cell.replace(".", ",")):
        return math.nan
    return to_number(cell, decimal_comma=True)


def _with_point(word: str) -> str:
    return word.replace(",", ".") if _DECIMAL_COMMA.fullmatch(word) else word
