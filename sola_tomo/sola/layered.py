"""Systems whose matrix is kept as maps times depth functions, and bases of that same form."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from sola_tomo.arrays import Floats, Integers, chunks
from sola_tomo.kernels.factored import FactoredMatrix, RowGroup
from sola_tomo.progress import progress, progress_bar
from sola_tomo.sola.system import Matrix, System, add_gram, mirror

# Depth functions this much weaker than the strongest change g' g by less than rounding does.
_NEGLIGIBLE_DEPTH = 1e-7
_SAMPLED_ROWS_PER_CELL = 3
_SUBSPACE_STEPS = 3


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

    @cached_property
    def _lateral_double(self) -> Floats:
        return np.asarray(self.lateral, dtype=float)

    def _patterns(self, dtype: np.dtype) -> Floats:
        return (
            self._lateral_double if dtype == np.float64 else np.asarray(self.lateral, dtype=dtype)
        )

    def project(self, models: Floats) -> Floats:
        layers = models.reshape(len(self.depth), -1)
        maps = (self.depth.T.astype(models.dtype) @ layers).reshape(
            len(self.counts), -1, models.shape[1]
        )
        if self.lateral is None:
            return maps.reshape(self.size, -1)
        patterns = self._patterns(models.dtype)
        return np.vstack([patterns[:, :n].T @ x for n, x in zip(self.counts, maps, strict=True)])

    def expand(self, coefficients: Floats) -> Floats:
        maps, count = coefficients, coefficients.shape[1]
        if self.lateral is not None:
            patterns = self._patterns(coefficients.dtype)
            maps = np.stack([patterns[:, : p.stop - p.start] @ coefficients[p] for p in self.parts])
        return (self.depth.astype(maps.dtype) @ maps.reshape(len(self.counts), -1)).reshape(
            -1, count
        )


class LayeredSystem(System):
    """A factored matrix whose volumes are a thickness times an area."""

    matrix: FactoredMatrix

    def __init__(self, matrix: FactoredMatrix, sigma: ArrayLike, volumes: ArrayLike) -> None:
        super().__init__(matrix, sigma, volumes)
        roots = self.root_volumes.reshape(matrix.layer_count, -1)
        self._root_areas = roots[0]
        self._depths = [group.depth / (roots[:, 0] / roots[0, 0]) for group in matrix.groups]

    def apply_to_part(self, columns: Integers, values: Floats) -> Floats:
        layers, cells = np.divmod(columns, self.matrix.cell_count)
        touched, place = np.unique(cells, return_inverse=True)
        models = np.zeros((self.matrix.layer_count, len(touched), values.shape[1]))
        models[layers, place] = values
        data = np.empty((self.data_count, values.shape[1]))
        for group, depth, maps in zip(
            self.matrix.groups, self._depths, self._scaled_maps, strict=True
        ):
            lateral = np.tensordot(depth, models, 1)
            data[group.rows] = sum(m[:, touched] @ x for m, x in zip(maps, lateral, strict=True))
        return data

    def data_gram(self) -> Floats:
        groups, depths = self.matrix.groups, self._depths
        touched = np.flatnonzero(sum(np.diff(maps[0].indptr) for maps in self._scaled_maps))
        pairs = [(i, j) for i in range(len(groups)) for j in range(i + 1)]
        blocks = {(i, j): np.zeros((len(groups[i].rows), len(groups[j].rows))) for i, j in pairs}
        parts = list(chunks(len(touched), max(map(len, depths)) * self.data_count))
        for part in progress(parts, "Gram matrix"):
            dense = [
                np.stack([m[:, touched[part]].toarray(order="C") for m in maps], axis=1)
                for maps in self._scaled_maps
            ]
            for i, j in pairs:
                mixed = (depths[i] @ depths[j].T @ dense[j]).reshape(len(dense[j]), -1)
                blocks[i, j] += dense[i].reshape(len(dense[i]), -1) @ mixed.T
        gram = np.empty((self.data_count, self.data_count))
        for i, j in pairs:
            block = blocks.pop((i, j))
            gram[np.ix_(groups[i].rows, groups[j].rows)] = block
            gram[np.ix_(groups[j].rows, groups[i].rows)] = block.T
        return gram.T

    def whole_basis(self) -> Basis:
        """A basis that holds every row: all cells, and the depth functions that occur."""
        depth, _ = self._depth_spectrum
        return Basis(depth, None, np.full(depth.shape[1], self.matrix.cell_count))

    def reduced_basis(self, size: int, seed: int) -> Basis:
        """The `size` products of a depth function and a lateral pattern that the data see best."""
        depth, depth_power = self._depth_spectrum
        most = min(self.matrix.cell_count, size if len(depth_power) == 1 else size // 3)
        patterns, lateral_power = self._lateral_spectrum(max(most, 1), seed)
        power = np.outer(depth_power, lateral_power)
        strongest = np.argsort(-power, axis=None, kind="stable")[:size]
        counts = np.bincount(strongest // len(lateral_power))
        return Basis(
            depth[:, : len(counts)], np.ascontiguousarray(patterns[:, : counts[0]]), counts
        )

    def basis_gram(self, basis: Basis) -> Floats:
        """The lower triangle of B' g' g B, in Fortran order."""
        gram = np.zeros((basis.size, basis.size), order="F")
        width, parts = int(basis.counts[0]), basis.parts
        pairs = list(zip(self.matrix.groups, self._depths, strict=True))
        for group, depth in progress(pairs, "Gram matrix"):
            lateral = self._lateral_gram(group, basis.lateral, width)
            weights = depth @ basis.depth
            for a, b in np.ndindex(len(depth), len(depth)):
                terms = lateral[a * width : (a + 1) * width, b * width : (b + 1) * width]
                for q, r in zip(*np.tril_indices(len(parts)), strict=True):
                    block = gram[parts[q], parts[r]]
                    for part in chunks(block.shape[1], 16 * len(block)):
                        block[:, part] += weights[a, q] * weights[b, r] * terms[: len(block), part]
        return gram

    @cached_property
    def _scaled_maps(self) -> list[list[Matrix]]:
        by_area = sparse.diags_array(1 / self._root_areas)
        return [
            [
                sparse.csc_array(sparse.diags_array(self.weights[g.rows]) @ m @ by_area)
                for m in g.maps.open()
            ]
            for g in self.matrix.groups
        ]

    @cached_property
    def _depth_spectrum(self) -> tuple[Floats, Floats]:
        """Orthonormal depth functions, and the share of the data's weight that each carries."""
        strength = [np.linalg.norm(self.weights[group.rows]) for group in self.matrix.groups]
        stacked = np.vstack([s * depth for s, depth in zip(strength, self._depths, strict=True)])
        _, singular, functions = linalg.svd(stacked, full_matrices=False)
        kept = singular >= _NEGLIGIBLE_DEPTH * singular[0]
        return functions[kept].T, singular[kept] ** 2

    def _blocks(
        self, group: RowGroup, dtype: type, every: int = 1
    ) -> Iterator[tuple[Integers, Floats]]:
        for rows, cells, maps in group.dense_blocks(np.dtype(dtype), every):
            maps *= self.weights[rows, None].astype(dtype)
            maps /= self._root_areas[cells].astype(dtype)
            yield cells, maps

    def _lateral_gram(self, group: RowGroup, patterns: Floats | None, width: int) -> Floats:
        """The whole Gram matrix of a group's maps, side by side, in the lateral patterns."""
        terms, dtype = len(group.depth), np.float64 if patterns is None else np.float32
        gram = np.zeros((terms * width, terms * width), dtype=dtype, order="F")
        for cells, maps in self._blocks(group, dtype):
            if patterns is None:
                place = (width * np.arange(terms)[:, None] + cells).ravel()
                part = np.zeros((len(place), len(place)), order="F")
                add_gram(part, np.hstack(list(maps)).T)
                gram.T[np.ix_(place, place)] += part.T
            else:
                add_gram(gram, np.hstack(list(maps @ patterns[cells])).T)
        return mirror(gram)

    def _lateral_spectrum(self, count: int, seed: int) -> tuple[Floats, Floats]:
        """The leading eigenvectors and eigenvalues of the maps' Gram matrix, from a sample of rows.

        They only choose the basis, so they need not be accurate.
        """
        size = self.matrix.cell_count
        gram = np.zeros((size, size), dtype=np.float32, order="F")
        every = max(self.data_count // (_SAMPLED_ROWS_PER_CELL * size), 1)
        scale = 1 / np.sqrt(self._depth_spectrum[1][0] / np.sum(self._root_areas**2) * size)
        pairs = list(zip(self.matrix.groups, self._depths, strict=True))
        for group, depth in progress(pairs, "Lateral basis"):
            # Forward scattering, the sum of the terms, dominates.
            strength = np.float32(scale * np.linalg.norm(depth.sum(axis=0)))
            for cells, maps in self._blocks(group, np.float32, every):
                rows = np.zeros((maps.shape[1], size), dtype=np.float32)
                rows[:, cells] = strength * maps.mean(axis=0)
                add_gram(gram, rows.T)
        mirror(gram)
        if 2 * count > size:
            power, patterns = linalg.eigh(gram, overwrite_a=True, driver="evd")
        else:
            power, patterns = _leading_eigenpairs(gram, count, seed)
        return patterns[:, ::-1][:, :count], np.maximum(power[::-1][:count], 0)


def _leading_eigenpairs(gram: Floats, count: int, seed: int) -> tuple[Floats, Floats]:
    """By subspace iteration, in ascending order."""
    patterns = np.random.default_rng(seed).standard_normal((len(gram), count), dtype=np.float32)
    with progress_bar("Lateral patterns", _SUBSPACE_STEPS + 2) as bar:
        for step in range(_SUBSPACE_STEPS):
            patterns = (patterns.T @ gram).T
            if step < _SUBSPACE_STEPS - 1:  # any well-conditioned basis serves, and LU is cheap
                patterns = linalg.lu(patterns, permute_l=True)[0]
            bar.update()
        patterns = linalg.qr(patterns, mode="economic", overwrite_a=True)[0]
        bar.update()
        power, rotation = linalg.eigh(patterns.T @ (gram @ patterns), driver="evd")
        return power, patterns @ rotation


def make_system(matrix: Matrix, sigma: ArrayLike, volumes: ArrayLike) -> System:
    """The system that makes the most of the matrix's structure."""
    system = System(matrix, sigma, volumes)
    if isinstance(matrix, FactoredMatrix):
        roots = system.root_volumes.reshape(matrix.layer_count, -1)
        if np.allclose(roots / roots[0], roots[:, :1] / roots[0, 0], rtol=1e-12, atol=0):
            return LayeredSystem(matrix, sigma, volumes)
    return system
