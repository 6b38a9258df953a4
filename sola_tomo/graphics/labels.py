"""Quantities and places as a paper sets them. Symbols are in Matplotlib's math notation."""

from collections.abc import Iterable
from string import ascii_lowercase
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

# Each typeface costs a PDF a tenth of a second, so Greek letters stay in that of the text.
SYMBOLS = {
    "vs": r"$V_\mathrm{S}$",
    "vsv": r"$V_\mathrm{SV}$",
    "vsh": r"$V_\mathrm{SH}$",
    "vpv": r"$V_\mathrm{PV}$",
    "xi": "ξ",
    "c": "$c$",
    "gc": r"$G_\mathrm{c}$",
    "gs": r"$G_\mathrm{s}$",
}
# By the ending of a variable's name. {} is the field, such as δ ln ξ.
_QUANTITIES = {
    "": "{}",
    "input": "{}",
    "filtered": "{}",
    "first": "{}",
    "second": "{}",
    "reference": "Reference {}",
    "sigma": "σ of {}",
    "sigma_data": "σ of {} from the data",
    "sigma_crust": "σ of {} from the crust",
    "sigma_leakage": "σ of {} from leakage",
    "sigma_method": "σ of {} from the method",
    "total_sigma": "Expected error of {}",
    "misfit": "Resolution misfit",
    "crosstalk": "Cross-talk",
    "lateral_resolution": "Lateral width (km)",
    "vertical_resolution": "Vertical width (km)",
    "depth_shift": "Depth shift (km)",
    "significance": "Difference / σ",
}
_UNITS = {"km-3": "km⁻³", "km3": "km³", "km.s-1": "km/s", "km s-1": "km/s"}


def field_label(field: xr.DataArray) -> str:
    """The quantity and its unit. A variable that is not ours keeps its long name, or its name."""
    name, unit = str(field.name or ""), str(field.attrs.get("units", "1"))
    first, _, ending = name.partition("_")
    symbol = SYMBOLS.get(first.removeprefix("dln"))
    if symbol and ending in _QUANTITIES:
        text = _QUANTITIES[ending].format("δ ln " * first.startswith("dln") + symbol)
    else:
        text = plain(str(field.attrs.get("long_name", name)))
        text = text[:1].upper() + text[1:] if "long_name" in field.attrs else text
    unit = "" if unit == "1" else f" ({plain(_UNITS.get(unit, unit))})"
    return text.removesuffix(unit) + unit


def plain(text: str) -> str:
    """A user's text, for a label in which a dollar sign would start math."""
    return text.replace("$", r"\$")


def place_name(latitude_deg: float, longitude_deg: float) -> str:
    latitude, longitude = round(float(latitude_deg), 1), round(float(longitude_deg), 1)
    return f"{angle_name(latitude, 'NS')} {angle_name(longitude, 'EW')}"


def angle_name(angle_deg: float, sides: str) -> str:
    """As in 20°S. `sides` is "NS" or "EW"."""
    angle_deg = round((angle_deg + 180) % 360 - 180, 5)
    return f"{abs(angle_deg):g}°{'' if angle_deg % 180 == 0 else sides[int(angle_deg < 0)]}"


def letter_panels(axes: Iterable[Axes], left_pt: float = 2) -> None:
    """(a), (b), ... at the upper left corners, unless there is only one panel."""
    panels = list(axes)
    style: dict[str, Any] = {"ha": "right", "va": "bottom", "fontsize": 8.5}
    for index, ax in enumerate(panels if len(panels) > 1 else []):
        rounds, letter = divmod(index, len(ascii_lowercase))
        text = f"({ascii_lowercase[letter] * (rounds + 1)})"
        ax.annotate(text, (0, 1), (-left_pt, 4), "axes fraction", "offset points", **style)
