import hashlib
import io
import tarfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.crust import crust1
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.corrections import crustal_delay_s, ellipticity_delay_s
from sola_tomo.crust.local_modes import local_waves
from sola_tomo.crust.model import CRUST_GRID, simple_crust
from sola_tomo.data.delays import path_ends, travelled_km
from sola_tomo.geometry import FLATTENING, unit_vectors
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.study.stages import crust as crust_maps

PREM = st.load_model("prem")
PERIODS_S = np.array([25.0, 50, 200])


@pytest.fixture(scope="module")
def crust(shared):
    return crust1.read_crust1(shared / "data/crust1")


@pytest.mark.parametrize("name", ["ocean", "craton", "tibet", "ice"])
def test_columns_match_mineos(shared, crust, name):
    folder = shared / "reference/mineos"
    place = (
        pd.read_csv(folder / "models/crust1_cells.csv")
        .set_index("model")
        .loc[f"crust1_{name}"]
        .iloc[0]
    )
    columns = Columns(PREM, crust).only(CRUST_GRID.locate([place["lat"]], [place["lon"]]))
    for wave, kind in (("rayleigh", "S"), ("love", "T")):
        table = pd.read_csv(folder / f"modes/crust1_{name}_{kind}.csv").query(
            "n == 0 and 5 <= f_mHz <= 40"
        )
        found = local_waves(columns, wave, 0, 1e3 / table["f_mHz"].to_numpy()).phase_velocity_km_s[
            :, 0
        ]
        np.testing.assert_allclose(
            found, 2e-3 * np.pi * table["f_mHz"] * 6371 / (table["l"] + 0.5), rtol=5e-5
        )


@pytest.mark.parametrize(
    ("card", "count", "overtone"), [("prem_poly", 200, 0), ("CPacific", 20, 0), ("NRussia", 20, 1)]
)
def test_random_cells_match_the_full_solver(shared, crust, card, count, overtone):
    reference = st.load_model(shared / f"reference/mineos/models/{card}.txt")
    columns = Columns(reference, crust).only(np.random.default_rng(0).choice(len(crust), count))
    for wave in ("rayleigh", "love"):
        whole = [
            st.compute_dispersion(
                columns.model(c, "x"), wave, PERIODS_S, overtone=overtone, eigenfunction_depth_km=0
            )
            for c in range(count)
        ]
        expected = np.array([modes.velocities_at_sea_level_km_s[0] for modes in whole]).T
        np.testing.assert_allclose(
            local_waves(columns, wave, overtone, PERIODS_S)[0], expected, rtol=5e-6
        )


def _ocean_cell():
    return int(CRUST_GRID.locate(0, -150))


def test_a_shallow_moho_leaves_no_slow_layer():
    knots = st.load_model("prem_noocean").knots_si
    graded = knots[(np.diff(knots[:, 0], append=np.inf) > 0) | (knots[:, 0] < 6.34e6)]
    for reference in (
        PREM,
        st.RadialModel(knots[knots[:, 0] <= 6346.6e3][:-1]),
        st.RadialModel(graded),
    ):
        column = Columns(reference, simple_crust()).model(_ocean_cell(), "x")
        mantle = column.knots_si[(column.radius_km > 6291) & (column.radius_km < 6359.4)]
        assert column.outer_radius_km == 6371
        assert np.all(np.abs(mantle[:, 3] - 4400) < 20)
        assert column.knots_si[column.radius_km == 6359.5, 3] == pytest.approx([4393, 3950], abs=1)


def test_a_reference_with_the_columns_own_crust_needs_no_correction():
    reference = Columns(PREM, simple_crust()).model(_ocean_cell(), "x")
    columns = Columns(reference, simple_crust()).only(np.array([_ocean_cell()]))
    expected = st.compute_dispersion(reference, "rayleigh", PERIODS_S).phase_velocity_km_s
    np.testing.assert_allclose(
        local_waves(columns, "rayleigh", 0, PERIODS_S)[0][:, 0], expected, rtol=1e-6
    )


def test_thick_slow_sediment_is_flagged(crust):
    thickness_km = crust.boundaries_km[:, 2] - crust.boundaries_km[:, 5]
    columns = Columns(PREM, crust).only(np.array([thickness_km.argmax(), _ocean_cell()]))
    assert local_waves(columns, "love", 0, np.array([15.0, 200])).trapped.tolist() == [
        [True, False],
        [False, False],
    ]


def test_the_two_routes_agree_on_a_uniform_crust():
    uniform = simple_crust().select(np.full(CRUST_GRID.cell_count, CRUST_GRID.locate(50, 100)))
    paths = random_paths(0, 5)
    lengths_km = path_lengths_km(CRUST_GRID, *path_ends(paths))
    reference = st.compute_dispersion(PREM, "rayleigh", PERIODS_S).phase_velocity_km_s
    local = local_waves(Columns(PREM, uniform).only(np.array([0])), "rayleigh", 0, PERIODS_S)[0]
    by_cells = crustal_delay_s(lengths_km, local.repeat(CRUST_GRID.cell_count, axis=1), reference)
    average = local_waves(Columns(PREM, uniform.average(lengths_km)), "rayleigh", 0, PERIODS_S)[0]
    np.testing.assert_allclose(
        by_cells, travelled_km(paths)[:, None] * (1 / average.T - 1 / reference), rtol=1e-5
    )
    assert np.all(by_cells > 0)  # a thick crust is slow


