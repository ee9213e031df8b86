"""The values that a gradient is taken by, and small steps in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..hdg.parts import Part
from ..hdg.variation import Inside
from ..model.grid import Grid
from ..model.material import Material, stated_values
from ..model.medium import Medium, evaluate
from ..model.physics import TIGHT, WATER
from ..support.arrays import Array
from ..support.errors import CaseError, suggestion

STEP = 2.0**-22  # of a value. The differences are then as far from the slope by their curvature as by round-off
MARKS = {WATER: "vs", TIGHT: "porosity"}  # the keys whose zeros make a kind, and stay zero


class Parameter(NamedTuple):
    material: int
    key: str


class Direction(NamedTuple):
    """A key, and if it is a matrix, a pair of its entries that mirror each other."""

    key: str
    entry: tuple[int, ...]


def check_parameters(parameters: Sequence[Parameter], materials: Sequence[Material]) -> None:
    for number, key in parameters:
        stated = stated_values(materials[number])
        if key not in stated:
            names = [name.rstrip("_") for name in stated]
            raise CaseError(f"it does not state {key.rstrip('_')}. {suggestion(key, names)}", ("material", number))
        if callable(stated[key]) or (not isinstance(stated[key], Grid) and stated[key].ndim > 2):
            raise CaseError(
                "a gradient needs this value as a number, a matrix, a grid or a number for each cell",
                ("material", number, key.rstrip("_")),
            )


def directions(material: Material, key: str) -> list[Direction]:
    value = getattr(material, key)
    if isinstance(value, Grid) or value.ndim < 2:
        return [Direction(key, ())]
    return [Direction(key, (i, j)) for i in range(len(value)) for j in range(i + 1)]


class Nudge:
    """A small step in one value of a material, in some cells of a part.

    `which` counts the cells in the part, and `places` in the material.
    """

    def __init__(self, part: Part, which: Array, inside: Inside, places: Array) -> None:
        self._part, self._which, self._inside, self._places = part, which, inside, places
        self._each = part.spaces.sites[-1].stop if part.kind.varied else 1

    def __call__(self, direction: Direction) -> tuple[Array, list[Array]] | None:
        """The step at each (cell, site), and the forms' data after it. It goes back where forward is inadmissible."""
        key, entry = direction
        if MARKS.get(self._part.kind.material) == key:
            return None
        values = self._inside.values(self._places).stated(key)
        values = values.reshape(len(self._places), -1, *values.shape[1:])[:, : self._each]
        unit = np.zeros(values.shape[2:])
        unit[entry] = unit[entry[::-1]] = 1
        size = np.sqrt(np.einsum("csii->csi", values)[..., list(entry)].prod(2)) if entry else np.abs(values)
        steps = STEP * np.where(np.isfinite(size), size, 1)
        if not steps.all():
            steps[steps == 0] = self._from_zero(key, values, int(np.argmin(steps.all(1))))
        medium, faults = self._medium(self._places, {key: values + np.multiply.outer(steps, unit)})
        if faults.any():
            steps[faults] *= -1
            medium = self._inside.medium(self._places, {key: values + np.multiply.outer(steps, unit)})
        return steps, self._part.all_data(self._which, medium)

    def _medium(self, places: Array, keys: dict[str, Array]) -> tuple[Medium, Array]:
        values = self._inside.values(places, keys)
        faults = values.lenient()
        with np.errstate(all="ignore"):
            return evaluate(values), faults.reshape(len(places), -1)

    def _from_zero(self, key: str, values: Array, cell: int) -> float:
        """A zero tells no scale. So the step grows until some other coefficient feels it."""
        which, places, values = self._which[[cell]], self._places[[cell]], values[[cell]]
        before = self._part.all_data(which, self._inside.medium(places, {key: values}))[0]
        step = 1e-32
        while step < 1e12:
            medium, faults = self._medium(places, {key: np.where(values == 0, 16 * step, values)})
            if faults.any():
                break
            change = np.abs(self._part.all_data(which, medium)[0] - before)
            if (change > STEP * np.abs(before))[np.abs(before) > 0].any():
                break
            step *= 16
        return step
