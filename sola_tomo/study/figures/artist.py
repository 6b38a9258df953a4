"""The make_figures stage: which figures a study has, and the files that they go into."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.data.netcdf import read_netcdf, write_netcdf
from sola_tomo.graphics.panels import Panel, draw_slices, limits_in_view
from sola_tomo.graphics.style import Scale, drawing
from sola_tomo.inversion.comparison import by_depth
from sola_tomo.inversion.fields import variable_of
from sola_tomo.processes import in_processes
from sola_tomo.progress import log
from sola_tomo.storage import file_name, write_text
from sola_tomo.study.config import GridSettings
from sola_tomo.study.figures import averages, inputs
from sola_tomo.study.figures.atlas import MAPPED, Atlas, Plate, parameters_of
from sola_tomo.study.figures.azimuthal import draw_azimuthal, draw_bars_over
from sola_tomo.study.figures.comparisons import (
    OWN_RESULT,
    draw_comparison,
    draw_split_test,
    parameter_of,
)
from sola_tomo.study.figures.kernels import ExampleKernel, draw_sensitivity_kernel
from sola_tomo.study.figures.redrawing import Ledger, chosen, files_of
from sola_tomo.study.figures.report import Drawn, report_html
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy, open_solved
from sola_tomo.study.stages.phase_maps import PHASE_MAPS_KIND
from sola_tomo.study.store.damage import Damage
from sola_tomo.text.tables import write_table


def update_figures(study: Study, delays: pd.DataFrame, asked: Sequence[str] = ()) -> None:
    """The report holds those that were `asked` for, and all others that are still right."""
    ledger = Ledger(study, _other_model(study))
    settings = {
        "asked": list(asked),
        "config": study.config.model_dump(),
        "stages": [study.stage_record(name).get("key") for name in ("model", "crust_maps")],
        "files": ledger.digests,
    }

    def work() -> list[Path]:
        artist, solved = Artist(study, delays), open_solved(study, delays)
        _check_colour_limits(artist)
        plates = artist.plates(solved, store=True)
        kept, wanted = (
            {x: ledger.still_right(x) for x in plates},
            chosen(study, list(plates), asked),
        )
        # The slowest come first, so that the others are drawn beside them.
        stale = [x for x in wanted if not kept[x]]
        stale.sort(key=lambda x: ("resolving" not in x, x not in ("residuals", "coverage")))
        fresh = in_processes(lambda name: artist.save(name, plates[name]), stale, "Figures")
        kept |= {name: ledger.note(name, one) for name, one in zip(stale, fresh, strict=True)}
        drawn, report = [one for one in kept.values() if one], study.figure("report.html")
        write_text(report, report_html(artist, inputs.noise_model(solved), drawn))
        unchanged = f", {len(drawn) - len(stale)} of them unchanged" * (len(stale) < len(drawn))
        log.info(
            "Figures: %d in %s%s; start with %s.", len(drawn), report.parent, unchanged, report.name
        )
        return [report, *(path for one in drawn for path in files_of(one))]

    earlier = study.stage_record("figures").get("checksums", {})
    study.stage("figures", settings, work)
    if ledger.entries:
        study.add_to_record("figures", drawn=ledger.entries)
    # Figures of an earlier model go, unless someone has changed them since.
    for name in earlier.keys() - set(study.stage_record("figures")["files"]):
        with suppress(Damage):
            study.checksums.verify({name: earlier[name]})
            (study.folder / name).unlink()


class Artist(Atlas):
    """Draws a study's figures, with all its maps on one view."""

    @classmethod
    def as_solved(
        cls, study: Study, solved: Sequence[SolvedStudy], answers: str | None = None
    ) -> "Artist":
        """It draws on the grid of the solutions, and writes to the folder `answers`, if any."""
        study = study.with_settings(grid=GridSettings(**solved[0]._snapshot.config["grid"]))
        delays = pd.concat({id(one.delays): one.delays for one in solved}.values())
        return cls(
            replace(study, answers=Path(answers) if answers else None),
            delays.reset_index(drop=True),
        )

    def save(self, name: str, plate: Plate) -> Drawn:
        with drawing(stem := self.study.figure(name)) as figure:
            return Drawn(stem, plate(figure))

    def plates(self, solved: list[SolvedStudy], *, store: bool = False) -> dict[str, Plate]:
        """The report's figures in order, by name. Nothing is solved until one is drawn.

        With `store`, a comparison also goes into outputs/.
        """
        plates: dict[str, Plate] = {}
        for part in solved:
            name: str = part.parameter
            plates[name] = partial(averages.draw_averages, self, name)
            if self.shows_km_s(name):
                plates[f"{name}_km_s"] = partial(averages.draw_velocities, self, name)
            if name == "xi":
                plates["anisotropy"] = partial(averages.draw_anisotropy, self)
            if name == "gs":  # its resolution is much like that of gc
                plates["azimuthal"] = partial(draw_azimuthal, self)
            elif part._answers.fields.field_of(name).name == name:
                plates |= self._details(part, store)
        # Release 0.1.0 had no budget.
        if f"{variable_of(solved[0].parameter)}_sigma_data" in self.model:
            plates["budget"] = partial(averages.draw_budget, self)
        return plates | inputs.plates(self, solved)

    def comparison(self, compared: xr.Dataset, other: str, title: str = OWN_RESULT) -> Drawn:
        """Also stores the comparison in outputs/."""
        self._store(compared, other)
        name = _comparison_name(parameter_of(compared), other)
        return self.save(name, partial(draw_comparison, self, compared, other, title))

    def split_test(self, halves: xr.Dataset) -> Drawn:
        return self.save(
            f"{parameter_of(halves)}_split_test", partial(draw_split_test, self, halves)
        )

    def phase_maps(self, path: Path) -> None:
        maps = read_netcdf(path, PHASE_MAPS_KIND)
        shown, periods_s = maps["dlnc_localised"], inputs.some_of(maps["period"].to_numpy(), 4)

        def panel(name: str, title: str, scale: Scale) -> Panel:
            mapped = maps[name].where(shown > 0).sel(period=periods_s)
            limits = self.chosen_limits(name, scale) or limits_in_view([mapped], scale, self.view)
            return Panel(maps[name], title, limits, scale, shown)

        panels = [
            panel("dlnc", OWN_RESULT, "anomaly"),
            panel("dlnc_sigma", "Uncertainty", "positive"),
        ]
        with drawing(self.study.folder / "figures" / path.stem) as figure:
            draw_slices(figure, panels, "period", periods_s, self.view, grey="Not localised")
        if "gc" in maps:
            with drawing(self.study.folder / "figures" / f"{path.stem}_azimuthal") as figure:
                draw_bars_over(self, figure, maps, panels[0], "period", periods_s)

    def _details(self, solved: SolvedStudy, store: bool) -> dict[str, Plate]:
        name, example = solved.parameter, ExampleKernel(self, solved)
        plates: dict[str, Plate] = {}
        if other := _other_model(self.study):

            def compare(figure: Figure) -> str:
                compared = solved.compare(other)
                if store:
                    self._store(compared, other.stem)
                limits = self.limits(name)
                return draw_comparison(self, compared, other.stem, OWN_RESULT, figure, limits)

            plates[_comparison_name(name, other.stem)] = compare
        plates[f"{name}_resolution"] = partial(averages.draw_resolution, self, name)
        plates[f"{name}_misfit"] = partial(averages.draw_misfit, self, name)
        lines = self.study.config.figures.sections or [example.line(2, inside=True)]
        for number, ends in enumerate(lines, 1):
            plates[f"{name}_section{number}"] = partial(averages.draw_section, self, name, ends)
        return plates | {
            f"{name}_resolving_kernel": example.draw,
            f"{name}_sensitivity_kernel": partial(draw_sensitivity_kernel, self, solved),
            f"{name}_tradeoff": partial(averages.draw_trade_off, solved),
        }

    def _store(self, compared: xr.Dataset, other: str) -> None:
        path = self.study.output(f"{_comparison_name(parameter_of(compared), other)}.nc")
        write_netcdf(path, compared.data_vars, "comparison", {"with": other})
        write_table(by_depth(compared), path.with_suffix(".csv"))


def _check_colour_limits(atlas: Atlas) -> None:
    known = [
        f"{variable_of(name)}{ending}" for name in parameters_of(atlas.model) for ending in MAPPED
    ]
    known = [name for name in (*known, *parameters_of(atlas.model)) if name in atlas.model]
    known += ["residual_s", "dlnc", "dlnc_sigma"]
    for name in atlas.study.config.figures.colour_limits:
        if name not in known:
            problem = f"colour_limits: no map shows {name}. Choose from {', '.join(known)}."
            raise atlas.study.setting_error("figures", problem)


def _comparison_name(parameter: str, other: str) -> str:
    return f"{parameter}_vs_{file_name(other)}"


def _other_model(study: Study) -> Path | None:
    name = study.config.figures.compare_with
    if name and not study.resolve(name).is_file():
        problem = f"compare_with names no file: {study.resolve(name)}. Check the path."
        raise study.setting_error("figures", problem)
    return study.resolve(name) if name else None
