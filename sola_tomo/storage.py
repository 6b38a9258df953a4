"""Writing results so that a crash or a full disk never leaves half a file."""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sola_tomo.errors import SolaTomoError, file_error
from sola_tomo.text.files import FilePath
from sola_tomo.version import __version__


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block ends without an error."""
    target = Path(path)
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a pipe or a device, such as /dev/stdout
        return
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise SolaTomoError(
            f"{target}: cannot be written ({error.strerror or error}). "
            "Free some space or check the folder's permissions, then run again."
        ) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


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
