from dataclasses import replace
from datetime import datetime

import numpy as np
import obspy
import pandas as pd
import pytest
from scipy.integrate import cumulative_simpson
from support import EVENT, relative_l2, write_event

import sola_tomo as st

STATIONS = [st.Station("XX", "A", 40, 60), st.Station("XX", "B", -35, -70)]


@pytest.fixture(scope="module")
def modes():
    return [
        st.compute_modes(st.load_model("prem"), wave, 6.0)
        for wave in ("rayleigh", "love", "radial")
    ]


def _motion(modes, event=EVENT, stations=STATIONS, dt_s=2.0, npts=2000, units="acc"):
    return np.array(
        [
            trace.data
            for trace in st.synthesize(modes, event, stations, dt_s=dt_s, npts=npts, units=units)
        ]
    )


@pytest.mark.parametrize(
    ("prefix", "band"),
    [("all20", [20]), ("fund50", [50, "--nmax", 0]), ("n10_50", [50, "--nmax", 10])],
)
@pytest.mark.parametrize("row", [0, 1], ids=["shallow", "deep"])
def test_seismograms_match_mineos(shared, command, tmp_path, prefix, band, row):
    folder = shared / "reference/mineos"
    name, _, *place = pd.read_csv(folder / "seismograms/events.csv").iloc[row, :5]
    tensor = pd.read_csv(folder / "seismograms/events.csv").iloc[row, 5:11]
    write_event(tmp_path / "event", st.Event(name, datetime(2020, 1, 1), *place, 0, tuple(tensor)))
    expected = obspy.read(folder / f"seismograms/{prefix}_{name}_acc.mseed")

    def worst_error(*options):
        command(
            "synth",
            folder / "models/prem_noocean.txt",
            "--event",
            tmp_path / "event",
            "--stations",
            folder / "seismograms/stations.csv",
            "--fmax-mhz",
            *band,
            "--dt",
            4,
            "--npts",
            2048,
            "--units",
            "acc",
            "-o",
            tmp_path / "x.mseed",
            *options,
        )
        found = obspy.read(tmp_path / "x.mseed")
        assert len(found) == len(expected) == 12
        return max(
            relative_l2(
                1e9 * found.select(station=t.stats.station, channel=t.stats.channel)[0].data, t.data
            )
            for t in expected
        )

    if (prefix, name) == ("n10_50", "deep"):
        # The source lies between knots 70 km apart, where MINEOS's own interpolation is 3 % off.
        assert worst_error("--at-knots") < 0.01
        assert worst_error() < 0.03
    else:
        assert worst_error() < 0.02


def test_synth_reads_the_files_of_green(shared, command, tmp_path):
    folder = shared / "reference/mineos"
    command(
        "synth",
        folder / "models/prem_noocean.txt",
        "--event",
        folder / "formats/event.cmt",
        "--stations",
        folder / "formats/stations",
        "--fmax-mhz",
        50,
        "--nmax",
        0,
        "--dt",
        2,
        "--npts",
        1000,
        "--units",
        "acc",
        "-o",
        tmp_path / "x.mseed",
    )
    for trace in obspy.read(tmp_path / "x.mseed"):
        expected = obspy.read(folder / "seismograms/fund50_shallow_acctri.mseed").select(
            station="STA1", channel=trace.stats.channel
        )[0]
        assert trace.stats.starttime - expected.stats.starttime == 10  # to the triangle's centre
        assert relative_l2(1e9 * trace.data[1::2], expected.data[3:503]) < 0.02


def test_velocity_and_displacement_are_integrals_without_drift(modes):
    acceleration, velocity, displacement = (
        _motion(modes, units=units) for units in ("acc", "vel", "disp")
    )
    assert np.abs(displacement[:, 0]).max() < 1e-9 * np.abs(displacement).max()
    for rate, value in ((acceleration, velocity), (velocity, displacement)):
        assert relative_l2(value[:, :1] + cumulative_simpson(rate, dx=2.0, initial=0), value) < 1e-4


@pytest.mark.parametrize("units", ["acc", "disp"])
def test_half_duration_is_a_triangle_about_the_centroid(modes, units):
    near = [st.Station("XX", "N", 12, 22)]
    step = _motion(modes, stations=near, dt_s=0.05, npts=8000, units=units)
    step[:, 0] /= 2  # the trapezoidal rule at the onset
    triangle = 1 - np.abs(np.linspace(-1, 1, 1201))
    expected = np.array([np.convolve(trace, triangle / triangle.sum(), "same") for trace in step])
    found = _motion(modes, replace(EVENT, half_duration_s=30), near, 0.05, 8000, units)
    assert relative_l2(found[:, :7000], expected[:, :7000]) < 1e-4


def test_greens_functions_and_many_stations_give_the_same_traces(modes):
    greens = st.greens_functions(modes, EVENT, STATIONS, dt_s=2.0, npts=2000, units="acc")
    assert relative_l2((greens @ EVENT.moment_tensor_nm).reshape(6, -1), _motion(modes)) < 1e-12
    assert relative_l2(_motion(modes, stations=STATIONS * 15)[:6], _motion(modes)) < 1e-12


def test_love_waves_survive_an_ocean(modes):
    dry = st.compute_modes(st.load_model("prem_noocean"), "love", 6.0)
    assert np.std(_motion(modes[1:2])) == pytest.approx(np.std(_motion([dry])), rel=0.1)


def test_the_motion_is_continuous_at_the_source_and_its_antipode(modes):
    for latitude, longitude in ((10, 20), (-10, -160)):
        exact, near = (
            _motion(modes, stations=[st.Station("", "A", latitude + step, longitude + step)])
            for step in (0, 1e-5)
        )
        assert relative_l2(near, exact) < 1e-3


def test_a_buried_receiver_feels_the_eigenfunction_there(modes):
    mode = modes[0].select((modes[0].overtone == 0) & (modes[0].degree == 50))
    surface, buried = (
        _motion([mode], stations=[replace(STATIONS[0], depth_km=depth)])[0] for depth in (0, 300)
    )
    assert relative_l2(buried, surface * mode.at_radius(6068)[0] / mode.at_radius(6368)[0]) < 2e-3


def test_names_that_miniseed_would_merge_are_refused(command, tmp_path):
    (tmp_path / "stations").write_text("ARRAY1 XX 10 10\nARRAY2 XX 11 11\n")
    arguments = [
        "--event",
        write_event(tmp_path / "e"),
        "--stations",
        tmp_path / "stations",
        "--fmax-mhz",
        3,
    ]
    message = command(
        "synth",
        "prem",
        *arguments,
        "--dt",
        4,
        "--npts",
        9,
        "--units",
        "vel",
        "-o",
        tmp_path / "x",
        status=2,
    )
    assert "XX_ARRAY1" in message
