"""Solving with a Gram matrix plus eta^2 by its Cholesky factor."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import blas, lapack

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.progress import progress
from sola_tomo.sola.system import panels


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
            return lapack.dpotrs(unpack(self.factor), vectors, lower=True)[0]
        return lapack.dpptrs(len(vectors), self.factor, vectors, lower=True)[0]

    def save(self, path: Path) -> None:
        """Write the packed factor as a .npy file, a column at a time to spare the memory."""
        size = len(self.factor)
        header = {"descr": "<f8", "fortran_order": False, "shape": (size * (size + 1) // 2,)}
        with path.open("wb") as stream:
            np.lib.format.write_array_header_1_0(stream, header)
            for column in range(size):
                stream.write(self.factor[column:, column].astype("<f8").tobytes())


def pack(square: Floats) -> Floats:
    """The lower triangle, column after column."""
    return lapack.dtrttp(square, uplo="L")[0]


def unpack(lower: Floats) -> Floats:
    return lapack.dtpttr(int((2 * len(lower)) ** 0.5), lower, uplo="L")[0]


def column_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)
