"""Solving for a set of targets, and what can be asked of the solution afterwards."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.sola.appraisal import appraise_by_sampling
from sola_tomo.sola.exact import appraise_exactly
from sola_tomo.sola.inverse import Averager, Inverse, plan_for
from sola_tomo.sola.layered import make_system
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.sola.system import Matrix
from sola_tomo.sola.targets import MatrixTargets, Targets
from sola_tomo.sola.tradeoff import TradeOff, trade_off

_CHECK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """Local averages, with one entry for each target in every array.

    Attributes
    ----------
    estimate, sigma
        The average, and its standard deviation from the errors of the data.
    misfit
        sum V (A - T)^2 over sum V T^2: 0 if the resolving kernel A is the target T, and about 1
        if it has nothing in common with it.
    accuracy
        The method, and the size of each approximation that it made.
    """

    estimate: Floats
    sigma: Floats
    misfit: Floats
    accuracy: dict[str, Any]
    _inverse: Inverse
    _targets: Targets

    @cached_property
    def _average(self) -> Averager:
        return Averager(self._inverse.system, self._targets, self._inverse.unit_field)

    @property
    def eta(self) -> float:
        return self._inverse.eta

    def target_kernel(self, target: int) -> Floats:
        """T in every cell."""
        if not 0 <= target < len(self._targets):
            raise InputError(
                f"there is no target {target}. Count from 0 to {len(self._targets) - 1}."
            )
        return self._targets.row(target)

    def inverse_row(self, target: int) -> Floats:
        """The row of the generalised inverse: the estimate is its product with the data."""
        return self._inverse.weights(self.target_kernel(target)) * self._inverse.system.weights

    def resolving_kernel(self, target: int) -> Floats:
        """A in every cell. The estimate is sum V A m for a model m, plus noise."""
        system = self._inverse.system
        return system.matrix.T @ self.inverse_row(target) / system.root_volumes**2

    def averages(self, data: ArrayLike) -> Floats:
        """The estimates from other data with the same errors: one set, or one in each column."""
        system = self._inverse.system
        columns = _finite_columns(data, system.data_count, "data", "row")
        scaled = columns * system.weights[:, None].astype(columns.dtype)
        averages = self._average(self._inverse.back_project(scaled))
        return averages.reshape(len(averages), *np.shape(data)[1:])

    def filter(self, model: ArrayLike) -> Floats:
        """A model as the resolving kernels see it, to compare like with like.

        Here and in `averages`, float32 arguments are worked on in that precision, which is faster.
        """
        system = self._inverse.system
        columns = _finite_columns(model, system.cell_count, "model values", "column")
        return self.averages((system.matrix @ columns).reshape(-1, *np.shape(model)[1:]))

    def trade_off(self, targets: ArrayLike) -> TradeOff:
        """How the sigma and misfit of a few targets would change with eta."""
        rows = np.array([self.target_kernel(target) for target in np.atleast_1d(targets)])
        return trade_off(self._inverse, rows)


def solve_sola(
    matrix: Matrix,
    data: ArrayLike,
    sigma: ArrayLike,
    volumes: ArrayLike,
    targets: Matrix,
    eta: float,
    settings: SolverSettings | None = None,
) -> Solution:
    """SOLA local averages for any linear problem, data = matrix @ model.

    With rows divided by `sigma`, each target's weights x minimise
    sum_j V_j (A_j - T_j)^2 + eta^2 |x|^2, where A = G' x / V and sum_j V_j A_j = 1 (Zaroli 2016).

    Parameters
    ----------
    matrix
        G, as an array, a sparse matrix or a SciPy LinearOperator.
    data, sigma
        The data and their standard deviations.
    volumes
        V, the volume of each cell, used as given.
    targets
        A dense or sparse matrix with a target T in each row, usually with sum V T = 1.
    eta
        Larger values lower the uncertainty and blur the resolution.
    settings
        By default the method is chosen from the sizes and the memory.
    """
    settings = settings or SolverSettings()
    system = make_system(matrix, sigma, volumes)
    if not isinstance(targets, Targets):
        targets = MatrixTargets(targets, system.root_volumes**2)
    if np.ndim(data) != 1:
        raise InputError("the data must be one vector. Pass further sets to Solution.averages.")
    scaled = _finite_columns(data, system.data_count, "data", "row") * system.weights[:, None]
    plan = plan_for(system, len(targets), settings)
    how = f"{plan.samples} samples" if plan.samples else "exact uncertainties"
    log.info(
        f"SOLA: {system.data_count:,} data, {len(targets):,} targets, eta {eta:.3g}; "
        f"{plan.method.replace('_', ' ')} of order {plan.size:,}, {how}."
    )
    inverse = Inverse.prepare(system, eta, plan, settings)
    average = Averager(system, targets, inverse.unit_field)
    estimate = average(inverse.back_project(scaled))[:, 0]
    accuracy: dict[str, Any] = {
        "method": plan.method,
        "order": inverse.space.size,
        "samples": plan.samples,
    }
    if plan.samples:
        appraisal = appraise_by_sampling(inverse, targets, average, plan, settings.seed)
        accuracy["sigma_relative_error"] = (2 * plan.samples) ** -0.5
        accuracy["misfit_relative_error"] = 2 * plan.samples**-0.5
    else:
        appraisal = appraise_exactly(inverse, targets, plan)
    if plan.method == "iterative":
        accuracy["tolerance"] = settings.tolerance
    if inverse.is_reduced and eta > 0:
        log.info("Checking the reduced basis against the exact estimates.")
        fields = inverse.back_project_exactly(
            np.hstack([inverse.unit_data, scaled]), _CHECK_TOLERANCE
        )
        exact = Averager(system, targets, fields[:, :1])(fields[:, 1:])[:, 0]
        departure = np.abs(exact - estimate) / appraisal.sigma
        accuracy["departure_rms_sigmas"] = float(np.sqrt(np.mean(departure**2)))
        accuracy["departure_max_sigmas"] = float(departure.max())
    with np.errstate(divide="ignore", invalid="ignore"):
        misfit = appraisal.misfit / appraisal.target_norm
    return Solution(estimate, appraisal.sigma, misfit, accuracy, inverse, targets)


def _finite_columns(values: ArrayLike, count: int, name: str, owner: str) -> Floats:
    array = np.asarray(values)
    array = array if array.dtype == np.float32 else array.astype(float, copy=False)
    if array.ndim not in (1, 2) or len(array) != count:
        raise InputError(f"G has {count} {owner}s, but the {name} have shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(
            f"the {name} must be finite; {owner} {np.argwhere(~np.isfinite(array))[0, 0]} is not."
        )
    return array.reshape(count, -1)
