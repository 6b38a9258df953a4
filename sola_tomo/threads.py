"""Threads for steps inside one matrix product, which must stay in this process."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_info, threadpool_limits

_Item = TypeVar("_Item")


def for_each_on_cores(work: Callable[[_Item], None], items: Iterable[_Item]) -> None:
    """Gives each item one of the cores that the linear algebra may use."""
    cores = min((pool["num_threads"] for pool in threadpool_info()), default=1)
    with threadpool_limits(1), ThreadPoolExecutor(cores) as threads:
        list(threads.map(work, items))
