"""3-D models as text, against a formula and against the same model in netCDF."""

import gzip
import itertools

import numpy as np
import pytest
import xarray as xr

import sola_tomo as st
from sola_tomo.data.mantle_models import read_shear_model

GRID = st.Grid.regular(30, depth_edges_km=range(100, 700, 100))
PREM = st.load_model("prem")
AXES = {"latitude": [90, 0, -90], "longitude": [0, 90, 180, 270], "depth": [0, 300, 900]}
NODES = np.array(list(itertools.product(*AXES.values())), dtype=float)
PERCENT = NODES[:, 0] / 100 + np.cos(np.radians(NODES[:, 1])) - NODES[:, 2] / 1000
HEAD = "# dataset: GeoCSV2.0\n# delimiter: |\n# global_keywords: latitude, longitude, depth, vs\n"
NAMES = "latitude|longitude|depth|dvs"
EMC = f"{HEAD}# dvs_column: dvs\n# dvs_units: %\n{NAMES}\n"
TABLE = np.column_stack([NODES, PERCENT])


def rows(table=TABLE, joint="|"):
    return "".join(joint.join(f"{value:.10g}" for value in row) + "\n" for row in table)


def read(folder, text):
    (folder / "model.csv").write_text(text)
    return read_shear_model(folder / "model.csv", GRID, PREM)["vsv"]


def as_netcdf(folder, percent=PERCENT):
    cube = xr.DataArray(percent.reshape(3, 4, 3), AXES, list(AXES), "dvs", {"units": "%"})
    cube.to_netcdf(folder / "model.nc")
    return read_shear_model(folder / "model.nc", GRID, PREM)["vsv"]


@pytest.mark.parametrize(
    "text",
    [
        EMC + rows(),
        EMC + rows(np.random.default_rng(0).permutation(TABLE)),
        EMC + rows() + rows(TABLE[:5]),
        (EMC + rows()).replace("|", ";").replace(".", ","),
        "lon lat depth(m) dvs(%)\n" + rows(TABLE[:, [1, 0, 2, 3]] * [1, 1, 1e3, 1], " "),
        "# field_unit: degrees_north,degrees_east,km,1\nlat,lon,depth,dvs\n"
        + rows(TABLE * [1, 1, 1, 0.01], ","),
        "# y_column: latitude\n# x_column: longitude\n# z_column: h\n# z_units: km\n"
        "# z_positive: up\n# dvs_column: Anom\n# dvs_units: percent\nlatitude|longitude|h|Anom\n"
        + rows(TABLE * [1, 1, -1, 1]),
        "# dvs_scale_factor: 0.1\n" + EMC + rows(np.round(TABLE * [1, 1, 1, 10])),
        "# dvs_scale_factor: 0.1\n" + EMC + rows(),
        "radius depth lat lon dvs[%]\n"
        + rows(np.column_stack([6371 - NODES[:, 2], TABLE[:, [2, 0, 1, 3]]]), "\t"),
    ],
    ids=range(10),
)
def test_text_gives_what_netcdf_gives(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text), as_netcdf(tmp_path), atol=1e-9)


def test_a_gzipped_model_that_is_linear_in_depth(tmp_path):
    text = EMC + rows(np.column_stack([NODES, NODES[:, 2] / 200]))
    (tmp_path / "model.gz").write_bytes(gzip.compress(text.encode()))
    found = read_shear_model(tmp_path / "model.gz", GRID, PREM)["vsh"]
    np.testing.assert_allclose(found, np.repeat(GRID.depth_km / 2e4, GRID.cell_count))


@pytest.mark.parametrize("hole", ["99999", "nan", "", "--", None])
def test_holes_are_holes(tmp_path, hole):
    first = "" if hole is None else f"90|0|0|{hole}\n"
    found = read(tmp_path, "# dvs__FillValue: 99999.0\n" + EMC + first + rows(TABLE[1:]))
    np.testing.assert_allclose(found, as_netcdf(tmp_path, np.r_[np.nan, PERCENT[1:]]), atol=1e-9)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_repeated_depth_is_a_discontinuity(tmp_path, direction):
    levels = [(0, 2), (200, 2), (200, -1), (900, -1)][::direction]
    table = [(*place, *level) for place in NODES[::3, :2] for level in levels]
    expected = np.repeat(np.where(GRID.depth_km < 200, 0.02, -0.01), GRID.cell_count)
    np.testing.assert_allclose(read(tmp_path, EMC + rows(table)), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows(), "it is not netCDF.*first line such as"),
        (EMC + rows() + "0|90|300\n", "line 43: expected 4 values"),
        (EMC + rows() + "0|45|300|fast\n", "line 43: dvs should be a number"),
        (EMC + rows() + "0|90|300|7\n", "line 43: an earlier row"),
        (EMC + rows(np.random.default_rng(0).random((30, 4))), "its rows lie on no grid"),
        ("lat lon dvs\n0 0 1\n0 9 1\n", "only lat, lon place its rows"),
        (f"{NAMES}\n{rows()}", "dvs has no units"),
    ],
    ids=range(7),
)
def test_a_wrong_table_is_told_what_is_wrong(tmp_path, text, message):
    with pytest.raises(st.InputError, match=rf"^\S*model.csv: {message}"):
        read(tmp_path, text)


def test_gzipped_netcdf_is_not_taken_for_text(tmp_path):
    as_netcdf(tmp_path)
    (tmp_path / "model.gz").write_bytes(gzip.compress((tmp_path / "model.nc").read_bytes()))
    with pytest.raises(st.InputError, match="Unpack it"):
        read_shear_model(tmp_path / "model.gz", GRID, PREM)
