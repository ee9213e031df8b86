"""How large cells may be for a given misfit. benchmarks/auto_mesh.py tests the constants, which were fitted to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from .time_error import Pulse

LOCAL = 0.37  # the misfit at a point, over the first Legendre coefficient of a wave that the velocities lack
FADING = 0.4  # what a wave loses in each cell, over the square of the first coefficient of degree k + 1
SHAPES = {
    "quadrilateral": 1.0,
    "hexahedron": 1.0,
    "triangle": 1.24,
    "tetrahedron": 1.4,
}  # as large as a square this wide
GROWTH = (0.15, 4.0)  # the least and the most by which a cell exceeds its neighbour, as a share of that
WIDENING = 8.0
NEAR = 0.6
ROUGH = 10.0
DRAPING = 1.0
RUNG = 2 ** (1 / 6)  # sizes are rounded to its powers, so that a slight change of a material leaves the mesh as it is


@dataclass(frozen=True)
class Laws:
    """For cells of one type and degree."""

    cell: str
    degree: int
    accuracy: float

    def crossing_time(self, pulses: Sequence[Pulse], travel: float) -> float:
        """The longest that the slowest wave may take across a cell, if it travels for so long in all."""
        low, high = 1e-6, 1e3
        scale = 1 / max(pulse.highest for pulse in pulses)
        while high > low * (1 + 1e-9):
            middle = math.sqrt(low * high)
            within = all(self._misfit(pulse, middle * scale, travel) <= self.accuracy for pulse in pulses)
            low, high = (middle, high) if within else (low, middle)
        return low * scale / SHAPES[self.cell]

    def _misfit(self, pulse: Pulse, crossing: float, travel: float) -> float:
        radians = 2 * np.pi * pulse.frequencies * crossing
        local = LOCAL * _coefficient(radians, self.degree + 2)
        faded = FADING * travel / crossing * _coefficient(radians, self.degree + 1) ** 2
        return math.sqrt(pulse.power @ (np.minimum(local, 1) ** 2 + np.minimum(faded, 1) ** 2))

    @property
    def _order(self) -> int:
        """The lowest degree that p and θ lack."""
        return self.degree + 1 + (self.cell in ("quadrilateral", "hexahedron"))

    def layer(self, wavenumber: complex, tolerance: float) -> tuple[float, float]:
        """The first cell's size where a fading wave starts, and the growth from there.

        Polynomials converge on a cell as the powers of the largest ellipse about it that stays clear of that start.
        """
        radians = (tolerance / _coefficient(1.0, self._order)) ** (1 / self._order)
        ellipse, fading = tolerance ** (-1 / self._order), 2**0.5 * abs(wavenumber.imag) / abs(wavenumber)
        growth = np.clip(fading * (ellipse - 1) ** 2 / (4 * ellipse) * WIDENING, *GROWTH)
        return float(rounded(radians / abs(wavenumber))), float(rounded(growth))

    def variance(self, radians: float) -> float:
        """Of the materials' detail that the cells may leave out, for a wave that travels so many radians."""
        return ROUGH * self.accuracy / radians

    def draping(self, wavenumber: float) -> float:
        """How far the cells may lie from an uneven horizon."""
        return DRAPING * self.accuracy / wavenumber

    def near_source(self, distance: Array) -> Array:
        """The size of the cells at a point source, for a receiver at some distance."""
        return distance * NEAR * (self.accuracy * 100) ** (1 / self._order) * (self._order / 6) / SHAPES[self.cell]


def _coefficient(radians: Array | float, degree: int) -> Array:
    """Nearly that of a Legendre polynomial in a wave that turns by so many radians across the cell."""
    return np.asarray(radians / 2) ** degree / math.prod(range(1, 2 * degree, 2))


def rounded(sizes: Array | float) -> Array:
    """To the nearest rung. The rungs miss round numbers, on which sizes might otherwise sit."""
    return RUNG ** (np.round(np.log(sizes) / math.log(RUNG) - 0.37) + 0.37)
