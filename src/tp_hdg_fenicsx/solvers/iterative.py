"""Conjugate gradients on the traces, with no assembled matrix.

The preconditioner is a sum. Each facet's own block deals with traces that jump from facet to facet. The penalty does
not see a û that is continuous, so those get a correction of their own, in the Lagrange space of the same degree.
"""

import ctypes
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..hdg.problem import Problem
from ..kernels.native import LANES, call
from ..kernels.tiles import Batch, CellMatrix, Gather, Tiling
from ..mesh.reference import tabulate
from ..support.arrays import Array, chunks, distinct, flatten
from ..support.ranks import reduced
from .traces import Ghosted, TraceSolver


class _Continuous:
    """The continuous velocities of degree k + 1, with the diagonal of the trace matrix on them."""

    def __init__(self, problem: Problem, kernels: ctypes.CDLL) -> None:
        domain, shape, degree = problem.domain, problem.cells.shape, problem.spaces.degree + 1
        element, on_facet = (
            basix.ufl.element("Lagrange", s.name, degree, basix.LagrangeVariant.gll_warped)
            for s in (shape, shape.facet)
        )
        dofmap, points = fem.functionspace(domain.mesh, element).dofmap, on_facet.basix_element.points
        self._problem, self._kernels, self._nodes = problem, kernels, dofmap.list[: len(problem.cells)]
        self._diagonal, self._work = (Ghosted(dofmap.index_map, domain.dim, domain.comm) for _ in range(2))
        # The cell's node at each node of a facet, as (facet, permutation, node), and the nodal functions' traces.
        self._local = tabulate(element.basix_element, shape.on_facets(points))[0].argmax(-1)
        self._traces = np.linalg.inv(shape.facet.basis(degree, points)[0])

    def _facet_nodes(self, cells: Array) -> Array:
        return self._local[np.arange(len(self._local)), self._problem.cells.permutations[cells]]

    def add(self, leaders: Array, schur: Array, cells: Array, which: Array) -> None:
        layout, count = self._problem.spaces.trace, self._nodes.shape[1]
        traces = (self._traces @ np.eye(count)[self._facet_nodes(leaders)]).reshape(len(leaders), -1, count)
        for axis, rows in enumerate(layout.rows("u")):
            rows = (layout.size * np.arange(len(self._local))[:, None] + rows).ravel()
            diagonal = (schur[:, rows[:, None], rows] @ traces * traces).sum(1)
            np.add.at(self._diagonal.array[:, axis], self._nodes[cells], diagonal[which])

    def prepare(self, scale: Array, owned: int) -> None:
        """`scale` is D on the facets. Where û is prescribed, or is not along the axes, a node drops out."""
        domain, cells = self._problem.domain, np.arange(len(self._nodes))
        nodes = np.zeros((len(scale), len(self._traces)), int)
        nodes[domain.facets] = self._nodes[cells[:, None, None], self._facet_nodes(cells)]
        seen = np.isin(np.arange(len(scale)), domain.facets)  # a mesh with ghost cells has other facets too
        held = seen[:, None] & (scale[:, self._problem.spaces.trace.rows("u")[:, 0]] == 0)
        cell, local = np.nonzero(self._problem.rollers)
        held[domain.facets[cell, local]] |= np.abs(domain.cells.normals(cell, local)).max(1, keepdims=True) < 0.999
        np.maximum.at(self._work.array, nodes, held[:, None])
        self._work.collect()
        self._diagonal.collect()
        free = (self._work.owned == 0) & (self._diagonal.owned > 0)
        self._weights = np.divide(1, self._diagonal.owned, out=np.zeros(free.shape), where=free)
        size, count = scale.shape[1], len(self._traces)
        scale = scale[:owned, : domain.dim * count]
        unscale = np.divide(1, scale, out=np.zeros(scale.shape), where=(scale > 0) & seen[:owned, None])
        maps = (np.pad(A, [(0, 0), (0, -count % LANES)]).copy() for A in (self._traces, self._traces.T))
        self._arrays = nodes[:owned].astype(np.int32), unscale, *maps
        self._table = np.array([owned, size, domain.dim, count, *(a.ctypes.data for a in self._arrays)], np.uintp)

    def correct(self, residual: Array, result: Array) -> None:
        work = self._work
        work.array[:] = 0
        call(self._kernels.to_nodes, self._table, residual, work.array)
        work.collect()
        work.owned *= self._weights
        work.spread()
        call(self._kernels.from_nodes, self._table, work.array, result)


