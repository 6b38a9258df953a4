"""Sparse maps, or Gaussians, times many vectors at once. Drives codes/PRODUCTS."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sola_tomo._products import products
from sola_tomo.arrays import Floats, Integers
from sola_tomo.errors import SolaTomoError

PANEL_ROWS, REGISTER_BITS = products.layout()
_CACHE_LINE_BYTES = 64
_MOST_LANES = 16


def padded_count(vectors: int, dtype: np.dtype) -> int:
    """A whole number of tiles."""
    return -(-vectors // _tile(vectors, dtype)) * _tile(vectors, dtype)


def _tile(vectors: int, dtype: np.dtype) -> int:
    """How many vectors the core takes at a time, as codes/PRODUCTS/meson.build lists them."""
    lanes = int(REGISTER_BITS // (8 * dtype.itemsize))
    if lanes == _MOST_LANES and vectors <= lanes:
        return lanes
    is_wide = lanes == _MOST_LANES and -vectors % (4 * lanes) < 2 * lanes
    return 4 * lanes if is_wide else 2 * lanes


def padded(vectors: Floats, rows: int = 0) -> Floats:
    """A copy that the core can work on, with zeros up to `padded_count` and at least `rows`."""
    count = padded_count(vectors.shape[1], vectors.dtype)
    room = aligned((max(rows, len(vectors)), count), vectors.dtype)
    room[: len(vectors), : vectors.shape[1]] = vectors
    return room


def aligned(
    shape: tuple[int, ...], dtype: np.dtype, make: Callable[..., Floats] = np.zeros
) -> Floats:
    """NumPy's own arrays start within a line of the cache, so every load would straddle two."""
    size = math.prod(shape)
    room = make(size + _CACHE_LINE_BYTES // dtype.itemsize, dtype)
    first = -room.ctypes.data % _CACHE_LINE_BYTES // dtype.itemsize
    return room[first : first + size].reshape(shape)


@dataclass(frozen=True)
class Panels:
    """One sparse matrix, with a few neighbouring rows at a time stored over their joint columns."""

    starts: Integers
    columns: Integers
    values: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Panels":
        rows, cells = matrix.shape
        count = -(-rows // PANEL_ROWS)
        if not len(matrix.indices):
            return cls(
                np.zeros(count + 1, np.int64), np.empty(0, np.int32), np.empty(0), matrix.shape
            )
        pattern = matrix.indptr.astype(np.int64), matrix.indices
        starts, valid = products.count_columns(*pattern, cells, count + 1)
        if not valid:
            raise SolaTomoError("the stored kernels are damaged. Delete them and run again.")
        columns = np.empty(starts[-1], np.int32)
        values = np.zeros((PANEL_ROWS, starts[-1]), np.float32, order="F")
        products.fill_panels(*pattern, matrix.data, cells, starts, columns, values)
        return cls(starts, columns, values, matrix.shape)

    @classmethod
    def of_dense(cls, matrix: Floats) -> "Panels":
        rows, width = matrix.shape
        count = -(-rows // PANEL_ROWS)
        values = np.zeros((count, width, PANEL_ROWS), np.float32)
        for row in range(PANEL_ROWS):
            own = matrix[row::PANEL_ROWS]
            values[: len(own), :, row] = own
        columns = np.tile(np.arange(width, dtype=np.int32), count)
        starts = width * np.arange(count + 1, dtype=np.int64)
        return cls(starts, columns, values.reshape(-1, PANEL_ROWS).T, (rows, width))

    def times(self, vectors: Floats, *, transposed: bool = False) -> Floats:
        """M or M' times vectors, in their precision."""
        sizes = self.shape[1], self.padded_rows
        given = padded(vectors, sizes[transposed])
        found = aligned((sizes[not transposed], given.shape[1]), given.dtype)
        by_cell, by_row = (found, given) if transposed else (given, found)
        self.add_product(by_cell, by_row, transposed=transposed)
        return found[: self.shape[transposed], : vectors.shape[1]]

    @property
    def padded_rows(self) -> int:
        return PANEL_ROWS * (len(self.starts) - 1)

    def add_product(self, by_cell: Floats, by_row: Floats, *, transposed: bool) -> None:
        """by_row += M by_cell, or by_cell += M' by_row.

        Both are contiguous, with `padded_count` columns. `by_row` has `padded_rows` rows.
        """
        if not (len(self.columns) and by_cell.size):
            return
        tile = _tile(by_cell.shape[1], by_cell.dtype)
        in_tiles = by_cell.reshape(len(by_cell), -1, tile).swapaxes(0, 1)
        tiles = in_tiles
        if len(in_tiles) > 1:
            tiles = aligned(in_tiles.shape, by_cell.dtype, np.empty)
            tiles[:] = in_tiles
        single = by_cell.dtype == np.float32
        (products.multiply_single if single else products.multiply_double)(
            REGISTER_BITS, transposed, self.starts, self.columns, self.values, tiles.T, by_row.T
        )
        if transposed and tiles is not in_tiles:
            in_tiles[:] = tiles


def fill_gaussian_sums(
    centres: Integers,
    near: Integers,
    counts: Integers,
    squares: Floats,
    scales: Floats,
    cut: float,
    maps: Floats,
    sums: Floats,
) -> None:
    """See codes/PRODUCTS/gaussians.f90.in, whose arrays have their axes in the other order."""
    core = products.gaussians_single if maps.dtype == np.float32 else products.gaussians_double
    core(REGISTER_BITS, centres, near, counts, squares.T, scales.T, cut, maps.T, sums.T)
