"""The values of the fields at given points."""

from functools import cached_property

import numpy as np

from ..mesh.cells import Hits
from ..support.arrays import Array
from ..support.ranks import reduced
from .problem import Problem


class Probes:
    """Points, each of which gets the mean over the cells that touch it. Its methods are collective.

    They take the state of `cells`, as (cell, unknown).
    """

    def __init__(self, problem: Problem, hits: Hits, counts: Array) -> None:
        self.problem, self.hits, self.count = problem, hits, len(counts)
        self.cells = hits.cell
        shape, spaces, self._share = problem.cells.shape, problem.spaces, 1 / counts[hits.point, None]
        self._bases = [shape.basis(spaces.degree_of(f), hits.reference)[0] * self._share for f in ("u", "sigma")]

    def values(self, state: Array) -> Array:
        """Every component of V and of S, as (point, component)."""
        parts = np.split(state, [self.problem.spaces.velocity.size], 1)
        layouts = self.problem.spaces.velocity, self.problem.spaces.stress
        blocks = [part.reshape(len(part), s.components, s.polynomials) for part, s in zip(parts, layouts, strict=True)]
        return self._total(
            np.concatenate([np.einsum("hcp,hp->hc", *pair) for pair in zip(blocks, self._bases, strict=True)], 1)
        )

    def gradient(self, state: Array) -> Array:
        """∂u_i/∂x_j as (point, i, j)."""
        u = state[:, self.problem.spaces.rows("u")]
        return self._total(u @ self._gradients)

    @cached_property
    def _gradients(self) -> Array:
        cells, points = self.problem.cells, self.hits.reference
        reference = np.moveaxis(cells.shape.basis(self.problem.spaces.degree + 1, points, 1)[1:], 0, -1)
        return (
            reference @ np.linalg.inv(cells.jacobians(self.hits.cell, points[:, None])[:, 0]) * self._share[..., None]
        )

    def _total(self, rows: Array) -> Array:
        total = np.zeros((self.count, *rows.shape[1:]))
        np.add.at(total, self.hits.point, rows)
        return reduced(self.problem.comm, total)
