"""Conjugate gradients on many vectors at once, and when to stop them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sola_tomo.arrays import Floats, column_dots, slices
from sola_tomo.errors import InputError, SolaTomoError

Product = Callable[[Floats], Floats]
Report = Callable[[float], None]  # is told the share of the work that is done
_MOST_ITERATIONS = 20_000
_ENTRIES_AT_ONCE = 100_000  # so that sums and their temporary arrays stay in the cache
_RATE_STEPS = 3
_SLOWEST_RATE = 0.98
_ROUNDING = {4: 1e-11, 8: 1e-24}  # of the energy, by the bytes of a number


@dataclass(frozen=True)
class Goal:
    """A relative `residual`, or else limits on the energy e' K e of the error e.

    That must fall below `energy`, and below `share` of the solution's own. Columns that count only
    `together`, as random samples do, stop when three quarters of them have got there. They then
    take one more step, of the length of the last ones, which needs no product with K.
    """

    residual: float | None = None
    energy: float = 0.0
    share: float = 0.0
    together: bool = False


def conjugate_gradients(
    product: Product,
    right: Floats,
    goal: Goal,
    precondition: Product | None = None,
    report: Report | None = None,
) -> Floats:
    """Solve K x = `right` for each column, in the precision of `right`."""
    solution, residual = np.zeros(right.shape, right.dtype), np.array(right, order="C")
    partial, direction = solution, np.zeros_like(solution)
    active, previous = np.arange(right.shape[1]), np.ones(right.shape[1])
    first, gains, farthest = _dots(residual, residual), np.empty((0, right.shape[1])), 1.0
    step = shorter_step = np.zeros(right.shape[1])

    def turn(direction: Floats) -> Floats:
        """Makes `direction` the next one, and returns the residual's squared size."""
        guided = precondition(residual) if precondition else residual
        current = _dots(residual, guided)
        direction *= (current / previous).astype(right.dtype)
        direction += guided
        return current

    for _ in range(_MOST_ITERATIONS):
        squares = _dots(residual, residual)
        if not np.isfinite(squares).all():
            raise InputError("G holds values that are not finite. Remove them.")
        excess = _excess(goal, squares / np.maximum(first[active], 1e-300), gains, right.itemsize)
        if report and np.isfinite(worst := excess.max(initial=1)):
            farthest = max(farthest, worst, 2)
            report(1 - np.log(worst) / np.log(farthest))
        going = excess > 1
        # Finished columns go on with the rest until dropping them saves enough to pay for it.
        if 2 * going.sum() <= len(going) or excess.min() < 1e-4:
            kept = [np.compress(going, x, axis=1) for x in (partial, residual, direction)]
            if goal.together and len(gains):
                turn(direction)
                add_multiple(partial, shorter_step, direction)
            solution[:, active] = partial
            if not going.any():
                return solution
            active, previous, step = active[going], previous[going], step[going]
            gains, (partial, residual, direction) = gains[:, going], kept
            del kept
        current = turn(direction)
        image = product(direction)
        before, step = step, current / _dots(direction, image)
        shorter_step = np.minimum(before, step)
        add_multiple(partial, step, direction)
        add_multiple(residual, -step, image)
        del image
        gains, previous = np.vstack([gains, step * current]), current
    raise SolaTomoError(
        f"conjugate gradients did not converge in {_MOST_ITERATIONS} steps. "
        "Raise eta or the memory."
    )


def add_multiple(total: Floats, factor: Floats | float, vectors: Floats) -> None:
    """total += factor * vectors, without a temporary array of that size."""
    factor = np.asarray(factor, total.dtype)
    for part in _parts(total):
        total[part] += factor * vectors[part]


def _excess(goal: Goal, squared_residuals: Floats, gains: Floats, itemsize: int) -> Floats:
    """How many times each column's error is still too large, in squares.

    Each step lowers the error's energy by a known gain (Hestenes & Stiefel 1952, theorem 6:1).
    What remains is the sum of the gains to come, which are taken to fall as the last few did.
    The first gain says nothing of that rate: with a good preconditioner it dwarfs all the others.
    """
    if goal.residual:
        return squared_residuals / goal.residual**2
    excess = np.full(len(squared_residuals), np.inf)
    if len(gains) > 2:
        steps, total = min(_RATE_STEPS, len(gains) - 2), gains.sum(axis=0)
        rate = np.minimum((gains[-1] / gains[-1 - steps]) ** (1 / steps), _SLOWEST_RATE)
        allowed = np.clip(goal.energy, _ROUNDING[itemsize] * total, goal.share * total)
        excess = gains[-1] * rate / (1 - rate) / allowed
        if goal.together:
            excess = np.minimum(excess, np.sort(excess)[3 * len(excess) // 4])
    return np.where(squared_residuals > 1e-5 * _ROUNDING[itemsize], excess, 0)


def _dots(left: Floats, right: Floats) -> Floats:
    """Sums of a million terms in single precision would lose half their digits."""
    sums = [column_dots(left[part], right[part]) for part in _parts(left)]
    return np.sum(sums, axis=0, dtype=float)


def _parts(vectors: Floats) -> list[slice]:
    return slices(len(vectors), _ENTRIES_AT_ONCE // max(vectors.shape[1], 64) + 1)
