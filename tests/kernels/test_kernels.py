from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import eval_legendre, lqn
from support import EVENT, TENSOR_NM, random_paths, relative_l2, write_event, write_study

import sola_tomo as st
from sola_tomo.data.delays import MECHANISM, PLACES, travelled_km
from sola_tomo.earth.sampling import sample_model, solver_knots
from sola_tomo.geometry import azimuth_rad, distance_rad, take_off_vectors, unit_vectors
from sola_tomo.kernels import panels
from sola_tomo.kernels.maps import PathSet, Scattering, born_maps
from sola_tomo.normal_modes.excitation import radiation

PREM = st.load_model("prem_noocean")
RAY = st.KernelSettings(theory="ray")
LAG = np.cos(np.linspace(0, np.pi / 2, 65)) ** 2
EVERYWHERE_ALIKE = [1, 0, 0, 0, 0]


def _maps(grid, ends_deg, kind, pattern=EVERYWHERE_ALIKE, wavelengths=6.0, major=0.0):
    source, receiver = unit_vectors(*ends_deg[:2]), unit_vectors(*ends_deg[2:])
    longest = np.array([wavelengths * 2 * np.pi / kind.wavenumber])
    paths = PathSet(
        source[None],
        receiver[None],
        np.array([major]),
        np.array([pattern], complex),
        LAG[None],
        longest,
    )
    return np.array([matrix.toarray()[0] for matrix in born_maps(grid, paths, kind)], dtype=float)


def _outgoing(degree, angle):
    """The Green's function of a membrane on the unit sphere, without its returning waves."""
    nodes = np.linspace(0.01, np.pi - 0.01, 8000)
    second_kind = np.array([lqn(degree, x)[0][-1] for x in np.cos(nodes)])
    return 0.25j * eval_legendre(degree, np.cos(angle)) + np.interp(angle, nodes, second_kind) / (
        2 * np.pi
    )


@pytest.mark.parametrize(("degree", "distance_deg"), [(98, 70), (43, 110), (254, 30)])
def test_the_2d_kernel_matches_exact_born_theory_on_a_membrane(degree, distance_deg):
    k, ends = degree + 0.5, (0, 0, 0, distance_deg)
    grid = st.Grid.regular(20 / k, region_deg=(-20, distance_deg + 20, 0, 45))
    first, second = (
        distance_rad(grid.centres, unit_vectors(0, longitude)) for longitude in ends[1::2]
    )
    legs, whole = (
        _outgoing(degree, np.array([first, second])),
        _outgoing(degree, np.radians(distance_deg)),
    )
    window = np.interp(
        k * (first + second - np.radians(distance_deg)) / (12 * np.pi), np.linspace(0, 1, 65), LAG
    )
    exact = 2 * k * legs[0] * legs[1] / whole * window * grid.solid_angles
    far = np.minimum(first, second) > 4 * np.pi / k
    for amplitude, expected in ((False, exact.imag), (True, exact.real)):
        found = _maps(grid, ends, Scattering(k, 1, amplitude=amplitude))[0]
        assert relative_l2(found[far], expected[far]) < 0.05


@pytest.mark.parametrize("major", [0.0, 1.0])
@pytest.mark.parametrize(("k", "distance_deg"), [(60.5, 30), (60.5, 160), (250.5, 80)])
def test_a_uniform_change_gives_the_delay_of_a_ray_even_unmended(k, distance_deg, major):
    """The far field alone would be short by (4 m^2 - 1) pi / 16 k for an order m at an end."""
    grid, ends = st.Grid.regular(6), (0, 7, 0, 7 + distance_deg)
    length = np.radians(360 - distance_deg if major else distance_deg)
    for transverse, pattern in ((False, EVERYWHERE_ALIKE), (True, [0, 0.5j, 0.3j, 1 - 0.5j, 0.7])):
        kind = Scattering(k, 3, transverse, mend_ends=False)
        bare = _maps(grid, ends, kind, pattern, major=major)
        np.testing.assert_allclose(bare.sum(axis=1), length, rtol=0.01)
    mended = _maps(grid, ends, replace(kind, mend_ends=True), pattern, major=major)
    np.testing.assert_allclose(mended.sum(axis=1), length, rtol=1e-6)


