"""The exact response of a uniform, isotropic full space to Gaussian sources. It shares no code with the solver.

After a Laplace transform in time (s) and a Fourier transform in space (κ), the divergences of u, q and r obey a 5×5
system with p and θ, and the shear part of u one equation. Every field is then a derivative of a few radial functions,
which a quadrature over κ gives. A Fourier series along Re s = γ leads back to time.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.special import jv

from ..case.tables import Case, check_in
from ..model.medium import Medium, resolve
from ..model.physics import VOIGT, Physics
from ..model.receiver import stations
from ..model.source import Source, strength, targets
from ..model.station_files import Place
from ..model.wavelet import Wavelet, spectrum
from ..results.reader import Results
from ..support.arrays import Array
from ..support.errors import CaseError, under

type Axes = tuple[int, ...]


def full_space(case: Case, times: Any) -> dict[str, dict[str, Array]]:
    """Each receiver's columns at the given times, as `Results.trace` has them. Mesh and boundaries are ignored."""
    if case.shot:
        raise CaseError("the exact solution is for a case with no shots")
    if (
        not case.source
        or not case.receiver
        or len(case.material) != 1
        or any(value is not None for _, value in case.initial)
    ):
        raise CaseError("the exact solution needs one material, a source, a receiver, and no initial data")
    for number, source in enumerate(case.source):
        if not source.width or not isinstance(source.wavelet, Wavelet):
            raise CaseError("the exact solution needs a width, and a wavelet by name or file", ("source", number))
    dim = len(case.source[0].position or ()) + (case.source[0].depth is not None)
    physics, times = Physics(case.physics, dim), np.asarray(times, float)
    check_in(case, physics)
    with under("material", 0):
        rock = _Rock(resolve(case.material[0], physics), physics)
    receivers = {name: _position(case, place) for name, place in stations(case.receiver, dim).places.items()}
    columns = [column for field in physics.fields for column in physics.components(field)]
    total = np.zeros((len(receivers), len(columns), len(times)))
    if times.max(initial=0) > 0:
        for source in case.source:
            origin = _position(case, Place(source.position or (), source.depth))
            total += _response(rock, source, np.array(list(receivers.values())) - origin, times)
    return {
        name: {"t": times} | dict(zip(columns, rows, strict=True)) for name, rows in zip(receivers, total, strict=True)
    }


def _position(case: Case, place: Place) -> Array:
    if place.depth is None:
        return np.array(place.position)
    if not case.mesh.upper:
        raise CaseError("the exact solution needs whole positions, or a box from whose top to measure a depth")
    return np.array([*place.position, case.mesh.upper[-1] - place.depth])


def misfits(case: Case, results: Results) -> dict[str, float]:
    """The relative L² misfit of each field, over all receivers, components and times."""
    computed = {name: results.trace(name) for name in results.receivers}
    squares: dict[str, Array] = {}
    for name, exact in full_space(case, next(iter(computed.values()))["t"]).items():
        for column in list(exact)[1:]:
            field, pair = column.split("_")[0], [computed[name][column] - exact[column], exact[column]]
            squares[field] = squares.get(field, 0) + np.square(pair).sum(1)
    return {field: float(np.sqrt(error / size)) for field, (error, size) in squares.items() if size}


class _Rock:
    def __init__(self, medium: Medium, physics: Physics) -> None:
        d, self.physics = physics.dim, physics
        self.rho, self.rho_f, self.coupling, self.storage = (
            medium.rho[0],
            medium.rho_f[0],
            medium.coupling[0],
            medium.storage[0],
        )
        self.mu, self.lam = medium.stiffness[0, -1, -1], medium.stiffness[0, 0, 1]
        self.inertia, self.drag = medium.inertia[0, :, 0, 0], medium.drag[0, :, 0, 0]
        normal = np.arange(len(VOIGT[d])) < d
        pairs = [(medium.stiffness[0], self.lam * np.outer(normal, normal) + self.mu * np.diag(1.0 + normal))]
        pairs += [(tensor, tensor[0, 0] * np.eye(d)) for tensor in medium.drag[0]]
        if any(np.abs(a - b).max() > 1e-10 * np.abs(a).max() for a, b in pairs):
            raise CaseError("the exact solution needs an isotropic material")

    def longitudinal(self, s: complex, kappa: Array, load: Array) -> Array:
        """div of the velocities, then the scalars, for each κ. The load has div f, then the scalar sources."""
        m = len(self.coupling)
        fluxes, scalars = np.arange(1, 1 + m), np.arange(1 + m, 1 + 2 * m)
        matrix = np.zeros((len(kappa), 1 + 2 * m, 1 + 2 * m), complex)
        matrix[:, 0, 0] = self.rho * s + (self.lam + 2 * self.mu) * kappa**2 / s
        matrix[:, fluxes, fluxes] = self.inertia * s + self.drag
        matrix[:, 0, 1 : 1 + min(m, 1)] = matrix[:, 1 : 1 + min(m, 1), 0] = self.rho_f * s
        matrix[:, scalars, 0], matrix[:, scalars, fluxes] = self.coupling, 1
        matrix[:, 0, scalars], matrix[:, fluxes, scalars] = -np.outer(kappa**2, self.coupling), -(kappa**2)[:, None]
        matrix[:, 1 + m :, 1 + m :] = s * self.storage
        scale = np.abs(np.einsum("nii->ni", matrix)) ** -0.5
        return scale * np.linalg.solve(matrix * scale[:, :, None] * scale[:, None], (scale * load)[..., None])[..., 0]

    def shear(self, s: complex, kappa: Array, load: Array) -> Array:
        """The transverse part of the velocities, for each κ. The fluxes follow u."""
        m = len(self.coupling)
        mobility, carried = 1 / (self.inertia * s + self.drag), self.rho_f * s * (np.arange(m) == 0)
        u = (load[0] - carried * mobility @ load[1 : 1 + m]) / (
            self.rho * s - carried**2 @ mobility + self.mu * kappa**2 / s
        )
        return np.c_[u, mobility * (load[1 : 1 + m] - np.outer(u, carried))]


