"""The Earth beside a regional grid, as an error of the waves that come from there.

What a wave meets before it reaches the grid delays all the stations of its source alike, but for a
smooth bend of its wavefront. So each source has an unknown constant at each period, and a random
function of the distance across its paths. Both enter the weights. By reciprocity, the same holds
for a station far outside that records sources inside.

Rows carry what is needed in the columns `outside_km`, `outside_s` and `WAVEFRONTS`.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from sola_tomo.arrays import Booleans, Floats, Integers, span
from sola_tomo.cache import Arrays, Cache
from sola_tomo.data.delays import (
    bands,
    corrected_delay_s,
    is_group,
    major_fraction,
    path_ends,
    rows_digest,
    travelled_km,
)
from sola_tomo.data.outliers import robust_scatter
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    distance_rad,
    geographic_position_deg,
    take_off_vectors,
)
from sola_tomo.inversion.noise.groups import POINT_DEG, cells_of
from sola_tomo.inversion.smooth import lateral_root, vertical_root
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.sola.covariance import Whitening
from sola_tomo.sola.sources import ErrorSource

NEGLIGIBLE_SHARE = 0.05  # a path with less of its length outside counts as inside
_UNKNOWN_S = 1000.0  # far more than any error, so a table's times need no meaningful origin
_NEAR_RMS, _FAR_KM = 0.03, 1000.0  # of the slowness just outside, and where "far" begins
# The parts of a wavefront: the column of each one's size, its typical size in s after a long way,
# and the distance in km at which its correlation falls to 1/e.
WAVEFRONTS = {"wavefront_s": (3.0, 600.0), "ripple_s": (0.7, 200.0)}
_TYPICAL_AFTER_KM, _LOG_PERIODS = 5000.0, 0.7
_FIRST_ERROR_S = 3.0
_TYPICAL_WEIGHT = 10  # the typical size counts as much as so many independent values
_BUMPS = np.arange(-2, 4)
_MAP_RMS, _MAP_CELLS, _MAP_LENGTH_CELLS = 0.03, 300, 3
_PASSES, _PROBES = 6, 8
_WIDEST_GAP_DEG = 110
_LEAST_ERROR_S = 0.02


def outside_km(rows: pd.DataFrame, grid: Grid) -> Floats:
    """The length of each path beyond the grid, or 0 where that is negligible."""
    if grid.is_global:
        return np.zeros(len(rows))
    inside_km = path_lengths_km(_region(grid, 180), *path_ends(rows), major_fraction(rows)).sum(
        axis=1
    )
    beyond_km = travelled_km(rows) - inside_km
    return np.where(beyond_km > NEGLIGIBLE_SHARE * (1 + 1e-6) * travelled_km(rows), beyond_km, 0)


def ends_inside(rows: pd.DataFrame, grid: Grid) -> tuple[Booleans, Booleans]:
    source, receiver = (
        grid.locate(rows[f"{x}_lat"], rows[f"{x}_lon"]) >= 0 for x in ("src", "rec")
    )
    return source, receiver


def is_far(rows: pd.DataFrame, beyond_km: Floats) -> Booleans:
    return (beyond_km > _FAR_KM) | (beyond_km > travelled_km(rows) / 2)


def with_outside(rows: pd.DataFrame, grid: Grid, cache: Cache | None = None) -> pd.DataFrame:
    """The rows with those columns, if any comes from outside. The sizes are learned from them.

    `outside_s` is a first guess at the constant. `outside_fit_s` is what a fit of a smooth map, the
    constants and the wavefronts gives to the outside beyond that. `cache` keeps the fit of each
    period, and must be particular to the grid.
    """
    if not (beyond_km := outside_km(rows, grid)).any():
        return rows
    rows = rows.assign(outside_km=beyond_km, **{name: x[0] for name, x in WAVEFRONTS.items()})
    group = pd.Series(_groups(rows, grid)[0], rows.index)
    delay_s = pd.Series(corrected_delay_s(rows), rows.index)
    guess_s = delay_s.groupby([group, rows["period_s"]]).transform("median")
    rows["outside_s"] = guess_s * is_far(rows, beyond_km)
    sizes_s, fit_s = rows[list(WAVEFRONTS)].to_numpy(copy=True), np.zeros(len(rows))
    for members in bands(rows).values():
        if beyond_km[members].any():
            factors, fit_s[members] = _kept_fit(rows.iloc[members], grid, cache or Cache())
            sizes_s[members] *= factors
    return rows.assign(outside_fit_s=fit_s, **dict(zip(WAVEFRONTS, sizes_s.T, strict=True)))


def less_fitted_outside(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows from `with_outside`, whose corrected delays then lack all that its fit gave to it."""
    if "outside_fit_s" not in rows:
        return rows
    return rows.assign(outside_s=rows["outside_s"] + rows["outside_fit_s"])


