"""Which periods a study takes from its tables, and how it keeps their number within bounds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.delays import branches, change_reference, distinct_paths, is_group
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import log
from sola_tomo.study.config import MOST_PERIODS
from sola_tomo.study.folder import Study

_PERIOD_TOLERANCE = 0.02
_STEP = 1.02  # between the periods to which scattered ones are moved, so none moves by over 1 %
_MOST_REPEATED = 0.1  # the share of rows that may land on another period of their own path


def at_periods(table: pd.DataFrame, wanted_s: Sequence[float]) -> tuple[Booleans, list[float]]:
    """The rows at the periods that are asked for, and those of these periods that no row has.

    A period may be a rounded one, so each branch of each data set gives its nearest.
    """
    chosen, lacking_s = np.zeros(len(table), dtype=bool), []
    periods_s = table["period_s"].to_numpy()
    branch_of = table.groupby(["data_set", "wave", "overtone"]).ngroup().to_numpy()
    for period_s in wanted_s:
        gap_s = np.nan_to_num(np.abs(periods_s - period_s), nan=np.inf)
        close = (gap_s <= _PERIOD_TOLERANCE * period_s) | (np.floor(periods_s) == period_s)
        chosen |= close & (gap_s == pd.Series(gap_s).groupby(branch_of).transform("min").to_numpy())
        lacking_s += [period_s] * (not close.any())
    return chosen, lacking_s


def held_periods(table: pd.DataFrame) -> str:
    periods_s = _periods_s(table)
    if len(periods_s) > 40:
        return f"{len(periods_s):,} periods from {periods_s[0]:g} to {periods_s[-1]:g} s"
    return ", ".join(f"{period_s:g}" for period_s in periods_s) + " s"


def check_period_count(study: Study, table: pd.DataFrame) -> None:
    if len(_periods_s(table)) > MOST_PERIODS:
        raise study.setting_error(
            "delays",
            f"the tables hold {held_periods(table)}, but a study may have {MOST_PERIODS}. "
            "Choose some with periods_s.",
        )


def merge_scattered_periods(study: Study, table: pd.DataFrame) -> None:
    """Where there are too many periods, because rows have their own, move them to common ones.

    A row keeps its delay against the reference, which changes far more slowly with the period than
    its travel time does. Densely sampled curves are left alone: their neighbouring periods would
    become repeats, and count as independent measurements.
    """
    if len(_periods_s(table)) <= MOST_PERIODS:
        return
    steps = np.round(np.log(table["period_s"].where(_is_read(table))) / np.log(_STEP))
    common_s, moved = _common_s(steps.to_numpy()), np.zeros(len(table), dtype=bool)
    counts = table.groupby("data_set")["period_s"].nunique()
    for name in counts.sort_values(ascending=False, kind="stable").index:
        moved |= ((table["data_set"] == name) & steps.notna()).to_numpy()
        after = table.assign(period_s=np.where(moved, common_s, table["period_s"]))
        if len(_periods_s(after)) <= MOST_PERIODS:
            break
    rows = table[moved].assign(step=steps)
    curves = rows.assign(path=distinct_paths(rows)[1], is_group=is_group(rows))
    keys = ["table", "event", "path", "wave", "overtone", "is_group"]
    distinct = curves.drop_duplicates([*keys, "period_s"])
    if distinct.duplicated([*keys[1:], "step"]).mean() > _MOST_REPEATED:
        return
    log.warning(
        "The tables hold %s, and a study may have %d. So the rows of %s are moved by up to 1 %% to "
        "%d common periods, and keep their delays against the reference.",
        *(held_periods(table), MOST_PERIODS, ", ".join(rows["data_set"].unique())),
        rows["step"].nunique(),
    )
    for members in branches(rows).values():
        branch = _moved(study, rows.iloc[members])
        for name in ("period_s", "c_ref_km_s", "delay_s", "detail"):
            table.loc[branch.index, name] = branch[name]


def _moved(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of one branch at the common periods of their `step`."""
    rows, steps = rows.copy(), rows["step"].to_numpy()
    known_s = _common_s(np.unique([steps - 1, steps, steps + 1]))
    known_km_s = compute_dispersion(
        study.reference,
        rows["wave"].iloc[0],
        known_s,
        overtone=int(rows["overtone"].iloc[0]),
        eigenfunction_depth_km=0,
    ).velocities_at_sea_level_km_s[int(is_group(rows)[0])]
    change_reference(rows, np.interp(rows["period_s"], known_s, known_km_s))
    return rows.assign(
        detail=[f"measured at {period_s:g} s" for period_s in rows["period_s"]],
        period_s=_common_s(steps),
        c_ref_km_s=np.interp(_common_s(steps), known_s, known_km_s),
    )


def _common_s(steps: Floats) -> Floats:
    """They do not depend on the data, so a row keeps its period when others are added."""
    return np.round(_STEP**steps, 3)


def _is_read(table: pd.DataFrame) -> pd.Series:
    return (table["status"] != "unreadable") & (table["period_s"] > 0)


def _periods_s(table: pd.DataFrame) -> Floats:
    return np.unique(table["period_s"][_is_read(table)])
