"""Joining factored matrices: the columns of several fields, and the rows of several waves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import Maps, RowGroup
from sola_tomo.kernels.panels import Panels


@dataclass(frozen=True)
class JoinedMaps(Maps):
    """The terms of several sets of maps, each with a pattern of its own."""

    parts: Sequence[Maps]

    def open(self) -> list[sparse.csr_array]:
        return [matrix for part in self.parts for matrix in part.open()]

    @cached_property
    def touched_cells(self) -> Booleans:
        return np.any([part.touched_cells for part in self.parts], axis=0)

    def panels(self, keep: bool) -> list[Panels]:
        return [panels for part in self.parts for panels in part.panels(keep)]


def side_by_side(matrices: Sequence[FactoredMatrix]) -> FactoredMatrix:
    """The layers of several matrices that have the same groups of rows. Equal maps are shared."""
    first, groups = matrices[0], []
    if len(matrices) == 1:
        return first
    ends = np.cumsum([matrix.layer_count for matrix in matrices]).tolist()
    for alike in zip(*(matrix.groups for matrix in matrices), strict=True):
        if not all(np.array_equal(group.rows, alike[0].rows) for group in alike):
            raise ValueError("matrices that stand side by side must group their rows alike")
        cells = (first.cell_count,) * any(group.depth.ndim == 3 for group in alike)
        dtype = np.result_type(*(group.depth for group in alike))
        terms: dict[int, tuple[Maps, Floats]] = {}
        for group, matrix, end in zip(alike, matrices, ends, strict=True):
            room = np.zeros((len(group.depth), ends[-1], *cells), dtype)
            depth = terms.setdefault(id(group.maps), (group.maps, room))[1]
            own = np.atleast_3d(group.depth) if cells else group.depth
            depth[:, end - matrix.layer_count : end] = own
        maps, depths = zip(*terms.values(), strict=True)
        joined = maps[0] if len(maps) == 1 else JoinedMaps(maps)
        groups.append(RowGroup(alike[0].rows, np.concatenate(depths), joined))
    return FactoredMatrix(groups, ends[-1], first.cell_count, first.grid, first.spread)


def one_below_another(matrices: Sequence[FactoredMatrix]) -> FactoredMatrix:
    """The rows of several matrices that have the same columns."""
    first, starts = matrices[0], np.cumsum([0] + [matrix.own_rows for matrix in matrices])
    groups = [
        replace(group, rows=group.rows + start)
        for matrix, start in zip(matrices, starts.tolist(), strict=False)
        for group in matrix.groups
    ]
    spread = first.spread
    if len(matrices) > 1 and any(matrix.spread is not None for matrix in matrices):
        spreads = [
            sparse.eye_array(x.own_rows, dtype="f4") if x.spread is None else x.spread
            for x in matrices
        ]
        spread = sparse.block_diag(spreads, format="csr")
    return FactoredMatrix(groups, first.layer_count, first.cell_count, first.grid, spread)
