"""How a message tells the user to describe a delay table."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sola_tomo.data.delays.names import MEASURES, PLACES, name_columns, split_period, understand
from sola_tomo.errors import InputError, file_error
from sola_tomo.text.files import FilePath
from sola_tomo.text.tables import Sheet


def columns_setting(names: Sequence[str]) -> str:
    return f"columns: [{', '.join(names)}]"


EXAMPLE_COLUMNS = columns_setting([*PLACES, "period_s", "phase_velocity_km_s"])
PAIR_COLUMNS = columns_setting(["station1", "station2", "period_s", "phase_velocity_km_s"])


def how_to_set(path: FilePath, setting: str = EXAMPLE_COLUMNS) -> str:
    """The end of a sentence, which shows an entry of `delays` with this setting."""
    return (
        f"as in `delays: [{{path: {Path(path).name}, {setting}}}]`. "
        "read_delays takes the same as keywords, and tomo_setup as options. See docs/formats.md."
    )


class Naming(NamedTuple):
    """A file, and the setting `columns` that says how it was read. Some layouts have none."""

    path: FilePath
    names: Sequence[str] = ()

    def how_to_rename(self, value: str = "", error: str = "") -> str:
        """`how_to_set` with these names for the columns of the value and of its error."""
        names = []
        for name in self.names:
            meaning = column.name if (column := understand(name)) else ""
            names.append((value if meaning in MEASURES else error * ("sigma" in meaning)) or name)
        return how_to_set(self.path, columns_setting(names))


def refusal(
    sheet: Sheet, words: list[str], problem: str, setting: str = EXAMPLE_COLUMNS
) -> InputError:
    """An error that shows how these names fit the first row, and the setting that would help."""
    cells = [cell.strip() for cell in sheet.sample()[0]][:30]
    meanings = [
        (column.name if column else f"{word} (not understood)") if word else "?"
        for word, column in zip(
            words,
            name_columns(words, 2 * any(split_period(word).period_s for word in words)),
            strict=True,
        )
    ]
    shown = ", ".join(f"{m} = {c}" for m, c in zip(meanings + ["?"] * 30, cells, strict=False))
    cure = "Name the columns in a header, or" if setting.startswith("columns") else "State it"
    return file_error(
        sheet.path,
        sheet.first_line,
        f"{problem}. The first row was understood as {shown}. "
        f"{cure} {how_to_set(sheet.path, setting)}",
    )
