"""Locks on files, which some file systems of clusters do not have."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sola_tomo.progress import log


@contextmanager
def taking_turns(path: Path) -> Iterator[bool]:
    """Waits for a study's lock and holds it. False, after a warning, if there can be no lock.

    The system frees the lock when its holder dies. A marker file would be no substitute, since
    one that a killed job left on another node would block every later run.
    """
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:  # a colleague made it, and most systems lock a file that is only read
        descriptor = os.open(path, os.O_RDONLY)
    try:
        yield _lock(descriptor, path)
    finally:
        os.close(descriptor)


def _lock(descriptor: int, path: Path) -> bool:
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            log.warning(
                "Another run is working in this study, and holds %s. Waiting for it to finish.",
                path,
            )
            fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError as error:  # NFS, Lustre and Cray's DVS each give another number
        log.warning(
            "%s cannot be locked on this file system (%s). Going on without the lock, so start "
            "only one run at a time in this study.",
            path,
            error.strerror,
        )
        return False
    return True


def lacks_locks(path: Path) -> bool:
    """Whether this is a file that can be read, but not locked by anybody."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return False
