"""How thick the matched layer is, how hard it damps, and in which rock it cannot."""

import math

import numpy as np
from mpi4py import MPI

from ..model.backward_waves import backward_share
from ..model.physics import WATER
from ..support.arrays import Array
from ..support.errors import CaseError, place
from ..support.ranks import together
from .problem import Problem, layer_rows

REFLECTION = 1e-6  # of the fastest wave, head-on. At an angle θ from the normal it is this to the power cos θ
BACKWARD = 1e-3  # the share of a wave's speed that may run against its crests


def damping(problem: Problem) -> Array:
    """Collective. d in the stretch 1 + d/(s + πf), as (cell of the layer, axis). Its integral is cubic in depth."""
    layer, rows = problem.layer, layer_rows(problem.spaces.degree)
    medium, speed = problem.medium[np.unique(problem.medium_row[layer.root])], 0.0
    for kind in np.unique(medium.kind).tolist():
        own = medium[medium.kind == kind].own(kind)
        undrained = own.modulus + (own.coupling**2 / np.einsum("nii->ni", own.storage)).sum(1)
        speed = max(speed, float(np.sqrt(undrained / own.rho).max()))
    whole = problem.comm.allreduce(speed, MPI.MAX) * math.log(1 / REFLECTION) / 2
    shares = (layer.row**3 - np.maximum(layer.row - 1, 0) ** 3) / rows**3
    return whole * shares / np.where(layer.row > 0, layer.thickness, 1)


def require_stable(problem: Problem) -> None:
    """Collective. A layer amplifies a wave whose energy runs one way across it while its crests run the other."""
    layer, physics = problem.layer, problem.spaces.physics
    with together(problem.comm):
        for axis, across in zip(layer.frame, layer.row.T > 0, strict=True):
            rows, first = np.unique(problem.medium_row[layer.root[across]], return_index=True)
            for kind in set(problem.medium.kind[rows].tolist()) - {WATER}:
                mine = problem.medium.kind[rows] == kind
                medium = problem.medium[rows[mine]].own(kind)
                shares = backward_share(medium, physics.of(kind), axis, problem.spectrum.frequency)
                if shares.max() > BACKWARD:
                    cell = layer.root[across][first[mine][shares.argmax()]]
                    raise CaseError(
                        f"a matched layer would grow without bound beside this anisotropic rock, near "
                        f"{place(problem.cells.centres[cell])}: some of its waves carry energy against their crests "
                        f"along {place(axis)}. Use absorbing = true there, or isotropic rock along that side",
                        ("material", int(problem.material[cell])),
                    )
