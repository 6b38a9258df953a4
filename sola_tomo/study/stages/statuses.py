"""The statuses that the program gave to the rows of a table whose ledger is missing.

Release 0.1.0 kept no ledger. The statuses are worked out again, with the settings of that time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sola_tomo.data.delays import REASONS, corrected_delay_s
from sola_tomo.errors import SolaTomoError
from sola_tomo.progress import log
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.corrections import correct
from sola_tomo.study.stages.leaving_out import LEFT_OUT
from sola_tomo.study.stages.measure import stored_rows
from sola_tomo.study.stages.tables import TableFile, read_tables, tables_identity
from sola_tomo.study.store.rows import essentials, match_rows, unmatched
from sola_tomo.study.store.stage_records import recorded_settings

_SELECTION = ("waves", "overtones", "periods_s", "missing_sigma_s", "outlier_sigmas")
_GIVEN_LAST = ("ok", "outlier", "outside_grid")  # to rows that their source had accepted


def recall_statuses(
    study: Study, tables: Sequence[TableFile], rows: pd.DataFrame
) -> tuple[pd.Series, int]:
    """The program's status of each row, and the number of rows that the table should also have."""
    settings = recorded_settings(study.stage_record("delays"))
    then = _study_then(study, settings)
    status = rows["status"].str.lower()
    made = status.where(status.isin(list(REASONS)) & ~status.isin(_GIVEN_LAST), "ok")
    unchanged = settings.get("tables") == tables_identity(tables)
    left, lost = rows, 0
    was_disabled, log.disabled = log.disabled, True  # nothing of this is news
    try:
        for source, is_as_then in (
            (_measured(then, settings.get("measured", [])), True),
            (_from_tables(then, tables), unchanged),
        ):
            found = match_rows(left, source)
            index, given = left.index[found >= 0], source["status"].to_numpy()[found[found >= 0]]
            made[index] = np.where(is_as_then | (given == status[index].to_numpy()), given, "ok")
            lost += is_as_then * int(unmatched(found, len(source)).sum())
            left = left[found < 0]
        made = _after_rejections(then, rows, made.where(rows["delay_s"].notna(), status))
    finally:
        log.disabled = was_disabled
    return made.mask(status == LEFT_OUT, LEFT_OUT), lost


def _study_then(study: Study, settings: dict[str, Any]) -> Study:
    """With the selection and limits of the record, and no corrections: the rows have theirs."""
    changes = {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in settings.items()
        if key in _SELECTION
    }
    if settings.get("measurement"):
        changes["measurement"] = study.config.measurement.model_copy(update=settings["measurement"])
    if "region" in settings:
        region_deg, max_outside = settings["region"]
        limits = {"region_deg": tuple(region_deg), "max_outside": max_outside}
        changes["grid"] = study.config.grid.model_copy(update=limits)
    return study.with_settings(
        **changes, crust="none", ellipticity=False, iterations=0, starting_model=None, moho=None
    )


def _from_tables(study: Study, tables: Sequence[TableFile]) -> pd.DataFrame:
    try:
        return essentials(read_tables(study, tables) if tables else pd.DataFrame())
    except SolaTomoError:  # the tables no longer suit the settings of that time
        return essentials(pd.DataFrame())


def _measured(study: Study, names: Sequence[str]) -> pd.DataFrame:
    """Rows that cannot be recalled keep the reasons that they show."""
    try:
        return essentials(stored_rows(study, names))
    except SolaTomoError:  # the guide of that time is gone
        return essentials(pd.DataFrame())


def _after_rejections(study: Study, rows: pd.DataFrame, status: pd.Series) -> pd.Series:
    """Rows outside the grid and outliers are rejected again, from the table's own numbers."""
    corrected = rows["crust_s"].notna() & rows["overtone"].notna()
    table = rows[corrected].assign(status=status, delay_s=lambda part: corrected_delay_s(part))
    table = table.astype({"overtone": int}).reset_index(drop=True)
    correct(study, table, released_rule=True)
    status = status.mask(~corrected & (status == "ok"), "distance")  # such rows get no corrections
    status[corrected] = table["status"].to_numpy()
    return status
