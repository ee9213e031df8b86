"""The misfit and its gradient over a flat, scaled and bounded vector, as scipy.optimize wants them."""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..case.tables import Case
from ..support.arrays import Array
from ..support.errors import CaseError
from ..support.ranks import Comm, together
from .choices import chosen_parameters
from .comparison import Comparison, Folder, check_case
from .misfit import Measure, MisfitError
from .scaling import Scaling


class Trial(NamedTuple):
    x: Array
    value: float
    slopes: Array


class Objective:
    """Give it to `scipy.optimize.minimize(objective, objective.start, jac=True, bounds=objective.bounds)`.

    The arguments are those of `gradient`, and `bounds` such as {"vs": (1000, 2500)}. Making one, and calling it, are
    collective, so every rank runs the optimiser. Values are in units of `initial_misfit`, which is that at `start`.
    """

    def __init__(
        self,
        case: Case,
        observed: Any,
        parameters: Any = None,
        columns: Any = None,
        *,
        bounds: Any = None,
        weights: Any = None,
        window: Any = None,
        misfit: Measure | None = None,
        comm: Comm = MPI.COMM_WORLD,
        scratch: Folder | None = None,
        quiet: bool = False,
    ) -> None:
        check_case(case)
        with together(comm):
            self._scaling = scaling = Scaling(case, list(chosen_parameters(case, parameters, matrices=False)), bounds)
        self._comparison = Comparison(
            case,
            observed,
            scaling.parameters,
            columns,
            weights=weights,
            window=window,
            misfit=misfit,
            comm=comm,
            scratch=scratch,
        )
        self._comm, self._shown, self._count = comm, not quiet and comm.rank == 0, 0
        found = self._comparison.evaluate()
        self.initial_misfit = found.misfit
        self._unit = abs(found.misfit) or 1.0
        slopes = scaling.slopes(self.start, found.derivatives)
        self._first = self._best = self._last = Trial(self.start, found.misfit / self._unit, slopes / self._unit)
        self._tell(f"misfit {found.misfit:.6g}")

    @property
    def start(self) -> Array:
        """The vector of the case as it was given."""
        return np.zeros(len(self._scaling.bounds))

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each entry."""
        return [(lower, upper) for lower, upper in self._scaling.bounds.tolist()]

    def case(self, x: Any) -> Case:
        """The case with the values that a vector stands for."""
        return self._scaling.case(self._scaling.vector(x))

    def __call__(self, x: Any) -> tuple[float, Array]:
        """The value and its gradient. Rank 0's vector holds for all, so round-off cannot part the ranks' models."""
        with together(self._comm):
            vector = self._scaling.vector(x)
        vector = self._comm.bcast(vector)
        known = (trial for trial in (self._last, self._best, self._first) if np.array_equal(trial.x, vector))
        self._last = next(known, None) or self._try(vector)
        return self._last.value, self._last.slopes.copy()

    def _try(self, x: Array) -> Trial:
        try:
            found = self._comparison.evaluate(self._scaling.case(x).material)
        except MisfitError:
            raise
        except CaseError as error:
            self._tell(f"the step is too long, and is turned back: {error}")
            return self._wall(x)
        trial = Trial(x, found.misfit / self._unit, self._scaling.slopes(x, found.derivatives) / self._unit)
        self._best = trial if trial.value < self._best.value else self._best
        self._tell(f"misfit {found.misfit:.6g}, or {trial.value:.4g} of the first")
        return trial

    def _wall(self, x: Array) -> Trial:
        """In place of inadmissible rock, a bowl about the best model that rises above the start's value at x.

        An infinite value would end L-BFGS-B as if it had converged. From this one, a line search steps back.
        """
        best = self._best
        step = x - best.x
        change = float(best.slopes @ step)
        value = self._first.value + max(abs(change), 1e-3)
        return Trial(x, value, best.slopes + 2 * (value - best.value - change) * step / (step @ step or 1))

    def _tell(self, text: str) -> None:
        self._count += 1
        if self._shown:
            print(f"Model {self._count}: {text}", flush=True)
