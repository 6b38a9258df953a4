"""Records of a known ground motion whose metadata are odd, wrong or in doubt."""

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core import inventory as metadata
from obspy.geodetics import gps2dist_azimuth
from scipy import signal
from support import EVENT, relative_l2, write_event, write_study

import sola_tomo as st
from sola_tomo.data.delays import REASONS
from sola_tomo.data.folders import sort_files
from sola_tomo.data.pieces import clipped_samples
from sola_tomo.data.records import EventRecords
from sola_tomo.data.units import ground_unit
from sola_tomo.errors import Rejection
from sola_tomo.measurement.reference import measurement_axis
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.advice import commonest_reason

AXIS = measurement_axis(np.array([25.0, 100]))
STATION = st.Station("XX", "A", 45, 100)
PLACE = STATION.latitude_deg, STATION.longitude_deg
ORIGIN = obspy.UTCDateTime(EVENT.time)
BACK_DEG = gps2dist_azimuth(EVENT.latitude_deg, EVENT.longitude_deg, *PLACE)[2]
AWAY_DEG = BACK_DEG - 180
POLES, OLD_POLES = ([-corner + corner * 1j, -corner - corner * 1j] for corner in (0.037, 0.0123))
GAIN, YEAR_S = 1e9, 3.2e7


def _wave(time_s, centre_s, turn=0.0):
    """A dispersed train, from 70 to 30 s."""
    lag_s = time_s - centre_s
    phase = 2 * np.pi * (lag_s / 42 + 2e-5 * lag_s**2) + turn
    return 1e-5 * np.exp(-((lag_s / 150) ** 2)) * np.cos(phase)


def _velocity(azimuth_deg, dip_deg, time_s):
    """A Love wave, and then a Rayleigh wave whose crests move back toward the source."""
    turn, dip = np.radians([azimuth_deg - AWAY_DEG, dip_deg])
    level = np.cos(turn) * 0.8 * _wave(time_s, 2300, np.pi / 2) + np.sin(turn) * _wave(time_s, 1750)
    return np.cos(dip) * level - np.sin(dip) * _wave(time_s, 2300)


def _trace(code, azimuth_deg=0.0, dip_deg=0.0, start_s=-300.0, rate=1.0, poles=POLES, **sac):
    """In counts, or without poles in m/s."""
    values = _velocity(azimuth_deg, dip_deg, start_s + np.arange(4000) / rate)
    if poles:
        s = 2j * np.pi * np.fft.rfftfreq(4000, 1 / rate)
        values = np.fft.irfft(np.fft.rfft(values) * GAIN * s**2 / (s - poles[0]) / (s - poles[1]))
    header = {"network": "XX", "station": "A", "channel": code, "sampling_rate": rate}
    trace = obspy.Trace(values.astype(np.float32), header | {"starttime": ORIGIN + start_s})
    if sac:
        trace.stats.sac = {"stla": PLACE[0], "stlo": PLACE[1]} | sac
    return trace


def _up(code="LHZ", **options):
    return _trace(code, dip_deg=-90, **options)


def _epoch(code="LHZ", azimuth=0, dip=-90, poles=POLES, years=1.0, place=PLACE, **more):
    scale = abs((2j * np.pi - poles[0]) * (2j * np.pi - poles[1])) / (2 * np.pi) ** 2
    response = metadata.Response.from_paz(
        [0, 0], poles, GAIN / scale, 1.0, "M/S", "COUNTS", 1.0, normalization_factor=scale
    )
    start = ORIGIN - years * YEAR_S
    return metadata.Channel(
        code, "", *place, 0, 0, azimuth, dip, response=response, start_date=start, **more
    )


def _inventory(epochs):
    site = metadata.Station("A", *PLACE, 0, channels=list(epochs))
    return obspy.Inventory([metadata.Network("XX", [site])])


@pytest.fixture
def fate(tmp_path, caplog):
    """Stores traces and epochs, and gives "right", or else the status of the rejection."""

    def read(traces, epochs=(), motion="up", units=None):
        for number, trace in enumerate(traces):
            trace.write(str(tmp_path / f"{number}"), "SAC" if "sac" in trace.stats else "MSEED")
        if epochs:
            _inventory(epochs).write(str(tmp_path / "s.xml"), "STATIONXML")
        records = EventRecords(EVENT, sort_files(tmp_path.iterdir()), AXIS, record_units=units)
        assert not records.failures
        sensor = records.sensors["XX_A"][0]
        try:
            if motion == "up":
                record, expected = records.vertical(sensor), _wave(AXIS.time_s, 2300)
            else:
                record, expected = records.transverse(sensor, STATION), _wave(AXIS.time_s, 1750)
        except Rejection as rejection:
            assert rejection.status in REASONS
            read.detail = rejection.detail
            return rejection.status
        if not any(first < 1400 and last > 2800 for first, last in record.spans_s):
            return "gap"
        assert records.station(sensor) == STATION
        assert relative_l2(record.velocity_m_s, expected) < 0.01
        return "right and warned" if caplog.records else "right"

    return read


