"""The limits that a batch system, a container or Dask sets on the memory, all in bytes."""

import os
import re
import resource
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

# Where each version of control groups is usually mounted, and the files that hold its limits.
_USUAL_MOUNT = {1: "/sys/fs/cgroup/memory", 2: "/sys/fs/cgroup"}
_LIMIT_FILES = {1: ("memory.limit_in_bytes",), 2: ("memory.max", "memory.high")}
_SLURM_UNIT_BYTES = 2**20


def own_limits_bytes() -> list[float]:
    """All those that bind the calling thread."""
    return [*_control_groups(), *_slurm(), *_ulimit(), *_dask_task()]


def worker_limits_bytes() -> list[float]:
    """Those of the workers of the cluster that parallel work now goes to, if there is one."""
    import joblib

    client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
    if client is None:
        return []
    # Unlike `run`, a task waits for a queue to start the first worker.
    (first,) = joblib.Parallel(-1)([joblib.delayed(own_limits_bytes)()])
    others = client.run(_share_of_a_thread, on_error="ignore").values()
    return [limit for limits in (first, *others) for limit in limits]


def _control_groups() -> Iterator[float]:
    """A limit binds every group below it. SLURM sets it some levels above the task's group."""
    groups = {1: "/", 2: "/"}
    for controllers, group in re.findall(r"(?m)^\d+:([^:\n]*):(.*)$", _text("/proc/self/cgroup")):
        if not controllers or "memory" in controllers.split(","):
            groups[1 if controllers else 2] = group
    for version, root, mount in _mounts():
        own = PurePosixPath(groups[version])
        if not own.is_relative_to(root):
            continue
        below = own.relative_to(root)
        for folder in (Path(mount, part) for part in (below, *below.parents)):
            texts = [_text(folder / name).strip() for name in _LIMIT_FILES[version]]
            # This also tells of the groups above the mount, which a container cannot see.
            texts += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
            yield from (float(text) for text in texts if text.isdecimal() and int(text))


def _mounts() -> set[tuple[int, str, str]]:
    """Each one's version, the group at its top, and its folder."""
    mounts = {(version, "/", folder) for version, folder in _USUAL_MOUNT.items()}
    line = r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - cgroup(2?) \S+ (\S+)$"
    for root, folder, two, options in re.findall(line, _text("/proc/self/mountinfo")):
        if two or "memory" in options.split(","):
            mounts.add((2 if two else 1, root, folder))
    return mounts


def _text(path: str | Path) -> str:
    """Empty if the system has no such file, or hides it."""
    try:
        return os.fsdecode(Path(path).read_bytes())
    except OSError:
        return ""


def _slurm() -> list[float]:
    """Some sites use no control groups, but kill a job that is seen above its limit. 0 is none."""

    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    if "SLURM_MEM_PER_NODE" in os.environ:
        units = number("MEM_PER_NODE")
    else:
        units = number("MEM_PER_CPU") * number("CPUS_ON_NODE")
    return [float(_SLURM_UNIT_BYTES * units)] if units else []


def _ulimit() -> list[float]:
    """Grid Engine and PBS may set these."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [float(limit) for limit in limits if limit != resource.RLIM_INFINITY]


def _dask_task() -> list[float]:
    if (distributed := sys.modules.get("distributed")) is None:
        return []
    try:
        return _share_of_a_thread(distributed.get_worker())
    except ValueError:  # this thread is no task of a worker
        return []


def _share_of_a_thread(dask_worker: Any) -> list[float]:
    """Each of a worker's threads may run a task. Dask fills in the argument by its name."""
    limit = dask_worker.memory_manager.memory_limit
    return [limit / dask_worker.state.nthreads] if limit else []
