"""Our side of gradients.py: one gradient as a process of its own.

python benchmarks/gradient_runs.py CASE.toml OBSERVED.npy ANSWER.npz [--set method.degree=6]

OBSERVED is (shot, receiver, time), in u_y. The answer has the derivative by each key, and the peak memory.
"""

import argparse

import numpy as np
from mpi4py import MPI

import tp_hdg_fenicsx as tp
from tp_hdg_fenicsx.support.memory import peak_memory

if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("case", "observed", "answer"):
        cli.add_argument(name)
    cli.add_argument("--set", action="append", default=[], help="a change to the case, as for tp-hdg run")
    args = cli.parse_args()
    found = tp.gradient(tp.load_case(args.case, args.set), np.load(args.observed), columns=["u_y"], quiet=True)
    memory = MPI.COMM_WORLD.allreduce(peak_memory())
    if MPI.COMM_WORLD.rank == 0:
        np.savez(args.answer, memory=memory, **found.material[0])
