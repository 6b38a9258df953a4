"""A user's Moho and starting model, in the cells of a grid."""

import numpy as np
import pytest
import xarray as xr

from sola_tomo.data.netcdf import on_grid
from sola_tomo.data.starting_models import read_moho, read_starting_model
from sola_tomo.errors import InputError
from sola_tomo.parameterizations.grid import Grid

GRID = Grid.regular(0.25, [0, 10, 60], (4, 16, 42, 50))
LATITUDE, LONGITUDE = np.arange(44, 48.1, 0.5), np.arange(7, 13.1, 0.5)
INNER = (abs(GRID.latitude_deg - 46) < 1.5) & (abs(GRID.longitude_deg - 10) < 2.5)


def ramp_km(latitude, longitude):
    return 35 + 2 * (latitude - 46) - (longitude - 10)


RAMP_KM = ramp_km(LATITUDE[:, None], LONGITUDE)
IN_CELLS_KM = ramp_km(GRID.latitude_deg, GRID.longitude_deg)


def moho_map(tmp_path, values=RAMP_KM, name="moho", **attributes):
    axes = {"latitude": LATITUDE, "longitude": LONGITUDE}
    xr.Dataset({name: (list(axes), values, attributes)}, axes).to_netcdf(tmp_path / "moho.nc")
    return tmp_path / "moho.nc"


def table(tmp_path, text):
    (tmp_path / "moho.txt").write_text(text)
    return tmp_path / "moho.txt"


def model(tmp_path, depth_km=(0, 4, 8, 12), units="km/s", **profiles):
    axes = {"depth": np.array(depth_km, float), "latitude": LATITUDE, "longitude": LONGITUDE}
    ones = np.ones([len(axis) for axis in axes.values()])
    variables = {
        name: (
            list(axes),
            (ones.T * np.transpose(values)).T,
            {"units": units} if name != "xi" else {},
        )
        for name, values in profiles.items()
    }
    xr.Dataset(variables, axes).to_netcdf(tmp_path / "start.nc")
    return tmp_path / "start.nc"


@pytest.mark.parametrize(
    ("factor", "name", "attributes"),
    [
        (1, "moho", {}),
        (1000, "depth", {"units": "m"}),
        (-1, "z", {"positive": "up", "units": "km"}),
        (-1000, "moho_elevation", {"units": "meters"}),
    ],
)
def test_a_map_is_read_in_its_stated_units_and_sign(tmp_path, factor, name, attributes):
    depth_km, weight = read_moho(moho_map(tmp_path, factor * RAMP_KM, name, **attributes), GRID)
    np.testing.assert_allclose(depth_km[INNER], IN_CELLS_KM[INNER])
    assert np.all(weight[INNER] == 1)


def test_beyond_a_map_the_weight_falls_over_100_km_and_the_depth_is_the_nearest(tmp_path):
    depth_km, weight = read_moho(moho_map(tmp_path), GRID)
    northward = GRID.locate(48.125 + 0.25 * np.arange(6), 10.1)
    distance_km = np.minimum(27.8 * np.arange(6), 100)
    np.testing.assert_allclose(weight[northward], np.cos(np.pi * distance_km / 200) ** 2, atol=0.01)
    np.testing.assert_allclose(depth_km[northward], ramp_km(48, 10.125))


