"""A radial model that is linear between the rows of a table, as knots for the solver.

Columns are in km, km/s and g/cm3. A repeated depth is a discontinuity.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.earth.layouts import is_material, is_upside_down
from sola_tomo.earth.model import KnotError, RadialModel
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.progress import log
from sola_tomo.text.files import Line

Columns = Mapping[str, Floats]

_KNOT_SPACING_KM = 50.0
# A spline through a bend of this size strays from the straight lines by under 0.03 %.
_LARGEST_BEND = 1e-3
_EARTHS_CORE_KM = (2850, 2950)
_NAME_THEM = "Name them rightly in a first line, such as `radius density vp vs qkappa qmu`."


def model_from_rows(columns: Columns, rows: Sequence[Line], name: str, order: str) -> RadialModel:
    """A model whose velocities hold at 1 s. Without Q it is perfectly elastic.

    The rows may run up or down. `order` tells in messages how the columns were understood.
    """
    downward = columns["depth"] if "depth" in columns else -columns["radius"]
    if downward[0] > downward[-1]:
        columns, rows = {key: values[::-1] for key, values in columns.items()}, rows[::-1]
    depth = _depths_km(columns, rows)
    _check_rows(depth, columns, rows, order)
    radius_km = _planet_radius_km(depth, columns, rows)
    losses = _losses(columns, name)
    elastic = [key for key in ("density", "vpv", "vsv", "vph", "vsh", "eta") if key in columns]
    values, origins = _with_knots_between(
        np.column_stack(
            [np.append(depth[:-1], radius_km), losses, *(columns[key] for key in elastic)]
        )
    )
    at = dict(zip(elastic, values[:, 3:].T, strict=True))
    at = {"vph": at["vpv"], "vsh": at["vsv"], "eta": np.ones(len(values))} | at
    quality = np.divide(1, values[:, 1:3], out=0 * values[:, 1:3], where=values[:, 1:3] > 0)
    knots = np.column_stack(
        [
            1e3 * (radius_km - values[:, 0]),
            *(1e3 * at[key] for key in ("density", "vpv", "vsv")),
            quality,
            *(1e3 * at[key] for key in ("vph", "vsh")),
            at["eta"],
        ]
    )
    try:
        return RadialModel(knots[::-1], 1.0 if losses.any() else 0.0, name)
    except KnotError as error:
        raise rows[origins[::-1][error.knot]].error(error.problem) from None


def _depths_km(columns: Columns, rows: Sequence[Line]) -> Floats:
    if "radius" not in columns:
        return columns["depth"]
    depth = columns["radius"][0] - columns["radius"]
    if "depth" in columns:
        total = columns["depth"] + columns["radius"]
        if np.any(wrong := np.abs(total - np.median(total)) > 0.2):
            raise rows[int(wrong.argmax())].error(
                f"the depth and the radius do not add up to {np.median(total):g} km, as they do "
                "in other rows. Correct them."
            )
        if columns["depth"][0] > 10:  # an ocean may have been taken off
            raise rows[0].error(f"the model starts {columns['depth'][0]:g} km down. Add the rest.")
    return depth


def _check_rows(depth: Floats, columns: Columns, rows: Sequence[Line], order: str) -> None:
    vp, vs, density = columns["vpv"], columns["vsv"], columns["density"]
    vph, vsh = columns.get("vph", vp), columns.get("vsh", vs)
    step = np.diff(depth, prepend=0)
    changes_state = np.diff(vs == 0, prepend=vs[0] == 0)
    rules = (
        (depth[:1] != 0, "the first depth must be 0. Start at the surface."),
        (step < 0, "this row is out of order. Sort the rows by depth or by radius."),
        (
            (depth > 1e5) | (np.max([vp, vph, density], axis=0) > 50),
            "these values are too large. Give km, km/s and g/cm3, or SI units in every row.",
        ),
        (
            ~is_material(density, vp, vs) | ~is_material(density, vph, vsh),
            f"no material has these values, if the columns are {order}. Correct the row. Are the "
            f"columns others? {_NAME_THEM}",
        ),
        (
            changes_state & (step > 0),
            "solid meets fluid without a discontinuity. Repeat the depth at the boundary.",
        ),
        *(
            (columns[key] < 0, "Q must be positive, or 0 for no attenuation.")
            for key in ("qp", "qkappa", "qmu")
            if key in columns
        ),
    )
    for broken, problem in rules:
        if broken.any():
            raise rows[int(broken.argmax())].error(problem)
    if is_upside_down(depth, density, vp):
        raise rows[-1].error(
            f"the centre is lighter and slower than the surface, if the columns are {order}. "
            f"Depth and radius seem to be mixed up. {_NAME_THEM}"
        )
    for row in np.flatnonzero(vp**2 < 2 * vs**2)[:1]:
        doubt = f"Poisson's ratio is negative, as in no rock, if the columns are {order}."
        log.warning("%s Are they others? %s", rows[row].error(doubt), _NAME_THEM)


def _planet_radius_km(depth: Floats, columns: Columns, rows: Sequence[Line]) -> float:
    """The last depth. Any but the Earth's radius needs a core that is not the Earth's."""
    vs, last = columns["vsv"], rows[-1]
    if "radius" in columns and abs(columns["radius"][-1]) > 0.1:
        raise last.error(
            f"the model ends at a radius of {columns['radius'][-1]:g} km. Continue it to 0."
        )
    if abs(depth[-1] - EARTH_RADIUS_KM) < 10:
        return EARTH_RADIUS_KM if abs(depth[-1] - EARTH_RADIUS_KM) < 0.1 else float(depth[-1])
    core_km = depth[(vs == 0) & (np.cumsum(vs) > 0)]
    if "radius" in columns:
        core_km = core_km + EARTH_RADIUS_KM - depth[-1]
    is_earth = core_km.size and _EARTHS_CORE_KM[0] < core_km[0] < _EARTHS_CORE_KM[1]
    if "radius" in columns and is_earth:
        raise rows[0].error(
            f"the model has the Earth's core, but a radius of {depth[-1]:g} km. Make it "
            f"{EARTH_RADIUS_KM:g} km, or give another planet as a MINEOS card."
        )
    if "radius" not in columns and (is_earth or not core_km.size):
        raise last.error(
            f"the model ends at {depth[-1]:g} km, but its last row must be the centre. Continue "
            f"it to {EARTH_RADIUS_KM:g} km, or give another planet by radius."
        )
    log.warning("%s is taken as a planet of radius %g km.", last.path, depth[-1])
    return float(depth[-1])


def _shear_share(columns: Columns) -> Floats:
    """L = 4 vs^2 / 3 vp^2, in 1 / Qp = L / Q_mu + (1 - L) / Q_kappa."""
    return 4 / 3 * (columns["vsv"] / columns["vpv"]) ** 2


def qkappa_is_qp(columns: Columns) -> bool:
    """Whether Q_kappa equals the Qp that Q_mu gives, as it does in EMC's table of ak135f."""
    if not {"qkappa", "qmu"} <= set(columns):
        return False
    solid = (columns["vsv"] > 0) & (columns["qmu"] > 0)
    ratio = (columns["qkappa"] * _shear_share(columns))[solid] / columns["qmu"][solid]
    return bool(solid.any() and np.mean(np.abs(ratio - 1) < 0.1) > 0.9)


