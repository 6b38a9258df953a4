import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import FortranFile
from scipy.optimize import brentq
from scipy.special import spherical_jn
from support import with_layer

import sola_tomo as st
from sola_tomo.earth.sampling import sample_model
from sola_tomo.normal_modes.core import GRAVITATIONAL_CONSTANT

WAVES = {"S": "rayleigh", "T": "love", "R": "radial"}
CARDS = ["prem_noocean", "prem_ocean", "prem_poly", "CPacific", "NRussia"]
CARDS += [f"crust1_{name}" for name in ("craton", "ice", "ocean", "tibet")]
DRY_PREM = st.load_model("prem_noocean")


def _table(modes):
    columns = modes.overtone, modes.degree.round(), modes.frequency_mhz
    columns += modes.group_velocity_km_s, modes.quality
    return pd.DataFrame(dict(zip(["n", "l", "f", "group", "quality"], columns, strict=True)))


@pytest.mark.parametrize(
    ("card", "kind"), [*((c, k) for c in CARDS for k in "ST"), (CARDS[0], "R")]
)
def test_every_mode_of_mineos_is_found(shared, card, kind):
    folder = shared / "reference/mineos"
    model = st.load_model(folder / f"models/{card}.txt")
    expected = pd.read_csv(folder / f"modes/{card}_{kind}.csv")
    bands = [(50.01, expected["n"][expected["f_mHz"] > 21].max()), (20.01, expected["n"].max())]
    sets = [
        st.compute_modes(model, WAVES[kind], top, max_overtone=n, eigenfunction_depth_km=0)
        for top, n in bands
    ]
    found = expected.merge(pd.concat(map(_table, sets)).drop_duplicates(["n", "l"]), how="left")
    assert (abs(found["f"] / found["f_mHz"] - 1) < 1e-5 + 3 * abs(found["df_knots"])).all()
    if card.startswith(("prem_poly", "crust1")):
        np.testing.assert_allclose(found["group"], found["U_km_s"], rtol=1e-3)
        np.testing.assert_allclose(found["quality"], found["Q"], rtol=1e-3)


def _sphere(radius_m, density, vp, vs):
    return st.RadialModel([[r, density, vp, vs, 0, 0, vp, vs, 1] for r in (0, radius_m)], -1)


def _roots(function, highest):
    x = np.linspace(0.5, highest, 3000)
    changes = np.flatnonzero(np.diff(np.sign(function(x))))
    return np.array([brentq(function, x[i], x[i + 1], xtol=1e-13) for i in changes])


@pytest.mark.parametrize("degree", [2, 3, 17])
def test_toroidal_modes_of_a_uniform_sphere(degree):
    modes = st.compute_modes(_sphere(6e6, 5000, 1e4, 5e3), "love", 6.0)
    roots = _roots(
        lambda x: (degree - 1) * spherical_jn(degree, x) - x * spherical_jn(degree + 1, x),
        2e-3 * np.pi * 6.0 * 6e6 / 5e3,
    )
    np.testing.assert_allclose(
        modes.omega_rad_s[modes.degree == degree], roots * 5e3 / 6e6, rtol=1e-6
    )


def test_radial_modes_of_a_uniform_gravitating_sphere():
    modes = st.compute_modes(_sphere(6e6, 5000, 1e4, 5e3), "radial", 10.0)
    roots = _roots(lambda x: x * np.cos(x) - (1 - x**2) * np.sin(x), 50)  # for vp = 2 vs
    omega = np.sqrt((roots * 1e4 / 6e6) ** 2 - 16 / 3 * np.pi * GRAVITATIONAL_CONSTANT * 5000)
    np.testing.assert_allclose(modes.omega_rad_s, omega[omega < 2e-2 * np.pi], rtol=1e-6)


@pytest.mark.parametrize("degree", [2, 9])
def test_spheroidal_modes_of_a_light_uniform_sphere(degree):
    """Lamb's (1882) equation, which leaves gravity out; here it is 1e-5 of the stiffness."""

    def tractions(s):
        p, k2 = s / 2, degree * (degree + 1)
        jp, js = spherical_jn(degree, p), spherical_jn(degree, s)
        dp, ds = p * spherical_jn(degree, p, True), s * spherical_jn(degree, s, True)
        normal, shear = (2 * k2 - s**2) * jp - 4 * dp, (2 * k2 - 2 - s**2) * js - 2 * ds
        return normal * shear - 4 * k2 * (dp - jp) * (ds - js)

    modes = st.compute_modes(_sphere(1.1e5, 100, 1e4, 5e3), "rayleigh", 200.0)
    roots = _roots(tractions, 0.4 * np.pi * 1.1e5 / 5e3)
    np.testing.assert_allclose(
        modes.omega_rad_s[modes.degree == degree], roots * 5e3 / 1.1e5, rtol=1e-5
    )


def _assert_whole_branches(modes):
    table = _table(modes)
    assert np.isfinite(table.to_numpy()).all()
    for degree, rows in table.groupby("l"):
        assert (np.diff(rows["n"]) == 1).all() and (np.diff(rows["f"]) > 0).all()
        assert degree == 1 or rows["n"].iloc[0] == 0
    for _, rows in table.groupby("n"):
        assert (np.diff(rows["l"]) == 1).all()


