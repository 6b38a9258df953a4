"""A user's changes to `status` in the delay table, which outlive the table itself.

Beside the table lies a ledger: each row with the status that the program gave it, and the user's
`edit`, if any. Comparing the two finds new edits, and tells them from a table that lost rows.
"""

import codecs
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sola_tomo.data.delays import PLACES, REASONS
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.storage import checksum, keep_copy, provenance, write_text
from sola_tomo.study.store.damage import Damage, read_arrays, write_arrays
from sola_tomo.study.store.rows import (
    NAMES,
    NUMBERS,
    essentials,
    match_rows,
    pack_rows,
    unmatched,
    unpack_rows,
)
from sola_tomo.text.tables import read_table, write_table

_FORMAT = "ledger of statuses", 1
_INVERTED = ["delay_s", "sigma_s", "crust_s", "ellipticity_s"]

# From the rows of a table that has no ledger: the program's statuses, and how many rows are lost.
Recall = Callable[[pd.DataFrame], tuple[pd.Series, int]]


@dataclass
class EditedTable:
    """The delay table at `path`, with what is known of its edits.

    Attributes
    ----------
    ledger
        `essentials` with the columns `edit` and `present`. An edited row that has left the table
        stays here, in case it comes back.
    damage
        A clause that says why the table cannot be used, or nothing.
    has_more
        Whether the file holds anything that a new table will not carry over.
    """

    path: Path
    ledger: pd.DataFrame | None = None
    damage: str = ""
    has_more: bool = False

    @classmethod
    def inspect(cls, path: Path, recall: Recall | None, *, save: bool = True) -> "EditedTable":
        """Note the edits that were made since the last look."""
        table, seen = cls(path), None
        try:
            header, arrays = read_arrays(table._ledger_path, *_FORMAT)
            table.ledger, table.has_more, seen = (
                unpack_rows(arrays),
                header["has_more"],
                header["table"],
            )
        except Damage as damage:
            if table._ledger_path.exists():
                log.warning("%s. The edits of status are worked out from the table.", damage)
        if not path.is_file():
            table.damage = f"{path} is missing"
        elif table.ledger is not None and table._unfinished_path.exists():
            table.damage, table.has_more = "the last run was stopped", checksum(path) != seen
        elif checksum(path) != seen:
            table._compare(recall)
            if save and table.ledger is not None:
                table._save(None if table.damage else checksum(path))
        return table

    @property
    def edit_count(self) -> int:
        return 0 if self.ledger is None else int((self.ledger["edit"] != "").sum())

    def write(self, table: pd.DataFrame, *, drop_edits: bool = False) -> None:
        """Replace the file by `table`, whose statuses first take the edits."""
        ledger = essentials(table).assign(edit="", present=True)
        if self.path.is_file() and (self.has_more or (drop_edits and self.edit_count)):
            log.warning("The table as it was is kept as %s.", keep_copy(self.path, "before"))
        if drop_edits:
            log.info("Edits of status: %d dropped.", self.edit_count)
        elif self.ledger is not None and self.edit_count:
            ledger = _carry_over(self.ledger, ledger)
            edits = ledger["edit"].to_numpy()[: len(table)]
            table["status"] = np.where(edits != "", edits, table["status"])
        # The table and its ledger cannot be replaced in one step.
        write_text(self._unfinished_path, "")
        write_table(table, self.path)
        self.ledger, self.damage, self.has_more = ledger, "", False
        self._save(checksum(self.path))

    @property
    def _ledger_path(self) -> Path:
        return self.path.with_name(f"{self.path.stem}_ledger.npz")

    @property
    def _unfinished_path(self) -> Path:
        return self.path.with_name(f".{self.path.stem}_unfinished")

    def _save(self, table_checksum: str | None) -> None:
        assert self.ledger is not None
        header = provenance(*_FORMAT, {}) | {"table": table_checksum, "has_more": self.has_more}
        if table_checksum or self._ledger_path.exists():
            write_arrays(self._ledger_path, header, pack_rows(self.ledger))
        self._unfinished_path.unlink(missing_ok=True)

    def _compare(self, recall: Recall | None) -> None:
        rows, broken = read_whole_rows(self.path)
        lost = 0
        if self.ledger is None and len(rows):
            made, lost = recall(rows) if recall else (_own_words(rows), 0)
            self.ledger = rows.assign(status=made, edit="", present=True)
            self.has_more = True  # nothing says whether its numbers were changed too
        if self.ledger is not None:
            lost += self._note_edits(self.ledger, rows)
        if lost or broken:
            self.has_more = self.path.stat().st_size > 0
            self.damage = f"{self.path} " + (
                "is damaged or cut short"
                if broken
                else f"has lost {lost:,} rows (to leave out a row, change its status)"
            )

    def _note_edits(self, ledger: pd.DataFrame, rows: pd.DataFrame) -> int:
        """Returns the number of rows that the file has lost."""
        present = ledger[ledger["present"]]
        found = match_rows(present, rows)
        known, now = (
            present[found >= 0],
            rows.iloc[found[found >= 0]].set_index(present.index[found >= 0]),
        )
        written = known["edit"].where(known["edit"] != "", known["status"])
        changed = now["status"].str.lower() != written.str.lower()
        edits = now["status"].where(now["status"].str.lower() != known["status"].str.lower(), "")
        ledger.loc[known.index[changed], "edit"] = edits[changed]
        same = np.isclose(now[_INVERTED], known[_INVERTED], 1e-8, 0, equal_nan=True).all(axis=1)
        if others := int((~same).sum() + unmatched(found, len(rows)).sum()):
            self.has_more = True
            log.warning(
                "%s: %d rows are new or have other numbers than were written. They are used as "
                "they are, but only edits of status outlast a change of the settings or the data.",
                self.path,
                others,
            )
        return int((found < 0).sum())


