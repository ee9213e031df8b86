"""Point sources in the fields of degree k, spread over the cells around them.

A delta within one cell is as accurate as that cell's polynomials are at the point, which is poor near a corner. So the
source becomes a polynomial of higher degree over the neighbouring cells too, times a weight for each cell. It has the
delta's moments up to that degree, and so radiates the same waves. It does not cross into other rock.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ..mesh.cells import Cells
from ..support.arrays import Array, flatten
from .problem import Problem
from .quadrature import REACH, CellRule, gaussian_moments

# These two gave the least error, in the smallest patch, over trials with k from 2 to 6 on boxes and Gmsh's meshes.
PATCH = 1.3  # a cell takes part if the source is within so many of its radii from its centre
EXTRA_DEGREE = 2
ALIKE = 0.03  # the most by which the moduli within a patch differ


@dataclass(frozen=True)
class _Neighbourhood:
    """The cells around a source on all ranks, measured from it."""

    cells: Cells
    hosts: Array  # whether each touches the source
    moduli: list[Array]
    mine: slice


def point_moments(problem: Problem, position: Array, width: float, hosts: Array) -> tuple[Array, Array]:
    """Collective. This rank's cells that a point or a narrow Gaussian acts on, and its moments (cell, 1, polynomial).

    `hosts` are this rank's cells that touch the position.
    """
    cells, degree = problem.cells, problem.spaces.stress_degree
    own = np.flatnonzero(np.linalg.norm(cells.centres - position, axis=1) < PATCH * cells.radii + REACH * width)
    own = np.union1d(own, hosts)
    near = _gather(problem, own, hosts, position)
    if not len(own):
        return own, np.zeros((0, 1, cells.shape.size(degree)))
    corners = np.linalg.norm(near.cells.origin[:, None] + near.cells.nodes, axis=2)[:, : len(cells.shape.vertices)]
    if not width and (corners.min(1) < 1e-9 * near.cells.radii).any():  # on a vertex, the cells' errors cancel
        vertex = corners[near.mine].argmin(1)[near.hosts[near.mine]]
        values = cells.shape.basis(degree, cells.shape.vertices)[0][vertex, None]
        return own[near.hosts[near.mine]], values / near.hosts.sum()
    moments = _gaussian(near.cells, width, degree)
    finer = _gaussian(near.cells, width, degree + EXTRA_DEGREE)
    weights = np.maximum(1 - (np.linalg.norm(near.cells.centres, axis=1) / (PATCH * near.cells.radii)) ** 2, 0) ** 3
    weights = np.maximum(weights, 1e-3 * near.hosts)
    left = np.isin(near.cells.vertex_numbers, near.cells.vertex_numbers[near.hosts]).any(1)
    while (left & near.hosts).any():
        patch = np.flatnonzero(left & _alike(near.moduli, int((left & near.hosts).argmax())))
        share = near.hosts[patch].sum() / near.hosts.sum()
        moments[patch] = _fit(near.cells, patch, weights[patch], degree, finer[patch] if width else share)
        left[patch] = False
    used = moments[near.mine].any(1)
    return own[used], moments[near.mine][used, None]


def _gather(problem: Problem, own: Array, hosts: Array, position: Array) -> _Neighbourhood:
    cells, medium = problem.cells, problem.medium[problem.medium_row[own]]
    nodes = cells.nodes[own] + (cells.origin[own] - position)[:, None]
    moduli = medium.stiffness, medium.coupling, medium.storage
    parts = problem.comm.allgather((nodes, cells.vertex_numbers[own], np.isin(own, hosts), *map(flatten, moduli)))
    nodes, numbers, touching, *values = (np.concatenate(column) for column in zip(*parts, strict=True))
    start = sum(len(part[0]) for part in parts[: problem.comm.rank])
    return _Neighbourhood(Cells(cells.shape, nodes, numbers), touching, values, slice(start, start + len(own)))


def _alike(moduli: list[Array], cell: int) -> Array:
    return np.all([(np.abs(rows - rows[cell]) <= ALIKE * np.abs(rows[cell])).all(1) for rows in moduli], 0)


def _gaussian(cells: Cells, width: float, degree: int) -> Array:
    """A Gaussian's moments in every cell; zeros for a point."""
    result = np.zeros((len(cells), cells.shape.size(degree)))
    if width:
        reached, moments = gaussian_moments(cells, np.zeros(cells.shape.dim), width, degree)
        result[reached] = moments[:, 0]
    return result


def _fit(cells: Cells, patch: Array, weights: Array, degree: int, source: Array | float) -> Array:
    """The moments in each cell of the smallest function that acts on the patch's polynomials as the source does.

    The source is its moments of the higher degree in each cell, or the strength of a delta at the origin.
    """
    d, top = cells.shape.dim, degree + EXTRA_DEGREE
    rule = CellRule(cells, top)
    x, measure = cells.positions(patch, rule.points), cells.measure(patch, rule.points, rule.weights)
    powers = np.array([p for p in itertools.product(range(top + 1), repeat=d) if sum(p) <= top])
    cloud = x[weights > 0].reshape(-1, d)
    centre = cloud.mean(0)
    axes = np.linalg.svd(cloud - centre, full_matrices=False)[2].T  # so that thin, slanted cells cost no digits
    axes /= np.abs((cloud - centre) @ axes).max(0)

    def polynomials(points: Array) -> Array:
        return legvander((points - centre) @ axes, top)[..., np.arange(d), powers].prod(-1)

    values = polynomials(x)
    if isinstance(source, np.ndarray):
        wanted = np.einsum("cqp,cq->p", values, measure * (rule.project(patch, source[:, None])[:, 0] @ rule.basis.T))
    else:
        wanted = source * polynomials(np.zeros(d))
    root = np.sqrt(weights[:, None] * measure)
    kernel = np.linalg.lstsq((values * root[..., None]).reshape(-1, len(powers)).T, wanted, rcond=1e-13)[0]
    return kernel.reshape(root.shape) * root @ cells.shape.basis(degree, rule.points)[0]
