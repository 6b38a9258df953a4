"""The fields that targets average on a grid, and the parameters that are reported of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.inversion.invert import Problem
from sola_tomo.inversion.noise import RowErrors
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.kernels.azimuthal import direction_frames
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.stacking import side_by_side
from sola_tomo.sola.averager import Quantity
from sola_tomo.sola.misfit import LOCALISED_MISFIT
from sola_tomo.sola.sources import ErrorSource
from sola_tomo.sola.system import System

Changes = Mapping[str, Floats]  # a model: relative changes in each cell, by name


DIRECTIONS = ("gc", "gs")  # the terms in cos and sin of twice the azimuth; they must come last


def variable_of(parameter: str) -> str:
    """Its name in a model file."""
    return parameter if parameter in DIRECTIONS else f"dln{parameter}"


class Field(NamedTuple):
    """One thing that is sought in every cell. It is reported as `variable_of` its name.

    Attributes
    ----------
    meaning
        Completes "the relative change of ..." or, for a direction, "the local average of ...".
    matrix
        G, in seconds for a relative change of 1. It may have lateral maps of its own.
    expected_rms
        The expected size of its averages, as a fraction. Misfits count in proportion to it.
    of_model
        Its value in a model, as weights on the model's changes. By default it is that of its name.
    needs
        It is localised only where these parameters are too.
    reached
        Gives the cells of a layer in which it has an average. By default they are all that G sees.
    """

    name: str
    meaning: str
    matrix: FactoredMatrix
    expected_rms: float
    of_model: Mapping[str, float] | None = None
    needs: tuple[str, ...] = ()
    reached: Callable[[], Booleans] | None = None


class Sum(NamedTuple):
    """A parameter that is reported too: the first of the `weights` is 1, and names its own field.

    `other` is a change of those fields that leaves the sum as it is. `reached` is as for a field.
    """

    name: str
    meaning: str
    weights: Mapping[str, float]
    other: Mapping[str, float]
    reached: Callable[[], Booleans]


@dataclass(frozen=True, eq=False)
class Fields:
    """The solver sees them one after another, each scaled to the expected size of the first."""

    sought: Sequence[Field]
    sums: Sequence[Sum] = ()

    @property
    def meanings(self) -> dict[str, str]:
        """Of the parameters, in the order of all results."""
        return {x.name: x.meaning for x in self.sought} | {x.name: x.meaning for x in self.sums}

    @cached_property
    def scales(self) -> Floats:
        return np.array([field.expected_rms for field in self.sought]) / self.sought[0].expected_rms

    @cached_property
    def matrix(self) -> FactoredMatrix:
        return side_by_side(
            [
                one if scale == 1 else one.with_depth([scale * x.depth for x in one.groups])
                for (_, _, one, *_), scale in zip(self.sought, self.scales.tolist(), strict=True)
            ]
        )

    @cached_property
    def quantities(self) -> list[Quantity]:
        names = [field.name for field in self.sought]

        def quantity(weights: Mapping[str, float], *others: Mapping[str, float]) -> Quantity:
            changes = [{next(iter(weights)): 1}, *others]
            changes += [{name: 1} for name in names if name not in weights]
            first, *rest = np.array([[x.get(n, 0) for n in names] for x in (weights, *changes)])
            own, *ways = (tuple((change / self.scales).tolist()) for change in rest)
            return Quantity(tuple((first * self.scales).tolist()), own, tuple(ways))

        return [quantity({name: 1}) for name in names] + [
            quantity(x.weights, x.other) for x in self.sums
        ]

    def field_of(self, parameter: str) -> Field:
        """The field whose change counts as one of the parameter alone."""
        own = {one.name: next(iter(one.weights)) for one in self.sums}.get(parameter, parameter)
        return next(field for field in self.sought if field.name == own)

    def problem(
        self, errors: RowErrors, targets: GridTargets, unsought: Sequence[ErrorSource] = ()
    ) -> Problem:
        """The source "data" includes what paths share, which the weights leave out."""
        count, roots = len(self.sought), [one.root for one in unsought if one.in_weights]
        volumes = np.tile(targets.volumes, count)
        sigma_s = errors.sigma_s if errors.covariance is None else None  # they differ for repeats
        grid, turns = self.matrix.grid, self.sought[-1].name == DIRECTIONS[-1]
        frames = direction_frames(grid) if grid and turns else None
        system = System(self.matrix, sigma_s, volumes, errors.covariance, count, roots, frames)
        root = errors.root or sparse.diags_array(errors.sigma_s)
        data = ErrorSource("data", "the errors of the data", lambda: root)
        return Problem(system, targets, [data, *unsought], self.quantities)

    def of_rows(self, chosen: Booleans) -> "Fields":
        """The same for some of the data. The fields still share their maps."""
        part = replace(self)
        part.__dict__["matrix"] = self.matrix.select(chosen)
        return part

    def values(self, model: Changes) -> Floats:
        """As the solver sees them. What the model does not give is zero."""
        nothing = np.zeros(self.sought[0].matrix.shape[1])
        values = [
            sum(w * model.get(n, nothing) for n, w in (field.of_model or {field.name: 1}).items())
            for field in self.sought
        ]
        return (np.array(values) / self.scales[:, None]).ravel()

    def estimated(self, targets: GridTargets) -> Booleans:
        """As (parameters, cells). No average lies in the crust, or where no kernel reaches."""
        mantle = np.ones(targets.radius_km.shape) if targets.share is None else targets.share
        cells = [(one.reached or one.matrix.touched_cells)() for one in self.sought]
        cells += [one.reached() for one in self.sums]
        return np.array([((mantle > 0) & one).ravel() for one in cells])

    def localised(self, misfit: Floats, estimated: Booleans) -> Booleans:
        """All three are (parameters, cells)."""
        flags = dict(zip(self.meanings, (misfit < LOCALISED_MISFIT) & estimated, strict=True))
        needs = {field.name: field.needs for field in self.sought}
        return np.array([np.all([flags[x] for x in (n, *needs.get(n, ()))], axis=0) for n in flags])
