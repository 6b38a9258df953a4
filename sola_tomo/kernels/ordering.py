"""An order of paths or places in which the rows of a panel touch the same cells."""

import numpy as np

from sola_tomo.arrays import Floats, Integers
from sola_tomo.kernels.panels import PANEL_ROWS


def neighbours_together(sources: Floats, receivers: Floats, major_share: Floats) -> Integers:
    """The positions of the paths, sorted `in_panels`.

    A path is described by its middle and by the direction and length of its chord, whichever way
    it runs.
    """
    chord = receivers - sources
    scale = 2 * np.linalg.norm(chord, axis=1)[:, None]
    spread = (chord[:, :, None] * chord[:, None]).reshape(-1, 9) / scale
    return in_panels(np.column_stack([(sources + receivers) / 2, spread, 4 * major_share]))


def in_panels(shapes: Floats) -> Integers:
    """The positions of some points, sorted by halving each group along its principal axis.

    All groups of one level are halved at once, between the panels of a product.
    """
    shapes = shapes.astype(np.float32)
    order, starts = np.arange(len(shapes)), np.array([0])
    while (sizes := np.diff(starts, append=len(order))).max() > PANEL_ROWS:
        group = np.repeat(np.arange(len(starts)), sizes)
        position = _along_principal_axes(shapes[order], starts, sizes)
        order = order[np.argsort(group + position / (4 * np.abs(position).max() + 1))]
        cuts = starts + PANEL_ROWS * -(-sizes // (2 * PANEL_ROWS))
        starts = np.union1d(starts, cuts[sizes > PANEL_ROWS])
    return order


def _along_principal_axes(points: Floats, starts: Integers, sizes: Integers) -> Floats:
    """Each point's place along the direction in which its group is widest, by power iteration."""
    means = np.add.reduceat(points, starts) / sizes[:, None].astype(points.dtype)
    points = points - np.repeat(means, sizes, axis=0)
    widest = np.add.reduceat(points**2, starts).argmax(axis=1)
    position = points[np.arange(len(points)), np.repeat(widest, sizes)]
    for _ in range(2):
        axes = np.add.reduceat(points * position[:, None], starts)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True) + np.float32(1e-30)
        position = np.einsum("ij,ij->i", points, np.repeat(axes, sizes, axis=0))
    return position