def inside_delay_s(rows: pd.DataFrame, grid: Grid) -> Floats:
    """The corrected delays, less all that the fit gives to the outside."""
    return corrected_delay_s(less_fitted_outside(with_outside(rows, grid)))


def outside_errors(rows: pd.DataFrame, grid: Grid) -> list[ErrorSource]:
    """None, unless the rows have been through `with_outside`."""
    if "outside_km" not in rows:
        return []
    source = ErrorSource(
        "outside",
        "the Earth beside the grid",
        lambda: sparse.hstack(_roots(rows, grid), format="csr"),
        in_weights=True,
        part_of="data",
    )
    return [source]


def outside_in_words(rows: pd.DataFrame, grid: Grid) -> tuple[str, str]:
    """What is assumed of rows that have been through `with_outside`, and any warning."""
    entering = rows[rows["outside_km"] > 0]
    bends = (
        f"{span(entering[x].round(1), 's')} over {km:g} km" for x, (_, km) in WAVEFRONTS.items()
    )
    words = (
        f"{len(entering):,} delays come from beyond the grid. Each such source has an unknown "
        f"constant, and a wavefront that bends by {' and by '.join(bends)}. The weights allow for "
        "them, and they count in the sigma from the data."
    )
    if (gap_deg := _widest_gap_deg(rows, grid)) < _WIDEST_GAP_DEG:
        return words, ""
    return words, (
        f"No path crosses the grid in a range of {gap_deg:.0f} of the 180 degrees of direction, so "
        "the kernels are smeared along the others. Add earthquakes from other sides."
    )


def _widest_gap_deg(rows: pd.DataFrame, grid: Grid) -> float:
    """Between the directions of the paths in the grid. Opposite ones count as one."""
    middle = grid.centres.mean(axis=0)
    north = take_off_vectors(middle / np.linalg.norm(middle), np.array([1e-3, 0, 1.0]))
    poles = np.cross(*path_ends(rows))
    angles = np.arctan2(poles @ north, poles @ np.cross(north, middle / np.linalg.norm(middle)))
    angles_deg = np.sort(np.degrees(angles) % 180)
    return float(np.diff(angles_deg, append=angles_deg[0] + 180).max())


def _groups(rows: pd.DataFrame, grid: Grid) -> tuple[Integers, Floats]:
    """The rows that share their way outside, and how far across that way each lies, in km."""
    source_in, receiver_in = ends_inside(rows, grid)
    turned = (source_in & ~receiver_in)[:, None]
    sources, receivers = path_ends(rows)
    far, near = np.where(turned, receivers, sources), np.where(turned, sources, receivers)
    keys = rows[["wave", "overtone"]].assign(
        is_group=is_group(rows),
        place=cells_of(np.column_stack(geographic_position_deg(far)), POINT_DEG),
        major=major_fraction(rows),
        array=rows.get("array_number", 0),  # whose cycles are counted only among its own stations
        # Two earthquakes at one place have their own times. A path that has neither end outside,
        # or both, has no like.
        event=rows["event"].where(~turned[:, 0], "") if "event" in rows else "",
        alone=np.where(source_in == receiver_in, np.arange(len(rows)), -1),
    )
    group = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1][group]
    way, usual = take_off_vectors(far, near), take_off_vectors(far, near[first])
    angle = np.arctan2(np.sum(np.cross(usual, way) * far, axis=1), np.sum(usual * way, axis=1))
    return group, EARTH_RADIUS_KM * angle * np.sin(distance_rad(far, near[first]))


