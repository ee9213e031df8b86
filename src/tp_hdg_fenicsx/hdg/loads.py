"""Sources, boundary data and initial data as vectors. What does not change in time is integrated once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..mesh.cells import Hits
from ..model.boundary import CONDITIONS, Boundary, Condition
from ..model.source import Initial, Source, sample, strength, targets, voigt_moment
from ..support.arrays import Array
from ..support.errors import under
from ..support.ranks import reduced, together
from ..support.schema import given
from .problem import Problem
from .quadrature import CellRule, gaussian_moments

# For u or q, B_h with that field in the place of u: its block with rows in "V" or "T", for some cells.
type SourceBlocks = Callable[[str], Callable[[str, Array], Array]]


@dataclass(frozen=True)
class Term:
    """`values` times `amplitude(t)`, in some rows of some cells. The amplitude may be a vector.

    The part is "velocity", "stress" or "trace" for a source in those equations, and "natural" or "essential" for
    boundary data on the traces.
    """

    part: str
    cells: Array
    rows: Array  # (cell, ...), or (1, ...) if they are the same in all
    values: Array | float
    amplitude: Callable[[float], Any]
    localised: bool = False  # a point or a Gaussian


class Loads:
    """The terms of a case on this rank. Making them is collective."""

    def __init__(
        self,
        problem: Problem,
        sources: Sequence[Source],
        located: tuple[Hits, Array],
        boundaries: Sequence[Boundary],
        blocks: SourceBlocks,
    ) -> None:
        """`located` is what `Domain.locate` gave for the sources that have a position."""
        self.problem, self._blocks, self.spaces, self.cells = problem, blocks, problem.spaces, problem.cells
        self.terms: list[Term] = []
        hits, counts = located
        diameters = reduced(
            problem.comm, np.bincount(hits.point, 2 * self.cells.radii[hits.cell], len(counts)) / counts
        )
        for i, source in enumerate(source for source in sources if source.position):
            mine = hits.point == i
            self._localised(
                source, Hits(hits.point[mine], hits.cell[mine], hits.reference[mine]), counts[i], diameters[i]
            )
        with together(problem.comm):
            for number, source in enumerate(sources):
                if not source.position:
                    with under("source", number):
                        self._distributed(source, ("source", number))
            for number, boundary in enumerate(boundaries):
                for condition in CONDITIONS:
                    if getattr(boundary, condition.key) is not None:
                        with under("boundary", number):
                            self._boundary(boundary, number, condition)

    def _place(self, field: str, cells: Array) -> tuple[str, Array, Array]:
        part = "velocity" if field in self.spaces.velocity.counts else "stress"
        layout = getattr(self.spaces, part)
        return part, cells, layout.rows(field)[None]

    def _localised(self, source: Source, hits: Hits, count: int, diameter: float) -> None:
        (kind, value), k = strength(source), self.spaces.degree
        width = source.width if source.width and source.width > 1e-7 * diameter else 0.0
        # The gradient of a δ that the cell cannot resolve is taken as B_h takes that of a stress.
        weakly = kind == "moment" and width * (k + 2) < diameter / 4
        degree = self.spaces.stress_degree if weakly else self.spaces.degree_of(targets(source)[0])
        if width:
            cells, moments = gaussian_moments(self.cells, np.array(source.position), width, degree)
        else:
            cells, moments = hits.cell, self.cells.shape.basis(degree, hits.reference)[0][:, None] / count
        for field in targets(source):
            if weakly:
                loads = self._through_b_h(field, cells, voigt_moment(source)[:, None] * moments[:, :1])
            else:
                values = value @ moments[:, 1:] if kind == "moment" else np.reshape(value, (-1, 1)) * moments[:, :1]
                loads = [(*self._place(field, cells), values.ravel())]
            self.terms += [Term(*load, source.wavelet, localised=True) for load in loads if len(cells)]

    def _through_b_h(self, field: str, cells: Array, moments: Array) -> list[tuple[str, Array, Array, Array]]:
        tabulate = self._blocks(field)
        if not len(cells):
            return []
        sigma = CellRule(self.cells, self.spaces.stress_degree).project(cells, moments).reshape(len(cells), -1, 1)
        loads = []
        for part, space in (("velocity", "V"), ("trace", "T")):
            block = tabulate(space, cells)
            loads.append(
                (part, cells, np.arange(block.shape[1])[None], (block[:, :, : sigma.shape[1]] @ sigma).ravel())
            )
        return loads

    def _distributed(self, source: Source, key: tuple[str, int]) -> None:
        (kind, value), fields = strength(source), targets(source)
        rule, count = CellRule(self.cells, self.spaces.degree_of(fields[0])), len(self.spaces.rows(fields[0]))

        def vector(*time: float) -> Array:
            return rule.moments(lambda x: sample(value, x, count, kind, *time), count).ravel()

        for field in fields:
            self._add(self._place(field, np.arange(len(self.cells))), vector, value, source.wavelet, key)

    def _boundary(self, boundary: Boundary, number: int, condition: Condition) -> None:
        problem, value, facet = self.problem, getattr(boundary, condition.key), self.cells.shape.facet
        cells, local = np.nonzero(problem.entry[condition.velocity] == number)
        rows, size = problem.condition_rows(condition.velocity), self.spaces.trace.size
        points, weights = facet.quadrature(2 * self.spaces.degree + 6)
        x, normals = self.cells.on_facets(cells, local, points)
        basis, area = facet.basis(self.spaces.degree + 1, points), np.linalg.norm(normals, axis=2)
        if condition.velocity != "u" and not self.cells.shape.affine:  # as in Forms.velocities
            basis = basis / area[..., None]
        functional = basis.mT * (area * weights)[:, None]
        if condition.essential:
            functional = np.linalg.solve(functional @ basis, functional)
        if condition.velocity != "u":  # from the outward normal to the facet's own; p and θ push against it
            functional *= self.cells.signs[cells, local, None, None] * (1 if condition.essential else -1)

        def vector(*time: float) -> Array:
            return (functional @ sample(value, x, len(rows), condition.key, *time)).mT.ravel()

        if len(cells):
            part = "essential" if condition.essential else "natural"
            self._add(
                (part, cells, size * local[:, None, None] + rows), vector, value, boundary.wavelet, ("boundary", number)
            )

    def _add(
        self, place: tuple[str, Array, Array], vector: Callable[..., Array], value: Any, wavelet: Any, key: Any
    ) -> None:
        def in_time(t: float) -> Array:
            with under(*key):
                return vector(t)

        if callable(value) and wavelet is None:
            self.terms.append(Term(*place, 1.0, in_time))
        else:
            self.terms.append(Term(*place, vector(), wavelet or (lambda t: 1.0)))


def initial_state(problem: Problem, initial: Initial) -> Array:
    """The L² projection of the initial data, as (cell, unknown)."""
    spaces, cells = problem.spaces, problem.cells
    state = np.zeros((len(cells), spaces.size))
    for field in given(initial, *spaces.physics.fields):
        rule, rows = CellRule(cells, spaces.degree_of(field)), spaces.rows(field)
        function = partial(sample, getattr(initial, field), count=len(rows), key=field)
        with under("initial"):
            state[:, rows] = rule.project(np.arange(len(cells)), rule.moments(function, len(rows)))
    return state
