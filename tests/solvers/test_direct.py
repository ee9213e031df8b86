"""The direct solver's own elimination against NumPy and MUMPS, and the choice between the solvers."""

import numpy as np
import pytest
from common import ROOT, UNIT, as_dolfinx, distance, one_and_three, scrambled, small_case, traces
from mpi4py import MPI

import tp_hdg_fenicsx as tp
from tp_hdg_fenicsx.kernels.native import own_library
from tp_hdg_fenicsx.mesh.reference import Shape
from tp_hdg_fenicsx.solvers.patches import Patches


def facets_of(cell, count, seed=0):
    cells = scrambled(cell, count, seed=seed).cells
    corners = np.sort(cells[:, np.array(Shape(cell).facets)])
    return np.unique(corners.reshape(-1, corners.shape[2]), axis=0, return_inverse=True)[1].reshape(len(cells), -1)


def random_cells(facets, size, random, coupling=1.0):
    """Positive definite matrices, whose unknowns differ in size by thirty orders of magnitude."""
    width = facets.shape[1] * size
    roots = random.normal(size=(len(facets), width, width))
    units = np.tile(np.logspace(-8, 7, size), facets.shape[1])
    return (np.eye(width) + coupling * roots @ roots.mT) * units * units[:, None]


def factorised(facets, kept, matrices, fixed):
    patches = Patches(facets, np.array(kept, int), np.ones(len(fixed), int), fixed.shape[1], own_library(MPI.COMM_SELF))
    patches.add(facets, np.arange(len(facets)), matrices)
    return patches, patches.factorise(fixed[patches.order])


def error_of_a_solve(facets, kept, matrices, fixed, random):
    """The distance from NumPy's solution in the scaled unknowns, and the entries of the factor."""
    size = fixed.shape[1]
    whole = np.zeros((fixed.size, fixed.size))
    for unknowns, matrix in zip((size * facets[..., None] + np.arange(size)), matrices, strict=True):
        whole[np.ix_(unknowns.ravel(), unknowns.ravel())] += matrix
    scale, free = np.sqrt(whole.diagonal()), ~fixed.ravel()
    load, wanted = random.normal(size=fixed.size) * free, np.zeros(fixed.size)
    wanted[free] = np.linalg.solve((whole / scale / scale[:, None])[np.ix_(free, free)], load[free])

    patches, failed = factorised(facets, kept, matrices, fixed)
    assert failed is None
    interface = np.zeros((size * len(patches.interface),) * 2)
    for i, rows in enumerate(patches.interface_rows()):
        interface[size * i : size * (i + 1), size * i :], interface[size * i :, size * i : size * (i + 1)] = (
            rows,
            rows.T,
        )
    x = (load * scale).reshape(fixed.shape)[patches.order]
    patches.reduce(x)
    D = np.sqrt(interface.diagonal())
    x[patches.inner :].flat = np.linalg.solve(interface / D / D[:, None], x[patches.inner :].ravel() / D) / D
    patches.recover(x)
    return np.linalg.norm(x[patches.position[:-1]].ravel() * scale - wanted) / np.linalg.norm(wanted), patches.entries


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("cell", "count"), [("triangle", 5), ("quadrilateral", 1), ("quadrilateral", 4), ("tetrahedron", 2)]
)
def test_patches_solve_as_numpy_does(cell, count, seed):
    random, facets = np.random.default_rng(seed), facets_of(cell, count, seed)
    if seed % 2:  # holes, and pieces that share no facet
        facets = facets[: -(-len(facets) // 2)]
        facets = np.unique(facets, return_inverse=True)[1].reshape(facets.shape)
    outer = np.flatnonzero(np.bincount(facets.ravel()) == 1)
    size, kept = random.integers(1, 10), random.permutation(outer)[: (0, 1, len(outer))[seed % 3]]
    fixed = np.zeros((facets.max() + 1, size), bool)
    fixed[outer[1:]] = random.random((len(outer) - 1, size)) < 0.4
    assert error_of_a_solve(facets, kept, random_cells(facets, size, random), fixed, random)[0] < 1e-13


def test_fronts_that_are_wider_than_a_strip():
    random, facets = np.random.default_rng(0), facets_of("hexahedron", 2)
    fixed, outer = np.zeros((facets.max() + 1, 27), bool), np.flatnonzero(np.bincount(facets.ravel()) == 1)
    assert error_of_a_solve(facets, outer, random_cells(facets, 27, random), fixed, random)[0] < 1e-13


def test_blocks_below_round_off_are_left_out_at_no_cost_in_accuracy():
    random, facets = np.random.default_rng(0), facets_of("triangle", 12)
    fixed = np.zeros((facets.max() + 1, 3), bool)
    (_, full), (error, sparse) = (
        error_of_a_solve(facets, [], random_cells(facets, 3, random, coupling), fixed, random) for coupling in (1, 1e-4)
    )
    assert sparse < 0.9 * full
    assert error < 1e-14


def test_a_singular_facet_is_named():
    random, facets = np.random.default_rng(0), facets_of("triangle", 3)
    matrices = random_cells(facets, 2, random)
    cell, side = np.argwhere(np.bincount(facets.ravel())[facets] == 1)[3]
    matrices[cell, 2 * side + 1] = matrices[cell, :, 2 * side + 1] = 0
    patches, failed = factorised(facets, [], matrices, np.zeros((facets.max() + 1, 2), bool))
    assert patches.order[failed] == facets[cell, side]


@one_and_three
@pytest.mark.parametrize(("cell", "count", "step"), [("triangle", 14, 1e-4), ("tetrahedron", 3, 0.2)])
def test_mumps_on_the_whole_matrix_agrees(cell, count, step):
    mesh = as_dolfinx(scrambled(cell, count, distortion=0.2))
    dim = mesh.topology.dim
    case = small_case(
        dim,
        mesh=mesh,
        source=[],
        initial={"u": lambda x: [x[0] * x[i] for i in range(dim)]},
        material=tp.Material(**UNIT | {"mu": lambda x: 1 + x[0]}),
        time={"end": 3 * step, "step": step},
        solver={"type": "direct"},
    )
    assert distance(traces(case), traces(case.replace(solver={"petsc_options": {"pc_type": "lu"}}))) < 1e-9


@one_and_three
@pytest.mark.parametrize(
    ("name", "changes", "solver"),
    [
        ("paper-shear", {}, "direct"),
        (
            "full-space-2d",
            {"mesh": {"lower": [-1000, -1000], "upper": [1000, 1000], "cells": None, "size": 60}},
            "direct",
        ),
        ("full-space-3d", {}, "iterative"),
        ("full-space-3d", {"mesh": {"cells": [2, 2, 2]}, "method": {"degree": 1}}, "direct"),
    ],
)
def test_auto_takes_the_solver_that_the_benchmarks_find_faster(name, changes, solver):
    case = tp.load_case(ROOT / "benchmarks" / "cases" / f"{name}.toml").replace(**changes)
    assert tp.Simulation(case).plan.estimate.solver == solver
