"""The main job on real records, bad ones included."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import map_prediction_s, write_study

from sola_tomo.cli import main

GSN, DEEP = "C201711191509A", "C200811240902A"


@pytest.fixture(scope="module")
def paths(shared):
    table = pd.read_csv(shared / "data/waveforms/paths.csv")
    return table.assign(station=table["station"].str.split(".").str[:2].str.join("_"))


@pytest.fixture(scope="module")
def study(shared, paths, tmp_path_factory):
    folder, waveforms = tmp_path_factory.mktemp("real"), shared / "data/waveforms"
    events = [GSN, DEEP, *paths.query("set in ('hawaii', 'single')")["event"].unique()]
    events += paths.query("set == 'gimel'")["event"].tolist()[::6]
    for name in ("no source", "broken"):
        shutil.copytree(waveforms / events[-1], folder / name, copy_function=shutil.copyfile)
        (folder / name).chmod(0o755)
    (folder / "no source/CMTSOLUTION").unlink()
    (folder / "broken/records.mseed").write_bytes(b"000001D " + bytes(range(200)))
    write_study(
        folder,
        f"basename: real\ncrust: {shared}/data/crust1\nwaves: [rayleigh, love]\nperiods_s: [40, "
        "60, 80, 100, 150]\n"
        f"waveforms: {[str(waveforms / event) for event in events] + ['no source', 'broken']}\n"
        "grid: {spacing_deg: 6, top_km: 25, bottom_km: 325, thickness_km: 60}\n",
    )
    assert main(["invert", "-C", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def delays(study):
    return pd.read_csv(study / "outputs/measurement/real_delays.csv")


@pytest.mark.parametrize(
    ("wave", "period_s", "least"),
    [("rayleigh", 60, 50), ("rayleigh", 80, 50), ("rayleigh", 100, 50), ("love", 100, 40)],
)
def test_delays_agree_with_a_published_map(shared, delays, wave, period_s, least):
    rows = delays.query(
        "event == @GSN and wave == @wave and period_s == @period_s and status == 'ok'"
    )
    predicted_s = map_prediction_s(shared, rows)
    assert len(rows) >= least
    assert np.corrcoef(rows["delay_s"], predicted_s)[0, 1] >= 0.8
    # The maps fit Love waves less well, and one path more or less moves this median by 0.5 s.
    assert np.median(np.abs(rows["delay_s"] - predicted_s)) <= (5.5 if wave == "love" else 5)


def test_sea_floor_records_keep_their_cycles(shared, delays):
    """Release 0.1.0 accepted 102 of these. The maps themselves are often half a period off."""
    rows = delays.query("station.str.startswith('YS') and period_s == 40 and status == 'ok'")
    miss_s = rows["delay_s"] - map_prediction_s(shared, rows)
    assert len(rows) >= 250
    assert np.mean(np.abs(miss_s) >= 30) <= 0.05
    assert np.mean(np.abs(miss_s - miss_s.groupby(rows["event"]).transform("median")) >= 20) <= 0.02


def test_oceanic_love_waves_have_the_amplitudes_of_their_crust(delays):
    rows = delays.query("event == @GSN and wave == 'love' and period_s == 40 and crust_s < -15")
    rows = rows[rows["status"].isin(["ok", "amplitude"])]
    assert len(rows) >= 30
    assert np.mean(rows["status"] == "amplitude") < 0.25
    assert abs(rows["dlna"].median()) < 0.3


def test_bad_records_are_rejected(delays, paths):
    accepted = delays.query("status == 'ok'")

    def stations(event, wave):
        return set(accepted.query("event == @event and wave == @wave")["station"])

    assert not stations(GSN, "rayleigh") & {"IU_TRQA", "IU_SLBS", "IU_WVT", "IC_ENH", "IU_ANTO"}
    assert not stations(GSN, "love") & {"IU_TRQA", "IU_SLBS", "IU_WVT"}
    assert not stations(DEEP, "rayleigh") & {"II_ERM", "IU_MSKU", "IU_SAML", "IC_XAN"}
    assert len(stations(DEEP, "rayleigh")) > 40
    wrong_gain = paths[paths["note"].str.contains("times the event median", na=False)]
    assert len(wrong_gain) == 121
    assert accepted.merge(wrong_gain, on=["event", "station"]).empty


def test_every_record_is_accounted_for(delays, paths):
    expected = paths[paths["event"].isin(delays["event"])]
    assert set(zip(expected["event"], expected["station"], strict=True)) <= set(
        zip(delays["event"], delays["station"], strict=True)
    )
    assert set(delays.query("event == 'no source'")["status"]) == {"bad_source"}
    assert set(delays.query("station == 'records.mseed'")["status"]) == {"unreadable"}


def test_thin_coverage_shows_in_the_model(study):
    model = xr.load_dataset(study / "outputs/real_model.nc").sel(depth=115)
    dense, empty = (
        model.sel(latitude=lat, longitude=lon, method="nearest")
        for lat, lon in ((20, -170), (-45, 10))
    )
    assert dense["dlnvsv_localised"] and not empty["dlnvsv_localised"]
    assert 2 * dense["dlnvsv_lateral_resolution"] < empty["dlnvsv_lateral_resolution"].fillna(
        np.inf
    )
    blur = [x["dlnvsv_total_sigma"] ** 2 - x["dlnvsv_sigma"] ** 2 for x in (dense, empty)]
    assert 2 * blur[0] < blur[1].fillna(np.inf)
    assert model["dlnvsh_localised"].mean() < model["dlnvsv_localised"].mean() < 0.8
