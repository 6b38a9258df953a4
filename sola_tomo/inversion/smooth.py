"""Random fields of unit variance whose correlation falls as exp(-(distance / length)^2).

Each is a sum of Gaussian bumps of random height. Two bumps that fall to 1/e at length / sqrt(2)
overlap by just that correlation.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.parameterizations.grid import Grid

_BUMPS_PER_LENGTH = 2
_SHORT_KM = 60.0  # for less, bumps all over the Earth would be too many, and the positions serve
_REACH_LENGTHS = 1.7  # a bump has fallen to 0.3 % there


def lateral_root(positions: Floats, length_km: float) -> sparse.csr_array:
    """The bumps at unit vectors, as (positions, bumps). Those that reach none are left out."""
    length = length_km / EARTH_RADIUS_KM
    spacing_deg = min(np.degrees(length) / _BUMPS_PER_LENGTH, 60)
    bumps = Grid.equal_area(spacing_deg).centres if length_km > _SHORT_KM else positions
    pairs = KDTree(positions).sparse_distance_matrix(
        KDTree(bumps), _REACH_LENGTHS * length, output_type="ndarray"
    )
    heights = np.exp(-2 * (pairs["v"] / length) ** 2)
    heights /= np.sqrt(np.bincount(pairs["i"], heights**2))[pairs["i"]]
    return sparse.csr_array((heights, (pairs["i"], np.unique(pairs["j"], return_inverse=True)[1])))


def vertical_root(depth_km: Floats, length_km: float) -> Floats:
    """The same for a profile, as (depths, patterns), with all but 1 % of the variance."""
    correlation = np.exp(-(((depth_km[:, None] - depth_km) / length_km) ** 2))
    variances, patterns = np.linalg.eigh(correlation)
    kept = np.cumsum(variances) > 0.01 * len(depth_km)
    return patterns[:, kept] * np.sqrt(variances[kept])


class LayersOfMaps(LinearOperator):
    """A lateral root for each of several independent layers. Products keep their precision."""

    def __init__(self, root: sparse.csr_array, layers: int) -> None:
        self._root, self._layers = root, layers
        super().__init__(float, (layers * root.shape[0], layers * root.shape[1]))

    def _matmat(self, numbers: Floats) -> Floats:
        root = self._root.astype(np.result_type(numbers, np.float32))
        return np.vstack([root @ layer for layer in np.split(numbers, self._layers)])

    def _adjoint(self) -> LinearOperator:
        return LayersOfMaps(self._root.T.tocsr(), self._layers)
