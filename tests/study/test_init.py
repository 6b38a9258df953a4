"""`init` chooses settings that suit a table, and the automatic targets suit the crust."""

from itertools import combinations

import numpy as np
import pytest

from sola_tomo.data.delays import read_delays, travelled_km
from sola_tomo.geometry import unit_vectors
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.study.config import Config, GridSettings
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.tables import find_tables, read_tables
from sola_tomo.study.targets import make_targets

HEADER = "# wave R\nlat1 lon1 lat2 lon2 period_s phase_velocity_km_s\n"


def stations(south=44, north=48, west=6, east=12):
    return np.random.default_rng(0).uniform((south, west), (north, east), (20, 2)).round(3)


def pairs(path, places, periods_s=(5, 10, 20, 40), scatter=0.03, more=""):
    """Velocities are 3 km/s at 5 s and 3.7 km/s at 40 s."""
    random = np.random.default_rng(1)
    rows = [
        " ".join(map(str, [*a, *b, t, (2.9 + 0.02 * min(t, 60)) * random.normal(1, scatter)]))
        for a, b in combinations(places, 2)
        for t in periods_s
    ]
    path.write_text(HEADER + "\n".join([*rows, more]))
    return path


@pytest.fixture
def init(tmp_path, command):
    def run(*arguments):
        run.messages = command("init", tmp_path / "study", "--delays", *arguments)
        return Study.open(tmp_path / "study")

    return run


def test_short_periods_between_stations_make_a_study_of_the_crust(tmp_path, init):
    study = init(pairs(tmp_path / "pairs.txt", stations()))
    config, edges_km = study.config, np.array(study.grid.depth_edges_km)
    assert config.kernels.include_crust
    assert config.grid.region_deg == (5, 13, 43.5, 48.5)
    assert config.grid.spacing_deg == 0.5
    assert edges_km[:2].tolist() == [0, 3]
    assert np.all(np.diff(edges_km, 2) >= 0)
    assert edges_km[-2] < 1.2 * 40 * 3.7 <= edges_km[-1]
    assert config.expected_rms_percent == 6
    assert config.figures.depths_km == (4.5, 12.5, 22.5, 45)


def test_the_settings_follow_the_periods_that_are_chosen(tmp_path, init):
    table = pairs(tmp_path / "pairs.txt", stations(), (5, 40, 80), scatter=0.01)
    study = init(table, "--periods", 40, 80)
    assert not study.config.kernels.include_crust
    assert study.grid.depth_edges_km == (*range(25, 301, 25), 350, 400)
    assert study.config.expected_rms_percent == 2
    assert set(read_tables(study, find_tables(study))["period_s"]) == {40, 80}


@pytest.mark.parametrize(
    ("box", "widest_deg"),
    [((-45, -36, 172, 184), 16), ((55, 62, -20, 30), 60), ((-88, -76, -180, 180), 360)],
    ids=["date line", "arcs that bulge", "pole"],
)
def test_the_grid_holds_every_path(tmp_path, init, box, widest_deg):
    grid = init(pairs(tmp_path / "pairs.txt", stations(*box), [10])).grid
    rows = read_delays(tmp_path / "pairs.txt")
    ends = (unit_vectors(rows[f"{end}_lat"], rows[f"{end}_lon"]) for end in ("src", "rec"))
    inside_km = path_lengths_km(grid, *ends, np.zeros(len(rows))).sum(axis=1)
    np.testing.assert_allclose(inside_km, travelled_km(rows), rtol=1e-6)
    assert grid.width_deg <= widest_deg
    assert 50 < grid.cell_count < 4000


def test_a_stray_path_is_reported_and_does_not_set_the_region(tmp_path, init):
    study = init(pairs(tmp_path / "pairs.txt", stations(), more="45 7 -46 8 10 3.1"))
    assert study.config.grid.region_deg == (5, 13, 43.5, 48.5)
    assert "1 of the 191 paths end far from all others" in init.messages


def test_a_global_table_gives_the_usual_study(tmp_path, init):
    study = init(pairs(tmp_path / "pairs.txt", stations(-60, 60, -180, 180), [20, 100]))
    assert study.config == Config(basename="study", delays=str(tmp_path / "pairs.txt"))


def test_names_stay_text_and_count_from_the_study(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    places, name = stations(), 'é: [a] "b" #\\\N{NO-BREAK SPACE}{c}.txt'
    listed = "".join(f"S{i} {north} {east}\n" for i, (north, east) in enumerate(places))
    (tmp_path / "null").write_text(f"station latitude longitude\n{listed}")
    (tmp_path / name).write_text(
        "".join(f"S{a} S{b} 8 3.1\n" for a, b in combinations(range(20), 2))
    )
    columns = ["sta1", "sta2", "period_s", "phase_velocity_km_s"]
    options = ["--stations", "null", "--wave", "love", "--columns", *columns]
    command("init", "deep/NULL", "--delays", name, *options)
    study = Study.open(tmp_path / "deep/NULL")
    assert (study.config.basename, study.config.delays[0].path) == ("NULL", f"../../{name}")
    rows = read_tables(study, find_tables(study))
    assert (len(rows), set(rows["wave"]), rows["src_lat"][0]) == (190, {"love"}, places[0, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--delays", "absent*.txt"], "absent*.txt: no such file"),
        (["--delays", "pairs.txt", "--periods", 7], "no table has 7 s. Choose from 5, 10, 20, 40"),
        (["--stations", "pairs.txt"], "Name the tables with --delays"),
    ],
)
def test_bad_input_makes_no_study(tmp_path, command, arguments, message):
    pairs(tmp_path / "pairs.txt", stations())
    assert message in command("init", "study", "-C", tmp_path, *arguments, status=2)
    assert not (tmp_path / "study").exists()


def test_targets_of_the_crust_are_thin_at_the_top_and_grow_with_depth(tmp_path):
    rows = read_delays(pairs(tmp_path / "pairs.txt", stations()))
    grid = GridSettings(
        spacing_deg=0.5, region_deg=(5, 13, 43, 49), depth_edges_km=(0, 2, 58, 342)
    ).build()

    def targets(**settings):
        return make_targets(Config(basename="a", **settings), grid, rows)

    crust, mantle = targets(kernels={"include_crust": True}), targets()
    np.testing.assert_allclose(mantle.half_height_km, [19.2, 24.7, 56.9], atol=0.05)
    np.testing.assert_allclose(crust.half_height_km, [2.9, 13.0, 56.9], atol=0.05)
    np.testing.assert_allclose(crust.radius_km[0], mantle.radius_km[0], rtol=1e-3)
    assert crust.radius_km[2].min() > 126 > mantle.radius_km[2].max()
    given = targets(kernels={"include_crust": True}, targets={"half_height_km": 8, "radius_km": 50})
    assert (set(given.half_height_km), set(given.radius_km.ravel())) == ({8}, {50})
