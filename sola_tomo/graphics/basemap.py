"""Map frames: a projection that suits a region or the user's axes, with coasts and coordinates."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import shapely
from cartopy.mpl.geoaxes import GeoAxes, InterProjectionTransform
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Transform

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.graphics.coastlines import COAST_STYLE, coastlines
from sola_tomo.graphics.graticule import Graticule
from sola_tomo.graphics.labels import angle_name
from sola_tomo.graphics.style import axes_or_new, require
from sola_tomo.parameterizations.grid import WHOLE_EARTH

_PIXELS = 560
_EDGE_POINTS = 120
_LONGEST_STEP = 0.3  # of the map's width; a longer one has crossed the projection's seam


@public
class MapView:
    """The part of the Earth that a map shows, and its projection.

    Axes that already have a projection keep it: Cartopy's, and those that hold a map. To add to a
    map by longitude and latitude, pass its view to Matplotlib as `transform`.

    Parameters
    ----------
    region_deg : sequence of float
        West, east, south and north, in degrees east and north. An east edge before the west edge
        crosses the date line. A cap about a pole is seen from above that pole.
    centre_longitude_deg : float, optional
        The middle of a map of the whole Earth in degrees east, by default the Pacific. For a cap it
        is the upright meridian, by default Greenwich.
    projection : cartopy.crs.Projection, optional
        A Cartopy projection to use instead of the automatic equal-area one.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import sola_tomo as st
    >>> view = st.MapView((160, -130, 0, 40))
    >>> view
    MapView(160°E to 130°W, 0° to 40°N, LambertAzimuthalEqualArea)
    >>> figure, ax = plt.subplots()
    >>> view.frame(ax)
    >>> hawaii = ax.plot(-155.5, 19.6, "r^", transform=view)
    """

    _stretch = 1.0  # the length on the page of a unit of y, over that of a unit of x

    def __init__(
        self,
        region_deg: Sequence[float] = WHOLE_EARTH,
        centre_longitude_deg: float | None = None,
        projection: ccrs.Projection | None = None,
    ) -> None:
        west, east, south, north = _checked(region_deg)
        ring = east - west >= 360
        self._cap = ring and (south >= 0 or north <= 0)
        if projection is not None:
            # A cap is round only if the pole is a point in the middle.
            pole_deg = projection.proj4_params.get("lat_0", 0)
            self._cap = ring and abs(pole_deg) == 90
            if self._cap and south < 0 < north:
                south, north = (0, north) if pole_deg > 0 else (south, 0)
        if centre_longitude_deg is None:
            centre_longitude_deg = 0 if self._cap else 180
        if ring:
            west, east = centre_longitude_deg - 180 + 1e-6, centre_longitude_deg + 180 - 1e-6
        self._asked_deg, self.region_deg = region_deg, (west, east, south, north)
        middle, given = (west + east) / 2, projection is not None
        if projection is None and self._cap:
            projection = ccrs.LambertAzimuthalEqualArea(middle, 90 if south >= 0 else -90)
        elif projection is None and east - west <= 150 and north - south <= 120:
            projection = ccrs.LambertAzimuthalEqualArea(middle, (south + north) / 2)
        self.projection = projection or ccrs.EqualEarth(middle)
        self._geographic = self.projection.as_geodetic()
        outline = self.project(*self._edge_deg())
        if given and not self._cap and (ring or _is_torn(outline)):
            outline = np.array(self.projection.boundary.coords)[:, :2]  # it has a seam of its own
            self.region_deg = self.region_deg if ring else WHOLE_EARTH
        self._enclose(outline[np.isfinite(outline).all(axis=1)])

    def __repr__(self) -> str:
        west, east, south, north = map(angle_name, self.region_deg, ("EW", "EW", "NS", "NS"))
        longitudes = "all longitudes" if west == east else f"{west} to {east}"
        return f"MapView({longitudes}, {south} to {north}, {type(self.projection).__name__})"

    def project(self, latitude_deg: Any, longitude_deg: Any) -> Floats:
        """The x and y of places in this view's projection.

        Parameters
        ----------
        latitude_deg, longitude_deg : float or array
            Degrees north and east.

        Returns
        -------
        array
            x and y along a new last axis, in the projection's unit, which is usually m.
        """
        latitude, longitude = np.broadcast_arrays(np.atleast_1d(latitude_deg), longitude_deg)
        longitude = _near(longitude, 0)  # not every projection does this itself
        points = self.projection.transform_points(self._geographic, longitude, latitude + 0.0)
        return points[..., :2]

    def pixels(self) -> tuple[Floats, Floats]:
        """The places of a raster that covers the map.

        Returns
        -------
        latitude_deg, longitude_deg : array
            Degrees north and east, with NaN off the Earth.
        """
        return self._pixels

    def line(self, ax: Axes, latitude_deg: Floats, longitude_deg: Floats, **style: Any) -> None:
        """Draw curves. They are broken where they leave the map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes
            The axes of the map.
        latitude_deg, longitude_deg : array
            Degrees north and east, with a curve in each row, or curves parted by NaN.
        **style
            As in Matplotlib's `plot`.
        """
        view = self._on(ax)
        view.clip(ax, *ax.plot(*view._curves(latitude_deg, longitude_deg).T, **style))

    def points(self, ax: Axes, latitude_deg: Any, longitude_deg: Any, **style: Any) -> None:
        """Draw markers.

        Parameters
        ----------
        ax : matplotlib.axes.Axes
            The axes of the map.
        latitude_deg, longitude_deg : float or array
            Degrees north and east.
        **style
            As in Matplotlib's `plot`.
        """
        view = self._on(ax)
        style = {"linestyle": "", "zorder": 5, "marker": "o", **style}
        view.clip(ax, *ax.plot(*view.project(latitude_deg, longitude_deg).T, **style))

    def fill(self, ax: Axes, colour: str) -> None:
        """Colour the background of the map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes
            The axes of the map.
        colour : str
            Any colour of Matplotlib's.
        """
        ax.add_patch(Polygon(self._on(ax)._outline, color=colour, linewidth=0, zorder=-0.5))

    def clip(self, ax: Axes, artist: Any) -> None:
        """Hide the part of something drawn that is outside the map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes
            The axes of the map.
        artist : matplotlib.artist.Artist
            What a drawing call of Matplotlib's returned.
        """
        artist.set_clip_path(Polygon(self._on(ax)._outline, transform=ax.transData))

    def frame(self, ax: Axes) -> None:
        """Draw coastlines, a labelled graticule and the outline, unless the axes have them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes
            Plain axes or Cartopy's.
        """
        view = self._on(ax)
        if _view_drawn_on(ax) is None:
            ax.add_patch(_Outline(view))
            view.clip(ax, *ax.plot(*view._coasts.T, zorder=3, **COAST_STYLE))
            view._draw_coordinates(ax)
        ax.set(xlim=view.extent[:2], ylim=view.extent[2:], aspect=view._stretch)

    def _as_mpl_transform(self, axes: Axes) -> Transform:
        """Matplotlib's hook for `transform=view`."""
        view = self._on(axes)
        if isinstance(view, _DegreeView):
            return axes.transData
        return InterProjectionTransform(ccrs.PlateCarree(), view.projection) + axes.transData

    def _on(self, ax: Axes) -> "MapView":
        """This view in the coordinates that the axes have already, if they have any."""
        if drawn := _view_drawn_on(ax):
            return drawn
        if isinstance(ax, GeoAxes) and ax.projection != self.projection:
            return MapView(self._asked_deg, projection=ax.projection)
        return self

    def _edge_deg(self) -> tuple[Floats, Floats]:
        west, east, south, north = self.region_deg
        along, up = np.linspace(west, east, _EDGE_POINTS), np.linspace(south, north, _EDGE_POINTS)
        same = np.ones(_EDGE_POINTS)
        if self._cap:
            return (south if south >= 0 else north) * same, along
        latitude = np.concatenate([south * same, up, north * same, up[::-1]])
        return latitude, np.concatenate([along, east * same, along[::-1], west * same])

    def _enclose(self, outline: Floats) -> None:
        self._outline, low, high = outline, outline.min(axis=0), outline.max(axis=0)
        self.extent = low[0], high[0], low[1], high[1]
        self.aspect = float((high[1] - low[1]) / (high[0] - low[0]))

    def _raster(self) -> Sequence[Floats]:
        left, right, bottom, top = self.extent
        rows = int(np.clip(round(_PIXELS * self.aspect), 2, 4 * _PIXELS))
        x = left + (right - left) * (np.arange(_PIXELS) + 0.5) / _PIXELS
        return np.meshgrid(x, bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows)

    @cached_property
    def _pixels(self) -> tuple[Floats, Floats]:
        places = self._geographic.transform_points(self.projection, *self._raster())
        places[~np.isfinite(places)] = np.nan
        return places[..., 1], places[..., 0]

    @cached_property
    def _coasts(self) -> Floats:
        west, east, south, north = self.region_deg
        return self._curves(*coastlines(min(east - west, 2 * (north - south))))

    @cached_property
    def _graticule(self) -> Graticule:
        return Graticule(self.region_deg, self.extent, self.project, is_cap=self._cap)

    def _curves(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        gap = np.full((*np.shape(latitude_deg)[:-1], 1), np.nan)
        points = self.project(
            *(np.concatenate([a, gap], axis=-1).ravel() for a in (latitude_deg, longitude_deg))
        )
        low, high = np.reshape(self.extent, (2, 2)).T
        width = high[0] - low[0]
        points[~np.all((points > low - width / 10) & (points < high + width / 10), axis=1)] = np.nan
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        points = np.insert(points, np.flatnonzero(steps > _LONGEST_STEP * width) + 1, np.nan, 0)
        empty = np.isnan(points[:, 0])
        return points[~(empty & np.roll(empty, 1))]

    def _draw_coordinates(self, ax: Axes) -> None:
        faint: dict[str, Any] = {"color": "0.3", "linewidth": 0.2, "alpha": 0.5, "zorder": 2}
        for curves in self._graticule.curves_deg():
            self.line(ax, *curves, **faint)
        self._graticule.label(ax)
        ax.set_axis_off()


class _Outline(Polygon):
    """The edge of a map. Through it, whatever is drawn on those axes later finds their view."""

    def __init__(self, view: MapView) -> None:
        super().__init__(view._outline, fill=False, linewidth=0.6, zorder=4, clip_on=False)
        self.view = view


class _DegreeLocator(MaxNLocator):
    """Leaves out the ticks beyond the ends, which would wrap around into the map."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return [tick for tick in super().tick_values(vmin, vmax) if vmin <= tick <= vmax]


class _DegreeView(MapView):
    """For plain axes: x is the longitude and y the latitude, so users can plot on them as usual."""

    def __init__(self, region_deg: Sequence[float]) -> None:
        west, east, south, north = _checked(region_deg)
        self._middle_deg = (west + east) / 2
        super().__init__(region_deg, self._middle_deg)
        self._cap, self.region_deg = False, (west, east, south, north)
        self._stretch = 1 / np.cos(np.radians((south + north) / 2))
        self._enclose(self.project(*self._edge_deg()))

    def project(self, latitude_deg: Any, longitude_deg: Any) -> Floats:
        x, y = np.broadcast_arrays(self._wrapped(longitude_deg), np.atleast_1d(latitude_deg))
        return np.stack([x, y], axis=-1)

    def clip(self, ax: Axes, artist: Any) -> None:
        """The axes are the map's outline, and clip to it themselves."""

    def _wrapped(self, longitude_deg: Any) -> Floats:
        return _near(longitude_deg, self._middle_deg)

    @cached_property
    def _pixels(self) -> tuple[Floats, Floats]:
        longitude, latitude = self._raster()
        return latitude, longitude

    def _draw_coordinates(self, ax: Axes) -> None:
        ax.set_xscale("function", functions=(self._wrapped, np.asarray))  # 205 is -155
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(_DegreeLocator("auto", steps=[1, 2, 3, 6, 10]))
        ax.xaxis.set_major_formatter(lambda angle, _: angle_name(angle, "EW"))
        ax.yaxis.set_major_formatter(lambda angle, _: angle_name(angle, "NS"))
        for patch in ax.patches:
            if isinstance(patch, _Outline):
                patch.set_visible(False)


def map_axes(
    ax: Axes | None, view: MapView | None, region_deg: Sequence[float] = WHOLE_EARTH
) -> tuple[Axes, MapView]:
    """Axes for a map, and the view that is right on them. Without a view, show the region."""
    if view is not None:
        require(view, MapView, "view", "a MapView")
    if ax is None:
        view = view or MapView(region_deg)
        return axes_or_new(None, projection=view.projection), view
    ax = axes_or_new(ax)
    if view := _view_drawn_on(ax) or view:
        return ax, view._on(ax)
    if not isinstance(ax, GeoAxes):
        return ax, _DegreeView(region_deg)
    if ax.get_autoscalex_on():
        return ax, MapView(region_deg, projection=ax.projection)
    return ax, _within_limits(ax)


def geographic_transform(ax: Axes) -> Transform:
    """From longitude and latitude if the axes are a map; otherwise their own."""
    view = _view_drawn_on(ax) or (MapView() if isinstance(ax, GeoAxes) else None)
    return view._as_mpl_transform(ax) if view else ax.transData


def _within_limits(ax: GeoAxes) -> MapView:
    """The view of Cartopy axes whose extent the user has set."""
    view = MapView(projection=ax.projection)
    inside = shapely.box(*ax.viewLim.extents) & shapely.Polygon(ax.projection.boundary)
    view._cap = False
    view._enclose(shapely.get_coordinates(inside.convex_hull))
    latitude, longitude = view.pixels()
    middle = np.angle(np.nanmean(np.exp(1j * np.radians(longitude))), deg=True)
    west, east = np.nanmin(_near(longitude, middle)), np.nanmax(_near(longitude, middle))
    view.region_deg = west, east, np.nanmin(latitude), np.nanmax(latitude)
    return view


def _view_drawn_on(ax: Axes) -> MapView | None:
    return next((patch.view for patch in ax.patches if isinstance(patch, _Outline)), None)


def _near(longitude_deg: Any, middle_deg: float) -> Floats:
    """The same meridians within 180 degrees of a middle. Those at either end stay at theirs."""
    offset = np.asarray(longitude_deg, dtype=float) - middle_deg
    return middle_deg + np.where(np.abs(offset) > 180 + 1e-6, (offset + 180) % 360 - 180, offset)


def _is_torn(outline: Floats) -> bool:
    """Whether a projection hides part of a region's edge, or cuts it with its seam."""
    if not np.isfinite(outline).all():
        return True
    steps = np.linalg.norm(np.diff(outline, axis=0), axis=1)
    return bool(steps.max() > _LONGEST_STEP * np.ptp(outline, axis=0).max())


def _checked(region_deg: Any) -> tuple[float, float, float, float]:
    try:
        west, east, south, north = map(float, region_deg)
    except (TypeError, ValueError):
        west = east = south = north = np.nan
    if not (-90 <= south < north <= 90 and np.isfinite(east - west)):
        raise InputError(f"the region {region_deg!r} is not west, east, south, north in degrees.")
    return west, east + 360 * (east <= west), south, north
