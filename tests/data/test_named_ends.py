"""Pairs that are named by their stations, with the places in a list."""

import numpy as np
import pytest

import sola_tomo as st
from sola_tomo.data.delays import PLACES

LIST = "OAK N1 0.0 3.0 0\nELM N1 0.0 5.0 0\n007 N2 2.0 4.0 0\n"
ENDS = [[0, 3, 0, 5], [0, 5, 2, 4]]


@pytest.fixture
def read_pairs(read, tmp_path):
    def with_list(text, stations=LIST, **facts):
        (tmp_path / "list.txt").write_text(stations)
        return read(text, stations=tmp_path / "list.txt", **{"wave": "R"} | facts)

    return with_list


def assert_right(table, status="ok"):
    assert table[PLACES].values.tolist() == ENDS and set(table["status"]) == {status}
    assert table[["period_s", "c_ref_km_s"]].values.tolist() == [[12, 3.1], [12, 3.3]]


@pytest.mark.parametrize("mark", ["", "# ", "Survey of 2019\n# "])
@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("sta1 sta2", "OAK ELM", "ELM 007"),
        ("station station", "N1.OAK N1_ELM", "elm N2.007.00.LHZ"),
        ("receiver source", "ELM OAK", "007 ELM"),
        ("net1 stn1 net2 stn2", "N1 OAK N1 ELM", "N1 ELM N2 007"),
        ("pair", "OAK-ELM", "ELM_007"),
        ("pair", "N1.OAK_N1.ELM", "N1_ELM_N2_007"),
        ("evla evlo station", "0 3 ELM", "0 5 007"),
    ],
)
def test_names_are_found_in_the_list(read_pairs, mark, names, first, second):
    assert_right(read_pairs(f"{mark}{names} c\n{first} 3.1\n{second} 3.3\n", period_s=12))


@pytest.mark.parametrize(
    "stations",
    [
        "name,lon,lat\nOAK,3,0\nELM,5,0\n007,4,2\n",
        "N1.OAK N1 0 3 0\nN1.ELM N1 0 5 0\nN2.007 N2 2 4 0\n",
    ],
)
@pytest.mark.parametrize(
    "text", ["OAK ELM 12 3.1\nELM 007 12 3.3", "N1.OAK N1.ELM 12 3.1\nELM N2.007 12 3.3"]
)
def test_networks_may_be_on_one_side_only(read_pairs, stations, text):
    assert_right(read_pairs(text, stations, columns="event station period c"))


@pytest.mark.parametrize("mark", ["", "# "])
def test_files_that_were_joined_lose_no_row(read_pairs, mark):
    header = f"{mark}sta1 sta2 period c\n"
    assert_right(read_pairs(f"{header}OAK ELM 12 3.1\n{header}ELM 007 12 3.3\n"))


def test_periods_may_head_the_columns_after_the_names(read_pairs):
    text = "station1,station2,6,12,24\nOAK,ELM,,3.1,\nELM,007,,3.3,\n"
    assert_right(read_pairs(text, columns="station1 station2 c"))


def test_msnoise_tomo_writes_0_for_its_errors(read_pairs, caplog):
    text = "OAK ELM 12.0 3.1 0 222390\nELM 007 12.0 3.3 0 247300\n"
    table = read_pairs(text, name="TestGroupVel_12.000s.dat")
    assert_right(table, "group_velocity")
    assert table["sigma_s"].isna().all() and "distances" not in caplog.text


def test_times_become_velocities_over_the_distance_in_the_list(read):
    stations = [st.Station("", "A", 0, 10), st.Station("", "B", 0, 19)]
    table = read("sta1,sta2,time_10s,time_20s\nA,B,,250\n", stations=stations, wave="L")
    expected = [[20, np.radians(9) * 6371 / 250]]
    np.testing.assert_allclose(table[["period_s", "c_ref_km_s"]], expected)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ASH", "'ASH' is not in the list"),
        ("N3.OAK", "not in the list"),
        ("FIR", "several stations"),
    ],
)
def test_a_name_that_gives_no_one_place_costs_only_its_row(read_pairs, caplog, name, message):
    text = f"sta1 sta2 period c\nOAK ELM 12 3.1\nELM 007 12 3.3\nELM {name} 12 3.2\n"
    table = read_pairs(text, LIST + "FIR N1 1 1 0\nFIR N2 8 8 0\n")
    assert_right(table[:2])
    assert table["status"][2] == "unreadable"
    assert "line 4" in caplog.text and message in caplog.text


def test_without_a_list_the_message_asks_for_one(read):
    with pytest.raises(st.InputError, match=r"stations: stations\.txt"):
        read("# sta1 sta2 period c\nOAK ELM 12 3.1\n", wave="R")
    with pytest.raises(st.InputError, match=r"columns: \[station1, station2"):
        read("OAK ELM 12 3.1\n", wave="R")


def test_tomo_setup_takes_the_list(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list.txt").write_text(LIST)
    (tmp_path / "pairs.txt").write_text("sta1 sta2 period c\nOAK ELM 12 3.1\n")
    command("tomo_setup", "pairs.txt", "--stations", "list.txt", "--spacing-deg", 1, "-o", ".")
    receiver = (tmp_path / "surfdata.txt").read_text().splitlines()[1]
    assert list(map(float, receiver.split())) == [5, 0, 3.1]
