"""Global crustal models in the layout of CRUST1.0: eight layers in each 1-degree cell."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.geometry import distance_rad, unit_vectors
from sola_tomo.parameterizations.grid import Grid

CRUST_GRID = Grid.regular(1)
LAYERS = 8  # water, ice, three of sediment and three of crystalline crust

# Latitude, longitude and radius, in degrees, of the caps that stand for the continents.
# fmt: off
_CONTINENTS = (
    (50, -102, 21), (65, -145, 8), (72, -40, 9), (-10, -58, 17), (-34, -65, 8), (15, 10, 22),
    (-12, 26, 15), (55, 40, 21), (50, 100, 25), (65, 150, 10), (20, 78, 9), (20, 104, 9),
    (-25, 134, 14), (-90, 0, 20),
)
# fmt: on


@dataclass(frozen=True, eq=False)
class Crust:
    """Columns of uniform layers, water first. A global crust has one for each cell of CRUST_GRID.

    `boundaries_km` has shape (columns, 9): the top of each layer and then the Moho, above sea
    level. The properties have shape (columns, 8) and mean nothing where a layer is empty.
    """

    name: str
    boundaries_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    density_g_cm3: Floats
    cells: Integers | None = None  # of CRUST_GRID, after `select`

    def __len__(self) -> int:
        return len(self.boundaries_km)

    @cached_property
    def fingerprint(self) -> str:
        tables = (self.boundaries_km, self.vp_km_s, self.vs_km_s, self.density_g_cm3)
        return hashlib.sha256(np.hstack(tables).tobytes()).hexdigest()[:20]

    @property
    def moho_depth_km(self) -> Floats:
        """Below sea level."""
        return -self.boundaries_km[:, -1]

    @property
    def solid_depth_km(self) -> Floats:
        """The top of the ice or rock, below sea level."""
        return -self.boundaries_km[:, 1]

    @property
    def basement_depth_km(self) -> Floats:
        """The top of the crystalline crust, below sea level."""
        return -self.boundaries_km[:, -4]

    def distinct(self, cells: Integers | slice = slice(None)) -> tuple[Integers, Integers]:
        """One of `cells` of each kind, with similar columns together, and the kind of each."""
        tables = self.vs_km_s, self.vp_km_s, self.density_g_cm3, self.boundaries_km[:, ::-1]
        rows = np.hstack([table[cells] for table in tables])
        order = np.lexsort(rows.T[::-1])  # several times as fast as `np.unique` of rows
        is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))[: len(rows)]
        return np.arange(len(self))[cells][order[is_new]], (is_new.cumsum() - 1)[order.argsort()]

    def select(self, cells: Integers) -> "Crust":
        tables = (self.boundaries_km, self.vp_km_s, self.vs_km_s, self.density_g_cm3)
        boundaries_km, vp_km_s, vs_km_s, density = (table[cells] for table in tables)
        places = cells if len(self) == CRUST_GRID.cell_count else None
        return Crust(self.name, boundaries_km, vp_km_s, vs_km_s, density, places)

    def describe(self, column: int) -> str:
        if self.cells is None:
            return f"column {column + 1} of {self.name}"
        cell = self.cells[column]
        return (
            f"{self.name} at {CRUST_GRID.latitude_deg[cell]:g} N, "
            f"{CRUST_GRID.longitude_deg[cell]:g} E"
        )

    def average(self, lengths_km: sparse.csr_array) -> "Crust":
        """For each path, given its lengths in the columns, the one column that it sees on average.

        Boundaries are averaged by length. Within a layer, density and slowness are averaged by
        volume, which keeps its mass and its vertical travel time.
        """
        share = sparse.diags_array(1 / lengths_km.sum(axis=1)) @ lengths_km
        thickness_km = -np.diff(self.boundaries_km)

        def inverse(values: Floats) -> Floats:
            return np.divide(1, values, out=np.zeros_like(values), where=values > 0)

        def mean(values: Floats) -> Floats:
            return share @ (thickness_km * values) * inverse(share @ thickness_km)

        vp_km_s, vs_km_s = (inverse(mean(inverse(v))) for v in (self.vp_km_s, self.vs_km_s))
        name = f"path-averaged {self.name}"
        return Crust(name, share @ self.boundaries_km, vp_km_s, vs_km_s, mean(self.density_g_cm3))


def simple_crust() -> Crust:
    """Round continents with 38 km of crust in an ocean 4.5 km deep. For demonstrations only."""
    latitude, longitude, radius_deg = np.array(_CONTINENTS, dtype=float).T
    centres = unit_vectors(latitude, longitude)
    inland_deg = radius_deg - np.degrees(distance_rad(CRUST_GRID.centres[:, None], centres))
    land = np.clip(0.5 + inland_deg.max(axis=1) / 4, 0, 1).round(1)[:, None]
    ocean = np.array([0, -4.5, -4.5, -4.8, -4.8, -4.8, -5.5, -7, -11.5])
    continent = np.array([0, 0, 0, -0.5, -0.5, -0.5, -13, -25, -38])
    properties = (
        [1.5, 0, 2.2, 0, 0, 6.0, 6.5, 7.0],
        [0.0, 0, 1.0, 0, 0, 3.4, 3.7, 3.95],
        [1.02, 0, 2.0, 0, 0, 2.7, 2.85, 3.0],
    )
    vp_km_s, vs_km_s, density = (np.tile(row, (len(land), 1)) for row in properties)
    boundaries_km = ocean + land * (continent - ocean)
    return Crust("simple built-in crust", boundaries_km, vp_km_s, vs_km_s, density)
