"""The kernels that a study stores: every parameter and the Moho, under the study's own crust."""

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from released import script
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.local_modes import local_waves
from sola_tomo.crust.model import CRUST_GRID
from sola_tomo.data.delays import travelled_km
from sola_tomo.normal_modes.depth_kernels import PARAMETERS
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.sensitivity import update_sensitivity
from sola_tomo.study.store.kernel_files import WaveKernels, kernels_path

GRID = "grid: {spacing_deg: 3, region_deg: [85, 115, 40, 60], depth_edges_km: [10, 30, 60, 200]}"
ROWS = random_paths(0, 2, [40.0, 80.0]).assign(src_lat=48, src_lon=92, rec_lat=52, rec_lon=108)
ROWS["overtone"] = [0, 1, 0, 1]


def stored(folder, settings):
    study = Study.open(write_study(folder, f"basename: x\n{GRID}\n{settings}"), jobs=1)
    update_sensitivity(study, ROWS)
    return study, WaveKernels(study, kernels_path(study, "vsv"), study.grid)


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ("crust: simple\nkernels: {depth: local}", {}),
        (
            "crust: simple\nkernels: {depth: local, include_crust: true}\niterations: 0",
            {"include_crust": True},
        ),
        ("crust: simple\nkernels: {depth: reference}", {"crust": None}),
        ("crust: simple\ncrust_route: path_average\nkernels: {depth: local}", {}),
        ("crust: none\nkernels: {depth: local}", {}),
    ],
)
def test_each_parameter_is_as_built_in_memory(tmp_path, settings, options):
    study, kernels = stored(tmp_path, settings)
    options = {"crust": study.crust} | options
    model = np.random.default_rng(0).random(3 * study.grid.cell_count)

    def delays_s(*arguments):
        built = st.build_sensitivity(study.reference, ROWS, study.grid, *arguments, **options)
        return built @ model

    for name in PARAMETERS:
        np.testing.assert_allclose(kernels.of({name: 2}) @ model, 2 * delays_s(name), atol=1e-3)
    scaled_s = delays_s("vsv", st.KernelSettings(vp_to_vs=0.55))
    np.testing.assert_allclose(kernels.stored_field @ model, scaled_s, rtol=1e-5)
    assert (kernels.moho is None) == (study.crust is None)
    only_mantle = options["crust"] and "include_crust" not in options
    expected = [0, 22 / 30, 1] if only_mantle else [1, 1, 1]
    np.testing.assert_allclose(kernels.mantle_share.mean(axis=1), expected, atol=2e-3)


@pytest.mark.parametrize("depth", ["local", "reference"])
def test_a_deeper_moho_delays_a_path_as_it_slows_the_column(tmp_path, depth):
    study, kernels = stored(tmp_path, f"crust: simple\nkernels: {{theory: ray, depth: {depth}}}")
    crust = study.crust.select(CRUST_GRID.locate([50, 50], [100, 100]))
    crust = replace(crust, boundaries_km=crust.boundaries_km - np.outer([-0.5, 0.5], np.eye(9)[8]))
    periods_s = ROWS["period_s"].to_numpy()
    columns = Columns(study.reference, crust)
    branches = np.array([local_waves(columns, "rayleigh", n, periods_s)[0] for n in (0, 1)])
    velocity_km_s = branches[ROWS["overtone"], ROWS.index]
    expected_s = travelled_km(ROWS) * np.diff(1 / velocity_km_s)[:, 0]
    np.testing.assert_allclose(kernels.moho @ np.ones(study.grid.cell_count), expected_s, 0.01)
    np.testing.assert_allclose(kernels.crust_thickness_km, 38)
    assert kernels.moho.groups[0].maps is kernels.of({"eta": 1}).groups[0].maps


def test_damaged_depth_functions_are_made_again(tmp_path):
    _, kernels = stored(tmp_path, "crust: none")
    expected = kernels.stored_field.to_sparse()
    next(tmp_path.rglob("*_depth.npy")).write_bytes(b"")
    assert not (stored(tmp_path, "crust: none")[1].stored_field.to_sparse() - expected).nnz


def test_the_kernels_of_the_first_release_give_their_one_field(tmp_path):
    with zipfile.ZipFile(Path(script.__file__).parent / "study.zip") as archive:
        archive.extractall(tmp_path)
    study = Study.open(tmp_path)
    kernels = WaveKernels(study, kernels_path(study, "vsv"), study.grid)
    assert (kernels.stored_field @ np.ones(kernels.mantle_share.size) < 0).all()
    assert kernels.moho is None and kernels.mantle_share.all()
    with pytest.raises(st.InputError, match="one parameter only"):
        kernels.of({"vsv": 1})
