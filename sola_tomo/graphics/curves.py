"""Line plots: radial models, dispersion, eigenfunctions, delays and the trade-off."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sola_tomo.arguments import public
from sola_tomo.data.delays import by_data_set, corrected_delay_s
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.graphics.labels import SYMBOLS, plain
from sola_tomo.graphics.style import (
    DATA_SET_MARKERS,
    MUTED,
    OBSERVED,
    PREDICTED,
    WAVE_COLOURS,
    add_legend,
    axes_or_new,
    period_axis,
    require,
    require_columns,
)
from sola_tomo.normal_modes.modes import Modes

_DASHES = ("-", "--", ":", "-.")
_STATUSES = {"ok": "Accepted", "low_snr": "Low signal-to-noise"}
_PROPERTIES = (
    (Column.VPV, SYMBOLS["vpv"], OBSERVED),
    (Column.VSV, SYMBOLS["vsv"], WAVE_COLOURS["rayleigh"]),
    (Column.VSH, SYMBOLS["vsh"], WAVE_COLOURS["love"]),
    (Column.DENSITY, "Density", "#5a8f3c"),
)


@public
def plot_radial_models(
    models: RadialModel | Sequence[RadialModel],
    ax: Axes | None = None,
    *,
    depth_km: float = 700,
    legend: bool = True,
) -> Axes:
    """Draw velocities (km/s) and density (g/cm³) against depth, one line style for each model.

    Parameters
    ----------
    models : RadialModel or list of RadialModel
        A model from `load_model`, or several.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.
    depth_km : float
        The greatest depth to show, in km below sea level.
    legend : bool
        Whether to name the curves beside the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.plot_radial_models([st.load_model("prem")], depth_km=400).get_ylabel()
    'Depth (km)'
    """
    models = _several(models, RadialModel, "models")
    ax = axes_or_new(ax)
    for index, model in enumerate(models):
        dashes, depth = _DASHES[index % len(_DASHES)], EARTH_RADIUS_KM - model.radius_km
        top = slice(max(int(np.argmax(depth < depth_km)) - 1, 0), None)
        for column, name, colour in _PROPERTIES:
            values = model.knots_si[top, column] / 1e3
            ax.plot(values, depth[top], dashes, color=colour, label=None if index else name)
    if len(models) > 1:
        for dashes, model in zip(_DASHES, models, strict=False):
            ax.plot([], [], dashes, color=MUTED, label=plain(model.name[:28]))
    highest_km = min(EARTH_RADIUS_KM - model.outer_radius_km for model in models)
    ax.set(
        xlabel="Velocity (km/s), density (g/cm³)",
        ylabel="Depth (km)",
        ylim=(depth_km, min(highest_km, 0)),
        xlim=(0, None),
    )
    if legend:
        add_legend(
            ax, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.5, borderaxespad=0.2
        )
    return ax


@public
def plot_dispersion(branches: Modes | Sequence[Modes], ax: Axes | None = None) -> Axes:
    """Draw phase velocity (solid) and group velocity (dashed), in km/s, against period in s.

    Parameters
    ----------
    branches : Modes or list of Modes
        A result of `compute_dispersion` or `compute_modes`, or several. Each overtone gets a curve.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import sola_tomo as st
    >>> love = st.compute_dispersion(st.load_model("prem"), "love", [40, 80, 160])
    >>> [line.get_label() for line in st.plot_dispersion(love).lines]
    ['Love phase', 'Love group']
    """
    branches = _several(branches, Modes, "branches")
    ax = axes_or_new(ax)
    for modes in branches:
        colour = WAVE_COLOURS.get(modes.wave, OBSERVED)
        for index, overtone in enumerate(np.unique(modes.overtone)):
            branch = modes.select(modes.overtone == overtone)
            names = (
                (None, None)
                if index
                else (f"{modes.wave.capitalize()} {kind}" for kind in ("phase", "group"))
            )
            speeds = branch.phase_velocity_km_s, branch.group_velocity_km_s
            for speed, dashes, name in zip(speeds, _DASHES, names, strict=False):
                ax.plot(1e3 / branch.frequency_mhz, speed, dashes, color=colour, label=name)
    period_axis(ax)
    ax.set(ylabel="Velocity (km/s)")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * len(branches) * (high - low))  # room for the legend
    ax.legend(loc="upper left", handlelength=1.5, labelspacing=0.2)
    return ax


@public
def plot_eigenfunctions(modes: Modes, ax: Axes | None = None) -> Axes:
    """Draw the displacement of a few modes against depth in km, scaled to a largest value of 1.

    Spheroidal modes have a vertical part U (solid) and a horizontal part V (dashed). Toroidal
    modes have only the horizontal W.

    Parameters
    ----------
    modes : Modes
        A result of `compute_dispersion` or `compute_modes`.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import sola_tomo as st
    >>> love = st.compute_dispersion(st.load_model("prem"), "love", [40, 160])
    >>> st.plot_eigenfunctions(love).get_xlabel()
    'Love displacement W'
    """
    ax = axes_or_new(ax)
    depth_km = modes.model.outer_radius_km - modes.radius_km
    for index, (fields, frequency) in enumerate(
        zip(modes.eigenfunctions, modes.frequency_mhz, strict=True)
    ):
        shown = fields[:, [2] if modes.is_toroidal else [0, 2]]
        for values, dashes in zip((shown / np.abs(shown).max()).T, _DASHES, strict=False):
            name = f"{1e3 / frequency:.3g} s" if dashes == "-" else None
            ax.plot(values, depth_km, dashes, color=f"C{index}", label=name)
    ax.axvline(0, color=MUTED, linewidth=0.5)
    name = "displacement W" if modes.is_toroidal else "displacement"
    for dashes, part in zip(_DASHES, "" if modes.is_toroidal else "UV", strict=False):
        ax.plot([], [], dashes, color=MUTED, label=part)
    ax.set(
        xlabel=f"{modes.wave.capitalize()} {name}", ylabel="Depth (km)", ylim=(depth_km.max(), 0)
    )
    ax.legend(
        loc="lower right" if modes.is_toroidal else "lower left",
        handlelength=1.2,
        borderaxespad=0.1,
    )
    return ax


@public
def plot_delays(delays: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the median and middle 68 % of the accepted delays by period, in s, positive when late.

    Open symbols are the delays as measured. Filled ones have the corrections for the crust and
    the ellipticity taken off. Of several overtones, the lowest is drawn. Each of several data sets
    has a symbol of its own.

    Parameters
    ----------
    delays : pandas.DataFrame
        A table from `read_delays`, or a study's `delays`.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import sola_tomo as st
    >>> table = pd.DataFrame({"period_s": [50, 50, 100], "delay_s": [3.0, 5.0, -2.0]}).assign(
    ...     wave="love", overtone=0, status="ok", crust_s=1.0, ellipticity_s=0.0
    ... )
    >>> st.plot_delays(table).get_legend_handles_labels()[1]
    ['Love, measured', 'Love, corrected']
    """
    numbers = ("overtone", "period_s", "delay_s", "crust_s", "ellipticity_s")
    require_columns(delays, "delays", ("wave", "status", *numbers))
    ax = axes_or_new(ax)
    accepted = delays[delays["status"] == "ok"]
    lowest = accepted["overtone"].min()
    branch = f" n = {lowest}" if accepted["overtone"].any() else ""
    accepted = accepted[accepted["overtone"] == lowest]
    data_sets = by_data_set(accepted.assign(mantle_s=corrected_delay_s(accepted)))
    curves = [
        (number, data_set, wave, rows)
        for number, (data_set, own) in enumerate(data_sets)
        for wave, rows in own.groupby("wave")
    ]
    for number, data_set, wave, rows in curves:
        colour = WAVE_COLOURS[wave]
        for column, name, marker, offset in (
            ("delay_s", "measured", "o", 0.99),
            ("mantle_s", "corrected", "s", 1.01),
        ):
            low, middle, high = (
                rows.groupby("period_s")[column].quantile([0.16, 0.5, 0.84]).unstack().to_numpy().T
            )
            periods_s = np.unique(rows["period_s"]) * offset ** (1 if wave == "rayleigh" else 3)
            face = "white" if name == "measured" else colour
            label = f"{wave.capitalize()}{branch}, {data_set or name}"
            if data_set:
                marker = DATA_SET_MARKERS[number % len(DATA_SET_MARKERS)]
                periods_s, label = periods_s * 1.04**number, label * (name == "corrected")
            ax.errorbar(
                periods_s,
                middle,
                (middle - low, high - middle),
                fmt=marker,
                color=colour,
                markerfacecolor=face,
                markersize=3,
                linewidth=0.6,
                label=label,
            )
    ax.axhline(0, color=MUTED, linewidth=0.5)
    if len(accepted):
        ax.set_xlim(accepted["period_s"].min() / 1.25, accepted["period_s"].max() * 1.25)
    period_axis(ax)
    ax.set(ylabel="Delay (s)")
    ax.legend(
        ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, handletextpad=0.2
    )
    return ax