def _own_words(rows: pd.DataFrame) -> pd.Series:
    """With nothing else to go by, a word that the program never writes is an edit."""
    return rows["status"].where(rows["status"].isin(list(REASONS)), "ok")


def _carry_over(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The `new` ledger with the edits, followed by the edited rows that it lacks."""
    found, edits = match_rows(old, new), old["edit"].to_numpy()
    edited = edits != ""
    usable = np.append(new[_INVERTED].notna().all(axis=1), False)[found]
    carried = edited & (found >= 0) & (usable | (old["edit"].str.lower() != "ok").to_numpy())
    new.loc[found[carried], "edit"] = edits[carried]
    waiting = edited & ~carried
    note = f"; {waiting.sum():,} more are of rows that are gone or have no delay" * bool(
        waiting.any()
    )
    log.info("Edits of status: %s carried over%s.", f"{carried.sum():,}", note)
    return pd.concat([new, old[edited & (found < 0)].assign(present=False)], ignore_index=True)


def read_whole_rows(path: Path) -> tuple[pd.DataFrame, bool]:
    """The `essentials` of the undamaged lines of a study's table, and whether it has others."""
    content = path.read_bytes()
    if b"\0" in content and not content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with tempfile.TemporaryDirectory() as folder:
            rest = Path(folder) / path.name
            rest.write_bytes(b"\n".join(row for row in content.split(b"\n") if b"\0" not in row))
            return read_whole_rows(rest)[0], True
    try:
        source = read_table(path, [*PLACES, "wave", "period_s", "delay_s", "status"])
    except InputError:
        return essentials(pd.DataFrame()), True
    rows = pd.DataFrame(
        {name: source.numbers(name) for name in NUMBERS if name in source.cells}
        | {name: source.text(name) for name in (*NAMES, "status") if name in source.cells}
    )
    rows = essentials(rows[~source.ragged])
    rows["status"], rows["wave"] = rows["status"].replace("", "ok"), rows["wave"].str.lower()
    return rows, bool(source.ragged.any()) or rows.empty
