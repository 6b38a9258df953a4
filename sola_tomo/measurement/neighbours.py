"""Counting the cycles of many paths together, through a map of the delays that are certain.

Each path's curve is a sum of a few shapes. Their factors are a = G m + e, where G holds the travel
times in the cells of a coarse grid, m is one smooth map for each shape, and e is what the maps
miss. Paths with nearly the same ends, as across an array, have most of e in common.

The paths that are certain on their own give the maps. What all the *other* paths then predict for
a path, with its variance, is that path's new expectation. More paths become certain, and so on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from sola_tomo.arrays import Floats, Integers
from sola_tomo.geometry import EARTH_RADIUS_KM, split_into_clusters
from sola_tomo.measurement.branches import (
    MIXTURE,
    WIDE_VARIANCE,
    Branches,
    Count,
    Phases,
    only_seen,
    posterior,
)
from sola_tomo.measurement.expectation import (
    CORRELATION_RAD,
    SECONDS_PER_RAD,
    SHAPES,
    Expectation,
    integral_variance_s2,
    local_variance_s2,
)
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.map_fit import WeightedPaths, fit_map
from sola_tomo.parameterizations.tracing import path_lengths_km

_SPACING_DEG = 10.0
_PATHS_PER_BUNDLE = 48
# How sure a delay must be to enter the maps in each round. The surest go first, so that they can
# still correct the rest.
_ROUNDS = (0.999, 0.998, 0.995, 0.995, 0.995)
_AZIMUTHAL_SHARE = 0.3  # of the RMS anomaly
_PRIOR_PATHS = 30  # the weight of the usual mixture, against that which the study's paths show


class Guidance(NamedTuple):
    """The delays that a model predicts, and the arc of each path that it lacks.

    `remaining` is the covariance of the shapes' factors that the model leaves in the maps.
    """

    delay_s: Floats
    remaining: Floats
    uncovered_rad: Floats


class _Evidence(NamedTuple):
    """Each path's likelihood of its factors a, as exp(pull . a - a . precision . a / 2)."""

    precision: Floats
    pull: Floats


