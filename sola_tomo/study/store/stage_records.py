"""What a stage's record says, and whether it calls for running the stage again."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sola_tomo.storage import check_format, write_text
from sola_tomo.study.upgrade.revisions import ANY_VALUE, IMPLIED_SETTINGS

RECORD_FORMAT = "stage record", 1
_MOST_CHANGES_NAMED = 5
_LONGEST_VALUE_SHOWN = 40
# Entries that are fingerprints rather than settings.
_FINGERPRINTS = {
    "rows": "the accepted rows",
    "data": "the accepted delays",
    "noise": "the noise model",
    "background": "the background",
    "outliers": "the outliers that the background finds",
    "start": "the starting model or the Moho",
    "tables": "the input tables",
    "measured": "the records or their measurement",
    "guides": "the guide of the count of cycles",
    "left_out": "what is left out",
    "pairs": "the paths asked for",
    "stages": "the model or the crust",
    "files": "the files drawn",
    "asked": "the figures asked for",
}


def read_record(path: Path) -> dict[str, Any]:
    """Empty if the record is missing or damaged."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        named = record["format"] == f"sola-tomo {RECORD_FORMAT[0]}"
        if not (named and isinstance(record["format_version"], int) and record["program_version"]):
            return {}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
    check_format(path, record, *RECORD_FORMAT)
    try:
        whole = record["key"] and isinstance(record["files"], list)
        return record if whole and isinstance(json.loads(record["settings"]), dict) else {}
    except (ValueError, KeyError, TypeError):
        return {}


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(record, indent=1) + "\n")


def recorded_settings(record: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(record.get("settings", "{}"))


def changed_settings(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """A clause for each difference, such as "eta changed from auto to 3.0"."""
    current = json.loads(json.dumps(current, default=str))
    changes = list(dict.fromkeys(_changes((), stored, current)))
    if len(changes) > _MOST_CHANGES_NAMED + 1:
        changes[_MOST_CHANGES_NAMED:] = [f"{len(changes) - _MOST_CHANGES_NAMED} more changed"]
    return changes


def _changes(place: tuple[str, ...], old: Any, new: Any) -> Iterator[str]:
    # Some stages hold their settings under `config`, or under `parts` and a parameter.
    skipped = {"config": 1, "parts": 2}.get(place[0], 0) if place else 0
    name = ".".join(place[skipped:] or place[-1:])
    groups = [value for value in (old, new) if isinstance(value, Mapping)]
    is_new_group = any(key.startswith(f"{name}.") for key in IMPLIED_SETTINGS)
    if len(groups) == 2 or (groups and is_new_group and None in (old, new)):
        old, new = old or {}, new or {}
        for key in {**old, **new}:
            implied = IMPLIED_SETTINGS.get(".".join((*place, key)[skipped:]))
            if implied is not ANY_VALUE or (key in old and key in new):
                yield from _changes((*place, key), old.get(key, implied), new.get(key, implied))
    elif old == new or (None in (old, new) and [] in (old, new)):
        return
    elif name in _FINGERPRINTS:
        yield f"{_FINGERPRINTS[name]} changed"
    else:
        before, after = ("none" if value is None else str(value) for value in (old, new))
        short = max(len(before), len(after)) <= _LONGEST_VALUE_SHOWN
        yield f"{name} changed" + f" from {before} to {after}" * short
