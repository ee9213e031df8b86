"""Exact waves in flat layers of water, elastic rock and Biot rock, in 2D. Nothing here comes from the solver.

Fields vary as exp(st + ikx), and y points up. In each layer they are a sum of plane waves that rise or sink, and the
conditions between the layers fix the amplitudes. A material is a dict with the keys of a case file.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc

UX, UY, QX, QY, P, SHEAR, NORMAL = range(7)  # the last two are the total traction on a level plane
COLUMNS = ("u_x", "u_y", "q_x", "q_y", "p")


@dataclass(frozen=True)
class Stack:
    """Materials from the top down, and the height of the top of each. The last one is a half-space.

    The first top is a free surface, unless it is infinite. Pores are drained there, and open to any water.
    """

    materials: list[dict]
    tops: list[float]
    sealed: bool = False  # the pores, against water
    sealed_top: bool = False
    frequency: float | None = None  # at which the speeds of materials with qp or qs hold

    def layer_at(self, y):
        return sum(top >= y for top in self.tops) - 1


@dataclass(frozen=True)
class Wave:
    """One kind of plane wave. With g for the gradient, u and q are `solid` and `fluid` times g, or times g turned."""

    square: complex  # g·g
    solid: complex
    fluid: complex = 0
    pressure: complex = 0
    isotropic: complex = 0  # the part of the total stress that is not 2με
    mu: complex = 0
    transverse: bool = False

    def fields(self, s, k, direction):
        """The seven fields (k, field) of the wave that rises (+1) or sinks (−1), and the rate at which it fades."""
        fading = np.sqrt(k**2 + self.square)
        gx, gy = 1j * k, -direction * fading
        x, y = (gy, -gx) if self.transverse else (gx, gy)
        ux, uy = self.solid * x, self.solid * y
        traction = self.mu * (gy * ux + gx * uy) / s, self.isotropic + 2 * self.mu * gy * uy / s
        return np.stack(
            np.broadcast_arrays(ux, uy, self.fluid * x, self.fluid * y, self.pressure, *traction), 1
        ), fading


def is_water(material):
    return material.get("vs") == 0


def is_porous(material):
    return material.get("porosity", 0) > 0


def density(material):
    if "rho" in material:
        return material["rho"]
    return material["rho_s"] + material["porosity"] * (material.get("rho_f", 0) - material["rho_s"])


def moduli(material):
    """The P modulus and μ, of the frame or of the water."""
    if "vp" in material:
        return density(material) * material["vp"] ** 2, density(material) * material["vs"] ** 2
    return material["lambda"] + 2 * material["mu"], material["mu"]


def kjartansson(quality, s, frequency):
    """The factor on a modulus of constant Q."""
    if quality is None:
        return 1
    gamma = np.arctan(1 / quality) / np.pi
    return np.cos(np.pi * gamma / 2) ** 2 * (s / (2 * np.pi * frequency)) ** (2 * gamma)


def fluid_inertia(material, s):
    """The pore fluid's effective density with its drag, which is Darcy's or Johnson, Koplik and Dashen's."""
    rho_f, phi, a, eta = (material[key] for key in ("rho_f", "porosity", "tortuosity", "viscosity"))
    if not eta:
        return a * rho_f / phi
    kappa, length = material["permeability"], material.get("viscous_length", np.inf)
    return a * rho_f / phi + eta / kappa / s * np.sqrt(1 + s * rho_f / eta * (2 * a * kappa / (phi * length)) ** 2)


