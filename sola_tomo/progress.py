"""Messages and progress bars. They go to standard error, and only if the log level allows."""

import logging
import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

log = logging.getLogger("sola_tomo")

_Item = TypeVar("_Item")


def progress(items: Iterable[_Item], title: str, total: int | None = None) -> Iterable[_Item]:
    """`items`, with the share done and the time left shown once they take a few seconds."""
    interval_s = 0.5 if sys.stderr.isatty() else 20.0
    return tqdm(
        items,
        desc=title,
        total=total,
        delay=3.0,
        mininterval=interval_s,
        leave=False,
        disable=not log.isEnabledFor(logging.INFO),
        bar_format="{desc}: {percentage:3.0f}% {bar:20} {elapsed} gone, {remaining} left",
    )
