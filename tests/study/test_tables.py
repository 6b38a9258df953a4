"""What a study makes of its delay tables."""

import numpy as np
import pandas as pd
import pytest
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.data.delays import PLACES, distinct_paths, path_ends, travelled_km
from sola_tomo.data.outliers import find_outliers, realistic_errors
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.tables import find_tables, read_tables

PATHS = random_paths(0, 30, (100,))[PLACES]
NAMES = "[src_lat, src_lon, rec_lat, rec_lon, phase_velocity_km_s]"
ENTRY = f"{{path: '*/pairs.txt', wave: R, period_s: 100, columns: {NAMES}}}"


@pytest.fixture
def run(tmp_path, command):
    def with_table(table, settings, head="", status=0):
        for name in ("a", "b"):
            (tmp_path / name).mkdir(exist_ok=True)
            (tmp_path / name / "pairs.txt").write_text(
                head + table.to_csv(index=False, header=False)
            )
        write_study(tmp_path, f"basename: x\ncrust: none\ndelays: {settings}\n")
        return command("crust_compute_fwd", "-C", tmp_path, "--jobs", 1, status=status)

    return with_table


def test_a_described_table_without_errors_runs(run, tmp_path):
    assert "will be learned" in run(PATHS.assign(c=4.1), ENTRY)
    table = pd.read_csv(tmp_path / "outputs/measurement/x_delays.csv")
    assert table["table"].tolist() == ["a/pairs.txt"] * 30 + ["b/pairs.txt"] * 30
    assert set(table["sigma_s"]) == {1}
    expected_s = travelled_km(table) * (1 / 4.1 - 1 / table["c_ref_km_s"])
    np.testing.assert_allclose(table["delay_s"], expected_s, atol=1e-5)


def test_a_path_that_is_repeated_many_times_is_inverted(tmp_path, command):
    rows = pd.concat([PATHS, *[PATHS.iloc[:1]] * 40]).assign(wave="R", period_s=100)
    rows["phase_velocity_km_s"] = np.random.default_rng(0).normal(4.1, 0.01, len(rows))
    rows.to_csv(tmp_path / "t.csv", index=False)
    grid = "{spacing_deg: 30, depth_edges_km: [50, 250]}"
    write_study(tmp_path, f"basename: x\ncrust: none\ndelays: t.csv\ngrid: {grid}\n")
    assert "SOLA: 70 data" in command("invert", "-C", tmp_path, "--jobs", 1)


def test_a_moved_station_in_the_list_of_a_table_moves_its_rows(tmp_path, command):
    (tmp_path / "pairs.txt").write_text("sta1 sta2 wave period c\nA B R 100 4.1\nB C R 100 4.0\n")
    settings = "basename: x\ncrust: none\ndelays: [{path: pairs.txt, stations: list.txt}]\n"
    write_study(tmp_path, settings)
    assert "no list of stations" in command("crust_compute_fwd", "-C", tmp_path, status=2)
    for latitude in (20, 25):
        (tmp_path / "list.txt").write_text(f"A XX 0 0 0\nB XX {latitude} 30 0\nC XX 50 70 0\n")
        command("crust_compute_fwd", "-C", tmp_path, "--jobs", 1)
        table = pd.read_csv(tmp_path / "outputs/measurement/x_delays.csv")
        assert table[PLACES].values.tolist() == [[0, 0, latitude, 30], [latitude, 30, 50, 70]]


def test_a_data_set_with_relative_errors_runs_as_it_is_distributed(tmp_path, command):
    for period_s in (98, 99, 100, 101, 102):
        rows = PATHS.assign(dt=1.5, error=0.005).to_csv(index=False, header=False, sep=" ")
        head = f" R {period_s} 4.09\n # columns: eqlat eqlon stlat stlon dt-dtazi error\n"
        (tmp_path / f"summ.R.000.{period_s:03d}.txt").write_text(head + rows)
    write_study(tmp_path, "basename: x\ncrust: none\ndelays: summ.R.*\n")
    messages = command("crust_compute_fwd", "-C", tmp_path, "--jobs", 1)
    assert messages.count("shares of the travel time") == 2 and "3 more notes" in messages
    table = pd.read_csv(tmp_path / "outputs/measurement/x_delays.csv")
    assert len(table) == 150
    np.testing.assert_allclose(table["sigma_s"], 0.005 * travelled_km(table) / 4.09)


@pytest.mark.parametrize(
    ("values", "settings", "head", "message"),
    [
        ([4.1], f"{ENTRY}\nerrors: {{model: stated}}", "", "Set missing_sigma_s"),
        ([5.5], ENTRY.replace("phase", "group"), "", "group velocities near 5.5 km/s"),
        (
            [2.9],
            ENTRY,
            "",
            "near 2.9 km/s for Rayleigh mode 0 at 100 s, but the reference has 4.09",
        ),
        ([1, 2], "a/pairs.txt", "L 35.09 4.82383\n", "that of overtone 1"),
        (
            [4.1],
            ENTRY.replace("wave:", "wav:"),
            "",
            "line 3: unknown key delays.wav. Did you mean wave?",
        ),
    ],
)
def test_tables_that_cannot_be_inverted_stop_the_run(run, values, settings, head, message):
    table = PATHS.assign(**{str(i): value for i, value in enumerate(values)})
    assert message in run(table, settings, head, status=2)


