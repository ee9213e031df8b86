"""The one operation of every integrator: solve (M/s + A)(X, X̂) = M Y/s + F, by condensing cell by cell."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..hdg.loads import Term
from ..hdg.problem import Problem
from ..kernels.condense import condenser
from ..kernels.tiles import Tiling
from ..support.arrays import Array
from ..support.ranks import together
from ..support.timing import Timer
from .traces import TraceSolver

type Entries = list[tuple[Array, Array]]


@dataclass
class Forcing:
    """The data of one solve, as lists of (positions in a flattened tiled vector, values)."""

    velocity: Entries = field(default_factory=list)  # sources, in the equations of V
    stress: Entries = field(default_factory=list)  # of S
    trace: Entries = field(default_factory=list)  # and of T
    natural: Entries = field(default_factory=list)  # boundary loads on T
    essential: Entries = field(default_factory=list)  # prescribed values of T


class Energy(NamedTuple):
    kinetic: float
    stored: float


class Work(NamedTuple):
    """What the sources put in, and what drag, the penalty and the boundary take out: as powers, or their integrals."""

    source: float
    drag: float
    penalty: float
    boundary: float


class Statistics(NamedTuple):
    solves: int
    mean_iterations: float
    factor_entries: int
    cell_matrix_bytes: int


class ShiftedSystem:
    """The system for one shift s. Its methods are collective unless they say otherwise."""

    def __init__(self, problem: Problem, tiling: Tiling, traces: TraceSolver, shift: float, timer: Timer) -> None:
        self.problem, self.tiling, self.traces, self.shift, self.timer = problem, tiling, traces, shift, timer
        spaces = problem.spaces
        with timer("compile"):
            cells = condenser(problem, tiling, shift)
        self.matrices, self._sizes = cells.matrices, cells.sizes
        v, s, t = cells.sizes
        with timer("condense"), together(problem.comm):
            for batch in tiling.batches(cells.batch_size):
                traces.add(batch, cells.condense(batch))
        with timer("factorise"):
            traces.prepare()
        self._force, self._strain, self.T, self._flux = (tiling.zeros(rows) for rows in (v, s, t, t))
        self._outer = tiling.zeros(t).astype(bool)
        tiling.put(self._outer, problem.domain.exterior.repeat(spaces.trace.size, 1))
        self._absorbs = problem.absorbing.any()

    def positions(self, term: Term) -> Array:
        """Local. Where a term's values stand in its part of a Forcing."""
        velocity, stress, trace = self._sizes
        height = {"velocity": velocity, "stress": stress}.get(term.part, trace)
        return self.tiling.positions(term.cells, term.rows, height).ravel()

    def statistics(self) -> Statistics:
        traces = self.traces
        matrix_bytes = self.problem.comm.allreduce(self.matrices.nbytes)
        return Statistics(
            len(traces.iterations), float(np.mean(traces.iterations or 0)), traces.factor_entries, matrix_bytes
        )

    def split(self, X: Array) -> tuple[Array, Array]:
        """Local. V and S."""
        return X[:, : self._sizes[0]], X[:, self._sizes[0] :]

    def solve(self, Y: Array, forcing: Forcing, X: Array) -> None:
        """Writes the cell fields to X, and leaves the traces in `T`."""
        with self.timer("cells"):
            if forcing.essential:
                self.T[:] = 0
                _add(self.T, forcing.essential)
            self._eliminate(Y, forcing, X, with_traces=bool(forcing.essential))
            residual = self._fluxes(X, -1, with_traces=bool(forcing.essential))
            _add(residual, forcing.trace + forcing.natural)
        with self.timer("traces"):
            self.traces.solve(residual, self.T)
        with self.timer("cells"):
            _add(self.T, forcing.essential)
            self._eliminate(Y, forcing, X, with_traces=True)

    def _eliminate(self, Y: Array, forcing: Forcing, X: Array, with_traces: bool) -> None:
        """The cell fields that go with the traces T, or with zero traces."""
        A, (V, S), (Y_V, Y_S) = self.matrices, self.split(X), self.split(Y)
        force, strain = A.kinetic_VV.times(Y_V, self._force, 1 / self.shift), self._strain
        _add(force, forcing.velocity)
        S[:] = Y_S
        if with_traces:
            A.penalty_TV.add(self.T, force, -1, transposed=True)
            A.b_TS.times(self.T, strain, transposed=True)
        elif forcing.stress:
            strain[:] = 0
        if with_traces or forcing.stress:
            _add(strain, forcing.stress)
            A.stiffness_SS.add(strain, S)
        A.b_VS.add(S, force, -1)
        A.inverse_VV.times(force, V)
        A.stiffness_SS.add(A.b_VS.times(V, strain, transposed=True), S)

    def _fluxes(self, X: Array, factor: float, with_traces: bool) -> Array:
        """What each cell adds to the equations of its traces: the numerical traction, pressure and temperature."""
        A, (V, S) = self.matrices, self.split(X)
        A.penalty_TV.add(V, A.b_TS.times(S, self._flux, factor), factor)
        return A.penalty_TT.add(self.T, self._flux, factor) if with_traces else self._flux

    def energy(self, X: Array) -> Energy:
        """Local. This rank's share."""
        V, S = self.split(X)
        return Energy(self.matrices.kinetic_VV.inner(V, V) / 2, self.matrices.stored_SS.inner(S, S) / 2)

    def powers(self, X: Array, forcing: Forcing) -> Work:
        """Local. This rank's share of the powers in the last solve."""
        A, (V, S), T = self.matrices, self.split(X), self.T
        source = _dot(V, forcing.velocity) + _dot(S, forcing.stress) + _dot(T, forcing.trace)
        penalty = A.penalty_VV.inner(V, V) + 2 * A.penalty_TV.inner(T, V) + A.penalty_TT.inner(T, T)
        boundary = 0.0
        if self._absorbs or forcing.natural or forcing.essential:
            outflow = self._fluxes(X, -1, with_traces=True)
            _add(outflow, forcing.trace)
            boundary = outflow[self._outer] @ T[self._outer]
        return Work(source, A.drag_VV.inner(V, V), penalty, boundary)


def _add(tiled: Array, entries: Entries) -> None:
    for positions, values in entries:
        tiled.reshape(-1)[positions] += values


def _dot(tiled: Array, entries: Entries) -> float:
    return sum(float(tiled.flat[positions] @ values) for positions, values in entries)
