"""How the equations of a solve change with a material's values, point by point.

Each block is a sum over quadrature points of leftᵀ G right (kernels/points.py), and G comes from the forms. So the
change of G under a small step in a value is all the chain rule that there is.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..hdg.parts import Part
from ..hdg.variation import Inside
from ..kernels.compiled import METHOD
from ..kernels.points import INSIDE, Points, Sample
from ..support.arrays import Array, chunks
from .parameters import Direction, Nudge

NOW, RATE = -2, -1  # in place of a memory's level: a solve's solution, and its difference from the start over the shift
BATCH_SITES = 2**13

# What each block acts on in a solve, and its sign once the equations of S are turned so that the system is symmetric.
ACTS = dict.fromkeys(METHOD, (NOW, 1)) | {"kinetic_VV": (RATE, 1), "stored_SS": (RATE, -1)}
REMEMBERING = ("kinetic_VV", "drag_VV", "stored_SS", "b_VS", "b_TS")


class Channel(NamedTuple):
    """One component of a space, or one of its reference derivatives, at the points inside a cell or on its facets."""

    inside: bool
    space: str
    component: int
    derivative: int
    level: int = NOW


type Pair = tuple[Channel, Channel]  # of the adjoint field, and of the forward one


class Tangent:
    """For `cells` of a part, which have one material. Cell i has the factors of class `classes[i]`.

    `factors` are (class, point, direction), with the quadrature's weights. Making it is local.
    """

    def __init__(
        self, part: Part, points: Points, cells: Array, inside: Inside, places: Array, directions: list[Direction]
    ) -> None:
        self.part, self.cells, self.inside, self.places, self.directions = part, cells, inside, places, directions
        self._points, sites = points, part.spaces.sites
        self.sites = {True: sites[-1], False: slice(0, sites[-1].start)}
        _, leaders, self.classes = np.unique(part.classes()[cells], return_index=True, return_inverse=True)
        self._count, self.factors = len(leaders), dict[Pair, Array]()
        for batch in chunks(len(leaders), BATCH_SITES // sites[-1].stop):
            self._differentiate(batch, cells[leaders[batch]], places[leaders[batch]])

    @cached_property
    def _reads(self) -> dict[str, Array]:
        """Which of the data each block depends on: those from which a NaN spreads to it."""
        data = self.part.all_data(self.cells[:1], past=False)[0][:, : len(self.part.spaces.shape.facets)]
        count = data.shape[2]
        probes, which = np.where(np.eye(count, dtype=bool)[:, None], np.nan, data), self.cells[:1].repeat(count)
        reads = {name: np.zeros(count, bool) for name in METHOD}
        for name, read in reads.items():
            for sample in self._points.sample(name, self.part.cells, which, probes):
                read |= np.isnan(sample.G.reshape(count, -1)).any(1)
        return reads

    def _differentiate(self, batch: slice, which: Array, places: Array) -> None:
        before, nudge = self.part.all_data(which), Nudge(self.part, which, self.inside, places)
        sampled: dict[tuple[str, int], list[Sample]] = {}
        for number, direction in enumerate(self.directions):
            if not (found := nudge(direction)):
                continue
            steps, after = found
            steps = np.broadcast_to(steps, (len(which), self.sites[True].stop))
            for name, index in self._changed(before, after):
                if (name, index) not in sampled:
                    sampled[name, index] = self._points.sample(name, self.part.cells, which, before[index])
                moved = self._points.sample(name, self.part.cells, which, after[index])
                for old, new in zip(sampled[name, index], moved, strict=True):
                    own = self.part.spaces.sites[old.rule.facet]
                    scale = ACTS[name][1] * old.rule.weights / steps[:, own]
                    level = index - 1 if index else ACTS[name][0]
                    self._enter(batch, number, new._replace(G=np.subtract(new.G, old.G, out=new.G)), scale, level)

    def _changed(self, before: list[Array], after: list[Array]) -> Iterator[tuple[str, int]]:
        for index, (old, new) in enumerate(zip(before, after, strict=True)):
            changed = (old != new).any((0, 1))
            yield from (
                (name, index) for name in (REMEMBERING if index else METHOD) if self._reads[name][changed].any()
            )

    def _enter(self, batch: slice, direction: int, change: Sample, scale: Array, level: int) -> None:
        (rows, columns), inside = tuple(change.rule.pair), change.rule.facet == INSIDE
        whole = self.sites[inside]
        own = slice(None) if inside else self.part.spaces.sites[change.rule.facet]
        for i, a, j, b in zip(*(axis.tolist() for axis in np.nonzero(change.G.any((0, 1)))), strict=True):
            left, right = Channel(inside, rows, i, a), Channel(inside, columns, j, b)
            for adjoint, forward in [(left, right)] + [(right, left)] * (rows != columns):
                pair = adjoint, forward._replace(level=level)
                if pair not in self.factors:
                    self.factors[pair] = np.zeros((self._count, whole.stop - whole.start, len(self.directions)))
                self.factors[pair][batch, own, direction] += scale * change.G[:, :, i, a, j, b]
