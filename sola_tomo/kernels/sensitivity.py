"""The matrix G of a delay table: seconds of delay per unit relative change in each cell."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from statistics import fmean
from typing import Literal, get_args

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import sparse

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, Integers
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.crust1 import load_crust
from sola_tomo.crust.model import Crust
from sola_tomo.crust.sources import has_one_radiation
from sola_tomo.data.delays import (
    MECHANISM,
    PLACES,
    Band,
    bands,
    is_group,
    major_fraction,
    path_ends,
)
from sola_tomo.earth.cards import ModelLike, load_model
from sola_tomo.earth.model import RadialModel
from sola_tomo.errors import InputError
from sola_tomo.geometry import EARTH_RADIUS_KM, azimuth_rad, distance_rad
from sola_tomo.kernels.depth import CellColumns, DepthFunctions, radial_functions
from sola_tomo.kernels.factored import FactoredMatrix
from sola_tomo.kernels.factors import Maps, MapsInMemory, RowGroup
from sola_tomo.kernels.maps import PathSet, Scattering, born_maps, ray_maps
from sola_tomo.kernels.nodes import WINDOW
from sola_tomo.kernels.ordering import neighbours_together
from sola_tomo.measurement.windows import lag_window
from sola_tomo.normal_modes.depth_kernels import PARAMETERS
from sola_tomo.normal_modes.excitation import radiation, radiation_along_path, radiation_rms
from sola_tomo.normal_modes.group import PHASE_WEIGHTS, of_either_kind
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import DEEPEST_EARTHQUAKE_KM, compute_dispersion
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.progress import progress
from sola_tomo.settings import Settings, public_settings
from sola_tomo.text.files import FilePath

Unknown = Literal["vsv", "vsh", "vs", "vpv", "vph", "eta", "density", "phase_velocity"]
_LAG_SAMPLES = 65
_BRANCH = ["wave", "overtone", "period_s"]
_SMALLEST_SINE = 1e-6


@public_settings
class KernelSettings(Settings):
    """How delays depend on the model. These are also a study's settings under `kernels`.

    Parameters
    ----------
    theory : {"finite_frequency", "ray"}
        Born kernels (Zhou, Dahlen & Nolet 2004), or the great circle alone.
    bandwidth : float
        For rows that name no window: the full width of the band that a delay averages, over its
        central frequency. From 0.05 to 1. A wider band weakens the kernel's outer Fresnel zones.
    vp_to_vs, density_to_vs : float
        d ln vp / d ln vs and d ln density / d ln vs. They are positive if vp and density rise with
        the shear velocity, and 0 holds them fixed.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.KernelSettings(theory="ray").bandwidth
    0.5
    """

    theory: Literal["finite_frequency", "ray"] = "finite_frequency"
    bandwidth: float = Field(default=0.5, ge=0.05, le=1)
    vp_to_vs: float = Field(default=0.0, ge=-5, le=5)
    density_to_vs: float = Field(default=0.0, ge=-5, le=5)


LocalFunctions = Callable[[str, int, Floats], Iterable[DepthFunctions]]  # wave, overtone, periods


@dataclass(frozen=True)
class RowSet:
    """Rows of a table that share a wave, a period and a kind of kernel.

    The maps times any of `functions`, summed over the terms, are those rows of G in seconds.
    """

    band: Band
    uniform: float  # the fall of its depth function for a unit change of its own velocity
    rows: Integers
    kind: Scattering
    functions: DepthFunctions
    compute_maps: Callable[[], list[sparse.csr_array]]
    definition: tuple[object, ...]  # all that the maps depend on

    @property
    def name(self) -> str:
        wave, overtone, is_group, period_s = self.band
        return f"{wave}{overtone}{'_group' * is_group}_{period_s:g}s"

    def scaled(self, functions: DepthFunctions) -> DepthFunctions:
        """Changes of l + 1/2 as the factors of this set's maps."""
        seconds_per_radian = 1 if self.kind.amplitude else self.band.period_s / (2 * np.pi)
        return functions.scaled(seconds_per_radian, summed=self.kind.terms == 1)

    def depth_factor(self, parameter: Unknown, settings: KernelSettings) -> Floats:
        """The factor of the maps for one unknown, with what `settings` scale to it."""
        if parameter == "phase_velocity":
            terms = {"phase_velocity": np.array([[-self.uniform], [0], [0]])}
            return self.scaled(DepthFunctions(terms)).terms[parameter]
        return self.functions.combined(field_weights(parameter, settings))


