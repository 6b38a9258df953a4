"""The path-average route: one radial model with the mean crust of a path, and its synthetics."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.crust.columns import Columns
from sola_tomo.crust.corrections import ellipticity_delay_s
from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.data.delays import COLUMNS
from sola_tomo.data.events import Event
from sola_tomo.data.records import EventRecords, Record
from sola_tomo.data.stations import Station
from sola_tomo.earth.cards import read_card, write_card
from sola_tomo.earth.model import RadialModel
from sola_tomo.errors import InputError, Rejection
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad
from sola_tomo.graphics.curves import plot_radial_models
from sola_tomo.graphics.path_figure import PathFigures
from sola_tomo.graphics.style import TWO_COLUMNS_IN, drawing
from sola_tomo.measurement.event import Measurer, locate_station, stack_rows
from sola_tomo.measurement.path import measure_path
from sola_tomo.measurement.reference import Reference, measurement_axis
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import compute_dispersion, compute_modes
from sola_tomo.normal_modes.synthetics import synthesize
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.progress import log, progress
from sola_tomo.storage import file_name, replacing
from sola_tomo.study.config_file import read_config
from sola_tomo.study.edits import EditedTable
from sola_tomo.study.folder import CONFIG_PATH, Study
from sola_tomo.study.stages.crust import study_columns
from sola_tomo.study.stages.events import choose_pairs, find_events, normal_station_name

_MODELS = Path("inputs/input_models")
_CRUST_BASENAME = re.compile(r".+crust.+")


def crust_basename(basename: str, event: Event, station: Station) -> str:
    """As in cpacificcrustC201303011320AIUKIP."""
    return file_name(f"{basename}crust{event.name}{station.network}{station.code}")


def is_crust_basename(study: Study, source: str) -> bool:
    """Whether the basename is that of a path's crust, even one that is mistyped or not yet made."""
    name = study.config.basename
    if not _CRUST_BASENAME.fullmatch(name):
        return False
    if _card_path(study, name).is_file():
        return True
    own = read_config(study.folder / CONFIG_PATH).basename
    like_a_path = re.search(rf"crust(\w?\d{{6}}|{re.escape(source or '/')})", name, re.IGNORECASE)
    return name != own and bool(
        like_a_path or (source and re.match(rf"{re.escape(own)}crust[^\W_]", name))
    )


def write_path_models(study: Study, source: str, station_name: str) -> None:
    """For each path: its card, synthetics with and without the crust, and a figure."""
    columns, basename = study_columns(study), study.config.basename
    axis = measurement_axis(np.array(study.config.measured_periods_s))
    overtone = study.config.measurement.highest_overtone

    def surface_waves(model: RadialModel) -> list[Modes]:
        band_mhz = 1e3 * axis.highest_hz
        return [
            compute_modes(model, w, band_mhz, max_overtone=overtone, jobs=study.jobs)
            for w in ("rayleigh", "love")
        ]

    paths = [(records.event, station) for records, station in _paths(study, source, station_name)]
    bare = surface_waves(study.reference)
    for event, station in progress(paths, "Paths"):
        name = crust_basename(basename, event, station)
        lengths_km = path_lengths_km(CRUST_GRID, event.position[None], station.position[None])
        average = Columns(study.reference, columns.crust.average(lengths_km), columns.q_mu)
        write_card(
            average.model(0, f"path average on {study.reference.name}"), _card_path(study, name)
        )
        model = read_card(_card_path(study, name))
        stems = {
            file_name(f"{basename}_{event.name}_{station.name}"): bare,
            name: surface_waves(model),
        }
        for stem, modes in stems.items():
            stream = synthesize(
                modes, event, [station], dt_s=axis.step_s / 2, npts=2 * axis.samples
            )
            with replacing(study.folder / "outputs" / "synthetics" / f"{stem}.mseed") as temporary:
                stream.write(temporary, format="MSEED", encoding="FLOAT64")
        with drawing(_figures(study) / f"{name}_models", TWO_COLUMNS_IN, 3.0, pdf=False) as figure:
            figure.suptitle(f"{event.name} to {station.name}")
            for ax, depth_km in zip(figure.subplots(1, 2), (80, 700), strict=True):
                plot_radial_models(
                    [study.reference, model], ax, depth_km=depth_km, legend=depth_km > 100
                )
        log.info(
            "%s: the Moho is at %.1f km on average.",
            _card_path(study, name),
            -average.crust.boundaries_km[0, -1],
        )


def measure_crust(study: Study, source: str, station_name: str, name: str) -> None:
    """The delay of the synthetic with the crust `name` relative to the one without."""
    route = _Route.prepare(study, source, station_name, name)
    table = route.crust_rows(
        PathFigures(_figures(study), f"{name}_crust", ("with the crust", "without"))
    )
    table["ellipticity_s"] = 0.0  # both synthetics are on a sphere
    _write(study, table, study.folder / "outputs" / "measurement" / f"{name}_crust_delays.csv")