OLD = {"poles": OLD_POLES, "years": 5}


@pytest.mark.parametrize(
    ("epochs", "expected"),
    [
        ([_epoch(**OLD), _epoch()], "right and warned"),
        ([_epoch(), _epoch(**OLD)], "right and warned"),
        ([_epoch(dip=90, years=5), _epoch()], "right and warned"),
        ([_epoch(place=(44, 100), years=5), _epoch()], "right and warned"),
        ([_epoch(), _epoch(years=5), _epoch(azimuth=90)], "right"),
        ([_epoch(poles=OLD_POLES), _epoch()], "doubtful_metadata"),
        ([_epoch(dip=90), _epoch()], "doubtful_metadata"),
        ([_epoch(**OLD, end_date=ORIGIN + 500), _epoch(years=-500 / YEAR_S)], "right"),
        ([_epoch(**OLD, end_date=ORIGIN + 2e3), _epoch(years=-2e3 / YEAR_S)], "doubtful_metadata"),
        ([_epoch(place=(0, 0))], "right"),
    ],
)
def test_epochs_that_overlap_or_change(fate, epochs, expected):
    assert fate([_up()], epochs) == expected


def test_poles_and_zeros_are_dated_by_their_names(tmp_path, fate):
    for dates, poles in (
        ("2001.001_2019.200", OLD_POLES),
        ("2019.200.12.00.00.0000_2599.365", POLES),
    ):
        roots = "".join(f"{pole.real} {pole.imag}\n" for pole in poles)
        text = f"* INPUT UNIT : NM/S\nZEROS 2\nPOLES 2\n{roots}CONSTANT 1\n"
        (tmp_path / f"SAC_PZs_XX_A_LHZ__{dates}").write_text(text)
    assert fate([_up(cmpinc=0)]) == "right"


@pytest.mark.parametrize(
    ("line", "dip_deg"),
    [("DIP (SEED) : 90", 90), ("DIP : 180", 90), ("DIP : 0", -90), ("DIP : -90", -90)],
)
def test_the_dip_in_poles_and_zeros(tmp_path, fate, line, dip_deg):
    _inventory([_epoch(azimuth=None, dip=90)]).write(str(path := tmp_path / "pz"), "SACPZ")
    assert "DIP (SEED)  : 90.0" in path.read_text()
    path.write_text(path.read_text().replace("DIP (SEED)  : 90.0", line))
    assert fate([_trace("LHZ", dip_deg=dip_deg)]) == "right"


R, T = AWAY_DEG, AWAY_DEG + 90


@pytest.mark.parametrize(
    ("codes", "true", "headers", "listed", "vertical", "expected"),
    [
        ("RT", (R, T), (0, 90), None, False, "right and warned"),  # as ObsPy leaves them
        ("RT", (R, T), (R, T), None, False, "right"),
        ("RT", (R, T - 180), (R, T - 180), None, False, "right and warned"),
        ("RT", (R, T), (R + 50, T + 50), None, True, "right and warned"),
        ("RT", (R + 50, T + 50), (R + 50, T + 50), None, True, "right and warned"),
        ("RT", (R, T), (R + 50, T + 50), None, False, "bad_orientation"),
        ("RT", (R + 60, T + 60), (0, 90), None, True, "bad_orientation"),  # for another source
        ("T", (T,), (90,), None, False, "right"),
        ("T", (T - 180,), (T - 180,), None, False, "right"),
        ("T", (T + 50,), (T + 50,), None, False, "bad_orientation"),
        ("NE", (0, 90), (40, 130), None, True, "right and warned"),
        ("NE", (40, 130), (40, 130), None, True, "right and warned"),
        ("NE", (0, 90), (40, 130), None, False, "bad_orientation"),
        ("NE", (40, 130), None, (40, 130), False, "right and warned"),
        ("NE", (0, 90), None, (40, 130), True, "right and warned"),
        ("NE", (0, 90), None, (0, 0), True, "right and warned"),
        ("NE", (40, 130), None, (40, None), False, "bad_orientation"),
        ("12", (40, 130), (0, 90), (40, 130), False, "right and warned"),
        ("12", (40, 130), None, (None, None), True, "bad_orientation"),
    ],
)
def test_rotated_records_and_stale_azimuths(fate, codes, true, headers, listed, vertical, expected):
    traces, epochs = [_up()] * vertical, [_epoch()]
    for n, code in enumerate(codes):
        header = {"cmpaz": headers[n] % 360, "cmpinc": 90} if headers else {}
        traces.append(_trace(f"LH{code}", true[n], **header))
        epochs.append(_epoch(f"LH{code}", listed[n] if listed else None, 0))
    assert fate(traces, epochs, "transverse") == expected


