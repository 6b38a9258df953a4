"""The inverse by the Cholesky factor of K."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import blas, lapack

from sola_tomo.arrays import Floats
from sola_tomo.cache import Cache
from sola_tomo.errors import InputError
from sola_tomo.progress import progress
from sola_tomo.sola.inverse import Inverse, Purpose
from sola_tomo.sola.iteration import Report
from sola_tomo.sola.spaces import DataSpace, Space
from sola_tomo.sola.system import panels


@dataclass(frozen=True, eq=False)
class FactorisedInverse(Inverse):
    """`factor` is the lower one: square, or packed by columns into one dimension as stored."""

    factor: Floats

    @classmethod
    def of(cls, space: Space, eta: float, cache: Cache) -> "FactorisedInverse":
        """The cache keeps the Gram matrix for the next eta."""
        stored = cache.load("gram")
        gram = _unpack(stored.pop("lower")) if stored else space.gram()
        if cache.folder and stored is None:
            cache.save("gram", {"lower": lapack.dtrttp(gram, uplo="L")[0]})
        return cls(space, eta, _cholesky(gram, eta))

    @property
    def sample_type(self) -> type:
        """Single precision serves, except where a model space or a large eta would magnify it."""
        system = self.system
        single = system.is_layered and isinstance(self.space, DataSpace)
        return np.float32 if single and self.eta < system.strength else np.float64

    def solve(
        self, vectors: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        factor, right = self.factor, vectors.astype(float, copy=False)
        if factor.ndim == 1 and right.shape[1] <= 8:  # this reads the factor once for each vector
            solved = lapack.dpptrs(len(right), factor, right, lower=True)[0]
        else:
            factor = _unpack(factor) if factor.ndim == 1 else factor
            solved = lapack.dpotrs(factor, right, lower=True)[0]
        return solved.astype(vectors.dtype, copy=False)

    def save(self, path: Path) -> None:
        """Write the packed factor as a .npy file, a column at a time to spare the memory."""
        size = len(self.factor)
        header = {"descr": "<f8", "fortran_order": False, "shape": (size * (size + 1) // 2,)}
        with path.open("wb") as stream:
            np.lib.format.write_array_header_1_0(stream, header)
            for column in range(size):
                stream.write(self.factor[column:, column].astype("<f8").tobytes())


def _cholesky(gram: Floats, eta: float) -> Floats:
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
    return gram


def _unpack(lower: Floats) -> Floats:
    return lapack.dtpttr(int((2 * len(lower)) ** 0.5), lower, uplo="L")[0]
