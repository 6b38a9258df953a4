"""One stored solution, opened: what its parameters share, and the answers that need all of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.delays import by_data_set, corrected_delay_s
from sola_tomo.inversion.fields import Changes, Fields
from sola_tomo.inversion.invert import Problem
from sola_tomo.inversion.noise import split_sources
from sola_tomo.inversion.residuals import Residuals
from sola_tomo.inversion.split import SplitBy, split_test
from sola_tomo.inversion.variables import describe_halves
from sola_tomo.progress import log
from sola_tomo.sola.averager import Averager
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.sola.solution import QuantitySolution
from sola_tomo.study.folder import Study
from sola_tomo.study.physics import Physics
from sola_tomo.study.store.snapshot import Snapshot
from sola_tomo.study.store.solution import Stored


@dataclass(frozen=True, eq=False)
class Answers:
    """Results are by parameter. The last of each kind is kept, since all parameters ask for it."""

    study: Study
    snapshot: Snapshot
    physics: Physics
    problem: Problem
    stored: Stored
    # Kept here for the tables, the figure and the report, by the parts that they cover.
    grouped_residuals: dict[tuple[str, ...], Residuals] = field(default_factory=dict)
    _last: dict[str, tuple[str, dict[str, Floats]]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, snapshot: Snapshot) -> "Answers":
        physics = snapshot.physics(study)
        problem = snapshot.problem(physics)
        stored = snapshot.load(study, problem)
        if "warning" in stored.accuracy:
            log.warning("%s", stored.accuracy["warning"])
        return cls(study, snapshot, physics, problem, stored)

    @property
    def fields(self) -> Fields:
        return self.physics.fields

    @cached_property
    def average(self) -> Averager:
        return Averager(self.stored.inverse, self.problem.targets, self.problem.quantities)

    @cached_property
    def solutions(self) -> dict[str, QuantitySolution]:
        results, accuracy = self.stored.results, self.stored.accuracy
        estimate, sigma, misfit = (
            np.atleast_2d(results[x]) for x in ("estimate", "sigma", "misfit")
        )
        return {
            name: QuantitySolution(estimate[i], sigma[i], misfit[i], accuracy, self.average, i)
            for i, name in enumerate(self.fields.meanings)
        }

    @cached_property
    def estimated(self) -> dict[str, Booleans]:
        return self._by_parameter(self.fields.estimated(self.snapshot.targets))

    @cached_property
    def localised(self) -> dict[str, Booleans]:
        return self._by_parameter(self._localised(np.atleast_2d(self.stored.results["misfit"])))

    def in_cells(self, model: Changes) -> dict[str, Floats]:
        """Each parameter's own value in each cell."""
        mixture = self.average.mixture
        return self._by_parameter(mixture @ self.fields.values(model).reshape(mixture.shape[1], -1))

    def filtered(self, model: Changes) -> dict[str, Floats]:
        """The model through the resolving kernels."""
        scaled = (self.fields.values(model) * self.problem.system.root_volumes)[:, None]
        return self._averages("filtered", scaled, lambda: self.stored.inverse.resolve(scaled))

    def synthetic(self, model: Changes, seed: int) -> dict[str, Floats]:
        """The estimates from the model's delays, with a draw of every error in the budget."""
        values, system = self.fields.values(model), self.problem.system

        def fit() -> Floats:
            random = np.random.default_rng(seed)
            white = system.errors.apply((system.matrix @ values)[:, None])
            for source in self.problem.sources:
                white += source.scaled_data(
                    system, random.standard_normal((source.size(system), 1))
                )
            return self.stored.inverse.back_project(white)

        return self._averages("synthetic", (values, seed), fit)

    def damped_fit(self) -> Floats:
        """The fields of the damped least-squares model with the study's eta."""
        system = self.problem.system
        white = system.errors.apply(corrected_delay_s(self.snapshot.rows)[:, None])
        return self.stored.inverse.back_project(white)[:, 0] / system.root_volumes

    @cached_property
    def residual_s(self) -> Floats:
        """What that model leaves of each delay. Solutions of release 0.1.0 did not store it."""
        if (stored_s := self.stored.results.get("residual_s")) is not None:
            return stored_s
        return corrected_delay_s(self.snapshot.rows) - self.fields.matrix @ self.damped_fit()

    def fit(self) -> pd.DataFrame:
        rows, sigma_s = self.snapshot.rows, self.snapshot.errors.sigma_s
        values = {"data": corrected_delay_s(rows), "residual": self.residual_s, "sigma": sigma_s}
        squares = {f"{name}_rms_s": x**2 for name, x in values.items()}
        keys = ["wave", "overtone", "period_s"] + ["data_set"] * (len(by_data_set(rows)) > 1)
        groups = rows[keys].assign(**squares).groupby(keys)
        return pd.concat(
            [groups.size().rename("count"), np.sqrt(groups.mean())], axis=1
        ).reset_index()

    def split_test(self, seed: int, by: SplitBy) -> dict[str, xr.Dataset]:
        """Both halves have the whole study's targets, eta and noise model."""
        snapshot, weighed = self.snapshot, [x for x in self.problem.sources if x.in_weights]
        halves = split_sources(snapshot.rows, seed, by)
        if dropped := int(np.sum(~np.any(halves, axis=0))):
            log.info(
                "%s of the %s delays have an end in each half, and are left out of the test.",
                *(f"{count:,}" for count in (dropped, len(snapshot.rows))),
            )

        def problem_of(chosen: Booleans) -> Problem:
            own = snapshot.noise.errors(snapshot.rows[chosen])
            return self.fields.of_rows(chosen).problem(
                own, snapshot.targets, [one.of_rows(chosen) for one in weighed]
            )

        found = split_test(
            self.problem,
            self.stored.inverse,
            np.column_stack([corrected_delay_s(snapshot.rows), self.residual_s]),
            halves,
            problem_of,
            self._localised,
            snapshot.grid.solid_angles,
            SolverSettings(**snapshot.config["solver"]),
        )
        return {
            name: describe_halves(name, one, snapshot.grid, self.estimated[name]).assign_attrs(
                dropped_delays=np.int32(dropped)
            )
            for name, one in self._by_parameter(found).items()
        }

    def _by_parameter(self, rows: Any) -> dict[str, Any]:
        return dict(zip(self.fields.meanings, rows, strict=True))

    def _localised(self, misfit: Floats) -> Booleans:
        return self.fields.localised(misfit, np.array(list(self.estimated.values())))

    def _averages(self, kind: str, of: object, fit: Callable[[], Floats]) -> dict[str, Floats]:
        if self._last.get(kind, [""])[0] != (key := joblib.hash(of)):
            self._last[kind] = key, self._by_parameter(self.average(fit())[..., 0])
        return self._last[kind][1]