def measure_against_crust(study: Study, source: str, station_name: str) -> None:
    """The record against the synthetic with the crust of the study's basename.

    The crust's own delay is added back, so `delay_s` is relative to the bare reference as always.
    """
    name = study.config.basename
    route = _Route.prepare(study, source, station_name, name)
    table = replace(route.crustal, observer=PathFigures(_figures(study), name)).measure(
        route.records
    )
    table = table[table["station"] == route.station.name].reset_index(drop=True)
    crust = route.crust_rows(None)
    table["delay_s"] = table.get("delay_s", np.nan) + crust["crust_s"]
    table[["c_ref_km_s", "crust_s", "ellipticity_s"]] = crust[
        ["c_ref_km_s", "crust_s", "ellipticity_s"]
    ]
    table["status"] = table["status"].where(table["status"] != "ok", crust["status"])
    if not study.config.ellipticity:
        table["ellipticity_s"] = 0.0
    _write(study, table, study.delays_path)


@dataclass(frozen=True)
class _Route:
    """One path, with measurers against the bare reference and against its path average."""

    records: EventRecords
    station: Station
    bare: Measurer
    crustal: Measurer

    @classmethod
    def prepare(cls, study: Study, source: str, station_name: str, name: str) -> "_Route":
        if not (source and station_name):
            raise InputError(
                "a path-averaged crust belongs to one path. Give its source and station."
            )
        if file_name(name) != name or not _card_path(study, name).is_file():
            raise InputError(
                f"there is no model {name} in {_MODELS}. Run `sola-tomo crust` for the path first."
            )
        records, station = next(_paths(study, source, station_name))
        if not name.endswith(f"crust{records.event.name}{station.network}{station.code}"):
            log.warning("%s does not have the name of this path's crust.", name)
        config, periods_s = study.config, np.array(study.config.measured_periods_s)

        def measurer(model: RadialModel) -> Measurer:
            overtone = config.measurement.highest_overtone
            references = [
                Reference.prepare(model, wave, periods_s, overtone)
                for wave in config.measured_waves
            ]
            return Measurer(references, periods_s, config.measurement)

        return cls(
            records,
            station,
            measurer(study.reference),
            measurer(read_card(_card_path(study, name))),
        )

    def crust_rows(self, figures: PathFigures | None) -> pd.DataFrame:
        event, station, rows = self.records.event, self.station, []
        ends = event.position[None], station.position[None]
        length_km = EARTH_RADIUS_KM * distance_rad(*ends)
        # Two synthetics differ in amplitude for a reason, and neither has noise or a wrong source.
        settings = self.bare.settings.model_copy(
            update={"max_amplitude_ratio": 1e3, "extra_sigma_s": 0.0, "min_snr": 0.0}
        )
        for bare, crustal in zip(self.bare.references, self.crustal.references, strict=True):
            (prediction,) = self.bare.predict(event, [station], bare)
            guide_s = bare.guide_s
            with_crust, without = (
                compute_dispersion(r.branch.model, r.wave, guide_s).velocities_at_sea_level_km_s[0]
                for r in (crustal, bare)
            )
            prediction = prediction._replace(crust_s=length_km * (1 / with_crust - 1 / without))
            (crustal_sum,) = crustal.predict(event, ends[1])
            record = Record(
                crustal_sum.fundamental + crustal_sum.overtones, [(0.0, bare.axis.end_s)]
            )
            path = measure_path(record, prediction, bare, event, station.position, (), settings)
            if figures:
                figures(event, station, bare, path)
            row = replace(self.bare, settings=settings).accepted(event, station, bare, path)
            phase, group = np.array(bare.branch.velocities_at_sea_level_km_s)[
                :, self.bare.rungs(bare)
            ]
            rows.append(
                row
                | {
                    "crust_s": row["delay_s"],
                    "ellipticity_s": ellipticity_delay_s(*ends, 0, phase, group),
                }
            )
        return stack_rows(rows, len(self.bare.periods_s))


def _paths(study: Study, source: str, station_name: str) -> Iterator[tuple[EventRecords, Station]]:
    axis, count = measurement_axis(np.array(study.config.measured_periods_s)), 0
    for recorded in choose_pairs(find_events(study), [(source, normal_station_name(station_name))]):
        if isinstance(recorded.event, str):
            continue
        records = EventRecords(
            recorded.event,
            recorded.files,
            axis,
            recorded.stations,
            record_units=study.config.record_units,
        )
        for name, sensors in records.sensors.items():
            try:
                station = locate_station(records, sensors)
            except Rejection as rejection:
                log.warning("Skipped %s at %s: %s.", recorded.name, name, rejection.detail)
                continue
            if np.sin(distance_rad(records.event.position, station.position)) < 1e-6:
                log.warning(
                    "Skipped %s at %s: no one great circle joins them.", recorded.name, name
                )
                continue
            count += 1
            yield records, station
    if not count:
        raise InputError(
            f"the study has no record of {source or 'any source'} at "
            f"{station_name or 'any station'}. Run get_data first."
        )


def _card_path(study: Study, name: str) -> Path:
    return study.folder / _MODELS / f"{name}.txt"


def _figures(study: Study) -> Path:
    return study.folder / "figures" / "crust_measurements"


def _write(study: Study, table: pd.DataFrame, path: Path) -> None:
    table = table.reindex(columns=list(dict.fromkeys([*COLUMNS, *table])))
    table["crust_cycles"] = table["crust_s"] / table["period_s"]
    EditedTable.inspect(path, None).write(table, drop_edits=study.drop_edits)
    shown = table[["wave", "period_s", "delay_s", "sigma_s", "crust_s", "status"]]
    log.info("%s\nWritten to %s.", shown.to_string(index=False, float_format="{:.2f}".format), path)
