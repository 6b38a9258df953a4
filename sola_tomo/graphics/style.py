"""Sizes, fonts and colour scales for figures that go into papers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from sola_tomo.storage import replacing

ONE_COLUMN_IN, TWO_COLUMNS_IN = 84 / 25.4, 174 / 25.4
OBSERVED, PREDICTED, MUTED = "#1a1a1a", "#c8452c", "#9a9a9a"
WAVE_COLOURS = {"rayleigh": "#1f5c99", "love": "#c8452c"}

# "anomaly" is red where negative, which is slow, and "kernel" where positive; both centre on zero.
Scale = Literal["anomaly", "kernel", "positive", "velocity", "sigmas"]
# The darkest end is left off, so that coastlines show.
_POSITIVE = ListedColormap(cm.lajolla_r(np.linspace(0, 0.8, 256)))
_FIVE_CLASSES = ListedColormap(cm.vik_r([0.2, 0.37, 0.5, 0.63, 0.8]))
_COLOURS = {
    "anomaly": cm.vik_r,
    "kernel": cm.vik,
    "positive": _POSITIVE,
    "velocity": cm.roma,
    "sigmas": _FIVE_CLASSES,
}
HOUSE_STYLE: Any = {
    "font.size": 7.5,
    "axes.titlesize": 8,
    "axes.titley": 1.0,  # or a title dodges the hidden axis labels of a map
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a $ in a user's name is only a dollar sign
    "axes.formatter.use_mathtext": False,
}


def colour_scale(
    values: Any, scale: Scale, limits: tuple[float, float] | None = None
) -> dict[str, Any]:
    """The `cmap`, `vmin` and `vmax` for some values. The rarest 1 % may saturate."""
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    if limits is None:
        low, high = np.percentile(finite, [1, 99]) if finite.size else (0, 1)
        if scale in ("anomaly", "kernel"):
            high = float(f"{max(abs(low), abs(high)):.2g}") or np.abs(finite).max(initial=0) or 1
            low = -high
        limits = low, max(high, low + 1e-6 * (abs(low) or 1))
    return {"cmap": _COLOURS[scale], "vmin": limits[0], "vmax": limits[1]}


def add_colour_bar(image: Any, axes: Any, label: str, **options: Any) -> None:
    layout = {"orientation": "horizontal", "shrink": 0.75, "aspect": 28, "pad": 0.03} | options
    bar = image.axes.figure.colorbar(image, ax=axes, label=label, **layout)
    bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    bar.outline.set_linewidth(0.5)


def place_name(latitude_deg: float, longitude_deg: float) -> str:
    latitude, longitude = round(float(latitude_deg), 1), round(float(longitude_deg), 1)
    return f"{angle_name(latitude, 'NS')} {angle_name(longitude, 'EW')}"


def angle_name(angle_deg: float, sides: str) -> str:
    """As in 20°S. `sides` is "NS" or "EW"."""
    angle_deg = (angle_deg + 180) % 360 - 180
    return f"{abs(angle_deg):g}°{'' if angle_deg % 180 == 0 else sides[int(angle_deg < 0)]}"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # chooses a backend, which only interactive use needs

    return plt.subplots(layout="constrained")[1]


def period_axis(ax: Axes) -> None:
    ax.set(xscale="log", xlabel="Period (s)")
    low, high = ax.get_xlim()
    steps = (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 6, 8)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.xaxis.set_minor_formatter(NullFormatter())


@contextmanager
def drawing(stem: Path, width_in: float, height_in: float, *, pdf: bool = True) -> Iterator[Figure]:
    """A figure in the house style, saved as STEM.png and STEM.pdf when the block ends."""
    with mpl.rc_context(HOUSE_STYLE):
        figure = Figure((width_in, height_in), layout="constrained")
        yield figure
        for suffix in ("png", "pdf") if pdf else ("png",):
            with replacing(stem.with_name(f"{stem.name}.{suffix}")) as temporary:
                figure.savefig(temporary, dpi=250 if pdf else 150)
