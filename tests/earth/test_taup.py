"""TauP's models, against PREM and against their own straight lines."""

import numpy as np
import pytest

import sola_tomo as st
from sola_tomo.earth.cards import card_text
from sola_tomo.earth.sampling import sample_model
from sola_tomo.earth.taup import obspy_model_path

ROWS = ["0 2.5 1.2 2.1", "2 5.8 3.4 2.7", "35 6.5 3.8 2.9", "35 8.0 4.5 3.3", "6371 9.0 5.0 6.5"]


def load(folder, rows, name="model.nd"):
    (folder / name).write_text("\n".join(rows))
    return st.load_model(folder / name)


def test_obspys_prem_has_the_modes_and_the_attenuation_of_ours():
    theirs = st.load_model(obspy_model_path("iasp91").with_name("prem.nd"))
    modes = [st.compute_modes(m, "radial", 1) for m in (theirs, st.load_model("prem_noocean"))]
    assert modes[0].frequency_mhz == pytest.approx(modes[1].frequency_mhz, rel=1e-3)
    # The Q of 0S0 is mostly bulk attenuation. With Qp mistaken for Q_kappa it would be 700.
    assert modes[0].quality == pytest.approx(modes[1].quality, rel=0.03)


@pytest.mark.parametrize(("name", "vs_km_s"), [("AK135F", 3.46), ("iasp91", 3.36)])
def test_models_can_be_named(name, vs_km_s, caplog):
    model = st.load_model(name)
    assert model.knots_si[-1, 3] == pytest.approx(1e3 * vs_km_s)
    modes = st.compute_modes(model, "rayleigh", 0.35)
    assert modes.frequency_mhz[0] == pytest.approx(0.3093, rel=5e-3)  # 0S2, as observed
    assert ("taken as elastic" in caplog.text) == (name == "iasp91") == np.isinf(modes.quality[0])


def test_a_file_comes_before_a_name_of_obspys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    st.write_card("prem", "iasp91")
    assert st.load_model("iasp91").name == "PREM"


def test_the_solver_sees_straight_lines_between_rows(tmp_path):
    depth_km = np.geomspace(0.01, 6370, 500)
    knots, _ = sample_model(load(tmp_path, ROWS), 6371 - depth_km)
    table = np.loadtxt(ROWS)
    for column, ours in ((1, 2), (2, 3), (3, 1)):
        expected = 1e3 * np.interp(depth_km, table[:, 0], table[:, column])
        np.testing.assert_allclose(knots[:, ours], expected, rtol=3e-4)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("a.tvel", ["P model 1 (138 layers)", "S model", *ROWS]),
        ("a.ND", ["# mine", *ROWS[:3], "mantle", ROWS[3] + " // Moho", ROWS[4]]),
        ("a.txt", ["depth vp vs rho", *ROWS]),
        ("a.nd", [row.replace(" ", ";").replace(".", ",") for row in ROWS]),
    ],
)
def test_a_model_may_be_written_in_other_ways(tmp_path, name, rows):
    assert load(tmp_path, rows, name).fingerprint == load(tmp_path, ROWS).fingerprint


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [
        ("a.nd", ROWS[:4], "line 4: the model ends at 35 km"),
        ("a.nd", ROWS[1:], "line 1: the first depth"),
        ("a.nd", [ROWS[0], "2 3.4 5.8 2.7", *ROWS[2:]], "line 2: .*columns are depth, vp, vs"),
        ("a.nd", [ROWS[0], "2 5800 3400 2700", *ROWS[2:]], "line 2: .*km/s"),
        ("a.nd", [ROWS[0], ROWS[1] + " 900 400", *ROWS[2:]], "line 2: found 6 values"),
        ("a.nd", [ROWS[0], "z 5.8 3.4 2.7", *ROWS[2:]], "line 2: the depth should be a number"),
        ("a.nd", [ROWS[0], "#REF! 5.8 3.4 2.7", *ROWS[2:]], "line 2: the depth should be"),
        ("a.nd", ["# depth vp rho vs", *ROWS], "line 1: TauP's columns"),
        ("layers.txt", ["0.3 2.6 1.12 2.12", "0 5.29 3.14 2.58"], "no MINEOS card"),
        ("layers.txt", ["0 5.29 3.14 2.58"], "no MINEOS card"),
        ("notes.txt", ["Some", "words about", "the Earth"], "no MINEOS card"),
        ("card", card_text(st.load_model("prem")).splitlines()[1:], "line 1: .*Put a title"),
    ],
)
def test_a_wrong_file_is_told_what_is_wrong(tmp_path, name, rows, message):
    with pytest.raises(st.InputError, match=message):
        load(tmp_path, rows, name)
