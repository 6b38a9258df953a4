"""Messages and progress bars. They go to standard error, and only if the log level allows."""

import logging
import sys
from collections.abc import Collection, Iterator
from typing import TypeVar

from tqdm import tqdm

log = logging.getLogger("sola_tomo")

_Item = TypeVar("_Item")


def progress_bar(title: str, total: int) -> tqdm:
    """Shows the share done and the time left, once the work has taken a few seconds."""
    return tqdm(
        desc=title,
        total=total,
        delay=3.0,
        mininterval=0.5 if sys.stderr.isatty() else 20.0,
        leave=False,
        disable=not log.isEnabledFor(logging.INFO),
        bar_format="{desc}: {percentage:3.0f}% {bar:20} {elapsed} gone, {remaining} left",
    )


def progress(items: Collection[_Item], title: str) -> Iterator[_Item]:
    with progress_bar(title, len(items)) as bar:
        for item in items:
            yield item
            bar.update()
