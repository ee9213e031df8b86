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


def within_reach(points: Array, centres: Array, reach: Array) -> tuple[Array, Array]:
    """The pairs of a point and a centre that it is within reach of, as two lists that are sorted by centre."""
    if len(points) * len(centres) < 2**22:  # which takes less time than to import a tree
        squares = sum((centres[:, axis, None] - points[:, axis]) ** 2 for axis in range(points.shape[1]))
        centre, point = np.nonzero(squares <= reach[:, None] ** 2)
        return point, centre
    from scipy.spatial import cKDTree

    tree = cKDTree(points)
    counts = tree.query_ball_point(centres, reach, return_length=True)
    near = np.flatnonzero(counts)
    return np.concatenate([[], *tree.query_ball_point(centres[near], reach[near])]).astype(int), near.repeat(
        counts[near]
    )
