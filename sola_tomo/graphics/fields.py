"""Maps and cross-sections of gridded fields, such as the variables of a model file."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.geometry import distance_rad, geographic_position_deg, points_along, unit_vectors
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.style import Scale, add_colour_bar, axes_or_new, colour_scale, place_name
from sola_tomo.parameterizations.grid import Grid

_MASK = "0.8"
_SECTION_POINTS = 400


def region_of(field: xr.DataArray) -> tuple[float, float, float, float]:
    """West, east, south and north edges of evenly spaced cells."""
    edges = []
    for name in ("longitude", "latitude"):
        middles = field[name].to_numpy()
        half = (middles[1] - middles[0]) / 2 if len(middles) > 1 else 0.5
        edges += [round(float(middles[0] - half), 6), round(float(middles[-1] + half), 6)]
    return edges[0], min(edges[1], edges[0] + 360), max(edges[2], -90), min(edges[3], 90)


def values_at(field: xr.DataArray, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """The value of the cell that holds each position, or NaN; any depth axis comes first."""
    west, east, south, north = region_of(field)
    rows, columns = field.sizes["latitude"], field.sizes["longitude"]
    grid = Grid(
        tuple(np.linspace(south, north, rows + 1)), (columns,) * rows, west, east - west, (0, 1)
    )
    cells = grid.locate(np.nan_to_num(latitude_deg, nan=99), np.nan_to_num(longitude_deg))
    values = field.transpose(..., "latitude", "longitude").to_numpy()
    return np.where(cells >= 0, values.reshape(*values.shape[:-2], -1)[..., cells], np.nan)


def plot_map(
    field: xr.DataArray,
    ax: Axes | None = None,
    *,
    view: MapView | None = None,
    shown: xr.DataArray | None = None,
    scale: Scale = "anomaly",
    limits: tuple[float, float] | None = None,
    label: str | None = None,
) -> Any:
    """Draw a field on (latitude, longitude), such as one depth of a model file's `dlnvsv`.

    Parameters
    ----------
    ax
        Plain axes or Cartopy's; by default a new figure.
    view
        By default the field's own region, centred on the Pacific if it is global.
    shown
        Where this is 0, as `dlnvsv_localised` is for poorly resolved areas, the map is grey.
    scale, limits
        "anomaly" is red for slow and blue for fast, and "kernel" the reverse, both centred on
        zero. "positive" and "velocity" run from the least value to the greatest.
    label
        Of the colour bar; "" for none. By default the field's name and units.

    Returns
    -------
    The image, for a colour bar of your own.
    """
    if set(field.dims) != {"latitude", "longitude"}:
        raise InputError(
            f"a map needs a field on latitude and longitude, not {field.dims}. Select one."
        )
    ax = axes_or_new(ax)
    view = view or MapView(region_of(field), projection=getattr(ax, "projection", None))
    values = values_at(field, *view.pixels())
    hidden = (
        np.isnan(values)
        if shown is None
        else np.isnan(values) | (values_at(shown, *view.pixels()) == 0)
    )
    placing: dict[str, Any] = {"extent": view.extent, "origin": "lower", "interpolation": "nearest"}
    colours = colour_scale(field if shown is None else field.where(shown), scale, limits)
    view.fill(ax, _MASK)
    image = ax.imshow(np.where(hidden, np.nan, values), **colours, **placing)
    view.clip(ax, image)
    view.frame(ax)
    _label(image, field, label)
    return image


def plot_section(
    field: xr.DataArray,
    start_deg: tuple[float, float],
    end_deg: tuple[float, float],
    ax: Axes | None = None,
    *,
    shown: xr.DataArray | None = None,
    scale: Scale = "anomaly",
    limits: tuple[float, float] | None = None,
    label: str | None = None,
) -> Any:
    """Draw a field on (depth, latitude, longitude) below the great circle between two places.

    Places are (latitude, longitude). The other arguments are those of `plot_map`.
    """
    ax = axes_or_new(ax)
    latitude, longitude, length_deg = great_circle(start_deg, end_deg)
    values = values_at(field, latitude, longitude)
    if shown is not None:
        values = np.where(values_at(shown, latitude, longitude) == 0, np.nan, values)
    distance_deg = np.linspace(0, length_deg, _SECTION_POINTS + 1)
    edges_km = field.attrs.get("depth_edges_km", _edges(field["depth"].to_numpy()))
    if len(edges_km) != field.sizes["depth"] + 1:
        edges_km = _edges(field["depth"].to_numpy())
    image = ax.pcolormesh(
        distance_deg, edges_km, values, rasterized=True, **colour_scale(values, scale, limits)
    )
    ends = f"from {place_name(*start_deg)} to {place_name(*end_deg)}"
    ax.set(xlabel=f"Degrees {ends}", ylabel="Depth (km)", ylim=(edges_km[-1], edges_km[0]))
    ax.set_facecolor(_MASK)
    _label(image, field, label, orientation="vertical", aspect=12, shrink=1, pad=0.02)
    return image


def great_circle(
    start_deg: tuple[float, float], end_deg: tuple[float, float]
) -> tuple[Floats, Floats, float]:
    """Latitudes and longitudes at the middles of even steps, and the length in degrees."""
    start, end = unit_vectors(*start_deg), unit_vectors(*end_deg)
    length_rad = float(distance_rad(start, end))
    if np.sin(length_rad) < 1e-6:
        raise InputError(f"no one great circle joins {start_deg} and {end_deg}. Move an end.")
    fractions = (np.arange(_SECTION_POINTS) + 0.5) / _SECTION_POINTS
    return *geographic_position_deg(points_along(start, end, fractions)), np.degrees(length_rad)


def _edges(middles: Floats) -> Floats:
    half = np.diff(middles) / 2 if len(middles) > 1 else np.array([0.5])
    return np.concatenate(
        [middles[:1] - half[:1], middles[:-1] + half[: len(middles) - 1], middles[-1:] + half[-1:]]
    )


def _label(image: Any, field: xr.DataArray, label: str | None, **layout: Any) -> None:
    if label is None:
        label = f"{field.name or ''} ({field.attrs.get('units', '1')})".removesuffix(" (1)")
    if label:
        add_colour_bar(image, image.axes, label, **layout)
