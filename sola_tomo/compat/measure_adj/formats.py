"""Numbers and tables as measure_adj's Fortran writes them."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np
from obspy.io.sac import SACTrace

from sola_tomo.arrays import Floats
from sola_tomo.storage import replacing, write_text


def free_format(value: float) -> str:
    """A double as gfortran's list-directed output has it: 17 digits in 26 characters."""
    if value == 0 or 0.1 <= abs(value) < 1e17:
        return f"{value:#21.17g}     "
    text = f"{value:25.16E}"
    return f"{text[:-2]}0{text[-2:]}" if text[-4] == "E" else f" {text}"


def exponent_format(value: float) -> str:
    """Fortran's E14.6, as in -0.240565E+00. What needs three exponent digits counts as zero."""
    if abs(value) < 1e-99:
        return "  0.000000E+00"
    digits, exponent = f"{abs(value):.5E}".split("E")
    return f"{'-' if value < 0 else ''}0.{digits.replace('.', '')}E{int(exponent) + 1:+03d}".rjust(
        14
    )


def write_columns(path: Path, *columns: Floats | list[float]) -> None:
    """A table in free format. The first column is formatted once for all files that share it."""
    first, *others = (np.asarray(column, dtype=float) for column in columns)
    cells = [_axis_cells(first.tobytes()), *(map(free_format, c.tolist()) for c in others)]
    write_lines(path, map("".join, zip(*cells, strict=True)))


@lru_cache(maxsize=4)
def _axis_cells(values: bytes) -> list[str]:
    return [free_format(value) for value in np.frombuffer(values).tolist()]


def write_lines(path: Path, lines: Iterable[str]) -> None:
    write_text(path, "\n".join([*lines, ""]))


def write_sac(path: Path, samples: Floats, start_s: float, step_s: float, **header: object) -> None:
    trace = SACTrace(data=samples.astype(np.float32), b=start_s, delta=step_s, **header)
    with replacing(path) as temporary, temporary.open("wb") as stream:
        trace.write(stream)
