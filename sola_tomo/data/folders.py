"""Sorting the files of an event's folder by their content."""

import gzip
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from sola_tomo.data.asdf import is_asdf
from sola_tomo.data.inventories import SEED_START
from sola_tomo.data.stations import MINEOS_CHANNEL

MINISEED_START = re.compile(rb"[\d \0]{6}[DRQM][ \0]")
_TEXT_KINDS = (
    (
        "responses",
        r"<[\w:]*(FDSNStationXML|xseed)|(?s:<seiscomp.*<Inventory)|^\s*B050F03|^\s*(ZEROS|POLES)\s+\d",
    ),
    ("sources", r"<[\w:]*quakeml|^\s*CENTROID:|^\s*event\s+name\s*:"),
    ("station_lists", MINEOS_CHANNEL.pattern),
)
_RECORD_SUFFIXES = (".mseed", ".miniseed", ".ms", ".msd", ".seed", ".sac")
# Names that only a response has, as RESP.IU.KIP.00.LHZ, IU_KIP.xml and stations.xml.
_RESPONSE_NAME = re.compile(
    r"(resp|sac_?pzs?)([._][a-z\d-]*){3,}|(\w{1,2}[._]\w{1,5}|stations?|inventory)\.xml"
    r"|dataless(\.seed)?\.[a-z\d]{1,2}[._]\w+|.*\.(dataless|dlsv)"
)
_TWO_NUMBERS = re.compile(r'(?<![\w.])\d[\d.]*"?[ \t,;|]+"?[-+]?\.?\d')
_SNIFFED_BYTES = 8192
_SHORTEST_SEED_RECORD = 256
_SNIFFED_IN_SUBFOLDER = 100


@dataclass
class Files:
    """Paths by what they hold. A file that holds several things is in several lists."""

    sources: list[Path] = field(default_factory=list)
    records: list[Path] = field(default_factory=list)
    responses: list[Path] = field(default_factory=list)
    station_lists: list[Path] = field(default_factory=list)
    unknown: list[Path] = field(default_factory=list)


def sort_files(paths: Iterable[Path]) -> Files:
    """Folders and hidden files among the paths are passed over."""
    files = Files()
    for path in sorted(paths):
        if path.is_file() and not path.name.startswith("."):
            for kind in _kinds(path):
                getattr(files, kind).append(path.absolute())  # workers have their own folder
    return files


def unread_subfolders(folder: Path) -> dict[str, list[Path]]:
    """The subfolders that hold records, responses or sources, judged by their first files."""
    found: dict[str, list[Path]] = {}
    for subfolder in sorted(path for path in folder.glob("[!.]*") if path.is_dir()):
        files = sort_files(islice(subfolder.rglob("*"), _SNIFFED_IN_SUBFOLDER))
        for kind in ("records", "responses", "sources"):
            if getattr(files, kind):
                found.setdefault(kind, []).append(subfolder)
    return found


def _kinds(path: Path) -> tuple[str, ...]:
    if is_asdf(path):
        return "sources", "records", "responses"
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
            head = stream.read(_SNIFFED_BYTES)
            if SEED_START.match(head):
                stream.seek(0)
                blocks = iter(lambda: stream.read(_SHORTEST_SEED_RECORD), b"")
                is_full = any(map(MINISEED_START.match, blocks))
                return ("records", "responses") if is_full else ("responses",)
    except (OSError, EOFError, zlib.error):
        head = b""
    return (_kind(path, head),)


def _kind(path: Path, head: bytes) -> str:
    is_sac = head[304:308] in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7")
    if MINISEED_START.match(head) or is_sac or path.suffix.lower() in _RECORD_SUFFIXES:
        return "records"
    # Without its zero bytes, UTF-16 reads as ASCII.
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    for kind, pattern in _TEXT_KINDS:
        if re.search(pattern, text, re.MULTILINE | re.IGNORECASE):
            return kind
    name = path.name.lower()
    if name.startswith("cmtsolution") or name.endswith((".cmt", ".ndk")):
        return "sources"
    # A damaged file is known by its name, so that it is reported and not just passed over.
    if _RESPONSE_NAME.fullmatch(name):
        return "responses"
    is_picture = head.startswith((b"\x89PNG", b"%PDF", b"%!PS", b"\xff\xd8", b"<"))
    lists_places = not is_picture and (_TWO_NUMBERS.search(text) or "latitude" in text.lower())
    is_program = path.suffix.lower() in (".py", ".sh", ".m", ".ipynb", ".log", ".md")
    return "station_lists" if "station" in name and lists_places and not is_program else "unknown"
