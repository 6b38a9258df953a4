"""The matrix G of a delay table: seconds of delay per unit relative change in each cell."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.data.delays import MECHANISM, major_fraction, path_ends
from sola_tomo.earth.model import RadialModel
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, azimuth_rad, distance_rad, split_into_clusters
from sola_tomo.kernels.factored import FactoredMatrix, Maps, MapsInMemory, RowGroup
from sola_tomo.kernels.maps import PathSet, Scattering, born_maps, ray_maps
from sola_tomo.measurement.windows import lag_window
from sola_tomo.normal_modes.depth_kernels import PARAMETERS, DepthKernels, compute_depth_kernels
from sola_tomo.normal_modes.excitation import radiation, radiation_along_path, radiation_rms
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import DEEPEST_EARTHQUAKE_KM, compute_dispersion
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import progress
from sola_tomo.settings import Settings

Unknown = Literal["vsv", "vsh", "vs", "vpv", "vph", "eta", "density", "phase_velocity"]
WINDOW = ["window_length_s", "time_bandwidth", "tapers"]
_LAG_SAMPLES = 65
_ROWS_PER_CLUSTER = 256
_SMALLEST_SINE = 1e-6


class KernelSettings(Settings):
    """How delays depend on the model. docs/configuration.md explains each choice."""

    theory: Literal["finite_frequency", "ray"] = "finite_frequency"
    bandwidth: float = Field(default=0.5, ge=0.05, le=1)
    vp_to_vs: float = Field(default=0.0, ge=-5, le=5)
    density_to_vs: float = Field(default=0.0, ge=-5, le=5)


@dataclass(frozen=True)
class RowSet:
    """Rows of a table that share a wave, a period and a kind of kernel."""

    name: str
    rows: Integers
    depth: Floats
    compute_maps: Callable[[], list[sparse.csr_array]]
    definition: tuple[object, ...]  # all that the maps depend on


def build_sensitivity(
    model: RadialModel,
    delays: pd.DataFrame,
    grid: Grid,
    parameter: Unknown = "vsv",
    settings: KernelSettings | None = None,
    *,
    amplitude: bool = False,
    jobs: int = 1,
    keep: Callable[[RowSet], Maps] | None = None,
) -> FactoredMatrix:
    """G as a SciPy LinearOperator, with one row for each row of `delays`.

    Parameters
    ----------
    delays
        Needs the columns src_lat, src_lon, rec_lat, rec_lon, wave, overtone and period_s.
        A row with a source mechanism gets its radiation pattern and all three scattering terms,
        and one with a window gets that window's tapers. Other rows get forward scattering and
        the bandwidth of `settings`.
    parameter
        What changes. "vs" is vsv and vsh together. "phase_velocity" gives 2-D kernels, on a grid
        of one layer.
    amplitude
        Give the change of ln(amplitude) by focusing, instead of the delay in seconds.
    keep
        Decides where the maps of each set of rows are kept; by default, in memory.
    """
    settings = settings or KernelSettings()
    if amplitude and settings.theory == "ray":
        raise InputError("amplitude kernels need finite-frequency theory.")
    if parameter == "phase_velocity" and grid.layer_count != 1:
        raise InputError("phase-velocity kernels need a grid of one layer.")
    sets = list(_row_sets(model, delays, grid, parameter, settings, amplitude, jobs))
    groups = [
        RowGroup(part.rows, part.depth, keep(part) if keep else MapsInMemory(part.compute_maps()))
        for part in progress(sets, "Kernels")
    ]
    return FactoredMatrix(groups, grid.layer_count, grid.cell_count)


def has_a_great_circle(delays: pd.DataFrame) -> np.ndarray:
    """Whether each row's ends are known, and neither equal nor opposite."""
    return np.sin(distance_rad(*path_ends(delays))) > _SMALLEST_SINE


def _row_sets(
    model: RadialModel,
    delays: pd.DataFrame,
    grid: Grid,
    parameter: Unknown,
    settings: KernelSettings,
    amplitude: bool,
    jobs: int,
) -> Iterator[RowSet]:
    if not has_a_great_circle(delays).all():
        row = int(np.argmin(has_a_great_circle(delays)))
        raise InputError(f"the ends of path {row} are equal, opposite or unknown. Leave it out.")
    # Two arcs in one row leave the source in opposite directions, so no one pattern fits.
    scatters = _complete(delays, MECHANISM) & (major_fraction(delays) % 1 == 0)
    scatters &= settings.theory != "ray"
    keys = delays[["wave", "overtone", "period_s"]].assign(scatters=scatters).reset_index(drop=True)
    for (wave, overtone, period_s, three_terms), rows in keys.groupby(list(keys)).indices.items():
        rows = rows[_neighbours_together(*path_ends(delays.iloc[rows]))]
        table = delays.iloc[rows]
        edges_km = np.array(grid.depth_edges_km) + model.outer_radius_km - EARTH_RADIUS_KM
        kernels = compute_depth_kernels(model, wave, period_s, edges_km, overtone=int(overtone))
        depth = _wavenumber_terms(kernels, parameter, settings)
        depth = depth if three_terms else depth.sum(axis=0, keepdims=True)
        paths = _paths(table, kernels.mode, settings.bandwidth, bool(three_terms))
        wavenumber = float(kernels.mode.degree[0] + 0.5)
        kind = Scattering(wavenumber, len(depth), wave == "love", amplitude)
        if settings.theory == "ray":
            compute = partial(ray_maps, grid, paths)
        else:
            compute = partial(born_maps, grid, paths, kind, jobs)
        scale = 1 if amplitude else period_s / (2 * np.pi)
        definition = (
            settings.theory,
            grid.latitude_edges_deg,
            grid.cells_per_band,
            grid.west_deg,
            grid.width_deg,
            kind,
            paths,
        )
        yield RowSet(f"{wave}{overtone}_{period_s:g}s", rows, scale * depth, compute, definition)


