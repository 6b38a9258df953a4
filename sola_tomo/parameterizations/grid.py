"""Cells in bands of latitude, stacked in layers of depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, geocentric_latitude_rad, unit_vectors

WHOLE_EARTH = (-180.0, 180.0, -90.0, 90.0)
MOST_CELLS = 2_000_000  # in one layer


@dataclass(frozen=True)
class Grid:
    """A global or regional grid. Build one with `Grid.regular` or `Grid.equal_area`.

    Cells are numbered from west to east within a band, and bands from the south. A model is a
    vector of all cells of the top layer, then of the next. Latitudes are geographic.
    """

    latitude_edges_deg: tuple[float, ...]
    cells_per_band: tuple[int, ...]
    west_deg: float
    width_deg: float
    depth_edges_km: tuple[float, ...]

    def __post_init__(self) -> None:
        edges = np.array(self.depth_edges_km)
        if len(edges) < 2 or not (np.all(np.diff(edges) > 0) and edges[0] >= 0):
            raise InputError(f"depth edges must be two or more depths that increase, not {edges}.")
        if not edges[-1] <= EARTH_RADIUS_KM:
            raise InputError(f"the depth {edges[-1]:g} is below the centre. Give depths in km.")

    @classmethod
    def regular(
        cls,
        spacing_deg: float,
        depth_edges_km: ArrayLike = (0, 1),
        region_deg: Sequence[float] = WHOLE_EARTH,
    ) -> "Grid":
        """Equal steps in latitude and longitude over (west, east, south, north).

        The step is the nearest to `spacing_deg` that divides the region. An east edge at or
        before the west edge crosses the date line.
        """
        west, east, south, north = (float(edge) for edge in region_deg)
        width = east - west if east > west else east - west + 360
        if not (-90 <= south < north <= 90 and 0 < width <= 360):
            raise InputError(
                f"the region {list(region_deg)} is not west, east, south, north in degrees."
            )
        if not spacing_deg > 0 or width * (north - south) > MOST_CELLS * spacing_deg**2:
            raise InputError(
                f"a spacing of {spacing_deg:g} degrees does not give 1 to {MOST_CELLS:,} cells "
                "a layer. Use a larger spacing or a smaller region."
            )
        bands, columns = (max(round(span / spacing_deg), 1) for span in (north - south, width))
        edges = np.linspace(south, north, bands + 1).tolist()
        depths = np.atleast_1d(np.asarray(depth_edges_km, dtype=float)).tolist()
        return cls(tuple(edges), (columns,) * bands, west, width, tuple(depths))

    @classmethod
    def equal_area(
        cls,
        spacing_deg: float,
        depth_edges_km: ArrayLike = (0, 1),
        region_deg: Sequence[float] = WHOLE_EARTH,
    ) -> "Grid":
        """Cells of exactly equal area, about `spacing_deg` square."""
        grid = cls.regular(spacing_deg, depth_edges_km, region_deg)
        height = np.sin(geocentric_latitude_rad(grid.latitude_edges_deg))
        squares = np.diff(height) * np.radians(grid.width_deg) / np.radians(spacing_deg) ** 2
        counts = np.maximum(np.round(squares), 1).astype(int)
        # Each band's edges move until its area is in proportion to its count.
        height[1:] = height[0] + np.ptp(height) * np.cumsum(counts) / counts.sum()
        geocentric = np.arcsin(np.clip(height, -1, 1))
        ratio = np.tan(geocentric_latitude_rad(45.0))
        edges = np.degrees(np.arctan2(np.sin(geocentric), ratio * np.cos(geocentric)))
        edges[[0, -1]] = grid.latitude_edges_deg[0], grid.latitude_edges_deg[-1]
        return cls(
            tuple(edges.tolist()),
            tuple(counts.tolist()),
            grid.west_deg,
            grid.width_deg,
            grid.depth_edges_km,
        )

    @property
    def cell_count(self) -> int:
        """Cells in one layer."""
        return sum(self.cells_per_band)

    @property
    def layer_count(self) -> int:
        return len(self.depth_edges_km) - 1

    @property
    def is_global(self) -> bool:
        return self.width_deg == 360 and np.ptp(self.latitude_edges_deg) == 180

    @property
    def spacing_km(self) -> float:
        return EARTH_RADIUS_KM * float(np.radians(np.diff(self.latitude_edges_deg).mean()))

    @property
    def depth_km(self) -> Floats:
        """The middle of each layer."""
        edges = np.array(self.depth_edges_km)
        return (edges[1:] + edges[:-1]) / 2

    @cached_property
    def bounds_deg(self) -> Floats:
        """South, north, west and east edges, with shape (4, cells)."""
        counts, edges = np.array(self.cells_per_band), np.array(self.latitude_edges_deg)
        band = np.repeat(np.arange(len(counts)), counts)
        column = np.arange(len(band)) - (np.cumsum(counts) - counts)[band]
        step = self.width_deg / counts[band]
        west = self.west_deg + step * column
        return np.stack([edges[band], edges[band + 1], west, west + step])

    @property
    def bounds_rad(self) -> Floats:
        """The same in radians, with geocentric latitudes."""
        bounds = self.bounds_deg
        return np.vstack([geocentric_latitude_rad(bounds[:2]), np.radians(bounds[2:])])

    @property
    def latitude_deg(self) -> Floats:
        return self.bounds_deg[:2].mean(axis=0)

    @property
    def longitude_deg(self) -> Floats:
        return self.bounds_deg[2:].mean(axis=0)

    @cached_property
    def centres(self) -> Floats:
        """Unit vectors, with shape (cells, 3)."""
        return unit_vectors(self.latitude_deg, self.longitude_deg)

    @cached_property
    def solid_angles(self) -> Floats:
        south, north, west, east = self.bounds_rad
        return (np.sin(north) - np.sin(south)) * (east - west)

    @property
    def volumes_km3(self) -> Floats:
        """Exact volumes, in the order of a model."""
        shells = -np.diff((EARTH_RADIUS_KM - np.array(self.depth_edges_km)) ** 3) / 3
        return np.outer(shells, self.solid_angles).ravel()

    def locate(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Integers:
        """The cell that holds each position, or -1 outside the grid."""
        counts, edges = np.array(self.cells_per_band), np.array(self.latitude_edges_deg)
        latitude = np.asarray(latitude_deg, dtype=float)
        eastward = (np.asarray(longitude_deg, dtype=float) - self.west_deg) % 360 / self.width_deg
        band = np.clip(np.searchsorted(edges, latitude, side="right") - 1, 0, len(counts) - 1)
        column = np.minimum((eastward * counts[band]).astype(int), counts[band] - 1)
        inside = (edges[0] <= latitude) & (latitude <= edges[-1]) & (eastward <= 1)
        return np.where(inside, (np.cumsum(counts) - counts)[band] + column, -1)

    def raster(self) -> tuple[Floats, Floats, Integers]:
        """Regular latitudes and longitudes, and the cell at each pair of them, for files and maps.

        On a regular grid these are the cells' centres.
        """

        def middles(first: float, span: float, count: int) -> Floats:
            return first + span * (np.arange(count) + 0.5) / count

        edges = self.latitude_edges_deg
        # Twice as fine, so that no equal-area cell falls between two points.
        refinement = 1 if len(set(self.cells_per_band)) == 1 else 2
        latitude = middles(edges[0], edges[-1] - edges[0], refinement * (len(edges) - 1))
        longitude = middles(self.west_deg, self.width_deg, refinement * max(self.cells_per_band))
        return latitude, longitude, self.locate(latitude[:, None], longitude)


def layer_edges_km(top_km: float, bottom_km: float, thickness_km: float) -> Floats:
    """Edges of equal layers; the last is thinner if the thickness does not divide the range."""
    return np.append(np.arange(top_km, bottom_km - 1e-6 * thickness_km, thickness_km), bottom_km)
