"""Leaving out earthquakes and stations, and changing one's mind."""

from dataclasses import replace
from datetime import timedelta

import obspy
import pandas as pd
import pytest
from support import EVENT, random_paths, write_event, write_study

import sola_tomo as st
from sola_tomo.measurement.event import Measurer

STATIONS = [st.Station("XX", "NEAR", 40, 50), st.Station("YY", "FAR", 55, 130)]
SMALL = replace(EVENT, name="C202001010000A")
LARGE = replace(
    EVENT,
    name="C202002010000A",
    time=EVENT.time + timedelta(days=31),
    moment_tensor_nm=tuple(10 * m for m in EVENT.moment_tensor_nm),
)
SETTINGS = "basename: b\ncrust: none\nperiods_s: [100]\nrecord_units: m\nwaveforms: 'records/*'\n"


@pytest.fixture
def run(tmp_path, command, monkeypatch):
    """Returns the accepted pairs, the table, the events that were measured, and the log."""
    modes, measured = st.compute_modes("prem", "rayleigh", 15, max_overtone=0), []
    for event in (SMALL, LARGE):
        (folder := tmp_path / "records" / event.name).mkdir(parents=True)
        write_event(folder / "CMTSOLUTION", event)
        traces = st.synthesize(modes, event, STATIONS, dt_s=4, npts=1200).select(component="Z")
        for trace, station in zip(traces, STATIONS, strict=True):
            trace.stats.sac = {"stla": station.latitude_deg, "stlo": station.longitude_deg}
            obspy.Stream([trace]).write(str(folder / f"{station.code}.sac"), format="SAC")
    measure = Measurer.measure_event

    def counting(self, records, others):
        measured.append(records.event.name)
        return measure(self, records, others)

    monkeypatch.setattr(Measurer, "measure_event", counting)

    def with_settings(more):
        measured.clear()
        write_study(tmp_path, f"{SETTINGS}measurement: {{min_snr: 0}}\n{more}")
        log = command("measurement_MT", "-C", tmp_path, "--jobs", 1)
        table = pd.read_csv(tmp_path / "outputs/measurement/b_delays.csv")
        accepted = table.query("status == 'ok'")
        pairs = set(zip(accepted["event"], accepted["station"], strict=True))
        return pairs, table, list(measured), log

    return with_settings


def test_changing_ones_mind_keeps_the_rows_and_measures_nothing(run):
    everything, first, _, _ = run("")
    assert len(everything) == 4
    for more, gone in {
        "leave_out: {events: 202002010000a}": LARGE.name,
        "leave_out: {stations: [yy.*]}": "YY_FAR",
        "events: {max_magnitude: 7}": LARGE.name,
        "stations: {networks: YY}": "XX_NEAR",
        "stations: {max_distance_deg: 60}": "YY_FAR",
        "": None,
    }.items():
        pairs, table, measured, _ = run(more)
        assert pairs == {pair for pair in everything if gone not in pair}
        assert set(table["status"]) <= {"ok", "left_out"}
        assert table["delay_s"].equals(first["delay_s"]) and not measured


def test_an_event_that_is_left_out_from_the_start_is_listed_but_not_measured(run):
    _, table, measured, log = run("events: {max_magnitude: 7}")
    assert measured == [SMALL.name] and "Too large" not in log
    (row,) = table.query("event == @LARGE.name").itertuples()
    assert (row.status, row.detail) == ("left_out", "outside the setting events")
    pairs, _, measured, _ = run("")
    assert measured == [LARGE.name] and len(pairs) == 4


def test_rows_of_tables_are_left_out_and_a_mistyped_name_is_reported(tmp_path, command):
    rows = random_paths(0, 6).assign(event="E", station=list("AABBCC"), c_ref_km_s=4.09)
    rows.assign(delay_s=1.0, sigma_s=1.0).to_csv(tmp_path / "rows.csv", index=False)
    settings = "basename: b\ncrust: none\ndelays: rows.csv\nleave_out: {stations: [B, KPI]}"
    log = command("crust_compute_fwd", "-C", write_study(tmp_path, settings))
    table = st.read_delays(tmp_path / "outputs/measurement/b_delays.csv")
    assert list(table["status"]) == ["ok"] * 2 + ["left_out"] * 2 + ["ok"] * 2
    assert "no row has the name KPI." in log