def _complete(delays: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return delays.reindex(columns=columns).notna().all(axis=1).to_numpy(copy=True)


def _neighbours_together(sources: Floats, receivers: Floats) -> Integers:
    """An order in which nearby rows touch the same cells, which makes dense blocks small."""
    chord = (receivers - sources) / 2
    shape = np.hstack([sources + receivers, (chord[:, :, None] * chord[:, None]).reshape(-1, 9)])
    return np.concatenate(split_into_clusters(shape, _ROWS_PER_CLUSTER))


def _wavenumber_terms(kernels: DepthKernels, parameter: str, settings: KernelSettings) -> Floats:
    if parameter == "phase_velocity":
        return np.array([[-(kernels.mode.degree[0] + 0.5)], [0], [0]])
    if parameter not in (*PARAMETERS, "vs"):
        raise InputError(f"unknown parameter {parameter!r}. Choose from {', '.join(PARAMETERS)}.")
    weights = {"vsv": 1.0, "vsh": 1.0} if parameter == "vs" else {parameter: 1.0}
    if parameter.startswith("vs"):
        weights |= {"vpv": settings.vp_to_vs, "vph": settings.vp_to_vs}
        weights["density"] = settings.density_to_vs
    return np.sum([weight * kernels.wavenumber_terms[name] for name, weight in weights.items()], 0)


def _paths(table: pd.DataFrame, mode: Modes, bandwidth: float, with_radiation: bool) -> PathSet:
    sources, receivers = path_ends(table)
    share, period_s = major_fraction(table), 1e3 / mode.frequency_mhz[0]
    pattern = np.zeros((len(table), 5), dtype=complex)
    pattern[:, 0] = 1
    if with_radiation:
        azimuth = azimuth_rad(sources, receivers) + np.pi * share
        pattern = _relative_radiation(table, mode, azimuth)

    # A squared cosine of half-length t averages the spectrum over a band 1 / t wide at half height.
    lag = np.linspace(0, 0.5, _LAG_SAMPLES)
    windows = np.tile(np.cos(np.pi * lag) ** 2, (len(table), 1))
    longest_lag_s = np.full(len(table), period_s / bandwidth)
    tapered = np.flatnonzero(_complete(table, WINDOW))
    if tapered.size:
        longest_lag_s[tapered] = table["window_length_s"].iloc[tapered] / 2
        for (product, count), rows in table.iloc[tapered].groupby(WINDOW[1:]).indices.items():
            windows[tapered[rows]] = lag_window(lag, product, int(count))
    speed_rad_s = mode.group_velocity_km_s[0] / mode.model.outer_radius_km
    return PathSet(sources, receivers, share, pattern, windows, longest_lag_s * speed_rad_s)


def _relative_radiation(table: pd.DataFrame, mode: Modes, azimuth: Floats) -> np.ndarray:
    depth_km, tensors = table[MECHANISM[0]].to_numpy(), table[MECHANISM[1:]].to_numpy()
    wave = compute_dispersion(
        mode.model,
        "love" if mode.is_toroidal else "rayleigh",
        1e3 / mode.frequency_mhz,
        overtone=int(mode.overtone[0]),
        eigenfunction_depth_km=max(DEEPEST_EARTHQUAKE_KM, depth_km.max() + 1),
    )
    pattern = np.empty((5, len(table)), dtype=complex)
    for depth, rows in table.groupby(MECHANISM[0]).indices.items():
        pattern[:, rows] = radiation(wave, depth, tensors[rows], azimuth[rows])[..., 0]
    along = radiation_along_path(pattern)
    silent = np.abs(along) <= 1e-6 * radiation_rms(pattern)
    if silent.any():
        row = table.iloc[int(np.argmax(silent))]
        raise InputError(
            f"the source sends no {wave.wave} wave toward {row['rec_lat']:g} N, "
            f"{row['rec_lon']:g} E, "
            "so its phase has no kernel. Choose a station off the node."
        )
    return (pattern / along).T
