"""Dataless and full SEED, with the examples that ObsPy ships."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util import get_example_file
from obspy.io.xseed import Parser
from support import EVENT

import sola_tomo as st
from sola_tomo.data.folders import sort_files
from sola_tomo.data.records import EventRecords
from sola_tomo.data.responses import read_channels
from sola_tomo.measurement.reference import measurement_axis

DATALESS = Path(get_example_file("dataless.seed.BW_FURT"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("network", DATALESS.read_bytes),
        ("network.seed", DATALESS.read_bytes),
        ("network.gz", lambda: gzip.compress(DATALESS.read_bytes())),
        ("network.xml", lambda: Parser(str(DATALESS)).get_xseed()),
    ],
)
def test_the_place_and_the_response_come_from_the_blockettes(tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content())
    files = sort_files([path])
    assert (files.responses, files.records) == ([path], [])
    assert st.read_stations(path) == [st.Station("BW", "FURT", 48.162899, 11.2752)]
    (channel,) = (c for c in read_channels(path) if c.seed_id == "BW.FURT..EHZ")
    assert (channel.position_deg, channel.dip_deg) == ((48.162899, 11.2752), -90)
    # Far below the digital filters, the poles and zeros are the whole response.
    stated, frequency_hz = Parser(str(DATALESS)).get_paz(channel.seed_id), np.array([0.01, 0.03])
    s = 2j * np.pi * frequency_hz[:, None]
    shape = np.prod(s - stated["zeros"], 1) / np.prod(s - stated["poles"], 1)
    expected = stated["sensitivity"] * stated["gain"] * shape
    ratio = np.log(channel.response(frequency_hz) / expected)
    assert ratio.imag == pytest.approx(0, abs=1e-3)
    assert ratio.real == pytest.approx(0, abs=0.05)  # the stated sensitivity holds at 2 Hz


def test_a_full_volume_gives_records_and_places():
    files = sort_files([Path(get_example_file("arclink_full.seed"))])
    event = replace(EVENT, time=obspy.read(files.records[0])[0].stats.starttime)
    records = EventRecords(event, files, measurement_axis(np.array([50.0])))
    ((sensor,),) = records.sensors.values()
    listed = Parser(str(files.records[0])).blockettes[52][0]
    station = records.station(sensor)
    assert (station.latitude_deg, station.longitude_deg) == (listed.latitude, listed.longitude)


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda raw: raw[:9000], "ends inside"), (lambda raw: bytes(64) + raw[64:], "first record")],
)
def test_a_damaged_volume_is_reported(tmp_path, damage, message):
    (path := tmp_path / "BW.dataless").write_bytes(damage(DATALESS.read_bytes()))
    assert sort_files([path]).responses == [path]
    with pytest.raises(st.InputError, match=f"BW.dataless: .*{message}.*Fetch it again"):
        read_channels(path)
