"""Depth functions under a crust, against finite differences of whole Earth models."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from support import EVENT, knots_above_jumps, random_paths, write_event, write_study

import sola_tomo as st
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import column_functions
from sola_tomo.crust.model import CRUST_GRID, simple_crust
from sola_tomo.earth.model import Column
from sola_tomo.geometry import unit_vectors
from sola_tomo.kernels import depth
from sola_tomo.kernels.ordering import neighbours_together
from sola_tomo.kernels.sensitivity import KernelSettings, row_sets
from sola_tomo.normal_modes.depth_kernels import PARAMETERS, terms_by_parameter
from sola_tomo.study.folder import Study
from sola_tomo.study.stages import crust as crust_stage

PREM = st.load_model("prem_noocean")
CRUST = simple_crust()
OCEAN, COAST, LAND = CRUST_GRID.locate([0.5, 50.5, 50.5], [-150.5, -135.5, 100.5])
PERIODS_S = np.array([60.0, 25.0, 200.0])
WAVES = [("rayleigh", 0), ("love", 0), ("rayleigh", 1), ("love", 2)]


def wavenumbers(model, wave, overtone):
    branch = st.compute_dispersion(
        model, wave, PERIODS_S, overtone=overtone, eigenfunction_depth_km=0
    )
    return branch.degree + 0.5


def derivative(model_of, wave, overtone, step=1e-3):
    up, down = (wavenumbers(model_of(sign * step), wave, overtone) for sign in (1, -1))
    return (up - down) / (2 * step)


@pytest.mark.parametrize(("wave", "overtone"), WAVES)
@pytest.mark.parametrize("cell", [OCEAN, LAND])
def test_the_mantle_above_220_km_matches_finite_differences(wave, overtone, cell):
    columns = Columns(PREM, CRUST).only(np.array([cell]))
    _, functions = column_functions(columns, wave, overtone, PERIODS_S, [0, 30, 220])
    terms = terms_by_parameter(functions.layers[0].T)
    model = columns.model(0, "column")
    first, last = knots_above_jumps(model, (220, CRUST.moho_depth_km[cell]))
    for parameter in PARAMETERS:

        def changed(amount, parameter=parameter):
            knots = model.knots_si.copy()
            knots[first:last, Column[parameter.upper()]] *= 1 + amount
            return st.RadialModel(knots, model.reference_period_s)

        expected = derivative(changed, wave, overtone)
        np.testing.assert_allclose(
            terms[parameter].sum(axis=(0, 1)), expected, rtol=3e-3, atol=0.02, err_msg=parameter
        )


@pytest.mark.parametrize(("wave", "overtone"), WAVES)
@pytest.mark.parametrize("cell", [OCEAN, LAND])
def test_the_moho_term_matches_a_thicker_crust(wave, overtone, cell):
    crust = CRUST.select(np.array([cell]))
    _, functions = column_functions(Columns(PREM, crust), wave, overtone, PERIODS_S, [0, 100])

    def thicker(amount):
        boundaries_km = crust.boundaries_km.copy()
        boundaries_km[:, -1] -= amount * (boundaries_km[:, 1] - boundaries_km[:, -1])
        return Columns(PREM, replace(crust, boundaries_km=boundaries_km)).model(0, "thicker")

    expected = derivative(thicker, wave, overtone, step=1e-2)
    np.testing.assert_allclose(
        functions.moho[0].sum(axis=1), expected, atol=0.01 * np.abs(expected).max()
    )


@pytest.mark.parametrize(("wave", "overtone"), WAVES)
def test_each_term_is_that_of_the_column_as_a_radial_model_but_for_its_water(wave, overtone):
    columns, edges_km = Columns(PREM, CRUST).only(np.array([OCEAN])), np.arange(0, 500, 20.0)
    _, functions = column_functions(columns, wave, overtone, PERIODS_S, edges_km, True)
    edges_km[0] = CRUST.solid_depth_km[OCEAN]
    for period_s, packed in zip(PERIODS_S, functions.layers[0], strict=True):
        radial = st.compute_depth_kernels(
            columns.model(0, "ocean"), wave, period_s, edges_km, overtone=overtone
        ).wavenumber_terms
        for name, found in terms_by_parameter(packed.T).items():
            np.testing.assert_allclose(found, radial[name], atol=3e-3 * np.abs(radial[name]).max())


@pytest.mark.parametrize(
    "grid",
    [
        st.Grid.equal_area(7),
        st.Grid.regular(2),
        st.Grid.regular(0.3, region_deg=(178.1, -177, -3, 2.4)),
    ],
)
def test_cells_share_out_their_columns_by_area(grid):
    shares = depth.column_shares(grid)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    holding = CRUST_GRID.locate(grid.latitude_deg, grid.longitude_deg)
    assert (shares[np.arange(grid.cell_count), holding] > 0).all()
    if grid.is_global:
        np.testing.assert_allclose(grid.solid_angles @ shares, CRUST_GRID.solid_angles)


def test_only_mantle_or_solid_rock_counts():
    grid = st.Grid.regular(1, [0, 4, 20, 30, 50, 60])
    mantle, solid = (depth.mantle_share(grid, CRUST, flag) for flag in (False, True))
    np.testing.assert_allclose(mantle[:, LAND], [0, 0, 0, 0.6, 1], atol=1e-3)
    np.testing.assert_allclose(mantle[:, OCEAN], [0, 8.5 / 16, 1, 1, 1], atol=1e-3)
    np.testing.assert_allclose(solid[:, OCEAN], [0, 15.5 / 16, 1, 1, 1], atol=1e-3)
    for flag, share in ((False, mantle), (True, solid)):
        under = depth.CellColumns(Columns(PREM, CRUST), grid, flag, np.array([OCEAN, LAND]))
        (functions,) = under.functions("rayleigh", 0, np.array([30.0]))
        for cell in (OCEAN, LAND):
            changes = functions.terms["vpv"][0, :, cell] != 0
            assert changes.tolist() == (share[:, cell] > 0).tolist()


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_a_path_under_one_crust_has_the_delay_of_that_column(wave):
    ocean = CRUST.select(np.full(len(CRUST), OCEAN))
    grid, station = st.Grid.regular(6, [80, 150, 220]), st.Station("", "", -10, 70)
    arguments = EVENT, station, wave, 40, grid, "vs"
    local = st.compute_kernel(PREM, *arguments, crust=ocean)
    radial = st.compute_kernel(Columns(PREM, ocean).model(0, "ocean"), *arguments)
    np.testing.assert_allclose(local.sum(axis=1), radial.sum(axis=1), rtol=1e-3)
    assert abs(st.compute_kernel(PREM, *arguments).sum() / local.sum() - 1) > 0.02


def test_the_command_leaves_the_crust_of_tibet_alone_unless_asked(shared, command, tmp_path):
    event = write_event(tmp_path / "cmt", replace(EVENT, latitude_deg=33.0, longitude_deg=84.0))
    arguments = ["kernel", "prem", "--event", event, "--station", 33, 92, "--ray", "--wave", "love"]
    arguments += ["--period", 30, "--parameter", "vsh", "--depth-edges-km", 25, 55, 200]
    arguments += ["--crust", shared / "data/crust1", "-o", tmp_path / "kernel.nc"]
    totals_s = []
    for flags in ([], ["--include-crust"]):
        command(*arguments, *flags)
        kernel = xr.load_dataset(tmp_path / "kernel.nc")["kernel"]
        totals_s.append(kernel.sum(["latitude", "longitude"]).to_numpy())
    (upper_s, mantle_s), (crust_s, _) = totals_s
    assert upper_s == 0 and crust_s < 5 * mantle_s < 0


def test_bad_arguments_are_named():
    rows, grid = random_paths(0, 1), st.Grid.regular(30)
    for problem, arguments, options in (
        ("`model` must be", (3.0, rows, grid), {}),
        ("lacks the columns wave", (PREM, rows.drop(columns="wave"), grid), {}),
        ("`crust` must be", (PREM, rows, grid), {"crust": 35}),
        ("no such crust", (PREM, rows, grid), {"crust": "crust2.0"}),
        ("Leave out the crust", (PREM, rows, grid, "phase_velocity"), {"crust": CRUST}),
    ):
        with pytest.raises(st.InputError, match=problem):
            st.build_sensitivity(*arguments, **options)


@pytest.mark.parametrize("count", [1, 2, 7, 500])
def test_copies_of_a_path_become_neighbours_whichever_way_they_run(count):
    random = np.random.default_rng(count)
    ends = unit_vectors(*random.uniform(-80, 80, (2, 2, count)))
    copy_of = random.permutation(np.repeat(np.arange(count), 6))
    turned = random.integers(2, size=len(copy_of))
    order = neighbours_together(ends[turned, copy_of], ends[1 - turned, copy_of], 0 * turned)
    assert sorted(order) == list(range(6 * count))
    assert not np.ptp(copy_of[order].reshape(-1, 6), axis=1).any()


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(depth, "_COLUMNS_PER_TASK", 70)
    grid = "grid: {spacing_deg: 3, region_deg: [-145, -125, 40, 50], depth_edges_km: [20, 60, 200]}"
    return Study.open(write_study(tmp_path, f"basename: x\ncrust: simple\n{grid}"))


@pytest.fixture
def solved(monkeypatch):
    """The periods of each call that solves columns for their depth functions."""
    calls = []

    def counted(*arguments):
        calls.append(arguments[3].tolist())
        return column_functions(*arguments)

    monkeypatch.setattr(depth, "column_functions", counted)
    return calls


def test_a_study_keeps_its_functions_and_mends_damaged_files(study, solved):
    def local(wave, overtone, periods_s):
        return list(crust_stage.local_depth_functions(study, wave, overtone, periods_s, False))

    first = local("love", 0, PERIODS_S)
    assert solved == [PERIODS_S.tolist()] * 3  # the region's 200 columns, and no others
    files = sorted(study.folder.glob("outputs/cache/depth_functions/*/love0_25.0s/*"))
    content = files[2].read_bytes()
    files[0].write_bytes(b"")
    files[1].write_bytes(files[1].read_bytes()[:-8])
    files[2].write_bytes(content[:100] + bytes(100) + content[200:])
    for old, new in zip(first, local("love", 0, PERIODS_S), strict=True):
        np.testing.assert_allclose(new.terms["vsh"], old.terms["vsh"], rtol=2e-3)
        np.testing.assert_allclose(new.moho, old.moho, rtol=2e-3)
    assert solved[3:] == [[25.0]] * 3

    rows = random_paths(0, 3, PERIODS_S, "love").assign(rec_lat=45, rec_lon=-135)
    settings = KernelSettings()
    matrix = st.build_sensitivity(study.reference, rows, study.grid, "vsh", crust=CRUST)
    expected = matrix @ np.ones(matrix.shape[1])
    for part in row_sets(study.reference, rows, study.grid, settings, local=local):
        found = part.compute_maps()[0] @ part.functions.terms["vsh"][0].sum(axis=0)
        np.testing.assert_allclose(found, expected[part.rows], rtol=2e-3)


def test_phase_velocities_come_with_the_functions_and_survive_damage(study, solved):
    maps = crust_stage.CrustMaps(study)
    cache = crust_stage.DepthCache(study, maps.columns, False)
    shared_pass = maps.waves("rayleigh", 0, PERIODS_S, cache).phase_velocity_km_s
    list(crust_stage.local_depth_functions(study, "rayleigh", 0, PERIODS_S, False))
    assert len(solved) == 3
    cut, emptied, plain = sorted(study.folder.glob("outputs/cache/crust/*/*.npy"))
    cut.write_bytes(cut.read_bytes()[:-1])
    emptied.write_bytes(b"")
    np.save(plain, np.zeros((2, 11)))  # as release 0.1.0 wrote it, and then zeroed
    alone = maps.waves("rayleigh", 0, PERIODS_S).phase_velocity_km_s
    np.testing.assert_allclose(alone, shared_pass, rtol=1e-7)
