"""Public calls take what users hold, refuse the rest, and return objects that print briefly."""

import inspect
import pickle

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from obspy.core.util import get_example_file
from support import EVENT

import sola_tomo as st

PREM = st.load_model("prem")
GRID = st.Grid.regular(10, [80, 220])
STATION = st.Station("XX", "A", 40, 60)


def test_numbers_may_come_from_numpy_pandas_and_xarray():
    expected = st.compute_dispersion(PREM, "love", [50, 100], overtone=1).degree
    table = pd.DataFrame({"period_s": [50, 100], "overtone": 1.0}, index=[7, 3])
    for periods_s, overtone in (
        (table["period_s"], table["overtone"].iloc[0]),
        (xr.DataArray([50, 100]), xr.DataArray(1)),
        (np.float32([50, 100]), np.int8(1)),
        (range(50, 101, 50), np.array([1])),
    ):
        found = st.compute_dispersion("prem", "love", periods_s, overtone=overtone)
        np.testing.assert_array_equal(found.degree, expected)
    region = 0, 40, -10, 10
    assert st.Grid.regular(xr.DataArray(10), xr.DataArray([80, 220]), np.array(region)) == (
        st.Grid.regular(10, [80, 220], region)
    )
    assert st.Station("XX", np.int64(101), 0, 0).name == "XX_101"


def test_a_kernel_takes_obspys_event_and_inventory():
    path = get_example_file("multiple_events.ndk")
    held = obspy.read_events(path)[0], obspy.read_inventory().select(station="RJOB")
    ours = st.read_events(path)[0], st.Station("BW", "RJOB", 47.737167, 12.795714)
    found, expected = (
        st.compute_kernel("prem", *ends, "rayleigh", 150, GRID) for ends in (held, ours)
    )
    assert expected.sum() < -100
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: st.compute_modes(3, "love", 5),
            "`model` must be a RadialModel or a path, not int",
        ),
        (lambda: st.compute_modes(PREM, 5, "love"), "`wave` must be one of 'rayleigh', 'love'"),
        (lambda: st.compute_modes(PREM, "love", "5"), "must be a number, not str '5'"),
        (lambda: st.compute_modes(PREM, "love", [5, 6]), r"must be a number, not list \[5, 6\]"),
        (lambda: st.compute_modes(PREM, "love", 5, max_overtone=1.5), "a whole number or None"),
        (lambda: st.compute_modes(PREM, "love", 5, at_knots="no"), "must be True or False"),
        (lambda: st.compute_modes(PREM, "love", 5, degree_range=(1, 2, 3)), "must be 2 items"),
        (lambda: st.cached_modes(PREM, "love", 5, max_overtone="all"), "`max_overtone` must be"),
        (lambda: st.compute_dispersion(PREM, "love", None), "an array of numbers, not None"),
        (lambda: st.compute_dispersion(PREM, "love", [[1], [2, 3]]), "an array of numbers"),
        (lambda: st.compute_dispersion(PREM, "love", np.ones((2, 3))), "one list of seconds"),
        (lambda: st.compute_kernel(PREM, STATION, EVENT, "love", 99, GRID), "not Station"),
        (lambda: st.Grid.regular(2, region_deg="0/10/0/10"), "each a number"),
        (lambda: st.Grid.regular(2, region_deg=(0, 10)), "west, east, south, north"),
        (lambda: GRID.locate("north", 0), r"help\(sola_tomo.Grid.locate\)"),
        (lambda: st.tomo2d("a", "b", "c", "d", jobs="all"), "`jobs` must be a whole number"),
        (lambda: st.KernelSettings(bandwidth="wide"), "`bandwidth`.*number"),
        (lambda: st.KernelSettings(bandwith=1), "`bandwith`"),
    ],
)
def test_a_wrong_argument_is_named_with_what_it_must_be(call, message):
    with pytest.raises(st.InputError, match=message):
        call()


def test_checked_calls_still_go_to_other_processes():
    for held in (st.compute_modes, GRID, EVENT, st.KernelSettings(theory="ray")):
        assert pickle.loads(pickle.dumps(held)) == held


def test_a_short_signature_keeps_the_real_defaults():
    signature = inspect.signature(st.trace_rays)
    assert str(signature) == "(model, sources, receivers, topography=SEA_LEVEL, *, jobs=-1)"
    assert isinstance(signature.parameters["topography"].default, st.Topography)


def test_results_print_a_few_lines_with_units():
    modes = st.compute_modes(PREM, "love", 3)
    for result, unit in (
        (modes, "mHz"),
        (modes.select(modes.overtone > 99), "0 love"),
        (st.compute_depth_kernels(PREM, "love", 100, np.arange(25, 400, 5)), "km"),
        (st.Grid.equal_area(1), "degrees"),
    ):
        lines = repr(result).splitlines()
        assert len(lines) <= 4 and max(map(len, lines)) <= 100 and unit in repr(result)
