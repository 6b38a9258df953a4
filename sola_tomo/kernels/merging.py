"""Which neighbouring cells the data can hardly tell apart."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Floats, Integers


class Tree(NamedTuple):
    """Cells in the `order` that halving them again and again gives, so each half is a run of it.

    `contrast[i]` belongs to the cut between cells i and i + 1 of that order. It is the weight that
    the data give to the difference between its two halves, or to any finer one within them.
    """

    order: Integers
    contrast: Floats

    @classmethod
    def of(cls, places: Floats, areas: Floats, maps: sparse.csr_array) -> "Tree":
        """`places` has a row of coordinates for each cell, and `maps` a column."""
        order, levels = np.arange(len(areas)), [np.array([0, len(areas)])]
        while (sizes := np.diff(edges := levels[-1])).max() > 1:
            run = np.repeat(np.arange(len(sizes)), sizes)
            points = places[order].astype(float)
            points -= (np.add.reduceat(points, edges[:-1]) / sizes[:, None])[run]
            moments = np.add.reduceat(points[:, :, None] * points[:, None], edges[:-1])
            along = np.sum(points * np.linalg.eigh(moments)[1][run, :, -1], axis=1)
            order = order[np.lexsort((along, run))]
            levels.append(np.union1d(edges, edges[:-1] + sizes // 2))

        contrast, finest = np.zeros(len(areas) - 1), np.zeros(len(areas))
        sums, area = maps.T.tocsr()[order], areas[order]
        for coarse, fine in zip(levels[-2::-1], levels[:0:-1], strict=True):
            first = np.searchsorted(fine, coarse)
            left = first[:-1][np.diff(first) == 2]
            # The model of unit length that is uniform on each half, and has no mean.
            height = np.sqrt(area[left] * area[left + 1] / (area[left] + area[left + 1]))
            halves = [
                sparse.diags_array((height / area[side]).astype(maps.dtype)) @ sums[side]
                for side in (left, left + 1)
            ]
            own = (halves[0] - halves[1]).power(2).sum(axis=1)
            finest[left] = contrast[fine[left + 1] - 1] = np.maximum.reduce(
                [own, finest[left], finest[left + 1]]
            )
            joining = np.ones(len(area), maps.dtype), np.arange(len(area)), first
            sums = sparse.csr_array(joining) @ sums
            area, finest = np.add.reduceat(area, first[:-1]), finest[first[:-1]]
        return cls(order, contrast)

    def contrast_leaving(self, count: int) -> float:
        """The limit for which `labels` leaves at most so many cells."""
        return float(np.sort(self.contrast)[-count]) if count <= len(self.contrast) else 0.0

    def labels(self, least: float) -> Integers:
        """The merged cell of each cell, if only cuts above the `least` contrast are made."""
        labels = np.empty_like(self.order)
        labels[self.order] = np.cumsum(np.append(0, self.contrast > least))
        return labels
