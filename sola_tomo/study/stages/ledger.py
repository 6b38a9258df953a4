"""The record of requests beside each event's records, which keeps anything from coming twice."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from sola_tomo.data.fdsn import Request
from sola_tomo.progress import log
from sola_tomo.storage import check_format, provenance, write_text

LEDGER_NAME = ".requests.json"
RECORD, RESPONSE = "record", "response"
_FORMAT = "download record", 1


class Stored(BaseModel):
    """A station's file as it was left: each channel's samples, and the time that was asked for."""

    digest: str
    samples: dict[str, int]
    until: float


class Ledger(BaseModel):
    """`offered` holds the answer to each selection of stations, by the selection's digest.

    `listed` is the same from release 0.1, which kept only each station's first choice and not its
    channels. `absent` names what a provider does not have, or refuses. That is not `confirmed`
    if the event was too recent to be archived, or if an earlier release noted it, which took the
    rest of an interrupted answer for absent. `faults` has the reason for each station that could
    not be had, under RECORD, RESPONSE or the digest of a selection.
    """

    offered: dict[str, list[Request]] = {}
    listed: dict[str, list[Request]] = {}
    absent: list[str] = []
    restricted: list[str] = []
    stored: dict[str, Stored] = {}
    failed: bool = False
    confirmed: bool = False
    faults: dict[str, dict[str, str]] = {}

    @classmethod
    def read(cls, folder: Path, quietly: bool = False) -> "Ledger":
        """A damaged ledger counts as empty, which costs only some requests."""
        path = folder / LEDGER_NAME
        try:
            content: Any = json.loads(path.read_bytes())
            known = content["format"] == f"sola-tomo {_FORMAT[0]}"
            later = int(content["format_version"]) > _FORMAT[1] and "program_version" in content
            if known and not later:
                return cls.model_validate(content)
        except FileNotFoundError:
            return cls()
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            known = False
        if known:
            check_format(path, content, *_FORMAT)
        if not quietly:
            log.warning("%s is damaged, so the data centre is asked again.", path)
        return cls()

    def write(self, folder: Path) -> None:
        content = provenance(*_FORMAT, {}) | self.model_dump(mode="json")
        path, text = folder / LEDGER_NAME, json.dumps(content)
        if not path.is_file() or path.read_bytes() != text.encode():
            write_text(path, text)

    def listing(self, key: str) -> list[Request] | None:
        """The stations of a selection, if the data centre need not be asked for them."""
        if key in self.offered:
            return self.offered[key]
        # Release 0.1 fetched nothing more for a station once it had a file. So its files are
        # complete only if it always asked a station for the same channels.
        choices = {(r.station_name, r.channels) for rs in self.listed.values() for r in rs}
        return self.listed.get(key) if len(choices) == len(dict(choices)) else None

    def note_fault(self, kind: str, name: str, reason: str) -> None:
        self.faults.setdefault(kind, {})[name] = reason

    def distances_deg(self) -> dict[str, float]:
        listings = (*self.listed.values(), *self.offered.values())
        return {r.station_name: r.distance_deg for requests in listings for r in requests}
