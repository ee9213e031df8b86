"""All cells of the system, sorted into parts that have the same unknowns."""

from ..support.arrays import Array
from .problem import Problem


class Part:
    """This rank's cells of one kind. They are `index` in the skeleton, and other arrays count them from zero."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.comm, self.spaces, self.cells = problem, problem.comm, problem.spaces, problem.cells
        self.index = problem.domain.order
        self.absorbing, self.rollers = problem.absorbing, problem.rollers

    def fixed_traces(self) -> Array:
        """Which trace unknowns are prescribed, as (cell, facet, unknown). One side of a facet is enough."""
        return self._problem.fixed_traces()

    def form_data(self, which: Array) -> Array:
        return self._problem.form_data(which)


class Assembly:
    """Every rank has the same list of `parts`, of which some may have no cells there.

    A facet has the components of û, q̂ and r̂ that either of its cells has in its `spaces.trace`. Where only one has
    q̂'s tangential components, both still have the first, the normal one.
    """

    def __init__(self, problem: Problem) -> None:
        self.comm, self.skeleton, self.parts = problem.comm, problem.domain, [Part(problem)]
