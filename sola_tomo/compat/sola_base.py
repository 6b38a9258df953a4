"""The input folder of the sola-base package: G, d, dstd, V and T/T_k."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import file_error
from sola_tomo.progress import progress
from sola_tomo.textfile import FilePath, Line, read_columns, read_lines

_MOST_INDEX = 2**31 - 1


class Problem(NamedTuple):
    """The arguments of `solve_sola`, and the k of each target's file."""

    matrix: sparse.csr_array
    data: Floats
    sigma: Floats
    volumes: Floats
    targets: sparse.csr_array
    target_numbers: Integers


def read_sola_folder(folder: FilePath) -> Problem:
    """Read a linear problem in the layout of sola-base. Indices count from 0."""
    folder = Path(folder)
    lines = _lines(folder / "G", 2)
    shape = read_columns(lines[1:2], "rows", "columns")[0]
    if np.any((shape % 1 != 0) | (shape < 1) | (shape > _MOST_INDEX)):
        raise lines[1].error("expected the numbers of rows and of columns. Correct the line.")
    rows, columns = shape.astype(int)
    data, sigma, volumes = (
        _vector(folder / name, count, positive=name != "d")
        for name, count in (("d", rows), ("dstd", rows), ("V", columns))
    )
    values, indices = _entries(lines[0], lines[2:], {"row": rows, "column": columns})
    matrix = sparse.csr_array((values, tuple(indices)), shape=(rows, columns))

    named = {
        int(path.name[2:]): path
        for path in folder.glob("T/T_*")
        if re.fullmatch(r"T_\d+", path.name)
    }
    if not named:
        raise file_error(folder / "T", None, "it holds no targets. Add files T_0, T_1 and so on.")
    numbers, parts = sorted(named), []
    for number in progress(numbers, "Reading targets"):
        count, *rest = _lines(named[number], 1)
        parts.append(_entries(count, rest, {"column": columns}))
    starts = np.cumsum([0, *(len(values) for values, _ in parts)])
    entries = (
        np.concatenate([values for values, _ in parts]),
        np.concatenate([at[0] for _, at in parts]),
        starts,
    )
    targets = sparse.csr_array(entries, shape=(len(numbers), columns))
    return Problem(matrix, data, sigma, volumes, targets, np.array(numbers))


def _lines(path: Path, least: int) -> list[Line]:
    lines = [
        line
        for line in read_lines(path, names_matter=False)
        if not line.text.lstrip().startswith("#")
    ]
    if len(lines) < least:
        raise file_error(path, len(lines) + 1, "the file ends too soon. Restore the rest.")
    return lines


def _vector(path: Path, count: int, *, positive: bool) -> Floats:
    lines = _lines(path, 1)
    values = read_columns(lines, "a value")[:, 0]
    if len(values) == count + 1 and values[0] == count:
        lines, values = lines[1:], values[1:]
    if len(values) != count:
        raise lines[-1].error(f"found {len(values)} values, but G needs {count}. Give one a line.")
    if positive and values.min() <= 0:
        raise lines[int(np.argmax(values <= 0))].error("the value must be positive. Correct it.")
    return values


def _entries(count: Line, lines: list[Line], sizes: dict[str, int]) -> tuple[Floats, Integers]:
    (stated,) = read_columns([count], "the count of entries")[0]
    if stated != len(lines):
        raise count.error(
            f"it announces {stated:g} entries, but {len(lines)} follow. "
            "Correct the count, or restore the rest."
        )
    table = read_columns(lines, *sizes, "value")
    indices = table[:, :-1]
    wrong = ((indices % 1 != 0) | (indices < 0) | (indices >= list(sizes.values()))).any(axis=1)
    if wrong.any():
        ranges = " and ".join(f"the {name} from 0 to {size - 1}" for name, size in sizes.items())
        raise lines[int(np.argmax(wrong))].error(f"an index is out of range. Count {ranges}.")
    return table[:, -1], indices.T.astype(int)
