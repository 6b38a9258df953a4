"""One figure for each measured path: its map, its seismograms and its delays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sola_tomo.data.delays import MECHANISM, PLACES
from sola_tomo.data.events import Event
from sola_tomo.data.stations import Station
from sola_tomo.geometry import distance_rad, geographic_position_deg
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.coverage import plot_coverage
from sola_tomo.graphics.style import (
    MUTED,
    OBSERVED,
    PREDICTED,
    TWO_COLUMNS_IN,
    drawing,
    period_axis,
)
from sola_tomo.measurement.path import PathMeasurement
from sola_tomo.measurement.reference import Reference
from sola_tomo.storage import file_name


@dataclass(frozen=True)
class PathFigures:
    """Draws BASENAME_EVENT_STATION_WAVE.png in `folder`. `names` label the two seismograms."""

    folder: Path
    basename: str
    names: tuple[str, str] = ("observed", "synthetic")

    def path(self, event: str, station: str, wave: str) -> Path:
        return (
            self.folder / f"{'_'.join(map(file_name, (self.basename, event, station, wave)))}.png"
        )

    def __call__(
        self, event: Event, station: Station, reference: Reference, path: PathMeasurement
    ) -> None:
        stem = self.path(event.name, station.name, reference.wave).with_suffix("")
        places = (
            event.latitude_deg,
            event.longitude_deg,
            station.latitude_deg,
            station.longitude_deg,
        )
        row = pd.DataFrame([(*places, *event.moment_tensor_nm)], columns=[*PLACES, *MECHANISM[1:]])
        centre_deg = geographic_position_deg(event.position + station.position)[1]
        distance_deg = np.degrees(distance_rad(event.position, station.position))
        with drawing(stem, TWO_COLUMNS_IN, 4.2, pdf=False) as figure:
            upper, lower = figure.subfigures(2, squeeze=False)[:, 0]
            left, right = upper.subplots(1, 2)
            figure.suptitle(
                f"{event.name} at {station.name}, {distance_deg:.1f}°, "
                f"{reference.wave.capitalize()} wave"
            )
            plot_coverage(row, left, view=MapView(centre_longitude_deg=float(centre_deg)))
            self._draw_traces(lower.subplots(), reference, path)
            _draw_delays(right, path)

    def _draw_traces(self, ax: Axes, reference: Reference, path: PathMeasurement) -> None:
        start_s, end_s = path.window_start_s, path.window_start_s + path.window_length_s
        time_s = reference.axis.time_s
        shown = (time_s > start_s.min() - 200) & (time_s < end_s.max() + 200)
        names = (
            self.names[0],
            self.names[1] + ", shifted by the crust's delay" * bool(path.crust_s.any()),
        )
        for series, colour, name in zip(
            (path.observed, path.synthetic), (OBSERVED, PREDICTED), names, strict=True
        ):
            fine = np.fft.irfft(np.fft.rfft(series), 4 * len(series)) * 4
            fine_time_s = time_s[0] + reference.axis.step_s / 4 * np.arange(len(fine))
            ax.plot(
                fine_time_s[shown.repeat(4)],
                1e6 * fine[shown.repeat(4)],
                color=colour,
                linewidth=0.6,
                label=name,
            )
        for rung, colour in ((0, "0.93"), (-1, "0.82")):
            name = f"window at {1 / reference.rung_hz[rung]:.0f} s"
            ax.axvspan(start_s[rung], end_s[rung], color=colour, zorder=0, label=name)
        ax.set(xlabel="Time after the centroid (s)", ylabel="Velocity (µm/s)", xmargin=0)
        ax.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))


def _draw_delays(ax: Axes, path: PathMeasurement) -> None:
    period_s, accepted = path.period_s, path.status == "ok"
    ax.errorbar(
        period_s[accepted],
        path.delay_s[accepted],
        path.sigma_s[accepted],
        fmt="o",
        color=OBSERVED,
        markersize=3,
        label="accepted",
    )
    for status, marker in zip(np.unique(path.status[~accepted]), "x+1234|_dvsp", strict=False):
        rungs = path.status == status
        ax.plot(
            period_s[rungs],
            path.delay_s[rungs],
            marker,
            color=MUTED,
            markersize=4,
            label=status.replace("_", " "),
        )
    if path.crust_s.any():
        ax.plot(period_s, path.crust_s, color=PREDICTED, label="crust alone")
    _draw_other_branches(ax, path)
    period_axis(ax)
    ax.set(ylabel="Delay (s)")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0.4, handlelength=1)


def _draw_other_branches(ax: Axes, path: PathMeasurement) -> None:
    """The curves that fit the same phases with one or two cycles more or fewer."""
    seen = np.isfinite(path.noise_s)
    if not seen.any():
        return
    delay_s = np.where(seen, path.delay_s, np.nan)
    for cycles in (-2, -1, 1, 2):
        label = "other branches" if cycles == 1 else None
        branch_s = delay_s + cycles * path.period_s
        ax.plot(path.period_s, branch_s, "--", color=MUTED, linewidth=0.6, label=label, zorder=1)
    # Room for the nearest branches at the short periods, where they matter.
    room_s = 2.2 * path.period_s[seen].min()
    ax.set_ylim(
        min(np.nanmin(delay_s) - room_s, path.crust_s.min()),
        max(np.nanmax(delay_s) + room_s, path.crust_s.max()),
    )