@pytest.mark.parametrize("factors", [(1, 1), (1e-3, 1e-3), (1, 1e-3)])
def test_outliers_do_not_depend_on_the_size_of_the_errors(factors):
    """There are about as many cells as paths, so an undamped map would fit most of the noise."""
    random, grid = np.random.default_rng(0), Grid.equal_area(10)
    times_s = path_lengths_km(grid, *path_ends(random_paths(1, 500, (100,)))) / 4
    delay_s = times_s @ (0.02 * np.sin(3 * grid.centres[:, 0])) + random.normal(0, 4, 500)
    delay_s[[5, 300]] += 200
    table_of = np.arange(500) // 250
    sigma_s = realistic_errors(times_s, delay_s, 4 * np.array(factors)[table_of], table_of)
    assert np.flatnonzero(find_outliers(times_s, delay_s, sigma_s, 5)).tolist() == [5, 300]


def delays_of(folder, command, tables, settings, status=0):
    """The study's table and its log, given the users' tables by their names."""
    for name, table in tables.items():
        table.to_csv(folder / name, index=False)
    write_study(folder, f"basename: x\ncrust: none\nellipticity: false\n{settings}\n")
    log = command("measurement_MT", "-C", folder, "--jobs", 1, status=status)
    return None if status else pd.read_csv(folder / "outputs/measurement/x_delays.csv"), log


def test_rows_within_a_wavelength_of_a_caustic_are_rejected(tmp_path, command):
    """A wavelength is 3.7 degrees at 100 s, and 1.8 degrees at 50 s."""
    rows = pd.DataFrame(
        [(175, 100, 0), (177, 100, 0), (177, 50, 0), (179, 50, 0), (177, 100, 1), (3, 100, 1)],
        columns=["rec_lon", "period_s", "major_fraction"],
    )
    rows.loc[len(rows)] = 3, 100, 0
    rows = rows.assign(src_lat=0, src_lon=0, rec_lat=0, wave="R", c=4.0)
    table, _ = delays_of(tmp_path, command, {"t.csv": rows}, "delays: t.csv")
    assert table["status"].tolist() == ["ok", "distance", "ok", *["distance"] * 3, "ok"]


def test_scattered_periods_are_merged_and_keep_their_anomaly(tmp_path, command):
    rows = random_paths(2, 250).assign(period_s=np.linspace(95, 105, 250).round(3))
    exact = st.compute_dispersion("prem", "rayleigh", rows["period_s"][::83].to_numpy())
    curve = np.polyfit(rows["period_s"][::83], exact.velocities_at_sea_level_km_s[0], 3)
    rows["phase_time_s"] = travelled_km(rows) / np.polyval(curve, rows["period_s"]) + 7
    table, log = delays_of(tmp_path, command, {"t.csv": rows}, "delays: t.csv")
    assert "moved by up to 1 %" in log and table["period_s"].nunique() == 6
    np.testing.assert_allclose(table["period_s"], rows["period_s"], rtol=0.01)
    np.testing.assert_allclose(table["delay_s"], 7, atol=0.03)


def test_densely_sampled_curves_are_refused_until_periods_are_chosen(tmp_path, command):
    tables = {"t.csv": random_paths(2, 3, np.arange(50, 111, 0.25)).assign(c=4.05)}
    _, log = delays_of(tmp_path, command, tables, "delays: t.csv", status=2)
    assert "244 periods from 50 to 110.75 s" in log and "periods_s" in log
    table, _ = delays_of(tmp_path, command, tables, "delays: t.csv\nperiods_s: [60, 100]")
    assert table["period_s"].tolist() == [60] * 3 + [100] * 3


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("delays: [a60.csv, a100.csv, b.csv]", {"a*.csv": [60, 100], "b.csv": [80, 100.4]}),
        ("delays: [a*, b.csv]\nperiods_s: 100", {"a*": [100], "b.csv": [100.4]}),
        (
            "delays: [a*, {path: b.csv, name: B, keep_periods_s: all}]\nperiods_s: 60",
            {"a*": [60], "B": [80, 100.4]},
        ),
        ("delays: [a*, {path: b.csv, keep_periods_s: 80}]", {"a*": [60, 100], "b.csv": [80]}),
        ("delays: [a100.csv, a2.csv]", {"a100.csv": [100], "a2.csv": [100]}),
    ],
)
def test_each_data_set_has_its_own_periods(tmp_path, command, settings, expected):
    periods = {"a60.csv": [60], "a100.csv": [100], "b.csv": [80, 100.4]}
    periods |= {"a2.csv": [100]} if "a2" in settings else {}
    tables = {name: random_paths(0, 4, own).assign(c=4.05) for name, own in periods.items()}
    table, _ = delays_of(tmp_path, command, tables, settings)
    assert table.groupby("data_set")["period_s"].unique().map(sorted).to_dict() == expected


def test_beside_records_a_table_need_not_have_every_period(tmp_path, caplog):
    def periods_s(settings):
        study = Study.open(write_study(tmp_path, f"basename: x\ndelays: t.csv\n{settings}\n"))
        return set(read_tables(study, find_tables(study))["period_s"])

    random_paths(0, 4, (60, 100)).assign(c=4.05).to_csv(tmp_path / "t.csv", index=False)
    assert periods_s("periods_s: [100, 200]\nwaveforms: records/*") == {100}
    assert periods_s("periods_s: [200]\nwaveforms: records/*") == set()
    assert "keep_periods_s: all" in caplog.text
    with pytest.raises(st.InputError, match=r"no table has 200 s\. Choose from 60, 100 s"):
        periods_s("periods_s: [100, 200]")


def test_a_pair_is_one_path_in_either_direction():
    rows = pd.DataFrame(
        [[45, 7, 47, -3], [45, 7, 47, 9], [47, 357, 45, 7], [47, 7, 45, -3], [47, -3, 45, 7]],
        columns=PLACES,
    )
    paths, path_of = distinct_paths(rows.assign(major_fraction=[0, 0, 0, 0, 1]))
    assert path_of.tolist() == [0, 1, 0, 2, 3] and paths.index.tolist() == [0, 1, 3, 4]