def test_a_gmt_map_may_cross_the_date_line_and_have_a_hole(tmp_path):
    x, y = np.r_[170:181, -179:-169].astype(float), np.arange(10.0, -11, -1)
    z = np.outer(20 + (x % 360 - 180), np.ones_like(y))
    z[2:7, 8:13] = np.nan
    xr.Dataset({"z": (("x", "y"), z)}, {"x": x, "y": y}).to_netcdf(tmp_path / "moho.grd")
    grid = Grid.regular(1, region_deg=(170, -170, -5, 5))
    depth_km, weight = read_moho(tmp_path / "moho.grd", grid)
    np.testing.assert_allclose(depth_km[grid.locate(0.5, [179.5, -179.5])], [19.5, 20.5])
    assert weight[grid.locate(0.5, [174.5, 179.5])].tolist() == [0, 1]
    assert np.isfinite(depth_km).all()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{1} {0} {2}"),
        ("# lat lon moho_km", "{0} {1} {2}"),
        ("station,Lat,Lon,Elevation (m),Moho depth (m),Moho error", "A,{0},{1},500,{3},2"),
    ],
)
def test_scattered_points_are_interpolated_and_cover_only_their_neighbourhood(
    tmp_path, header, row
):
    places = np.random.default_rng(1).uniform((44, 7), (48, 13), (400, 2))
    rows = [row.format(*place, ramp_km(*place), 1000 * ramp_km(*place)) for place in places]
    depth_km, weight = read_moho(table(tmp_path, "\n".join([header, *rows])), GRID)
    np.testing.assert_allclose(depth_km[INNER], IN_CELLS_KM[INNER], atol=0.02)
    assert weight[INNER].min() > 0.8
    assert not weight[GRID.latitude_deg > 49.3].any()


def test_points_in_one_cell_are_averaged(tmp_path):
    depth_km, weight = read_moho(table(tmp_path, "10.1 46.1 30\n10.1 46.1 31\n10.2 46.2 38"), GRID)
    np.testing.assert_allclose(depth_km, 33)
    assert weight[GRID.locate(46.1, [10.1, 13])].tolist() == [1, 0]


def test_a_table_on_a_grid_gives_what_its_map_gives(tmp_path):
    rows = [f"{x} {y} {ramp_km(y, x)}" for y in LATITUDE[::-1] for x in LONGITUDE]
    from_table = read_moho(table(tmp_path, "\n".join(rows)), GRID)
    np.testing.assert_allclose(from_table, read_moho(moho_map(tmp_path), GRID))


@pytest.mark.parametrize(
    ("factor", "attributes", "message"),
    [
        (1000, {}, "State the right units"),
        (1, {"units": "m"}, "State the right units"),
        (1, {"units": "ft"}, "not in km or m"),
        (-1, {}, "above the ground. Change its sign"),
        (1, {"positive": "up"}, "above the ground. Change its sign"),
        (1, {"long_name": "crustal thickness"}, "is a thickness"),
        (np.nan, {}, "holds no values"),
    ],
)
def test_an_impossible_map_is_refused(tmp_path, factor, attributes, message):
    with pytest.raises(InputError, match=f"moho.nc: .*{message}"):
        read_moho(moho_map(tmp_path, factor * RAMP_KM, **attributes), GRID)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 46 30\n11 46 -2\n11 47 30", "line 2: .*above the ground"),
        ("10 46 30\n11 46 31\n11 47 130", "line 3: .*too deep"),
        ("10 46 30\n11 46 3o\n11 47 30", "line 2: depth should be a number"),
        ("10 46 30\n11 46\n11 47 30", "line 2: expected 3 values"),
        ("30 100 50", "line 1: latitude should be degrees"),
        ("46 10 30", "no values inside the grid.*swapped"),
        ("10 46 30 2", "4 columns and no header"),
        ("lon lat moho_a moho_b\n10 46 30 32", "line 1: one column must plainly"),
        ("", "has no rows"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"moho.txt.*{message}"):
        read_moho(table(tmp_path, text), GRID)


VSV, VSH = 3.0, 3.3
VS, XI = np.sqrt((2 * VSV**2 + VSH**2) / 3), (VSH / VSV) ** 2


@pytest.mark.parametrize(
    "given",
    [
        {"vsv": VSV, "vsh": VSH},
        {"vsv": 1000 * VSV, "vsh": 1000 * VSH, "units": "m/s"},
        {"vs": VS, "xi": XI},
        {"vsv": VSV, "xi": XI},
        {"vsh": VSH, "xi": XI},
        {"vs": VS, "vsv": VSV},
        {"vs": VS, "vsh": VSH},
    ],
)
def test_any_two_quantities_give_vsv_and_vsh(tmp_path, given):
    start = read_starting_model(model(tmp_path, **given), GRID)
    np.testing.assert_allclose(start.vsv_km_s, VSV)
    np.testing.assert_allclose(start.vsh_km_s, VSH)
    np.testing.assert_allclose(start.weight[-1], read_moho(moho_map(tmp_path), GRID)[1])


