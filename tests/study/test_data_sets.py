"""Several data sets in one study: their offsets, and their names in the figures and the report."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.data.delays import path_ends, travelled_km
from sola_tomo.data.offsets import mean_offset
from sola_tomo.geometry import points_along
from sola_tomo.graphics.report import Report
from sola_tomo.study.figures.data_sets import report_data_sets
from sola_tomo.study.folder import Study


def with_delays(rows, random, offset_s=0.0):
    """In an Earth that is slow by up to 2 % at 100 s, and by more at shorter periods."""
    points = points_along(*path_ends(rows), np.linspace(0.01, 0.99, 50))
    slowness = 0.02 * points[..., 2].mean(axis=1) * (1 - np.log(rows["period_s"] / 100))
    delay_s = slowness * travelled_km(rows) / 4 + random.normal(0, 2, len(rows)) + offset_s
    reference = st.compute_dispersion("prem", "rayleigh", np.unique(rows["period_s"]))
    own = np.unique(rows["period_s"], return_inverse=True)[1]
    velocity_km_s = reference.velocities_at_sea_level_km_s[0][own]
    return rows.assign(delay_s=delay_s, sigma_s=2.0, c_ref_km_s=velocity_km_s)


def test_a_known_offset_is_found_where_the_earth_is_slow_as_well(tmp_path, command):
    random = np.random.default_rng(0)
    with_delays(random_paths(1, 1200, (80, 100)), random).to_csv(tmp_path / "all.csv", index=False)
    north = random_paths(2, 700, (90, 100.5, 200)).query("src_lat > 10 and rec_lat > 10")
    north = with_delays(north, random, np.where(north["period_s"] == 90, -3.0, 1.5))
    assert north["delay_s"].mean() > 10
    north.to_csv(tmp_path / "north.csv", index=False)
    settings = "basename: x\ncrust: none\nellipticity: false\noutlier_sigmas: 0\ndelays: "
    write_study(tmp_path, settings + "[{path: north.csv, name: ours}, all.csv]\n")
    log = command("measurement_MT", "-C", tmp_path, "--jobs", 1)
    assert '"ours" is later than "all.csv" by -' in log
    offsets = pd.read_csv(path := tmp_path / "outputs/measurement/x_offsets.csv")
    assert offsets["period_s"].tolist() == [90, 100.5, 200]
    np.testing.assert_allclose(offsets["offset_s"], [-3, 1.5, np.nan], atol=0.8)
    assert offsets["offset_sigma_s"][:2].between(0.15, 0.6).all()

    report = Report("")
    delays = st.read_delays(tmp_path / "outputs/measurement/x_delays.csv")
    report_data_sets(report, Study.open(tmp_path), delays)
    assert f"{offsets['offset_s'][0]:+.2f}" in report.html() and "ours" in report.html()
    labels = st.plot_delays(delays, Figure().subplots()).get_legend_handles_labels()[1]
    assert labels == ["Rayleigh, ours", "Rayleigh, all.csv"]

    write_study(tmp_path, settings + "north.csv\n")
    command("measurement_MT", "-C", tmp_path, "--jobs", 1)
    assert not path.exists()


@pytest.mark.parametrize(("by_source_s", "by_station_s"), [(0, 0), (3, 0), (2, 2)])
def test_the_error_of_an_offset_is_its_scatter_over_many_draws(by_source_s, by_station_s):
    random = np.random.default_rng(1)
    groups = random.integers(25, size=500), random.integers(40, size=500)

    def draw():
        shared = random.normal(0, by_source_s, 25)[groups[0]]
        shared += random.normal(0, by_station_s, 40)[groups[1]]
        return mean_offset(shared + random.normal(0, 2, 500), 0, groups)

    offset_s, sigma_s, _ = np.array([draw() for _ in range(400)]).T
    assert np.sqrt(np.mean(sigma_s**2)) == pytest.approx(offset_s.std(), rel=0.17)
