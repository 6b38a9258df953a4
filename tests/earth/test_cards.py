import numpy as np
import pytest

import sola_tomo as st
from sola_tomo.earth.cards import card_text, read_card

PREM = st.load_model("prem")
ROWS = card_text(PREM).splitlines()


def test_a_written_card_reads_back(tmp_path):
    st.write_card(PREM, tmp_path / "card")
    model = st.load_model(tmp_path / "card")
    assert (model.name, model.reference_period_s) == ("PREM", 1)
    np.testing.assert_allclose(model.knots_si[:, 0], PREM.knots_si[:, 0], atol=0.5)
    np.testing.assert_allclose(model.knots_si[:, 1:], PREM.knots_si[:, 1:], atol=0.006)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-16"),
        lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n\r\n").encode(),
        lambda text: "\n".join("\t".join(row.split()) for row in text.splitlines()).encode(),
        lambda text: text.replace("1.00000", "1.d0").encode(),
        lambda text: text.replace(".", ",").encode(),
    ],
    ids=["utf-16", "mark and blank lines", "tabs", "fortran exponent", "decimal commas"],
)
def test_a_card_may_be_saved_in_other_ways(tmp_path, encode):
    (tmp_path / "plain").write_text(card_text(PREM))
    (tmp_path / "other").write_bytes(encode(card_text(PREM)))
    assert read_card(tmp_path / "other").fingerprint == read_card(tmp_path / "plain").fingerprint


def _with(line, text):
    return [*ROWS[: line - 1], text, *ROWS[line:]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*ROWS[:9], ROWS[10], ROWS[9], *ROWS[11:]], "line 11: the radius is less"),
        (_with(20, ROWS[19][:8] + " -5000.00" + ROWS[19][17:]), "line 20: the density must be"),
        (_with(3, f"{len(ROWS) - 3} 12 40"), "line 3: the core indices 12 and 40"),
        (ROWS[:60], "line 60: the file ends before knot 58"),
        ([*ROWS[:3], *(f"{float(r[:8]) / 1e3:8.3f}{r[8:]}" for r in ROWS[3:])], "Give radii in m"),
        (_with(30, ROWS[29][:9] + ROWS[29][9:].replace(".", ",")), "line 30: .*decimal point"),
    ],
)
def test_a_damaged_card_is_refused_by_its_line(tmp_path, rows, message):
    (tmp_path / "card").write_text("\n".join(rows))
    with pytest.raises(st.InputError, match=message):
        read_card(tmp_path / "card")


def test_built_in_prem_is_the_polynomial_card(shared):
    card = read_card(shared / "reference/mineos/models/prem_poly.txt")
    for wave in ("rayleigh", "love"):
        ours, theirs = (st.compute_dispersion(m, wave, [25, 100, 400]) for m in (PREM, card))
        np.testing.assert_allclose(ours.degree, theirs.degree, rtol=2e-6)
