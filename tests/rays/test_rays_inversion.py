"""The least-squares step, the inversion and its SOLA averages, on small synthetic problems."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from sola_tomo.errors import InputError
from sola_tomo.rays.averages import local_averages
from sola_tomo.rays.forward import predict
from sola_tomo.rays.inversion import RaySettings, invert_paths
from sola_tomo.rays.least_squares import LCurve, laplacian, solve_step
from sola_tomo.rays.models import KINDS, SEA_LEVEL, Paths, ShearModel, Topography, VelocityMap

LIMITS = (0, 200)
START = VelocityMap(LIMITS, LIMITS, np.full((17, 17), 3.0))
WAVE = np.sin(np.linspace(0, 3 * np.pi, 17))
TRUE = replace(START, velocity_km_s=3 + 0.15 * np.outer(WAVE, WAVE))
LAYERED = ShearModel(
    LIMITS,
    LIMITS,
    [0, 5, 12, 22, 35, 60],
    np.tile([[[3]], [[3.3]], [[3.5]], [[3.8]], [[4.3]], [[4.5]]], (6, 7)),
)


def settings(**changes):
    usual = {
        "iterations": 3,
        "smooth": 1,
        "damp": 0.1,
        "min_velocity_km_s": 2,
        "max_velocity_km_s": 5,
    }
    return RaySettings(**usual | changes)


def network(stations, kinds=("Rc",), periods_s=(np.nan,)):
    places = np.random.default_rng(2).uniform(5, 195, (stations, 2))
    rows = [(a, b, k, t) for a, b in combinations(places, 2) for k in kinds for t in periods_s]
    sources, receivers, kind, period_s = zip(*rows, strict=True)
    return Paths(sources, receivers, kind=kind, period_s=period_s)


@pytest.mark.parametrize(("shape", "inner", "boundary"), [((4, 5), 4, 2), ((3, 4, 5), 6, 4)])
def test_laplacian_rows(shape, inner, boundary):
    values = np.indices(shape)[-1] ** 2 + 1.0
    found = (laplacian(shape) @ values.ravel()).reshape(shape)
    middle = (slice(1, -1),) * len(shape)
    expected = boundary * values
    expected[middle] = -2
    np.testing.assert_array_equal(found, expected)
    assert laplacian(shape).diagonal().max() == inner


@pytest.mark.parametrize(("smooth", "damp"), [(2, 0.01), (0.05, 0), (0, 0.5)])
def test_step_is_the_least_squares_solution(smooth, damp):
    paths, shape = network(6, KINDS, (8, 20)), LAYERED.unknowns.shape
    sensitivity = predict(LAYERED, paths, SEA_LEVEL).sensitivity
    matrix, size = sensitivity.matrix().toarray(), np.prod(shape)
    residual_s = np.random.default_rng(0).normal(size=len(paths))
    stacked = np.vstack([matrix, smooth * laplacian(shape).toarray(), damp * np.eye(size)])
    exact = np.linalg.lstsq(stacked, np.r_[residual_s, np.zeros(2 * size)])[0]
    found = solve_step(sensitivity, residual_s, shape, smooth, damp)
    assert np.linalg.norm(found - exact) < 2e-3 * np.linalg.norm(exact)


def test_vs_derivatives_predict_new_times():
    paths = network(5, KINDS, (8, 20))
    relief = Topography(LIMITS, LIMITS, [[0, 2000], [-500, 1000]])
    change = np.random.default_rng(1).uniform(0, 0.01, LAYERED.unknowns.shape)
    late, early = (
        predict(LAYERED.with_unknowns(LAYERED.unknowns + d), paths, relief).time_s
        for d in (-change, change)
    )
    linear = predict(LAYERED, paths, relief).sensitivity.apply(change)
    np.testing.assert_allclose(linear, (early - late) / 2, rtol=0.01)


def test_group_times_follow_the_phase_ray():
    vs = LAYERED.velocity_km_s.copy()
    vs[2:4] *= np.linspace(0.8, 1.1, 6)[:, None]
    paths = Paths((5, 100), [(195, 100)] * 2, kind=["Rc", "Rg"], period_s=15)
    found = invert_paths(
        replace(LAYERED, velocity_km_s=vs), paths, settings(iterations=0), true_model=LAYERED
    )
    np.testing.assert_array_equal(found.ray(0), found.ray(1))
    assert found.ray(1)[:, 1].max() > 103
    assert found.history[0].time_s[1] > 1.05 * found.history[0].time_s[0]


def test_checkerboard_limits_and_seeds():
    paths = network(25)
    found = invert_paths(START, paths, settings(noise_s=0.05, seed=4), true_model=TRUE)
    assert found.history[-1].rms_s < 0.05 < 0.4 < found.history[0].rms_s
    assert np.corrcoef(found.model.velocity_km_s.ravel(), TRUE.velocity_km_s.ravel())[0, 1] > 0.9
    exact_s = predict(TRUE, paths, SEA_LEVEL).time_s
    assert np.std(found.observed_s - exact_s) == pytest.approx(0.05, rel=0.15)
    narrow = {
        "min_velocity_km_s": 2.95,
        "max_velocity_km_s": 3.04,
        "iterations": 1,
        "noise_s": 0.05,
    }
    same, other = (
        invert_paths(START, paths, settings(**narrow, seed=seed), true_model=TRUE)
        for seed in (4, 5)
    )
    assert (same.observed_s == found.observed_s).all()
    assert (other.observed_s != found.observed_s).all()
    assert (same.model.velocity_km_s.min(), same.model.velocity_km_s.max()) == (2.95, 3.04)


def test_l_curve():
    weights = np.geomspace(0.03, 300, 9)
    curve = invert_paths(
        START,
        network(25),
        settings(iterations=0, noise_s=0.2, damp=0),
        true_model=TRUE,
        l_curve=weights,
    ).l_curve
    assert (np.diff(curve.rms_s) > 0).all()
    assert (np.diff(curve.roughness_km_s) < 0).all()
    bent = LCurve(
        np.arange(5.0), np.array([1, 1.01, 1.1, 3, 9]), np.array([90, 9, 1.2, 1.1, 1]), None
    )
    assert bent.corner == 2


def test_sola_errors_are_the_scatter_about_the_averaged_truth():
    paths, scores = network(25), []
    for seed in range(6):
        found = invert_paths(
            START, paths, settings(noise_s=0.2, seed=seed, iterations=2), true_model=TRUE
        )
        averages = local_averages(found, sigma_s=0.2, radius_km=20, eta=0.5)
        for node in np.ndindex(4, 4):
            node = tuple(3 * np.array(node) + 3)
            weights = averages.resolving_kernel(*node) * START.nodes.areas_km2
            assert weights.sum() == pytest.approx(1)
            error = averages.velocity_km_s[node] - np.sum(weights * TRUE.velocity_km_s)
            scores.append(error / averages.sigma_km_s[node])
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.3
    wide = local_averages(found, sigma_s=0.2, radius_km=45, eta=0.5)
    assert wide.sigma_km_s[8, 8] < averages.sigma_km_s[8, 8]
    assert 25 < averages.lateral_km[8, 8] < 55 < wide.lateral_km[8, 8] < 110


def test_sola_recovers_a_uniform_change_of_vs_despite_damping():
    true = LAYERED.with_unknowns(LAYERED.unknowns + 0.02)
    found = invert_paths(
        LAYERED, network(8, KINDS, (8, 20)), settings(damp=100, iterations=1), true_model=true
    )
    assert (found.model.unknowns - LAYERED.unknowns).mean() < 0.01
    averages = local_averages(found, sigma_s=0.1)
    assert np.isfinite(averages.velocity_km_s).mean() > 0.9
    assert np.nanmax(np.abs(averages.velocity_km_s - true.unknowns)) < 1e-3
    assert averages.vertical_km.shape == true.unknowns.shape


def test_misuse_is_refused():
    with pytest.raises(InputError, match="phase velocities only"):
        invert_paths(START, network(3, ["Rg"]), settings(), true_model=TRUE)
    with pytest.raises(InputError, match="no positive velocity"):
        invert_paths(START, network(3), settings())
    with pytest.raises(InputError, match="period_s"):
        invert_paths(LAYERED, network(3), settings(), true_model=LAYERED)
    with pytest.raises(InputError, match="smooth"):
        settings(smooth=-1)