@dataclass(frozen=True, eq=False)
class _Bundle:
    """Paths with similar ends. `local_s2` is the covariance of e between the paths."""

    members: Integers
    branches: Branches
    guide_s: Floats
    expectation: Expectation
    times_s: sparse.csr_array
    local_s2: Floats

    def errors_s2(self) -> Floats:
        phases = self.branches.phases
        return self.expectation.errors_s2(phases.distance_rad, phases.noise_s)

    def weigh(self, mean: Floats, covariance: Floats) -> Floats:
        """The branches' log likelihoods, given the mean and covariance of each path's factors."""
        shapes = self.expectation.shapes
        mean_s = self.guide_s + mean @ shapes.T
        return self.branches.weigh(mean_s, shapes @ covariance @ shapes.T, self.errors_s2())

    def evidence(self, probability: Floats, least: float) -> _Evidence:
        count = self.branches.count(probability.sum(axis=1))
        certain = count.probability >= least
        delay_s = self.branches.phases.delay_s + count.cycles * self.branches.period_s
        shapes = self.expectation.shapes * certain[..., None]
        weighted = np.linalg.solve(only_seen(self.errors_s2(), certain), shapes).swapaxes(1, 2)
        # A path that is unlike the others tells them little.
        weighted *= (probability.sum(axis=2) @ [1, 1 / WIDE_VARIANCE, 0])[:, None, None]
        pull = weighted @ (delay_s - self.guide_s)[..., None]
        return _Evidence(weighted @ shapes, pull[..., 0])

    def through_local(self, evidence: _Evidence) -> tuple[Floats, Floats]:
        """The precision and pull on G m, once e is allowed for."""
        precision = linalg.block_diag(*evidence.precision)
        system = np.eye(len(precision)) + precision @ np.kron(
            self.local_s2, self.expectation.local_factors
        )
        solved = np.linalg.solve(system, np.column_stack([precision, evidence.pull.ravel()]))
        return solved[:, :-1], solved[:, -1]

    def predict(
        self, evidence: _Evidence, maps: Floats, map_covariance: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and covariance of each path's factors, given every path but itself."""
        precision, pull = self.through_local(evidence)
        local = np.kron(self.local_s2, self.expectation.local_factors)
        passed = np.eye(len(local)) - local @ precision
        mean = (passed @ (self.times_s @ maps) + local @ pull).reshape(-1, SHAPES, 1)
        mapped = self.times_s @ (self.times_s @ map_covariance).T
        paths = np.arange(len(mean))
        joint = passed @ (local + mapped @ passed.T)
        covariance = joint.reshape(len(paths), SHAPES, len(paths), SHAPES)[paths, :, paths]
        # Dividing by a path's own likelihood leaves what the others say.
        without = np.linalg.inv(np.eye(SHAPES) - covariance @ evidence.precision)
        mean = without @ (mean - covariance @ evidence.pull[..., None])
        return mean[..., 0], without @ covariance


def count_together(
    phases: Phases,
    sources: Floats,
    receivers: Floats,
    earth: Expectation,
    guidance: Guidance | None = None,
) -> Count:
    """Count the cycles of all paths of one wave. Their ends are unit vectors."""
    if guidance is None:
        guidance = Guidance(np.zeros_like(phases.delay_s), np.eye(SHAPES), np.zeros(len(sources)))
    grid = Grid.equal_area(_SPACING_DEG)
    times_s = path_lengths_km(grid, sources, receivers) * (SECONDS_PER_RAD / EARTH_RADIUS_KM)
    crossed = np.unique(times_s.indices)
    times_s = times_s[:, crossed]
    # One thread, so that rounding, and with it a close decision, is the same on any machine size.
    with threadpool_limits(1):
        bundles = [
            _Bundle(
                members,
                Branches.search(phases.select(members), earth),
                guidance.delay_s[members],
                earth,
                sparse.kron(times_s[members], np.eye(SHAPES), format="csr"),
                _local_s2(sources[members], receivers[members], phases.distance_rad[members])
                + np.diag(integral_variance_s2(guidance.uncovered_rad[members])),
            )
            for members in split_into_clusters(np.hstack([sources, receivers]), _PATHS_PER_BUNDLE)
        ]
        probabilities = _infer(bundles, grid.centres[crossed], guidance.remaining)
    counts = [b.branches.count(p.sum(axis=1)) for b, p in zip(bundles, probabilities, strict=True)]
    order = np.argsort(np.concatenate([bundle.members for bundle in bundles]))
    return Count(*(np.concatenate(part)[order] for part in zip(*counts, strict=True)))


def _infer(bundles: list[_Bundle], cells: Floats, remaining: Floats) -> list[Floats]:
    """For each bundle, the probability of each part of the mixture and each branch."""
    correlation = np.exp(-cdist(cells, cells) / CORRELATION_RAD)
    prior_precision = np.kron(np.linalg.inv(correlation), np.linalg.inv(remaining))
    log_likelihoods = []
    for bundle in bundles:
        distance_rad = bundle.branches.phases.distance_rad
        covariance = np.multiply.outer(integral_variance_s2(distance_rad), remaining)
        covariance += np.multiply.outer(
            bundle.local_s2.diagonal(), bundle.expectation.local_factors
        )
        log_likelihoods.append(bundle.weigh(np.zeros((len(distance_rad), SHAPES)), covariance))
    for least in _ROUNDS:
        evidences = [
            bundle.evidence(probability, least)
            for bundle, probability in zip(bundles, _posteriors(log_likelihoods), strict=True)
        ]
        groups = (
            WeightedPaths(bundle.times_s, *bundle.through_local(evidence))
            for bundle, evidence in zip(bundles, evidences, strict=True)
        )
        maps = fit_map(groups, prior_precision)
        covariance = maps.covariance()
        log_likelihoods = [
            bundle.weigh(*bundle.predict(evidence, maps.values, covariance))
            for bundle, evidence in zip(bundles, evidences, strict=True)
        ]
    return _posteriors(log_likelihoods)


def _posteriors(log_likelihoods: list[Floats]) -> list[Floats]:
    """Where paths agree less than usual with what was expected of them, it is trusted less."""
    by_part, mixture = logsumexp(np.concatenate(log_likelihoods), axis=2), MIXTURE
    for _ in range(20):  # expectation-maximisation
        paths = softmax(by_part + np.log(mixture), axis=1).sum(axis=0) + _PRIOR_PATHS * MIXTURE
        mixture = np.maximum(paths / paths.sum(), MIXTURE * [0, 0.5, 0.5])
    return [posterior(log_likelihood, mixture) for log_likelihood in log_likelihoods]


def _local_s2(sources: Floats, receivers: Floats, distance_rad: Floats) -> Floats:
    """Parts of e come from the path, the source, the station, and azimuthal anisotropy.

    The last makes paths across the Pacific 20 s early in one direction, and no map of speed alone
    can hold it. It is alike over far greater distances than the rest.
    """
    sources_km, receivers_km = (EARTH_RADIUS_KM * cdist(end, end) for end in (sources, receivers))
    correlation = 0.6 * np.exp(-(sources_km + receivers_km) / 1500) + 0.1 * np.eye(len(sources))
    correlation += 0.3 * (sources_km == 0) * np.exp(-receivers_km / 5000)
    size_s = np.sqrt(local_variance_s2(distance_rad))
    azimuthal_s = _AZIMUTHAL_SHARE * np.sqrt(integral_variance_s2(distance_rad))
    azimuthal_s2 = np.outer(azimuthal_s, azimuthal_s) * np.exp(-(sources_km + receivers_km) / 6000)
    return correlation * np.outer(size_s, size_s) + azimuthal_s2
