"""The commands that read values off a finished study: a region's mean, a profile and a table."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from sola_tomo.arrays import Floats
from sola_tomo.data.netcdf import on_grid, per_copy, write_netcdf
from sola_tomo.errors import InputError
from sola_tomo.graphics.labels import place_name
from sola_tomo.inversion.fields import variable_of
from sola_tomo.progress import log
from sola_tomo.storage import file_name
from sola_tomo.study.figures.artist import Artist
from sola_tomo.study.figures.readings import draw_average, draw_profile
from sola_tomo.study.folder import Study
from sola_tomo.study.pipeline import solved_parameter, solved_study
from sola_tomo.study.regions import Region
from sola_tomo.study.solved import SolvedStudy
from sola_tomo.text.tables import write_table

Shape = Sequence[float] | str | None  # a box's edges, or a polygon's file
_PROFILE = (
    *("{1}", "{1}_sigma", "{0}", "{0}_sigma", "{0}_reference", "{1}_localised"),
    *("{1}_vertical_resolution", "{1}_depth_shift", "{1}_lateral_resolution"),
)
_DIGITS = 6


def average(
    study: Study,
    parameter: str | None,
    name: str,
    first: tuple[Shape, Sequence[float]],
    second: tuple[Shape, Sequence[float] | None],
    *,
    answers: str | None = None,
) -> None:
    """The mean by volume over a region, less that over a second. Each is a shape and its depths.

    What the second lacks, it has in common with the first.
    """
    solved = solved_parameter(study, None, parameter)
    artist, grid = Artist.as_solved(study, [solved], answers), solved.grid
    regions, weights = [], np.zeros(len(solved.solution.estimate))
    for sign, (shape, depths_km) in zip((1, -1), (first, second), strict=True):
        if shape or depths_km:
            shape = shape or first[0] or ()
            regions.append(
                Region.polygon(grid, shape) if isinstance(shape, str) else Region.box(grid, shape)
            )
            weights += sign * _mean_over(
                solved, regions[-1].volumes_km3(grid, depths_km or first[1])
            )
    on_axes = on_grid(grid, per_copy(grid, weights), "weight of the average", "1")
    result = solved.combine(on_axes)

    stem = f"{solved.parameter}_{file_name(name)}"
    settings = {"parameter": solved.parameter, "region": first, "minus": second}
    variables = {**result.data_vars, "weight": on_axes}
    write_netcdf(artist.study.output(f"{stem}.nc"), variables, "average", settings, result.attrs)
    parts = ", ".join(
        f"{source.name} {result.attrs[f'sigma_{source.name}_percent']:.3f}"
        for source in solved._answers.problem.sources
        if not source.part_of
    )
    print(
        f"{'Difference' if len(regions) == 2 else 'Mean'} of {variable_of(solved.parameter)}: "
        f"{result.estimate_percent:.3f} +- {result.sigma_percent:.3f} % (from {parts}). "
        f"The misfit of its kernel is {result.misfit:.2f}."
    )
    plate = partial(
        draw_average, artist, solved.parameter, result, regions, float(np.mean(first[1]))
    )
    log.info("Figure: %s.png", artist.save(stem, plate).stem)


def _mean_over(solved: SolvedStudy, volumes_km3: Floats) -> Floats:
    estimated = solved._answers.estimated[solved.parameter]
    if not volumes_km3.any():
        raise InputError("no cell of the grid has its centre in the region. Enlarge or move it.")
    if not volumes_km3[estimated].any():
        raise InputError("the region lies in the crust, or beyond the kernels. Choose another.")
    if share := volumes_km3[~estimated].sum() / volumes_km3.sum():
        log.warning(
            "%.0f %% of a region has no average, since it lies in the crust or beyond the kernels. "
            "The mean is that of the rest.",
            100 * share,
        )
    return volumes_km3 * estimated / volumes_km3[estimated].sum()


def profile(
    study: Study,
    place_deg: tuple[float, float],
    parameter: str | None,
    *,
    answers: str | None = None,
) -> None:
    """Prints, stores and draws the averages under a place, for one parameter or for all."""
    parts = [solved_parameter(study, None, parameter)] if parameter else solved_study(study)
    artist, grid = Artist.as_solved(study, parts, answers), parts[0].grid
    cell = parts[0].target_at(*place_deg, grid.depth_km[0])
    row, column = np.argwhere(grid.raster()[2] == cell)[0]
    under = parts[0].model.isel(latitude=row, longitude=column, drop=True)
    place = place_name(*place_deg)
    for solved in parts:
        wanted = (x.format(solved.parameter, variable_of(solved.parameter)) for x in _PROFILE)
        names = [name for name in dict.fromkeys(wanted) if name in under]
        stem = f"{solved.parameter}_profile_{file_name(place.replace('°', '').replace(' ', '_'))}"
        table = _plain(under[names], ["depth"])
        write_table(table, artist.study.output(f"{stem}.csv"))
        print(f"Under {place}:", table.to_string(index=False, float_format="%.4g"), sep="\n")
        drawn = artist.save(stem, partial(draw_profile, under, solved.parameter, place))
        log.info("Figure: %s.png", drawn.stem)


def export(
    study: Study,
    output: str,
    parameter: str | None,
    depths_km: Sequence[float],
    only_localised: bool,
) -> None:
    """The model file as a table, with a row for each place and depth that has an average."""
    parts = [solved_parameter(study, None, parameter)] if parameter else solved_study(study)
    model, grid, own = parts[0].model, parts[0].grid, [solved.parameter for solved in parts]
    if depths_km:
        place = grid.latitude_deg[0], grid.longitude_deg[0]
        layers = {parts[0].target_at(*place, km) // grid.cell_count for km in depths_km}
        model = model.isel(depth=sorted(layers))
    starts = own + ["azimuthal", "fast"] * ("gc" in own)
    names = [x for x in map(str, model.data_vars) if x.removeprefix("dln").split("_")[0] in starts]
    table = _plain(model[names], ["depth", "latitude", "longitude"])
    if only_localised:
        kept = table[[f"{variable_of(name)}_localised" for name in own]].any(axis=1)
    else:
        kept = table[[variable_of(name) for name in own]].notna().any(axis=1)
    write_table(table[kept], output)
    lack = "are not localised" if only_localised else "have no average"
    log.info(
        "Table: %s rows in %s; %s others %s.", f"{kept.sum():,}", output, f"{(~kept).sum():,}", lack
    )


def _plain(model: xr.Dataset, axes: list[str]) -> pd.DataFrame:
    """The axes come first and in reverse, as x, y and z. Values keep six digits."""
    table = model.to_dataframe(axes).reset_index()[[*axes[::-1], *model.data_vars]]
    for name in table.select_dtypes("floating"):
        values = table[name].to_numpy(dtype=float)
        unit = 10 ** (np.floor(np.log10(np.where(values == 0, 1, np.abs(values)))) + 1 - _DIGITS)
        table[name] = values if name in axes else np.round(values / unit) * unit
    return table
