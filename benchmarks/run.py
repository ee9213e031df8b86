"""The product against the same method in NGSolve, in turn on the same two cores. It prints tables in Markdown.

python benchmarks/run.py --peer-python PYTHON_WITH_NGSOLVE [ROW ...]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import CASES, agreement, bandwidth, faster, median, misfit, peer, product, row, table
from shaken import with_unlike_cells

import tp_hdg_fenicsx as tp

ITERATIVE = 'solver.type="iterative"'
PHASES = ("mesh", "condense", "factorise", "cells", "traces", "energy", "output")
BOXES = "paper-shear", "full-space-2d", "full-space-3d"
UNLIKE = {"unlike-7": "paper-shear", "unlike-4": "full-space-2d"}
ROWS = *BOXES, *UNLIKE, "accuracy"
# The cheapest settings found that bring u in full-space-2d within 1e-3 of the exact solution.
CHEAPEST = (
    'mesh={cells=[21,21], cell_type="quadrilateral"}',
    "method.degree=5",
    'time={integrator="laguerre", accuracy=1e-3, step=0.002}',
)
PAPERS = 'method={scheme="paper", degree=7}', 'time={integrator="crank-nicolson", step=0.0008}', "mesh.cells=[30,30]"


class Benchmark:
    def __init__(self, python, repeats, scratch):
        self.python, self.repeats, self.scratch = python, repeats, scratch
        self.runs, self.peers, self.cache = {}, {}, None

    def ours(self, label, case, *settings, ranks=2, large=False):
        """The median run, after one with an empty compile cache. A large run is made once, after its small twin."""
        folder = self.scratch / f"run{len(self.runs)}"
        self.cache = self.cache if large else {"TP_HDG_CACHE": f"{folder}-cache"}
        count = 1 if large else 1 + self.repeats
        runs = [product(case, folder / str(i), *settings, ranks=ranks, environment=self.cache) for i in range(count)]
        run = runs[0] if large else median(runs[1:])
        run.cold, self.runs[label] = runs[0].seconds, run
        return run

    def theirs(self, name, *settings):
        if (key := (name, settings)) not in self.peers:
            folder = self.scratch / f"peer{len(self.peers)}"
            self.peers[key] = peer(self.python, CASES / f"{name}.toml", folder, *settings)
        return self.peers[key]

    def compare(self, name):
        """One of ROWS. The peer always runs on the box, since it gains nothing from cells that are alike."""
        if name == "accuracy":
            label, case = "u within 1e-3", CASES / "full-space-2d.toml"
            exact = tp.full_space(tp.load_case(case), np.linspace(0, 0.64, 1601))
            ours = self.ours(label, case, *CHEAPEST)
            apart = f"from exact: ours {agreement(ours.traces(), exact, 1e-3)}"
            theirs = self.theirs(case.stem, *PAPERS)
            apart += f", peer {misfit(theirs.traces(), exact):.1e}"
        else:
            label, case = name, CASES / f"{UNLIKE.get(name, name)}.toml"
            if name in UNLIKE:
                label, case = f"{case.stem}, unlike", with_unlike_cells(case, self.scratch)
            ours, theirs = self.ours(label, case), self.theirs(case.stem)
            apart = agreement(ours.traces(), theirs.traces(), 1e-2 if name in UNLIKE else 1e-3)
        times = f"{ours.seconds:.1f} ({ours.cold:.1f})", f"{theirs.seconds:.1f}", faster(ours, theirs)
        memory = f"{ours.memory / 1e9:.2f}", f"{theirs.memory / 1e9:.2f}", f"**{ours.memory / theirs.memory:.2f}**"
        row(label, *times, *memory, apart)

    def scaling(self):
        table("from, to", "trace unknowns", "s", "ratio", "GB", "ratio", "iterations")
        flat, solid = CASES / "full-space-2d.toml", CASES / "full-space-3d.toml"
        cubes = [
            self.ours(
                f"3D, {n}³×6",
                solid,
                "method.degree=2",
                f"mesh.cells={[n] * 3}",
                f"time={{step={0.375 / n}, end={7.5 / n}}}",
                ITERATIVE,
                large=n > 6,
            )
            for n in (6, 13)
        ]
        growth("3D, k = 2, 20 steps: 6³×6, 13³×6", *cubes, lambda run: run.seconds)
        for solver in ("auto", "direct", "iterative"):
            squares = [
                self.ours(
                    f"2D, {n}²×2, {solver}",
                    flat,
                    f"mesh.cells={[n] * 2}",
                    f"time={{step={0.36 / n}, end={10.8 / n}}}",
                    f'solver.type="{solver}"',
                    large=n > 36,
                )
                for n in (36, 114)
            ]
            growth(f"2D, k = 4, a step, {solver}: 36²×2, 114²×2", *squares, a_step)
        for name in ("full-space-2d", "paper-shear"):
            two = self.runs.get(name) or self.ours(name, CASES / f"{name}.toml")
            one = self.ours(f"{name}, one rank", CASES / f"{name}.toml", ranks=1)
            growth(f"{name}: two ranks, one", two, one, lambda run: run.seconds)
        line = 'receiver=[{name="R", start=[-800, 33], end=[800, 33], count=1000}]'
        many = self.ours("full-space-2d, 1000 receivers", flat, line)
        growth("full-space-2d: 3 receivers, 1000", self.runs["full-space-2d"], many, lambda run: run.seconds)

    def iterations(self):
        """In 3D with k = 1, from a guess that knows the last solve alone. P crosses about a cell in a step."""
        counts = 3, 6, 12
        table("CG iterations a solve", *(f"h = 1/{n}" for n in counts))
        solid = ["source.position=[0,0,0]", "source.moment=[[1,2,0],[2,0,1],[0,1,3]]", "receiver=[]", "method.degree=1"]
        solid += [ITERATIVE, "solver.petsc_options={ksp_guess_fischer_model='2,1'}"]
        for label, name, side, speed in (("unit", "full-space-3d", 2, 1.5), ("rock", "full-space-2d", 800, 2500)):
            for key in ("cells", "size"):
                found = []
                for n in counts:
                    cut = f"cells={[n] * 3}" if key == "cells" else f"size={side / n}"
                    mesh = f"mesh={{lower={[-side / 2] * 3}, upper={[side / 2] * 3}, {cut}}}"
                    time = f"time={{step={side / n / speed}, end={side / n / speed}}}"
                    run = product(CASES / f"{name}.toml", self.scratch / "iterations", *solid, mesh, time)
                    found.append(f"{run.summary['solver']['mean_iterations']:.0f}")
                row(f"{label}, {'box' if key == 'cells' else 'unstructured'}", *found)

    def phases(self):
        table("seconds on rank 0", "solver", *PHASES, "the rest", "estimated GB", "GB")
        for label, run in self.runs.items():
            seconds = [run.summary["seconds"][phase] for phase in PHASES]
            memory = run.summary["estimated_memory"] / 1e9, run.memory / 1e9
            row(
                label,
                run.summary["solver"]["type"],
                *(f"{x:.2f}" for x in (*seconds, run.seconds - sum(seconds), *memory)),
            )
        peak = bandwidth()
        table(f"share of {peak / 1e9:.0f} GB/s", "MB a solve", "cell matrices", "factor", "whole step")
        for label, run in self.runs.items():
            if label.removesuffix(", unlike") in BOXES and run.summary["solver"]["type"] == "direct":
                solver, seconds = run.summary["solver"], run.summary["seconds"]
                cells, factor = run.summary["sizes"]["cell_matrix_bytes"], 2 * 8 * solver["factor_entries"]
                pairs = (cells, seconds["cells"]), (factor, seconds["traces"]), (cells + factor, stepping(run))
                row(
                    label,
                    f"{(cells + factor) / 1e6:.0f}",
                    *(f"{size * solver['solves'] / time / peak:.0%}" for size, time in pairs),
                )


def stepping(run):
    return sum(run.summary["seconds"][phase] for phase in ("cells", "traces", "energy", "stages", "output"))


def a_step(run):
    return stepping(run) / run.summary["time"]["steps"]


def growth(label, small, large, seconds):
    def both(measure, form):
        return ", ".join(format(measure(run), form) for run in (small, large))

    row(
        label,
        both(lambda run: run.summary["sizes"]["trace_unknowns"], "d"),
        both(seconds, ".3g"),
        f"**{seconds(large) / seconds(small):.2f}**",
        both(lambda run: run.memory / 1e9, ".2f"),
        f"{large.memory / small.memory:.1f}",
        both(lambda run: run.summary["solver"]["mean_iterations"], ".0f"),
    )


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("rows", nargs="*", choices=[*ROWS, "scaling", "iterations"], help="default: all")
    cli.add_argument("--peer-python", default=sys.executable)
    cli.add_argument("--repeats", type=int, default=3, help="of each of the product's warm runs")
    args = cli.parse_args()
    if args.repeats < 1:
        cli.error("--repeats must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(args.peer_python, args.repeats, Path(scratch))
        wanted = args.rows or [*ROWS, "scaling", "iterations"]
        if rows := [name for name in wanted if name in ROWS]:
            table("case", "ours, s (cold)", "peer, s", "faster (CPU)", "ours, GB", "peer, GB", "memory", "u differs by")
        for name in rows:
            benchmark.compare(name)
        if "scaling" in wanted:
            benchmark.scaling()
        if "iterations" in wanted:
            benchmark.iterations()
        benchmark.phases()
