"""The grid and the expected sizes that suit the paths and periods of a regional table."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.data.delays import distinct_paths, is_group, major_fraction, path_ends, travelled_km
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    distance_rad,
    geographic_position_deg,
    points_along,
    wrap_longitude_deg,
)
from sola_tomo.inversion.targets import adapted_radius_km
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.parameterizations.tracing import path_lengths_km
from sola_tomo.progress import log

Region = tuple[float, float, float, float]

_KM_PER_DEG = EARTH_RADIUS_KM * math.pi / 180
_WIDEST_RADIUS_DEG = 35.0  # of a region; a continent fits
_STRAY_RADII = 4.0  # times the distance from the middle within which nine paths in ten lie
_CRUSTAL_PERIOD_S = 20.0  # a Rayleigh wave of this period feels little of the mantle
_CELLS_ACROSS = 60  # at most, which keeps an inversion to minutes
_SPACINGS_DEG = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2])
_POLAR_DEG = 60.0
# Under 3 % of the sensitivity of a fundamental mode of PREM lies below this many wavelengths.
_BOTTOM_WAVELENGTHS = 1.2
_MANTLE_LAYER_KM, _OVERTONE_BOTTOM_KM = 25.0, 600.0
_MANTLE_EDGES_KM = np.r_[50:300:25, 300:600:50, 600:1501:100]
_CRUSTAL_EDGES_KM = np.outer(
    10.0 ** np.arange(-2, 3), [1.25, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10]
).ravel()
_MAPS = 4
_SIGMAS_PER_MEDIAN = 1.483  # of the absolute departures of a normal distribution


class Proposal(NamedTuple):
    """Values of the settings of the same names. `is_crustal` asks for `include_crust`."""

    is_crustal: bool
    region_deg: Region
    spacing_deg: float
    equal_area: bool
    depth_edges_km: list[float]
    expected_rms_percent: float
    map_depths_km: list[float]


def propose(rows: pd.DataFrame) -> Proposal | None:
    """What suits these accepted rows, or None if their paths call for the whole Earth."""
    paths = _regional_paths(distinct_paths(rows)[0])
    if paths is None:
        return None
    distance_km = travelled_km(rows)
    velocity_km_s = distance_km / (distance_km / rows["c_ref_km_s"] + rows["delay_s"])
    waves = _by_period(rows.assign(velocity_km_s=velocity_km_s))
    fundamental = waves[waves["overtone"] == waves["overtone"].min()]
    is_crustal = bool(fundamental["period_s"].min() <= _CRUSTAL_PERIOD_S)
    wavelengths_km = fundamental["wavelength_km"].to_numpy()
    bottom_km = _BOTTOM_WAVELENGTHS * waves["wavelength_km"].max()
    if waves["overtone"].any():  # the first overtone reaches about twice as deep
        bottom_km = max(
            bottom_km, min(2 * bottom_km * waves["overtone"].max(), _OVERTONE_BOTTOM_KM)
        )
    edges_km = _depth_edges_km(wavelengths_km.min(), bottom_km, is_crustal=is_crustal)
    # The half width of the first Fresnel zone in the middle of a typical path.
    margin_km = math.sqrt(np.median(wavelengths_km) * np.median(distance_km)) / 2
    region = _region_deg(paths, margin_km)
    spacing_deg = _spacing_deg(paths, region)
    limits_percent = (3, 10) if is_crustal else (1, 4)
    # A path averages over many targets, so it varies about half as much as they do.
    expected_percent = np.clip(2 * waves["scatter_percent"].median(), *limits_percent)
    return Proposal(
        is_crustal,
        _on_multiples(region, spacing_deg),
        spacing_deg,
        bool(max(-region[2], region[3]) > _POLAR_DEG),
        edges_km,
        float(np.round(expected_percent)),
        _map_depths_km(fundamental, edges_km),
    )


def _regional_paths(paths: pd.DataFrame) -> pd.DataFrame | None:
    """The paths of the region. A few that end far away, perhaps by a slip, must not set it."""
    ends = np.stack(path_ends(paths))
    middle = np.median(ends, axis=(0, 1))
    radii_deg = np.degrees(distance_rad(ends, middle)).max(axis=0)
    is_stray = radii_deg > _STRAY_RADII * np.quantile(radii_deg, 0.9)
    is_wide = radii_deg[~is_stray].max() > _WIDEST_RADIUS_DEG
    if is_wide or np.linalg.norm(middle) < 0.5 or major_fraction(paths).any():
        return None
    if is_stray.any():
        log.warning(
            "%d of the %d paths end far from all others, such as that from latitude %g, longitude "
            "%g to %g, %g. The grid leaves them out. Check their places, or widen grid.region_deg.",
            *(is_stray.sum(), len(paths), *paths[is_stray].iloc[0, :4]),
        )
    return paths[~is_stray]


def _by_period(rows: pd.DataFrame) -> pd.DataFrame:
    """The count, the typical wavelength and the velocities' scatter of each branch and period.

    Periods within about 5 % are pooled, since each row may have its own.
    """
    steps = np.round(20 * np.log(rows["period_s"]))
    series = rows.groupby(["wave", "overtone", is_group(rows), steps]).ngroup()
    groups = rows.groupby(series)
    table = groups[["overtone", "period_s", "velocity_km_s"]].median()
    departure = (rows["velocity_km_s"] / groups["velocity_km_s"].transform("median") - 1).abs()
    return table.assign(
        count=groups.size(),
        wavelength_km=table["period_s"] * table["velocity_km_s"],
        scatter_percent=100 * _SIGMAS_PER_MEDIAN * departure.groupby(series).median(),
    )


def _region_deg(paths: pd.DataFrame, margin_km: float) -> Region:
    """West, east, south and north of the whole arcs, which bulge toward the poles."""
    points = points_along(*path_ends(paths), np.linspace(0, 1, 9)).reshape(-1, 3)
    latitude, longitude = geographic_position_deg(points)
    margin_deg = margin_km / _KM_PER_DEG
    south, north = max(latitude.min() - margin_deg, -90), min(latitude.max() + margin_deg, 90)
    longitude = np.sort(longitude)
    gaps = np.diff(longitude, prepend=longitude[-1] - 360)
    margin_deg /= max(math.cos(math.radians(np.abs(latitude).max())), 1e-6)
    if gaps.max() - 2 * margin_deg < 120:  # the paths surround a pole
        return (-180, 180, south, 90) if north > -south else (-180, 180, -90, north)
    west = longitude[gaps.argmax()] - margin_deg
    return west, west + 360 - gaps.max() + 2 * margin_deg, south, north


def _spacing_deg(paths: pd.DataFrame, region: Region) -> float:
    """The round spacing at which the targets of the well-crossed places span a few cells."""
    west, east, south, north = region
    area_deg2 = (east - west) * (north - south) * math.cos(math.radians((south + north) / 2))
    trial = Grid.equal_area(math.sqrt(area_deg2) / _CELLS_ACROSS, region_deg=region)
    lengths_km = path_lengths_km(trial, *path_ends(paths), major_fraction(paths))
    crossed_km = np.asarray(lengths_km.sum(axis=0)).ravel()
    radius_km = np.average(adapted_radius_km(trial, lengths_km), weights=crossed_km)
    wanted_deg = radius_km / 1.2 / _KM_PER_DEG  # no target is smaller than 1.2 cells
    allowed_deg = _SPACINGS_DEG[min(trial.spacing_km / _KM_PER_DEG, 2) <= _SPACINGS_DEG]
    return float(allowed_deg[np.abs(np.log(allowed_deg / wanted_deg)).argmin()])


def _on_multiples(region: Region, spacing_deg: float) -> Region:
    """The region, widened to whole cells."""
    west, south = spacing_deg * np.floor(np.array(region[::2]) / spacing_deg)
    east, north = spacing_deg * np.ceil(np.array(region[1::2]) / spacing_deg)
    if east - west < 360:
        west, east = wrap_longitude_deg(west), -wrap_longitude_deg(-east)
    west, east, south, north = np.round([west, east, south, north], 6).tolist()
    return west, east, south, north


def _depth_edges_km(shortest_km: float, bottom_km: float, *, is_crustal: bool) -> list[float]:
    """Round depths down to `bottom_km`, with layers that thicken downward.

    In the crust, the first layer is at least a fifth of the `shortest_km` wavelength thick.
    """
    edges_km = [0.0 if is_crustal else _MANTLE_LAYER_KM]
    thickness_km = shortest_km / 5 if is_crustal else _MANTLE_LAYER_KM
    for depth_km in _CRUSTAL_EDGES_KM if is_crustal else _MANTLE_EDGES_KM:
        is_deep_enough = edges_km[-1] >= bottom_km and len(edges_km) > 2
        if not is_deep_enough and depth_km - edges_km[-1] >= 0.999 * thickness_km:
            thickness_km = depth_km - edges_km[-1]
            edges_km.append(round(float(depth_km), 6))
    return edges_km


def _map_depths_km(waves: pd.DataFrame, edges_km: list[float]) -> list[float]:
    """The middles of layers across the depths at which the well-measured periods peak.

    A Rayleigh wave is most sensitive at about a third of its wavelength.
    """
    common = waves["wavelength_km"][waves["count"] >= waves["count"].max() / 10]
    wanted_km: Floats = np.geomspace(common.min() / 3, common.max() / 3, _MAPS)
    layers = np.unique(np.clip(np.searchsorted(edges_km, wanted_km), 1, len(edges_km) - 1))
    return [round((edges_km[layer - 1] + edges_km[layer]) / 2, 6) for layer in layers]
