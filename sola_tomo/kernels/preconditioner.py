"""An approximate inverse of g' g + eta^2 for a factored matrix, to speed conjugate gradients.

It changes how soon the iteration converges, and not what it converges to.

If all periods had the same maps, the data would see a cell's column of layers x through a few
numbers y = F x, and each of those through one lateral Gram matrix L. Then g' g = F' L F, and

    (g' g + eta^2)^-1 = P (L + eta^2 H)^-1 P' + (1 - P F) / eta^2,   H = (F F')^-1,   P = F' H.

The periods' Fresnel zones do differ, and where their errors are correlated the data weigh that
difference heavily. It shows at the scale of single cells, so it is added to eta^2 H in each cell.
Only the diagonal of that sum is kept, which leaves one lateral problem for each of the numbers.
Neighbouring cells that the data can hardly tell apart are merged, to keep it small.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import linalg, sparse

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.cache import Arrays, Cache
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.merging import Tree
from sola_tomo.kernels.panels import Panels, aligned_zeros
from sola_tomo.progress import progress, progress_bar
from sola_tomo.threads import for_each_on_cores

_SINGLE = np.dtype(np.float32)
_LARGEST_ORDER = 9_000
_SAMPLED_ROWS_PER_CELL = 4
_MOST_FUNCTIONS = 24
# Two limits on the weight of the data over that of eta, both empirical. A function that falls below
# the first for a uniform model is left out, and two cells whose difference falls below the second
# are merged.
_WEAKEST_FUNCTION, _WEAKEST_DIFFERENCE = 0.03, 0.3
_PROBES = 64
_PANEL = 512
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """`seen` is F and `lifted` is P', both (cells, functions, layers)."""

    seen: Floats
    lifted: Floats
    lateral: list["_Lateral"]
    eta: float

    @classmethod
    def of(
        cls,
        matrix: FactoredMatrix,
        volumes: Floats,
        sigma: Floats,
        weigh: Callable[[Floats], Floats],
        eta: float,
        memory_bytes: float,
        kept: Cache,
    ) -> "Preconditioner":
        """`weigh` multiplies data by the inverse of their covariance."""
        volumes = volumes.reshape(matrix.layer_count, -1)
        areas = volumes[0]
        order = int(min(_LARGEST_ORDER, np.sqrt(memory_bytes / 24) + 100))
        gram_cache, factor_cache = kept.given(order), kept.given(order, eta)
        gram_cache.holds("lateral_gram")  # it serves the next eta

        @cache
        def gram() -> Arrays:
            return gram_cache.get(
                "lateral_gram", lambda: _lateral_gram(matrix, areas, sigma, order)
            )

        depth = factor_cache.get(
            "functions", lambda: _depth_part(matrix, volumes, weigh, eta, gram()["coverage"])
        )
        damping = depth["damping"]

        def factorise(damping: Floats) -> Arrays:
            tree, finest = Tree(gram()["order"], gram()["contrast"]), gram()["labels"]
            least = float(max(_WEAKEST_DIFFERENCE * np.median(damping), gram()["least_contrast"]))
            labels = tree.labels(least)
            merged = _orthonormal(labels, areas)
            nesting = merged.T @ _orthonormal(finest, areas)
            lower = gram()["gram"]
            lower = (
                lower.copy() if np.array_equal(labels, finest) else nesting @ (nesting @ lower).T
            )
            lower[np.diag_indices(len(lower))] *= 1 + 1e-4  # above the rounding errors
            lower[np.diag_indices(len(lower))] += merged.power(2).T @ damping
            return {"labels": labels, **_inverse_panels(lower)}

        lateral = []
        for index in progress(range(len(damping)), "Preconditioner"):
            arrays = factor_cache.get(f"preconditioner{index}", partial(factorise, damping[index]))
            merged = _orthonormal(arrays.pop("labels"), areas)
            within = (1 / damping[index]).astype(_SINGLE)
            lateral.append(_Lateral(merged, within, list(arrays.values())))
        return cls(depth["seen"], depth["lifted"], lateral, eta)

    def __call__(self, residuals: Floats) -> Floats:
        cells, _, layers = self.seen.shape
        by_cell = residuals.reshape(layers, cells, -1).swapaxes(0, 1)
        numbers = self.lifted @ by_cell
        # P F r is also F' H F r, so both terms are P times something.
        solved = self.seen @ by_cell / -(self.eta**2)

        def solve(index: int) -> None:
            solved[:, index] += self.lateral[index](numbers[:, index].astype(_SINGLE))

        for_each_on_cores(solve, range(len(self.lateral)))
        result = np.empty(residuals.shape, residuals.dtype)
        layered = result.reshape(layers, cells, -1)
        np.matmul(self.lifted.swapaxes(1, 2), solved, out=layered.swapaxes(0, 1))
        for layer, residual in zip(layered, residuals.reshape(layered.shape), strict=True):
            layer += residual / self.eta**2
        return result


