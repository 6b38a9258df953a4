import shutil

import numpy as np
import pytest
import xarray as xr

import sola_tomo as st
from sola_tomo.study.demo_earth import true_dlnvsv


def _errors_in_sigmas(study):
    """Their RMS over the localised averages, and the correlation of those with the truth."""
    truth = true_dlnvsv(study.grid.centres, study.grid.depth_km).ravel()
    solution, localised = study.solution, study.solution.misfit < 0.6
    errors = ((solution.estimate - solution.filter(truth)) / solution.sigma)[localised]
    correlation = np.corrcoef(solution.estimate[localised], truth[localised])[0, 1]
    return np.sqrt(np.mean(errors**2)), correlation


def test_the_errors_are_as_large_as_sigma_says(demo):
    study = st.open_study(demo)
    rms_sigmas, correlation = _errors_in_sigmas(study)
    assert len(study.delays) > 3 * 2000
    assert 0.85 < rms_sigmas < 1.15
    assert correlation > 0.9


def test_stated_and_independent_errors_fail(demo, tmp_path, command):
    """The rest of the budget stays, so the noise model alone makes the difference."""
    folder = shutil.copytree(demo, tmp_path / "stated")
    settings = folder / "inputs/ffswk_sola_params.yaml"
    stated = settings.read_text().replace("errors: {", "errors: {model: stated, ")
    settings.write_text(stated + "solver: {samples: 64}\n")
    command("invert", "-C", folder)
    assert not 0.85 < _errors_in_sigmas(st.open_study(folder))[0] < 1.15


def test_every_resolving_kernel_integrates_to_one(demo):
    study = st.open_study(demo)
    np.testing.assert_allclose(
        study.solution.filter(np.ones(study.sensitivity.shape[1])), 1, atol=1e-6
    )
    for place in ((0, -150, 100), (50, 20, 300)):
        kernels = study.kernels(study.target_at(*place))
        assert (kernels["resolving_kernel"] * kernels["volume"]).sum() == pytest.approx(1, abs=1e-6)


def test_the_demo_says_which_crust_it_has_and_shows_the_truth(demo, command):
    messages = command("demo", demo)
    assert "simple built-in crust" in messages
    assert "Figures: up to date" in messages
    assert (demo / "figures/demo_vsv_vs_true_model.png").exists()
    assert (
        xr.load_dataset(demo / "outputs/demo_model.nc")["dlnvsv"].sel(
            depth=85, latitude=22, longitude=160, method="nearest"
        )
        > 2
    )


def test_the_demo_leaves_another_study_alone(tmp_path, command):
    command("init", tmp_path)
    assert "another study is here" in command("demo", tmp_path, status=2)
    assert "a study is here already" in command("init", tmp_path, status=2)
    assert "the study has no data" in command("invert", "-C", tmp_path, status=2)
