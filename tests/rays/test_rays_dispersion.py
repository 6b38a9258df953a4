"""Dispersion of Vs columns against exact answers, direct integration and finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from sola_tomo import tomo3d
from sola_tomo.errors import InputError
from sola_tomo.rays.dispersion import brocher_relations, solve_dispersion
from sola_tomo.rays.models import SEA_LEVEL, ShearModel, Topography

DEPTH_KM = np.array([0, 2, 6, 10, 16, 30, 45.0])
NORMAL = np.array([1.8, 2.9, 3.3, 3.5, 3.6, 3.9, 4.5])
CHANNEL = np.array([3.2, 3.4, 2.1, 2.3, 3.6, 3.9, 4.5])


def solve(
    vs, wave, periods_s, depth_km=DEPTH_KM, relief=SEA_LEVEL, relations=brocher_relations, **flags
):
    model = ShearModel(
        (0, 1), (0, 1), depth_km, np.tile(np.reshape(vs, (-1, 1, 1)), (2, 2)), **flags
    )
    periods_s = np.array(periods_s, dtype=float)
    found = solve_dispersion(model, relief, wave, periods_s, periods_s > 0, relations)
    return found.velocity_km_s[..., 0], found.kernel[..., 0], found.unguided[:, 0]


def surface_traction(velocity, period_s, vs_nodes, wave):
    """Integrates the stress-displacement equations up from the half-space (Aki & Richards, 7.2)."""
    omega = 2 * np.pi / period_s
    k = omega / velocity

    def system(depth):
        vs = np.interp(depth, DEPTH_KM, vs_nodes)
        vp, rho = brocher_relations(vs)
        mu, m = rho * vs**2, rho * vp**2
        if wave == "love":
            return np.array([[0, 1 / mu], [k**2 * mu - omega**2 * rho, 0]])
        ratio, inertia = k * (m - 2 * mu) / m, omega**2 * rho
        stiffness = 4 * k**2 * mu * (m - mu) / m - inertia
        return np.array(
            [
                [0, k, 1 / mu, 0],
                [-ratio, 0, 0, 1 / m],
                [stiffness, 0, 0, ratio],
                [0, -inertia, -k, 0],
            ]
        )

    rates, vectors = np.linalg.eig(system(DEPTH_KM[-1]))
    half = len(rates) // 2
    state = vectors[:, np.argsort(rates.real)[:half]].real
    state = state @ np.linalg.inv(state[:half])
    for span in zip(DEPTH_KM[:0:-1], DEPTH_KM[-2::-1], strict=True):
        path = solve_ivp(
            lambda z, y: (system(z) @ y.reshape(-1, half)).ravel(),
            span,
            state.ravel(),
            "DOP853",
            rtol=1e-9,
            atol=1e-12,
        )
        state, scale = np.linalg.qr(path.y[:, -1].reshape(-1, half))
        state *= np.sign(np.diag(scale))
    return np.linalg.det(state[half:])


def test_poisson_half_space():
    velocity, kernel, _ = solve(
        np.full(7, 3.0), "rayleigh", [0.1, 5, 300], relations=lambda vs: (3**0.5 * vs, 2.7)
    )
    ratio = np.sqrt(2 - 2 / np.sqrt(3))
    np.testing.assert_allclose(velocity, 3 * ratio, rtol=2e-5)
    np.testing.assert_allclose(kernel.sum(axis=-1), ratio, rtol=1e-3)


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize(
    ("vs", "period_s"), [(NORMAL, 4), (NORMAL, 40), (CHANNEL, 1.5), (CHANNEL, 9)]
)
def test_roots_match_direct_integration(wave, vs, period_s):
    phase, group = solve(vs, wave, [period_s])[0][:, 0]
    periods_s = period_s * np.array([1.001, 1 / 1.001])
    roots = [
        brentq(surface_traction, 0.998 * phase, 1.002 * phase, (period, vs, wave), xtol=1e-9)
        for period in periods_s
    ]
    assert phase == pytest.approx(np.mean(roots), rel=1e-5)
    slowness = np.diff(1 / (periods_s * roots)) / np.diff(1 / periods_s)
    assert group == pytest.approx(1 / slowness[0], rel=1e-4)
    slower = np.linspace(0.8 * vs.min(), 0.998 * phase, 8)
    assert len({np.sign(surface_traction(c, period_s, vs, wave)) for c in slower}) == 1


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize(("vs", "spherical"), [(NORMAL, True), (CHANNEL, False)])
def test_kernels_match_finite_differences(wave, vs, spherical):
    periods_s = [1.5, 8, 25, 60]
    kernel = solve(vs, wave, periods_s, spherical=spherical)[1]
    for node, change in enumerate(0.005 * np.eye(len(vs))):
        up, down = (
            solve(vs + d, wave, periods_s, spherical=spherical)[0] for d in (change, -change)
        )
        np.testing.assert_allclose(kernel[..., node], (up - down) / 0.01, atol=4e-3, rtol=4e-3)


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("spherical", [False, True])
def test_wild_columns_do_not_depend_on_their_neighbours(wave, spherical):
    vs = 0.15 * 30 ** np.random.default_rng(3).uniform(size=(7, 8, 12))
    periods_s = np.array([0.5, 3, 20, 100])
    forth, back = (
        solve_dispersion(
            ShearModel((0, 1), (0, 1), DEPTH_KM, v, spherical),
            SEA_LEVEL,
            wave,
            periods_s,
            periods_s > 0,
        )
        for v in (vs, vs[:, ::-1, ::-1])
    )
    assert np.isfinite(forth.kernel).all()
    assert (forth.velocity_km_s > 0).all()
    np.testing.assert_allclose(forth.velocity_km_s[0], back.velocity_km_s[0, :, ::-1], rtol=1e-4)
    np.testing.assert_allclose(forth.velocity_km_s[1], back.velocity_km_s[1, :, ::-1], rtol=5e-3)


def test_a_uniform_model_guides_no_love_wave():
    velocity, _, unguided = solve(np.full(7, 3.0), "love", [5])
    assert unguided.all()
    np.testing.assert_allclose(velocity, 3, rtol=1e-4)
    assert not solve(NORMAL, "love", [5, 100])[2].any()


def test_topography_flags():
    hill = Topography((0, 1), (0, 1), np.full((2, 2), 1500.0))
    level = solve(NORMAL, "rayleigh", [3])[0]
    thickened = solve(NORMAL, "rayleigh", [3], np.r_[0, DEPTH_KM[1:] + 1.5])[0]
    assert (thickened < 0.97 * level).all()
    np.testing.assert_allclose(solve(NORMAL, "rayleigh", [3], relief=hill)[0], thickened)
    shifted = solve(NORMAL, "rayleigh", [3], relief=hill, shift_interfaces=True)[0]
    np.testing.assert_allclose(shifted, level)
    with pytest.raises(InputError, match="second depth node"):
        solve(NORMAL, "love", [3], relief=Topography((0, 1), (0, 1), np.full((2, 2), -2500.0)))


def test_relations_that_give_no_solid_are_refused():
    with pytest.raises(InputError, match="no solid"):
        solve(NORMAL, "rayleigh", [3], relations=lambda vs: (vs, 2.7))


def uniform_rock(vs_km_s):
    return 1.8 * vs_km_s, 2.6 + 0 * vs_km_s


def sea_floor(depth_km, **options):
    return Topography((0, 1), (0, 1), np.full((2, 2), -1e3 * depth_km), **options)


def under_water_km_s(period_s, vs, water_km):
    """The slowest root for a fluid on a half-space, from the exact secular equation."""

    def secular(c):
        p, s = np.sqrt(1 - (c / (1.8 * vs)) ** 2), np.sqrt(1 - (c / vs) ** 2)
        rayleigh = 4 * p * s - (1 + s**2) ** 2
        vertical = np.sqrt((c / 1.5) ** 2 - 1 + 0j)
        phase = 2 * np.pi * water_km / (c * period_s) * vertical
        load = 1.03 / 2.6 * (c / vs) ** 4 * p * np.sin(phase) / vertical
        return np.real(load - rayleigh * np.cos(phase))

    trials = np.linspace(0.3 * min(vs, 1.5), 0.99 * vs, 4000)
    first = np.flatnonzero(np.diff(np.sign(secular(trials))))[0]
    return brentq(secular, *trials[first : first + 2], xtol=1e-13)


@pytest.mark.parametrize("water_km", [1e-7, 1e-3, 0.05, 1.0, 5.0])
@pytest.mark.parametrize("vs", [0.6, 3.3])
def test_the_sea_on_a_half_space(vs, water_km):
    periods_s = np.array([1.0, 4, 9, 14, 40])
    options = {"relations": uniform_rock, "shift_interfaces": True}
    found, _, _ = solve([vs, vs], "rayleigh", periods_s, [0, 9], sea_floor(water_km), **options)
    phase, longer, shorter = (
        np.array([under_water_km_s(period_s * factor, vs, water_km) for period_s in periods_s])
        for factor in (1, 1.0001, 0.9999)
    )
    np.testing.assert_allclose(found[0], phase, rtol=2e-5)
    np.testing.assert_allclose(found[1], phase / (1 + (longer - shorter) / 2e-4 / phase), rtol=1e-3)


@pytest.mark.parametrize("spherical", [False, True])
def test_kernels_under_the_sea_match_finite_differences(spherical):
    def wet(vs):
        options = {"shift_interfaces": True, "spherical": spherical}
        return solve(vs, "rayleigh", [5, 15], relief=sea_floor(3), **options)

    steps = 0.01 * np.eye(len(NORMAL))
    expected = [(wet(NORMAL + step)[0] - wet(NORMAL - step)[0]) / 0.02 for step in steps]
    np.testing.assert_allclose(wet(NORMAL)[1], np.moveaxis(expected, 0, -1), atol=3e-3)


@pytest.mark.parametrize(("wave", "water"), [("love", True), ("rayleigh", False)])
def test_love_waves_and_dry_basins_feel_no_sea(wave, water):
    sunk = solve(NORMAL, wave, [8], relief=sea_floor(3, water=water), shift_interfaces=True)
    np.testing.assert_allclose(sunk[0], solve(NORMAL, wave, [8])[0], rtol=1e-7)


def test_tomo3d_says_that_it_adds_water(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    files = {
        "parameters": "NITERS 0\nMIN_VELOC 2\nMAX_VELOC 5\nSYN_TEST 0\nSMOOTH 0\nDAMP 0.1",
        "data": "1\n9\n0\n0\n0\n# 0 0 1 0 2 0\n30 40 2.9",
        "topography": "2 2\n0 90\n0 90\n-3000 -3000 -3000 -3000",
        "start": "2 2 2\n0 90\n0 90\n0 1\n0 40\n" + "3.3 " * 8,
        "rock": "1 1.8 2.6\n5 9 2.6",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    *inputs, rock = files
    assert "3 km of water" in command("tomo3d", *inputs, "--relations", rock)
    assert "water" not in command("tomo3d", *inputs, "--relations", rock, "--no-water")
    for water in (True, False):
        residual_s = tomo3d(*inputs, relations=rock, water=water).residual_s
        assert residual_s == pytest.approx(
            50 / 2.9 - 50 / under_water_km_s(9, 3.3, 3 * water), abs=2e-3
        )
