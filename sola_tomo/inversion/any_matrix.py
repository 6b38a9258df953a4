"""SOLA for anyone's matrix and targets."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arguments import public
from sola_tomo.errors import InputError
from sola_tomo.inversion.invert import Problem, invert
from sola_tomo.sola.planning import SolverSettings
from sola_tomo.sola.solution import Solution, finite_columns
from sola_tomo.sola.system import Matrix, System
from sola_tomo.sola.targets import MatrixTargets, Targets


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
    system = System(matrix, sigma, volumes, covariance, np.asarray(fields))
    if not isinstance(targets, Targets):
        targets = MatrixTargets(targets, system.root_volumes**2)
    if np.ndim(data) != 1:
        raise InputError("the data must be one vector. Pass further sets to Solution.averages.")
    column = finite_columns(data, system.data_count, "data", "row").astype(float)
    return invert(Problem(system, targets), column, eta, settings or SolverSettings()).solution()
