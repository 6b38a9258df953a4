"""Weights for six categories of window: body and surface waves on Z, R and T."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sola_tomo.compat.measure_adj.inputs import ListedWindow
from sola_tomo.compat.measure_adj.records import SacRecord
from sola_tomo.errors import InputError, file_error

_BODY = {"Z": "p_sv_z", "R": "p_sv_r", "T": "sh_t"}
_SURFACE = {"Z": "rayleigh_z", "R": "rayleigh_r", "T": "love_t"}
CATEGORIES = (*_BODY.values(), *_SURFACE.values())


@dataclass(frozen=True)
class Weighting:
    """A window holds surface waves if its middle travelled slower than `surface_velocity_km_s`.

    A category weighs 1 / (its number of windows), unless `given` has a weight for it.
    """

    surface_velocity_km_s: float
    given: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.given:
            if name not in CATEGORIES:
                raise InputError(f"{name!r} is no category. Choose from {', '.join(CATEGORIES)}.")

    def category(self, synthetic: SacRecord, component: str, window: ListedWindow) -> str:
        """Travel times count from the header's origin time o, or from 0 if it has none."""
        header = synthetic.header
        if component not in _BODY:
            problem = f"weighting needs components Z, R and T, not {component}. Rotate the records."
            raise file_error(synthetic.path, None, problem)
        if "dist" not in header:
            raise file_error(synthetic.path, None, "weighting needs dist in its header. Set it.")
        travel_s = (window.start_s + window.end_s) / 2 - header.get("o", 0.0)
        is_slow = travel_s * self.surface_velocity_km_s > header["dist"]
        return (_SURFACE if is_slow else _BODY)[component]

    def weights(self, categories: Iterable[str]) -> dict[str, float]:
        counts = Counter(categories)
        return {name: self.given.get(name, 1 / count) for name, count in counts.items()}
