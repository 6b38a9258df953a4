"""Tables that mix minor and major arcs. On the equator their lengths are known."""

import numpy as np
import pytest

import sola_tomo as st

LONGITUDES, MAJOR = (50, 110, -70, 140), [0, 1, 0, 1]
LENGTH_KM = np.radians([50, 250, 70, 220]) * 6371
FACTS = {"wave": "R", "period_s": 150}
HEAD = "# period_s 150\nlat1 lon1 lat2 lon2 time "


def rows(*columns):
    """Each path's ends, its time at 4.3 km/s, and a cell of each further column."""
    cells = zip(LONGITUDES, LENGTH_KM / 4.3, *columns, strict=True)
    return "".join(f"0 0 0 {' '.join(map(str, row))}\n" for row in cells)


def assert_right(table, wave="rayleigh"):
    assert table["major_fraction"].tolist() == MAJOR
    assert set(table["status"]) == {"ok"} and set(table["wave"]) == {wave}
    np.testing.assert_allclose(table["c_ref_km_s"], 4.3)


@pytest.mark.parametrize(
    ("name", "cells", "wave"),
    [
        ("wave", "R1 R2 R1 R2", "rayleigh"),
        ("wave", "R R2 R r2", "rayleigh"),
        ("phase", "G1 G2 G1 G2", "love"),
        ("type", "L1 L2 L1 L2", "love"),
        ("orbit", "R1 R2 R1 R2", "rayleigh"),
    ],
)
def test_a_label_gives_the_wave_and_the_arc(read, name, cells, wave):
    assert_right(read(f"{HEAD}{name}\n{rows(cells.split())}"), wave)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("iorb", [1, 2, 1, 2]),
        ("arc", ["minor", "MAJOR", "minor-arc", "major"]),
        ("major_arc", [False, True, False, True]),
        ("major_fraction", [1, 2, 1, 2]),
        ("dist_km", LENGTH_KM.round(1)),
        ("arc", [50, 250, 70, 220]),
        ("flag", ["R1", "R2", "R1", "R2"]),
    ],
)
def test_other_ways_to_tell_the_arc(read, name, cells):
    assert_right(read(f"{HEAD}{name}\n{rows(cells)}", wave="R"))


@pytest.mark.parametrize("head", ["# wave R2", "# wave R\n# orbit: 2", "# arc = major\n# wave R"])
def test_the_head_may_give_the_arc(read, head):
    table = read(f"{head}\n{HEAD}\n{rows().splitlines()[1]}")
    assert table[["major_fraction", "c_ref_km_s"]].values.tolist() == [[1, pytest.approx(4.3)]]


def test_an_epicentral_distance_does_not_overrule_the_label(read):
    assert_right(read(f"{HEAD}wave gcarc\n" + rows(["R1", "R2"] * 2, np.abs(LONGITUDES))))


def test_stations_that_are_named_like_orbits_stay_minor_arcs(read, caplog):
    table = read(f"{HEAD}site\n" + rows(["R1", "R2", "R3", "R4"]), wave="R")
    assert "major_fraction" not in table and "name the column orbit" in caplog.text


def test_the_layout_of_the_reference_data(read):
    text = (
        "#CITE: made up\n#REFERENCE MODEL: PREM\n#PVEL: 4.300 km/s\n#WRITE: i2,f7.1,a3\n"
        "#FIELDS: overtone peri typeiorb cmtname eplat eplon cmtdep stat stlat stlon distkm "
        "refphase delobsphase delerrphase delpredphase\n"
    )
    for longitude, major, km in zip(LONGITUDES, MAJOR, LENGTH_KM, strict=True):
        text += f"0 150. L{major + 1} E7 0 0 12. S 0 {longitude} {km:.1f} {km / 4.3:.2f} -6 2.5 1\n"
    table = read(text + "0 250. L1 E7 0 0 12. S 0 90 10007.5 2001.51 4 2.5 1\n")
    assert_right(table[:4], "love")
    assert table["delay_s"].tolist() == [-6] * 4 + [4] and set(table["sigma_s"]) == {2.5}
    assert table["c_ref_km_s"][4] == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize("skips", [0, 1, 4])
def test_remarks_of_any_length_may_follow(read, skips):
    names = ["lat1", "lon1", "lat2", "lon2", "time", "orbit"] + ["skip"] * skips
    text = rows([1, 2, 1, 2], ["KIP looks fine", "", "ESK picked 2 times", "ANMO"])
    assert_right(read(text, columns=names, **FACTS))
    assert_right(read(f"# wave R\n# period 150\n# {' '.join(names[:6])} remarks\n{text}"))
    slipped = read(text + "0 0 0 0 50 1293 1 KIP\n0 0 50 1293 1 KIP\n", columns=names, **FACTS)
    assert slipped["status"].tolist() == ["ok"] * 4 + ["unreadable"] * 2


def test_rows_that_cannot_be_one_of_the_two_arcs_are_set_aside(read):
    text = f"{HEAD}wave orbit dist\n" + rows(["R"] * 4, [1, 2, 1, 2], LENGTH_KM)
    text += "0 0 0 50 10602 R 3 45590\n0 0 0 50 8016 R 1 34470\n"
    text += "0 0 0 50 1293 R G1 5560\n0 0 0 50 1293 R2 1 5560\n0 0 0 50 1293 R ? 5560\n"
    table = read(text)
    assert_right(table[:4])
    assert table["status"][4:].tolist() == ["higher_orbit"] + ["unreadable"] * 4


@pytest.mark.parametrize(
    ("text", "facts", "message"),
    [
        (f"{HEAD}orbit\n{rows(MAJOR)}", {"wave": "R"}, "name that column major_fraction"),
        (f"{HEAD}wave\n{rows(['R0', 'R1'] * 2)}", {}, "If these are overtones"),
        (f"{HEAD}wave\n{rows(['R1', 'R2'] * 2)}", {"major_fraction": 0}, "holds other values"),
        (f"# wave R3\n{HEAD}\n{rows()}", {}, "line 1: only orbit 1"),
    ],
)
def test_arcs_that_are_in_doubt_are_refused(read, text, facts, message):
    with pytest.raises(st.InputError, match=message):
        read(text, **facts)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# Major-arc times\n{HEAD}\n{rows()}", "major_fraction: 1"),
        (f"{HEAD}flag\n{rows([1, 2, 1, 2])}", "name it orbit"),
        (f"{HEAD}dist\n{rows([900, 800, 700, 600])}", "not swapped"),
    ],
)
def test_hints_of_a_mistake_are_reported(read, caplog, text, message):
    read(text, wave="R")
    assert message in caplog.text
