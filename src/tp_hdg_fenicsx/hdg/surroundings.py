"""The rock beyond absorbing sides, in a case with initial values.

Where those are steady on a side, as a prestress is, they go on beyond it, and only what differs from them leaves.
Where they are not, they are part of a wave, and the rock beyond is at rest.
"""

import numpy as np

from ..case.tables import Case
from ..model.physics import ROCK, Physics, voigt_basis
from ..model.source import Initial, sample
from ..support.arrays import Array
from ..support.schema import given
from .parts import Part
from .problem import Problem

STEADY = 0.1  # the most by which steady values would change, for their size, while a wave crosses the mesh


def steady_facets(problem: Problem, case: Case) -> tuple[Array, Array]:
    """The cells and local numbers of the absorbing facets whose initial values are steady, and not zero."""
    physics, rock = problem.spaces.physics.of(ROCK), problem.medium.kind[problem.medium_row] == ROCK
    cells, local = np.nonzero((problem.absorbing | problem.matched) & rock[:, None])
    if not len(cells) or not given(case.initial, *physics.fields):
        return cells[:0], local[:0]
    d, m, basis = physics.dim, problem.medium[problem.medium_row[cells]], voigt_basis(physics.dim)
    steps = 1e-3 * problem.cells.sizes[cells, None, None]
    x = problem.cells.centres[cells, None] + steps * np.r_[np.zeros((1, d)), np.eye(d), -np.eye(d)]
    fields = _start(physics, case.initial, x)
    u, fluxes, sigma, scalars = (field[:, 0] for field in fields)
    du, dfluxes, dsigma, dscalars = (
        (field[:, 1 : 1 + d] - field[:, 1 + d :]) / (2 * steps.reshape(-1, *[1] * (field.ndim - 1))) for field in fields
    )
    time = np.linalg.norm(problem.domain.upper - problem.domain.lower) / np.sqrt(m.modulus / m.rho)
    inertia = m.inertia + time[:, None, None, None] * m.drag

    def squared(vector: Array, matrix: Array) -> Array:
        return ((vector[..., None, :] @ matrix)[..., 0, :] * vector).sum(tuple(range(1, vector.ndim)))

    size = m.rho * (u * u).sum(1) + squared(fluxes, inertia)
    size += squared(sigma, np.linalg.inv(m.stiffness)) + squared(scalars, m.storage)
    dilation = m.coupling * np.einsum("nii->n", du)[:, None] + np.einsum("nimi->nm", dfluxes)
    rate = squared(np.einsum("Iij,nij->nI", basis, du), m.stiffness) + squared(dilation, np.linalg.inv(m.storage))
    if not any(callable(source.force) for source in case.source):  # else gravity may hold the gradients
        force = np.einsum("Iij,njI->ni", basis, dsigma) - np.einsum("nim,nm->ni", dscalars, m.coupling)
        push = dscalars.mT + (m.drag @ fluxes[..., None])[..., 0]
        rate += (force * force).sum(1) / m.rho + squared(push, np.linalg.inv(inertia))
    steady = rate * time**2 < STEADY**2 * size
    return cells[steady], local[steady]


def holding_data(part: Part, initial: Initial, cells: Array, local: Array, x: Array, n: Array) -> list[Array]:
    """The traction, pressure and temperature that hold the initial values at points x of facets with normals n."""
    d = part.spaces.physics.dim
    u, fluxes, sigma, scalars = _start(part.spaces.physics, initial, x)
    pressure = scalars @ part.medium(cells).coupling[:, :, None]
    traction = np.einsum("fqI,Iij,fqj->fqi", sigma, voigt_basis(d), n) - pressure * n
    absorbed = np.concatenate([u, np.einsum("fqmi,fqi->fqm", fluxes, n)], 2) @ part.impedance(cells, local)
    absorbed *= part.absorbing[cells, local, None, None]
    return [traction + absorbed[..., :d], *np.moveaxis(scalars - absorbed[..., d:], 2, 0)[..., None]]


def _start(physics: Physics, initial: Initial, x: Array) -> tuple[Array, Array, Array, Array]:
    """At points (facet, point, d): u, the fluxes as (facet, point, flux, d), σ, and the scalars."""

    def values(*fields: str) -> Array:
        parts = [x[..., :0]]
        for field in fields:
            value, count = getattr(initial, field), len(physics.components(field))
            parts.append(sample(np.zeros(count) if value is None else value, x, count, field))
        return np.concatenate(parts, 2)

    fluxes = values(*physics.fluxes).reshape(*x.shape[:2], len(physics.fluxes), physics.dim)
    return values("u"), fluxes, values("sigma"), values(*physics.scalars)
