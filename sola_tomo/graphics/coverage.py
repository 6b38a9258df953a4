"""Paths, stations and focal mechanisms on a map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from obspy.imaging.beachball import beach

from sola_tomo.arguments import public
from sola_tomo.data.delays import MECHANISM, PLACES, distinct_paths, major_fraction, path_ends
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, arc_tangents, geographic_position_deg
from sola_tomo.graphics.basemap import MapView, map_axes
from sola_tomo.graphics.style import PREDICTED, add_colour_bar, colour_scale, require_columns
from sola_tomo.inversion.noise.groups import are_station_pairs
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km

_MOST_LINES = 1500
_MOST_MECHANISMS = 120
_PATH: dict[str, Any] = {"color": "#1f5c99"}
_STATION: dict[str, Any] = {"marker": "^", "color": "#ffd23f", "markeredgecolor": "k"}
_SOURCE: dict[str, Any] = {"marker": "o", "color": PREDICTED, "markeredgewidth": 0}
_MECHANISM: dict[str, Any] = _SOURCE | {"fillstyle": "left", "markeredgewidth": 0.4, "mec": "k"}
_DENSITY = ListedColormap(colormaps["Blues"](np.linspace(0, 0.75, 256)))  # coastlines show on it


@public
def plot_coverage(
    delays: pd.DataFrame,
    ax: Axes | None = None,
    *,
    view: MapView | None = None,
    legend: bool = True,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Axes:
    """Draw the paths of a delay table on a map, with its stations and sources.

    More than 1,500 paths are shown by their density: the number that cross a line 100 km long.
    Sources get focal mechanisms if the table has them. In a table of station pairs, both ends are
    drawn as stations.

    Parameters
    ----------
    delays : pandas.DataFrame
        A table with `src_lat`, `src_lon`, `rec_lat` and `rec_lon` in degrees north and east.
    ax : matplotlib.axes.Axes, optional
        Plain axes or Cartopy's, as in `plot_map`. They may hold a map already.
    view : MapView, optional
        The region and projection; by default the whole Earth.
    legend : bool
        Whether to name the symbols below the map.
    cmap, vmin, vmax
        The colours of the density and their limits, in paths per 100 km on a logarithmic scale.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the map.

    Examples
    --------
    >>> import pandas as pd
    >>> import sola_tomo as st
    >>> path = {"src_lat": [38.3], "src_lon": [142.4], "rec_lat": [21.4], "rec_lon": [-158.0]}
    >>> ax = st.plot_coverage(pd.DataFrame(path))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Path', 'Station', 'Source']
    """
    require_columns(delays, "delays", PLACES)
    delays = delays.dropna(subset=PLACES)
    if delays.empty:
        raise InputError("no row of the table has a source and a station, so there is no path.")
    ax, view = map_axes(ax, view)
    paths, _ = distinct_paths(delays)
    symbols = []
    if len(paths) <= _MOST_LINES:
        _draw_lines(ax, view, paths)
        symbols.append(Line2D([], [], label="Path", **_PATH))
    else:
        _draw_density(ax, view, paths, cmap=cmap or _DENSITY, vmin=vmin, vmax=vmax)
    paired = are_station_pairs(delays)
    ends = np.vstack(
        [delays[PLACES[2:]].drop_duplicates(), delays[paired][PLACES[:2]].drop_duplicates()]
    )
    stations = np.unique(ends, axis=0).T
    size = float(np.clip(50 / np.sqrt(stations.shape[1]), 1.6, 5))
    view.points(ax, *stations, markersize=size, markeredgewidth=size / 12, **_STATION)
    markers: dict[str, Any] = {"Station": _STATION | {"markeredgewidth": 0.4}}
    if not paired.all():
        markers["Source"] = _SOURCE
        if _draw_sources(ax, view, delays[~paired]):
            markers["Focal mechanism"] = _MECHANISM
    view.frame(ax)
    if legend:
        symbols += [Line2D([], [], ls="", ms=5, label=name, **m) for name, m in markers.items()]
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 4}
        ax.legend(handles=symbols, borderaxespad=1.8, handletextpad=0.4, columnspacing=1, **place)
    return ax


def _draw_lines(ax: Axes, view: MapView, paths: pd.DataFrame) -> None:
    sources, receivers = path_ends(paths)
    tangents, lengths = arc_tangents(sources, receivers, major_fraction(paths) > 0.5)
    angle = lengths[:, None, None] * np.linspace(0, 1, 60)[:, None]
    places = geographic_position_deg(
        np.cos(angle) * sources[:, None] + np.sin(angle) * tangents[:, None]
    )
    width = float(np.clip(3 / np.sqrt(len(paths)), 0.12, 1.2))
    view.line(ax, *places, linewidth=width, zorder=1, **_PATH)


def _draw_density(ax: Axes, view: MapView, paths: pd.DataFrame, **chosen: Any) -> None:
    west, east, south, north = view.region_deg
    grid = Grid.equal_area(min(east - west, 2 * (north - south)) / 150, region_deg=view.region_deg)
    length_km = path_lengths_km(grid, *path_ends(paths), major_fraction(paths)).sum(axis=0)
    density = np.append(100 * length_km / (grid.solid_angles * EARTH_RADIUS_KM**2), 0)
    latitude, longitude = view.pixels()
    values = density[grid.locate(np.nan_to_num(latitude, nan=99), np.nan_to_num(longitude))]
    colours = colour_scale(density[density > 0], "positive", **chosen)
    lowest = chosen["vmin"] or max(colours["vmin"], colours["vmax"] / 100)
    image = ax.imshow(
        np.where(values > 0, values, np.nan),
        extent=view.extent,
        origin="lower",
        cmap=colours["cmap"],
        norm=LogNorm(lowest, colours["vmax"]),
        interpolation="none",
    )
    view.clip(ax, image)
    layout: dict[str, Any] = {"orientation": "vertical", "shrink": 0.6, "aspect": 25, "pad": 0.02}
    bar = add_colour_bar(image, [ax], "Paths per 100 km", **layout)
    if colours["vmax"] > 6 * lowest:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    bar.ax.yaxis.set_minor_locator(NullLocator())


def _draw_sources(ax: Axes, view: MapView, delays: pd.DataFrame) -> bool:
    """Returns whether any has a focal mechanism."""
    sources = delays.reindex(columns=[*PLACES[:2], *MECHANISM[1:]]).drop_duplicates(PLACES[:2])
    size = float(np.clip(40 / np.sqrt(len(sources)), 0.8, 4))
    view.points(ax, *sources[PLACES[:2]].to_numpy().T, markersize=size, **_SOURCE)
    known = sources.dropna().to_numpy()
    known = known[known[:, 2:].any(axis=1)]
    # The largest source in each place stands for its neighbours, so that none hides another.
    known = known[np.argsort(-np.linalg.norm(known[:, 2:], axis=1))]
    width = (view.extent[1] - view.extent[0]) / 55
    drawn: list[np.ndarray] = []
    for place, tensor in zip(view.project(known[:, 0], known[:, 1]), known[:, 2:], strict=True):
        apart = all(np.hypot(*(place - other)) > width for other in drawn)
        if apart and len(drawn) < _MOST_MECHANISMS and np.isfinite(place).all():
            ball = beach(
                tensor / np.abs(tensor).max(),
                xy=place,
                width=width,
                linewidth=0.25,
                facecolor=PREDICTED,
                zorder=6,
            )
            view.clip(ax, ax.add_collection(ball))
            drawn.append(place)
    return bool(drawn)
