"""Line plots: radial models, dispersion, eigenfunctions, delays and the trade-off."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.graphics.style import (
    MUTED,
    OBSERVED,
    PREDICTED,
    WAVE_COLOURS,
    axes_or_new,
    period_axis,
)
from sola_tomo.normal_modes.modes import Modes

_DASHES = ("-", "--", ":", "-.")
_PROPERTIES = (
    (Column.VPV, "vpv", OBSERVED),
    (Column.VSV, "vsv", WAVE_COLOURS["rayleigh"]),
    (Column.VSH, "vsh", WAVE_COLOURS["love"]),
    (Column.DENSITY, "density", "#5a8f3c"),
)


def plot_radial_models(
    models: Sequence[RadialModel],
    ax: Axes | None = None,
    *,
    depth_km: float = 700,
    legend: bool = True,
) -> Axes:
    """Velocities and density against depth below sea level, one line style for each model."""
    ax = axes_or_new(ax)
    for index, model in enumerate(models):
        dashes, depth = _DASHES[index % len(_DASHES)], EARTH_RADIUS_KM - model.radius_km
        top = slice(max(int(np.argmax(depth < depth_km)) - 1, 0), None)
        for column, name, colour in _PROPERTIES:
            values = model.knots_si[top, column] / 1e3
            ax.plot(values, depth[top], dashes, color=colour, label=None if index else name)
    if len(models) > 1:
        for dashes, model in zip(_DASHES, models, strict=False):
            ax.plot([], [], dashes, color=MUTED, label=model.name[:28])
    highest_km = min(EARTH_RADIUS_KM - model.outer_radius_km for model in models)
    ax.set(
        xlabel="km/s, or g/cm³",
        ylabel="Depth (km)",
        ylim=(depth_km, min(highest_km, 0)),
        xlim=(0, None),
    )
    if legend:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.5, borderaxespad=0.2)
    return ax


def plot_dispersion(branches: Sequence[Modes], ax: Axes | None = None) -> Axes:
    """Phase velocity (solid) and group velocity (dashed) of each overtone in each set of modes."""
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
    ax.legend(
        ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=0.8, handlelength=1.5
    )
    return ax


def plot_eigenfunctions(modes: Modes, ax: Axes | None = None) -> Axes:
    """U (solid) and V (dashed), or W, of each of a few modes, scaled to a largest value of 1."""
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
    name = "W" if modes.is_toroidal else "U, and V dashed"
    ax.set(
        xlabel=f"{modes.wave.capitalize()} {name}", ylabel="Depth (km)", ylim=(depth_km.max(), 0)
    )
    ax.legend(
        loc="lower right" if modes.is_toroidal else "lower left",
        handlelength=0.8,
        borderaxespad=0.1,
    )
    return ax


def plot_delays(delays: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The median and middle 68 % of the accepted delays by period, with and without corrections.

    Of several overtones, the lowest is drawn.
    """
    ax = axes_or_new(ax)
    accepted = delays[delays["status"] == "ok"]
    lowest = accepted["overtone"].min()
    branch = f" n = {lowest}" if accepted["overtone"].any() else ""
    accepted = accepted[accepted["overtone"] == lowest]
    for wave, rows in accepted.assign(mantle_s=corrected_delay_s(accepted)).groupby("wave"):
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
            ax.errorbar(
                periods_s,
                middle,
                (middle - low, high - middle),
                fmt=marker,
                color=colour,
                markerfacecolor=face,
                markersize=3,
                linewidth=0.6,
                label=f"{wave.capitalize()}{branch}, {name}",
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


def plot_statuses(delays: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """How many rows of a delay table were accepted, and rejected for each reason."""
    ax = axes_or_new(ax)
    counts = delays["status"].value_counts().iloc[:14][::-1]
    colours = [WAVE_COLOURS["rayleigh"] if status == "ok" else MUTED for status in counts.index]
    bars = ax.barh([status[:24] for status in counts.index], counts.to_numpy(), color=colours)
    ax.bar_label(bars, [f"{count:,}" for count in counts], padding=2, fontsize=6.5)
    ax.set(xlabel="Rows", xlim=(0, 1.25 * counts.max()))
    ax.locator_params("x", nbins=3, integer=True)
    return ax


def plot_trade_off(
    curve: pd.DataFrame, ax: Axes | None = None, *, eta: float | None = None
) -> Axes:
    """Draw a table with the columns eta, sigma_percent and misfit, and mark one `eta` on it."""
    ax = axes_or_new(ax)
    ax.plot(curve["misfit"], curve["sigma_percent"], ".-", color=OBSERVED, markersize=3)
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
        ax.plot(*place, "o", color=PREDICTED, label=f"eta = {eta:.3g}")
        ax.legend()
    ax.margins(0.15)
    ax.set(xlabel="Resolution misfit", ylabel="Uncertainty (%)", ylim=(0, None))
    return ax