def waves(material, s, frequency=None):
    """The one, two or three kinds of wave in a material."""
    rho, (modulus, mu) = density(material), moduli(material)
    modulus = modulus * kjartansson(material.get("qp"), s, frequency)
    mu = mu * kjartansson(material.get("qs"), s, frequency)
    lame = modulus - 2 * mu
    if is_water(material):
        return [Wave(rho * s**2 / modulus, 1, pressure=-rho * s, isotropic=rho * s)]
    if not is_porous(material):
        return [
            Wave(rho * s**2 / modulus, 1, isotropic=lame * rho * s / modulus, mu=mu),
            Wave(rho * s**2 / mu, 1, mu=mu, transverse=True),
        ]
    rho_f, alpha, c0, inertia = material["rho_f"], material["alpha"], material["c0"], fluid_inertia(material, s)
    stiffness = np.diag([modulus, 0]) + np.outer([alpha, 1], [alpha, 1]) / c0
    speeds, shapes = np.linalg.eig(np.linalg.solve([[rho, rho_f], [rho_f, inertia]], stiffness))
    found = []
    for square, (solid, fluid) in zip(s**2 / speeds, shapes.T, strict=True):
        pressure = -square * (alpha * solid + fluid) / (c0 * s)
        found.append(Wave(square, solid, fluid, pressure, lame * square * solid / s - alpha * pressure, mu))
    return [*found, Wave((rho - rho_f**2 / inertia) * s**2 / mu, 1, -rho_f / inertia, mu=mu, transverse=True)]


def continuous(above, below, sealed):
    """The sums of fields (condition, field) that are the same on both sides of a contact. `above` is None for air."""
    unit, sides = np.eye(7), [below] if above is None else [above, below]
    solids, porous = sum(not is_water(side) for side in sides), sum(map(is_porous, sides))
    rows = [unit[NORMAL]] + [unit[UY] + unit[QY]] * (above is not None)
    rows += [unit[SHEAR], unit[UX]][:solids]
    if porous == 2:
        rows += [unit[QY], unit[P]]
    elif porous:
        rows += [unit[QY] if sealed or solids == 2 else unit[P]]
    return np.array(rows)


def _in_layer(kinds, s, k, top, bottom, y):
    """The fields (k, field, wave) at a height. Each wave is measured where it enters, so that none overflows."""
    columns = []
    for direction, entry in ((-1, top), (1, bottom)):
        for wave in kinds if np.isfinite(entry) else []:
            fields, fading = wave.fields(s, k, direction)
            columns.append(fields * np.exp(-fading * abs(y - entry))[:, None])
    return np.stack(columns, 2)


def _solve(matrix, loads):
    """Stresses and velocities differ by many powers of ten, so the rows are scaled first."""
    scale = np.abs(matrix).max(2, keepdims=True)
    return np.linalg.solve(matrix / scale, loads / scale)


def _response(stack, s, k, source_layer, jumps, heights):
    """The fields (height, k, field, load) if they jump by `jumps` (k, field, load) up across the top of one layer."""
    bounds = list(pairwise([*stack.tops, -np.inf]))
    kinds = [waves(material, s, stack.frequency) for material in stack.materials]
    starts = np.cumsum([0] + [len(kind) * np.isfinite(ends).sum() for kind, ends in zip(kinds, bounds, strict=True)])
    own = [slice(*ends) for ends in pairwise(starts)]

    def fields(layer, y):
        return _in_layer(kinds[layer], s, k, *bounds[layer], y)

    matrix = np.zeros((len(k), starts[-1], starts[-1]), complex)
    loads, row = np.zeros((len(k), starts[-1], jumps.shape[2]), complex), 0
    for layer, top in enumerate(stack.tops):
        if np.isfinite(top):
            above, sealed = (stack.materials[layer - 1], stack.sealed) if layer else (None, stack.sealed_top)
            sums = continuous(above, stack.materials[layer], sealed)
            rows, row = slice(row, row + len(sums)), row + len(sums)
            matrix[:, rows, own[layer]] = -sums @ fields(layer, top)
            if layer:
                matrix[:, rows, own[layer - 1]] = sums @ fields(layer - 1, top)
            if layer == source_layer:
                loads[:, rows] = sums @ jumps
    amplitudes = _solve(matrix, loads)
    return np.array([fields(stack.layer_at(y), y) @ amplitudes[:, own[stack.layer_at(y)]] for y in heights])


def _jumps(material, s, k, force, injection):
    """What a source adds to the fields just above it, (k, field, load): as it is, and mirrored in x."""
    jumps, along = np.zeros((len(k), 7, 2), complex), force[0] * np.array([1, -1])
    jumps[:, NORMAL] = -force[1]
    if is_water(material):
        jumps[:, UY] = injection - 1j * k[:, None] * along / (density(material) * s)
    else:
        assert is_porous(material) or not injection, "rock without pores takes no fluid"
        jumps[:, SHEAR], jumps[:, QY] = -along, injection
    return jumps


