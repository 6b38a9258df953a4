"""ObsPy's objects, and files, in place of our sources and stations."""

import obspy
import pytest
from obspy.core.util import get_example_file

import sola_tomo as st
from sola_tomo.data.conversions import as_event, as_station, as_stations

NDK = get_example_file("multiple_events.ndk")


def test_an_obspy_event_is_the_source_that_we_read():
    catalogue, ours = obspy.read_events(NDK), st.read_events(NDK)[1]
    for held in (catalogue[1], catalogue[1:2], [ours]):
        event = as_event(held)
        assert (event.name, event.time) == (ours.name, ours.time)
        assert (event.depth_km, event.half_duration_s) == (ours.depth_km, ours.half_duration_s)
        assert event.moment_tensor_nm == pytest.approx(ours.moment_tensor_nm)
    for held, message in (
        (catalogue, "one earthquake, but got 6"),
        (obspy.read_events()[0], "no origin with a moment tensor"),
        ([ours, ours], "2 point sources"),
        (3.0, "not float"),
        ((10, 20), "not int"),
    ):
        with pytest.raises(st.InputError, match=message):
            as_event(held)


def test_inventories_and_streams_give_each_station_once():
    inventory, stream = obspy.read_inventory(), obspy.read()
    assert [station.name for station in as_stations(inventory)] == ["GR_FUR", "GR_WET", "BW_RJOB"]
    expected = st.Station("BW", "RJOB", 47.737167, 12.795714)
    assert as_station(inventory.select(station="RJOB")) == as_station(inventory[1]) == expected
    assert as_stations([inventory[0][0], expected])[0].latitude_deg == pytest.approx(48.162899)
    with pytest.raises(st.InputError, match="does not say where"):
        as_stations(stream)
    for trace in stream:
        trace.stats.sac = {"stla": 47.737167, "stlo": 12.795714}
    assert as_station(stream) == expected
    for held in (inventory, (10.0, 20.0), None, {"A": 1}):
        with pytest.raises(st.InputError, match="expected"):
            as_station(held)
