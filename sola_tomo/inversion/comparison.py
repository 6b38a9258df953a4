"""Local averages beside those of another model: cell by cell, and summed up by depth."""

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.netcdf import on_grid
from sola_tomo.inversion.fields import variable_of
from sola_tomo.parameterizations.grid import Grid


def describe_comparison(
    parameter: str,
    models: Floats,
    sigma: Floats,
    localised: Booleans,
    grid: Grid,
    without_mean: bool,
) -> xr.Dataset:
    """`models` has three rows of fractions: the estimates, the filtered model, and that model."""
    shape = grid.layer_count, grid.cell_count
    models, sigma = models.reshape(3, *shape), sigma.reshape(shape)
    areas = grid.solid_angles * (localised.reshape(shape) & np.isfinite(models).all(axis=0))

    def mean(values: Floats) -> Floats:
        """NaN at a depth with nothing localised."""
        return np.sum(np.nan_to_num(values) * areas, axis=-1) / areas.sum(axis=-1)

    with np.errstate(invalid="ignore", divide="ignore"):
        means = mean(models)
        about = models - np.nan_to_num(means)[..., None]
        estimate, filtered, other = about if without_mean else models
        significance = (estimate - filtered) / sigma
        rejected = np.minimum(np.abs(np.nan_to_num(significance)), 2).astype(np.int8)
        correlation = mean(about[0] * about[1]) / np.sqrt(mean(about[:2] ** 2).prod(axis=0))
        profiles = {
            "_correlation": (correlation, "correlation with the filtered model", "1"),
            "_mean_difference": (100 * (means[0] - means[1]), "mean less the filtered one", "%"),
            "_rms_sigmas": (np.sqrt(mean(significance**2)), "RMS of the significance", "1"),
            "_rejected_share": (mean(rejected == 2), "share that differs by two sigmas", "1"),
        }
    less = ", less the mean at its depth" * without_mean
    maps = {
        "": (100 * estimate, f"local average{less}", "%"),
        "_input": (100 * other, f"the other model in each cell{less}", "%"),
        "_filtered": (100 * filtered, f"the other model through the resolving kernels{less}", "%"),
        "_significance": (
            significance,
            "estimate minus filtered model, in standard deviations",
            "1",
        ),
        "_rejected": (rejected, "1 or 2 where the data reject the model at so many sigmas", "1"),
        "_localised": (localised.astype(np.int8), "1 where localised", "1"),
    }
    variables = {end: on_grid(grid, *field) for end, field in maps.items()}
    for end, (values, title, units) in profiles.items():
        about_it = {"long_name": title, "units": units}
        variables[end] = xr.DataArray(values, {"depth": grid.depth_km}, attrs=about_it)
    return xr.Dataset({f"{variable_of(parameter)}{end}": one for end, one in variables.items()})


def by_depth(compared: xr.Dataset) -> pd.DataFrame:
    """A row for each depth at which some average is localised."""
    names = [str(name) for name, one in compared.items() if one.dims == ("depth",)]
    table = compared[names].to_dataframe().dropna(how="all").rename_axis("depth_km")
    table = table.rename(columns=lambda name: name.partition("_")[2])
    return table.rename(columns={"mean_difference": "mean_difference_percent"}).reset_index()
