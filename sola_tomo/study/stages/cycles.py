"""Counting the cycles of all of a study's measured paths together.

An event's cached result depends on that event alone. The count is made anew from all of them.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sola_tomo.data.delays import path_ends
from sola_tomo.geometry import distance_rad
from sola_tomo.measurement.array import join_arrays
from sola_tomo.measurement.branches import Count, Phases
from sola_tomo.measurement.event import Curve, EventResult
from sola_tomo.measurement.expectation import Expectation
from sola_tomo.measurement.guides import Guide
from sola_tomo.measurement.neighbours import count_together
from sola_tomo.measurement.path import count_status
from sola_tomo.measurement.reference import measurement_ladder_hz
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.progress import log
from sola_tomo.storage import file_digest
from sola_tomo.study.folder import Study

# For each event, the count of each station and wave.
Counts = list[dict[tuple[str, str], Count]]


def guide_identity(study: Study) -> list[str] | None:
    """The content of the model or maps that guide the count."""
    named = study.config.measurement.guides
    for key, name in named.items():
        if not study.resolve(name).is_file():
            raise study.setting_error(
                "measurement", f"{key}: no file {name}. Paths count from the study's folder."
            )
    return [file_digest(study.resolve(name)) for name in named.values()] or None


def read_guides(study: Study) -> dict[SurfaceWave, Guide]:
    """For each wave, its maps if there are any, and otherwise the 3-D model."""
    settings, guides = study.config.measurement, {}
    guide_identity(study)  # refuses a missing file
    ladder_s = 1 / measurement_ladder_hz(np.array(study.config.measured_periods_s))
    for wave in study.config.measured_waves:
        guide = None
        if maps := settings.guide_maps:
            guide = Guide.from_maps(study.resolve(maps), wave, study.reference)
            if guide is None:
                log.warning("%s has no maps of %s waves.", maps, wave.capitalize())
            elif not guide.rungs(ladder_s).size:
                log.warning("%s has no maps near the periods measured, so it is not used.", maps)
                guide = None
        if guide is None and settings.guide_model:
            guide = Guide.from_model(
                study.resolve(settings.guide_model), wave, study.reference, study.crust
            )
        if guide:
            guides[wave] = guide
    return guides


def count_cycles(
    study: Study, results: Sequence[EventResult], guides: dict[SurfaceWave, Guide]
) -> tuple[pd.DataFrame, Counts]:
    """The rows of all events with their final delays and statuses, and each path's count."""
    table = pd.concat([result.rows for result in results], ignore_index=True)
    first_rows = np.cumsum([0, *(len(result.rows) for result in results)])
    periods_s = np.array(study.config.measured_periods_s)
    rung_hz = measurement_ladder_hz(periods_s)
    asked = np.searchsorted(rung_hz, 1 / periods_s)
    has_crust = any(any(curve.crust_s) for result in results for curve in result.curves)
    earth = Expectation.of_the_earth(
        1 / rung_hz, study.config.measurement.expected_anomaly_percent, has_crust
    )
    counts: Counts = [{} for _ in results]
    for wave in study.config.measured_waves:
        paths = [
            (e, c) for e, result in enumerate(results) for c in result.curves if c.wave == wave
        ]
        if not paths:
            continue
        first = np.array([first_rows[event] + curve.first_row for event, curve in paths])
        count = _count([curve for _, curve in paths], table.iloc[first], earth, guides.get(wave))
        rows = (first[:, None] + np.arange(len(periods_s))).ravel()
        final = Count(
            count.cycles[:, asked], count.probability[:, asked], count.reversed_probability
        )
        alone = table["status"].to_numpy(dtype=str)[rows]
        status = count_status(alone.reshape(len(paths), -1), final).ravel()
        table.loc[rows, "delay_s"] += (final.cycles * periods_s).ravel()
        table.loc[rows, "status"] = status
        table.loc[rows, "cycle_probability"] = final.probability.round(4).ravel()
        for index, (event, curve) in enumerate(paths):
            counts[event][curve.station, wave] = count.select(index)
        gained, lost = (
            np.sum((a == "ok") & (b != "ok")) for a, b in ((status, alone), (alone, status))
        )
        if gained or lost:
            log.info(
                "Cycles, %s waves: other paths%s settled %d delays, and put %d in doubt.",
                *(wave.capitalize(), " and the guide" * (wave in guides), gained, lost),
            )
    return join_arrays(table), counts


def _count(
    curves: Sequence[Curve], places: pd.DataFrame, earth: Expectation, guide: Guide | None
) -> Count:
    ends = path_ends(places)
    delay_s, noise_s, crust_s = np.array(
        [(curve.delay_s, curve.noise_s, curve.crust_s) for curve in curves]
    ).swapaxes(0, 1)
    phases = Phases(delay_s - crust_s, noise_s, distance_rad(*ends))
    return count_together(
        phases, *ends, earth, guide.along(*ends, crust_s, earth) if guide else None
    )
