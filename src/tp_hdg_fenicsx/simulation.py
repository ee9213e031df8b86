"""Running a case."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from .arrays import Array
from .case import Case
from .errors import CaseError, RunError
from .hdg.assembled import AssembledSolver
from .hdg.direct import DirectSolver
from .hdg.iterative import IterativeSolver
from .hdg.loads import Loads, initial_state
from .hdg.native import own_library
from .hdg.probes import Probes
from .hdg.system import ShiftedSystem
from .hdg.tiles import Tiling
from .hdg.traces import TraceSolver
from .output.progress import Progress
from .output.results import Results
from .parallel import Comm, reduced, together
from .plan import Plan
from .recorder import Recorder
from .schema import choice
from .stepping.stepper import Stepper
from .timing import Timer

type Observer = Callable[["Simulation"], object]


class Simulation:
    """A case on its mesh, checked and ready to run. Making one, and each method, is collective.

    `time` and `step` tell where it stands. `mesh` is the DOLFINx mesh.
    """

    def __init__(self, case: Case, comm: Comm = MPI.COMM_WORLD) -> None:
        self.case, self._timer = case, Timer()
        with self._timer("mesh"):
            self._plan = Plan(case, comm)
        self.mesh, self.comm = self._plan.domain.mesh, self._plan.comm
        self.step, self._observing = 0, False
        self._tiling: Tiling | None = None
        self._spaces: dict[str, fem.FunctionSpace] = {}

    @property
    def time(self) -> float:
        return self.step * self._plan.step

    def describe(self) -> str:
        """What `tp-hdg check` prints."""
        return self._plan.describe(groups=True)

    def run(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        observers: Iterable[Observer] = (),
        resume: bool = False,
        overwrite: bool = False,
        quiet: bool = False,
    ) -> None:
        """Runs from t = 0, or from the checkpoint in `output`, to the end. With no `output`, it writes nothing.

        Each observer is called with this simulation, on every rank, at t = 0 and after each step.
        """
        if resume and (overwrite or output is None):
            raise CaseError("resume needs an output folder, and cannot go with overwrite")
        shown = not quiet and self.comm.rank == 0
        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(np.errstate(over="ignore", invalid="ignore"))
            recorder = None if output is None else Recorder(Path(output), self._plan, resume, overwrite)
            if recorder:
                stack.callback(recorder.release)
            report, known = self._plan.describe(), len(self._plan.problem.notes)
            if shown:
                print(report, flush=True)
            with self._timer("set-up"):
                stepper = self._set_up(recorder, stack)
            for note in self._plan.problem.notes[known:] if shown else ():
                print(f"Note: {note}", flush=True)
            signals = stack.enter_context(_noting_signals())
            progress = Progress(self.step, self._plan.steps, shown)
            stack.callback(progress.close)
            self._march(stepper, recorder, list(observers), progress, signals)

    def _set_up(self, recorder: Recorder | None, stack: ExitStack) -> Stepper:
        plan, problem, case = self._plan, self._plan.problem, self.case
        with self._timer("compile"):
            families = problem.cells.families if plan.spaces.shape.affine else 0
            self._tiling = tiling = Tiling(plan.classes, own_library(self.comm), families)
        saved = recorder and recorder.checkpoint
        with together(self.comm):
            state = saved.state if saved else initial_state(problem, case.initial)
        terms = Loads(problem, tiling, case.source, plan.sources, case.boundary).terms
        traces = self._trace_solver(tiling)

        def close(kind: type[BaseException] | None, *_: object) -> None:
            if kind is None or self._shared(kind):
                traces.close()

        stack.push(close)
        system = ShiftedSystem(problem, tiling, traces, plan.tableau.gamma * plan.step, self._timer)
        stepper = Stepper(system, plan.tableau, plan.step, terms)
        self._state, self.step = stepper.state, saved.step if saved else 0
        tiling.put(stepper.state, state)
        if saved:
            stepper.work[:] = saved.work * (self.comm.rank == 0)
        elif "r" in plan.spaces.physics.fluxes:
            fourier = np.flatnonzero(~problem.medium.inertia[:, -1].any((1, 2))[problem.medium_row])
            disturbed = state.any() or not all(term.localised for term in terms)
            if self.comm.allreduce(len(fourier)) and self.comm.allreduce(int(disturbed)):
                stepper.settle(plan.spaces.rows("r"), fourier)
        return stepper

    def _trace_solver(self, tiling: Tiling) -> TraceSolver:
        solver = self.case.solver
        own = IterativeSolver if self._plan.estimate.solver == "iterative" else DirectSolver
        kind = AssembledSolver if "pc_type" in solver.petsc_options else own
        return kind(self._plan.problem, tiling, solver.petsc_options, solver.tolerance)

    def _march(
        self,
        stepper: Stepper,
        recorder: Recorder | None,
        observers: list[Observer],
        progress: Progress,
        signals: list[int],
    ) -> None:
        def observe() -> bool:
            with self._timer("energy"):
                totals = reduced(self.comm, np.r_[stepper.system.energy(stepper.state), stepper.work, len(signals)])
            if not np.isfinite(totals).all():
                raise RunError(
                    f"the solution is no longer finite at t = {self.time:g}. Check the sizes of the sources and data"
                )
            with self._timer("output"):
                if recorder:
                    recorder.record(self.step, totals[:2], totals[2:6])
                self._observing = True
                for observer in observers:
                    observer(self)
                self._observing = False
            return bool(totals[6])

        if recorder:
            recorder.begin(stepper)
        try:
            stopped = False if recorder and recorder.checkpoint else observe()
            while self.step < self._plan.steps and not stopped:
                with self._timer("stages"):
                    stepper.advance(self.time)
                self.step += 1
                stopped = observe()
                progress.update(self.step, self.time)
            stopped = self.step < self._plan.steps
            if recorder:
                with self._timer("output"):
                    recorder.save(self.step)
                recorder.summarise("stopped" if stopped else "complete", self.step)
        except Exception as error:
            if recorder and self._shared(type(error)):
                with suppress(RunError):
                    recorder.flush()
                with suppress(RunError):
                    recorder.summarise("failed", self.step)
            raise
        if stopped:
            raise RunError(f"stopped by a signal at t = {self.time:g}." + " Go on with --resume." * bool(recorder))

    def _shared(self, kind: type[BaseException]) -> bool:
        """Whether an error was raised on all ranks, so that they can still act together."""
        return self.comm.size == 1 or (issubclass(kind, CaseError | RunError) and not self._observing)

    def _started(self) -> Tiling:
        if self._tiling is None:
            raise CaseError("there are no fields before run() has started")
        return self._tiling

    def function(self, field: str) -> fem.Function:
        """A copy of a field as a discontinuous Lagrange function. `sigma` is a vector in Voigt's order."""
        spaces, tiling = self._plan.spaces, self._started()
        rows, degree = spaces.rows(choice(*spaces.physics.fields)(field)), spaces.degree_of(field)
        if field not in self._spaces:
            shape = (len(rows),) if len(rows) > 1 else None
            element = basix.ufl.element("DG", spaces.cell, degree, basix.LagrangeVariant.gll_warped, shape=shape)
            self._spaces[field] = fem.functionspace(self.mesh, element)
        space = self._spaces[field]
        values = tiling.take(self._state)[:, rows] @ spaces.shape.basis(degree, space.element.interpolation_points)[0].T
        function = fem.Function(space, name=field)
        function.x.array.reshape(-1, len(rows))[space.dofmap.list[: len(values)]] = values.mT
        function.x.scatter_forward()
        return function

    def evaluate(self, points: Any) -> dict[str, Array]:
        """Every field at points (point, d), as receivers see them. Each array is (point, component), on all ranks."""
        plan, positions = self._plan, np.atleast_2d(points)
        if positions.shape[1:] != (plan.domain.dim,):
            raise CaseError(f"expected points as rows of {plan.domain.dim} coordinates")
        located = plan.domain.locate(positions, ["the point"] * len(positions))
        values = Probes(plan.problem, self._started(), *located).values(self._state)
        counts = plan.spaces.velocity.counts | plan.spaces.stress.counts
        return dict(zip(counts, np.split(values, np.cumsum(list(counts.values()))[:-1], 1), strict=True))


def run(case: Case, output: str | os.PathLike[str], *, comm: Comm = MPI.COMM_WORLD, **options: Any) -> Results:
    """Collective. Runs a case into a folder and opens its results. The options are those of `Simulation.run`."""
    Simulation(case, comm).run(output, **options)
    return Results(output)


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Notes SIGTERM and Ctrl-C, so that the run can stop between two steps."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
