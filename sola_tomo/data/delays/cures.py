"""How a message tells the user to describe a delay table."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sola_tomo.data.delays.names import MEASURES, PLACES, understand
from sola_tomo.text.files import FilePath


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
