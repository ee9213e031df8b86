"""Running a case: the set-up, and the loop over the steps."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from .case.tables import Case
from .hdg.loads import Loads, initial_state
from .kernels.condense import source_block
from .kernels.native import own_library
from .kernels.tiles import Tiling
from .output.fields import Fields
from .output.progress import Progress
from .output.recorder import Recorder
from .planning.plan import Plan
from .planning.report import describe
from .results.reader import Results
from .solvers.choice import trace_solver
from .solvers.shifted import ShiftedSystem
from .solvers.traces import TraceSolver
from .stepping.stepper import Stepper
from .support.arrays import Array
from .support.encoding import say, spelt
from .support.errors import CaseError, RunError
from .support.ranks import Comm, together
from .support.signals import noting_signals, obey
from .support.timing import Timer

type Observer = Callable[["Simulation"], object]


class Simulation:
    """A case on its mesh, checked and ready to run. Making one, and each method, is collective.

    `time` and `step` tell where it stands. `mesh` is the DOLFINx mesh. `plan` and `fields` are internal.
    """

    def __init__(self, case: Case, comm: Comm = MPI.COMM_WORLD) -> None:
        self.case, self._timer = case, Timer()
        with self._timer("mesh"):
            self.plan = Plan(case, comm)
        self.mesh, self.comm = self.plan.domain.mesh, self.plan.comm
        self.step, self._observing = 0, False
        self._fields: Fields | None = None

    @property
    def time(self) -> float:
        return self.step * self.plan.step

    @property
    def fields(self) -> Fields:
        if self._fields is None:
            raise CaseError("there are no fields before run() has started")
        return self._fields

    def describe(self) -> str:
        """What `tp-hdg check` prints."""
        return describe(self.plan, groups=True)

    def function(self, field: str) -> fem.Function:
        """A copy of a field as a discontinuous Lagrange function. `sigma` is a vector in Voigt's order."""
        return self.fields.function(field)

    def evaluate(self, points: Any) -> dict[str, Array]:
        """Every field at points (point, d), as receivers see them. Each array is (point, component), on all ranks."""
        return self.fields.evaluate(points)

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
        Ctrl-C and SIGTERM write a checkpoint, and then raise KeyboardInterrupt and SystemExit on all ranks.
        """
        if resume and (overwrite or output is None):
            raise CaseError("resume needs an output folder, and cannot go with overwrite")
        folder, shown = None if output is None else spelt(output), not quiet and self.comm.rank == 0
        signals: list[int] = []
        try:
            self._run(folder, list(observers), resume, overwrite, shown, signals)
        except (CaseError, RunError) as error:
            if self._shared(type(error)):  # a script that catches the error must still stop
                obey(signals, self.comm, f"stopped by a signal, after the run had failed: {error}")
            raise
        advice = " The run is complete." if self.step == self.plan.steps else " Go on with --resume." * bool(folder)
        obey(signals, self.comm, f"stopped by a signal at t = {self.time:g}.{advice}")

    def _run(
        self,
        folder: Path | None,
        observers: list[Observer],
        resume: bool,
        overwrite: bool,
        shown: bool,
        signals: list[int],
    ) -> None:
        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(np.errstate(over="ignore", invalid="ignore"))
            recorder = None if folder is None else Recorder(folder, self.plan, resume, overwrite)
            if recorder:
                stack.callback(recorder.release)
                self.plan = recorder.plan
            report = describe(self.plan)
            if shown:
                say(report)
            with self._timer("set-up"):
                stepper, traces = self._set_up(recorder, stack)
            stack.enter_context(noting_signals(signals))
            progress = Progress(self.step, self.plan.steps, shown, traces.notes)
            stack.callback(progress.close)
            if recorder:
                recorder.begin(stepper, self._timer, traces.notes)
            self._march(stepper, traces, recorder, observers, progress, signals)

    def _set_up(self, recorder: Recorder | None, stack: ExitStack) -> tuple[Stepper, TraceSolver]:
        """The stepper at the start of the run, and the solver under it."""
        plan, problem, case = self.plan, self.plan.problem, self.case
        with self._timer("compile"):
            families = problem.cells.families if plan.spaces.shape.affine else 0
            tiling = Tiling(plan.classes, own_library(self.comm), families)
        saved = recorder.checkpoint if recorder else None
        with together(self.comm):
            state = saved.state if saved else initial_state(problem, case.initial)
        terms = Loads(problem, plan.survey.case, plan.survey.sources, partial(source_block, problem)).terms
        traces = trace_solver(case.solver, plan.estimate.solver, problem, tiling)

        def close(kind: type[BaseException] | None, *_: object) -> None:
            if kind is None or self._shared(kind):
                traces.close()

        stack.push(close)
        stepper = Stepper(
            ShiftedSystem(problem, tiling, traces, plan.shift, self._timer), plan.tableau, plan.step, terms
        )
        self._fields, self.step = Fields(problem, stepper.state), saved.step if saved else 0
        stepper.start(state, saved.work if saved else None)
        return stepper, traces

    def _march(
        self,
        stepper: Stepper,
        traces: TraceSolver,
        recorder: Recorder | None,
        observers: list[Observer],
        progress: Progress,
        signals: list[int],
    ) -> None:
        def observe() -> bool:
            with self._timer("energy"):
                energy, work = stepper.balance()
                stop = bool(self.comm.allreduce(len(signals)))
            if not np.isfinite([*energy, *work]).all():
                raise RunError(
                    f"the solution is no longer finite at t = {self.time:g}. Check the sizes of the sources and data"
                )
            with self._timer("output"):
                if recorder:
                    recorder.record(self.step, energy, work)
                self._observing = True
                for observer in observers:
                    observer(self)
                self._observing = False
            return stop

        try:
            stopped = False if recorder and recorder.checkpoint else observe()
            while self.step < self.plan.steps and not stopped:
                with self._timer("stages"):
                    stepper.advance(self.time)
                self.step += 1
                stopped = observe()
                progress.update(self.step, self.time)
            if self.step == self.plan.steps:
                traces.confirm()
            progress.show_notes()
            if recorder:
                with self._timer("output"):
                    recorder.save(self.step)
                recorder.summarise("stopped" if self.step < self.plan.steps else "complete", self.step)
        except Exception as error:
            if recorder and self._shared(type(error)):
                with suppress(RunError):
                    recorder.flush()
                with suppress(RunError):
                    recorder.summarise("failed", self.step)
            raise

    def _shared(self, kind: type[BaseException]) -> bool:
        """Whether an error was raised on all ranks, so that they can still act together."""
        return self.comm.size == 1 or (issubclass(kind, CaseError | RunError) and not self._observing)


def run(case: Case, output: str | os.PathLike[str], *, comm: Comm = MPI.COMM_WORLD, **options: Any) -> Results:
    """Collective. Runs a case into a folder and opens its results. The options are those of `Simulation.run`."""
    Simulation(case, comm).run(output, **options)
    return Results(spelt(output))
