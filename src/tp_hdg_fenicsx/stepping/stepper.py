"""Time steps by any tableau, over the one shifted solve."""

import numpy as np

from ..hdg.loads import Term
from ..kernels.tiles import aligned
from ..solvers.shifted import Energy, Forcing, ShiftedSystem, Statistics, Work
from ..support.arrays import Array
from ..support.errors import CaseError
from ..support.ranks import reduced, together
from .tableaus import Tableau


class Stepper:
    """Holds the state X, and the work that was done on it since t = 0."""

    def __init__(self, system: ShiftedSystem, tableau: Tableau, step: float, terms: list[Term]) -> None:
        self._system, self.tableau, self.step, self._terms = system, tableau, step, terms
        self._positions = [system.positions(term) for term in terms]
        shape = system.tiling.zeros(system.problem.spaces.size).shape
        self._stack = aligned((1 + len(tableau.a), *shape))
        self._state, self._increments = self._stack[0], self._stack[1:]  # each stage's slope times the shift
        self._start = aligned(shape)
        self._work = np.zeros(len(Work._fields))  # this rank's share

    def start(self, state: Array, work: Work | None = None) -> None:
        """Collective. Sets the state, as (cell, unknown), and for a resumed run the work so far."""
        problem = self._system.problem
        self._system.tiling.put(self._state, state)
        if work:
            self._work[:] = np.array(work) * (problem.comm.rank == 0)
        elif "r" in problem.spaces.physics.fluxes:
            fourier = np.flatnonzero(~problem.medium.inertia[:, -1].any((1, 2))[problem.medium_row])
            disturbed = state.any() or not all(term.localised for term in self._terms)
            if problem.comm.allreduce(len(fourier)) and problem.comm.allreduce(int(disturbed)):
                self._settle(problem.spaces.rows("r"), fourier)

    def state(self, cells: Array | slice = slice(None)) -> Array:
        """Local. As (cell, unknown)."""
        return self._system.tiling.take(self._state, cells)

    def slopes(self, cells: Array) -> list[Array]:
        """Local. The state's rate of change in each stage of the last step."""
        return [self._system.tiling.take(increment, cells) / self._system.shift for increment in self._increments]

    def balance(self) -> tuple[Energy, Work]:
        """Collective. The energy, and the work since t = 0."""
        energy = self._system.energy(self._state)
        totals = reduced(self._system.problem.comm, np.r_[energy, self._work]).tolist()
        return Energy(*totals[: len(energy)]), Work(*totals[len(energy) :])

    def statistics(self) -> Statistics:
        """Collective."""
        return self._system.statistics()

    def advance(self, t: float) -> None:
        """Collective. One step from time t."""
        tableau, system = self.tableau, self._system
        rules = [tableau.source_rule if term.localised else tableau.data_rule for term in self._terms]
        for stage, amplitudes in enumerate(self._amplitudes(t, rules, len(tableau.a))):
            start = self._combine(tableau.a[stage, :stage]) if stage else self._state
            forcing, solution = self._forcing(amplitudes), self._increments[stage]
            system.solve(start, forcing, solution)
            with system.timer("energy"):
                self._work += self.step * tableau.weights[stage] * np.array(system.powers(solution, forcing))
            solution -= start
        self._state[:] = self._combine(np.array(tableau.weights))

    def _settle(self, rows: Array, cells: Array) -> None:
        """Collective. Sets unknowns that have no inertia to what the others imply at t = 0.

        Crank–Nicolson would flip an error in them from step to step for ever. Two implicit Euler steps give their
        values at s and 2s, which are extrapolated back.
        """
        times = self.tableau.gamma * np.array([1, 2])
        first, second = self._increments[0], self._start
        amplitudes = self._amplitudes(0, [(times, np.eye(2))] * len(self._terms), 2)
        self._system.solve(self._state, self._forcing(amplitudes[0]), first)
        self._system.solve(first, self._forcing(amplitudes[1]), second)
        where = self._system.tiling.positions(cells, rows[None], self._state.shape[1])
        self._state.flat[where] = 2 * first.flat[where] - second.flat[where]

    def _combine(self, coefficients: Array) -> Array:
        stack = self._stack.reshape(len(self._stack), self._state.size)[: 1 + len(coefficients)]
        np.dot(np.r_[1, coefficients / self.tableau.gamma], stack, out=self._start.reshape(-1))
        return self._start

    def _amplitudes(self, t: float, rules: list[tuple[Array, Array]], stages: int) -> list[list[Array]]:
        """Each term's amplitude at each stage. This is where users' callables run."""
        series = []
        with together(self._system.problem.comm):
            for term, (fractions, weights) in zip(self._terms, rules, strict=True):
                series.append(weights @ np.array([term.amplitude(t + c * self.step) for c in fractions], float))
                if not np.isfinite(series[-1]).all():
                    raise CaseError(f"a wavelet is not finite near t = {t:g}")
        return [[values[stage] for values in series] for stage in range(stages)]

    def _forcing(self, amplitudes: list[Array]) -> Forcing:
        forcing = Forcing()
        for term, positions, amplitude in zip(self._terms, self._positions, amplitudes, strict=True):
            getattr(forcing, term.part).append((positions, amplitude * term.values))
        return forcing
