"""What a run would do, and about how much time, memory and disk it would need.

The factors come from profiles of runs on two cores, and a short trial tells how much faster or
slower this machine is. docs/validation/global_model.md sets the results beside real runs.
"""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import local_waves
from sola_tomo.crust.model import simple_crust
from sola_tomo.data.delays import bands
from sola_tomo.earth.cards import load_model
from sola_tomo.kernels.nodes import kernel_rows
from sola_tomo.kernels.preconditioner import worthwhile_order
from sola_tomo.kernels.sensitivity import has_a_great_circle, row_sets
from sola_tomo.sola.planning import make_plan
from sola_tomo.study.folder import Study, WouldRun
from sola_tomo.study.physics import field_count, split_into_parts
from sola_tomo.study.pipeline import run_all
from sola_tomo.study.stages.crust import most_steps, study_nodes
from sola_tomo.study.stages.events import find_events
from sola_tomo.study.stages.geometry import paths_of
from sola_tomo.study.stages.measure import result_paths
from sola_tomo.study.stages.tables import find_tables, read_tables
from sola_tomo.threads import core_count

STAGES = ("delays", "background", "sensitivity", "noise", "invert", "crust_maps", "figures")
_AS_STAGE = {"offsets": "figures", "model": "figures"}  # they take next to nothing themselves
_TRIAL_S = 0.007
_SAMPLED_ROWS, _SAMPLED_EVENTS = 48, 4
_COLUMNS_S = {"rayleigh": 1.3, "love": 0.55}  # for one period, all over the Earth


class Cost(NamedTuple):
    seconds: float
    memory_gb: float = 0.0
    disk_gb: float = 0.0


def dry_run(study: Study) -> None:
    """Stages after the first that is out of date are taken to follow it."""
    config = study.config
    if config.events and not (config.waveforms or config.delays):
        print("get_data would first fetch any missing records, which are not counted here.")
        study = study.with_settings(events=None)
    try:
        run_all(study)
    except WouldRun as first:
        name, reason = first.args
    else:
        print("Everything is up to date, so nothing would run.")
        return
    name = "invert" if name.startswith("invert_") else _AS_STAGE.get(name, name)
    costs = {
        x: cost for x, cost in forecast(study).items() if STAGES.index(x) >= STAGES.index(name)
    }
    if name != "crust_maps" and name != "delays" and study.stage_record("crust_maps"):
        costs.pop("crust_maps", None)
    print(f"The first stage to run would be {name}, because {reason}.")
    print(f"{'stage':12} {'seconds':>8} {'memory (GB)':>12} {'disk (GB)':>10}")
    seconds, memory_gb, disk_gb = np.transpose(list(costs.values()))
    for title, cost in (
        *costs.items(),
        ("in all", (seconds.sum(), memory_gb.max(), disk_gb.sum())),
    ):
        print("{:12} {:8.0f} {:12.1f} {:10.2f}".format(title, *cost))
    print("The times are good to about a factor of two.")


def forecast(study: Study) -> dict[str, Cost]:
    """For each stage that the study has, with nothing cached but its measurements."""
    grid, config, (rows, unmeasured) = study.grid, study.config, _expected_rows(study)
    made = kernel_rows(rows, study_nodes(study, rows))
    share = max(grid.solid_angles.sum() / (4 * np.pi), 0.2 * rows["event"].any(), 0.02)
    share *= bool(study.crust) * (config.crust != "simple")
    columns_s = share * sum(_COLUMNS_S[band.wave] for band in bands(made))
    base_gb, entries = 0.45 + 1e-6 * len(rows), _entries(study, made)
    solves = [
        _solving(study, part, own, made[made["wave"].isin(own["wave"].unique())], entries)
        for part, own in split_into_parts(config, rows).items()
    ]
    seconds, memory_gb, disk_gb = np.transpose(solves)
    solving, total = (
        Cost(seconds.sum(), base_gb + memory_gb.sum(), disk_gb.sum()),
        sum(entries.values()),
    )
    figures = 7 + sum(8 * field_count(config, x) for x in split_into_parts(config, rows))
    costs = {
        "delays": Cost(
            2 + 2.5e-5 * len(rows) + 0.007 * unmeasured + columns_s, base_gb, 3e-7 * len(rows)
        ),
        "background": Cost(8e-4 * grid.cell_count * len(bands(rows)) + 4e-5 * len(rows), base_gb),
        "sensitivity": Cost(
            1 + 1e-7 * total,
            base_gb + 0.5,
            8e-9 * total * (1 + 1.5 * config.anisotropy.azimuthal),
        ),
        "noise": Cost(1 + 1e-5 * len(rows) * (1 + 2 * config.anisotropy.azimuthal), base_gb + 0.3),
        "invert": solving,
        "crust_maps": Cost(columns_s / 2, solving.memory_gb),
        "figures": Cost(0.6 * figures + 0.03 * solving.seconds, solving.memory_gb, 1e-3 * figures),
    }
    absent = {"background": not most_steps(study), "crust_maps": not study.crust}
    absent["noise"] = config.errors.model == "stated"
    pace = _trial_s() / _TRIAL_S * (0.3 + 1.4 / core_count())
    return {x: c._replace(seconds=pace * c.seconds) for x, c in costs.items() if not absent.get(x)}


