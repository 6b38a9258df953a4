"""ASDF files, with records whose delays are known."""

from dataclasses import replace
from datetime import timedelta

import h5py
import numpy as np
import obspy
import pyasdf
import pytest
from obspy.core import inventory as metadata
from support import EVENT, write_event, write_study

import sola_tomo as st
from sola_tomo.data import asdf
from sola_tomo.data.folders import sort_files
from sola_tomo.data.records import EventRecords
from sola_tomo.measurement.reference import measurement_axis
from sola_tomo.study.folder import Study
from sola_tomo.study.stages.events import find_events

STATIONS = [st.Station("XX", "A", 45, 85), st.Station("XX", "B", -35, 70)]
LATER = replace(EVENT, name="LATER", time=EVENT.time + timedelta(days=3), latitude_deg=14)
ORIGIN, GAIN = obspy.UTCDateTime(EVENT.time), 1e9
SETTINGS = "basename: t\nperiods_s: [120]\ncrust: none\nfigures: {paths: false}\nwaveforms: "


def inventory():
    response = metadata.Response.from_paz([], [], GAIN, 1.0, "M/S", "COUNTS")
    sites = []
    for station in STATIONS:
        place = station.latitude_deg, station.longitude_deg, 0
        channel = metadata.Channel("LHZ", "", *place, 0, 0, -90, response=response)
        sites.append(metadata.Station(station.code, *place, channels=[channel]))
    return obspy.Inventory([metadata.Network("XX", sites)])


def constant(value, code="A", start=ORIGIN - 1000, samples=3000):
    header = {"network": "XX", "station": code, "channel": "LHZ", "starttime": start}
    return obspy.Trace(np.full(samples, value, dtype=np.int32), header)


def write(path, events=(), records=()):
    """`records` are a trace, its tag, and perhaps the name of the event that it is linked to."""
    held = {e.name: obspy.read_events(write_event(path.with_name(".cmt"), e))[0] for e in events}
    with pyasdf.ASDFDataSet(str(path), mode="w", compression=None) as data:
        if held:
            data.add_quakeml(obspy.Catalog(list(held.values())))
        data.add_stationxml(inventory())
        for trace, tag, *linked in records:
            data.add_waveforms(trace, tag, event_id=[held[name] for name in linked] or None)
    return path


def records_of(path, event=EVENT):
    return EventRecords(event, sort_files([path]), measurement_axis(np.array([50.0])))


def values_at(records, station="XX_A"):
    return [trace.data[0] for trace in records.sensors[station][0].traces["Z"]]


def test_a_whole_study_is_measured_from_one_file(tmp_path, command):
    modes = st.compute_modes("prem", "rayleigh", 20)
    late_s = {("TEST", "A"): 5, ("TEST", "B"): -3, ("LATER", "A"): 2, ("LATER", "B"): 7}
    records = []
    for event in (EVENT, LATER):
        waves = st.synthesize(modes, event, STATIONS, dt_s=2, npts=3000, units="vel")
        for trace in waves.select(component="Z"):
            trace.stats.channel, trace.data = "LHZ", GAIN * trace.data
            records.append((trace.copy(), "synthetic", event.name))
            trace.stats.starttime += late_s[event.name, trace.stats.station]
            records.append((trace, "raw_recording"))
    write(tmp_path / "all.h5", [EVENT, LATER], records)
    command("measurement_MT", "-C", write_study(tmp_path, SETTINGS + "all.h5"), "--jobs", 1)
    table = st.read_delays(tmp_path / "outputs/measurement/t_delays.csv")
    found = {(row.event, row.station[3:]): row.delay_s for row in table.itertuples()}
    assert found == pytest.approx(late_s, abs=0.3)
    assert table["dlna"].to_numpy() == pytest.approx(0, abs=0.05)