def test_ellipticity_matches_a_model_stretched_as_at_the_equator():
    knots = PREM.knots_si.copy()
    knots[:, 0] *= 1 + FLATTENING / 3 * (knots[:, 0] / 6371e3) ** 0.58
    for wave in ("rayleigh", "love"):
        sphere, bulge = (
            st.compute_dispersion(m, wave, [50, 200]) for m in (PREM, st.RadialModel(knots))
        )
        expected_s = (bulge.degree - sphere.degree) * np.pi / 2 / sphere.omega_rad_s
        ends = unit_vectors([0], [0]), unit_vectors([0], [90])
        found_s = ellipticity_delay_s(
            *ends, 0, sphere.phase_velocity_km_s, sphere.group_velocity_km_s
        )
        np.testing.assert_allclose(found_s, expected_s, rtol=0.02)  # the stretch also adds gravity


def test_ellipticity_vanishes_around_a_circle_of_the_right_tilt():
    ends = unit_vectors([0], [0]), np.array([[0, np.sqrt(1 / 3), np.sqrt(2 / 3)]])
    minor, major = (
        ellipticity_delay_s(*ends, share, np.array([4.0]), np.array([3.8])) for share in (0, 1)
    )
    assert abs(minor + major) < 1e-9


@pytest.fixture
def archive_server(quoted_crust, tmp_path, monkeypatch):
    with tarfile.open(tmp_path / "crust1.0.tar.gz", "w:gz", compresslevel=1) as archive:
        for path in quoted_crust.glob("crust1.*"):
            archive.add(path, path.name)
        archive.addfile(tarfile.TarInfo("./._crust1.bnds"), io.BytesIO())
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("SOLA_TOMO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(
        crust1, "ARCHIVE_URL", f"http://127.0.0.1:{server.server_port}/crust1.0.tar.gz"
    )
    yield server
    server.shutdown()
    server.server_close()


def test_crust1_is_downloaded_once_and_checked(archive_server, quoted_crust, tmp_path, monkeypatch):
    with pytest.raises(
        st.SolaTomoError, match=r"checksum is wrong.*save it as .*cache/crust1.0.tar.gz"
    ):
        crust1.fetch_crust1()
    assert not crust1.cached_archive().exists()
    monkeypatch.setattr(
        crust1,
        "ARCHIVE_SHA256",
        hashlib.sha256((tmp_path / "crust1.0.tar.gz").read_bytes()).hexdigest(),
    )
    crust1.fetch_crust1()
    (tmp_path / "crust1.0.tar.gz").unlink()
    fetched, served = (crust1.read_crust1(path) for path in (crust1.fetch_crust1(), quoted_crust))
    assert fetched.fingerprint == served.fingerprint


def test_a_study_never_goes_on_without_its_crust(archive_server, command, tmp_path):
    (tmp_path / "crust1.0.tar.gz").unlink()
    message = command("crust_paral", "-C", write_study(tmp_path / "s", "basename: x"), status=2)
    assert "Get that file some other way and save it as" in message


def test_a_damaged_crust_file_is_named(quoted_crust, tmp_path):
    for path in quoted_crust.glob("crust1.*"):
        rows = path.read_text().splitlines()
        (tmp_path / path.name).write_text(
            "\n".join([*rows[:6], "1 2 x", *rows[7:]] if path.suffix == ".vs" else rows)
        )
    with pytest.raises(st.InputError, match=r"crust1.vs, line 7"):
        crust1.read_crust1(tmp_path)


def test_cards_and_maps_resume_and_agree(command, tmp_path, monkeypatch):
    write_study(tmp_path, "basename: x\ncrust: simple\nperiods_s: [30, 90]")
    monkeypatch.setattr(crust_maps, "_COLUMNS_PER_TASK", 3)
    monkeypatch.setattr(crust_maps, "_SAVE_INTERVAL_S", 0)
    calls = []

    def interrupted_once(*arguments):
        calls.append(arguments[1])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return local_waves(*arguments)

    monkeypatch.setattr(crust_maps, "local_waves", interrupted_once)
    command("crust_paral", 1, "-C", tmp_path, status=130)
    command("crust_paral", 1, "-C", tmp_path)
    assert calls == ["rayleigh"] * 5 + ["love"] * 4  # 11 kinds of column, and one task twice
    command("crust_get_radial", "--cell", 50.2, 100.9, "--region", 179, -179, 0, 1, "-C", tmp_path)
    cards = sorted((tmp_path / "outputs/crust/cards").iterdir())
    assert [card.stem for card in cards] == ["x_00.5N_179.5E", "x_00.5N_179.5W", "x_50.5N_100.5E"]
    maps = xr.load_dataset(tmp_path / "outputs/crust/x_phase_velocity.nc")
    assert maps["love"].dims == ("period", "latitude", "longitude")
    expected = st.compute_dispersion(st.load_model(cards[2]), "love", [30, 90]).phase_velocity_km_s
    np.testing.assert_allclose(
        maps["love"].sel(latitude=50.5, longitude=100.5), expected, rtol=5e-6
    )
