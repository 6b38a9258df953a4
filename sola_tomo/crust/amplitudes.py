"""How the crust changes the size of a surface wave: at the source, on the way and at the station.

In ray theory a wave keeps its flux of energy (Dahlen & Tromp 1998, section 16.5). Its amplitude is

    (strain at the source) x (motion at the station) x exp(-integral of omega / (2 U Q) dx),

with the local mode at each place. U is its group velocity and k its wavenumber. Each end is scaled
by k^(1/4) / U^(1/2), which is the root of what a sum over the modes of one branch brings with it.
Under an ocean a Love wave of 40 s sinks into the weak asthenosphere, and all three factors fall.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.crust.sources import source_radius_in_column_km
from sola_tomo.geometry import EARTH_RADIUS_KM, distance_rad
from sola_tomo.normal_modes.core import SurfaceWave
from sola_tomo.normal_modes.excitation import source_strains, strains_of
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import (
    DEEPEST_EARTHQUAKE_KM,
    branch_at_radii,
    compute_dispersion,
)

# Love overtones arrive with the fundamental mode and share its dependence on the crust. Those of
# Rayleigh waves come earlier, and a crust changes their size by only a few percent.
BRANCHES = {"rayleigh": 1, "love": 4}
_LONGEST_OVERTONE_S = 150.0  # beyond it they hardly feel the crust, and the higher ones end
# A mode takes on a new shape only over a good part of its beat with the first overtone, which is
# 800 to 2600 km long at 40 s. So the crust near a path's end is weighted by exp(-distance / this).
# Real Love waves fit 500 to 1500 km equally well, and the end's own cell less well.
_ADJUSTMENT_KM = 1000.0
_DEPTHS_KM = np.concatenate(
    [np.arange(80.0), np.arange(80, 300, 5), np.arange(300, DEEPEST_EARTHQUAKE_KM + 1, 10)]
)
# Columns are of one kind if they fall between the same of all these edges.
_THICKNESS_EDGES_KM = np.geomspace(6, 70, 14)
_WATER_EDGES_KM, _SOFT_EDGES_KM = (1.0, 3.5), (3.0,)


class WaveChanges(NamedTuple):
    """Relative to the reference, with the shape (paths, branches, periods).

    `delay_s` is the phase delay, positive when late. `log_gain` is the logarithm of the ratio of
    amplitudes. `strain_turn` has the four `source_strains` on a further first axis. It is the
    change of their direction, as a unit vector; the change of their size is in `log_gain`.
    """

    delay_s: Floats
    log_gain: Floats
    strain_turn: Floats


class _Waves(NamedTuple):
    """What some modes do along a path and at its ends. The last axes are (branches, periods)."""

    slowness_s_km: Floats
    decay_per_km: Floats
    log_motion: Floats
    strains: Floats


@dataclass(frozen=True, eq=False)
class CrustKinds:
    """A crust's columns, sorted into a few dozen kinds that give a wave much the same size."""

    kind_of_cell: Integers
    means: Columns

    @classmethod
    def of(cls, columns: Columns) -> "CrustKinds":
        crust = columns.crust
        features = (
            np.digitize(crust.moho_depth_km - crust.solid_depth_km, _THICKNESS_EDGES_KM),
            np.digitize(crust.solid_depth_km, _WATER_EDGES_KM),
            np.digitize(crust.basement_depth_km - crust.solid_depth_km, _SOFT_EDGES_KM),
        )
        shape = [feature.max() + 1 for feature in features]
        kind = np.unique(np.ravel_multi_index(features, shape), return_inverse=True)[1]
        members = sparse.csr_array((CRUST_GRID.solid_angles, (kind, np.arange(len(crust)))))
        return cls(kind, Columns(columns.reference, crust.average(members), columns.q_mu))

    def solve(
        self, wave: SurfaceWave, periods_s: Floats, cells: Integers | None = None
    ) -> "KindWaves":
        """The waves of the kinds that occur in `cells`, or of all."""
        kinds = np.unique(self.kind_of_cell if cells is None else self.kind_of_cell[cells])
        columns = [self._column_waves(kind, wave, periods_s) for kind in kinds]
        reference = [
            compute_dispersion(self.means.reference, wave, _solved_s(periods_s, n), overtone=n)
            for n in range(BRANCHES[wave])
        ]
        stacked = _Waves(*map(np.stack, zip(*columns, strict=True)))
        return KindWaves(np.searchsorted(kinds, self.kind_of_cell), stacked, reference)

    def _column_waves(self, kind: int, wave: str, periods_s: Floats) -> _Waves:
        model = self.means.model(kind, self.means.crust.describe(kind))
        # As in any synthetic, depths count from the outer radius, so from the top of high land.
        below_sea_km = _DEPTHS_KM - (model.outer_radius_km - EARTH_RADIUS_KM)
        source_km = source_radius_in_column_km(self.means.crust, kind, below_sea_km)
        radius_km = np.append(source_km[::-1], model.solid_surface_km)
        branches = []
        for overtone in range(BRANCHES[wave]):
            solved_s, back = np.unique(_solved_s(periods_s, overtone), return_inverse=True)
            modes = branch_at_radii(model, wave, solved_s, overtone, radius_km).select(back)
            fields = modes.eigenfunctions.T
            strains = strains_of(fields[:, -2::-1], source_km[:, None], modes.wavenumber)
            branches.append(_waves_of(modes, fields[:, -1], strains))
        return _Waves(*(np.stack(part, axis=-2) for part in zip(*branches, strict=True)))