@pytest.mark.parametrize("seed", range(8))
def test_random_models_have_whole_branches_that_two_searches_agree_on(seed):
    random = np.random.default_rng(seed)
    knots = st.load_model("prem" if seed % 2 else "prem_noocean").knots_si.copy()
    region = np.cumsum(np.diff(knots[:, 0], prepend=-1) == 0)
    for columns, size in (([1], 0.04), ([2, 6], 0.05), ([3, 7], 0.1)):
        wiggle = 0.3 * np.sin(random.uniform(0, 1e-5) * knots[:, 0]) * (knots[:, 3] > 0)
        knots[:, columns] *= 1 + size * (random.uniform(-1, 1, 20)[region] + wiggle)[:, None]
    model = st.RadialModel(knots)
    for wave in ("rayleigh", "love"):
        modes = st.compute_modes(model, wave, 8.0, eigenfunction_depth_km=0)
        _assert_whole_branches(modes)
        for pick in random.choice(np.flatnonzero(modes.degree > 30), 3):
            period_s, overtone = 1e3 / modes.frequency_mhz[pick], modes.overtone[pick]
            again = st.compute_dispersion(model, wave, period_s, overtone=overtone)
            assert again.degree[0] == pytest.approx(modes.degree[pick], rel=5e-6)


@pytest.mark.parametrize("layer", [(10, 1020, 1500, 0), (10, 1600, 1500, 60)], ids=["water", "mud"])
def test_ten_metres_of_anything_hardly_matter(layer):
    for wave in ("rayleigh", "love"):
        bare, covered = (
            st.compute_modes(model, wave, 20.0, max_overtone=2, eigenfunction_depth_km=0)
            for model in (DRY_PREM, with_layer(DRY_PREM, *layer))
        )
        _assert_whole_branches(covered)
        np.testing.assert_allclose(covered.frequency_mhz[:400], bare.frequency_mhz[:400], rtol=1e-4)


def test_mud_carries_its_own_slow_waves():
    muddy = with_layer(DRY_PREM, 10, 1600, 1500, 60)
    model = st.RadialModel(muddy.knots_si, reference_period_s=-1)
    # Love waves in a layer on a rigid base: k^2 = (omega / vs)^2 - (pi / 2h)^2.
    expected_m_s = 20 * np.pi / np.sqrt((20 * np.pi / 60) ** 2 - (np.pi / 20) ** 2)
    found = st.compute_dispersion(model, "love", 0.1, eigenfunction_depth_km=0)
    assert 1e3 * found.phase_velocity_km_s[0] == pytest.approx(expected_m_s, rel=1e-4)


def test_floating_ice_is_solved():
    model = with_layer(with_layer(DRY_PREM, 500, 1020, 1500, 0), 1000, 920, 3800, 1900)
    _assert_whole_branches(st.compute_modes(model, "rayleigh", 8.0, max_overtone=3))


def test_a_card_of_2000_knots_gives_the_same_modes(tmp_path):
    rows = []
    for low, high in zip(DRY_PREM.knots_si[:-1], DRY_PREM.knots_si[1:], strict=True):
        inner_km = np.linspace(low[0], high[0], 16)[1:-1] / 1e3
        rows += [low, *sample_model(DRY_PREM, inner_km)[0]] if high[0] > low[0] else [low]
    st.write_card(st.RadialModel([*rows, DRY_PREM.knots_si[-1]]), tmp_path / "card")
    dense = st.load_model(tmp_path / "card")
    assert len(dense.knots_si) > 2000
    ours, theirs = (
        st.compute_modes(m, "rayleigh", 12.0, max_overtone=3) for m in (dense, DRY_PREM)
    )
    np.testing.assert_allclose(ours.frequency_mhz, theirs.frequency_mhz, rtol=5e-6)


def test_high_overtones_where_branches_touch(shared):
    model = st.load_model(shared / "reference/mineos/models/prem_noocean.txt")
    modes = st.compute_modes(
        model, "rayleigh", 55.0, degree_range=(82, 85), eigenfunction_depth_km=0
    )
    _assert_whole_branches(modes)
    assert np.sum(modes.overtone == 81) == 4
    assert np.all(np.diff(modes.frequency_mhz[modes.overtone == 81]) > 0)


def test_the_inner_core_has_its_lowest_toroidal_mode():
    modes = st.compute_modes(DRY_PREM, "inner_core", 1.5)
    assert (modes.overtone.tolist(), modes.degree.tolist()) == ([0], [2])
    assert modes.frequency_mhz[0] == pytest.approx(1.13, abs=0.01)


def test_a_mode_that_does_not_exist_is_named():
    with pytest.raises(st.ModeError, match="love overtone 30 of PREM without ocean at 300 s"):
        st.compute_dispersion(DRY_PREM, "love", 300, overtone=30)


