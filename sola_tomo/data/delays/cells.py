"""Columns of a delay table whose names leave doubt, and whose cells decide."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from sola_tomo.data.delays.arcs import read_label, read_orbit
from sola_tomo.data.delays.cures import how_to_set
from sola_tomo.data.delays.names import (
    KINDS,
    Column,
    name_columns,
)
from sola_tomo.progress import log
from sola_tomo.text.tables import Sheet, plain_name


def by_its_cells(
    sheet: Sheet, place: int, word: str, column: Column | None, facts: dict[str, Any]
) -> Column | None:
    """A `type` may be of anything, a `mode` may be the wave, and `n` may be a count.

    An `arc` may be a distance, and a column that is left out may hold the labels of orbits.
    """
    cells = sheet.sample_words(place)
    are_labels = _mostly(read_label(cell)[1] >= 0 for cell in cells)
    if column and column.name == "orbit":
        if plain_name(word) == "arc" and not _mostly(read_orbit(c) in (0, 1, 2) for c in cells):
            return Column("distance")
        return column
    if word.lower() in ("source", "src") and sheet.header and _has_event(sheet.header.words, word):
        return None  # it says where the data come from
    if column and column.name == "major_fraction":
        are_words = _mostly(read_orbit(cell) > 0 and cell[0].isalpha() for cell in cells)
        return Column("orbit") if are_words else column
    if are_labels and (not column or column.name == "kind"):
        return Column("orbit" if column or word.lower() == "phase" else "label")
    if not column and {"1", "2"} == set(cells):
        log.warning(
            "%s: column %d is left out, and holds only 1 and 2. If it tells minor from major arcs, "
            "name it orbit.",
            *(sheet.path, place + 1),
        )
    if column and column.name == "kind":
        return column if is_kind(sheet, place) else None
    if word.lower() in ("mode", "phase") and is_kind(sheet, place, "rl") and not are_labels:
        return Column("wave")
    if word.lower() == "n" and "overtone" in facts:
        return None
    if word.lower() == "n" and sheet.sample_numbers(place).all():
        log.warning(
            "%s: the column %s is taken as the overtone. If it is a count, state the overtone, %s",
            *(sheet.path, word, how_to_set(sheet.path, "overtone: 0")),
        )
    return column


def _has_event(words: list[str], but: str) -> bool:
    """Whether other columns name or place the source."""
    others = name_columns([word for word in words if word != but], 0)
    return any(column and column.name in ("event", "src_lat") for column in others)


def is_kind(sheet: Sheet, place: int, initials: str = "rlgupc") -> bool:
    """Whether a column called `type` or the like tells the wave, or phase from group."""
    cells = [cell.lower() for cell in sheet.sample_words(place)]
    return _mostly(
        read_label(cell)[0] or (cell and cell[0] in initials and re.fullmatch(KINDS, cell))
        for cell in cells
    )


def _mostly(truths: Iterable[object]) -> bool:
    return bool(np.mean([bool(truth) for truth in truths]) > 0.5)
