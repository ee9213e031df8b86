"""The product against the same method in NGSolve, in turn on the same two cores. It prints tables in Markdown.

python benchmarks/run.py --peer-python PYTHON_WITH_NGSOLVE [PART ...]
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import gmsh
import numpy as np
from measure import CASES, bandwidth, misfit, peer, product, row, table

import tp_hdg_fenicsx as tp

ITERATIVE = 'solver.type="iterative"'
PHASES = ("mesh", "condense", "factorise", "cells", "traces", "energy", "output")
UNSTRUCTURED = {"paper-shear": 53.7, "full-space-2d": 54}  # sizes that give at least as many cells as the box


class Benchmark:
    def __init__(self, python, repeats, scratch):
        self.python, self.repeats, self.scratch = python, repeats, scratch
        self.runs, self.cache = {}, None

    def ours(self, label, case, *settings, ranks=2, large=False):
        """The median run, after one with an empty compile cache. A large run is made once, after its small twin."""
        folder = self.scratch / f"run{len(self.runs)}"
        self.cache = self.cache if large else {"TP_HDG_CACHE": f"{folder}-cache"}
        count = 1 if large else 1 + self.repeats
        runs = [product(case, folder / str(i), *settings, ranks=ranks, environment=self.cache) for i in range(count)]
        run = runs[0] if large else sorted(runs[1:], key=lambda run: run.seconds)[self.repeats // 2]
        run.cold, self.runs[label] = runs[0].seconds, run
        return run

    def against(self, label, ours, theirs, apart):
        speed, memory = theirs.seconds / ours.seconds, ours.memory / theirs.memory
        times = f"{ours.seconds:.1f} ({ours.cold:.1f})", f"{theirs.seconds:.1f}", f"**{speed:.1f}×**"
        row(label, *times, f"{ours.memory / 1e9:.2f}", f"{theirs.memory / 1e9:.2f}", f"**{memory:.2f}**", apart)

    def peers(self):
        table("case", "ours, s (cold)", "peer, s", "faster", "ours, GB", "peer, GB", "memory", "u differs by")
        for name in ("paper-shear", "full-space-2d", "full-space-3d"):
            case = CASES / f"{name}.toml"
            ours, theirs = self.ours(name, case), peer(self.python, case, self.scratch / name)
            self.against(name, ours, theirs, agreement(ours.traces(), theirs.traces(), 1e-3))
            if name in UNSTRUCTURED:
                loose = with_unlike_cells(case, UNSTRUCTURED[name], self.scratch)
                ours = self.ours(f"{name}, unstructured", loose)
                self.against(f"{name}, unstructured", ours, theirs, agreement(ours.traces(), theirs.traces(), 1e-2))

    def accuracy(self):
        table(
            "u within 1e-3 of exact", "ours, s (cold)", "peer, s", "faster", "ours, GB", "peer, GB", "memory", "misfits"
        )
        case = CASES / "full-space-2d.toml"
        exact = tp.full_space(tp.load_case(case), np.linspace(0, 0.64, 1601))
        ours = self.ours("within 1e-3", case, "solver.tolerance=1e-6", 'time={integrator="chain6", step=0.032}')
        paper = (
            'method={scheme="paper", degree=7}',
            'time={integrator="crank-nicolson", step=0.0008}',
            "mesh.cells=[30,30]",
        )
        theirs = peer(self.python, case, self.scratch / "accuracy", *paper)
        misfits = f"{agreement(ours.traces(), exact, 1e-3)}, {misfit(theirs.traces(), exact):.1e}"
        self.against("full-space-2d", ours, theirs, misfits)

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
            if label.removesuffix(", unstructured") in UNSTRUCTURED and run.summary["solver"]["type"] == "direct":
                solver, seconds = run.summary["solver"], run.summary["seconds"]
                cells, factor = 2 * run.summary["sizes"]["cell_matrix_bytes"], 2 * 8 * solver["factor_entries"]
                pairs = (cells, seconds["cells"]), (factor, seconds["traces"]), (cells + factor, stepping(run))
                row(
                    label,
                    f"{(cells + factor) / 1e6:.0f}",
                    *(f"{size * solver['solves'] / time / peak:.0%}" for size, time in pairs),
                )


def with_unlike_cells(case, size, folder):
    """A copy of a case on an unstructured mesh. Gmsh makes most triangles congruent, so the inner nodes are shaken."""
    box, random = tp.load_case(case).mesh, np.random.default_rng(0)
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.occ.addRectangle(*box.lower, 0, *np.subtract(box.upper, box.lower))
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    tags, points, _ = gmsh.model.mesh.getNodes(2)
    for tag, point in zip(tags, points.reshape(-1, 3), strict=True):
        gmsh.model.mesh.setNode(tag, point + np.r_[0.05 * size * random.uniform(-1, 1, 2), 0], [])
    gmsh.write(str(folder / f"{case.stem}.msh"))
    gmsh.finalize()
    (folder / case.name).write_text(
        re.sub(r"lower = .*\nupper = .*\ncells = .*", f'file = "{case.stem}.msh"', case.read_text())
    )
    return folder / case.name


def stepping(run):
    return sum(run.summary["seconds"][phase] for phase in ("cells", "traces", "energy", "stages", "output"))


def a_step(run):
    return stepping(run) / run.summary["time"]["steps"]


def agreement(traces, reference, limit):
    if not (distance := misfit(traces, reference)) <= limit:
        sys.exit(f"the answers differ by {distance:.1e}, and the limit is {limit}")
    return f"{distance:.1e}"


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
    cli.add_argument("parts", nargs="*", choices=["peers", "accuracy", "scaling", "iterations"], help="default: all")
    cli.add_argument("--peer-python", default=sys.executable)
    cli.add_argument("--repeats", type=int, default=3, help="of each of the product's warm runs")
    args = cli.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(args.peer_python, args.repeats, Path(scratch))
        for part in args.parts or ["peers", "scaling", "iterations", "accuracy"]:
            getattr(benchmark, part)()
        benchmark.phases()
