"""Maps and cross-sections of gridded fields, such as the variables of a model file."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap
from matplotlib.image import AxesImage

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.geometry import (
    check_position,
    distance_rad,
    geographic_position_deg,
    points_along,
    unit_vectors,
)
from sola_tomo.graphics.basemap import MapView, map_axes
from sola_tomo.graphics.labels import field_label, place_name
from sola_tomo.graphics.sampling import cell_edges, region_of, values_at
from sola_tomo.graphics.style import (
    MASKED,
    Limits,
    Scale,
    add_colour_bar,
    axes_or_new,
    colour_scale,
    require,
)

_SECTION_POINTS = 400


@public
def plot_map(
    field: xr.DataArray,
    ax: Axes | None = None,
    *,
    view: MapView | None = None,
    shown: xr.DataArray | None = None,
    scale: Scale = "anomaly",
    limits: Limits | None = None,
    label: str | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> AxesImage:
    """Draw a map of a field, such as one depth of a model file's `dlnvsv`.

    Parameters
    ----------
    field : xarray.DataArray
        Values of cells on `latitude` and `longitude`, in degrees north and east. NaN is grey.
    ax : matplotlib.axes.Axes, optional
        By default, Cartopy axes in a new figure. Cartopy's axes keep their projection, and without
        a `view` any extent that you have set. On plain axes without a `view`, x is the longitude
        and y the latitude, so `ax.plot(longitude, latitude)` adds a point. With a `view`, write
        `ax.plot(longitude, latitude, transform=view)`.
    view : MapView, optional
        The region and projection; by default the field's own region.
    shown : xarray.DataArray, optional
        Where this is 0, as `dlnvsv_localised` is for poorly resolved areas, the map is grey. Those
        cells do not count toward the colour scale.
    scale : str
        "anomaly" is red where negative (slow) and blue where positive, and "kernel" the reverse;
        both centre on zero. "positive" and "velocity" run from low values to high ones.
    limits : (float, float), optional
        The values at the two ends of the colours, in the field's unit. By default about 1 % of the
        cells lie beyond each. The colour bar has an arrow at an end that is passed.
    label : str, optional
        Of the colour bar; "" for no bar. By default the field's symbol and unit.
    cmap, vmin, vmax
        As in Matplotlib. They override `scale` and `limits`. On a scale that centres on zero,
        `vmin` or `vmax` alone sets both ends.

    Returns
    -------
    matplotlib.image.AxesImage
        The coloured field, for a colour bar of your own. Its axes are `.axes`.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> import numpy as np
    >>> import xarray as xr
    >>> import sola_tomo as st
    >>> cells = {"latitude": np.arange(1, 40, 2), "longitude": np.arange(-179, -130, 2)}
    >>> field = xr.DataArray(np.ones((20, 25)), cells, name="dlnvsv", attrs={"units": "%"})
    >>> figure, ax = plt.subplots()
    >>> st.plot_map(field, ax, cmap="RdBu", vmax=4).get_clim()
    (-4.0, 4.0)
    >>> hawaii = ax.plot(-155.5, 19.6, "k^")
    """
    field = _with_axes(field, "field", "latitude", "longitude")
    ax, view = map_axes(ax, view, region_of(field))
    values = values_at(field, *view.pixels())
    if shown is not None:
        shown = _with_axes(shown, "shown", "latitude", "longitude")
        values[~(np.abs(values_at(shown, *view.pixels())) > 0)] = np.nan
    colours = colour_scale(values, scale, limits, cmap=cmap, vmin=vmin, vmax=vmax)
    view.fill(ax, MASKED)
    image = ax.imshow(values, extent=view.extent, origin="lower", interpolation="none", **colours)
    view.clip(ax, image)
    view.frame(ax)
    _add_bar(image, field, label)
    return image


@public
def plot_section(
    field: xr.DataArray,
    start_deg: tuple[float, float],
    end_deg: tuple[float, float],
    ax: Axes | None = None,
    *,
    shown: xr.DataArray | None = None,
    scale: Scale = "anomaly",
    limits: Limits | None = None,
    label: str | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> QuadMesh:
    """Draw a field below the shorter great circle between two places.

    Parameters
    ----------
    field : xarray.DataArray
        Values of cells on `depth` (km, positive down), `latitude` and `longitude`. NaN is grey.
    start_deg, end_deg : (float, float)
        The left and right ends as (latitude, longitude), in degrees north and east.
    ax : matplotlib.axes.Axes, optional
        Plain axes; by default a new figure. Their x is the distance from the start in degrees,
        and their y the depth in km.
    shown : xarray.DataArray, optional
        Where this is 0, as `dlnvsv_localised` is for poorly resolved areas, the section is grey.
    scale, limits, label, cmap, vmin, vmax
        The colours and their bar, as in `plot_map`.

    Returns
    -------
    matplotlib.collections.QuadMesh
        The coloured field, for a colour bar of your own. Its axes are `.axes`.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import sola_tomo as st
    >>> cells = {"depth": [50, 150], "latitude": [-10, 10], "longitude": [0, 20, 40]}
    >>> field = xr.DataArray(np.ones((2, 2, 3)), cells, name="dlnvsv", attrs={"units": "%"})
    >>> st.plot_section(field, (0, 0), (0, 40)).axes.get_xlabel()
    'Distance from 0° 0° to 0° 40°E (°)'
    """
    field = _with_axes(field, "field", "depth", "latitude", "longitude").sortby("depth")
    latitude, longitude, length_deg = great_circle(start_deg, end_deg)
    if isinstance(ax, GeoAxes):
        raise InputError("a section is not a map. Give it plain axes, without a projection.")
    values = values_at(field, latitude, longitude)
    if shown is not None:
        shown = _with_axes(shown, "shown", "depth", "latitude", "longitude")
        shown = shown.reindex(depth=field["depth"])
        values[~(np.abs(values_at(shown, latitude, longitude)) > 0)] = np.nan
    edges_km = field.attrs.get("depth_edges_km", ())
    if len(edges_km) != field.sizes["depth"] + 1:
        edges_km = cell_edges(field["depth"].to_numpy())
    colours = colour_scale(values, scale, limits, cmap=cmap, vmin=vmin, vmax=vmax)
    ax, distance_deg = axes_or_new(ax), np.linspace(0, length_deg, _SECTION_POINTS + 1)
    image = ax.pcolormesh(distance_deg, edges_km, values, rasterized=True, **colours)
    ends = f"from {place_name(*start_deg)} to {place_name(*end_deg)}"
    ax.set(xlabel=f"Distance {ends} (°)", ylabel="Depth (km)", ylim=(edges_km[-1], edges_km[0]))
    ax.set_facecolor(MASKED)
    _add_bar(image, field, label, orientation="vertical", aspect=14, shrink=1, pad=0.02)
    return image


def great_circle(
    start_deg: tuple[float, float], end_deg: tuple[float, float]
) -> tuple[Floats, Floats, float]:
    """Latitudes and longitudes at the middles of even steps, and the length in degrees."""
    for place in (start_deg, end_deg):
        if np.shape(place) != (2,):
            raise InputError(f"an end of a section must be (latitude, longitude), not {place!r}.")
        check_position(*place)
    start, end = unit_vectors(*start_deg), unit_vectors(*end_deg)
    length_rad = float(distance_rad(start, end))
    if np.sin(length_rad) < 1e-6:
        raise InputError(f"no one great circle joins {start_deg} and {end_deg}. Move an end.")
    fractions = (np.arange(_SECTION_POINTS) + 0.5) / _SECTION_POINTS
    return *geographic_position_deg(points_along(start, end, fractions)), np.degrees(length_rad)


def _with_axes(field: xr.DataArray, name: str, *axes: str) -> xr.DataArray:
    """The field on just these axes. Others that have one value are dropped."""
    require(field, xr.DataArray, name, 'a DataArray, such as model["dlnvsv"]')
    short = {"lat": "latitude", "lon": "longitude"}
    field = field.rename({old: new for old, new in short.items() if old in field.dims})
    field = field.squeeze([a for a in field.dims if a not in axes and field.sizes[a] == 1])
    if set(field.dims) != set(axes) or not set(axes) <= set(field.coords):
        cure = "Select one depth or period." if field.ndim > len(axes) else "Name its axes so."
        raise InputError(
            f"`{name}` must have the coordinates {', '.join(axes)}, but is on {field.dims}. {cure}"
        )
    return field


def _add_bar(image: Any, field: xr.DataArray, label: str | None, **layout: Any) -> None:
    if label is None:
        add_colour_bar(image, [image.axes], field_label(field), **layout)
    elif label:
        add_colour_bar(image, [image.axes], label, math=mpl.rcParams["text.parse_math"], **layout)
