"""The two spaces in which the shared matrix can be set up: that of the data, or that of models."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sola_tomo.arrays import Floats, Integers, column_dots
from sola_tomo.sola.system import System, spread_out

Dot = Callable[[Floats, Floats], Floats]


class Space(ABC):
    """Weights are to_data(solve(from_model(t))); `solve` inverts the Gram matrix plus eta^2."""

    system: System
    size: int

    @abstractmethod
    def from_model(self, models: Floats) -> Floats: ...

    @abstractmethod
    def from_part(self, columns: Integers, values: Floats) -> Floats:
        """`from_model` for models that are zero outside some columns."""

    @abstractmethod
    def to_model(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def from_data(self, data: Floats) -> Floats: ...

    @abstractmethod
    def to_data(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def gram(self) -> Floats:
        """Its lower triangle, in Fortran order."""

    @abstractmethod
    def apply_gram(self, vectors: Floats) -> Floats: ...

    @abstractmethod
    def moments(
        self, target: Floats, solved: Floats, gram_solved: Floats, dot: Dot = column_dots
    ) -> Floats:
        """|x|^2, t . a and |a|^2 for each column, where a = g' x is the scaled resolving kernel.

        `target` is from_model(t), and `gram_solved` is the Gram matrix times `solved`.
        """


class DataSpace(Space):
    def __init__(self, system: System) -> None:
        self.system, self.size = system, system.data_count

    def from_model(self, models: Floats) -> Floats:
        return self.system.apply(models)

    def from_part(self, columns: Integers, values: Floats) -> Floats:
        return self.system.apply_to_part(columns, values)

    def to_model(self, vectors: Floats) -> Floats:
        return self.system.apply_transpose(vectors)

    def from_data(self, data: Floats) -> Floats:
        return data

    def to_data(self, vectors: Floats) -> Floats:
        return vectors

    def gram(self) -> Floats:
        return self.system.data_gram()

    def apply_gram(self, vectors: Floats) -> Floats:
        return self.from_model(self.to_model(vectors))

    def moments(
        self, target: Floats, solved: Floats, gram_solved: Floats, dot: Dot = column_dots
    ) -> Floats:
        return np.array([dot(solved, solved), dot(target, solved), dot(solved, gram_solved)])


class ModelSpace(Space):
    def __init__(self, system: System) -> None:
        self.system, self.size = system, system.cell_count

    def from_model(self, models: Floats) -> Floats:
        return models

    def from_part(self, columns: Integers, values: Floats) -> Floats:
        return self.from_model(spread_out(columns, values, self.system.cell_count))

    def to_model(self, vectors: Floats) -> Floats:
        return vectors

    def from_data(self, data: Floats) -> Floats:
        return self.from_model(self.system.apply_transpose(data))

    def to_data(self, vectors: Floats) -> Floats:
        return self.system.apply(self.to_model(vectors))

    def gram(self) -> Floats:
        return self.system.model_gram()

    def apply_gram(self, vectors: Floats) -> Floats:
        return self.from_model(self.system.apply_normal(self.to_model(vectors)))

    def moments(
        self, target: Floats, solved: Floats, gram_solved: Floats, dot: Dot = column_dots
    ) -> Floats:
        return np.array(
            [dot(solved, gram_solved), dot(target, gram_solved), dot(gram_solved, gram_solved)]
        )
