"""Solving for a set of targets, and what can be asked of the solution afterwards."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.progress import log
from sola_tomo.sola.appraisal import Averager, appraise_by_sampling, sampling_errors
from sola_tomo.sola.exact import appraise_exactly
from sola_tomo.sola.inverse import ERROR_SIGMAS, Inverse
from sola_tomo.sola.planning import Plan, SolverSettings, make_plan
from sola_tomo.sola.system import Matrix, System
from sola_tomo.sola.targets import MatrixTargets, Targets
from sola_tomo.sola.tradeoff import TradeOff, trade_off


@public
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Local averages, with one entry for each target in every array. `solve_sola` makes them.

    Attributes
    ----------
    estimate, sigma : array
        The average and its standard deviation, in the unit of the model.
    misfit : array
        sum V (A - T)^2 over sum V T^2: 0 if the resolving kernel A is the target T, and about 1
        if it has nothing in common with it.
    accuracy : dict
        The method, and the size of each approximation that it made.

    Examples
    --------
    >>> import numpy as np, sola_tomo as st
    >>> matrix = [[1, 1, 0], [0, 1, 1]]
    >>> solution = st.solve_sola(matrix, [2, 4], 0.1, 1, np.eye(3), eta=1)
    >>> solution.resolving_kernel(0).round(2)  # the first cell cannot be told from the second
    array([ 0.75,  0.5 , -0.25])
    """

    estimate: Floats
    sigma: Floats
    misfit: Floats
    accuracy: dict[str, Any]
    _inverse: Inverse
    _targets: Targets

    def __repr__(self) -> str:
        return (
            f"Solution: {len(self.estimate):,} local averages of "
            f"{self._inverse.system.data_count:,} data, with eta {self.eta:g}\n"
            f"  median sigma {np.median(self.sigma):.3g}, "
            f"median misfit {np.median(self.misfit):.2f}"
        )

    @property
    def eta(self) -> float:
        """The trade-off parameter that was used."""
        return self._inverse.eta

    def target_kernel(self, target: int) -> Floats:
        """The kernel that was asked for.

        Parameters
        ----------
        target : int
            The number of the target, from 0.

        Returns
        -------
        numpy.ndarray
            T in every cell, per unit of volume.
        """
        return self._targets.row(self._checked(target))

    def inverse_row(self, target: int) -> Floats:
        """One row of the generalised inverse.

        Parameters
        ----------
        target : int
            The number of the target, from 0.

        Returns
        -------
        numpy.ndarray
            A weight for each datum. The estimate is the sum of the data times these.
        """
        weights = self._weights_and_kernel(target)[0]
        return self._inverse.system.errors.apply_transpose(weights[:, None])[:, 0]

    def resolving_kernel(self, target: int) -> Floats:
        """The kernel that was achieved.

        Parameters
        ----------
        target : int
            The number of the target, from 0.

        Returns
        -------
        numpy.ndarray
            A in every cell, per unit of volume. The estimate is sum V A m for a model m, plus
            noise.
        """
        kernel = self._weights_and_kernel(target)[1]
        return kernel / self._inverse.system.root_volumes

    def averages(self, data: ArrayLike) -> Floats:
        """The estimates from other data with the same errors.

        Parameters
        ----------
        data : array_like
            One value for each row of G, or one such set in each column.

        Returns
        -------
        numpy.ndarray
            One average for each target, or a column of them for each set.
        """
        system = self._inverse.system
        white = system.errors.apply(finite_columns(data, system.data_count, "data", "row"))
        averages = self._average(self._inverse.back_project(white))
        return averages.reshape(len(averages), *np.shape(data)[1:])

    def filter(self, model: ArrayLike) -> Floats:
        """A model as the resolving kernels see it, to compare like with like.

        Here and in `averages`, float32 arguments are worked on in that precision, which is faster.

        Parameters
        ----------
        model : array_like
            One value for each column of G, or one such model in each column.

        Returns
        -------
        numpy.ndarray
            sum V A m for each target, or a column of them for each model.
        """
        system = self._inverse.system
        columns = finite_columns(model, system.cell_count, "model values", "column")
        scaled = columns * system.root_volumes[:, None].astype(columns.dtype)
        averages = self._average(self._inverse.resolve(scaled))
        return averages.reshape(len(averages), *np.shape(model)[1:])

    def trade_off(self, targets: ArrayLike) -> TradeOff:
        """How the sigma and misfit of a few targets would change with eta.

        Parameters
        ----------
        targets : array_like of int
            The numbers of the targets.

        Returns
        -------
        TradeOff
            `eta` runs from an eighth to eight times this solution's, or from a quarter to four
            times if it was preconditioned. `sigma` and `misfit` have shape (etas, targets). This
            sigma counts only the errors that the weights allow for.
        """
        rows = np.array([self._targets.row(self._checked(k)) for k in np.atleast_1d(targets)])
        return trade_off(self._inverse, rows, _integrals(self._inverse.system, rows))

    @cached_property
    def _average(self) -> Averager:
        return Averager(self._inverse, self._targets)

    def _weights_and_kernel(self, target: int) -> tuple[Floats, Floats]:
        """The last are kept, since users who ask for one often ask for the other."""
        if self.__dict__.get("_last", [None])[0] != self._checked(target):
            row = self._targets.row(target)
            integrals = _integrals(self._inverse.system, row[None])[0]
            self.__dict__["_last"] = target, self._inverse.weights(row, integrals)
        return self.__dict__["_last"][1]

    def _checked(self, target: int) -> int:
        if not (isinstance(target, numbers.Integral) and 0 <= target < len(self._targets)):
            raise InputError(
                f"there is no target {target!r}. Count from 0 to {len(self._targets) - 1}."
            )
        return int(target)


