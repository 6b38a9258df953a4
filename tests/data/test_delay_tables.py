"""Every table here describes the same three paths, so each must give the same times and errors."""

import re

import numpy as np
import pandas as pd
import pytest

import sola_tomo as st
from sola_tomo.data.delays import PLACES, travelled_km

PATHS = pd.DataFrame(
    [[45.5, 10.5, 46.5, 32.5], [44.5, 11.5, 6.5, 12.5], [-3.5, 20.5, 30.5, 50.5]], columns=PLACES
)
DISTANCE_KM = travelled_km(PATHS)
DELAY_S, SIGMA_S = np.array([12.5, -6.25, 3.5]), np.array([2.5, 4.5, 3.25])
TIME_S = DISTANCE_KM / 3.93 + DELAY_S
VALUES = {
    **dict(zip(("A", "O", "a", "o"), PATHS.to_numpy().T, strict=True)),
    "dt": DELAY_S,
    "dt_ms": 1e3 * DELAY_S,
    "t": TIME_S,
    "c": DISTANCE_KM / TIME_S,
    "c_m": 1e3 * DISTANCE_KM / TIME_S,
    "dc": 100 * (DISTANCE_KM / TIME_S / 3.93 - 1),
    "s": SIGMA_S,
    "s_ms": 1e3 * SIGMA_S,
    "s_c": SIGMA_S * DISTANCE_KM / TIME_S**2,
    "s_m": 1e3 * SIGMA_S * DISTANCE_KM / TIME_S**2,
    "s_ref": SIGMA_S * 3.93 / DISTANCE_KM,
    "s_pc_ref": 100 * SIGMA_S * 3.93 / DISTANCE_KM,
    "s_pc": 100 * SIGMA_S / TIME_S,
}
FACTS = "# wave R\n# mode 0\n# period_s 40\n# c_ref_km_s 3.93\n"


def rows(keys, delimiter=" "):
    """A key that is not in VALUES stands for itself."""
    return "".join(
        delimiter.join(f"{VALUES[k][row]:.10g}" if k in VALUES else k for k in keys.split()) + "\n"
        for row in range(3)
    )


def assert_right(table, sigma_s=SIGMA_S):
    np.testing.assert_array_equal(table[PLACES], PATHS)
    assert table[["wave", "overtone", "period_s", "status"]].drop_duplicates().values.tolist() == [
        ["rayleigh", 0, 40, "ok"]
    ]
    np.testing.assert_allclose(DISTANCE_KM / table["c_ref_km_s"] + table["delay_s"], TIME_S)
    np.testing.assert_allclose(table["sigma_s"], sigma_s)


NAMED = [
    ("EVLO EVLA STLO STLA DT STD", "O A o a dt s"),
    ("lat2 lon2 lat1 lon1 err delay", "a o A O s dt"),
    ("slat slon elat elon dt(ms) err", "a o A O dt_ms s_ms"),
    ("rlat rlon slat slon residual sigma_relative", "a o A O dt s_ref"),
    ("lon lat lon lat travel_time uncertainty", "O A o a t s"),
    ("lat_a lon_a lat_b lon_b T[s] c[m/s] c_err", "A O a o 40 c_m s_m"),
    ("lat1 lon1 lat2 lon2 freq_mHz velocity std", "A O a o 25 c_m s_m"),
    ("lat1 lon1 lat2 lon2 phase_velocity_m_s sigma_km_s", "A O a o c_m s_c"),
    ("lat1 lon1 lat2 lon2 T t error(%)", "A O a o 40 t s_pc"),
    ("lat1 lon1 lat2 lon2 dc/c(%) sigma_s", "A O a o dc s"),
    ("stlo1 stla1 sta_lon2 sta_lat2 PhaseVelocity PhaseVelocityError", "O A o a c s_c"),
    ("lat1 lon1 lat2 lon2 dlnc err", "A O a o dc s_pc_ref"),
    ("lat1 lon1 lat2 lon2 dt err N", "A O a o dt s 3"),
    ("lat1 lon1 lat2 lon2 mode branch dt err", "A O a o Rayleigh fundamental dt s"),
    ("lat1 lon1 lat2 lon2 mode type U U_err c c_std", "A O a o 0 R 3.7 0.5 c s_c"),
]


