"""Azimuthal anisotropy. The delays are ray integrals of a pattern that crosses the poles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.data.delays import Band, path_ends, travelled_km
from sola_tomo.data.netcdf import on_grid
from sola_tomo.earth.model import Column
from sola_tomo.geometry import north_and_east, points_along
from sola_tomo.kernels.azimuthal import azimuthal_functions
from sola_tomo.kernels.depth import radial_functions
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.study.figures.artist import Artist
from sola_tomo.study.figures.azimuthal import draw_azimuthal

SETTINGS = """\
basename: b
crust: none
ellipticity: false
outlier_sigmas: 0
grid: {spacing_deg: 15, depth_edges_km: [25, 220]}
targets: {radius_km: 1500}
"""
SOUGHT = "anisotropy: {azimuthal: true}\n"
BARE = "errors: {model: stated, leakage_percent: 0, method_percent: 0}\n"
GRID, PREM, PERIOD_S = st.Grid.regular(15, [25, 220]), st.load_model("prem"), 70
PATHS = random_paths(0, 4000, (PERIOD_S,))


def fast_axis(points):
    """G / L is 2 % times the square of this vector's part in the surface."""
    return np.array([1.0, 0.4, 0.2]) + 0.6 * points[..., ::-1] * [1, 0, -1]


def true_terms(points):
    north, east = (np.sum(fast_axis(points) * way, axis=-1) for way in north_and_east(points))
    return 0.02 * (north**2 - east**2), 0.04 * north * east


def random_pattern(points, heading):
    """Its terms have 1.1 % RMS, and a correlation that falls to 1/e at 1500 km."""
    random = np.random.default_rng(0)
    waves = np.cos(
        points @ random.normal(0, 2**0.5 * 6371 / 1500, (3, 200)) + random.uniform(0, 7, 200)
    )
    tensors = random.normal(0, 0.011 / 2**0.5 / 10, (200, 3, 3))
    sideways = np.cross(points, heading)
    both = heading[..., None] * heading[..., None, :] - sideways[..., None] * sideways[..., None, :]
    return np.sum((waves @ tensors.reshape(200, 9)) * both.reshape(*points.shape[:2], 9), axis=-1)


def smooth_pattern(points, heading):
    along, across = (
        np.sum(fast_axis(points) * x, -1) for x in (heading, np.cross(points, heading))
    )
    return 0.02 * (along**2 - across**2)


def _table(seed=0, strength=1.0, pattern=smooth_pattern):
    ends = path_ends(PATHS)
    points = points_along(*ends, (np.arange(60) + 0.5) / 60)
    pole = (np.cross(*ends) / np.linalg.norm(np.cross(*ends), axis=1, keepdims=True))[:, None]
    functions, (mode,) = radial_functions(
        PREM, Band("rayleigh", 0, False, PERIOD_S), np.array([25.0, 220])
    )
    by_g = azimuthal_functions(functions, False, PREM, np.array([25.0, 220])).g[0]
    radians = travelled_km(PATHS) / 6371
    delay_s = strength * pattern(points, np.cross(pole, points)).mean(axis=1) * by_g * radians
    delay_s = delay_s * PERIOD_S / (2 * np.pi) + np.random.default_rng(seed).normal(
        0, 3, len(PATHS)
    )
    velocity_km_s = mode.velocities_at_sea_level_km_s[0][0]
    return PATHS.assign(c_ref_km_s=velocity_km_s, delay_s=delay_s, sigma_s=3.0)


def _study(folder, settings, table, parameter=None):
    settings += "" if "delays" in settings else "delays: table.csv\n"
    settings += "" if "kernels" in settings else "kernels: {theory: ray}\n"
    table.to_csv(write_study(folder, SETTINGS + settings) / "table.csv", index=False)
    return st.open_study(folder, parameter=parameter, jobs=1)


