"""Tables whose values cannot be what their header calls them, and the name that would fit."""

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays.paths import travelled_km

LARGEST_DELAY_SHARE = 0.5  # of the travel time
_FASTEST_FUNDAMENTAL_KM_S = 10.0
_SLOWEST_KM_S, _FASTEST_KM_S = 0.01, 100.0
# The typical |dc/c| that a table may have at 100 s and more, on paths of 3000 km and more. It grows
# toward shorter periods and paths. Empirical: published global sets stay below 0.4 of this limit,
# and pairs of stations in Tibet below 0.8. Their delays in seconds, read as percent, exceed it.
_LARGEST_CHANGE, _MANTLE_PERIOD_S, _LONG_PATH_KM = 0.025, 100.0, 3000.0
_GROWTH_WITH_FREQUENCY, _GROWTH_WITH_SHORTNESS = 1.2, 0.5
_WIDEST_SPREAD = 0.25  # of ln(velocity), beyond which values that grow with distance are times


def finite_median(values: Floats | pd.Series) -> float:
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    return float(np.median(numbers)) if numbers.size else np.nan


def find_contradiction(rows: pd.DataFrame, *, trust_changes: bool) -> tuple[str, str] | None:
    """What is wrong with the typical row, and a name for its value that would put it right.

    The rows have both the value as the file gives it and the delay that it became.
    """
    if "velocity_change" in rows and not trust_changes and (found := _of_changes(rows)):
        return found
    if "velocity" in rows or "time" in rows:
        return _of_speeds(rows)
    if finite_median(rows["c_ref_km_s"]) > _FASTEST_KM_S:
        return None  # the fault is in the reference velocity, and each row says so
    share = finite_median(rows["delay_s"].abs() * rows["c_ref_km_s"] / travelled_km(rows))
    if share > LARGEST_DELAY_SHARE:
        problem = f"the delays are typically {100 * share:.0f} % of the travel time."
        if abs(share - 1) < 0.3:
            return f"{problem} They may be whole travel times.", "phase_time_s"
        return f"{problem} They may be in another unit, or other data.", "delay_ms"
    return _too_fast(rows, "")


def _of_changes(rows: pd.DataFrame) -> tuple[str, str] | None:
    limit = (
        _LARGEST_CHANGE
        * np.maximum(_MANTLE_PERIOD_S / rows["period_s"], 1) ** _GROWTH_WITH_FREQUENCY
        * np.maximum(_LONG_PATH_KM / travelled_km(rows), 1) ** _GROWTH_WITH_SHORTNESS
    )
    for name, words, share in (("velocity_change", "changes", 1), ("sigma_share", "errors", 0.5)):
        if name in rows and finite_median(rows[name].abs() / limit) > share:
            return (
                f"the header says that the values are changes of velocity, but {words} of "
                f"{100 * finite_median(rows[name].abs()):.2g} % are too large for these paths and "
                "periods. They may be delays in seconds. If they are percent after all, name their "
                "column dc_c_percent.",
                "delay_s",
            )
    return None


def _of_speeds(rows: pd.DataFrame) -> tuple[str, str] | None:
    kind = "group" if rows["group"].all() else "phase"
    values = rows["velocity" if "velocity" in rows else "time"].dropna()
    typical, velocity_km_s = finite_median(values), finite_median(rows["c_ref_km_s"])
    if (values < 0).mean() > 0.25 and values[values < 0].nunique() > 1:
        return "many of the values are negative, so they may be delays.", "delay_s"
    if "time" in rows:
        are_speeds = velocity_km_s > _FASTEST_KM_S and values.between(0, 10).all()
        return _too_fast(rows, f"{kind}_velocity_km_s" if are_speeds else "delay_s")
    logs = np.log(rows["velocity"].where(rows["velocity"] > 0))
    if logs.std() > max(_WIDEST_SPREAD, 3 * (logs - np.log(travelled_km(rows))).std()):
        return (
            "the velocities grow in step with the distance, so they may be times.",
            f"{kind}_time_s",
        )
    if typical > _FASTEST_KM_S or 0 < typical < _SLOWEST_KM_S:
        problem = f"the velocity must be a number in km/s, but is near {typical:.3g}."
        unit = "m_s" if typical > _FASTEST_KM_S else "km_s"
        return f"{problem} The header may give the wrong unit.", f"{kind}_velocity_{unit}"
    return _too_fast(rows, "")


def _too_fast(rows: pd.DataFrame, name: str) -> tuple[str, str] | None:
    velocity_km_s = finite_median(rows["c_ref_km_s"][rows["overtone"] == 0])
    if not velocity_km_s > _FASTEST_FUNDAMENTAL_KM_S:
        return None
    return (
        f"no fundamental mode is as fast as these, at {velocity_km_s:.3g} km/s. They may be "
        "overtones, the times may be delays or velocities, or columns may be swapped.",
        name,
    )
