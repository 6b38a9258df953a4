"""Radial models as tables: TauP's, AxiSEM's, EMC's, and any whose header names its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.earth.layouts import TAUP, column_meaning, unit_size, usual_layout
from sola_tomo.earth.model import RadialModel
from sola_tomo.earth.profile import model_from_rows, qkappa_is_qp
from sola_tomo.errors import file_error
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line
from sola_tomo.text.numbers import is_number, split_words
from sola_tomo.text.tables import Header, Sheet, Table

# ObsPy's ak135f has the continental crust of ak135 in place of an ocean and its mud.
OBSPY_MODELS = {"ak135f": "ak135f_no_mud.nd", "iasp91": "iasp91.tvel"}

_REMARK = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|//|/\*).*")  # but not a spreadsheet's #DIV/0!
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+]?\.?\d')
_AXISEM_KEYWORD = re.compile(
    r'[\s"]*(name|anelastic|anisotropic|units|columns|override_radius_check)[\s,;:="]+(.*)', re.I
)
_UNITS_ROW = re.compile(r"[\W\d]*(k?m|k?g)\b.*\bk?m ?(/ ?s|s\W{1,3}1)", re.IGNORECASE)
_INFINITE = re.compile(r"\+?inf(inity)?|∞", re.IGNORECASE)
_NAME_THEM = "Name each in a first line, such as `depth density vp vs qkappa qmu`."
_LONGEST_ROW = 99  # so a row is known by being mostly numbers


@dataclass(frozen=True)
class _Column:
    """Its place in the table, its name for messages, and the size of the unit that is stated."""

    place: int
    word: str
    unit_size: float | None = None


def obspy_model_path(name: str) -> Path:
    """ObsPy's copy of a model, found without the slow import of ObsPy."""
    return Path(str(distribution("obspy").locate_file(f"obspy/taup/data/{OBSPY_MODELS[name]}")))


def read_model_table(path: FilePath, text: str, name: str | None = None) -> RadialModel | None:
    """The model in a table, or None if neither the file's name nor its text shows one."""
    lines, keywords = _without_remarks(path, text)
    sheet = Sheet(path, "\n".join(lines), lambda word: bool(column_meaning(word)[0]), _LONGEST_ROW)
    if not _is_model(path, sheet):
        return None
    table = sheet.read(sheet.width)
    rows = [Line(path, number, lines[number - 1]) for number in table.lines.tolist()]
    if len(rows) < 2:
        raise file_error(path, None, "it has no rows of depth, vp, vs and density. Check the file.")
    for row in np.flatnonzero(table.ragged)[:1]:
        found = len(split_words(rows[row].text))
        raise rows[row].error(f"found {found} values. Give it {sheet.width}, like the other rows.")
    header = _header(sheet)
    layout = _named(sheet, header) if header else _unnamed(sheet, table, rows)
    layout = _as_flagged(layout, keywords)
    _check_complete(layout, header.line if header else rows[0])
    columns = _values(table, rows, layout)
    if qkappa_is_qp(columns):
        cure = "If it is Qp, name it so." if header else "It is taken as Qp."
        log.warning("In %s, the column of Qkappa has the values of Qp. %s", path, cure)
        columns["qkappa" if header else "qp"] = columns.pop("qkappa")
    *words, last = (column.word for column in layout.values())
    return model_from_rows(columns, rows, name or Path(path).stem, f"{', '.join(words)} and {last}")


def _without_remarks(path: FilePath, text: str) -> tuple[list[str], dict[str, Line]]:
    """The lines without AxiSEM's keywords, TauP's names of discontinuities and rows' remarks."""
    lines, keywords, among_rows = text.split("\n"), {}, False
    for index, line in enumerate(lines):
        bare = _REMARK.sub("", line)
        words = split_words(re.sub('["|]', " ", bare))
        numbers = sum(is_number(word, decimal_comma=True) for word in words)
        keyword = _AXISEM_KEYWORD.fullmatch(bare)
        # A first row that is damaged must not pass for a title.
        least = len(words) / 2 if words and is_number(words[0]) else len(words) - 1
        if numbers >= (2 if among_rows else max(3, least)):
            lines[index], among_rows = bare, True
        elif keyword and (keyword[1].lower() != "name" or not _names_in(bare)[2:]):
            keywords[keyword[1].lower()] = Line(path, index + 1, keyword[2].strip(' \t,;"'))
            lines[index] = keyword[2] if keyword[1].lower() == "columns" else ""
        elif _UNITS_ROW.match(line) or (among_rows and not _STARTS_WITH_NUMBER.match(bare)):
            lines[index] = ""
        elif not among_rows and numbers >= 3:  # a title full of numbers
            lines[index] = f"# {line}"
    return lines, keywords


def _is_model(path: FilePath, sheet: Sheet) -> bool:
    """Rows of a card, or of layers over a half-space, are not mistaken for a table."""
    if {".nd", ".tvel", ".bm"} & {suffix.lower() for suffix in Path(path).suffixes}:
        return True
    if _header(sheet):
        return True
    first = sheet.sample()[:2]
    if len(first) < 2 or min(map(len, first)) < 4:
        return False
    return sheet.width > len(TAUP) or bool(np.any(sheet.read(sheet.width).numbers(0) > 1000))


def _names_in(text: str) -> list[str]:
    """The words of a sentence that could be the names of columns."""
    text = re.sub(r"\b([PS])[ -](wave )?(?=velocity)", r"\1", text)
    return [word for word in re.findall(r"[^\W\d]\w+", text) if column_meaning(word)[0]]


