"""The make_figures stage."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import PLACES, distinct_paths, path_ends, read_delays, travelled_km
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    geographic_position_deg,
    north_and_east,
    unit_vectors,
)
from sola_tomo.graphics import curves
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.coverage import plot_coverage
from sola_tomo.graphics.fields import values_at
from sola_tomo.graphics.panels import Panel, Place, draw_kernels, draw_sections, draw_slices
from sola_tomo.graphics.style import ONE_COLUMN_IN, TWO_COLUMNS_IN, drawing, place_name
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import file_digest, file_name, write_text
from sola_tomo.study.folder import Study
from sola_tomo.study.model_file import MODEL_KIND, PHASE_MAPS_KIND
from sola_tomo.study.netcdf import on_grid, read_netcdf, write_netcdf
from sola_tomo.study.report import Drawn, report_html
from sola_tomo.study.solved import SolvedStudy, open_solved

_USUAL_DEPTHS_KM = (100, 200, 300)


def update_figures(study: Study, delays: pd.DataFrame) -> None:
    config = study.config
    other = study.resolve(config.figures.compare_with) if config.figures.compare_with else None
    if other and not other.is_file():
        raise study.setting_error(
            "figures", f"compare_with names no file: {other}. Check the path."
        )
    settings = {
        "config": config.model_dump(),
        "stages": [study.stage_record(name).get("key") for name in ("model", "crust_maps")],
        "files": [file_digest(path) for path in (study.delays_path, other) if path],
    }

    def work() -> list[Path]:
        table, model = read_delays(study.delays_path), read_netcdf(study.model_path, MODEL_KIND)
        artist, solved = Artist(study, delays), open_solved(study, delays)
        comparisons = (
            [artist.comparison(part.compare(other), other.stem) for part in solved] if other else []
        )
        drawn = []
        with progress_bar("Figures", 5 * len(solved) + 4) as bar:
            for figures in (
                *(artist.results(part, model) for part in solved),
                artist.inputs(table),
            ):
                for figure in figures:
                    drawn.append(figure)
                    bar.update()
        drawn[1:1] = comparisons
        report = study.figure("report.html")
        write_text(report, report_html(study, table, model, drawn))
        log.info("Figures: %d in %s; start with %s.", len(drawn), report.parent, report.name)
        return [
            report,
            *(Path(f"{figure.stem}.{suffix}") for figure in drawn for suffix in ("png", "pdf")),
        ]

    study.stage("figures", settings, work)


class Artist:
    """Draws a study's figures, all on one view and at the same depths."""

    def __init__(self, study: Study, delays: pd.DataFrame) -> None:
        self.study, self.delays = study, delays
        settings, grid = study.config.figures, study.grid
        centre_deg = settings.centre_longitude_deg
        if centre_deg is None:
            middle = np.mean(np.add(*path_ends(distinct_paths(delays)[0])), axis=0) / 2
            lopsided = np.hypot(*middle[:2]) > 0.15
            centre_deg = (
                10 * round(float(geographic_position_deg(middle)[1]) / 10) if lopsided else 180
            )
        self.view = MapView(settings.region_deg or study.config.grid.region_deg, centre_deg)
        wanted = settings.depths_km or _USUAL_DEPTHS_KM
        layers = np.searchsorted(grid.depth_edges_km[1:-1], wanted, side="right")
        self.depths_km = grid.depth_km[np.unique(layers)].tolist()

    def results(self, solved: SolvedStudy, model: xr.Dataset) -> Iterator[Drawn]:
        name, wave = solved.parameter, solved.delays["wave"].iloc[0].capitalize()

        def field(suffix: str) -> xr.DataArray:
            return model[f"dln{name}{suffix}"]

        estimate = Panel(field(""), "Local average", f"dln {name} (%)", shown=field("_localised"))
        sigma = Panel(
            field("_sigma"),
            "Uncertainty",
            "Standard deviation (%)",
            "positive",
            field("_localised"),
        )
        lateral = Panel(
            field("_lateral_resolution"),
            "Lateral resolution",
            "Kernel width (km)",
            "positive",
            field("_localised"),
        )
        yield self._slices(
            name,
            [estimate, sigma, lateral],
            f"Local averages of {name} from {wave} waves. "
            "Grey: the data do not localise an average there.",
        )
        panels = [
            Panel(
                field("_misfit"),
                "Resolution misfit",
                "0 is the target; 1 misses it",
                "positive",
                limits=(0, 1),
            ),
            Panel(
                field("_total_sigma"), "Noise and blur together", "Expected error (%)", "positive"
            ),
            Panel(field("_depth_shift"), "Depth shift", "Kernel minus target (km)", "kernel"),
        ]
        yield self._slices(
            f"{name}_resolution",
            panels,
            f"How far each resolving kernel of {name} is from its target. "
            "Grey: no kernel of the data reaches there.",
        )
        target = self._example_target(solved)
        kernels = solved.kernels(target)
        place = kernels.target_latitude, kernels.target_longitude
        radii_km = field("_target_radius").sel(depth=kernels.target_depth_km)
        radius_km = float(np.nan_to_num(values_at(radii_km, *np.array(place)), nan=1500))
        reach_km = min(5 * radius_km, 7000)
        for number, (start, end) in enumerate(
            self.study.config.figures.sections or [_line_through(place, 1.6 * reach_km)], 1
        ):
            stem = self.study.figure(f"{name}_section{number}")
            draw_sections(stem, [estimate, sigma], start, end, self.depths_km[0], self.view)
            yield Drawn(
                stem,
                f"A section through the averages of {name}, from the white dot along the dashed "
                "line.",
            )
        yield self._resolving_kernel(name, kernels, reach_km)
        yield self._sensitivity_kernel(solved)
        stem = self.study.figure(f"{name}_tradeoff")
        with drawing(stem, ONE_COLUMN_IN, 2.5) as figure:
            curve = pd.read_csv(self.study.output(f"{name}_tradeoff.csv"))
            curves.plot_trade_off(curve, figure.subplots(), eta=solved.solution.eta)
        yield Drawn(
            stem,
            f"Uncertainty of {name} against resolution for other values of eta, over "
            "well-resolved targets.",
        )

    def comparison(
        self, compared: xr.Dataset, other: str, estimate_title: str = "Local average"
    ) -> Drawn:
        """Also stores the comparison in outputs/."""
        name = str(next(iter(compared.data_vars)))
        tag = f"{name.removeprefix('dln')}_vs_{file_name(other)}"
        variables = {str(key): value for key, value in compared.items()}
        write_netcdf(self.study.output(f"{tag}.nc"), variables, "comparison", {"with": other})
        shown, label = compared[f"{name}_localised"], f"dln {name.removeprefix('dln')} (%)"
        levels = compared[f"{name}_rejected"].where(shown)
        panels = [
            Panel(compared[f"{name}_input"], other[:24].replace("_", " "), label),
            Panel(compared[f"{name}_filtered"], "Through the kernels", label, shown=shown),
            Panel(compared[name], estimate_title, label, shown=shown),
            Panel(
                levels * np.sign(compared[f"{name}_significance"]),
                "Difference",
                "Whole sigmas",
                shown=shown,
                limits=(-2.5, 2.5),
            ),
        ]
        beyond = [
            100 * float((levels >= level).sum() / max(int(shown.sum()), 1)) for level in (1, 2)
        ]
        summary = (
            f"Of the localised averages, {beyond[0]:.0f} % differ from {other} by over 1 sigma and "
            f"{beyond[1]:.0f} % by over 2; noise alone gives 32 % and 5 %."
        )
        log.info("%s", summary)
        return self._slices(
            tag,
            panels,
            f"{other}, as it is and as the resolving kernels see it, beside the result. {summary}",
        )

    def phase_maps(self, path: Path) -> None:
        maps = read_netcdf(path, PHASE_MAPS_KIND)
        shown = maps["dlnc_localised"]
        panels = [
            Panel(maps["dlnc"], "Local average", "dln c (%)", shown=shown),
            Panel(maps["dlnc_sigma"], "Uncertainty", "Standard deviation (%)", "positive", shown),
        ]
        periods_s = _spread(maps["period"].to_numpy(), 4)
        draw_slices(
            self.study.folder / "figures" / path.stem, panels, "period", periods_s, self.view
        )

    def inputs(self, table: pd.DataFrame) -> Iterator[Drawn]:
        study, delays = self.study, self.delays
        with drawing(
            study.figure("coverage"), TWO_COLUMNS_IN, min(5.9 * self.view.aspect + 0.3, 5.5)
        ) as figure:
            plot_coverage(delays, figure.subplots(), view=self.view)
        yield Drawn(
            study.figure("coverage"), "The accepted paths, with stations (triangles) and sources."
        )
        with drawing(study.figure("delays"), TWO_COLUMNS_IN, 2.6) as figure:
            left, right = figure.subplots(1, 2, width_ratios=(3, 2))
            curves.plot_delays(delays, left)
            curves.plot_statuses(table, right)
        yield Drawn(
            study.figure("delays"),
            "Median and middle 68 % of the delays, before and after the corrections, and the "
            "fate of all rows.",
        )
        periods_s = np.unique(delays["period_s"])
        band_s = np.geomspace(min(periods_s[0], 20), max(periods_s[-1], 200), 30)
        with drawing(study.figure("reference"), TWO_COLUMNS_IN, 2.6) as figure:
            left, middle, right = figure.subplots(1, 3, width_ratios=(4, 5, 4))
            curves.plot_radial_models([study.reference], left)
            curves.plot_dispersion(
                [compute_dispersion(study.reference, w, band_s) for w in ("rayleigh", "love")],
                middle,
            )
            curves.plot_eigenfunctions(
                compute_dispersion(study.reference, delays["wave"].iloc[0], _spread(periods_s)),
                right,
            )
        yield Drawn(
            study.figure("reference"),
            f"The reference model, {study.reference.name}, and its fundamental modes.",
        )
        path = study.output("phase_velocity.nc", "crust")
        if study.crust and path.exists():
            maps = read_netcdf(path, "crustal phase velocities")
            panels = [
                Panel(maps[w], f"{w.capitalize()} waves", "Phase velocity (km/s)", "velocity")
                for w in ("rayleigh", "love")
            ]
            draw_slices(
                study.figure("crust"),
                panels,
                "period",
                _spread(maps["period"].to_numpy(), 2),
                self.view,
            )
            yield Drawn(study.figure("crust"), f"Local phase velocities of {maps.title}.")

    def _slices(self, name: str, panels: Sequence[Panel], caption: str) -> Drawn:
        draw_slices(self.study.figure(name), panels, "depth", self.depths_km, self.view)
        return Drawn(self.study.figure(name), caption)

    def _example_target(self, solved: SolvedStudy) -> int:
        """The one asked for, or else a typical one among the better resolved at the first depth."""
        if self.study.config.figures.kernel_at:
            return solved.target_at(*self.study.config.figures.kernel_at)
        grid = solved.grid
        first = grid.depth_km.tolist().index(self.depths_km[0]) * grid.cell_count
        misfit = solved.solution.misfit[first : first + grid.cell_count] + (
            np.abs(grid.latitude_deg) > 50
        )
        return first + int(
            np.argsort(misfit)[np.sum(misfit < np.median(misfit).clip(max=0.5)) // 2]
        )

    def _resolving_kernel(self, name: str, kernels: xr.Dataset, reach_km: float) -> Drawn:
        place, peak = (
            (kernels.target_latitude, kernels.target_longitude),
            float(kernels["target_kernel"].max()),
        )
        label = "Share of the target's peak"
        panels = [
            Panel(kernels[key].copy(data=kernels[key] / peak), title, label, "kernel")
            for key, title in (
                ("target_kernel", "Target"),
                ("resolving_kernel", "Resolving kernel"),
            )
        ]
        stem = self.study.figure(f"{name}_resolving_kernel")
        draw_kernels(
            stem,
            panels,
            *_line_through(place, reach_km),
            kernels.target_depth_km,
            self._view_around(place, reach_km),
        )
        return Drawn(
            stem,
            f"The target at {place_name(*place)}, {kernels.target_depth_km:.4g} km, and the "
            "average that the data "
            f"give instead: {kernels.estimate_percent:.2f} ± {kernels.sigma_percent:.2f} %, with "
            f"a misfit of {kernels.misfit:.2f}.",
        )

    def _sensitivity_kernel(self, solved: SolvedStudy) -> Drawn:
        delays, grid = solved.delays, solved.grid
        length_km = travelled_km(delays)
        unusual = np.abs(np.log(delays["period_s"].to_numpy() / 90)) + np.abs(
            np.log(length_km / np.median(length_km))
        )
        row = int(
            np.argmin(
                unusual
                + delays["overtone"].to_numpy()
                + np.abs(delays[PLACES[::2]]).sum(axis=1).to_numpy() / 200
            )
        )
        density = 1e9 * (solved.sensitivity.T @ np.eye(1, len(delays), row)[0]) / grid.volumes_km3
        field, path = on_grid(grid, density, "sensitivity", "1"), delays.iloc[row]
        limit = float(np.percentile(np.abs(density[density != 0]), 99))
        panel = Panel(
            field,
            f"Delay at {path['period_s']:.4g} s",
            "Seconds per 10⁹ km³",
            "kernel",
            limits=(-limit, limit),
        )
        ends = (path["src_lat"], path["src_lon"]), (path["rec_lat"], path["rec_lon"])
        middle = geographic_position_deg(unit_vectors(*ends[0]) + unit_vectors(*ends[1]))
        stem = self.study.figure(f"{solved.parameter}_sensitivity_kernel")
        draw_kernels(
            stem,
            [panel],
            *ends,
            self.depths_km[0],
            self._view_around(middle, 0.65 * length_km[row]),
        )
        return Drawn(
            stem,
            f"The sensitivity of one delay to {solved.parameter}; the source is at the white dot. "
            "Faster rock makes a wave early.",
        )

    def _view_around(self, place: Sequence[float | Floats], reach_km: float) -> MapView:
        latitude, longitude = map(float, place)
        reach_deg = np.degrees(reach_km / EARTH_RADIUS_KM)
        if not self.study.grid.is_global:
            return self.view
        if reach_deg > 55 or abs(latitude) + 0.7 * reach_deg > 70:
            return MapView(centre_longitude_deg=longitude)
        half_width = min(reach_deg / np.cos(np.radians(latitude)), 74)
        return MapView(
            (
                longitude - half_width,
                longitude + half_width,
                latitude - 0.7 * reach_deg,
                latitude + 0.7 * reach_deg,
            )
        )


def _line_through(place: Place, reach_km: float) -> tuple[Place, Place]:
    """The ends of a great circle that heads east through a place."""
    centre, angle = unit_vectors(*place), min(reach_km / EARTH_RADIUS_KM, 1.4)
    step = np.sin(angle) * north_and_east(centre)[1]
    latitude, longitude = geographic_position_deg(np.cos(angle) * centre + np.array([-step, step]))
    return (latitude[0], longitude[0]), (latitude[1], longitude[1])


def _spread(values: Floats, count: int = 3) -> list[float]:
    return np.unique(values[np.linspace(0, len(values) - 1, count).round().astype(int)]).tolist()
