"""Single plots of regional ray tomography. Each draws on given axes, or on new ones."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogFormatter, MaxNLocator

from sola_tomo.arrays import Floats
from sola_tomo.graphics.basemap import coastlines
from sola_tomo.graphics.style import MUTED, OBSERVED, PREDICTED, axes_or_new
from sola_tomo.rays.inversion import Tomogram
from sola_tomo.rays.least_squares import LCurve
from sola_tomo.rays.nodes import Nodes

_SMALLEST_COAST_KM = 300  # the shores at hand are too coarse for a smaller map


def plot_nodes(nodes: Nodes, values: Floats, ax: Axes | None = None, **colours: Any) -> Any:
    """A map of values on the nodes, grey where they are NaN. Returns the image."""
    ax = axes_or_new(ax)
    image = ax.pcolormesh(nodes.x, nodes.y, values, shading="nearest", rasterized=True, **colours)
    if nodes.spherical and nodes.size_km.max() > _SMALLEST_COAST_KM:
        latitude, longitude = coastlines(float(np.ptp(nodes.x_limits)))
        shore = nodes.wrap(np.column_stack([longitude, latitude]))
        shore[nodes.outside(shore) | (np.abs(np.diff(shore[:, 0], prepend=0)) > 90)] = np.nan
        ax.plot(
            *shore[~np.isnan(shore[:, 0]) | ~np.isnan(np.roll(shore[:, 0], 1))].T,
            color="0.15",
            linewidth=0.35,
        )
    names = ("Longitude (°)", "Latitude (°)") if nodes.spherical else ("x (km)", "y (km)")
    ax.set(xlim=nodes.x_limits, ylim=nodes.y_limits, xlabel=names[0], ylabel=names[1])
    ax.set(aspect=nodes.km_per_unit[1] / nodes.km_per_unit[0], facecolor="0.85")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return image


def plot_rays(rays: Iterable[Floats], ax: Axes | None = None) -> Axes:
    """Rays as rows that start with x and y, and their ends."""
    ax = axes_or_new(ax)
    lines = [ray[:, :2] for ray in rays]
    faintness = min(1.0, 10 / np.sqrt(len(lines)))
    style: dict[str, Any] = {"linewidths": 0.2 + 0.3 * faintness, "alpha": faintness}
    ax.add_collection(LineCollection(lines, colors=OBSERVED, rasterized=len(lines) > 500, **style))
    ends = np.unique([point for line in lines for point in line[[0, -1]]], axis=0)
    size = 4 if len(ends) < 200 else 2
    ax.plot(*ends.T, "^", markersize=size, color="white", mec=OBSERVED, mew=size / 8)
    return ax


def plot_residuals(tomogram: Tomogram, ax: Axes | None = None) -> Axes:
    """Histograms of the residuals of the first and the last model."""
    ax = axes_or_new(ax)
    before = tomogram.observed_s - tomogram.history[0].time_s
    limit = np.percentile(np.abs([before, tomogram.residual_s]), 99.5) or 1
    edges = np.linspace(-limit, limit, 52).tolist()
    ax.hist(before, edges, color=MUTED, label="start")
    ax.hist(tomogram.residual_s, edges, color=PREDICTED, histtype="step", label="final")
    ax.set(xlabel="Observed - predicted (s)", ylabel="Paths")
    ax.legend(loc="upper right", handlelength=1)
    return ax


def plot_l_curve(curve: LCurve, ax: Axes | None = None) -> Axes:
    """Roughness against residual, with each point's SMOOTH."""
    ax = axes_or_new(ax)
    ax.plot(curve.rms_s, curve.roughness_km_s, "o-", color=OBSERVED, markersize=3)
    for smooth, *point in zip(curve.smooth, curve.rms_s, curve.roughness_km_s, strict=True):
        corner = smooth == curve.corner
        ax.annotate(
            f"{smooth:g}{' (corner)' * bool(corner)}",
            (point[0], point[1]),
            (4, 3),
            textcoords="offset points",
            color=PREDICTED if corner else OBSERVED,
        )
    ax.set(xlabel="Rms residual (s)", ylabel="Roughness |L dv| (km/s)", title="L-curve over SMOOTH")
    ax.set_yscale("log" if curve.roughness_km_s.min() > 0 else "linear")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(LogFormatter())
    ax.margins(0.2, 0.12)
    return ax
