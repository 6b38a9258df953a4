"""Cells in bands of latitude, stacked in layers of depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, Integers, span
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, geocentric_latitude_rad, unit_vectors

WHOLE_EARTH = (-180.0, 180.0, -90.0, 90.0)
MOST_CELLS = 2_000_000  # in one layer


@public
@dataclass(frozen=True)
class Grid:
    """A global or regional grid of cells. Build one with `Grid.regular` or `Grid.equal_area`.

    Cells are numbered from west to east within a band, and bands from the south. A model is a
    vector of all cells of the top layer, then of the next.

    Parameters
    ----------
    latitude_edges_deg : tuple of float
        The edges of the bands from south to north, in geographic degrees.
    cells_per_band : tuple of int
        The number of equal cells in each band.
    west_deg, width_deg : float
        The longitude of the western edge, and the extent to the east of it, in degrees.
    depth_edges_km : tuple of float
        The tops of the layers and the bottom of the last, in km below sea level.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.Grid.regular(2, [25, 100, 200])
    Grid: 2 layers of 16,200 cells, about 222 km wide
      longitude -180 to 180, latitude -90 to 90 degrees, depth 25 to 200 km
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

    def __repr__(self) -> str:
        return (
            f"Grid: {self.layer_count} layer{'s' * (self.layer_count > 1)} of "
            f"{self.cell_count:,} cells, about {self.spacing_km:.0f} km wide\n"
            f"  longitude {span([self.west_deg, self.west_deg + self.width_deg])}, "
            f"latitude {span(self.latitude_edges_deg, 'degrees')}, "
            f"depth {span(self.depth_edges_km, 'km')}"
        )

    @classmethod
    def regular(
        cls,
        spacing_deg: float,
        depth_edges_km: ArrayLike = (0, 1),
        region_deg: Sequence[float] = WHOLE_EARTH,
    ) -> "Grid":
        """Cells with equal steps in latitude and longitude.

        Parameters
        ----------
        spacing_deg : float
            The step in degrees. The nearest one that divides the region is used.
        depth_edges_km : array_like
            The tops of the layers and the bottom of the last, in km below sea level. The default is
            one thin layer, which suits a map.
        region_deg : four floats
            West, east, south and north, in degrees. An east edge at or before the west edge crosses
            the date line.

        Returns
        -------
        Grid
            With the same number of cells in every band.
        """
        edges_deg = region_deg if len(region_deg) == 4 else [np.nan] * 4
        west, east, south, north = (float(edge) for edge in edges_deg)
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
        bands, columns = (max(round(side / spacing_deg), 1) for side in (north - south, width))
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
        """Cells of exactly equal area.

        Parameters
        ----------
        spacing_deg : float
            About the side of a cell, in degrees of arc.
        depth_edges_km : array_like
            The tops of the layers and the bottom of the last, in km below sea level. The default is
            one thin layer, which suits a map.
        region_deg : four floats
            West, east, south and north, in degrees. An east edge at or before the west edge crosses
            the date line.

        Returns
        -------
        Grid
            With fewer cells in the bands near the poles.
        """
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
        """The number of cells in one layer."""
        return sum(self.cells_per_band)

    @property
    def layer_count(self) -> int:
        """The number of layers."""
        return len(self.depth_edges_km) - 1

    @property
    def is_global(self) -> bool:
        """Whether the grid covers the whole Earth."""
        return self.width_deg == 360 and np.ptp(self.latitude_edges_deg) == 180

    @property
    def spacing_km(self) -> float:
        """The mean size of a cell from south to north, in km."""
        return EARTH_RADIUS_KM * float(np.radians(np.diff(self.latitude_edges_deg).mean()))

    @property
    def depth_km(self) -> Floats:
        """The depth of the middle of each layer, in km."""
        edges = np.array(self.depth_edges_km)
        return (edges[1:] + edges[:-1]) / 2

    @property
    def region_deg(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        edges_deg = self.latitude_edges_deg
        return self.west_deg, self.west_deg + self.width_deg, edges_deg[0], edges_deg[-1]

    @cached_property
    def bounds_deg(self) -> Floats:
        """South, north, west and east edges in degrees, with shape (4, cells)."""
        counts, edges = np.array(self.cells_per_band), np.array(self.latitude_edges_deg)
        band = np.repeat(np.arange(len(counts)), counts)
        column = np.arange(len(band)) - (np.cumsum(counts) - counts)[band]
        step = self.width_deg / counts[band]
        west = self.west_deg + step * column
        return np.stack([edges[band], edges[band + 1], west, west + step])

    @property
    def bounds_rad(self) -> Floats:
        """The edges of `bounds_deg` in radians, with geocentric latitudes."""
        bounds = self.bounds_deg
        return np.vstack([geocentric_latitude_rad(bounds[:2]), np.radians(bounds[2:])])

    @property
    def latitude_deg(self) -> Floats:
        """The geographic latitude of the middle of each cell of a layer, in degrees north."""
        return self.bounds_deg[:2].mean(axis=0)

    @property
    def longitude_deg(self) -> Floats:
        """The longitude of the middle of each cell of a layer, in degrees east."""
        return self.bounds_deg[2:].mean(axis=0)

    @cached_property
    def centres(self) -> Floats:
        """The middles of the cells as geocentric unit vectors, with shape (cells, 3)."""
        return unit_vectors(self.latitude_deg, self.longitude_deg)

    @cached_property
    def solid_angles(self) -> Floats:
        """The area of each cell of a layer on the unit sphere, in steradians."""
        south, north, west, east = self.bounds_rad
        return (np.sin(north) - np.sin(south)) * (east - west)

    @property
    def volumes_km3(self) -> Floats:
        """The exact volume of each cell in km3, in the order of a model."""
        shells = -np.diff((EARTH_RADIUS_KM - np.array(self.depth_edges_km)) ** 3) / 3
        return np.outer(shells, self.solid_angles).ravel()

    def locate(self, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Integers:
        """Find the cells that hold some places.

        Parameters
        ----------
        latitude_deg, longitude_deg : float or array_like
            Geographic degrees, positive north and east.

        Returns
        -------
        array of int
            The number of each cell within a layer, or -1 outside the grid.
        """
        counts, edges = np.array(self.cells_per_band), np.array(self.latitude_edges_deg)
        latitude = np.asarray(latitude_deg, dtype=float)
        eastward = (np.asarray(longitude_deg, dtype=float) - self.west_deg) % 360 / self.width_deg
        band = np.clip(np.searchsorted(edges, latitude, side="right") - 1, 0, len(counts) - 1)
        column = np.minimum((eastward * counts[band]).astype(int), counts[band] - 1)
        inside = (edges[0] <= latitude) & (latitude <= edges[-1]) & (eastward <= 1)
        return np.where(inside, (np.cumsum(counts) - counts)[band] + column, -1)

    def raster(self) -> tuple[Floats, Floats, Integers]:
        """Sample the cells at regular latitudes and longitudes, for files and maps.

        Returns
        -------
        latitude_deg, longitude_deg : array
            In degrees. On a regular grid these are the cells' centres.
        cells : array of int, with shape (latitudes, longitudes)
            The cell at each point, so that `layer[cells]` is a map of one layer of a model.
        """

        def middles(first: float, width: float, count: int) -> Floats:
            return first + width * (np.arange(count) + 0.5) / count

        edges = self.latitude_edges_deg
        # Twice as fine, so that no equal-area cell falls between two points.
        refinement = 1 if len(set(self.cells_per_band)) == 1 else 2
        latitude = middles(edges[0], edges[-1] - edges[0], refinement * (len(edges) - 1))
        longitude = middles(self.west_deg, self.width_deg, refinement * max(self.cells_per_band))
        return latitude, longitude, self.locate(latitude[:, None], longitude)


def layer_edges_km(top_km: float, bottom_km: float, thickness_km: float) -> Floats:
    """Edges of equal layers; the last is thinner if the thickness does not divide the range."""
    return np.append(np.arange(top_km, bottom_km - 1e-6 * thickness_km, thickness_km), bottom_km)
