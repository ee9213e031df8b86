"""The paper's two layers, (L3) on the left and (L4) on the right, at 0.1, 0.3 and 0.5 s."""

from common import ROOT, options, snapshot_experiment
from shear_source import case, rock

import tp_hdg_fenicsx as tp

args = options(__doc__)
changes = {"name": "L4", "mu": 9e9, "lambda_": 4e9, "alpha": 0.9514, "beta": 2.4857e4, "a0": 4.1017}
stiff = tp.Material(**dict(rock) | changes | {"region": {"lower": (750, 0), "upper": (1500, 1500)}})
layered = case.replace(material=[rock, stiff], time={"end": 0.5}, output={"snapshot_times": (0.1, 0.3, 0.5)})
snapshot_experiment(layered.replace(method={"degree": 2}) if args.quick else layered, args.output)

if ROOT:  # S waves leave along the x axis, and a crest lies half a wavelength from a trough
    grid, halves = tp.Results(args.output).snapshot(0.5), []
    for side in (0, 1500):
        line = grid.sample_over_line((750, 751, 0), (side, 751, 0), resolution=750)
        u_y = line["u"][100:, 1]  # one value a metre, clear of the source
        halves.append(abs(u_y.argmax() - u_y.argmin()))
    lengths, speeds = halves[1] / halves[0], (stiff.mu / rock.mu) ** 0.5
    print(f"In L4 the S wave is {lengths:.2f} times as long as in L3, and {speeds:.2f} times as fast.")
