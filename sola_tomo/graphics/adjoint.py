"""Seismograms with their windows and adjoint sources, and the statistics of many windows."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sola_tomo.arrays import Floats
from sola_tomo.geometry import (
    distance_rad,
    geographic_position_deg,
    points_along,
    unit_vectors,
    wrap_longitude_deg,
)
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.style import MUTED, OBSERVED, PREDICTED

Curve = tuple[Floats, Floats]  # times in seconds, and values
Place = tuple[float, float]  # geographic latitude and longitude in degrees

_RECONSTRUCTED = "#1f5c99"
_METHOD_COLOURS = {
    "multitaper": "#7fb2dd",
    "cross-correlation": "#f0c05a",
    "waveform": "#8fc79a",
    "rejected": "#bbbbbb",
}
_MOST_LISTED = 12


@dataclass
class ChannelCurves:
    """What is drawn for one channel. Several pairs of records may share it."""

    observed: list[Curve] = field(default_factory=list)
    synthetic: list[Curve] = field(default_factory=list)
    reconstructed: list[Curve] = field(default_factory=list)
    source: list[Curve] = field(default_factory=list)


def draw_station(
    figure: Figure,
    title: str,
    channels: dict[str, ChannelCurves],
    windows: pd.DataFrame,
    places: tuple[Place | None, Place | None, Sequence[Place]],
    times_s: Sequence[float] | None = None,
) -> None:
    """A row for each channel, above a map and a list of the measurements.

    `windows` has the columns channel, number, start_s, end_s, method, delay_s, log_amplitude and
    misfit. `places` are the event's, the station's, and those of the event's other stations.
    """
    figure.suptitle(title)
    upper, lower = figure.subfigures(
        2, squeeze=False, height_ratios=[len(channels) + 0.4, 1.9]
    ).flat
    axes = upper.subplots(len(channels), 2, sharex=True, squeeze=False)
    start_s, end_s = windows.start_s.min(), windows.end_s.max()
    margin_s = 0.25 * (end_s - start_s)
    shown_s = times_s or (start_s - margin_s, end_s + margin_s)
    for row, (name, curves) in zip(axes, channels.items(), strict=True):
        _draw_channel(row, name, curves, windows[windows.channel == name], shown_s)
    axes[0, 0].set_title("Seismograms")
    axes[0, 1].set_title("Adjoint sources, forward in time")
    for ax in axes[-1]:
        ax.set(xlabel="Time (s)", xlim=shown_s)
    upper.align_ylabels(axes[:, 0])
    lines = {"observed": OBSERVED, "synthetic": PREDICTED, "reconstructed": _RECONSTRUCTED}
    handles = [Line2D([], [], color=colour, label=name) for name, colour in lines.items()]
    _legend(upper, windows, handles)
    left, right = lower.subplots(1, 2, width_ratios=[1, 1.5])
    _draw_map(left, *places)
    _list_windows(right, windows)


def _legend(figure: Figure | SubFigure, windows: pd.DataFrame, lines: Sequence = ()) -> None:
    methods = [name for name in _METHOD_COLOURS if (windows.method == name).any()]
    handles = [*lines, *(Patch(color=_METHOD_COLOURS[name], label=name) for name in methods)]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _draw_channel(
    row: Sequence[Axes],
    name: str,
    curves: ChannelCurves,
    windows: pd.DataFrame,
    shown_s: Sequence[float],
) -> None:
    left, right = row
    for ax, found, colour in (
        (left, curves.observed, OBSERVED),
        (left, curves.synthetic, PREDICTED),
        (left, [_within(windows, *curve) for curve in curves.reconstructed], _RECONSTRUCTED),
        (right, curves.source, OBSERVED),
    ):
        for time_s, values in found:
            inside = (time_s >= shown_s[0]) & (time_s <= shown_s[1])
            ax.plot(time_s[inside], values[inside], color=colour, linewidth=0.7)
    for ax in row:
        for window in windows.itertuples():
            shade = _METHOD_COLOURS[str(window.method)]
            ax.axvspan(window.start_s, window.end_s, facecolor=shade, edgecolor="w", alpha=0.4)
        if ax.lines:
            ax.margins(y=0.22)
            ax.ticklabel_format(axis="y", scilimits=(-2, 3))
        else:
            ax.set_yticks([])
            _note(ax, "no adjoint source" if len(windows) else "no windows")
    for window in windows.itertuples():
        middle_s = (window.start_s + window.end_s) / 2
        where = left.get_xaxis_transform()
        left.text(
            middle_s, 0.97, window.number, ha="center", va="top", transform=where, clip_on=True
        )
    left.set_ylabel(name)


def _within(windows: pd.DataFrame, time_s: Floats, values: Floats) -> Curve:
    start_s, end_s = windows[["start_s", "end_s"]].to_numpy().T[..., None]
    return time_s, np.where(((time_s >= start_s) & (time_s <= end_s)).any(axis=0), values, np.nan)


def _note(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, color=MUTED, ha="center", va="center", transform=ax.transAxes)


def _draw_map(
    ax: Axes, event: Place | None, station: Place | None, others: Sequence[Place]
) -> None:
    if station is None:
        ax.set_axis_off()
        _note(ax, "no map: the synthetic's\nheader lacks stla and stlo")
        return
    ends = unit_vectors(*(event or station)), unit_vectors(*station)
    path = np.array([station, event or station]).T
    if np.sin(distance_rad(*ends)) > 1e-9:
        path = np.array(geographic_position_deg(points_along(*ends, np.linspace(0, 1, 60))))
    view = _view_of(*np.column_stack([path, *others]))
    view.line(ax, *path, color=_RECONSTRUCTED, linewidth=0.8)
    if len(others):
        view.points(ax, *np.transpose(others), marker="^", markersize=3, color=MUTED)
    edged = {"markeredgecolor": "k", "markeredgewidth": 0.4}
    view.points(ax, *station, marker="^", markersize=7, color="#ffd23f", **edged)
    if event is not None:
        view.points(ax, *event, marker="*", markersize=10, color=PREDICTED, **edged)
    view.frame(ax)
    ax.set_anchor("N")


def _view_of(latitude_deg: Floats, longitude_deg: Floats) -> MapView:
    """A roughly square region about some points, or the whole Earth if they are far apart."""
    longitude_deg = longitude_deg[0] + wrap_longitude_deg(longitude_deg - longitude_deg[0])
    north, east = ((angle.min() + angle.max()) / 2 for angle in (latitude_deg, longitude_deg))
    narrowing = max(np.cos(np.radians(north)), 0.05)
    half_height = max(0.65 * np.ptp(latitude_deg), 0.45 * narrowing * np.ptp(longitude_deg), 1.0)
    half_width = max(0.65 * np.ptp(longitude_deg), half_height / narrowing)
    if half_width > 50 or abs(north) + half_height > 85:
        return MapView(centre_longitude_deg=float(wrap_longitude_deg(east)))
    return MapView((east - half_width, east + half_width, north - half_height, north + half_height))


def _list_windows(ax: Axes, windows: pd.DataFrame) -> None:
    rows = [f"{'Window':8}{'Method':18}{'Delay (s)':>9}{'dlnA':>8}{'Misfit':>10}"]
    for window in windows.head(_MOST_LISTED).itertuples():
        rows.append(
            f"{window.channel:4}{window.number:<4}{window.method:18}{window.delay_s:9.2f}"
            f"{window.log_amplitude:8.2f}{window.misfit:10.3g}"
        )
    if len(windows) > _MOST_LISTED:
        rows.append(f"and {len(windows) - _MOST_LISTED} more in window_chi")
    style = {"family": "monospace", "size": 7}
    ax.text(0.05, 0.95, "\n".join(rows), style, va="top", linespacing=1.4, transform=ax.transAxes)
    ax.set_axis_off()


def draw_statistics(figure: Figure, title: str, windows: pd.DataFrame) -> None:
    """Histograms of the measurements, and how the windows spread over components and distance.

    `windows` has the columns of `draw_station`, and distance_km.
    """
    kept = windows[windows.method != "rejected"]
    figure.suptitle(
        f"{title}: {len(windows)} windows, {len(windows) - len(kept)} rejected, "
        f"unweighted misfit {windows.misfit.sum():.4g}"
    )
    axes = figure.subplots(2, 3).ravel()
    windows = windows.assign(length_s=windows.end_s - windows.start_s)
    _histogram(axes[0], kept, "delay_s", "Delay (s)")
    _histogram(axes[1], kept, "log_amplitude", "dlnA")
    _histogram(axes[2], kept, "misfit", "Misfit")
    _histogram(axes[3], windows, "length_s", "Window length (s)")
    counts = pd.crosstab(windows.channel, windows.method)
    counts.plot.bar(ax=axes[4], stacked=True, color=_METHOD_COLOURS, legend=False, rot=0)
    axes[4].set(xlabel="Channel", ylabel="Windows")
    axes[4].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for method, rows in kept.groupby("method"):
        colour = _METHOD_COLOURS[str(method)]
        axes[5].plot(rows.distance_km, rows.delay_s, ".", color=colour, rasterized=len(kept) > 5000)
    axes[5].set(xlabel="Distance (km)", ylabel="Delay (s)")
    axes[5].xaxis.set_major_locator(MaxNLocator(4))
    _legend(figure, windows)


def _histogram(ax: Axes, windows: pd.DataFrame, column: str, label: str) -> None:
    ax.set(xlabel=label, ylabel="Windows")
    if windows.empty:
        _note(ax, "none kept")
        return
    values, groups = windows[column], dict(list(windows.groupby("method")[column]))
    bins = int(np.clip(np.sqrt(len(values)), 10, 50))
    ax.hist(list(groups.values()), bins, stacked=True, color=[_METHOD_COLOURS[m] for m in groups])
    ax.set_title(f"mean {values.mean():.3g}, s.d. {values.std(ddof=0):.3g}")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
