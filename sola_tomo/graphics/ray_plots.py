"""Single plots of regional ray tomography. Each draws on given axes, or on new ones."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogFormatter, MaxNLocator

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.graphics.basemap import geographic_transform
from sola_tomo.graphics.coastlines import COAST_STYLE, coastlines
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
            **COAST_STYLE,
        )
    names = ("Longitude (°)", "Latitude (°)") if nodes.spherical else ("x (km)", "y (km)")
    ax.set(xlim=nodes.x_limits, ylim=nodes.y_limits, xlabel=names[0], ylabel=names[1])
    ax.set(aspect=nodes.km_per_unit[1] / nodes.km_per_unit[0], facecolor="0.85")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return image


@public
def plot_rays(rays: Iterable[Floats], ax: Axes | None = None) -> Axes:
    """Draw rays from above, with a triangle at each end.

    Parameters
    ----------
    rays : iterable of arrays
        A result of `trace_rays`, or arrays with a row for each point of a ray. Rows start with x
        and y: both in km, or longitude and latitude in degrees.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure. On Cartopy's axes, and on those of `plot_map`, x and
        y are taken as longitude and latitude.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> ax = st.plot_rays([np.array([[0, 0], [40, 15], [80, 20]])])
    >>> ax.get_legend_handles_labels()[1]
    ['Ray', 'Source or receiver']
    """
    lines = [np.atleast_2d(ray)[:, :2] for ray in rays] if np.iterable(rays) else []
    if not lines or any(line.shape[1] < 2 for line in lines):
        raise InputError("`rays` must hold one or more arrays whose rows start with x and y.")
    ax = axes_or_new(ax)
    transform = geographic_transform(ax)
    faintness = min(1.0, 10 / np.sqrt(len(lines)))
    style: dict[str, Any] = {"linewidths": 0.2 + 0.3 * faintness, "alpha": faintness}
    style |= {"transform": transform, "label": "Ray"}
    ax.add_collection(LineCollection(lines, colors=OBSERVED, rasterized=len(lines) > 500, **style))
    ends = np.unique([point for line in lines for point in line[[0, -1]]], axis=0)
    size = 4 if len(ends) < 200 else 2
    style = {"transform": transform, "label": "Source or receiver", "mew": size / 8}
    ax.plot(*ends.T, "^", markersize=size, color="white", mec=OBSERVED, **style)
    return ax


@public
def plot_residuals(tomogram: Tomogram, ax: Axes | None = None) -> Axes:
    """Draw histograms of observed minus predicted time, in s, for the first and the last model.

    Parameters
    ----------
    tomogram : Tomogram
        A result of `invert_paths`, `tomo2d` or `tomo3d`.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> start = st.VelocityMap((0, 90), (0, 90), np.full((4, 4), 3.0))
    >>> paths = st.Paths(*np.random.default_rng(0).uniform(0, 90, (2, 20, 2)), np.full(20, 3.1))
    >>> settings = st.RaySettings(
    ...     iterations=1, smooth=2, damp=0.1, min_velocity_km_s=2, max_velocity_km_s=5
    ... )
    >>> st.plot_residuals(st.invert_paths(start, paths, settings)).get_ylabel()
    'Paths'
    """
    ax = axes_or_new(ax)
    before = tomogram.observed_s - tomogram.history[0].time_s
    limit = np.percentile(np.abs([before, tomogram.residual_s]), 99.5) or 1
    edges = np.linspace(-limit, limit, 52).tolist()
    ax.hist(before, edges, color=MUTED, label="Start")
    ax.hist(tomogram.residual_s, edges, color=PREDICTED, histtype="step", label="Final")
    ax.set(xlabel="Observed minus predicted (s)", ylabel="Paths")
    ax.legend(loc="upper right", handlelength=1)
    return ax


@public
def plot_l_curve(curve: LCurve, ax: Axes | None = None) -> Axes:
    """Draw a model's roughness (km/s) against its RMS residual (s), for each smoothing weight.

    Parameters
    ----------
    curve : LCurve
        The `l_curve` of a tomogram, which has one if `invert_paths` was given weights to try.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> start = st.VelocityMap((0, 90), (0, 90), np.full((4, 4), 3.0))
    >>> paths = st.Paths(*np.random.default_rng(0).uniform(0, 90, (2, 20, 2)), np.full(20, 3.1))
    >>> settings = st.RaySettings(
    ...     iterations=1, smooth=2, damp=0.1, min_velocity_km_s=2, max_velocity_km_s=5
    ... )
    >>> tomogram = st.invert_paths(start, paths, settings, l_curve=[0.1, 1, 10])
    >>> st.plot_l_curve(tomogram.l_curve).get_xlabel()
    'RMS residual (s)'
    """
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
    ax.set(xlabel="RMS residual (s)", ylabel="Roughness (km/s)")
    ax.legend(ax.lines[-1:], ["Labelled by smoothing weight"], loc="upper right")
    ax.set_yscale("log" if curve.roughness_km_s.min() > 0 else "linear")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(LogFormatter())
    ax.margins(0.2, 0.12)
    return ax
