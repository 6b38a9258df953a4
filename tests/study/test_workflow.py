"""get_data, crust and measurement_MT, on real records."""

import runpy
import sys

import numpy as np
import obspy
import pandas as pd
import pytest
from fdsn_server import DataCentre
from support import ROOT, write_study

import sola_tomo as st
from sola_tomo.text.files import read_text

SOURCE = "C201711191509A"


@pytest.fixture
def centre(shared):
    folder = shared / "data/waveforms" / SOURCE
    records = obspy.read(folder / "records.mseed").select(network="IU", station="[KM][IA][PJ]*")
    with DataCentre(records, obspy.read_inventory(folder / "stations.xml")) as running:
        yield running


def _study(folder, shared, centre):
    return write_study(
        folder,
        f"basename: cpacific\ncrust: {shared}/data/crust1\nperiods_s: [60, 100]\n"
        f"events: {{catalogue: {folder}/some.ndk}}\n"
        f"stations: {{provider: '{centre.url}', first_wait_s: 0.01}}\n",
    )


@pytest.fixture
def folder(shared, tmp_path):
    rows = read_text(shared / "data/gcmt/jan05_jun23.ndk.gz").splitlines()
    place = next(i for i, row in enumerate(rows) if row.startswith(SOURCE)) - 1
    (tmp_path / "some.ndk").write_text("\n".join(rows[place - 100 : place + 100]))
    return tmp_path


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
