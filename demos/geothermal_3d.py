"""A small earthquake in hot, wet granite under sediments, in 3D, heard at the surface and down a well."""

import numpy as np
from common import ROOT, options, write_table

import tp_hdg_fenicsx as tp

args = options(__doc__)
shared = {"rho_s": 2650, "rho_f": 950, "tortuosity": 2, "viscosity": 2e-4, "bulk_grain": 45e9, "bulk_fluid": 2e9}
shared |= {"reference_temperature": 450, "specific_heat": 950, "thermal_conductivity": 2.7}
shared |= {"thermal_expansion": 2.4e-5, "fluid_expansion": 1.1e-3}
frequency, count = (2, 4) if args.quick else (2.5, 8)
case = tp.Case(
    mesh=tp.Mesh(lower=(-1000, -1000, -2000), upper=(1000, 1000, 0), cells=(count, count, count)),
    method=tp.Method(degree=1 if args.quick else 3),
    time=tp.Time(end=1.6, step=0.1 / frequency, integrator="chain6"),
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

if ROOT:
    wells = {name: results.trace(name) for name in results.receivers if name.startswith("well")}
    peaks = [{key: np.abs(trace[key]).max() for key in ("u_x", "u_z", "p", "theta")} for trace in wells.values()]
    write_table(
        args.output, [{"z": results.receivers[name][2]} | peak for name, peak in zip(wells, peaks, strict=True)]
    )
    print(*results.plot(["u"], animation=False), sep="\n")