@pytest.mark.parametrize("spacing_deg", [1, 2])
@pytest.mark.parametrize(("kind", "wave"), [("S", "rayleigh"), ("T", "love")])
def test_a_uniform_layer_gives_the_delay_that_mineos_implies(shared, spacing_deg, kind, wave):
    folder = shared / "reference/mineos"
    model = st.load_model(folder / "models/prem_noocean.txt")
    modes = pd.read_csv(folder / f"modes/prem_noocean_{kind}.csv")
    table = pd.read_csv(folder / "sensitivity/prem_noocean.csv").query(
        "type == @kind and r_top_km == 6291"
    )
    table = table[table["dlnf_dlnp"].abs() > 0.01].merge(modes, on=["n", "l"])
    assert table["l"].nunique() == 3
    paths = pd.DataFrame([(10, 20, 10, 50.5), (10, 20, -50, 80), (10, 20, 25, 159)], columns=PLACES)
    paths[MECHANISM] = 25.0, *TENSOR_NM
    for row in table.itertuples():
        grid = st.Grid.regular(spacing_deg, [80, 6371 - row.r_bottom_km])
        rows = paths.assign(wave=wave, overtone=0, period_s=1e3 / row.f0_mHz)
        matrix = st.build_sensitivity(model, rows, grid, row.parameter.replace("rho", "density"))
        expected_s = -travelled_km(rows) / row.U_km_s * row.dlnf_dlnp
        np.testing.assert_allclose(matrix @ np.ones(grid.cell_count), expected_s, rtol=0.01)


def _plane_wave(mode, radius_km, heading):
    """Displacement and strain, on axes x, y, up, of a wave exp(i k x) turned by `heading`."""
    u, du, v, dv, _, _ = mode.at_radius(radius_km)[:, 0]
    along, up = np.array([np.cos(heading), np.sin(heading), 0]), np.array([0, 0, 1])
    side = np.cross(up, along) if mode.is_toroidal else along
    motion, slope = u * up + 1j * v * side, du * up + 1j * dv * side
    gradient = np.outer(1j * mode.wavenumber[0] / (1e3 * radius_km) * along, motion) + np.outer(
        up, slope
    )
    return motion, (gradient + gradient.T) / 2


def _energy(knot, omega, scattered, incident):
    _, density, a, c, f, el, n = solver_knots(knot)[:7, 0]
    voigt = np.diag([a, a, c, el, el, n])
    voigt[0, 1] = voigt[1, 0] = a - 2 * n
    voigt[:2, 2] = voigt[2, :2] = f
    pair = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    elastic = np.einsum(
        "ij,ijkl,kl", scattered[1].conj(), voigt[pair[:, :, None, None], pair], incident[1]
    )
    return (elastic - density * omega**2 * scattered[0].conj() @ incident[0]).real


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
@pytest.mark.parametrize("parameter", ["vsv", "vsh", "vpv", "vph", "eta", "density"])
def test_the_angle_terms_are_the_strain_energy_of_two_plane_waves(wave, parameter):
    model, period_s, radius_km = st.RadialModel(PREM.knots_si, -1), 12.0, 6340.0
    mode = st.compute_dispersion(model, wave, period_s)
    knot, column = (
        sample_model(model, np.array([radius_km]))[0],
        {"density": 1, "vpv": 2, "vsv": 3, "vph": 6, "vsh": 7, "eta": 8}[parameter],
    )
    changed = knot * (1 + 1e-6 * (np.arange(9) == column))
    angles, omega = np.linspace(0, np.pi, 7), mode.omega_rad_s[0]
    waves = [
        (_plane_wave(mode, radius_km, angle), _plane_wave(mode, radius_km, 0)) for angle in angles
    ]
    energy = (
        np.array([_energy(changed, omega, *pair) - _energy(knot, omega, *pair) for pair in waves])
        / 1e-6
    )
    expected = (
        -energy * (1e3 * radius_km) ** 2 * 100 / (2 * omega * mode.group_velocity_km_s[0] / 6371)
    )
    terms = st.compute_depth_kernels(model, wave, period_s, [30.95, 31.05]).wavenumber_terms
    found = terms[parameter][:, 0] @ np.cos(np.outer([0, 1, 2], angles))
    # The plane waves lack the sphere's curvature and gravity.
    np.testing.assert_allclose(
        found, expected, atol=0.02 * np.abs(expected).max() + 1e-5 * abs(terms["density"][1, 0])
    )


