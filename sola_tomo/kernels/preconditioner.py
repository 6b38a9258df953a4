"""An approximate inverse of K = g' g + eta^2 for a factored matrix, to speed conjugate gradients.

It changes how soon the iteration converges, and not what it converges to.

Within a patch of cells the data see only a few dozen patterns well: the leading eigenvectors of
that patch's block of g' g. As the orthonormal columns of Z, the patterns of all patches give

    K^-1 ~ Z (Z' g' g Z + eta^2)^-1 Z' + (1 - Z Z') / (eta^2 + s),

where s stands for what the data see of the rest of a patch. A row of g crosses few patches, so g Z
is sparse and Z' g' g Z is cheap. It is formed in full for the strongest patterns, and for the
others only its diagonal is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from sola_tomo.arrays import Booleans, Floats, Integers, slices
from sola_tomo.cache import Arrays, Cache
from sola_tomo.kernels.factors import Factors
from sola_tomo.kernels.panels import Panels
from sola_tomo.kernels.patches import SINGLE, ChosenRows, blocks_of, divide
from sola_tomo.progress import progress_bar
from sola_tomo.threads import for_each_on_cores

_LARGEST_ORDER = 8_500
# Empirical: the multiplications that Z' g' g Z may take for each entry of the maps, and at least.
_WORK_PER_ENTRY, _LEAST_WORK = 600, 2e10
_PATTERNS, _COUPLED = 96, 48  # of each patch, and how many of them are coupled on average
_WEAKEST = 0.05  # a pattern with less than this share of eta^2 is left out
# Weak patterns add up along the paths, so they count as stronger than they are in one patch.
# Empirical: the factor on an uncoupled pattern's strength, and on the weakest one's to give s.
_UNCOUPLED_GAIN, _REST_GAIN = 1.5, 0.7
# Half of a patch's rows only graze it. Together, those left out weigh so many weakest patterns.
_GRAZING = 3
_LEAST_DAMPING = 1e-6  # of the largest strength; less would be lost in rounding
_BYTES_PER_ENTRY = 50  # of the maps, while their rows are in use
_MOST_ENTRIES = 60_000_000
_BAND_ROWS = 504


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """`patterns` is Z', patch after patch."""

    patterns: Panels
    coupled: Booleans  # for each pattern
    panels: list[Panels]
    diagonal: Floats  # what K is taken to be, for each pattern that is not coupled
    rest: Floats  # and for all else, by column of g
    rest_by_pattern: Floats

    @classmethod
    def of(
        cls,
        matrix: Factors,
        volumes: Floats,
        whitening: Callable[[], sparse.csr_array],
        eta: float,
        memory_bytes: float,
        kept: Cache,
    ) -> "Preconditioner":
        """`whitening` gives the matrix W of g = W G / sqrt(V)."""
        maps = sum(len(group.depth) * len(group.rows) for group in matrix.groups)
        worthwhile = worthwhile_order(matrix.own_rows, matrix.entry_count, maps * matrix.cell_count)
        order = int(min(worthwhile, np.sqrt(memory_bytes / 24) + 100))
        entries = min(_MOST_ENTRIES, memory_bytes / _BYTES_PER_ENTRY)
        cache = kept.given(order, entries)
        stored = cache.get(
            "patterns",
            lambda: _project(matrix, volumes, whitening().astype(SINGLE), order, entries),
        )
        strengths, gram = stored["strengths"], stored.pop("gram")
        damping = max(eta**2, _LEAST_DAMPING * float(strengths.max()))
        used = strengths > _WEAKEST * damping
        chosen = used[stored["coupled"]]
        gram = gram if chosen.all() else gram[np.ix_(chosen, chosen)]
        gram[np.diag_indices(len(gram))] *= 1 + 1e-4  # above the rounding errors
        gram[np.diag_indices(len(gram))] += damping
        patches = [stored[f"patterns{patch}"] for patch in range(len(stored["weakest"]))]
        patterns = _as_rows(patches, stored["patch_of"], matrix.layer_count)[used]
        rests = (damping + np.append(_REST_GAIN * stored["weakest"], 0)).astype(SINGLE)[:, None]
        return cls(
            Panels.of(patterns),
            stored["coupled"][used],
            _inverse_panels(gram),
            damping + _UNCOUPLED_GAIN * strengths[used],
            rests[np.tile(stored["patch_of"], matrix.layer_count)],
            rests[:-1].repeat([own.shape[1] for own in patches], axis=0)[used],
        )

    def __call__(self, residuals: Floats) -> Floats:
        seen = self.patterns.times(residuals)
        solved = seen / self.diagonal[:, None].astype(seen.dtype)
        solved[self.coupled] = _substitute(self.panels, seen[self.coupled].astype(SINGLE))
        solved -= seen / self.rest_by_pattern
        result = np.divide(residuals, self.rest, order="C")
        result += self.patterns.times(solved, transposed=True)
        return result


