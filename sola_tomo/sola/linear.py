"""Solving with a Gram matrix plus eta^2: by its Cholesky factor, or by conjugate gradients."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import blas, lapack

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError, SolaTomoError
from sola_tomo.progress import progress
from sola_tomo.sola.system import panels

Product = Callable[[Floats], Floats]
_MOST_ITERATIONS = 20_000


@dataclass(frozen=True)
class Cholesky:
    """A lower factor: square, or packed by columns into one dimension as it is stored."""

    factor: Floats

    @classmethod
    def of(cls, gram: Floats, eta: float) -> "Cholesky":
        """Overwrites `gram`, of which only the lower triangle is read."""
        gram[np.diag_indices(len(gram))] += eta**2
        scale = gram.diagonal().max()
        if not np.isfinite(scale):
            raise InputError("G holds values that are not finite. Remove them.")
        for panel in progress(panels(len(gram)), "Factorising"):
            done, width = gram[panel.start :, : panel.start], panel.stop - panel.start
            columns = gram[panel.start :, panel] - (done[:width] @ done.T).T
            corner, failed = lapack.dpotrf(columns[:width], lower=True)
            if failed or corner.diagonal().min() ** 2 < 1e-14 * scale:
                raise InputError(
                    f"with eta = {eta:g} the system is singular to working precision. "
                    f"Raise eta to at least {1e-6 * np.sqrt(scale):.1g}."
                )
            gram[panel, panel] = corner
            gram[panel.stop :, panel] = blas.dtrsm(
                1, corner, columns[width:], side=1, lower=True, trans_a=1
            )
        return cls(gram)

    def __call__(self, vectors: Floats) -> Floats:
        if self.factor.ndim == 2:
            return lapack.dpotrs(self.factor, vectors, lower=True)[0]
        if vectors.shape[1] > 8:  # the packed routine reads the factor once for each vector
            square = lapack.dtpttr(len(vectors), self.factor, uplo="L")[0]
            return lapack.dpotrs(square, vectors, lower=True)[0]
        return lapack.dpptrs(len(vectors), self.factor, vectors, lower=True)[0]

    def save(self, path: Path) -> None:
        """Write the packed factor as a .npy file, a column at a time to spare the memory."""
        size = len(self.factor)
        header = {"descr": "<f8", "fortran_order": False, "shape": (size * (size + 1) // 2,)}
        with path.open("wb") as stream:
            np.lib.format.write_array_header_1_0(stream, header)
            for column in range(size):
                stream.write(self.factor[column:, column].astype("<f8").tobytes())


def column_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)


def conjugate_gradients(
    product: Product, right: Floats, tolerance: float, precondition: Product = lambda x: x
) -> Floats:
    """Solve for each column until its residual is at most `tolerance` times its length."""
    solution, residual = np.zeros(right.shape), right.astype(float)
    goal, active = tolerance**2 * column_dots(residual, residual), np.arange(right.shape[1])
    direction, previous = np.zeros(right.shape), np.ones(right.shape[1])
    for _ in range(_MOST_ITERATIONS):
        squares = column_dots(residual, residual)
        if not np.isfinite(squares).all():
            raise InputError("G holds values that are not finite. Remove them.")
        going = squares > goal[active]
        if not going.any():
            return solution
        if not going.all():
            active, previous = active[going], previous[going]
            residual, direction = residual[:, going], direction[:, going]
        guided = precondition(residual)
        current = column_dots(residual, guided)
        direction = guided + current / previous * direction
        image = product(direction)
        step = current / column_dots(direction, image)
        solution[:, active] += step * direction
        residual, previous = residual - step * image, current
    raise SolaTomoError(
        f"conjugate gradients did not converge in {_MOST_ITERATIONS} steps. "
        "Raise eta or the memory."
    )
