"""Figures of what went into a study: paths, delays, the reference model and the crust."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.netcdf import read_netcdf
from sola_tomo.graphics import curves
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.coverage import plot_coverage
from sola_tomo.graphics.panels import Panel, draw_slices
from sola_tomo.graphics.style import TWO_COLUMNS_IN, drawing
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.study.figures.report import Drawn
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.crust import CRUST_MAPS_KIND


def draw_inputs(
    study: Study, table: pd.DataFrame, accepted: pd.DataFrame, view: MapView
) -> Iterator[Drawn]:
    stem = study.figure("coverage")
    map_in = min(6.0, 4.5 / view.aspect)
    with drawing(stem, map_in + 0.85, map_in * view.aspect + 0.3) as figure:
        plot_coverage(accepted, figure.subplots(), view=view)
    yield Drawn(stem, "The accepted paths, with stations (triangles) and sources.")

    stem = study.figure("delays")
    with drawing(stem, TWO_COLUMNS_IN, 2.6) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        curves.plot_delays(accepted, left)
        curves.plot_statuses(table, right)
    yield Drawn(stem, "The median and middle 68 % of the delays, and the fate of all rows.")

    yield _draw_reference(study, accepted)

    path = study.output("phase_velocity.nc", "crust")
    if study.crust and path.exists():
        maps, stem = read_netcdf(path, CRUST_MAPS_KIND), study.figure("crust")
        panels = [
            Panel(maps[wave], f"{wave.capitalize()} waves", "Phase velocity (km/s)", "velocity")
            for wave in ("rayleigh", "love")
        ]
        draw_slices(stem, panels, "period", some_of(maps["period"].to_numpy(), 2), view)
        yield Drawn(stem, f"Local phase velocities of {maps.title}.")


def _draw_reference(study: Study, accepted: pd.DataFrame) -> Drawn:
    model, periods_s = study.reference, np.unique(accepted["period_s"])
    band_s = np.geomspace(min(periods_s[0], 20), max(periods_s[-1], 200), 30)
    branches = [compute_dispersion(model, wave, band_s) for wave in ("rayleigh", "love")]
    examples = compute_dispersion(model, accepted["wave"].iloc[0], some_of(periods_s, 3))
    with drawing(study.figure("reference"), TWO_COLUMNS_IN, 2.6) as figure:
        left, middle, right = figure.subplots(1, 3, width_ratios=(4, 5, 4))
        curves.plot_radial_models([model], left)
        curves.plot_dispersion(branches, middle)
        curves.plot_eigenfunctions(examples, right)
    return Drawn(study.figure("reference"), f"{model.name}, and its fundamental modes.")


def some_of(values: Floats, count: int) -> list[float]:
    """The first and last of sorted values, and others evenly between."""
    return np.unique(values[np.linspace(0, len(values) - 1, count).round().astype(int)]).tolist()