def test_layers_follow_the_nodes_above_sea_level_and_across_a_discontinuity(tmp_path):
    path = model(tmp_path, (-2, 0, 3, 3, 11), vs=[2.0, 2.2, 2.8, 3.2, 4.0])
    start = read_starting_model(path, GRID)
    np.testing.assert_allclose(start.edges_km, [-2, 0, 3, 7, 11, 15])
    np.testing.assert_allclose(start.vsv_km_s[:, INNER][:, 0], [2.1, 2.5, 3.4, 3.8, 4.0])
    np.testing.assert_array_equal(start.vsv_km_s, start.vsh_km_s)


def test_fine_nodes_are_thinned_and_deep_ones_left(tmp_path):
    depth_km = np.arange(0, 500, 0.25)
    start = read_starting_model(model(tmp_path, depth_km, vs=3 + depth_km / 250), GRID)
    edges_km = start.edges_km
    assert (edges_km[0], edges_km[-1]) == (0, 400)
    assert np.all(np.diff(edges_km) >= 0.9 * np.maximum(1, 0.05 * edges_km[:-1]))
    np.testing.assert_allclose(start.vsv_km_s[:, 0], 3 + (edges_km[1:] + edges_km[:-1]) / 500)


def test_water_has_no_weight_and_does_not_slow_the_rock(tmp_path):
    vs = np.full((4, len(LATITUDE), len(LONGITUDE)), 3.5)
    vs[:2, :, LONGITUDE < 10] = 0
    start = read_starting_model(model(tmp_path, vs=vs), GRID)
    sea, land = GRID.locate(46.1, [9.3, 11])
    assert start.weight[[0, 2], sea].tolist() == [0, 1]
    assert np.all(start.weight[:, land] == 1)
    np.testing.assert_allclose(start.vsv_km_s, 3.5)


def test_a_study_s_own_model_gives_its_velocities_and_not_its_changes(tmp_path):
    vs = np.random.default_rng(2).uniform(3, 4, (2, GRID.cell_count))
    fields = {"dlnvs": on_grid(GRID, vs - 3.5, "dlnvs", "%"), "vs": on_grid(GRID, vs, "vs", "km/s")}
    xr.Dataset(fields).to_netcdf(tmp_path / "own.nc")
    start = read_starting_model(tmp_path / "own.nc", GRID)
    np.testing.assert_allclose(start.vsv_km_s, vs[1 * (start.edges_km[:-1] >= 10)])
    assert np.all(start.weight == 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dvs": [1, -2, 1, 3], "units": "%"}, "needs absolute velocities"),
        ({"dvs": [0.1, -0.2, 0.1, 0.3]}, "needs absolute velocities"),
        ({"vs": [3, -3.2, 3.4, 3.6]}, "cannot be negative"),
        ({"vs": [3000, 3200, 3400, 3600]}, "right units in the attribute units"),
        ({"vs": 3.5, "units": "m/s"}, "too slow for rock"),
        ({"vs": [5.5, 6, 6.2, 6.5]}, "not vp"),
        ({"xi": 1.1}, "no velocity"),
        ({"vp": 6.0}, "name it vs, from: vp"),
        ({"vs": 3.5, "depth_km": [10]}, "only one depth"),
        ({"vs": 3.5, "depth_km": [1000, 1100]}, "units of its depths"),
    ],
)
def test_an_impossible_model_is_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=f"start.nc: .*{message}"):
        read_starting_model(model(tmp_path, **given), GRID)


def test_a_model_outside_the_grid_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"start\.nc: it has no values inside the grid"):
        read_starting_model(model(tmp_path, vs=3.5), Grid.regular(1, region_deg=(90, 99, 20, 30)))