@pytest.mark.parametrize(("names", "keys"), NAMED)
@pytest.mark.parametrize(("mark", "delimiter"), [("# ", " "), ("", ","), ("% columns: ", "\t")])
def test_columns_go_by_their_names(read, names, keys, mark, delimiter):
    assert_right(read(f"{FACTS}{mark}{names.replace(' ', delimiter)}\n{rows(keys, delimiter)}"))


@pytest.mark.parametrize(
    "text",
    [
        FACTS + rows("A O a o dt s"),
        "# converted from phase_velocity_km_s\n" + FACTS + rows("A O a o dt s"),
        "# wave speeds of 2008\n# mode of travel\n" + FACTS + rows("A O a o dt s"),
        FACTS
        + "# lon1 lat1 lon2 lat2 dt sd\n# lat1 and lon1 are in degrees\n"
        + rows("O A o a dt s"),
        "# wave R\n# mode 0\n# source longitude, source latitude, receiver longitude, receiver "
        "latitude, period (s), phase velocity (km/s), error (km/s)\n" + rows("O A o a 40 c s_c"),
        "# Wave: Rayleigh\n# Period = 40 s\nlat1;lon1;lat2;lon2;c;std\ndeg;deg;deg;deg;m/s;km/s\n"
        + rows("A O a o c_m s_c", ";").replace(".", ","),
        " R   40.0000   3.930\n # columns: eqlat eqlon stlat stlon dt-dtazi error\n"
        + rows("A O a o dt s_ref"),
        FACTS + "lat1,lon1,lat2,lon2,delay,sigma_s\n,,,,ms,s\n" + rows("A O a o dt_ms s", ","),
        "R 40 3.93\n" + rows("A O a o dt s"),
        "# Rayleigh waves from noise\nlat1 lon1 lat2 lon2 T c sd\n" + rows("A O a o 40 c s_c"),
        "# wave: Rayleigh phase velocity, T = 40 s; c0=3.93\n" + rows("A O a o dt s"),
        "# wave R\n# frequency 25 mHz\n# c_ref 3.93\n" + rows("A O a o dt s"),
        FACTS
        + "# column 1: source longitude\n# col. 2 = source latitude\n# (3) station longitude\n"
        + "# 4. station latitude (deg)\n# 5 delay in ms\n# 6: error, s\n"
        + rows("O A o a dt_ms s"),
        FACTS
        + "# see also the group velocities\nlat1 lon1 lat2 lon2 c sd\n"
        + rows("A O a o c s_c"),
        FACTS + "# phase and group times\nlat1 lon1 lat2 lon2 time sd\n" + rows("A O a o t s"),
    ],
)
def test_heads_and_remarks(read, text):
    assert_right(read(text))


def test_keywords_say_what_the_file_does_not(read):
    columns = ["skip", "src_lon", "src_lat", "rec_lon", "rec_lat", "phase_velocity_km_s"]
    text = "id x1 y1 x2 y2 z\n" + rows("P7 O A o a c")
    assert_right(read(text, columns=columns, wave="R", period_s=40, sigma_s=2), 2)


def test_a_name_that_is_not_understood_is_reported(read, caplog):
    assert_right(read(f"{FACTS}lat1 lon1 lat2 lon2 grade dt sd\n" + rows("A O a o 3 dt s")))
    assert "line 5: these columns are not understood, or not needed: 'grade'" in caplog.text


def test_several_periods_follow_their_names(read):
    head = "# wave R\n# mode 0\n# period_s 80 40\n# c_ref_km_s 4 3.93\n# lon1 lat1 lon2 lat2 "
    for names, keys in (("dt80 err80 dt40 err40", "1 2 dt s"), ("sigma_s delay_s", "2 s 1 dt")):
        assert_right(read(f"{head}{names}\n" + rows(f"O A o a {keys}"))[3:])


def test_the_harvard_layout_has_its_overtone_in_its_name(read):
    text = "L 40 5.4\n" + rows("A O a o dt s")
    assert set(read(text, "summ.L.002.040.txt")["overtone"]) == {2}
    assert set(read(text, overtone=3)["overtone"]) == {3}


def test_seislib(read):
    assert_right(read(rows("A O a o c_m s_m"), "input_40.00s.txt", wave="rayleigh"))
    assert_right(read(rows("A O a o c_m"), wave="rayleigh", period_s=40), np.nan)


