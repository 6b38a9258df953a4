"""Names for the array types that appear in signatures.

They tell the reader what an array holds. The checker is told less, since NumPy's annotations of
element types change from one release to the next.
"""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[Any]
Booleans = NDArray[Any]
