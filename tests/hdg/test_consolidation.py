"""Terzaghi's column and Mandel's problem against their closed forms."""

import numpy as np
import pytest
from common import one_and_three, traces
from scipy.optimize import brentq

import tp_hdg_fenicsx as tp

MU, LAMBDA, C0, MOBILITY, LOAD = 5e7, 5e7, 1.4e-10, 1e-10, 1e5
CLAY = {"rho_s": 2650, "rho_f": 1000, "porosity": 0.3, "tortuosity": 2, "viscosity": 1e-3, "permeability": 1e-13}
CLAY |= {"mu": MU, "lambda_": LAMBDA, "alpha": 1, "c0": C0}
DIFFUSIVITY = MOBILITY / (C0 + 1 / (LAMBDA + 2 * MU))
SIDES = {"where": "all", "solid": "roller", "fluid": "sealed"}


def terzaghi(depth, t, height=10):
    modes = (2 * np.arange(400)[:, None] + 1) * np.pi / (2 * height)
    undrained = LOAD / (1 + C0 * (LAMBDA + 2 * MU))
    return undrained * (2 / height / modes * np.sin(modes * depth) * np.exp(-(modes**2) * DIFFUSIVITY * t)).sum(0)


def column(dim=2, **time):
    return tp.Case(
        physics="poroelastic",
        mesh={"lower": [0] * (dim - 1) + [-10], "upper": [1] * (dim - 1) + [0], "cells": [1] * (dim - 1) + [10]},
        method={"degree": 5 - dim},
        time={"end": 4000, "step": 200} | time,
        material=CLAY,
        boundary=[SIDES, {"where": "surface", "traction": [0] * (dim - 1) + [-LOAD], "fluid": "drained"}],
    )


@one_and_three
@pytest.mark.parametrize(("dim", "integrator"), [(2, "sdirk4"), (2, "chain6"), (3, "sdirk4")])
def test_terzaghis_column(dim, integrator):
    found = traces(column(dim, integrator=integrator), [[0.4] * (dim - 1) + [-depth] for depth in (4.3, 9.5)])
    for p, depth in zip(found["p"][2:, :, 0].T, (4.3, 9.5), strict=True):
        assert p == pytest.approx(terzaghi(depth, 200 * np.arange(2, 21)), abs=2e-3 * LOAD)


def test_crank_nicolson_gets_a_warning_under_a_sudden_load():
    assert 'may alternate from step to step. Use integrator = "sdirk4"' in tp.Simulation(column()).describe()
    assert "Warning" not in tp.Simulation(column(integrator="sdirk4")).describe()


def mandel(x, t):
    """p in a strip |x| < 1 between rigid plates, in the form that holds for a compressible fluid."""
    undrained = LAMBDA + 1 / C0
    nu, nu_u = LAMBDA / (2 * (LAMBDA + MU)), undrained / (2 * (undrained + MU))
    skempton, slope = 1 / (1 + C0 * (LAMBDA + 2 * MU / 3)), (1 - nu) / (nu_u - nu)
    roots = [brentq(lambda a: np.tan(a) - slope * a, n * np.pi + 1e-3, (n + 0.5) * np.pi - 1e-9) for n in range(100)]
    a = np.array(roots)[:, None]
    modes = np.sin(a) / (a - np.sin(a) * np.cos(a)) * (np.cos(a * x) - np.cos(a)) * np.exp(-(a**2) * DIFFUSIVITY * t)
    return 2 * LOAD * skempton * (1 + nu_u) / 3 * modes.sum(0)


@one_and_three
def test_mandels_problem():
    """A quarter of it, between planes of symmetry. A stiff plate presses on a tight layer that carries no shear."""
    tight = {key: value for key, value in CLAY.items() if key not in ("mu", "lambda_")}
    tight |= {"permeability": 1e-22, "alpha": 0}
    slip = tight | {"stiffness": np.diag([1e3, 1e11, 1e3]), "region": lambda x: x[1] > 1}
    plate = tight | {"mu": 1e13, "lambda_": 0, "region": lambda x: x[1] > 1.25}
    case = tp.Case(
        physics="poroelastic",
        mesh={"lower": [0, 0], "upper": [1, 1.75], "cells": [6, 7]},
        time={"end": 40, "step": 1, "integrator": "sdirk4"},
        material=[CLAY, slip, plate],
        boundary=[
            SIDES,
            {"where": "xmax", "solid": "free", "fluid": "drained"},
            {"where": "ymax", "traction": [0, -LOAD]},
        ],
    )
    p = traces(case, [[0.02, 0.3], [0.6, 0.4]])["p"][2:, :, 0].T
    for found, x in zip(p, (0.02, 0.6), strict=True):
        assert found == pytest.approx(mandel(x, np.arange(2, 41)), abs=2e-3 * LOAD)
    assert p[0].max() > 1.02 * p[0, 0]  # the pressure at the centre rises before it falls
