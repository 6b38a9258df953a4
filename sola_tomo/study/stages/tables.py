"""The rows that a study takes from its delay tables."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import (
    GROUP_STATUS,
    PLACEHOLDER_SIGMA_S,
    corrected_delay_s,
    is_group,
    marked_if_group,
    read_delays,
    travelled_km,
)
from sola_tomo.data.delays.cures import how_to_set
from sola_tomo.data.delays.dsurftomo import parameter_file
from sola_tomo.data.delays.names import name_columns
from sola_tomo.data.table_settings import DelayTable, TableFacts
from sola_tomo.errors import ModeError, file_error
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import log
from sola_tomo.storage import file_digest
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.table_periods import (
    at_periods,
    check_period_count,
    held_periods,
    merge_scattered_periods,
)

# Of ln(travel time) from the reference's, with its crust. Below _CRUSTAL_PERIOD_S real regions
# depart far more, so the limit grows there as a power of the frequency.
_LARGEST_DEPARTURE, _CRUSTAL_PERIOD_S, _GROWTH = 0.2, 40.0, 1.3
_SAME_BRANCH = 0.003  # the share by which two programs' velocities of one mode may differ
_OTHER_BRANCH = 0.03
_OVERTONES_TRIED = 7
_FEWEST_ROWS = 20
_NOTES_OF_A_KIND = 2
_KEYWORDS = {*TableFacts.model_fields, "stations"}  # of read_delays
_SERIES, _SAME_PERIOD = ["wave", "overtone", "period_s"], 0.01


class TableFile(NamedTuple):
    """A file of delays, the keys that its entry in the settings gives, and that entry's path."""

    path: Path
    facts: dict[str, Any]
    pattern: str = ""


def find_tables(study: Study) -> list[TableFile]:
    """The files that the setting `delays` matches, each once. A described entry beats a pattern."""
    found: dict[Path, TableFile] = {}
    again: list[TableFile] = []  # other columns of the same files
    for entry in study.config.delays:
        described = entry if isinstance(entry, DelayTable) else DelayTable(path=entry)
        facts = described.model_dump(exclude={"path"}, exclude_defaults=True)
        if described.stations:
            facts["stations"] = study.resolve(described.stations)
            if not facts["stations"].is_file():
                problem = f"there is no list of stations {described.stations!r}."
                raise study.setting_error(
                    "delays", f"{problem} Paths count from the study's folder."
                )
        for path in study.matches("delays", [described.path]):
            earlier = found.get(path.resolve(), TableFile(path, {})).facts
            if earlier and facts and earlier != facts:
                kinds = {_names_a_group(one.get("columns", ())) for one in (earlier, facts)}
                if len(kinds) < 2 or "columns" not in earlier.keys() & facts.keys():
                    raise study.setting_error("delays", f"two entries describe {path}. Keep one.")
                again.append(TableFile(path, facts, described.path))
            elif facts or path.resolve() not in found:
                found[path.resolve()] = TableFile(path, facts, described.path)
    return [*found.values(), *again]


def _names_a_group(words: Sequence[str]) -> bool:
    return any(column and "group" in column.name for column in name_columns(words, 0))


def tables_identity(tables: Sequence[TableFile]) -> list[Any]:
    """What the rows depend on: each file's content, and what settings or other files add."""
    identity: list[Any] = []
    for path, facts, _ in tables:
        if "stations" in facts:
            facts = facts | {"stations": file_digest(facts["stations"])}
        more = [facts] * bool(facts) + [file_digest(p) for p in [parameter_file(path)] if p]
        identity.append([file_digest(path), *more] if more else file_digest(path))
    return identity


