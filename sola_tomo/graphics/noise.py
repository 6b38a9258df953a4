"""The noise model: the size of the errors, their correlation, and what paths share."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.graphics.labels import letter_panels
from sola_tomo.graphics.style import (
    HOUSE_STYLE,
    MUTED,
    OBSERVED,
    TWO_COLUMNS_IN,
    WAVE_COLOURS,
    colour_scale,
    period_axis,
)
from sola_tomo.inversion.noise.branch import BranchNoise
from sola_tomo.inversion.noise.model import SHARES, NoiseModel, branch_table

_ROW_HEIGHT_IN = 2.2  # of each branch
_THREE_COLOURS = ("#1f5c99", "#5a8f3c", "#c8452c")
_MARKERS = "os^vD"  # of the data sets


def plot_noise_model(noise: NoiseModel, figure: Figure | None = None) -> Figure:
    """A row of four panels for each branch, on a new figure or an empty one."""
    with mpl.rc_context(HOUSE_STYLE):
        count = len(noise.branches)
        if figure is None:
            figure = Figure(layout="constrained")
        figure.set_size_inches(TWO_COLUMNS_IN, _ROW_HEIGHT_IN * count)
        panels: list[Axes] = []
        rows = figure.subfigures(count, 1, squeeze=False)[:, 0]
        for row, branch in zip(rows, noise.branches, strict=True):
            if any(series.learned for series in branch.series):
                basis = " (partly typical values)" * any(one.is_doubtful for one in branch.series)
            else:
                basis = " (as stated)" if noise.kind == "stated" else " (typical values)"
            row.suptitle(branch.name + basis)
            axes = row.subplots(1, 4)
            for draw, ax in zip(
                (_by_period, _by_distance, _correlation, _shares), axes, strict=True
            ):
                draw(branch, ax)
                panels.append(ax)
        letter_panels(panels, left_pt=20)
    return figure


def _legend(ax: Axes, columns: int) -> None:
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    ax.legend(ncols=columns, handlelength=1.4, columnspacing=0.8, labelspacing=0.2, **place)


def _narrow_period_axis(ax: Axes) -> None:
    """Leaves out every second label where there are too many for a quarter of the page."""
    ax.set_xlim(ax.dataLim.xmin / 1.15, ax.dataLim.xmax * 1.15)
    period_axis(ax)
    low_s, high_s = ax.get_xlim()
    ticks_s = [tick for tick in ax.get_xticks() if low_s <= tick <= high_s]
    if len(ticks_s) > 4:
        ax.set_xticks(ticks_s[::2])


def _data_sets(branch: BranchNoise) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """The name, the rows of the table and the marker of each. A lone one needs no name."""
    table = branch_table(branch)
    table["stated_sigma_s"] = table["stated_sigma_s"].mask([x.placeholder for x in branch.series])
    groups = table.groupby("data_set")
    for (name, rows), marker in zip(groups, cycle(_MARKERS)):
        yield str(name) * (len(groups) > 1), rows, marker


def _by_period(branch: BranchNoise, ax: Axes) -> None:
    colour, stated = WAVE_COLOURS.get(branch.wave, OBSERVED), []
    for name, rows, marker in _data_sets(branch):
        period_s, sigma_s = rows["period_s"], rows["sigma_s"]
        ax.plot(period_s, sigma_s, marker=marker, ms=3, color=colour, label=name or "Used")
        factor = np.exp(rows["sigma_doubt"])
        ax.vlines(period_s, sigma_s / factor, sigma_s * factor, color=colour, lw=0.7)
        stated.append(rows[["period_s", "stated_sigma_s"]].dropna().to_numpy())
    if (points := np.vstack(stated)).size:
        ax.plot(*points.T, "_", color=OBSERVED, label="Stated")
    ax.set(ylabel="RMS error (s)", ylim=(0, 1.08 * ax.dataLim.ymax))
    _narrow_period_axis(ax)
    _legend(ax, 1)


def _by_distance(branch: BranchNoise, ax: Axes) -> None:
    """The first, middle and last period. Stated sigmas are dashed."""
    chosen = np.unique(np.linspace(0, len(branch.series) - 1, 3).round().astype(int))
    regional = max(series.distance_km.max() for series in branch.series) < 2000
    scale = 1 if regional else np.degrees(1 / EARTH_RADIUS_KM)
    for index, colour in zip(chosen, _THREE_COLOURS, strict=False):
        series = branch.series[index]
        distance = scale * series.distance_km
        ax.plot(
            distance, series.sigma_s, ".-", ms=3, color=colour, label=f"{series.period_s:.3g} s"
        )
        if not series.placeholder:
            ax.plot(distance, series.stated_sigma_s, "--", lw=0.7, color=colour)
    if not all(branch.series[index].placeholder for index in chosen):
        ax.plot([], [], "--", lw=0.7, color=MUTED, label="Stated")
    ax.set(xlabel=f"Distance ({'km' if regional else '°'})", ylabel="RMS error (s)")
    ax.set_ylim(0, 1.08 * ax.dataLim.ymax)
    _legend(ax, 2)


def _correlation(branch: BranchNoise, ax: Axes) -> None:
    """One data set after the other."""
    order = np.argsort([series.data_set for series in branch.series], kind="stable")
    correlation = branch.correlation[np.ix_(order, order)]
    image = ax.imshow(
        correlation, origin="lower", aspect="auto", **colour_scale(correlation, "kernel", (-1, 1))
    )
    ticks = np.arange(0, len(order), -(-len(order) // 4))
    labels = [f"{branch.series[index].period_s:.3g}" for index in order[ticks]]
    ax.set_xticks(ticks, labels)
    ax.set_yticks(ticks, labels)
    ax.set(xlabel="Period (s)", ylabel="Period (s)")
    bar = ax.figure.colorbar(image, ax.inset_axes((0, 1.04, 1, 0.05)), location="top")
    bar.set_label("Correlation")


def _shares(branch: BranchNoise, ax: Axes) -> None:
    for index, (_, rows, marker) in enumerate(_data_sets(branch)):
        for name, colour in zip(SHARES, _THREE_COLOURS, strict=True):
            if not (branch.station_pairs and name == "source_share"):
                label = None if index else name.removesuffix("_share").capitalize()
                ax.plot(
                    rows["period_s"],
                    100 * rows[name],
                    marker=marker,
                    ms=3,
                    color=colour,
                    label=label,
                )
    ax.set(ylabel="Shared variance (%)", ylim=(0, max(1.08 * ax.dataLim.ymax, 10)))
    _narrow_period_axis(ax)
    _legend(ax, 2)
