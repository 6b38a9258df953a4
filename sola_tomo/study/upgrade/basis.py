"""The bases in which solutions of format 1 were solved. Their resolving kernels need them."""

import numpy as np

from sola_tomo.arrays import Floats, Integers
from sola_tomo.sola.spaces import ModelSpace
from sola_tomo.sola.system import System


class BasisSpace(ModelSpace):
    """Orthonormal models: depth function q times each of the first `counts[q]` lateral patterns.

    `depth` is (layers, functions) and `lateral` (cells, patterns); None stands for single cells.
    """

    def __init__(
        self, system: System, depth: Floats, counts: Integers, lateral: Floats | None
    ) -> None:
        self.system, self.size = system, int(counts.sum())
        self._depth, self._counts, self._lateral = depth, counts, lateral

    def from_model(self, models: Floats) -> Floats:
        maps = self._depth.T.astype(models.dtype) @ models.reshape(len(self._depth), -1)
        maps = maps.reshape(len(self._counts), -1, models.shape[1])
        if self._lateral is None:
            return maps.reshape(self.size, -1)
        patterns = self._lateral.astype(models.dtype, copy=False)
        return np.vstack([patterns[:, :n].T @ x for n, x in zip(self._counts, maps, strict=True)])

    def to_model(self, vectors: Floats) -> Floats:
        maps = vectors
        if self._lateral is not None:
            patterns = self._lateral.astype(vectors.dtype, copy=False)
            parts = np.split(vectors, np.cumsum(self._counts)[:-1])
            maps = np.stack([patterns[:, : len(part)] @ part for part in parts])
        layers = self._depth.astype(maps.dtype) @ maps.reshape(len(self._counts), -1)
        return layers.reshape(-1, vectors.shape[1])
