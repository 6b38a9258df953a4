import numpy as np
import pytest
from support import random_places

import sola_tomo as st
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    arc_tangents,
    geographic_position_deg,
    unit_vectors,
)
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.parameterizations.tracing import path_lengths_km

GRIDS = [
    st.Grid.regular(1),
    st.Grid.equal_area(7),
    st.Grid.regular(5, region_deg=(150, -120, -40, 30)),
    st.Grid.equal_area(4, region_deg=(-180, 180, 55, 90)),
]


@pytest.mark.parametrize("make", [st.Grid.regular, st.Grid.equal_area])
def test_volumes_add_up_to_the_shell(make):
    grid = make(7, [10, 35, 600])
    assert grid.volumes_km3.sum() == pytest.approx(4 / 3 * np.pi * (6361**3 - 5771**3), rel=1e-12)


@pytest.mark.parametrize("grid", GRIDS)
def test_each_centre_lies_in_its_own_cell_and_the_raster_shows_all(grid):
    cells = np.arange(grid.cell_count)
    np.testing.assert_array_equal(grid.locate(grid.latitude_deg, grid.longitude_deg + 360), cells)
    np.testing.assert_array_equal(np.unique(grid.raster()[2]), cells)


def test_equal_area_cells_are_equal():
    for grid in GRIDS[1::2]:
        np.testing.assert_allclose(grid.solid_angles, grid.solid_angles.mean(), rtol=1e-9)


def _ends():
    random = np.random.default_rng(0)
    awkward = [
        (0, 170, 0, -170),
        (80, 10, 80, -170),
        (90, 0, 10, 33),
        (-60, 20, 40, 20),
        (30, 0, 30, 1e-3),
        (-90, 5, 89, 7),
    ]
    places = np.vstack(
        [awkward, np.column_stack([*random_places(random, 60), *random_places(random, 60)])]
    ).T
    return unit_vectors(*places[:2]), unit_vectors(*places[2:])


@pytest.mark.parametrize("major", [False, True])
def test_lengths_add_up_to_the_distance(major):
    sources, receivers = _ends()
    for grid in GRIDS[:2]:
        total_km = path_lengths_km(grid, sources, receivers, float(major)).sum(axis=1)
        np.testing.assert_allclose(
            total_km, EARTH_RADIUS_KM * arc_tangents(sources, receivers, major)[1], rtol=1e-12
        )


@pytest.mark.parametrize("major", [False, True])
@pytest.mark.parametrize("grid", GRIDS)
def test_lengths_match_counting_small_steps(grid, major):
    sources, receivers = (ends[6:30] for ends in _ends())
    lengths_km = path_lengths_km(grid, sources, receivers, float(major)).toarray()
    for found, start, tangent, length in zip(
        lengths_km, sources, *arc_tangents(sources, receivers, major), strict=True
    ):
        angle = length * (np.arange(20_000)[:, None] + 0.5) / 20_000
        cells = grid.locate(
            *geographic_position_deg(np.cos(angle) * start + np.sin(angle) * tangent)
        )
        step_km = EARTH_RADIUS_KM * length / 20_000
        np.testing.assert_allclose(
            found,
            step_km * np.bincount(cells[cells >= 0], minlength=len(found)),
            atol=2.01 * step_km,
        )


@pytest.mark.parametrize(("shape", "moment"), [("spheroid", 1 / 5), ("gaussian", 1 / 2)])
def test_targets_have_unit_integral_and_their_stated_size(shape, moment):
    grid = st.Grid.regular(1, np.arange(0, 401, 10), (160, -160, -20, 20))
    sizes = np.full((grid.layer_count, grid.cell_count), 600.0), np.full(grid.layer_count, 60.0)
    targets = GridTargets(grid, grid.volumes_km3, shape, *sizes)
    cell = int(grid.locate(0.5, 180.5))
    mass = (targets.row(20 * grid.cell_count + cell) * grid.volumes_km3).reshape(
        grid.layer_count, -1
    )
    distance_km = EARTH_RADIUS_KM * np.arccos(np.clip(grid.centres @ grid.centres[cell], -1, 1))
    assert mass.sum() == pytest.approx(1)
    assert mass.sum(axis=0) @ distance_km**2 == pytest.approx(2 * moment * 600**2, rel=0.03)
    assert mass.sum(axis=1) @ (grid.depth_km - 205) ** 2 == pytest.approx(moment * 60**2, rel=0.03)


@pytest.mark.parametrize("shape", ["spheroid", "gaussian"])
def test_rows_blocks_and_sums_of_targets_agree(shape):
    grid, random = st.Grid.regular(15, [0, 30, 100, 250, 300]), np.random.default_rng(0)
    sizes = random.uniform(300, 4000, (4, grid.cell_count)), random.uniform(10, 150, 4)
    targets = GridTargets(grid, grid.volumes_km3 / 1e8, shape, *sizes)
    rows, fields = (
        np.array([targets.row(k) for k in range(len(targets))]),
        random.normal(size=(len(targets), 3)),
    )
    np.testing.assert_allclose(targets.apply(fields), rows @ fields, atol=1e-12)
    np.testing.assert_allclose(targets.norms(), rows**2 @ targets.volumes)
    for members, columns, values in targets.blocks():
        np.testing.assert_allclose(values, rows[np.ix_(members, columns)], atol=1e-12)


@pytest.mark.parametrize(
    "arguments", [(1e-3,), (2, [100, 50]), (2, [0, 6e5]), (2, [0, 1], (0, 10, 50, 40))]
)
def test_impossible_grids_are_refused(arguments):
    with pytest.raises(st.InputError):
        st.Grid.regular(*arguments)
