"""Rows that the settings leave out. They stay in the delay table, with all that was measured.

`leave_out` names events and stations of any data. The limits that a user has set in `events` and
`stations` act here on the records of `waveforms`; narrowing.py applies them to downloads.
"""

from typing import Any

import numpy as np
import pandas as pd

from sola_tomo.data.delays import path_ends
from sola_tomo.data.events import Event
from sola_tomo.geometry import distance_rad
from sola_tomo.measurement.event import EventResult
from sola_tomo.progress import log
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.events import Recorded, some_of

LEFT_OUT = "left_out"
_NAMED = "named in leave_out"
_NOT_LIMITS = {"catalogue", "provider", "channels", "connections", "retries", "first_wait_s"}


def leaving_settings(study: Study) -> dict[str, Any] | None:
    """All that decides which rows are left out, or None if nothing does."""
    config = study.config
    found = {"leave_out": config.leave_out.model_dump(mode="json", exclude_defaults=True)}
    for key, selection in (("events", config.events), ("stations", config.stations)):
        if config.waveforms and selection:
            found[key] = selection.model_dump(mode="json", exclude_unset=True, exclude=_NOT_LIMITS)
    return {key: value for key, value in found.items() if value} or None


def why_event_is_left_out(study: Study, recorded: Recorded) -> str:
    """Empty if it is not."""
    config, event = study.config, recorded.event
    if config.leave_out.names_event(recorded.name):
        return _NAMED
    if config.waveforms and config.events and isinstance(event, Event):
        return "" if config.events.admitted([event]) else "outside the setting events"
    return ""


def without_left_out(study: Study, recorded: Recorded, result: EventResult) -> EventResult:
    """With those rows marked, and without their paths' say in the count of cycles."""
    rows, selection = result.rows.copy(), study.config.stations
    why = np.full(len(rows), why_event_is_left_out(study, recorded), dtype=object)
    named = _names(rows, "station")
    why[(why == "") & named.map(study.config.leave_out.names_station).to_numpy()] = _NAMED
    if study.config.waveforms:
        admitted = named.map(selection.admits_name).to_numpy(copy=True)
        if selection.limits_distance and "rec_lat" in rows:
            distances_deg = np.degrees(distance_rad(*path_ends(rows)))
            admitted &= np.array([selection.admits_distance(one) for one in distances_deg])
        why[(why == "") & ~admitted] = "outside the setting stations"
    if not why.any():
        return result
    _mark(rows, why)
    return EventResult(rows, [curve for curve in result.curves if not why[curve.first_row]])


def leave_out_named(study: Study, table: pd.DataFrame) -> None:
    """Mark the rows of any data that `leave_out` names, and warn of names that match no row."""
    leave_out = study.config.leave_out
    if not (leave_out.events or leave_out.stations):
        return
    events, stations = _names(table, "event"), _names(table, "station")
    is_named = events.isin(list(filter(leave_out.names_event, events.unique())))
    is_named |= stations.isin(list(filter(leave_out.names_station, stations.unique())))
    _mark(table, np.where(is_named, _NAMED, ""))
    if unused := leave_out.unmatched(events.unique(), stations.unique()):
        log.warning(
            "leave_out: no row has the name %s. Check the columns event and station of %s.",
            some_of(unused),
            study.delays_path,
        )


def _names(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows[column].fillna("").astype(str)


def _mark(rows: pd.DataFrame, why: np.ndarray) -> None:
    """A row that was rejected for another reason keeps it."""
    in_array = rows.reindex(columns=["array_number"])["array_number"].notna()
    marked = (why != "") & (rows["status"].isin(["ok", "cycle_uncertain"]) | in_array).to_numpy()
    if marked.any():
        rows["detail"] = rows.reindex(columns=["detail"])["detail"].astype(object).mask(marked, why)
        rows.loc[marked, "status"] = LEFT_OUT
