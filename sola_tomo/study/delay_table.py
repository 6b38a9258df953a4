"""The stage that gathers the delays, corrects them and writes the study's table."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sola_tomo.data.delays import COLUMNS, read_delays
from sola_tomo.data.event_files import read_events
from sola_tomo.data.events import Event
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.storage import file_digest
from sola_tomo.study.corrections import correct
from sola_tomo.study.download import catalogue_path
from sola_tomo.study.folder import Study
from sola_tomo.study.waveforms import (
    RECORDS,
    Recorded,
    choose_pairs,
    find_events,
    measure_events,
    normal_station_name,
    result_paths,
    with_neighbours,
)
from sola_tomo.text.tables import write_table

_PERIOD_TOLERANCE = 0.02
ALL_PAIRS = ("", "")


def update_delays(study: Study, source: str = "", station: str = "") -> None:
    """Bring the delay table up to date: all of it, or one source or pair and those done before."""
    config = study.config
    tables = study.matches("delays", config.delays)
    found = find_events(study) if config.waveforms or not tables else []
    if not (found or tables):
        raise study.setting_error(
            "waveforms",
            f"the study has no data. Set waveforms or delays, or fill {RECORDS} with get_data.",
        )
    pair = source, normal_station_name(station)
    if source and not choose_pairs(found, [pair]):
        raise InputError(f"the study has no records of {source}. Check the name, or run get_data.")
    earlier = json.loads(study.stage_record("delays").get("settings", "{}")).get("pairs", [])
    pairs = sorted({pair, *map(tuple, earlier)})
    pairs = [ALL_PAIRS] if ALL_PAIRS in pairs else pairs
    found = with_neighbours(found, _catalogue(study) if found else [])
    if station:
        _draw_pair(study, choose_pairs(found, [pair]), pair)
    found = choose_pairs(found, pairs)
    results = result_paths(study, found, config.figures.paths)
    grid = config.grid
    settings: dict[str, Any] = {
        **study.crust_identity,
        **config.model_dump(
            include={"waves", "overtones", "periods_s", "crust_route", "ellipticity"}
        ),
        **config.model_dump(include={"missing_sigma_s", "outlier_sigmas"}),
        "region": (grid.region_deg, grid.max_outside),
        "measurement": config.measurement.model_dump() if found else None,
        "pairs": pairs,
        "measured": [path.name for path in results],
        "tables": [file_digest(path) for path in tables],
    }

    def work() -> list[Path]:
        parts = [read_tables(study, tables)] if tables else []
        if found:
            parts.append(measure_events(study, found, results, config.figures.paths))
        table = pd.concat(parts, ignore_index=True)
        table = table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table])))
        correct(study, table)
        write_table(table, study.delays_path)
        log.info("Delays: %s, in %s.", summarise(table), study.delays_path)
        return [study.delays_path]

    study.stage("delays", settings, work)


def summarise(table: pd.DataFrame) -> str:
    counts = table["status"].value_counts()
    reasons = ", ".join(f"{count:,} {status}" for status, count in counts.items() if status != "ok")
    return f"{counts.get('ok', 0):,} of {len(table):,} accepted" + (
        f" ({reasons})" if reasons else ""
    )


def accepted_delays(study: Study) -> pd.DataFrame:
    """The rows of the study's table that are to be inverted."""
    table = read_delays(study.delays_path)
    accepted = table[table["status"] == "ok"].reset_index(drop=True)
    if accepted.empty:
        raise InputError(f"{study.delays_path}: {summarise(table)}. Add data, or relax the limits.")
    if accepted[["crust_s", "ellipticity_s"]].isna().any(axis=None):
        raise InputError(
            f"{study.delays_path}: an accepted row lacks its corrections. Write 0 for none."
        )
    return accepted


def read_tables(study: Study, paths: Sequence[Path]) -> pd.DataFrame:
    """The rows of published tables that have the study's waves, overtones and periods."""
    config = study.config
    table = pd.concat([read_delays(path) for path in paths], ignore_index=True)
    total = len(table)
    for key, column in (("waves", "wave"), ("overtones", "overtone")):
        if wanted := getattr(config, key):
            present = table[column].unique().tolist()
            table = table[table[column].isin(wanted) | (table["status"] == "unreadable")]
            if not table[column].isin(wanted).any():
                raise study.setting_error(
                    key, f"the tables hold only {present}. Choose from those."
                )
    if config.periods_s:
        table = table[_at_periods(study, table)]
    if len(table) < total:
        log.info(
            "Waves, overtones and periods select %d of the tables' %d rows.", len(table), total
        )
    table = table.reset_index(drop=True)
    unknown = (table["sigma_s"].isna() & (table["status"] == "ok")).to_numpy()
    if unknown.any():
        if config.missing_sigma_s is None:
            raise study.setting_error("delays", "a table states no errors. Set missing_sigma_s.")
        table.loc[unknown, "sigma_s"] = config.missing_sigma_s
    return table


def _at_periods(study: Study, table: pd.DataFrame) -> np.ndarray:
    """Each branch's period nearest to each that is asked for, which may be a rounded one."""
    chosen = (table["status"] == "unreadable").to_numpy(copy=True)
    periods = table["period_s"].to_numpy()
    for wanted in study.config.periods_s:
        gap = np.nan_to_num(np.abs(periods - wanted), nan=np.inf)
        close = (gap <= _PERIOD_TOLERANCE * wanted) | (np.floor(periods) == wanted)
        if not close.any():
            held = ", ".join(f"{period:g}" for period in np.unique(periods[periods > 0]))
            raise study.setting_error(
                "periods_s", f"no table has {wanted:g} s. Choose from {held}."
            )
        nearest = (
            pd.Series(gap)
            .groupby([table["wave"].to_numpy(), table["overtone"].to_numpy()])
            .transform("min")
        )
        chosen |= close & (gap == nearest.to_numpy())
    return chosen


def _catalogue(study: Study) -> list[Event]:
    selection = study.config.events
    return read_events(catalogue_path(study, selection)) if selection else []


def _draw_pair(study: Study, found: Sequence[Recorded], pair: tuple[str, str]) -> None:
    """A single pair always gets its figure, and its result on the terminal."""
    rows = measure_events(study, found, result_paths(study, found, True), True)
    if (rows["status"] == "no_records").all():
        raise InputError(f"{pair[0]} has no record of {pair[1]}. Check the name, or run get_data.")
    shown = rows.reindex(columns=["wave", "period_s", "delay_s", "sigma_s", "status"])
    log.info("%s", shown.to_string(index=False, float_format="{:.2f}".format))
