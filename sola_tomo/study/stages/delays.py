"""The stage that gathers the delays, corrects them and writes the study's table."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sola_tomo.data.delays import COLUMNS, MEASURED
from sola_tomo.data.events import Event
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.storage import digest
from sola_tomo.study.edits import EditedTable
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.advice import commonest_reason
from sola_tomo.study.stages.background import judged_outliers
from sola_tomo.study.stages.catalogue import Catalogue
from sola_tomo.study.stages.corrections import correct
from sola_tomo.study.stages.crust import has_own_columns, start_identity, study_start
from sola_tomo.study.stages.cycles import guide_identity
from sola_tomo.study.stages.events import (
    RECORDS,
    choose_pairs,
    find_events,
    normal_station_name,
    with_neighbours,
)
from sola_tomo.study.stages.geometry import check_geometry
from sola_tomo.study.stages.leaving_out import leave_out_named, leaving_settings
from sola_tomo.study.stages.measure import measure_events, result_paths, show_pair
from sola_tomo.study.stages.offsets import update_offsets
from sola_tomo.study.stages.statuses import recall_statuses
from sola_tomo.study.stages.tables import find_tables, read_tables, tables_identity
from sola_tomo.study.store.stage_records import recorded_settings
from sola_tomo.study.upgrade.first_release import snapshot_released

ALL_PAIRS = ("", "")


def update_delays(
    study: Study, source: str = "", station: str = "", *, for_model: bool = False
) -> None:
    """Bring the delay table up to date: all of it, or one source or pair and those done before.

    If it is `for_model`, what would stop the later stages is refused before any measuring.
    """
    config = study.config
    tables = find_tables(study)
    found = find_events(study) if config.waveforms or not tables else []
    if not (found or tables):
        raise study.setting_error(
            "waveforms",
            f"the study has no data. Set waveforms or delays, or fill {RECORDS} with get_data.",
        )
    pair = source, normal_station_name(station)
    if source and not choose_pairs(found, [pair]):
        raise InputError(f"the study has no records of {source}. Check the name, or run get_data.")
    earlier = recorded_settings(study.stage_record("delays")).get("pairs", [])
    pairs = sorted({pair, *map(tuple, earlier)})
    pairs = [ALL_PAIRS] if ALL_PAIRS in pairs else pairs
    found = with_neighbours(found, _catalogue(study) if found else [])
    if station:
        show_pair(study, choose_pairs(found, [*pairs, pair]), *pair)
    found = choose_pairs(found, pairs)
    results = result_paths(study, found)
    grid = config.grid
    settings: dict[str, Any] = {
        **study.crust_identity,
        **config.model_dump(
            include={"waves", "overtones", "periods_s", "crust_route", "ellipticity"}
        ),
        **config.model_dump(include={"missing_sigma_s", "outlier_sigmas", "source_crust"}),
        "region": (grid.region_deg, grid.max_outside),
        "measurement": config.measurement.model_dump() if found else None,
        "guides": guide_identity(study) if found else None,
        "path_figures": config.figures.paths if found else None,
        "pairs": pairs,
        "left_out": leaving_settings(study),
        "measured": [path.name for path in results],
        "tables": tables_identity(tables),
    }
    if len(entries := {table.pattern for table in tables}) > 1:
        settings["data_sets"] = sorted(entries)
    must_state = config.errors.model == "stated" and config.missing_sigma_s is None
    settings["needs_stated_errors"] = bool(tables) and must_state
    settings |= start_identity(study)
    if study.crust and "period_step" in config.kernels.model_fields_set:
        settings["period_step"] = config.kernels.period_step
    if (outliers := judged_outliers(study)) is not None:
        settings["outliers"] = digest(outliers[["src_lat", "rec_lat", "delay_s"]].values.tolist())
    snapshot_released(study)
    recall = partial(recall_statuses, study, tables)
    edited = EditedTable.inspect(study.delays_path, recall, save=study.is_writable)
    problem = "edits are dropped" if study.drop_edits and edited.edit_count else edited.damage

    def work() -> list[Path]:
        parts = [read_tables(study, tables)] if tables else []
        if for_model and not all(path.exists() for path in results):
            if has_own_columns(study):
                study_start(study)
            check_geometry(study, [] if tables else found)
        if found:
            parts.append(measure_events(study, found, results, config.figures.paths))
        if found and tables:
            parts[-1]["data_set"] = MEASURED
        table = pd.concat(parts, ignore_index=True)
        table = table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table])))
        leave_out_named(study, table)
        correct(study, table, outliers)
        edited.write(table, drop_edits=study.drop_edits)
        log.info("Delays: %s, in %s.", summarise(table), study.delays_path)
        return []  # the table may be edited, so its ledger checks it

    uses = ["measurement"] * bool(found) + ["crust"] * bool(study.crust)
    study.stage("delays", settings, work, uses=uses, problem=problem)
    update_offsets(study, has_several_sets=len(entries) + bool(found) > 1)


def table_paths(study: Study) -> list[Path]:
    return [table.path for table in find_tables(study)]


def summarise(table: pd.DataFrame) -> str:
    counts = table["status"].value_counts()
    reasons = ", ".join(f"{count:,} {status}" for status, count in counts.items() if status != "ok")
    return f"{counts.get('ok', 0):,} of {len(table):,} accepted" + (
        f" ({reasons})" if reasons else ""
    )


def accepted_delays(study: Study) -> pd.DataFrame:
    """The rows of the study's table that are to be inverted."""
    table = study.read_table()
    accepted = table[table["status"] == "ok"].reset_index(drop=True)
    if accepted.empty:
        raise InputError(
            f"{study.delays_path}: {summarise(table)}. {commonest_reason(study, table)}"
        )
    if accepted[["crust_s", "ellipticity_s"]].isna().any(axis=None):
        raise InputError(
            f"{study.delays_path}: an accepted row lacks its corrections. Write 0 for none."
        )
    return accepted


def _catalogue(study: Study) -> list[Event]:
    selection = study.config.events
    # Setting a limit on local records must not fetch a catalogue, and so measure them all again.
    given = selection.model_fields_set if selection else set()
    if study.config.waveforms and given and "catalogue" not in given:
        return []
    return Catalogue(study, selection).at_hand() if selection else []
