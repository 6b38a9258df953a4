"""The trade-off between uncertainty and resolution, from the inverse at one eta."""

from typing import NamedTuple

import joblib
import numpy as np
from scipy import linalg

from sola_tomo.arrays import Floats, slices
from sola_tomo.cache import Arrays
from sola_tomo.progress import progress_bar
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.spaces import DataSpace

_ETA_FACTORS = 2.0 ** np.linspace(-3, 3, 13)
_KRYLOV_STEPS = 24
_ROWS_AT_ONCE = 20_000
# Where each step is an iteration, fewer are taken, which serve a narrower range.
_ITERATED_STEPS, _ITERATED_ETAS = 3, slice(2, -2)


class TradeOff(NamedTuple):
    """`sigma` and the relative `misfit` have shape (etas, targets)."""

    eta: Floats
    sigma: Floats
    misfit: Floats


def trade_off(inverse: Inverse, targets: Floats, integrals: Floats) -> TradeOff:
    """The curve around the eta of `inverse`, for targets T and their integrals in rows.

    The problem is projected onto the vectors that repeated solves generate, where any eta is cheap.
    """
    space, root, units = inverse.space, inverse.system.root_volumes, inverse.system.units
    starts = space.from_model(np.column_stack([units, (targets * root).T]))
    roughly = inverse.is_rough("answer")
    cache = inverse.cache.given(joblib.hash(starts))

    def project() -> Arrays:
        eigenvalue, eigenvectors = _ritz_pairs(inverse, starts, roughly)
        return {"eigenvalue": eigenvalue, "starts": eigenvectors.T @ starts}

    eigenvalue, starts = cache.get("trade_off", project).values()
    unit, target = np.hsplit(starts, [units.shape[1]])
    # What a uniform model's data give in this space: g v, or g' g v.
    constraint = unit if isinstance(space, DataSpace) else eigenvalue * unit
    norm = np.sum((targets * root) ** 2, axis=1)
    etas = inverse.eta * (_ETA_FACTORS[_ITERATED_ETAS] if roughly else _ETA_FACTORS)
    sigma, misfit = [], []
    for eta in etas:
        gain = 1 / np.maximum(eigenvalue + eta**2, 1e-300)
        sums = (constraint * gain).T
        solved = gain * (target + unit @ np.linalg.solve(sums @ unit, integrals.T - sums @ target))
        variance, overlap, kernel_norm = space.moments(target, solved, eigenvalue * solved)
        sigma.append(np.sqrt(variance))
        misfit.append(1 - (2 * overlap - kernel_norm) / norm)
    return TradeOff(etas, np.array(sigma), np.array(misfit))


def _ritz_pairs(inverse: Inverse, starts: Floats, roughly: bool) -> tuple[Floats, Floats]:
    """Approximate eigenvalues (a column) and eigenvectors of the Gram matrix, by block Lanczos."""
    basis, images = np.empty((len(starts), 0)), []
    block, steps = starts, _ITERATED_STEPS if roughly else _KRYLOV_STEPS
    with progress_bar("Trade-off", steps) as bar:
        for step in range(steps + roughly):
            block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
            for _ in range(2):
                block = block - basis @ (basis.T @ block)
            directions, lengths, _ = linalg.svd(block, full_matrices=False)
            directions = directions[:, lengths > 1e-7]
            basis = np.hstack([basis, directions])
            if not directions.size or step == steps:
                break
            block = inverse.solve(
                directions,
                "sample" if roughly else "answer",
                lambda share, step=step: bar.update(max(step + share - bar.n, 0)),  # type: ignore[misc]
            )
            images.append(block)
    if roughly:  # rough solves span the space well, but do not give K^-1 on it
        data = inverse.space.to_data(basis.astype(np.float32))
        parts = (data[rows].astype(float) for rows in slices(len(data), _ROWS_AT_ONCE))
        eigenvalue, rotation = linalg.eigh(sum(part.T @ part for part in parts))
    else:
        inverted, rotation = linalg.eigh(basis.T @ np.hstack(images))
        eigenvalue = 1 / np.maximum(inverted, 1e-15 * inverted.max()) - inverse.eta**2
    return np.maximum(eigenvalue, 0)[:, None], basis @ rotation
