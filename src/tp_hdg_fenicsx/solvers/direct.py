"""The direct solver. Each rank condenses its inner facets too, and PETSc factorises the system on the interfaces.

MUMPS can take the whole system, but its solves then reach a quarter of the memory's bandwidth, and it holds the
matrix twice beside the factor.
"""

from typing import Any

import numpy as np
from dolfinx import cpp
from petsc4py import PETSc

from ..hdg.problem import Problem
from ..kernels.native import LANES
from ..kernels.tiles import Batch, Gather, Tiling, aligned
from ..mesh.domain import Domain
from ..support.arrays import Array
from ..support.errors import RunError, place
from ..support.ranks import together
from .assembled import AssembledSolver
from .patches import Patches
from .traces import Facets, Ghosted


class DirectSolver(AssembledSolver):
    def __init__(self, problem: Problem, tiling: Tiling, options: dict[str, Any], tolerance: float) -> None:
        domain, size = problem.domain, problem.spaces.trace.size
        shared = _between_ranks(domain)
        with together(problem.comm):
            self._patches = patches = Patches(domain.facets, shared, size, tiling.kernels)
        super().__init__(problem, tiling, options, tolerance, _part(domain, patches.interface))
        self.gather, self._all = Gather(tiling, patches.facets, size), np.zeros((0, 0, 0))
        self._prescribed = np.zeros((len(patches.order), size), bool)
        np.logical_or.at(self._prescribed, patches.facets, problem.fixed_traces())
        self._held = np.flatnonzero(self._prescribed)

    def add(self, batch: Batch, schur: Array) -> None:
        self._patches.add(*self.tiling.members(batch), schur)

    def prepare(self) -> None:
        patches, numbers = self._patches, self._numbers[0]
        with together(self.comm):
            if (failed := patches.factorise(self._prescribed)) is not None:
                where = place(self.problem.cells.centres[(patches.facets == failed).any(1)][0])
                raise RunError(f"the system is singular to round-off near {where}. Check the material and the step")
        for i, rows in enumerate(patches.interface_rows()):
            self.scale.array[self.facets[0, i]] = rows.diagonal()
            self.matrix.setValuesBlocked(numbers[i], numbers[i:], rows, PETSc.InsertMode.ADD)
        super().prepare()
        self.factor_entries += self.comm.allreduce(patches.entries)

    def _fixed(self) -> Array:
        return np.zeros(self.work.array.shape, bool)  # the patches hold them

    def solve(self, loads: list[Array], traces: list[Array]) -> list[int]:
        patches, iterations = self._patches, []
        width = 1 if len(loads) == 1 else -(-len(loads) // LANES) * LANES
        if self._all.shape[2] != width:
            self._all = aligned((*self._prescribed.shape, width))
        vectors, interface = self._all, self._all[patches.inner :]
        vectors[:] = 0
        self.gather.add_many(loads, vectors)
        vectors.reshape(-1, width)[self._held] = 0
        patches.reduce(vectors)
        for column in range(len(loads)):
            self.work.array[:] = 0
            self.work.array[self.facets[0]] = interface[..., column]
            iterations.append(self._solve_work())
            interface[..., column] = self.work.array[self.facets[0]]
        patches.recover(vectors)
        self.gather.read_many(vectors, traces)
        return iterations


def _summed(domain: Domain, facets: Array) -> tuple[Array, Array]:
    """Collective. How often each facet is among `facets` here, and on all ranks together."""
    total = Ghosted(domain.facet_map, 1, domain.comm)
    total.array[:, 0] = here = np.bincount(facets.ravel(), minlength=len(total.array))
    total.collect()
    total.spread()
    total.vec.destroy()
    return here, total.array[:, 0]


def _between_ranks(domain: Domain) -> Array:
    """Collective. The facets with a cell here and a cell elsewhere, in the order of their global numbers."""
    here, total = _summed(domain, domain.facets)
    shared = np.flatnonzero((here > 0) & (here < total)).astype(np.int32)
    return shared[np.argsort(domain.facet_map.local_to_global(shared))]


def _part(domain: Domain, interface: Array) -> Facets:
    """Collective. The interfaces of all ranks, numbered afresh."""
    chosen = np.flatnonzero(_summed(domain, interface)[1]).astype(np.int32)
    index_map, parents = cpp.common.create_sub_index_map(domain.facet_map, chosen, False)
    order = np.argsort(parents)
    return Facets(index_map, order[np.searchsorted(parents[order], interface)][None])
