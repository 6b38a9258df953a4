"""The rows that a study takes from its delay tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.data.delays import read_delays
from sola_tomo.data.table_settings import DelayTable
from sola_tomo.progress import log
from sola_tomo.storage import file_digest
from sola_tomo.study.folder import Study

_PERIOD_TOLERANCE = 0.02


class TableFile(NamedTuple):
    """A file of delays, and the keywords of `read_delays` that its entry in the settings gives."""

    path: Path
    facts: dict[str, Any]


def find_tables(study: Study) -> list[TableFile]:
    """The files that the setting `delays` matches, each once. A described entry beats a pattern."""
    found: dict[Path, TableFile] = {}
    for entry in study.config.delays:
        described = entry if isinstance(entry, DelayTable) else DelayTable(path=entry)
        facts = described.model_dump(exclude={"path"}, exclude_defaults=True)
        for path in study.matches("delays", [described.path]):
            earlier = found.get(path.resolve(), TableFile(path, {})).facts
            if earlier and facts and earlier != facts:
                raise study.setting_error("delays", f"two entries describe {path}. Keep one.")
            found[path.resolve()] = TableFile(path, facts or earlier)
    return list(found.values())


def tables_identity(tables: Sequence[TableFile]) -> list[Any]:
    """What the rows depend on: the content of each file, and what the settings say of it."""
    return [[file_digest(path), facts] if facts else file_digest(path) for path, facts in tables]


def read_tables(study: Study, tables: Sequence[TableFile | Path]) -> pd.DataFrame:
    """The rows of published tables that have the study's waves, overtones and periods."""
    config = study.config
    files = [t if isinstance(t, TableFile) else TableFile(t, {}) for t in tables]
    table = pd.concat(
        [read_delays(path, **facts).assign(table=path.name) for path, facts in files],
        ignore_index=True,
    )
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
