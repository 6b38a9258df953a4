"""Rays and travel times against exact answers."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter
from scipy.optimize import brentq

from sola_tomo.errors import InputError
from sola_tomo.rays import tracing
from sola_tomo.rays.models import Topography, VelocityMap
from sola_tomo.rays.tracing import trace_rays


def pairs_in(x_limits, y_limits, count=300, seed=0):
    """Random pairs, pairs in one cell, and pairs along the edges."""
    low, high = np.transpose([x_limits, y_limits])
    random = np.random.default_rng(seed)
    sources = np.repeat(random.uniform(low, high, (6, 2)), count // 6, axis=0)
    receivers = random.uniform(low, high, sources.shape)
    near = (
        sources
        + (high - low)
        * random.normal(size=sources.shape)
        * np.geomspace(1e-5, 0.05, len(sources))[:, None]
    )
    corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
    starts = np.vstack([sources, sources, corners, corners])
    ends = np.vstack(
        [receivers, np.clip(near, low, high), np.roll(corners, 1, 0), np.roll(corners, 2, 0)]
    )
    return starts, ends


def assert_accurate(time_s, exact_s, mean_percent=0.004, worst_percent=0.02):
    """The defaults are a fifth of what is promised."""
    error = 100 * np.abs(time_s / exact_s - 1)
    assert error.mean() < mean_percent
    assert error.max() < worst_percent


def rough_map(contrast, width_cells, seed=1):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(21, 25)), width_cells)
    return VelocityMap((0, 120), (0, 100), 3 * np.exp(contrast * field / field.std()))


@pytest.mark.parametrize("shape", [(2, 2), (41, 41), (90, 5)])
def test_uniform_plane(shape):
    sources, receivers = pairs_in((-100, 400), (0, 200))
    rays = trace_rays(VelocityMap((-100, 400), (0, 200), np.full(shape, 3.0)), sources, receivers)
    assert_accurate(rays.time_s, np.hypot(*(receivers - sources).T) / 3)


@pytest.mark.parametrize(
    ("longitudes", "latitudes"),
    [((100, 110), (25, 35)), ((160, 220), (-70, -40)), ((-40, 40), (70, 88))],
)
@pytest.mark.parametrize("height_km", [0, 4])
def test_uniform_sphere(longitudes, latitudes, height_km):
    sources, receivers = pairs_in(longitudes, latitudes)
    (west, south), (east, north) = np.radians(sources.T), np.radians(receivers.T)
    haversine = np.sin((north - south) / 2) ** 2
    haversine += np.cos(south) * np.cos(north) * np.sin((east - west) / 2) ** 2
    receivers[:, 0] = (receivers[:, 0] + 180) % 360 - 180
    model = VelocityMap(longitudes, latitudes, np.full((31, 31), 3.0), spherical=True)
    plateau = Topography(longitudes, latitudes, np.full((2, 2), 1e3 * height_km))
    exact_s = 2 * (6371 + height_km) * np.arcsin(np.sqrt(haversine)) / 3
    assert_accurate(trace_rays(model, sources, receivers, plateau).time_s, exact_s)


@pytest.mark.parametrize("nodes", [2, 30])
def test_linear_gradient_gives_circular_rays(nodes):
    gradient = np.array([0.006, 0.02])

    def velocity(points):
        return 1.0 + points @ gradient

    axis = np.linspace(0, 200, nodes)
    model = VelocityMap((0, 200), (0, 200), velocity(np.stack(np.meshgrid(axis, axis), -1)))
    sources, receivers = pairs_in((30, 160), (0, 120))
    size, distance = np.hypot(*gradient), np.hypot(*(receivers - sources).T)
    half = size * distance / (2 * np.sqrt(velocity(sources) * velocity(receivers)))
    rays = trace_rays(model, sources, receivers)
    assert_accurate(rays.time_s, 2 * np.arcsinh(half) / size)
    # The centre lies where the velocity would vanish.
    ray = rays[int(distance.argmax())][:, :2]
    middle, chord = (ray[0] + ray[-1]) / 2, ray[-1] - ray[0]
    centre = np.linalg.solve([gradient, chord], [-1, chord @ middle])
    assert np.ptp(np.hypot(*(ray - centre).T)) < 0.2


def test_tilted_plane():
    slope = np.array([0.9, -0.4])
    x, y = np.meshgrid(np.linspace(-5, 55, 7), np.linspace(-5, 45, 4))
    relief = Topography((-5, 55), (-5, 45), 1e3 * (slope[0] * x + slope[1] * y))
    sources, receivers = pairs_in((0, 50), (0, 40))
    model = VelocityMap((0, 50), (0, 40), np.full((20, 20), 2.0))
    rays = trace_rays(model, sources, receivers, relief)
    step = receivers - sources
    assert_accurate(rays.time_s, np.hypot(np.hypot(*step.T), step @ slope) / 2)
    np.testing.assert_allclose(rays[0][:, 2], rays[0][:, :2] @ slope, atol=1e-9)


def test_folded_sheet_unrolls():
    x = np.linspace(0, 40, 161)
    height_km = 2 * np.sin(x / 2)
    unrolled = np.r_[0, np.cumsum(np.hypot(np.diff(x), np.diff(height_km)))]
    relief = Topography((0, 40), (0, 30), 1e3 * np.tile(height_km, (2, 1)))
    sources, receivers = pairs_in((0, 40), (0, 30), 60)
    across = np.interp(receivers[:, 0], x, unrolled) - np.interp(sources[:, 0], x, unrolled)
    rays = trace_rays(VelocityMap((0, 40), (0, 30), np.ones((9, 9))), sources, receivers, relief)
    assert_accurate(rays.time_s, np.hypot(across, receivers[:, 1] - sources[:, 1]))


def test_the_first_of_two_arrivals_is_found():
    """Beyond the crossover, a head wave along a fast belt overtakes the direct one."""
    y = np.linspace(0, 40, 21)
    profile = np.where(y > 21, 4.0, 2.0)
    model = VelocityMap((0, 200), (0, 40), np.tile(profile[:, None], (1, 51)))
    offset = np.linspace(20, 200, 91)

    def vertical_slowness(at):
        return np.sqrt(max(np.interp(at, y, profile) ** -2 - 4.0**-2, 0))

    head_s = offset / 4 + 2 * quad(vertical_slowness, 2, 22, points=[20])[0]
    assert 20 < brentq(lambda x: np.interp(x, offset, head_s - offset / 2), 20, 200) < 100
    rays = trace_rays(model, (0, 2), np.column_stack([offset, np.full(91, 2.0)]))
    assert_accurate(rays.time_s, np.minimum(head_s, offset / 2), 0.01, 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_times_are_a_metric(seed):
    model = rough_map(0.15, 1.5, seed)
    stations = np.random.default_rng(seed).uniform((0, 0), (120, 100), (14, 2))
    rays = trace_rays(model, np.repeat(stations, 14, 0), np.tile(stations, (14, 1)))
    time_s = rays.time_s.reshape(14, 14)
    assert (np.diag(time_s) == 0).all()
    np.testing.assert_allclose(time_s, time_s.T, rtol=1e-3)
    assert (time_s <= 1.001 * (time_s[:, :, None] + time_s[None]).min(axis=1)).all()


def test_derivatives_match_retraced_rays():
    model, (sources, receivers) = rough_map(0.1, 3), pairs_in((0, 120), (0, 100), 30)
    relief = Topography((0, 120), (0, 100), 3e4 * np.log(rough_map(0.1, 3, 7).velocity_km_s))
    rays = trace_rays(model, sources, receivers, relief)
    times, derivatives = rays.integrate(model.velocity_km_s)
    np.testing.assert_allclose(derivatives @ model.velocity_km_s.ravel(), -times, rtol=1e-10)
    change = 0.003 * rough_map(0.3, 2, 5).velocity_km_s
    late, early = (
        trace_rays(model.with_unknowns(model.unknowns + d), sources, receivers, relief).time_s
        for d in (-change, change)
    )
    np.testing.assert_allclose(derivatives @ change.ravel(), (early - late) / 2, rtol=0.02)


def test_full_buffers_and_threads_change_nothing(monkeypatch):
    model, ends = rough_map(0.1, 2), pairs_in((0, 120), (0, 100), 600)
    expected = trace_rays(model, *ends, jobs=1)
    trace, integrate = tracing._trace, tracing._integrate
    monkeypatch.setattr(tracing, "_trace", lambda *arguments: trace(*arguments[:-1], 1))
    found = trace_rays(model, *ends, jobs=3)
    assert (found.time_s == expected.time_s).all()
    assert (found[-1] == expected[-1]).all()
    surface = tracing._surface(model.nodes, model.velocity_km_s, found._topography)
    small, large = (integrate(surface, found._points, found._first, n)[1] for n in (5, 10**6))
    assert (small != large).nnz == 0


def test_smoothing_damps_a_wave_as_a_gaussian_does():
    x = np.linspace(0, 2, 201)
    wavenumber = 2 * np.pi / (0.25 * 111.195 * np.cos(np.radians(60)))
    relief = Topography((0, 2), (59, 61), np.tile(100 * np.cos(8 * np.pi * x), (5, 1)))
    peak = relief.smoothed(3, spherical=True).height_m[2, 100]
    assert peak == pytest.approx(100 * np.exp(-((3 * wavenumber) ** 2) / 2), rel=1e-3)


def test_bad_arrays_are_named():
    with pytest.raises(InputError, match=r"receiver of path 1.*outside"):
        trace_rays(rough_map(0.1, 2), (1, 1), [(2, 2), (2, np.nan)])
    with pytest.raises(InputError, match=r"is 0 at \[1, 0\]"):
        VelocityMap((0, 1), (0, 1), [[1, 1], [0, 1]])
    with pytest.raises(InputError, match="latitude"):
        VelocityMap((30, 40), (100, 110), np.ones((2, 2)), spherical=True)
