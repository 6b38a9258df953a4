"""Bars along the fast direction of azimuthal anisotropy, on a map."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from sola_tomo.arrays import Floats
from sola_tomo.geometry import geographic_position_deg, north_and_east, unit_vectors
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.sampling import values_at

_BARS_ACROSS = 30
_STEP_RAD = 1e-4


def draw_directions(
    ax: Axes, layer: xr.Dataset, view: MapView, largest_percent: float, *, key: bool = True
) -> None:
    """Evenly over the map, where it is significant. `largest_percent` fills a bar's room."""
    latitude, longitude = view.pixels()
    stride = latitude.shape[1] // min(_BARS_ACROSS, layer.sizes["longitude"])
    chosen = (slice(stride // 2, None, stride),) * 2
    latitude, longitude = latitude[chosen].ravel(), longitude[chosen].ravel()
    shown = values_at(layer["azimuthal_significant"], latitude, longitude) > 0
    places = latitude[shown], longitude[shown]
    size, fast_deg, sigma_deg = (
        values_at(layer[name], *places)
        for name in ("azimuthal_amplitude", "fast_azimuth", "fast_azimuth_sigma")
    )
    west, east, south, north = view.extent
    per_percent = 1.1 * (east - west) * stride / view.pixels()[0].shape[1] / largest_percent
    middles, points = view.project(*places), unit_vectors(*places)
    northward, eastward = north_and_east(points)

    def half_bars(azimuth_deg: Floats) -> Floats:
        angle = np.radians(azimuth_deg)[:, None]
        ahead = points + _STEP_RAD * (np.cos(angle) * northward + np.sin(angle) * eastward)
        way = view.project(*geographic_position_deg(ahead)) - middles
        return way * (per_percent * size / 2 / np.linalg.norm(way, axis=1))[:, None]

    if shown.any():
        bar, left, right = (half_bars(fast_deg + x * sigma_deg) for x in (0, -2, 2))
        fans = middles[:, None] + np.stack([left, bar, right, -right, -bar, -left], axis=1)
        view.clip(
            ax, ax.add_collection(PolyCollection(list(fans), fc="k", alpha=0.25, lw=0, zorder=5))
        )
        ends = middles[:, None] + np.stack([-bar, bar], axis=1)
        view.clip(ax, ax.add_collection(LineCollection(list(ends), color="k", lw=0.7, zorder=6)))
    if key:
        percent, low = float(f"{largest_percent:.1g}"), south - 0.16 * (north - south)
        ax.plot(
            [west, west + per_percent * percent],
            [low, low],
            "k",
            lw=0.7,
            clip_on=False,
            scalex=False,
            scaley=False,
        )
        start = west + per_percent * percent, low
        ax.annotate(f" {percent:g} %", start, va="center", fontsize=7, annotation_clip=False)
