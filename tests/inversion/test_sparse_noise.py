"""The noise model where paths are too few to tell errors from structure."""

import logging

import numpy as np
import pandas as pd
import pytest
from known_noise import GRID, KINDS, SIGMA_S, land_paths, run_trial
from support import random_paths

from sola_tomo.data.delays import PLACES
from sola_tomo.graphics.noise import plot_noise_model
from sola_tomo.inversion.noise import estimate_noise

FIXED = {"wave": "love", "overtone": 0, "period_s": 100.0, "crust_s": 0.0, "ellipticity_s": 0.0}


@pytest.fixture(scope="module")
def land(shared):
    return land_paths(shared)


@pytest.mark.parametrize("kind", KINDS)
def test_known_noise_on_the_paths_of_real_records(land, kind, caplog):
    trials = [run_trial(land, kind, seed) for seed in range(3)]
    assert 0.8 < np.sqrt(np.mean([trial.error_sigmas**2 for trial in trials])) < 1.25
    table = pd.concat(trial.noise.table() for trial in trials)
    assert table["sigma_s"].to_numpy() == pytest.approx(SIGMA_S, rel=0.25)
    assert (table["basis"] == "mixed").all()
    warnings = [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING]
    assert sum("These paths cannot tell" in text for text in warnings) == 3


def test_the_doubt_falls_as_paths_are_added_and_covers_the_error():
    doubts = []
    for count in (200, 600, 2000):
        noise = run_trial(random_paths(0, count, (100,))[PLACES], "independent", 0).noise
        ((sigma_s, doubt),) = noise.table()[["sigma_s", "sigma_doubt"]].to_numpy()
        assert abs(np.log(sigma_s / SIGMA_S)) < 2 * doubt
        doubts.append(doubt)
    assert doubts[0] > 1.5 * doubts[1] > 3 * doubts[2]
    assert "The learned sizes are known to" in noise.summary()
    assert "cannot tell" not in noise.summary()


@pytest.mark.parametrize("clusters", [20, 60])  # too few rows to fit a map, and enough
def test_the_scatter_of_repeated_paths_is_a_floor(clusters):
    random = np.random.default_rng(1)
    rows = random_paths(2, clusters, (100,))[PLACES].iloc[np.arange(4 * clusters) // 4]
    rows = rows.reset_index(drop=True).assign(**FIXED, sigma_s=random.uniform(2, 3, len(rows)))
    rows[PLACES[:2]] += random.uniform(-0.1, 0.1, (len(rows), 2))
    rows["delay_s"] = random.normal(0, 20, clusters).repeat(4) + random.normal(0, 9, len(rows))
    scatter_s = np.sqrt(rows["delay_s"].to_numpy().reshape(-1, 4).var(axis=1, ddof=1).mean())
    root = estimate_noise(rows, GRID).errors(rows).root
    differences = root.T @ np.kron(np.eye(clusters), [[1], [-1], [0], [0]])
    assert np.sqrt(np.sum(differences**2) / clusters / 2) > 0.9 * scatter_s


def test_errors_that_neighbours_share_show_in_the_residuals_of_the_fit():
    """Stated errors and repeated paths both say 1 s, but no map can fit what paths hold besides."""
    random = np.random.default_rng(3)
    rows = random_paths(4, 200, (100,))[PLACES].iloc[np.arange(400) // 2].reset_index(drop=True)
    rows = rows.assign(**FIXED, sigma_s=random.uniform(1, 1.2, 400))
    rows["delay_s"] = random.normal(0, 8, 200).repeat(2) + random.normal(0, 1, 400)
    assert estimate_noise(rows, GRID).table()["sigma_s"].item() > 4


def test_one_path_that_is_repeated_does_not_speak_for_the_others():
    random = np.random.default_rng(4)
    rows = random_paths(6, 300, (100,))[PLACES].assign(**FIXED, sigma_s=1.0)
    rows["delay_s"] = random.normal(0, 5, 300)
    repeats = rows.iloc[np.zeros(2000, int)].assign(delay_s=random.normal(12, 1, 2000))
    alone, both = (
        estimate_noise(table, GRID)
        for table in (rows, pd.concat([rows, repeats], ignore_index=True))
    )
    assert both.errors(rows).sigma_s == pytest.approx(alone.errors(rows).sigma_s, rel=0.25)
    assert both.table()["rows"].item() == 2300
    assert both.table()["sigma_doubt"].item() > 0.7 * alone.table()["sigma_doubt"].item()


def test_each_data_set_has_its_own_next_period_and_curve():
    random, parts = np.random.default_rng(5), []
    for seed, (name, correlation) in enumerate({"smooth": 0.9, "rough": 0.3}.items()):
        paths = random_paths(seed, 400, (100,))[PLACES].assign(**FIXED, sigma_s=1.0)
        errors_s = random.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 400)
        parts += [
            paths.assign(
                period_s=period_s, delay_s=5 * own, data_set=name, table=f"{name}{period_s}"
            )
            for period_s, own in zip((40.0, 60.0), errors_s.T, strict=True)
        ]
    noise = estimate_noise(pd.concat(parts, ignore_index=True), GRID)
    found = noise.table().set_index(["period_s", "data_set"])["next_period_correlation"]
    assert found[40.0].to_dict() == pytest.approx({"smooth": 0.9, "rough": 0.3}, abs=0.1)
    assert found[60.0].isna().all()
    curves = {x.get_label(): list(x.get_xdata()) for x in plot_noise_model(noise).axes[0].lines}
    assert curves == {"rough": [40, 60], "smooth": [40, 60]}
