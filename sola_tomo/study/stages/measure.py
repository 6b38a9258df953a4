"""Measuring a study's events, each of which is done once and kept."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sola_tomo.arrays import Floats, slices
from sola_tomo.crust.amplitudes import CrustKinds
from sola_tomo.crust.corrections import PathCrust
from sola_tomo.data.events import Event
from sola_tomo.data.records import EventRecords
from sola_tomo.errors import InputError
from sola_tomo.measurement.branches import CERTAIN, Count
from sola_tomo.measurement.event import (
    Curve,
    EventResult,
    Measurer,
    shortest_point_period_s,
    unmeasured,
)
from sola_tomo.measurement.reference import Reference, guide_periods_s
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import log, progress_bar
from sola_tomo.storage import digest, file_digest, file_name, read_checked, write_checked
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.crust import CrustMaps
from sola_tomo.study.stages.cycles import Counts, count_cycles, read_guides
from sola_tomo.study.stages.events import Recorded
from sola_tomo.study.stages.leaving_out import LEFT_OUT, why_event_is_left_out, without_left_out
from sola_tomo.study.upgrade.revisions import cache_tag

if TYPE_CHECKING:
    from sola_tomo.graphics.path_figure import PathFigures

_EVENTS_PER_TASK = 8
_FEW_EVENTS = 5
_MOST_EVENTS_NAMED = 5
_Task = tuple[Recorded, Mapping[tuple[str, str], Count] | None]


def result_paths(study: Study, found: Sequence[Recorded]) -> list[Path]:
    """Where each event's result is cached. The name changes with anything that it depends on."""
    config = study.config
    shared = (
        cache_tag("measurement"),
        cache_tag("crust"),
        study.crust_identity,
        config.measured_waves,
        config.measured_periods_s,
        config.measurement.model_dump(exclude={"guide_model", "guide_maps"}),
        config.record_units,
    )
    used = {
        path
        for r in found
        for path in (*r.files.records, *r.files.responses, *r.files.station_lists)
    }
    digests = {path: (path.name, file_digest(path)) for path in used}

    def path(recorded: Recorded) -> Path:
        files = recorded.files
        contents = [
            digests[path] for path in (*files.records, *files.responses, *files.station_lists)
        ]
        # An event's printed form is rounded, so its fields go into the key.
        events = [
            vars(e) if isinstance(e, Event) else e for e in (recorded.event, *recorded.others)
        ]
        key = digest(shared, events, recorded.stations, contents)
        return _cache_folder(study) / f"{file_name(recorded.name)}_{key}.json"

    return [path(recorded) for recorded in found]


def measure_events(
    study: Study, found: Sequence[Recorded], paths: Sequence[Path], figures: bool
) -> pd.DataFrame:
    """The rows of all events, measuring those that have no whole result at their path yet."""
    _warn_of_large_sources(study, found)
    results, table, counts = _measure_and_count(study, found, paths)
    if figures:
        _draw_paths(study, found, paths, results, counts)
    return table


def show_pair(study: Study, found: Sequence[Recorded], source: str, station: str) -> None:
    """Draw one pair and log its rows, as they are when counted with all of `found`."""
    _, table, counts = _measure_and_count(study, found, result_paths(study, found), source)
    of_source = table["event"].str.lower() == source.lower() if source else True
    rows = table[of_source & (table["station"] == station)]
    if rows.empty:
        rows = table[of_source & table["status"].isin(["unreadable", "bad_source"])]
    if rows.empty:
        raise InputError(f"{source} has no record of {station}. Check the name, or run get_data.")
    tasks = [
        (replace(recorded, stations=(station,)), count)
        for recorded, count in zip(found, counts, strict=True)
        if recorded.name in set(rows["event"])
    ]
    list(_run(study, tasks, figures=True))
    shown = rows.reindex(columns=["wave", "period_s", "delay_s", "sigma_s", "status"])
    log.info("%s", shown.to_string(index=False, float_format="{:.2f}".format))


