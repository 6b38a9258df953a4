import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import random_paths

import sola_tomo as st
from sola_tomo.data.netcdf import on_grid

GRID = st.Grid.regular(5, [0, 100, 300])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def _spot(latitude, longitude):
    """Slow at a place, and fast elsewhere."""
    values = np.where(np.arange(GRID.cell_count) == GRID.locate(latitude, longitude), -1.0, 1.0)
    return on_grid(GRID, np.tile(values, 2), "spot", "%").rename("dlnvs")


def _colour_at(ax, place):
    ax.figure.canvas.draw()
    x, y = ax.transData.transform(place).astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[-y - 1, x, :3].astype(int)


@pytest.mark.parametrize(
    ("view", "place"),
    [
        ({}, (-22.5, -142.5)),
        ({"centre_longitude_deg": 0}, (22.5, 17.5)),
        ({"region_deg": (-180, 180, -90, -55)}, (-77.5, 102.5)),
        ({"region_deg": (160, -150, -10, 30)}, (12.5, -172.5)),
    ],
    ids=["pacific", "greenwich", "pole", "across the date line"],
)
def test_slow_is_red_where_it_belongs(view, place):
    view, ax = st.MapView(**view), plt.subplots(figsize=(9, 6))[1]
    st.plot_map(_spot(*place).isel(depth=0), ax, view=view, limits=(-2, 2))
    red, _, blue = _colour_at(ax, view.project(*place)[0])
    assert red > blue + 50
    red, _, blue = _colour_at(ax, view.project(place[0] + 5, place[1] + 5)[0])
    assert blue > red + 50
    assert ax.figure.axes[-1].get_xlabel() == r"δ ln $V_\mathrm{S}$ (%)"
    assert np.isfinite(ax.lines[0].get_xdata()).sum() > 100  # coastlines


@pytest.mark.parametrize(("region", "up"), [((-180, 180, -90, -55), 1), ((0, 360, 0, 90), -1)])
def test_a_cap_is_upright_and_labelled(region, up):
    view, ax = st.MapView(region), plt.subplots()[1]
    x, y = view.project(-70 * up, 0)[0]
    assert abs(x) < 1 and np.sign(y) == up and view.aspect == pytest.approx(1, rel=1e-3)
    view.frame(ax)
    assert {"45°E", "135°W"} < {text.get_text() for text in ax.texts}


def test_cartopy_axes_and_masks():
    ax = plt.figure(figsize=(9, 6)).add_subplot(projection=ccrs.Robinson(30))
    field = _spot(22.5, 17.5).isel(depth=0)
    image = st.plot_map(field, ax, shown=field > 0)
    assert (
        _colour_at(ax, ax.projection.transform_point(17.5, 22.5, ccrs.PlateCarree())).tolist()
        == [204] * 3
    )
    assert image.get_clim() == (-1, 1)


def test_a_section_follows_its_great_circle_over_the_pole():
    ax = plt.subplots()[1]
    mesh = st.plot_section(_spot(72.5, -167.5), (60, 12.5), (50, -167.5), ax)
    assert np.flatnonzero(mesh.get_array()[0] < 0).mean() / 400 * 70 == pytest.approx(47.5, abs=0.3)
    assert ax.get_ylim() == (300, 0)


def test_line_plots_draw_on_the_axes_given():
    prem = st.load_model("prem")
    branch = st.compute_dispersion(prem, "rayleigh", [30, 100])
    delays = random_paths(0, 9, (50, 80)).assign(
        status="ok", delay_s=1.0, crust_s=2.0, ellipticity_s=0.0
    )
    plots = (
        st.plot_radial_models,
        st.plot_dispersion,
        st.plot_eigenfunctions,
        st.plot_delays,
        st.plot_statuses,
        st.plot_coverage,
    )
    for plot, subject in zip(
        plots, ([prem], [branch], branch, delays, delays, delays), strict=True
    ):
        ax = plt.subplots()[1]
        assert plot(subject, ax) is ax and ax.has_data()
