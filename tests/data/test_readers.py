import gzip
from dataclasses import astuple, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
import pandas as pd
import pytest
from support import EVENT, write_event

import sola_tomo as st
from sola_tomo.compat.sola_base import read_sola_folder
from sola_tomo.data.delays import change_reference
from sola_tomo.data.event_files import cmtsolution_text
from sola_tomo.earth.cards import card_text
from sola_tomo.storage import file_name
from sola_tomo.study.config_file import read_config
from sola_tomo.text.tables import write_table

CMT = """\
PDEW2015  7 18  2 27 60.00 -10.4000  165.1400  -1.2 0.0 7.0 SOMEWHERE
event name:     C201507180227A
time shift:      7.5
half duration:   6.9
latitude:      -10.35
longitude:     165.10
depth:          11.8
Mrr:      -1.0e+26
Mtt:       2.0e+25
Mpp:       8.0e+25
Mrt:      -3.0e+24
Mrp:       4.0e+25
Mtp:      -5.0e+25
"""
NDK = """\
PDEW 2015/07/18 02:27:60.0 -10.40  165.14  -1.2 0.0 7.0 SOMEWHERE
C201507180227A   B:100  200  50 S:100  200  50 M:100  200 150 CMT: 1 TRIHD:  6.9
CENTROID:      7.5 0.1 -10.35 0.00  165.10 0.00  11.8  0.1 FREE S-20150101000000
25-10.000 0.010  2.000 0.010  8.000 0.010 -0.300 0.010  4.000 0.010 -5.000 0.010
V10  11.000 10 240   0.000 10 150 -11.000 80  20  11.000 330 40  -80 140 50 -100
"""
SOURCE = st.Event(
    "C201507180227A",
    datetime(2015, 7, 18, 2, 28, 7, 500_000),
    -10.35,
    165.1,
    11.8,
    6.9,
    (-1e19, 2e18, 8e18, -3e17, 4e18, -5e18),
)
STATIONS = "KIP IU 21.42 -158.01 110.0 33.0\nNA II -7.93 345.64 173.0 0.0\n"
STATION_TABLE = (
    "Network,Station,Latitude,Longitude,Depth "
    "(m)\nIU,KIP,21.42,-158.01,33.0\nII,NA,-7.93,345.64,0\n"
)
DELAYS = (
    "event,station,src_lat,src_lon,rec_lat,rec_lon,wave,overtone,period_s,c_ref_km_s,delay_s,sigma_s,status\n"
    + "".join(
        f"00{i},NA,1.5,2.5,40.5,{i}0.5,rayleigh,0,50.0,3.95,-{i}.25,4.5,ok\n" for i in range(1, 5)
    )
)
PUBLISHED = "# wave L\n# mode 1\n# period_s 40.5 80.5\n# c_ref_km_s 4.9 5.5\n" + "".join(
    f"1.5 2.5 40.5 {i}0.5 -{i}.25 {i}.75 4.5 5.5\n" for i in range(1, 5)
)
CONFIG = "basename: 007\nwaves: [rayleigh]\ngrid:\n  spacing_deg: 4.0\neta: 1.0\n"

