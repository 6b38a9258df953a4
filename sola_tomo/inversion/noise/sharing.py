"""The errors that different paths share, and how much of each the residuals hold.

A kind of sharing gives each path a few features Z, whose squares sum to 1, so that two paths
correlate by K = Z Z'. For example, "the same source, by the cosine of the angle between the paths"
has the features cos(azimuth) and sin(azimuth) in two columns that belong to that source.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse

from sola_tomo.arrays import Booleans, Floats, Integers
from sola_tomo.data.delays import major_fraction, path_ends
from sola_tomo.geometry import azimuth_rad
from sola_tomo.inversion.noise.groups import POINT_DEG, cells_of, end_places_deg, number


class Sharing(NamedTuple):
    """Paths share this error if their ends lie in the same cells.

    Sizes are in units of the cells that group sources. 0 is the very same place, and None is
    anywhere. The correlation is the cosine of `harmonic` times the angle between the paths.
    """

    source_cells: float | None
    receiver_cells: float | None
    harmonic: int = 0


# For station pairs each end takes the part of the source in turn.
SHARINGS = {
    "source": Sharing(0, None),  # origin time
    "source_dipole": Sharing(0, None, 1),  # location
    "source_quadrupole": Sharing(0, None, 2),  # mechanism
    "nearby_sources": Sharing(1, None),
    "nearby_sources_dipole": Sharing(1, None, 1),
    "nearby_sources_quadrupole": Sharing(1, None, 2),
    "nearby_sources_to_region": Sharing(1, 4),  # what the theory misses along a corridor
    "nearby_sources_to_array": Sharing(1, 1),
    "station": Sharing(None, 0),  # clock and response
    "nearby_stations": Sharing(None, 1),
    "repeated_path": Sharing(0, 0),
}
# Stored models may hold three more, for which the others stand in (benchmarks/sharing.py).
KNOWN_SHARINGS = SHARINGS | {
    "source_to_region": Sharing(0, 4),
    "source_to_array": Sharing(0, 1),
    "nearby_sources_to_station": Sharing(1, 0),
}
_SMALLEST_SHARE = 0.003  # a kind with less is dropped
SMALLEST_MODE = 3e-4  # a weaker pattern over periods counts as the path's own, which is cheaper
_MOST_SHARED = 0.97
_CLEAR_SIGMAS = 3
_PRIOR_PATHS = 3  # the expected correlation counts as much as this many paths
_PRIOR_GROUPS = 30  # the expected matrix counts as much as this many sources or stations


class Features(NamedTuple):
    """The entries of Z, both with shape (paths, entries in a row)."""

    columns: Integers
    values: Floats

    def matrix(self) -> sparse.csr_array:
        paths, width = self.columns.shape
        entries = self.values.ravel(), self.columns.ravel(), width * np.arange(paths + 1)
        return sparse.csr_array(entries, shape=(paths, self.columns.max() + 1), copy=True)

    def times(self, other: "Features") -> "Features":
        """The features whose K is the product of the two, entry by entry."""
        columns = self.columns[:, :, None] * (other.columns.max() + 1) + other.columns[:, None]
        values = self.values[:, :, None] * other.values[:, None]
        columns = pd.factorize(columns.ravel())[0].reshape(len(values), -1)
        return Features(columns, values.reshape(columns.shape))


def features(name: str, paths: pd.DataFrame, cell_deg: float, *, station_pairs: bool) -> Features:
    """Z of one of the `KNOWN_SHARINGS`, for these paths."""
    sharing, places = KNOWN_SHARINGS[name], end_places_deg(paths)
    near, far = (
        np.zeros(places.shape[:2], int)
        if size is None
        else cells_of(places, max(size * cell_deg, POINT_DEG))
        for size in sharing[:2]
    )
    ends = 1 + station_pairs
    columns = number((near * (far.max() + 1) + far[::-1])[:ends].T)
    values = np.ones(columns.shape)
    if sharing.harmonic:
        vectors = np.array(path_ends(paths))
        take_off_rad = azimuth_rad(vectors, vectors[::-1]) + np.pi * (major_fraction(paths) > 0.5)
        angle = sharing.harmonic * take_off_rad[:ends].T
        columns = np.hstack([2 * columns, 2 * columns + 1])
        values = np.hstack([np.cos(angle), np.sin(angle)])
    if station_pairs:
        # Both ends in one cell would count twice, or cancel.
        values[columns[:, 0] == columns[:, 1], 1::2] = 0
    return Features(columns, values / np.linalg.norm(values, axis=1, keepdims=True))


def positive_part(matrix: Floats, smallest: float = 0.0) -> Floats:
    """The nearest symmetric matrix whose eigenvalues are 0 or above `smallest`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.where(values > smallest, values, 0)) @ vectors.T


def unit_diagonal(matrix: Floats) -> Floats:
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    return matrix / np.outer(scale, scale)