def worthwhile_order(rows: int, entries: float, places: float) -> float:
    """How many patterns to couple, if the maps fill so many of their `places`.

    A row meets that share of the patterns. In a small region it is large, and coupling many would
    cost more than the steps that it saves.
    """
    work = max(_WORK_PER_ENTRY * entries, _LEAST_WORK)
    return min(_LARGEST_ORDER, np.sqrt(work / rows) * places / max(entries, 1))


def _as_rows(patches: list[Floats], patch_of: Integers, layers: int) -> sparse.csr_array:
    """Z' from the patterns of each patch, which have a row for each layer of each of its cells."""
    first, sizes = len(patch_of) * np.arange(layers, dtype=np.int32), []
    columns = []
    for patch, own in enumerate(patches):
        cells = np.flatnonzero(patch_of == patch).astype(np.int32)
        columns.append(np.tile((cells[:, None] + first).ravel(), own.shape[1]))
        sizes += [len(own)] * own.shape[1]
    values = np.concatenate([own.T.ravel() for own in patches])
    entries = values, np.concatenate(columns), np.cumsum([0, *sizes], dtype=np.int32)
    return sparse.csr_array(entries, (len(sizes), layers * len(patch_of)))


def _project(
    matrix: Factors, volumes: Floats, whitening: sparse.csr_array, order: int, entries: float
) -> Arrays:
    """The patterns, and the upper triangle of Z' g' g Z for `order` of them. Neither needs eta.

    The rows are dealt at random into shares of so many `entries`. The first gives the patterns.
    """
    count, block_of = int(matrix.entry_count // entries) + 1, blocks_of(whitening)
    share_of = np.random.default_rng(0).permutation(block_of.max() + 1)[block_of] % count
    count = share_of.max() + 1
    with progress_bar("Preconditioner", count + 1) as bar:
        rows = ChosenRows.of(matrix, volumes, whitening, share_of == 0)
        patch_of = _patches(rows, volumes, order)
        cells = [np.flatnonzero(patch_of == patch) for patch in range(patch_of.max() + 1)]
        values, patterns = zip(*for_each_on_cores(partial(_strongest, rows), cells), strict=True)
        bar.update()
        strengths, weakest = count * np.concatenate(values), np.array([own[0] for own in values])
        coupled = np.argsort(np.argsort(-strengths, kind="stable")) < order
        chosen = np.split(coupled, np.cumsum([len(own) for own in values])[:-1])
        leading = [np.compress(*pair, axis=1) for pair in zip(chosen, patterns, strict=True)]
        gram = np.zeros((coupled.sum(),) * 2, SINGLE)
        for share in range(count):
            if share:
                del rows
                rows = ChosenRows.of(matrix, volumes, whitening, share_of == share)
            _add_gram(gram, rows, cells, leading, _GRAZING * weakest)
            bar.update()
    strengths[coupled] = gram.diagonal()
    found = {"patch_of": patch_of, "strengths": strengths, "coupled": coupled, "gram": gram}
    found |= {f"patterns{patch}": own for patch, own in enumerate(patterns)}
    return found | {"weakest": count * weakest}


def _patches(rows: ChosenRows, volumes: Floats, order: int) -> Integers:
    """The patch of each cell, or -1 where no row reaches. Patches are smaller among many paths."""
    matrix = rows.matrix
    touched = matrix.touched_cells()
    places = matrix.grid.centres if matrix.grid else np.arange(matrix.cell_count)[:, None]
    weights = volumes[: matrix.cell_count] * np.sqrt(rows.hits + 1)
    size = min(order, matrix.shape[0], touched.sum() * matrix.layer_count // 2)
    patch_of = np.full(matrix.cell_count, -1)
    patch_of[touched] = divide(places[touched], weights[touched], size // _COUPLED + 1)
    return patch_of


def _strongest(rows: ChosenRows, cells: Integers) -> tuple[Floats, Floats]:
    """The leading eigenvalues of a patch's block, rising, and their eigenvectors.

    This is the randomised subspace iteration of Halko, Martinsson & Tropp (2011).
    """
    piece = rows.piece(cells)
    white = np.random.default_rng(cells[0]).random((len(piece.rows), _PATTERNS), SINGLE) - 0.5
    for _ in range(2):
        basis = np.linalg.qr(piece.apply_transpose(white))[0]
        white = piece.apply(basis)
    values, rotation = np.linalg.eigh(white.T @ white)
    return np.maximum(values, 0), basis @ rotation


def _add_gram(
    gram: Floats,
    rows: ChosenRows,
    cells: list[Integers],
    patterns: list[Floats],
    slack: Floats,
) -> None:
    """Two patches meet only in the rows that cross both.

    Each patch leaves out its weakest rows, until their squares sum to its `slack`.
    """
    edges = np.cumsum([0] + [own.shape[1] for own in patterns])
    place = np.full((len(cells), len(rows.block_of)), -1, np.int32)

    def data_of(patch: int) -> Floats:
        piece = rows.piece(cells[patch])
        white = piece.apply(patterns[patch])
        squares = np.einsum("ij,ij->i", white, white)
        rising = np.argsort(squares)
        kept = np.sort(rising[np.cumsum(squares[rising]) > slack[patch]])
        place[patch, piece.rows[kept]] = np.arange(len(kept))
        return white[kept]

    def add_band(patch: int) -> None:
        band, crossing = gram[edges[patch] : edges[patch + 1]], np.flatnonzero(place[patch] >= 0)
        for other, there in enumerate(place[patch:].take(crossing, axis=1), patch):
            if (both := np.flatnonzero(there >= 0)).size:
                product = data[patch].take(both, 0).T @ data[other].take(there[both], 0)
                band[:, edges[other] : edges[other + 1]] += product

    data = for_each_on_cores(data_of, range(len(cells)))
    for_each_on_cores(add_band, range(len(cells)))


def _inverse_panels(upper: Floats) -> list[Panels]:
    """Bands of rows that substitute through the Cholesky factor by plain matrix products.

    Those let threads run side by side, which SciPy's triangular solves do not.
    """
    factor = linalg.cholesky(upper.T, lower=True, overwrite_a=True, check_finite=False)

    def band(part: slice) -> Panels:
        corner = linalg.lapack.strtri(factor[part, part], lower=True)[0]
        return Panels.of_dense(np.hstack([-corner @ factor[part, : part.start], corner]))

    return for_each_on_cores(band, slices(len(factor), _BAND_ROWS))


def _substitute(panels: list[Panels], vectors: Floats) -> Floats:
    """The inverse of the factorised matrix times `vectors`, in their place."""
    for panel in panels:
        rows, end = panel.shape
        vectors[end - rows : end] = panel.times(vectors[:end])
    for panel in reversed(panels):
        rows, end = panel.shape
        spread = panel.times(vectors[end - rows : end], transposed=True)
        vectors[end - rows : end] = 0
        vectors[:end] += spread
    return vectors
