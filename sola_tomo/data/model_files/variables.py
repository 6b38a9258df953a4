"""Which variables of a 3-D model give the shear velocity, and in what units."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.model_files.files import UNNAMED
from sola_tomo.errors import InputError
from sola_tomo.progress import log

# A value itself, its difference from the reference, or that difference over the reference.
Form = Literal["absolute", "difference", "relative"]

_NAME = re.compile(
    r"(?P<before>dln|dlog|delta|d)?(?P<quantity>vsv|vsh|vs|betav|betah|beta|xi)(?:iso|voigt|\2)?"
    r"(?P<after>perc|percent|pct|pert|perturbation|anom|anomaly|rel)?(?:abs|kms|ms)?"
)
# In a description, the first that matches. None is a quantity that is no shear velocity.
_DESCRIPTIONS = (
    (None, r"sigma|error|uncertaint\w*|std|standard deviation|resolution|density|rho|q[sp]?|phi"),
    (None, r"(d|dln)?vp[vh]?|p wave|p velocity|compressional|eta|attenuation|modulus|azimuth\w*"),
    ("xi", r"(d|dln)?xi"),
    (None, r"anisotropy"),
    ("vs", r"voigt|isotropic"),
    ("vsv", r"(d|dln)?vsv|sv|vertically"),
    ("vsh", r"(d|dln)?vsh|sh|horizontally"),
    ("vs", r"(d|dln)?vs|shear|s wave|s velocity"),
)
_CHANGE = r"perturbations?|anomal\w+|deviations?|differences?|changes?|(d|dln)(vs[vh]?|xi)"
_PER_SECOND = r" ?((/|per|p) ?(s|secs?|seconds?)|[.*_]? ?(s|sec|second) ?(\^|\*\*)?[({]?-1[)}]?)"
_UNITS = {
    "%": r"%|per ?cent(age|s)?|pct|perc",
    "km/s": rf"(km|kilomet(er|re)s?){_PER_SECOND}|km_s",
    "m/s": rf"(m|met(er|re)s?){_PER_SECOND}|m_s",
}
_PLAIN_NUMBER = r"1|1\.0|fraction(al)?|ratio|count|(dimension|unit)less|non-?dimensional"
_SCALES = {"%": 0.01, "1": 1.0, "km/s": 1.0, "m/s": 1e-3}

_UNWRITTEN = 9.9692099683868690e36  # netCDF's own fill value, which needs no declaration
_FASTEST_KM_S = 8.5  # the base of the mantle has 7.3
_LARGEST_CHANGE = 0.9
_TYPICAL_KM_S = 4.0


class Cures(NamedTuple):
    """The words of a message that tell how to state units, and how to choose a variable."""

    units: str
    variable: str


_BY_OPTIONS = Cures(
    "with --units (in Python, `units`): %, 1 for fractions, km/s or m/s", "with --variable"
)
_IN_THE_FILE = Cures(
    "in the attribute units, or in a header such as vs(km/s): km/s or m/s", "one, and name it vs,"
)


@dataclass(frozen=True)
class Variable:
    """A variable of a file. `quantity` is vsv, vsh, vs or xi; `units` is %, 1, km/s or m/s."""

    name: str
    quantity: str
    units: str
    is_change: bool
    cures: Cures = _BY_OPTIONS


def choose_variables(
    dataset: xr.Dataset,
    variable: str | None,
    units: str | None,
    *,
    in_memory: bool,
    as_start: bool = False,
) -> list[Variable]:
    """The one or two variables to read, in the order vsv, vsh, vs, xi.

    A model that serves `as_start` has no options. Its velocities are preferred to its changes,
    and are in km/s unless it says otherwise.
    """
    cures = _IN_THE_FILE if as_start else _BY_OPTIONS
    stated = None if units is None else _unit_in(str(units))
    if units is not None and stated is None:
        raise InputError(f"the units {units!r} are not known. Choose them {cures.units}.")
    names = [str(name) for name in dataset.data_vars]
    if variable is not None:
        matches = [name for name in names if name.lower() == str(variable).lower()]
        if not matches:
            raise InputError(f"it has no variable {variable}. Choose from {', '.join(names)}.")
        chosen = _named(dataset[variable if variable in matches else matches[0]])
    else:
        chosen = _recognised(dataset, prefer_changes=not as_start and stated not in ("km/s", "m/s"))
    if not chosen and in_memory and len(names) == 1 and _described(dataset[names[0]]) == "":
        chosen = _named(dataset[names[0]])
    if not chosen:
        held = [f"{name} {_description(dataset[name])!r}".removesuffix(" ''") for name in names]
        raise InputError(
            "it has no variable that is plainly a shear velocity, such as vsv, vsh, vs, dvs or "
            f"dlnvs. Choose {cures.variable} from: {', '.join(held) or 'none'}."
        )
    variables = []
    for quantity, name in chosen.items():
        field = dataset[name]
        if field.dtype.kind not in "fiu":
            cure = "Write it as numbers" if as_start else "Choose another with --variable"
            raise InputError(f"{name} holds no numbers. {cure}.")
        is_change = _is_change(field)
        # Beside a velocity, an absolute xi has no part in the units that the user gives.
        applies = quantity != "xi" or len(chosen) == 1 or (is_change and stated in ("%", "1"))
        plain = in_memory or (quantity == "xi" and not is_change)
        default = "1" if plain else "km/s" if as_start else None
        unit = stated if stated and applies else _own_unit(field, default, cures)
        if quantity == "xi" and unit not in ("%", "1"):
            raise InputError(f"{name} is a ratio, and cannot be in {unit}. Give it as % or 1.")
        variables.append(Variable(name, quantity, unit, is_change, cures))
    return variables


def _description(field: xr.DataArray) -> str:
    keys = ("long_name", "display_name", "standard_name", "description", "units")
    return "; ".join(dict.fromkeys(str(field.attrs[key]) for key in keys if key in field.attrs))


def _mentions(field: xr.DataArray, pattern: str) -> bool:
    # What follows "from" or "relative to" describes a source or a reference.
    parts = re.sub(r"(converted|\bfrom|relative to)\b[^;]*", "", _description(field).lower())
    text = re.sub(r"[\W_]+", " ", f"{str(field.name).lower()} {parts}")
    return re.search(rf"\b({pattern})\b", text) is not None


def _name_parts(name: object) -> re.Match[str] | None:
    return _NAME.fullmatch(re.sub(r"[\W_]", "", str(name).lower()))


def _described(field: xr.DataArray) -> str | None:
    """The quantity by name or description: None for another quantity, and "" if nothing tells."""
    if parts := _name_parts(field.name):
        return parts["quantity"].replace("beta", "vs")
    if start := re.match(r"dln(vsv|vsh|vs|xi)_(input|filtered)$", str(field.name)):
        return start[1]
    return next((kind for kind, pattern in _DESCRIPTIONS if _mentions(field, pattern)), "")


def _is_change(field: xr.DataArray) -> bool:
    parts = _name_parts(field.name)
    return bool(parts and (parts["before"] or parts["after"])) or _mentions(field, _CHANGE)


def _named(field: xr.DataArray) -> dict[str, str]:
    quantity = _described(field)
    if quantity is None:
        log.warning("%s does not seem to be a shear velocity, but is read as one.", field.name)
    return {quantity or "vs": str(field.name)}


def _recognised(dataset: xr.Dataset, *, prefer_changes: bool) -> dict[str, str]:
    """Variables by their names, or, for quantities that no name gives, by their descriptions."""
    cubes = [field for field in dataset.data_vars.values() if field.ndim >= 3]
    cubes = cubes or list(dataset.data_vars.values())  # refused later, for their axes
    cubes.sort(key=lambda f: (_is_change(f) != prefer_changes, "dln" not in str(f.name).lower()))
    named = [field for field in cubes if _name_parts(field.name)]
    has_velocity = any(_described(field) != "xi" for field in named)
    found: dict[str, str] = {}
    for quantity in ("vsv", "vsh", "vs", "xi"):
        fields = [field for field in named if _described(field) == quantity]
        if not fields and not has_velocity:
            fields = [field for field in cubes if _described(field) == quantity]
            if len(fields) > 1 and _is_change(fields[0]) == _is_change(fields[1]):
                return {}
        if fields and len(found) < 2:
            found[quantity] = str(fields[0].name)
    return found


def _unit_in(text: str) -> str | None:
    text = text.strip().lower().replace("⁻¹", "-1").replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(_PLAIN_NUMBER, text):
        return "1"
    found = [
        unit
        for unit, pattern in _UNITS.items()
        if re.search(rf"(?<![a-z])({pattern})(?![a-z\d^])", text) or unit == "%" in text
    ]
    return found[0] if len(found) == 1 else None


def _own_unit(field: xr.DataArray, default: str | None, cures: Cures) -> str:
    written = str(field.attrs.get("units", field.attrs.get("unit", ""))).strip()
    if written.lower() in ("", "none", "-", "n/a"):
        unit = _unit_in(f"{_description(field)} {str(field.name).replace('_', ' ')}")
        if unit is None and default == "km/s":
            log.warning("%s has no units. It is taken to be in km/s.", field.name)
        unit, problem = unit or default, "no units"
    else:
        unit, problem = _unit_in(written), f"the units {written!r}, which are not known"
    if unit is None:
        raise InputError(f"{field.name} has {problem}. Give them {cures.units}.")
    return unit


def checked_values(variable: Variable, values: Floats) -> tuple[Floats, Form]:
    """Values in km/s or as plain numbers, NaN where there are none, and what they stand for.

    Values that no Earth has are refused: they are fill values, or in other units.
    """
    values = np.where(np.isclose(values, _UNWRITTEN), np.nan, values)
    known, scale = values[~np.isnan(values)], _SCALES[variable.units]
    if not known.size:
        return values, "relative"
    form = _form(variable, known * scale)
    if form == "absolute":
        low, high = (0.3, 3.0) if variable.quantity == "xi" else (0.0, _FASTEST_KM_S)
        values = np.where(values == 0, np.nan, values)  # water, or a fill value
        known = known[known != 0]
    else:
        high = _LARGEST_CHANGE * (_TYPICAL_KM_S if form == "difference" else 1)
        low = -high
    wrong = known[(known * scale < low) | (known * scale > high)]
    label = variable.name if variable.name == UNNAMED else f"the variable {variable.name}"
    if (fill := _fill_value(known, wrong)) is not None:
        raise InputError(
            f"{label} holds {fill:g} in {np.count_nonzero(known == fill):,} places, which looks "
            "like a fill value. Declare it in the attribute missing_value, or replace it by NaN."
        )
    if wrong.size:
        meant = {"1": "a plain number, not percent", "%": "percent"}.get(variable.units)
        raise InputError(
            f"{label} runs from {known.min():g} to {known.max():g}, which cannot be "
            f"{'' if form == 'absolute' else 'a change of '}{variable.quantity} as "
            f"{meant or variable.units}. Give the right units {variable.cures.units}."
        )
    if variable.units == "%" and form == "relative":
        _doubt_percent(variable, label, known)
    return values * scale, form


def _form(variable: Variable, known: Floats) -> Form:
    if variable.quantity == "xi":
        absolute = not variable.is_change and (variable.units == "1" or np.median(known) > 0.5)
        if not (absolute or variable.is_change):
            log.warning(
                "%s is in percent. It is taken as a change from the reference's xi, not from 1.",
                variable.name,
            )
        return "absolute" if absolute else "relative"
    if variable.units in ("%", "1"):
        return "relative"
    if not variable.is_change and known.min() < 0 and np.abs(known).max() < 1:
        log.warning("%s has both signs: it is taken as a difference in velocity.", variable.name)
        return "difference"
    # A description may speak of the anomalies of a model that is given as velocities.
    parts = _name_parts(variable.name)
    named_change = parts is not None and bool(parts["before"] or parts["after"])
    if variable.is_change and (named_change or np.median(known) < 1):
        return "difference"
    return "absolute"


def _fill_value(known: Floats, wrong: Floats) -> float | None:
    """The one impossible value among possible ones, or an extreme such as -9.99 that stands off."""
    if 0 < len(impossible := np.unique(wrong)) <= 2 and (
        wrong.size < known.size or abs(impossible[0]) >= 99
    ):
        return float(impossible[0])
    for extreme in (known.min(), known.max()) if known.size else ():
        others = np.abs(known[known != extreme])
        nines = re.fullmatch(r"9\.99+0*e\+0\d", f"{abs(extreme):.5e}")
        if nines and 0 < others.size < known.size - 1 and others.max() < 0.9 * abs(extreme):
            return float(extreme)
    return None


def _doubt_percent(variable: Variable, label: str, percent: Floats) -> None:
    low, high = percent.min(), percent.max()
    if 0 < max(-low, high) < 0.2:
        suspected, units = "fractions", "1"
    elif not variable.is_change and variable.quantity != "xi" and 2.5 < low < high < 8:
        suspected, units = "velocities", "km/s"
    else:
        return
    log.warning(
        "In percent, %s runs from %.3g to %.3g. If these are %s, give the units as %s.",
        *(label, low, high, suspected, units),
    )
