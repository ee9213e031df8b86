"""The global system in the traces, held and solved by PETSc: what the direct and the iterative solver share."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..hdg.problem import Problem
from ..kernels.tiles import Batch, Gather, Tiling
from ..support.arrays import Array
from ..support.errors import RunError
from .options import PREFIX, Options
from .residuals import Residuals


class Facets(NamedTuple):
    """The facets of a system: their DOLFINx index map, and rows of those that a dense matrix couples."""

    index_map: Any
    coupled: Array


class Ghosted:
    """A PETSc vector with a block for each entry of a DOLFINx index map. `array` has the ghosts after the owned."""

    def __init__(self, index_map: Any, size: int, comm: Any) -> None:
        self.array = np.zeros((index_map.size_local + index_map.num_ghosts, size))
        self.owned = self.array[: index_map.size_local]
        ghosts = index_map.ghosts.astype(PETSc.IntType)
        self.vec = PETSc.Vec().createGhostWithArray(ghosts, self.array, (self.owned.size, None), size, comm)

    def collect(self) -> None:
        """Collective. Adds the ghosts to their owners."""
        self.vec.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def spread(self) -> None:
        """Collective. Copies the owners to their ghosts."""
        self.vec.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)


class TraceSolver(ABC):
    """Takes the cells' Schur complements, then solves with their sum. All but `add` is collective.

    PETSc sees D A D, scaled to a unit diagonal. D is zero for a prescribed trace, whose row becomes the identity's.
    `notes` are for the user, and solves may add to them.
    """

    def __init__(
        self, problem: Problem, tiling: Tiling, options: dict[str, Any], tolerance: float, part: Facets | None = None
    ) -> None:
        """PETSc's system is on all the facets, or on a `part` of them."""
        self.problem, self.tiling, self.comm = problem, tiling, problem.comm
        self.options = Options(options, self.comm)
        part = part or Facets(problem.domain.facet_map, problem.domain.facets)
        self.facet_map, self.facets = part.index_map, part.coupled
        self.size = problem.spaces.trace.size
        self.gather = Gather(tiling, problem.domain.facets, self.size)
        self.work, self.scale = self.vector(), self.vector()
        self.rhs, self.solution = self.work.vec.duplicate(), self.work.vec.duplicate()
        self.ksp = PETSc.KSP().create(self.comm)
        self.ksp.setOptionsPrefix(PREFIX)
        self._solves = 0
        self.notes: list[str] = []
        self.tolerance, self.factor_entries = tolerance, 0
        self._residuals = Residuals(self.options, tolerance, self.notes)

    def vector(self, size: int | None = None) -> Ghosted:
        return Ghosted(self.facet_map, size or self.size, self.comm)

    def add(self, batch: Batch, schur: Array) -> None:
        cells, which = self.tiling.members(batch)
        diagonal = np.einsum("nii->ni", schur)[which].reshape(-1, self.size)
        np.add.at(self.scale.array, self.facets[cells].ravel(), diagonal)

    def prepare(self) -> None:
        fixed = self.work
        fixed.array[:] = self._fixed()
        fixed.collect()
        self.scale.collect()
        self.scale.owned[:] = (fixed.owned == 0) / np.sqrt(np.abs(np.where(fixed.owned, 1, self.scale.owned)))
        self.scale.spread()
        with self.options.applied(self._defaults()):
            self._set_operators()
            self.ksp.setFromOptions()
            self.ksp.setUp()

    def _fixed(self) -> Array:
        """Which of the system's unknowns this rank knows to be prescribed."""
        np.logical_or.at(marks := np.zeros(self.work.array.shape, bool), self.facets, self.problem.fixed_traces())
        return marks

    @abstractmethod
    def _defaults(self) -> dict[str, Any]:
        """PETSc options, which the user's override."""

    @abstractmethod
    def _set_operators(self) -> None: ...

    def solve(self, loads: list[Array], traces: list[Array]) -> list[int]:
        """From the cells' loads on their traces to those traces, both tiled. Returns the iterations of each solve."""
        iterations = []
        for load, result in zip(loads, traces, strict=True):
            self.work.array[:] = 0
            self.gather.add(load, self.work.array)
            iterations.append(self._solve_work())
            self.gather.read(self.work.array, result)
        return iterations

    def forget(self) -> None:  # noqa: B027 (most solvers learn nothing)
        """Drops what it has learnt from earlier solves, before those of another shot."""

    def _solve_work(self) -> int:
        """Replaces each rank's share of the loads in `work` by the traces, and returns the iterations."""
        self.work.collect()
        self.rhs.pointwiseMult(self.scale.vec, self.work.vec)
        size = self.rhs.norm()
        if not np.isfinite(size):
            raise RunError("the solution is no longer finite. Check the sizes of the sources and the data")
        if size > 1e-100:
            self._solve()
        else:  # long before a wavelet arrives, CG's products would underflow
            self.solution.zeroEntries()
        self.work.vec.pointwiseMult(self.scale.vec, self.solution)
        self.work.spread()
        return self.ksp.getIterationNumber() if size > 1e-100 else 0

    def _solve(self) -> None:
        if not self.options.customised:
            self.ksp.solve(self.rhs, self.solution)
            self._require_converged()
            return
        with self.options.applied(self._defaults()):
            self.ksp.solve(self.rhs, self.solution)
            self._require_converged()
            self._residuals.check(self.ksp, self.rhs, self.solution)
        if self._solves == 1:
            self.notes += self.options.notes(self._defaults())

    def _require_converged(self) -> None:
        self._solves += 1
        if (reason := self.ksp.getConvergedReason()) < 0:
            name = next(key for key, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason)
            raise RunError(
                f"the trace solver did not converge: {name} after {self.ksp.getIterationNumber()} iterations. "
                'Try a smaller time.step, or solver.type = "direct" if memory allows'
            )

    def confirm(self) -> None:
        """After the last solve. Raises if the user's options have left the solves unconverged."""
        self._residuals.judge()

    def close(self) -> None:
        """Frees PETSc's memory now. Python's collector cannot, since that is collective."""
        with suppress(PETSc.Error):  # an option that it refused may have left it in no state to
            self.ksp.destroy()
