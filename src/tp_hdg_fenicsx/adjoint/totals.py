"""From derivatives by the values at the sites to those by what users state."""

from collections.abc import Sequence

import numpy as np

from ..hdg.problem import Problem
from ..model.grid import Grid
from ..support.arrays import Array
from ..support.ranks import Comm, reduced
from .parameters import Parameter
from .tangent import Tangent


class Totals:
    """`by_cell` has this rank's derivatives by a value that rises evenly over one cell and the layer beyond it."""

    def __init__(self, problem: Problem, parameters: Sequence[Parameter]) -> None:
        self._domain, self._insides = problem.domain, problem.variation.insides
        self._sums: dict[Parameter, Array] = {}
        self.by_cell = {parameter: np.zeros(len(problem.cells)) for parameter in parameters}
        for number, key in parameters:
            lattices, value = self._insides[number].grids.lattices, getattr(self._insides[number].material, key)
            self._sums[Parameter(number, key)] = np.zeros(lattices[key].shape if key in lattices else value.shape)

    def add(self, number: int, tangent: Tangent, derivatives: Array) -> None:
        """Local. `derivatives` are (cell, site, direction), in material `number`."""
        inside, root = tangent.inside, tangent.inside.root[tangent.places]
        for (key, entry), by_site in zip(tangent.directions, np.moveaxis(derivatives, 2, 0), strict=True):
            sums, by_cell = self._sums[Parameter(number, key)], by_site.sum(1)
            if len(set(entry)) < 2:
                np.add.at(self.by_cell[Parameter(number, key)], root, by_cell)
            if isinstance(getattr(inside.material, key), Grid):
                for samples, values in inside.spread(key, tangent.places, by_site):
                    np.add.at(sums.reshape(-1), samples, values)
            elif sums.ndim == 1:
                np.add.at(sums, self._domain.given_index[root], by_cell)
            else:  # each of two entries that mirror each other gets half
                sums[entry] += by_cell.sum() / 2
                sums[entry[::-1]] += by_cell.sum() / 2

    def over(self, comm: Comm) -> dict[Parameter, float | Array]:
        """Collective."""
        totals = {parameter: reduced(comm, sums) for parameter, sums in self._sums.items()}
        return {parameter: total if total.ndim else float(total) for parameter, total in totals.items()}
