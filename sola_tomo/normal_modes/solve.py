"""Free oscillations by (n, l), and surface waves at chosen periods."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sola_tomo._mineos import mineos
from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.earth.cards import ModelLike, load_model
from sola_tomo.earth.model import Column, RadialModel
from sola_tomo.earth.sampling import solver_knots
from sola_tomo.errors import InputError, ModeError
from sola_tomo.normal_modes.core import WAVE_CODES, WAVE_LETTERS, Wave, check_status, moving_knots
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.threads import in_threads

DEEPEST_EARTHQUAKE_KM = 750.0
# Degree 1 has rigid motions and the Slichter mode below this. MINEOS leaves them out too.
_LOWEST_DEGREE_ONE_MHZ = 0.1
_RADII_PER_WAVELENGTH = 24
_MOST_DEGREES = 200_000
_DEGREE_LADDER = np.unique(np.geomspace(4, _MOST_DEGREES, 60).round().astype(int))
_MOST_EIGENFUNCTION_BYTES = 8e9
# Work is cut the same way for any number of threads, so results do not depend on that.
_DEGREES_PER_TASK, _MODES_PER_TASK = 48, 400


@public
def compute_modes(
    model: ModelLike,
    wave: Wave,
    max_frequency_mhz: float,
    *,
    max_overtone: int | None = None,
    min_frequency_mhz: float = 0.0,
    degree_range: tuple[int, int] | None = None,
    eigenfunction_depth_km: float = DEEPEST_EARTHQUAKE_KM,
    at_knots: bool = False,
    jobs: int = 1,
) -> Modes:
    """All free oscillations of a radial model in a band of frequencies.

    Self-gravitation is complete at all frequencies, and attenuation disperses the velocities.

    Parameters
    ----------
    model : RadialModel, str or path
        The Earth model, or anything that `load_model` takes.
    wave : {"rayleigh", "love", "radial", "inner_core"}
        Spheroidal modes, toroidal modes of the mantle, radial modes, or toroidal modes of the
        inner core.
    max_frequency_mhz, min_frequency_mhz : float
        The top and the bottom of the band, in mHz.
    max_overtone : int, optional
        The highest n; by default all. n counts every root of a degree from 0, Stoneley and core
        modes included, but not the gravity waves of fluids.
    degree_range : (int, int), optional
        The lowest and the highest l; by default all.
    eigenfunction_depth_km : float
        How deep the eigenfunctions are kept, in km. `math.inf` keeps them to the centre.
    at_knots : bool
        Keep the eigenfunctions at all of the model's knots instead, as MINEOS does. Synthetics
        then share its interpolation error, which is a few percent where knots are far apart.
    jobs : int
        Threads to use, or -1 for all cores. The result does not depend on it.

    Returns
    -------
    Modes
        Frequencies in mHz, velocities in km/s, Q and eigenfunctions, ordered by degree and then
        by overtone.

    Raises
    ------
    ModeError
        Naming the mode, if one cannot be found. The set never has a silent gap.

    Examples
    --------
    The period of the football mode 0S2, in minutes:

    >>> import sola_tomo as st
    >>> modes = st.compute_modes("prem", "rayleigh", 0.35)
    >>> round(float(1e3 / modes.frequency_mhz[0] / 60), 1)
    53.9
    """
    model = load_model(model)
    if not 0 <= min_frequency_mhz < max_frequency_mhz < np.inf:
        raise InputError(f"the band {min_frequency_mhz} to {max_frequency_mhz} mHz is empty.")
    if max_overtone is not None and max_overtone < 0:
        raise InputError(f"the highest overtone must be 0 or more, not {max_overtone}.")
    knots = solver_knots(model.knots_si[moving_knots(model, wave)])
    problem = (knots, model.reference_period_s, WAVE_CODES[wave], 2e-3 * np.pi * max_frequency_mhz)

    def count_below(frequency_mhz: float, degrees: Integers) -> Integers:
        parts = [degrees[part] for part in slices(len(degrees), 2 * _DEGREES_PER_TASK)]
        omega = 2e-3 * np.pi * frequency_mhz
        results = in_threads(partial(mineos.count_modes, *problem, omega), parts, jobs)
        for _, status in results:
            check_status(status, f"{wave} modes of {model.name} to {max_frequency_mhz:g} mHz")
        return np.concatenate([counts for counts, _ in results])

    overtones, degrees = _list_modes(
        count_below, wave, min_frequency_mhz, max_frequency_mhz, max_overtone, degree_range
    )
    radius_km = eigenfunction_radii_km(model, max_frequency_mhz, eigenfunction_depth_km)
    radius_km = model.radius_km if at_knots else radius_km
    size_bytes = 48.0 * len(degrees) * len(radius_km)
    if size_bytes > _MOST_EIGENFUNCTION_BYTES:
        raise InputError(
            f"the eigenfunctions of {len(degrees)} modes would take {size_bytes / 1e9:.0f} GB. "
            "Lower the frequency, the highest overtone or the eigenfunction depth."
        )
    summaries = np.empty((6, len(degrees)))
    eigenfunctions = np.empty((len(degrees), len(radius_km), 6))
    radius_m = _off_discontinuities_m(radius_km)

    def solve(part: Integers) -> None:
        summary, values, status, failed = mineos.solve_modes(
            *problem, overtones[part], degrees[part], radius_m
        )
        mode = part[failed - 1]
        name = f"{overtones[mode]}{WAVE_LETTERS[wave]}{degrees[mode]}"
        check_status(status, f"mode {name} of {model.name}")
        summaries[:, part], eigenfunctions[part] = summary, values.T

    task = degrees // _DEGREES_PER_TASK + np.searchsorted(degrees, degrees) // _MODES_PER_TASK
    parts = np.split(np.arange(len(degrees)), np.flatnonzero(np.diff(task)) + 1)
    in_threads(solve, [part for part in parts if part.size], jobs)
    return Modes.from_solver(model, wave, overtones, summaries, radius_km, eigenfunctions)


def _list_modes(
    count_below: Callable[[float, Integers], Integers],
    wave: str,
    min_frequency_mhz: float,
    max_frequency_mhz: float,
    max_overtone: int | None,
    degree_range: tuple[int, int] | None,
) -> tuple[Integers, Integers]:
    """Every (n, l) in the band, from the counts of roots below its edges."""
    most = _MOST_DEGREES if max_overtone is None else max_overtone + 1
    if wave == "radial":
        degrees = np.array([0])
        stop = np.minimum(count_below(max_frequency_mhz, degrees), most)
        first = count_below(min_frequency_mhz, degrees)
    else:
        bottom, top = degree_range or (1, _MOST_DEGREES)
        bottom = max(bottom, 1)
        stop = _capped_counts(partial(count_below, max_frequency_mhz), bottom, top, most)
        degrees, first = bottom + np.arange(len(stop)), np.zeros_like(stop)
        if min_frequency_mhz > 0:
            below = _capped_counts(partial(count_below, min_frequency_mhz), bottom, top, most)
            first[: len(below)] = below[: len(first)]
        elif wave == "rayleigh" and count_below(0, np.array([2]))[0]:
            raise ModeError(
                "mode 0S2 lies below the buoyancy frequency of a fluid layer, among its gravity "
                "modes. Make the layer less stably stratified, or set a minimum frequency."
            )
        if 1 in degrees[:1]:
            lowest = max(min_frequency_mhz, _LOWEST_DEGREE_ONE_MHZ)
            first[0] = max(count_below(lowest, degrees[:1])[0], 1)
    counts = np.maximum(stop - first, 0)
    overtones = np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)
    return overtones, np.repeat(degrees, counts)


def _capped_counts(
    count: Callable[[Integers], Integers], bottom: int, top: int, most: int
) -> Integers:
    """The count of modes, but at most `most`, for each degree from `bottom` until none is left.

    A ladder of degrees first brackets those that need counting.
    """
    ladder = _DEGREE_LADDER[(bottom < _DEGREE_LADDER) & (top >= _DEGREE_LADDER)]
    counts = count(ladder) if ladder.size else ladder
    if top >= _MOST_DEGREES and counts[-1:].any():
        raise InputError(f"modes go beyond degree {_MOST_DEGREES}. Lower the frequency.")
    # Branches can dip at low degrees, but not past two whole overtones.
    full_to = ladder[counts >= most + 2].max(initial=bottom - 1)
    empty_from = ladder[ladder > ladder[counts > 0].max(initial=0)].min(initial=top + 1)
    doubtful = np.arange(full_to + 1, empty_from)
    counted = np.minimum(count(doubtful), most) if doubtful.size else doubtful
    return np.concatenate([np.full(full_to + 1 - bottom, most), counted])


@public
def compute_dispersion(
    model: ModelLike,
    wave: Wave,
    periods_s: ArrayLike,
    *,
    overtone: int = 0,
    eigenfunction_depth_km: float = DEEPEST_EARTHQUAKE_KM,
) -> Modes:
    """One branch of Rayleigh or Love waves, at exactly the given periods.

    Parameters
    ----------
    model : RadialModel, str or path
        The Earth model, or anything that `load_model` takes.
    wave : {"rayleigh", "love"}
        The kind of wave.
    periods_s : float or array_like
        Periods in seconds.
    overtone : int
        The branch; 0 is the fundamental mode.
    eigenfunction_depth_km : float
        How deep the eigenfunctions are kept, in km.

    Returns
    -------
    Modes
        One entry for each period, in their order, with `phase_velocity_km_s`,
        `group_velocity_km_s`, `quality` and the eigenfunctions. Degrees are not whole numbers.

    Raises
    ------
    ModeError
        If the branch does not reach one of the periods.

    Examples
    --------
    >>> import sola_tomo as st
    >>> st.compute_dispersion("prem", "rayleigh", [40, 100]).phase_velocity_km_s.round(2)
    array([3.93, 4.09])
    """
    model = load_model(model)
    periods = check_periods(periods_s)
    radius_km = eigenfunction_radii_km(model, 1e3 / periods.min(), eigenfunction_depth_km)
    return branch_at_radii(model, wave, periods, overtone, radius_km)


def check_periods(periods_s: ArrayLike) -> Floats:
    periods = np.atleast_1d(np.asarray(periods_s, dtype=float))
    if periods.ndim > 1:
        raise InputError(f"periods must be one list of seconds, not of shape {periods.shape}.")
    if not periods.size or not np.all((periods > 0) & np.isfinite(periods)):
        raise InputError(f"periods must be positive numbers of seconds, not {periods.tolist()}.")
    return periods


def branch_at_radii(
    model: RadialModel, wave: str, periods_s: Floats, overtone: int, radius_km: Floats
) -> Modes:
    """`compute_dispersion` with eigenfunctions at chosen ascending radii."""
    knots = solver_knots(model.knots_si[moving_knots(model, wave)])
    if wave == "radial" or overtone < 0:
        raise InputError(f"there is no travelling {wave} wave with overtone number {overtone}.")
    summaries, values, status, failed = mineos.solve_branch(
        knots,
        model.reference_period_s,
        WAVE_CODES[wave],
        overtone,
        2 * np.pi / periods_s,
        _off_discontinuities_m(radius_km),
    )
    check_status(
        status, f"{wave} overtone {overtone} of {model.name} at {periods_s[failed - 1]:g} s"
    )
    overtones = np.full(len(periods_s), overtone)
    return Modes.from_solver(model, wave, overtones, summaries, radius_km, values.T)


def eigenfunction_radii_km(model: RadialModel, frequency_mhz: float, depth_km: float) -> Floats:
    """Radii close enough for Hermite interpolation, with both sides of each discontinuity."""
    bottom_km = max(model.outer_radius_km - max(depth_km, 1e-3), 0.0)
    speed_km_s = model.knots_si[:, [Column.VSV, Column.VPV]] / 1e3
    speed_km_s = np.where(model.is_fluid, speed_km_s[:, 1], speed_km_s[:, 0])
    jumps = np.flatnonzero(np.diff(model.radius_km) == 0) + 1
    pieces = []
    for stretch in np.split(np.arange(len(speed_km_s)), jumps):
        low_km, high_km = max(model.radius_km[stretch[0]], bottom_km), model.radius_km[stretch[-1]]
        if high_km - low_km > 1e-6:
            step_km = min(
                1e3 * speed_km_s[stretch].min() / frequency_mhz / _RADII_PER_WAVELENGTH, 50
            )
            pieces.append(np.linspace(low_km, high_km, int((high_km - low_km) / step_km) + 2))
    return np.concatenate(pieces)


def _off_discontinuities_m(radius_km: Floats) -> Floats:
    """Move each radius a micrometre into its own layer, so rounding cannot change its side."""
    is_top = np.append(np.diff(radius_km) == 0, True)
    return 1e3 * radius_km + np.where(is_top, -1e-6, 1e-6)
