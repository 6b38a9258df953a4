"""Names for array types, and the slicing of what is too large for the memory.

The names tell the reader what an array holds. The checker is told less, since NumPy's annotations
of element types change from one release to the next.
"""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sola_tomo.job_limits import own_limits_bytes

Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[Any]
Booleans = NDArray[Any]

_CHUNK_ENTRIES = 30_000_000


def span(values: Any, unit: str = "") -> str:
    """The range of some values in words, as objects print it. NaN does not count."""
    low, high = f"{np.nanmin(values):.4g}", f"{np.nanmax(values):.4g}"
    return f"{low if low == high else f'{low} to {high}'} {unit}".rstrip()


def column_dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)


def slices(count: int, size: int) -> list[slice]:
    """`count` things in runs of `size`, of which the last may be shorter."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def chunks(count: int, other_side: int) -> list[slice]:
    """Slices of `count` things, so that a slice times `other_side` is a moderate array."""
    return slices(count, max(_CHUNK_ENTRIES // other_side, 1))


def machine_memory_bytes() -> float:
    """Physical memory, or the limit of the job, container or worker if that is less."""
    physical = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min([physical, *own_limits_bytes()])