def _header(sheet: Sheet) -> Header | None:
    """The line that names the columns, even in a sentence, since their order must not be lost."""
    if sheet.header and sheet.header.fits:
        return sheet.header
    for line in reversed(sheet.head):
        names = _names_in(line.text)
        if len({column_meaning(name)[0] for name in names}) == len(names) == sheet.width >= 3:
            return Header(line, names, commented=True, fits=True)
    return None


def _named(sheet: Sheet, header: Header) -> dict[str, _Column]:
    layout: dict[str, _Column] = {}
    for place, word in enumerate(header.words):
        quantity, size = column_meaning(word)
        if quantity in layout:
            raise header.line.error(
                f"{layout[quantity].word} and {word} are one thing. Remove one."
            )
        if quantity:
            layout[quantity] = _Column(place, word, size)
    for plain in {"vp", "vs"} & set(layout):  # beside vsv, vs is only an average
        layout = {
            f"{plain}v" if key == plain else key: column
            for key, column in layout.items()
            if key != plain or f"{plain}v" not in layout
        }
    used = {column.place for column in layout.values()}
    sheet.report_unused([word for place, word in enumerate(header.words) if place not in used])
    return layout


def _unnamed(sheet: Sheet, table: Table, rows: Sequence[Line]) -> dict[str, _Column]:
    values = np.column_stack([table.numbers(place) for place in range(sheet.width)])
    names = usual_layout(np.nan_to_num(values))
    if names is None:
        raise rows[0].error(f"these {sheet.width} columns are in no known order. {_NAME_THEM}")
    words = [name if "vph" in names else name.removesuffix("v") for name in names]
    for line in sheet.head:
        mentioned = [_isotropic(column_meaning(word)[0]) for word in _names_in(line.text)]
        expected = [word for word in map(_isotropic, names) if word in mentioned]
        ordered = [word for word in mentioned if word in expected]
        if len(set(mentioned)) == len(mentioned) >= 4 and ordered != expected:
            problem = f"this names {len(mentioned)} columns, but the rows have {sheet.width}."
            raise line.error(f"{problem} {_NAME_THEM}")
    if tuple(names) != TAUP[: sheet.width]:
        log.warning("%s names no columns. They are taken as %s.", sheet.path, ", ".join(words))
    return {name: _Column(place, words[place]) for place, name in enumerate(names)}


def _isotropic(quantity: str) -> str:
    return quantity.removesuffix("v")


def _as_flagged(layout: dict[str, _Column], keywords: dict[str, Line]) -> dict[str, _Column]:
    """The columns that AxiSEM would use. Its UNITS are those of the depth or radius alone."""
    for keyword, quantities in (
        ("anelastic", ("qkappa", "qp", "qmu")),
        ("anisotropic", ("vph", "vsh", "eta")),
    ):
        if not (line := keywords.get(keyword)):
            continue
        if not (flag := re.fullmatch(r"\.?(?:(t|true)|f|false)\.?", line.text, re.IGNORECASE)):
            raise line.error(f"{keyword.upper()} is {line.text!r}. Write T or F.")
        held = [layout[key].word for key in quantities if key in layout]
        if flag[1] and not held:
            log.warning("%s", line.error(f"it is {keyword}, but has no columns for that."))
        if held and not flag[1]:
            log.warning(
                "%s", line.error(f"it is not {keyword}, so {', '.join(held)} are left out.")
            )
            layout = {key: column for key, column in layout.items() if key not in quantities}
    if line := keywords.get("units"):
        for key in {"depth", "radius"} & set(layout):
            size = layout[key].unit_size or column_meaning(f"{key} {line.text}")[1]
            layout[key] = _Column(layout[key].place, layout[key].word, size)
    return layout


def _check_complete(layout: dict[str, _Column], line: Line) -> None:
    held = {*layout, *(["depth"] if "radius" in layout else [])}
    needed = {"depth": "depth or radius", "vpv": "vp", "vsv": "vs", "density": "density"}
    if held & {"qp", "qkappa"}:
        needed["qmu"] = "Qmu, which is also called Qs"
    if missing := [word for key, word in needed.items() if key not in held]:
        raise line.error(
            f"no column gives the {' or the '.join(missing)}. Add that, and name each column in "
            "a first line."
        )


def _values(table: Table, rows: Sequence[Line], layout: dict[str, _Column]) -> dict[str, Floats]:
    """Each quantity in km, km/s or g/cm3. An infinite Q is 0, as is a fluid's empty Qmu."""
    columns, is_fluid = {}, table.numbers(layout["vsv"].place) == 0
    for quantity, column in layout.items():
        values = table.numbers(column.place).copy()
        for row in np.flatnonzero(np.isnan(values)).tolist():
            word = table.text(column.place)[row]
            lossless = _INFINITE.fullmatch(word) or (quantity == "qmu" and is_fluid[row])
            if not (lossless and quantity.startswith("q")):
                raise rows[row].error(
                    f"the {column.word} should be a number, not {word!r}. Write one there."
                )
            values[row] = 0
        size = unit_size(quantity, values)
        if column.unit_size not in (None, size):
            row = int(np.abs(values).argmax())
            raise rows[row].error(
                f"{column.word} reaches {values[row]:g}, which cannot be in the unit that the file "
                f"states. State {'km, km/s or g/cm3' if size == 1 else 'm, m/s or kg/m3'} instead."
            )
        columns[quantity] = values / round(1 / size)
    return columns
