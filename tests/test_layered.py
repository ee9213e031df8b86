"""The exact waves of layered.py, against formulas from the textbooks and against the laws that they must keep."""

import numpy as np
import pytest
from layered import Stack, density, fluid_inertia, reflection, scholte_speed, seismograms, waves
from scipy.integrate import quad_vec

WATER = {"rho": 1000, "vp": 1500, "vs": 0}
TIGHT = {"rho": 2400, "vp": 3400, "vs": 1900, "porosity": 0}
SAND = {"rho_s": 2650, "rho_f": 1000, "porosity": 0.3, "tortuosity": 2, "viscosity": 1e-3, "permeability": 5e-9}
SAND |= {"mu": 3e9, "lambda": 2e9, "alpha": 0.9, "c0": 1.5e-10}
RICKER = {"frequency": 5, "delay": 0.3}
TIMES = np.linspace(0, 0.8, 81)


def misfit(got, wanted):
    return np.linalg.norm(got - wanted) / np.linalg.norm(wanted)


def test_an_injection_in_deep_water_and_its_ghost():
    def direct(distance):
        def rate(angle):  # of the wavelet, along the hyperbola that removes the Green's function's singularity
            a = 5 * np.pi * (TIMES - 0.3 - distance / 1500 * np.cosh(angle))
            return 5 * np.pi * (4 * a**3 - 6 * a) * np.exp(-(a**2))

        return 1000 / (2 * np.pi) * quad_vec(rate, 0, 4)[0]

    source = {"position": [10, -80], "injection": 1, "wavelet": RICKER}
    got = seismograms(Stack([WATER], [0]), source, [[310, -80]], TIMES)["p"][:, 0]
    assert misfit(got, direct(300) - direct(340)) < 1e-5


@pytest.mark.parametrize("sealed", [False, True])
def test_sources_in_water_and_in_rock_are_reciprocal(sealed):
    stack = Stack([WATER, SAND | {"qp": 30, "qs": 20}, TIGHT], [np.inf, 0, -200], sealed=sealed, frequency=5)
    wet, dry, force = [0, 70], [300, -110], np.array([0.6, -0.8])
    there = seismograms(stack, {"position": wet, "force": force[::-1], "wavelet": RICKER}, [dry], TIMES)
    back = seismograms(stack, {"position": dry, "force": force, "injection": 1e-7, "wavelet": RICKER}, [wet], TIMES)
    wanted = force[0] * there["u_x"] + force[1] * there["u_y"] - 1e-7 * there["p"]
    assert misfit(force[1] * back["u_x"] + force[0] * back["u_y"], wanted) < 1e-6


@pytest.mark.parametrize("degrees", [0, 20, 40, 70])
def test_reflection_at_elastic_rock_is_brekhovskikhs(degrees):
    sines = np.sin(np.radians(degrees)) / 1500 * np.array([1500, 3400, 1900])
    cosines = np.sqrt(1 - sines**2 + 0j).conj()
    water, p, s = np.array([1000 * 1500, 2400 * 3400, 2400 * 1900]) / cosines
    rock = p * (1 - 2 * sines[2] ** 2) ** 2 + s * (2 * sines[2] * cosines[2]) ** 2
    assert reflection(WATER, TIGHT, 7, np.radians(degrees)) == pytest.approx((rock - water) / (rock + water))


@pytest.mark.parametrize("sealed", [False, True])
def test_rock_of_low_permeability_reflects_as_gassmanns_solid(sealed):
    solid = {"rho": density(SAND), "mu": SAND["mu"], "lambda": SAND["lambda"] + SAND["alpha"] ** 2 / SAND["c0"]}
    got = reflection(WATER, SAND | {"permeability": 1e-17}, 5, 0.4, sealed)
    assert got == pytest.approx(reflection(WATER, solid, 5, 0.4), abs=1e-4)


def test_open_pores_in_a_rigid_frame_reflect_as_a_heavy_fluid():
    rigid = SAND | {"rho_s": 1e12, "mu": 1e20, "viscosity": 0}
    impedance = np.sqrt(2 * 1000 / 0.3 / SAND["c0"])
    assert reflection(WATER, rigid, 5, 0) == pytest.approx((impedance - 1.5e6) / (impedance + 1.5e6), abs=1e-5)
    assert reflection(WATER, rigid, 5, 0, sealed=True) == pytest.approx(1, abs=1e-5)


def test_scholtes_speed_is_the_pole_of_the_reflection_and_rayleighs_without_water():
    angle = np.arcsin(1500 / scholte_speed(WATER, TIGHT) + 0j)
    assert abs(reflection(WATER, TIGHT, 5, angle)) > 1e6
    poisson = {"rho": 2000, "vp": 3**0.5 * 1000, "vs": 1000}
    assert scholte_speed(WATER | {"rho": 1e-9}, poisson) == pytest.approx(1000 * np.sqrt(2 - 2 / 3**0.5))


def test_constant_q_keeps_the_stated_speed_at_the_stated_frequency():
    s = 2j * np.pi * 5
    for wave, speed, quality in zip(waves(TIGHT | {"qp": 40, "qs": 10}, s, 5), (3400, 1900), (40, 10), strict=True):
        assert s.imag / np.sqrt(wave.square).imag == pytest.approx(speed)
        assert -wave.square.real / wave.square.imag == pytest.approx(quality)


def test_the_drag_at_high_frequency_is_that_of_a_boundary_layer():
    s, length = 2j * np.pi * 1e6, 5e-4
    excess = fluid_inertia(SAND | {"viscous_length": length}, s) / (2 * 1000 / 0.3) - 1
    assert excess == pytest.approx(2 / length * np.sqrt(1e-3 / (1000 * s)), rel=1e-4)
