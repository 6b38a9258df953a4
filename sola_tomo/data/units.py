"""Units of ground motion, however they are spelt."""

import math
import re
import unicodedata
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from sola_tomo.arrays import Complexes, Floats
from sola_tomo.errors import InputError

_PREFIXES = {
    "": 1.0,
    **dict.fromkeys(("c", "centi"), 1e-2),
    **dict.fromkeys(("m", "milli"), 1e-3),
    **dict.fromkeys(("u", "μ", "micro"), 1e-6),
    **dict.fromkeys(("n", "nano"), 1e-9),
}
_PREFIX = "|".join(_PREFIXES)
# Without spaces, brackets and signs of powers, m/s**2 is m/s2 and m s^-1 is ms-1.
_LENGTH_OVER_TIME = re.compile(
    rf"({_PREFIX})m(?:/s(?P<over>[12]|/s|s|squared)?|s-(?P<power>[12]))?"
)
_ACCELERATION = re.compile(rf"({_PREFIX})(gal|g)")
_M_S2 = {"gal": 0.01, "g": 9.80665}


class GroundUnit(NamedTuple):
    """`metres` per second to the power `order`: 0 is displacement, 1 velocity, 2 acceleration."""

    metres: float
    order: int

    def per_velocity(self, frequency_hz: Floats) -> Complexes:
        """How many of this unit a ground velocity of 1 m/s makes at each frequency."""
        return (2j * math.pi * frequency_hz) ** (self.order - 1) / self.metres


def ground_unit(text: str) -> GroundUnit | None:
    """The unit that `text` names in any case, or None if it is not one of ground motion."""
    # SEED follows a unit with its description, as in "M/S - Velocity".
    word = unicodedata.normalize("NFKC", re.split(r"\s+-\s+", text)[0]).casefold()
    for pattern, short in (
        (r"[\s()\[\]{}*^.·_]", ""),
        ("\N{MINUS SIGN}", "-"),
        ("per", "/"),
        ("microns?", "um"),
        ("met(er|re)s?", "m"),
        ("sec(onds?)?", "s"),
    ):
        word = re.sub(pattern, short, word)
    if found := _ACCELERATION.fullmatch(word):
        return GroundUnit(_PREFIXES[found[1]] * _M_S2[found[2]], 2)
    if not (found := _LENGTH_OVER_TIME.fullmatch(word)):
        return None
    power = found["over"] or found["power"] or ("1" if "/" in word else "0")
    return GroundUnit(_PREFIXES[found[1]], int(power) if power.isdigit() else 2)


def checked_unit(text: str) -> GroundUnit:
    """As `ground_unit`, for a unit that the user has typed."""
    if (unit := ground_unit(text)) is None:
        raise InputError(f"{text!r} is no unit of ground motion; write m, nm, m/s, nm/s or m/s**2")
    return unit


def _names_a_unit(text: str) -> str:
    checked_unit(text)
    return text


RecordUnits = Annotated[str, AfterValidator(_names_a_unit)]
