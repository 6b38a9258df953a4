"""What can be asked of a solution."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats
from sola_tomo.errors import InputError
from sola_tomo.sola.averager import Averager, Quantity
from sola_tomo.sola.inverse import Inverse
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
    _average: Averager
    _index: int = 0  # of its quantity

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
        return _along(self._quantity.own, self._aims([target])[0][0])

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
        return self._inverse.system.errors.apply_transpose(weights)[:, 0]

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
        return _along(self._quantity.own, self._weights_and_kernel(target)[1])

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
        averages = self._average(self._inverse.back_project(white))[self._index]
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
        return self._filtered(model, np.array(self._quantity.own))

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
        return trade_off(self._inverse, *self._aims(np.atleast_1d(targets)))

    @property
    def _inverse(self) -> Inverse:
        return self._average.inverse

    @property
    def _quantity(self) -> Quantity:
        return self._average.quantities[self._index]

    def _filtered(self, model: ArrayLike, change: Floats) -> Floats:
        """A unit of the model changes the fields by `change`."""
        system = self._inverse.system
        columns = finite_columns(model, system.cell_count // len(change), "model values", "column")
        scaled = np.kron(change.astype(columns.dtype)[:, None], columns)
        scaled *= system.root_volumes[:, None].astype(columns.dtype)
        averages = self._average(self._inverse.resolve(scaled))[self._index]
        return averages.reshape(len(averages), *np.shape(model)[1:])

    def _aims(self, targets: Iterable[int]) -> tuple[Floats, Floats]:
        return self._average.aims_at(self._index, map(self._checked, targets))

    def _weights_and_kernel(self, target: int) -> tuple[Floats, Floats]:
        """The last are kept, since users who ask for one often ask for the other."""
        if self.__dict__.get("_last", [None])[0] != self._checked(target):
            weights, kernel = self._inverse.weights(*self._aims([target]))
            kernel = kernel[:, 0] / self._inverse.system.root_volumes
            self.__dict__["_last"] = target, (weights, kernel)
        return self.__dict__["_last"][1]

    def _checked(self, target: int) -> int:
        count = len(self._average.targets)
        if not (isinstance(target, numbers.Integral) and 0 <= target < count):
            raise InputError(f"there is no target {target!r}. Count from 0 to {count - 1}.")
        return int(target)


class QuantitySolution(Solution):
    """That of one quantity among several."""

    def crosstalk_kernel(self, target: int) -> Floats:
        """The resolving kernel's part in the other quantity, which integrates to zero."""
        return _along(self._quantity.others[0], self._weights_and_kernel(target)[1])

    def kernels_in_fields(self, target: int) -> tuple[Floats, Floats]:
        """The target and its resolving kernel, each as (fields, cells)."""
        shape = len(self._quantity.own), -1
        kernel = self._weights_and_kernel(target)[1]
        return self._aims([target])[0].reshape(shape), kernel.reshape(shape)

    def filter_fields(self, fields: Floats) -> Floats:
        """`filter` for a model of all the fields, one after another."""
        return self._filtered(fields, np.ones(1))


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


def _along(change: tuple[float, ...], kernel: Floats) -> Floats:
    """What a kernel in all fields makes of a change of them in these proportions."""
    return np.array(change) @ kernel.reshape(len(change), -1)
