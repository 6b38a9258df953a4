"""SOLA on the final rays of an inversion: local averages with uncertainty and resolution."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, Integers, span
from sola_tomo.errors import InputError
from sola_tomo.inversion.invert import Problem, invert
from sola_tomo.inversion.resolution import ResolutionProbes
from sola_tomo.inversion.targets import GridTargets, automatic_eta
from sola_tomo.progress import log
from sola_tomo.rays.inversion import Tomogram
from sola_tomo.rays.models import Model, ShearModel
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.sola.solution import Solution
from sola_tomo.sola.system import System
from sola_tomo.sola.targets import MatrixTargets

_RADIUS_CELLS = 1.5
_LEAST_CONTRAST = 0.01
_LINEAR_RANGE = 0.1
_MOST_TARGET_ENTRIES = 3e8


@public
@dataclass(frozen=True, eq=False)
class LocalAverages:
    """SOLA's averages on the nodes of a ray inversion, as `local_averages` returns them.

    Arrays have the shape (y, x) or (depth, y, x), with NaN where no ray comes near.

    Attributes
    ----------
    velocity_km_s, sigma_km_s : array
        The average in km/s, and its standard deviation from independent errors of the data.
    lateral_km, vertical_km : array
        The widths of the resolving kernel in km: the full width at half maximum of an equivalent
        Gaussian. For a map, `vertical_km` is None.
    misfit : array
        0 if the resolving kernel is its target, and about 1 if they have nothing in common.
    settings : dict
        The values used, given or chosen: `sigma_s`, `radius_km`, `half_height_km` and `eta`.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> start = st.VelocityMap((0, 100), (0, 100), np.full((6, 6), 3.0))
    >>> paths = st.Paths(*np.random.default_rng(0).uniform(0, 100, (2, 60, 2)), 3.1, sigma_s=0.1)
    >>> limits = {"min_velocity_km_s": 2, "max_velocity_km_s": 5}
    >>> settings = st.RaySettings(iterations=2, smooth=0, damp=0.1, **limits)
    >>> averages = st.local_averages(st.invert_paths(start, paths, settings))
    >>> averages.resolving_kernel(2, 3).shape
    (6, 6)
    """

    velocity_km_s: Floats
    sigma_km_s: Floats
    lateral_km: Floats
    vertical_km: Floats | None
    misfit: Floats
    settings: dict[str, Any]
    _solution: Solution
    _centres: Integers

    def __repr__(self) -> str:
        count = np.isfinite(self.velocity_km_s).sum()
        return (
            f"LocalAverages: {span(self.velocity_km_s, 'km/s')} at {count:,} nodes\n"
            f"  median sigma {np.nanmedian(self.sigma_km_s):.2g} km/s, "
            f"median misfit {np.nanmedian(self.misfit):.2f}, eta {self.settings['eta']:.3g}"
        )

    def resolving_kernel(self, *node: int) -> Floats:
        """The weights with which the average at one node sees every node.

        Parameters
        ----------
        *node : int
            Its indices from 0: y and x, or depth, y and x.

        Returns
        -------
        array
            The weights per km2 for a map, or per km3, in the shape of `velocity_km_s`.
        """
        shape = self.velocity_km_s.shape
        if node not in np.ndindex(shape):
            raise InputError(f"there is no `node` {node}. Give an index on each axis of {shape}.")
        (target,) = np.nonzero(self._centres == np.ravel_multi_index(node, shape))
        if not target.size:
            raise InputError(f"no ray comes near node {node}, so it has no average.")
        return self._solution.resolving_kernel(int(target[0])).reshape(shape)


@public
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
    tomogram : Tomogram
        A result of `invert_paths`, `tomo2d` or `tomo3d`.
    sigma_s : float or array, optional
        The error in s of each time, or of a typical one; the others then follow the errors of the
        paths. By default it is the last model's rms residual, or the paths' median error if that
        is larger.
    radius_km, half_height_km : float
        The size in km of the cylinders that the averages aim at. By default they have a radius of
        1.5 cells, and hold one depth node.
    eta : float, optional
        Larger values lower the uncertainty and blur the resolution. By default noise and blur
        weigh equally, for a model with the contrasts that the inversion found.

    Returns
    -------
    LocalAverages
        Velocities and their standard deviations in km/s, and the resolution in km, on the nodes.

    Examples
    --------
    >>> import numpy as np
    >>> import sola_tomo as st
    >>> start = st.VelocityMap((0, 100), (0, 100), np.full((6, 6), 3.0))
    >>> paths = st.Paths(*np.random.default_rng(0).uniform(0, 100, (2, 60, 2)), 3.1, sigma_s=0.1)
    >>> limits = {"min_velocity_km_s": 2, "max_velocity_km_s": 5}
    >>> settings = st.RaySettings(iterations=2, smooth=0, damp=0.1, **limits)
    >>> averages = st.local_averages(st.invert_paths(start, paths, settings))
    >>> round(float(averages.velocity_km_s[2, 3]), 2)
    3.1
    """
    model, matrix = tomogram.model, tomogram.prediction.sensitivity.matrix()
    radius_km = _RADIUS_CELLS * model.nodes.spacing_km.max() if radius_km is None else radius_km
    sigma_s = _errors_s(tomogram, sigma_s)
    if not (0 < radius_km < np.inf and 0 <= half_height_km < np.inf and np.all(sigma_s > 0)):
        raise InputError("SOLA needs a positive target size and data error. Give them.")
    cells = _NodeCells.of(model)
    cylinders = _cylinders(model, cells, radius_km, half_height_km)
    volumes, targets = cylinders.volumes, cylinders.to_sparse()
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
        eta = automatic_eta(targets.power(2) @ volumes, contrast)
    data_s = tomogram.residual_s + matrix @ departure
    problem = Problem(System(matrix, sigma_s, volumes), MatrixTargets(targets, volumes))
    averages = invert(
        problem, data_s[:, None], eta, SolverSettings(), widths=ResolutionProbes(cells, centres)
    )
    solution = averages.solution()
    settings = {
        "sigma_s": float(np.median(sigma_s)),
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

    lateral_km, vertical_km, _ = (km.ravel()[centres] for km in averages.resolutions[0])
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


class _NodeCells(NamedTuple):
    """The cells that the inverted nodes stand for."""

    centres: Floats
    depth_km: Floats
    depth_edges_km: tuple[float, ...]
    spacing_km: float

    @classmethod
    def of(cls, model: Model) -> "_NodeCells":
        """A map counts as one layer, of unit thickness."""
        depth_km, edges_km = np.zeros(1), np.array([0.0, 1.0])
        if isinstance(model, ShearModel):
            depth_km = model.depth_km[:-1]
            edges_km = np.r_[depth_km[0], (depth_km + model.depth_km[1:]) / 2]
        nodes = model.nodes
        return cls(
            nodes.directions(nodes.points), depth_km, tuple(edges_km), nodes.spacing_km.max()
        )


def _cylinders(
    model: Model, cells: _NodeCells, radius_km: float, half_height_km: float
) -> GridTargets:
    areas_km2, layers = model.nodes.areas_km2, len(cells.depth_km)
    levels = np.sum(np.abs(cells.depth_km[:, None] - cells.depth_km) <= half_height_km)
    in_a_disc = min(np.pi * radius_km**2 / np.max(areas_km2), len(cells.centres))
    if levels * len(cells.centres) * in_a_disc > _MOST_TARGET_ENTRIES:
        raise InputError("the SOLA targets hold too many nodes. Shrink them, or coarsen the grid.")
    volumes = np.outer(np.diff(cells.depth_edges_km), areas_km2).ravel()
    sizes_km = np.full((layers, len(cells.centres)), radius_km), np.full(layers, half_height_km)
    return GridTargets(cells, volumes, "cylinder", *sizes_km)


def _errors_s(tomogram: Tomogram, sigma_s: float | Floats | None) -> float | Floats:
    """One value stands for a typical path; the others have it in proportion to their errors."""
    paths = tomogram.paths
    if sigma_s is None:
        stated_s = np.median(paths.sigma_s) if paths.has_errors else 0
        sigma_s = max(tomogram.history[-1].rms_s, stated_s)
    return sigma_s if np.ndim(sigma_s) else sigma_s / paths.weights
