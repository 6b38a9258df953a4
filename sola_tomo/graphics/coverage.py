"""Paths, stations and focal mechanisms on a map."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from obspy.imaging.beachball import beach

from sola_tomo.data.delays import MECHANISM, PLACES, distinct_paths, major_fraction, path_ends
from sola_tomo.geometry import EARTH_RADIUS_KM, arc_tangents, geographic_position_deg
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.style import PREDICTED, axes_or_new, colour_scale
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km

_MOST_LINES = 1500
_MOST_MECHANISMS = 120
_DENSITY = ListedColormap(colormaps["Blues"](np.linspace(0, 0.75, 256)))  # coastlines show on it


def plot_coverage(
    delays: pd.DataFrame, ax: Axes | None = None, *, view: MapView | None = None
) -> Axes:
    """Draw the paths of a delay table, with its stations and sources.

    Many paths are shown by their density. Sources get focal mechanisms if the table has them.
    """
    ax = axes_or_new(ax)
    view = view or MapView(projection=getattr(ax, "projection", None))
    paths, _ = distinct_paths(delays.dropna(subset=PLACES))
    if len(paths) <= _MOST_LINES:
        _draw_lines(ax, view, paths)
    else:
        _draw_density(ax, view, paths)
    stations = paths[PLACES[2:]].drop_duplicates().to_numpy().T
    size = float(np.clip(50 / np.sqrt(stations.shape[1]), 1.6, 5))
    view.points(
        ax,
        *stations,
        marker="^",
        markersize=size,
        color="#ffd23f",
        markeredgecolor="k",
        markeredgewidth=size / 12,
    )
    _draw_sources(ax, view, delays.dropna(subset=PLACES))
    view.frame(ax)
    return ax


def _draw_lines(ax: Axes, view: MapView, paths: pd.DataFrame) -> None:
    sources, receivers = path_ends(paths)
    tangents, lengths = arc_tangents(sources, receivers, major_fraction(paths) > 0.5)
    angle = lengths[:, None, None] * np.linspace(0, 1, 60)[:, None]
    places = geographic_position_deg(
        np.cos(angle) * sources[:, None] + np.sin(angle) * tangents[:, None]
    )
    width = float(np.clip(3 / np.sqrt(len(paths)), 0.12, 1.2))
    view.line(ax, *places, color="#1f5c99", linewidth=width, zorder=1)


def _draw_density(ax: Axes, view: MapView, paths: pd.DataFrame) -> None:
    west, east, south, north = view.region_deg
    grid = Grid.equal_area(min(east - west, 2 * (north - south)) / 150, region_deg=view.region_deg)
    length_km = path_lengths_km(grid, *path_ends(paths), major_fraction(paths)).sum(axis=0)
    density = np.append(100 * length_km / (grid.solid_angles * EARTH_RADIUS_KM**2), 0)
    latitude, longitude = view.pixels()
    values = density[grid.locate(np.nan_to_num(latitude, nan=99), np.nan_to_num(longitude))]
    colours = colour_scale(density[density > 0], "positive")
    norm = LogNorm(max(colours["vmin"], colours["vmax"] / 100), colours["vmax"])
    image = ax.imshow(
        values,
        extent=view.extent,
        origin="lower",
        cmap=_DENSITY,
        norm=norm,
        interpolation="nearest",
    )
    view.clip(ax, image)
    bar = ax.figure.colorbar(
        image, ax=ax, label="Paths per 100 km", shrink=0.6, aspect=25, pad=0.02
    )
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    bar.ax.yaxis.set_minor_locator(NullLocator())


def _draw_sources(ax: Axes, view: MapView, delays: pd.DataFrame) -> None:
    sources = delays.reindex(columns=[*PLACES[:2], *MECHANISM[1:]]).drop_duplicates(PLACES[:2])
    size = float(np.clip(40 / np.sqrt(len(sources)), 0.8, 4))
    view.points(
        ax,
        *sources[PLACES[:2]].to_numpy().T,
        marker="o",
        markersize=size,
        color=PREDICTED,
        markeredgewidth=0,
    )
    known = sources.dropna().to_numpy()
    if not len(known):
        return
    # The largest source in each place stands for its neighbours, so that none hides another.
    known = known[np.argsort(-np.linalg.norm(known[:, 2:], axis=1))]
    width = (view.extent[1] - view.extent[0]) / 55
    drawn: list[np.ndarray] = []
    for place, tensor in zip(view.project(known[:, 0], known[:, 1]), known[:, 2:], strict=True):
        if len(drawn) < _MOST_MECHANISMS and all(
            np.hypot(*(place - other)) > width for other in drawn
        ):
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
