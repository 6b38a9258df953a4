"""The generalised inverse that all targets share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.sola.layered import LayeredSystem
from sola_tomo.sola.linear import Cholesky, conjugate_gradients
from sola_tomo.sola.planning import Plan, SolverSettings, make_plan
from sola_tomo.sola.spaces import DataSpace, ModelSpace, Space
from sola_tomo.sola.system import System
from sola_tomo.sola.targets import Targets


@dataclass(frozen=True, eq=False)
class Inverse:
    """A system, ready for any target. Without a `factor`, it iterates to `tolerance`."""

    space: Space
    eta: float
    factor: Cholesky | None
    tolerance: float

    @classmethod
    def prepare(cls, system: System, eta: float, plan: Plan, settings: SolverSettings) -> "Inverse":
        if not 0 <= eta < 1e150:
            raise InputError(f"eta must be 0 or more, not {eta}.")
        space: Space = DataSpace(system)
        if plan.method == "iterative":
            space = space if plan.size == system.data_count else ModelSpace(system)
            return cls(space, eta, None, settings.tolerance)
        if plan.method != "data_space":
            basis = None
            if isinstance(system, LayeredSystem):
                whole = plan.method == "model_space"
                basis = (
                    system.whole_basis()
                    if whole
                    else system.reduced_basis(plan.size, settings.seed)
                )
            space = ModelSpace(system, basis)
        gram = space.gram()
        log.debug("Factorising a matrix of order %d.", space.size)
        return cls(space, eta, Cholesky.of(gram, eta), settings.tolerance)

    @property
    def system(self) -> System:
        return self.space.system

    @property
    def is_reduced(self) -> bool:
        return self.space.basis is not None and self.space.basis.lateral is not None

    def solve(self, vectors: Floats) -> Floats:
        if self.factor:
            return self.factor(vectors.astype(float, copy=False)).astype(vectors.dtype, copy=False)
        return conjugate_gradients(
            lambda x: self.space.apply_gram(x) + self.eta**2 * x, vectors, self.tolerance
        )

    def back_project(self, data: Floats) -> Floats:
        """The models u such that a target's average of these scaled data is (t + lambda v) . u."""
        return self.space.to_model(self.solve(self.space.from_data(data)))

    @cached_property
    def unit_data(self) -> Floats:
        """The scaled data of a model that is 1 everywhere, as one column."""
        data = self.system.apply(self.system.root_volumes[:, None])
        if not np.any(data):
            raise InputError(
                "every row of G sums to zero, so no resolving kernel can integrate to 1."
            )
        return data

    @cached_property
    def unit_field(self) -> Floats:
        return self.back_project(self.unit_data)

    def weights(self, target: Floats) -> Floats:
        """x, for scaled data, of one target given as T."""
        root = self.system.root_volumes
        both = self.space.from_model(np.column_stack([root * target, root]))
        free, unit = self.space.to_data(self.solve(both)).T
        return free + (1 - free @ self.unit_data[:, 0]) / (unit @ self.unit_data[:, 0]) * unit

    def back_project_exactly(self, data: Floats, tolerance: float) -> Floats:
        """`back_project` on all models; the reduced basis only speeds the iteration."""
        whole, space = ModelSpace(self.system), self.space

        def precondition(models: Floats) -> Floats:
            inside = space.from_model(models)
            return models / self.eta**2 + space.to_model(self.solve(inside) - inside / self.eta**2)

        return conjugate_gradients(
            lambda x: whole.apply_gram(x) + self.eta**2 * x,
            whole.from_data(data),
            tolerance,
            precondition,
        )


def plan_for(system: System, targets: int, settings: SolverSettings) -> Plan:
    layered_size = system.whole_basis().size if isinstance(system, LayeredSystem) else None
    return make_plan(system.data_count, system.cell_count, targets, layered_size, settings)


class Averager:
    """Turns back-projected data into every target's average.

    `unit_field` is the back-projection of the unit model, which fixes each target's lambda.
    """

    def __init__(self, system: System, targets: Targets, unit_field: Floats) -> None:
        self._root, self._targets = system.root_volumes[:, None], targets
        self._multipliers = (1 - targets.apply(self._root * unit_field)) / np.sum(
            self._root * unit_field
        )

    def __call__(self, fields: Floats, models: Floats | float = 0) -> Floats:
        """The averages, less those that the targets themselves take of scaled `models`."""
        root = self._root.astype(fields.dtype)
        averages = self._targets.apply(root * (fields - models))
        averages += self._multipliers.astype(fields.dtype) * (root.T @ fields)
        return averages