def test_sources_and_stations_are_read_alone(tmp_path):
    path = write(tmp_path / "all.h5", [EVENT, LATER])
    assert [event.time for event in st.read_events(path)] == [EVENT.time, LATER.time]
    assert st.read_event(path, "later").latitude_deg == 14
    assert st.read_stations(path) == STATIONS


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        (["processed", "raw_recording", "synthetic"], 1),
        (["displacement", "synthetic", "observed"], 2),
        (["synthetic", "mine"], 1),
        (["synthetic"], 0),
    ],
)
def test_one_tag_is_used(tmp_path, tags, expected):
    path = write(tmp_path / "a.h5", records=[(constant(n), tag) for n, tag in enumerate(tags)])
    assert values_at(records_of(path)) == [expected]


def test_tags_that_cannot_be_ranked_are_not_mixed(tmp_path):
    path = write(tmp_path / "a.h5", records=[(constant(1), "first"), (constant(2), "second")])
    assert "tags first, second" in records_of(path).failures[path]


def test_a_synthetic_never_stands_in_for_a_missing_record(tmp_path):
    records = [(constant(1), "raw_recording"), (constant(2, "B"), "synthetic")]
    assert list(records_of(write(tmp_path / "a.h5", records=records)).sensors) == ["XX_A"]


def test_records_go_to_the_source_that_they_are_linked_to(tmp_path):
    twin = replace(EVENT, name="TWIN", longitude_deg=-60)
    records = [(constant(1), "one", "TEST"), (constant(2), "two", "TWIN")]
    path = write(tmp_path / "a.h5", [EVENT, twin], records)
    assert [values_at(records_of(path, event)) for event in (EVENT, twin)] == [[1], [2]]


def test_only_the_events_part_of_a_long_record_is_read(tmp_path):
    long = constant(0, start=ORIGIN - 100_000.25, samples=200_000)
    long.data = np.arange(200_000, dtype=np.int32)
    records = records_of(write(tmp_path / "a.h5", records=[(long, "raw_recording")]))
    (trace,) = records.sensors["XX_A"][0].traces["Z"]
    assert len(trace) < 20_000
    assert trace.stats.starttime - long.stats.starttime == trace.data[0]


def test_a_damaged_station_costs_only_itself(tmp_path, caplog):
    path = write(tmp_path / "a.h5", records=[(constant(1, c), "raw_recording") for c in "AB"])
    with h5py.File(path, "r+") as file:
        for name, part in file["Waveforms/XX.B"].items():
            if name == "StationXML":
                part[:100] = 0
            else:
                del part.attrs["starttime"]
    records = records_of(path)
    assert records.station(records.sensors["XX_A"][0]) == STATIONS[0]
    assert [file.name for file in records.failures] == ["XX_B"]
    assert "StationXML of XX.B is damaged" in caplog.text


def test_each_event_gets_its_own_files_and_a_cut_file_costs_only_itself(tmp_path, caplog):
    (folder := tmp_path / "data").mkdir()
    first, second = (write(folder / f"{e.name}.h5", [e]) for e in (EVENT, LATER))
    common = write(folder / "stations.h5")
    (folder / "cut.h5").write_bytes(first.read_bytes()[:5000])
    for pattern in ("data", "data/*.h5"):
        found = {
            r.name: r for r in find_events(Study.open(write_study(tmp_path, SETTINGS + pattern)))
        }
        assert found["TEST"].files.records == [first, common]
        assert found["LATER"].files.records == [second, common]
        assert "cut.h5: not readable as ASDF" in found["cut.h5"].event


def test_a_source_file_beside_it_comes_first(tmp_path):
    (folder := tmp_path / "data").mkdir()
    write(folder / "A.h5", [EVENT, LATER])
    write_event(folder / "CMTSOLUTION", replace(EVENT, depth_km=99))
    (found,) = find_events(Study.open(write_study(tmp_path, SETTINGS + "data")))
    assert found.event.depth_km == 99


def test_without_pyasdf_the_message_says_how_to_get_it(tmp_path, command, monkeypatch):
    write(tmp_path / "all.h5", [EVENT])
    monkeypatch.setattr(asdf, "find_spec", lambda name: None)
    study = write_study(tmp_path, SETTINGS + "all.h5")
    assert "pip install pyasdf" in command("measurement_MT", "-C", study, status=2)
