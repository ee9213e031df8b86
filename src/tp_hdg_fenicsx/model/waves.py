"""Plane waves: their speeds and attenuation, and the impedance that lets them leave through a side.

Along a direction n, only y = (u, q·n, r·n) does work against a stress. Such a wave obeys R ÿ = K ∂ₙ² y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import CaseError
from ..support.schema import choice
from .material import Material
from .medium import Medium, resolve
from .physics import FLUXES, Physics, voigt_basis


@dataclass(frozen=True)
class Wave:
    """A plane wave's phase speed, and its attenuation: the amplitude falls as exp(−attenuation · distance)."""

    speed: Any
    attenuation: Any


def dispersion(
    material: Material, frequency: Any, physics: str = "thermo-poroelastic", direction: Any = None
) -> dict[str, Wave]:
    """The waves "P" (fast), "S", "Biot" and "thermal" of a material, at a frequency or an array of them.

    `direction` matters in anisotropic rock, and is the x axis by default. Its length, or else the size of the
    material's tensors, sets the dimension. In 3D "S" is the slower shear wave, and "S2" the faster.
    """
    frequencies = np.asarray(frequency, float)
    if not (np.isfinite(frequencies) & (frequencies > 0)).all():
        raise CaseError("expected positive, finite numbers", ("frequency",))
    if direction is None:
        solid = np.shape(material.stiffness) == (6, 6) or (3, 3) in map(
            np.shape, (material.permeability, material.conductivity)
        )
        direction = np.eye(3 if solid else 2)[0]
    if np.shape(direction) not in ((2,), (3,)) or not np.any(direction):
        raise CaseError("expected 2 or 3 components, not all zero", ("direction",))
    model = Physics(choice(*FLUXES)(physics), len(direction))
    medium = resolve(material, model)[np.zeros(frequencies.size, int)]
    waves = plane_waves(medium, model, frequencies.ravel(), np.asarray(direction) / np.linalg.norm(direction))
    return {
        name: Wave(wave.speed.reshape(frequencies.shape)[()], wave.attenuation.reshape(frequencies.shape)[()])
        for name, wave in waves.items()
    }


def plane_waves(medium: Medium, physics: Physics, frequency: Array | float, direction: Array) -> dict[str, Wave]:
    """The waves of each row of a medium along one unit direction."""
    d, rows = physics.dim, np.arange(len(medium))
    omega = 2 * np.pi * np.broadcast_to(frequency, len(medium))
    inertia, stiffness = _along(medium, np.broadcast_to(direction, (len(medium), d)), 1 / (1j * omega))
    scale = np.abs(np.einsum("nii->ni", inertia)) ** -0.5
    scales = scale[:, :, None] * scale[:, None, :]
    squares, modes = np.linalg.eig(np.linalg.solve(inertia * scales, stiffness * scales))
    slowness = 1 / np.sqrt(squares)
    speed = 1 / slowness.real
    shares = np.abs(modes) ** 2
    across = shares[:, :d].sum(1) - np.abs(np.einsum("i,nim->nm", direction, modes[:, :d])) ** 2
    # Each name takes the mode that is most like it, of those that are left.
    free = np.ones(speed.shape, bool)

    def take(likeness: Array) -> Array:
        mode = np.where(free, likeness, -np.inf).argmax(1)
        free[rows, mode] = False
        return mode

    fastest = take(np.where(shares[:, :d].sum(1) > 0.05, speed, 0))
    shear = np.stack([take(across) for _ in range(d - 1)])
    shear = np.take_along_axis(shear, speed[rows, shear].argsort(0), 0)
    found = {"P": fastest, **dict(zip(("S", "S2"), shear, strict=False))}
    for position, flux in enumerate(physics.fluxes):
        found[{"q": "Biot", "r": "thermal"}[flux]] = take(shares[:, d + position])
    return {name: Wave(speed[rows, mode], omega * np.abs(slowness.imag[rows, mode])) for name, mode in found.items()}


def impedance(medium: Medium, normals: Array, reference_time: float) -> Array:
    """The symmetric positive Z with Z R⁻¹ Z = K: what a wave that leaves head-on meets. Drag counts over t_ref."""
    inertia, stiffness = _along(medium, normals, np.full(len(medium), reference_time))
    root = np.linalg.cholesky(inertia)
    squares, modes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, stiffness).mT))
    return (root @ modes * np.sqrt(np.abs(squares))[:, None]) @ (root @ modes).mT


def _along(medium: Medium, normals: Array, time: Array) -> tuple[Array, Array]:
    """R and K for y, with `time` times the drag added to the inertia."""
    d, count = medium.dim, medium.coupling.shape[1]
    mobility = np.linalg.inv(medium.inertia + time[:, None, None, None] * medium.drag)
    inertia = np.zeros((len(medium), d + count, d + count), mobility.dtype)
    inertia[:, :d, :d] = medium.rho[:, None, None] * np.eye(d)
    for flux in range(count):  # the tangential part of a flux feels no force, and follows u
        rho_f = medium.rho_f * (flux == 0)
        drift = np.einsum("nij,nj->ni", mobility[:, flux], normals)
        inertia[:, d + flux, d + flux] = normal_inertia = 1 / np.einsum("ni,ni->n", drift, normals)
        inertia[:, :d, d + flux] = inertia[:, d + flux, :d] = (rho_f * normal_inertia)[:, None] * drift
        carried = mobility[:, flux] - np.einsum("n,ni,nj->nij", normal_inertia, drift, drift)
        inertia[:, :d, :d] -= rho_f[:, None, None] ** 2 * carried
    strain = np.einsum("Iij,nj->nIi", voigt_basis(d), normals)
    dilation = np.concatenate(
        [medium.coupling[:, :, None] * normals[:, None], np.broadcast_to(np.eye(count), medium.storage.shape)], 2
    )
    stiffness = dilation.mT @ np.linalg.inv(medium.storage) @ dilation
    stiffness[:, :d, :d] += strain.mT @ medium.stiffness @ strain
    return inertia, stiffness
