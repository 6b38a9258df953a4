"""G m against delays from an exact wave solver; see reference/waves/README.md in the shared data.

`benchmarks/exact_waves.py` compares all of them. These tests take some, on cells of 1 degree.
"""

import numpy as np
import pandas as pd
import pytest

import sola_tomo as st
from sola_tomo.data.delays import MECHANISM, travelled_km

ELASTIC_PREM = st.RadialModel(st.load_model("prem_noocean").knots_si, -1)


def rms_error_s(rows, grid, parameter, model, settings=None):
    predicted_s = st.build_sensitivity(ELASTIC_PREM, rows, grid, parameter, settings) @ model
    return np.sqrt(np.mean((predicted_s - rows["exact_s"]) ** 2))


@pytest.mark.parametrize(("wave", "parameter"), [("rayleigh", "vsv"), ("love", "vsh")])
@pytest.mark.parametrize(
    ("case", "longest_km", "count"), [("rough", 6700, 40), ("semucb_major", np.inf, 6)]
)
def test_three_terms_beat_forward_scattering_and_rays(
    shared, wave, parameter, case, longest_km, count
):
    folder = shared / "reference/waves"
    rows = pd.read_csv(folder / "vector_delays.csv.gz").query("case == @case and wave == @wave")
    rows = rows[travelled_km(rows) < longest_km].sample(count, random_state=0)
    model = np.load(folder / "maps.npz")[f"vector_{case.removesuffix('_major')}"].ravel()
    problem = st.Grid.equal_area(1, [24.4, 220]), parameter, model
    error_s = rms_error_s(rows, *problem)
    assert error_s < 0.9
    assert error_s < rms_error_s(rows.drop(columns=MECHANISM), *problem)
    assert error_s < rms_error_s(rows, *problem, st.KernelSettings(theory="ray"))


@pytest.mark.parametrize(("case", "most_s"), [("tw", 0.2), ("rough", 0.65)])
def test_a_membrane_has_the_delays_of_the_2d_kernel(shared, case, most_s):
    folder = shared / "reference/waves"
    rows = pd.read_csv(folder / "membrane_delays.csv.gz")
    rows = rows[rows["case"] == f"{case}_lin"].sample(30, random_state=0)
    model = np.load(folder / "maps.npz")[f"membrane_{case}"].ravel()
    assert rms_error_s(rows, st.Grid.equal_area(1), "phase_velocity", model) < most_s
