"""Changed columns and bent rays, against whole models that are solved apart and exact rays."""

import numpy as np
import pytest
from support import write_study

import sola_tomo as st
from sola_tomo.background.bending import Strips
from sola_tomo.background.columns import Start
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.model import CRUST_GRID, simple_crust
from sola_tomo.data.starting_models import StartingModel
from sola_tomo.geometry import unit_vectors
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.crust import CrustMaps

PREM, PERIODS_S = st.load_model("prem"), np.array([6.0, 15, 40])
COLUMNS = Columns(PREM, simple_crust())
# Inland, the simple crust has boundaries at 0.5, 13, 25 and 38 km.
LAND = st.Grid.regular(1, [0, 13, 30, 100], (40, 41, 55, 56))
SEA = st.Grid.regular(1, [0, 4, 8, 30], (-140, -139, 0, 1))


def _slowness(start, changes, wave):
    return np.array([x.slowness_s_km[0] for x in start.waves(changes, wave, 0, PERIODS_S, 1)])


def _whole(crust, wave):
    model = Columns(PREM, crust).model(0, "column")
    return 1 / st.compute_dispersion(model, wave, PERIODS_S).velocities_at_sea_level_km_s[0]


def _land():
    return simple_crust().select(np.array([145 * 360 + 220]))


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_a_changed_column_is_the_model_with_those_layers(wave):
    crust, slower = _land(), np.array([[-0.35], [0], [0]])
    crust.vs_km_s[0, :6] *= 0.65
    crust.vp_km_s[0, :6] *= 0.8
    changes = {"vsv": slower, "vsh": slower, "vpv": slower / 1.75, "vph": slower / 1.75}
    found = _slowness(Start(COLUMNS, LAND, True, move=True), changes, wave)
    np.testing.assert_allclose(found, _whole(crust, wave), rtol=2e-5)


@pytest.mark.parametrize("grid", [LAND, SEA], ids=["land", "sea"])
@pytest.mark.parametrize("include_crust", [True, False])
@pytest.mark.parametrize(
    ("wave", "name"), [("rayleigh", "vsv"), ("rayleigh", "vph"), ("love", "vsh")]
)
def test_depth_functions_are_derivatives_by_the_change_from_the_start(
    grid, include_crust, wave, name
):
    start, changes = (
        Start(COLUMNS, grid, include_crust, move=True),
        np.array([[-0.3], [0.1], [-0.1]]),
    )
    at = start.waves({name: changes}, wave, 0, PERIODS_S, 1)
    found = np.array([x.functions.terms[name].sum(axis=0)[:, 0] for x in at])
    steps = [
        [_slowness(start, {name: changes + x * y[:, None]}, wave) for x in (-1e-3, 1e-3)]
        for y in np.eye(3)
    ]
    expected = np.diff(steps, axis=1)[:, 0].T / 2e-3 * (2 * np.pi * 6371 / PERIODS_S[:, None])
    np.testing.assert_allclose(found, expected, atol=0.005 * np.abs(expected).max())


def test_the_reference_is_the_mean_of_the_rock_that_can_change():
    land, sea = (Start(COLUMNS, grid, True).local_reference for grid in (LAND, SEA))
    expected = (0.5 * 1.0 + 12.5 * 3.4) / 13, (12 * 3.7 + 5 * 3.95) / 17
    np.testing.assert_allclose([land.vsv_km_s[:2, 0], land.vsh_km_s[:2, 0]], [expected] * 2)
    assert np.isnan(sea.vsv_km_s[0, 0])  # all water
    assert sea.vsv_km_s[1, 0] == pytest.approx((0.3 * 1 + 0.7 * 3.4 + 1.5 * 3.7 + 1 * 3.95) / 3.5)
    mantle = Start(COLUMNS, SEA, False).local_reference  # where PREM has its crust
    assert (mantle.vsv_km_s[2, 0], mantle.vsh_km_s[2, 0]) == pytest.approx((4.396, 4.62), abs=0.005)


def test_a_moho_stretches_the_crystalline_crust():
    crust = _land()
    crust.boundaries_km[0, -3:] = -0.5 - 49.5 * np.array([12.5, 24.5, 37.5]) / 37.5
    start = Start(COLUMNS, LAND, True, moho=(np.array([62.0]), np.array([0.5])))
    np.testing.assert_allclose(_slowness(start, {}, "love"), _whole(crust, "love"), rtol=2e-5)
    with pytest.raises(st.InputError, match="the ground of"):
        Start(COLUMNS, SEA, True, moho=(np.array([3.0]), np.array([1.0])))


def test_a_starting_model_replaces_the_velocities_by_its_weight():
    given, weight = np.array([[2.0], [3.0]]), np.array([[1.0], [0.5]])
    model = StartingModel(np.array([1.0, 13, 25]), given, 1.1 * given, weight)
    local = Start(COLUMNS, LAND, True, model).local_reference
    np.testing.assert_allclose(local.vsv_km_s[:2, 0], [2, (12 * 3.35 + 5 * 3.95) / 17])
    assert local.vsh_km_s[0, 0] == pytest.approx(2.2)


@pytest.mark.parametrize("west_deg", [0, 177])
@pytest.mark.parametrize("per_km", [0.002, 0.007])
def test_rays_bend_as_in_a_constant_gradient(west_deg, per_km):
    """There they are circles, and take (2 / g) asinh(g L / (2 v)) for the gradient g."""
    grid = st.Grid.regular(0.1, region_deg=(west_deg, west_deg + 6, -2, 2))
    velocity_km_s = 3 + per_km * 110.45 * grid.latitude_deg  # km in a degree of latitude
    strips = Strips(grid, unit_vectors([0], [west_deg + 1]), unit_vectors([0], [west_deg + 5]))
    length_km = 6371 * np.radians(4)
    exact_s = 2 / per_km * np.arcsinh(per_km * length_km / 6) - length_km / 3
    assert strips.bending_s(np.arange(1), 1 / velocity_km_s, 5) == pytest.approx(exact_s, rel=0.03)


def test_a_region_solves_only_the_columns_that_it_needs(tmp_path, quoted_crust):
    settings = f"basename: b\ncrust: {quoted_crust}\ngrid: {{region_deg: [80, 90, 30, 35]}}"
    maps = CrustMaps(Study.open(write_study(tmp_path, settings), jobs=1))
    wanted = CRUST_GRID.locate([32.5], [88.5])
    some = maps.waves("love", 0, PERIODS_S, None, wanted).phase_velocity_km_s
    assert np.isnan(some).any()
    every = maps.waves("love", 0, PERIODS_S).phase_velocity_km_s
    assert np.isfinite(every).all()
    np.testing.assert_allclose(some[:, wanted], every[:, wanted], rtol=1e-9)


def test_smoothing_spreads_sediments_over_the_land_and_keeps_the_sea_and_the_moho():
    crust, basin = simple_crust(), CRUST_GRID.locate([55.5], [40.5])
    crust.boundaries_km[basin, 3:6] = -6.5
    grid = st.Grid.regular(1, [0, 13], (30, 51, 50, 61))
    start = Start(Columns(PREM, crust), grid, True, smoothing_km=150)
    extra_km = start.crust.basement_depth_km - 0.5
    assert 0 < extra_km.max() < 1 and extra_km.sum() == pytest.approx(6, rel=0.02)
    np.testing.assert_allclose(start.boundaries_km, np.outer([0, 38], np.ones(grid.cell_count)))
    plain, smooth = (Start(COLUMNS, SEA, True, smoothing_km=km).crust for km in (0, 500))
    np.testing.assert_allclose(smooth.boundaries_km, plain.boundaries_km)
