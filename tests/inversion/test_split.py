"""The split test reads 1 for right errors, even where the fit takes off much of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import random_places, write_study

import sola_tomo as st
from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.geometry import points_along

SETTINGS = """\
basename: twelve
delays: table.csv
crust: none
ellipticity: false
outlier_sigmas: 0
grid: {spacing_deg: 20, depth_edges_km: [25, 220], equal_area: true}
kernels: {theory: ray}
errors: {model: stated, leakage_percent: 0}
"""
SIGMA_S, DRAWS = 3.0, 40


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Twelve sources at 25 stations, in a smooth Earth."""
    random = np.random.default_rng(0)
    sources, stations = (np.column_stack(random_places(random, count)) for count in (12, 25))
    paths = pd.DataFrame([[*a, *b] for a in sources for b in stations], columns=PLACES)
    paths = paths[np.abs(travelled_km(paths) - 9450) < 7200]
    x, _, z = np.moveaxis(points_along(*path_ends(paths), (np.arange(50) + 0.5) / 50), -1, 0)
    delay_s = -0.01 * np.mean(x * z, axis=1) * travelled_km(paths) / 4
    velocity = st.compute_dispersion(st.load_model("prem"), "rayleigh", [70]).phase_velocity_km_s
    folder = write_study(tmp_path_factory.mktemp("twelve"), SETTINGS)
    paths.assign(
        wave="rayleigh", period_s=70, c_ref_km_s=velocity[0], delay_s=delay_s, sigma_s=SIGMA_S
    ).to_csv(folder / "table.csv", index=False)
    return st.open_study(folder, jobs=1)


def _readings(study, factor):
    """The test's reading and its range, for many draws of errors `factor` times the stated ones."""
    answers, readings = study._answers, []
    unfitted = answers.stored._replace(results=answers.stored.results | {"residual_s": None})
    for seed in range(DRAWS):
        errors_s = np.random.default_rng(seed).normal(0, factor * SIGMA_S, len(study.delays))
        rows = study.delays.assign(delay_s=study.delays["delay_s"] + errors_s)
        noisy = replace(answers, snapshot=replace(answers.snapshot, rows=rows), stored=unfitted)
        halves = noisy.split_test(seed, "sources")["vsv"]
        readings.append([halves[f"dlnvsv_rms_sigmas{end}"].item() for end in ("", "_low", "_high")])
    return np.array(readings).T


def test_right_errors_read_one_and_stay_in_the_range_of_chance(study, record_property):
    found, low, high = _readings(study, 1)
    record_property("mean", found.mean())
    assert 0.9 < found.mean() < 1.1
    assert np.mean((low < found) & (found < high)) > 0.85
    assert np.mean(high - low) == pytest.approx(2 * 1.96 * found.std(), rel=0.3)


def test_errors_twice_the_stated_ones_are_found_out(study):
    found, _, high = _readings(study, 2)
    assert 1.8 < found.mean() < 2.2
    assert np.mean(found > high) > 0.9


def test_rows_that_fall_between_the_halves_are_counted(study):
    assert study.split_test(by="sources").attrs["dropped_delays"] == 0
    assert 0.3 < study.split_test(by="stations").attrs["dropped_delays"] / len(study.delays) < 0.7
