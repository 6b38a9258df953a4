"""The great circles of a delay table's rows."""

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.delays.names import PLACES
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad, unit_vectors, wrap_longitude_deg


def path_ends(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Unit vectors of the sources and the receivers."""
    places = table[PLACES].to_numpy(dtype=float).T
    return unit_vectors(places[0], places[1]), unit_vectors(places[2], places[3])


def major_fraction(table: pd.DataFrame) -> Floats:
    """The major arc's share in each row; the rest is the minor arc's."""
    if "major_fraction" not in table:
        return np.zeros(len(table))
    return table["major_fraction"].fillna(0).to_numpy(dtype=float)


def travelled_km(table: pd.DataFrame) -> Floats:
    minor_rad, share = distance_rad(*path_ends(table)), major_fraction(table)
    return EARTH_RADIUS_KM * (minor_rad + share * (2 * np.pi - 2 * minor_rad))


def distinct_paths(table: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """One row for each path of a table, and which of them each row of the table has.

    The path from B to A is that from A to B, and keeps the direction of its first row.
    """
    paths = table[PLACES].assign(major_fraction=major_fraction(table))
    keys = paths.to_numpy(dtype=float, copy=True)
    keys[:, [1, 3]] = wrap_longitude_deg(keys[:, [1, 3]]).round(9)
    # Complex numbers sort by their real and then their imaginary parts.
    keys[:, :4] = np.sort(np.ascontiguousarray(keys[:, :4]).view(complex), axis=1).view(float)
    path_of = pd.DataFrame(keys).groupby([*range(5)], sort=False).ngroup().to_numpy()
    return paths.iloc[np.unique(path_of, return_index=True)[1]], path_of
