"""The passes over the cells of one part, before and after the trace solve, and their energy. All of it is local."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..hdg.parts import Part
from ..kernels.condense import Condenser
from ..kernels.programs import Program, Sparse, scratch
from ..kernels.tiles import Batch, Tiling
from ..support.arrays import Array
from .history import History, Past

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


class CellPasses:
    """Its vectors are tiled. A state has V, S and then the memories, if there are any."""

    def __init__(self, part: Part, tiling: Tiling, condenser: Condenser, outer: Array) -> None:
        """`outer` (cell, facet) tells which facets bound the user's mesh."""
        self.part, self.tiling, self.shift, self._condenser = part, tiling, condenser.shift, condenser
        self.matrices, (v, s, t) = condenser.matrices, condenser.sizes
        self.history = History(part, tiling, self.shift) if part.memories else None
        self._force, self._strain, self._flux = scratch(tiling, v), scratch(tiling, s), tiling.zeros(t)
        self._first = scratch(tiling, v + s)
        self._sources = Sparse(tiling, v), Sparse(tiling, s)
        self._programs: dict[tuple[object, ...], Program] = {}
        self._loads: list[Array] = []  # for each of the solves that go together
        self._pasts: list[Past | None] = []
        self._outer = tiling.zeros(t).astype(bool)
        tiling.put(self._outer, outer.repeat(part.spaces.trace.size, 1))

    def condense(self, add: Callable[[Batch, Array], None]) -> None:
        """Fills the matrices, and hands over each batch's Schur complements."""
        for batch in self.tiling.batches(self._condenser.batch_size):
            now, *past = self.part.all_data(batch.cells)
            add(batch, self._condenser.condense(batch, now))
            if self.history:
                self.history.fill(batch, self._condenser.kernels, past)

    @property
    def nbytes(self) -> int:
        return self.matrices.nbytes + (self.history.nbytes if self.history else 0)

    def _split(self, X: Array) -> tuple[Array, Array]:
        return X[:, : self._force.shape[1]], X[:, self._force.shape[1] : self.part.spaces.size]

    def reduce(self, column: int, Y: Array, forcing: Forcing, T: Array) -> Array:
        """The load on the traces, in one of the solves that go together."""
        if column == len(self._loads):
            self._loads.append(self.tiling.zeros(self._flux.shape[1]))
            self._pasts.append(self.history.past() if self.history else None)
        if forcing.essential:
            T[:] = 0
            _add(T, forcing.essential)
        self._program(column, Y, forcing, T if forcing.essential else None, self._first).run()
        _add(self._loads[column], forcing.trace + forcing.natural)
        return self._loads[column]

    def recover(self, column: int, Y: Array, forcing: Forcing, T: Array, X: Array) -> Program:
        """What makes the state X that goes with the traces T. It must run before the next call."""
        _add(T, forcing.essential)
        return self._program(column, Y, forcing, T, X)

    def _program(self, column: int, Y: Array, forcing: Forcing, T: Array | None, X: Array) -> Program:
        """One pass over the cells. Its lines depend only on where the vectors lie, so they are recorded once."""
        for vector, entries in zip(self._sources, (forcing.velocity, forcing.stress), strict=True):
            vector.set(entries)
        key = column, bool(forcing.stress), *(None if vector is None else vector.ctypes.data for vector in (Y, T, X))
        if key not in self._programs:
            if len(self._programs) > 256:
                self._programs.clear()
            self._programs[key] = self._record(column, Y, bool(forcing.stress), T, X)
        program = Program(self.tiling)
        program.extend(self._programs[key])
        return program

    def _record(self, column: int, Y: Array, strained: bool, T: Array | None, X: Array) -> Program:
        do, history, past, first = Program(self.tiling), self.history, self._pasts[column], X is self._first
        if history and past and first:
            history.recall(do, Y, past)
        self._eliminate(do, Y, strained, past, T, X)
        if first:
            self._fluxes(do, X, T, self._loads[column])
        if history and first:
            history.load_traces(do, self._loads[column])
        elif history and T is not None:
            history.update(do, Y, X, T)
        return do

    def _eliminate(self, do: Program, Y: Array, strained: bool, past: Past | None, T: Array | None, X: Array) -> None:
        """The cell fields X that go with the traces T, or with zero traces."""
        A, (V, S), (Y_V, Y_S) = self.matrices, self._split(X), self._split(Y)
        force, strain, (forces, strains) = self._force, self._strain, self._sources
        do.times(A.kinetic_VV, Y_V, force, 1 / self.shift)
        do.load(forces, force)
        do.copy(Y_S, S)
        if T is not None or strained or past:
            do.load(strains, strain, clear=True)
            if past:
                do.combine(1, past.force, 1, force)
                do.combine(1, past.strain, 1, strain)
            if T is not None:
                do.add(A.penalty_TV, T, force, -1, transposed=True)
                do.add(A.b_TS, T, strain, transposed=True)
            do.add(A.stiffness_SS, strain, S)
        do.add(A.b_VS, S, force, -1)
        do.times(A.inverse_VV, force, V)
        do.times(A.b_VS, V, strain, transposed=True)
        do.add(A.stiffness_SS, strain, S)

    def _fluxes(self, do: Program, X: Array, T: Array | None, out: Array) -> Program:
        """Minus what each cell adds to its traces' equations: the numerical traction, pressure and temperature."""
        A, (V, S) = self.matrices, self._split(X)
        do.times(A.b_TS, S, out, -1)
        do.add(A.penalty_TV, V, out, -1)
        if T is not None:
            do.add(A.penalty_TT, T, out, -1)
        return do

    def energy(self, X: Array) -> Energy:
        V, S = self._split(X)
        kinetic, stored = self.history.energy(X) if self.history else (0, 0)
        return Energy(
            kinetic + self.matrices.kinetic_VV.inner(V, V) / 2, stored + self.matrices.stored_SS.inner(S, S) / 2
        )

    def powers(self, X: Array, T: Array, forcing: Forcing, open_: bool) -> Work:
        """Those in a solution. `open_` says whether any side absorbs."""
        A, (V, S) = self.matrices, self._split(X)
        source = _dot(V, forcing.velocity) + _dot(S, forcing.stress) + _dot(T, forcing.trace)
        penalty = A.penalty_VV.inner(V, V) + 2 * A.penalty_TV.inner(T, V) + A.penalty_TT.inner(T, T)
        boundary = 0.0
        if open_ or forcing.natural or forcing.essential:
            outflow = self._flux
            self._fluxes(Program(self.tiling), X, T, outflow).run()
            _add(outflow, forcing.trace)
            boundary = outflow[self._outer] @ T[self._outer]
        return Work(source, A.drag_VV.inner(V, V) + (self.history.power(X) if self.history else 0), penalty, boundary)


def _add(tiled: Array, entries: Entries) -> None:
    for positions, values in entries:
        tiled.reshape(-1)[positions] += values


def _dot(tiled: Array, entries: Entries) -> float:
    return sum(float(tiled.flat[positions] @ values) for positions, values in entries)