SAVED_AS = {
    "mark": lambda text: b"\xef\xbb\xbf" + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "tabs": lambda text: text.replace("  ", "\t").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def _same_event(found, expected):
    assert (found.name, found.time) == (expected.name, expected.time)
    assert [*astuple(found)[2:6], *found.moment_tensor_nm] == pytest.approx(
        [*astuple(expected)[2:6], *expected.moment_tensor_nm]
    )


@pytest.mark.parametrize(
    "text",
    [
        CMT,
        CMT.replace("PDEW2015", "PDE 2015"),
        CMT.upper().replace("E+", "D+"),
        NDK,
        cmtsolution_text(SOURCE),
    ],
)
def test_source_formats_agree(tmp_path, text):
    (tmp_path / "source").write_text(text)
    _same_event(st.read_event(tmp_path / "source"), SOURCE)


def test_quakeml_and_our_cmtsolution_agree_with_obspy(tmp_path):
    catalogue = obspy.read_events(str(write_event(tmp_path / "cmt", SOURCE)))
    catalogue.write(tmp_path / "source.xml", format="QUAKEML")
    _same_event(st.read_event(tmp_path / "source.xml"), SOURCE)


def test_the_whole_global_cmt_catalogue_loads(shared):
    path = shared / "data/gcmt/jan05_jun23.ndk.gz"
    events = st.read_events(path)
    assert len({event.name for event in events}) == 41_078
    assert sum(5.8 <= round(event.magnitude, 1) <= 7.6 for event in events) == pytest.approx(
        4351, rel=0.005
    )
    found = st.read_event(path, "c201303011320a")
    _same_event(found, st.read_event(shared / "data/waveforms/C201303011320A/CMTSOLUTION"))


def test_a_damaged_entry_costs_only_itself(tmp_path, caplog):
    (tmp_path / "ndk").write_text(
        NDK + NDK.replace("11.8", "deep").replace("0227A", "0227B") + NDK.replace("0227A", "0227C")
    )
    assert [event.name[-1] for event in st.read_events(tmp_path / "ndk")] == ["A", "C"]
    assert "ndk, line 8" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        STATIONS,
        f"2\n{STATIONS}",
        f"My stations\n{STATIONS}",
        STATION_TABLE,
        "A title\n" + STATION_TABLE.replace(",", ";").replace(".", ","),
    ],
)
def test_station_formats_agree(tmp_path, text):
    (tmp_path / "list").write_text(text)
    assert st.read_stations(tmp_path / "list") == [
        st.Station("IU", "KIP", 21.42, -158.01, 0.033),
        st.Station("II", "NA", -7.93, 345.64),
    ]


def test_real_station_lists(shared):
    names = (
        "stations/STATIONS_global",
        "stations/gsn_channel_epochs.txt",
        "waveforms/C201711191509A/stations.xml",
    )
    assert [len(st.read_stations(shared / "data" / name)) for name in names] == [569, 151, 117]


