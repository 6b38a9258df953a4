"""Timing that counts the work of child processes too, and keeps the best of a few runs."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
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


def run_measured(command: Sequence[str]) -> tuple[float, float]:
    """The wall time in seconds, and the largest resident size in GB, of a command on Linux."""
    start_s = time.perf_counter()
    with subprocess.Popen(command) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start_s, usage.ru_maxrss / 1e6


def run_in_study(study: Path, command: str, *arguments: str, jobs: int = 2) -> None:
    """Run a command of sola-tomo, and print what it cost."""
    options = ["-C", str(study), "--jobs", str(jobs)]
    before_s = _cpu_s()
    seconds, memory_gb = run_measured(
        [sys.executable, "-m", "sola_tomo", command, *arguments, *options]
    )
    cpu_s = _cpu_s() - before_s
    print(f"{command}: {seconds:.0f} s, {cpu_s:.0f} s of CPU, {memory_gb:.1f} GB", flush=True)


def compare(title: str, peer: str, peer_s: float, our_s: float) -> None:
    print(f"{title}: {peer} {peer_s:.3g} s, sola-tomo {our_s:.3g} s, ratio {peer_s / our_s:.3g}")