def read_tables(study: Study, tables: Sequence[TableFile | Path]) -> pd.DataFrame:
    """The rows of published tables that have the study's waves, overtones and periods.

    The column `table` has each row's file name, with its folders if another file has that name.
    `data_set` names the files that belong together. Their group delays are a set of their own.
    """
    config = study.config
    files = [t if isinstance(t, TableFile) else TableFile(t, {}) for t in tables]
    names = _distinct_endings([(*f.path.resolve().parent.parts, f.path.name) for f in files], 1)
    with _notes_once():
        parts = [_rows_of(f).assign(table=name) for f, name in zip(files, names, strict=True)]
    data_sets = _data_set_names(files, parts)
    table = pd.concat(parts, ignore_index=True)
    table["data_set"] = np.repeat(np.array(data_sets, dtype=object), list(map(len, parts)))
    if is_group(table).any():
        table["kind"] = table["kind"].fillna("phase")
        table["data_set"] = marked_if_group(table["data_set"], table)
    del parts
    total = len(table)
    for key, column in (("waves", "wave"), ("overtones", "overtone")):
        if wanted := getattr(config, key):
            present = table[column].unique().tolist()
            table = table[table[column].isin(wanted) | (table["status"] == "unreadable")]
            if not table[column].isin(wanted).any():
                raise study.setting_error(
                    key, f"the tables hold only {present}. Choose from those."
                )
    merge_scattered_periods(study, table)
    kept = {name: f.facts.get("keep_periods_s") for f, name in zip(files, names, strict=True)}
    table = _choose_periods(study, table, kept)
    check_period_count(study, table)
    if len(table) < total:
        log.info(
            "Waves, overtones and periods select %d of the tables' %d rows.", len(table), total
        )
    table = table.reset_index(drop=True)
    unknown = (table["sigma_s"].isna() & (table["status"] == "ok")).to_numpy()
    if unknown.any():
        lacking = table["table"][unknown].unique()
        listed = lacking[0] + f" and {len(lacking) - 1} more" * (len(lacking) > 1)
        if config.missing_sigma_s is None and config.errors.model == "stated":
            cure = "Set missing_sigma_s, or errors.model to estimated."
            raise study.setting_error("delays", f"a table states no errors ({listed}). {cure}")
        if config.missing_sigma_s is None:
            log.info(
                "No errors are stated in %s. They will be learned from the residuals, and sigma_s "
                "holds the placeholder %g s.",
                listed,
                PLACEHOLDER_SIGMA_S,
            )
        table.loc[unknown, "sigma_s"] = config.missing_sigma_s or PLACEHOLDER_SIGMA_S
    return table


def _choose_periods(study: Study, table: pd.DataFrame, kept: dict[str, Any]) -> pd.DataFrame:
    """The rows at the periods that are `kept` of their file, or else at the study's.

    A period of the study's must be somewhere: in a table, or among what its records give.
    """
    chosen = np.zeros(len(table), dtype=bool)
    for own in set(kept.values()):
        members = table["table"].isin([name for name in kept if kept[name] == own]).to_numpy()
        wanted_s = own or study.config.periods_s
        if wanted_s in ("all", ()) or not members.any():
            chosen |= members
            continue
        found, lacking_s = at_periods(table[members], wanted_s)
        if not own:
            lacking_s = [] if study.config.waveforms else at_periods(table, lacking_s)[1]
        if lacking_s:
            raise study.setting_error(
                "delays" if own else "periods_s",
                f"no table has {lacking_s[0]:g} s{', which keep_periods_s asks for' * bool(own)}. "
                f"Choose from {held_periods(table[members])}.",
            )
        chosen[members] |= found
    for name in sorted(set(table["data_set"].unique()) - set(table["data_set"][chosen].unique())):
        log.warning(
            "%s has none of the periods_s, and is left out. It has %s. To use those, add "
            "`keep_periods_s: all` to its entry of delays.",
            *(name, held_periods(table[table["data_set"] == name])),
        )
    return table[chosen | (table["status"] == "unreadable")]


def _data_set_names(files: Sequence[TableFile], parts: Sequence[pd.DataFrame]) -> list[str]:
    """Each entry of the settings is a data set, and goes by its `name` or its path.

    Single files whose paths differ only in numbers are one set, unless they share a period.
    """
    patterns = [file.pattern or str(file.path) for file in files]
    families: dict[str, list[int]] = {}
    for index, (file, pattern) in enumerate(zip(files, patterns, strict=True)):
        if patterns.count(pattern) == 1:
            general = Path(pattern).with_name(re.sub(r"\d+(\.\d+)?", "*", file.path.name))
            families.setdefault(str(general), []).append(index)
    for general_pattern, members in families.items():
        held = pd.concat([parts[index][_SERIES].drop_duplicates() for index in members])
        steps = np.log(held.sort_values("period_s").set_index(_SERIES[:2])["period_s"].clip(1e-9))
        if len(members) > 1 and not (steps.groupby(_SERIES[:2]).diff() < _SAME_PERIOD).any():
            for index in members:
                patterns[index] = general_pattern
    distinct = list(dict.fromkeys(patterns))
    names = dict(
        zip(distinct, _distinct_endings([Path(p).parts for p in distinct], 2), strict=True)
    )
    return [f.facts.get("name") or names[p] for f, p in zip(files, patterns, strict=True)]


@contextmanager
def _notes_once() -> Iterator[None]:
    """A data set has a file for each period, and all get the same notes. Warnings all pass."""
    counts: Counter[str] = Counter()

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno > logging.INFO:
            return True
        counts[record.msg] += 1
        return counts[record.msg] <= _NOTES_OF_A_KIND

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
    if more := sum(max(count - _NOTES_OF_A_KIND, 0) for count in counts.values()):
        log.info("Further tables have %d more notes of the same kinds.", more)


def _distinct_endings(parts: Sequence[tuple[str, ...]], fewest: int) -> list[str]:
    """The last few of each path's parts, as many as tell the paths apart."""
    for depth in range(fewest, max(fewest, *map(len, parts)) + 1):
        names = ["/".join(part[-depth:]) for part in parts]
        if len(set(names)) == len(set(parts)):
            break
    return names


