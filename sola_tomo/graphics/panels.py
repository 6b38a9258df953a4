"""Whole figures, composed from maps and sections. Each sets the size of the figure it is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from sola_tomo.arrays import Floats
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.fields import great_circle, plot_map, plot_section
from sola_tomo.graphics.labels import field_label, letter_panels
from sola_tomo.graphics.sampling import values_at
from sola_tomo.graphics.style import MASKED, TWO_COLUMNS_IN, Scale, add_colour_bar, colour_scale

Place = tuple[float, float]
Limits = tuple[float, float]

_HALO = [withStroke(linewidth=1.8, foreground="white")]
_LINE: dict[str, Any] = {"color": "k", "linewidth": 0.7, "linestyle": "--"}
_BOUNDARY: dict[str, Any] = {"color": "k", "linewidth": 0.8}
_WATER = "#cfe3f0"
_END: dict[str, Any] = {"marker": "o", "color": "k", "mfc": "white", "markersize": 3.5}
_TARGET: dict[str, Any] = {"marker": "+", "color": "k", "markersize": 5, "path_effects": _HALO}
_UPRIGHT_BAR: dict[str, Any] = {"orientation": "vertical", "shrink": 1, "aspect": 14, "pad": 0.02}


@dataclass(frozen=True)
class Panel:
    """A field with a title, its colours, and where it is fit to be shown.

    Without `limits`, each map gets its own. The label of the colour bar is by default the field's.
    A field of classes -n to n has the sizes that part them in `thresholds`.
    """

    field: xr.DataArray
    title: str
    limits: Limits | None = None
    scale: Scale = "anomaly"
    shown: xr.DataArray | None = None
    label: str = ""
    thresholds: tuple[int, ...] = ()

    @classmethod
    def in_sigmas(
        cls, field: xr.DataArray, title: str, shown: xr.DataArray, thresholds: tuple[int, ...]
    ) -> "Panel":
        """A difference over its standard deviation, in one colour between each two thresholds."""
        classes = field.copy(data=np.sign(field) * np.digitize(abs(field), thresholds, right=True))
        limits = -len(thresholds) - 0.5, len(thresholds) + 0.5
        return cls(classes, title, limits, "sigmas", shown, "Difference / σ", thresholds)

    @property
    def bar_label(self) -> str:
        return self.label or field_label(self.field)

    def map(self, ax: Axes, view: MapView, **level: Any) -> Any:
        shown = None if self.shown is None else self.shown.sel(level)
        colours: dict[str, Any] = {"scale": self.scale, "limits": self.limits, "label": ""}
        if len(self.thresholds) == 1:
            colours["cmap"] = ListedColormap(colour_scale([], "sigmas")["cmap"]([0, 2, 4]))
        return plot_map(self.field.sel(level), ax, view=view, shown=shown, **colours)

    def section(self, ax: Axes, start: Place, end: Place) -> None:
        colours: dict[str, Any] = {"scale": self.scale, "limits": self.limits, "label": ""}
        image = plot_section(self.field, start, end, ax, shown=self.shown, **colours)
        add_colour_bar(image, [ax], self.bar_label, **_UPRIGHT_BAR)
        ax.set_title(self.title, parse_math=False)

    def add_bar(self, image: Any, axes: Sequence[Axes], **layout: Any) -> None:
        bar = add_colour_bar(image, axes, self.bar_label, **layout)
        if self.thresholds:
            steps = [*(-size for size in self.thresholds[::-1]), *self.thresholds]
            bar.set_ticks(
                (np.arange(len(steps)) + 0.5 - len(self.thresholds)).tolist(),
                labels=[f"{step:+d}".replace("-", "\N{MINUS SIGN}") for step in steps],
            )


def places_in(view: MapView) -> tuple[Floats, Floats]:
    """Latitudes and longitudes spread evenly over the part of a map that is in its region."""
    latitude, longitude = (angle[::3, ::3] for angle in view.pixels())
    west, east, south, north = view.region_deg
    inside = (south < latitude) & (latitude < north) & ((longitude - west) % 360 < east - west)
    return latitude[inside], longitude[inside]


def limits_in_view(fields: Sequence[xr.DataArray], scale: Scale, view: MapView) -> Limits:
    """One colour scale for the fields, in which places count by their area on the map."""
    places = places_in(view)
    colours = colour_scale(np.concatenate([values_at(f, *places).ravel() for f in fields]), scale)
    return colours["vmin"], colours["vmax"]


def draw_slices(
    figure: Figure,
    panels: Sequence[Panel],
    axis: str,
    levels: Sequence[float],
    view: MapView,
    *,
    grey: str = "",
    room_below_in: float = 0,
) -> Axes | None:
    """A column of maps for each panel and a row for each depth or period. `grey` names the mask.

    With `room_below_in`, returns axes of about that height under the maps.
    """
    unit = "km" if axis == "depth" else "s"
    own_bars = any(panel.limits is None for panel in panels)
    map_in = min((TWO_COLUMNS_IN - 0.25) / len(panels) - 0.4, 2.2 / view.aspect)
    row_in = map_in * view.aspect + 0.4 + 0.5 * own_bars
    maps_in = len(levels) * row_in + 0.55 * (not own_bars)
    width_in = min(len(panels) * max(map_in + 0.45, 1.6) + 0.3, TWO_COLUMNS_IN)
    figure.set_size_inches(width_in, maps_in + room_below_in + 0.2 * bool(grey))
    upper: Any = figure
    below = []
    if room_below_in:
        upper, lower = figure.subfigures(2, 1, False, height_ratios=(maps_in, room_below_in))[:, 0]
        below = [lower.add_subplot(lower.add_gridspec(1, 3, width_ratios=(1, 12, 1))[1])]
    axes = upper.subplots(len(levels), len(panels), squeeze=False)
    columns = zip(axes.T, panels, strict=True)
    for _, alike in groupby(columns, lambda column: (column[1].bar_label, column[1].limits)):
        sharing: list[Axes] = []
        for column, panel in alike:
            column[0].set_title(panel.title, parse_math=False)
            sharing += list(column)
            for ax, level in zip(column, levels, strict=True):
                image = panel.map(ax, view, **{axis: level})
                if own_bars:
                    panel.add_bar(image, [ax])
        if not own_bars:
            wide = len(sharing) / len(levels)
            shape = {"shrink": 0.8 / wide**0.5, "aspect": 13 * map_in * wide**0.5}
            steps = 5 if map_in * wide > 2.2 else 3
            panel.add_bar(image, sharing, steps=steps, pad=0.04 / len(levels), **shape)
    for ax, level in zip(axes[:, 0], levels, strict=True):
        side: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "center", "fontsize": 8}
        text = f"{level:.4g} {unit}"
        ax.annotate(text, (0, 0.5), (-27, 0), "axes fraction", "offset points", **side)
    letter_panels([*axes.ravel(), *below])
    _add_key(figure, grey)
    return below[0] if below else None


def draw_sections(
    figure: Figure,
    panels: Sequence[Panel],
    ends: tuple[Place, Place],
    depth_km: float,
    view: MapView,
    grey: str,
    boundaries: Sequence[xr.DataArray] = (),
) -> None:
    """Each panel below one great circle, beside a map of the first that shows the line.

    `boundaries` are maps of the topography and of the Moho's depth, in km.
    """
    figure.set_size_inches(TWO_COLUMNS_IN, 0.7 + 1.25 * len(panels))
    grid = figure.add_gridspec(len(panels), 2, width_ratios=(1, 1.7))
    axes = [figure.add_subplot(grid[:, 0])]
    _map_with_line(axes[0], panels[0], depth_km, ends, view)
    for row, panel in enumerate(panels):
        axes.append(figure.add_subplot(grid[row, 1]))
        panel.section(axes[-1], *ends)
        if boundaries:
            _add_boundaries(axes[-1], ends, *boundaries)
        _name_ends(axes[-1], "AB")
    for ax in axes[1:-1]:
        ax.set_xlabel("")
    letter_panels(axes)
    symbols = [Line2D([], [], label="Line of the section", **_LINE | _END)]
    if boundaries:
        symbols.append(Line2D([], [], label="Ground and Moho of the start", **_BOUNDARY))
    _add_key(figure, grey, *symbols)


def _add_boundaries(
    ax: Axes, ends: tuple[Place, Place], topography: xr.DataArray, moho: xr.DataArray
) -> None:
    """Draws them on a section, and labels its distances in km."""
    *places, length_deg = great_circle(*ends)
    along_deg = np.linspace(0, length_deg, len(places[0]))
    ground_km, (bottom_km, top_km) = -values_at(topography, *places), ax.get_ylim()
    top_km = np.nanmin(ground_km, initial=min(top_km, 0)) - 0.03 * bottom_km
    ax.fill_between(along_deg, top_km, ground_km, color="white", linewidth=0)
    ax.fill_between(along_deg, 0, ground_km, ground_km > 0, color=_WATER, linewidth=0)
    ax.plot(along_deg, np.transpose([ground_km, values_at(moho, *places)]), **_BOUNDARY)
    km_per_deg = np.radians(EARTH_RADIUS_KM)
    ticks_km = np.asarray(MaxNLocator(6).tick_values(0, km_per_deg * length_deg))
    ax.set_xticks(ticks_km / km_per_deg, [f"{km:g}" for km in ticks_km])
    label = ax.get_xlabel().replace("(°)", "(km)")
    ax.set(xlabel=label, xlim=(0, length_deg), ylim=(bottom_km, top_km))


def draw_kernels(
    figure: Figure,
    panels: Sequence[Panel],
    ends: tuple[Place, Place],
    depth_km: float,
    view: MapView,
    *,
    names: Sequence[str] = "AB",
    target: Place | None = None,
) -> list[Axes]:
    """A row for each kernel: its map at one depth, and its section along the line on that map.

    Returns the axes of the maps.
    """
    figure.set_size_inches(TWO_COLUMNS_IN, 0.4 + 1.9 * len(panels))
    ratios = (min(0.55 / view.aspect, 1.1), 1)
    axes = figure.subplots(len(panels), 2, squeeze=False, width_ratios=ratios)
    for (left, right), panel in zip(axes, panels, strict=True):
        _map_with_line(left, panel, depth_km, ends, view, names)
        panel.section(right, *ends)
        _name_ends(right, names)
        if target:
            view.points(left, *target, **_TARGET)
            right.plot(np.mean(right.get_xlim()), depth_km, **_TARGET)
    for ax in axes[:-1, 1]:
        ax.set_xlabel("")
    letter_panels(axes.ravel())
    symbols = [Line2D([], [], label="Line of the section", **_LINE | _END)]
    if target:
        symbols.append(Line2D([], [], linestyle="", label="Centre of the target", **_TARGET))
    places = places_in(view)
    beyond = np.isnan(values_at(panels[0].field.sel(depth=depth_km), *places)).mean() > 0.002
    _add_key(figure, "Outside the model" if beyond else "", *symbols)
    return list(axes[:, 0])


def _map_with_line(
    ax: Axes,
    panel: Panel,
    depth_km: float,
    ends: tuple[Place, Place],
    view: MapView,
    names: Sequence[str] = "AB",
) -> None:
    panel.map(ax, view, depth=depth_km)
    view.line(ax, *great_circle(*ends)[:2], zorder=5, path_effects=_HALO, **_LINE)
    for name, place in zip(names, ends, strict=True):
        view.points(ax, *place, **_END)
        style: dict[str, Any] = {"ha": "center", "path_effects": _HALO, "zorder": 6}
        ax.annotate(name, view.project(*place)[0], (0, 4), textcoords="offset points", **style)
    ax.set_title(f"{panel.title}, {depth_km:.4g} km", parse_math=False)


def _name_ends(ax: Axes, names: Sequence[str]) -> None:
    for name, x, side in zip(names, (0, 1), ("left", "right"), strict=True):
        ax.annotate(name, (x, 1), (2 - 4 * x, 3), "axes fraction", "offset points", ha=side)


def _add_key(figure: Figure, grey: str, *symbols: Any) -> None:
    handles = [*symbols, Patch(color=MASKED, label=grey)] if grey else list(symbols)
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=3, borderpad=0)
