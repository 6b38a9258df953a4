"""The variables of a model file, of phase-velocity maps and of a split test."""

import numpy as np
import xarray as xr

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.mantle_models import LocalReference, reference_in_cells
from sola_tomo.data.netcdf import on_grid
from sola_tomo.earth.model import RadialModel
from sola_tomo.inversion.fields import DIRECTIONS, Fields, variable_of
from sola_tomo.inversion.invert import Averages, Problem
from sola_tomo.inversion.resolution import Resolution
from sola_tomo.inversion.split import CHANCE, Halves
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.sola.misfit import LOCALISED_MISFIT

_CHI_SQUARE_95, _ANY_DIRECTION_DEG = 5.991, 180 / 12**0.5
_ABSOLUTE_UNITS = {"vs": "km.s-1", "vsv": "km.s-1", "vsh": "km.s-1", "xi": "1"}


def describe(
    averages: Averages,
    fields: Fields,
    problem: Problem,
    grid: Grid,
    reference_name: str,
    periods_s: Floats | None = None,
) -> dict[str, xr.DataArray]:
    """dlnNAME and all that goes with it, for each parameter. `periods_s` makes them a 2-D map."""
    targets, (variances, misfits, crosstalk, *_) = problem.targets, averages.appraisal
    assert isinstance(targets, GridTargets)
    estimated, variables = fields.estimated(targets), {}
    localised = fields.localised(misfits, estimated)
    facts = {"eta": averages.average.inverse.eta, "data_count": problem.system.data_count}
    facts |= averages.accuracy
    expected = fields.sought[0].expected_rms * np.linalg.norm(averages.average.mixture, axis=1)
    expected /= np.where(averages.average.turning, np.sqrt(targets.widening), 1)
    for index, (parameter, meaning) in enumerate(fields.meanings.items()):
        own = targets.for_directions if parameter in DIRECTIONS else targets
        name, sigma, misfit = variable_of(parameter), 100 * averages.sigma[index], misfits[index]
        title = f"local average of the relative change of {meaning} from {reference_name}"
        title = f"local average of {meaning}" if parameter in DIRECTIONS else title
        values = {
            "": (100 * averages.estimates[0, index], title, "%"),
            "_sigma": (sigma, "standard deviation from all errors in the budget", "%"),
            "_total_sigma": (
                np.hypot(sigma, 100 * expected[index] * np.sqrt(misfit)),
                "expected error from those and from imperfect resolution",
                "%",
            ),
            "_misfit": (misfit, "relative misfit between resolving kernel and target", "1"),
        }
        if averages.resolutions:
            values |= _widths(averages.resolutions[index], own, layered=periods_s is None)
        for source in (source for source in problem.sources if not source.part_of):
            part, title = variances[source.name][index], f"standard deviation from {source.meaning}"
            values[f"_sigma_{source.name}"] = 100 * np.sqrt(part), title, "%"
        if len(fields.sought) > 1:
            title = "size of the resolving kernel in the other fields over that in its own"
            values["_crosstalk"] = crosstalk[index], title, "1"
        for suffix, (cells, title, units) in values.items():
            masked = np.where(estimated[index], np.ravel(cells), np.nan)
            variables[name + suffix] = on_grid(grid, masked, title, units, periods_s)
        if "_depth_shift" in values:
            variables[f"{name}_depth_shift"].attrs["positive"] = "down"
        title = f"1 where the data localise the average (misfit below {LOCALISED_MISFIT})"
        flags = localised[index].astype(np.int8)
        variables[f"{name}_localised"] = on_grid(grid, flags, title, "1", periods_s)
        variables[name].attrs |= {
            k: np.int32(v) if isinstance(v, int) else v for k, v in facts.items()
        }
    for covariance in averages.appraisal.covariance:
        variables |= _direction(variables, on_grid(grid, 100**2 * covariance, "", "", periods_s))
    return variables


def _direction(variables: dict[str, xr.DataArray], cs: xr.DataArray) -> dict[str, xr.DataArray]:
    """The amplitude and the fast azimuth, with errors to first order. `cs` is a covariance."""
    gc, gs = (variables[name] for name in DIRECTIONS)
    cc, ss = (variables[f"{name}_sigma"] ** 2 for name in DIRECTIONS)
    amplitude, angle = np.hypot(gc, gs), np.arctan2(gs, gc)
    cos, sin = np.cos(angle), np.sin(angle)
    along = np.sqrt(cc * cos**2 + 2 * cs * cos * sin + ss * sin**2)
    across = np.sqrt(cc * sin**2 - 2 * cs * cos * sin + ss * cos**2)
    turn_deg = np.minimum(np.degrees(across / amplitude) / 2, _ANY_DIRECTION_DEG)
    shown = (variables["gc_localised"] > 0) & (variables["gs_localised"] > 0)
    shown &= (amplitude * across) ** 2 > _CHI_SQUARE_95 * (cc * ss - cs**2)
    found = {
        "azimuthal_amplitude": (amplitude, "amplitude of azimuthal anisotropy", "%"),
        "azimuthal_amplitude_sigma": (along, "standard deviation of that amplitude", "%"),
        "fast_azimuth": (np.degrees(angle) / 2 % 180, "fast direction, east of north", "degree"),
        "fast_azimuth_sigma": (turn_deg, "standard deviation of the fast direction", "degree"),
        "azimuthal_significant": (
            shown.astype(np.int8),
            "1 where gc and gs are localised, and not both zero at the 95 % level",
            "1",
        ),
    }
    return {
        name: cs.copy(data=np.asarray(values)).assign_attrs(
            long_name=title, display_name=title, units=units
        )
        for name, (values, title, units) in found.items()
    }


