"""The forward and the adjoint solves of a shot, multiplied at the quadrature points and summed."""

import ctypes
from functools import cached_property

import numpy as np

from ..hdg.parts import Part
from ..kernels.native import call
from ..kernels.points import INSIDE, rule
from ..support.arrays import Array, chunks
from .tangent import NOW, RATE, Channel, Tangent

BATCH_NUMBERS = 2**14  # in one channel, so that a batch's channels stay in the cache


class Channels:
    """The values of `solves` (solve, cell, V S and T) in some cells of a part. Each is (solve, cell, point)."""

    def __init__(self, part: Part, cells: Array, solves: Array, shift: float, kernels: ctypes.CDLL) -> None:
        self._part, self._cells, self._shift, self._kernels = part, cells, shift, kernels
        spaces = part.spaces
        self._fields = dict(zip("VST", np.split(solves, [spaces.velocity.size, spaces.size], 2), strict=True))
        self._known: dict[Channel, Array] = {}
        self._left: dict[Channel, Array] = {}  # each memory as a solve leaves it
        self._on_facets: dict[str, Array] = {}

    def __getitem__(self, channel: Channel) -> Array:
        if channel not in self._known:
            self._known[channel] = self._evaluate(channel) if channel.level == NOW else self._filter(channel)
        return self._known[channel]

    def _evaluate(self, channel: Channel) -> Array:
        spaces, space = self._part.spaces, channel.space
        layout, field = spaces.layouts[space], self._fields[space]
        field = field.reshape(*field.shape[:2], -1, layout.components, layout.polynomials)[..., channel.component, :]
        if channel.inside or space == "T":
            table = rule(spaces, 2 * space, INSIDE if channel.inside else 0).tables[1][0, channel.derivative]
            return (field.reshape(-1, layout.polynomials) @ table.T).reshape(*field.shape[:2], -1)
        if space not in self._on_facets:
            rules = [rule(spaces, 2 * space, facet) for facet in range(len(spaces.shape.facets))]
            tables = [each.tables[1][each.turns(self._part.cells, self._cells), 0] for each in rules]
            self._on_facets[space] = np.concatenate(tables, 1).mT
        values = np.empty((*field.shape[:2], self._on_facets[space].shape[2]))
        np.matmul(field[:, :, 0].swapaxes(0, 1), self._on_facets[space], out=values.swapaxes(0, 1))
        return values

    def _filter(self, channel: Channel) -> Array:
        now = self[channel._replace(level=NOW)]
        if channel.level == RATE:
            rate = now - self[channel._replace(level=0)]
            return np.multiply(rate, 1 / self._shift, out=rate)
        values = np.empty(now.shape)
        if channel.level == 0:
            call(self._kernels.starts, len(now), now[0].size, now, values)
            return values
        row = channel.component * self._part.spaces.layouts[channel.space].polynomials
        for memory in self._part.memories:
            if (memory.space, memory.level) == (
                channel.space,
                channel.level,
            ) and memory.rows.start <= row < memory.rows.stop:
                parent = channel._replace(level=memory.parent)
                feed = (self[parent], self._left[parent]) if memory.parent else (None, now)
                self._left[channel], keep = np.empty(now.shape), 1 / (1 + self._shift * memory.poles[self._cells])
                call(self._kernels.remember, *now.shape, keep, *feed, values, self._left[channel])
                return values
        return np.zeros(now.shape)


class Correlation:
    """The sums that a tangent needs, over the shots so far. All of it is local."""

    def __init__(self, tangent: Tangent, shift: float, kernels: ctypes.CDLL) -> None:
        self.tangent, self._shift, self._kernels = tangent, shift, kernels

    @cached_property
    def _sums(self) -> list[Array]:
        return [np.zeros((len(self.tangent.cells), factors.shape[1])) for factors in self.tangent.factors.values()]

    def add(self, forward: Array, adjoint: Array) -> None:
        """Both are (solve, cell, V S and T), and the adjoint's solves run backward."""
        part, cells = self.tangent.part, self.tangent.cells
        for batch in chunks(len(cells), max(BATCH_NUMBERS // (len(forward) * part.spaces.velocity.polynomials), 4)):
            x, y = (
                Channels(part, cells[batch], np.ascontiguousarray(solves[:, batch]), self._shift, self._kernels)
                for solves in (forward, adjoint)
            )
            for (left, right), sums in zip(self.tangent.factors, self._sums, strict=True):
                sums[batch] += np.einsum("ncp,ncp->cp", y[left], x[right])

    def derivatives(self) -> Array:
        """The misfit's, by the value at each site, as (cell, site, direction)."""
        tangent = self.tangent
        total = np.zeros((len(tangent.cells), tangent.sites[True].stop, len(tangent.directions)))
        for ((channel, _), factors), sums in zip(tangent.factors.items(), self._sums, strict=True):
            total[:, tangent.sites[channel.inside]] -= sums[..., None] * factors[tangent.classes]
        return total