def stored_rows(study: Study, names: Sequence[str]) -> pd.DataFrame:
    """The rows of those of the named results that are still cached and whole, measuring nothing.

    `study` must have the settings with which they were measured.
    """
    results, released = [], []
    for name in names:
        try:
            stored = json.loads(read_checked(_cache_folder(study) / name, or_plain=True) or b"")
            if "curves" in stored:
                results.append(_as_result(stored))
            else:
                released.append(pd.DataFrame(stored))  # release 0.1.0 kept only the final rows
        except ValueError:
            continue
    counted = count_cycles(study, results, read_guides(study))[0] if results else pd.DataFrame()
    return pd.concat([counted, *released], ignore_index=True)


def make_measurer(study: Study, whole_maps: bool, figures: bool) -> Measurer:
    config = study.config
    periods_s = np.array(config.measured_periods_s)
    references = [
        Reference.prepare(study.reference, wave, periods_s, config.measurement.highest_overtone)
        for wave in config.measured_waves
    ]
    crust = _path_crust(study, guide_periods_s(periods_s), whole_maps) if study.crust else None
    observer = _path_figures(study) if figures else None
    return Measurer(references, periods_s, config.measurement, crust, observer)


def _path_crust(study: Study, guide_s: Floats, whole_maps: bool) -> PathCrust:
    maps, reference_km_s, solved = CrustMaps(study), {}, {}
    kinds = CrustKinds.of(maps.columns)
    for wave in study.config.measured_waves:
        branch = compute_dispersion(study.reference, wave, guide_s)
        reference_km_s[str(wave)] = branch.velocities_at_sea_level_km_s[0]
        if whole_maps:
            solved[str(wave)] = maps.waves(wave, 0, guide_s)[0], kinds.solve(wave, guide_s)
    return PathCrust(guide_s, maps.columns, kinds, reference_km_s, solved)


def _measure_and_count(
    study: Study, found: Sequence[Recorded], paths: Sequence[Path], named: str = ""
) -> tuple[list[EventResult], pd.DataFrame, Counts]:
    """An event that is left out is measured only if it is `named`, but keeps any earlier result."""
    guides = read_guides(study)  # first, so that a bad file is reported before the long work
    known = {path: result for path in paths if (result := _read_result(path))}
    pending, asked = {}, (study.config.measured_waves, np.array(study.config.measured_periods_s))
    for recorded, path in zip(found, paths, strict=True):
        if path in known:
            continue
        if recorded.name.lower() != named.lower() and (
            why := why_event_is_left_out(study, recorded)
        ):
            known[path] = unmeasured(recorded.name, *asked, LEFT_OUT, why)
        else:
            pending[path] = recorded
    measured = _run(study, [(recorded, None) for recorded in pending.values()], figures=False)
    for path, result in zip(pending, measured, strict=True):
        content = json.dumps({"rows": result.rows.to_dict("list"), "curves": result.curves})
        write_checked(path, content.encode())
        known[path] = _as_result(json.loads(content))  # exactly what a later run will read
    results = [
        without_left_out(study, r, known[path]) for r, path in zip(found, paths, strict=True)
    ]
    return results, *count_cycles(study, results, guides)


def _read_result(path: Path) -> EventResult | None:
    content = read_checked(path)
    if content is None and path.exists():
        log.warning("%s is damaged, so its event is measured again.", path)
    return _as_result(json.loads(content)) if content else None


def _as_result(stored: dict[str, Any]) -> EventResult:
    return EventResult(pd.DataFrame(stored["rows"]), [Curve(*curve) for curve in stored["curves"]])


