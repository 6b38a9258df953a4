"""The variables of a model file or a file of phase-velocity maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sola_tomo.arrays import Booleans, Floats
from sola_tomo.data.mantle_models import reference_in_layers
from sola_tomo.data.netcdf import on_grid
from sola_tomo.earth.model import RadialModel
from sola_tomo.inversion.solve import GridAverages
from sola_tomo.inversion.targets import GridTargets
from sola_tomo.parameterizations.grid import Grid
from sola_tomo.sola.solution import accuracy_of

# Empirical: beyond this misfit, the kernels of surface waves spread far from their targets.
LOCALISED_MISFIT = 0.6
_MEANINGS = {"vs": "the Voigt average vs", "xi": "xi = (vsh / vsv)^2", "c": "phase velocity"}
_SOURCES = {
    "data": "the errors of the data",
    "crust": "the error of the crust's thickness",
    "leakage": "the parameters that are not sought",
}


def has_estimate(
    names: Sequence[str], targets: GridTargets, touched: Sequence[Booleans]
) -> Booleans:
    """As (parameters, cells). None lies in the crust, or where no kernel reaches.

    `touched` has the cells of a layer that each wave reaches. Xi needs both.
    """
    mantle = np.ones(targets.radius_km.shape, bool) if targets.share is None else targets.share > 0
    reached = [(np.all if name == "xi" else np.any)(touched, axis=0) for name in names]
    return np.array([(mantle & cells).ravel() for cells in reached])


def are_localised(names: Sequence[str], misfit: Floats, estimated: Booleans) -> Booleans:
    """As (parameters, cells). Xi is localised only where vsv and vsh both are."""
    localised = dict(zip(names, (misfit < LOCALISED_MISFIT) & estimated, strict=True))
    if "xi" in localised:
        localised["xi"] &= localised["vsv"] & localised["vsh"]
    return np.array(list(localised.values()))


def describe(
    averages: GridAverages,
    names: Sequence[str],
    grid: Grid,
    targets: GridTargets,
    estimated: Booleans,
    expected_percent: Sequence[float],
    reference_name: str,
    periods_s: Floats | None = None,
) -> dict[str, xr.DataArray]:
    """dlnNAME and all that goes with it, for each name. `periods_s` makes them a 2-D map."""
    budget, variables = averages.budget, {}
    localised = are_localised(names, budget.misfit, estimated)
    facts: dict[str, Any] = {"data_count": averages.inverse.system.data_count}
    facts = {"eta": averages.inverse.eta, **facts, **accuracy_of(averages.plan)}
    for index, parameter in enumerate(names):
        name, sigma = f"dln{parameter}", 100 * averages.sigma[index]
        meaning = f"the relative change of {_MEANINGS.get(parameter, parameter)}"
        blur = expected_percent[index] * np.sqrt(budget.misfit[index])
        fields = {
            "": (
                100 * averages.estimate[index],
                f"local average of {meaning} from {reference_name}",
                "%",
            ),
            "_sigma": (sigma, "standard deviation from all errors in the budget", "%"),
            "_total_sigma": (
                np.hypot(sigma, blur),
                "expected error from those and from imperfect resolution",
                "%",
            ),
            "_misfit": (
                budget.misfit[index],
                "relative misfit between resolving kernel and target",
                "1",
            ),
            **_widths(averages, index, targets, layered=periods_s is None),
        }
        for source, cause in _SOURCES.items():
            if periods_s is None or source in budget.variances:
                variance = budget.variances.get(source, 0 * budget.misfit)[index]
                fields[f"_sigma_{source}"] = (
                    100 * np.sqrt(variance),
                    f"standard deviation from {cause}",
                    "%",
                )
        if len(names) > 1:
            title = "size of the resolving kernel in the other field over that in its own"
            fields["_crosstalk"] = budget.crosstalk[index], title, "1"
        for suffix, (values, title, units) in fields.items():
            masked = np.where(estimated[index], np.ravel(values), np.nan)
            variables[name + suffix] = on_grid(grid, masked, title, units, periods_s)
        if periods_s is None:
            variables[f"{name}_depth_shift"].attrs["positive"] = "down"
        title = f"1 where the data localise the average (misfit below {LOCALISED_MISFIT})"
        flags = localised[index].astype(np.int8)
        variables[f"{name}_localised"] = on_grid(grid, flags, title, "1", periods_s)
        variables[name].attrs |= {
            k: np.int32(v) if isinstance(v, int) else v for k, v in facts.items()
        }
    return variables


def absolute_values(
    variables: dict[str, xr.DataArray], grid: Grid, reference: RadialModel
) -> dict[str, xr.DataArray]:
    """Vs and xi themselves: the reference's value in each layer, changed by the local average."""
    radial, absolute = reference_in_layers(reference, grid), {}
    for name, units in (("vs", "km.s-1"), ("xi", "1")):
        flat = on_grid(grid, radial[name].repeat(grid.cell_count), "", units)
        change, sigma = (variables[f"dln{name}{end}"].to_numpy() / 100 for end in ("", "_sigma"))
        for suffix, factor, title in (
            ("", 1 + change, _MEANINGS[name]),
            ("_sigma", sigma, f"standard deviation of {name}"),
            ("_reference", 1, f"{name} of {reference.name}, from which dln{name} counts"),
        ):
            field = flat.copy(data=flat.to_numpy() * factor)
            absolute[name + suffix] = field.assign_attrs(long_name=title, display_name=title)
    return absolute


def _widths(
    averages: GridAverages, index: int, targets: GridTargets, *, layered: bool
) -> dict[str, tuple[Floats, str, str]]:
    resolution, shape = averages.resolutions[index], targets.shape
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