def seismograms(stack, source, receivers, times, refine=1.0):
    """The columns u_x, u_y, q_x, q_y and p, each (time, receiver), of a point source with a Ricker wavelet.

    `source` has a `position`, a `force` or an `injection`, and a `wavelet` with `frequency` and `delay`. The integral
    over k becomes a sum, as if the source were repeated too far away to be heard (Bouchon's method), and s has a real
    part that keeps the poles away. The sum fades out beyond half the speed of the slowest body wave that can reach a
    receiver. A larger `refine` goes further, as the slow waves of a thin plate or crack need.
    """
    (x0, y0), (x, y), times = source["position"], np.array(receivers, float).T, np.asarray(times)
    peak, delay = source["wavelet"]["frequency"], source["wavelet"]["delay"]
    host = stack.layer_at(y0)
    materials = [*stack.materials[: host + 1], *stack.materials[host:]]
    split = replace(stack, materials=materials, tops=[*stack.tops[: host + 1], y0, *stack.tops[host + 1 :]])

    period = 2 * max(times.max(), 3 / peak)
    laplace = (10 + 2j * np.pi * np.arange(int(4.5 * peak * period))) / period
    top = laplace[-1]
    fastest = max((top.imag / np.sqrt(w.square).imag) for m in materials for w in waves(m, top, stack.frequency))
    step = 2 * np.pi / (np.abs(x - x0).max() + 0.55 * fastest * period) / refine
    nearest = np.hypot(x - x0, y - y0).min()
    fade = 8 / nearest

    spectra = []
    for s in laplace:
        roots = np.sqrt([wave.square for material in materials for wave in waves(material, s, stack.frequency)])
        middle = refine * 2 * roots.imag[roots.real * nearest < 15].max(initial=0)
        middle += 3.5 * fade
        k = np.arange(step / 2, middle + 3.5 * fade, step)
        jumps = _jumps(materials[host], s, k, source.get("force", (0, 0)), source.get("injection", 0))
        fields = _response(split, s, k, host + 1, jumps, y)[:, :, : len(COLUMNS)]
        phases = np.exp(1j * np.outer(x - x0, k)) * erfc((k - middle) / fade) * step / (4 * np.pi)
        right, left = phases[:, None] @ fields[..., 0], phases.conj()[:, None] @ fields[..., 1]
        spectra.append((right + left * [-1, 1, -1, 1, 1])[:, 0])

    ratio = laplace / (2 * np.pi * peak)
    weights = -2 * ratio**2 * np.exp(ratio**2) / (np.sqrt(np.pi) * peak) * np.where(laplace.imag, 2, 1) / period
    traces = np.tensordot(np.exp(np.outer(times - delay, laplace)) * weights, spectra, 1).real
    return {column: traces[..., index] for index, column in enumerate(COLUMNS)}


def reflection(water, rock, frequency, angle, sealed=False):
    """The reflected over the incident pressure, both at the bed, of a plane wave at an angle from the vertical.

    Time goes as exp(2πi · frequency · t). The frequency and the angle may be complex, for a wave that grows in time.
    """
    s = 2j * np.pi * frequency * (1 - 1e-12j)
    k = np.array([2 * np.pi * frequency * np.sin(angle) / water["vp"]])
    sums, sound = continuous(water, rock, sealed), waves(water, s)
    away = _in_layer(sound, s, k, np.inf, 0, 0), -_in_layer(waves(rock, s), s, k, 0, -np.inf, 0)
    return _solve(sums @ np.concatenate(away, 2), -sums @ _in_layer(sound, s, k, 0, -np.inf, 0))[0, 0, 0]


def scholte_speed(water, rock):
    """The speed of the wave along the contact of deep water and elastic rock, from Scholte's equation."""
    vp, vs = np.sqrt(np.array(moduli(rock)) / density(rock))

    def residual(speed):
        a, b, c = (np.sqrt(1 - (speed / other) ** 2) for other in (vp, vs, water["vp"]))
        return c * ((1 + b**2) ** 2 - 4 * a * b) + density(water) / density(rock) * (speed / vs) ** 4 * a

    slowest = min(vs, water["vp"])
    return brentq(residual, 0.01 * slowest, slowest, rtol=1e-14)
