"""Several point sources under one name, and the limits that `synth` checks before it starts."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import obspy
import pytest

import sola_tomo as st
from sola_tomo.data.event_files import cmtsolution_text

EVENT = st.Event("QUAKE", datetime(2020, 1, 1), 0, 0, 20, 0, (1e19, -1e19, 0, 4e18, 2e18, 6e18))
STATION = st.Station("XX", "A", 10, 30)
SYNTH = "synth prem --event CMT --stations STATIONS --fmax-mhz 4 --nmax 0 --dt 10 --units disp"


def later(seconds, **changes):
    return replace(EVENT, time=EVENT.time + timedelta(seconds=seconds), **changes)


def samples(stream):
    return np.array([trace.data for trace in stream])


@pytest.fixture(scope="module")
def modes():
    prem = st.load_model("prem")
    return [st.compute_modes(prem, wave, 4, max_overtone=0) for wave in ("rayleigh", "love")]


@pytest.fixture
def parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sources = [later(43, depth_km=60, half_duration_s=25), EVENT]
    Path("CMT").write_text("".join(map(cmtsolution_text, sources)))
    Path("STATIONS").write_text("A XX 10 30 0 0\n")
    return sources


@pytest.mark.parametrize("units", ["disp", "vel", "acc"])
def test_a_late_triangle_is_the_sum_of_many_small_steps(modes, units):
    offsets_s = np.arange(-59.5, 60)
    tensors = np.outer((60 - np.abs(offsets_s)) / 60**2, EVENT.moment_tensor_nm)
    steps = [later(83 + t, moment_tensor_nm=m) for t, m in zip(offsets_s, tensors, strict=True)]
    near = st.Station("XX", "A", 1, 2)  # where the ground moves while the source acts
    found, expected = (
        samples(st.synthesize(modes, [EVENT, *rest], near, dt_s=10, npts=40, units=units))
        for rest in ([later(83, half_duration_s=60)], steps)
    )
    np.testing.assert_allclose(found, expected, atol=3e-4 * np.abs(expected).max())


def test_synth_sums_the_parts_from_the_earliest(modes, parts, command):
    command(*SYNTH.split(), "--name", "quake", "--npts", 200, "-o", "out.mseed")
    stream = obspy.read("out.mseed")
    assert stream[0].stats.starttime == obspy.UTCDateTime(EVENT.time)
    late, early = (samples(st.synthesize(modes, p, STATION, dt_s=1, npts=2000)) for p in parts)
    expected = early[:, 70::10] + late[:, 27:-43:10]
    np.testing.assert_allclose(samples(stream)[:, 7:], expected, atol=1e-6 * np.abs(late).max())


def test_several_parts_are_refused_where_one_is_needed(modes, parts, command):
    with pytest.raises(st.InputError, match="CMT: QUAKE is made of 2 point sources"):
        st.read_event("CMT", "QUAKE")
    with pytest.raises(st.InputError, match="2 point sources"):
        st.greens_functions(modes, parts, STATION, dt_s=10, npts=10)
    assert "2 point" in command(*SYNTH.split(), "--npts", 9, "--greens", "-o", "x", status=2)


def test_a_damaged_part_does_not_leave_the_rest_as_the_earthquake(parts):
    Path("CMT").write_text(Path("CMT").read_text().replace("Mtp:", "", 1))
    with pytest.raises(st.InputError, match="without 'mtp:'"):
        st.read_event("CMT")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"{SYNTH} --npts 1000000000 -o x", "at most 1e+09"),
        (f"{SYNTH} --npts 100000000 -o x", "GB of memory"),
        (f"{SYNTH} --npts 10 -o CMT/x", "cannot be written"),
        ("modes prem --wave love --fmax-mhz 5 -o .", "is a folder"),
        ("modes prem --wave love --fmax-mhz 5 -o x --eigenfunctions x", "two results"),
    ],
)
def test_limits_are_checked_before_any_mode(parts, command, monkeypatch, arguments, message):
    monkeypatch.setattr("sola_tomo.normal_modes.synthetics.machine_memory_bytes", lambda: 4e9)
    for tool in ("synthetics", "modes"):
        monkeypatch.setattr(f"sola_tomo.tools.{tool}.cached_modes", None)
    assert message in command(*arguments.split(), status=2)
