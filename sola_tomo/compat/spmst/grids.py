"""SPMST's grids: topography, 2-D and 3-D velocities. Also a table of Vp and density against Vs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.compat.spmst.text import NumberLines, exactly, warn, whole_number
from sola_tomo.errors import InputError, file_error
from sola_tomo.rays.dispersion import Relations
from sola_tomo.rays.models import Model, ShearModel, Topography, VelocityMap
from sola_tomo.rays.nodes import Limits, Nodes
from sola_tomo.storage import write_text
from sola_tomo.text.files import FilePath, Line

MOST_NODES = 20_000_000
FASTEST_KM_S = 20.0
_HIGHEST_M = 1e6


def read_topography(path: FilePath, model: Nodes) -> Topography:
    """Warns if the grid does not cover the model."""
    lines = NumberLines(path, in_metres=True)
    shape = _shape(lines.take("the numbers of nodes"), "nx", "ny")
    limit_lines = [lines.take(f"the {axis} limits") for axis in "xy"]
    limits = _limits(limit_lines, model.spherical)
    rule = "Give heights in metres."
    topography = Topography(*limits, _values(lines, shape, "height", -_HIGHEST_M, _HIGHEST_M, rule))
    grid = topography.nodes_under(model)
    if np.ptp(topography.height_m) > 0 and grid.outside(np.array(model.corners)).any():
        warn(
            path,
            limit_lines[0].number,
            f"the topography ({grid}) does not cover the model ({model}). "
            "Beyond its edges, the heights on them are used.",
        )
    return topography


def read_velocity_map(path: FilePath) -> VelocityMap:
    lines = NumberLines(path)
    shape = _shape(lines.take("the numbers of nodes"), "nx", "ny")
    limits, (spherical,) = _frame(lines, shape, "the spherical flag")
    return VelocityMap(*limits, _velocities(lines, shape), spherical)


def read_shear_model(path: FilePath) -> ShearModel:
    lines = NumberLines(path)
    header = lines.take("the numbers of nodes")
    counted = len(header.text.split()) > 2
    shape = _shape(header, "nx", "ny", *["nz"] * counted)
    limits, flags = _frame(lines, shape[-2:], "the spherical flag", "the shift flag")
    depth_line = lines.peek() or lines.take("the depths")
    if not counted:
        shape = (len(depth_line.text.split()), *shape)
        if shape[0] < 2:
            raise header.error("the number of depths is missing. Write nx, ny and nz.")
        problem = f"the number of depths is missing. Line {depth_line.number} has {shape[0]}."
        warn(path, header.number, problem)
    depth_km = np.array(lines.take_numbers(shape[0], "depths"))
    if (np.diff(depth_km) <= 0).any() or depth_km[-1] > 2000:
        raise depth_line.error(
            f"the {shape[0]} depths must rise, to at most 2000 km. Correct them or their number."
        )
    return ShearModel(*limits, depth_km, _velocities(lines, shape), *flags)


def _shape(line: Line, *names: str) -> tuple[int, ...]:
    counts = [
        whole_number(line, value, name, 2, MOST_NODES)
        for value, name in zip(exactly(line, *names), names, strict=True)
    ]
    if math.prod(counts) > MOST_NODES:
        raise line.error(f"a grid may have {MOST_NODES:,} nodes at most. Coarsen it.")
    return tuple(counts[::-1])


def _frame(
    lines: NumberLines, shape: tuple[int, ...], *names: str
) -> tuple[tuple[Limits, Limits], list[bool]]:
    """The limits and the flags of a velocity file."""
    limit_lines = [lines.take(f"the {axis} limits") for axis in "xy"]
    line = lines.take(names[0])
    flags = [
        bool(whole_number(line, value, name, 0, 1))
        for value, name in zip(exactly(line, *names), names, strict=True)
    ]
    limits = _limits(limit_lines, flags[0])
    with _blaming(limit_lines[1]):
        low, high = Nodes(*limits, shape, flags[0]).corners
    # Local frames in km usually hold an axis; a patch of the Earth in degrees seldom does.
    if not flags[0] and (low * high > 0).all() and (np.abs([low, high]) <= [360, 90]).all():
        warn(
            line.path,
            line.number,
            "the model is flagged Cartesian, so its limits are taken as km, though they could be "
            "degrees. If they are, set the spherical flag to 1.",
        )
    return limits, flags


def _limits(lines: list[Line], spherical: bool) -> tuple[Limits, Limits]:
    limits = []
    for axis, line in zip("xy", lines, strict=True):
        low, high = exactly(line, f"the least {axis}", f"the greatest {axis}")
        if spherical and axis == "x" and low - high > 180:
            high += 360  # across the meridian at which the count starts again
        if low >= high:
            raise line.error(f"the {axis} limits are {low:g} and {high:g}. Put the lesser first.")
        limits.append((low, high))
    return limits[0], limits[1]


@contextmanager
def _blaming(line: Line) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise line.error(str(error)) from None


def _velocities(lines: NumberLines, shape: tuple[int, ...]) -> Floats:
    return _values(lines, shape, "velocity", 0, FASTEST_KM_S, "Give positive velocities in km/s.")


def _values(
    lines: NumberLines, shape: tuple[int, ...], meaning: str, low: float, high: float, cure: str
) -> Floats:
    count, values = math.prod(shape), []
    size = f"{' x '.join(map(str, shape[::-1]))} = {count:,}"
    for line in lines:
        for word in line.text.split():
            values.append(line.parse(word, f"the {meaning}"))
            if not low < values[-1] <= high:
                raise line.error(f"a {meaning} of {word} cannot be right. {cure}")
        if len(values) > count:
            raise line.error(f"there are more than {size} values. Correct them or the first line.")
    if len(values) < count:
        raise lines.ended(f"after {len(values):,} of its {size} values")
    return np.reshape(values, shape)


def write_grid(path: FilePath, grid: Model | Topography) -> None:
    """In the layout that the readers above take."""
    values = grid.height_m if isinstance(grid, Topography) else grid.velocity_km_s
    header: list = [values.shape[::-1], grid.x_limits, grid.y_limits]
    if isinstance(grid, ShearModel):
        header += [(grid.spherical, grid.shift_interfaces), grid.depth_km]
    elif isinstance(grid, VelocityMap):
        header.append([grid.spherical])
    rows = [" ".join(f"{number:.12g}" for number in row) for row in header]
    write_text(path, "\n".join([*rows, *(f"{v:.9g}" for v in values.ravel().tolist()), ""]))


def read_relations(path: FilePath) -> Relations:
    """Rows of Vs, Vp (km/s) and density (g/cm3), which are interpolated linearly."""
    rows: list[list[float]] = []
    lines = NumberLines(path)
    for line in lines:
        vs, vp, density = exactly(line, "Vs", "Vp", "the density")
        if not (0 <= np.sqrt(4 / 3) * vs < vp <= FASTEST_KM_S and density > 0):
            raise line.error("this is no solid. Give Vs and Vp in km/s, then the density.")
        if rows and vs <= rows[-1][0]:
            raise line.error("Vs must rise from row to row. Sort the rows.")
        rows.append([vs, vp, density])
    if len(rows) < 2:
        raise lines.ended("before two rows of Vs, Vp and density")
    knots, vp_km_s, density_g_cm3 = np.transpose(rows)
    low, high = knots[[0, -1]]

    def relations(vs_km_s: Floats) -> tuple[Floats, Floats]:
        if vs_km_s.min() < low - 1e-3 or vs_km_s.max() > high + 1e-3:
            raise file_error(
                path,
                None,
                f"the table covers Vs of {low:g} to {high:g} km/s, but the model has "
                f"{vs_km_s.min():.2f} to {vs_km_s.max():.2f}. Extend it to the velocity limits.",
            )
        return np.interp(vs_km_s, knots, vp_km_s), np.interp(vs_km_s, knots, density_g_cm3)

    return relations
