"""What targets and resolution need to know of a grid, so that nodes can serve as well as cells."""

from typing import Protocol

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.geometry import EARTH_RADIUS_KM


class Cells(Protocol):
    """Layers of the same cells. `centres` are unit vectors, and `depth_km` is each layer's."""

    @property
    def centres(self) -> Floats: ...

    @property
    def depth_km(self) -> Floats: ...

    @property
    def depth_edges_km(self) -> tuple[float, ...]: ...

    @property
    def spacing_km(self) -> float: ...


def squared_chords(these: Floats, those: Floats) -> Floats:
    """Between all pairs of unit vectors. Counting from one of them keeps short chords exact."""
    these, those = these - these[0], those - these[0]
    squares = np.sum(these**2, axis=1)[:, None] + np.sum(those**2, axis=1) - 2 * these @ those.T
    return np.clip(squares, 0, 4)


def arc_km(squared_chord: Floats) -> Floats:
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(squared_chord) / 2)