class IterativeSolver(TraceSolver):
    """It stops when the estimated error in each of û, q̂ and r̂ is `tolerance` of that field's largest size so far."""

    def __init__(self, problem: Problem, tiling: Tiling, options: dict[str, Any], tolerance: float) -> None:
        super().__init__(problem, tiling, options, tolerance)
        self._schur = CellMatrix(tiling, "symmetric")
        self._own_test = (
            options.get("ksp_type", "cg") == "cg"
            and not {"ksp_rtol", "ksp_atol", "ksp_norm_type"} & options.keys()
            and "pc_type" not in self.options.outside  # the test reads what our preconditioner leaves
        )
        self._image, self._blocks = self.vector(), self.vector(self.size**2)
        self._continuous = _Continuous(problem, tiling.kernels)
        labels = problem.spaces.trace.labels
        self._fields = labels == np.unique(labels)[:, None]
        self._largest = np.zeros(len(self._fields))

    def add(self, batch: Batch, schur: Array) -> None:
        super().add(batch, schur)
        self._schur.fill(batch, schur)
        cells, which = self.tiling.members(batch)
        self._continuous.add(batch.cells, schur, cells, which)
        for local in range(self.facets.shape[1]):
            rows = slice(local * self.size, (local + 1) * self.size)
            blocks = flatten(schur[:, rows, rows])
            for part in chunks(len(cells), 1024):
                np.add.at(self._blocks.array, self.facets[cells[part], local], blocks[which[part]])

    def _defaults(self) -> dict[str, Any]:
        guess = {"ksp_guess_type": "fischer", "ksp_guess_fischer_model": "2,48"}
        test = {"ksp_norm_type": "natural"} if self._own_test else {"ksp_rtol": self.tolerance}
        return {"ksp_type": "cg", "ksp_max_it": 5000, **test, **guess}

    def _set_operators(self) -> None:
        self._invert_blocks()
        self._continuous.prepare(self.scale.array, len(self.scale.owned))
        self._shell = PETSc.Mat().createPython([self.rhs.getSizes()] * 2, _Shell(self), self.comm)
        self._shell.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp.setOperators(self._shell)
        self.ksp.pc.setType("python")
        self.ksp.pc.setPythonContext(_Shell(self))
        if self._own_test:
            self.ksp.setConvergenceTest(self._converged)

    def _invert_blocks(self) -> None:
        self._blocks.collect()
        blocks, scale = self._blocks.owned, self.scale.owned
        self._blocks.vec.destroy()
        del self._blocks
        probe = np.random.default_rng(0).uniform(1, 2, self.size**2)  # like facets share a block; this tells them apart
        sums = [
            (blocks[part] * flatten(scale[part, :, None] * scale[part, None]) * probe).sum(1)
            for part in chunks(len(scale), 256)
        ]
        tiling = Tiling(distinct(np.c_[np.concatenate([*sums, []]), scale])[1], self.tiling.kernels)
        self._jacobi, self._by_facet = (
            CellMatrix(tiling, "symmetric"),
            Gather(tiling, np.arange(len(scale))[:, None], self.size),
        )
        for batch in tiling.batches(2**19 // self.size**2):
            D = scale[batch.cells]
            scaled = blocks[batch.cells].reshape(-1, self.size, self.size) * D[:, :, None] * D[:, None]
            scaled[:, np.arange(self.size), np.arange(self.size)] = 1
            self._jacobi.fill(batch, np.linalg.inv(scaled))

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.work.vec.pointwiseMult(self.scale.vec, x)
        self.work.spread()
        self._schur.summed(self.gather, self.work.array, self._image.array)
        self._image.collect()
        y.pointwiseMult(self.scale.vec, self._image.vec)

    def precondition(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        residual, self._error = x.array_r.reshape(-1, self.size), y.array_w.reshape(-1, self.size)
        self._jacobi.summed(self._by_facet, residual, self._error)
        self._continuous.correct(residual, self._error)

    def _sizes(self, vector: Array) -> Array:
        rows = vector.reshape(-1, self.size)
        return np.sqrt(reduced(self.comm, self._fields @ np.einsum("ij,ij->j", rows, rows)))

    def _converged(self, ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        reasons = PETSc.KSP.ConvergedReason
        if not np.isfinite(norm):
            return reasons.DIVERGED_NANORINF
        if iteration % 8 == 0:
            self._size = np.maximum(self._largest, self._sizes(self.solution.array_r))
        total = np.linalg.norm(self._size)
        # The floor is for a field that is nothing but round-off.
        if (
            norm > self.tolerance * total
            or (self._sizes(self._error) > self.tolerance * self._size + 1e-13 * total).any()
        ):
            return reasons.ITERATING
        self._largest = self._size
        return reasons.CONVERGED_RTOL

    def forget(self) -> None:
        self._shell.stateIncrease()  # PETSc then drops the solutions from which it guesses
        self._largest = np.zeros(len(self._fields))

    def close(self) -> None:
        super().close()
        self._shell.destroy()


class _Shell:
    """The names that PETSc calls on a matrix and a preconditioner written in Python."""

    def __init__(self, solver: IterativeSolver) -> None:
        self._solver = solver

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._solver.multiply(x, y)

    def apply(self, _preconditioner: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._solver.precondition(x, y)
