"""The inverse by conjugate gradients, for a K that is too large to factorise."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import joblib
import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.cache import Cache
from sola_tomo.progress import progress_bar
from sola_tomo.sola.inverse import Inverse, Purpose
from sola_tomo.sola.iteration import Goal, Product, Report, add_multiple, conjugate_gradients

# What a rough solve may leave: an error in the averages of about so many sigmas, and at most this
# share of the solution's own size.
ERROR_SIGMAS = {"answer": 0.005, "sample": 0.085}
_ERROR_SHARE = {"answer": 1e-3, "sample": 0.07}
_CORRECTION_SHARE = 0.2
_STRICTEST_SINGLE = 3  # beyond this, rounding may be what holds the iteration back


@dataclass(frozen=True, eq=False)
class IteratedInverse(Inverse):
    """It iterates in double precision, to the relative residual `tolerance`."""

    tolerance: float | None

    def solve(
        self, vectors: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        return self._iterate(vectors, np.float64, Goal(self.tolerance), None, report)

    def _iterate(
        self, vectors: Floats, dtype: type, goal: Goal, guide: Product | None, report: Report | None
    ) -> Floats:
        with _reporting(report) as told:
            right: Floats = vectors.astype(dtype, copy=False)
            solved = conjugate_gradients(self._times, right, goal, guide, told)
        return solved.astype(vectors.dtype, copy=False)

    def _times(self, vectors: Floats) -> Floats:
        image = self.space.apply_gram(vectors)
        add_multiple(image, self.eta**2, vectors)
        return image


@dataclass(frozen=True, eq=False)
class PreconditionedInverse(IteratedInverse):
    """In a space of models, with a preconditioner that `set_up` makes when it is first used.

    Samples, and without a `tolerance` answers too, are solved roughly: until the error is a small
    part of sigma. `strictness` divides that part.
    """

    set_up: Callable[[], Product]
    strictness: float = 1.0

    def __getstate__(self) -> dict[str, Any]:
        """A worker of a cluster sets up its own preconditioner, from the cache."""
        return {name: value for name, value in self.__dict__.items() if name != "_guide"}

    @property
    def sample_type(self) -> type:
        return np.float32 if self.strictness <= _STRICTEST_SINGLE else np.float64

    def is_rough(self, purpose: Purpose) -> bool:
        return purpose == "sample" or not self.tolerance

    def solve(
        self, vectors: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        if not self.is_rough(purpose):
            return self._iterate(vectors, np.float64, Goal(self.tolerance), self._guide, report)
        sigmas, share = (limit[purpose] / self.strictness for limit in (ERROR_SIGMAS, _ERROR_SHARE))
        goal = Goal(None, sigmas**2 * self._noise_energy, share**2, together=purpose == "sample")
        return self._iterate(vectors, self.sample_type, goal, self._guide, report)

    def correction(self, white: Floats, fields: Floats) -> Floats:
        """About what `fields` lack of being the back-projection of the scaled data.

        The residual is formed anew in double precision, so that rounding counts too.
        """
        space = self.space
        residual = space.from_data(white.astype(float))
        residual -= self._times(space.from_model(fields.astype(float)))
        goal = Goal(None, np.inf, _CORRECTION_SHARE**2, together=True)
        return space.to_model(self._iterate(residual, self.sample_type, goal, self._guide, None))

    def resolve(
        self, models: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        if purpose == "sample":
            # A probe's size is arbitrary. At an RMS of 1 / eta, its errors compare with noise's.
            size = self.eta * np.sqrt(np.mean(models**2, axis=0))
            return self._by_difference(models, purpose, report, np.where(size > 0, size, 1))
        # Uniform parts take the solve that the constraints use, and so pass exactly.
        units = self.system.units
        means = units.T @ models / np.sum(units**2, axis=0)[:, None]
        rest = self._by_difference(models - units @ means, purpose, report)
        return (rest + self.unit_fields @ means).astype(models.dtype, copy=False)

    def kept(self, cache: Cache, name: str, solve: Callable[[], Floats]) -> Floats:
        """They lie in the space, in which they may be several times smaller."""
        space = self.space
        small = super().kept(cache, name, lambda: space.from_model(solve()))
        return space.to_model(small)

    def fit(self, white: Floats) -> Floats:
        """This finds `unit_fields` in the same iteration."""
        self._noise_energy  # noqa: B018  (the set-up shows its own progress, and runs on all cores)
        space, count = self.space, white.shape[1]
        units = space.from_model(self.system.units)
        right = np.hstack([space.from_data(white), self.eta**2 * units])
        cache = self.cache.given(joblib.hash(white), space.size)
        solved = cache.get("estimates", lambda: {"solved": self.solve(right)})["solved"]
        self.__dict__["unit_fields"] = space.to_model(units - solved[:, count:])
        self.cache.save("units", {"fields": self.unit_fields})  # for later questions
        return space.to_model(solved[:, :count])

    @cached_property
    def unit_fields(self) -> Floats:
        units = self.system.units
        return self.cache.get("units", lambda: {"fields": self._by_difference(units)})["fields"]

    def _kernels(self, aims: Floats, solved: Floats) -> Floats:
        """As in `_by_difference`."""
        return self.space.to_model(self.space.from_model(aims) - self.eta**2 * solved)

    def _by_difference(
        self,
        models: Floats,
        purpose: Purpose = "answer",
        report: Report | None = None,
        size: Floats | float = 1.0,
    ) -> Floats:
        """K^-1 g' g as 1 - eta^2 K^-1, in which g' g does not magnify the iteration's errors."""
        size, models = np.asarray(size, models.dtype), self.space.from_model(models)
        lost = self.solve(self.eta**2 / size * models, purpose, report)
        lost *= size
        return self.space.to_model(np.subtract(models, lost, out=lost))

    @cached_property
    def _guide(self) -> Product:
        return self.set_up()

    @cached_property
    def _noise_energy(self) -> float:
        """u' K u for the back-projection u of unit noise, against which errors are measured."""
        noise = np.random.default_rng(0).standard_normal((self.system.data_count, 8), np.float32)
        right = self.space.from_data(noise)
        return float(np.sum(right * self._guide(right), dtype=float)) / 8


@contextmanager
def _reporting(report: Report | None) -> Iterator[Report]:
    """A solve that is not part of a larger step shows its own progress."""
    if report:
        yield report
        return
    with progress_bar("Solving", 1) as bar:
        yield lambda share: bar.update(max(share - bar.n, 0))