def _vector_correlation(model, cells=True):
    truth = [on_grid(GRID, x, "", "")[0] for x in true_terms(GRID.centres)]
    ours, theirs = model["gc"][0] + 1j * model["gs"][0], truth[0] + 1j * truth[1]
    weights = np.cos(np.radians(model["latitude"])) * cells
    cross, *squares = (
        float((a * np.conj(b) * weights).sum().real)
        for a, b in ((ours, theirs), (ours, ours), (theirs, theirs))
    )
    return cross / np.sqrt(np.prod(squares))


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return _study(tmp_path_factory.mktemp("azimuthal"), SOUGHT + BARE, _table(), "gc")


def test_depth_functions_give_the_exact_speeds_of_a_layered_stack(shared, record_property):
    """The table's Earth is flat. A sphere nearly is, for a stack and periods a tenth the size."""
    rock = np.array([[6.4, 3.7, 2.8], [8.1, 4.5, 3.35], [8.6, 4.7, 3.5], [9.7, 5.3, 3.9]])
    depth_km = np.array([0, 3, 3, 18, 18, 40, 40, 500.0])[::-1]
    knots = np.tile(PREM.knots_si[-10], (8, 1))
    knots[:, Column.RADIUS], knots[:, Column.ETA] = 1e3 * (6371 - depth_km), 1
    knots[:, [Column.VPV, Column.VSV, Column.DENSITY]] = 1e3 * rock.repeat(2, axis=0)[::-1]
    knots[:, [Column.VPH, Column.VSH]] = knots[:, [Column.VPV, Column.VSV]]
    below = PREM.knots_si[PREM.radius_km < 5700]
    model = replace(PREM, knots_si=np.vstack([below, knots]), reference_period_s=-1)
    names = ["strength", "azimuth", "period", "rayleigh", "u", "love", "u_love"]
    exact = pd.read_csv(
        shared / "data/anisotropy/exact_layered.txt",
        sep=" +",
        comment="#",
        names=names,
        engine="python",
    )
    # C11 - C22 = 2 B, C55 - C44 = 2 G and C13 - C23 = 2 H, and E is the rest of the 4 psi term.
    a, d = 3.35 * 8.1**2, 3.35 * 4.5**2
    b, g = 0.06 * a, 0.04 * d
    ratios = {"g": g / d, "b": b / a, "h": (b - 4 * g) / 2 / (a - 2 * d)}
    for wave in ("rayleigh", "love"):
        found, expected, full = [], [], []
        for period_s, rows in exact.query("period <= 100").groupby("period"):
            terms = []
            for _, own in rows.query("0 < strength <= 1").groupby("strength"):
                angle = np.radians(own["azimuth"].to_numpy())
                fit = np.linalg.lstsq(np.cos(np.outer(angle, [0, 2, 4, 6])), own[wave].to_numpy())[
                    0
                ]
                terms.append(fit[1] / rows[wave].iloc[0] / own["strength"].iloc[0])
            expected.append(2 * terms[0] - terms[-1])  # from half and full strength to none
            full.append(terms[-1])
            edges_km = np.array([3.0, 18])
            functions, (mode,) = radial_functions(
                model, Band(wave, 0, False, period_s / 10), edges_km
            )
            by = azimuthal_functions(functions, wave == "love", model, edges_km)._asdict()
            found.append(-sum(by[x][0] * ratios[x] for x in ratios) / (mode.degree[0] + 0.5))
        record_property(wave, np.abs(np.subtract(found, expected)).max() / np.abs(expected).max())
        record_property(
            f"{wave} in full", np.abs(np.subtract(found, full)).max() / np.abs(full).max()
        )
        np.testing.assert_allclose(found, expected, atol=0.03 * np.abs(expected).max())


def test_the_pattern_is_found_at_the_poles_too_and_within_its_error_bars(solved):
    model = solved.model
    assert _vector_correlation(model) > 0.97
    assert _vector_correlation(model, abs(model["latitude"]) > 75) > 0.97
    polar = model["azimuthal_amplitude"].isel(depth=0, latitude=-1)
    np.testing.assert_allclose(polar, 100 * np.hypot(*true_terms(GRID.centres[-24:])), rtol=0.3)
    truth = dict(zip(("gc", "gs"), true_terms(GRID.centres), strict=True))
    for name in ("gc", "gs"):
        compared = st.open_study(solved._answers.study.folder, parameter=name).compare(truth)
        assert 0.75 < compared[f"{name}_rms_sigmas"].item() < 1.25