@dataclass(frozen=True, eq=False)
class KindWaves:
    """The branches of one wave in the kinds of crust, with the kinds on the first axis."""

    kind_of_cell: Integers
    waves: _Waves
    reference: list[Modes]

    def along(
        self, source: Floats, depth_km: float, receivers: Floats, lengths_km: sparse.csr_array
    ) -> WaveChanges:
        """For paths from one source, which have `lengths_km` in the cells of the crust."""
        path = np.repeat(np.arange(len(receivers)), np.diff(lengths_km.indptr))
        cells, shape = lengths_km.indices, (len(receivers), len(self.waves.log_motion))
        entries = np.ravel_multi_index((path, self.kind_of_cell[cells]), shape)

        def by_kind(values: Floats) -> Floats:
            return np.bincount(entries, values, np.prod(shape)).reshape(shape)

        def share_near(ends: Floats) -> Floats:
            away_km = EARTH_RADIUS_KM * distance_rad(ends, CRUST_GRID.centres[cells])
            weights = by_kind(lengths_km.data * np.exp(-away_km / _ADJUSTMENT_KM))
            return weights / weights.sum(axis=1, keepdims=True)

        own, plain = self.waves, self._reference_waves(depth_km)
        crossed_km = by_kind(lengths_km.data)
        delay_s = np.tensordot(crossed_km, own.slowness_s_km - plain.slowness_s_km, 1)
        log_gain = np.tensordot(share_near(receivers[path]), own.log_motion - plain.log_motion, 1)
        log_gain -= np.tensordot(crossed_km, own.decay_per_km - plain.decay_per_km, 1)

        below = int(np.clip(np.searchsorted(_DEPTHS_KM, depth_km), 1, len(_DEPTHS_KM) - 1))
        between = np.interp(depth_km, _DEPTHS_KM[below - 1 : below + 1], [0, 1])
        at_depth = (1 - between) * own.strains[:, :, below - 1] + between * own.strains[:, :, below]
        strains = np.tensordot(share_near(source), at_depth, 1).swapaxes(0, 1)
        size, plain_size = (np.linalg.norm(each, axis=0) for each in (strains, plain.strains))
        # The solver leaves zeros where a mode has died away, far below its reach.
        felt = (size > 0) & (plain_size > 0)
        size, plain_size = np.where(felt, size, 1), np.where(felt, plain_size, 1)
        turn = felt * (strains / size - plain.strains[:, None] / plain_size)
        return WaveChanges(delay_s, log_gain + np.log(size / plain_size), turn)

    def _reference_waves(self, depth_km: float) -> _Waves:
        branches = [
            _waves_of(
                modes,
                modes.at_radius(modes.model.solid_surface_km),
                source_strains(modes, depth_km),
            )
            for modes in self.reference
        ]
        return _Waves(*(np.stack(part, axis=-2) for part in zip(*branches, strict=True)))


def _solved_s(periods_s: Floats, overtone: int) -> Floats:
    return np.minimum(periods_s, _LONGEST_OVERTONE_S) if overtone else periods_s


def _waves_of(modes: Modes, at_surface: Floats, strains: Floats) -> _Waves:
    phase_km_s, group_km_s = modes.velocities_at_sea_level_km_s
    motion = at_surface[2 if modes.is_toroidal else 0]
    flux = modes.wavenumber**0.25 / np.sqrt(group_km_s)
    decay_per_km = modes.omega_rad_s / (2 * group_km_s * modes.quality)
    log_motion = np.log(np.abs(flux * motion))
    return _Waves(1 / phase_km_s, decay_per_km, log_motion, flux * np.sign(motion) * strains)
