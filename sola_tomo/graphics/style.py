"""Sizes, fonts and colour scales for figures that go into papers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
from cmcrameri import cm
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from sola_tomo.errors import InputError
from sola_tomo.storage import replacing

ONE_COLUMN_IN, TWO_COLUMNS_IN = 84 / 25.4, 174 / 25.4
OBSERVED, PREDICTED, MUTED, MASKED = "#1a1a1a", "#c8452c", "#9a9a9a", "0.8"
DATA_SET_MARKERS = "s^Dv<>"
WAVE_COLOURS = {"rayleigh": "#1f5c99", "love": "#c8452c"}

# "anomaly" is red where negative, which is slow, and "kernel" where positive; both centre on zero.
Scale = Literal["anomaly", "kernel", "positive", "velocity", "sigmas"]
Limits = tuple[float | None, float | None]  # None leaves that end to the values
_CENTRED = ("anomaly", "kernel", "sigmas")
_COLOURED = (QuadMesh, PathCollection)
_COLOURS = {  # the darkest ends are left off, so that lines show
    "anomaly": ListedColormap(cm.vik_r(np.linspace(0.04, 0.96, 255))),
    "kernel": ListedColormap(cm.vik(np.linspace(0.04, 0.96, 255))),
    "positive": ListedColormap(cm.lajolla_r(np.linspace(0, 0.8, 256))),
    "velocity": ListedColormap(cm.roma(np.linspace(0.06, 0.94, 256))),
    "sigmas": ListedColormap(cm.vik_r([0.15, 0.37, 0.5, 0.63, 0.85])),
}
PAPER_STYLE: Any = mpl.rc_params_from_file(
    str(files("sola_tomo") / "paper.mplstyle"), use_default_template=False
)
# A $ in a user's name is only a dollar sign. Labels with symbols ask for math themselves.
HOUSE_STYLE: Any = {**PAPER_STYLE, "text.parse_math": False}


def colour_scale(
    values: Any,
    scale: Scale,
    limits: Limits | None = None,
    *,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> dict[str, Any]:
    """The `cmap`, `vmin` and `vmax` for some values. The rarest 1 % may saturate."""
    if scale not in _COLOURS:
        raise InputError(f"the scale {scale!r} is not one of {', '.join(_COLOURS)}. Choose one.")
    if isinstance(cmap, str) and cmap not in mpl.colormaps:
        raise InputError(f"Matplotlib has no colour map {cmap!r}. Choose one such as 'RdBu'.")
    ends = zip(
        (None, None) if limits is None else limits, _usual_limits(values, scale), strict=True
    )
    low, high = (usual if given is None else given for given, usual in ends)
    if limits is None and scale in _CENTRED and (end := vmin if vmax is None else vmax):
        low, high = -abs(end), abs(end)
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    if not low < high:
        raise InputError(f"the colours would run from {low:g} to {high:g}. Give vmin below vmax.")
    return {"cmap": _COLOURS[scale] if cmap is None else cmap, "vmin": low, "vmax": high}


def _usual_limits(values: Any, scale: Scale) -> tuple[float, float]:
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    low, high = np.percentile(finite, [1, 99]) if finite.size else (0, 1)
    if scale in _CENTRED:
        high = float(f"{max(abs(low), abs(high)):.2g}") or np.abs(finite).max(initial=0) or 1
        low = -high
    return low, max(high, low + 1e-6 * (abs(low) or 1))


def add_colour_bar(
    image: Any,
    axes: Sequence[Axes],
    label: str,
    *,
    math: bool = True,
    steps: int = 5,
    **options: Any,
) -> Colorbar:
    """One bar for `axes`, with an arrow at each end that a value on them passes."""
    fields = [
        np.ma.compressed(np.asanyarray(artist.get_array()))
        for ax in axes
        for artist in (*ax.images, *(one for one in ax.collections if isinstance(one, _COLOURED)))
        if artist.get_clim() == image.get_clim()
    ]
    low, high = image.get_clim()
    slack = 1e-6 * (high - low)
    below = any((values < low - slack).any() for values in fields)
    above = any((values > high + slack).any() for values in fields)
    layout = {"orientation": "horizontal", "shrink": 0.75, "aspect": 28, "pad": 0.03} | options
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = image.axes.figure.colorbar(image, ax=list(axes), extend=extend, **layout)
    bar.set_label(label, parse_math=math)
    bar.locator = MaxNLocator(steps, steps=[1, 2, 3, 4, 5, 10])
    bar.outline.set_linewidth(0.5)
    return bar


def add_legend(owner: Any, **options: Any) -> None:
    """A legend of axes or a figure. Its labels may hold math, whatever the style says."""
    for text in owner.legend(**options).get_texts():
        text.set_parse_math(True)


def require(value: Any, kind: Any, name: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"`{name}` must be {wanted}, not {type(value).__name__}.")


def require_columns(table: Any, name: str, columns: Sequence[str]) -> None:
    require(table, pd.DataFrame, name, "a pandas DataFrame")
    if missing := [column for column in columns if column not in table]:
        raise InputError(f"`{name}` has no column {', '.join(missing)}. Check the table.")


def axes_or_new(ax: Axes | None, **options: Any) -> Axes:
    if ax is not None:
        require(ax, Axes, "ax", "one of Matplotlib's or Cartopy's axes")
        return ax
    import matplotlib.pyplot as plt  # chooses a backend, which only interactive use needs

    return plt.subplots(layout="constrained", subplot_kw=options)[1]


def period_axis(ax: Axes) -> None:
    ax.set(xscale="log", xlabel="Period (s)")
    low, high = ax.get_xlim()
    steps = (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 6, 8)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.xaxis.set_minor_formatter(NullFormatter())


@contextmanager
def drawing(
    stem: Path, width_in: float = TWO_COLUMNS_IN, height_in: float = 3, *, pdf: bool = True
) -> Iterator[Figure]:
    """A figure in the house style, saved as STEM.png and STEM.pdf when the block ends."""
    with mpl.rc_context(HOUSE_STYLE):
        figure = Figure((width_in, height_in), dpi=250 if pdf else 150, layout="constrained")
        yield figure
        # Left to itself, Matplotlib would lay out and draw the figure twice for each file.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
        for suffix in ("png", "pdf") if pdf else ("png",):
            with replacing(stem.with_name(f"{stem.name}.{suffix}")) as temporary:
                figure.savefig(temporary, dpi="figure")
