"""The bases in which solutions of format 1 were solved. Their resolving kernels need them."""

from dataclasses import dataclass

import numpy as np

from sola_tomo.arrays import Floats, Integers


@dataclass(frozen=True)
class Basis:
    """Orthonormal models: depth function q times each of the first `counts[q]` lateral patterns.

    `depth` is (layers, functions) and `lateral` (cells, patterns); None stands for single cells.
    """

    depth: Floats
    lateral: Floats | None
    counts: Integers

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def parts(self) -> list[slice]:
        ends = np.cumsum(self.counts).tolist()
        return [
            slice(end - count, end) for end, count in zip(ends, self.counts.tolist(), strict=True)
        ]

    def project(self, models: Floats) -> Floats:
        layers = models.reshape(len(self.depth), -1)
        maps = (self.depth.T.astype(models.dtype) @ layers).reshape(
            len(self.counts), -1, models.shape[1]
        )
        if self.lateral is None:
            return maps.reshape(self.size, -1)
        patterns = self.lateral.astype(models.dtype, copy=False)
        return np.vstack([patterns[:, :n].T @ x for n, x in zip(self.counts, maps, strict=True)])

    def expand(self, coefficients: Floats) -> Floats:
        maps, count = coefficients, coefficients.shape[1]
        if self.lateral is not None:
            patterns = self.lateral.astype(coefficients.dtype, copy=False)
            maps = np.stack([patterns[:, : p.stop - p.start] @ coefficients[p] for p in self.parts])
        return (self.depth.astype(maps.dtype) @ maps.reshape(len(self.counts), -1)).reshape(
            -1, count
        )
