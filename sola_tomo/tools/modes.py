"""The tools that tabulate modes and their depth kernels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.data.netcdf import write_netcdf
from sola_tomo.earth.cards import load_model
from sola_tomo.normal_modes.cache import cached_modes
from sola_tomo.normal_modes.core import SurfaceWave, Wave
from sola_tomo.normal_modes.depth_kernels import PARAMETERS, compute_depth_kernels
from sola_tomo.normal_modes.modes import Modes
from sola_tomo.normal_modes.solve import compute_dispersion
from sola_tomo.progress import log
from sola_tomo.text.tables import write_table


def write_modes(
    model_name: str,
    wave: Wave,
    output: str,
    *,
    band_mhz: tuple[float, float | None],
    periods_s: Sequence[float] | None,
    max_overtone: int | None,
    eigenfunctions: str | None,
    jobs: int,
) -> None:
    """All modes in a band, or the branches up to `max_overtone` at `periods_s`."""
    model, depth_km = load_model(model_name), np.inf if eigenfunctions else 0
    if periods_s:
        sets = [
            compute_dispersion(
                model, wave, periods_s, overtone=overtone, eigenfunction_depth_km=depth_km
            )
            for overtone in range((max_overtone or 0) + 1)
        ]
    else:
        options = {
            "max_overtone": max_overtone,
            "min_frequency_mhz": band_mhz[0],
            "eigenfunction_depth_km": depth_km,
        }
        modes = cached_modes(model, wave, band_mhz[1] or 0, jobs=jobs, **options)
        sets = [modes.select(np.lexsort((modes.degree, modes.overtone)))]
    table = pd.concat([_mode_table(modes) for modes in sets], ignore_index=True)
    write_table(table, output)
    log.info("%d %s modes of %s in %s.", len(table), wave, model.name, output)
    if eigenfunctions:
        fields = np.concatenate([modes.eigenfunctions for modes in sets])
        names = ["", "", "W", "dW"] if sets[0].is_toroidal else ["U", "dU", "V", "dV", "P", "dP"]
        variables = {
            name: xr.DataArray(table[name].to_numpy(dtype=float), dims="mode") for name in table
        }
        variables["radius_km"] = xr.DataArray(sets[0].radius_km, dims="radius")
        variables |= {
            name: xr.DataArray(fields[..., i], dims=("mode", "radius"))
            for i, name in enumerate(names)
            if name
        }
        note = {"comment": "SI units; the integral of rho (U^2 + V^2 + W^2) r^2 dr is 1"}
        write_netcdf(
            eigenfunctions,
            variables,
            "eigenfunctions",
            {"model": model.fingerprint, "wave": wave},
            note,
        )


def _mode_table(modes: Modes) -> pd.DataFrame:
    columns = (
        modes.frequency_mhz,
        modes.phase_velocity_km_s,
        modes.group_velocity_km_s,
        modes.quality,
    )
    values = dict(zip(("f_mHz", "c_km_s", "U_km_s", "Q"), columns, strict=True))
    return pd.DataFrame({"n": modes.overtone, "l": modes.degree.round(8), **values})


def write_depth_kernels(
    model_name: str,
    wave: SurfaceWave,
    period_s: float,
    overtone: int,
    edges_km: Sequence[float],
    output: str,
) -> None:
    kernels = compute_depth_kernels(
        load_model(model_name), wave, period_s, edges_km, overtone=overtone
    )
    values = {str(parameter): kernels.phase_velocity(parameter) for parameter in PARAMETERS}
    write_table(
        pd.DataFrame({"top_km": edges_km[:-1], "bottom_km": edges_km[1:], **values}), output
    )
