"""Passing many vectors through the inverse, in batches that share the cores or a cluster.

Each batch is kept once it is solved, so a killed run resumes, and other targets need no solves.
"""

import zlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from sola_tomo.arrays import Floats, slices
from sola_tomo.cache import Cache
from sola_tomo.progress import progress_bar
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.iteration import Report
from sola_tomo.sola.planning import Plan
from sola_tomo.threads import core_count, threads_limited_to, using_cores

Collect = Callable[[slice, Any], None]  # takes a batch's columns, and what `reduce` made of them
_ARRAYS_PER_BATCH = 8
_MOST_BATCHES_AT_ONCE = 4


@dataclass(frozen=True)
class Probes:
    """`count` columns of scaled data or, if they `are_models`, of scaled models.

    `make` gives some of them, always the same. `reduce` turns those and their back-projections
    into what is wanted of them. `key` stands for all that `make` depends on, beside the system.
    Runs of `together` columns stay in one batch.
    """

    name: str
    key: Any
    count: int
    make: Callable[[slice], Floats]
    reduce: Callable[[Floats, Floats], Any]
    are_models: bool = False
    together: int = 1


def unit_noise(size: int, count: int, seed: int, name: str, part: slice) -> Floats:
    """Some of `count` columns whose outer products average to the identity matrix.

    With `count` equal to `size` they do so exactly; otherwise they are seeded random signs.
    """
    if count == size:
        return np.sqrt(size) * np.eye(size, part.stop - part.start, -part.start)
    bits = np.empty((-(-size // 8), part.stop - part.start), np.uint8)
    for own, column in zip(bits.T, range(part.start, part.stop), strict=True):
        random = np.random.default_rng([seed, zlib.crc32(name.encode()), column])
        own[:] = np.frombuffer(random.bytes(len(bits)), np.uint8)
    # Eight rows from each byte. `np.unpackbits` is several times slower along this axis.
    signs = (bits[:, None] >> np.arange(7, -1, -1, dtype=np.uint8)[:, None] & 1).view(np.int8)
    return (2 * signs - 1).reshape(-1, bits.shape[1])[:size].astype(np.float32)


def run_probes(inverse: Inverse, plan: Plan, sets: Sequence[tuple[Probes, Collect]]) -> None:
    """Each set's batches are collected in their order."""
    if not sets:
        return
    system = inverse.system
    dtype = np.dtype(inverse.sample_type if plan.samples else float)
    column_bytes = _ARRAYS_PER_BATCH * dtype.itemsize * max(system.matrix.shape)
    columns = max(int(plan.spare_bytes / 2 / column_bytes), 2)
    size = min(system.batch_size(dtype.itemsize), columns)
    batches = [
        (probes, part)
        for probes, _ in sets
        for part in slices(probes.count, max(size // probes.together, 1) * probes.together)
    ]
    collect = {probes.name: collector for probes, collector in sets}
    on_cluster = hasattr(joblib.parallel.get_active_backend()[0], "client")
    # A batch for each core keeps them all busy between the products too, but takes more memory.
    jobs = core_count()
    if not inverse.is_rough("sample") or jobs > min(_MOST_BATCHES_AT_ONCE, columns // size):
        jobs = 1
    done = [0.0] * len(batches)
    with (
        progress_bar("Uncertainty and resolution", len(batches)) as bar,
        using_cores(1) if jobs > 1 and not on_cluster else nullcontext(),
    ):

        def report(index: int, share: float) -> None:
            done[index] = max(share, done[index])
            bar.update(sum(done) - bar.n)

        tasks = (
            joblib.delayed(_run_batch)(
                inverse,
                *batch,
                dtype,
                not plan.samples,
                _unseen if on_cluster else lambda share, index=index: report(index, share),
                -1 if on_cluster else core_count(),
            )
            for index, batch in enumerate(batches)
        )
        for probes, part in batches:  # workers cannot tell the cache what they use
            _cache_of(inverse, probes, part).holds(probes.name)
        runner = joblib.Parallel(
            -1 if on_cluster else jobs,
            backend=None if on_cluster else "threading",
            return_as="generator",
            batch_size=1,
        )
        for index, result in enumerate(runner(tasks)):
            report(index, 1)
            probes, part = batches[index]
            collect[probes.name](part, result)


def _run_batch(
    inverse: Inverse,
    probes: Probes,
    part: slice,
    dtype: np.dtype,
    exactly: bool,
    report: Report,
    jobs: int,
) -> Any:
    with threads_limited_to(jobs):
        vectors = probes.make(part).astype(dtype, copy=False)
        solve = inverse.resolve if probes.are_models else inverse.back_project
        fields = inverse.kept(
            _cache_of(inverse, probes, part),
            probes.name,
            lambda: solve(vectors, "answer" if exactly else "sample", report),
        )
        return probes.reduce(vectors, fields)


def _cache_of(inverse: Inverse, probes: Probes, part: slice) -> Cache:
    return inverse.cache.given(inverse.space.size, probes.key, probes.count, part.start, part.stop)


def _unseen(share: float) -> None:
    """A worker of a cluster cannot reach the progress bar."""
