"""Sources and stations as people type them for Fortran programs."""

from datetime import UTC, datetime

import pytest

import sola_tomo as st

FIRST = "PDE 2018 11 30 17 29 29.25 61.35 -149.96 46.7 6.6 7.0 SOMEWHERE, FAR AWAY"
KEYS = "event name|time shift|half duration|latitude|longitude|depth|Mrr|Mtt|Mpp|Mrt|Mrp|Mtp"
VALUES = "NORTH 0 8.5 61.5 -150.0 48.0 -4e26 1e26 3e26 0 2e26 0"
TIME = datetime(2018, 11, 30, 17, 29, 29, 250_000, UTC)


def read_source(folder, first=FIRST, form="{}: {}", values=VALUES):
    rows = map(form.format, KEYS.split("|"), values.split())
    (folder / "CMTSOLUTION").write_text("\n".join([first, *rows]))
    return st.read_event(folder / "CMTSOLUTION")


@pytest.mark.parametrize(
    "first",
    [
        FIRST.replace("29.25 ", "29.25, "),
        FIRST.replace("29.25 ", "29.25,"),
        FIRST.replace("29.25 ", "29.25,-"),
        FIRST.replace(" ", ","),
        FIRST.replace(" ", ", "),
        FIRST.replace(" ", " , "),
        FIRST.replace(".", ","),
        FIRST.replace("2018 11 30 17 29 ", "2018-11-30T17:29:"),
    ],
)
def test_commas_in_the_first_line(tmp_path, caplog, first):
    assert read_source(tmp_path, first).time == TIME
    assert not caplog.text


def test_whole_seconds_do_not_take_the_latitude_for_decimals(tmp_path):
    assert read_source(tmp_path, "PDE,2018,11,30,17,29,29,61,-150").time.microsecond == 0


@pytest.mark.parametrize("form", ["{}: {},", "{}:,{},,,", "{}: {} , "])
def test_commas_beside_the_values(tmp_path, form):
    source = read_source(tmp_path, form=form)
    assert (source.name, source.time, source.depth_km) == ("NORTH", TIME, 48)
    assert source.moment_tensor_nm == pytest.approx((-4e19, 1e19, 3e19, 0, 2e19, 0))


def test_moments_in_newton_metres_are_noticed(tmp_path, caplog):
    read_source(tmp_path, values=VALUES.replace("e26", "e19"))
    assert "line 1: it states magnitude 7, but its tensor has Mw 2.3" in caplog.text


def test_commas_in_the_event_file_of_green(tmp_path):
    line = "NORTH 2018 334 17 29 29.25 61.5 -150.0 48.0 1.0 0.0 4e26 -4 1 3 0 2 0 1e26"
    (tmp_path / "event").write_text(line.replace(" ", ", "))
    source = st.read_event(tmp_path / "event")
    assert (source.name, source.time, source.depth_km) == ("NORTH", TIME, 48)


CHANNELS = "@ LHZ 12.0 0.0 0.0\n@   LH1 12.0 280.0 90.0\n"


@pytest.mark.parametrize(
    "text",
    [
        f"ONE 12.0 -45.0 0.25 'Hill, by the lake'\n{CHANNELS}TWO -7 130 0 'St. Ann's 2; north'\n",
        f"ONE 12 -45 0 'Old mine'\n{CHANNELS}TWO -7 130 0 'Far hill'\n{CHANNELS}",
        "ONE 12 -45 0 'Old mine'\nTWO -7 130 0 'Far hill'\n",
        f"ONE 12 -45 0 Mine\n{CHANNELS}TWO -7 130 0\n@LHZ 0 0 0\n",
        f"sta lon lat elev staname\nONE -45 12 0 'Old mine'\n{CHANNELS}TWO 130 -7 0 'Far hill'\n",
    ],
)
def test_the_station_list_of_mineos(tmp_path, text):
    (tmp_path / "list").write_text(text)
    expected = [st.Station("", "ONE", 12, -45), st.Station("", "TWO", -7, 130)]
    assert st.read_stations(tmp_path / "list") == expected


def test_a_damaged_line_of_that_list_is_named(tmp_path):
    (tmp_path / "list").write_text(f"ONE 12 -45 0 'Mine'\n{CHANNELS}TWO south 130 0 'Hill'\n")
    with pytest.raises(st.InputError, match="line 4: the latitude should be a number"):
        st.read_stations(tmp_path / "list")