def test_threads_change_nothing():
    one, two = (st.compute_modes(DRY_PREM, "rayleigh", 12.0, jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.eigenfunctions, two.eigenfunctions)


def test_the_cache_follows_the_content_of_a_model(monkeypatch):
    first = st.cached_modes(DRY_PREM, "love", 3.0)
    monkeypatch.setattr("sola_tomo.normal_modes.cache.compute_modes", None)
    renamed = st.RadialModel(DRY_PREM.knots_si, 1.0, "another name")
    np.testing.assert_array_equal(st.cached_modes(renamed, "love", 3.0).quality, first.quality)
    with pytest.raises(TypeError, match="not callable"):
        st.cached_modes(with_layer(DRY_PREM, 10, 1020, 1500, 0), "love", 3.0)


@pytest.mark.parametrize("card", ["prem_noocean", "crust1_ocean"])
def test_depth_kernels_match_finite_differences_of_mineos(shared, card):
    model = st.load_model(shared / f"reference/mineos/models/{card}.txt")
    table = pd.read_csv(shared / f"reference/mineos/sensitivity/{card}.csv")
    for (kind, f_mhz, top_km, bottom_km), rows in table.groupby(
        ["type", "f0_mHz", "r_top_km", "r_bottom_km"]
    ):
        kernels = st.compute_depth_kernels(
            model, WAVES[kind], 1e3 / f_mhz, [6371 - top_km, 6371 - bottom_km]
        )
        mode = kernels.mode
        # At fixed l the frequency moves, so the slope of the branch counts, dispersion included.
        slope = mode.group_velocity_km_s[0] * (1 + 1 / (np.pi * mode.quality[0]))
        names = rows["parameter"].replace({"rho": "density", "vp": "vpv"})
        found = [
            kernels.phase_velocity(name)[0] * slope / mode.phase_velocity_km_s[0] for name in names
        ]
        assert found == pytest.approx(rows["dlnf_dlnp"].tolist(), rel=5e-3, abs=2e-5)


def test_the_modes_command(command, tmp_path):
    command(
        "modes",
        "prem",
        "--wave",
        "rayleigh",
        "--fmax-mhz",
        5,
        "--nmax",
        1,
        "-o",
        tmp_path / "x.csv",
        "--eigenfunctions",
        tmp_path / "x.nc",
    )
    table = pd.read_csv(tmp_path / "x.csv").set_index(["n", "l"])
    assert list(table) == ["f_mHz", "c_km_s", "U_km_s", "Q"]
    # PREM's own table (Dziewonski & Anderson 1981).
    assert table.loc[(0, 29), "f_mHz"] == pytest.approx(3.7253, rel=1e-4)
    command(
        "modes", "prem", "--wave", "love", "--periods", 100, "--nmax", 1, "-o", tmp_path / "x.csv"
    )
    assert pd.read_csv(tmp_path / "x.csv")["f_mHz"].tolist() == [10, 10]


def test_minos_bran_writes_the_listing_of_the_original(shared, command, tmp_path, monkeypatch):
    folder = shared / "reference/mineos"
    answers = (folder / "formats/minos_bran.stdin").read_text()
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{folder}/models/{answers}"))
    command("minos_bran", "-C", tmp_path)
    ours, theirs = (
        path.read_text().splitlines()
        for path in (tmp_path / "prem_S.lst", folder / "formats/prem_S.lst")
    )
    modes = 22
    assert ours[:-modes] == theirs[:-modes]
    for our, their in zip(ours[-modes:], theirs[-modes:], strict=True):
        assert our[:12] == their[:12]
        assert [i for i, c in enumerate(our[:92]) if c == "."] == [
            i for i, c in enumerate(their[:92]) if c == "."
        ]
        assert np.array(our.split()[3:8], float) == pytest.approx(
            np.array(their.split()[3:8], float), rel=5e-4
        )


@pytest.mark.parametrize(("name", "code"), [("0S0", 1), ("3S2", 3), ("0S98", 3), ("2T60", 2)])
def test_minos_bran_writes_the_eigenfunctions_of_the_original(shared, tmp_path, name, code):
    folder, n, degree = shared / "reference/mineos", name[0], name[2:]
    files = f"{folder}/models/prem_noocean.txt\n{tmp_path}/list\n{tmp_path}/eig\n"
    st.minos_bran(io.StringIO(f"{files}1.d-10, 1000\n{code}\n{degree} {degree} 0 1000\n{n} {n}\n"))
    expected = np.loadtxt(folder / f"eigenfunctions/prem_noocean_{name}.txt")[:, 1:].T
    with FortranFile(tmp_path / "eig") as records:
        record = records.read_reals(np.float32)
    assert record[:2].view(np.int32).tolist() == [int(n), int(degree)]
    found = record[5:].reshape(expected.shape) * np.sign(expected[0, -1])
    found[:, 0] = expected[:, 0]  # MINEOS starts above the centre
    assert np.all(np.abs(found - expected).max(axis=1) < 2e-3 * np.abs(expected).max(axis=1))


def test_minos_bran_names_a_bad_answer():
    with pytest.raises(st.InputError, match="standard input, line 5: jcom must be"):
        st.minos_bran(io.StringIO("prem\nlist\nnone\n1e-7 10\n7\n"))
