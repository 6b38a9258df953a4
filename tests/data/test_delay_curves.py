"""Tables with a column for each period. All hold the same four velocities, among five gaps."""

import re

import numpy as np
import pytest

import sola_tomo as st

CURVES = {1: (2.9, None, None), 2: (None, 3.2, 3.5), 4: (None, None, 3.6)}  # by longitude
MEASURED = [[1, 8, 2.9], [2, 16, 3.2], [2, 32, 3.5], [4, 32, 3.6]]
PERIODS, PLACES = "# Periods: 8 16 32\n", "lat1 lon1 lat2 lon2"


def rows(gap="nan", delimiter=" ", *, factor=1, order=1, more=()):
    cells = (
        [0, 0, 0, end, *(f"{factor * c:g}" if c else gap for c in curve[::order]), *more]
        for end, curve in CURVES.items()
    )
    return "".join(delimiter.join(map(str, row)) + "\n" for row in cells)


def assert_right(table):
    assert set(table["status"]) == {"ok"}
    np.testing.assert_allclose(table[["rec_lon", "period_s", "c_ref_km_s"]], MEASURED)


@pytest.mark.parametrize("gap", ["nan", "NA", "-", "0", "-1", "-999.0", "9999"])
@pytest.mark.parametrize("factor", [1, 1000])
def test_a_gap_is_no_row(read, caplog, gap, factor):
    assert_right(read(f"{PERIODS}# {PLACES} c c c\n{rows(gap, factor=factor)}", wave="R"))
    assert "unreadable" not in caplog.text


@pytest.mark.parametrize(("gap", "delimiter"), [("", ","), ("", "\t"), ("", ";"), ("   ", "  ")])
def test_a_gap_may_be_blank(read, gap, delimiter):
    text = rows(gap, delimiter)
    assert_right(read(f"{PERIODS}# {PLACES} velocity\n{text}", wave="R"))
    assert_right(read(text, columns=f"{PLACES} c", period_s=[8, 16, 32], wave="R"))


def test_a_csv_file_may_leave_off_its_last_blanks(read):
    text = re.sub(",+\n", "\n", rows("", ",") + "0,0,0,5,2.8\n" * 3)
    table = read(f"{PERIODS}# {PLACES} c c c\n{text}", wave="R")
    assert_right(table[table["rec_lon"] < 5])
    assert table["period_s"][table["rec_lon"] == 5].tolist() == [8] * 3


def test_blanks_that_may_have_been_closed_up_are_not_guessed(read):
    text = f"{PERIODS}{PLACES} c c c\n" + "0 0 0 1 2.9 3.1 3.4\n" * 2 + "0 0 0 2 3.2 3.5\n"
    table = read(text, wave="R")
    assert set(table["status"][table["rec_lon"] == 2]) == {"unreadable"}


@pytest.mark.parametrize("names", ["c c c sigma_km_s", "c std", "c8 c16 c32 err"])
def test_one_error_serves_all_periods(read, names):
    table = read(f"{PERIODS}{PLACES} {names}\n{rows(more=[0.05])}", wave="R")
    assert_right(table)
    longitude, _, velocity = np.array(MEASURED).T
    np.testing.assert_allclose(table["sigma_s"], 0.05 * np.radians(longitude) * 6371 / velocity**2)


@pytest.mark.parametrize("name", ["c_{}", "vel{}s", "c({}.0s)", "c_T{}_km_s", "{}s_velocity"])
def test_the_names_may_give_the_periods(read, name):
    names = [name.format(period_s) for period_s in (8, 16, 32)]
    assert_right(read(f"{PLACES} {' '.join(names)}\n{rows()}", wave="R"))
    backwards = f"{PERIODS}{PLACES} {' '.join(names[::-1])}\n{rows(order=-1)}"
    assert_right(read(backwards, wave="R"))


@pytest.mark.parametrize("names", ["8 16 32", "T8 T16 T32", "8s 16s 32s"])
def test_bare_periods_are_refused_with_a_cure_that_works(read, names):
    text = f"{PLACES} {names}\n{rows()}"
    with pytest.raises(st.InputError, match="no column gives a delay") as refusal:
        read(text, wave="R")
    assert_right(
        read(text, wave="R", columns=re.search(r"columns: \[(.*?)]", str(refusal.value))[1])
    )
    assert_right(read(text, wave="R", columns=f"{PLACES} c"))


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (f"{PLACES} c1 c2 c3", "no column gives"),
        (f"{PERIODS}{PLACES} c5s c9s c20s", "other periods"),
    ],
)
def test_periods_that_are_in_doubt_are_refused(read, head, message):
    with pytest.raises(st.InputError, match=message):
        read(f"{head}\n{rows()}", wave="R")


def test_a_damaged_cell_is_no_gap(read):
    table = read(f"{PERIODS}{PLACES} c c c\n{rows()}0 0 0 5 nan 3.x nan\n", wave="R")
    assert table["status"][table["rec_lon"] == 5].tolist() == ["unreadable"]


def test_one_period_may_be_taken_from_a_sparse_table(read):
    table = read(rows(), columns=f"{PLACES} c skip skip", period_s=8, wave="R")
    assert table["c_ref_km_s"][table["status"] == "ok"].tolist() == [2.9]
