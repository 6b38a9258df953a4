"""One damped, smoothed step, which minimises |G dv - r|^2 + smooth^2 |L dv|^2 + damp^2 |dv|^2."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.fft import dstn, idstn

from sola_tomo.arrays import Floats
from sola_tomo.errors import SolaTomoError
from sola_tomo.rays.forward import Sensitivity
from sola_tomo.sola.iteration import Goal, conjugate_gradients

_TOLERANCE = 1e-6


class LCurve(NamedTuple):
    """For each weight `smooth`, the rms residual that one step leaves, and its |L dv| and |dv|."""

    smooth: Floats
    rms_s: Floats
    roughness_km_s: Floats
    norm_km_s: Floats

    @property
    def corner(self) -> float | None:
        """The weight at which log roughness against log residual bends most as an L does."""
        if len(self.smooth) < 3 or min(self.rms_s.min(), self.roughness_km_s.min()) <= 0:
            return None
        points = np.log(self.rms_s) + 1j * np.log(self.roughness_km_s)
        before, after = np.diff(points)[:-1], np.diff(points)[1:]
        sides = np.abs(before * after * (before + after))
        curvature = (before.conj() * after).imag / np.maximum(sides, 1e-300)
        return float(self.smooth[1 + curvature.argmax()]) if curvature.max() > 0 else None


@lru_cache(maxsize=1)
def laplacian(shape: tuple[int, ...]) -> sparse.csr_array:
    """SPMST's L on a grid of 2 or 3 dimensions, which ignores the spacing of the nodes.

    An inner row is 4 (or 6) at the node and -1 at its neighbours; a boundary row is 2 (or 4).
    """
    index = np.arange(np.prod(shape)).reshape(shape)
    inner = np.zeros(shape)
    inner[(slice(1, -1),) * len(shape)] = 1
    diagonal = sparse.diags_array((2 * len(shape) - 2 + 2 * inner).ravel())
    rows = np.tile(index[inner > 0], 2 * len(shape))
    columns = [
        np.roll(index, way, axis)[inner > 0] for axis in range(len(shape)) for way in (1, -1)
    ]
    links = sparse.coo_array((np.ones(rows.size), (rows, np.concatenate(columns))), diagonal.shape)
    return sparse.csr_array(diagonal - links)


def solve_step(
    sensitivity: Sensitivity, residual_s: Floats, shape: tuple[int, ...], smooth: float, damp: float
) -> Floats:
    """dv in km/s, by conjugate gradients on the normal equations."""
    roughen = smooth * laplacian(shape)
    transposed = sparse.csr_array(roughen.T)
    precondition = _preconditioner(sensitivity, shape, smooth, damp)

    def normal(change: Floats) -> Floats:
        fitted = sensitivity.apply_transpose(sensitivity.apply(change))
        return fitted + transposed @ (roughen @ change) + damp**2 * change

    try:
        return conjugate_gradients(
            lambda column: normal(column[:, 0])[:, None],
            sensitivity.apply_transpose(residual_s)[:, None],
            Goal(_TOLERANCE),
            lambda column: precondition(column[:, 0])[:, None],
        )[:, 0]
    except SolaTomoError as error:
        raise SolaTomoError("the step did not converge. Raise SMOOTH or DAMP.") from error


def _preconditioner(
    sensitivity: Sensitivity, shape: tuple[int, ...], smooth: float, damp: float
) -> Callable[[Floats], Floats]:
    """The diagonal, plus the inverse of the regularisation, which a sine transform makes diagonal.

    Without smoothing there is none, so that a singular problem gets its shortest solution.
    """
    if not smooth:
        return lambda vector: vector
    squares = sensitivity.column_squares()
    diagonal = squares + smooth**2 * laplacian(shape).power(2).sum(axis=0) + damp**2
    inner = (slice(1, -1),) * len(shape)
    waves = np.ix_(*(2 - 2 * np.cos(np.linspace(0, np.pi, count)[1:-1]) for count in shape))
    spectrum = (smooth * sum(waves)) ** 2 + damp**2 + squares.mean()

    def apply(vector: Floats) -> Floats:
        result = (vector / diagonal).reshape(shape)
        if min(shape) > 2:
            result[inner] += idstn(dstn(vector.reshape(shape)[inner], 1) / spectrum, 1)
        return result.ravel()

    return apply


def trace_l_curve(
    sensitivity: Sensitivity,
    residual_s: Floats,
    shape: tuple[int, ...],
    weights: Sequence[float],
    damp: float,
) -> LCurve:
    rows = []
    for smooth in np.unique(weights):
        step = solve_step(sensitivity, residual_s, shape, smooth, damp)
        rms_s = np.sqrt(np.mean((residual_s - sensitivity.apply(step)) ** 2))
        rows.append((smooth, rms_s, np.linalg.norm(laplacian(shape) @ step), np.linalg.norm(step)))
    return LCurve(*np.transpose(rows))
