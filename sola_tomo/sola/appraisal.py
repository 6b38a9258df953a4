"""The uncertainty and the misfit of every target: exactly, or from seeded random samples.

Noise of unit variance in the scaled data gives each average the variance |x|^2. A white random
model makes its average differ from the target's by the variance sum V (A - T)^2.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.parameterizations.targets import TargetBlock
from sola_tomo.progress import progress, progress_bar
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.targets import Targets

_BATCH_ENTRIES = 150_000_000


class Appraisal(NamedTuple):
    """sigma = |x|, misfit = sum V (A - T)^2, and target_norm = sum V T^2."""

    sigma: Floats
    misfit: Floats
    target_norm: Floats


def appraise_exactly(inverse: Inverse, targets: Targets) -> Appraisal:
    """One solve for each target."""
    space, root = inverse.space, inverse.system.root_volumes
    unit = space.from_model(root[:, None])
    unit_solved = inverse.solve(unit)
    # x . (g v) for any right-hand side is its product with this.
    constraint = inverse.solve(space.from_data(inverse.unit_data))[:, 0]
    results = np.empty((3, len(targets)))
    for rows, columns, values in _counted_blocks(targets):
        scaled = (values * root[columns]).T
        target = space.from_part(columns, scaled)
        multiplier = (1 - constraint @ target) / (constraint @ unit)
        solved = inverse.solve(target) + multiplier * unit_solved
        gram_solved = target + multiplier * unit - inverse.eta**2 * solved
        variance, overlap, kernel_norm = space.moments(target, solved, gram_solved)
        norm = np.sum(scaled**2, axis=0)
        results[:, rows] = variance, norm - 2 * overlap + kernel_norm, norm
    variance, misfit, norm = np.maximum(results, 0)
    return Appraisal(np.sqrt(variance), misfit, norm)


def appraise_by_sampling(inverse: Inverse, targets: Targets, samples: int, seed: int) -> Appraisal:
    """`samples` solves for the uncertainty and half as many for the misfit, whatever the targets.

    The relative standard error is 1 / sqrt(2 samples) for sigma, and 2 / sqrt(samples) for the
    misfit.
    """
    system, root = inverse.system, inverse.system.root_volumes
    random = np.random.default_rng(seed)
    dtype = np.float32 if inverse.is_reduced else np.float64
    batch = max(_BATCH_ENTRIES * 4 // np.dtype(dtype).itemsize // max(system.matrix.shape), 1)
    count = samples + samples // 2
    fields, totals = np.empty((system.cell_count, count), dtype=np.float32), np.empty(count)
    starts = [*range(0, samples, batch), *range(samples, count, batch)]
    for first, stop in progress(list(zip(starts, [*starts[1:], count], strict=True)), "Samples"):
        is_noise = first < samples
        shape = system.data_count if is_noise else system.cell_count, stop - first
        signs = (2 * random.integers(0, 2, shape, dtype=np.int8) - 1).astype(dtype)
        field = inverse.back_project(signs if is_noise else system.apply(signs))
        totals[first:stop] = root.astype(dtype) @ field
        fields[:, first:stop] = field if is_noise else field - signs
    unit_field = inverse.unit_field
    results = np.empty((3, len(targets)))
    for rows, columns, values in _counted_blocks(targets):
        scaled = values * root[columns]
        multiplier = (1 - scaled @ unit_field[columns]) / (root @ unit_field)
        squares = (scaled.astype(np.float32) @ fields[columns] + np.outer(multiplier, totals)) ** 2
        results[:, rows] = (
            squares[:, :samples].mean(1),
            squares[:, samples:].mean(1),
            np.sum(scaled**2, 1),
        )
    return Appraisal(np.sqrt(results[0]), results[1], results[2])


def _counted_blocks(targets: Targets) -> Iterator[TargetBlock]:
    with progress_bar("Targets", len(targets)) as bar:
        for block in targets.blocks():
            yield block
            bar.update(len(block.rows))
