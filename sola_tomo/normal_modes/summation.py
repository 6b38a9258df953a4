"""Mode summation: each mode's amplitude at the receivers, and their sum in time."""

from typing import Literal

import numpy as np
from scipy.special import legendre_p_all

from sola_tomo.arrays import Complexes, Floats, slices
from sola_tomo.earth.sampling import sample_model
from sola_tomo.geometry import azimuth_rad, distance_rad
from sola_tomo.normal_modes.core import GRAVITATIONAL_CONSTANT
from sola_tomo.normal_modes.excitation import excite
from sola_tomo.normal_modes.modes import Modes

Units = Literal["acc", "vel", "disp"]
_INTEGRATIONS = {"acc": 0, "vel": 1, "disp": 2}
_MODES_PER_PRODUCT = 256
_MANY_TRACES = 24


def mode_amplitudes(
    modes: Modes,
    source: Floats,
    strains: Floats,
    tensor_nm: Floats,
    receivers: Floats,
    receiver_depth_km: Floats,
) -> Floats:
    """Accelerations in m/s2 after a step in moment, with shape (3, receivers, modes).

    The components are up, away from the source, and 90 degrees clockwise from that. Positions
    are unit vectors, and receiver depths count from the solid surface. `strains` are the
    `source_strains`.
    """
    distance = distance_rad(source, receivers)
    cos, sin = np.cos(distance)[:, None], np.sin(distance)[:, None]
    degree, k = np.round(modes.degree).astype(int), modes.wavenumber
    table = legendre_p_all(int(degree.max(initial=0)), cos[:, 0], diff_n=2)
    p, p_x, p_xx = np.ascontiguousarray(table.transpose(0, 2, 1))[..., degree]
    e0, e1, e2, turned1, turned2 = excite(modes, strains, tensor_nm, azimuth_rad(source, receivers))
    slope, order2 = -sin * p_x, sin**2 * p_xx
    along = e0 * slope + e1 * (order2 - cos * p_x) + e2 * sin * ((k**2 - 2) * p_x - 2 * cos * p_xx)
    leftward = turned2 * sin * p_xx - turned1 * p_x

    depths_km, level = np.unique(receiver_depth_km, return_inverse=True)
    motion = np.stack([_seismometer_motion(modes, depth) for depth in depths_km], axis=1)
    vertical, horizontal = (motion * (2 * degree + 1) / (4 * np.pi))[:, level]
    if modes.is_toroidal:
        return np.stack([np.zeros_like(along), -horizontal * leftward, -horizontal * along])
    upward = vertical * (e0 * p + e1 * slope + e2 * order2)
    return np.stack([upward, horizontal * along, -horizontal * leftward])


def _seismometer_motion(modes: Modes, depth_km: float) -> Floats:
    """U and V / k with the free-air, tilt and potential terms (Dahlen & Tromp 1998, 10.4)."""
    radius_km = modes.model.solid_surface_km - depth_km
    u, _, v, _, potential, potential_slope = modes.at_radius(radius_km)
    k, r = modes.wavenumber, 1e3 * radius_km
    v_over_k = np.divide(v, k, out=np.zeros_like(v), where=k > 0)
    if modes.is_toroidal:
        return np.stack([u, v_over_k])
    knots, (gravity,) = sample_model(modes.model, np.array([radius_km - 1e-6]))
    attraction = potential_slope + 4 * np.pi * GRAVITATIONAL_CONSTANT * knots[0, 1] * u
    omega_squared = modes.omega_rad_s**2
    tilt = np.where(k > 0, (gravity * u + potential) / (r * omega_squared), 0)
    return np.stack([u + (2 * gravity * u / r - attraction) / omega_squared, v_over_k - tilt])


def sum_in_time(
    modes: Modes,
    amplitudes: Floats | Complexes,
    step_s: float,
    samples: int,
    units: Units,
    half_duration_s: float,
    delay_s: float = 0.0,
) -> Floats:
    """Traces from `delay_s` before the centroid time, for `amplitudes` with the modes last.

    A mode's acceleration after a step is Re exp(s t), with s = i omega - omega / 2Q. It is
    integrated, and convolved with the source's triangle, in closed form. A complex amplitude
    shifts its mode's phase.
    """
    rate = modes.omega_rad_s * (1j - 0.5 / modes.quality)
    rows = amplitudes.reshape(-1, len(modes))
    weight = rate ** -float(_INTEGRATIONS[units])
    offset = -weight if units == "disp" else np.zeros_like(weight)  # the ground starts at rest
    half = rate * half_duration_s / 2
    smoothing = (np.sinh(half) / half) ** 2 if half_duration_s > 0 else 1
    time_s = step_s * np.arange(samples) - delay_s
    first = int(np.searchsorted(time_s, -half_duration_s))
    if first == samples:
        return np.zeros((*amplitudes.shape[:-1], samples))
    started = weight * smoothing * np.exp(rate * time_s[first])
    traces = _sum_exponentials(rows, started, rate, step_s, samples - first)
    traces += _real_product(rows, offset)[:, None]
    # The triangle is three ramps. While the source acts, those yet to start are taken back.
    for ramp_s, slope in ((half_duration_s, 1), (0.0, -2)):
        for sample, lead_s in enumerate(time_s[first : np.searchsorted(time_s, ramp_s)] - ramp_s):
            twice_integrated = weight * (np.expm1(rate * lead_s) - rate * lead_s) / rate**2
            unspent = (twice_integrated + offset * lead_s**2 / 2) / half_duration_s**2
            traces[:, sample] -= slope * _real_product(rows, unspent)
    if first:
        traces = np.pad(traces, ((0, 0), (first, 0)))
    return traces.reshape(*amplitudes.shape[:-1], samples)


def _real_product(rows: Floats | Complexes, values: Complexes) -> Floats:
    return (rows @ values).real if np.iscomplexobj(rows) else rows @ values.real


def _sum_exponentials(
    rows: Floats | Complexes, weight: Complexes, rate: Complexes, step_s: float, samples: int
) -> Floats:
    """Re sum_m rows[:, m] weight[m] exp(rate[m] t), as matrix products.

    Time is split into coarse and fine steps, so that few exponentials are needed.
    """
    fine_count = int(np.ceil(np.sqrt(samples)))
    coarse_count = -(-samples // fine_count)
    traces = np.zeros((len(rows), coarse_count * fine_count))
    for part in slices(len(rate), _MODES_PER_PRODUCT):
        fine = _powers(np.exp(rate[part] * step_s), fine_count)
        coarse = weight[part] * _powers(np.exp(rate[part] * step_s * fine_count), coarse_count)
        if len(rows) >= _MANY_TRACES and np.isrealobj(rows):
            oscillations = coarse.real[:, None] * fine.real
            oscillations -= coarse.imag[:, None] * fine.imag
            traces += rows[:, part] @ oscillations.reshape(traces.shape[1], -1).T
        else:
            # Seen as pairs of reals, a complex dot product with a conjugate gives its real part.
            started = np.ascontiguousarray(rows[:, None, part] * coarse).view(float)
            sums = started.reshape(-1, started.shape[-1]) @ fine.conj().view(float).T
            traces += sums.reshape(traces.shape)
    return traces[:, :samples]


def _powers(base: Complexes, count: int) -> Complexes:
    """base ** 0, 1, ... count - 1 on a new first axis."""
    powers = np.empty((count, len(base)), dtype=complex)
    powers[0], powers[1:] = 1, base
    return np.cumprod(powers, axis=0, out=powers)