def _roots(rows: pd.DataFrame, grid: Grid) -> list[sparse.csr_array]:
    """In s: of the constants, and of the wavefronts' parts, which near periods have in common."""
    beyond_km = rows["outside_km"].to_numpy()
    own = np.flatnonzero(beyond_km)
    count, rows, beyond_km = len(rows), rows.iloc[own], beyond_km[own]
    group, across_km = _groups(rows, grid)
    periods_s, period_of = np.unique(rows["period_s"], return_inverse=True)
    near_s = _NEAR_RMS * beyond_km / rows["c_ref_km_s"].to_numpy()
    constant_s = np.where(is_far(rows, beyond_km), _UNKNOWN_S, near_s)

    modes = vertical_root(np.log(periods_s), _LOG_PERIODS)[period_of]
    grown = np.sqrt(np.minimum(beyond_km / _TYPICAL_AFTER_KM, 1))

    def matrix(values: Floats, keys: Integers) -> sparse.csr_array:
        column = np.unique(keys.ravel(), return_inverse=True)[1]
        places = own.repeat(keys.size // len(own)), column
        return sparse.csr_array((values.ravel(), places), (count, column.max() + 1))

    roots = [matrix(constant_s, group * len(periods_s) + period_of)]
    for name, (_, length_km) in WAVEFRONTS.items():
        # As in `smooth`, Gaussian bumps that lie half a length apart give that correlation.
        place = 2 * across_km[:, None] / length_km
        bump = np.floor(place).astype(int) + _BUMPS
        heights = np.exp(-((place - bump) ** 2) / 2)
        heights *= (grown * rows[name].to_numpy() / np.linalg.norm(heights, axis=1))[:, None]
        bump = group[:, None] * (np.ptp(bump) + 1) + bump - bump.min()
        columns = bump[..., None] * modes.shape[1] + np.arange(modes.shape[1])
        roots.append(matrix(heights[..., None] * modes[:, None], columns))
    return roots


def _kept_fit(rows: pd.DataFrame, grid: Grid, cache: Cache) -> tuple[Floats, Floats]:
    def fit() -> Arrays:
        return dict(zip(("factors", "fit_s"), _fit(rows, grid), strict=True))

    found = cache.given(rows_digest(rows)).get("outside", fit) if cache.folder else fit()
    return found["factors"], found["fit_s"]


def _fit(rows: pd.DataFrame, grid: Grid) -> tuple[Floats, Floats]:
    """At one period: factors on the wavefronts' sizes, and the outside's share of each delay.

    Sizes follow the rule of MacKay (1992): each is the fitted sum of squares over the number of
    values that the data determine.
    """
    area_deg2 = np.degrees(1) ** 2 * grid.solid_angles.sum()
    coarse = _region(grid, np.sqrt(area_deg2 / _MAP_CELLS))
    times_s = (
        path_lengths_km(coarse, *path_ends(rows), major_fraction(rows)) / rows["c_ref_km_s"].iloc[0]
    )
    patterns = lateral_root(coarse.centres, _MAP_LENGTH_CELLS * coarse.spacing_km).toarray()
    design = _MAP_RMS * (times_s @ np.column_stack([patterns, np.full(len(patterns), 3)]))
    roots, data_s = _roots(rows, grid), corrected_delay_s(rows)
    random, stated_s = np.random.default_rng(0), rows["sigma_s"].to_numpy(dtype=float)
    draws = [root @ random.choice([-1.0, 1.0], (root.shape[1], _PROBES)) for root in roots]
    factors, error_s = np.ones(len(roots)), np.full(len(rows), _FIRST_ERROR_S)
    for _ in range(_PASSES):
        errors = Whitening(error_s).allowing_for(
            [x * root for x, root in zip(factors, roots, strict=True)]
        )
        white = errors.apply(np.column_stack([design, data_s]))
        inverse = np.linalg.inv(white[:, :-1].T @ white[:, :-1] + np.eye(design.shape[1]))
        left_s = data_s - design @ (inverse @ (white[:, :-1].T @ white[:, -1]))
        weighed = errors.apply_transpose(errors.apply(left_s[:, None]))[:, 0]
        residual_s = error_s**2 * weighed
        counts = factors**2 * [np.sum(errors.apply(one) ** 2) / _PROBES for one in draws]
        free = 1 - (sum(counts) + np.sum(1 - inverse.diagonal())) / len(rows)
        whole_s = residual_s / np.sqrt(max(free, 0.1))  # as large as the errors themselves
        squares = factors**4 * [np.sum((root.T @ weighed) ** 2) for root in roots]
        factors[1:] = np.sqrt((squares + _TYPICAL_WEIGHT) / (counts + _TYPICAL_WEIGHT))[1:]
        usual_s = np.maximum(stated_s * robust_scatter(whole_s / stated_s), _LEAST_ERROR_S)
        error_s = usual_s * np.maximum(np.abs(whole_s) / (2.5 * usual_s), 1)  # wild rows count less
    return factors[1:], (left_s - whole_s) * (rows["outside_km"].to_numpy() > 0)


def _region(grid: Grid, spacing_deg: float) -> Grid:
    return Grid.regular(spacing_deg, region_deg=grid.region_deg)
