"""First-arrival rays on the topographic surface, and integrals along them (codes/SPM)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sola_tomo._spm import spm
from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, Integers, span
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.rays.models import SEA_LEVEL, Paths, Topography, VelocityMap
from sola_tomo.rays.nodes import Nodes
from sola_tomo.threads import in_threads

_FEWEST_GRAPH_CELLS = 40  # along the longer side
_MOST_GRAPH_NODES = 250_000  # of 320 bytes each
_GENTLE_KINK = 0.04  # a second difference of ln v; found by comparing with far finer graphs
_MOST_REFINEMENT = 3.0
_RAYS_PER_TASK = 256


@public
@dataclass(frozen=True, eq=False)
class Rays:
    """First arrivals, as `trace_rays` and `syn2d` return them.

    `rays[i]` has a row of x, y and height in km for each point of ray i, from its source to its
    receiver. Longitudes are counted as the model counts them.

    Attributes
    ----------
    time_s : array
        The travel time of each ray, in seconds.

    Examples
    --------
    >>> import sola_tomo as st
    >>> model = st.VelocityMap((0, 100), (0, 100), [[2.5, 2.5], [2.5, 2.5]])
    >>> rays = st.trace_rays(model, [0, 0], [[30, 40], [100, 0]])
    >>> rays.time_s.round(2).tolist(), rays[0][-1].round(2).tolist()
    ([20.0, 40.0], [30.0, 40.0, 0.0])
    """

    time_s: Floats
    _points: Floats
    _first: Integers
    _order: Integers
    _nodes: Nodes
    _topography: Topography

    def __len__(self) -> int:
        return len(self.time_s)

    def __repr__(self) -> str:
        return f"Rays: {len(self):,}, with travel times of {span(self.time_s, 's')}"

    def __getitem__(self, path: int) -> Floats:
        ray = self._order[path]
        points = self._points[self._first[ray] : self._first[ray + 1]]
        return np.column_stack([points, self._topography.height_km(self._nodes, points)])

    def __iter__(self) -> Iterator[Floats]:
        return (self[path] for path in range(len(self)))

    def integrate(self, velocity_km_s: Floats) -> tuple[Floats, sparse.csr_array]:
        """Travel times along these same rays through another map.

        Parameters
        ----------
        velocity_km_s : array of shape (y, x)
            Velocities in km/s on the nodes that the rays were traced in.

        Returns
        -------
        time_s : array
            The time of each ray, in seconds.
        derivatives : sparse array of shape (rays, nodes)
            dt / dv in s per km/s. They are negative, since faster rock shortens the time.
        """
        surface = _surface(self._nodes, velocity_km_s, self._topography)
        times, derivatives = _integrate(surface, self._points, self._first, 2 * len(self._points))
        return times[self._order], derivatives[self._order]


@public
def trace_rays(
    model: VelocityMap,
    sources: ArrayLike,
    receivers: ArrayLike,
    topography: Topography = SEA_LEVEL,
    *,
    jobs: int = -1,
) -> Rays:
    """The fastest path on the surface between each source and its receiver.

    Parameters
    ----------
    model : VelocityMap
        The phase velocities.
    sources, receivers : array_like
        Rows of x and y inside the model. One source may serve all receivers.
    topography : Topography
        The surface that the rays follow. It is level by default.
    jobs : int
        Threads, or -1 for all cores. The result does not depend on it.

    Returns
    -------
    Rays
        `time_s` has the travel times in s, and item i the points of ray i.

    Examples
    --------
    >>> import sola_tomo as st
    >>> model = st.VelocityMap((0, 100), (0, 100), [[2.5, 2.5], [2.5, 2.5]])
    >>> st.trace_rays(model, [0, 0], [[30, 40]])
    Rays: 1, with travel times of 20 s
    """
    paths, nodes = Paths(np.asarray(sources), np.asarray(receivers)), model.nodes
    paths.check_inside(nodes)
    ends = [np.clip(nodes.wrap(end), *nodes.corners) for end in (paths.sources, paths.receivers)]
    pairs, order = np.unique(np.hstack(ends), axis=0, return_inverse=True)
    surface = _surface(nodes, model.velocity_km_s, topography)
    graph_shape, coarse_km, fine_km = _sampling(model, topography)
    graph = spm.link_times(*surface, *graph_shape), coarse_km, fine_km

    def trace(part: slice) -> tuple[Floats, Integers, Floats]:
        points, first = _trace(surface, graph, pairs[part], 2 * sum(graph_shape))
        return points, np.diff(first), spm.integrate_rays(*surface, points.T, first, 1)[0]

    points, counts, times = map(
        np.concatenate, zip(*in_threads(trace, _tasks(pairs[:, :2]), jobs), strict=True)
    )
    order = order.ravel()
    return Rays(times[order], points, np.r_[0, np.cumsum(counts)], order, nodes, topography)


def _surface(nodes: Nodes, velocity_km_s: Floats, topography: Topography) -> tuple[Any, ...]:
    """The arguments with which every compiled procedure starts."""
    radius_km = EARTH_RADIUS_KM if nodes.spherical else 0.0
    relief = topography.height_m.T / 1e3, topography.nodes_under(nodes).limits
    return np.reshape(velocity_km_s, nodes.shape).T, nodes.limits, *relief, radius_km


def _sampling(model: VelocityMap, topography: Topography) -> tuple[Sequence[int], float, float]:
    """Nodes of a graph with square cells, and the first and last length of a ray's segments."""
    nodes = model.nodes
    cell_km, size_km = nodes.spacing_km, nodes.size_km
    detail_km = min(np.sqrt(cell_km.prod()) / 2, cell_km.min(), size_km.max() / _FEWEST_GRAPH_CELLS)
    # Where rays twist from cell to cell, only a finer graph can tell which arrival is first.
    logarithm = np.log(model.velocity_km_s)
    kink = max(np.abs(np.diff(logarithm, 2, axis)).max(initial=0) for axis in (0, 1))
    twisting_km = detail_km / np.clip(np.cbrt(kink / _GENTLE_KINK), 1, _MOST_REFINEMENT)
    relief = topography.nodes_under(nodes)
    # Ground that is level under the model, to a millimetre, needs no fine sampling.
    under = [
        slice(max(np.searchsorted(axis, low) - 1, 0), np.searchsorted(axis, high) + 1)
        for axis, (low, high) in ((relief.y, nodes.y_limits), (relief.x, nodes.x_limits))
    ]
    if np.ptp(topography.height_m[tuple(under)]) > 1e-3:
        detail_km = min(detail_km, np.sqrt((relief.spacing_km * nodes.km_per_unit).prod()) / 2)
    finest_km = np.sqrt(size_km.prod() / _MOST_GRAPH_NODES)
    graph_km = max(min(detail_km, twisting_km), finest_km)
    shape = np.maximum(np.round(size_km / graph_km).astype(int), 1) + 1
    return shape.tolist(), max(detail_km, finest_km), 0.6 * detail_km


