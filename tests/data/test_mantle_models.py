"""3-D models: every way of writing one model gives the same cells, or a clear refusal."""

import logging

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sola_tomo import Grid, InputError, load_model
from sola_tomo.data.mantle_models import LocalReference, read_shear_model
from sola_tomo.data.netcdf import on_grid, write_netcdf

PREM = load_model("prem")
GRID = Grid.regular(10, [30, 80, 150, 210])
DEPTH, LATITUDE, LONGITUDE = np.arange(25.0, 221, 5), np.arange(-90.0, 91, 10), np.arange(36) * 10.0
Z, LAT, LON = np.meshgrid(DEPTH, LATITUDE, LONGITUDE, indexing="ij")
# Table I of Dziewonski & Anderson (1981), from 24.4 to 220 km.
VSV, VSH = 5.8582 - 1.4678 * (1 - Z / 6371), -1.0839 + 5.7176 * (1 - Z / 6371)
PERCENT = Z / 100 + LAT / 45 + np.sin(np.radians(LON))


def voigt(vsv, vsh):
    return np.sqrt((2 * vsv**2 + vsh**2) / 3)


def cube(values, units="%", **attributes):
    axes = {"depth": DEPTH, "latitude": LATITUDE, "longitude": LONGITUDE}
    attributes |= {"units": units} if units else {}
    return xr.DataArray(values + 0 * Z, axes, list(axes), attrs=attributes)


def percent(model, grid=GRID, **options):
    changes = read_shear_model(model, grid, PREM, **options)
    return 100 * np.array([changes["vsv"], changes["vsh"]])


@pytest.fixture
def saved(tmp_path):
    def save(**variables):
        xr.Dataset(variables).to_netcdf(tmp_path / "model.nc", format="NETCDF3_CLASSIC")
        return tmp_path / "model.nc"

    return save


@pytest.fixture
def messages(caplog):
    caplog.set_level(logging.INFO, "sola_tomo")
    return caplog


def test_cells_hold_the_mean_of_the_model_and_the_log_gives_its_range(saved, messages):
    lateral = GRID.latitude_deg / 45 + np.sin(np.radians(GRID.longitude_deg))
    expected = np.add.outer(GRID.depth_km / 100, lateral).ravel()
    found = percent(saved(dvs=cube(PERCENT)))
    assert np.abs(found - expected).max() < 0.005
    assert f"{found.min():+.2f} to {found.max():+.2f} %" in messages.text
    assert "both get its change" in messages.text


@pytest.mark.parametrize(
    ("old", "name", "values", "attributes"),
    [
        ("depth", "depth", 1e3 * DEPTH, {"units": "meter"}),
        ("depth", "Depth", 1e3 * DEPTH, {}),
        ("depth", "depth", DEPTH, {"units": "kilometer ", "positive": "down "}),
        ("depth", "depth", -DEPTH, {"units": "km", "positive": "up"}),
        ("depth", "z", -DEPTH, {}),
        ("depth", "elevation", -1e3 * DEPTH, {"units": "m"}),
        ("depth", "radius", 6371 - DEPTH, {"units": "km"}),
        ("depth", "r", 1e3 * (6371 - DEPTH), {}),
        ("depth", "r", 1 - DEPTH / 6371, {}),
        ("depth", "level", DEPTH, {"long_name": "depth below the surface", "units": "km_downward"}),
        ("latitude", "y", LATITUDE, {"units": "degrees_north"}),
        ("latitude", "colatitude", 90 - LATITUDE, {}),
        ("latitude", "LAT", np.radians(LATITUDE), {"units": "radians"}),
        ("longitude", "lon", (LONGITUDE + 180) % 360 - 180, {}),
        ("longitude", "x", -LONGITUDE, {"units": "degrees_west"}),
    ],
)
def test_axes_may_be_written_in_any_usual_way(saved, old, name, values, attributes):
    field = cube(PERCENT).rename({old: name}).assign_coords({name: (name, values, attributes)})
    field = field.sortby(name).transpose().expand_dims(time=1)
    assert np.allclose(percent(saved(dvs=field)), percent(cube(PERCENT)), atol=1e-5)


@pytest.mark.parametrize("middle", [0, 90, 180])
@pytest.mark.parametrize("west", [0, -180, -360])
def test_a_region_stays_a_region_across_any_seam(middle, west):
    region = cube(2.0).isel(longitude=range(5))
    region["longitude"] = (np.arange(-20.0, 21, 10) + middle - west) % 360 + west
    away = np.abs((GRID.longitude_deg - middle + 180) % 360 - 180)
    found = percent(region.sortby("longitude")).reshape(-1, GRID.cell_count)
    assert np.allclose(found[:, away < 20], 2)
    assert not found[:, away > 30].any()


