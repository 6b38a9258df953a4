"""Times and lengths for a bare list of paths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from support import write_event, write_study

import sola_tomo as st
from sola_tomo.data.pairs import read_pairs

SETTINGS = "basename: x\ncrust: simple\nperiods_s: [60]\nellipticity: false\n"
DEGREE_KM = 6371 * np.pi / 180


def written(folder, name):
    path = folder / "outputs/crust" / f"x_{name}"
    return pd.read_csv(path) if path.suffix == ".csv" else sparse.load_npz(path)


def test_the_time_is_the_sum_of_lengths_over_local_velocities(tmp_path, command):
    (tmp_path / "pairs").write_text("0.001 -30.5 0.001 20\n5 5 5 5\n-30 140 50 -100\n")
    study = write_study(tmp_path, SETTINGS)
    assert "Left out: 1 paths" in command("crust_compute_fwd", "pairs", "--lengths", "-C", study)
    command("crust_paral", "-C", study, "--jobs", 1)
    velocity = xr.load_dataset(tmp_path / "outputs/crust/x_phase_velocity.nc")["rayleigh"][0]
    times, lengths_km = written(tmp_path, "path_times.csv"), written(tmp_path, "path_lengths.npz")
    expected_s = lengths_km @ (1 / velocity.to_numpy().ravel())
    np.testing.assert_allclose(times["phase_time_s"], expected_s, rtol=1e-6)
    assert np.abs(times["crust_s"]).min() > 1
    along = velocity.copy(data=lengths_km[[0]].toarray().reshape(velocity.shape)).sel(latitude=0.5)
    expected_km = np.r_[0, 0.5, np.ones(50), 0] * DEGREE_KM
    np.testing.assert_allclose(along.sel(longitude=slice(-32, 21)), expected_km, atol=1e-3)


def test_sources_and_stations_get_what_a_delay_table_gets(tmp_path, command):
    write_event(tmp_path / "source")
    (tmp_path / "stations").write_text("A XX 50 80\nB XX -20 -40\n")
    rows = (
        "src_lat src_lon rec_lat rec_lon wave period_s c\n10 20 50 80 R 60 4\n10 20 -20 -40 R 60 4"
    )
    (tmp_path / "table").write_text(rows)
    study = write_study(tmp_path, SETTINGS.replace("ellipticity: false", "delays: table"))
    command("crust_compute_fwd", "source", "stations", "-C", study)
    command("crust_compute_fwd", "--lengths", "-C", study)
    times, paths = written(tmp_path, "path_times.csv"), written(tmp_path, "paths.csv")
    table = st.read_delays(tmp_path / "outputs/measurement/x_delays.csv")
    assert list(times["station"]) == ["XX_A", "XX_B"]
    for column in ("c_ref_km_s", "crust_s", "ellipticity_s"):
        np.testing.assert_allclose(times[column], table[column], rtol=1e-6)
    distance_km = dict(zip(times["rec_lat"], times["distance_km"], strict=True))
    totals_km = written(tmp_path, "path_lengths.npz").sum(axis=1)
    np.testing.assert_allclose(totals_km, paths["rec_lat"].map(distance_km))


def test_a_header_gives_the_order(tmp_path):
    (tmp_path / "pairs").write_text("station;stlo;stla;evlo;evla\n007;1,5;2;3;4\n")
    assert read_pairs(tmp_path / "pairs").iloc[0].tolist() == ["", "007", 4, 3, 2, 1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3 4\n1 2 north 4\n", "line 2: expected 4 values"),
        ("1 2 3 4\n120 2 3 4\n", "line 2: .*latitude"),
        ("1 2 3 4 5\n", "line 1: name each column"),
        ("event lat1 lon1 lat2 lon2\nA 1 2 3 4\nTotal 1 2 3 4\n", "line 3: this sums up"),
        ("", "it lists no path"),
    ],
)
def test_a_wrong_list_is_told_what_is_wrong(tmp_path, text, message):
    (tmp_path / "pairs").write_text(text)
    with pytest.raises(st.InputError, match=message):
        read_pairs(tmp_path / "pairs")