def _tasks(sources: Floats) -> list[slice]:
    """Runs of sorted pairs. One source's are parted only if they are very many."""
    changes = np.flatnonzero(np.diff(sources, axis=0).any(axis=1)) + 1
    cuts = [0]
    for end in [*changes.tolist(), len(sources)]:
        while end - cuts[-1] > 8 * _RAYS_PER_TASK:
            cuts.append(cuts[-1] + 4 * _RAYS_PER_TASK)
        if end - cuts[-1] >= _RAYS_PER_TASK or end == len(sources):
            cuts.append(end)
    return [slice(*cut) for cut in pairwise(cuts)]


def _trace(
    surface: tuple[Any, ...], graph: tuple[Any, ...], pairs: Floats, points_per_ray: int
) -> tuple[Floats, Integers]:
    pieces, first = [], [0]
    while len(pairs):
        ends, points, done = spm.trace_rays(
            *surface, *graph, pairs[:, :2].T, pairs[:, 2:].T, points_per_ray * len(pairs)
        )
        if done:
            pieces.append(points.T[: ends[done - 1]])
            first += (first[-1] + ends[:done]).tolist()
        pairs, points_per_ray = pairs[done:], 2 * points_per_ray
    return np.concatenate(pieces), np.array(first)


def _integrate(
    surface: tuple[Any, ...], points: Floats, first: Integers, capacity: int
) -> tuple[Floats, sparse.csr_array]:
    times, row_end, columns, values = spm.integrate_rays(*surface, points.T, first, capacity)
    used = int(row_end[-1])
    if used > capacity:
        return _integrate(surface, points, first, used)
    rows = values[:used], columns[:used], np.insert(row_end, 0, 0)
    return times, sparse.csr_array(rows, shape=(len(times), surface[0].size))
