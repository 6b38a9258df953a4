"""Measuring a study's events, each of which is done once and kept."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from sola_tomo.arrays import slices
from sola_tomo.crust.corrections import PathCrust
from sola_tomo.data.records import EventRecords
from sola_tomo.measurement.event import Measurer
from sola_tomo.measurement.reference import Reference, guide_periods_s
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import progress_bar
from sola_tomo.storage import digest, file_digest, file_name, write_text
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.crust import CrustMaps
from sola_tomo.study.stages.events import Recorded
from sola_tomo.version import __version__

_EVENTS_PER_TASK = 8
_FEW_EVENTS = 5


def result_paths(study: Study, found: Sequence[Recorded], figures: bool) -> list[Path]:
    """Where each event's rows are cached. The name changes with anything that they depend on."""
    config = study.config
    shared = (
        study.crust_identity,
        config.measured_waves,
        config.measured_periods_s,
        config.measurement,
    )
    drawn = config.basename if figures else None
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
        key = digest(
            shared, drawn, __version__, recorded.event, recorded.stations, recorded.others, contents
        )
        return (
            study.folder
            / "outputs"
            / "cache"
            / "measurement"
            / f"{file_name(recorded.name)}_{key}.json"
        )

    return [path(recorded) for recorded in found]


def measure_events(
    study: Study, found: Sequence[Recorded], paths: Sequence[Path], figures: bool
) -> pd.DataFrame:
    """The rows of all events, measuring those that have no result at their path yet."""
    pending = [(r, path) for r, path in zip(found, paths, strict=True) if not path.exists()]
    if pending:
        measurer = make_measurer(study, len(pending) > _FEW_EVENTS, figures)
        size = min(_EVENTS_PER_TASK, -(-len(pending) // 16))
        batches = [pending[part] for part in slices(len(pending), size)]
        tasks = (delayed(_measure_batch)(measurer, [r for r, _ in batch]) for batch in batches)
        jobs = study.jobs if len(batches) > 1 else 1
        with progress_bar("Measuring", len(pending)) as bar:
            for results, batch in zip(
                Parallel(jobs, return_as="generator")(tasks), batches, strict=True
            ):
                for rows, (_, path) in zip(results, batch, strict=True):
                    write_text(path, json.dumps(rows.to_dict("list")))
                bar.update(len(batch))
    tables = [pd.DataFrame(json.loads(path.read_text(encoding="utf-8"))) for path in paths]
    return pd.concat(tables, ignore_index=True)


def make_measurer(study: Study, whole_maps: bool, figures: bool) -> Measurer:
    config = study.config
    periods_s = np.array(config.measured_periods_s)
    guide_s = guide_periods_s(periods_s)
    references, reference_km_s = [], {}
    for wave in config.measured_waves:
        references.append(
            Reference.prepare(study.reference, wave, periods_s, config.measurement.highest_overtone)
        )
        reference_km_s[str(wave)] = compute_dispersion(
            study.reference, wave, guide_s
        ).velocities_at_sea_level_km_s[0]
    crust = PathCrust(guide_s, reference_km_s)
    if study.crust and whole_maps:
        maps = CrustMaps(study)
        crust = replace(crust, maps_km_s={w: maps.waves(w, 0, guide_s)[0] for w in reference_km_s})
    elif study.crust:
        crust = replace(crust, columns=CrustMaps(study).columns)
    observer = None
    if figures:
        from sola_tomo.graphics.path_figure import PathFigures  # Matplotlib is slow to import

        observer = PathFigures(
            study.folder.absolute() / "figures" / "crust_measurements", config.basename
        )
    return Measurer(references, periods_s, config.measurement, crust, observer)


def _measure_batch(measurer: Measurer, batch: Sequence[Recorded]) -> list[pd.DataFrame]:
    tables = []
    for recorded in batch:
        if isinstance(recorded.event, str):
            tables.append(measurer.unmeasured(recorded.name, "bad_source", recorded.event))
            continue
        axis = measurer.references[0].axis
        records = EventRecords(recorded.event, recorded.files, axis, recorded.stations)
        rows = measurer.measure(records, recorded.others)
        absent = (
            "no record of the stations asked for"
            if recorded.stations
            else "the folder holds no record"
        )
        tables.append(
            rows if len(rows) else measurer.unmeasured(recorded.name, "no_records", absent)
        )
    return tables
