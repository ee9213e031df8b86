"""Blocks that are built from reference tensors, against FFCx's kernels of the full degree."""

import numpy as np
import pytest
from common import UNIT, WORLD, as_dolfinx, scrambled, small_case

import tp_hdg_fenicsx as tp
from tp_hdg_fenicsx.kernels.compiled import METHOD, Kernels
from tp_hdg_fenicsx.kernels.tensors import Tensors


@pytest.mark.parametrize(
    ("cell", "scheme", "degree", "physics"),
    [
        ("triangle", "paper", 0, "thermo-poroelastic"),
        ("triangle", "paper", 3, "poroelastic"),
        ("triangle", "scaled", 4, "thermo-poroelastic"),
        ("triangle", "scaled", 2, "elastic"),
        ("tetrahedron", "paper", 1, "thermoelastic"),
        ("tetrahedron", "scaled", 2, "thermo-poroelastic"),
    ],
)
def test_every_block_is_a_sum_of_kronecker_products(cell, scheme, degree, physics):
    mesh = as_dolfinx(scrambled(cell, 2, distortion=0.25))
    dim = mesh.topology.dim
    varied = {"mu": lambda x: 1 + x[0], "permeability": np.eye(dim) + 0.3, "conductivity": np.eye(dim) - 0.2}
    case = small_case(
        dim,
        physics=physics,
        mesh=mesh,
        method={"scheme": scheme, "degree": degree},
        material=tp.Material(**UNIT | varied),
        boundary={"where": "all", "absorbing": True},
    )
    problem = tp.Simulation(case).plan.problem
    every = np.arange(len(problem.cells))
    makers = [kind(problem.spaces, METHOD, WORLD) for kind in (Tensors, Kernels)]
    for name in METHOD:
        got, wanted = (maker.tabulate(name, problem.cells, every, problem.form_data(every)) for maker in makers)
        assert np.linalg.norm(got - wanted) < 1e-12 * (np.linalg.norm(wanted) + 1), name
