"""SPMST's observation files: blocks of one source and its receivers, after periods in 3-D."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sola_tomo.arrays import Floats, Integers
from sola_tomo.compat.spmst.text import NumberLines, exactly, warn, whole_number
from sola_tomo.errors import file_error
from sola_tomo.rays.models import KINDS, Paths
from sola_tomo.rays.nodes import Nodes
from sola_tomo.storage import write_text
from sola_tomo.text.files import FilePath, Line
from sola_tomo.text.numbers import is_number

MOST_PATHS = 10_000_000
_NAMES = ("Rayleigh phase", "Rayleigh group", "Love phase", "Love group")
_CODES = ((2, 0), (2, 1), (1, 0), (1, 1))  # wave type and dispersion type of each kind
_IMPLAUSIBLE = 1.5  # times beyond the velocity limits


class Observations(NamedTuple):
    """The paths of a file, and the line of each one's source and receiver."""

    path: FilePath
    paths: Paths
    source_lines: Integers
    receiver_lines: Integers
    errors: Floats  # in the unit of the third column, or NaN

    def check_inside(self, nodes: Nodes, model_path: FilePath) -> None:
        points = np.vstack([self.paths.sources, self.paths.receivers])
        lines = np.r_[self.source_lines, self.receiver_lines]
        outside = np.flatnonzero(nodes.outside(points))
        if outside.size:
            first = outside[lines[outside].argmin()]
            name = "source" if first < len(self.paths) else "receiver"
            raise file_error(
                self.path,
                int(lines[first]),
                f"the {name} at x {points[first, 0]:g}, y {points[first, 1]:g} is outside the "
                f"model of {model_path} ({nodes}). Widen the model, or correct the station.",
            )

    def check_velocities(self, low_km_s: float, high_km_s: float, *, used: bool) -> None:
        """A synthetic test has not `used` the third column, and only remarks on it."""
        values = self.paths.velocity_km_s
        if used and not (values > 0).all():
            line = int(self.receiver_lines[np.argmin(values > 0)])
            raise file_error(self.path, line, "the velocity is missing or not positive. Give it.")
        odd = (values > _IMPLAUSIBLE * high_km_s) | (used & (values < low_km_s / _IMPLAUSIBLE))
        if not odd.any():
            return
        line = int(self.receiver_lines[odd.argmax()])
        problem = (
            f"{odd.sum():,} of {len(odd):,} values in the third column, as {values[odd][0]:g} "
            f"here, are far outside the velocity limits of {low_km_s:g} to {high_km_s:g} km/s."
        )
        if used and odd.mean() > 0.5:
            cure = "If they are travel times, add --times; if not, check their unit and the limits."
            raise file_error(self.path, line, f"{problem} {cure}")
        fate = "They are used." if used else "They may be times; a synthetic test ignores them."
        warn(self.path, line, f"{problem} {fate}")


def read_observations(path: FilePath, *, dispersed: bool) -> Observations:
    """A 3-D file is `dispersed`. A receiver without a third column gets the velocity NaN."""
    lines = NumberLines(path, with_sources=True)
    periods_s = [_periods(lines, name) for name in _NAMES] if dispersed else []
    rows: list[tuple[float, ...]] = []
    kinds, source_line = [], 0
    for header in lines:
        if not header.text.startswith("#"):
            cause = f"the source of line {source_line} has no more receivers. " * bool(source_line)
            raise header.error(
                f"{cause}Expected a source here, as '# x y receivers'. Correct the number of "
                "receivers, or check that this is the right file."
            )
        source_line = header.number
        x, y, count, kind, period_s = _source(header, periods_s)
        for found in range(count):
            line = lines.peek()
            if line is None or line.text.startswith("#"):
                end = "the file ends" if line is None else f"line {line.number} is a new source"
                raise header.error(
                    f"this source has {count} receivers, but {end} after {found}. "
                    "Add the rest, or correct the number."
                )
            words = line.text.split()
            has_error = len(words) > 3 and is_number(words[3])
            names = ("x", "y", "the velocity", "its error")[
                : max(min(len(words), 3 + has_error), 2)
            ]
            *values, error = [*exactly(lines.take(""), *names), np.nan, np.nan][:4]
            if error <= 0 or (rows and np.isnan(rows[0][-1]) == has_error):
                raise line.error(
                    "a fourth column is the error of the third. Give a positive one on every "
                    "line, or on none."
                )
            rows.append((x, y, *values, period_s, source_line, line.number, error))
        kinds += [kind] * count
    if not rows:
        raise lines.ended("before any source with receivers")
    table = np.array(rows)
    paths = Paths(table[:, :2], table[:, 2:4], table[:, 4], kinds, table[:, 5])
    return Observations(path, paths, table[:, 6].astype(int), table[:, 7].astype(int), table[:, 8])


