"""The delay that comes from a source lying in its own crustal column instead of the reference.

The phase with which a wave leaves depends on the mode's strains at the source (Dahlen & Tromp
1998, section 16.5), and so on the structure there. A receiver's column changes only amplitudes.
"""

import numpy as np
import pandas as pd

from sola_tomo.arrays import Booleans, Complexes, Floats, Integers
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.model import CRUST_GRID, Crust
from sola_tomo.data.delays import MECHANISM, is_group, major_fraction, path_ends
from sola_tomo.earth.model import RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM, azimuth_rad
from sola_tomo.normal_modes.core import Wave
from sola_tomo.normal_modes.excitation import radiation, radiation_along_path
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import DEEPEST_EARTHQUAKE_KM, compute_dispersion
from sola_tomo.threads import in_threads

_INSIDE_BASEMENT_KM = 0.01


def has_one_radiation(rows: pd.DataFrame) -> Booleans:
    """Whether each is a phase with a mechanism and one arc. Two leave in opposite directions."""
    has_mechanism = rows.reindex(columns=MECHANISM).notna().all(axis=1).to_numpy()
    return has_mechanism & (major_fraction(rows) % 1 == 0) & ~is_group(rows)


def source_radius_in_column_km(crust: Crust, column: int, depth_km: Floats) -> Floats:
    """Depths count from sea level, and a source above the crystalline crust is put on its top.

    In soft sediment, the same moment would stand for a far larger earthquake.
    """
    top_km = crust.basement_depth_km[column] + _INSIDE_BASEMENT_KM
    return EARTH_RADIUS_KM - np.maximum(depth_km, top_km)


def source_delay_s(columns: Columns, rows: pd.DataFrame, jobs: int = 1) -> Floats:
    """For each row of a delay table, positive when late, and zero where it has no mechanism.

    `columns` are those of a whole crust. The result lies within half a period.
    """
    delay_s, mechanisms = np.zeros(len(rows)), rows.reindex(columns=MECHANISM).to_numpy(float)
    is_earthquake = np.isfinite(mechanisms).all(axis=1) & (
        mechanisms[:, 0] <= DEEPEST_EARTHQUAKE_KM
    )
    known = np.flatnonzero(has_one_radiation(rows) & is_earthquake)
    for (wave, overtone), part in rows.iloc[known].groupby(["wave", "overtone"]).indices.items():
        branch = rows.iloc[known[part]]
        delay_s[known[part]] = _branch_delay_s(columns, wave, int(overtone), branch, jobs)
    return delay_s


def _branch_delay_s(
    columns: Columns, wave: Wave, overtone: int, rows: pd.DataFrame, jobs: int
) -> Floats:
    periods_s, period_of = np.unique(rows["period_s"], return_inverse=True)
    depth_km, tensors_nm = rows[MECHANISM[0]].to_numpy(), rows[MECHANISM[1:]].to_numpy()
    azimuth = azimuth_rad(*path_ends(rows)) + np.pi * major_fraction(rows)
    cells = pd.Series(CRUST_GRID.locate(rows["src_lat"], rows["src_lon"]))
    delay_s = np.empty(len(rows))

    def branch(model: RadialModel, deepest_km: float) -> Modes:
        reach_km = max(deepest_km, model.outer_radius_km - model.solid_surface_km) + 1
        return compute_dispersion(
            model, wave, periods_s, overtone=overtone, eigenfunction_depth_km=reach_km
        )

    def sent(modes: Modes, at_km: float, members: Integers) -> Complexes:
        """The wave along each path, for a mode that is positive on the solid surface."""
        pattern = radiation(modes, at_km, tensors_nm[members], azimuth[members])
        u, _, w, *_ = modes.at_radius(modes.model.solid_surface_km)
        signed = radiation_along_path(pattern) * np.sign(w if modes.is_toroidal else u)
        return signed[np.arange(len(members)), period_of[members]]

    def fill(group: tuple[int, Integers]) -> None:
        cell, members = group
        model = columns.model(cell, columns.crust.describe(cell))
        depths_km, depth_of = np.unique(depth_km[members], return_inverse=True)
        own_km = model.outer_radius_km - source_radius_in_column_km(columns.crust, cell, depths_km)
        own = branch(model, own_km[-1])
        for index, (plain_km, at_km) in enumerate(zip(depths_km, own_km, strict=True)):
            part = members[depth_of == index]
            turn_rad = np.angle(sent(own, at_km, part) * sent(reference, plain_km, part).conj())
            delay_s[part] = turn_rad / (2 * np.pi) * periods_s[period_of[part]]

    reference = branch(columns.reference, depth_km.max())
    in_threads(fill, cells.groupby(cells).indices.items(), jobs)
    return delay_s
