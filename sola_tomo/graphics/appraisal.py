"""Curves by which to judge a model: its error budget, its fit to the data, and the split test."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sola_tomo.graphics.labels import letter_panels
from sola_tomo.graphics.style import (
    DATA_SET_MARKERS,
    MUTED,
    OBSERVED,
    ONE_COLUMN_IN,
    PREDICTED,
    TWO_COLUMNS_IN,
    period_axis,
)

# Colours, symbols and dashes all differ, for print in grey.
_BUDGET = {
    "sigma": ("Total", "o-", OBSERVED),
    "sigma_data": ("Data", "s--", "#1f5c99"),
    "sigma_crust": ("Crust", "^-.", PREDICTED),
    "sigma_leakage": ("Leakage from other parameters", "v:", "#5a8f3c"),
    "sigma_method": ("Method", "d-", "#a05ba8"),
}
_FIT = {
    "data_rms_s": ("Delays", "o-", MUTED),
    "residual_rms_s": ("Residuals", "s-", OBSERVED),
    "sigma_rms_s": ("Errors", "^--", PREDICTED),
}
_MOST_COLUMNS = 4


def draw_budget(figure: Figure, medians: Mapping[str, pd.DataFrame]) -> None:
    """A panel for each label, from a table of sigma and its parts with the depth as its index."""
    axes = _grid_of(figure, len(medians), 2.6, sharey=True)
    for ax, (label, table) in zip(axes, medians.items(), strict=True):
        for column in map(str, table.columns):
            usual = column.removeprefix("sigma_").capitalize(), "d-", MUTED
            name, symbol, colour = _BUDGET.get(column, usual)
            ax.plot(table[column], table.index, symbol, color=colour, ms=2.2, label=name)
        ax.set_xlabel(label, parse_math=True)
        ax.set_xlim(0, 1.06 * ax.get_xlim()[1])
    axes[0].set(ylabel="Depth (km)", ylim=(axes[0].get_ylim()[1], 0))
    _finish(figure, axes, 2 if len(axes) == 1 else 5)


def draw_fit(figure: Figure, fit: pd.DataFrame) -> None:
    """A panel for each wave, overtone and data set, from a table with a row for each period."""
    fit = fit.assign(data_set=fit["data_set"].fillna("") if "data_set" in fit else "")
    branches = fit.sort_values("period_s").groupby(["wave", "overtone", "data_set"])
    axes = _grid_of(figure, len(branches), 2.0)
    for ax, ((wave, overtone, data_set), rows) in zip(axes, branches, strict=True):
        for column, (name, symbol, colour) in _FIT.items():
            ax.plot(rows["period_s"], rows[column], symbol, color=colour, ms=2.5, label=name)
        ax.set_xlim(rows["period_s"].min() / 1.25, rows["period_s"].max() * 1.25)
        period_axis(ax)
        title = f"{_branch_name(wave, overtone)}\n{data_set}".strip()
        ax.set(title=title, ylabel="RMS (s)", ylim=(0, 1.06 * ax.get_ylim()[1]))
    _finish(figure, axes, 3)


def draw_offsets(figure: Figure, offsets: pd.DataFrame) -> None:
    """A panel for each wave and overtone, with a curve of `offset_s` for each data set."""
    branches = offsets.groupby(["wave", "overtone", "compared_with"])
    axes = _grid_of(figure, len(branches), 2.2)
    for ax, ((wave, overtone, other), branch) in zip(axes, branches, strict=True):
        for (name, rows), marker in zip(branch.groupby("data_set"), cycle(DATA_SET_MARKERS)):
            values = rows["period_s"], rows["offset_s"], rows["offset_sigma_s"]
            ax.errorbar(*values, marker=marker, ms=3, linewidth=0.8, label=name)
        ax.axhline(0, color=MUTED, linewidth=0.5)
        ax.set_xlim(branch["period_s"].min() / 1.25, branch["period_s"].max() * 1.25)
        period_axis(ax)
        ax.set(title=f"{_branch_name(wave, overtone)}\nagainst {other}", ylabel="Offset (s)")
        ax.legend()
    letter_panels(axes)


def _branch_name(wave: str, overtone: int) -> str:
    return f"{wave.capitalize()}, overtone {overtone}" if overtone else wave.capitalize()


def plot_agreement(
    rms_sigmas: xr.DataArray,
    raw_rms_sigmas: xr.DataArray,
    chance: tuple[xr.DataArray, xr.DataArray],
    ax: Axes,
) -> None:
    """The RMS difference between the halves of a split test, in sigmas, against depth.

    The first has the effect of their different kernels taken off, and the raw one has not.
    `chance` has the lowest and highest value that right errors allow at each depth.
    """
    depth_km = rms_sigmas["depth"]
    ax.plot(depth_km, rms_sigmas, "o-", color=OBSERVED, ms=3, zorder=3, label="Kernels allowed for")
    ax.plot(depth_km, raw_rms_sigmas, "s--", color=MUTED, ms=2.5, label="Plain difference")
    ax.fill_between(depth_km, *chance, color="#d5e3f0", linewidth=0, label="Allowed by chance")
    ax.vlines(depth_km, *chance, color="#d5e3f0", linewidth=4, zorder=1)  # a lone depth has no band
    highest = np.nanmax(
        [*rms_sigmas.to_numpy(), *raw_rms_sigmas.to_numpy(), *chance[1].to_numpy(), 1.7]
    )
    ax.set(xlabel="Depth (km)", ylabel="RMS difference / σ", ylim=(0, 1.1 * highest))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _grid_of(figure: Figure, count: int, row_in: float, sharey: bool = False) -> list[Axes]:
    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    figure.set_size_inches(TWO_COLUMNS_IN if count > 1 else ONE_COLUMN_IN, rows * row_in + 0.3)
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).ravel())
    for unused in axes[count:]:
        unused.remove()
    return axes[:count]


def _finish(figure: Figure, axes: list[Axes], columns: int) -> None:
    letter_panels(axes)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)
