"""Estimates of the memory and time that a case needs, and the choice of solver that follows from them.

The constants are fitted to runs on two cores; docs/performance.md has the comparison.
"""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..hdg.matched import require_stable
from ..hdg.parts import Assembly
from ..hdg.problem import Problem
from ..hdg.spaces import Spaces
from ..kernels.tiles import unlike
from ..support.errors import CaseError
from ..support.memory import memory_limits, pooled_memory
from ..support.ranks import Comm, reduced

MAX_DEGREE = {"triangle": 12, "quadrilateral": 10, "tetrahedron": 6, "hexahedron": 4}
MAX_BLOCK = 8  # shots, beyond which reading the factor no longer bounds a solve
BLOCK_MEMORY = 0.85  # the most that the further shots of a block add to the memory, as a share of it
MAX_UNKNOWNS = 2**31 - 1  # PETSc's indices have 32 bits


@dataclass(frozen=True)
class Estimate:
    solver: str
    memory: float  # bytes, over all ranks
    seconds: float  # of one core, in the trace solver


@dataclass(frozen=True)
class Census:
    """Over all ranks, with the matched layer: the length of a state, and the cells that are unlike any other."""

    unknowns: int
    matrices: int


def census(problem: Problem) -> Census:
    """Collective. It refuses a layer that would grow."""
    require_stable(problem)
    counts = [(part.size * len(part.index), unlike(part.classes())) for part in Assembly(problem).parts]
    return Census(*reduced(problem.comm, np.sum(counts, 0)).tolist())


@dataclass(frozen=True)
class Size:
    """What the cost depends on. `matrices` counts the cells that are unlike any other."""

    spaces: Spaces
    cells: float
    facets: float
    matrices: float
    vectors: float  # copies of the state
    ranks: int
    solves: int = 1
    courant: float = 0  # of one solve: the P speed times the shift, over h/(k + 1)²
    assembled: bool = False  # whether PETSc holds the whole trace matrix

    @property
    def trace_unknowns(self) -> float:
        return self.facets * self.spaces.trace.size

    @property
    def shot_bytes(self) -> float:
        """What each further shot in a block takes."""
        v, s, t = (len(self.spaces.labels[name]) for name in "VST")
        return 8 * (self.cells * (self.vectors * (v + s) + 2 * t) + self.trace_unknowns)

    def estimate(self, solver: str) -> Estimate:
        v, s, t = (len(self.spaces.labels[name]) for name in "VST")
        numbers = self.cells * ((self.vectors + 1) * (v + s) + 3 * t + 150) + self.ranks * 2.2e7
        numbers += self.matrices * v * v / 2 + self.assembled * 1.6 * self.cells * t * t
        if not self.spaces.shape.affine:  # no Kronecker products, so sparse blocks, and dense ones while condensing
            numbers += (0.45 * self.matrices + 4 * min(8 * self.ranks, self.matrices)) * (v + s + t) ** 2
        more, seconds = self._direct() if solver == "direct" else self._iterative(t)
        return Estimate(solver, 8 * (numbers + more), seconds)

    def _direct(self) -> tuple[float, float]:
        """The numbers that the solver stores, and its seconds."""
        facets, block, flat = self.facets, self.spaces.trace.size, self.spaces.physics.dim == 2
        dense = 1 if self.spaces.shape.simplex else 1.7
        entries = dense * block**2 * facets * (math.log2(facets) if flat else 1.65 * facets ** (1 / 3))
        flops = dense**2 * block**3 * (4 * facets**1.5 if flat else 0.35 * facets**2)
        interfaces = min(max(self.ranks - 2, 0), 14)  # MUMPS keeps copies of what lies between ranks
        if self.assembled:
            copies = 1.3 if flat else 1.7
        else:
            copies = 1.05 + 0.08 * interfaces if flat else 1.25 + 0.25 * interfaces
        return copies * entries, flops / 3e10 + entries * (1e-8 + self.solves * 1.15e-9)

    def _iterative(self, t: int) -> tuple[float, float]:
        unknowns, shared = self.trace_unknowns, self.cells - self.matrices
        iterations = 500 if self.spaces.scheme == "paper" else 8 + 3.5 * self.courant
        each = t * t * (8e-11 * shared + 5e-10 * self.matrices) + 2.4e-8 * unknowns + 1e-4 * self.ranks
        numbers = self.matrices * t * t / 2 + unknowns * (self.spaces.trace.size + 60)
        return numbers, self.solves * iterations * each


def choose_solver(size: Size, wanted: str, comm: Comm) -> Estimate:
    """Collective. Of the solvers that fit in memory, the one with the least product of time and memory.

    The direct solver is exact, so it is taken whenever it is quick. A case that cannot fit is refused.
    """
    if size.spaces.degree > (limit := MAX_DEGREE[size.spaces.cell]):
        raise CaseError(f"the limit on a {size.spaces.cell} is {limit}", ("method", "degree"))
    options = [size.estimate(solver) for solver in ("direct", "iterative") if wanted in (solver, "auto")]
    available = _memory(comm)
    least = min(options, key=lambda option: option.memory)
    if least.memory > available:
        other = ' or solver.type = "auto"' if wanted == "direct" else ""
        raise CaseError(
            f"with {size.cells:.3g} cells and the {least.solver} solver, the case needs about "
            f"{gigabytes(least.memory)} of memory, and there are {gigabytes(available)}. "
            f"Use fewer cells, a lower degree, more machines{other}"
        )
    if size.trace_unknowns > MAX_UNKNOWNS:
        raise CaseError(f"the case has {size.trace_unknowns:.3g} trace unknowns, and the limit is {MAX_UNKNOWNS:,}")
    fitting = [option for option in options if option.memory <= 0.8 * available or option is least]
    return fitting[0] if fitting[0].seconds < 4 else min(fitting, key=lambda option: option.seconds * option.memory)


def block_width(size: Size, estimate: Estimate, shots: int, comm: Comm, groups: int) -> int:
    """Collective. How many shots go through the direct solver at a time. They at most double the memory."""
    if estimate.solver != "direct" or size.assembled:
        return 1
    spare = min(BLOCK_MEMORY * estimate.memory, 0.8 * _memory(comm) / groups - estimate.memory)
    width = min(1 + max(int(spare / size.shot_bytes), 0), MAX_BLOCK)
    return min(width // 4 * 4 or width, shots)


def _memory(comm: Comm) -> float:
    return pooled_memory(comm.allgather(memory_limits(MPI.Get_processor_name())))


def gigabytes(count: float) -> str:
    return f"{count / 1e9:.3g} GB"
