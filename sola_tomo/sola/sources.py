"""Sources of error: whatever moves the data and is not sought."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.sola.system import Matrix, System


@dataclass(frozen=True, eq=False)
class ErrorSource:
    """It moves the data by R z, for independent numbers z of unit variance.

    It gives an average with the weights x the variance |R' x|^2, whether or not the weights were
    chosen with it in mind.

    Attributes
    ----------
    meaning
        Completes "the standard deviation from ...".
    make_root
        Gives R when it is first needed. R has no columns if the source is switched off. None
        stands for just those errors that the weights allow for.
    key
        Stands for all that R depends on, beside the system.
    in_weights
        Whether the weights allow for it, as they should if it can outweigh the errors of the data.
    part_of
        The name of another source, if its variance is reported as part of that one's.
    """

    name: str
    meaning: str
    make_root: Callable[[], Matrix] | None = None
    key: Any = None
    in_weights: bool = False
    part_of: str = ""

    def __getstate__(self) -> dict[str, Any]:
        """A worker of a cluster gets R, and not all that it was made from."""
        return self.__dict__ | {"root": self.root, "make_root": None}

    @property
    def reported_as(self) -> str:
        return self.part_of or self.name

    @cached_property
    def root(self) -> Matrix | None:
        return self.make_root() if self.make_root else None

    def size(self, system: System) -> int:
        """How many numbers z has."""
        return system.data_count if self.root is None else self.root.shape[1]

    def scaled_data(self, system: System, numbers: Floats) -> Floats:
        """W R z, for columns of z."""
        return numbers if self.root is None else system.errors.apply(self.root @ numbers)

    def effects(self, system: System, weights: Floats) -> Floats:
        """What each z adds to the averages that have these columns of weights for scaled data."""
        if self.root is None:
            return weights
        return np.asarray(self.root.T @ system.errors.apply_transpose(weights))

    def of_rows(self, chosen: Booleans) -> "ErrorSource":
        """The same for some of the data."""
        picking = aslinearoperator(sparse.eye_array(len(chosen), format="csr")[chosen])
        return replace(self, make_root=lambda: picking @ aslinearoperator(self.root))


class SideBySide(LinearOperator):
    """The root of several independent errors, from theirs."""

    def __init__(self, roots: Sequence[Matrix]) -> None:
        self._roots = [root for root in roots if root.shape[1]]
        self._ends = np.cumsum([root.shape[1] for root in self._roots])
        super().__init__(float, (roots[0].shape[0], int(self._ends[-1])))

    def _matmat(self, numbers: Floats) -> Floats:
        parts = zip(self._roots, np.split(numbers, self._ends[:-1]), strict=True)
        return reduce(np.add, (root @ own for root, own in parts))

    def _rmatmat(self, values: Floats) -> Floats:
        return np.vstack([root.T @ values for root in self._roots])
