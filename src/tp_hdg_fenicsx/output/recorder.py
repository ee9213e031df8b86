"""Writes a run to its output folder, and picks it up from there again."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from ..hdg.probes import Probes
from ..planning.plan import Plan
from ..planning.warnings import notes, warnings
from ..solvers.shifted import Energy, Work
from ..stepping.stepper import Stepper
from ..support.memory import peak_memory
from ..support.ranks import on_root, together
from ..support.schema import plain
from ..support.timing import Timer
from ..support.versions import versions
from .checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from .files import receiver_file
from .fingerprint import identity, require_same
from .folder import Folder
from .series import ENERGY_COLUMNS, Seismometers, Series, energy_row
from .snapshots import Snapshots
from .summary import write_summary

FLUSH_SECONDS = 10


class Recorder:
    """Its methods are collective. Making one takes the folder; nothing in that changes until `begin`.

    `plan` is the one to follow: a resumed run keeps the step that it began with.
    """

    def __init__(self, path: Path, plan: Plan, resume: bool, overwrite: bool) -> None:
        self.path, self.plan, self.comm = path, plan, plan.comm
        self._folder: Folder | None = None
        with together(self.comm):
            if self.comm.rank == 0:
                self._folder = Folder(path, list(plan.survey.stations), reuse=resume or overwrite)
        self.checkpoint: Checkpoint | None = None
        try:
            earlier = self._in_folder(lambda folder: folder.summary) if resume else None
            if earlier:  # a later end, or a later release, could choose otherwise
                self.plan = plan = plan.resumed(earlier["time"]["step"], earlier["time"]["reference_time"])
            self.identity = identity(plan)
            if earlier:
                self._require_same(earlier["identity"])
                if on_root(self.comm, (path / "checkpoint.h5").exists):
                    self.checkpoint = read_checkpoint(path / "checkpoint.h5", plan.domain, self._require_same)
        except BaseException:
            self.release()
            raise

    def _require_same(self, stored: dict[str, Any]) -> None:
        require_same(stored, self.identity)

    def _in_folder[T](self, work: Callable[[Folder], T]) -> T:
        return on_root(self.comm, lambda: work(cast(Folder, self._folder)))

    def begin(self, stepper: Stepper, timer: Timer, notes: list[str]) -> None:
        """`notes` are those that setting up added to the plan's."""
        self._timer, self._notes = timer, notes
        plan, saved, output = self.plan, self.checkpoint, self.plan.case.output
        self.stepper, self._flushed, kept = stepper, time.monotonic(), saved.step + 1 if saved else 0
        if not saved:
            self._in_folder(Folder.clear)
        self.summarise("running", max(kept - 1, 0))
        self._seismometers = Seismometers(Probes(plan.problem, *plan.survey.receivers), output.receiver_extras)
        files = [receiver_file(self.path, name) for name in plan.survey.stations]
        self._traces = Series(self.comm, files, self._seismometers.columns, kept)
        self._energy = Series(self.comm, [self.path / "energy.csv"], ENERGY_COLUMNS, kept)
        fields = output.fields or plan.spaces.physics.fields
        self._snapshots = Snapshots(self.path, plan.problem, fields, plan.step, kept - 1)
        self._snapshot_steps = {round(t / plan.step) for t in output.snapshot_times}
        if saved:
            self._initial_energy, self._seismometers.memory = saved.initial_energy, saved.seismometers

    def record(self, step: int, energies: Energy, work: Work) -> None:
        t, output = step * self.plan.step, self.plan.case.output
        if step == 0:
            self._initial_energy = sum(energies)
        self._energy.add(t, energy_row(energies, work, self._initial_energy)[None])
        self._traces.add(t, self._seismometers.rows(self.stepper, step))
        if step in self._snapshot_steps or self._due(step, output.snapshot_interval):
            self._snapshots.write(step, self.stepper.state())
        if 0 < step < self.plan.steps and self._due(step, output.checkpoint_interval):
            self.save(step)
        elif self.comm.bcast(time.monotonic() > self._flushed + FLUSH_SECONDS):
            self.flush()

    def _due(self, step: int, interval: float | None) -> bool:
        """Whether this is the step nearest to a multiple of the interval."""
        ratio = (interval or 0) / self.plan.step
        return interval is not None and (ratio <= 1 or round(round(step / ratio) * ratio) == step)

    def flush(self, durably: bool = False) -> None:
        self._traces.flush(durably)
        self._energy.flush(durably)
        self._flushed = time.monotonic()

    def save(self, step: int) -> None:
        self.flush(durably=True)
        state, work = self.stepper.state(), self.stepper.balance()[1]
        saved = Checkpoint(step, state, work, self._initial_energy, self._seismometers.memory, self.identity)
        write_checkpoint(self.path / "checkpoint.h5", self.plan.domain, saved)

    def summarise(self, status: str, step: int) -> None:
        plan, solved = self.plan, self.stepper.statistics()
        summary = {
            "status": status,
            "ranks": self.comm.size,
            "time": {
                "step": plan.step,
                "steps": plan.steps,
                "done": step,
                "reference_time": plan.problem.reference_time,
            },
            "sizes": {
                "dimension": plan.domain.dim,
                "cells": plan.domain.total,
                "cell_unknowns": plan.domain.total * plan.spaces.size,
                "trace_unknowns": plan.size.trace_unknowns,
                "cell_matrix_bytes": solved.cell_matrix_bytes,
            },
            "solver": {
                "type": plan.estimate.solver,
                "solves": solved.solves,
                "mean_iterations": solved.mean_iterations,
                "factor_entries": solved.factor_entries,
            },
            "seconds": dict(self._timer.seconds),
            "peak_memory": self.comm.allreduce(peak_memory()),
            "estimated_memory": round(plan.estimate.memory),
            "warnings": notes(plan) + self._notes + warnings(plan),
            "versions": versions(),
            "case": plain(plan.case),
            "receivers": plan.survey.stations,
            "sources": [source.position for source in plan.survey.case.source if source.position],
            "identity": self.identity,
        }
        on_root(self.comm, lambda: write_summary(self.path, summary))

    def release(self) -> None:
        """Local."""
        if self._folder:
            self._folder.release()
