"""Threads for compiled code, which releases the interpreter lock, and how many cores to use."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_JOBS: ContextVar[int] = ContextVar("jobs", default=-1)


@contextmanager
def using_cores(jobs: int) -> Iterator[None]:
    """Limits our threads and those of the linear algebra. -1 is all cores, as in joblib."""
    with threads_limited_to(jobs), _libraries().limit(limits=_count(jobs) if jobs != -1 else None):
        yield


@contextmanager
def threads_limited_to(jobs: int) -> Iterator[None]:
    """Limits only the threads that the calling thread starts, so it is safe beside others."""
    token = _JOBS.set(jobs)
    try:
        yield
    finally:
        _JOBS.reset(token)


def core_count() -> int:
    """The cores that may be used. A limit on the linear algebra counts too, where it is visible."""
    return min([_count(_JOBS.get()), *(pool["num_threads"] for pool in _libraries().info())])


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], jobs: int
) -> list[_Result]:
    """The results in order. Tasks may take milliseconds, which joblib's polling would double."""
    if _count(jobs) == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(_count(jobs)) as threads:
        return list(threads.map(work, items))


def for_each_on_cores(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Gives each item one of the cores that the linear algebra would otherwise share."""
    if (cores := core_count()) == 1:
        return in_threads(work, items, 1)
    with _libraries().limit(limits=1):
        return in_threads(work, items, cores)


@contextmanager
def beside(work: Callable[[], object]) -> Iterator[None]:
    """Does `work` on a second core while the block runs on one, or else after the block."""
    if core_count() == 1:
        yield
        work()
        return

    def alone() -> None:
        with threads_limited_to(1):
            work()

    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(alone)
        yield
        done.result()


def _count(jobs: int) -> int:
    return jobs if jobs > 0 else max(_machine_cores() + 1 + jobs, 1)


@cache
def _machine_cores() -> int:
    return int(joblib.cpu_count())


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it loads a BLAS of its own, which must be listed too)

    return ThreadpoolController()
