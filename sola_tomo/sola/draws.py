"""Random draws of the errors: a few as a trial, and how many each source then needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.sola.averager import Averager
from sola_tomo.sola.probes import unit_noise
from sola_tomo.sola.sources import ErrorSource

_TRIAL_DRAWS = 7
_STEPS, _FIRST_STEPS = 6, 2  # a source starts with a third of the samples, and gains sixths
# The whole sigma should be as precise as if from this many times the samples, which leaves room for
# the iteration's own error. Draws that gain less than the second share of that are not worth it.
_MARGIN, _LEAST_GAIN = 1.35, 0.03


def draw_errors(
    average: Averager, source: ErrorSource, count: int, seed: int, part: slice
) -> Floats:
    """Some of `count` columns of scaled data, whose scatter is that of the source."""
    system, dtype = average.inverse.system, average.inverse.sample_type
    numbers = unit_noise(source.size(system), count, seed, source.name, part)
    return source.scaled_data(system, numbers.astype(dtype, copy=False))


@dataclass(frozen=True, eq=False)
class Trial:
    """A few draws of each source, which are solved when they are first needed."""

    average: Averager
    sources: Sequence[ErrorSource]

    @cached_property
    def acting(self) -> list[ErrorSource]:
        """The sources that are not switched off."""
        return [one for one in self.sources if one.size(self.average.inverse.system)]

    @cached_property
    def draws(self) -> Floats:
        """Scaled data, as (data, sources, draws)."""
        some = slice(0, _TRIAL_DRAWS)
        return np.stack([draw_errors(self.average, one, 0, 0, some) for one in self.acting], 1)

    @cached_property
    def fields(self) -> Floats:
        """Their back-projections, as (cells, sources, draws)."""
        inverse = self.average.inverse

        def solve() -> Floats:
            return inverse.back_project(self.draws.reshape(len(self.draws), -1), "sample")

        cache = inverse.cache.given([one.key for one in self.acting])
        fields = inverse.kept(cache, "trial", solve)
        return fields.reshape(len(fields), len(self.acting), -1)

    def prepare(self) -> None:
        """Does all that needs no solve, if a rough inverse is going to be tried."""
        if self.average.inverse.is_rough("sample"):
            self.draws  # noqa: B018
            self.average.of_targets(self.average.inverse.system.units[:, :1].astype(np.float32))

    def forget(self) -> None:
        """Frees the memory of the draws."""
        for name in ("draws", "fields"):
            self.__dict__.pop(name, None)

    def counts(self, samples: int) -> list[int]:
        """The draws that each acting source gets. The first gets all the `samples`.

        A source with the share w of a variance and n draws adds w^2 / 2n to the squared relative
        error of sigma. So draws go where they lower the mean of that most (Neyman 1934).
        """
        sizes = np.array([one.size(self.average.inverse.system) for one in self.acting])
        steps = np.where(sizes <= samples, _STEPS, _FIRST_STEPS)
        steps[0] = _STEPS
        if (steps < _STEPS).any():
            averages = self.average(self.fields.reshape(len(self.fields), -1))
            averages = averages.reshape(-1, *self.fields.shape[1:])
            variances = np.einsum("tsd,tsd->ts", averages, averages).astype(float)
            seen = variances[variances.sum(axis=1) > 0]
            shares = np.mean((seen / seen.sum(axis=1, keepdims=True)) ** 2, axis=0)
            errors = _MARGIN * _STEPS * shares * (sizes > samples)  # a small source is not sampled
            while np.sum(errors / steps) > 1:
                gains = errors / (steps * (steps + 1)) * (steps < _STEPS)
                if gains.max() < _LEAST_GAIN:
                    break
                steps[gains.argmax()] += 1
        return np.minimum(-(-samples * steps // _STEPS), sizes).tolist()
