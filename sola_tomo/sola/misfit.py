"""The misfit of every average from white random models, as many as its mask needs.

A white model makes its average differ from the target's by the variance sum V (A - T)^2.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from sola_tomo.arrays import Floats, Integers
from sola_tomo.progress import log
from sola_tomo.sola.averager import Averager
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.probes import Collect, Probes, run_probes, unit_noise

# Empirical: beyond this misfit, the kernels of surface waves spread far from their targets.
LOCALISED_MISFIT = 0.6
_LOST_AIM, _MOST_LOST = 0.07, 0.08  # of the localised averages, whose flag another seed may take
_MOST_SETS = 3
_STEADIED_SHARE = 0.4  # of the bound on the sampling error, that is left in the end; empirical

Steady = Callable[[Floats, Floats], Floats]  # lessens the noise of misfits, given their errors


class Misfits:
    """Sums over the models so far. Arrays are (quantities, targets).

    `sums` holds the `Averager.squared_lengths`, then those of a model's error times the target's
    own average of it, and of that average's square.
    """

    def __init__(self, average: Averager, plan: Plan) -> None:
        self._average, self._plan, self._count = average, plan, 0
        self._fields = average.mixture.shape[1]
        self._size = average.inverse.system.cell_count // self._fields
        self.sums = np.zeros((5, len(average.mixture), len(average.targets)))

    def next_set(self) -> tuple[Probes, Collect]:
        """Half as many models as there are samples. Each is put into every field in turn."""
        count, fields = min(self._plan.samples // 2, self._size), self._fields
        name = f"models{self._count or ''}"
        self._count += count
        colours = self._average.targets.colours(count)
        make = partial(_in_each_field, colours, fields, count, self._plan.seed, name)
        reduce = partial(_seen, self._average)
        return Probes(name, self._plan.seed, fields * count, make, reduce, True, fields), self._add

    def settled(self, steady: Steady | None) -> Floats:
        """Relative, and of all fields. With `steady`, more sets are solved if the mask needs it."""
        misfit, error = self._estimate()
        if steady is None or not error.any():
            return misfit
        misfit = steady(misfit, error)
        # The share that is lost falls as the root of the number of models.
        sets = min(int(np.ceil((_lost_share(misfit, error) / _LOST_AIM) ** 2)), _MOST_SETS)
        if sets > 1:
            run_probes(self._average.inverse, self._plan, [self.next_set() for _ in range(1, sets)])
            misfit, error = self._estimate()
            misfit = steady(misfit, error)
        if (lost := _lost_share(misfit, error)) > _MOST_LOST:
            log.info(
                "Many misfits lie near %g, so another seed may take the flag from %.0f %% or more "
                "of one field's localised averages. Raise solver.samples for a steadier mask.",
                LOCALISED_MISFIT,
                100 * lost,
            )
        return misfit

    @property
    def crosstalk(self) -> Floats:
        return np.sqrt(self.sums[2] / np.maximum(self.sums[1], 1e-300))

    def _add(self, _part: slice, sums: Floats) -> None:
        self.sums += sums

    @cached_property
    def _norms(self) -> Floats:
        average = self._average
        kinds = {bool(turns): index for index, turns in enumerate(average.turning)}
        of_kind = {turns: average.targets_of(index).norms() for turns, index in kinds.items()}
        return np.sum(average.mixture**2, axis=1)[:, None] * [of_kind[x] for x in average.turning]

    def _estimate(self) -> tuple[Floats, Floats]:
        """The misfit, and a bound on its standard error. Without models, the `sums` are exact."""
        norms, count = self._norms * max(self._count, 1), self._count
        relative = np.divide(self.sums, norms, out=np.zeros_like(self.sums), where=norms > 0)
        misfit = np.where(norms > 0, relative[0], 1)
        if not count or self._size <= self._plan.samples // 2:  # then they are all the cells
            return misfit, np.zeros_like(misfit)
        # The part of the error that follows the target's own average needs no sampling, since that
        # average is known to have the variance 1.
        slope = relative[3] / np.maximum(relative[4], 1e-300)
        rest = np.maximum(misfit - slope * relative[3], 0)
        return slope**2 + rest, np.sqrt((4 * slope**2 + 2 * rest) * rest / count) * (norms > 0)


def _lost_share(misfit: Floats, error: Floats) -> float:
    """Of the flags that another seed would take, for the worst quantity that has any."""
    chance = ndtr((LOCALISED_MISFIT - misfit) / np.maximum(_STEADIED_SHARE * error, 1e-9))
    chance = chance[(misfit < LOCALISED_MISFIT).any(axis=1)]
    return float((np.sum(chance * (1 - chance), axis=1) / chance.sum(axis=1)).max(initial=0))


def _in_each_field(
    colours: Integers, fields: int, count: int, seed: int, name: str, part: slice
) -> Floats:
    """One random sign for each cell, times orthogonal sequences for the colours.

    Over a whole set, the products of two cells then cancel unless these have one colour, and so
    lie far apart (Bekas, Kokiopoulou & Saad 2007). That leaves less noise than new signs would.
    """
    size, part = len(colours), slice(part.start // fields, part.stop // fields)
    if count == size:
        white = unit_noise(size, count, seed, name, part)
    else:
        angles = 2 * np.pi / count * np.outer(np.arange(count), np.arange(part.start, part.stop))
        white = (np.cos(angles) + np.sin(angles)).astype(np.float32)[colours]
        white *= unit_noise(size, 0, seed, name, slice(0, 1))
    models = np.zeros((fields, size, white.shape[1], fields), white.dtype)
    for field in range(fields):
        models[field, ..., field] = white
    return models.reshape(fields * size, -1)


def _seen(average: Averager, models: Floats, resolved: Floats) -> Floats:
    count = average.mixture.shape[1]
    kernels = average.constrained(average.of_targets(resolved), resolved)
    kernels, wanted = (
        x.reshape(count, len(average.targets), -1, count)
        for x in (kernels, average.of_targets(models))
    )
    errors, sums = kernels - wanted, []
    for weights in average.mixture.astype(errors.dtype):
        error, own = (np.tensordot(weights, x, 1) for x in (errors, wanted))
        sums.append([np.einsum("ijk,ijk->i", x, own) for x in (error, own)])
    return np.vstack([average.squared_lengths(errors, kernels), np.swapaxes(sums, 0, 1)])
