"""Sources, boundary data and initial data as vectors. What does not change in time is integrated once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..case.tables import Case
from ..mesh.cells import Hits
from ..model.boundary import CONDITIONS, Boundary, Condition, loaded
from ..model.source import Initial, Source, sample, strength, targets, voigt_moment
from ..model.wavelet import constant
from ..support.arrays import Array
from ..support.errors import under
from ..support.ranks import reduced, together
from ..support.schema import given
from .points import point_moments
from .problem import Problem
from .quadrature import CellRule, gaussian_moments
from .surroundings import holding_data, steady_facets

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
        case: Case,
        located: tuple[Hits, Array],
        blocks: SourceBlocks,
    ) -> None:
        """`located` is what `Domain.locate` gave for the sources that have a position."""
        self.problem, self._blocks, self.spaces, self.cells = problem, blocks, problem.spaces, problem.cells
        self.terms: list[Term] = []
        (hits, counts), sources = located, case.source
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
            for number, boundary in enumerate(case.boundary):
                for condition in loaded(boundary):
                    with under("boundary", number):
                        self._boundary(boundary, number, condition)
            with under("initial"):
                self._surroundings(case)

    def _place(self, field: str, cells: Array) -> tuple[str, Array, Array]:
        part = "velocity" if field in self.spaces.velocity.counts else "stress"
        layout = getattr(self.spaces, part)
        return part, cells, layout.rows(field)[None]

    def _localised(self, source: Source, hits: Hits, count: int, diameter: float) -> None:
        (kind, value), k = strength(source), self.spaces.degree
        width = source.width if source.width and source.width > 1e-7 * diameter else 0.0
        narrow = width * (k + 2) < diameter / 4
        # The gradient of a δ that the cell cannot resolve is taken as B_h takes that of a stress.
        weakly, degree = narrow and kind == "moment", self.spaces.degree_of(targets(source)[0])
        if narrow and kind != "force":
            cells, moments = point_moments(self.problem, np.array(source.position), width, hits.cell)
        elif width:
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
        cells, local = np.nonzero(self.problem.entry[condition.velocity] == number)
        if not len(cells):
            return
        facets, value = _FacetRule(self.problem, cells, local), getattr(boundary, condition.key)
        place, functional = facets.functional(condition)

        def vector(*time: float) -> Array:
            return (functional @ sample(value, facets.x, place[2].shape[1], condition.key, *time)).mT.ravel()

        self._add(place, vector, value, boundary.wavelet, ("boundary", number))

    def _surroundings(self, case: Case) -> None:
        problem, physics = self.problem, self.spaces.physics
        cells, local = steady_facets(problem, case)
        if not len(cells):
            return
        facets = _FacetRule(problem, cells, local)
        data = holding_data(problem, case.initial, cells, local, facets.x, facets.normals)
        natural = [c for c in CONDITIONS if not c.essential and c.velocity in physics.velocities]
        for condition, values in zip(natural, data, strict=True):
            if values.any():
                place, functional = facets.functional(condition)
                self.terms.append(Term(*place, (functional @ values).mT.ravel(), constant))

    def _add(
        self, place: tuple[str, Array, Array], vector: Callable[..., Array], value: Any, wavelet: Any, key: Any
    ) -> None:
        def in_time(t: float) -> Array:
            with under(*key):
                return vector(t)

        if callable(value) and wavelet is None:
            self.terms.append(Term(*place, 1.0, in_time))
        else:
            self.terms.append(Term(*place, vector(), wavelet or constant))


class _FacetRule:
    """Quadrature on some facets of the boundary: the points x, and the outward unit normals there."""

    def __init__(self, problem: Problem, cells: Array, local: Array) -> None:
        self._problem, self._cells, self._local, facet = problem, cells, local, problem.cells.shape.facet
        points, self._weights = facet.quadrature(2 * problem.spaces.degree + 6)
        self.x, normals = problem.cells.on_facets(cells, local, points)
        self._basis, self._area = facet.basis(problem.spaces.degree + 1, points), np.linalg.norm(normals, axis=2)
        self.normals = normals / self._area[..., None]

    def functional(self, condition: Condition) -> tuple[tuple[str, Array, Array], Array]:
        """Where a condition's data go, and the matrices that take them from the points to there."""
        problem, cells, local, basis = self._problem, self._cells, self._local, self._basis
        if condition.velocity != "u" and not problem.cells.shape.affine:  # as in Forms.velocities
            basis = basis / self._area[..., None]
        functional = basis.mT * (self._area * self._weights)[:, None]
        if condition.essential:
            functional = np.linalg.solve(functional @ basis, functional)
        if condition.velocity != "u":  # from the outward normal to the facet's own; p and θ push against it
            functional *= problem.cells.signs[cells, local, None, None] * (1 if condition.essential else -1)
        rows = problem.spaces.trace.size * local[:, None, None] + problem.condition_rows(condition.velocity)
        return ("essential" if condition.essential else "natural", cells, rows), functional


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
