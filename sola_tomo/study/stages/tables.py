"""The rows that a study takes from its delay tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.data.delays import read_delays
from sola_tomo.progress import log
from sola_tomo.study.folder import Study

_PERIOD_TOLERANCE = 0.02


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
