"""The Earth that the demo's waves cross, and the delays that ray theory gives in it.

It has a known pattern of shear velocity, which vsv and vsh share and vp follows. It also has all
that the error budget expects: another Moho than the assumed one, and changes of the parameters
that are not sought. Neither the Born kernels nor the budget's own code play a part.
"""

from dataclasses import replace

import numpy as np

from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import column_functions, local_waves
from sola_tomo.crust.model import CRUST_GRID, Crust
from sola_tomo.geometry import EARTH_RADIUS_KM, unit_vectors
from sola_tomo.normal_modes.depth_kernels import terms_by_parameter
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.threads import in_threads

PERIODS_S = np.geomspace(280, 25, 10)
# fmt: off
# Gaussian anomalies: latitude, longitude, lateral sigma (km), depth and its sigma (km), dlnvsv.
_ANOMALIES = (
    (-25, -112, 1300, 70, 70, -0.035),
    (5, -105, 1100, 70, 70, -0.035),
    (-55, -140, 1300, 70, 60, -0.025),
    (22, 160, 1900, 80, 70, 0.04),
    (-28, -160, 1200, 90, 60, 0.025),
    (20, -155, 900, 170, 90, -0.03),
    (-15, 178, 900, 110, 80, -0.03),
    (45, -165, 1100, 100, 60, 0.02),
    (-10, -138, 1000, 190, 70, 0.02),
)
# fmt: on
_FOLLOWS_VSV = {"vsv": 1.0, "vsh": 1.0, "vpv": 0.55, "vph": 0.55}
# Independent random fields: the RMS change that each gives to some parameters.
_UNSOUGHT = (
    {"vpv": 0.005, "vph": 0.005},
    {"vpv": -0.005, "vph": 0.005},
    {"density": 0.005},
    {"eta": 0.01},
    {"vsh": 0.01},
)
_THICKNESS_RMS = 0.12
_SMOOTH_KM, _SMOOTH_DEPTH_KM = 1000.0, 100.0
_SPACING_DEG, _COSINES, _COLUMNS_PER_TASK = 2, 300, 500


def true_dlnvsv(positions: Floats, depth_km: Floats) -> Floats:
    """The known mantle, with shape (depths, *positions)."""
    latitude, longitude, width_km, middle_km, height_km, size = np.array(_ANOMALIES).T
    distance_km = EARTH_RADIUS_KM * np.arccos(
        np.clip(positions @ unit_vectors(latitude, longitude).T, -1, 1)
    )
    vertical = size * np.exp(-0.5 * ((depth_km[:, None] - middle_km) / height_km) ** 2)
    return np.tensordot(vertical, np.exp(-0.5 * (distance_km / width_km) ** 2), (1, -1))


def ray_delays_s(
    assumed: Columns,
    depth_edges_km: tuple[float, ...],
    sources: Floats,
    receivers: Floats,
    random: np.random.Generator,
    jobs: int = 1,
) -> Floats:
    """How much later than in the `assumed` columns Rayleigh waves come, as (paths, PERIODS_S)."""
    grid = Grid.equal_area(_SPACING_DEG, depth_edges_km)
    lengths_km = path_lengths_km(grid, sources, receivers)
    crossed = np.unique(lengths_km.indices)
    positions, depth_km = grid.centres[crossed], grid.depth_km
    crust = assumed.crust.select(CRUST_GRID.locate(grid.latitude_deg, grid.longitude_deg)[crossed])
    # Whole percents leave few distinct columns to solve.
    thickening = (_THICKNESS_RMS * _smooth_field(random, positions, np.zeros(1))[0]).round(2)
    true = Columns(assumed.reference, _with_another_moho(crust, thickening), assumed.q_mu)
    slowness_s_km, per_change = _solve(true, depth_edges_km, jobs)
    slowness_s_km -= _solve(Columns(assumed.reference, crust, assumed.q_mu), None, jobs)[0]
    fields = [(_FOLLOWS_VSV, true_dlnvsv(positions, depth_km))]
    fields += [(sizes, _smooth_field(random, positions, depth_km)) for sizes in _UNSOUGHT]
    for sizes, field in fields:
        for name, size in sizes.items():
            slowness_s_km += size * np.einsum("cpl,lc->cp", per_change[name], field)
    return lengths_km[:, crossed] @ slowness_s_km


def _smooth_field(random: np.random.Generator, positions: Floats, depth_km: Floats) -> Floats:
    """Unit variance, as (depths, positions). A sum of cosines with Gaussian wavenumbers has the
    correlation exp(-(distance / length)^2)."""
    wavenumbers = random.normal(0, np.sqrt(2), (4, _COSINES))
    lateral = positions * EARTH_RADIUS_KM / _SMOOTH_KM @ wavenumbers[:3]
    vertical = np.outer(depth_km / _SMOOTH_DEPTH_KM, wavenumbers[3])
    vertical += random.uniform(0, 2 * np.pi, _COSINES)
    return np.sqrt(2 / _COSINES) * (np.exp(1j * vertical) @ np.exp(1j * lateral).T).real


def _with_another_moho(crust: Crust, thickening: Floats) -> Crust:
    """The lowest layer grows by this share of the solid crust, or the mantle cuts into it."""
    moho_km = crust.moho_depth_km + thickening * (crust.moho_depth_km - crust.solid_depth_km)
    boundaries_km = np.maximum(crust.boundaries_km, -moho_km[:, None])
    boundaries_km[:, -1] = -moho_km
    return replace(crust, boundaries_km=boundaries_km)


def _solve(
    columns: Columns, depth_edges_km: tuple[float, ...] | None, jobs: int
) -> tuple[Floats, dict[str, Floats]]:
    """Slowness in s/km as (columns, periods), and its change with the mantle of any layers."""
    distinct, kinds = columns.crust.distinct()

    def solve(cells: Integers) -> tuple[Floats, Floats]:
        branch = columns.only(cells), "rayleigh", 0, PERIODS_S
        if depth_edges_km is None:
            return local_waves(*branch).phase_velocity_km_s.T, np.empty(0)
        waves, functions = column_functions(*branch, depth_edges_km)
        return waves.phase_velocity_km_s.T, functions.layers

    tasks = [distinct[part] for part in slices(len(distinct), _COLUMNS_PER_TASK)]
    velocity_km_s, layers = map(np.concatenate, zip(*in_threads(solve, tasks, jobs), strict=True))
    if depth_edges_km is None:
        return 1 / velocity_km_s[kinds], {}
    # The slowness is (l + 1/2) / (omega R), and a ray scatters forward, where the terms add up.
    per_wavenumber = PERIODS_S[:, None] / (2 * np.pi * EARTH_RADIUS_KM)
    terms = terms_by_parameter(np.moveaxis(layers, -1, 0))
    per_change = {name: (per_wavenumber * x.sum(axis=0))[kinds] for name, x in terms.items()}
    return 1 / velocity_km_s[kinds], per_change
