"""Figures of one resolving kernel and one sensitivity kernel, chosen as typical of a study."""

import numpy as np
import xarray as xr

from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.data.netcdf import on_grid
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    geographic_position_deg,
    north_and_east,
    unit_vectors,
)
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.fields import values_at
from sola_tomo.graphics.panels import Panel, Place, draw_kernels
from sola_tomo.graphics.style import place_name
from sola_tomo.study.figures.report import Drawn
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy

_RADII_SHOWN = 5


class ExampleKernel:
    """The resolving kernel that the settings ask for, or a typical well-resolved one at a depth."""

    def __init__(
        self, study: Study, solved: SolvedStudy, radii_km: xr.DataArray, depth_km: float
    ) -> None:
        self._study, self._parameter, asked = (
            study,
            solved.parameter,
            study.config.figures.kernel_at,
        )
        self._kernels = solved.kernels(
            solved.target_at(*asked) if asked else _typical_target(solved, depth_km)
        )
        self._place = self._kernels.target_latitude, self._kernels.target_longitude
        radius_km = values_at(
            radii_km.sel(depth=self._kernels.target_depth_km), *np.array(self._place)
        )
        self._reach_km = _RADII_SHOWN * float(np.nan_to_num(radius_km, nan=1500))

    def line(self, stretch: float = 1) -> tuple[Place, Place]:
        """The ends of a great circle that heads east through the target."""
        centre, angle = (
            unit_vectors(*self._place),
            min(stretch * self._reach_km / EARTH_RADIUS_KM, 1.4),
        )
        step = np.sin(angle) * north_and_east(centre)[1]
        latitude, longitude = geographic_position_deg(
            np.cos(angle) * centre + np.array([-step, step])
        )
        return (latitude[0], longitude[0]), (latitude[1], longitude[1])

    def draw(self) -> Drawn:
        kernels, stem = self._kernels, self._study.figure(f"{self._parameter}_resolving_kernel")
        peak = float(kernels["target_kernel"].max())
        panels = [
            Panel(
                kernels[key].copy(data=kernels[key] / peak),
                title,
                "Share of the target's peak",
                "kernel",
            )
            for key, title in (
                ("target_kernel", "Target"),
                ("resolving_kernel", "Resolving kernel"),
            )
        ]
        view = _view_around(self._study, self._place, 1.15 * self._reach_km)
        draw_kernels(stem, panels, *self.line(), kernels.target_depth_km, view)
        return Drawn(
            stem,
            f"The target at {place_name(*self._place)}, and the kernel of the average that the "
            f"data give: {kernels.estimate_percent:.2f} ± {kernels.sigma_percent:.2f} %, with a "
            f"misfit of {kernels.misfit:.2f}.",
        )


def _typical_target(solved: SolvedStudy, depth_km: float) -> int:
    """The median of the best third, away from the poles where a global map is distorted."""
    grid = solved.grid
    first = grid.depth_km.tolist().index(depth_km) * grid.cell_count
    polar = (np.abs(grid.latitude_deg) > 45) & grid.is_global
    misfit = solved.solution.misfit[first : first + grid.cell_count] + polar
    good = np.sum(misfit < min(np.quantile(misfit, 1 / 3), 0.5))
    return first + int(np.argsort(misfit)[good // 2])


def draw_sensitivity_kernel(study: Study, solved: SolvedStudy, depth_km: float) -> Drawn:
    """Of a fundamental mode near 90 s, on a path of the usual length that a map shows well."""
    delays, grid = solved.delays, solved.grid
    length_km = travelled_km(delays)
    oddness = np.abs(np.log(delays["period_s"] / 90)) + np.abs(
        np.log(length_km / np.median(length_km))
    )
    if grid.is_global:
        oddness += delays[PLACES[::2]].abs().sum(axis=1) / 200
    else:
        middles = np.add(*path_ends(delays)) / 2
        oddness += (
            EARTH_RADIUS_KM
            * np.linalg.norm(middles - middles.mean(axis=0), axis=1)
            / np.median(length_km)
        )
    row = int(np.argmin(oddness + delays["overtone"]))
    path = delays.iloc[row]
    density = 1e9 * (solved.sensitivity.T @ np.eye(1, len(delays), row)[0]) / grid.volumes_km3
    limit = float(np.percentile(np.abs(density[density != 0]), 99.5))
    title = f"Sensitivity at {path['period_s']:.4g} s"
    panel = Panel(
        on_grid(grid, density, title, "1"),
        title,
        "Seconds per 10⁹ km³",
        "kernel",
        limits=(-limit, limit),
    )
    ends = (path["src_lat"], path["src_lon"]), (path["rec_lat"], path["rec_lon"])
    latitude, longitude = geographic_position_deg(unit_vectors(*ends[0]) + unit_vectors(*ends[1]))
    wavelength_km = path["c_ref_km_s"] * path["period_s"]
    view = _view_around(
        study, (float(latitude), float(longitude)), 0.6 * length_km[row] + wavelength_km
    )
    stem = study.figure(f"{solved.parameter}_sensitivity_kernel")
    draw_kernels(stem, [panel], *ends, depth_km, view)
    caption = (
        f"The delay per unit relative change of {solved.parameter}, for a source at the white dot."
    )
    return Drawn(stem, f"{caption} Faster rock makes a wave early.")


def _view_around(study: Study, place: Place, reach_km: float) -> MapView:
    (latitude, longitude), reach_deg = place, np.degrees(reach_km / EARTH_RADIUS_KM)
    if not study.grid.is_global and 2 * reach_deg > np.ptp(study.grid.latitude_edges_deg):
        return MapView(study.config.grid.region_deg)
    if reach_deg > 55:
        return MapView(centre_longitude_deg=longitude)
    if abs(latitude) + 0.7 * reach_deg > 75:
        rim_deg = max(abs(latitude) - 0.9 * reach_deg, 0)
        return MapView((-180, 180, rim_deg, 90) if latitude > 0 else (-180, 180, -90, -rim_deg))
    east_deg, north_deg = min(reach_deg / np.cos(np.radians(latitude)), 74), 0.7 * reach_deg
    return MapView(
        (longitude - east_deg, longitude + east_deg, latitude - north_deg, latitude + north_deg)
    )