@dataclass(frozen=True, eq=False)
class PairSums:
    """Least squares on the products z_pt z_qs of pairs of paths (Haseman-Elston regression).

    Their expectation is the sum over c of K_c(p, q) shared_c(t, s). Sums over all pairs follow
    from sums within the columns of Z, so no pair is ever formed.
    """

    kinds: dict[str, Features]
    present: Floats  # (paths, series): 1 where there is a residual

    def products(self, scaled: Floats) -> Floats:
        """Sums, with shape (2 + kinds, series, series), of residuals z with 0 for none.

        They are of z_pt z_ps; of z_pt^2 over the paths that have s too; and for each kind, of
        K(p, q) z_pt z_qs over p != q.
        """
        alone, squares = scaled.T @ scaled, (scaled**2).T @ self.present
        totals = (kind.matrix().T @ scaled for kind in self.kinds.values())
        return np.array([alone, squares, *(total.T @ total - alone for total in totals)])

    @cached_property
    def _path_counts(self) -> Floats:
        return self.present.T @ self.present

    @cached_property
    def _overlaps(self) -> Floats:
        """Sums of K_c K_d over pairs, with shape (kinds, kinds, series, series)."""
        kinds = list(self.kinds.values())
        overlaps = np.zeros((len(kinds), len(kinds), *self._path_counts.shape))
        for c, d in combinations_with_replacement(range(len(kinds)), 2):
            total = kinds[c].times(kinds[d]).matrix().T @ self.present
            overlaps[c, d] = overlaps[d, c] = total.T @ total - self._path_counts
        return overlaps

    @cached_property
    def _group_counts(self) -> Floats:
        """How many independent groups of paths speak for each entry of each kind's matrix."""
        counts = []
        for kind in self.kinds.values():
            members = Features(kind.columns, kind.values**2).matrix().T @ self.present
            several = (members > 1).astype(float)
            counts.append(several.T @ several)
        return np.array(counts)

    def solve(self, products: Floats, expected: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The matrices `own` and `shared`, between series, that explain some `products`.

        Where few paths have both of two series, their correlation tends to `expected`.
        """
        whole = self.correlation(products, expected)
        shares = self._mean_shares(products[2:])
        kept = np.flatnonzero(shares > _SMALLEST_SHARE)
        overlaps, prior = self._overlaps[np.ix_(kept, kept)], shares[kept, None, None] * whole
        trust = self._group_counts[kept] / (self._group_counts[kept] + _PRIOR_GROUPS)
        shared = prior.copy()
        for _ in range(30):
            for c in range(len(kept)):
                unexplained = products[2 + kept[c]] - (overlaps[c] * shared).sum(axis=0)
                best = shared[c] + unexplained / np.maximum(overlaps[c, c], 1)
                shared[c] = positive_part(prior[c] + trust[c] * (best - prior[c]), SMALLEST_MODE)
        own = positive_part(whole - shared.sum(axis=0))
        own += np.diag(np.maximum(1 - _MOST_SHARED - np.diag(own), 0))
        scale = np.diag(own + shared.sum(axis=0)) ** -0.5
        names, scales = list(self.kinds), np.outer(scale, scale)
        return own * scales, {names[c]: part * scales for c, part in zip(kept, shared, strict=True)}

    def correlation(self, products: Floats, expected: Floats) -> Floats:
        """The valid correlation matrix that is nearest to what each pair of series shows."""
        (alone, squares), counts = products[:2], self._path_counts
        # Variances of the same paths as the products: then a correlation near 1 is precise, however
        # the paths' periods differ. A few paths' worth of the expected value fills the gaps.
        squares = np.maximum(squares, 0.1 * counts) + _PRIOR_PATHS
        seen = np.clip((alone + _PRIOR_PATHS * expected) / np.sqrt(squares * squares.T), -1, 1)
        # Where the entries contradict each other, those from few paths give way.
        firmness = (counts + _PRIOR_PATHS) / (counts + 100)
        np.fill_diagonal(firmness, 1)
        correlation = seen
        for _ in range(50):
            correlation = positive_part(correlation + firmness * (seen - correlation))
        return unit_diagonal(correlation)

    def _mean_shares(self, products: Floats) -> Floats:
        """One share for each kind, not negative, from all series together."""
        normal, sums = np.einsum("cdtt->cd", self._overlaps), np.einsum("ctt->c", products)
        # The damping settles kinds that these paths cannot tell apart, or that few pairs show.
        damping = 1e-3 * np.diag(normal) + _PRIOR_GROUPS * self.present.shape[1]

        def fit(kinds: Booleans) -> Floats:
            shares = np.zeros(len(sums))
            if kinds.any():
                factor = linalg.cholesky((normal + np.diag(damping))[np.ix_(kinds, kinds)])
                right = linalg.solve_triangular(factor, sums[kinds], trans="T")
                shares[kinds] = optimize.nnls(factor, right)[0]
            return shares

        # Chance gives a large share to a kind that few pairs show. With fewer pairs than paths it
        # hardly changes an average's sigma, so it stays only if it is clearly there.
        pairs = np.maximum(np.diag(normal), 0) / 2 / self.present.shape[1]
        is_common = np.diag(normal) / 2 > self.present.sum()
        is_clear = fit(np.ones(len(sums), bool)) * np.sqrt(pairs) > _CLEAR_SIGMAS
        shares = fit(is_common | is_clear)
        return shares / max(1, shares.sum() / _MOST_SHARED)
