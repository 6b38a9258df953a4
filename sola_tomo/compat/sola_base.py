"""The input folder of the sola-base package: G, d, dstd, V and T/T_k."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sola_tomo.arguments import public
from sola_tomo.arrays import Floats, Integers, slices
from sola_tomo.errors import file_error
from sola_tomo.progress import progress
from sola_tomo.text.files import FilePath, NumberFile, read_columns

_MOST_INDEX = 2**31 - 1
_TARGET_NAME = re.compile(r"T_([0-9]+)")
_FILES_AT_ONCE = 64


class Problem(NamedTuple):
    """The arguments of `solve_sola`, and the k of each target's file."""

    matrix: sparse.csr_array
    data: Floats
    sigma: Floats
    volumes: Floats
    targets: sparse.csr_array
    target_numbers: Integers

    def __repr__(self) -> str:
        data, cells = self.matrix.shape
        return f"Problem: {data:,} data, {cells:,} cells, {len(self.target_numbers):,} targets"


@public
def read_sola_folder(folder: FilePath) -> Problem:
    """Read a linear problem in the layout of the sola-base package.

    Parameters
    ----------
    folder : str or path
        It holds text files. G has its number of entries, then its numbers of rows and columns, and
        then a row, column and value on each line. d, dstd and V have a value on each line. Each
        target T/T_k has its number of entries, and then a column and a value on each line. Indices
        count from 0, and the units are the user's own.

    Returns
    -------
    Problem
        A named tuple of `matrix`, `data`, `sigma`, `volumes` and `targets`, which are the first
        five arguments of `solve_sola`, and `target_numbers`, the k of each file T_k.

    Examples
    --------
    One cell that was measured twice:

    >>> import pathlib, tempfile
    >>> import sola_tomo as st
    >>> files = {"G": "2\\n2 1\\n0 0 1\\n1 0 1", "d": "3\\n5", "dstd": "1\\n1", "V": "1"}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pathlib.Path(folder, "T").mkdir()
    ...     for name, text in (files | {"T/T_0": "1\\n0 1"}).items():
    ...         _ = pathlib.Path(folder, name).write_text(text)
    ...     problem = st.read_sola_folder(folder)
    >>> problem
    Problem: 2 data, 1 cells, 1 targets
    >>> st.solve_sola(*problem[:5], eta=1).estimate.round(2)
    array([4.])
    """
    folder = Path(folder)
    file = NumberFile(folder / "G", 2)
    shape = read_columns(file.header[1:], "rows", "columns")[0]
    if np.any((shape % 1 != 0) | (shape < 1) | (shape > _MOST_INDEX)):
        raise file.header[1].error("expected the numbers of rows and of columns. Correct the line.")
    rows, columns = shape.astype(int)
    data, sigma, volumes = (
        _vector(folder / name, count, positive=name != "d")
        for name, count in (("d", rows), ("dstd", rows), ("V", columns))
    )
    values, indices = _entries(file, {"row": rows, "column": columns})
    matrix = sparse.csr_array((values, tuple(indices)), shape=(rows, columns))

    return Problem(matrix, data, sigma, volumes, *_targets(folder / "T", columns))


def _targets(folder: Path, columns: int) -> tuple[sparse.csr_array, Integers]:
    named: dict[int, Path] = {}
    for path in folder.iterdir() if folder.is_dir() else ():
        match = _TARGET_NAME.fullmatch(path.name)
        if match and (first := named.setdefault(int(match[1]), path)) is not path:
            raise file_error(path, None, f"{first.name} has the same number. Rename one.")
    if not named:
        raise file_error(folder, None, "it holds no targets. Add files T_0, T_1 and so on.")
    numbers = sorted(named)
    paths = [named[number] for number in numbers]
    parts = []
    for part in progress(slices(len(paths), _FILES_AT_ONCE), "Reading targets"):
        some = paths[part]
        parts += _plain_targets(some, columns) or [_target(path, columns) for path in some]
    starts = np.cumsum([0, *(len(values) for values, _ in parts)])
    entries = *map(np.concatenate, zip(*parts, strict=True)), starts
    return sparse.csr_array(entries, shape=(len(paths), columns)), np.array(numbers)


def _target(path: Path, columns: int) -> tuple[Floats, Integers]:
    values, (cells,) = _entries(NumberFile(path, 1), {"column": columns})
    return values, cells


def _plain_targets(paths: list[Path], columns: int) -> list[tuple[Floats, Integers]]:
    """`_target` for many small files in one pass, or nothing if any of them needs a closer look."""
    try:
        # The mark -1 makes a file's count of entries a row like the others.
        text = "".join(f"\n-1 {path.read_bytes().decode('ascii')}" for path in paths)
        cells, values = np.loadtxt(text.split("\n"), "i4,f8", comments=None, ndmin=1, unpack=True)
    except (OSError, ValueError):
        return []
    marks = np.flatnonzero(cells < 0)
    ends = np.append(marks[1:], len(cells))
    whole = len(marks) == len(paths) and np.array_equal(values[marks], ends - marks - 1)
    if not (whole and cells.max() < columns and np.isfinite(values).all()):
        return []
    return [(values[i:j], cells[i:j]) for i, j in zip(marks + 1, ends, strict=True)]


def _vector(path: Path, count: int, *, positive: bool) -> Floats:
    file = NumberFile(path)
    values = file.table("a value")[:, 0]
    first = int(len(values) == count + 1 and values[0] == count)
    if len(values) - first != count:
        last = file.line(len(values) - 1).number if len(values) else 1
        raise file_error(
            path, last, f"found {len(values)} values, but G needs {count}. Give one a line."
        )
    if positive and values.min() <= 0:
        raise file.line(int(np.argmax(values <= 0))).error(
            "the value must be positive. Correct it."
        )
    return values[first:]


def _entries(file: NumberFile, sizes: dict[str, int]) -> tuple[Floats, Integers]:
    count = file.header[0]
    (stated,) = read_columns([count], "the count of entries")[0]
    table = file.table(*sizes, "value")
    if stated != len(table):
        raise count.error(
            f"it announces {stated:.15g} entries, but {len(table)} follow. "
            "Correct the count, or restore the rest."
        )
    indices = table[:, :-1]
    wrong = (indices != np.floor(indices)) | (indices < 0) | (indices >= list(sizes.values()))
    if wrong.any():
        ranges = " and ".join(f"the {name} from 0 to {size - 1}" for name, size in sizes.items())
        line = file.line(int(np.argmax(wrong.any(axis=1))))
        raise line.error(f"an index is out of range. Count {ranges}.")
    return table[:, -1].copy(), indices.T.astype(np.int32)