def _losses(columns: Columns, name: str) -> Floats:
    """1 / Q_kappa and 1 / Q_mu."""
    share = _shear_share(columns)
    quality = np.array([columns.get(key, 0 * share) for key in ("qkappa", "qp", "qmu")])
    bulk_loss, p_loss, s_loss = np.divide(1, quality, out=0 * quality, where=quality > 0)
    if "qp" in columns and "qkappa" not in columns:
        rest = p_loss - share * s_loss
        if np.any(rest < -0.2 * p_loss):
            log.warning(
                "In %s, Qp is in places higher than Qs allows. Qs is kept there. If the column "
                "is Qkappa, name it so in a first line.",
                name,
            )
        # Less than this is the rounding of the two columns.
        bulk_loss = np.where(rest > 2e-3 * p_loss, rest / (1 - share), 0)
    if not quality.any():
        log.warning(
            "%s gives no Q, so it is taken as elastic: no attenuation, and the same velocities "
            "at all periods. Add columns of Qp and Qs to a copy, or use ak135f or prem.",
            name,
        )
    return np.column_stack([bulk_loss, s_loss * (share > 0)])


def _with_knots_between(table: Floats) -> tuple[Floats, list[int]]:
    """Knots on which the solver's splines follow the straight lines, and the row of each.

    The table's columns are the depth, the two losses, and then those that may bend.
    A spline would ring round a sharp bend, so there the depth is repeated, which ends the spline.
    """
    knots: list[Floats] = []
    origins: list[int] = []
    last_slope, last_step_km = np.zeros(table.shape[1] - 3), 0.0
    for row, (top, bottom) in enumerate(pairwise(table)):
        thickness_km = bottom[0] - top[0]
        if thickness_km == 0:
            continue
        scale = np.maximum(top[3:], 1e-3)
        change = (bottom - top)[3:] / scale
        pieces = max(np.ceil(thickness_km / _KNOT_SPACING_KM), np.abs(change).max() / 0.02, 2)
        piece = np.linspace(top, bottom, int(min(pieces, 200)) + 1)
        slope, step_km = change / thickness_km, piece[1, 0] - top[0]
        bend = np.abs(slope - last_slope).max() * max(step_km, last_step_km)
        if knots and np.array_equal(knots[-1][-1], top) and bend < _LARGEST_BEND:
            piece = piece[1:]
        knots.append(piece)
        origins += [row] * (len(piece) - 1) + [row + 1]
        last_slope, last_step_km = slope, step_km
    return np.vstack(knots), origins
