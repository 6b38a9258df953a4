"""What the remarks above a delay table, and its name, suggest where nothing states it."""

import re
from pathlib import Path
from typing import Any

from sola_tomo.data.delays.arcs import read_label
from sola_tomo.data.delays.cures import how_to_set
from sola_tomo.data.delays.names import (
    could_be_group,
)
from sola_tomo.progress import log
from sola_tomo.text.tables import Sheet

_GROUP = r"group[ _-]?(vel|speed|(travel[ _-]?)?time|disp)|(type|kind|velocity)\W+group"
_OVERTONE = r"(first|second|third|\d(st|nd|rd|th))[ -](overtone|higher[ -]mode)"
_MAJOR_ARC = r"major[ _-]?arc|(?<![a-z\d])[RLG]2(?![a-z\d=:])"


def is_said_to_be_group(sheet: Sheet, word: str) -> bool:
    """A column called only `velocity` or `time` is what the head or the file's name says it is."""
    name = Path(sheet.path).name
    is_mentioned = sheet.mentions(_GROUP) or re.search(_GROUP, name, re.I)
    if not (could_be_group(word) and is_mentioned) or sheet.mentions("phase"):
        return False
    log.warning(
        "%s speaks only of group velocities, so its column %r is taken as such. If it is not, "
        "call it phase_velocity or phase_time.",
        *(sheet.path, word),
    )
    return True


def wave_spoken_of(sheet: Sheet) -> str | None:
    """The wave that the head mentions, if it mentions only one."""
    waves = [wave for wave in ("rayleigh", "love") if sheet.mentions(rf"\b{wave}\b")]
    return waves[0] if len(waves) == 1 else None


def doubt_facts(sheet: Sheet, stated: set[str], facts: dict[str, Any]) -> None:
    """A remark overrules nothing, but one that speaks of another wave or mode is pointed out.

    `stated` holds the meanings of the columns.
    """
    wave = facts.get("wave") if not stated & {"wave", "kind"} else None
    if wave and (other := wave_spoken_of(sheet)) and other != wave:
        log.warning(
            "%s speaks of %s waves, but is read as %s.", sheet.path, other.title(), wave.title()
        )
    is_mentioned = sheet.mentions(_MAJOR_ARC) or re.search(_MAJOR_ARC, Path(sheet.path).name)
    if is_mentioned and not {"major_fraction", "orbit", "label"} & {*stated, *facts}:
        labels = (read_label(cell)[1] for row in sheet.sample() for cell in row)
        if not any(orbit > 0 for orbit in labels):
            log.warning(
                "%s speaks of major arcs, but labels no row as one. If all are, state it, %s",
                *(sheet.path, how_to_set(sheet.path, "major_fraction: 1")),
            )
    if "overtone" not in {*stated, *facts} and sheet.mentions(_OVERTONE):
        log.warning(
            "%s speaks of an overtone, but is read as the fundamental mode. State the overtone, %s",
            *(sheet.path, how_to_set(sheet.path, "overtone: 1")),
        )
