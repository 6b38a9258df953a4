"""TauP's models: "named discontinuities" (.nd) and velocity tables (.tvel).

A row is depth (km), vp, vs (km/s) and density (g/cm3), perhaps with Qp and Qs. The model is linear
between rows, a repeated depth is a discontinuity, and the last row is the centre.
"""

import re
from importlib.metadata import distribution
from itertools import pairwise
from pathlib import Path

import numpy as np

from sola_tomo.arrays import Floats
from sola_tomo.earth.model import KnotError, RadialModel
from sola_tomo.errors import file_error
from sola_tomo.geometry import EARTH_RADIUS_KM
from sola_tomo.progress import log
from sola_tomo.text.files import FilePath, Line
from sola_tomo.text.numbers import comma_role, is_number, split_words, to_number

# ObsPy's ak135f has the continental crust of ak135 in place of an ocean and its mud.
OBSPY_MODELS = {"ak135f": "ak135f_no_mud.nd", "iasp91": "iasp91.tvel"}

_COLUMNS = ("the depth", "vp", "vs", "the density", "Qp", "Qs")
_COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|//|/\*).*")  # but not a spreadsheet's #DIV/0!
_HEADINGS = ("depth|z", "vp|alpha", "vs|beta", "rho|dens[a-z]*", "qp|qa|qalpha", "qs|qb|qbeta|qmu")
_KNOT_SPACING_KM = 50.0
# A spline through a bend of this size strays from the straight lines by under 0.03 %.
_LARGEST_BEND = 1e-3
_EARTHS_CORE_KM = (2850, 2950)


def obspy_model_path(name: str) -> Path:
    """ObsPy's copy of a model, found without the slow import of ObsPy."""
    return Path(str(distribution("obspy").locate_file(f"obspy/taup/data/{OBSPY_MODELS[name]}")))


def is_taup(path: FilePath, lines: list[Line]) -> bool:
    """Whether the name says so, or the rows of numbers go down from depth 0 as TauP's do."""
    if {".nd", ".tvel"} & {suffix.lower() for suffix in Path(path).suffixes}:
        return True
    rows = [row.text.split() for row in _table_lines(lines) if is_number(row.text.split()[0])]
    if len(rows) < 2 or any(len(row) not in (4, 6) for row in rows):
        return False
    return to_number(rows[0][0]) == 0 and to_number(rows[-1][0]) > 1000


def read_taup(path: FilePath, lines: list[Line], name: str | None = None) -> RadialModel:
    """An isotropic model whose velocities hold at 1 s. Without Q it is perfectly elastic."""
    rows = _rows(path, lines)
    for line in lines:
        if line.number < rows[0].number:
            _check_heading(line)
    table = np.array([row.numbers(*_COLUMNS[: len(row.text.split())]) for row in rows])
    _check_rows(table, rows)
    radius_km = _planet_radius_km(table, rows[-1])
    table[-1, 0] = radius_km
    has_q = table.shape[1] == len(_COLUMNS) and table[:, 4:].any()
    if has_q:
        losses = _losses(table, path)
    else:
        log.warning(
            "%s gives no Q, so it is taken as elastic: no attenuation, and the same velocities "
            "at all periods. Add columns of Qp and Qs to a copy, or use ak135f or prem.",
            name or path,
        )
        losses = np.zeros((len(table), 2))
    values, origins = _with_knots_between(np.column_stack([table[:, :4], losses]))
    depth_km, vp, vs, density = values[:, :4].T
    quality = np.divide(1, values[:, 4:], out=np.zeros((len(vp), 2)), where=values[:, 4:] > 0)
    speeds = 1e3 * np.column_stack([vp, vs])
    knots = np.column_stack(
        [1e3 * (radius_km - depth_km), 1e3 * density, speeds, quality, speeds, np.ones_like(vp)]
    )
    try:
        return RadialModel(knots[::-1], 1.0 if has_q else 0.0, name or Path(path).stem)
    except KnotError as error:
        raise rows[origins[::-1][error.knot]].error(error.problem) from None


def _table_lines(lines: list[Line]) -> list[Line]:
    """The lines without comments, as words that are parted by spaces."""
    texts = [_COMMENT.sub("", line.text) for line in lines]
    comma = comma_role("\n".join(text for text in texts if not re.search("[A-Za-z]{2}", text)))
    cleaned = (
        Line(line.path, line.number, " ".join(split_words(text, comma)))
        for line, text in zip(lines, texts, strict=True)
    )
    return [line for line in cleaned if line.text]