def _solving(
    study: Study, part: str, rows: pd.DataFrame, made: pd.DataFrame, entries: dict[str, float]
) -> Cost:
    fields = field_count(study.config, part)
    per_field = study.grid.layer_count * study.grid.cell_count
    size, terms = fields * per_field, 1 + 2 * study.config.anisotropy.azimuthal
    plan = make_plan(len(rows), size, size, True, study.config.solver)
    held = terms * sum(entries[wave] for wave in made["wave"].unique())
    vectors = 2.5 * plan.samples + fields * (plan.samples / 2 + 150) if plan.samples else size
    product_s, around_s = 2e-11 * held + 2e-9 * len(made), 2e-8 * fields * size + 1e-8 * len(rows)
    if plan.method in ("data_space", "model_space"):
        each_s = product_s + around_s + 1.5e-10 * plan.size**2
        seconds = 2 + 1e-11 * plan.size**3 + plan.size * product_s + vectors * each_s
        memory_gb = 2.5e-8 * plan.size**2 + 2e-8 * held + min(2e-8 * vectors * size, 0.9)
        return Cost(seconds, memory_gb, 8e-9 * plan.size**2)
    maps = terms * study.grid.cell_count
    order = min(size / 2, worthwhile_order(len(made), held, maps * len(made)))
    each_s = 10 * (product_s + 1e-11 * order**2) + around_s
    seconds = 3 + 1e-7 * order**2 + 5e-8 * held + vectors * each_s
    vectors_gb = 1.5e-6 * max(size, len(rows)) + 2.8e-6 * (fields - 1) * size
    memory_gb = 0.7 + 6e-9 * (held + order**2) + vectors_gb + 2e-8 * size * len(bands(made))
    kept = min(size, maps * len(bands(made)))
    return Cost(seconds, memory_gb, 4e-9 * (vectors * kept + order**2))


def _expected_rows(study: Study) -> tuple[pd.DataFrame, float]:
    """Like the rows that would be accepted, and how many paths are still to be measured."""
    config, parts, unmeasured = study.config, [], 0.0
    if tables := find_tables(study):
        parts.append(read_tables(study, tables).query("status == 'ok'"))
    if found := find_events(study) if config.waveforms or not tables else []:
        some = found[:: -(-len(found) // _SAMPLED_EVENTS)]
        paths = pd.concat([paths_of(study, one) for one in some]).assign(overtone=0, event="any")
        paths = paths.iloc[np.resize(np.arange(len(paths)), len(paths) * len(found) // len(some))]
        waiting = np.mean([not path.exists() for path in result_paths(study, found)])
        unmeasured = waiting * len(paths) * len(config.measured_waves)
        parts += [
            paths[::2].assign(wave=wave, period_s=period_s)  # about half are accepted
            for wave in config.measured_waves
            for period_s in config.measured_periods_s
        ]
    rows = pd.concat(parts, ignore_index=True)
    if (rows := rows[has_a_great_circle(rows)]).empty:
        raise study.setting_error(
            "waveforms", "no record has a place. Run measurement_MT to see why."
        )
    return rows, unmeasured


def _entries(study: Study, made: pd.DataFrame) -> dict[str, float]:
    """Of each wave's maps, from those of a few rows."""
    entries = {}
    for wave, rows in made.groupby("wave"):
        periods_s = rows["period_s"].quantile([0.2, 0.5, 0.8], "nearest")
        some = rows[rows["period_s"].isin(periods_s)].sample(
            _SAMPLED_ROWS, replace=True, random_state=0
        )
        sets = row_sets(study.reference, some, study.grid, study.config.kernels)
        count = sum(maps.nnz for part in sets for maps in part.compute_maps())
        entries[str(wave)] = count * len(rows) / len(some)
    return entries


def _trial_s() -> float:
    columns, times_s = (
        Columns(load_model("prem"), simple_crust()).only(np.arange(0, 64800, 900)),
        [],
    )
    for _ in range(3):
        start_s = time.perf_counter()
        local_waves(columns, "rayleigh", 0, np.array([40.0, 80.0]))
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)
