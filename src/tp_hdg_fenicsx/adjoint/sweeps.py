"""A shot's forward solves, and then the adjoint ones on the same factor.

The solves are a convolution of their loads with a response that is symmetric, once the equations of S change their
sign. So the adjoint is one more run from rest, whose loads are the misfit's slopes, last solve first.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..hdg.loads import Loads, Term
from ..kernels.condense import source_block
from ..kernels.tiles import aligned
from ..planning.plan import Plan
from ..solvers.shifted import Combination, ShiftedSystem, Solve
from ..stepping.expansion import Expansion
from ..stepping.forcing import Forcer
from ..stepping.integrator import Solving
from ..support.arrays import Array
from ..support.errors import RunError
from ..support.ranks import together
from .correlation import Correlation
from .pickup import Pickup
from .store import Store

type Misfit = Callable[[Array], Array]  # from the traces to the misfit's derivative by them


class Sweeps:
    """For the shots that share a system. Its methods are collective."""

    def __init__(self, system: ShiftedSystem, correlations: list[Correlation], store: Store) -> None:
        self._system, self._correlations, self._store = system, correlations, store
        self._positions = [self._locate(correlation) for correlation in correlations]
        self._vectors: dict[int, tuple[Array, Array, Array]] = {}

    def _locate(self, correlation: Correlation) -> Array:
        """Where V, S and T of its cells stand in a state that is followed by its traces."""
        system, tangent = self._system, correlation.tangent
        spaces, size = tangent.part.spaces, len(system.states.zeros())
        states, faces = (
            stack.take(start + np.arange(len(stack.zeros()), dtype=float))[tangent.part.index[tangent.cells]]
            for stack, start in ((system.states, 0), (system.faces, size))
        )
        return np.c_[states[:, : spaces.size], faces[:, : len(spaces.labels["T"])]].astype(np.intp)

    def course(self, slot: int, plan: Plan, columns: Sequence[str], times: Array, misfit: Misfit) -> Solving:
        """One shot, in the vectors of a `slot`. It adds to the correlations."""
        system, expansion = self._system, plan.schedule.method
        assert isinstance(expansion, Expansion)
        pickup = Pickup(system.problem, plan.survey.receivers, columns)
        terms = Loads(system.assembly, plan.survey.case, plan.survey.sources, source_block).terms
        with together(plan.comm):
            series = [expansion.loads(term.amplitude) for term in terms]
            shapes = [(expansion.count, *positions.shape) for positions in self._positions]
            forward, adjoint = (self._store.arrays(2 * slot + i, shapes) for i in range(2))
        samples = []
        for solve in self._run(slot, terms, ([each[n] for each in series] for n in range(expansion.count)), forward):
            yield solve
            samples.append(pickup.sample(system.reported(solve.X, pickup.cells)))
        traces = pickup.traces(np.array(samples), expansion, times)
        if not np.isfinite(traces).all():
            raise RunError("the solution is no longer finite. Check the sizes of the sources and the data")
        with together(plan.comm):
            slopes = misfit(traces)
        loads = map(pickup.loads, pickup.adjoint_samples(slopes, expansion, times))
        yield from self._run(slot, pickup.terms(), loads, [array[::-1] for array in adjoint])
        with system.timer("correlate"):
            for correlation, *solves in zip(self._correlations, forward, adjoint, strict=True):
                correlation.add(*solves)

    def _run(
        self, slot: int, terms: list[Term], amplitudes: Iterable[list[Array]], kept: list[Array]
    ) -> Iterator[Solve]:
        system, forcer = self._system, Forcer(self._system, terms)
        if slot not in self._vectors:
            start = system.states.zeros()
            both = aligned((len(start) + len(system.faces.zeros()),))
            self._vectors[slot] = start, both, both[: len(start)]
        start, both, X = self._vectors[slot]
        start[:] = 0
        system.traces.forget()
        for n, values in enumerate(amplitudes):
            yield Solve(start, forcer(values), X, both[len(X) :], [Combination(2, -1, start, everywhere=True)])
            with system.timer("keep"):
                for positions, array in zip(self._positions, kept, strict=True):
                    np.take(both, positions, out=array[n], mode="clip")