@pytest.mark.parametrize("motion", ["up", "transverse"])
@pytest.mark.parametrize(
    "directions",
    [
        {"1": (30, 0), "2": (120, 0), "3": (0, 90)},
        {"1": (0, -90), "2": (10, 0), "3": (280, 0)},
        {"U": (90, -35.26), "V": (210, -35.26), "W": (330, -35.26)},
        {"X": (90, 0), "Y": (0, 0), "Z": (0, -90)},
        {"N": (0, -90), "E": (90, 0), "Z": (0, 0)},
    ],
    ids="".join,
)
def test_any_names_whose_orientations_are_known(fate, directions, motion):
    traces = [_trace(f"LH{code}", *angles) for code, angles in directions.items()]
    epochs = [_epoch(f"LH{code}", *angles) for code, angles in directions.items()]
    assert fate(traces, epochs, motion) == "right"


def test_a_channel_of_unknown_dip_is_not_taken_for_the_vertical(fate):
    assert fate([_up("LH3")], [_epoch("LH3", None, None)]) == "bad_orientation"


@pytest.mark.parametrize(
    ("first_s", "late_s", "rate", "expected"),
    [
        (2300, 0.02, 1, "right"),
        (2300, -0.4, 1, "right"),
        (2300, 0.7, 1.002, "right"),
        (3500, 0, 1.000001, "right"),
        (2300, 3, 1, "gap"),
    ],
)
def test_pieces_with_tears_and_other_rates(fate, first_s, late_s, rate, expected):
    second = _up(start_s=first_s + late_s - 2000 / rate, rate=rate)
    pieces = [_up().slice(None, ORIGIN + first_s - 1), second.slice(ORIGIN + first_s + late_s)]
    assert fate(pieces, [_epoch()]) == expected


@pytest.mark.parametrize(("gain", "expected"), [(1, "right"), (2, "gap")])
def test_overlapping_pieces_join_only_if_they_agree(fate, gain, expected):
    second = _up().slice(ORIGIN + 2200)
    second.data = second.data * gain
    second.stats.starttime += 0.02
    pieces = [_up().slice(None, ORIGIN + 2300), second, _up().slice(ORIGIN, ORIGIN + 500)]
    assert fate(pieces, [_epoch()]) == expected


@pytest.mark.parametrize(
    "clip",
    [
        lambda x: np.clip(x, -0.5, 0.5),
        lambda x: np.minimum(x, 0.7) + 3,
        lambda x: signal.detrend(np.clip(x, -0.5, 0.5)),
        lambda x: signal.resample_poly(np.clip(signal.resample_poly(x, 5, 1), -0.4, 0.4), 1, 5),
    ],
    ids=["plain", "on one side", "then detrended", "then decimated"],
)
def test_a_clipped_record_is_rejected(fate, clip):
    trace = _up()
    trace.data = np.round(1e4 * clip(trace.data / np.abs(trace.data).max())).astype(np.int32)
    assert fate([trace], [_epoch()]) == "clipped"


def test_clipping_long_after_the_waves_costs_nothing(fate):
    trace = _up()
    trace.data[3800:3840] = 1e5 * np.sign(np.sin(np.arange(40)) + 1e-9)
    assert fate([trace], [_epoch()]) == "right"


def test_smooth_peaks_and_few_counts_are_not_clipping():
    random = np.random.default_rng(0)
    for _ in range(60):
        time_s = np.arange(1000, 3500, random.choice([0.05, 1, 4]))
        wave = 10 ** random.uniform(5, 11) * _wave(time_s, 2300, random.uniform(0, 7))
        assert not clipped_samples(np.round(wave + random.normal(0, 0.5, len(wave)))).any()


