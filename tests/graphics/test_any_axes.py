"""Maps are right on whatever axes they are given, and users can add to them."""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sola_tomo as st
from sola_tomo.graphics.sampling import region_of, values_at

HAWAII = -157.5, 22.5  # longitude and latitude
PACIFIC = (150, -110, -20, 50)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def _slow_at_hawaii():
    cells = {"latitude": np.arange(-87.5, 90, 5), "longitude": np.arange(-177.5, 180, 5)}
    field = xr.DataArray(np.ones((36, 72)), cells, name="dlnvsv", attrs={"units": "%"})
    field.loc[HAWAII[::-1]] = -1
    return field


def _axes(projection=None):
    return plt.figure(figsize=(6, 4)).add_subplot(projection=projection)


def _drawn_at(image, transform, place):
    """The value of the image at the spot of the page where `transform` puts a place."""
    image.axes.figure.draw_without_rendering()
    x, y = image.axes.transData.inverted().transform(transform.transform([place]))[0]
    (left, right, bottom, top), values = image.get_extent(), image.get_array()
    assert left < x < right and bottom < y < top and image.axes.viewLim.contains(x, y)
    rows, columns = values.shape
    return values[
        int(rows * (y - bottom) / (top - bottom)), int(columns * (x - left) / (right - left))
    ]


@pytest.mark.parametrize(
    ("projection", "view"),
    [
        (ccrs.Robinson(), {"centre_longitude_deg": 200}),
        (ccrs.PlateCarree(), {"region_deg": PACIFIC}),
        (ccrs.Mercator(180), {"region_deg": PACIFIC}),
        (ccrs.Orthographic(-150, 10), {}),
        (ccrs.NorthPolarStereo(), {}),
    ],
    ids=["another middle", "across the seam", "a region", "a globe", "a pole"],
)
def test_hawaii_is_where_cartopy_has_it(projection, view):
    ax = _axes(projection)
    image = st.plot_map(_slow_at_hawaii(), ax, view=st.MapView(**view))
    geographic = ccrs.PlateCarree()._as_mpl_transform(ax)
    assert _drawn_at(image, geographic, HAWAII) == -1
    assert _drawn_at(image, geographic, (HAWAII[0] + 5, HAWAII[1])) == 1
    assert any(text.get_text().endswith("°W") for text in ax.texts)


def test_an_extent_of_the_user_stays():
    ax = _axes(ccrs.PlateCarree(180))
    ax.set_extent((-170, -140, 10, 30), ccrs.PlateCarree())
    before = ax.get_extent()
    image = st.plot_map(_slow_at_hawaii(), ax)
    assert ax.get_extent() == pytest.approx(before)
    assert _drawn_at(image, ccrs.PlateCarree()._as_mpl_transform(ax), HAWAII) == -1
    assert {"160°W", "20°N"} < {text.get_text() for text in ax.texts}


@pytest.mark.parametrize("view", [None, {}, {"region_deg": PACIFIC}])
@pytest.mark.parametrize("longitude", [HAWAII[0], HAWAII[0] + 360])
def test_a_point_is_added_to_plain_axes_by_longitude_and_latitude(view, longitude):
    ax, view = _axes(), None if view is None else st.MapView(**view)
    image = st.plot_map(_slow_at_hawaii(), ax, view=view)
    (point,) = ax.plot(longitude, HAWAII[1], "o", **{"transform": view} if view else {})
    assert _drawn_at(image, point.get_transform(), point.get_xydata()[0]) == -1


def test_what_is_added_to_a_map_takes_its_projection():
    ax = _axes()
    image = st.plot_map(_slow_at_hawaii(), ax, view=st.MapView(PACIFIC))
    path = {"src_lat": [0], "src_lon": [170], "rec_lat": [HAWAII[1]], "rec_lon": [HAWAII[0]]}
    st.plot_coverage(pd.DataFrame(path), ax)
    st.plot_rays([np.array([HAWAII, (-150, 30)])], ax)
    stations = [line for line in ax.lines if line.get_marker() == "^"]
    assert [_drawn_at(image, s.get_transform(), s.get_xydata()[0]) for s in stations] == [-1, -1]


def test_axes_may_run_either_way_and_across_the_date_line():
    field = _slow_at_hawaii().isel(latitude=slice(None, None, -1))
    field = field.where(abs(field["longitude"]) > 150, drop=True)
    assert region_of(field) == (150, 210, -90, 90)
    found = values_at(field, np.full(3, HAWAII[1]), np.array([HAWAII[0], 170, 0]))
    np.testing.assert_equal(found, [-1, 1, np.nan])


@pytest.mark.parametrize(
    ("colours", "limits", "arrows"),
    [
        ({"vmax": 2}, (-2, 2), "neither"),
        ({"vmin": 0, "vmax": 3}, (0, 3), "min"),
        ({"limits": (-2, 2), "vmax": 0.5}, (-2, 0.5), "max"),
        ({"vmin": -0.5}, (-0.5, 0.5), "both"),
    ],
)
def test_the_usual_colour_arguments_and_arrows_where_they_clip(colours, limits, arrows):
    field = _slow_at_hawaii()
    for image in (
        st.plot_map(field, _axes(), cmap="PuOr", **colours),
        st.plot_section(
            field.expand_dims(depth=[50]), (22, -170), (22, -150), cmap="PuOr", **colours
        ),
    ):
        assert (image.get_clim(), image.cmap.name, image.colorbar.extend) == (
            limits,
            "PuOr",
            arrows,
        )


def test_hidden_cells_do_not_set_the_scale():
    field = _slow_at_hawaii()
    shown = (field["latitude"] > 0).broadcast_like(field)
    assert st.plot_map(field.where(shown, 50), _axes(), shown=shown).get_clim() == (-1, 1)
    assert st.plot_map(field.where(shown), _axes(), limits=(-3, None)).get_clim() == (-3, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda field: st.plot_map(field.to_numpy()), "must be a DataArray"),
        (lambda field: st.plot_map(field.expand_dims(depth=[1, 2])), "Select one depth"),
        (lambda field: st.plot_map(field, plt.figure()), "not Figure"),
        (lambda field: st.plot_map(field, view=PACIFIC), "must be a MapView"),
        (lambda field: st.plot_map(field, vmin=1, vmax=-1), "vmin below vmax"),
        (lambda field: st.plot_section(field, (0, 0), (0, 9)), "depth, latitude"),
        (lambda field: st.plot_coverage(field.to_dataframe()), "no column src_lat"),
        (lambda field: st.plot_dispersion(field), "must be a Modes or a list"),
        (lambda field: st.plot_l_curve(None), "not None"),
        (lambda field: st.MapView((0, 50, 100, 150)), "west, east, south, north"),
    ],
)
def test_wrong_arguments_are_named(call, words):
    with pytest.raises(st.InputError, match=words):
        call(_slow_at_hawaii())