def test_radiation_polarisation_and_angle_follow_the_geometry(monkeypatch):
    far_field_only = np.ones((5, 2), dtype=complex)
    monkeypatch.setattr("sola_tomo.kernels.maps.hankel_factors", lambda: far_field_only)
    k, ends, pattern = 100.5, (5, 0, 20, 50), np.array([0.2, 0.3j, 0.5 - 0.2j, 0.8 - 0.3j, -0.6])
    grid = st.Grid.regular(0.1, region_deg=(14, 30, 18, 24))
    source, receiver, points = unit_vectors(*ends[:2]), unit_vectors(*ends[2:]), grid.centres
    far_field = partial(_maps, grid, ends)
    plain = far_field(Scattering(k, 1, amplitude=True))[0] + 1j * far_field(Scattering(k, 1))[0]
    left = azimuth_rad(source, receiver) - azimuth_rad(source, points)
    radiated = pattern @ [
        np.ones_like(left),
        np.cos(left),
        np.sin(left),
        np.cos(2 * left),
        np.sin(2 * left),
    ]
    received = np.cos(azimuth_rad(receiver, source) - azimuth_rad(receiver, points))
    turn = np.arccos(
        -np.sum(take_off_vectors(points, source) * take_off_vectors(points, receiver), axis=1)
    )
    expected = (plain * radiated * received).imag * np.cos(np.outer([0, 1, 2], turn))
    assert relative_l2(far_field(Scattering(k, 3, transverse=True), pattern), expected) < 0.005


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_the_radiation_pattern_is_that_of_the_synthetics(wave):
    event = replace(EVENT, latitude_deg=90.0, longitude_deg=0.0, depth_km=90.0)
    stations = [st.Station("", "A", 0, longitude) for longitude in (0, 25, -50, 110)]
    modes = st.compute_modes(PREM, wave, 25.0, max_overtone=0)
    traces = st.synthesize([modes], event, stations, dt_s=4, npts=1200, units="vel")
    time_s = 4.0 * np.arange(1200)
    weights = np.exp(-(((time_s - 2500) / 1500) ** 8) + 2j * np.pi * time_s / 80)
    spectra = np.array(
        [
            trace.data @ weights
            for trace in traces.select(component="Z" if wave == "rayleigh" else "E")
        ]
    )
    azimuth = azimuth_rad(event.position, stations[0].position[None])
    pattern = radiation(st.compute_dispersion(PREM, wave, 80), 90.0, np.array(TENSOR_NM), azimuth)[
        :, 0, 0
    ]
    left = np.radians([station.longitude_deg for station in stations])
    expected = pattern @ [
        np.ones(4),
        np.cos(left),
        np.sin(left),
        np.cos(2 * left),
        np.sin(2 * left),
    ]
    assert relative_l2(spectra / spectra[0], expected / expected[0]) < 0.03


def test_wide_anomalies_give_ray_theory_and_narrow_ones_heal():
    grid = st.Grid.regular(0.5, region_deg=(-30, 120, -60, 60))
    row = pd.DataFrame([(0.25, 0, 0.25, 90)], columns=PLACES).assign(
        wave="rayleigh", overtone=0, period_s=100.0
    )
    born, ray = (
        st.build_sensitivity(PREM, row, grid, "phase_velocity", settings)
        for settings in (None, RAY)
    )
    distance_km = 6371 * distance_rad(grid.centres, unit_vectors(0.25, 45))
    ratios = [
        (born @ blob / (ray @ blob))[0]
        for blob in (np.exp(-((distance_km / width) ** 2)) for width in (2500, 150))
    ]
    assert ratios[0] == pytest.approx(1, abs=0.03)
    assert 0 < ratios[1] < 0.25


@pytest.mark.parametrize("major", [0.0, 1.0])
def test_exchanging_the_ends_changes_nothing_where_it_should_not(major):
    grid, there, back = st.Grid.equal_area(3), (70, 160, -10, -120), (-10, -120, 70, 160)
    cases = (
        (Scattering(60.5, 1), EVERYWHERE_ALIKE),
        (Scattering(60.5, 3), EVERYWHERE_ALIKE),
        (Scattering(60.5, 3, True), [0, 1, 0, 0, 0]),
    )
    for kind, pattern in cases:
        assert (
            relative_l2(*(_maps(grid, ends, kind, pattern, 3, major) for ends in (there, back)))
            < 1e-3
        )
    assert (
        relative_l2(
            *(
                _maps(grid, ends, Scattering(60.5, 3), [0, 0, 0, 1, 1], 3, major)
                for ends in (there, back)
            )
        )
        > 0.05
    )


@pytest.mark.parametrize("ends", [(80, 10, 60, -160), (90, 0, 20, 179), (-20, 150, 5, -140)])
def test_cells_are_integrated_not_sampled(ends):
    coarse, fine, kind = st.Grid.regular(6), st.Grid.regular(1), Scattering(150.5, 3)
    owner = coarse.locate(fine.latitude_deg, fine.longitude_deg)
    pooled = [np.bincount(owner, term) for term in _maps(fine, ends, kind, wavelengths=3)]
    assert relative_l2(_maps(coarse, ends, kind, wavelengths=3), np.array(pooled)) < 0.005


def test_a_major_arc_is_sensitive_along_the_long_way_round():
    grid = st.Grid.regular(2)
    found = _maps(grid, (0, 0, 0, 60), Scattering(150.5, 1), wavelengths=2, major=1.0)[0]
    for longitude in (-60, -150, 120):
        assert found[np.abs(grid.longitude_deg - longitude) < 6].sum() == pytest.approx(
            np.radians(12), rel=0.03
        )
    assert not found[np.abs(grid.longitude_deg - 30) < 20].any()