def _draw_paths(
    study: Study,
    found: Sequence[Recorded],
    paths: Sequence[Path],
    results: Sequence[EventResult],
    counts: Counts,
) -> None:
    """Draw the paths whose figure is missing, or shows another record or count.

    Seismograms are not cached. Measuring a path again costs far less than drawing it.
    """
    figures = _path_figures(study)
    ledger = _cache_folder(study) / f"{study.config.basename}.figures"
    drawn, tasks, states = json.loads(read_checked(ledger) or "{}"), [], []
    for recorded, path, (rows, _), count in zip(found, paths, results, counts, strict=True):
        measured = rows[rows["coherence"].notna()]
        stations, state = set(), {}
        for station, wave in set(zip(measured["station"], measured["wave"], strict=True)):
            figure = figures.path(recorded.name, station, wave)
            state[figure.name] = digest(path.name, _shown(count.get((station, wave))))
            if drawn.get(figure.name) != state[figure.name] or not figure.exists():
                stations.add(station)
        if stations:
            tasks.append((replace(recorded, stations=tuple(sorted(stations))), count))
            states.append(state)
    try:
        for state, _ in zip(states, _run(study, tasks, figures=True), strict=True):
            drawn |= state
    finally:
        write_checked(ledger, json.dumps(drawn, sort_keys=True).encode())


def _shown(count: Count | None) -> list[object]:
    """What a figure shows of a count."""
    if count is None:
        return []
    is_reversed = round(float(count.reversed_probability))
    return [(count.cycles + 0).tolist(), (count.probability >= CERTAIN).tolist(), is_reversed]


def _run(study: Study, tasks: Sequence[_Task], *, figures: bool) -> Iterator[EventResult]:
    if not tasks:
        return
    measurer = make_measurer(study, len(tasks) > _FEW_EVENTS, figures)
    size = min(_EVENTS_PER_TASK, -(-len(tasks) // 16))
    batches = [tasks[part] for part in slices(len(tasks), size)]
    work = (delayed(_measure_batch)(measurer, b, study.config.record_units) for b in batches)
    jobs = study.jobs if len(batches) > 1 else 1
    with progress_bar("Drawing paths" if figures else "Measuring", len(tasks)) as bar:
        for results in Parallel(jobs, return_as="generator")(work):
            yield from results
            bar.update(len(results))


def _measure_batch(
    measurer: Measurer, batch: Sequence[_Task], record_units: str | None
) -> list[EventResult]:
    results, asked = [], ([one.wave for one in measurer.references], measurer.periods_s)
    for recorded, counts in batch:
        if isinstance(recorded.event, str):
            results.append(unmeasured(recorded.name, *asked, "bad_source", recorded.event))
            continue
        axis = measurer.references[0].axis
        records = EventRecords(
            recorded.event, recorded.files, axis, recorded.stations, record_units=record_units
        )
        result = replace(measurer, counts=counts).measure_event(records, recorded.others)
        if result.rows.empty:
            absent = (
                "no record of the stations asked for"
                if recorded.stations
                else "the folder holds no record"
            )
            result = unmeasured(recorded.name, *asked, "no_records", absent)
        results.append(result)
    return results


def _warn_of_large_sources(study: Study, found: Sequence[Recorded]) -> None:
    used = [recorded for recorded in found if not why_event_is_left_out(study, recorded)]
    events = [recorded.event for recorded in used if isinstance(recorded.event, Event)]
    shortest_s = min(study.config.measured_periods_s)
    large = [event for event in events if shortest_point_period_s(event) > shortest_s]
    named = [
        f"{event.name} (Mw {event.magnitude:.1f}, below {shortest_point_period_s(event):.0f} s)"
        for event in sorted(large, key=shortest_point_period_s, reverse=True)
    ]
    if large:
        more = len(large) - _MOST_EVENTS_NAMED
        log.warning(
            "Too large to be point sources at the shortest periods: %s. Their delays there may be "
            "off by more than sigma_s. Leave such events out, with events.max_magnitude or "
            "leave_out, or use longer periods.",
            ", ".join(named[:_MOST_EVENTS_NAMED]) + f" and {more} more" * (more > 0),
        )


def _cache_folder(study: Study) -> Path:
    return study.folder / "outputs" / "cache" / "measurement"


def _path_figures(study: Study) -> "PathFigures":
    from sola_tomo.graphics.path_figure import PathFigures  # Matplotlib is slow to import

    folder = study.folder.absolute() / "figures" / "crust_measurements"
    return PathFigures(folder, study.config.basename)
