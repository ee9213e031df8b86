"""Time steps by any tableau, over the one shifted solve."""

from collections.abc import Iterator

import numpy as np

from ..hdg.loads import Term
from ..kernels.tiles import aligned
from ..solvers.shifted import Combination, ShiftedSystem, Solve
from ..support.arrays import Array
from .integrator import Integrator, Saved, Solving
from .tableaus import Tableau


class Stepper(Integrator):
    """A round is a step."""

    def __init__(self, system: ShiftedSystem, terms: list[Term], tableau: Tableau, length: float, steps: int) -> None:
        super().__init__(system, terms)
        self.tableau, self.length, self.rounds = tableau, length, steps
        self._start, self._next = self._state, system.states.zeros()  # of this solve and of the following one
        self._stack = aligned((1 + len(tableau.a), *self._state.shape))
        self._state, self._increments = self._stack[0], self._stack[1:]  # each stage's slope times the shift

    def start(self, state: Array) -> Solving:
        yield from self._settle(state)
        self._start[:] = self._state

    def advance(self) -> Solving:
        tableau, system, t = self.tableau, self._system, self.done * self.length
        rules = [tableau.source_rule if term.localised else tableau.data_rule for term in self._terms]
        rules = [(t + fractions * self.length, weights) for fractions, weights in rules]
        for stage, amplitudes in enumerate(self._amplitudes(rules, len(tableau.a))):
            shares = np.array([*tableau.a[1:], tableau.weights])[stage, : stage + 1] / tableau.gamma
            start, following, solution = self._start, self._next, self._increments[stage]
            # The following start is the state plus shares of the increments, of which the last is solution − start.
            solution[:] = start
            np.dot(np.r_[1, shares[:-1], -shares[-1]], self._stack[: stage + 2], out=following)
            forcing, then = self._forcing(amplitudes), [Combination(shares[-1], 1, following, everywhere=True)]
            yield Solve(start, forcing, solution, self._traces, then, following)
            with system.timer("energy"):
                powers = system.powers(solution, self._traces, forcing)
                self._work += self.length * tableau.weights[stage] * np.array(powers)
            solution -= start
            self._start, self._next = following, start
        self._state[:] = self._start
        self.done += 1

    def moments(self) -> Iterator[int]:
        if self.step < self.done:
            self.step = self.done
            yield self.step

    def slopes(self, cells: Array) -> Array:
        """Local. The state's rate of change in each stage of the last step, as (stage, cell, unknown)."""
        return np.array([self._system.reported(stage, cells) for stage in self._increments]) / self._system.shift

    def saved(self) -> Saved:
        return Saved(self.step, self._system.states.take(self._state), self.balance()[1], self.done)

    def restore(self, saved: Saved) -> None:
        self._system.states.put(self._state, saved.state)
        self._start[:] = self._state
        self._work[:] = np.array(saved.work) * (self._comm.rank == 0)
        self.step = self.done = saved.step
