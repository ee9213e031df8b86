"""A case's earth on its mesh."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..case.mesh import box_cell_count, box_cell_type
from ..case.tables import Case, check_in, reference_frequency
from ..hdg.problem import Problem
from ..hdg.spaces import Spaces
from ..mesh.build import build_domain
from ..model.material import Box
from ..model.physics import Physics
from ..support.ranks import Comm
from .cost import Size, choose_solver
from .grid_checks import GridChecks
from .resolution import Resolution, resolutions


class Model:
    """A case's earth on its mesh, which all its shots share. Making one is collective."""

    def __init__(self, case: Case, comm: Comm) -> None:
        def spaces(cell: str, order: int, dim: int) -> Spaces:
            return Spaces(Physics(case.physics, dim), cell, order, case.method.degree, case.method.scheme)

        if case.mesh.lower:  # a box that is too large is refused before it is built
            box, count = spaces(box_cell_type(case.mesh), 1, len(case.mesh.lower)), box_cell_count(case.mesh)
            facets = count * len(box.shape.facets) / 2 + 1
            choose_solver(
                Size(box, count, facets, 1 if case.mesh.cells else count, 3, comm.size), case.solver.type, comm
            )
        boxes = [np.array([m.region.lower, m.region.upper]) for m in case.material if isinstance(m.region, Box)]
        self.grids = GridChecks(case, comm)
        with self.grids.meshing():
            domain = build_domain(case.mesh, boxes, comm)
        chosen = spaces(domain.shape.name, domain.shape.order, domain.dim)
        check_in(case, replace(chosen.physics, water=True))
        self.grids.scan(domain)
        with self.grids.explaining():
            self.problem = Problem(domain, chosen, case.material, case.boundary, case.method.reference_time)
            check_in(case, self.problem.spaces.physics)
        self.density = domain.comm.allreduce((1 / domain.cells.sizes).sum()) / domain.total  # cells in a unit length
        self._reference = reference_frequency(case)
        medium = self.problem.medium
        self.lossy = bool(comm.allreduce(int(medium.losses.any() or medium.viscous_time.any())))
        self._known: dict[Any, Any] = {}

    def once[T](self, key: Any, work: Callable[[], T]) -> T:
        """What shots that are alike need not work out again."""
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def waves(self, frequency: float) -> list[Resolution]:
        """Collective."""
        return self.once(("waves", frequency), lambda: resolutions(self.problem, frequency, self._reference))
