"""Whole figures, composed from maps and sections."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.fields import great_circle, plot_map, plot_section
from sola_tomo.graphics.style import TWO_COLUMNS_IN, Scale, add_colour_bar, colour_scale, drawing

Place = tuple[float, float]


@dataclass(frozen=True)
class Panel:
    """A field with a title, the label of its colour bar, and where it is fit to be shown."""

    field: xr.DataArray
    title: str
    label: str
    scale: Scale = "anomaly"
    shown: xr.DataArray | None = None
    limits: tuple[float, float] | None = None

    def visible(self) -> xr.DataArray:
        return self.field if self.shown is None else self.field.where(self.shown)


def draw_slices(
    stem: Path, panels: Sequence[Panel], axis: str, levels: Sequence[float], view: MapView
) -> None:
    """A column of maps for each panel and a row for each depth or period.

    Panels with the same label share their colours. Velocities get a scale for each row.
    """
    unit = "km" if axis == "depth" else "s"
    own_bars = any(panel.scale == "velocity" for panel in panels)
    labels_in = 0.25 * view.is_labelled
    map_in = min((TWO_COLUMNS_IN - 0.3) / len(panels) - labels_in, 2.4 / view.aspect)
    row_in = map_in * view.aspect + (0.65 if own_bars else 0.06) + (0.15 if view.is_labelled else 0)
    width_in = min(len(panels) * (map_in + 0.4) + 0.3, TWO_COLUMNS_IN)
    with drawing(stem, width_in, len(levels) * row_in + (0.25 if own_bars else 0.7)) as figure:
        axes = figure.subplots(len(levels), len(panels), squeeze=False)
        for column, panel in zip(axes.T, panels, strict=True):
            alike = [
                other.visible().sel({axis: list(levels)})
                for other in panels
                if other.label == panel.label
            ]
            colours = colour_scale(np.concatenate(alike), panel.scale, panel.limits)
            for ax, level in zip(column, levels, strict=True):
                image = plot_map(
                    panel.field.sel({axis: level}),
                    ax,
                    view=view,
                    shown=None if panel.shown is None else panel.shown.sel({axis: level}),
                    scale=panel.scale,
                    limits=None if own_bars else (colours["vmin"], colours["vmax"]),
                    label=panel.label if own_bars else "",
                )
            column[0].set_title(panel.title)
            if not own_bars:
                add_colour_bar(image, list(column), panel.label, pad=0.04 / len(levels))
        for ax, level in zip(axes[:, 0], levels, strict=True):
            offset = -26 if view.is_labelled else -3
            ax.annotate(
                f"{level:.4g} {unit}",
                (0, 0.5),
                (offset, 0),
                xycoords="axes fraction",
                textcoords="offset points",
                rotation=90,
                ha="right",
                va="center",
            )


def draw_sections(
    stem: Path, panels: Sequence[Panel], start: Place, end: Place, depth_km: float, view: MapView
) -> None:
    """Each panel below one great circle, beside a map of the first that shows the line."""
    with drawing(stem, TWO_COLUMNS_IN, 0.5 + 1.15 * len(panels)) as figure:
        halves = figure.add_gridspec(1, 2, width_ratios=(1, 2.1))
        left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        _map_with_line(left.subplots(), panels[0], depth_km, start, end, view, _limits(panels[0]))
        axes = right.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for ax, panel in zip(axes, panels, strict=True):
            plot_section(
                panel.field,
                start,
                end,
                ax,
                shown=panel.shown,
                scale=panel.scale,
                limits=_limits(panel),
                label=panel.label,
            )
            ax.set_title(panel.title, loc="left")
            ax.label_outer()


def draw_kernels(
    stem: Path, panels: Sequence[Panel], start: Place, end: Place, depth_km: float, view: MapView
) -> None:
    """A row for each kernel: its map at one depth, and its section along the line on that map."""
    largest = max(_peak(panel) for panel in panels)
    with drawing(stem, TWO_COLUMNS_IN, 0.3 + 1.9 * len(panels)) as figure:
        ratios = (min(0.62 / view.aspect, 1.1), 1)
        axes = figure.subplots(len(panels), 2, squeeze=False, width_ratios=ratios)
        for (left, right), panel in zip(axes, panels, strict=True):
            _map_with_line(left, panel, depth_km, start, end, view, (-largest, largest))
            plot_section(
                panel.field,
                start,
                end,
                right,
                scale=panel.scale,
                limits=(-largest, largest),
                label=panel.label,
            )
            right.set_title(panel.title)


def _limits(panel: Panel) -> tuple[float, float]:
    colours = colour_scale(panel.visible(), panel.scale, panel.limits)
    return colours["vmin"], colours["vmax"]


def _peak(panel: Panel) -> float:
    return panel.limits[1] if panel.limits else float(np.abs(panel.field).max())


def _map_with_line(
    ax: Axes,
    panel: Panel,
    depth_km: float,
    start: Place,
    end: Place,
    view: MapView,
    limits: tuple[float, float],
) -> None:
    shown = None if panel.shown is None else panel.shown.sel(depth=depth_km)
    plot_map(
        panel.field.sel(depth=depth_km),
        ax,
        view=view,
        shown=shown,
        scale=panel.scale,
        limits=limits,
        label="",
    )
    view.line(ax, *great_circle(start, end)[:2], color="k", linewidth=0.7, linestyle="--", zorder=5)
    view.points(ax, *start, marker="o", color="white", markeredgecolor="k", markersize=3.5)
    ax.set_title(f"{panel.title}, {depth_km:.4g} km deep")