def test_a_repeated_depth_is_a_discontinuity_in_either_direction():
    field = cube(np.where(Z < 32, 1.0, 3.0)).isel(depth=range(4))
    field["depth"] = [0, 80, 80, 300]
    for model in (field, field[::-1]):
        assert np.allclose(percent(model)[0, :: GRID.cell_count], [1, 3, 3])


@pytest.mark.parametrize(
    ("name", "field", "options"),
    [
        ("vsv", cube(1.02 * VSV, "kmps"), {}),
        ("VSH", cube(1020 * VSH, "m s-1"), {}),
        ("v", cube(1.02 * VSV, "vsv, km/s, converted from dvs"), {}),
        ("v", cube(1.02 * VSH, "km.s^-1", long_name="Horizontally Polarized Shear Velocity"), {}),
        ("v", cube(1.02 * voigt(VSV, VSH), None, display_name="S Velocity (km/s)"), {}),
        ("vs", cube(1.02 * voigt(VSV, VSH), None), {"units": "km/s"}),
        ("dvs", cube(0.02 * voigt(VSV, VSH), "km/s"), {}),
        ("vs", cube(20 * voigt(VSV, VSH), "m/s", long_name="velocity anomaly"), {}),
        ("v", cube(2, "Vs perturbation (% deviation from layer mean)"), {}),
        ("dVs_Vs", cube(0.02, "dimensionless"), {}),
        ("dvs", cube(0.02, "%"), {"units": "1"}),
        ("mine", cube(2, "Percent"), {"variable": "MINE"}),
    ],
)
def test_names_and_units_may_be_spelled_in_any_usual_way(saved, name, field, options):
    assert np.allclose(percent(saved(**{name: field}), **options), 2, atol=1e-3)


def test_numbers_written_as_text_in_attributes_are_used(saved):
    path = saved(dvs=cube(np.where(LAT > 0, -999.9, 3.0)).astype("f4"))
    with netCDF4.Dataset(path, "a") as file:
        file["dvs"].setncatts({"scale_factor": "0.5f", "add_offset": "0.5"})
        file["dvs"].setncattr("missing_value", -999.9)
    found = percent(path).reshape(-1, GRID.cell_count)
    assert np.allclose(found[:, GRID.latitude_deg < 0], 2)
    assert not found[:, GRID.latitude_deg > 10].any()


@pytest.mark.parametrize("pair", ["vsv vsh", "vs xi", "vsv xi", "vsh xi", "vsv vs", "vsh vs"])
def test_any_two_quantities_give_both_velocities(saved, pair):
    vsv, vsh = 0.99 * VSV, 1.02 * VSH
    known = {"vsv": vsv, "vsh": vsh, "vs": voigt(vsv, vsh), "xi": (vsh / vsv) ** 2}
    prem = {"vsv": VSV, "vsh": VSH, "vs": voigt(VSV, VSH), "xi": (VSH / VSV) ** 2}
    absolute = {n: cube(known[n], None if n == "xi" else "km/s") for n in pair.split()}
    assert np.allclose(percent(saved(**absolute)).T, [-1, 2], atol=1e-3)
    relative = {f"dln{n}": cube(100 * (known[n] / prem[n] - 1)) for n in pair.split()}
    assert np.allclose(percent(saved(**relative)).T, [-1, 2], atol=0.1)  # the second order


def test_xi_alone_leaves_the_voigt_average_unchanged(saved):
    path = saved(vs=cube(4.0, "km/s"), xi=cube(1.0, "count"))
    vsv, vsh = 1 + percent(path, variable="xi")[:, :: GRID.cell_count] / 100
    old_vsv, old_vsh = (np.interp(GRID.depth_km, DEPTH, v[:, 0, 0]) for v in (VSV, VSH))
    assert np.allclose([vsv * old_vsv, vsh * old_vsh], voigt(old_vsv, old_vsh), atol=1e-4)


@pytest.mark.parametrize("build", [Grid.regular, Grid.equal_area])
@pytest.mark.parametrize("region", [(-180, 180, -90, 90), (150, -120, -30, 40)])
def test_our_own_files_return_cell_for_cell(tmp_path, build, region):
    grid = build(10, [30, 50, 120, 300], region)
    values = np.random.default_rng(0).normal(size=(2, 3 * grid.cell_count))
    values[values > 1] = np.nan
    fields = {"dlnvsv": values[0], "dlnvsh": values[1], "dlnvs": 0 * values[0]}
    variables = {name: on_grid(grid, field, name, "%") for name, field in fields.items()}
    write_netcdf(tmp_path / "ours.nc", variables, "model", {})
    assert np.allclose(percent(tmp_path / "ours.nc", grid), np.nan_to_num(values))
    middle = percent(variables["dlnvsv"].isel(depth=[1]), grid)[0].reshape(3, -1)
    assert np.allclose(middle, np.nan_to_num(values[0]).reshape(3, -1) * [[0], [1], [0]])


