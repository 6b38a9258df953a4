"""Travel times of paths through a map or a Vs model, and their derivatives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import InputError
from sola_tomo.rays.dispersion import Relations, brocher_relations, solve_dispersion
from sola_tomo.rays.models import Model, Paths, ShearModel, Topography, VelocityMap
from sola_tomo.rays.tracing import Rays, trace_rays
from sola_tomo.threads import in_threads


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """G = dt / dv in s per km/s, kept as its two factors, which are far smaller than it.

    `along_rays` takes changes of all phase and group maps to times. `depth_kernels`, with shape
    (map, level, node), take a change of the model to those maps.
    """

    along_rays: sparse.csr_array
    depth_kernels: Floats

    def apply(self, change: Floats) -> Floats:
        levels = change.reshape(self.depth_kernels.shape[1:])
        return self.along_rays @ np.einsum("mzn,zn->mn", self.depth_kernels, levels).ravel()

    def apply_transpose(self, times: Floats) -> Floats:
        maps = (times @ self.along_rays).reshape(len(self.depth_kernels), -1)
        return np.einsum("mzn,mn->zn", self.depth_kernels, maps).ravel()

    def weighted(self, weights: Floats) -> "Sensitivity":
        """With each path's row times its weight."""
        return Sensitivity(sparse.diags_array(weights) @ self.along_rays, self.depth_kernels)

    def column_squares(self) -> Floats:
        """The diagonal of G' G. Each path belongs to one map, so there are no cross terms."""
        squares = Sensitivity(self.along_rays.power(2), self.depth_kernels**2)
        return squares.apply_transpose(np.ones(self.along_rays.shape[0]))

    def matrix(self) -> sparse.csr_array:
        blocks = [[sparse.diags_array(level) for level in kernel] for kernel in self.depth_kernels]
        return self.along_rays @ sparse.block_array(blocks, format="csr")


class Prediction(NamedTuple):
    """`rays` pairs the rows of the paths that share a phase-velocity map with their rays.

    `unguided` counts the pairs of node and period at which the model holds no surface wave.
    `deepest` is the half-space's largest share in a wave's sensitivity, and that wave's period.
    """

    time_s: Floats
    sensitivity: Sensitivity
    rays: list[tuple[Integers, Rays]]
    unguided: int = 0
    deepest: tuple[float, float] = (0.0, 0.0)


class _Band(NamedTuple):
    """One wave at one period: its paths, and its phase and group maps and their kernels."""

    rows: Integers
    velocity_km_s: Floats
    kernel: Floats


def predict(
    model: Model,
    paths: Paths,
    topography: Topography,
    relations: Relations = brocher_relations,
    jobs: int = -1,
) -> Prediction:
    paths.check_inside(model.nodes)
    if isinstance(model, ShearModel):
        return _predict_dispersed(model, paths, topography, relations, jobs)
    if np.isin(paths.kind, ("Rg", "Lg")).any():
        raise InputError("a velocity map takes phase velocities only. Use a ShearModel.")
    if len(np.unique(paths.kind)) > 1 or len(np.unique(paths.period_s)) > 1:
        raise InputError("a velocity map holds one wave at one period. Choose those paths.")
    rays = trace_rays(model, paths.sources, paths.receivers, topography, jobs=jobs)
    derivatives = rays.integrate(model.velocity_km_s)[1]
    sensitivity = Sensitivity(derivatives, np.ones((1, 1, model.velocity_km_s.size)))
    return Prediction(rays.time_s, sensitivity, [(np.arange(len(paths)), rays)])


def _predict_dispersed(
    model: ShearModel, paths: Paths, topography: Topography, relations: Relations, jobs: int
) -> Prediction:
    """Group times follow the phase ray. Their derivatives hold that ray fixed."""
    if not (np.isfinite(paths.period_s) & (paths.period_s > 0)).all():
        raise InputError("a ShearModel needs a positive period_s for every path. Give them.")
    grouped = np.isin(paths.kind, ("Rg", "Lg"))
    bands, unguided, deepest = [], 0, (0.0, 0.0)
    for wave, kinds in (("rayleigh", ("Rc", "Rg")), ("love", ("Lc", "Lg"))):
        chosen = np.isin(paths.kind, kinds)
        periods_s = np.unique(paths.period_s[chosen])
        if periods_s.size:
            wanted = np.isin(periods_s, paths.period_s[chosen & grouped])
            found = solve_dispersion(model, topography, wave, periods_s, wanted, relations, jobs)
            unguided += int(found.unguided.sum())
            phase = np.abs(found.kernel[0])
            shares = np.median(phase[:, -1] / phase.sum(axis=1), axis=-1)
            deepest = max(deepest, (float(shares.max()), float(periods_s[shares.argmax()])))
            for index, period_s in enumerate(periods_s):
                rows = np.flatnonzero(chosen & (paths.period_s == period_s))
                bands.append(
                    _Band(rows, found.velocity_km_s[:, index], found.kernel[:, index, :-1])
                )
    outer, inner = (jobs, 1) if len(bands) >= effective_n_jobs(jobs) else (1, jobs)

    def trace(band: _Band) -> tuple[Rays, list[tuple[Integers, Floats, sparse.csr_array, Floats]]]:
        phase = band.velocity_km_s[0].reshape(model.nodes.shape)
        surface = VelocityMap(model.x_limits, model.y_limits, phase, model.spherical)
        ends = paths.sources[band.rows], paths.receivers[band.rows]
        rays, blocks = trace_rays(surface, *ends, topography, jobs=inner), []
        for group in np.unique(grouped[band.rows]).astype(int):
            own = grouped[band.rows] == group
            times, derivatives = rays.integrate(band.velocity_km_s[group])
            blocks.append((band.rows[own], times[own], derivatives[own], band.kernel[group]))
        return rays, blocks

    traced = in_threads(trace, bands, outer)
    row_sets, times, derivatives, kernels = zip(*(b for _, own in traced for b in own), strict=True)
    order = np.argsort(np.concatenate(row_sets))
    along_rays = sparse.csr_array(sparse.block_diag(derivatives, format="csr"))[order]
    return Prediction(
        np.concatenate(times)[order],
        Sensitivity(along_rays, np.array(kernels)),
        [(band.rows, rays) for band, (rays, _) in zip(bands, traced, strict=True)],
        unguided,
        deepest,
    )
