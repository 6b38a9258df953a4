"""A first look at a study: one wave, few rows and coarse cells, solved in memory."""

import numpy as np
import pandas as pd

from sola_tomo.data.delays import RELATIVE_STATUS, corrected_delay_s, distinct_paths, is_group
from sola_tomo.data.netcdf import write_netcdf
from sola_tomo.errors import InputError
from sola_tomo.graphics.panels import Panel, draw_slices
from sola_tomo.graphics.style import drawing
from sola_tomo.inversion.fields import Field, Fields
from sola_tomo.inversion.invert import invert
from sola_tomo.inversion.noise import estimate_noise, stated_noise
from sola_tomo.inversion.outside import less_fitted_outside, outside_errors, with_outside
from sola_tomo.inversion.variables import describe
from sola_tomo.kernels.sensitivity import Unknown, build_sensitivity
from sola_tomo.progress import log
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.study.figures.atlas import Atlas
from sola_tomo.study.figures.inputs import some_of
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import split_by_parameter
from sola_tomo.study.stages.advice import commonest_reason
from sola_tomo.study.stages.corrections import correct
from sola_tomo.study.stages.events import find_events, with_neighbours
from sola_tomo.study.stages.leaving_out import leave_out_named
from sola_tomo.study.stages.measure import measure_events, result_paths
from sola_tomo.study.stages.tables import find_tables, read_tables
from sola_tomo.study.targets import choose_eta, make_targets

_CELLS, _LAYERS, _PERIODS, _PATHS, _EVENTS = 1200, 8, 4, 10_000, 16


def preview(study: Study) -> None:
    """Writes a model file and a map of its own. Nothing else of the study changes."""
    crust = study.crust if study.config.kernels.include_crust else None
    study = _coarse(study)
    config, grid, (name, rows) = study.config, study.grid, _some_rows(study)
    rows = with_outside(rows, grid)
    matrix = build_sensitivity(
        *(study.reference, rows, grid, name, config.kernels), crust=crust, include_crust=bool(crust)
    )
    inside = less_fitted_outside(rows)
    noise = stated_noise(rows) if config.errors.model == "stated" else estimate_noise(inside, grid)
    fields = Fields([Field(name, name, matrix, config.expected_rms_percent / 100)])
    targets = make_targets(config, grid, rows)
    problem = fields.problem(noise.errors(rows), targets, outside_errors(rows, grid))
    solver = SolverSettings(method="preconditioned", samples=64, memory_gb=config.solver.memory_gb)
    averages = invert(
        problem, corrected_delay_s(rows)[:, None], choose_eta(config, targets), solver
    )
    variables = describe(averages, fields, problem, grid, "the reference")
    warning = (
        f"This is a preview: {len(rows):,} delays, rays, coarse cells and one linear step. Its "
        "sigma counts only the errors of the data. Do not publish it."
    )
    path, facts = study.output("preview.nc"), {"warnings": warning}
    write_netcdf(path, variables, "preview", config.model_dump(mode="json"), facts)

    atlas, shown = Atlas(study, rows), variables[f"dln{name}_localised"]
    panel = Panel(variables[f"dln{name}"].rename(f"dln{name}"), "Preview", shown=shown)
    with drawing(stem := study.figure("preview")) as figure:
        depth_km = atlas.depths_km(shown)[:1]
        draw_slices(figure, [panel], "depth", depth_km, atlas.view, grey="Not localised")
    log.info("%s Look at %s.png; its model is %s.", warning, stem, path)


def _coarse(study: Study) -> Study:
    config, grid = study.config, study.grid
    edges_km = some_of(np.array(grid.depth_edges_km), _LAYERS + 1)
    spacing_deg = float(np.degrees(np.sqrt(grid.solid_angles.sum() / _CELLS)))
    cells = {"spacing_deg": max(spacing_deg, config.grid.spacing_deg), "equal_area": True}
    # The stored depth functions and backgrounds are those of the study's own grid.
    kernels = {"theory": "ray", "depth": "reference", "period_step": 0}
    return study.with_settings(
        grid=config.grid.model_copy(update=cells | {"depth_edges_km": tuple(edges_km)}),
        kernels=config.kernels.model_copy(update=kernels),
        errors=config.errors.model_copy(update={"moho_percent": 0}),
        targets=config.targets.model_copy(update={"radius_km": None, "half_height_km": None}),
        **{"eta": "auto", "iterations": 0, "starting_model": None, "moho": None},
    )


def _some_rows(study: Study) -> tuple[Unknown, pd.DataFrame]:
    """Of the tables as they are distributed, or else of a few events' records."""
    if tables := find_tables(study):
        table = read_tables(study, tables)
    else:
        found = with_neighbours(find_events(study), [])
        if not (found := found[:: -(-len(found) // _EVENTS) or 1]):
            raise study.setting_error("waveforms", "the study has no data. Run get_data first.")
        table = measure_events(study, found, result_paths(study, found), figures=False)
    leave_out_named(study, table)
    if parts := split_by_parameter(table[table["status"].isin(["ok", RELATIVE_STATUS])]):
        table = next(iter(parts.values()))
        table = table[table["overtone"] == table["overtone"].min()]
        table = table[is_group(table) == is_group(table).all()]
        table = table[table["period_s"].isin(some_of(np.unique(table["period_s"]), _PERIODS))]
        path_of = distinct_paths(table)[1]
        kept = np.random.default_rng(0).permutation(path_of.max() + 1)[path_of] < _PATHS
        correct(study, table := table[kept].reset_index(drop=True))
    for name, rows in split_by_parameter(table[table["status"] == "ok"]).items():
        return name, rows.reset_index(drop=True)
    raise InputError(f"the preview has no delay to invert. {commonest_reason(study, table)}")