@pytest.mark.parametrize(
    ("name", "field", "message"),
    [
        ("dvs", cube(np.where(Z > 100, 99999, 2)), "99999 in .* fill value"),
        ("dvs", cube(np.where(LAT > 0, -99, PERCENT)), "-99 in .* fill value"),
        ("dvs", cube(np.where(LAT > 0, -9.99, PERCENT)), "-9.99 in .* fill value"),
        ("vs", cube(np.where(LAT > 0, -1, VSV), "km/s"), "-1 in .* fill value"),
        ("vs", cube(1e3 * VSV, "km/s"), "right units"),
        ("vs", cube(VSV, "m/s"), "differs from the reference by -99.9"),
        ("vs", cube(0.1, "km/s"), "a difference in km/s is named dvs"),
        ("dvs", cube(VSV, "km/s"), "cannot be a change"),
        ("dvs", cube(PERCENT, "1"), "not percent"),
        ("dvs", cube(PERCENT, None), "no units. Give them with --units"),
        ("vs", cube(VSV, "ft/s"), "'ft/s'"),
        ("v", cube(PERCENT, long_name="P-wave Velocity Perturbation"), "--variable"),
        ("v", cube(PERCENT, long_name="Shear velocity uncertainty"), "--variable"),
        ("dvs", cube(2).isel(depth=0), "three axes"),
        ("dvs", cube(2).assign_coords(depth=DEPTH + 500), "no values inside the grid"),
        ("dvs", cube(2).assign_coords(latitude=LATITUDE + 90), "colatitude"),
        ("dvs", cube(2).assign_coords(depth=("depth", DEPTH, {"units": "miles"})), "km or m"),
    ],
)
def test_what_cannot_be_right_is_refused(saved, name, field, message):
    with pytest.raises(InputError, match=f"model.nc: .*{message}"):
        percent(saved(**{name: field}))


def test_a_file_that_is_cut_short_is_refused(saved):
    path = saved(dvs=cube(PERCENT))
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(InputError, match="cut short"):
        percent(path)


def test_an_array_that_is_not_what_it_claims_says_so(messages):
    assert np.allclose(percent(cube(0.02, None)), 2)
    for values in (PERCENT, PERCENT / 6, VSV):
        with pytest.raises(InputError, match="units"):
            percent(cube(values, None))
    percent(cube(PERCENT / 100))
    assert "If these are fractions" in messages.text
    with pytest.raises(InputError, match="not list"):
        percent([1, 2])


def test_forward_takes_units_and_a_named_reference(saved, command, tmp_path):
    (tmp_path / "inputs").mkdir()
    (tmp_path / "inputs/ffswk_sola_params.yaml").write_text(
        "basename: s\ncrust: none\nreference_model: ak135f\ndelays: [d.txt]\n"
        "grid: {spacing_deg: 15, depth_edges_km: [40, 120]}\n"
    )
    (tmp_path / "d.txt").write_text(
        "# wave R\n# mode 0\n# period_s 75\n# c_ref_km_s 4.01\n0 0 0 90 0 5\n"
    )
    forward = "forward", "model.nc", "-C", tmp_path, "--jobs", 1, "-o"
    saved(dvs=cube(2))
    command(*forward, "relative.csv")
    ak135f_km_s = np.interp(Z, [35, 77.5, 120], [4.48, 4.49, 4.5])
    saved(vs=cube(1.02 * ak135f_km_s, None))
    assert "--units" in command(*forward, "absolute.csv", status=2)
    command(*forward, "absolute.csv", "--units", "km/s")
    first, second = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("relative", "absolute"))
    assert first.predicted_s[0] < -5
    assert second.predicted_s[0] == pytest.approx(first.predicted_s[0], rel=1e-3)


def test_a_models_own_crust_is_not_taken_for_slow_mantle():
    grid, depth_km = Grid.regular(90, [25, 50, 100]), np.arange(2.5, 110, 5)
    vs_km_s = np.where(depth_km < 40, 3.6, 4.4)[:, None, None] * np.ones((2, 4))
    axes = {"depth": depth_km, "latitude": [-90.0, 90], "longitude": [0.0, 90, 180, 270]}
    model = xr.DataArray(vs_km_s, axes, name="vsv", attrs={"units": "km/s"})
    radial = np.full((2, grid.cell_count), np.nan)
    local = LocalReference(radial, radial, np.full(grid.cell_count, 40.0))
    assert read_shear_model(model, grid, PREM)["vsv"].min() < -0.1
    assert np.abs(read_shear_model(model, grid, PREM, local=local)["vsv"]).max() < 0.002
