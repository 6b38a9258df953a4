"""Maps of the mean residuals of earthquakes and of stations."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.labels import letter_panels
from sola_tomo.graphics.style import TWO_COLUMNS_IN, Limits, add_colour_bar, colour_scale

_MOST_NAMED = 8
_LARGEST_AREA_PT2 = 60.0
_RING: dict[str, Any] = {"facecolor": "none", "edgecolor": "k", "linewidth": 0.9, "zorder": 7}


def draw_residual_maps(
    figure: Figure,
    by_event: pd.DataFrame,
    by_station: pd.DataFrame,
    view: MapView,
    limits_s: Limits | None = None,
    *,
    are_pairs: bool = False,
) -> None:
    """Side by side, on one scale that is red where waves are late."""
    figure.set_size_inches(TWO_COLUMNS_IN, min(3.0 * view.aspect, 4.5) + 1.0)
    axes = figure.subplots(1, 2)
    means_s = np.concatenate([by_event["mean_residual_s"], by_station["mean_residual_s"]])
    colours = colour_scale(means_s, "kernel", limits_s)
    _draw_symbols(axes[0], view, by_event, "event", "^" if are_pairs else "o", colours)
    symbols = _draw_symbols(axes[1], view, by_station, "station", "^", colours)
    titles = ("First stations", "Second stations") if are_pairs else ("Earthquakes", "Stations")
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title)
    label = "Mean residual (s), positive when late"
    add_colour_bar(symbols, list(axes), label, shrink=0.5)
    letter_panels(axes)


def _draw_symbols(
    ax: Axes, view: MapView, table: pd.DataFrame, kind: str, marker: str, colours: dict[str, Any]
) -> Any:
    view.frame(ax)
    table = table.sort_values(["flagged", "paths"])  # the surest lie on top
    places = view.project(table["latitude_deg"].to_numpy(), table["longitude_deg"].to_numpy())
    largest = float(np.clip(3000 / len(table), 8, _LARGEST_AREA_PT2))
    area = largest * np.sqrt(table["paths"] / table["paths"].max()).clip(0.2).to_numpy()
    style: dict[str, Any] = {"marker": marker, "edgecolor": "0.25", "linewidth": 0.25, "zorder": 6}
    symbols = ax.scatter(
        places[:, 0], places[:, 1], area, table["mean_residual_s"], **style, **colours
    )
    flagged = table["flagged"].to_numpy()
    view.clip(ax, symbols)
    x, y = places[flagged].T
    view.clip(ax, ax.scatter(x, y, 2.5 * area[flagged] + 20, **_RING))
    halo = [withStroke(linewidth=1.8, foreground="white")]
    text: dict[str, Any] = {"ha": "center", "fontsize": 6, "zorder": 8, "path_effects": halo}
    for name, place in list(zip(table[kind][flagged], places[flagged], strict=True))[-_MOST_NAMED:]:
        ax.annotate(name, place, (0, 8), textcoords="offset points", parse_math=False, **text)
    return symbols
