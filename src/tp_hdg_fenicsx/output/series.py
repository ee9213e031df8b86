"""What gets a row every step: the receivers' traces, and the energy."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..hdg.probes import Probes
from ..solvers.shifted import Energy, Work
from ..stepping.stepper import Stepper
from ..support.arrays import Array
from ..support.ranks import Comm, together
from .files import Csv, naming

ENERGY_COLUMNS = ["t", "energy", *Energy._fields, *Work._fields, "residual"]


class Series:
    """CSV files with the same columns, dealt out to the ranks. Rows wait in memory. All but `add` is collective."""

    def __init__(self, comm: Comm, paths: list[Path], columns: list[str], rows_kept: int) -> None:
        self.comm, self._mine = comm, slice(comm.rank, None, comm.size)
        self._files = [Csv(path, columns) for path in paths[self._mine]]
        self.waiting: list[Array] = []
        with together(comm):
            for file in self._files:
                with naming(file.path):
                    file.path.parent.mkdir(exist_ok=True)
                    file.begin(rows_kept)

    def add(self, t: float, rows: Array) -> None:
        """A row for each file."""
        self.waiting.append(np.insert(rows[self._mine], 0, t, axis=1))

    def flush(self, durably: bool = False) -> None:
        waiting, self.waiting = self.waiting, []
        with together(self.comm):
            for number, file in enumerate(self._files):
                file.append(np.array([rows[number] for rows in waiting]), durably)


class Seismometers:
    """The rows of the receivers. `memory` is what they carry from step to step: the displacement and the last slope."""

    def __init__(self, probes: Probes, extras: Sequence[str]) -> None:
        self.probes, self.extras, physics = probes, list(dict.fromkeys(extras)), probes.problem.spaces.physics
        self._dim = d = physics.dim
        stored = [column for field in physics.fields for column in physics.components(field)]
        shown = [
            column for field in (*physics.velocities, *physics.scalars, "sigma") for column in physics.components(field)
        ]
        self._order = [stored.index(column) for column in shown]
        self.columns = ["t", *shown, *(column for name in self.extras for column in physics.components(name))]
        self.memory = np.zeros((2, probes.count, d))

    def rows(self, stepper: Stepper, step: int) -> Array:
        """Collective. Call it once a step."""
        state = stepper.state(self.probes.cells)
        values = self.probes.values(state)
        derived = {"displacement": self.memory[0], "acceleration": self.memory[1]}
        if step and {"displacement", "acceleration"} & set(self.extras):
            derived["acceleration"] = self._follow(stepper, values[:, : self._dim], first=step == 1)
        if {"divergence", "curl"} & set(self.extras):
            gradient = self.probes.gradient(state)
            spin = gradient - gradient.mT
            derived["divergence"] = np.einsum("nii->n", gradient)[:, None]
            derived["curl"] = spin[:, [1], [0]] if self._dim == 2 else spin[:, [2, 0, 1], [1, 2, 0]]
        return np.concatenate([values[:, self._order], *(derived[name] for name in self.extras)], 1)

    def _follow(self, stepper: Stepper, u: Array, first: bool) -> Array:
        """Integrates u by the tableau itself, and returns its slope at the end of the step."""
        tableau, step = stepper.tableau, stepper.step
        slopes = np.stack([self.probes.values(k)[:, : self._dim] for k in stepper.slopes(self.probes.cells)], -1)
        weights = np.array(tableau.weights)
        self.memory[0] += step * (u + step * slopes @ (weights @ tableau.a - weights))
        # The last stage may lie before the end of the step. Then go on from the previous step's through it.
        last = slopes[..., -1]
        acceleration = last + (0 if first else 1 - tableau.a[-1].sum()) * (last - self.memory[1])
        self.memory[1] = last
        return acceleration


def energy_row(energies: Energy, work: Work, initial: float) -> Array:
    """The residual is what the balance leaves: round-off with Crank–Nicolson, else the integrator's own damping."""
    energy = sum(energies)
    return np.array(
        [energy, *energies, *work, energy - initial - work.source + work.drag + work.penalty + work.boundary]
    )
