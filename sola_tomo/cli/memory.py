"""How a command, which has its process to itself, gets its memory."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # the names in malloc.h, without M_
_KEPT_BYTES = 1_000_000_000
_OBJECTS_BETWEEN_COLLECTIONS = 10_000  # the usual 700 slow the imports and the figures


def tune_memory() -> None:
    """Collects garbage less often, and has the GNU C library keep large arrays that are freed.

    It otherwise hands each back, and the next must be cleared anew. That took an eighth of a
    global study's time. Keeping them costs about a tenth more memory.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, _KEPT_BYTES)):
            ctypes.CDLL(None).mallopt(option, value)
