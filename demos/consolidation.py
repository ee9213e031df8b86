"""Terzaghi's column: a sudden load on 10 m of wet clay that drains at the top, against the closed form."""

import numpy as np
from common import ROOT, options, write_table
from matplotlib.figure import Figure

import tp_hdg_fenicsx as tp

args = options(__doc__)
HEIGHT, LOAD, MU, LAMBDA, C0, VISCOSITY, PERMEABILITY = 10, 1e5, 5e7, 5e7, 1.4e-10, 1e-3, 1e-13
clay = {"rho_s": 2650, "rho_f": 1000, "porosity": 0.3, "tortuosity": 2, "alpha": 1}
case = tp.Case(
    physics="poroelastic",
    mesh=tp.Mesh(lower=(0, -HEIGHT), upper=(1, 0), cells=(1, 10)),
    time=tp.Time(end=8000, step=100 if args.quick else 25, integrator="sdirk4"),
    material=tp.Material(mu=MU, lambda_=LAMBDA, c0=C0, viscosity=VISCOSITY, permeability=PERMEABILITY, **clay),
    boundary=[
        tp.Boundary(where="all", solid="roller", fluid="sealed"),
        tp.Boundary(where="surface", traction=(0, -LOAD), fluid="drained"),
    ],
    receiver=tp.Receiver(name="P", start=(0.4, -0.25), end=(0.4, -9.75), count=20),
)
results = tp.run(case, args.output, overwrite=True)


def terzaghi(depths, t):
    """The pore pressure. The water first takes nearly all the load, and then diffuses out."""
    modulus, modes = LAMBDA + 2 * MU, (2 * np.arange(400)[:, None] + 1) * np.pi / (2 * HEIGHT)
    diffusivity = PERMEABILITY / VISCOSITY / (C0 + 1 / modulus)
    terms = 2 / HEIGHT / modes * np.sin(modes * depths) * np.exp(-(modes**2) * diffusivity * t)
    return LOAD / (1 + C0 * modulus) * terms.sum(0)


if ROOT:
    times, gather = results.gather("p")
    depths, fine = -np.array(list(results.receivers.values()))[:, 1], np.linspace(0, HEIGHT, 201)
    figure, rows = Figure((7, 4), layout="constrained"), []
    axis = figure.subplots()
    for t in (500, 1000, 2000, 4000, 8000):
        p = gather[:, np.abs(times - t).argmin()]
        (line,) = axis.plot(terzaghi(fine, t) / 1e3, fine, label=f"{t} s")
        axis.plot(p / 1e3, depths, "o", color=line.get_color(), markersize=4)
        rows.append({"t": t, "p_at_base": p[-1], "error_over_load": np.abs(p - terzaghi(depths, t)).max() / LOAD})
    axis.set(
        xlabel="pore pressure (kPa)", ylabel="depth (m)", ylim=(HEIGHT, 0), title="computed (dots) and exact (lines)"
    )
    axis.legend()
    figure.savefig(args.output / "figure.png", dpi=120)
    write_table(args.output, rows)
