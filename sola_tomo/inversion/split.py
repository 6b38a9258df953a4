"""The split test: do two halves of the data agree as well as their error bars say?"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import fdtri

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.inversion.invert import Problem, invert
from sola_tomo.progress import log
from sola_tomo.sola.inverse import Inverse
from sola_tomo.sola.planning import SolverSettings

SplitBy = Literal["auto", "sources", "stations"]
_SAMPLES = 64  # the test averages over many cells, and so over their sampling errors
# Of the errors. An iteration takes 16 vectors in the time of one, and four are spoken for.
_DRAWS = {True: 12, False: 48}
_FEWEST_AVERAGES = 10
CHANCE = 0.95


class Halves(NamedTuple):
    """Of one parameter. The first five are (layers, cells), and the others have a value a layer.

    `rms_sigmas` is 1 if the errors are right, and by chance between `low` and `high`.
    """

    first: Floats
    second: Floats
    sigma: Floats
    significance: Floats
    localised: Booleans
    rms_sigmas: Floats
    low: Floats
    high: Floats
    raw_rms_sigmas: Floats


def split_test(
    problem: Problem,
    inverse: Inverse,
    data: Floats,
    halves: Sequence[Booleans],
    problem_of: Callable[[Booleans], Problem],
    localised: Callable[[Floats], Booleans],
    areas: Floats,
    settings: SolverSettings,
) -> list[Halves]:
    """For each quantity. `data` has two columns: the data, and the residuals of their damped fit.

    The halves' kernels differ, so even perfect data would give different averages. The fit stands
    for that part, and what remains is the difference of the halves' averages of its residuals. The
    whole's own averages would not do, since they lack the fine structure in which kernels differ.

    The fit takes off some of the errors too, most of all where few sources share them. So draws of
    the errors go through the same fit and the same halves, to show what the test should read.
    """
    system, (errors, *unsought) = problem.system, problem.sources
    random, count = np.random.default_rng(settings.seed), _DRAWS[inverse.is_rough("sample")]
    roots = [
        x.root for x in (errors, *unsought) if (x is errors or x.in_weights) and x.root is not None
    ]
    draws = sum(root @ random.standard_normal((root.shape[1], count), "f4") for root in roots)
    fits = inverse.back_project(system.errors.apply(np.asarray(draws, float)))
    columns = np.hstack(
        [data, problem.unshared(draws - system.matrix @ (fits / system.root_volumes[:, None]))]
    )
    settings = settings.model_copy(update={"samples": settings.samples or _SAMPLES})

    def solve(chosen: Booleans) -> tuple[Floats, Floats, Booleans]:
        log.info("Inverting a half of %s delays.", f"{chosen.sum():,}")
        half = invert(problem_of(chosen), columns[chosen], inverse.eta, settings)
        return half.estimates, half.sigma, localised(half.appraisal.misfit)

    (first, second), sigmas, flags = zip(*map(solve, halves), strict=True)
    sigma, shown, shape = np.hypot(*sigmas), np.all(flags, axis=0), (-1, len(areas))
    return [
        _compared(
            first[:, index].reshape(len(first), *shape),
            second[:, index].reshape(len(first), *shape),
            sigma[index].reshape(shape),
            shown[index].reshape(shape),
            areas,
        )
        for index in range(len(sigma))
    ]


def _compared(
    first: Floats, second: Floats, sigma: Floats, localised: Booleans, areas: Floats
) -> Halves:
    """The first two hold the averages of the data, of the residuals, and of each draw's."""
    enough = np.count_nonzero(localised, axis=1) >= _FEWEST_AVERAGES
    weights = (localised | ~enough[:, None]) * areas
    weights /= weights.sum(axis=1, keepdims=True)
    differences = (first - second) / sigma
    products = np.einsum("ilc,jlc->ijl", differences * weights, differences)
    raw, found, *drawn = np.diagonal(products).T
    expected, count = np.mean(drawn, axis=0), len(drawn)
    # Neighbouring averages are alike. The more they are, the more two draws overlap by chance.
    overlap = np.mean(products[2:, 2:][~np.eye(count, dtype=bool)] ** 2, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = np.maximum(expected**2 / overlap, 1)
        limits = [fdtri(freedom, count * freedom, (1 + x) / 2) for x in (-CHANCE, CHANCE)]
        by_layer = np.sqrt(np.where(enough, [found / expected, *limits, raw], np.nan))
        significance = differences[1] / np.sqrt(expected)[:, None]
    return Halves(first[0], second[0], sigma, significance, localised, *by_layer)