@dataclass(frozen=True, eq=False)
class _Lateral:
    """Solves one lateral problem. `merged` has orthonormal columns, one for each merged cell."""

    merged: sparse.csr_array
    within: Floats
    panels: list[Floats]

    def __call__(self, maps: Floats) -> Floats:
        solved = self.merged.T @ maps
        rest = self.within[:, None] * (maps - self.merged @ solved)
        for panel in self.panels:
            rows, end = panel.shape
            solved[end - rows : end] = panel @ solved[:end]
        for panel in reversed(self.panels):
            rows, end = panel.shape
            spread = panel.T @ solved[end - rows : end]
            solved[end - rows : end] = 0
            solved[:end] += spread
        return rest + self.merged @ (solved - self.merged.T @ rest)


def _inverse_panels(matrix: Floats) -> Arrays:
    """Bands of rows that substitute through the Cholesky factor by plain matrix products.

    Those let threads run side by side, which SciPy's triangular solves do not.
    """
    factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    panels = {}
    for part in slices(len(factor), _PANEL):
        corner = linalg.lapack.strtri(factor[part, part], lower=True)[0]
        panels[f"rows{part.start}"] = np.hstack([-corner @ factor[part, : part.start], corner])
    return panels


def _depth_part(
    matrix: FactoredMatrix,
    volumes: Floats,
    weigh: Callable[[Floats], Floats],
    eta: float,
    coverage: Floats,
) -> Arrays:
    """F, P' and what each lateral problem adds to L, given the diagonal of L as `coverage`."""
    seen = _seen_functions(matrix, volumes, weigh, eta)
    overlap = seen @ seen.swapaxes(1, 2)
    # In a column that is mostly crust, some of the functions vanish or coincide.
    prior = np.linalg.inv(overlap + 1e-5 * np.diag(np.diag(overlap.mean(axis=0))))
    lifted, count = prior @ seen, seen.shape[1]

    # White maps in each function show how far the trace of g' g exceeds that of F' L F.
    signs = np.random.default_rng(0).choice([-1, 1], (len(seen), max(_PROBES // count, 1)))
    probes = lifted.transpose(2, 0, 1) / np.sqrt(volumes)[..., None]
    probes = probes.astype(_SINGLE)[:, :, None] * signs.astype(_SINGLE)[..., None]
    data = matrix @ probes.reshape(volumes.size, -1)
    traces = (data.T @ weigh(data.copy())).reshape(-1, count, signs.shape[1], count)
    excess, axes = linalg.eigh(np.trace(traces, 0, 0, 2) / (signs.shape[1] * coverage.sum()))
    excess = axes * np.maximum(excess - 1, 0) @ axes.T
    damping = eta**2 * prior + coverage[:, None, None] * excess
    turn = linalg.eigh(np.median(damping, axis=0))[1].T
    return {
        "seen": (turn @ seen).astype(_SINGLE),
        "lifted": (turn @ lifted).astype(_SINGLE),
        "damping": np.einsum("ka,cab,kb->kc", turn, damping, turn, optimize=True),
    }


def _seen_functions(
    matrix: FactoredMatrix, volumes: Floats, weigh: Callable[[Floats], Floats], eta: float
) -> Floats:
    """F as (cells, functions, layers)."""
    groups, ones = matrix.groups, np.ones(matrix.cell_count, _SINGLE)
    lengths = np.zeros((matrix.shape[0], len(groups)), _SINGLE)
    for index, group in enumerate(groups):
        lengths[group.rows, index] = np.abs(group.maps.open()[0] @ ones)
    weights, axes = linalg.eigh((lengths.T @ weigh(lengths.copy())).astype(float))
    # Forward scattering, the sum of the terms, dominates.
    depth = np.stack([matrix.in_cells(group).sum(axis=0).astype(_SINGLE) for group in groups])
    depth *= np.sqrt(volumes[0] / volumes).astype(_SINGLE)
    white = (axes * np.sqrt(np.maximum(weights, 0))).T.astype(_SINGLE)
    white = white @ depth.reshape(len(groups), -1)
    power, patterns = linalg.eigh((white @ white.T).astype(float) / matrix.cell_count)
    strength = power[::-1] / (eta**2 * volumes[0].sum())
    count = np.clip(
        np.sum(strength > _WEAKEST_FUNCTION), 1, min(_MOST_FUNCTIONS, matrix.layer_count)
    )
    seen = (patterns[:, ::-1][:, :count].T @ white).reshape(count, *volumes.shape)
    return np.ascontiguousarray(seen.transpose(2, 0, 1))


def _orthonormal(labels: Integers, areas: Floats) -> sparse.csr_array:
    """A column for each merged cell: the scaled map that is uniform in it, of unit length."""
    values = np.sqrt(areas / np.bincount(labels, areas)[labels]).astype(_SINGLE)
    return sparse.csr_array((values, (np.arange(len(labels)), labels)))


def _lateral_gram(matrix: FactoredMatrix, areas: Floats, sigma: Floats, most: int) -> Arrays:
    """L on at most so many merged cells, from a sample of rows, and how they were merged."""
    rows = _sampled_rows(matrix, sigma, _SAMPLED_ROWS_PER_CELL * min(most, matrix.cell_count))
    places = matrix.grid.centres if matrix.grid else np.arange(matrix.cell_count)[:, None]
    tree = Tree.of(places, areas, rows)
    least = tree.contrast_leaving(most)
    labels = tree.labels(least)
    cells = sparse.diags_array((1 / np.sqrt(areas)).astype(_SINGLE)) @ _orthonormal(labels, areas)
    merged, order = rows @ cells, cells.shape[1]
    panels, by_columns = Panels.of(merged), merged.tocsc()
    gram = np.empty((order, order), _SINGLE)

    def fill(part: slice) -> None:
        by_row = aligned_zeros((panels.padded_rows, _COLUMNS_AT_ONCE), _SINGLE)
        by_cell = aligned_zeros((order, _COLUMNS_AT_ONCE), _SINGLE)
        entries = by_columns[:, part].tocoo()
        by_row[entries.coords] = entries.data
        panels.add_product(by_cell, by_row, transposed=True)
        gram[part] = by_cell.T[: part.stop - part.start]
        bar.update()

    parts = slices(order, _COLUMNS_AT_ONCE)
    with progress_bar("Lateral Gram matrix", len(parts)) as bar:
        for_each_on_cores(fill, parts)
    coverage = np.bincount(rows.indices, rows.data**2, len(areas)) / areas
    merging = {"labels": labels, "least_contrast": np.array(least), **tree._asdict()}
    return {"gram": gram, "coverage": coverage, **merging}


def _sampled_rows(matrix: FactoredMatrix, sigma: Floats, count: int) -> sparse.csr_array:
    """About `count` maps from all groups, scaled so that a uniform field has unit weight."""
    every, parts, places = max(round(matrix.shape[0] / count), 1), [], []
    for index, group in enumerate(matrix.groups):
        chosen = np.arange(index % min(every, len(group.rows)), len(group.rows), every)
        weights = (np.median(sigma[group.rows]) / sigma[group.rows[chosen]]).astype(_SINGLE)
        first, *others = (term[chosen] for term in group.maps.open())
        parts.append(sparse.diags_array(weights / (1 + len(others))) @ sum(others, first))
        places.append(chosen / len(group.rows))
    # Groups with the same paths have the same order, so this keeps neighbours together.
    rows = sparse.vstack(parts, format="csr", dtype=_SINGLE)[np.argsort(np.concatenate(places))]
    rows.data /= np.linalg.norm(rows.sum(axis=1))
    return rows