def test_the_fast_azimuth_counts_clockwise_from_north(solved):
    gc, gs = (on_grid(GRID, x, "", "") for x in true_terms(GRID.centres))
    model = solved.model.where(solved.model["azimuthal_significant"] > 0)
    miss_deg = (model["fast_azimuth"] - np.degrees(np.arctan2(gs, gc)) / 2 + 90) % 180 - 90
    assert abs(miss_deg).median() < 6


def test_amplitude_and_azimuth_scatter_as_their_sigmas_say(solved):
    truth = dict(zip(("gc", "gs"), true_terms(GRID.centres), strict=True))
    draws = [solved._answers.synthetic(solved._polarised(truth, None, "1"), k) for k in range(60)]
    terms = np.array([100 * (one["gc"] + 1j * one["gs"]) for one in draws])
    model = {name: x.to_numpy().ravel() for name, x in solved.model.items()}
    clear = model["azimuthal_amplitude"] > 5 * model["azimuthal_amplitude_sigma"]
    turn_deg = np.degrees(np.angle(terms / terms.mean(axis=0))) / 2
    for name, values in (("azimuthal_amplitude", abs(terms)), ("fast_azimuth", turn_deg)):
        assert np.median((values.std(axis=0) / model[f"{name}_sigma"])[clear]) == pytest.approx(
            1, abs=0.1
        )


def test_an_isotropic_earth_is_seldom_significant(tmp_path):
    model = _study(tmp_path, SOUGHT + BARE, _table(1, 0.0)).model
    assert model["gc_localised"].mean() > 0.9 and model["azimuthal_significant"].mean() < 0.12


def test_strong_velocity_anomalies_do_not_pass_for_anisotropy(solved, tmp_path):
    east, north, up = GRID.centres.T
    change = 0.04 * np.sin(5 * east + 3 * north) * np.cos(3 * up) + 0.02 * np.sin(7 * north)
    path_km = path_lengths_km(GRID, *path_ends(PATHS))
    table = _table(1, 0.0)
    table["delay_s"] -= path_km @ change / table["c_ref_km_s"]
    usual, wrong = (
        _study(tmp_path / str(k), SOUGHT + BARE + more, table[:600]).model
        for k, more in enumerate(("", "expected_rms_percent: 0.5\n"))
    )
    assert usual["azimuthal_significant"].mean() < 0.1 and not usual.attrs.get("warnings")
    assert wrong["azimuthal_significant"].mean() > 0.2
    assert "Set expected_rms_percent to" in wrong.attrs["warnings"]


def test_born_kernels_and_the_iteration_give_the_same(solved, tmp_path):
    more = "kernels: {theory: finite_frequency}\nsolver: {method: preconditioned}\n"
    other = _study(tmp_path, SOUGHT + BARE + more, _table(), "gc")
    assert _vector_correlation(other.model) > 0.97
    for name in ("gc_sigma", "fast_azimuth_sigma"):
        assert (other.model[name] / solved.model[name]).median() == pytest.approx(1, abs=0.15)
    exact = other.combine(other.model["gc"].isel(latitude=-1, longitude=3) * 0 + 1)
    assert exact.sigma_percent == pytest.approx(other.model["gc_sigma"][0, -1, 3].item(), rel=0.2)


def test_unsought_anisotropy_counts_in_the_leakage_unless_it_was_taken_out(tmp_path):
    stated = "errors: {model: stated, leakage_percent: 0.001, method_percent: 0}\n"
    stated += "anisotropy: {expected_rms_percent: 0.001}\nexpected_rms_percent: 0.001\neta: 30\n"
    counted = _study(tmp_path / "a", stated, _table(pattern=random_pattern))
    error = counted.model["dlnvsv"]
    assert np.sqrt(np.mean((error / counted.model["dlnvsv_sigma_data"]) ** 2)) > 1.5
    assert 0.75 < np.sqrt(np.mean((error / counted.model["dlnvsv_sigma"]) ** 2)) < 1.25
    entry = "delays: [{path: table.csv, corrected_for: [azimuth]}]\n"
    model = _study(tmp_path / "b", stated + entry, _table(strength=0.0)).model
    assert model["dlnvsv_sigma_leakage"].max() < 0.02 * counted.model["dlnvsv_sigma_leakage"].min()
    with pytest.raises(st.InputError, match="hold no azimuthal anisotropy"):
        _study(tmp_path / "c", SOUGHT + entry, _table())


