"""Figures of one resolving kernel and one sensitivity kernel, chosen as typical of a study."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sola_tomo.data.delays import PLACES, path_ends, travelled_km
from sola_tomo.data.netcdf import on_grid
from sola_tomo.geometry import (
    EARTH_RADIUS_KM,
    geographic_position_deg,
    north_and_east,
    unit_vectors,
)
from sola_tomo.graphics.basemap import MapView
from sola_tomo.graphics.labels import SYMBOLS, place_name
from sola_tomo.graphics.panels import Panel, Place, draw_kernels
from sola_tomo.graphics.sampling import values_at
from sola_tomo.inversion.fields import variable_of
from sola_tomo.study.figures.atlas import NAMES, Atlas, other_field
from sola_tomo.study.folder import Study
from sola_tomo.study.solved import SolvedStudy

_RADII_SHOWN = 5
_SHARE = "Share of the target's peak"


class ExampleKernel:
    """The resolving kernel that the settings ask for, or a typical well-resolved one."""

    def __init__(self, atlas: Atlas, solved: SolvedStudy) -> None:
        self._atlas, self._solved, grid = atlas, solved, solved.grid
        asked = atlas.study.config.figures.kernel_at
        self._target = solved.target_at(*asked or _typical_point(atlas, solved.parameter))
        layer, cell = divmod(self._target, grid.cell_count)
        self._place = float(grid.latitude_deg[cell]), float(grid.longitude_deg[cell])
        self._reach_km = _RADII_SHOWN * float(solved._snapshot.targets.radius_km[layer, cell])
        self._reach_km *= solved._snapshot.targets.widening if solved.parameter == "gc" else 1

    def line(self, stretch: float = 1, *, inside: bool = False) -> tuple[Place, Place]:
        """The ends of a great circle that heads east through the target, `inside` the grid."""
        centre, angle = unit_vectors(*self._place), stretch * self._reach_km / EARTH_RADIUS_KM
        angles = min(angle, 1.4) * np.linspace(-1, 1, 101)[:, None]
        points = np.cos(angles) * centre + np.sin(angles) * north_and_east(centre)[1]
        places = np.column_stack(geographic_position_deg(points))
        if inside:
            places = places[self._solved.grid.locate(*places.T) >= 0]
        return (places[0, 0], places[0, 1]), (places[-1, 0], places[-1, 1])

    def draw(self, figure: Figure) -> str:
        """This takes one solve, which gives both parts of a joint study's kernel."""
        kernels, name = self._solved.kernels(self._target), self._solved.parameter
        titles = {"target_kernel": "Target", "resolving_kernel": "Resolving kernel"}
        crosstalk = ""
        if "crosstalk_kernel" in kernels:
            other = NAMES[other_field(self._atlas.model, name)]
            titles["crosstalk_kernel"] = f"Its part in {other}"
            titles["resolving_kernel"] += f" in {NAMES[name]}"
            crosstalk = (
                f" (e, f) The kernel's part in {other}, which is asked to be zero and integrates "
                f"to zero. Relative changes of {other} enter the average with this weight."
            )
        # A target that lies wholly in the crust is zero everywhere.
        scaled = [kernels[key] / (float(kernels["target_kernel"].max()) or 1) for key in titles]
        peak = max(float(abs(kernel).max()) for kernel in scaled) or 1
        panels = [
            Panel(kernels[key].copy(data=kernel), title, (-peak, peak), "kernel", label=_SHARE)
            for kernel, (key, title) in zip(scaled, titles.items(), strict=True)
        ]
        view = _view_around(self._atlas.study, self._place, 1.15 * self._reach_km)
        draw_kernels(figure, panels, self.line(), kernels.target_depth_km, view, target=self._place)
        return (
            f"One local average of {NAMES[name]}, at {place_name(*self._place)} and "
            f"{kernels.target_depth_km:.4g} km depth, in map view (left) and in section (right). "
            "(a, b) The target: the average that was asked for. (c, d) The resolving kernel: the "
            f"average that the data give.{crosstalk} {self._result(kernels)}"
        )

    def _result(self, kernels: xr.Dataset) -> str:
        answers, name = self._solved._answers, self._solved.parameter
        if not answers.estimated[name][self._target]:
            reason = "lies in the crust" if np.isnan(kernels.estimate_percent) else "lacks data"
            return f"This cell {reason}, so the model has no average there."
        doubt = "" if answers.localised[name][self._target] else " It is not localised."
        return (
            f"The average is {kernels.estimate_percent:.2f} ± {kernels.sigma_percent:.2f} %, and "
            f"its resolution misfit {kernels.misfit:.2f}.{doubt}"
        )


