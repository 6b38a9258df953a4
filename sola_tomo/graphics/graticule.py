"""The meridians and parallels of a map, and their labels."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from sola_tomo.arrays import Floats
from sola_tomo.graphics.labels import angle_name

_STEPS_DEG = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)
_POINTS = 361
_WIDTH_IN, _HEIGHT_IN = 0.3, 0.15  # that a label needs
_BELOW: dict[str, Any] = {"xytext": (0, -2.5), "ha": "center", "va": "top"}
_LEFT: dict[str, Any] = {"xytext": (-4, 0), "ha": "right", "va": "center"}
_INSIDE: dict[str, Any] = {
    "xytext": (0, 0),
    "ha": "center",
    "va": "center",
    "zorder": 6,
    "path_effects": [withStroke(linewidth=1.5, foreground="white")],
}


class Graticule:
    """`project` turns latitudes and longitudes into the x and y that `extent` bounds."""

    def __init__(
        self,
        region_deg: Sequence[float],
        extent: Sequence[float],
        project: Callable[[Any, Any], Floats],
        *,
        is_cap: bool,
    ) -> None:
        self._region_deg, self._project, self._is_cap = region_deg, project, is_cap
        self._low, self._high = np.reshape(extent, (2, 2)).T
        west, east, south, north = region_deg
        self._turn_deg = 45 if is_cap else next((s for s in _STEPS_DEG if east - west <= 6 * s), 60)
        self._rise_deg = next(s for s in _STEPS_DEG if north - south <= 6 * s)
        self._meridians = _multiples(self._turn_deg, west, east)
        self._parallels = _multiples(self._rise_deg, south, north)

    def curves_deg(self) -> list[Sequence[Floats]]:
        """Latitudes and longitudes with a row for each meridian, and then for each parallel."""
        west, east, south, north = self._region_deg
        return [
            np.meshgrid(np.linspace(south, north, _POINTS), self._meridians),
            np.meshgrid(np.linspace(west, east, _POINTS), self._parallels)[::-1],
        ]

    def label(self, ax: Axes) -> None:
        if self._is_cap:
            self._label_cap(ax)
            return
        size = self._high - self._low
        inches = min(ax.bbox.size / size) / ax.figure.dpi  # for one unit of x or y
        meridians, parallels = (self._visible(*curves) for curves in self.curves_deg())
        feet, ends, side = _extremes(meridians, 1), _extremes(parallels, 0), _BELOW
        if _closest(feet) < 0.01 * size[0]:  # they meet at a pole
            feet, side = meridians[:, _POINTS // 2], _INSIDE
        # A label belongs to its own edge, not to one that its line leaves the map by.
        at_edge = [np.abs((p - self._low) / size - 0.5) > 0.49 for p in (feet, ends)]
        feet[at_edge[0][:, 0] & ~at_edge[0][:, 1]] = ends[at_edge[1][:, 1]] = np.nan
        for angle, place in _spaced(self._meridians, self._turn_deg, feet, _WIDTH_IN / inches):
            _write(ax, angle_name(angle, "EW"), place, side)
        for angle, place in _spaced(self._parallels, self._rise_deg, ends, _HEIGHT_IN / inches):
            _write(ax, angle_name(angle, "NS"), place, _LEFT)

    def _visible(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        if not latitude_deg.size:
            return np.empty((0, _POINTS, 2))
        points, slack = self._project(latitude_deg, longitude_deg), 1e-3 * (self._high - self._low)
        inside = (points > self._low - slack) & (points < self._high + slack)
        return np.where(inside.all(axis=-1, keepdims=True), points, np.nan)

    def _label_cap(self, ax: Axes) -> None:
        """Meridians in the corners, where a round map leaves room, and one parallel inside."""
        west, _, south, north = self._region_deg
        rim = south if south >= 0 else north
        meridians = 45 * np.round(west / 45 + 1) + 90 * np.arange(4)
        for longitude, place in zip(meridians, self._project(rim, meridians), strict=True):
            x, y = place / np.hypot(*place)
            sides = {"ha": "left" if x > 0 else "right", "va": "bottom" if y > 0 else "top"}
            _write(ax, angle_name(longitude, "EW"), place, {"xytext": (x, y), **sides})
        inside = self._parallels[self._parallels > south]
        for latitude in inside[np.argsort(np.abs(inside - rim))[:1]]:
            _write(ax, angle_name(latitude, "NS"), self._project(latitude, west)[0], _INSIDE)


def _multiples(step: float, low: float, high: float) -> Floats:
    return step * np.arange(np.ceil(low / step), high / step)


def _extremes(curves: Floats, axis: int) -> Floats:
    """The point of each curve with the least x (axis 0) or y (axis 1)."""
    return curves[np.arange(len(curves)), np.nan_to_num(curves[..., axis], nan=np.inf).argmin(1)]


def _spaced(angles: Floats, step: float, places: Floats, room: float) -> list[tuple[float, Floats]]:
    """As many of the angles, in even steps, as have that much room between their places."""
    for every in (1, 2, 3, 6):
        phase = np.round(angles / step) % every
        chosen = max((np.isfinite(places[:, 0]) & (phase == n) for n in range(every)), key=np.sum)
        if _closest(places[chosen]) > room:
            break
    return list(zip(angles[chosen], places[chosen], strict=True))


def _closest(places: Floats) -> float:
    distances = np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(len(places), 1)]
    return float(np.nanmin(distances, initial=np.inf))


def _write(ax: Axes, text: str, place: Floats, style: dict[str, Any]) -> None:
    ax.annotate(
        text, tuple(place), textcoords="offset points", fontsize=6, annotation_clip=False, **style
    )
