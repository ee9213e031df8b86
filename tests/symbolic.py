"""Manufactured solutions for any material, worked out from the strong equations and not from the solver's forms."""

import itertools

import numpy as np
from common import UNIT

import tp_hdg_fenicsx as tp

PAIRS = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}


class Polynomials:
    """A function is its coefficients on the monomials of a degree in x, times 1 or t."""

    def __init__(self, dim, degree):
        powers = itertools.product(*[range(degree + 1)] * dim, range(2))
        self.powers = np.array([p for p in powers if sum(p[:-1]) <= degree])
        lowered = self.powers[None, :] - np.eye(dim + 1, dtype=int)[:, None]
        self.derivatives = (lowered[:, :, None] == self.powers).all(-1) * self.powers.T[:, :, None]
        self.top = self.powers[:, :-1].sum(1) == degree

    def draw(self, random, shape, lower=False, steady=False):
        return (
            random.normal(size=(*shape, len(self.powers))) * ~(self.top & lower) * ~((self.powers[:, -1] > 0) & steady)
        )

    def integral(self, f):
        return f @ self.derivatives[-1].T

    def __call__(self, f, x, t):
        return f @ (np.vstack([x, np.full(x.shape[1], t)]) ** self.powers[:, :, None]).prod(1)


class Waves:
    """A function is its complex amplitudes on two plane waves."""

    def __init__(self, dim):
        self.vectors = np.array([[2.0, 1.1, -0.7, 1.3], [-0.9, 1.7, 1.2, 0.8]])[:, [*range(dim), 3]]
        self.derivatives = np.array([np.diag(1j * column) for column in self.vectors.T])

    def draw(self, random, shape, lower=False, steady=False):
        return random.normal(size=(*shape, 2)) + 1j * random.normal(size=(*shape, 2))

    def integral(self, f):
        return f / (1j * self.vectors[:, -1])

    def __call__(self, f, x, t):
        return (f @ np.exp(1j * self.vectors @ np.vstack([x, np.full(x.shape[1], t)]))).real


def positive_definite(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T / size + 0.5 * np.eye(size)


class Solution:
    """Random fields in an anisotropic rock, with the sources and data that make them the solution.

    Without `flow`, q, r, p and θ are zero. Their normal parts on a curved facet would be no polynomials.
    """

    def __init__(self, functions, dim, flow=True):
        self.functions, self.dim, random = functions, dim, np.random.default_rng(1)
        C, permeability, conductivity = (positive_definite(random, n) for n in (len(PAIRS[dim]), dim, dim))
        values = {key: value for key, value in UNIT.items() if key not in ("mu", "lambda_")}
        self.material = m = tp.Material(
            **values | {"stiffness": C, "permeability": permeability, "conductivity": conductivity}
        )
        D, rate = functions.derivatives[:-1], functions.derivatives[-1]
        u, q = functions.draw(random, (dim,), steady=True), flow * functions.draw(random, (dim,))
        p, theta = flow * functions.draw(random, (2,), lower=True)
        # Cattaneo's law has no source: r + τ ṙ = −χ∇θ.
        r = -conductivity @ (theta @ D) @ np.linalg.inv(np.eye(len(rate)) + m.relaxation_time * rate)
        strain = np.array([u[i] @ D[j] + (i != j) * u[j] @ D[i] for i, j in PAIRS[dim]])
        sigma = functions.integral(C @ strain)
        self.total = np.zeros((dim, dim, len(rate)), u.dtype)
        for entry, (i, j) in zip(sigma, PAIRS[dim], strict=True):
            self.total[i, j] = self.total[j, i] = entry - (i == j) * (m.alpha * p + m.beta * theta)

        def div(v):
            return np.einsum("...ja,jab->...b", v, D)

        rho, rho_w = m.porosity * m.rho_f + (1 - m.porosity) * m.rho_s, m.tortuosity * m.rho_f / m.porosity
        self.fields = {"u": u, "q": q, "r": r, "sigma": sigma, "p": p, "theta": theta}
        self.sources = [
            tp.Source(force=self.of((rho * u + m.rho_f * q) @ rate - div(self.total))),
            tp.Source(
                force=self.of((m.rho_f * u + rho_w * q) @ rate + m.viscosity * np.linalg.inv(permeability) @ q + p @ D),
                phase="fluid",
            ),
            tp.Source(injection=self.of((m.c0 * p - m.b0 * theta) @ rate + m.alpha * div(u) + div(q))),
            tp.Source(heat=self.of((m.a0 * theta - m.b0 * p) @ rate + m.beta * div(u) + div(r))),
        ]

    def of(self, f):
        return lambda x, t=0.0: self.functions(f, x, t)

    def at(self, t):
        return lambda field: lambda x: self.functions(self.fields[field], x, t)

    def boundaries(self):
        """All six kinds of data, in a different mixture on each side of the unit square or cube."""
        entries, f = [], self.fields
        for number, (axis, sign) in enumerate(itertools.product(range(self.dim), (-1, 1))):
            data = [
                [("velocity", f["u"]), ("traction", sign * self.total[:, axis])][number % 2],
                [("pressure", f["p"]), ("flux", sign * f["q"][axis])][number // 2 % 2],
                [("temperature", f["theta"]), ("heat_flux", sign * f["r"][axis])][(number + 1) // 2 % 2],
            ]
            entries.append(
                tp.Boundary(where="xyz"[axis] + ("min" if sign < 0 else "max"), **{k: self.of(v) for k, v in data})
            )
        return entries

    def case(self, mesh, **tables):
        initial = tp.Initial(**{name: self.of(f) for name, f in self.fields.items()})
        return tp.Case(
            mesh=mesh,
            material=self.material,
            source=self.sources,
            boundary=self.boundaries(),
            initial=initial,
            **tables,
        )
