"""The figures of a study, from a small solved one and from a made-up joint model."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import random_paths, write_study

import sola_tomo as st
from sola_tomo.data.netcdf import on_grid
from sola_tomo.graphics.appraisal import draw_fit
from sola_tomo.inversion.noise.model import NoiseModel
from sola_tomo.study.figures import averages
from sola_tomo.study.figures.artist import Artist
from sola_tomo.study.figures.comparisons import draw_split_test
from sola_tomo.study.figures.report import report_html
from sola_tomo.study.figures.single import report_figure
from sola_tomo.study.folder import Study

SETTINGS = """\
basename: small
delays: table.csv
crust: none
grid: {spacing_deg: 30, top_km: 30, bottom_km: 190, thickness_km: 80}
figures: {depths_km: 70}
"""
GRID = st.Grid.regular(30, [30, 110, 190])
NORTH = np.tile(GRID.latitude_deg > 0, 2)
EAST = np.tile(GRID.longitude_deg > 0, 2)
TABLE = random_paths(0, 200, (60,)).assign(c_ref_km_s=4.0, delay_s=0.0, sigma_s=1.0)


@pytest.fixture
def folder(tmp_path):
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    yield write_study(tmp_path, SETTINGS)
    plt.close("all")


def _dataset(**fields):
    """Localised in the north. The south has wild values, which must count nowhere."""
    return xr.Dataset(
        {
            name: on_grid(GRID, np.where(NORTH, value, 0 if "localised" in name else 99), name, "%")
            for name, value in fields.items()
        }
    )


@pytest.fixture
def artist(folder):
    fields = {"xi": np.where(EAST, 1.1, 1.01), "xi_sigma": 0.01, "xi_reference": 1.1}
    for name, size in {"vs": 1, "xi": np.where(EAST, 0.5, -9), "vsv": 1, "vsh": 3}.items():
        parts = {"": size, "_sigma": 1.3, "_sigma_data": 0.3, "_sigma_crust": 0.4}
        parts |= {"_sigma_leakage": 1.2, "_localised": 1}
        fields |= {f"dln{name}{ending}": value for ending, value in parts.items()}
    artist = Artist(Study.open(folder), TABLE)
    artist.model = _dataset(**fields).assign_attrs(noise_model="Noise <b>.", assumptions="Vp & co.")
    return artist


def _maps(figure):
    return [ax.images[0] for ax in figure.axes if ax.images]


def _values(image):
    """At 45°N, in the west and in the east."""
    values = image.get_array()
    row = values[int(0.83 * len(values))].compressed()
    return row[-len(row) // 4], row[len(row) // 4]  # the map is centred on the Pacific


def test_a_figure_of_the_report_is_returned_and_nothing_is_written(folder):
    st.open_study(folder)
    before = set(folder.rglob("*"))
    figure = report_figure(folder, "vsv_resolution", depths_km=[70, 150])
    assert set(folder.rglob("*")) == before and len(_maps(figure)) == 6
    for letter, image in zip("abcdef", _maps(figure), strict=True):
        assert {f"({letter})", "0°"} < {text.get_text() for text in image.axes.texts}
    assert "Vertical width (km)" in [ax.get_xlabel() for ax in figure.axes]
    with plt.style.context("sola_tomo.paper"):
        assert _maps(figure)[0].axes.title.get_size() == plt.rcParams["axes.titlesize"] == 8
    for name, settings, words in (
        ("nothing", {}, "vsv_section1, .*coverage"),
        ("vsv", {"depth": 70}, "no setting depth"),
        ("vsv", {"depths_km": 900}, "900 km is outside"),
    ):
        with pytest.raises(st.InputError, match=words):
            report_figure(folder, name, **settings)


def test_velocities_share_one_scale_that_the_localised_cells_set(artist):
    assert [artist.limits(name) for name in ("vs", "vsh", "xi")] == [(-3, 3), (-3, 3), (-9, 9)]
    averages.draw_section(artist, "vs", ((45, 10), (45, 90)), figure := Figure())
    assert _maps(figure)[0].get_clim() == figure.axes[1].collections[0].get_clim() == (-3, 3)


def test_anisotropy_is_tested_against_the_reference_and_against_one(artist):
    caption = averages.draw_anisotropy(artist, figure := Figure())
    assert [_values(image) for image in _maps(figure)] == [(1.01, 1.1), (-1, 0), (0, 1)]
    assert "50 % of the localised" in caption and "50 % from 1" in caption


def test_the_budget_is_of_the_localised_cells(artist):
    averages.draw_budget(artist, figure := Figure())
    found = {line.get_label()[:4]: line.get_xydata().tolist() for line in figure.axes[0].lines}
    sizes = {"Tota": 1.3, "Data": 0.3, "Crus": 0.4, "Leak": 1.2}
    assert len(figure.axes) == 4
    assert found == {name: [[size, 70], [size, 150]] for name, size in sizes.items()}


def test_the_split_test_shows_both_halves_and_the_band(artist):
    significance = np.where(EAST, 1.5, -2.5)
    halves = _dataset(xi_first=1, xi_second=-1, xi_significance=significance, xi_localised=1)
    halves["xi_rms_sigmas"] = "depth", [1.1, 2.0]
    halves["xi_raw_rms_sigmas"] = "depth", [1.3, 2.2]
    halves["xi_rms_sigmas_low"] = "depth", [0.8, 0.7]
    halves["xi_rms_sigmas_high"] = "depth", [1.2, 1.3]
    draw_split_test(artist, halves, figure := Figure())
    assert [_values(image) for image in _maps(figure)] == [(1, 1), (-1, -1), (-2, 1)]
    (curve,) = (ax for ax in figure.axes if ax.get_xlabel() == "Depth (km)")
    assert curve.lines[0].get_xydata().tolist() == [[70, 1.1], [150, 2.0]]
    assert curve.lines[1].get_xydata().tolist() == [[70, 1.3], [150, 2.2]]
    assert set(curve.collections[0].get_paths()[0].vertices[:, 1]) == {0.7, 0.8, 1.2, 1.3}


def test_the_fit_has_a_panel_for_each_branch():
    fit = pd.DataFrame({"wave": ["love", "love", "rayleigh"], "overtone": [0, 1, 0]})
    fit = fit.assign(period_s=50, data_rms_s=9, residual_rms_s=[1, 2, 3], sigma_rms_s=4)
    draw_fit(figure := Figure(), fit)
    residuals = {ax.get_title(): ax.lines[1].get_ydata().item() for ax in figure.axes}
    assert residuals == {"Love": 1, "Love, overtone 1": 2, "Rayleigh": 3}


def test_the_report_numbers_its_figures_and_says_what_it_assumes(artist):
    halves = _dataset(dlnvs_first=1, dlnvs_second=1, dlnvs_significance=0, dlnvs_localised=1)
    rms = "depth", [1.0, np.nan]
    ends = "rms_sigmas", "raw_rms_sigmas", "rms_sigmas_low", "rms_sigmas_high"
    drawn = artist.split_test(halves.assign({f"dlnvs_{end}": rms for end in ends}))
    artist.table = TABLE.assign(status="ok")
    page = report_html(artist, NoiseModel("stated", []), [drawn, drawn])
    assert drawn.stem.name == "small_vs_split_test"
    assert re.findall(r"<b>Figure (\d)", page) == ["1", "2"]
    assert all(
        words in page for words in ("Noise &lt;b&gt;.", "Vp &amp; co.", "Zaroli", "<td>1.20")
    )
    assert "independent errors" not in page and "Laske" not in page
