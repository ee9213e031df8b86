"""Plona's experiment: an ultrasonic pulse crosses a slab of sintered glass beads in water, partly as the slow wave."""

import numpy as np
from common import ROOT, options, write_table
from matplotlib.figure import Figure
from scipy.signal import hilbert

import tp_hdg_fenicsx as tp

args = options(__doc__)
THICK, GAP, SOUND = 0.02, 0.005, 1480  # the slab, and the water between it and each transducer
frequency, half, size = (2.5e5, 0.005, 2.5e-3) if args.quick else (5e5, 0.015, 1e-3)
lower, upper, delay = (-half, -THICK - 2 * GAP), (half, 2 * GAP), 1.5 / frequency
cells = round(2 * half / size), round((THICK + 4 * GAP) / size)
pores = {"porosity": 0.283, "tortuosity": 2.2, "permeability": 1e-11, "viscous_length": 2.5e-5}
moduli = {"bulk_frame": 13e9, "mu": 11e9, "bulk_grain": 49.9e9, "bulk_fluid": 1000 * SOUND**2}
region = {"lower": (-half, -THICK), "upper": (half, 0)}
slab = tp.Material(name="beads", region=region, rho_s=2480, rho_f=1000, viscosity=1e-3, **pores, **moduli)
case = tp.Case(
    physics="poroelastic",
    mesh=tp.Mesh(lower=lower, upper=upper, cells=cells, cell_type="quadrilateral"),
    method=tp.Method(degree=4 if args.quick else 5),
    time=tp.Time(end=delay + 3.4e-5, step=0.05 / frequency, integrator="laguerre", accuracy=1e-3),
    material=[tp.Material(name="water", rho=1000, vp=SOUND, vs=0), slab],
    boundary=tp.Boundary(where="all", absorbing="pml"),
    source=tp.Source(
        position=(0, GAP), injection=1e-6, wavelet=tp.Wavelet(type="ricker", frequency=frequency, delay=delay)
    ),
    receiver=[
        tp.Receiver(name="behind", position=(0, -THICK - GAP)),
        tp.Receiver(name="in", start=(0, -0.006), end=(0, -0.014), count=9),
    ],
    output=tp.Output(snapshot_times=delay + np.array([7e-6, 15e-6, 26e-6]), fields=["p"]),
)
results = tp.run(case, args.output, overwrite=True)

if ROOT:
    # In the pores the slow wave is by far the strongest, so the peak of the envelope of p follows it down the slab.
    (times, gather), waves = results.gather("p"), tp.dispersion(slab, frequency, "poroelastic")
    depths = -np.array(list(results.receivers.values()))[1:, 1]
    picks = np.abs(hilbert(gather[1:])) ** 16 @ np.c_[times, np.ones(len(times))]
    speeds = {name: float(np.ravel(waves[name].speed)[0]) for name in ("P", "Biot")}
    picked = 1 / np.polyfit(depths, picks[:, 0] / picks[:, 1], 1)[0]
    write_table(args.output, [{"picked_speed": picked, "slow_speed": speeds["Biot"], "fast_speed": speeds["P"]}])

    figure = Figure((10, 7), layout="constrained")
    axes = figure.subplot_mosaic([[0, 1, 2], [3, 3, 3]], height_ratios=(2, 1))
    for number, time in enumerate(results.snapshot_times):
        grid, axis = results.snapshot(time).triangulate(), axes[number]
        limit, (x, y, _) = np.percentile(np.abs(grid["p"]), 98.5), 1e3 * grid.points.T
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "shading": "gouraud"}
        axis.tripcolor(x, y, grid.cells.reshape(-1, 4)[:, 1:], grid["p"], **colours)
        axis.hlines([0, -1e3 * THICK], x.min(), x.max(), color="k", linewidth=0.7)
        axis.plot(0, 1e3 * GAP, "k*", 0, -1e3 * (THICK + GAP), "kv")
        axis.set(title=f"p at {1e6 * time:.0f} µs, ±{limit:.0f} Pa", xlabel="x (mm)", ylabel="y (mm)", aspect=1)
        axis.margins(0)
    axes[3].plot(1e6 * times, gather[0], "k", linewidth=1)
    for label, wave, crossings in (("fast", "P", 1), ("its echo", "P", 3), ("slow", "Biot", 1)):
        arrival = 1e6 * (delay + 2 * GAP / SOUND + crossings * THICK / speeds[wave])
        axes[3].axvline(arrival, color="tab:red", linewidth=0.7, linestyle="--")
        axes[3].text(arrival, 1.02, label, ha="center", transform=axes[3].get_xaxis_transform())
    axes[3].set(xlabel="time (µs)", ylabel="p behind the slab (Pa)", xlim=(0, 1e6 * times[-1]))
    figure.savefig(args.output / "figure.png", dpi=90)
