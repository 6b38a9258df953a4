"""The phase that a source's own column adds, against mode sums in that column."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal.windows import tukey
from support import EVENT, write_study

import sola_tomo as st
from sola_tomo.crust.columns import Columns
from sola_tomo.crust.model import CRUST_GRID, simple_crust
from sola_tomo.crust.sources import source_delay_s
from sola_tomo.data.delays import MECHANISM, PLACES, travelled_km

PREM = st.RadialModel(st.load_model("prem_noocean").knots_si, -1)
COLUMNS = Columns(PREM, simple_crust())
SOURCE = replace(EVENT, latitude_deg=50.0, longitude_deg=100.0, depth_km=30.0)
PERIODS_S = np.array([60.0, 80.0, 100.0])


def rows_to(latitude_deg, wave, event=SOURCE):
    """Paths due south, on which east is the transverse direction."""
    places = event.latitude_deg, event.longitude_deg, latitude_deg, event.longitude_deg
    facts = zip(PLACES + MECHANISM, (*places, event.depth_km, *event.moment_tensor_nm), strict=True)
    return pd.DataFrame(dict(facts) | {"wave": wave, "overtone": 0, "period_s": PERIODS_S})


def phase_left_by_the_path_rad(model, rows):
    wave, length_km = rows["wave"][0], travelled_km(rows)
    modes = st.compute_modes(model, wave, 25, max_overtone=0)
    station = st.Station("XX", "A", rows["rec_lat"][0], rows["rec_lon"][0])
    stream = st.synthesize(modes, replace(SOURCE, half_duration_s=40), [station], dt_s=5, npts=1000)
    trace = stream.select(component="Z" if wave == "rayleigh" else "E")[0]
    motion, omega = np.diff(trace.data) * tukey(999, 0.4), 2 * np.pi / PERIODS_S
    spectrum = np.exp(1j * np.outer(omega, trace.times()[1:])) @ motion
    velocity_km_s = st.compute_dispersion(model, wave, PERIODS_S).velocities_at_sea_level_km_s[0]
    return np.angle(spectrum) - omega * length_km / velocity_km_s


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_it_is_what_the_path_does_not_explain_in_a_mode_sum(wave):
    rows = rows_to(-40, wave)
    column = COLUMNS.model(int(CRUST_GRID.locate(50, 100)), "continent")
    own, plain = (phase_left_by_the_path_rad(model, rows) for model in (column, PREM))
    expected_s = np.angle(np.exp(1j * (own - plain))) * PERIODS_S / (2 * np.pi)
    assert np.abs(expected_s).max() > 0.9
    np.testing.assert_allclose(source_delay_s(COLUMNS, rows), expected_s, atol=0.15)


def test_rows_without_one_usable_mechanism_get_none():
    rows = rows_to(-40, "rayleigh")
    for change in ({"mrr_nm": np.nan}, {"mtt_nm": np.inf}, {"src_depth_km": 3e4}):
        assert not source_delay_s(COLUMNS, rows.assign(**change)).any()
    assert not source_delay_s(COLUMNS, rows.assign(major_fraction=0.5)).any()
    assert not source_delay_s(COLUMNS, rows.drop(columns=MECHANISM)).any()


def test_the_major_arc_leaves_the_other_way():
    south, north = rows_to(-40, "rayleigh").assign(major_fraction=1.0), rows_to(80, "rayleigh")
    np.testing.assert_allclose(source_delay_s(COLUMNS, south), source_delay_s(COLUMNS, north))


def test_a_source_in_the_sea_is_put_on_the_basement():
    rows = rows_to(-40, "love", replace(SOURCE, latitude_deg=0.0, longitude_deg=-150.0))
    own = Columns(COLUMNS.model(int(CRUST_GRID.locate(0, -150)), "ocean"), COLUMNS.crust)
    assert np.abs(source_delay_s(own, rows.assign(src_depth_km=5))).max() < 1e-3
    assert np.isfinite(source_delay_s(COLUMNS, rows.assign(src_depth_km=-1))).all()


@pytest.mark.parametrize("route", ["local_modes", "path_average"])
def test_a_study_adds_it_to_the_crust_unless_told_not_to(tmp_path, command, route):
    rows = rows_to(-40, "love").assign(c_ref_km_s=4.6, delay_s=0.0, sigma_s=1.0)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    settings = f"basename: x\ncrust: simple\ncrust_route: {route}\ndelays: rows.csv\n"
    tables = []
    for more in ("", "source_crust: false"):
        command("crust_compute_fwd", "-C", write_study(tmp_path, settings + more))
        tables.append(st.read_delays(tmp_path / "outputs/measurement/x_delays.csv"))
    expected_s = source_delay_s(Columns(st.load_model("prem"), simple_crust()), rows)
    np.testing.assert_allclose(tables[0]["source_s"], expected_s, atol=1e-3)
    np.testing.assert_allclose(tables[0]["crust_s"] - tables[1]["crust_s"], expected_s, atol=2e-3)