def absolute_values(
    variables: dict[str, xr.DataArray],
    fields: Fields,
    grid: Grid,
    reference: RadialModel,
    local: LocalReference | None,
    reference_name: str,
) -> dict[str, xr.DataArray]:
    """Velocities and xi themselves: the reference's value, changed by the local average."""
    start, absolute = reference_in_cells(reference, grid, local), {}
    for name in (name for name in fields.meanings if name in _ABSOLUTE_UNITS):
        flat = on_grid(grid, start[name], "", _ABSOLUTE_UNITS[name])
        change, sigma = (
            variables[f"{variable_of(name)}{end}"].to_numpy() / 100 for end in ("", "_sigma")
        )
        for suffix, factor, title in (
            ("", 1 + change, fields.meanings[name]),
            ("_sigma", sigma, f"standard deviation of {name}"),
            ("_reference", 1, f"{name} of {reference_name}, from which {variable_of(name)} counts"),
        ):
            field = flat.copy(data=flat.to_numpy() * factor)
            absolute[name + suffix] = field.assign_attrs(long_name=title, display_name=title)
    return absolute


def boundaries(depths_km: Floats, grid: Grid) -> dict[str, xr.DataArray]:
    """Maps of the start's ground and Moho, from their depths below sea level."""
    maps = {
        "topography": (-depths_km[0], "height of the starting ground or ice above sea level"),
        "moho": (depths_km[1], "depth of the starting Moho below sea level"),
    }
    return {
        name: on_grid(grid, values, title, "km", np.zeros(1)).squeeze("period", drop=True)
        for name, (values, title) in maps.items()
    }


def describe_halves(parameter: str, halves: Halves, grid: Grid, estimated: Booleans) -> xr.Dataset:
    maps = {
        "_first": (100 * halves.first, "local average from the first half", "%"),
        "_second": (100 * halves.second, "local average from the second half", "%"),
        "_sigma_data": (100 * halves.sigma, "standard deviation of their difference", "%"),
        "_significance": (halves.significance, "their difference in standard deviations", "1"),
    }
    chance = f"that chance allows, {100 * CHANCE:g} % of the time"
    profiles = {
        "_rms_sigmas": (halves.rms_sigmas, "RMS of the significance over the localised averages"),
        "_rms_sigmas_low": (halves.low, f"the lowest RMS {chance}"),
        "_rms_sigmas_high": (halves.high, f"the highest RMS {chance}"),
        "_raw_rms_sigmas": (halves.raw_rms_sigmas, "the RMS without allowing for the kernels"),
    }
    variables = {
        suffix: on_grid(grid, np.where(estimated, values.ravel(), np.nan), title, units)
        for suffix, (values, title, units) in maps.items()
    }
    title = "1 where both halves localise the average"
    variables["_localised"] = on_grid(grid, halves.localised.astype(np.int8), title, "1")
    for suffix, (values, title) in profiles.items():
        about = {"long_name": title, "units": "1"}
        variables[suffix] = xr.DataArray(values, {"depth": grid.depth_km}, attrs=about)
    return xr.Dataset(
        {f"{variable_of(parameter)}{suffix}": one for suffix, one in variables.items()}
    )


def _widths(
    resolution: Resolution, targets: GridTargets, *, layered: bool
) -> dict[str, tuple[Floats, str, str]]:
    shape = targets.shape
    lengths = {
        "_lateral_resolution": (
            resolution.lateral_km,
            "lateral full width of the resolving kernel",
        ),
        "_target_radius": (targets.radius_km, f"radius of the {shape} target"),
    }
    if layered:
        half_height_km = targets.half_height_km.repeat(targets.radius_km.shape[1])
        lengths |= {
            "_vertical_resolution": (
                resolution.vertical_km,
                "vertical full width of the resolving kernel",
            ),
            "_depth_shift": (
                resolution.depth_shift_km,
                "median depth of the resolving kernel minus the target's",
            ),
            "_target_half_height": (half_height_km, f"half height of the {shape} target"),
        }
    return {suffix: (*length, "km") for suffix, length in lengths.items()}