@public
def solve_sola(
    matrix: Matrix,
    data: ArrayLike,
    sigma: ArrayLike | None,
    volumes: ArrayLike,
    targets: Matrix,
    eta: float,
    settings: SolverSettings | None = None,
    *,
    covariance: Any = None,
    fields: ArrayLike | Iterable[str] = 1,
) -> Solution:
    """SOLA local averages for any linear problem, data = matrix @ model + errors.

    Each target's weights x minimise sum_j V_j (A_j - T_j)^2 + eta^2 x' C x, where A = G' x / V is
    the resolving kernel, sum_j V_j A_j = 1, and C is the covariance of the errors (Zaroli 2016).
    The estimate is x . data, and its variance x' C x.

    Parameters
    ----------
    matrix : array, sparse matrix or SciPy LinearOperator
        G, with a row for each datum and a column for each cell.
    data : array_like
        One value for each row of G.
    sigma : array_like, optional
        The standard deviations of independent errors, in the unit of the data: one for each row,
        or one for all. None if a `covariance` is given.
    volumes : array_like
        V, the volume of each cell in any unit, or one for all. They are used as given.
    targets : array or sparse matrix
        A target T in each row, usually with sum V T = 1.
    eta : float
        Larger values lower the uncertainty and blur the resolution.
    settings : SolverSettings, optional
        By default the method is chosen from the sizes and the memory.
    covariance : list of arrays, matrix or LinearOperator, optional
        C, in the squared unit of the data: a list of square blocks along its diagonal, a dense or
        sparse matrix, or a LinearOperator, which is written out once. Rows that are correlated
        need not be adjacent, and one such group may hold 14,000 rows.
    fields : int or array_like
        For a model of several quantities: a label for each column of G, or the number of fields
        if they follow each other in equal parts. Each resolving kernel then integrates in every
        field to what its target does, such as 1 in its own and 0 in the others. The misfit counts
        all fields alike, so scale them to similar expected sizes.

    Returns
    -------
    Solution
        The average, its standard deviation and its misfit for each target, and their kernels.

    Examples
    --------
    Two measurements of one cell, whose errors are correlated, are worth less than two:

    >>> import sola_tomo as st
    >>> errors = [[1.0, 0.8], [0.8, 1.0]]
    >>> solution = st.solve_sola([[1], [1]], [3, 5], None, 1, [[1]], eta=1, covariance=errors)
    >>> solution.estimate.round(2), solution.sigma.round(2)
    (array([4.]), array([0.95]))
    """
    settings = settings or SolverSettings()
    system = System(matrix, sigma, volumes, covariance, np.asarray(fields))
    if not isinstance(targets, Targets):
        targets = MatrixTargets(targets, system.root_volumes**2)
    if np.ndim(data) != 1:
        raise InputError("the data must be one vector. Pass further sets to Solution.averages.")
    white = system.errors.apply(
        finite_columns(data, system.data_count, "data", "row").astype(float)
    )
    plan = plan_for(system, len(targets), eta, settings)
    inverse = Inverse.prepare(system, eta, plan)
    solved = inverse.back_project_with_units(white)
    average = Averager(inverse, targets)
    appraise = appraise_by_sampling if plan.samples else appraise_exactly
    appraisal = appraise(inverse, targets, average, plan)
    with np.errstate(divide="ignore", invalid="ignore"):
        misfit = appraisal.misfit / appraisal.target_norm
    results = average(solved)[:, 0], appraisal.sigma, misfit
    return Solution(*results, accuracy_of(plan), inverse, targets)


def plan_for(system: System, targets: int, eta: float, settings: SolverSettings) -> Plan:
    """Chooses the method, and logs it."""
    plan = make_plan(system.data_count, system.cell_count, targets, system.is_layered, settings)
    if system.is_layered:
        system.matrix.keep_within(settings.memory_gb)
    how = f"{plan.samples} samples" if plan.samples else "exact uncertainties"
    log.info(
        f"SOLA: {system.data_count:,} data, {targets:,} targets, eta {eta:.3g}; "
        f"{plan.method.replace('_', ' ')}, of order {plan.size:,}, {how}."
    )
    if settings.method == "reduced_basis" or settings.basis_size:
        log.info("No basis is needed any more: large problems converge to the exact answer.")
    return plan


def accuracy_of(plan: Plan) -> dict[str, Any]:
    accuracy: dict[str, Any] = {"method": plan.method, "order": plan.size, "samples": plan.samples}
    if plan.method == "iterative":
        accuracy["tolerance"] = plan.tolerance
    elif plan.method == "preconditioned":
        accuracy["tolerance_sigmas"] = ERROR_SIGMAS["answer"]
    return accuracy | sampling_errors(plan.samples)


def finite_columns(values: ArrayLike, count: int, name: str, owner: str) -> Floats:
    """One vector or several, as columns of single or double precision."""
    try:
        array = np.asarray(values)
        array = array if array.dtype == np.float32 else array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"the {name} must be numbers, not a {type(values).__name__}.") from None
    if array.ndim not in (1, 2) or len(array) != count:
        raise InputError(f"G has {count} {owner}s, but the {name} have shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(
            f"the {name} must be finite; {owner} {np.argwhere(~np.isfinite(array))[0, 0]} is not."
        )
    return array.reshape(count, -1)


def _integrals(system: System, targets: Floats) -> Floats:
    if system.units.shape[1] == 1:
        return np.ones((len(targets), 1))
    return targets * system.root_volumes @ system.units