def _rows_of(file: TableFile) -> pd.DataFrame:
    keywords = {key: file.facts[key] for key in file.facts.keys() & _KEYWORDS}
    skip_group = file.facts.get("skip_group")
    table = read_delays(file.path, **keywords, with_group=not skip_group)
    if effects := file.facts.get("corrected_for"):
        table["corrected_for"] = " and ".join(sorted(set(effects)))
    if not (skip_group and (group := is_group(table)).any()):
        return table.replace({"status": {GROUP_STATUS: "ok"}})
    if group.all():
        raise file_error(file.path, None, "it has only group velocities. Remove its skip_group.")
    log.info("%s: %d group velocities are left out.", file.path, group.sum())
    return table[~group].drop(columns="kind")


def check_velocities(study: Study, rows: pd.DataFrame, stated_km_s: Floats) -> None:
    """Stop if a table's typical row, at some period, cannot be of the mode that it is taken for.

    The rows have their corrections. `stated_km_s` is each one's c_ref_km_s as its table gave it.
    """
    if "table" not in rows:
        return
    time_s = travelled_km(rows) / rows["c_ref_km_s"]
    expected_s = time_s + rows["crust_s"] + rows["ellipticity_s"]
    keys = ["table", "wave", "overtone", "period_s"]
    typical = (
        rows[[*keys, "c_ref_km_s"]]
        .assign(is_group=is_group(rows))
        .assign(ratio=1 + corrected_delay_s(rows) / expected_s, stated=stated_km_s)
        .assign(measured=rows["c_ref_km_s"] * time_s / (time_s + rows["delay_s"]))
        .loc[rows["status"] == "ok"]
        .groupby([*keys, "is_group"])
    )
    summary = typical.median().assign(count=typical.size(), spread=typical["stated"].std())
    summary["departure"] = np.log(summary["ratio"].clip(lower=1e-9))
    periods_s, of_groups = map(summary.index.get_level_values, ("period_s", "is_group"))
    # A group velocity is about as variable as the phase velocity at two thirds of its period.
    growth = (_CRUSTAL_PERIOD_S / periods_s * np.where(of_groups, 1.5, 1)) ** _GROWTH
    summary["is_far"] = summary["departure"].abs() > _LARGEST_DEPARTURE * np.maximum(growth, 1)
    # A few wild rows with periods of their own are outliers, and no fault of the whole table.
    far_rows = (summary["count"] * summary["is_far"]).groupby("table").transform("sum")
    is_many = far_rows > summary["count"].groupby("table").transform("sum") / 2
    summary["is_far"] &= is_many | (summary["count"] >= _FEWEST_ROWS)
    for (name, wave, overtone, period_s, group), row in summary.iterrows():
        is_reference = row["spread"] < 1e-9 and period_s >= _CRUSTAL_PERIOD_S / 2 and not group
        other = None
        if is_reference and abs(row["stated"] / row["c_ref_km_s"] - 1) > _OTHER_BRANCH:
            other = _overtone_with(study, wave, period_s, row["stated"])
        if other is not None and abs(row["measured"] / row["stated"] - 1) < _OTHER_BRANCH:
            cause = f"Its reference velocity is that of overtone {other}. If so, say it,"
            setting = f"overtone: {other}"
        elif row["is_far"]:
            slow = "group velocities or of the other wave", "the delays may be whole times"
            fast = "of an overtone or of the other wave", "the times may be delays"
            if group:
                slow, fast = (
                    ("of the other wave", slow[1]),
                    (f"phase velocities, {fast[0]}", fast[1]),
                )
            kind, mistake = slow if row["departure"] > 0 else fast
            cause = (
                f"They may be {kind}, {mistake}, the periods may be frequencies, or latitude and "
                "longitude may be swapped. Correct the table, or describe it,"
            )
            setting = "wave: ..., overtone: ..., columns: [...]"
        else:
            continue
        raise study.setting_error(
            "delays",
            f"{name} gives {'group' if group else 'phase'} velocities near "
            f"{row['measured']:.3g} km/s for {wave.title()} mode {overtone} at {period_s:g} s, but "
            f"the reference has {row['measured'] * row['ratio']:.3g} km/s. {cause} "
            f"{how_to_set(name, setting)}",
        )


def _overtone_with(study: Study, wave: Any, period_s: float, velocity_km_s: float) -> int | None:
    """The overtone that has this phase velocity in the reference, if any has."""
    for overtone in range(_OVERTONES_TRIED + 1):
        try:
            branch = compute_dispersion(
                study.reference, wave, [period_s], overtone=overtone, eigenfunction_depth_km=0
            )
        except ModeError:
            break
        ratio = branch.velocities_at_sea_level_km_s[0][0] / velocity_km_s
        if ratio > 1 - _SAME_BRANCH:
            return overtone if ratio < 1 + _SAME_BRANCH else None
    return None