READERS = {
    "cmt": (CMT, st.read_event),
    "ndk": (NDK, st.read_event),
    "stations": (STATIONS, st.read_stations),
    "station table": (STATION_TABLE, st.read_stations),
    "delays": (DELAYS, lambda path: st.read_delays(path).to_csv()),
    "published": (PUBLISHED, lambda path: st.read_delays(path).to_csv()),
    "config": (CONFIG, read_config),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("way", SAVED_AS)
def test_files_may_be_saved_in_other_ways(tmp_path, reader, way):
    text, read = READERS[reader]
    (tmp_path / "plain").write_text(text)
    (tmp_path / "other").write_bytes(SAVED_AS[way](text))
    assert read(tmp_path / "other") == read(tmp_path / "plain")


@pytest.mark.parametrize("reader", [*READERS, "card", "matrix"])
def test_random_damage_gives_a_result_or_a_message_that_names_the_file(tmp_path, reader):
    others = {
        "card": (card_text(st.load_model("prem")), st.load_model),
        "matrix": ("2\n1 2\n0 0 1.0\n0 1 2.0\n", lambda path: read_sola_folder(path.parent)),
    }
    text, read = (READERS | others)[reader]
    (tmp_path / "T").mkdir()
    for name, content in (("d", "1"), ("dstd", "1"), ("V", "1\n1"), ("T/T_0", "1\n0 1")):
        (tmp_path / name).write_text(content)
    random, refused = np.random.default_rng(0), 0
    scraps = [
        "",
        "\n",
        " ",
        "-",
        "nan",
        "1e999",
        ",",
        ";",
        '"',
        ":",
        "[",
        "#",
        "99999999999",
        "é",
        "\t",
        "0",
    ]
    for _ in range(150):
        start = random.integers(min(len(text), 700))
        (tmp_path / "G").write_text(
            text[:start]
            + random.choice(scraps)
            + text[start + random.choice([0, 1, 4, 40, 9999]) :]
        )
        try:
            read(tmp_path / "G")
        except st.InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused


def test_written_events_read_back(tmp_path):
    random = np.random.default_rng(0)
    for _ in range(30):
        time = datetime(2000, 1, 1, tzinfo=UTC) + timedelta(
            seconds=round(random.uniform(0, 9e8), 3)
        )
        place = random.uniform([-90, -180, -5, 0], [90, 360, 700, 80]).round(4)
        event = st.Event("a b", time, *place, tuple(random.normal(0, 1e20, 6)))
        _same_event(st.read_event(write_event(tmp_path / "e", event)), event)
    with pytest.raises(st.InputError, match="latitude first"):
        replace(EVENT, latitude_deg=120)


def test_published_layouts(tmp_path, shared):
    (tmp_path / "table").write_text(PUBLISHED)
    row = st.read_delays(tmp_path / "table").iloc[5]
    assert row[
        ["wave", "overtone", "period_s", "c_ref_km_s", "delay_s", "sigma_s", "rec_lon"]
    ].tolist() == ["love", 1, 80.5, 5.5, 2.75, 5.5, 20.5]
    folder = shared / "data/dispersion"
    assert st.read_delays(folder / "ekstrom2011/with_major_arcs/R200.txt.gz")[
        "major_fraction"
    ].iloc[:2].tolist() == [1, 0.5]
    tibet = st.read_delays(folder / "tibet_hu2020/R.txt.gz")
    assert (len(tibet), tibet["c_ref_km_s"].iloc[0], tibet["sigma_s"].notna().any()) == (
        19_172,
        3.156,
        False,
    )


def test_another_reference_keeps_the_travel_time():
    places = {"src_lat": 0, "src_lon": 0, "rec_lat": 0, "rec_lon": 90}
    table = pd.DataFrame({**places, "major_fraction": [0, 1], "c_ref_km_s": 4.0, "delay_s": 7.0})
    change_reference(table, np.array([5.0, 5.0]))
    assert table["delay_s"].tolist() == pytest.approx(
        7 + np.array([1, 3]) * np.pi / 2 * 6371 * (1 / 4 - 1 / 5)
    )


def test_a_bad_row_is_marked_and_named(tmp_path, caplog):
    (tmp_path / "table").write_text(DELAYS.replace("-2.25", "late"))
    assert st.read_delays(tmp_path / "table")["status"].tolist() == ["ok", "unreadable", "ok", "ok"]
    assert "table, line 3: the delay is not a number" in caplog.text
    (tmp_path / "table").write_text(DELAYS.replace("3.95", "3950"))
    with pytest.raises(st.InputError, match="line 2: the velocity must be a number in km/s"):
        st.read_delays(tmp_path / "table")


def test_text_stays_text_in_a_spreadsheet_and_comes_back(tmp_path):
    (tmp_path / "table").write_text(DELAYS)
    names = ["=SUM(A1)", "'-1", '@"a,b"', "#7"]
    write_table(st.read_delays(tmp_path / "table").assign(event=names), tmp_path / "table")
    assert all(cell.startswith("'") for cell in pd.read_csv(tmp_path / "table")["event"])
    assert st.read_delays(tmp_path / "table")["event"].tolist() == names


def test_names_cannot_leave_their_folder():
    names = ["..", ".", "", "../x", "a/b", "a\\b", "a_b", "-rf", "x" * 300, "x" * 301]
    assert len({file_name(name) for name in names}) == len(names)
    assert all(
        0 < len(safe) < 120 and safe[0] not in ".-" and not set(safe) & set("/\\")
        for safe in map(file_name, names)
    )


def test_settings_keep_text_and_convert_numbers(tmp_path):
    (tmp_path / "c").write_text(
        "BaseName: 007\nWaves: Love\neta: 1.d1\nstations: {networks: NO}\ntargets:\n"
    )
    config = read_config(tmp_path / "c")
    assert (config.basename, config.waves, config.eta, config.stations.networks) == (
        "007",
        ("love",),
        10,
        ("NO",),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period_s: [40]", "line 2: unknown key period_s. Did you mean periods_s?"),
        ("grid:\n  spacing: 2", "line 3: unknown key grid.spacing. Did you mean spacing_deg?"),
        ("radius_km: 600", "It belongs under targets."),
        (
            "waves:\n- love\n- lamb",
            "line 4: waves: it should be 'rayleigh' or 'love' (found 'lamb')",
        ),
        ("eta: -1", "line 2: eta: write auto or a number above 0"),
        ("grid: {spacing_deg: 0.001}", "line 2: grid: a spacing of 0.001 degrees"),
        ("periods_s: [2]", "line 2: periods_s: records are measured from"),
        ("basename: y", "line 2: basename is set twice"),
        ("crust:", "line 2: crust: it should be a valid string"),
        ("waveforms: [*]", "line 2: "),
    ],
)
def test_bad_settings_name_their_line(tmp_path, text, message):
    (tmp_path / "c").write_text(f"basename: x\n{text}\n")
    with pytest.raises(st.InputError) as caught:
        read_config(tmp_path / "c")
    assert message in str(caught.value)


