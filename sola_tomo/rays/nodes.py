"""Regular grids of nodes, on a plane or a sphere.

On a plane x and y are in km. On a sphere they are longitude and latitude in degrees, taken as
they are: the radius is 6371 km and there is no ellipticity. Arrays on a grid have shape (y, x).
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad

Limits = tuple[float, float]
KM_PER_DEGREE = float(np.radians(EARTH_RADIUS_KM))
HIGHEST_LATITUDE_DEG = 89.0
_ROUNDING = 1e-6  # of a grid's width: a station written on the edge is inside


@dataclass(frozen=True)
class Nodes:
    x_limits: Limits
    y_limits: Limits
    shape: tuple[int, ...]
    spherical: bool = False

    def __post_init__(self) -> None:
        if len(self.shape) != 2 or min(self.shape) < 2:
            raise InputError(f"a grid needs at least 2 by 2 nodes, not shape {self.shape}.")
        for name, (low, high) in (("x", self.x_limits), ("y", self.y_limits)):
            if not -np.inf < low < high < np.inf:
                raise InputError(f"the {name} limits are {low:g} and {high:g}. Let them rise.")
        if self.spherical and (
            np.abs(self.y_limits).max() > HIGHEST_LATITUDE_DEG or np.ptp(self.x_limits) > 360
        ):
            raise InputError(
                f"on a sphere, y is latitude within {HIGHEST_LATITUDE_DEG:g} degrees of the "
                "equator and x spans at most 360 degrees. Correct the limits or the spherical flag."
            )

    def __str__(self) -> str:
        return "x {:g} to {:g}, y {:g} to {:g}".format(*self.limits)

    @property
    def limits(self) -> tuple[float, ...]:
        return (*self.x_limits, *self.y_limits)

    @property
    def x(self) -> Floats:
        return np.linspace(*self.x_limits, self.shape[1])

    @property
    def y(self) -> Floats:
        return np.linspace(*self.y_limits, self.shape[0])

    @property
    def points(self) -> Floats:
        """Rows of x and y, with x varying fastest."""
        return np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)

    @property
    def corners(self) -> tuple[Floats, Floats]:
        low, high = np.transpose([self.x_limits, self.y_limits]).astype(float)
        return low, high

    @property
    def km_per_unit(self) -> Floats:
        """Of x and y, in the middle of the grid."""
        if not self.spherical:
            return np.ones(2)
        return KM_PER_DEGREE * np.array([np.cos(np.radians(np.mean(self.y_limits))), 1])

    @property
    def size_km(self) -> Floats:
        return np.ptp(self.corners, axis=0) * self.km_per_unit

    @property
    def spacing_km(self) -> Floats:
        return self.size_km / (np.array(self.shape[::-1]) - 1)

    @property
    def areas_km2(self) -> Floats:
        """What each node stands for: the integral of its bilinear weight."""
        along_y, along_x = (np.r_[0.5, np.ones(count - 2), 0.5] for count in self.shape)
        if self.spherical:
            along_y *= np.cos(np.radians(self.y)) / np.cos(np.radians(np.mean(self.y_limits)))
        return np.outer(along_y, along_x) * self.spacing_km.prod()

    def wrap(self, points: Floats) -> Floats:
        """The same points, with longitudes counted as the grid counts them."""
        if not self.spherical:
            return points
        return points - np.round((points[..., :1] - np.mean(self.x_limits)) / 360) * [360, 0]

    def outside(self, points: Floats) -> Booleans:
        low, high = self.corners
        margin, wrapped = _ROUNDING * (high - low), self.wrap(points)
        return ~((wrapped >= low - margin) & (wrapped <= high + margin)).all(axis=-1)

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """Bilinear values; beyond the grid, those of its edge."""
        low, high = self.corners
        places = (self.wrap(points) - low) / (high - low) * (np.array(self.shape[::-1]) - 1)
        return map_coordinates(values, places.T[::-1], order=1, mode="nearest")

    def directions(self, points: Floats) -> Floats:
        """Vectors from the Earth's centre, in its radii. A plane touches the sphere."""
        if not self.spherical:
            offsets = (points - np.mean(self.corners, axis=0)) / EARTH_RADIUS_KM
            return np.concatenate([offsets, np.ones_like(offsets[..., :1])], axis=-1)
        longitude, latitude = np.moveaxis(np.radians(points), -1, 0)
        ring = np.cos(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)

    def distance_km(self, start: Floats, end: Floats) -> Floats:
        """Along the straight line or great circle at sea level."""
        if not self.spherical:
            return np.linalg.norm(end - start, axis=-1)
        return EARTH_RADIUS_KM * distance_rad(
            self.directions(self.wrap(start)), self.directions(self.wrap(end))
        )
