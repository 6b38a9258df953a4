"""Names for the array types that appear in signatures, and the slicing of large arrays.

The names tell the reader what an array holds. The checker is told less, since NumPy's annotations
of element types change from one release to the next.
"""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[Any]
Booleans = NDArray[Any]

_CHUNK_ENTRIES = 30_000_000


def slices(count: int, size: int) -> list[slice]:
    """`count` things in runs of `size`, of which the last may be shorter."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def chunks(count: int, other_side: int) -> list[slice]:
    """Slices of `count` things, so that a slice times `other_side` is a moderate array."""
    return slices(count, max(_CHUNK_ENTRIES // other_side, 1))
