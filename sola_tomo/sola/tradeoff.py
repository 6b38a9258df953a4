"""The trade-off between uncertainty and resolution, from the one factorisation at hand."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sola_tomo.arrays import Floats
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.spaces import DataSpace

_ETA_FACTORS = 2.0 ** np.linspace(-3, 3, 13)
_KRYLOV_STEPS = 24


class TradeOff(NamedTuple):
    """`sigma` and the relative `misfit` have shape (etas, targets)."""

    eta: Floats
    sigma: Floats
    misfit: Floats


def trade_off(inverse: Inverse, targets: Floats) -> TradeOff:
    """The curve from an eighth to eight times the eta of `inverse`, for targets T in rows.

    The problem is projected onto the vectors that repeated solves generate, where any eta is cheap.
    """
    space, root = inverse.space, inverse.system.root_volumes
    starts = space.from_model(np.column_stack([root, (targets * root).T]))
    eigenvalue, eigenvectors = _ritz_pairs(inverse, starts)
    unit, target = np.hsplit(eigenvectors.T @ starts, [1])
    # What a uniform model's data give in this space: g v, or g' g v.
    constraint = unit if isinstance(space, DataSpace) else eigenvalue * unit
    norm = np.sum((targets * root) ** 2, axis=1)
    sigma, misfit = [], []
    for eta in inverse.eta * _ETA_FACTORS:
        gain = 1 / np.maximum(eigenvalue + eta**2, 1e-300)
        multiplier = (1 - np.sum(constraint * gain * target, 0)) / np.sum(constraint * gain * unit)
        solved = gain * (target + multiplier * unit)
        variance, overlap, kernel_norm = space.moments(target, solved, eigenvalue * solved)
        sigma.append(np.sqrt(variance))
        misfit.append(1 - (2 * overlap - kernel_norm) / norm)
    return TradeOff(inverse.eta * _ETA_FACTORS, np.array(sigma), np.array(misfit))


def _ritz_pairs(inverse: Inverse, starts: Floats) -> tuple[Floats, Floats]:
    """Approximate eigenvalues (a column) and eigenvectors of the Gram matrix, by block Lanczos."""
    basis, images = np.empty((len(starts), 0)), []
    block = starts
    for _ in range(_KRYLOV_STEPS):
        block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-300)
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        directions, lengths, _ = linalg.svd(block, full_matrices=False)
        directions = directions[:, lengths > 1e-7]
        if not directions.size:
            break
        block = inverse.solve(directions)
        basis = np.hstack([basis, directions])
        images.append(block)
    inverted, rotation = linalg.eigh(basis.T @ np.hstack(images))
    eigenvalue = 1 / np.maximum(inverted, 1e-15 * inverted.max()) - inverse.eta**2
    return np.maximum(eigenvalue, 0)[:, None], basis @ rotation
