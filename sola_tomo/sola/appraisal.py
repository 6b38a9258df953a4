"""The uncertainty and the misfit of every target, from seeded random samples.

Noise of unit variance in the scaled data gives each average the variance |x|^2. A white random
model makes its average differ from the target's by the variance sum V (A - T)^2.
"""

from typing import NamedTuple

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.progress import progress
from sola_tomo.sola.inverse import Averager, Inverse
from sola_tomo.sola.layered import LayeredSystem
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.targets import Targets


class Appraisal(NamedTuple):
    """sigma = |x|, misfit = sum V (A - T)^2, and target_norm = sum V T^2."""

    sigma: Floats
    misfit: Floats
    target_norm: Floats


def appraise_by_sampling(
    inverse: Inverse, targets: Targets, average: Averager, plan: Plan, seed: int
) -> Appraisal:
    """`samples` solves for the uncertainty and half as many for the misfit, whatever the targets.

    The relative standard error is 1 / sqrt(2 samples) for sigma, and 2 / sqrt(samples) for the
    misfit.
    """
    system, random = inverse.system, np.random.default_rng(seed)
    # Stored kernels have single precision, which only an exact model space would magnify.
    single = isinstance(system, LayeredSystem) and (
        inverse.is_reduced or plan.method == "data_space"
    )
    dtype = np.dtype(np.float32 if single else np.float64)
    batch = max(plan.batch_bytes // dtype.itemsize // max(*system.matrix.shape, len(targets)), 1)
    counts = plan.samples, plan.samples // 2
    batches = [
        (is_model, len(part))
        for is_model, count in enumerate(counts)
        for part in np.array_split(range(count), -(-count // batch))
    ]
    squares = np.zeros((2, len(targets)))
    for is_model, width in progress(batches, "Samples"):
        shape = system.matrix.shape[is_model], width
        signs = (2 * random.integers(0, 2, shape, dtype=np.int8) - 1).astype(dtype)
        fields = inverse.back_project(system.apply(signs) if is_model else signs)
        errors = average(
            fields.astype(np.float32, copy=False),
            signs.astype(np.float32, copy=False) if is_model else 0,
        )
        squares[is_model] += np.einsum("ij,ij->i", errors, errors) / counts[is_model]
    return Appraisal(np.sqrt(squares[0]), squares[1], targets.norms())
