"""Sharing the cores among work that holds the interpreter lock, such as drawing."""

import gc
import logging
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from logging.handlers import BufferingHandler
from multiprocessing.connection import Connection
from typing import TypeVar

from tqdm import TMonitor

from sola_tomo.progress import log, progress_bar
from sola_tomo.threads import core_count, using_cores

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_PROCESSES = 4
_LEAST_ITEMS = 2  # for each process


def in_processes(
    work: Callable[[_Item], _Result], items: Sequence[_Item], title: str
) -> list[_Result]:
    """The results in order. All that `work` leaves behind is its result, its files and its log.

    The helpers are copies of this process, so nothing has to be sent to them or opened again. Each
    ends by itself, even if this one is killed. Whatever they fail at is done again here, where
    its error can be raised.
    """
    count = min(core_count(), _MOST_PROCESSES, len(items) // _LEAST_ITEMS) if _may_fork() else 1
    done = _shared(work, items, title, count) if count > 1 else {}
    with progress_bar(title, len(items) - len(done)) as bar:
        for index in sorted(set(range(len(items))) - set(done)):
            done[index] = work(items[index])
            bar.update()
    return [done[index] for index in range(len(items))]


def _may_fork() -> bool:
    """Not on macOS, whose libraries forbid it, nor beside threads that might hold a lock."""
    threads = [one for one in threading.enumerate() if not isinstance(one, TMonitor)]
    is_free = len(threads) == 1 and not multiprocessing.current_process().daemon
    return is_free and sys.platform == "linux"


def _shared(
    work: Callable[[_Item], _Result], items: Sequence[_Item], title: str, count: int
) -> dict[int, _Result]:
    context, first = multiprocessing.get_context("fork"), os.getpid()
    taken, done, helpers = context.Value("i", 1), {}, []  # the first item is for this process

    def turns() -> Iterator[int]:
        while taken.get_lock().acquire(timeout=10):  # a process that was killed may hold it
            index, taken.value = taken.value, taken.value + 1
            taken.get_lock().release()
            if index >= len(items):
                return
            yield index

    def assist(receiver: Connection, sender: Connection) -> None:
        receiver.close()
        log.handlers, log.propagate = [messages := BufferingHandler(sys.maxsize)], False
        log.setLevel(max(log.getEffectiveLevel(), logging.WARNING))
        with suppress(Exception, KeyboardInterrupt):
            for index in takewhile(lambda _: os.getppid() == first, turns()):
                done[index] = work(items[index])
        with suppress(OSError):
            sender.send((done, [(x.levelno, x.getMessage()) for x in messages.buffer]))

    with using_cores(1):
        gc.freeze()  # or a helper's collector would write to, and so copy, every object
        with suppress(OSError):  # a job's limits may leave no room for another process
            for _ in range(count - 1):
                receiver, sender = context.Pipe(duplex=False)
                with sender:
                    (helper := context.Process(target=assist, args=(receiver, sender))).start()
                helpers.append((helper, receiver))
        gc.unfreeze()
        try:
            with progress_bar(title, len(items)) as bar:
                done[0] = work(items[0])
                for index in turns():
                    bar.update(index - bar.n)
                    done[index] = work(items[index])
        finally:
            taken.get_obj().value = len(items)
            for helper, receiver in helpers:
                with receiver, suppress(EOFError):
                    theirs, messages = receiver.recv()
                    done |= theirs
                    for message in messages:
                        log.log(message[0], "%s", message[1])
                helper.join()
    return done