def test_the_operator_its_transpose_and_its_export_agree():
    rows = pd.concat(
        [random_paths(0, 30, (50, 100)), random_paths(1, 10, (60,), "love").assign(overtone=1)],
        ignore_index=True,
    )
    rows.loc[::3, MECHANISM] = 30.0, *TENSOR_NM
    grid = st.Grid.equal_area(10, [20, 100, 300])
    matrix = st.build_sensitivity(PREM, rows, grid, "vs", jobs=2)
    dense, random = matrix.to_sparse().toarray(), np.random.default_rng(0)
    for count in (1, 30):
        models, data = (
            random.normal(size=(dense.shape[1], count)),
            random.normal(size=(len(dense), count)),
        )
        assert relative_l2(matrix @ models, dense @ models) < 1e-13
        assert relative_l2(matrix.T @ data, dense.T @ data) < 1e-13
    alone = st.build_sensitivity(PREM, rows.iloc[[64]], grid, "vs").to_sparse().toarray()[0]
    np.testing.assert_allclose(dense[64], alone, rtol=1e-6)


def test_vp_and_density_can_be_tied_to_vs():
    rows, grid = random_paths(0, 3), st.Grid.regular(10, [20, 200])
    vsv, vpv, vph, density = (
        st.build_sensitivity(PREM, rows, grid, p).to_sparse()
        for p in ("vsv", "vpv", "vph", "density")
    )
    tied = st.build_sensitivity(
        PREM, rows, grid, "vsv", st.KernelSettings(vp_to_vs=0.5, density_to_vs=0.3)
    )
    assert (
        relative_l2(tied.to_sparse().toarray(), (vsv + 0.5 * (vpv + vph) + 0.3 * density).toarray())
        < 1e-12
    )


def test_the_kernel_command_tells_how_much_is_outside(command, tmp_path):
    def kernel(*options):
        arguments = (
            "--station",
            10,
            90,
            "--wave",
            "love",
            "--period",
            100,
            "--parameter",
            "vsh",
            "--depth-edges-km",
            30,
            100,
            200,
        )
        command(
            "kernel",
            "prem",
            "--event",
            write_event(tmp_path / "e"),
            *arguments,
            "-o",
            tmp_path / "k.nc",
            *options,
        )
        return xr.load_dataset(tmp_path / "k.nc")

    whole, part = kernel(), kernel("--region", 0, 55, -40, 60)
    assert whole["kernel"].dims == ("depth", "latitude", "longitude")
    assert whole["kernel"].sum() < 0  # faster is earlier
    np.testing.assert_allclose(
        part["kernel"],
        whole["kernel"].sel(latitude=part["latitude"], longitude=part["longitude"]),
        atol=2e-3,
    )
    assert part.outside_share == pytest.approx(0.5, abs=0.03)


def test_a_node_and_a_path_without_a_great_circle_are_refused():
    grid, explosion = st.Grid.regular(10), replace(EVENT, moment_tensor_nm=(1e18,) * 3 + (0,) * 3)
    with pytest.raises(st.InputError, match="sends no love wave"):
        st.compute_kernel(PREM, explosion, st.Station("", "A", 40, 70), "love", 80, grid)
    with pytest.raises(st.InputError, match="equal, opposite"):
        st.compute_kernel(PREM, EVENT, st.Station("", "A", -10, -160), "love", 80, grid)


@pytest.mark.parametrize("name", ["R051", "R100"])
def test_a_published_model_predicts_published_delays(shared, command, tmp_path, name):
    table = st.read_delays(shared / f"data/dispersion/visser2008/{name}.txt.gz").iloc[::15]
    table.to_csv(tmp_path / "some.csv", index=False)
    write_study(
        tmp_path,
        f"basename: x\ndelays: some.csv\ncrust: {shared}/data/crust1\ngrid: {{spacing_deg: 4}}",
    )
    command("forward", shared / "data/models/S40RTS.npz", "-C", tmp_path, "-o", "predicted.csv")
    rows = pd.read_csv(tmp_path / "predicted.csv")
    assert (
        np.corrcoef(rows.eval("delay_s - crust_s - ellipticity_s"), rows["predicted_s"])[0, 1] > 0.9
    )


@pytest.mark.skipif(panels.REGISTER_BITS < 256, reason="this processor runs only the plain core")
@pytest.mark.parametrize("terms", [1, 3])
def test_processors_without_wide_registers_get_the_same_maps(monkeypatch, terms):
    arguments = st.Grid.regular(4, [0, 100]), (10, 20, -35, 95), Scattering(90.0, terms)
    wide = _maps(*arguments)
    monkeypatch.setattr(panels, "REGISTER_BITS", 128)
    monkeypatch.setattr("sola_tomo.kernels.maps.ffswk_256", None)
    assert relative_l2(_maps(*arguments), wide) < 1e-6
