"""Names for the array types, and small array routines that several layers need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]


def distinct(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and for every row which of those it equals, bit for bit."""
    if not len(rows):
        return np.zeros(0, int), np.zeros(0, int)
    flat = np.ascontiguousarray(flatten(rows) + 0)  # adding zero turns -0.0 into 0.0
    _, first, inverse = np.unique(flat.view(f"V{flat[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    return first, inverse


def flatten(array: Array) -> Array:
    """One row for each entry of the first axis, also when there are none."""
    return array.reshape(len(array), int(np.prod(array.shape[1:])))


def chunks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `count` entries."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