def test_the_noise_model_does_not_take_it_for_noise(tmp_path):
    errors = "errors: {leakage_percent: 0}\n"
    found = [
        _study(tmp_path / str(k), errors + x, _table()).noise for k, x in enumerate((SOUGHT, ""))
    ]
    assert found[0]["sigma_s"].item() == pytest.approx(3, rel=0.15)
    assert found[1]["sigma_s"].item() > 4


def test_the_commands_take_the_new_fields(solved, command, tmp_path):
    folder = solved._answers.study.folder
    terms = zip(("gc", "gs"), true_terms(GRID.centres), strict=True)
    xr.Dataset({name: on_grid(GRID, 100 * x, name, "%") for name, x in terms}).to_netcdf(
        tmp_path / "g.nc"
    )
    command("forward", tmp_path / "g.nc", "-o", tmp_path / "f.csv", "-C", folder)
    assert pd.read_csv(tmp_path / "f.csv").eval("delay_s - predicted_s").std() < 3.2
    command("export", "-o", tmp_path / "m.csv", "-C", folder)
    assert {"gs_sigma_method", "fast_azimuth"} <= set(pd.read_csv(tmp_path / "m.csv"))
    assert 0.7 < solved.split_test()["gc_rms_sigmas"].item() < 1.3
    command("invert", "--phase-velocity", "-C", folder)
    maps = xr.load_dataset(folder / "outputs/b_rayleigh0_phase_maps.nc")
    assert _vector_correlation(maps) > 0.97


def test_bars_lie_along_the_fast_direction(solved):
    artist = Artist.as_solved(solved._answers.study, [solved])
    artist.view = st.MapView((-20, 20, -20, 20))
    artist.model = solved.model.assign(
        fast_azimuth=0 * solved.model["gc"] + 60, azimuthal_significant=solved.model["gc_localised"]
    )
    draw_azimuthal(artist, figure := Figure())
    east, north = np.diff(figure.axes[0].collections[-1].get_segments(), axis=1)[:, 0].T
    np.testing.assert_allclose(np.degrees(np.arctan2(east, north)), 60, atol=7)


def test_a_bias_of_the_method_is_independent_between_data_sets(tmp_path):
    """It is the bias over the kernel's sum, of which a wide average keeps the wide fifth or so."""
    settings = "errors: {model: stated, leakage_percent: 0, method_percent: 0.2}\n"
    one = _study(tmp_path / "a", settings, table := _table(strength=0.0))
    gain = -(one.sensitivity @ np.ones(GRID.cell_count)) * table["c_ref_km_s"] / travelled_km(table)
    assert 0.2 < (one.model["dlnvsv_sigma_method"].median() * gain.mean() / 0.2) ** 2 < 0.45
    table[1::2].to_csv(write_study(tmp_path / "b", "") / "other.csv", index=False)
    two = _study(tmp_path / "b", settings + "delays: [table.csv, other.csv]\n", table[::2])
    ratio = two.model["dlnvsv_sigma_method"] / one.model["dlnvsv_sigma_method"]
    assert ratio.median() == pytest.approx(0.5**0.5, rel=0.15)


def test_a_table_may_be_corrected_for_ellipticity(tmp_path, command):
    for name in "ab":
        _table()[:20].to_csv(tmp_path / f"{name}.csv", index=False)
    entries = "[a.csv, {path: b.csv, corrected_for: ellipticity}]"
    write_study(tmp_path, f"basename: x\ncrust: none\ndelays: {entries}")
    command("crust_compute_fwd", "-C", tmp_path, "--jobs", 1)
    table = st.read_delays(tmp_path / "outputs/measurement/x_delays.csv")
    assert table.groupby("table")["ellipticity_s"].any().to_dict() == {
        "a.csv": True,
        "b.csv": False,
    }
