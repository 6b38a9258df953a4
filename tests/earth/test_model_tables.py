"""Radial models as tables, against PREM and against their own straight lines."""

import numpy as np
import pytest

import sola_tomo as st
from sola_tomo.earth.cards import card_text
from sola_tomo.earth.sampling import sample_model
from sola_tomo.earth.tables import obspy_model_path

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
        ("a.txt", ["# depth vp vs rho Qp Qs", *ROWS]),
        ("a.txt", ROWS[::-1]),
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
        ("a.nd", ["# depth vs vp rho", *ROWS], "line 2: .*columns are depth, vs, vp and rho"),
        ("a.nd", ["# depth vp rho vs qp qs", *ROWS], "line 1: this names 6 columns"),
        ("a.txt", ["radius vp vs rho", *ROWS], "Depth and radius seem to be mixed up"),
        ("a.txt", ["depth(m) vp vs rho", *ROWS], "line 6: depth.* State km"),
        ("a.txt", ["UNITS m", "COLUMNS depth vp vs rho", *ROWS], "line 7: depth.* State km"),
        ("a.txt", ["depth vp(m/s) vs rho", *ROWS], "line 6: vp.* State km"),
        ("a.txt", ["depth vp vs pressure", *ROWS], "line 1: no column gives the density"),
        ("a.txt", ["depth vp vs beta", *ROWS], "line 1: vs and beta are one thing"),
        ("a.txt", ["0 6371 5.8 3.4", "6371 0 11 3.6"], "no column gives the density"),
        ("a.txt", ["r vp vs rho", "6371 6 3.5 2.7", "3480 13 7 5.5"], "line 3: .*radius of 3480"),
        ("a.txt", [f"{row} 1" for row in ROWS], "line 1: these 5 columns are in no known order"),
        ("layers.txt", ["0.3 2.6 1.12 2.12", "0 5.29 3.14 2.58"], "no MINEOS card"),
        ("layers.txt", ["0 5.29 3.14 2.58"], "no MINEOS card"),
        ("notes.txt", ["Some", "words about", "the Earth"], "no MINEOS card"),
        ("card", card_text(st.load_model("prem")).splitlines()[1:], "line 1: .*Put a title"),
    ],
)
def test_a_wrong_file_is_told_what_is_wrong(tmp_path, name, rows, message):
    with pytest.raises(st.InputError, match=message):
        load(tmp_path, rows, name)


PREM = st.load_model("prem")
CARD_ORDER = "r rho vpv vsv qka qmu vph vsh eta"
_KNOTS = dict(zip(CARD_ORDER.split(), PREM.knots_si.T, strict=True))
_KNOTS["z"] = 6371e3 - _KNOTS["r"]


def prem_rows(order, si=(), joint=" ", step=-1):
    """PREM's knots, from the surface down by default. The columns in `si` stay in SI units."""
    scaled = ("r", "z", "rho", "vpv", "vsv", "vph", "vsh")
    columns = [
        _KNOTS[key] / (1e3 if key in scaled and key not in si else 1) for key in order.split()
    ]
    return [joint.join(f"{value:.10g}" for value in row) for row in np.transpose(columns)[::step]]


def velocities_km_s(model):
    waves = (st.compute_dispersion(model, wave, [30, 150]) for wave in ("rayleigh", "love"))
    return np.ravel([wave.velocities_at_sea_level_km_s for wave in waves])


AXISEM = ["NAME mine", "ANELASTIC T", "ANISOTROPIC .true."]
SHUFFLED = "eta qmu vsh vsv z qka vph vpv rho"


@pytest.mark.parametrize(
    "rows",
    [
        prem_rows("r z rho vpv vph vsv vsh eta qmu qka", joint=","),
        prem_rows(CARD_ORDER, _KNOTS, step=1),
        [*AXISEM, "UNITS m", f"COLUMNS {CARD_ORDER}", *prem_rows(CARD_ORDER, _KNOTS)],
        [*AXISEM, f"COLUMNS {SHUFFLED}", "UNITS km", *prem_rows(SHUFFLED, set(_KNOTS) - {"z"})],
        [
            "Eta;Q_mu;Vsh (km/s);Vsv (km/s);Depth [m];Q-kappa;Vph;Vpv;Density (kg/m^3)",
            *(row.replace(".", ",") for row in prem_rows(SHUFFLED, ("z", "rho"), ";", 1)),
        ],
        [
            "# The columns are eta, Qs, vsh, vsv, depth, Qkappa, vph, vpv and density.",
            *prem_rows(SHUFFLED),
        ],
        [CARD_ORDER, "km g/cm3 km/s km/s - - km/s km/s -", *prem_rows(CARD_ORDER)],
    ],
    ids=["EMC", "knots", "AxiSEM", "AxiSEM in km", "spreadsheet", "sentence", "row of units"],
)
def test_prem_as_a_table_has_the_dispersion_of_its_polynomials(tmp_path, rows):
    found = velocities_km_s(load(tmp_path, rows, "model.txt"))
    np.testing.assert_allclose(found, velocities_km_s(PREM), rtol=5e-5)


@pytest.mark.parametrize("header", [[], ["Depth,Density,Vp,Vs,Qkappa,Qmu"]])
def test_qkappa_is_not_taken_for_qp(tmp_path, header):
    rows = header + prem_rows("z rho vpv vsv qka qmu", joint=",")
    centre = load(tmp_path, rows, "model.csv").knots_si[0]
    assert centre[:6] == pytest.approx(PREM.knots_si[0, :6])


def test_a_column_of_qkappa_that_holds_qp_is_noticed(tmp_path, caplog):
    rows = ["0 2.7 6 3 900 300", "6371 5 10 5 900 300"]  # L = 1/3, so Qp = 3 Qmu
    assert load(tmp_path, rows, "a.txt").knots_si[0, 4:6] == pytest.approx([0, 300])
    named = load(tmp_path, ["depth rho vp vs qkappa qmu", *rows], "a.txt")
    assert named.knots_si[0, 4:6] == pytest.approx([900, 300])
    assert "If it is Qp, name it so" in caplog.text


def test_the_flags_of_axisem_are_obeyed(tmp_path, caplog):
    rows = ["ANELASTIC F", "ANISOTROPIC F", f"COLUMNS {CARD_ORDER}", *prem_rows(CARD_ORDER)]
    assert "isotropic, under 3 km of ocean\n  elastic" in repr(load(tmp_path, rows, "a.bm"))
    assert "vph, vsh, eta are left out" in caplog.text


def test_a_table_that_is_cut_short_is_no_smaller_planet(tmp_path):
    with pytest.raises(st.InputError, match="Earth's core, but a radius of"):
        load(tmp_path, [CARD_ORDER, *prem_rows(CARD_ORDER, step=1)[:-30]], "a.txt")


def test_a_header_that_swaps_vs_and_the_density_is_doubted(tmp_path, caplog):
    load(tmp_path, ["# depth vp rho vs", *ROWS])
    assert "line 2: Poisson's ratio is negative" in caplog.text
