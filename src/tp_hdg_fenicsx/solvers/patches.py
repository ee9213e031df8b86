"""Condensation carried on from cells to patches of cells, on one rank, by the kernels in kernels/c/patches.c.

Two patches merge by eliminating the facets that they share. That goes on until only the interface is left.
"""

import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..kernels.native import LANES, call, lapack
from ..kernels.tiles import aligned
from ..support.arrays import Array

STRIP = 256  # columns of a patch's Schur complement that are computed at a time


class Patches:
    """`facets` lists each cell's. Those in `kept` are not eliminated; if there are none, those of the last merge.

    Facet f has `counts[f]` blocks of `size` unknowns, numbered on from those of the facet before. Blocks get new
    numbers, `position`, in the order of their elimination. The first `inner` are eliminated, and the rest are
    `interface`, in the order given. Vectors are (position, unknown), or for several at once
    (position, unknown, vector) with whole registers of them.
    """

    def __init__(self, facets: Array, kept: Array, counts: Array, size: int, kernels: ctypes.CDLL) -> None:
        kept, ends = kept[counts[kept] > 0], np.cumsum(counts).tolist()
        on = [range(end - count, end) for end, count in zip(ends, counts.tolist(), strict=True)]
        merges = [
            ([block for f in shared for block in on[f]], [block for f in rim for block in on[f]])
            for shared, rim in _merges(facets, _order(facets, kept))
        ]
        merges = [merge for merge in merges if merge[0]]
        if len(kept) or not merges:
            merges.append(([block for f in kept for block in on[f]], []))
        self.interface, self.size, self._kernels = np.array(merges[-1][0], int), size, kernels
        self.order = np.array([f for shared, _ in merges for f in shared], int)
        self.position = np.full(counts.sum() + 1, -1)
        self.position[self.order] = np.arange(len(self.order))
        self.inner = len(self.order) - len(self.interface)

        widths, heights = np.array([(len(shared), len(shared) + len(rim)) for shared, rim in merges]).T
        fronts = (np.sort(self.position[shared + rim]) for shared, rim in merges)
        columns = [front[i:] for front, width in zip(fronts, widths, strict=True) for i in range(width)]
        self._starts, bounds = np.r_[0, np.cumsum(widths)], np.cumsum([0, *map(len, columns)])
        self._first, self._last = bounds[:-1].copy(), bounds[1:].copy()
        self._rows, self._sizes = np.concatenate([self.order[:0], *columns]), np.zeros((len(columns), size))
        self._values, self._work = np.zeros(size**2 * bounds[-1] + LANES), aligned((heights.max() * size + LANES,))
        self._panel = size**2 * (widths * heights)[:-1].max(initial=0)

    @property
    def _factor(self) -> Array:
        arrays = self._first, self._last, self._rows, self._values, self._sizes
        return np.array([self.size, *(array.ctypes.data for array in arrays)], np.uintp)

    @property
    def entries(self) -> int:
        return self.size**2 * int(self._last[: self.inner].max(initial=0))

    def add(self, blocks: Array, which: Array, schur: Array) -> None:
        """Adds the matrix `schur[which[i]]` on `blocks[i]`, which are those of one cell."""
        facets = self.position[blocks]
        call(self._kernels.add_cells, self._factor, *facets.shape, facets, np.ascontiguousarray(which), schur)

    def factorise(self, fixed: Array) -> int | None:
        """Holds the `fixed` unknowns at zero. Returns the position of a facet where the matrix is singular, if any."""
        call(self._kernels.prescribe, self._factor, np.flatnonzero(fixed.any(1)).max(initial=-1) + 1, fixed)
        heights = self.size * (self._last - self._first)
        diagonal = self.size**2 * self._first[:, None] + (heights[:, None] + 1) * np.arange(self.size)
        self._sizes[:] = np.sqrt(np.abs(self._values[diagonal]))
        strip = max(STRIP // self.size, 1) * self.size
        spare = np.zeros(self._panel), np.zeros(len(self._work) * strip)
        failed = call(
            self._kernels.factorise, lapack(), self._factor, len(self._starts) - 2, self._starts, *spare, strip
        )
        return failed - 1 if failed else None

    def interface_rows(self) -> Iterator[Array]:
        """Hands over the Schur complement on the interface: each facet's rows, from its diagonal block on."""
        size = self.size
        for first, last in zip(self._first[self.inner :], self._last[self.inner :], strict=True):
            rows = self._values[size**2 * first : size**2 * last].reshape(size, -1).copy()
            rows[:, :size] = np.triu(rows[:, :size]) + np.triu(rows[:, :size], 1).T
            yield rows
        self._values.resize(self.entries + LANES, refcheck=False)

    def reduce(self, loads: Array) -> None:
        self._sweep(self._kernels.reduce, self._kernels.reduce_many, loads)

    def recover(self, traces: Array) -> None:
        self._sweep(self._kernels.recover, self._kernels.recover_many, traces)

    def _sweep(self, one: Any, many: Any, x: Array) -> None:
        width = x.shape[2] if x.ndim == 3 else 1
        if width == 1:
            call(one, self._factor, self.inner, x, self._work)
        else:
            call(many, self._factor, self.inner, width // LANES, x)


def _order(facets: Array, kept: Array) -> Array:
    """The facets to eliminate: those with one cell, then the others by PETSc's nested dissection."""
    counts = np.bincount(facets.ravel())
    counts[kept] = 0
    inner = np.flatnonzero(counts == 2)
    if len(inner) > 2:
        numbers = np.full(len(counts), -1, PETSc.IntType)
        numbers[inner] = np.arange(len(inner))
        graph = PETSc.Mat().createAIJ(len(inner), nnz=min(2 * facets.shape[1], len(inner)), comm=PETSc.COMM_SELF)
        graph.setValuesRCV(numbers[facets], numbers[facets], np.ones((len(facets), facets.shape[1] ** 2)))
        graph.assemble()
        inner = inner[graph.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "qmd")[0].array]
        graph.destroy()
    return np.r_[np.flatnonzero(counts == 1), inner]


def _merges(facets: Array, order: Array) -> Iterator[tuple[list[int], list[int]]]:
    """The facets that each merge eliminates, and the rim of the patch that it makes."""
    rims = [set(row) for row in facets.tolist()]
    sides: dict[int, list[int]] = {}  # the patches on each facet that is left
    for patch, rim in enumerate(rims):
        for facet in rim:
            sides.setdefault(facet, []).append(patch)
    for facet in order.tolist():
        if facet not in sides:
            continue
        *others, patch = sorted(sides[facet], key=lambda side: len(rims[side]))
        joined = rims[others[0]] if others else {facet}
        shared = sorted(rims[patch] & joined)
        for f in joined - rims[patch]:
            sides[f][sides[f].index(others[0])] = patch
        for f in shared:
            del sides[f]
        rims[patch] ^= joined
        yield shared, list(rims[patch])
