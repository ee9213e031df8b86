"""The direct solver. Each rank condenses its inner facets too, and PETSc factorises the system on the interfaces.

MUMPS can take the whole system, but its solves then reach a quarter of the memory's bandwidth, and it holds the
matrix twice beside the factor.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..hdg.parts import Assembly
from ..kernels.native import LANES
from ..kernels.tiles import Batch, Gather, Tiling, aligned
from ..support.arrays import Array
from ..support.errors import RunError, place
from ..support.ranks import together
from .assembled import AssembledSolver
from .numbering import Blocks, Numbering
from .patches import Patches
from .shares import Shares


class DirectSolver(AssembledSolver):
    def __init__(self, assembly: Assembly, tilings: list[Tiling], options: dict[str, Any], tolerance: float) -> None:
        numbering, facets = Numbering(assembly), assembly.skeleton.facets
        self._whole, self._parts = whole, _ = numbering.blocks, assembly.parts
        shared = _between_ranks(numbering.facet_shares, facets)
        with together(assembly.comm):
            self._patches = patches = Patches(facets, shared, numbering.counts, whole.size, tilings[0].kernels)
        super().__init__(assembly, tilings, options, tolerance, _interfaces(whole, patches.interface))
        self._gathers = [Gather(t, patches.position[b], self.size) for t, b in zip(tilings, whole.coupled, strict=True)]
        self._prescribed, self._all = whole.fixed[patches.order], np.zeros((0, 0, 0))
        self._held, self._interface = np.flatnonzero(self._prescribed), self.blocks.coupled[0][0]

    def add(self, part: int, batch: Batch, schur: Array) -> None:
        cells, which = self.tilings[part].members(batch)
        self._patches.add(self._whole.coupled[part][cells], which, schur)

    def prepare(self) -> None:
        patches, numbers = self._patches, self._numbers[self._interface]
        with together(self.comm):
            if (failed := patches.factorise(self._prescribed)) is not None:
                pairs = zip(self._parts, self._whole.coupled, strict=True)
                near = [part.cells.centres[(blocks == patches.order[failed]).any(1)] for part, blocks in pairs]
                where = place(np.concatenate(near)[0])
                raise RunError(f"the system is singular to round-off near {where}. Check the material and the step")
        for i, rows in enumerate(patches.interface_rows()):
            self.scale.array[self._interface[i]] = rows.diagonal()
            self.matrix.setValuesBlocked(numbers[i], numbers[i:], rows, PETSc.InsertMode.ADD)
        super().prepare()
        self.factor_entries += self.comm.allreduce(patches.entries)

    def solve(self, loads: list[list[Array]], traces: list[list[Array]]) -> list[int]:
        patches, iterations = self._patches, []
        width = 1 if len(loads) == 1 else -(-len(loads) // LANES) * LANES
        if self._all.shape[2] != width:
            self._all = aligned((*self._prescribed.shape, width))
        vectors, interface = self._all, self._all[patches.inner :]
        vectors[:] = 0
        for part, gather in enumerate(self._gathers):
            gather.add_many([load[part] for load in loads], vectors)
        vectors.reshape(-1, width)[self._held] = 0
        patches.reduce(vectors)
        for column in range(len(loads)):
            self.work.array[:] = 0
            self.work.array[self._interface] = interface[..., column]
            iterations.append(self._solve_work())
            interface[..., column] = self.work.array[self._interface]
        patches.recover(vectors)
        for part, gather in enumerate(self._gathers):
            gather.read_many(vectors, [result[part] for result in traces])
        return iterations


def _between_ranks(shares: Shares, facets: Array) -> Array:
    """Collective. The facets with a cell here and a cell elsewhere, in the order of their global numbers."""
    here = np.bincount(facets.ravel(), minlength=len(shares))
    shared = np.flatnonzero((here < shares.summed(here)) & (here > 0))
    return shared[np.argsort(shares.numbers[shared])]


def _interfaces(whole: Blocks, interface: Array) -> Blocks:
    """Collective. The interfaces of all ranks, numbered afresh. That of this rank is one dense matrix."""
    chosen = whole.shares.summed(np.isin(np.arange(len(whole.shares)), interface))
    return Blocks(whole.shares.repeated(chosen), [(np.cumsum(chosen) - 1)[interface][None]], whole.fixed[chosen])
