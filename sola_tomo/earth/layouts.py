"""What the columns of a radial model's table hold, by their names or by a known layout."""

import re
from collections.abc import Sequence

import numpy as np

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.text.tables import plain_name

TAUP = ("depth", "vpv", "vsv", "density", "qp", "qmu")
_CARD = ("radius", "density", "vpv", "vsv", "qkappa", "qmu", "vph", "vsh", "eta")
_EMC_AK135 = ("depth", *_CARD[1:6])
_EMC_PREM = ("radius", "depth", "density", "vpv", "vph", "vsv", "vsh", "eta", "qmu", "qkappa")
_EMC_IASP91 = ("depth", "radius", "vpv", "vsv")
_LAYOUTS = (TAUP[:4], TAUP, _EMC_AK135[:4], _EMC_AK135, _CARD[:4], _CARD[:6], _CARD, _EMC_PREM)

_SPEED = "(wave)?(vel|velocity|speed)"
_NAMES = {
    "depth": "depth|dep|z",
    "radius": "radius|rad|r",
    "density": "rho|ρ|dens?|density",  # noqa: RUF001
    "vp": f"vp|alpha|p{_SPEED}|velocityp",
    "vs": f"vs|beta|(s|shear){_SPEED}|velocitys",
    "vpv": f"vpv|alphav|pv{_SPEED}",
    "vph": f"vph|alphah|ph{_SPEED}",
    "vsv": f"vsv|betav|sv{_SPEED}",
    "vsh": f"vsh|betah|sh{_SPEED}",
    "eta": "eta|η",
    "qp": "q(p|a|alpha)",
    "qmu": "q(s|b|beta|m|mu|u|μ|shear)|shearq",
    "qkappa": "q(k|ka|kap|kapp?a|κ|bulk)|bulkq",
}
# Units without their signs, and their size in km, km/s or g/cm3.
_LENGTHS = {"km": 1.0, "m": 1e-3}
_SPEEDS = {"km(per)?s(ec)?1?": 1.0, "m(per)?s(ec)?1?": 1e-3}
_DENSITIES = {"gr?m?(cm[3³]|cc)": 1.0, "kgm[3³]": 1e-3}
_UNITS = {
    "depth": _LENGTHS,
    "radius": _LENGTHS,
    "density": _DENSITIES,
    **dict.fromkeys(("vp", "vs", "vpv", "vph", "vsv", "vsh"), _SPEEDS),
}
_ROCKS_VP_TO_VS = (1.55, 2.05)


def column_meaning(word: str) -> tuple[str, float | None]:
    """The quantity that a name stands for, or "", and the size of the unit that it states."""
    # EMC also writes depth[unit="km"].
    name = re.sub("_(in|unit)_", "_", plain_name(word)).replace("_", "")
    for quantity, pattern in _NAMES.items():
        for unit, size in {"(1|none|dimensionless)?": None, **_UNITS.get(quantity, {})}.items():
            if re.fullmatch(f"({pattern}){unit}", name):
                return quantity, size
    return "", None


def unit_size(quantity: str, values: Floats) -> float:
    """1 for km, km/s and g/cm3, and 0.001 for SI units. No planet's values could be either."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if quantity not in _UNITS or not sizes.size:
        return 1.0
    if quantity in ("depth", "radius"):
        return 1e-3 if np.percentile(sizes, 90, method="higher") > 1e5 else 1.0
    return 1e-3 if np.median(sizes) > 50 else 1.0


def is_material(density: Floats, vp: Floats, vs: Floats) -> Booleans:
    """Whether the density and the bulk modulus are positive."""
    return (vs >= 0) & (3 * vp**2 > 4 * vs**2) & (vp > 0) & (density > 0)


def is_upside_down(depth: Floats, density: Floats, vp: Floats) -> bool:
    """Whether the centre is both lighter and slower than the surface, as in no planet."""
    top, centre = depth.argmin(), len(depth) - 1 - depth[::-1].argmax()
    return bool(density[centre] < density[top] and vp[centre] < vp[top])


def usual_layout(values: Floats) -> Sequence[str] | None:
    """The layout of rows without names. TauP's holds unless another makes more of them possible."""
    width = values.shape[1]
    if width == len(_EMC_IASP91) and np.ptp(values[:, :2].sum(axis=1)) < 1 < values[:, 0].max():
        return _EMC_IASP91
    shares = {names: _possible_share(names, values) for names in _LAYOUTS if len(names) == width}
    best = max(shares, key=shares.__getitem__, default=None)
    if best and shares[best] > 0.5:
        return best
    return TAUP[:width] if TAUP[:width] in shares else None


def _possible_share(names: Sequence[str], values: Floats) -> float:
    columns = {name: c * unit_size(name, c) for name, c in zip(names, values.T, strict=True)}
    density, vp, vs = columns["density"], columns["vpv"], columns["vsv"]
    if names[1] != TAUP[1]:
        # With vs and the density swapped, a material is still possible, but is no rock.
        ratio = np.median(vp[vs > 0] / vs[vs > 0]) if np.any(vs > 0) else 0
        depth = columns["depth"] if "depth" in columns else -columns["radius"]
        if is_upside_down(depth, density, vp) or not (
            _ROCKS_VP_TO_VS[0] < ratio < _ROCKS_VP_TO_VS[1]
        ):
            return 0.0
    return float(is_material(density, vp, vs).mean())
