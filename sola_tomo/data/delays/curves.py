"""Tables with a whole dispersion curve in each row: a column for each period, perhaps with gaps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sola_tomo.data.delays.names import MEASURES, Column, is_per_period, name_columns, split_period
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath
from sola_tomo.text.tables import Sheet

NO_VALUE = (-999, -9999, 9999, -99999, 99999, -12345)  # what programs write for a missing value
_ROUNDED_PERIOD = 0.02  # a name may give a period to this share


def periods_in_names(header: Sequence[str], given: Sequence[str]) -> tuple[float, ...]:
    """The periods in s of columns such as c_10 and c_20, whose meaning `given` names may state."""
    words = given or header
    names = [column.name if column else "" for column in name_columns(words, 2)]
    if {"period", "frequency"} & set(names):
        return ()
    measure = next((name for name in MEASURES if name in names), None)
    places = [place for place, name in enumerate(names) if name == measure]
    if found := _periods([words[place] for place in places]):
        return found
    if len(header) == len(words):
        return _periods([header[place] for place in places])
    return tuple(dict.fromkeys(bare_periods(header))) if given and len(places) == 1 else ()


def bare_periods(words: Sequence[str]) -> list[float]:
    """The periods in s of the names that say nothing else, such as 20, 20s and T20."""
    return [name.period_s for name in map(split_period, words) if name.period_s and not name.stem]


def _periods(words: Sequence[str]) -> tuple[float, ...]:
    """Without units, 1, 2 and 3 only count the columns, and one number alone could be anything."""
    names = [split_period(word) for word in words]
    periods_s = tuple(name.period_s for name in names)
    is_count = periods_s == tuple(range(1, len(names) + 1)) or len(names) == 1
    if not all(periods_s) or len(set(periods_s)) < len(names):
        return ()
    return periods_s if not is_count or all(name.has_unit for name in names) else ()


def in_order_of(periods_s: Sequence[float], words: Sequence[str]) -> list[int] | None:
    """Which of these columns has each period, or None if their names state other periods."""
    named_s = np.array(_periods(words))
    if len(named_s) != len(periods_s) or not named_s.size:
        return list(range(len(words)))
    order = [int(np.abs(named_s - period_s).argmin()) for period_s in periods_s]
    is_near = np.abs(named_s[order] - periods_s) < np.maximum(_ROUNDED_PERIOD * named_s[order], 1)
    if is_near.all() and len(set(order)) == len(order):
        return order
    return None if split_period(words[0]).has_unit else list(range(len(words)))


def spread_names(sheet: Sheet, words: list[str], periods: int) -> list[str]:
    """A name for each column, where one name may stand for a run of columns, one for each period.

    The error has such a run, or one column that serves all periods.
    """
    if periods < 2:
        return words
    columns = name_columns(words, periods)

    def spread(errors: bool) -> list[str]:
        def is_run(column: Column | None) -> bool:
            if not column or columns.count(column) > 1:
                return False
            return is_per_period(column) if errors else column.name in MEASURES

        pairs = zip(words, columns, strict=True)
        return [word for word, column in pairs for _ in range(periods if is_run(column) else 1)]

    choices = [spread(errors=True), spread(errors=False), words]
    choices.sort(key=lambda choice: len(choice) != sheet.widest)
    return next((choice for choice in choices if sheet.allow_gaps(len(choice))), words)


def without_gaps(path: FilePath, table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Leave out the periods at which a path was not measured, whatever marks them."""
    values = table[measure]
    is_blank = values.isna() & (table["damaged"] != measure)
    errors = table.filter(like="sigma").max(axis=1)
    is_marked = values <= 0 if measure in ("velocity", "time") else (values == 0) & (errors <= 0)
    gaps = (is_blank | is_marked) & ~table["ragged"]
    if gaps.any():
        log.info("%s has %d values, and %d gaps.", path, (~gaps).sum(), gaps.sum())
    return table[~gaps].reset_index(drop=True)
