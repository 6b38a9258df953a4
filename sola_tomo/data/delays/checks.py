"""Whether the values that were read from a delay table are possible."""

from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays.contradictions import (
    LARGEST_DELAY_SHARE,
    find_contradiction,
    finite_median,
)
from sola_tomo.data.delays.cures import Naming
from sola_tomo.data.delays.names import PLACES, SKIP
from sola_tomo.data.delays.paths import major_fraction
from sola_tomo.data.table_settings import WAVES
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log

# No phase velocity is known to this share, so a smaller error is not in seconds.
SMALLEST_ERROR_SHARE = 1e-4
_FEWEST_FOR_SCATTER = 100


def refuse_contradiction(naming: Naming, table: pd.DataFrame, *, trust_changes: bool) -> None:
    """Refuse a table whose typical row cannot be what its columns are called."""
    accepted = (table["status"] == "ok") & ~table["ragged"]
    if found := find_contradiction(table[accepted], trust_changes=trust_changes):
        raise _refusal(naming, table, int(np.argmax(accepted)), *found)


def mark_unreadable(naming: Naming, table: pd.DataFrame, time_s: Floats) -> None:
    """A file is refused if most of its rows lack something essential."""
    path = naming.path
    places, share = table[PLACES].to_numpy(dtype=float), major_fraction(table)
    has_errors = table["sigma_s"].notna().any() or table["damaged"].str.contains("sigma").any()
    rules = {
        "the line does not match the header's columns. Complete it.": ~table["ragged"],
        "a position is not a latitude and longitude in degrees. Correct it.": (
            np.abs(places) <= [90, 360, 90, 360]
        ).all(axis=1),
        "the wave must be rayleigh or love.": table["wave"].isin(WAVES.values()),
        "the overtone must be a whole number, 0 for the fundamental mode.": table["overtone"] >= 0,
        "the period must be a positive number of seconds.": table["period_s"] > 0,
        "the velocity must be a number in km/s.": table["c_ref_km_s"].between(0.01, 100),
        "the delay is not a number. Write one, or give the row a status.": np.isfinite(
            table["delay_s"]
        ),
        "the delay makes the travel time negative.": ~((time_s > 0) & (table["delay_s"] < -time_s)),
        "sigma_s must be a positive number.": (table["sigma_s"] > 0) | (not has_errors),
        "major_fraction must lie between 0 and 1.": (share >= 0) & (share <= 1),
    }
    broken = np.array([~np.asarray(holds, dtype=bool) for holds in rules.values()])
    accepted = (table["status"] == "ok").to_numpy()
    unusable = (broken.any(axis=0) | (table["problem"] != "").to_numpy()) & accepted
    bad = unusable | (accepted & (table["damaged"] != "").to_numpy())
    if not bad.any():
        return
    # A blank says that nothing was measured, and is no sign that the file is misunderstood.
    is_blank = (table["delay_s"] + table["c_ref_km_s"]).isna() & (table["damaged"] == "")
    is_blank &= ~table["ragged"] & np.isfinite(places).all(axis=1)
    usable = (accepted & ~unusable).sum()
    is_refused = not usable or (unusable & ~is_blank).sum() > usable
    first = int(np.argmax(unusable if is_refused else bad))
    problem = f"the cell of {table['damaged'].iloc[first]} cannot be read. Correct or empty it."
    if unusable[first]:
        problem = list(rules)[broken[:, first].argmax()]
    if not table["ragged"].iloc[first]:
        problem = table["problem"].iloc[first] or problem
    if is_refused:
        raise _refusal(naming, table, first, problem)
    error = file_error(path, int(table["line"].iloc[first]), problem)
    log.warning("%s %d such rows are marked unreadable.", error, bad.sum())
    table.loc[bad, "status"] = "unreadable"
    table.loc[bad, "detail"] = [f"{Path(path).name}, line {line}" for line in table["line"][bad]]


def doubt_errors(naming: Naming, table: pd.DataFrame, time_s: Floats) -> None:
    """Warn of a table whose typical error cannot be right."""
    path = naming.path
    accepted = (table["status"] == "ok").to_numpy()
    delay_s, sigma_s = (table[name].to_numpy()[accepted] for name in ("delay_s", "sigma_s"))
    error_s, size_s = finite_median(sigma_s), finite_median(np.abs(delay_s))
    if (
        finite_median(sigma_s / time_s[accepted]) < SMALLEST_ERROR_SHARE
        and not 0 < size_s < 100 * error_s
    ):
        log.warning(
            "%s: errors near %.2g s are too small to be right. If they are relative or in another "
            "unit, name their column sigma_relative, sigma_percent or sigma_km_s, %s",
            path,
            error_s,
            naming.how_to_rename(error="sigma_relative"),
        )
    elif finite_median(sigma_s / time_s[accepted]) > LARGEST_DELAY_SHARE:
        log.warning(
            "%s: errors near %.3g s are about as large as the travel times. If they are in another "
            "unit, name their column sigma_m_s, sigma_percent or sigma_s, %s",
            path,
            error_s,
            naming.how_to_rename(error="sigma_m_s"),
        )
    elif len(delay_s) >= _FEWEST_FOR_SCATTER and 0 < 3 * size_s < error_s:
        log.warning(
            "%s: errors near %.3g s are far larger than the delays, near %.2g s. If that column "
            "holds weights, leave it out, %s",
            path,
            error_s,
            size_s,
            naming.how_to_rename(error=SKIP),
        )


def _describe_row(row: pd.Series) -> str:
    """What a row was taken to say."""
    names = (*PLACES, "overtone", "period_s", "c_ref_km_s", "delay_s", "sigma_s")
    return ", ".join([f"wave = {row['wave']}", *(f"{name} = {row[name]:g}" for name in names)])


def _refusal(
    naming: Naming, table: pd.DataFrame, row: int, problem: str, better_name: str = ""
) -> InputError:
    cure = "Correct the file."
    if better_name and naming.names:
        cure = f"If the header is wrong, name the columns, {naming.how_to_rename(better_name)}"
    elif naming.names:
        cure = (
            f"If that is wrong, name the columns otherwise. They were read {naming.how_to_rename()}"
        )
    return file_error(
        naming.path,
        int(table["line"].iloc[row]),
        f"{problem} The row was understood as {_describe_row(table.iloc[row])}. {cure}",
    )