@public
def plot_statuses(delays: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw how many rows of a delay table were accepted, and how many rejected for each reason.

    Parameters
    ----------
    delays : pandas.DataFrame
        A table from `read_delays`. The 14 commonest values of its `status` get a bar.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import sola_tomo as st
    >>> ax = st.plot_statuses(pd.DataFrame({"status": ["ok", "ok", "low_snr"]}))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['Low signal-to-noise', 'Accepted']
    """
    require_columns(delays, "delays", ["status"])
    ax = axes_or_new(ax)
    counts = delays["status"].value_counts().iloc[:14][::-1]
    colours = [WAVE_COLOURS["rayleigh"] if status == "ok" else MUTED for status in counts.index]
    bars = ax.barh(range(len(counts)), counts.to_numpy(), color=colours)
    names = [_STATUSES.get(s, s.replace("_", " ").capitalize()[:24]) for s in counts.index]
    ax.set_yticks(range(len(counts)), names, parse_math=False)
    ax.bar_label(bars, [f"{count:,}" for count in counts], padding=2, fontsize=6.5)
    ax.set(xlabel="Rows", xlim=(0, 1.25 * counts.max()))
    ax.locator_params("x", nbins=3, integer=True)
    return ax


@public
def plot_trade_off(
    curve: pd.DataFrame, ax: Axes | None = None, *, eta: float | None = None
) -> Axes:
    """Draw the uncertainty of local averages against their resolution misfit, as η varies.

    Parameters
    ----------
    curve : pandas.DataFrame
        A table with the columns `eta`, `sigma_percent` and `misfit`, such as a study's `trade_off`.
        A misfit of 0 means that the resolving kernel equals its target. A study's curve counts
        only the errors that the weights allow for, and not the whole error budget.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.
    eta : float, optional
        The value of η to mark on the curve.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import sola_tomo as st
    >>> curve = {"eta": [1, 10, 100], "sigma_percent": [0.9, 0.3, 0.1], "misfit": [0.1, 0.2, 0.6]}
    >>> st.plot_trade_off(pd.DataFrame(curve), eta=10).get_xlabel()
    'Resolution misfit'
    """
    require_columns(curve, "curve", ("eta", "sigma_percent", "misfit"))
    curve = curve.sort_values("eta")
    ax = axes_or_new(ax)
    ax.plot(curve["misfit"], curve["sigma_percent"], ".-", color=OBSERVED, label="Labelled by η")
    for row in curve.iloc[::2].itertuples():
        ax.annotate(
            f"{row.eta:.3g}",
            (row.misfit, row.sigma_percent),
            (4, 3),
            textcoords="offset points",
            fontsize=6.5,
        )
    if eta is not None:
        place = (np.interp(eta, curve["eta"], curve[name]) for name in ("misfit", "sigma_percent"))
        ax.plot(*place, "o", color=PREDICTED, label=f"Chosen: η = {eta:.3g}")
    ax.legend()
    ax.margins(0.15)
    ax.set(xlabel="Resolution misfit", ylabel="Uncertainty σ (%)", ylim=(0, None))
    return ax


def _several(given: Any, kind: type, name: str) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, kind) else [given]
    for item in items or [None]:
        require(item, kind, name, f"one {kind.__name__} or several")
    return items
