"""A shot over a layered reservoir, under a free surface and with absorbing sides, and its gather."""

import numpy as np
from common import ROOT, options, write_table
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

import tp_hdg_fenicsx as tp

args = options(__doc__)
BRINE = {"rho_f": 1030, "bulk_fluid": 2.4e9, "viscosity": 1e-3}
GAS = {"rho_f": 150, "bulk_fluid": 5e7, "viscosity": 2e-5}


def layer(name, top, fluid, left=0, right=2400, **values):
    """Rock of quartz grains, from `top` down to where the next layer covers it."""
    region = {"lower": (left, -1200), "upper": (right, top)}
    return tp.Material(name=name, region=region, rho_s=2650, bulk_grain=36e9, tortuosity=2, **fluid, **values)


sand = {"porosity": 0.28, "permeability": 1e-12, "bulk_frame": 4e9, "mu": 4e9}
frequency, cells = (3, (12, 6)) if args.quick else (10, (48, 24))
case = tp.Case(
    physics="poroelastic",
    mesh=tp.Mesh(lower=(0, -1200), upper=(2400, 0), cells=cells),
    method=tp.Method(degree=4 if args.quick else 5),
    time=tp.Time(end=1.6, step=0.008, integrator="laguerre", accuracy=1e-3),
    material=[
        layer("overburden", 0, BRINE, porosity=0.3, permeability=1e-14, vp=2200, vs=1100),
        layer("shale", -400, BRINE, porosity=0.15, permeability=1e-18, vp=2900, vs=1500),
        layer("brine sand", -600, BRINE, **sand),
        layer("gas sand", -600, GAS, left=1000, right=1800, **sand),
        layer("basement", -800, BRINE, porosity=0.05, permeability=1e-17, vp=4500, vs=2600),
    ],
    boundary=[tp.Boundary(where="all", absorbing=True), tp.Boundary(where="surface", solid="free")],
    source=tp.Source(
        position=(810, -65), moment=1e9 * np.eye(2), wavelet=tp.Wavelet(type="ricker", frequency=frequency)
    ),
    receiver=tp.Receiver(name="G", start=(0, 0), end=(2400, 0), count=193),
    output=tp.Output(snapshot_interval=0.8 if args.quick else 0.08, fields=["u", "p"]),
)
results = tp.run(case, args.output, overwrite=True)

if ROOT:
    # The direct P wave is the first to arrive at these offsets. Its delay along the line gives the overburden's speed.
    times, gather = results.gather("u_x")
    offsets = np.array(list(results.receivers.values()))[:, 0] - case.source[0].position[0]
    near = (offsets > 400) & (offsets < 900)
    fine = np.linspace(0, times[-1], 16001)
    traces = CubicSpline(times, gather[near], axis=1)(fine)
    picks = [fine[find_peaks(trace, height=trace.max() / 3)[0][0]] for trace in traces]
    slowness = np.polyfit(np.hypot(offsets[near], case.source[0].position[1]), picks, 1)[0]
    write_table(args.output, [{"picked_speed": 1 / slowness, "overburden_vp": float(case.material[0].vp)}])
    print(*results.plot(["u_y"], animation=not args.quick), sep="\n")
