"""Water, rock without pores and loss inside a matched layer, against the exact waves of layered.py."""

import numpy as np
import pytest
from layered import Stack, reflection, scholte_speed, seismograms
from scipy.optimize import minimize_scalar

import tp_hdg_fenicsx as tp

WATER = {"rho": 1000, "vp": 1500, "vs": 0}
SOFT = {"rho": 2000, "vp": 2400, "vs": 1200, "porosity": 0}
TIGHT = {"rho": 2400, "vp": 3400, "vs": 1900, "porosity": 0}
SAND = {"rho_s": 2650, "rho_f": 1000, "porosity": 0.3, "tortuosity": 2, "viscosity": 1e-3, "permeability": 5e-9}
SAND |= {"mu": 3e9, "lambda": 2e9, "alpha": 0.9, "c0": 1.5e-10}
RICKER = {"type": "ricker", "frequency": 5, "delay": 0.28}
WALLS = {"where": ["xmin", "xmax"], "solid": "roller", "fluid": "sealed"}


def shoot(folder, stack, lower, upper, source, receivers, end, *boundaries):
    """The times, and each column as (time, receiver), on cells of 100 m in a box of the stack."""
    regions = [None] + [{"lower": lower, "upper": [upper[0], top]} for top in stack.tops[1:]]
    sides = [{"where": "all", "absorbing": "pml"}, *boundaries]
    sides += [{"where": "ymax", "solid": "free"}] * bool(np.isfinite(stack.tops[0]))
    sides += [{"where": "seabed", "fluid": "sealed"}] * stack.sealed
    case = tp.Case(
        physics="poroelastic",
        mesh={"lower": lower, "upper": upper, "cells": np.subtract(upper, lower) // 100, "cell_type": "quadrilateral"},
        method={"degree": 6},
        time={"end": end, "step": 0.01, "integrator": "laguerre", "accuracy": 1e-4},
        material=[material | {"region": region} for material, region in zip(stack.materials, regions, strict=True)],
        boundary=sides,
        source=source,
        receiver=[{"name": f"at{index}", "position": position} for index, position in enumerate(receivers)],
        **({"attenuation": {"frequency": stack.frequency}} if stack.frequency else {}),
    )
    results = tp.run(case, folder, quiet=True)
    traces = [results.trace(receiver.name) for receiver in case.receiver]
    return traces[0]["t"], {column: np.stack([trace[column] for trace in traces], 1) for column in traces[0]}


def misfit(got, wanted):
    return np.linalg.norm(np.subtract(got, wanted)) / np.linalg.norm(wanted)


def standing_source(width, height, thickness):
    """Half a cosine between two walls. With its mirror images, it has the one horizontal wavenumber π / width."""

    def injection(x):
        return np.cos(np.pi * x[0] / width) * np.exp(-(((x[1] - height) / thickness) ** 2))

    return {"injection": injection, "wavelet": RICKER}


@pytest.mark.parametrize(
    ("rock", "sealed"), [(SAND, False), (SAND, True), (TIGHT, False)], ids=["open", "sealed", "no pores"]
)
def test_plane_waves_reflect_at_the_sea_bed(rock, sealed, folder):
    """Each frequency meets the bed at its own angle, from 21° to 49°. Two hydrophones tell up from down."""
    stack, heights = Stack([WATER, rock], [np.inf, 0], sealed=sealed), np.array([20, 80])
    source, receivers = standing_source(300, 250, 40), [[40, height] for height in heights]
    times, traces = shoot(folder / "out", stack, [0, -200], [300, 400], source, receivers, 1.8, WALLS)
    for frequency in np.array([3.3, 4, 5, 7]) - 0.8j:  # the imaginary part fades what is left at the end
        angle = np.arcsin(1500 / (2 * 300 * frequency))
        phases = 2j * np.pi * frequency * np.cos(angle) / 1500 * heights
        spectra = np.exp(-2j * np.pi * frequency * times) @ traces["p"]
        down, up = np.linalg.solve(np.exp(np.outer(phases, [1, -1])), spectra)
        assert up / down == pytest.approx(reflection(WATER, rock, frequency, angle, sealed), abs=2e-3)
        if rock is SAND:
            assert abs(up / down - reflection(WATER, rock, frequency, angle, not sealed)) > 0.05


def test_the_scholte_wave_rings_between_two_walls_at_its_speed(folder):
    stack, source = Stack([WATER, SOFT], [np.inf, 0]), standing_source(100, 30, 40)
    times, traces = shoot(folder / "out", stack, [0, -300], [100, 300], source, [[20, -10]], 3, WALLS)
    late = times > 0.7
    ringing = traces["u_y"][late, 0] * np.hanning(late.sum()) ** 2

    def weakness(speed):
        return -abs(np.exp(1j * np.pi * speed / 100 * times[late]) @ ringing)

    speed = minimize_scalar(weakness, bounds=(900, 1200)).x
    assert speed == pytest.approx(scholte_speed(WATER, SOFT), rel=2e-4)


def test_a_source_in_the_water_and_one_in_the_rock_are_reciprocal(folder):
    stack, box = Stack([WATER, SAND], [0, -300]), ([0, -600], [500, 0])
    wet, dry, force = [130, -120], [380, -440], np.array([0.6, -0.8])
    _, there = shoot(folder / "a", stack, *box, {"position": wet, "injection": 1, "wavelet": RICKER}, [dry], 1)
    _, back = shoot(folder / "b", stack, *box, {"position": dry, "force": force, "wavelet": RICKER}, [wet], 1)
    assert misfit(-back["p"], force[0] * there["u_x"] + force[1] * there["u_y"]) < 1e-3


def test_a_stack_with_loss(folder):
    sand = SAND | {"qp": 25, "qs": 12, "viscous_length": 3e-4}
    stack = Stack([WATER | {"qp": 80}, sand, TIGHT | {"qp": 60, "qs": 30}], [0, -200, -400], frequency=5)
    source = {"position": [130, -80], "injection": 1, "wavelet": RICKER}
    receivers = [[560, -150], [530, -270], [470, -460]]
    times, got = shoot(folder / "out", stack, [0, -500], [600, 0], source, receivers, 1.1)
    wanted = seismograms(stack, source, receivers, times)
    for field in (["u_x", "u_y"], ["q_x", "q_y"], ["p"]):
        assert misfit([got[column] for column in field], [wanted[column] for column in field]) < 3e-3
