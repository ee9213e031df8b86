"""A small earthquake in hot, wet granite under sediments, in 3D, heard at the surface and down a well."""

import numpy as np
from common import ROOT, options, write_table
from scipy.optimize import brentq

import tp_hdg_fenicsx as tp

args = options(__doc__)
shared = {"rho_s": 2650, "rho_f": 950, "tortuosity": 2, "viscosity": 2e-4, "bulk_grain": 45e9, "bulk_fluid": 2e9}
shared |= {"reference_temperature": 450, "specific_heat": 950, "thermal_conductivity": 2.7}
shared |= {"thermal_expansion": 2.4e-5, "fluid_expansion": 1.1e-3}
frequency, count = (2, 4) if args.quick else (2.5, 8)
case = tp.Case(
    mesh=tp.Mesh(lower=(-1000, -1000, -2000), upper=(1000, 1000, 0), cells=(count, count, count)),
    method=tp.Method(degree=1 if args.quick else 3),
    time=tp.Time(end=1.6, step=0.02, integrator="laguerre", accuracy=3e-3),
    solver=tp.Solver(tolerance=1e-6),
    material=[
        tp.Material(name="granite", vp=5200, vs=3000, porosity=0.02, permeability=1e-15, **shared),
        tp.Material(
            name="sediments",
            region=lambda x: x[2] > -500,
            vp=3600,
            vs=2000,
            porosity=0.15,
            permeability=1e-13,
            **shared,
        ),
    ],
    boundary=[tp.Boundary(where="all", absorbing=True), tp.Boundary(where="surface", solid="free")],
    source=tp.Source(
        position=(10, 20, -1200),
        width=80,
        moment=1e12 * np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]]),
        wavelet=tp.Wavelet(type="gaussian", frequency=frequency, delay=1.2 / frequency),
    ),
    receiver=[
        tp.Receiver(name="surface", start=(-900, 0, 0), end=(900, 0, 0), count=37),
        tp.Receiver(name="well", start=(500, 100, -100), end=(500, 100, -1900), count=7),
    ],
    output=tp.Output(snapshot_times=(0.5, 0.7, 0.9), fields=["u", "p", "theta"]),
)
results = tp.run(case, args.output, overwrite=True)


def adiabatic_ratio(rock):
    """θ/p in rock that is squeezed too fast for its fluid or its heat to flow, from the handbook values alone."""
    phi, grain = rock.porosity, rock.bulk_grain
    rho = phi * rock.rho_f + (1 - phi) * rock.rho_s
    saturated = rho * (rock.vp**2 - 4 / 3 * rock.vs**2)

    def storage(alpha):
        return phi / rock.bulk_fluid + (alpha - phi) / grain

    alpha = brentq(lambda a: grain * (1 - a) + a**2 / storage(a) - saturated, phi, 1)  # Gassmann's relation
    beta, a0 = grain * (1 - alpha) * rock.thermal_expansion, rho * rock.specific_heat / rock.reference_temperature
    b0 = (alpha - phi) * rock.thermal_expansion + phi * rock.fluid_expansion
    return (beta * storage(alpha) + alpha * b0) / (alpha * a0 + beta * b0)


if ROOT:
    rows = []
    for name, (_, _, z) in results.receivers.items():
        if name.startswith("well"):
            p, theta = (np.abs(results.trace(name)[key]).max() for key in ("p", "theta"))
            adiabatic = adiabatic_ratio(case.material[1 if z > -500 else 0])
            rows.append({"z": z, "p": p, "theta": theta, "theta/p": theta / p, "adiabatic": adiabatic})
    write_table(args.output, rows)
    print(*results.plot(["u"], animation=False), sep="\n")