def _wave_numbers(rock: _Rock, width: float, distance: float, s: Array) -> tuple[Array, Array]:
    """Gauss panels, narrow enough for the Bessel functions and for the poles, which damping keeps off the axis."""
    modulus = rock.lam + 2 * rock.mu + rock.coupling @ np.linalg.solve(rock.storage, rock.coupling)
    edges = [0.0, 1e-3 * s[0].real * np.sqrt(rock.rho / modulus)]
    while edges[-1] < 8 / width:
        fine = max(1.5 * s[0].real / abs(s[-1]) * edges[-1], min(edges[-1], 500 * edges[1]))
        edges.append(edges[-1] + min(fine, 5 / distance, 1 / width))
        if len(edges) > 20_000:
            raise CaseError("the source is too narrow, or the run too long, for the exact solution's quadrature")
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def _laplace(wavelet: Wavelet, end: float) -> tuple[Array, Array]:
    """Points s, and coefficients c with wavelet(t) = Re Σ c exp(st) until the end. The wavelet starts at t = 0."""
    period = 4 * end
    frequencies, amplitude = spectrum(wavelet, period)
    highest = 3 * frequencies[amplitude >= 1e-4 * amplitude.max(initial=0)].max(initial=0)
    count = int(np.clip(highest * period, 256, 4096))
    damping, t = 20 / period, np.arange(64 * count) * period / (64 * count)
    samples = wavelet(t) * np.exp(-damping * t) * np.where(t == 0, 0.5, 1)
    coefficients = np.fft.rfft(samples)[:count] / len(t) * np.where(np.arange(count) == 0, 1, 2)
    return damping + 2j * np.pi * np.arange(count) / period, coefficients


def _response(rock: _Rock, source: Source, offsets: Array, times: Array) -> Array:
    """(receiver, column, time) for one source."""
    assert source.width
    physics, (kind, value) = rock.physics, strength(source)
    d, count, distances = physics.dim, len(physics.velocities), np.linalg.norm(offsets, axis=1)
    s, coefficients = _laplace(source.wavelet, times.max())
    kappa, weights = _wave_numbers(rock, source.width, distances.max() + source.width, s)
    # (∂/r∂r)ⁿ of a radial function is the integral of its transform against these, as (n, receiver, κ).
    orders, z = (np.arange(5) + d / 2 - 1)[:, None, None], np.maximum(np.outer(distances, kappa), 1e-30)
    kernels = (-(kappa**2)) ** np.arange(5)[:, None, None] * jv(orders, z) / z**orders
    kernels *= weights * kappa ** (d - 1) * np.exp(-((kappa * source.width) ** 2) / 2) / (2 * np.pi) ** (d / 2)

    # A velocity is F·direct + ∇(F·∇)potential for a force F, and ∇potential for a scalar source.
    load = np.array([float(field in targets(source)) for field in (*physics.velocities, *physics.scalars)])
    radial = []
    for point in s:
        along, across = rock.longitudinal(point, kappa, load), rock.shear(point, kappa, load)
        transforms = np.c_[across, (across - along[:, :count]) / kappa[:, None] ** 2, along[:, count:]]
        radial.append(kernels @ transforms.real + 1j * (kernels @ transforms.imag))
    derivative = _derivatives(np.moveaxis(np.array(radial), 0, -1), offsets)

    def driven(axes: Axes, j: int) -> Any:
        """∂_axes of the radial functions, times the force's component j. A moment is the force −M∇."""
        return (
            value[j] * derivative(axes)
            if kind == "force"
            else -sum(value[j, k] * derivative((*axes, k)) for k in range(d))
        )

    def scalar(axes: Axes) -> Any:
        return value * derivative(axes) if value.ndim == 0 else sum(driven((*axes, j), j) for j in range(d))

    def velocity(which: int, i: int, axes: Axes = ()) -> Array:
        return scalar((*axes, i))[:, count + which] + (driven(axes, i)[:, which] if value.ndim else 0)

    dilation = sum(velocity(0, i, (i,)) for i in range(d))
    columns = [velocity(which, i) for which in range(count) for i in range(d)]
    columns += [
        (rock.mu * (velocity(0, i, (j,)) + velocity(0, j, (i,))) + rock.lam * (i == j) * dilation) / s
        for i, j in VOIGT[d]
    ]
    columns += [scalar(())[:, 2 * count + which] for which in range(count - 1)]
    return (np.stack(columns, 1) * coefficients @ np.exp(np.outer(s, np.maximum(times, 0)))).real


def _derivatives(radial: Array, offsets: Array) -> Callable[[Axes], Array]:
    """Cartesian derivatives of radial functions, from their (∂/r∂r)ⁿ given as (n, receiver, function, s)."""

    @cache
    def derivative(axes: Axes, n: int = 0) -> Array:
        if not axes:
            return radial[n]
        first, *rest = axes
        paired = [derivative((*rest[:i], *rest[i + 1 :]), n + 1) for i, axis in enumerate(rest) if axis == first]
        return offsets[:, first, None, None] * derivative(tuple(rest), n + 1) + sum(paired)

    return derivative