def _as_spreadsheet_rows(text):
    rows = [";".join(row.split()).replace(".", ",") + ";;" for row in text.splitlines()]
    return "\n".join(["A title;;", *rows, ";;;"])


@pytest.mark.parametrize("reader", ["cmt", "stations", "published", "card"])
def test_any_file_of_columns_may_come_from_a_spreadsheet(tmp_path, reader):
    card = card_text(st.load_model("prem")), lambda path: st.load_model(path).knots_si.tolist()
    text, read = (READERS | {"card": card})[reader]
    (tmp_path / "plain").write_text(text)
    (tmp_path / "other").write_text(_as_spreadsheet_rows(text))
    assert read(tmp_path / "other") == read(tmp_path / "plain")


@pytest.mark.parametrize("reader", ["cmt", "stations", "published", "config"])
def test_decimal_commas_need_no_semicolons(tmp_path, reader):
    text, read = READERS[reader]
    (tmp_path / "plain").write_text(text)
    (tmp_path / "other").write_text("My notes\n" + text.replace(".", ","))
    assert read(tmp_path / "other") == read(tmp_path / "plain")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("basename: a\neta: 1,500", "line 2: .*decimal point"),
        ("basename: a\nperiods_s: 40,60", "line 2: .*for a list"),
        ("basename: a\ngrid: {spacing_deg: 2,5}", "line 2: a comma cuts"),
        ("eta 5\nbasename: a", "line 1: write `key: value`"),
    ],
)
def test_ambiguous_settings_are_not_guessed(tmp_path, text, message):
    (tmp_path / "config").write_text(text)
    with pytest.raises(st.InputError, match=message):
        read_config(tmp_path / "config")


def test_an_empty_cell_does_not_shift_the_columns(tmp_path):
    (tmp_path / "list").write_text("KIP;IU;21,42;-158,01\nPAS;CI;;34,1;-118,2\n")
    with pytest.raises(st.InputError, match=r"line 2: the latitude .*blank"):
        st.read_stations(tmp_path / "list")


def test_a_semicolon_in_a_name_stays(tmp_path):
    (tmp_path / "source").write_text(CMT.replace("C201507180227A", "a;b"))
    (tmp_path / "list").write_text(STATIONS.replace("NA", "a;b"))
    assert st.read_event(tmp_path / "source").name == "a;b"
    assert st.read_stations(tmp_path / "list")[1].code == "a;b"