def test_dsurftomo(read, tmp_path):
    data = "# 45.5 10.5 2 2 0\n46.5 12.5 3.4\n44 11 3.5\n# 40 10 1 1 1\n41 12 2.9\n"
    with pytest.raises(st.InputError, match=r"DSurfTomo\.in.*period_s: \["):
        read(data)
    assert read(data, period_s=[7, 9])["period_s"].tolist() == [9, 9, 7]
    (tmp_path / "DSurfTomo.in").write_text(
        "ccc\nc INPUT\nccc\ntable.txt  c: data\n" + "1 1\n" * 9 + "2 c: Rc\n5 6\n0\n0\n1\n8\n0\n"
    )
    assert read(data)[[*PLACES, "wave", "period_s", "c_ref_km_s", "status"]].values.tolist() == [
        [45.5, 10.5, 46.5, 12.5, "rayleigh", 6, 3.4, "ok"],
        [45.5, 10.5, 44, 11, "rayleigh", 6, 3.5, "ok"],
        [40, 10, 41, 12, "love", 8, 2.9, "group_velocity"],
    ]


@pytest.mark.parametrize(
    ("text", "facts", "message"),
    [
        (rows("A O a o 40 c"), {}, r"no line names .* as \? = 45.5, .*columns: \["),
        (rows("A O a o t"), {"wave": "R", "period_s": 40}, "no line names the columns"),
        ("lat1 lon1 lat2 lon2 T c\n" + rows("A O a o 40 c"), {}, "src_lat = 45.5.*wave: rayleigh"),
        (FACTS + "# lat1 lon1 lat2 lon2 period ugh\n" + rows("A O a o 40 c"), {}, r"ugh \(not und"),
        (
            FACTS + "# lon1 lat1 lon2 lat2 dt\n" + rows("O A o a dt s"),
            {},
            "5 names, but rows have 6",
        ),
        (FACTS + "lat1 lon1 lat2 lon2 dt delay\n" + rows("A O a o dt s"), {}, "'dt' and 'delay'"),
        (FACTS + "# x1 y1 x2 y2 dt err\n" + rows("O A o a dt s"), {}, "no column gives src_lat"),
        (FACTS + "# colat1 lon1 colat2 lon2 dt sd\n" + rows("A O a o dt s"), {}, "gives src_lat"),
        (FACTS + "# lat1 lon1 lat2 lon2 dphi err\n" + rows("A O a o dt s"), {}, "gives a delay"),
        (FACTS + rows("A O a o t s"), {}, "of the travel time. They may be whole travel times"),
        (FACTS + "lat1 lon1 lat2 lon2 time\n" + rows("A O a o 60"), {}, "times may be delays"),
        (FACTS + "lat1 lon1 lat2 lon2 c_km_s\n" + rows("A O a o c_m"), {}, "number in km/s"),
        (FACTS + rows("A O a o dt s"), {"wave": "love"}, "line 1: this contradicts the setting"),
        (FACTS + rows("A O a o dt s"), {"columns": ["lat1", "colour"]}, "'colour' in the setting"),
        ("".join(f"R {t} 4\n" + rows("A O a o dt s") for t in (40, 60)), {}, "line 5: a second"),
        (
            FACTS
            + "".join(
                f"# {p} dt sd\n" + rows("A O a o dt s")
                for p in ("lat1 lon1 lat2 lon2", "lon1 lat1 lon2 lat2")
            ),
            {},
            "line 9: a second header",
        ),
    ],
)
def test_refusals_say_why(read, text, facts, message):
    with pytest.raises(st.InputError, match=message):
        read(text, **facts)


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        ("dc_c0 error", "dt s"),
        ("dc/c(%) std", "dt s"),
        ("delay err", "t s"),
        ("dt err", "dt_ms s_ms"),
        ("time sigma", "dt s"),
        ("travel_time sigma", "c s_c"),
        ("velocity sigma", "t s"),
        ("c_km_s err", "c_m s_m"),
        ("c_m_s err", "c s_c"),
    ],
)
def test_a_header_that_contradicts_its_values_is_refused_with_a_cure(read, names, keys):
    text = f"R 100 3.93\n# columns: eqlon eqlat grade stlon stlat {names}\n"
    text += rows(f"O A 7 o a {keys}")
    with pytest.raises(st.InputError, match=r"table\.txt, line 3: ") as refusal:
        read(text)
    table = read(text, columns=re.search(r"columns: \[(.*?)]", str(refusal.value))[1])
    assert_right(table.assign(period_s=table["period_s"] - 60))


