"""Exactness for polynomials, and the rates in space and time."""

import numpy as np
import pytest
from common import CELLS, as_dolfinx, one_and_three, scrambled
from symbolic import Polynomials, Solution, Waves

import tp_hdg_fenicsx as tp
from tp_hdg_fenicsx.case.mesh import DIMENSION
from tp_hdg_fenicsx.verification.manufactured import error_norms


def errors(solution, mesh, **tables):
    simulation = tp.Simulation(solution.case(mesh, **tables))
    simulation.run(quiet=True)
    return np.array(list(error_norms(simulation, solution.at(simulation.time)).values()))


def polynomial_error(cell, degree, count=2, scheme="scaled", order=1, distortion=0.15, **tables):
    flat_facets = order == 1 and not (cell == "hexahedron" and distortion)
    solution = Solution(Polynomials(DIMENSION[cell], (degree + 1) // order), DIMENSION[cell], flow=flat_facets)
    mesh = as_dolfinx(scrambled(cell, count, distortion, order=order))
    return errors(
        solution, mesh, method={"degree": degree, "scheme": scheme}, time={"end": 0.2, "step": 0.1}, **tables
    ).max()


@one_and_three
@pytest.mark.parametrize("scheme", ["scaled", "paper"])
@pytest.mark.parametrize("cell", CELLS)
def test_polynomials_are_exact_on_distorted_shuffled_cells(cell, scheme):
    assert polynomial_error(cell, degree=int(cell != "hexahedron"), scheme=scheme) < 1e-10


@one_and_three
@pytest.mark.parametrize("scheme", ["scaled", "paper"])
def test_fluxes_are_exact_on_hexahedra_with_flat_faces(scheme):
    assert polynomial_error("hexahedron", degree=0, scheme=scheme, distortion=0) < 1e-10


@pytest.mark.parametrize(
    ("cell", "degree"), [("triangle", 0), ("triangle", 7), ("quadrilateral", 4), ("tetrahedron", 3)]
)
def test_polynomials_are_exact_at_other_degrees(cell, degree):
    assert polynomial_error(cell, degree, count=1) < 1e-9


@one_and_three
@pytest.mark.parametrize("cell", CELLS[:2])
def test_linear_fields_are_exact_on_curved_cells(cell):
    assert polynomial_error(cell, degree=1, count=3, order=2) < 1e-10


@one_and_three
@pytest.mark.parametrize("cell", CELLS)
def test_the_iterative_solver_is_exact_too(cell):
    assert polynomial_error(cell, degree=int(cell != "hexahedron"), solver={"type": "iterative"}) < 1e-7


@pytest.mark.parametrize(
    ("cell", "degree", "counts"),
    [
        ("triangle", 0, (8, 16)),
        ("triangle", 1, (6, 12)),
        ("quadrilateral", 1, (4, 8)),
        ("tetrahedron", 1, (3, 6)),
        ("hexahedron", 0, (3, 6)),
    ],
)
def test_rates_with_anisotropy_and_every_kind_of_boundary_data(cell, degree, counts):
    d = DIMENSION[cell]
    tables = {
        "method": {"degree": degree, "reference_time": 1},
        "time": {"end": 0.3, "step": 0.1, "integrator": "sdirk4"},
    }
    coarse, fine = (
        errors(Solution(Waves(d), d), tp.Mesh(lower=[0] * d, upper=[1] * d, cells=[n] * d, cell_type=cell), **tables)
        for n in counts
    )
    assert (np.log2(coarse / fine) > np.array([degree + 0.85, degree + 1.7])).all()
    assert fine.max() < 0.3 * 0.1**degree


def test_the_papers_solution_has_the_errors_of_an_independent_code():
    found = tp.manufactured(scheme="paper", degree=1, cells=8, steps=360)
    assert found == pytest.approx({"error_stress": 7.306619e-01, "error_velocity": 1.129147e-01}, rel=1e-5)  # NGSolve's


@pytest.mark.parametrize("scheme", ["scaled", "paper"])
def test_no_locking_at_poisson_0_4999(scheme):
    options = {"parameters": "L2-hard", "scheme": scheme, "degree": 1, "steps": 20, "integrator": "sdirk4"}
    coarse, fine = (tp.manufactured(cells=n, **options) for n in (12, 24))
    assert np.log2(coarse["error_stress"] / fine["error_stress"]) > 1.85
    assert np.log2(coarse["error_velocity"] / fine["error_velocity"]) > 2.6


@pytest.mark.parametrize(
    ("integrator", "order", "steps"), [("crank-nicolson", 2, 16), ("sdirk4", 4, 8), ("chain6", 6, 4)]
)
def test_order_in_time_with_boundary_data_that_vary(integrator, order, steps):
    mesh = tp.Mesh(lower=[0, 0], upper=[1, 1], cells=[4, 4])
    times = [{"end": 4, "step": 4 / n, "integrator": integrator} for n in (steps, 2 * steps)]
    coarse, fine = (errors(Solution(Waves(2), 2), mesh, method={"degree": 7}, time=time) for time in times)
    assert np.log2(coarse / fine).min() > order - 0.3


@one_and_three
def test_a_uniform_flow_is_exact_on_warped_faces():
    solution, mesh = Solution(Polynomials(3, 0), 3), as_dolfinx(scrambled("hexahedron", 2, 0.2))
    assert errors(solution, mesh, method={"degree": 0}, time={"end": 0.2, "step": 0.1}).max() < 1e-10
