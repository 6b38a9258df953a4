"""Sorting the files of an event's folder by their content."""

import gzip
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

_TEXT_KINDS = (
    ("responses", r"FDSNStationXML|B050F03|^\s*(ZEROS|POLES)\s+\d"),
    ("sources", r"quakeml|^\s*CENTROID:|^\s*event\s+name\s*:"),
)
_RECORD_SUFFIXES = (".mseed", ".miniseed", ".ms", ".msd", ".seed", ".sac")
_SNIFFED_BYTES = 8192


@dataclass
class Files:
    """Paths by what they hold."""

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
            getattr(files, _kind(path)).append(path.absolute())  # workers have their own folder
    return files


def _kind(path: Path) -> str:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
            head = stream.read(_SNIFFED_BYTES)
    except (OSError, EOFError):
        head = b""
    is_miniseed = re.match(rb"[\d \0]{6}[DRQM][ \0]", head)
    is_sac = head[304:308] in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7")
    if is_miniseed or is_sac or path.suffix.lower() in _RECORD_SUFFIXES:
        return "records"
    # Without its zero bytes, UTF-16 reads as ASCII.
    text = head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    for kind, pattern in _TEXT_KINDS:
        if re.search(pattern, text, re.MULTILINE | re.IGNORECASE):
            return kind
    name = path.name.lower()
    if name.startswith("cmtsolution") or name.endswith((".cmt", ".ndk")):
        return "sources"
    if name.startswith(("resp", "sac_pz", "sacpz")) or name.endswith(".xml"):
        return "responses"
    return "station_lists" if "station" in name else "unknown"
