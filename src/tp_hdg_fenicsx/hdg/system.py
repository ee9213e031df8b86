"""The one operation of every integrator: solve (M/s + A)(X, X̂) = M Y/s + F, by condensing cell by cell."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..parallel import together
from ..timing import Timer
from .condense import condenser
from .problem import Problem
from .tiles import Tiling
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


class ShiftedSystem:
    """The system for one shift s. Its methods are collective unless they say otherwise."""

    def __init__(self, problem: Problem, tiling: Tiling, traces: TraceSolver, shift: float, timer: Timer) -> None:
        self.problem, self.tiling, self.traces, self.shift, self.timer = problem, tiling, traces, shift, timer
        spaces = problem.spaces
        with timer("compile"):
            cells = condenser(problem, tiling, shift)
        self.blocks, self._sizes = cells.blocks, cells.sizes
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
        A, (V, S), (Y_V, Y_S) = self.blocks, self.split(X), self.split(Y)
        force, strain = A["kinetic_VV"].times(Y_V, self._force, 1 / self.shift), self._strain
        _add(force, forcing.velocity)
        S[:] = Y_S
        if with_traces:
            A["penalty_TV"].add(self.T, force, -1, transposed=True)
            A["b_TS"].times(self.T, strain, transposed=True)
        elif forcing.stress:
            strain[:] = 0
        if with_traces or forcing.stress:
            _add(strain, forcing.stress)
            A["E"].add(strain, S)
        A["b_VS"].add(S, force, -1)
        A["inverse"].times(force, V)
        A["E"].add(A["b_VS"].times(V, strain, transposed=True), S)

    def _fluxes(self, X: Array, factor: float, with_traces: bool) -> Array:
        """What each cell adds to the equations of its traces: the numerical traction, pressure and temperature."""
        A, (V, S) = self.blocks, self.split(X)
        A["penalty_TV"].add(V, A["b_TS"].times(S, self._flux, factor), factor)
        return A["penalty_TT"].add(self.T, self._flux, factor) if with_traces else self._flux

    def energy(self, X: Array) -> Array:
        """Local. The kinetic and the stored energy."""
        V, S = self.split(X)
        return np.array([self.blocks["kinetic_VV"].inner(V, V), self.blocks["stored_SS"].inner(S, S)]) / 2

    def powers(self, X: Array, forcing: Forcing) -> Array:
        """Local. In the last solve: the power of the sources, and that lost to drag, the penalty and the boundary."""
        A, (V, S), T = self.blocks, self.split(X), self.T
        source = _dot(V, forcing.velocity) + _dot(S, forcing.stress) + _dot(T, forcing.trace)
        penalty = A["penalty_VV"].inner(V, V) + 2 * A["penalty_TV"].inner(T, V) + A["penalty_TT"].inner(T, T)
        boundary = 0.0
        if self._absorbs or forcing.natural or forcing.essential:
            outflow = self._fluxes(X, -1, with_traces=True)
            _add(outflow, forcing.trace)
            boundary = outflow[self._outer] @ T[self._outer]
        return np.array([source, A["drag_VV"].inner(V, V), penalty, boundary])


def _add(tiled: Array, entries: Entries) -> None:
    for positions, values in entries:
        tiled.reshape(-1)[positions] += values


def _dot(tiled: Array, entries: Entries) -> float:
    return sum(float(tiled.flat[positions] @ values) for positions, values in entries)