@pytest.mark.parametrize(
    ("spellings", "unit"),
    [
        (["m", "M", "metres", "M - Displacement in Meters"], (1, 0)),
        (["m/s", "M/SEC", "m s-1", "m*s**-1", "meters per second"], (1, 1)),
        (["NM/S/S", "nm/s**2", "NM/(SEC**2)", "nm/s^2", "nm/s²", "nm.s-2"], (1e-9, 2)),
        (["um/s", "µm/s", "microns/sec"], (1e-6, 1)),
        (["cm/s2", "Gal"], (1e-2, 2)),
        (["PA", "counts", "V", "m/m", "rad/s", "", "m/s**3", "ms"], None),
    ],
)
def test_spellings_of_units(spellings, unit):
    assert {ground_unit(spelling) for spelling in spellings} == {unit}


@pytest.mark.parametrize(("units", "zeros", "metres"), [("NM/S/S", 1, 1e-9), ("um", 3, 1e-6)])
def test_responses_in_units_that_obspy_does_not_know(fate, units, zeros, metres, recwarn):
    epoch = _epoch()
    stage = epoch.response.response_stages[0]
    stage.input_units, stage.zeros = units, [0j] * zeros
    stage.normalization_factor *= (2 * np.pi) ** (2 - zeros)
    stage.stage_gain *= metres / (2 * np.pi) ** (2 - zeros)
    epoch.response.instrument_sensitivity.value = stage.stage_gain
    assert fate([_up()], [epoch]) == "right"
    assert not recwarn


def _corrected(order, metres, **sac):
    trace = _up(poles=None, **sac)
    s = 2j * np.pi * np.fft.rfftfreq(4000).clip(1e-3)
    trace.data = (np.fft.irfft(np.fft.rfft(trace.data) * s ** (order - 1)) / metres).astype("f4")
    return trace


def _counts():
    trace = _up()
    trace.data = np.round(trace.data)
    return trace


@pytest.mark.parametrize(
    ("trace", "epochs", "units", "expected"),
    [
        (_corrected(0, 1, idep=6), [], "m", "right"),
        (_corrected(1, 1e-9, idep=7), [_epoch()], "nm/s", "right"),
        (_corrected(1, 1e-9), [_epoch()], "nm/s", "right"),
        (_corrected(2, 1e-2, idep=5), [], "cm/s**2", "right"),
        (_corrected(0, 1, idep=6), [], "m/s", "doubtful_metadata"),
        (_corrected(0, 1, idep=6), [], None, "no_response"),
        (_corrected(1, 1e-9, idep=7), [_epoch()], None, "doubtful_metadata"),
        (_counts(), [_epoch()], "nm/s", "right and warned"),
        (_up(), [_epoch()], "m", "right and warned"),
    ],
)
def test_records_whose_response_is_removed_already(fate, trace, epochs, units, expected):
    assert fate([trace], epochs, units=units) == expected
    assert expected.startswith("right") or "record_units" in fate.detail


def test_stray_files_are_not_taken_for_metadata(tmp_path):
    stray = {
        "RespFile.txt": "RESP.XX.A..LHZ\n",
        "responses_to_check.txt": "XX.A\n",
        "station_notes.txt": "A was flooded in 2019.\n",
        "plot_stations.py": "x = 1, 2\n",
        "build_settings.xml": "<settings/>",
        "README": "Made from QuakeML and FDSNStationXML.",
    }
    damaged = {"RESP.XX.A..LHZ": "", "XX_A.xml": "<FDSNSta", "STATIONS": "A 45 100\n"}
    for name, text in (stray | damaged).items():
        (tmp_path / name).write_text(text)
    assert {path.name for path in sort_files(tmp_path.iterdir()).unknown} == set(stray)


def test_the_commonest_reason_comes_with_its_cure(tmp_path):
    (tmp_path / "event/traces").mkdir(parents=True)
    write_event(tmp_path / "event/CMTSOLUTION")
    _up().write(str(tmp_path / "event/traces/a"), "MSEED")
    study = Study.open(write_study(tmp_path, "basename: x\nwaveforms: event\n"))

    def advice(*statuses):
        return commonest_reason(study, pd.DataFrame({"status": statuses}))

    assert f"move the records in {tmp_path / 'event/traces'} up" in advice("no_records")
    assert "record_units" in advice("gap", "no_response", "no_response")
