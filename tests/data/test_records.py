"""Records made from a known ground motion, stored in every way that users have them."""

import numpy as np
import obspy
import pytest
from obspy.core import inventory as metadata
from obspy.io.sac import SACTrace
from support import EVENT, relative_l2

import sola_tomo as st
from sola_tomo.data.folders import sort_files
from sola_tomo.data.records import EventRecords
from sola_tomo.data.responses import read_channels
from sola_tomo.errors import Rejection
from sola_tomo.geometry import azimuth_rad
from sola_tomo.measurement.reference import measurement_axis

AXIS = measurement_axis(np.array([25.0, 100]))
STATION = st.Station("XX", "A", 45, 100)
ORIGIN = obspy.UTCDateTime(EVENT.time)
POLES, GAIN = np.array([-0.037 + 0.037j, -0.037 - 0.037j]), 1e9
AWAY_DEG = np.degrees(azimuth_rad(STATION.position, EVENT.position)) + 180
PACKETS = {"up": (2000, 60), "away": (2100, 80), "right": (1800, 45)}


def _packet(name, time_s):
    centre_s, period_s = PACKETS[name]
    return (
        1e-5 * np.exp(-(((time_s - centre_s) / 250) ** 2)) * np.cos(2 * np.pi * time_s / period_s)
    )


def _trace(code, azimuth_deg=0.0, dip_deg=0.0, rate=1.0, start_s=-300.0, location=""):
    time_s = start_s + np.arange(int(4000 * rate)) / rate
    turn, dip = np.radians([azimuth_deg - AWAY_DEG, dip_deg])
    level = np.cos(turn) * _packet("away", time_s) + np.sin(turn) * _packet("right", time_s)
    velocity = np.cos(dip) * level - np.sin(dip) * _packet("up", time_s)
    s = 2j * np.pi * np.fft.rfftfreq(len(time_s), 1 / rate)
    counts = np.fft.irfft(
        np.fft.rfft(velocity) * GAIN * s**2 / np.prod(s[:, None] - POLES, 1), len(time_s)
    )
    header = {
        "network": "XX",
        "station": "A",
        "location": location,
        "channel": code,
        "sampling_rate": rate,
    }
    trace = obspy.Trace(
        (counts + 5000 + time_s).astype(np.float32), header | {"starttime": ORIGIN + start_s}
    )
    trace.stats.orientation = azimuth_deg, dip_deg
    return trace


def _write(folder, traces, units="M/S", **epoch):
    obspy.Stream(traces).write(folder / "data.mseed", format="MSEED")
    s = 2j * np.pi
    scale = abs(np.prod(s - POLES) / s**2)
    response = metadata.Response.from_paz(
        [0, 0], list(POLES), GAIN / scale, 1.0, "M/S", "COUNTS", 1.0, normalization_factor=scale
    )
    response.response_stages[0].input_units = units
    place = STATION.latitude_deg, STATION.longitude_deg, 0
    channels = [
        metadata.Channel(
            t.stats.channel,
            t.stats.location,
            *place,
            0,
            *t.stats.orientation,
            response=response,
            **epoch,
        )
        for t in traces
    ]
    obspy.Inventory(
        [metadata.Network("XX", [metadata.Station("A", *place, channels=channels)])]
    ).write(str(folder / "s.xml"), "STATIONXML")


def _read(folder):
    records = EventRecords(EVENT, sort_files(folder.iterdir()), AXIS)
    return records, records.sensors["XX_A"][0]


def _assert_recovered(folder):
    records, sensor = _read(folder)
    assert records.station(sensor) == STATION
    assert relative_l2(records.vertical(sensor).velocity_m_s, _packet("up", AXIS.time_s)) < 2e-3
    assert (
        relative_l2(records.transverse(sensor, STATION).velocity_m_s, _packet("right", AXIS.time_s))
        < 2e-3
    )


@pytest.mark.parametrize(
    "traces",
    [
        [_trace("LHZ", dip_deg=-90), _trace("LHN"), _trace("LHE", 90)],
        [
            _trace("BHZ", dip_deg=90, rate=20),
            _trace("BH1", 203, rate=20),
            _trace("BH2", 110, rate=20),
        ],
        [
            _trace("LHZ", 0, -90, 0.9993, -12.37),
            _trace("LHN", 12, start_s=-77.7),
            _trace("LHE", 97, rate=2.5, start_s=301.05),
        ],
    ],
    ids=["plain", "reversed and left-handed", "misoriented with odd clocks"],
)
def test_the_ground_motion_comes_back(tmp_path, traces):
    _write(tmp_path, traces)
    _assert_recovered(tmp_path)


def test_sac_files_with_poles_and_zeros(tmp_path):
    for trace in (_trace("BHZ", dip_deg=-90), _trace("BH1", 40), _trace("BH2", 130)):
        sac = SACTrace.from_obspy_trace(trace)
        sac.stla, sac.stlo, sac.cmpaz, sac.cmpinc = (
            45,
            100,
            trace.stats.orientation[0],
            trace.stats.orientation[1] + 90,
        )
        sac.write(tmp_path / f"[{trace.id}]")
        poles = "".join(f"{pole.real} {pole.imag}\n" for pole in POLES)
        (tmp_path / f"SAC_PZs_XX_A_{trace.stats.channel}__2001.001").write_text(
            f"ZEROS 3\nPOLES 2\n{poles}CONSTANT {GAIN}\n"
        )
    _assert_recovered(tmp_path)