def _typical_point(atlas: Atlas, name: str) -> tuple[float, float, float]:
    """The median of the best third on the first map, away from the poles, which it distorts."""
    grid, depth_km = atlas.study.grid, atlas.depths_of[name][0]
    places = grid.latitude_deg, grid.longitude_deg
    misfit, localised = (
        values_at(atlas.model[f"{variable_of(name)}_{ending}"].sel(depth=depth_km), *places)
        for ending in ("misfit", "localised")
    )
    polar = (np.abs(places[0]) > 45) & grid.is_global
    misfit = np.nan_to_num(misfit, nan=9) + polar + 2 * (localised == 0)
    good = np.sum(misfit < min(np.quantile(misfit, 1 / 3), 0.5))
    cell = np.argsort(misfit)[good // 2]
    return places[0][cell], places[1][cell], depth_km


def draw_sensitivity_kernel(atlas: Atlas, solved: SolvedStudy, figure: Figure) -> str:
    """Of a fundamental mode near 90 s, on a path of the usual length that a map shows well."""
    delays, grid, name = solved.delays, solved.grid, solved.parameter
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
    other_wave = delays["wave"] != ("love" if name in ("vsh", "xi") else "rayleigh")
    row = int(np.argmin(oddness + delays["overtone"] + 10 * other_wave))
    path = delays.iloc[row]
    density = 1e9 * (solved.sensitivity.T @ np.eye(1, len(delays), row)[0]) / grid.volumes_km3
    limit = float(np.percentile(np.abs(density[density != 0]), 99.5))
    wave = f"{path['wave'].capitalize()} wave"
    title = f"{wave} at {path['period_s']:.4g} s"
    label = f"Sensitivity to {SYMBOLS.get(name, name)} (s per 10⁹ km³)"
    panel = Panel(on_grid(grid, density, title, "1"), title, (-limit, limit), "kernel", label=label)
    ends = (path["src_lat"], path["src_lon"]), (path["rec_lat"], path["rec_lon"])
    latitude, longitude = geographic_position_deg(unit_vectors(*ends[0]) + unit_vectors(*ends[1]))
    reach_km = 0.6 * length_km[row] + path["c_ref_km_s"] * path["period_s"]
    view = _view_around(atlas.study, (float(latitude), float(longitude)), reach_km)
    draw_kernels(figure, [panel], ends, atlas.depths_of[name][0], view, names=("Source", "Station"))
    return (
        f"Sensitivity kernel of one delay, that of the {wave} of overtone {path['overtone']} at "
        f"{path['period_s']:.4g} s on a path of {length_km[row]:,.0f} km, (a) in map view and (b) "
        f"below the great circle. Its integral with the relative change of {NAMES[name]} is the "
        "delay. Where it is negative, an increase makes the wave early."
    )


def _view_around(study: Study, place: Place, reach_km: float) -> MapView:
    (latitude, longitude), reach_deg = place, np.degrees(reach_km / EARTH_RADIUS_KM)
    if not study.grid.is_global and 2 * reach_deg > np.ptp(study.grid.latitude_edges_deg):
        return MapView(study.config.grid.region_deg)
    if reach_deg > 70:
        return MapView(centre_longitude_deg=longitude)
    if abs(latitude) + 0.7 * reach_deg > 75:
        rim_deg = max(abs(latitude) - 0.9 * reach_deg, 0)
        return MapView((-180, 180, rim_deg, 90) if latitude > 0 else (-180, 180, -90, -rim_deg))
    east_deg, north_deg = min(reach_deg / np.cos(np.radians(latitude)), 74), 0.7 * reach_deg
    return MapView(
        (longitude - east_deg, longitude + east_deg, latitude - north_deg, latitude + north_deg)
    )
