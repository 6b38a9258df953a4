"""Numbers from MINEOS, so that modes and crust are checked without the reference data.

They were computed with MINEOS 1.0.2 (Masters, Woodhouse & Gilbert; geodynamics/mineos, commit
3f33ba4), with eps = 1e-10 and full gravity. Its cards were PREM's polynomials (Dziewonski &
Anderson 1981), its own prem_noocean, and PREM's mantle under the cells of quoted_crust.py. The
tests in normal_modes/ and crust/ compare the whole tables.
"""

from datetime import datetime

import numpy as np
import pytest
from quoted_crust import CELLS

import sola_tomo as st
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.crust1 import read_crust1
from sola_tomo.crust.local_modes import local_waves
from sola_tomo.crust.model import CRUST_GRID


@pytest.mark.parametrize(
    ("wave", "overtone", "degree", "frequency_mhz", "group_km_s", "quality"),
    [
        ("rayleigh", 0, 2, 0.30927761, 6.390967, 509.638),
        ("rayleigh", 0, 43, 4.9790914, 3.588253, 152.701),
        ("rayleigh", 0, 98, 10.054689, 3.753425, 118.104),
        ("rayleigh", 0, 254, 24.972604, 3.815632, 203.766),
        ("rayleigh", 1, 60, 9.1365207, 4.537049, 126.413),
        ("rayleigh", 2, 1, 0.40395687, 12.969215, 396.896),
        ("love", 0, 2, 0.37916483, 9.178711, 250.383),
        ("love", 0, 86, 10.029182, 4.379830, 135.788),
        ("love", 0, 228, 25.323021, 4.168718, 224.722),
        ("love", 2, 60, 10.765205, 4.937791, 162.383),
    ],
)
def test_modes_of_prem(wave, overtone, degree, frequency_mhz, group_km_s, quality):
    modes = st.compute_modes("prem", wave, 1.1 * frequency_mhz, degree_range=(degree, degree))
    mode = modes.select(modes.overtone == overtone)
    assert mode.frequency_mhz == pytest.approx([frequency_mhz], rel=2e-5)
    assert mode.group_velocity_km_s == pytest.approx([group_km_s], rel=1e-3)
    assert mode.quality == pytest.approx([quality], rel=1e-3)


def test_radial_modes():
    found = st.compute_modes("prem_noocean", "radial", 3.5).frequency_mhz
    assert found == pytest.approx([0.81406542, 1.6310039, 2.5096498, 3.2700032], rel=2e-5)


@pytest.mark.parametrize(
    ("wave", "frequency_mhz", "expected"),
    [
        ("rayleigh", 10.043541, {"vsv": 0.51966, "vpv": 0.19081, "vph": -0.15535}),
        ("rayleigh", 10.043541, {"eta": -0.047968, "density": 0.067209}),
        ("love", 9.9888146, {"vsh": 0.42149, "vsv": 0.024162}),
    ],
)
def test_sensitivity_from_80_to_220_km(wave, frequency_mhz, expected):
    """MINEOS's d ln f / d ln p, by central differences at a fixed degree."""
    kernels = st.compute_depth_kernels("prem_noocean", wave, 1e3 / frequency_mhz, [80, 220])
    mode = kernels.mode
    slope_km_s = mode.group_velocity_km_s * (1 + 1 / (np.pi * mode.quality))
    share = (slope_km_s / mode.phase_velocity_km_s)[0]
    found = {name: share * kernels.phase_velocity(name)[0] for name in expected}
    assert found == pytest.approx(expected, rel=5e-3)


def test_peaks_of_seismograms():
    """All fundamental modes below 50 mHz, after a step in moment."""
    modes = [st.compute_modes("prem_noocean", w, 50, max_overtone=0) for w in ("rayleigh", "love")]
    tensor_nm = -6e16, -6.29e17, 6.89e17, -1.85e17, 1.2e16, -4.73e17
    event = st.Event("shallow", datetime(2020, 1, 1), 25.39, 101.4, 18, 0, tensor_nm)
    stations = [st.Station("", "A", 48.33, 8.33), st.Station("", "B", -32.93, 117.24)]
    stream = st.synthesize(modes, event, stations, dt_s=4, npts=2048, units="acc")
    samples = 591, 615, 612, 477, 470, 496
    peaks_nm_s2 = -106.8, 1036, 373.6, 198.7, -154.8, -144.7
    found = [1e9 * trace.data[sample] for trace, sample in zip(stream, samples, strict=True)]
    assert found == pytest.approx(peaks_nm_s2, rel=0.02)


@pytest.fixture(scope="module")
def columns(quoted_crust):
    return Columns(st.load_model("prem"), read_crust1(quoted_crust))


@pytest.mark.parametrize(
    ("cell", "wave", "frequencies_mhz"),
    [
        ("ocean", "rayleigh", (10.373495, 29.824477)),
        ("ocean", "love", (11.761944, 34.389464)),
        ("craton", "rayleigh", (10.236286, 29.295290)),
        ("craton", "love", (11.454862, 31.865806)),
        ("tibet", "rayleigh", (10.029788, 26.488325)),
        ("tibet", "love", (10.877350, 28.743209)),
        ("ice", "rayleigh", (10.122180, 28.285001)),
        ("ice", "love", (11.290729, 30.089385)),
    ],
)
def test_degrees_100_and_300_under_a_crust(columns, cell, wave, frequencies_mhz):
    column = columns.only(np.atleast_1d(CRUST_GRID.locate(*CELLS[cell][0])))
    periods_s = 1e3 / np.array(frequencies_mhz)
    expected_km_s = 2 * np.pi * 6371 / (periods_s * np.array([100.5, 300.5]))
    found_km_s = local_waves(column, wave, 0, periods_s).phase_velocity_km_s[:, 0]
    assert found_km_s == pytest.approx(expected_km_s, rel=5e-5)