RESP = """\
B050F03     Station:     A
B050F16     Network:     XX
B052F03     Location:    ??
B052F04     Channel:     {}
B052F22     Start date:  2001,001,00:00:00
B052F23     End date:    No Ending Time
B053F03     Transfer function type:                A [Laplace Transform (Rad/sec)]
B053F04     Stage sequence number:                 1
B053F05     Response in units lookup:              M/S - Velocity in Meters Per Second
B053F06     Response out units lookup:             COUNTS - Digital Counts
B053F07     A0 normalization factor:               1.0
B053F08     Normalization frequency:               1.0
B053F09     Number of zeroes:                      2
B053F14     Number of poles:                       2
B053F10-13    0  0.0  0.0  0.0  0.0
B053F10-13    1  0.0  0.0  0.0  0.0
B053F15-18    0 -0.037  0.037  0.0  0.0
B053F15-18    1 -0.037 -0.037  0.0  0.0
B058F03     Stage sequence number:                 1
B058F04     Gain:                                  1.0E+09
B058F05     Frequency of gain:                     1.0 HZ
B058F06     Number of calibrations:                0
#
B058F03     Stage sequence number:                 0
B058F04     Sensitivity:                           1.0E+09
B058F05     Frequency of sensitivity:              1.0 HZ
B058F06     Number of calibrations:                0
"""


def test_resp_files_with_a_station_list(tmp_path):
    traces = [_trace("LHZ", dip_deg=-90), _trace("LHN"), _trace("LHE", 90)]
    obspy.Stream(traces).write(tmp_path / "data", format="MSEED")
    for trace in traces:
        (tmp_path / f"RESP.{trace.id}").write_text(RESP.format(trace.stats.channel))
    (tmp_path / "STATIONS").write_text("A XX 45 100 0 0\n")
    _assert_recovered(tmp_path)


def test_poles_and_zeros_as_obspy_writes_them(shared, tmp_path):
    inventory = obspy.read_inventory(shared / "data/waveforms/C201507180227A/stations.xml")
    inventory.write(str(tmp_path / "pz"), format="SACPZ")
    (theirs,), (ours,) = (
        read_channels(path)
        for path in (shared / "data/waveforms/C201507180227A/stations.xml", tmp_path / "pz")
    )
    assert (ours.seed_id, ours.position_deg, ours.azimuth_deg) == (
        theirs.seed_id,
        theirs.position_deg,
        theirs.azimuth_deg,
    )
    frequency_hz = np.array([0.005, 0.01, 0.04])
    np.testing.assert_allclose(
        ours.response(frequency_hz), theirs.response(frequency_hz), rtol=0.03
    )


def test_gaps_part_the_record_and_overlaps_do_not(tmp_path):
    whole = _trace("LHZ", dip_deg=-90)
    _write(
        tmp_path,
        [whole.slice(ORIGIN + a, ORIGIN + b) for a, b in ((-300, 700), (800, 2000), (1900, 3600))],
    )
    records, sensor = _read(tmp_path)
    record = records.vertical(sensor)
    assert record.spans_s == [(-270, 670), (830, 3570)]
    assert relative_l2(record.velocity_m_s, _packet("up", AXIS.time_s)) < 2e-3


@pytest.mark.parametrize(
    ("traces", "options", "status"),
    [
        ([_trace("LHZ", dip_deg=-90)], {}, "missing_component"),
        ([_trace("LH1", 10), _trace("LH2", 15)], {}, "bad_orientation"),
        ([_trace("VHN", rate=0.05), _trace("VHE", 90, rate=0.05)], {}, "sampling"),
        ([_trace("LHN"), _trace("LHE", 90)], {"units": "PA"}, "no_response"),
        ([_trace("LHN"), _trace("LHE", 90)], {"end_date": ORIGIN - 1e6}, "no_response"),
    ],
)
def test_an_unusable_record_says_why(tmp_path, traces, options, status):
    _write(tmp_path, traces, **options)
    records, sensor = _read(tmp_path)
    with pytest.raises(Rejection) as caught:
        records.transverse(sensor, STATION)
    assert caught.value.status == status


def test_sensors_come_in_order_and_synthetics_never_stand_in(tmp_path):
    _write(
        tmp_path,
        [
            _trace("BHZ", location="10"),
            _trace("MXZ"),
            _trace("BHZ", location="00"),
            _trace("LHZ", location="00"),
        ],
    )
    (tmp_path / "broken.mseed").write_bytes(b"nothing")
    records, _ = _read(tmp_path)
    assert [sensor.label for sensor in records.sensors["XX_A"]] == ["00.LH", "00.BH", "10.BH"]
    assert [path.name for path in records.failures] == ["broken.mseed"]
