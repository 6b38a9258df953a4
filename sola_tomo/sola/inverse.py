"""The generalised inverse that all targets share. It is either factorised or iterated."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.cache import Cache
from sola_tomo.sola.iteration import Report
from sola_tomo.sola.spaces import Space
from sola_tomo.sola.system import System

Purpose = Literal["answer", "sample"]  # a random sample need not be solved as well


@dataclass(frozen=True, eq=False)
class Inverse(ABC):
    """A system, ready for any target. K is the Gram matrix of its space, plus eta^2.

    `cache` keeps solutions that were costly.
    """

    space: Space
    eta: float
    cache: Cache = field(default_factory=Cache, kw_only=True)

    @abstractmethod
    def solve(
        self, vectors: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        """K^-1 times vectors."""

    @property
    def system(self) -> System:
        return self.space.system

    @property
    def sample_type(self) -> type:
        """The precision that serves for random samples."""
        return np.float64

    def is_rough(self, purpose: Purpose) -> bool:
        """Whether such solves are good only to a small part of sigma."""
        return False

    def back_project(
        self, white: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        """The models u such that a target's average of these scaled data is (t + v lambda) . u."""
        return self.space.to_model(self.solve(self.space.from_data(white), purpose, report))

    def resolve(
        self, models: Floats, purpose: Purpose = "answer", report: Report | None = None
    ) -> Floats:
        """`back_project` of the data of these scaled models."""
        return self.back_project(self.system.apply(models), purpose, report)

    def kept(self, cache: Cache, name: str, solve: Callable[[], Floats]) -> Floats:
        """Back-projections, which are solved for only if the `cache` lacks them."""
        return cache.get(name, lambda: {"fields": solve()})["fields"]

    def fit(self, white: Floats) -> Floats:
        """`back_project` of the data themselves, which is their damped least-squares model."""
        return self.back_project(white)

    @cached_property
    def unit_fields(self) -> Floats:
        """`resolve` of the models that are 1 throughout a field."""
        return self.back_project(self.system.unit_data)

    def weights(self, targets: Floats, integrals: Floats) -> tuple[Floats, Floats]:
        """Columns of x for scaled data, and of scaled kernels, for targets T in rows.

        `integrals` is (targets, fields), and says what each kernel must integrate to.
        """
        system, space = self.system, self.space
        aims = np.hstack([(targets * system.root_volumes).T, system.units])
        solved = self.solve(space.from_model(aims))
        weights, kernels = space.to_data(solved), self._kernels(aims, solved)
        return (
            _constrained(weights, system.unit_data, integrals),
            _constrained(kernels, system.units, integrals),
        )

    def _kernels(self, aims: Floats, solved: Floats) -> Floats:
        return self.system.apply_transpose(self.space.to_data(solved))


def _constrained(columns: Floats, units: Floats, integrals: Floats) -> Floats:
    """The targets' columns, plus as much of the last ones as makes their sums `integrals`."""
    of_targets, of_units = np.hsplit(columns, [len(integrals)])
    lacking = integrals.T - units.T @ of_targets
    return of_targets + of_units @ np.linalg.solve(units.T @ of_units, lacking)