def field_weights(parameter: Unknown, settings: KernelSettings) -> dict[str, float]:
    """The relative change of each parameter that goes with a unit change of one unknown."""
    weights = {"vsv": 1.0, "vsh": 1.0} if parameter == "vs" else {str(parameter): 1.0}
    if parameter.startswith("vs"):
        weights |= {"vpv": settings.vp_to_vs, "vph": settings.vp_to_vs}
        weights["density"] = settings.density_to_vs
    return weights


@public
def build_sensitivity(
    model: ModelLike,
    delays: pd.DataFrame,
    grid: Grid,
    parameter: Unknown = "vsv",
    settings: KernelSettings | None = None,
    *,
    amplitude: bool = False,
    jobs: int = 1,
    keep: Callable[[RowSet], Maps] | None = None,
    crust: Crust | FilePath | None = None,
    include_crust: bool = False,
) -> FactoredMatrix:
    """The matrix G that turns a model into the delays of a table.

    Parameters
    ----------
    model : RadialModel, str or path
        The radial reference model, or anything that `load_model` takes.
    delays : pandas.DataFrame
        Needs the columns src_lat, src_lon, rec_lat, rec_lon (degrees), wave, overtone and period_s.
        A row with a source mechanism gets its radiation pattern and all three scattering terms,
        and one with a window gets that window's tapers. Other rows get forward scattering and
        the bandwidth of `settings`. Rows whose `kind` is "group" are group delays.
    grid : Grid
        The cells of the model. Depths count from sea level, at a radius of 6371 km.
    parameter : str
        What changes: "vsv", "vsh", "vpv", "vph", "eta" or "density". "vs" is vsv and vsh
        together. "phase_velocity" gives 2-D kernels, on a grid of one layer.
    settings : KernelSettings, optional
        The theory, the bandwidth, and how vp and density follow vs. By default they stay fixed.
    amplitude : bool
        Give the change of ln(amplitude) by focusing, instead of the delay in seconds.
    jobs : int
        Threads to use; -1 uses all cores.
    keep : function, optional
        Decides where the maps of each set of rows are kept; by default, in memory.
    crust : str or path, optional
        "crust1.0", or a folder or archive that holds CRUST1.0. Each cell then has the depth
        functions of its own crust on the mantle of `model`, and only its mantle changes. Without
        a crust, all cells have those of `model`.
    include_crust : bool
        With a crust, let the solid crust in a cell change too. Water never does.

    Returns
    -------
    FactoredMatrix
        A SciPy LinearOperator with a row for each row of `delays`, and a column for each cell,
        layer by layer from the top. It takes relative changes (0.01 is 1 %) and gives seconds,
        which are positive for a late wave.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sola_tomo as st
    >>> path = {"src_lat": 0, "src_lon": 0, "rec_lat": 0, "rec_lon": 60}
    >>> delays = pd.DataFrame([path]).assign(wave="rayleigh", overtone=0, period_s=100.0)
    >>> grid = st.Grid.regular(10, [80, 220])
    >>> matrix = st.build_sensitivity(st.load_model("prem_noocean"), delays, grid)
    >>> (matrix @ np.full(grid.cell_count, -0.01)).round()  # 1 % slower everywhere
    array([9.])
    """
    model = load_model(model)
    settings = settings or KernelSettings()
    _check_arguments(delays, grid, parameter)
    if amplitude and settings.theory == "ray":
        raise InputError("amplitude kernels need finite-frequency theory.")
    if amplitude and is_group(delays).any():
        raise InputError("group delays have no amplitude kernels. Leave those rows out.")
    crust = crust if crust is None or isinstance(crust, Crust) else load_crust(crust)
    if crust and parameter == "phase_velocity":
        raise InputError("phase-velocity kernels have no depth functions. Leave out the crust.")
    sets = list(row_sets(model, delays, grid, settings, amplitude=amplitude, jobs=jobs))
    maps = [
        keep(part) if keep else MapsInMemory(part.compute_maps())
        for part in progress(sets, "Kernels")
    ]
    finished: Iterable[RowSet] = sets
    if crust:
        touched = np.zeros(grid.cell_count, dtype=bool)
        for part in maps:
            touched[part.open()[0].indices] = True
        under = CellColumns(Columns(model, crust), grid, include_crust, np.flatnonzero(touched))
        finished = made_local(sets, partial(under.functions, jobs=jobs))
    groups = [
        RowGroup(part.rows, part.depth_factor(parameter, settings), stored)
        for part, stored in zip(finished, maps, strict=True)
    ]
    return FactoredMatrix(groups, grid.layer_count, grid.cell_count, grid)


