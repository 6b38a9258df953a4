"""SOLA on the final rays of an inversion: local averages with uncertainty and resolution."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sola_tomo.arrays import Floats, Integers
from sola_tomo.averages.resolution import measure_resolution
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.progress import log
from sola_tomo.rays.inversion import Tomogram
from sola_tomo.rays.models import Model, ShearModel
from sola_tomo.rays.nodes import KM_PER_DEGREE
from sola_tomo.sola.solution import Solution, solve_sola

_RADIUS_CELLS = 1.5
_LEAST_CONTRAST = 0.01
_LINEAR_RANGE = 0.1
_MOST_TARGET_ENTRIES = 3e8


@dataclass(frozen=True, eq=False)
class LocalAverages:
    """Arrays on the inverted nodes, (y, x) or (depth, y, x), with NaN where no ray comes near.

    Attributes
    ----------
    velocity_km_s, sigma_km_s
        The average, and its standard deviation from independent errors of the data.
    lateral_km, vertical_km
        Full widths at half maximum of the resolving kernel. A map has no `vertical_km`.
    misfit
        0 if the resolving kernel is its target, and about 1 if they have nothing in common.
    settings
        The values used, given or chosen: `sigma_s`, `radius_km`, `half_height_km` and `eta`.
    """

    velocity_km_s: Floats
    sigma_km_s: Floats
    lateral_km: Floats
    vertical_km: Floats | None
    misfit: Floats
    settings: dict[str, Any]
    _solution: Solution
    _centres: Integers

    def resolving_kernel(self, *node: int) -> Floats:
        """The weights with which the average at a node sees each node, per km2 or km3."""
        shape = self.velocity_km_s.shape
        (target,) = np.nonzero(self._centres == np.ravel_multi_index(node, shape))
        if not target.size:
            raise InputError(f"no ray comes near node {node}, so it has no average.")
        return self._solution.resolving_kernel(int(target[0])).reshape(shape)


def local_averages(
    tomogram: Tomogram,
    *,
    sigma_s: float | Floats | None = None,
    radius_km: float | None = None,
    half_height_km: float = 0.0,
    eta: float | None = None,
) -> LocalAverages:
    """Average the true velocity around each node, with the problem linearised at the last model.

    The data are residual + G (last model - reference), so the damping and smoothing of the
    inversion act only through the rays and the depth kernels. The reference is the starting
    model's mean at each depth; the result is that plus the average departure from it.

    Parameters
    ----------
    sigma_s
        The error of each time, or of all. By default, the last model's rms residual.
    radius_km, half_height_km
        Of the cylinders that the averages aim at. By default 1.5 cells, and one depth node.
    eta
        Larger values lower the uncertainty and blur the resolution. By default noise and blur
        weigh equally, for a model with the contrasts that the inversion found.
    """
    model, matrix = tomogram.model, tomogram.prediction.sensitivity.matrix()
    radius_km = _RADIUS_CELLS * model.nodes.spacing_km.max() if radius_km is None else radius_km
    sigma_s = tomogram.history[-1].rms_s if sigma_s is None else sigma_s
    if not (0 < radius_km < np.inf and 0 <= half_height_km < np.inf and np.all(sigma_s > 0)):
        raise InputError("SOLA needs a positive target size and data error. Give them.")
    edges_km = _depth_edges_km(model)
    volumes = np.outer(np.diff(edges_km), model.nodes.areas_km2).ravel()
    targets = _targets(model, radius_km, half_height_km, volumes)
    sampled = np.bincount(matrix.indices, minlength=len(volumes)) > 0
    centres = np.flatnonzero(targets @ sampled)
    if not centres.size:
        raise InputError("no path has any length, so there is nothing to average.")
    targets = targets[centres]

    means = tomogram.history[0].model.unknowns.mean(axis=(1, 2), keepdims=True)
    reference = np.broadcast_to(means, model.unknowns.shape).ravel()
    departure = model.unknowns.ravel() - reference
    if eta is None:
        contrast = max(np.sqrt(np.mean(departure[sampled] ** 2)), _LEAST_CONTRAST * means.mean())
        eta = float(np.sqrt(np.median(targets.power(2) @ volumes)) / contrast)
    data_s = tomogram.residual_s + matrix @ departure
    solution = solve_sola(matrix, data_s, sigma_s, volumes, targets, eta)
    settings = {
        "sigma_s": float(np.sqrt(np.mean(np.square(sigma_s)))),
        "radius_km": float(radius_km),
        "half_height_km": half_height_km,
        "eta": eta,
    }
    log.info("SOLA used " + ", ".join(f"{name} {value:.3g}" for name, value in settings.items()))
    layered = isinstance(model, ShearModel)
    _check_linear(solution, departure, model.unknowns.ravel()[centres])

    def on_nodes(values: Floats) -> Floats:
        full = np.full(len(volumes), np.nan)
        full[centres] = values
        return full.reshape(model.unknowns.shape if layered else model.nodes.shape)

    lateral_km, vertical_km = _widths_km(model, edges_km, solution, centres)
    return LocalAverages(
        on_nodes(reference[centres] + solution.estimate),
        on_nodes(solution.sigma),
        on_nodes(lateral_km),
        on_nodes(vertical_km) if layered else None,
        on_nodes(solution.misfit),
        settings | solution.accuracy,
        solution,
        centres,
    )


def _check_linear(solution: Solution, departure: Floats, velocity_km_s: Floats) -> None:
    far = np.abs(solution.estimate - solution.filter(departure)) > _LINEAR_RANGE * velocity_km_s
    if far.any():
        log.warning(
            f"Warning: {far.sum():,} SOLA averages differ from the last model's by over "
            f"{100 * _LINEAR_RANGE:g} %, too far to linearise. The data may conflict, or share "
            "their errors. Raise eta or the data error, or take more iterations."
        )


def _depth_edges_km(model: Model) -> Floats:
    """The layers that the inverted nodes stand for. A map counts as one, of unit thickness."""
    if not isinstance(model, ShearModel):
        return np.array([0.0, 1.0])
    return np.r_[model.depth_km[0], (model.depth_km[:-1] + model.depth_km[1:]) / 2]


def _targets(
    model: Model, radius_km: float, half_height_km: float, volumes: Floats
) -> sparse.csr_array:
    """A uniform cylinder around each node, with unit integral."""
    tree = KDTree(EARTH_RADIUS_KM * model.nodes.directions(model.nodes.points))
    reach_km = radius_km * (1 + 1e-9)
    depth_km = model.depth_km[:-1] if isinstance(model, ShearModel) else np.zeros(1)
    levels = np.abs(depth_km[:, None] - depth_km) <= half_height_km * (1 + 1e-9)
    if tree.count_neighbors(tree, reach_km) * levels.sum() > _MOST_TARGET_ENTRIES:
        raise InputError("the SOLA targets hold too many nodes. Shrink them, or coarsen the grid.")
    discs = tree.sparse_distance_matrix(tree, reach_km, output_type="coo_matrix")
    discs.data[:] = 1
    inside = sparse.kron(sparse.csr_array(levels), discs, format="csr")
    inside.eliminate_zeros()
    return sparse.csr_array(sparse.diags_array(1 / (inside @ volumes)) @ inside)


def _widths_km(
    model: Model, edges_km: Floats, solution: Solution, centres: Integers
) -> tuple[Floats, Floats]:
    """The same measure as in a global study, for which these nodes pose as its grid."""
    nodes = model.nodes
    span_deg = nodes.size_km / KM_PER_DEGREE
    grid: Any = SimpleNamespace(
        layer_count=len(edges_km) - 1,
        cell_count=len(nodes.points),
        depth_edges_km=edges_km,
        depth_km=(edges_km[:-1] + edges_km[1:]) / 2,
        width_deg=span_deg[0],
        latitude_edges_deg=(0, span_deg[1]),
        spacing_km=nodes.spacing_km.max(),
        centres=nodes.directions(nodes.points),
    )

    def filtered(models: Floats) -> Floats:
        seen = np.ones(models.shape)  # a placeholder where there is no target
        seen[centres] = solution.filter(models)
        return seen

    widths = measure_resolution(grid, filtered)
    return widths.lateral_km.ravel()[centres], widths.vertical_km.ravel()[centres]
