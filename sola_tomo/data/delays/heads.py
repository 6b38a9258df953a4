"""What the lines above a delay table say of all its rows, such as their wave and period."""

import re
from typing import Any

import numpy as np

from sola_tomo.data.delays.arcs import read_label, read_orbit
from sola_tomo.data.delays.names import KINDS, Column, understand
from sola_tomo.data.table_settings import WAVES
from sola_tomo.text.files import Line
from sola_tomo.text.numbers import Comma, comma_role, is_number, split_words, to_number
from sola_tomo.text.tables import Sheet, without_comment_mark

_FACTS = {
    "wave": "wave",
    "overtone": "overtone",
    "period": "period_s",
    "frequency": "period_s",
    "c_ref": "c_ref_km_s",
    "orbit": "major_fraction",
    "major_fraction": "major_fraction",
}
_NEXT_FACT = re.compile(r"(?<=\w)[\s,;]+(?=[^\W\d]\w*\s*[:=])")  # in "wave=R, mode=1"
_FACT = re.compile(r"([^\W\d][\w/]*(?: ?[(\[][\w/]+[)\]])?)[\s;,:=]+(.*)")


def agree(first: Any, second: Any) -> bool:
    if isinstance(first, str) or np.size(first) != np.size(second):
        return first == second
    return bool(np.allclose(first, second, rtol=1e-6))


def check_later_line(line: Line, facts: dict[str, Any]) -> None:
    """Tables that were pasted together must not pass for one."""
    found = harvard_facts(line) or _comment_facts(line, loosely=False)
    if any(not agree(facts.get(key, 0), value) for key, value in found.items()):
        raise line.error("a second header. Give each table its own file.")


def stated_facts(sheet: Sheet) -> tuple[dict[str, Any], dict[str, Line]]:
    facts: dict[str, Any] = {}
    lines: dict[str, Line] = {}
    head = [line for line in sheet.head if not sheet.header or line != sheet.header.line]
    for loosely in (False, True):
        for line in head:
            for key, value in (harvard_facts(line) or _comment_facts(line, loosely)).items():
                if key not in facts:
                    facts[key], lines[key] = value, line
                elif not (loosely or agree(facts[key], value)):
                    raise line.error(f"line {lines[key].number} gives another {key}. Keep one.")
        if "wave" not in facts:
            break
    return facts, lines


def harvard_facts(line: Line) -> dict[str, Any]:
    """Of a line with the wave, the period and the reference velocity, as `R 100.393 4.08957`."""
    text = line.text.replace('"', "")
    words = split_words(text, comma_role(text, below_thousand=True))
    if len(words) != 3 or not all(map(is_number, words[1:])) or not (wave := _wave(line, words[0])):
        return {}
    period, velocity = map(to_number, words[1:])
    return wave | {"period_s": (period,), "c_ref_km_s": (velocity,)}


def _wave(line: Line, word: str) -> dict[str, Any]:
    """Of a word like R or Love, or like R2, which also gives the arc."""
    if word.lower() in WAVES:
        return {"wave": WAVES[word.lower()]}
    wave, orbit = read_label(word)
    return {"wave": wave, "major_fraction": _major_fraction(line, orbit)} if wave else {}


def _major_fraction(line: Line, orbit: float) -> float:
    if orbit not in (1, 2):
        raise line.error(
            "only orbit 1, the minor arc, and orbit 2, the major arc, can be used. Correct the "
            "line, or leave the file out."
        )
    return orbit - 1


def _comment_facts(line: Line, loosely: bool) -> dict[str, Any]:
    """Of a line like `# mode 1` or `# wave: R, period: 40 s`."""
    text = without_comment_mark(line.text).replace('"', "")
    parts = _NEXT_FACT.split(text) if re.match(r"\w+\s*[:=][^#(]*$", text) else [text]
    return {key: value for part in parts for key, value in _fact(line, part, loosely).items()}


def _fact(line: Line, text: str, loosely: bool) -> dict[str, Any]:
    """Words after the value make it a remark, unless `loosely`."""
    match = _FACT.fullmatch(text)
    column = understand(match[1]) if match else None
    if match and match[1].lower() in ("pvel", "pvel0"):  # the REM3D data's reference velocity
        column = Column("c_ref")
    if not (match and column and column.name in _FACTS):
        return {}
    if match[1].lower() in ("n", "t") and not re.fullmatch(r"T\s*[:=]\s*[\d.,]+ ?s", text):
        return {}
    if column.name == "frequency":  # only one number with its unit is surely no remark
        stated = re.fullmatch(r"([\d.]+) ?(m?hz)?", match[2].strip(), re.I)
        unit = understand(f"frequency {stated[2]}") if stated and stated[2] else column
        if not (stated and unit and unit.factor and to_number(stated[1]) > 0):
            return {}
        return {"period_s": (1 / (unit.factor * to_number(stated[1])),)}
    key, text = _FACTS[column.name], re.split(r"[#(]", match[2])[0]
    # No period or velocity has thousands, so a comma without points is a decimal one.
    words = split_words(text, Comma.SEPARATOR if "." in text else Comma.DECIMAL)
    if key == "wave":
        words = [word for word in words if word.lower() not in ("wave", "waves")]
        if words and words[0].lower() in WAVES and re.fullmatch(KINDS, " ".join(words).lower()):
            del words[1:]
        if len(words) == 1 and not _wave(line, words[0]):
            raise line.error("the wave must be R or L.")
        return _wave(line, words[0]) if len(words) == 1 else {}
    if key == "major_fraction":
        value = " ".join(words)
        if column.name == key and is_number(value):
            return {key: to_number(value)}
        orbit = read_orbit(value)
        if np.isnan(orbit) or (match[1].lower() == "arc" and orbit > 2):
            return {}
        return {key: _major_fraction(line, orbit)} | _wave(line, value)
    words = ["0" if word.lower() == "fundamental" else word for word in words]
    factor = column.factor or 1.0
    if len(words) > 1 and (unit := understand(f"{column.name} {words[-1]}")) and unit.factor:
        factor, words = unit.factor, words[:-1]
    count = next((i for i, word in enumerate(words) if not is_number(word)), len(words))
    if len(words) > 1 and count < len(words) and not (loosely and count and key == "overtone"):
        return {}
    values = tuple(factor * line.parse(word, key) for word in words[: max(count, 1)])
    if key != "overtone" or not values:
        return {key: values} if values else {}
    if not 0 <= values[0] < 1e4 or values[0] % 1:
        raise line.error("the mode must be a whole number, 0 for the fundamental.")
    return {key: int(values[0])}
