"""Sequences of products with cell matrices, which each tile goes through while it is in the cache."""

import struct

import numpy as np

from ..support.arrays import Array
from .native import LANES, call
from .tiles import CellMatrix, Tiling, aligned, strided


def scratch(tiling: Tiling, rows: int) -> Array:
    """A vector that lasts only within a program: all its tiles share their memory."""
    one = aligned((1, rows, LANES))
    return np.lib.stride_tricks.as_strided(one, (tiling.count, rows, LANES), (0, *one.strides[1:]))


class Sparse:
    """A vector that is zero in most tiles."""

    def __init__(self, tiling: Tiling, rows: int) -> None:
        self.values, self.marked = tiling.zeros(rows), np.zeros(tiling.count, bool)
        self._entries: list[tuple[Array, Array]] = []

    def set(self, entries: list[tuple[Array, Array]]) -> None:
        """To a sum of (positions in the flattened vector, values)."""
        flat = self.values.reshape(-1)
        for positions, _ in self._entries:
            flat[positions] = 0
        self.marked[:], self._entries = False, entries
        for positions, values in entries:
            flat[positions] += values
            self.marked[positions // (self.values.shape[1] * LANES)] = True


class Program:
    """Its lines are recorded, and carried out by `run`. The vectors must live until then."""

    def __init__(self, tiling: Tiling) -> None:
        self._tiling = tiling
        self._lines: list[bytes] = []

    def times(self, A: CellMatrix, x: Array, y: Array, factor: float = 1.0, transposed: bool = False) -> None:
        """y = factor · A x."""
        self._line(A, None, x, y, True, factor, transposed)

    def add(self, A: CellMatrix, x: Array, y: Array, factor: float = 1.0, transposed: bool = False) -> None:
        """y += factor · A x."""
        self._line(A, None, x, y, False, factor, transposed)

    def copy(self, x: Array, y: Array) -> None:
        self._line(None, None, x, y, True)

    def combine(self, factor: float, x: Array, own: float, y: Array) -> None:
        """y = factor · x + own · y."""
        self._line(None, None, x, y, False, factor, own=own)

    def blend(self, keep: Array, x: Array, z: Array | None, y: Array) -> None:
        """y = keep · x + (1 − keep) · z, where each cell has its own `keep`, and no z is zero."""
        other = (0, 0) if z is None else (z.ctypes.data, strided(z)[1])
        self._line(None, None, x, y, False, blend=(keep.ctypes.data, *other))

    def clear(self, y: Array) -> None:
        self._line(None, self._tiling.nowhere, y, y, True)

    def extend(self, other: "Program") -> None:
        self._lines += other._lines

    def load(self, x: Sparse, y: Array, clear: bool = False) -> None:
        """y += x, or with `clear`, y = x."""
        self._line(None, x.marked, x.values, y, clear)

    def run(self) -> None:
        call(self._tiling.kernels.run, self._tiling.count, len(self._lines), b"".join(self._lines))

    def _line(
        self,
        A: CellMatrix | None,
        marked: Array | None,
        x: Array,
        y: Array,
        clear: bool,
        factor: float = 1.0,
        transposed: bool = False,
        own: float = 1.0,
        blend: tuple[int, int, int] = (0, 0, 0),
    ) -> None:
        table, rows = A.layout if A else (None, y.shape[1])
        head = (0 if array is None else array.ctypes.data for array in (table, marked))
        vectors = (number for vector in (x, y) for number in (vector.ctypes.data, strided(vector)[1]))
        self._lines.append(
            struct.pack("2P3lPlPl2d2Pl", *head, transposed, rows, clear * y.shape[1], *vectors, factor, own, *blend)
        )
