"""The one operation of every integrator: solve (M/s + A)(X, X̂) = M Y/s + F, by condensing cell by cell."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..hdg.loads import Term
from ..hdg.parts import Assembly
from ..hdg.problem import Problem
from ..kernels.condense import condenser
from ..kernels.programs import Program, Sparse, scratch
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


class Solve(NamedTuple):
    """One solve that is asked for. The cell fields go to X, and the traces to T. `then` follows in each tile."""

    Y: Array
    forcing: Forcing
    X: Array
    T: Array
    then: Program | None = None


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
    factor_entries: int
    cell_matrix_bytes: int


class ShiftedSystem:
    """The system for one shift s. Its methods are collective unless they say otherwise."""

    def __init__(self, problem: Problem, tiling: Tiling, traces: TraceSolver, shift: float, timer: Timer) -> None:
        self.problem, self.tiling, self.traces, self.shift, self.timer = problem, tiling, traces, shift, timer
        spaces = problem.spaces
        with timer("compile"):
            cells = condenser(Assembly(problem).parts[0], tiling, shift)
        self.matrices, self._sizes = cells.matrices, cells.sizes
        v, s, t = cells.sizes
        with timer("condense"), together(problem.comm):
            for batch in tiling.batches(cells.batch_size):
                traces.add(0, batch, cells.condense(batch))
        with timer("factorise"):
            traces.prepare()
        self._force, self._strain, self._flux = scratch(tiling, v), scratch(tiling, s), tiling.zeros(t)
        self._first = scratch(tiling, v + s)
        self._sources = Sparse(tiling, v), Sparse(tiling, s)
        self._programs: dict[tuple[object, ...], Program] = {}
        self._loads: list[Array] = []
        self._outer = tiling.zeros(t).astype(bool)
        tiling.put(self._outer, problem.domain.exterior.repeat(spaces.trace.size, 1))
        self._absorbs = problem.absorbing.any()

    def positions(self, term: Term) -> Array:
        """Local. Where a term's values stand in its part of a Forcing."""
        velocity, stress, trace = self._sizes
        height = {"velocity": velocity, "stress": stress}.get(term.part, trace)
        return self.tiling.positions(term.cells, term.rows, height).ravel()

    def statistics(self) -> Statistics:
        return Statistics(self.traces.factor_entries, self.problem.comm.allreduce(self.matrices.nbytes))

    def zeros(self) -> tuple[Array, Array]:
        """Local. A state X, and traces T."""
        v, s, t = self._sizes
        return self.tiling.zeros(v + s), self.tiling.zeros(t)

    def split(self, X: Array) -> tuple[Array, Array]:
        """Local. V and S."""
        return X[:, : self._sizes[0]], X[:, self._sizes[0] :]

    def solve(self, solves: Sequence[Solve]) -> list[int]:
        """Makes some solves together, so that the factor is read once for all. Returns the iterations of each."""
        while len(self._loads) < len(solves):
            self._loads.append(self.tiling.zeros(self._flux.shape[1]))
        with self.timer("cells"):
            for solve, load in zip(solves, self._loads, strict=False):
                forcing = solve.forcing
                if forcing.essential:
                    solve.T[:] = 0
                    _add(solve.T, forcing.essential)
                T = solve.T if forcing.essential else None
                self._program(solve.Y, forcing, T, self._first, load).run()
                _add(load, forcing.trace + forcing.natural)
        with self.timer("traces"):
            iterations = self.traces.solve([[load] for load in self._loads[: len(solves)]], [[s.T] for s in solves])
        with self.timer("cells"):
            for solve in solves:
                _add(solve.T, solve.forcing.essential)
                program = self._program(solve.Y, solve.forcing, solve.T, solve.X)
                if solve.then:
                    program.extend(solve.then)
                program.run()
        return iterations

    def _program(self, Y: Array, forcing: Forcing, T: Array | None, X: Array, load: Array | None = None) -> Program:
        """One pass over the cells. Its lines depend only on where the vectors lie, so they are recorded once."""
        for vector, entries in zip(self._sources, (forcing.velocity, forcing.stress), strict=True):
            vector.set(entries)
        key = bool(forcing.stress), *(None if vector is None else vector.ctypes.data for vector in (Y, T, X, load))
        if key not in self._programs:
            if len(self._programs) > 256:
                self._programs.clear()
            lines = self._eliminate(Y, bool(forcing.stress), T, X)
            self._programs[key] = lines if load is None else self._fluxes(lines, X, T, load)
        program = Program(self.tiling)
        program.extend(self._programs[key])
        return program

    def _eliminate(self, Y: Array, strained: bool, T: Array | None, X: Array) -> Program:
        """The cell fields X that go with the traces T, or with zero traces."""
        A, (V, S), (Y_V, Y_S), do = self.matrices, self.split(X), self.split(Y), Program(self.tiling)
        force, strain, (forces, strains) = self._force, self._strain, self._sources
        do.times(A.kinetic_VV, Y_V, force, 1 / self.shift)
        do.load(forces, force)
        do.copy(Y_S, S)
        if T is not None or strained:
            do.load(strains, strain, clear=True)
            if T is not None:
                do.add(A.penalty_TV, T, force, -1, transposed=True)
                do.add(A.b_TS, T, strain, transposed=True)
            do.add(A.stiffness_SS, strain, S)
        do.add(A.b_VS, S, force, -1)
        do.times(A.inverse_VV, force, V)
        do.times(A.b_VS, V, strain, transposed=True)
        do.add(A.stiffness_SS, strain, S)
        return do

    def _fluxes(self, do: Program, X: Array, T: Array | None, out: Array) -> Program:
        """Minus what each cell adds to its traces' equations: the numerical traction, pressure and temperature."""
        A, (V, S) = self.matrices, self.split(X)
        do.times(A.b_TS, S, out, -1)
        do.add(A.penalty_TV, V, out, -1)
        if T is not None:
            do.add(A.penalty_TT, T, out, -1)
        return do

    def energy(self, X: Array) -> Energy:
        """Local. This rank's share."""
        V, S = self.split(X)
        return Energy(self.matrices.kinetic_VV.inner(V, V) / 2, self.matrices.stored_SS.inner(S, S) / 2)

    def powers(self, X: Array, T: Array, forcing: Forcing) -> Work:
        """Local. This rank's share of the powers in a solution."""
        A, (V, S) = self.matrices, self.split(X)
        source = _dot(V, forcing.velocity) + _dot(S, forcing.stress) + _dot(T, forcing.trace)
        penalty = A.penalty_VV.inner(V, V) + 2 * A.penalty_TV.inner(T, V) + A.penalty_TT.inner(T, T)
        boundary = 0.0
        if self._absorbs or forcing.natural or forcing.essential:
            outflow = self._flux
            self._fluxes(Program(self.tiling), X, T, outflow).run()
            _add(outflow, forcing.trace)
            boundary = outflow[self._outer] @ T[self._outer]
        return Work(source, A.drag_VV.inner(V, V), penalty, boundary)


def _add(tiled: Array, entries: Entries) -> None:
    for positions, values in entries:
        tiled.reshape(-1)[positions] += values


def _dot(tiled: Array, entries: Entries) -> float:
    return sum(float(tiled.flat[positions] @ values) for positions, values in entries)
