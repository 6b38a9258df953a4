"""A first set of tomo2d or tomo3d input files, from published tables of dispersion."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sola_tomo.arrays import Floats
from sola_tomo.compat.spmst.data import write_observations
from sola_tomo.compat.spmst.grids import MOST_NODES, write_grid
from sola_tomo.data.delays import GROUP_STATUS, major_fraction, read_delays, travelled_km
from sola_tomo.data.delays.layouts import UnknownWaveError
from sola_tomo.errors import InputError, file_error
from sola_tomo.progress import log
from sola_tomo.rays.models import Model, Paths, ShearModel, Topography, VelocityMap
from sola_tomo.rays.nodes import Limits
from sola_tomo.storage import write_text
from sola_tomo.text.files import FilePath

_NAMES = ("spmst.in", "surfdata.txt", "topo.txt", "velocinit.in")
# Of each wave: the depth that it feels most, in wavelengths, and Vs there over its phase velocity.
_RULE_OF_THUMB = {"R": (0.35, 1.1), "L": (0.2, 1.0)}
_PHASE_OVER_GROUP = 1.12  # typical of the crust; it only shapes the starting model


def prepare_tomography(
    tables: Sequence[FilePath],
    folder: FilePath,
    spacing_deg: float,
    periods_s: Sequence[float] = (),
    depths_km: Sequence[float] = (),
    **facts: Any,
) -> None:
    """Write spmst.in, surfdata.txt, a level topo.txt and a laterally uniform velocinit.in.

    Parameters
    ----------
    tables
        Files that `read_delays` reads. Their errors, if any, become a fourth column of the data.
    folder
        Where the files are written. None is replaced.
    spacing_deg
        The distance between nodes, in degrees.
    periods_s
        The periods in s to keep. By default, all.
    depths_km
        The depth nodes in km, for tomo3d. Without them the files are for tomo2d.
    **facts
        The keywords of `read_delays`, for what the tables do not say themselves.
    """
    parameters, data, topography, start = targets = [Path(folder) / name for name in _NAMES]
    for target in targets:
        if target.exists():
            raise file_error(target, None, "it exists already. Choose another folder, or move it.")
    parts = [_read(path, facts, is_map=not len(depths_km)) for path in tables]
    paths, errors_km_s = _paths(pd.concat(parts), periods_s)
    model = _starting_model(paths, spacing_deg, depths_km)
    write_observations(
        data, paths, dispersed=isinstance(model, ShearModel), errors_km_s=errors_km_s
    )
    write_grid(topography, Topography(model.x_limits, model.y_limits, np.zeros((2, 2))))
    write_grid(start, model)
    # The roughness competes with dt / dv, which is about a cell's length over v^2 for each ray.
    smooth = 6 * model.nodes.spacing_km.mean() / np.median(paths.velocity_km_s) ** 2
    write_text(
        parameters,
        "NITERS = 4\nITER_CURRENT = 0\nSYN_TEST = 0\nNOISE_LEVEL = 0\n"
        f"MIN_VELOC = {0.6 * model.velocity_km_s.min():.2g}\n"
        f"MAX_VELOC = {1.25 * model.velocity_km_s.max():.2g}\n"
        f"SMOOTH = {float(f'{smooth:.2g}'):g}  # a first guess: try others with --lcurve\n"
        f"DAMP = {float(f'{smooth / 4:.2g}'):g}\n",
    )
    command = "tomo3d" if isinstance(model, ShearModel) else "tomo2d"
    log.info(
        f"{len(paths):,} paths on {model.nodes}, with level topography. In {folder}, run: "
        f"sola-tomo {command} {' '.join(_NAMES)}"
    )


def _read(path: FilePath, facts: dict[str, Any], *, is_map: bool) -> pd.DataFrame:
    try:
        return read_delays(path, **facts)
    except UnknownWaveError:
        if not is_map:
            raise
        log.info(f"{path} names no wave, which a map does not need.")
        return _read(path, facts | {"wave": "rayleigh"}, is_map=False)


def _paths(table: pd.DataFrame, periods_s: Sequence[float]) -> tuple[Paths, Floats | None]:
    """Also the errors of their velocities, if the tables have any."""
    present = np.unique(table["period_s"].dropna())
    for period_s in periods_s:
        if not np.isclose(present, period_s).any():
            listed = ", ".join(f"{period:g}" for period in present)
            raise InputError(f"the tables have no period of {period_s:g} s. Choose from {listed}.")
    if len(periods_s):
        table = table[np.isclose(table[["period_s"]].to_numpy(), periods_s).any(axis=1)]
    usable = table["status"].isin(["ok", GROUP_STATUS]) & (table["overtone"] == 0)
    usable &= major_fraction(table) == 0
    if not usable.any():
        raise InputError("the tables hold no accepted fundamental-mode minor arc. Check them.")
    if not usable.all():
        log.warning(f"{(~usable).sum():,} rejected, overtone or major-arc rows are left out.")
    table = table[usable]
    distance_km = travelled_km(table)
    slowness = 1 / table["c_ref_km_s"] + table["delay_s"] / np.where(distance_km, distance_km, 1)
    paths = Paths(
        table[["src_lon", "src_lat"]].to_numpy(),
        table[["rec_lon", "rec_lat"]].to_numpy(),
        1 / slowness.to_numpy(),
        np.where(table["wave"] == "love", "L", "R") + np.where(table["status"] == "ok", "c", "g"),
        table["period_s"].to_numpy(),
    )
    sigma_s = table["sigma_s"].to_numpy()
    if np.isnan(sigma_s).all():
        return paths, None
    if (unknown := np.isnan(sigma_s)).any():
        sigma_s = np.where(unknown, typical := np.nanmedian(sigma_s), sigma_s)
        log.warning(f"{unknown.sum():,} rows have no error, and get the median, {typical:.3g} s.")
    errors_km_s = sigma_s * paths.velocity_km_s**2 / np.where(distance_km, distance_km, 1)
    return replace(paths, sigma_s=sigma_s), errors_km_s


def _starting_model(paths: Paths, spacing_deg: float, depths_km: Sequence[float]) -> Model:
    longitude, latitude = np.vstack([paths.sources, paths.receivers]).T
    longitude = min((longitude + 180) % 360 - 180, longitude % 360, key=np.ptp)
    (x_limits, columns), (y_limits, rows) = (_axis(v, spacing_deg) for v in (longitude, latitude))
    if rows * columns * max(len(depths_km), 1) > MOST_NODES:
        raise InputError(f"a grid may have {MOST_NODES:,} nodes at most. Widen the spacing.")
    table = pd.DataFrame({"kind": paths.kind, "period": paths.period_s, "c": paths.velocity_km_s})
    table = table.assign(c=table["c"] * paths.weights**2, weight=paths.weights**2)
    curve = table.groupby(["kind", "period"], as_index=False).sum()
    curve["c"] /= curve["weight"]
    if not len(depths_km):
        if curve["kind"].str.endswith("g").all():
            log.warning(
                "These are group velocities. The map is one of group velocity, with rays that "
                "bend in that map. Give depths to let tomo3d trace them in the phase velocity."
            )
        if len(curve) > 1:
            raise InputError(
                "a map holds one wave and one kind of velocity at one period. Give one table "
                "and one period, or give depths for a 3-D model."
            )
        return VelocityMap(x_limits, y_limits, np.full((rows, columns), curve["c"][0]), True)
    best = next(kind for kind in ("Rc", "Lc", "Rg", "Lg") if kind in set(curve["kind"]))
    vs = _rough_profile(curve[curve["kind"] == best], np.array(depths_km))
    values = np.broadcast_to(vs[:, None, None], (len(vs), rows, columns))
    return ShearModel(x_limits, y_limits, np.array(depths_km), values, True)


def _axis(values: Floats, spacing: float) -> tuple[Limits, int]:
    """With a node to spare at each end, since the smoothing holds boundary nodes back."""
    low, high = int(np.floor(values.min() / spacing)) - 1, int(np.ceil(values.max() / spacing)) + 1
    return (low * spacing, high * spacing), high - low + 1


def _rough_profile(curve: pd.DataFrame, depths_km: Floats) -> Floats:
    """Vs that rises with depth, from one wave's mean dispersion curve."""
    wave, kind = curve["kind"].iloc[0]
    wavelengths, ratio = _RULE_OF_THUMB[wave]
    velocity = np.maximum.accumulate(curve["c"].to_numpy())
    velocity *= _PHASE_OVER_GROUP if kind == "g" else 1
    felt_km = wavelengths * velocity * curve["period"].to_numpy()
    # The half-space is never inverted for, and must be fast enough to guide every wave.
    deepest_km = max(depths_km.max(), 1.5 * felt_km[-1])
    vs = np.interp(depths_km, [*felt_km, deepest_km], ratio * np.r_[velocity, 1.12 * velocity[-1]])
    vs[-1] = 1.12 * ratio * velocity[-1]
    return vs
