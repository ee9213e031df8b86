"""All that is settled before a run, without solving: the mesh, the step, the solver, and what to warn of."""

import math
from functools import cached_property

import numpy as np

from . import advice
from .case import MAX_STEPS, Case, check_in
from .errors import CaseError
from .hdg.assembled import FACTORISATIONS
from .hdg.problem import Problem
from .hdg.spaces import Spaces
from .hdg.tiles import unlike
from .mesh.build import build_domain
from .mesh.table import box_cell_count, box_cell_type
from .model.material import Box
from .model.physics import Physics
from .model.receiver import stations
from .parallel import Comm, on_root
from .resources import Size, choose_solver, gigabytes
from .stepping.tableaus import TABLEAUS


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
        self.frequency = advice.source_frequency(case)
        reference_time = case.method.reference_time or (self.frequency and 1 / (2 * np.pi * self.frequency))
        self.problem = Problem(domain, self.spaces, case.material, case.boundary, reference_time)
        self.stations = on_root(comm, lambda: stations(case.receiver, domain.dim))
        self.receivers = domain.locate(list(self.stations.values()), [f'receiver "{name}"' for name in self.stations])
        placed = {f"source[{number}]": s.position for number, s in enumerate(case.source, 1) if s.position}
        self.sources = domain.locate(list(placed.values()), list(placed))

        self.waves = advice.resolutions(self.problem, self.frequency or 1 / (2 * np.pi * self.problem.reference_time))
        self.pulses = advice.pulses(case, domain.dim, max(wave.speed for wave in self.waves))
        self.step = self._choose_step()
        self.classes = self.problem.classes()
        matrices = comm.allreduce(unlike(self.classes))
        sizes = domain.total, domain.facet_map.size_global, matrices, len(self.tableau.a), comm.size, self.steps
        crossings = (
            max(wave.speed for wave in self.waves) * comm.allreduce((1 / domain.cells.sizes).sum()) / domain.total
        )
        courant = crossings * self.tableau.gamma * self.step * (self.spaces.degree + 1) ** 2
        wanted, preconditioner = case.solver.type, case.solver.petsc_options.get("pc_type")
        self.size = Size(self.spaces, *sizes, courant, assembled=bool(preconditioner))
        if preconditioner:
            wanted = "direct" if preconditioner in FACTORISATIONS else "iterative"
        self.estimate = choose_solver(self.size, wanted, comm)

    def _spaces(self, cell: str, order: int, dim: int) -> Spaces:
        return Spaces(Physics(self.case.physics, dim), cell, order, self.case.method.degree, self.case.method.scheme)

    def _choose_step(self) -> float:
        time = self.case.time
        if time.step != "auto":
            return float(time.step)
        if not self.pulses:
            raise CaseError('"auto" needs a wavelet, named or from a file, to tell the frequencies', ("time", "step"))
        step = min(advice.step_for(time.accuracy, self.pulses, self.tableau), time.end)
        if time.end / step > MAX_STEPS:
            raise CaseError(f"it would take more than {MAX_STEPS:,} steps, the limit", ("time", "accuracy"))
        return step

    @property
    def steps(self) -> int:
        return math.ceil(self.case.time.end / self.step * (1 - 1e-12))

    @cached_property
    def resolution(self) -> list[advice.Resolution]:
        """Collective. The waves at the highest frequency that matters; none if no wavelet tells it."""
        shear = advice.pulses(self.case, self.domain.dim, min(wave.speed for wave in self.waves if wave.wave == "S"))
        return advice.resolutions(self.problem, max(pulse.highest for pulse in shear)) if shear else []

    @property
    def time_error(self) -> float | None:
        return max((pulse.time_error(self.tableau, self.step) for pulse in self.pulses), default=None)

    def _name(self, material: int) -> str:
        return self.case.material[material].name or f"material[{material + 1}]"

    def warnings(self) -> list[str]:
        """Collective."""
        found, needed = [], advice.points_needed(self.spaces.degree)
        shear = {wave.material: wave.speed for wave in self.waves if wave.wave == "S"}
        for wave in {w.material: w for w in self.waves if w.speed > 100 * shear[w.material]}.values():
            found.append(
                f"in {self._name(wave.material)} the {wave.wave} wave runs at {wave.speed:.3g}, over 100 times "
                "the shear speed. Check a0 and c0: the paper's own table has them swapped."
            )
        coarse = [wave for wave in self.resolution if wave.travels and wave.points < needed]
        for wave in {w.material: w for w in sorted(coarse, key=lambda w: -w.points)}.values():
            density = wave.points / (self.spaces.degree + 1)
            degree = next((k for k in range(11) if density * (k + 1) >= advice.points_needed(k)), None)
            found.append(
                f"the {wave.wave} wave in {self._name(wave.material)} has {wave.points:.2g} points a wavelength, "
                f"and needs {needed}. Cells {math.ceil(10 * needed / wave.points) / 10:g} times smaller would serve"
                + (f", or degree {degree}." if degree else ".")
            )
        if (error := self.time_error or 0) > max(advice.POOR_TIME_ERROR, self.case.time.accuracy):
            steps = (
                f"{advice.step_for(0.01, self.pulses, tableau):g} with {name}" for name, tableau in TABLEAUS.items()
            )
            found.append(
                f"the time step's phase error may reach {error:.0%}. For 1%, use a step of {' or '.join(steps)}."
            )
        if late := [t for t in self.case.output.snapshot_times if round(t / self.step) > self.steps]:
            found.append(f"snapshot_times has {late[0]:g}, which is after the end.")
        return found

    def describe(self, groups: bool = False) -> str:
        """Collective. A report for people. With `groups`, it lists the mesh's regions and boundaries."""
        domain, spaces, case = self.domain, self.spaces, self.case
        lines = [
            f"Mesh      {domain.total:,} {spaces.cell} cells of order {spaces.order}, on {self.comm.size} rank(s)",
            f"Method    {case.physics}, {spaces.scheme} scheme, degree {spaces.degree}",
            f"Unknowns  {domain.total * spaces.size:,} in cells, {self.size.trace_unknowns:,} on facets",
            f"Solver    {self.estimate.solver}, about {gigabytes(self.estimate.memory)} of memory",
            f"Time      {self.steps:,} steps of {self.step:g} by {case.time.integrator}"
            + ("" if self.time_error is None else f", phase error up to {100 * self.time_error:.2g}%"),
        ]
        if groups:
            outer = {key: facets[domain.exterior.flat[facets]] for key, facets in domain.sides.items()}
            for title, members in (("Regions", domain.regions), ("Boundary", outer)):
                sizes = {key: self.comm.allreduce(len(entries)) for key, entries in members.items()}
                listed = ", ".join(f"{key!r} ({size or 'interior'})" for key, size in sizes.items())
                lines.append(f"{title:10}{listed or 'none'}")
            lines.append(f"Receivers {len(self.stations)}")
        points = {(wave.material, wave.wave): wave for wave in self.resolution}
        at = f"speed at frequency {self.frequency:.3g}, and points a wavelength" if self.frequency else "speed"
        lines.append(f"Waves     {at}")
        for material in dict.fromkeys(wave.material for wave in self.waves):
            waves = [(wave, points.get((material, wave.wave))) for wave in self.waves if wave.material == material]
            entries = [
                f"{wave.wave} {wave.speed:.4g}"
                + (f" ({fine.points:.3g}{', diffusive' * (not fine.travels)})" if fine else "")
                for wave, fine in waves
            ]
            lines.append(f"  {self._name(material)}: {', '.join(entries)}")
        lines += [f"Note: {note}" for note in self.problem.notes] + [f"Warning: {text}" for text in self.warnings()]
        return "\n".join(lines)