def _rows(path: FilePath, lines: list[Line]) -> list[Line]:
    """The rows of numbers, without the titles above them and the names of discontinuities."""
    rows: list[Line] = []
    for line in _table_lines(lines):
        words = line.text.split()
        count = sum(map(is_number, words))
        is_label = not is_number(words[0]) and count < 2
        if is_label or (not rows and (count < 3 or count < len(words) - 1)):
            continue
        if len(words) not in (4, 6) or (rows and len(words) != len(rows[0].text.split())):
            raise line.error(
                f"found {len(words)} values. Give every row depth, vp, vs and density, and "
                "either all rows or none Qp and Qs."
            )
        rows.append(line)
    if len(rows) < 2:
        raise file_error(path, None, "it has no rows of depth, vp, vs and density. Check the file.")
    return rows


def _check_heading(line: Line) -> None:
    """Columns go by position, so a heading that gives another order must not be passed over."""
    columns = [
        column
        for word in re.findall("[a-z]+", line.text.lower())
        for column, pattern in enumerate(_HEADINGS)
        if re.fullmatch(pattern, word)
    ]
    if len(set(columns)) == len(columns) >= 4 and columns != sorted(columns):
        raise line.error("TauP's columns are depth, vp, vs, density, Qp and Qs. Put them so.")


def _check_rows(table: Floats, rows: list[Line]) -> None:
    depth, vp, vs, density = table[:, :4].T
    step = np.diff(depth, prepend=0)
    changes_state = np.diff(vs == 0, prepend=vs[0] == 0)
    rules = (
        (depth[:1] != 0, "the first depth must be 0. Start at the surface."),
        (step < 0, "the depth is less than the one before. List the rows from the surface down."),
        (
            (depth > 1e5) | (vp > 50) | (density > 50),
            "these values are too large. Give km, km/s and g/cm3.",
        ),
        (
            (vs < 0) | (3 * vp**2 <= 4 * vs**2) | (vp <= 0) | (density <= 0),
            "no material has these values. The columns are depth, vp, vs and density.",
        ),
        (
            changes_state & (step > 0),
            "solid meets fluid without a discontinuity. Repeat the depth at the boundary.",
        ),
        ((table[:, 4:] < 0).any(axis=1), "Q must be positive, or 0 for no attenuation."),
    )
    for broken, problem in rules:
        if broken.any():
            raise rows[int(broken.argmax())].error(problem)


def _planet_radius_km(table: Floats, last: Line) -> float:
    """The last depth. Any but the Earth's radius needs a core that is not the Earth's."""
    depth, vs = table[:, 0], table[:, 2]
    if abs(depth[-1] - EARTH_RADIUS_KM) < 10:
        return EARTH_RADIUS_KM if abs(depth[-1] - EARTH_RADIUS_KM) < 0.1 else float(depth[-1])
    core_km = depth[(vs == 0) & (np.cumsum(vs) > 0)]
    if not core_km.size or _EARTHS_CORE_KM[0] < core_km[0] < _EARTHS_CORE_KM[1]:
        raise last.error(
            f"the model ends at {depth[-1]:g} km, but its last row must be the centre. Continue "
            f"it to {EARTH_RADIUS_KM:g} km, or give another planet as a MINEOS card."
        )
    log.warning("%s is taken as a planet of radius %g km, its last depth.", last.path, depth[-1])
    return float(depth[-1])


def _losses(table: Floats, path: FilePath) -> Floats:
    """1 / Q_kappa and 1 / Q_mu, from 1 / Qp = L / Q_mu + (1 - L) / Q_kappa, L = 4 vs^2 / 3 vp^2."""
    quality = table[:, 4:]
    p_loss, s_loss = np.divide(1, quality, out=np.zeros_like(quality), where=quality > 0).T
    share = 4 / 3 * (table[:, 2] / table[:, 1]) ** 2
    rest = p_loss - share * s_loss
    if np.any(rest < -0.2 * p_loss):
        log.warning("In %s, Qp is in places higher than Qs allows. Qs is kept there.", path)
    # Less than this is the rounding of the two columns.
    bulk_loss = np.where(rest > 2e-3 * p_loss, rest / (1 - share), 0)
    return np.column_stack([bulk_loss, s_loss * (share > 0)])


def _with_knots_between(table: Floats) -> tuple[Floats, list[int]]:
    """Knots on which the solver's splines follow the straight lines, and the row of each.

    A spline would ring round a sharp bend, so there the depth is repeated, which ends the spline.
    """
    knots: list[Floats] = []
    origins: list[int] = []
    last_slope, last_step_km = np.zeros(3), 0.0
    for row, (top, bottom) in enumerate(pairwise(table)):
        thickness_km = bottom[0] - top[0]
        if thickness_km == 0:
            continue
        scale = np.maximum(top[1:4], 1e-3)
        change = (bottom - top)[1:4] / scale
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
