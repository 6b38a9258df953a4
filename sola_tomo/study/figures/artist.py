"""The make_figures stage, and the maps of the local averages."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.data.delays import distinct_paths, path_ends, read_delays
from sola_tomo.data.netcdf import read_netcdf, write_netcdf
from sola_tomo.geometry import geographic_position_deg
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.curves import plot_trade_off
from sola_tomo.graphics.fields import values_at
from sola_tomo.graphics.panels import Panel, draw_sections, draw_slices
from sola_tomo.graphics.style import ONE_COLUMN_IN, drawing
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import file_digest, file_name, write_text
from sola_tomo.study.figures.inputs import draw_inputs, some_of
from sola_tomo.study.figures.kernels import ExampleKernel, draw_sensitivity_kernel
from sola_tomo.study.figures.report import Drawn, report_html
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy, open_solved
from sola_tomo.study.stages.invert import MODEL_KIND, PHASE_MAPS_KIND

_USUAL_DEPTHS_KM = (100, 200, 300)
_LEAST_SHOWN = 0.05  # of the localised averages in the best layer
_SIGMA_LABEL = "Standard deviation (%)"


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
        results = [artist.results(part, model, other) for part in solved]
        drawn = []
        each = 5 + bool(other) + max(len(config.figures.sections), 1)
        with progress_bar("Figures", each * len(solved) + 4) as bar:
            for figure in chain(*results, draw_inputs(study, table, delays, artist.view)):
                drawn.append(figure)
                bar.update()
        report = study.figure("report.html")
        write_text(report, report_html(study, table, model, drawn))
        log.info("Figures: %d in %s; start with %s.", len(drawn), report.parent, report.name)
        return [report, *(Path(f"{one.stem}.{kind}") for one in drawn for kind in ("png", "pdf"))]

    study.stage("figures", settings, work)


class Artist:
    """Draws a study's maps, all on one view."""

    def __init__(self, study: Study, delays: pd.DataFrame) -> None:
        self.study = study
        settings = study.config.figures
        region_deg = settings.region_deg or study.config.grid.region_deg
        centre_deg = settings.centre_longitude_deg
        if centre_deg is None and region_deg[2] < 0 < region_deg[3]:
            middle = np.mean(np.add(*path_ends(distinct_paths(delays)[0])), axis=0) / 2
            if np.hypot(*middle[:2]) > 0.3:  # the paths lie on one side of the Earth
                centre_deg = round(float(geographic_position_deg(middle)[1]), -1)
        self.view = MapView(region_deg, centre_deg)

    def depths_km(self, localised: xr.DataArray) -> list[float]:
        """The middles of the layers to map. By default, those that have something to show."""
        grid, wanted = self.study.grid, self.study.config.figures.depths_km
        layers = np.unique(
            np.searchsorted(grid.depth_edges_km[1:-1], wanted or _USUAL_DEPTHS_KM, side="right")
        )
        counts = np.nansum(values_at(localised, *self.view.pixels()), axis=(1, 2))
        showing = np.sum(counts[layers] >= _LEAST_SHOWN * counts.max())
        if not wanted and counts.any() and showing < len(_USUAL_DEPTHS_KM):
            layers = np.unique(np.searchsorted(np.cumsum(counts) / counts.sum(), [0.2, 0.5, 0.8]))
        return grid.depth_km[layers].tolist()

    def results(
        self, solved: SolvedStudy, model: xr.Dataset, other: Path | None
    ) -> Iterator[Drawn]:
        """All figures of one parameter, with a comparison if there is an `other` model."""
        study, name = self.study, solved.parameter
        fields = {str(key).removeprefix(f"dln{name}"): field for key, field in model.items()}
        shown = fields["_localised"]
        depths_km = self.depths_km(shown)
        depth_km = depths_km[0]
        estimate = Panel(fields[""], "Local average", f"dln {name} (%)", shown=shown)
        sigma = Panel(fields["_sigma"], "Uncertainty", _SIGMA_LABEL, "positive", shown)
        width = Panel(
            fields["_lateral_resolution"],
            "Lateral resolution",
            "Kernel width (km)",
            "positive",
            shown,
        )
        caption = f"Local averages of {name}. Grey: the data do not localise an average there."
        yield self._slices(name, [estimate, sigma, width], depths_km, caption)
        if other:
            yield self.comparison(solved.compare(other), other.stem)

        quality = [
            Panel(
                fields["_misfit"],
                "Resolution misfit",
                "0 is the target; 1 misses it",
                "positive",
                limits=(0, 1),
            ),
            Panel(
                fields["_total_sigma"], "Noise and blur together", "Expected error (%)", "positive"
            ),
            Panel(
                fields["_depth_shift"],
                "Depth shift",
                "Kernel minus target (km)",
                "kernel",
                shown,
                (-50, 50),
            ),
        ]
        caption = f"How far each resolving kernel of {name} is from its target."
        yield self._slices(f"{name}_resolution", quality, depths_km, caption)

        example = ExampleKernel(study, solved, fields["_target_radius"], depth_km)
        for number, ends in enumerate(study.config.figures.sections or [example.line(2)], 1):
            stem = study.figure(f"{name}_section{number}")
            draw_sections(stem, [estimate, sigma], *ends, depth_km, self.view)
            yield Drawn(
                stem, f"A section through {name}, from the white dot along the dashed line."
            )
        yield example.draw()
        yield draw_sensitivity_kernel(study, solved, depth_km)

        stem = study.figure(f"{name}_tradeoff")
        with drawing(stem, ONE_COLUMN_IN, 2.5) as figure:
            curve = pd.read_csv(study.output(f"{name}_tradeoff.csv"))
            plot_trade_off(curve, figure.subplots(), eta=solved.solution.eta)
        yield Drawn(
            stem, f"What other values of eta would give, at well-resolved targets of {name}."
        )

    def comparison(self, compared: xr.Dataset, other: str, title: str = "Local average") -> Drawn:
        """Also stores the comparison in outputs/."""
        variable = str(next(iter(compared.data_vars)))
        name = variable.removeprefix("dln")
        tag, label = f"{name}_vs_{file_name(other)}", f"dln {name} (%)"
        write_netcdf(
            self.study.output(f"{tag}.nc"), compared.data_vars, "comparison", {"with": other}
        )
        fields = {str(key).removeprefix(variable): field for key, field in compared.items()}
        shown = fields["_localised"]
        levels = fields["_rejected"].where(shown)
        panels = [
            Panel(fields["_input"], (other[:1].upper() + other[1:24]).replace("_", " "), label),
            Panel(fields["_filtered"], "Through the kernels", label, shown=shown),
            Panel(fields[""], title, label, shown=shown),
            Panel(
                levels * np.sign(fields["_significance"]),
                "Difference",
                "Whole sigmas",
                "sigmas",
                shown=shown,
                limits=(-2.5, 2.5),
            ),
        ]
        one, two = (100 * int((levels >= n).sum()) / max(int(shown.sum()), 1) for n in (1, 2))
        summary = (
            f"Of the localised averages, {one:.0f} % differ from {other} by over 1 sigma and "
            f"{two:.0f} % by over 2; noise alone gives 32 % and 5 %."
        )
        log.info("%s", summary)
        caption = f"{other}, as it is and as the resolving kernels see it, beside the result."
        return self._slices(tag, panels, self.depths_km(shown), f"{caption} {summary}")

    def phase_maps(self, path: Path) -> None:
        maps = read_netcdf(path, PHASE_MAPS_KIND)
        shown = maps["dlnc_localised"]
        panels = [
            Panel(maps["dlnc"], "Local average", "dln c (%)", shown=shown),
            Panel(maps["dlnc_sigma"], "Uncertainty", _SIGMA_LABEL, "positive", shown),
        ]
        stem = self.study.folder / "figures" / path.stem
        draw_slices(stem, panels, "period", some_of(maps["period"].to_numpy(), 4), self.view)

    def _slices(
        self, name: str, panels: Sequence[Panel], depths_km: list[float], caption: str
    ) -> Drawn:
        draw_slices(self.study.figure(name), panels, "depth", depths_km, self.view)
        return Drawn(self.study.figure(name), caption)