def _periods(lines: NumberLines, name: str) -> list[float]:
    meaning = f"the number of {name} periods"
    line = lines.take(meaning)
    if line.text.startswith("#"):
        raise line.error(f"expected {meaning} before the first source. Write it, or 0 for none.")
    count = whole_number(line, exactly(line, meaning)[0], meaning, 0, 10_000)
    first = lines.peek() or line
    periods_s = lines.take_numbers(count, f"{name} periods")
    if min(periods_s, default=1) <= 0:
        raise first.error("a period is not positive. Give periods in seconds.")
    return periods_s


def _source(header: Line, periods_s: Sequence[list[float]]) -> tuple[float, float, int, str, float]:
    line = Line(header.path, header.number, header.text[1:])
    more = ("the period index", "the wave type", "the dispersion type") if periods_s else ()
    x, y, receivers, *codes = exactly(line, "x", "y", "the number of receivers", *more)
    count = whole_number(line, receivers, "the number of receivers", 0, MOST_PATHS)
    if not periods_s:
        return x, y, count, KINDS[0], np.nan
    wave = whole_number(line, codes[1], "the wave type (1 Love, 2 Rayleigh)", 1, 2)
    group = whole_number(line, codes[2], "the dispersion type (0 phase, 1 group)", 0, 1)
    kind = _CODES.index((wave, group))
    if codes[0] not in range(len(periods_s[kind])):
        raise line.error(
            f"the period index is {codes[0]:g}, but the header lists {len(periods_s[kind])} "
            f"{_NAMES[kind]} periods, counted from 0. Correct the index or the header."
        )
    return x, y, count, KINDS[kind], periods_s[kind][int(codes[0])]


def write_observations(
    path: FilePath, paths: Paths, *, dispersed: bool, errors_km_s: Floats | None = None
) -> None:
    """Paths with the same kind, period and source are gathered into one block."""
    header, blocks = [], []
    for kind, (wave, group) in zip(KINDS, _CODES, strict=True):
        periods_s = np.unique(paths.period_s[paths.kind == kind])
        header += [str(len(periods_s)), " ".join(f"{period:.10g}" for period in periods_s)]
        members: dict[tuple[Any, ...], list[str]] = {}
        for row in np.flatnonzero(paths.kind == kind):
            index = int(np.searchsorted(periods_s, paths.period_s[row]))
            receiver = "{:.10g} {:.10g} {:.7g}".format(
                *paths.receivers[row], paths.velocity_km_s[row]
            )
            receiver += "" if errors_km_s is None else f" {errors_km_s[row]:.5g}"
            members.setdefault((index, *paths.sources[row]), []).append(receiver)
        for (index, x, y), receivers in sorted(members.items()):
            codes = f" {index} {wave} {group}" if dispersed else ""
            blocks += [f"# {x:.10g} {y:.10g} {len(receivers)}{codes}", *receivers]
    write_text(path, "".join(f"{row}\n" for row in header * dispersed + blocks if row))
