"""get_data, crust and measurement_MT, with the real ObsPy client and real records."""

import runpy
import sys

import numpy as np
import obspy
import pandas as pd
import pytest
from fdsn_server import DataCentre
from support import ROOT, write_study

import sola_tomo as st
from sola_tomo.data import fdsn
from sola_tomo.data.selection import StationSelection
from sola_tomo.text.files import read_text

SOURCE = "C201711191509A"


@pytest.fixture(scope="module")
def running_centre(shared):
    centre = DataCentre(shared / "data/waveforms" / SOURCE)
    yield centre
    centre.shutdown()
    centre.server_close()


@pytest.fixture
def centre(running_centre):
    running_centre.faults, running_centre.asked, running_centre.most_open = [], [], 0
    return running_centre


def _study(folder, shared, centre, events="", stations=""):
    return write_study(
        folder,
        f"basename: cpacific\ncrust: {shared}/data/crust1\nperiods_s: [60, 100]\n"
        f"events: {{catalogue: {folder}/some.ndk, {events}}}\n"
        f"stations: {{provider: '{centre.url}', first_wait_s: 0.01, {stations}}}\n",
    )


@pytest.fixture
def folder(shared, tmp_path):
    rows = read_text(shared / "data/gcmt/jan05_jun23.ndk.gz").splitlines()
    place = next(i for i, row in enumerate(rows) if row.startswith(SOURCE)) - 1
    (tmp_path / "some.ndk").write_text("\n".join(rows[place - 100 : place + 100]))
    return tmp_path


def _records(folder):
    return sorted(path.stem for path in folder.glob("inputs/observed_seismograms/*/*.mseed"))


def test_the_workflow_for_one_pair(shared, centre, folder, command, monkeypatch):
    monkeypatch.chdir(_study(folder, shared, centre))
    pair, crust_name = [SOURCE, "IU_KIP"], f"cpacificcrust{SOURCE}IUKIP"
    monkeypatch.setattr(sys, "argv", ["get_data.py", "cpacific", *pair])
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(ROOT / "scripts/get_data.py", run_name="__main__")
    assert stopped.value.code == 0
    command("crust", "cpacific", *pair)
    command("measurement_MT", "cpacific", *pair, 1, crust_name)
    command("measurement_MT", crust_name, *pair, 0)
    command("measurement_MT", "cpacific", *pair)
    model = st.load_model(f"inputs/input_models/{crust_name}.txt")
    assert 3 < 6371 - model.solid_surface_km < 5.5  # the path is in the Pacific
    assert len(list(folder.glob("figures/crust_measurements/*.png"))) == 4
    assert len(list(folder.glob("outputs/synthetics/*.mseed"))) == 2
    crust, averaged, local = (
        st.read_delays(f"outputs/measurement/{name}_delays.csv")
        for name in (f"{crust_name}_crust", crust_name, "cpacific")
    )
    assert set(averaged["status"]) == set(local["status"]) == {"ok"}
    np.testing.assert_array_equal(crust["delay_s"], averaged["crust_s"])
    for column in ("c_ref_km_s", "delay_s", "crust_s", "ellipticity_s"):
        np.testing.assert_allclose(averaged[column], local[column], atol=1.0)

    command("get_data", "cpacific", SOURCE, "iu.majo")
    command("measurement_MT", "cpacific", SOURCE, "IU_MAJO")
    assert set(pd.read_csv("outputs/measurement/cpacific_delays.csv")["station"]) == {
        "IU_KIP",
        "IU_MAJO",
    }
    assert "no record of IU_NONE" in command(
        "measurement_MT", "cpacific", SOURCE, "IU_NONE", status=2
    )
    assert "no record of IU_NONE" in command("get_data", "cpacific", SOURCE, "IU_NONE", status=2)
    assert "no source called C1" in command("get_data", "cpacific", "C1", status=2)
    assert "no station name" in command("get_data", "cpacific", SOURCE, "../x", status=2)


def test_faults_are_waited_out_and_nothing_is_fetched_twice(shared, centre, folder, command):
    _study(folder, shared, centre, f"names: {SOURCE}", "networks: IC, max_distance_deg: 85")
    centre.faults += [429, 503, "cut", "cut without length", 307, 413]
    command("get_data", "-C", folder)
    assert not centre.faults
    assert len(_records(folder)) >= 4
    for name in _records(folder):
        stored = obspy.read(folder / f"inputs/observed_seismograms/{SOURCE}/{name}.mseed")
        for trace in stored:
            np.testing.assert_array_equal(
                trace.data, centre.records.select(id=trace.id)[0].data[: len(trace)]
            )
        assert len(stored) == 3 and len(stored[0]) > 4000
    assert [kind for kind, _ in centre.asked] == ["station", "response", "dataselect", "dataselect"]
    centre.asked.clear()
    command("get_data", "-C", folder)
    assert not centre.asked


def test_a_failure_is_reported_and_resumed(shared, centre, folder, command, monkeypatch):
    _study(folder, shared, centre, f"names: {SOURCE}", "names: [IU_KIP, IU_MAJO], retries: 1")
    monkeypatch.setattr("sola_tomo.study.stages.download._STATIONS_PER_REQUEST", 1)
    centre.faults += [None, 503, 503]
    assert "1 of 1 sources are incomplete" in command("get_data", "-C", folder, status=2)
    assert _records(folder) == ["IU_KIP"]
    centre.asked.clear()
    command("get_data", "-C", folder)
    assert centre.asked == [("dataselect", ["MAJO"])]


def test_sources_are_selected_and_connections_limited(shared, centre, folder, command):
    ranges = (
        "start: 2017-11-19, end: 2017-11-21, min_magnitude: 6.3, region_deg: [160, -170, -30, 0]"
    )
    _study(folder, shared, centre, ranges, "names: IU_KIP, connections: 2")
    command("get_data", "-C", folder)
    sources = [st.read_event(path) for path in folder.glob("inputs/sources/*")]
    assert len(sources) == 3 and all(source.magnitude > 6.25 for source in sources)
    assert _records(folder) == ["IU_KIP"]  # the centre answers 204 for the other two
    assert centre.most_open == 2
    centre.asked.clear()
    command("get_data", "-C", folder)
    assert not centre.asked


def test_iris_is_earthscope():
    urls = {
        fdsn.DataCentre(StationSelection(provider=name))._client.base_url
        for name in ("iris", "EarthScope")
    }
    assert len(urls) == 1
    with pytest.raises(st.InputError, match="unknown provider"):
        fdsn.DataCentre(StationSelection(provider="nowhere"))
