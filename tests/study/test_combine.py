"""Sums of averages, against the scatter of synthetic tests, and the commands that read a model."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.study.config import Config
from sola_tomo.study.physics import Assumptions
from sola_tomo.study.regions import Region

SETTINGS = """\
basename: sums
delays: table.csv
crust: simple
outlier_sigmas: 0
grid: {spacing_deg: 20, depth_edges_km: [25, 80, 220], equal_area: true}
kernels: {theory: ray}
errors: {model: stated, moho_length_km: 4000, leakage_length_km: 5000}
"""
WEST = {"latitude": slice(-30, 30), "longitude": slice(-100, -20), "depth": 150}
EAST = WEST | {"longitude": slice(-20, 60)}


def _solved(folder, more=""):
    rows = pd.concat([random_paths(0, 300, (40, 100)), random_paths(1, 300, (40, 100), "love")])
    delay_s = np.random.default_rng(0).normal(0, 5, len(rows))
    table = rows.assign(c_ref_km_s=np.where(rows["wave"] == "love", 4.5, 4), delay_s=delay_s)
    table.assign(sigma_s=3).to_csv(write_study(folder, SETTINGS + more) / "table.csv", index=False)
    return st.open_study(folder, jobs=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    _solved(made := tmp_path_factory.mktemp("sums"))
    return made


@pytest.fixture(scope="module")
def study(folder):
    return st.open_study(folder, jobs=1)


def _mean(study, where):
    ones = xr.ones_like(study.model["dlnvsv"].sel(where))
    return ones / ones.size


def _difference(study):
    west, east = xr.align(_mean(study, WEST), _mean(study, EAST), join="outer", fill_value=0)
    return west - east


def test_sigmas_and_covariance_are_the_scatter_of_noise_alone(study):
    weights, nothing = [_mean(study, WEST), _difference(study)], 0 * study.solution.estimate
    tests = xr.concat([study.synthetic_test(nothing, seed=k)["dlnvsv"] for k in range(300)], "k")
    draws = np.array([(tests.sel(depth=150) * x).sum(["latitude", "longitude"]) for x in weights])
    for one, scatter in zip(weights, np.sqrt(np.mean(draws**2, axis=1)), strict=True):
        assert study.combine(one).sigma_percent == pytest.approx(scatter, rel=0.12)  # 3 errors
        independent = np.sqrt(((one * study.model["dlnvsv_sigma"].sel(depth=150)) ** 2).sum())
        assert independent < 0.6 * scatter
    covariance = study.covariance(weights)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert correlation == pytest.approx(np.corrcoef(draws)[0, 1], abs=0.12)


@pytest.mark.parametrize("parameter", ["vsv", "xi"])
def test_one_weight_gives_that_average_with_its_parts_and_kernels(folder, parameter):
    study, name = st.open_study(folder, parameter=parameter), f"dln{parameter}"
    point = study.model.sel(depth=150, latitude=15, longitude=45, method="nearest")
    target = study.target_at(point["latitude"].item(), point["longitude"].item(), 150)
    found = study.combine(xr.full_like(point[name], -2))
    assert found.estimate_percent == pytest.approx(-2 * point[name].item())
    for part in ("", "_data", "_crust", "_leakage"):
        sigma = point[f"{name}_sigma{part}"].item()
        assert found.attrs[f"sigma{part}_percent"] == pytest.approx(2 * sigma, rel=1e-5)
    assert found.misfit == pytest.approx(point[f"{name}_misfit"].item(), rel=1e-5)
    for key in ("resolving_kernel", "target_kernel", "crosstalk_kernel"):
        np.testing.assert_allclose(found[key], -2 * study.kernels(target)[key], atol=1e-16)
    assert study.covariance([target]).item() == pytest.approx(point[f"{name}_sigma"].item() ** 2)


def test_the_iteration_gives_the_same_sum(study, tmp_path):
    iterated = _solved(tmp_path, "solver: {method: preconditioned, samples: 16}")
    found, right = (one.combine(_difference(study)) for one in (iterated, study))
    assert found.sigma_percent == pytest.approx(right.sigma_percent, rel=0.01)
    assert (found["resolving_kernel"] * found["volume"]).sum() == pytest.approx(0, abs=1e-6)


def test_weights_mean_what_they_do_in_xarray(study):
    model = study.model["dlnvsv"]
    some = xr.ones_like(model).where(abs(model["latitude"]) < 40) * model["depth"]
    turned = some.assign_coords(longitude=some["longitude"] % 360).transpose("longitude", ...)
    for weights, same in ((some, some), (turned, some), (some[0].drop_vars("depth"),) * 2):
        assert study.combine(weights).estimate_percent == pytest.approx((same * model).sum().item())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign_coords(latitude=x["latitude"] + 1), "which the model has not"),
        (lambda x: x.drop_vars("latitude"), "no coordinates for latitude"),
        (lambda x: x.expand_dims(period=[1, 2]), "the axis 'period'"),
        (lambda x: x * np.nan, "0 or NaN"),
        (lambda x: x * np.inf, "finite"),
        (lambda x: x.to_numpy(), "DataArray"),
    ],
)
def test_weights_that_do_not_fit_are_refused(study, change, message):
    with pytest.raises(st.InputError, match=message):
        study.combine(change(_mean(study, WEST)))


def test_the_average_command(folder, study, command, tmp_path):
    (polygon := tmp_path / "p.txt").write_text("lat;lon\n-35;150\n-35;-150\n35,5;-150\n35,5;150\n")
    regions = "--polygon", polygon, "--minus-box", 0, 90, 10, 60, "--depth-km", 52.5, 220
    command("average", *regions, "-C", folder, "-o", tmp_path)
    found = xr.load_dataset(tmp_path / "sums_vsv_average.nc")
    weight = found["weight"]
    assert weight.where(abs(weight["longitude"]) > 120).sum() == pytest.approx(1)
    assert weight.where(abs(weight["longitude"] - 45) < 75).sum() == pytest.approx(-1)
    # Half of the first layer, and all of the second.
    assert abs(weight).sum(["latitude", "longitude"])[0] / 2 == pytest.approx(27.5 / 167.5, 0.03)
    assert found.estimate_percent == pytest.approx((weight * study.model["dlnvsv"]).sum().item())
    assert found.sigma_percent == pytest.approx(study.combine(weight).sigma_percent)
    assert (tmp_path / "sums_vsv_average.pdf").exists()
    small = "average", "--box", 0, 1, 0, 1, "--depth-km", 100, "-C", folder
    assert "Enlarge" in command(*small, status=2)


@pytest.mark.parametrize(
    ("text", "inside"),
    [
        ("".join(f"{lon} 60\n" for lon in range(0, 361, 10)), lambda lat, lon: lat > 60),
        ("> a lune\n170 0\n170 -90\n-170 0\n", lambda lat, lon: (lat < 0) & (abs(lon) > 170)),
    ],
)
def test_a_polygon_may_hold_a_pole_or_cross_the_date_line(tmp_path, text, inside):
    grid = st.Grid.regular(5)
    (tmp_path / "p").write_text(text)
    expected = inside(grid.latitude_deg, grid.longitude_deg)
    np.testing.assert_array_equal(Region.polygon(grid, tmp_path / "p").cells, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0\n10 120\n5 5\n", "line 2: this is not on the Earth"),
        ("0 0\n10 10\n0 0\n", "three different corners"),
        ("lon,lat\n#DIV/0!,5\n0,0\n9,0\n0,9\n", "line 2: the longitude should be a number"),
        ("0 0\n9 0\n0 9\n>\n20 20\n", "line 5: a second polygon"),
        ("0 0\n9 x\n", "line 2: the latitude should be a number"),
    ],
)
def test_a_bad_polygon_is_refused(tmp_path, text, message):
    (tmp_path / "p").write_text(text)
    with pytest.raises(st.InputError, match=message):
        Region.polygon(st.Grid.regular(5), tmp_path / "p")


def test_a_profile_and_a_table_hold_the_values_of_the_model(folder, study, command, tmp_path):
    command("profile", 15, 45, "--parameter", "vsv", "-C", folder, "-o", tmp_path)
    under = pd.read_csv(tmp_path / "sums_vsv_profile_15N_45E.csv")
    targets = [study.target_at(15, 45, depth_km) for depth_km in under["depth"]]
    np.testing.assert_allclose(under["dlnvsv"], 100 * study.solution.estimate[targets], rtol=1e-5)
    assert {"vsv", "dlnvsv_sigma", "dlnvsv_vertical_resolution"} < set(under)

    command("export", "-o", tmp_path / "t.csv", "--depth-km", 100, "-C", folder)
    table = pd.read_csv(tmp_path / "t.csv").set_index(["depth", "latitude", "longitude"])
    assert list(table) == list(study.model.data_vars)
    np.testing.assert_allclose(table.to_xarray()["xi"], study.model["xi"][1:], rtol=1e-5)


def test_a_longer_error_of_the_moho_is_a_larger_one_of_a_wide_mean(study, tmp_path, monkeypatch):
    monkeypatch.setitem(globals(), "SETTINGS", SETTINGS.replace("4000", "1000"))
    weights = _mean(study, WEST | {"depth": 52.5})
    short, long = (one.combine(weights) for one in (_solved(tmp_path), study))
    assert short.sigma_crust_percent < 0.8 * long.sigma_crust_percent
    assert short.sigma_leakage_percent == pytest.approx(long.sigma_leakage_percent)


@pytest.mark.parametrize(
    ("region", "length_km"), [((-180, 180, -90, 90), 1000), ((0, 24, 40, 52), 200)]
)
def test_the_length_of_that_error_suits_the_region(region, length_km):
    config = Config(basename="b", grid={"region_deg": region})
    assert Assumptions.of(config).moho_length_km == length_km
