"""The generalised inverse that all targets share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import joblib
import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.cache import Cache
from sola_tomo.errors import InputError
from sola_tomo.progress import progress_bar
from sola_tomo.sola.iteration import Goal, Product, Report, add_multiple, conjugate_gradients
from sola_tomo.sola.linear import Cholesky, pack, unpack
from sola_tomo.sola.planning import Plan
from sola_tomo.sola.spaces import DataSpace, ModelSpace, Space
from sola_tomo.sola.system import System

Purpose = Literal["answer", "sample"]
# What an iteration may leave: an error in the averages of about so many sigmas, and at most this
# share of the solution's own size.
ERROR_SIGMAS = {"answer": 0.005, "sample": 0.085}
_ERROR_SHARE = {"answer": 1e-3, "sample": 0.07}


@dataclass(frozen=True, eq=False)
class Inverse:
    """A system, ready for any target. K is the Gram matrix of its space, plus eta^2.

    Without a `factor` of K it iterates: to the relative residual `tolerance` or, without one, in
    single precision until the error is a small part of sigma. `cache` keeps what it solves.
    """

    space: Space
    eta: float
    factor: Cholesky | None
    tolerance: float | None
    precondition: Product | None = None
    cache: Cache = Cache()  # noqa: RUF009

    @classmethod
    def prepare(
        cls, system: System, eta: float, plan: Plan, cache: Cache | None = None
    ) -> "Inverse":
        """`cache` must be particular to the system."""
        if not 0 <= eta < 1e150:
            raise InputError(f"eta must be 0 or more, not {eta}.")
        cache, tolerance = cache or Cache(), plan.tolerance
        if plan.method in ("data_space", "model_space"):
            space = DataSpace(system) if plan.method == "data_space" else ModelSpace(system)
            return cls(space, eta, _factorise(space, eta, cache.given(plan.method)), tolerance)
        solves = cache.given(eta, plan.method, tolerance)
        if not (system.is_layered and eta > 0):
            wide = system.data_count < system.cell_count
            space = DataSpace(system) if wide else ModelSpace(system)
            return cls(space, eta, None, tolerance, None, solves)
        errors, volumes = system.errors, system.root_volumes**2
        facts = volumes, errors.to_sparse, eta, plan.preconditioner_bytes, cache
        precondition = _Deferred(partial(system.matrix.preconditioner, *facts))
        residual = tolerance if plan.method == "iterative" else None
        return cls(ModelSpace(system), eta, None, residual, precondition, solves)

    @property
    def system(self) -> System:
        return self.space.system

    @property
    def sample_type(self) -> type:
        """Single precision serves for samples, except where a model space would magnify it."""
        exact_models = self.factor and isinstance(self.space, ModelSpace)
        single = self.precondition or (self.system.is_layered and self.factor and not exact_models)
        return np.float32 if single else np.float64

    def solve(
        self, vectors: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        """K^-1 times vectors."""
        if self.factor:
            return self.factor(vectors.astype(float, copy=False)).astype(vectors.dtype, copy=False)
        dtype: type
        if self.precondition and (purpose == "sample" or not self.tolerance):
            energy = ERROR_SIGMAS[purpose] ** 2 * self._noise_energy
            goal = Goal(None, energy, _ERROR_SHARE[purpose] ** 2, together=purpose == "sample")
            dtype = np.float32
        else:
            goal, dtype = Goal(self.tolerance), np.float64
        with _reporting(report) as told:
            right = vectors.astype(dtype, copy=False)
            solved = conjugate_gradients(self._times, right, goal, self.precondition, told)
        return solved.astype(vectors.dtype, copy=False)

    def back_project(
        self, white: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        """The models u such that a target's average of these scaled data is (t + v lambda) . u."""
        return self.space.to_model(self.solve(self.space.from_data(white), purpose, report))

    def resolve(
        self, models: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        """`back_project` of the data of these scaled models."""
        if not self.precondition:
            return self.back_project(self.system.apply(models), purpose, report)
        if purpose == "sample":
            # A probe's size is arbitrary. At an RMS of 1 / eta, its errors compare with noise's.
            size = self.eta * np.sqrt(np.mean(models**2, axis=0))
            return self._by_difference(models, purpose, report, np.where(size > 0, size, 1))
        # Uniform parts take the solve that the constraints use, and so pass exactly.
        units = self.system.units
        means = units.T @ models / np.sum(units**2, axis=0)[:, None]
        rest = self._by_difference(models - units @ means, purpose, report)
        return (rest + self.unit_fields @ means).astype(models.dtype, copy=False)

    def back_project_with_units(self, white: Floats) -> Floats:
        """`back_project`, and `unit_fields` in the same iteration."""
        if not self.precondition:
            return self.back_project(white)
        self._noise_energy  # noqa: B018  (the set-up shows its own progress, and runs on all cores)
        self.unit_data  # noqa: B018  (it refuses a field that the data do not see)
        units = self.system.units
        right = np.hstack([self.space.from_data(white), self.eta**2 * units])
        cache = self.cache.given(joblib.hash(white))
        solved = cache.get("estimates", lambda: {"solved": self.solve(right)})["solved"]
        self.__dict__["unit_fields"] = units - solved[:, white.shape[1] :]
        self.cache.save("units", {"fields": self.unit_fields})  # for later questions
        return solved[:, : white.shape[1]]

    @cached_property
    def unit_data(self) -> Floats:
        """The scaled data of a model that is 1 throughout a field, in a column for each field."""
        data = self.system.apply(self.system.units)
        lengths = np.linalg.norm(data, axis=0)
        if not np.isfinite(lengths).all():
            raise InputError("G holds values that are not finite. Remove them.")
        if not lengths.all():
            where = " over a field" if len(lengths) > 1 else ""
            raise InputError(
                f"every row of G sums to zero{where}, so no resolving kernel can integrate to 1."
            )
        if np.linalg.matrix_rank(data / lengths, tol=1e-7) < len(lengths):
            raise InputError(
                "the data cannot tell a uniform change of one field from those of the others. "
                "Add data of another kind, or leave out a field."
            )
        return data

    @cached_property
    def unit_fields(self) -> Floats:
        """`resolve` of those models."""
        data = self.unit_data
        if not self.precondition:
            return self.back_project(data)
        units = self.system.units
        return self.cache.get("units", lambda: {"fields": self._by_difference(units)})["fields"]

    def weights(self, target: Floats, integrals: Floats) -> tuple[Floats, Floats]:
        """x for scaled data, and its scaled kernel, for a target T and its integrals by field."""
        system, space = self.system, self.space
        aims = np.column_stack([system.root_volumes * target, system.units])
        solved = self.solve(space.from_model(aims))
        weights = space.to_data(solved)
        sums = self.unit_data.T @ weights
        mixture = np.append(1, np.linalg.solve(sums[:, 1:], integrals - sums[:, 0]))
        if self.precondition and not self.tolerance:  # as in `_by_difference`
            kernels = aims - self.eta**2 * solved
            sums = system.units.T @ kernels
            shares = np.append(1, np.linalg.solve(sums[:, 1:], integrals - sums[:, 0]))
            return weights @ mixture, kernels @ shares
        return weights @ mixture, system.apply_transpose(weights @ mixture[:, None])[:, 0]

    def _by_difference(
        self,
        models: Floats,
        purpose: Purpose = "answer",
        report: Report | None = None,
        size: Floats | float = 1.0,
    ) -> Floats:
        """K^-1 g' g as 1 - eta^2 K^-1, in which g' g does not magnify the iteration's errors."""
        size = np.asarray(size, models.dtype)
        lost = self.solve(self.eta**2 / size * models, purpose, report)
        lost *= size
        return np.subtract(models, lost, out=lost)

    def _times(self, vectors: Floats) -> Floats:
        image = self.space.apply_gram(vectors)
        add_multiple(image, self.eta**2, vectors)
        return image

    @cached_property
    def _noise_energy(self) -> float:
        """u' K u for the back-projection u of unit noise, against which errors are measured."""
        noise = np.random.default_rng(0).standard_normal((self.system.data_count, 8), np.float32)
        right = self.system.apply_transpose(noise)
        return float(np.sum(right * self.precondition(right), dtype=float)) / 8  # type: ignore[misc]


def _factorise(space: Space, eta: float, cache: Cache) -> Cholesky:
    """The Gram matrix is kept for the next eta."""
    if stored := cache.load("gram"):
        return Cholesky.of(unpack(stored["lower"]), eta)
    gram = space.gram()
    if cache.folder:
        cache.save("gram", {"lower": pack(gram)})
    return Cholesky.of(gram, eta)


@dataclass(eq=False)
class _Deferred:
    """A product that is set up when first used. A worker sets up its own, from the cache."""

    set_up: Callable[[], Product]
    _product: Product | None = None

    def __call__(self, vectors: Floats) -> Floats:
        self._product = self._product or self.set_up()
        return self._product(vectors)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Deferred, (self.set_up,)


@contextmanager
def _reporting(report: Report | None) -> Iterator[Report]:
    """A solve that is not part of a larger step shows its own progress."""
    if report:
        yield report
        return
    with progress_bar("Solving", 1) as bar:
        yield lambda share: bar.update(max(share - bar.n, 0))
