"""Timing that counts the work of child processes too, and keeps the best of a few runs."""

import resource
import time
from collections.abc import Callable
from typing import NamedTuple


class Timing(NamedTuple):
    cpu_s: float
    wall_s: float


def _cpu_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_of(work: Callable[[], object], repeats: int = 3) -> Timing:
    timings = []
    for _ in range(repeats):
        cpu_s, wall_s = _cpu_s(), time.perf_counter()
        work()
        timings.append(Timing(_cpu_s() - cpu_s, time.perf_counter() - wall_s))
    return Timing(min(t.cpu_s for t in timings), min(t.wall_s for t in timings))


def peak_memory_gb() -> float:
    """The largest resident size of this process so far, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
