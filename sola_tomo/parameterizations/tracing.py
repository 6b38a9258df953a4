"""The exact length of great-circle paths in each cell of a grid."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sola_tomo._ffswk import ffswk
from sola_tomo.arrays import Floats
from sola_tomo.geometry import EARTH_RADIUS_KM, arc_tangents, geocentric_latitude_rad
from sola_tomo.parameterizations.grid import Grid

_ENTRIES_PER_CALL = 2_000_000


def path_lengths_km(
    grid: Grid, sources: Floats, receivers: Floats, major_share: ArrayLike = 0.0
) -> sparse.csr_array:
    """Lengths with shape (paths, cells), for ends given as unit vectors.

    A `major_share` of 1 means the major arc; between 0 and 1, that mixture of the two arcs.
    """
    share = np.broadcast_to(major_share, len(sources))
    lengths = _trace(grid, sources, *arc_tangents(sources, receivers))
    if share.any():
        tangents, distances = arc_tangents(sources, receivers, major=True)
        major = _trace(grid, sources, tangents, np.where(share > 0, distances, 0))
        lengths = sparse.diags_array(1 - share) @ lengths + sparse.diags_array(share) @ major
        lengths.eliminate_zeros()
    return sparse.csr_array(lengths)


def _trace(grid: Grid, starts: Floats, tangents: Floats, distances: Floats) -> sparse.csr_array:
    if not np.isfinite(tangents).all():
        raise ValueError("a path's ends must be neither equal nor opposite")
    edges = geocentric_latitude_rad(grid.latitude_edges_deg)
    span = np.radians([grid.west_deg, grid.width_deg])
    most_per_path = 8 * (len(edges) + max(grid.cells_per_band))
    capacity = min(_ENTRIES_PER_CALL, len(starts) * most_per_path) + most_per_path
    parts, done = [sparse.csr_array((0, grid.cell_count))], 0
    while done < len(starts):
        arcs = starts[done:].T, tangents[done:].T, distances[done:]
        row_end, cells, lengths, count = ffswk.arc_lengths(
            edges, grid.cells_per_band, *span, *arcs, capacity
        )
        used = row_end[count - 1]
        entries = EARTH_RADIUS_KM * lengths[:used], cells[:used], np.insert(row_end[:count], 0, 0)
        parts.append(sparse.csr_array(entries, shape=(count, grid.cell_count), copy=True))
        done += count
    matrix = sparse.vstack(parts, format="csr")
    matrix.sum_duplicates()
    return matrix
