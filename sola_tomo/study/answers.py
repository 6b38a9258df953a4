"""One stored solution, opened: what its parameters share, and the answers that need all of them."""

from dataclasses import dataclass, field
from functools import cached_property

import joblib
import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.delays import corrected_delay_s
from sola_tomo.sola.budget import Quantities
from sola_tomo.sola.fields import QuantitySolution
from sola_tomo.sola.stored import Stored
from sola_tomo.study.folder import Study
from sola_tomo.study.inversion import data_errors
from sola_tomo.study.problem import Polarised, Problem
from sola_tomo.study.store.snapshot import Snapshot
from sola_tomo.study.variables import are_localised, has_estimate


@dataclass(frozen=True, eq=False)
class Answers:
    """Results are by parameter. The last of each kind is kept, since all parameters ask for it."""

    study: Study
    snapshot: Snapshot
    problem: Problem
    stored: Stored
    _last: dict[str, tuple[str, dict[str, Floats]]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, snapshot: Snapshot) -> "Answers":
        problem = snapshot.problem(study)
        return cls(study, snapshot, problem, snapshot.load(study, problem))

    @property
    def parameters(self) -> list[str]:
        return list(self.problem.quantities)

    @cached_property
    def solutions(self) -> dict[str, QuantitySolution]:
        return self.snapshot.solutions(self.problem, self.stored)

    @cached_property
    def estimated(self) -> dict[str, Booleans]:
        return self.by_parameter(
            has_estimate(self.parameters, self.snapshot.targets, self.problem.touched())
        )

    @cached_property
    def localised(self) -> dict[str, Booleans]:
        estimated = np.array(list(self.estimated.values()))
        misfit = np.atleast_2d(self.stored.results["misfit"])
        return self.by_parameter(are_localised(self.parameters, misfit, estimated))

    def by_parameter(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.parameters, rows, strict=True))

    def in_cells(self, model: Polarised) -> dict[str, Floats]:
        """Each parameter's own value in each cell."""
        weights = np.array([quantity.weights for quantity in self.problem.quantities.values()])
        return self.by_parameter(
            weights @ self.problem.fields_of(model).reshape(weights.shape[1], -1)
        )

    def filtered(self, model: Polarised) -> dict[str, Floats]:
        """The model through the resolving kernels."""
        scaled = self.problem.fields_of(model) * self.stored.inverse.system.root_volumes
        if self._last.get("filtered", [""])[0] != (key := joblib.hash(scaled)):
            self._last["filtered"] = (
                key,
                self._averages(self.stored.inverse.resolve(scaled[:, None])),
            )
        return self._last["filtered"][1]

    def synthetic(self, model: Polarised, seed: int) -> dict[str, Floats]:
        """The estimates from the model's delays, with a draw of every error in the budget."""
        fields, inverse = self.problem.fields_of(model), self.stored.inverse
        if self._last.get("synthetic", [""])[0] != (key := joblib.hash((fields, seed))):
            random, delays_s = np.random.default_rng(seed), self.problem.matrix @ fields
            for source in (data_errors(self.snapshot.errors) | self.problem.unsought()).values():
                delays_s += source.root @ random.standard_normal(source.root.shape[1])
            white = inverse.system.errors.apply(delays_s[:, None])
            self._last["synthetic"] = key, self._averages(inverse.back_project(white))
        return self._last["synthetic"][1]

    def damped_fit(self) -> Floats:
        """The fields of the damped least-squares model with the study's eta."""
        inverse = self.stored.inverse
        white = inverse.system.errors.apply(corrected_delay_s(self.snapshot.rows)[:, None])
        return inverse.back_project(white)[:, 0] / inverse.system.root_volumes

    @cached_property
    def residual_s(self) -> Floats:
        """What that model leaves of each delay. Solutions of release 0.1.0 did not store it."""
        if (stored_s := self.stored.results.get("residual_s")) is not None:
            return stored_s
        return corrected_delay_s(self.snapshot.rows) - self.problem.matrix @ self.damped_fit()

    def fit(self) -> pd.DataFrame:
        rows, sigma_s = self.snapshot.rows, self.snapshot.errors.sigma_s
        values = {"data": corrected_delay_s(rows), "residual": self.residual_s, "sigma": sigma_s}
        squares = {f"{name}_rms_s": x**2 for name, x in values.items()}
        keys = ["wave", "overtone", "period_s"]
        groups = rows[keys].assign(**squares).groupby(keys)
        return pd.concat(
            [groups.size().rename("count"), np.sqrt(groups.mean())], axis=1
        ).reset_index()

    @cached_property
    def _quantities(self) -> Quantities:
        quantities = list(self.problem.quantities.values())
        return Quantities.of(self.stored.inverse, self.snapshot.targets, quantities)

    def _averages(self, fields: Floats) -> dict[str, Floats]:
        return self.by_parameter(self._quantities.averages(fields)[..., 0])
