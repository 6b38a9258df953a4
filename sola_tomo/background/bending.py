"""How much sooner a wave arrives by its bent ray than by the great circle.

By Fermat's principle the ray has the least time. Its offset q(s) from the great circle is a sum of
a few sines, and the time is the integral of slowness times sqrt(cos^2(q / R) + (dq / ds)^2). A wave
feels no structure that is finer than its Fresnel zone, so the map is smoothed over that first.
"""

import numpy as np
from scipy import ndimage

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, geographic_position_deg, points_along
from sola_tomo.parameterizations.grid import Grid

_ALONG = (np.arange(20) + 0.5) / 20
_ACROSS = np.linspace(-0.18, 0.18, 13)  # in lengths of the path
_ORDERS = np.pi * np.arange(1, 6)
_STEPS = 5
_PATHS_AT_ONCE = 1000  # so that their arrays stay in the cache
# Empirical: the deviation of the smoothing, over sqrt(2 wavelength R tan(distance / 2)).
_FRESNEL_SHARE = 0.14
_WIDTH_STEP = 1.4  # paths whose widths differ by less share one smoothed map
_LONGEST_RAD = 2.0  # beyond this, rays from all sides compete


class Strips:
    """Points beside each of some paths, as places in the raster of a grid."""

    def __init__(self, grid: Grid, sources: Floats, receivers: Floats) -> None:
        self._grid, self._distance_rad = grid, distance_rad(sources, receivers)
        latitudes, longitudes, self._cells = grid.raster()
        pole = np.cross(sources, receivers) / np.sin(self._distance_rad)[:, None]
        points = points_along(sources, receivers, _ALONG)
        self._places = np.empty((2, len(sources), len(_ALONG), len(_ACROSS)), np.float32)
        self._step_deg = (
            np.ptp(grid.latitude_edges_deg) / len(latitudes),
            grid.width_deg / len(longitudes),
        )
        for index, share in enumerate(_ACROSS):
            angle = share * self._distance_rad[:, None, None]
            north, east = geographic_position_deg(
                np.cos(angle) * points + np.sin(angle) * pole[:, None]
            )
            middle_deg = grid.west_deg + grid.width_deg / 2
            east = (east - middle_deg + 180) % 360 - 180 + middle_deg
            self._places[0, ..., index] = (north - latitudes[0]) / self._step_deg[0]
            self._places[1, ..., index] = (east - longitudes[0]) / self._step_deg[1]

    def bending_s(
        self,
        paths: Integers,
        slowness_s_km: Floats,
        period_s: float,
        steering_s_km: Floats | None = None,
    ) -> Floats:
        """Slownesses are by cell. It is never positive, unless another one steers the ray."""
        maps = [x for x in (steering_s_km, slowness_s_km) if x is not None]
        distance_rad, delays_s = self._distance_rad[paths], np.zeros(len(paths))
        wavelength_km = period_s / np.median(maps[0])
        zone_km2 = 2 * wavelength_km * EARTH_RADIUS_KM * np.tan(distance_rad / 2)
        kind = np.round(np.log(_FRESNEL_SHARE * np.sqrt(zone_km2)) / np.log(_WIDTH_STEP))
        kind[distance_rad > _LONGEST_RAD] = np.nan
        narrowing = np.average(
            np.cos(np.radians(self._grid.latitude_deg)), weights=self._grid.solid_angles
        )
        step_km = EARTH_RADIUS_KM * np.radians(self._step_deg) * [1, narrowing]
        edges = "nearest", "wrap" if self._grid.width_deg == 360 else "nearest"
        for one in np.unique(kind[np.isfinite(kind)]):
            own, width = np.flatnonzero(kind == one), _WIDTH_STEP**one / step_km
            beside = [
                ndimage.map_coordinates(
                    ndimage.gaussian_filter(values[self._cells], width, mode=edges),
                    *(self._places[:, paths[own]], np.float32, 1, "nearest"),
                )
                for values in maps
            ]
            for part in slices(len(own), _PATHS_AT_ONCE):
                delays_s[own[part]] = _least_time_s(
                    distance_rad[own[part]], *(values[part] for values in beside)
                )
        return delays_s


def _least_time_s(
    distance_rad: Floats, slowness_s_km: Floats, timed_s_km: Floats | None = None
) -> Floats:
    """Less that of the great circle. Slownesses are (paths, along, across).

    With `timed_s_km`, it is the time that this slowness takes along the same ray.
    """
    sines, slopes = (
        np.sin(np.outer(_ORDERS, _ALONG)),
        _ORDERS[:, None] * np.cos(np.outer(_ORDERS, _ALONG)),
    )
    # Single precision is faster, and good to a thousandth of a second.
    sines, slopes, squared_rad = (
        x.astype(np.float32) for x in (sines, slopes, distance_rad[:, None] ** 2)
    )
    edge, spacing = float(_ACROSS[-1]), float(_ACROSS[1] - _ACROSS[0])
    first = len(_ACROSS) * np.arange(slowness_s_km[..., 0].size).reshape(len(distance_rad), -1)

    def mean_and_gradient(heights: Floats, values: Floats = slowness_s_km) -> tuple[Floats, Floats]:
        """The time over the distance. Offsets count in lengths of the path."""
        offset, slope = np.clip(heights @ sines, -edge, edge), heights @ slopes
        place = (offset + edge) / spacing
        node = np.clip(np.rint(place), 1, len(_ACROSS) - 2)
        index = first + node.astype(int)
        left, middle, right = (values.take(index + side) for side in (-1, 0, 1))
        rise, curve, beyond = (right - left) / 2, right - 2 * middle + left, place - node
        slowness = middle + beyond * (rise + beyond * curve / 2)
        stretch = np.sqrt(1 - squared_rad * offset**2 + slope**2)
        by_offset = (
            rise + beyond * curve
        ) / spacing * stretch - slowness * squared_rad * offset / stretch
        gradient = by_offset @ sines.T + slowness * slope / stretch @ slopes.T
        return np.mean(slowness * stretch, axis=1), gradient / len(_ALONG)

    heights = np.zeros((len(distance_rad), len(_ORDERS)), np.float32)
    reach = np.ones_like(squared_rad)
    straight, gradient = mean_and_gradient(heights)
    # Newton's steps, with the second derivatives of a uniform map. One that gains nothing is cut.
    stiffness, least = (
        straight[:, None] * (_ORDERS.astype(np.float32) ** 2 - squared_rad) / 2,
        straight.copy(),
    )
    for _ in range(_STEPS):
        tried = heights - reach * gradient / stiffness
        mean, there = mean_and_gradient(tried)
        gains = mean < least
        heights[gains], gradient[gains], least[gains] = tried[gains], there[gains], mean[gains]
        reach[~gains] /= 3
    if timed_s_km is not None:
        least, straight = (mean_and_gradient(x, timed_s_km)[0] for x in (heights, 0 * heights))
    return EARTH_RADIUS_KM * distance_rad * (least - straight)
