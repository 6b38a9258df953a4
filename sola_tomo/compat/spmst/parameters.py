"""SPMST's parameter file: lines of NAME = value, with comments after #."""

import difflib
import re
from typing import Any, NamedTuple

from sola_tomo.compat.spmst.text import exactly, warn, whole_number
from sola_tomo.errors import file_error
from sola_tomo.rays.inversion import RaySettings
from sola_tomo.text.files import FilePath, Line, read_lines
from sola_tomo.text.numbers import with_decimal_point

_WHOLE = {
    "NITERS": (0, 10_000),
    "ITER_CURRENT": (0, 1_000_000),
    "SYN_TEST": (0, 1),
    "NTHREADS": (1, 4096),
    "SEED": (0, 2**32),
}
_FIELDS = {
    "NITERS": "iterations",
    "MIN_VELOC": "min_velocity_km_s",
    "MAX_VELOC": "max_velocity_km_s",
    "SMOOTH": "smooth",
    "DAMP": "damp",
    "NOISE_LEVEL": "noise_s",
    "SEED": "seed",
}
_NAMES = list(_WHOLE | _FIELDS)
_REQUIRED = ("NITERS", "MIN_VELOC", "MAX_VELOC", "SYN_TEST", "SMOOTH", "DAMP")


class Parameters(NamedTuple):
    settings: RaySettings
    first_number: int
    synthetic: bool
    synthetic_line: int
    threads: int | None


def read_parameters(path: FilePath) -> Parameters:
    values: dict[str, float] = {}
    lines: dict[str, Line] = {}
    for line in read_lines(path, names_matter=False):
        text = line.text.replace('"', "").partition("#")[0].strip(" \t;,")
        if not text:
            continue
        name, value = [*re.split(r"[\s=:;,]+", text, maxsplit=1), ""][:2]
        name = name.upper()
        if name not in _NAMES:
            close = difflib.get_close_matches(name, _NAMES, 1)
            if not (values or "=" in text or (close and value[:1].isdigit())):
                warn(path, line.number, "this is taken as a title. Start it with # to say so.")
                continue
            cure = f"Did you mean {close[0]}?" if close else f"Use {', '.join(_NAMES)}."
            raise line.error(f"{name!r} is not a parameter. {cure}")
        if name in values:
            raise line.error(f"{name} is on line {lines[name].number} already. Keep one.")
        lines[name] = line
        values[name] = _value(Line(path, line.number, value), name)
    needed = [*_REQUIRED, *["NOISE_LEVEL"] * bool(values.get("SYN_TEST"))]
    if missing := [name for name in needed if name not in values]:
        last = max((line.number for line in lines.values()), default=1)
        raise file_error(
            path, last, f"the file ends without {', '.join(missing)}. Add each as NAME = value."
        )
    if values["MIN_VELOC"] >= values["MAX_VELOC"]:
        raise lines["MAX_VELOC"].error("MAX_VELOC must be above MIN_VELOC. Correct one of them.")
    given: dict[str, Any] = {key: values[name] for name, key in _FIELDS.items() if name in values}
    return Parameters(
        RaySettings(**given),
        int(values.get("ITER_CURRENT", 0)),
        bool(values["SYN_TEST"]),
        lines["SYN_TEST"].number,
        int(values["NTHREADS"]) if "NTHREADS" in values else None,
    )


def _value(line: Line, name: str) -> float:
    (value,) = exactly(Line(line.path, line.number, with_decimal_point(line.text)), name)
    if name in _WHOLE:
        return whole_number(line, value, name, *_WHOLE[name])
    if value < 0 or (value == 0 and name.endswith("VELOC")):
        rule = "above 0" if name.endswith("VELOC") else "0 or more"
        raise line.error(f"{name} is {value:g}, but must be {rule}. Correct it.")
    return value
