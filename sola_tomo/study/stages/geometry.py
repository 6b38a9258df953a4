"""Refusing a study that could use none of its records, before any of them is measured."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from sola_tomo.data.delays import PLACES
from sola_tomo.data.records import EventRecords
from sola_tomo.data.time_axis import TimeAxis
from sola_tomo.errors import Rejection
from sola_tomo.measurement.event import locate_station
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.corrections import misses_the_grid
from sola_tomo.study.stages.events import Recorded

_ANY_AXIS = TimeAxis(0.0, 1.0, 8192, (0.001, 0.002, 0.1, 0.2))  # only places are read


def check_geometry(study: Study, found: Sequence[Recorded]) -> None:
    """Events are read until one has a path that the grid takes, which is usually the first."""
    if study.grid.is_global:
        return
    seen = []
    for recorded in found:
        if len(paths := paths_of(study, recorded)):
            if not misses_the_grid(study, paths).all():
                return
            seen.append(paths)
    if not seen:
        return  # measuring tells why no station has a place
    low, high = pd.concat(seen)[PLACES[2:]].agg(["min", "max"]).to_numpy()
    problem = "no station or earthquake lies in region_deg. Put it round the stations"
    if study.config.grid.max_outside is not None:
        problem = "every path has more than max_outside of its length outside. Remove that setting"
    raise study.setting_error(
        "grid",
        f"{problem}. The stations lie at longitudes {low[1]:.1f} to {high[1]:.1f} and latitudes "
        f"{low[0]:.1f} to {high[0]:.1f}. Nothing was measured.",
    )


def paths_of(study: Study, recorded: Recorded) -> pd.DataFrame:
    event, ends = recorded.event, []
    if not isinstance(event, str):
        units = study.config.record_units
        records = EventRecords(
            event, recorded.files, _ANY_AXIS, recorded.stations, record_units=units
        )
        for sensors in records.sensors.values():
            with suppress(Rejection):
                station = locate_station(records, sensors)
                source_deg = event.latitude_deg, event.longitude_deg
                ends.append([*source_deg, station.latitude_deg, station.longitude_deg])
    return pd.DataFrame(ends, columns=PLACES)
