"""Noticing stored files that are cut short, emptied or partly zeroed."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sola_tomo.data.netcdf import open_netcdf
from sola_tomo.errors import InputError
from sola_tomo.storage import check_format, checksum, replacing
from sola_tomo.threads import for_each_on_cores

# What the libraries raise for a file that they cannot make sense of.
_UNREADABLE = (
    *(OSError, ValueError, LookupError, EOFError, RuntimeError, AttributeError),
    *(zipfile.BadZipFile, zlib.error),
)
_SECTOR_BYTES = 512  # the least that a disk loses at once
_ENDINGS = {".png": b"IEND\xaeB`\x82", ".pdf": b"%%EOF\n", ".csv": b"\n"}


class Damage(InputError):
    """A stored file that cannot be used. The message is a clause that names it."""


class Checksums:
    """Checksums of the files in a folder. Each is read once, unless it is written again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._known: dict[tuple[Path, int, int, int], str] = {}

    def name(self, path: Path) -> str:
        """As stored: from the folder if it is inside, so that a study can be moved."""
        return str(path.relative_to(self._folder) if path.is_relative_to(self._folder) else path)

    def of(self, *paths: Path) -> dict[str, str]:
        return dict(zip(map(self.name, paths), for_each_on_cores(self._of, paths), strict=True))

    def verify(self, expected: Mapping[str, str]) -> None:
        paths = [self._folder / name for name in expected]
        found = for_each_on_cores(lambda path: path.is_file() and self._of(path), paths)
        for (name, stored), now in zip(expected.items(), found, strict=True):
            if now != stored:
                raise Damage(f"{name} is {'damaged, or was changed' if now else 'missing'}")

    def _of(self, path: Path) -> str:
        facts = path.stat()
        key = path, facts.st_ino, facts.st_size, facts.st_ctime_ns
        if key not in self._known:
            self._known[key] = checksum(path)
        return self._known[key]


def write_arrays(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """An .npz file, whose zip container holds a checksum of each array."""
    with replacing(path) as temporary:
        np.savez(temporary, allow_pickle=False, header=json.dumps(header), **arrays)


def read_arrays(
    path: Path, kind: str, format_version: int | None = None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of such a file. Without `format_version`, any version is read."""
    try:
        with path.open("rb") as stream, np.load(stream) as stored:
            if stored.zip.testzip():
                raise ValueError
            arrays = dict(stored)
        header = json.loads(str(arrays.pop("header")))
    except FileNotFoundError:
        raise Damage(f"{path} is missing") from None
    except (*_UNREADABLE, TypeError):
        raise Damage(f"{path} is damaged") from None
    check_format(path, header, kind, format_version or header["format_version"])
    return header, arrays


def is_readable(path: Path) -> bool:
    """Whether a file whose checksum is unknown is whole, as far as its format can tell."""
    try:
        if path.suffix == ".npy":
            np.load(path, mmap_mode="r")
        elif path.suffix == ".npz":
            with zipfile.ZipFile(path) as archive:
                return archive.testzip() is None
        elif path.suffix == ".nc":
            with open_netcdf(path, decode_timedelta=False) as dataset:
                return bool(dataset.load().data_vars)
        else:
            content = path.read_bytes()
            ends_well = content.endswith(_ENDINGS.get(path.suffix, b""))
            if path.suffix == ".html":
                ends_well = b"</html>" in content[-100:]
            zeros = bytes(1 if path.suffix in (".csv", ".html") else _SECTOR_BYTES)
            return bool(content) and ends_well and zeros not in content
    except _UNREADABLE:
        return False
    return True


def has_a_hole(path: Path) -> bool:
    """Whether a kernel's file holds a sector of zeros. Kernels store no entries that vanish."""
    if not path.name.endswith(("_rows.npy", "_cells.npy", "_values.npy")):
        return False
    words = np.memmap(path, np.uint64, "r", shape=(path.stat().st_size // 8,))
    per_piece = _SECTOR_BYTES // 16  # half a sector, so one piece is covered at any alignment
    pieces = words[: len(words) // per_piece * per_piece].reshape(-1, per_piece)
    return not pieces.any(axis=1).all()
