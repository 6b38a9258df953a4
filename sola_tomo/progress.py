"""Messages and progress bars. They go to standard error, and only if the log level allows."""

import logging
import sys
from collections.abc import Collection, Iterator
from typing import TypeVar

from tqdm import tqdm

log = logging.getLogger("sola_tomo")

_Item = TypeVar("_Item")


class _LoggedBar(tqdm):
    """Writes whole lines, which a batch job's log file can show."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            log.info("%s", self)
        return False


def progress_bar(title: str, total: int) -> tqdm:
    """Shows the share done and the time left, once the work has taken a few seconds."""
    terminal = sys.stderr.isatty()
    return (tqdm if terminal else _LoggedBar)(
        desc=title,
        total=total,
        delay=3.0,
        mininterval=0.5 if terminal else 20.0,
        miniters=1,
        leave=False,
        disable=not log.isEnabledFor(logging.INFO),
        bar_format="{desc}: {percentage:3.0f}% {bar:20} {elapsed} gone, {remaining} left",
    )


def progress(items: Collection[_Item], title: str) -> Iterator[_Item]:
    with progress_bar(title, len(items)) as bar:
        for item in items:
            yield item
            bar.update()
