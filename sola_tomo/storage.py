"""Writing results so that a crash never leaves half a file, and later damage is noticed."""

import filecmp
import hashlib
import itertools
import json
import os
import re
import shutil
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sola_tomo.errors import SolaTomoError, file_error
from sola_tomo.text.files import FilePath
from sola_tomo.version import __version__

_CHECKED_MARK = b"sola-tomo crc32 "
_BYTES_PER_READ = 1 << 20
_PARTIAL = ".partial-"
_LONGEST_WRITE_S = 24 * 3600.0


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary path whose content `path` gets when the block ends without an error.

    A symbolic link stays, and its target is replaced. A pipe or a device is written into.
    """
    given = Path(path)
    name = f"{_PARTIAL}{uuid.uuid4().hex[:8]}{given.suffix}"  # some writers go by the suffix
    try:
        stream = _as_stream(given)
        writing = _renamed(given, name) if stream is None else _poured(stream, name)
        with writing as temporary:
            yield temporary
    except OSError as error:
        raise SolaTomoError(
            f"{given}: cannot be written ({error.strerror or error}). "
            "Free some space or check the folder's permissions, then run again."
        ) from None


def _as_stream(path: Path) -> Path | int | None:
    """The pipe, device or file descriptor that `path` stands for, or None for a plain file."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    # /dev/stdout is a link to the shell's file after `>>`, and that file must not be replaced.
    for descriptor in (1, 2) if path.is_symlink() else ():
        with suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None if path.is_file() or path.is_dir() else path


@contextmanager
def _renamed(path: Path, name: str) -> Iterator[Path]:
    target = path.resolve() if path.is_symlink() else path
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.parent / name
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        if temporary.exists():
            temporary.unlink()


@contextmanager
def _poured(stream: Path | int, name: str) -> Iterator[Path]:
    """The writers of netCDF and of archives seek, which a pipe cannot, so a file comes first."""
    with tempfile.TemporaryDirectory() as folder:
        yield (temporary := Path(folder, name))
        with (
            temporary.open("rb") as source,
            os.fdopen(os.dup(stream), "wb")
            if isinstance(stream, int)
            else stream.open("wb") as sink,
        ):
            shutil.copyfileobj(source, sink)


def remove_leftovers(folder: Path, *, only_old: bool) -> None:
    """Deletes what killed runs were writing. `only_old` spares what a live one may be writing."""
    for path in folder.rglob(f"{_PARTIAL}*"):
        with suppress(FileNotFoundError):
            if not only_old or time.time() - path.stat().st_mtime > _LONGEST_WRITE_S:
                path.unlink()


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def keep_copy(path: Path, label: str) -> Path:
    """Copy a file to STEM_LABEL beside it, with a number if that name holds something else."""
    copies = (
        path.with_stem(f"{path.stem}_{file_name(label)}" + f"_{number}" * (number > 1))
        for number in itertools.count(1)
    )
    copy = next(c for c in copies if not c.exists() or filecmp.cmp(path, c, shallow=False))
    with replacing(copy) as temporary:
        shutil.copyfile(path, temporary)
    return copy


def write_checked(path: FilePath, content: bytes) -> None:
    """Write a cache file, with a first line that holds the checksum of the rest."""
    with replacing(path) as temporary:
        temporary.write_bytes(b"%s%08x\n%s" % (_CHECKED_MARK, zlib.crc32(content), content))


def read_checked(path: FilePath, *, or_plain: bool = False) -> bytes | None:
    """What `write_checked` wrote, or None if the file is missing or damaged.

    `or_plain` also returns a file without a checksum, as release 0.1.0 wrote them. The caller
    must then judge the content, which may be damaged.
    """
    try:
        stored = Path(path).read_bytes()
    except FileNotFoundError:
        return None
    if not stored.startswith(_CHECKED_MARK):
        return stored if or_plain and stored else None
    first_line, _, content = stored.partition(b"\n")
    return content if first_line == b"%s%08x" % (_CHECKED_MARK, zlib.crc32(content)) else None


def checksum(path: FilePath) -> str:
    """A file's size and CRC-32, which finds accidental damage about as fast as a disk reads."""
    size = crc = 0
    with Path(path).open("rb") as stream:
        while block := stream.read(_BYTES_PER_READ):
            size, crc = size + len(block), zlib.crc32(block, crc)
    return f"{size}:{crc:08x}"


def provenance(kind: str, format_version: int, settings: Any) -> dict[str, Any]:
    """What every stored result says about itself. The settings are one JSON string."""
    return {
        "format": f"sola-tomo {kind}",
        "format_version": format_version,
        "program_version": __version__,
        "settings": json.dumps(settings, sort_keys=True, default=str),
    }


def check_format(path: FilePath, stored: Any, kind: str, format_version: int) -> None:
    """Refuse a file of another kind, or from a later release."""
    if stored.get("format") != f"sola-tomo {kind}":
        raise file_error(path, None, f"this is not a sola-tomo {kind}. Check the path.")
    if int(stored["format_version"]) > format_version:
        raise file_error(
            path, None, f"it was written by sola-tomo {stored['program_version']}. Upgrade to that."
        )


def digest(*parts: Any) -> str:
    """A short fingerprint of values that JSON can hold."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def file_digest(path: FilePath) -> str:
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:20]


def file_name(text: str) -> str:
    """Users' text as one harmless component of a path. Different texts stay different."""
    safe = re.sub(r"[^\w.+-]|^[.-]", "_", text)[:100]
    return safe if safe == text and safe else f"{safe}_{digest(text)[:8]}"
