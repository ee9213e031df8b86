"""Point sources radiate the same waves wherever they lie in the mesh."""

import numpy as np
import pytest
from common import ROCK, distance, one_and_three, traces

import tp_hdg_fenicsx as tp

RICKER = tp.Wavelet(type="ricker", frequency=5, delay=0.25)


def misfit(physics, material, **source):
    """No echo comes back in time, so a narrow Gaussian's exact solution serves."""
    case = tp.Case(
        physics=physics,
        material=material,
        mesh={"lower": [-675, -675], "upper": [825, 750], "cells": [20, 19]},
        method={"degree": 4},
        time={"end": 0.45, "step": 0.025, "integrator": "chain6"},
        source={"wavelet": RICKER} | source,
        receiver={"name": "a", "position": [160, 95]},
    )
    exact = tp.full_space(case.replace(source={"width": source.get("width", 2)}), np.arange(19) * 0.025)["a"]
    return distance({"u": traces(case)["u"][:, 0]}, {"u": np.c_[exact["u_x"], exact["u_y"]]})


@one_and_three
@pytest.mark.parametrize(("position", "width"), [([0.01, 0.004], {}), ([3, 1], {"width": 1.5})])
def test_an_explosion_near_a_vertex(position, width):
    rock = {"rho": 2000, "vp": 3000, "vs": 1600}
    assert misfit("elastic", rock, position=position, moment=1e9 * np.eye(2), **width) < 4e-3


def test_an_injection_near_a_vertex():
    assert misfit("poroelastic", ROCK | {"mu": 6e9}, position=[0.01, 0.004], injection=1) < 4e-3


@pytest.mark.parametrize(
    ("cell", "position", "limit"), [("triangle", [0.67, 0.33], 2e-2), ("quadrilateral", [0.01, 0.004], 4e-3)]
)
def test_a_point_radiates_the_shortest_waves_that_a_high_degree_carries(cell, position, limit):
    """The P wave has about six points a wavelength."""
    case = tp.Case(
        physics="elastic",
        material={"rho": 1, "vp": 1, "vs": 0.7},
        mesh={"lower": [-3, -3], "upper": [4, 4], "cells": [7, 7], "cell_type": cell},
        method={"degree": 7},
        time={"end": 5, "step": 0.125, "integrator": "laguerre", "accuracy": 5e-4},
        source={"position": position, "moment": np.eye(2), "wavelet": {"type": "ricker", "frequency": 0.65}},
        receiver={"name": "a", "position": [2.4, 1.55]},
    )
    exact = tp.full_space(case.replace(source={"width": 0.006}), np.arange(41) * 0.125)["a"]
    assert distance({"u": traces(case)["u"][:, 0]}, {"u": np.c_[exact["u_x"], exact["u_y"]]}) < limit
