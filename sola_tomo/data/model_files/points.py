"""Values at scattered points, in the cells of a grid."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from sola_tomo.arrays import Floats
from sola_tomo.geometry import EARTH_RADIUS_KM, north_and_east, unit_vectors
from sola_tomo.parameterizations.grid import Grid

_REACH_KM = (25.0, 100.0)  # the least and the most that a point speaks for
_NEIGHBOURS = 4
_LONGEST_SIDE = 4.0  # in reaches, besides two cells; a longer triangle spans a gap in the points


def points_in_cells(
    latitude_deg: Floats, longitude_deg: Floats, values: Floats, grid: Grid
) -> Floats:
    """The value in each cell of a layer, or NaN where no point is near.

    The points of a cell are averaged, and these means are interpolated linearly to the cells'
    centres. A point reaches as far as the points typically lie apart, and small gaps between
    points are filled.
    """
    vectors = unit_vectors(latitude_deg, longitude_deg)
    cells = grid.locate(latitude_deg, longitude_deg)
    reach = _reach_km(vectors) / EARTH_RADIUS_KM
    longest = _LONGEST_SIDE * reach + 2 * grid.spacing_km / EARTH_RADIUS_KM
    chords = KDTree(vectors).query(grid.centres, distance_upper_bound=longest)[0]
    near, covered = np.isfinite(chords), chords <= reach
    covered[cells[cells >= 0]] = True
    result = np.full(grid.cell_count, np.nan)
    if not covered.any():
        return result
    groups = np.where(cells >= 0, cells, -1 - np.arange(len(cells)))
    groups = np.unique(groups, return_inverse=True)[1]
    means = np.bincount(groups, values) / np.bincount(groups)
    nodes = np.stack([np.bincount(groups, part) for part in vectors.T], axis=1)
    nodes = nodes / np.linalg.norm(nodes, axis=1, keepdims=True)
    result[near] = _interpolated(nodes, means, grid.centres[near], longest)
    gaps = covered & np.isnan(result)
    result[gaps] = means[KDTree(nodes).query(grid.centres[gaps])[1]]
    return result


def _reach_km(vectors: Floats) -> float:
    places = np.unique(vectors, axis=0)
    chords = KDTree(places).query(places, [min(_NEIGHBOURS + 1, len(places))])[0]
    return float(np.clip(EARTH_RADIUS_KM * np.median(chords), *_REACH_KM))


def _interpolated(nodes: Floats, values: Floats, places: Floats, longest: float) -> Floats:
    """Linear in the triangles with no chord over `longest`, and NaN elsewhere."""
    centre = nodes[np.argmax(nodes @ nodes.sum(axis=0))]
    plane = np.stack(north_and_east(centre), axis=1)

    def projected(vectors: Floats) -> Floats:
        """Stereographic, which keeps circles and so the sphere's own Delaunay triangles."""
        return vectors @ plane / np.maximum(1 + vectors @ centre, 1e-6)[:, None]

    try:
        mesh = Delaunay(projected(nodes))
    except QhullError:  # fewer than three points, or all on one line
        return np.full(len(places), np.nan)
    flat = projected(places)
    triangles = mesh.find_simplex(flat)
    corners, transform = mesh.simplices[triangles], mesh.transform[triangles]
    shares = np.einsum("pij,pj->pi", transform[:, :2], flat - transform[:, 2])
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    sides = np.linalg.norm(nodes[corners] - nodes[np.roll(corners, 1, axis=1)], axis=-1)
    inside = (triangles >= 0) & (sides.max(axis=1) <= longest)
    return np.where(inside, np.sum(shares * values[corners], axis=1), np.nan)