def _check_arguments(delays: pd.DataFrame, grid: Grid, parameter: str) -> None:
    if missing := [name for name in (*PLACES, *_BRANCH) if name not in delays]:
        raise InputError(f"the table of delays lacks the columns {', '.join(missing)}.")
    if parameter not in get_args(Unknown):
        raise InputError(f"unknown parameter {parameter!r}. Choose from {', '.join(PARAMETERS)}.")
    if parameter == "phase_velocity" and grid.layer_count != 1:
        raise InputError("phase-velocity kernels need a grid of one layer.")


def has_a_great_circle(delays: pd.DataFrame) -> np.ndarray:
    """Whether each row's ends are known, and neither equal nor opposite."""
    return np.sin(distance_rad(*path_ends(delays))) > _SMALLEST_SINE


def row_sets(
    model: RadialModel,
    delays: pd.DataFrame,
    grid: Grid,
    settings: KernelSettings,
    *,
    local: LocalFunctions | None = None,
    amplitude: bool = False,
    jobs: int = 1,
) -> Iterator[RowSet]:
    """The factors of G, by wave, overtone and period. The depth functions are `local` or radial."""
    sets = _radial_sets(model, delays, grid, settings, amplitude, jobs)
    return sets if local is None else made_local(sets, local)


def made_local(sets: Iterable[RowSet], local: LocalFunctions) -> Iterator[RowSet]:
    """The same sets in their order, with `local` depth functions in place of their own."""
    for (wave, overtone, group), members in groupby(sets, lambda part: part.band[:3]):
        by_period = [list(parts) for _, parts in groupby(members, lambda part: part.band)]
        periods_s = np.array([parts[0].band.period_s for parts in by_period])
        solve = partial(local, wave, overtone)
        functions = of_either_kind(solve, periods_s, group, DepthFunctions.differenced)
        for parts, own in zip(by_period, functions, strict=True):
            yield from (replace(part, functions=part.scaled(own)) for part in parts)


def _radial_sets(
    model: RadialModel,
    delays: pd.DataFrame,
    grid: Grid,
    settings: KernelSettings,
    amplitude: bool,
    jobs: int,
) -> Iterator[RowSet]:
    if not has_a_great_circle(delays).all():
        row = int(np.argmin(has_a_great_circle(delays)))
        raise InputError(f"the ends of path {row} are equal, opposite or unknown. Leave it out.")
    scatters = has_one_radiation(delays) & (settings.theory != "ray")
    sets = [
        (band, three_terms, members[scatters[members] == three_terms])
        for band, members in bands(delays).items()
        for three_terms in np.unique(scatters[members]).tolist()
    ]
    edges_km = np.array(grid.depth_edges_km) + model.outer_radius_km - EARTH_RADIUS_KM
    orders: dict[bytes, Integers] = {}
    for band, three_terms, rows in sets:
        arcs = *path_ends(delays.iloc[rows]), major_fraction(delays.iloc[rows])
        if (same_paths := np.column_stack(arcs).tobytes()) not in orders:
            orders[same_paths] = neighbours_together(*arcs)
        rows = rows[orders[same_paths]]
        functions, modes = radial_functions(model, band, edges_km)
        paths = _paths(delays.iloc[rows], modes[0], settings.bandwidth, three_terms)
        wavenumbers = [float(mode.degree[0] + 0.5) for mode in modes]
        uniform = float(PHASE_WEIGHTS @ wavenumbers) if band.is_group else wavenumbers[0]
        kind = Scattering(
            fmean(wavenumbers), 3 if three_terms else 1, band.wave == "love", amplitude
        )
        if settings.theory == "ray":
            compute = partial(ray_maps, grid, paths)
        else:
            compute = partial(born_maps, grid, paths, kind, jobs)
        definition = (
            settings.theory,
            grid.latitude_edges_deg,
            grid.cells_per_band,
            grid.west_deg,
            grid.width_deg,
            kind,
            paths,
        )
        part = RowSet(band, uniform, rows, kind, functions, compute, definition)
        yield replace(part, functions=part.scaled(functions))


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
    tapered = np.flatnonzero(table.reindex(columns=WINDOW).notna().all(axis=1))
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
