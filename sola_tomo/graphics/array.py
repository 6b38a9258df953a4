"""The earthquakes around an array, and one of them across it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sola_tomo.data.delays import PLACES, path_ends
from sola_tomo.geometry import azimuth_rad, distance_rad
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.labels import letter_panels
from sola_tomo.graphics.style import PREDICTED, TWO_COLUMNS_IN, add_colour_bar, colour_scale


def draw_array(figure: Figure, far: pd.DataFrame, one: pd.DataFrame, view: MapView) -> None:
    """`far` has the rows that come from outside. `one` has `delay_s` and `residual_s` of a few."""
    figure.set_size_inches(TWO_COLUMNS_IN, min(2.1 * view.aspect, 3.5) + 1.1)
    around = figure.add_subplot(1, 3, 1, projection="polar", theta_offset=np.pi / 2)
    around.set_theta_direction(-1)  # type: ignore[attr-defined]
    counts = far.value_counts(PLACES[:2]).reset_index()
    sources = path_ends(counts.assign(rec_lat=0, rec_lon=0))[0]
    middle = path_ends(far)[1].mean(axis=0)
    middle /= np.linalg.norm(middle)
    places = azimuth_rad(middle, sources), np.degrees(distance_rad(middle, sources))
    area = 25 * np.sqrt(counts["count"] / counts["count"].max())
    around.scatter(*places, area, color=PREDICTED, edgecolor="k", linewidth=0.25, zorder=3)
    around.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    around.set_ylim(0, 1.1 * places[1].max())
    around.yaxis.set_major_formatter("{x:g}°")
    around.set_yticks([ring for ring in (30, 60, 90, 120, 150) if ring < 1.1 * places[1].max()])

    axes = [figure.add_subplot(1, 3, number) for number in (2, 3)]
    colours = colour_scale(one["delay_s"].to_numpy(), "kernel")
    x, y = view.project(one["rec_lat"].to_numpy(), one["rec_lon"].to_numpy()).T
    titles = {"delay_s": "Less their median", "residual_s": "Left by the fit"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        view.frame(ax)
        ax.set_title(title)
        size = float(np.clip(2000 / len(one), 4, 40))
        symbols = ax.scatter(
            x, y, size, one[name], marker="^", ec="k", lw=0.25, zorder=6, **colours
        )
        view.clip(ax, symbols)
    add_colour_bar(symbols, axes, "Delay (s), positive when late", shrink=0.6)
    letter_panels([around, *axes])
