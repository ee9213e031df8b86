"""All that is settled before a run, without solving: the mesh, the step and the solver. Numbers, not words."""

import copy
import math
from functools import cached_property

import numpy as np

from ..case.mesh import box_cell_count, box_cell_type
from ..case.tables import MAX_STEPS, Case, check_in, wavelets
from ..hdg.problem import Problem
from ..hdg.spaces import Spaces
from ..kernels.tiles import unlike
from ..mesh.build import build_domain
from ..model.material import Box
from ..model.physics import Physics
from ..solvers.choice import is_assembled, wanted_type
from ..stepping.tableaus import TABLEAUS
from ..support.errors import CaseError
from ..support.ranks import Comm
from .cost import Size, choose_solver
from .resolution import Resolution, resolutions, source_frequency
from .survey import Survey
from .time_error import pulses, step_for


class Plan:
    """Making one is collective, and raises a CaseError for whatever would keep the case from running."""

    def __init__(self, case: Case, comm: Comm) -> None:
        self.case, self.tableau = case, TABLEAUS[case.time.integrator]
        if case.mesh.lower:  # a box that is too large is refused before it is built
            spaces, count = self._spaces(box_cell_type(case.mesh), 1, len(case.mesh.lower)), box_cell_count(case.mesh)
            facets = count * len(spaces.shape.facets) / 2 + 1
            size = Size(spaces, count, facets, 1 if case.mesh.cells else count, len(self.tableau.a), comm.size)
            choose_solver(size, case.solver.type, comm)
        boxes = [np.array([m.region.lower, m.region.upper]) for m in case.material if isinstance(m.region, Box)]
        self.domain = domain = build_domain(case.mesh, boxes, comm)
        self.comm = comm = domain.comm
        self.spaces = self._spaces(domain.shape.name, domain.shape.order, domain.dim)
        check_in(case, self.spaces.physics)
        self.frequency = source_frequency(case)
        reference_time = case.method.reference_time or (self.frequency and 1 / (2 * np.pi * self.frequency))
        self.problem = Problem(domain, self.spaces, case.material, case.boundary, reference_time)
        self.survey = Survey(case, self.problem)

        self.waves = resolutions(self.problem, self.frequency or 1 / (2 * np.pi * self.problem.reference_time))
        self.pulses = pulses(case, domain.dim, max(wave.speed for wave in self.waves))
        fastest = max(wave.speed for wave in self.waves)
        self.crossings = fastest * comm.allreduce((1 / domain.cells.sizes).sum()) / domain.total  # of a cell, a second
        self.classes = self.problem.classes()
        self._settle(self._choose_step())

    def resumed(self, step: float, reference_time: float) -> "Plan":
        """Collective. The plan that keeps what an earlier run chose, wherever the case leaves the choice to us."""
        plan = copy.copy(self)
        if self.case.method.reference_time is None and any(wavelet.file for _, wavelet in wavelets(self.case)):
            plan.problem = self.problem.with_reference_time(reference_time)
        plan._settle(step if self.case.time.step == "auto" else self.step)
        return plan

    def _settle(self, step: float) -> None:
        """Sets the step, and all that follows from it."""
        self.step, domain, comm, solver = step, self.domain, self.comm, self.case.solver
        matrices = comm.allreduce(unlike(self.classes))
        sizes = domain.total, domain.facet_map.size_global, matrices, len(self.tableau.a), comm.size, self.steps
        courant = self.crossings * self.shift * (self.spaces.degree + 1) ** 2
        self.size = Size(self.spaces, *sizes, courant, assembled=is_assembled(solver))
        self.estimate = choose_solver(self.size, wanted_type(solver), comm)

    def _spaces(self, cell: str, order: int, dim: int) -> Spaces:
        return Spaces(Physics(self.case.physics, dim), cell, order, self.case.method.degree, self.case.method.scheme)

    def _choose_step(self) -> float:
        time = self.case.time
        if time.step != "auto":
            return float(time.step)
        if not self.pulses:
            raise CaseError('"auto" needs a wavelet, named or from a file, to tell the frequencies', ("time", "step"))
        step = min(step_for(time.accuracy, self.pulses, self.tableau), time.end)
        if time.end / step > MAX_STEPS:
            raise CaseError(f"it would take more than {MAX_STEPS:,} steps, the limit", ("time", "accuracy"))
        return step

    @property
    def shift(self) -> float:
        """The s of every solve."""
        return self.tableau.gamma * self.step

    @property
    def steps(self) -> int:
        return math.ceil(self.case.time.end / self.step * (1 - 1e-12))

    @cached_property
    def resolution(self) -> list[Resolution]:
        """Collective. The waves at the highest frequency that matters; none if no wavelet tells it."""
        shear = pulses(self.case, self.domain.dim, min(wave.speed for wave in self.waves if wave.wave == "S"))
        return resolutions(self.problem, max(pulse.highest for pulse in shear)) if shear else []

    @property
    def time_error(self) -> float | None:
        return max((pulse.time_error(self.tableau, self.step) for pulse in self.pulses), default=None)