def test_true_changes_of_velocity_are_believed(read):
    head = f"{FACTS}lat1 lon1 lat2 lon2 dc_c0 sigma_s\n"
    assert_right(read(head + rows("A O a o dc s")))
    columns = [*PLACES, "dc_c_percent", "sigma_s"]
    table = read(head + rows("A O a o -20 s"), columns=columns)
    np.testing.assert_allclose(table["delay_s"], DISTANCE_KM / 3.93 / 4)


@pytest.mark.parametrize(
    ("head", "keys", "message"),
    [
        ("lat1 lon1 lat2 lon2 c sigma_s", "c s_ref", "too small to be right"),
        ("lat1 lon1 lat2 lon2 c std", "c s_m", "as large as the travel times"),
        ("lat1 lon1 lat2 lon2 c n", "c 7", "If it is a count"),
        ("# Love waves\nlat1 lon1 lat2 lon2 c", "c", "of Love waves, but is read as Rayleigh"),
        ("# The first overtone\nlat1 lon1 lat2 lon2 c", "c", "read as the fundamental mode"),
    ],
)
def test_what_is_doubtful_is_reported(read, caplog, head, keys, message):
    read(f"{head}\n" + rows(f"A O a o {keys}"), wave="R", period_s=40)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("head", "name"),
    [("# Rayleigh group velocities\n", "a"), ("# type: group\n", "a"), ("", "group_vel.txt")],
)
def test_a_plain_velocity_is_what_the_head_says(read, head, name):
    table = read(f"{head}{FACTS}lat1 lon1 lat2 lon2 velocity\n" + rows("A O a o c"), name)
    assert set(table["status"]) == {"group_velocity"}


def test_a_cell_that_cannot_be_read_marks_its_row(read):
    table = read(
        FACTS
        + "lat1,lon1,lat2,lon2,dt,window_length_s\n"
        + "".join(f"1,2,3,40,5.5,{cell}\n" for cell in ("", "NaN", '"1,454.9"', '"1,454"', "long"))
    )
    assert table["status"].tolist() == ["ok"] * 3 + ["unreadable"] * 2
    assert table["window_length_s"][2] == 1454.9
    table = read(FACTS + rows("A O a o dt s").replace("45.5", "#N/A"))
    assert table["status"].tolist() == ["unreadable", "ok", "ok"]
    table = read(FACTS + rows("A O a o dt s") + "0 0 0 120 -999.0 2\n0 0 0 120 9999 2\n")
    assert table["status"].tolist() == ["ok"] * 3 + ["unreadable"] * 2


@pytest.mark.parametrize(
    "text",
    [
        "KIP 21.42 -158.01 110.0\n",
        "# name lon lat\nKIP -158.01 21.42\n",
        "StationCode,Longitude_dd,Latitude_dd\nKIP,-158.01,21.42\n",
        "# site Lon(E) Lat(N)\nKIP -158.01 21.42\n",
        "id station rlon rec_lat\n7 KIP -158.01 21.42\n",
        "STLO STLA KSTNM\n-158.01 21.42 KIP\n",
        "station,latitude,longitude,depth_m\nKIP,21.42,-158.01,\n",
        "# latitude and longitude are in degrees\nKIP,21.42,-158.01\n",
        "Name;Code;Latitude (°);Longitude (°)\nKipapa, Hawaii;KIP;21,42;-158,01\n",
    ],
)
def test_stations_go_by_their_names_without_networks(tmp_path, text):
    (tmp_path / "list").write_text(text)
    assert st.read_stations(tmp_path / "list") == [st.Station("", "KIP", 21.42, -158.01)]


@pytest.mark.parametrize(
    "text",
    [
        "KIP IU 21.4 -158.0\nABC 46.5 6.3 1.1\n",
        "ABC 46 6.3 1.1\n",
        "# lon lat\nABC XX 6.3 46.5\n",
        "# sta x y\nABC 6.3 46.5\n",
    ],
)
def test_stations_that_could_be_misplaced_are_refused(tmp_path, text):
    (tmp_path / "list").write_text(text)
    with pytest.raises(st.InputError, match="line"):
        st.read_stations(tmp_path / "list")


@pytest.mark.parametrize(("codes", "is_doubted"), [("IU KIP", True), ("KIP IU", False)])
def test_a_list_that_starts_with_networks_is_doubted(tmp_path, caplog, codes, is_doubted):
    (tmp_path / "list").write_text(f"{codes} 21.42 -158.01\n")
    st.read_stations(tmp_path / "list")
    assert ("network first" in caplog.text) == is_doubted
