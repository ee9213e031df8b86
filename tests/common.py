"""Materials, cases and meshes that several tests use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import tp_hdg_fenicsx as tp
from tp_hdg_fenicsx.mesh.arrays import MeshArrays
from tp_hdg_fenicsx.mesh.boxes import structured_box
from tp_hdg_fenicsx.mesh.build import distribute
from tp_hdg_fenicsx.mesh.reference import Shape

ROOT = Path(__file__).parents[1]
WORLD = MPI.COMM_WORLD
CELLS = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
one_and_three = pytest.mark.parallel([1, 3])

UNIT = {"rho_s": 1.5, "rho_f": 1.0, "porosity": 0.5, "tortuosity": 2.0, "viscosity": 1.0, "permeability": 0.2}
UNIT |= {"mu": 0.5, "lambda_": 0.4, "alpha": 0.8, "c0": 1.0, "beta": 0.6, "a0": 1.5, "b0": 0.3}
UNIT |= {"conductivity": 0.5, "relaxation_time": 0.8}
ROCK = {"rho_s": 2650.0, "rho_f": 1000.0, "porosity": 0.3, "tortuosity": 2.0, "viscosity": 1e-3, "permeability": 1e-12}
ROCK |= {"mu": 1.885e9, "lambda_": 4.433e8, "alpha": 0.7143, "c0": 1.3684e-10, "beta": 4.8571e4, "a0": 4.1695}
ROCK |= {"b0": 1.3684e-5, "conductivity": 1.5e4, "relaxation_time": 1.5e-2}
PULSE = tp.Wavelet(type="ricker", frequency=2, delay=0.7)

CASE_FILE = """\
[mesh]
lower = [0, 0]
upper = [1, 1]
cells = [3, 3]
[method]
degree = 1
[time]
end = 0.5
step = 0.05
[[material]]
name = "unit"
{material}
[[source]]
position = [0.4, 0.5]
force = [1.0, 0.5]
wavelet = {{ type = "ricker", frequency = 2, delay = 0.3 }}
[[receiver]]
name = "a"
position = [0.7, 0.6]
""".format(material="\n".join(f"{key.rstrip('_')} = {value}" for key, value in UNIT.items()))


def small_case(dim=2, **changes):
    """A Gaussian force in the unit square or cube."""
    case = tp.Case(
        mesh=tp.Mesh(lower=[0] * dim, upper=[1] * dim, cells=[4 if dim == 2 else 2] * dim),
        method=tp.Method(degree=1),
        time=tp.Time(end=1, step=0.05),
        material=tp.Material(**UNIT),
        source=tp.Source(position=[0.4, 0.45, 0.3][:dim], width=0.1, force=[1, 0.5, -0.3][:dim], wavelet=PULSE),
        receiver=[tp.Receiver(name="a", position=[0.7, 0.6, 0.2][:dim]), tp.Receiver(name="b", position=[0.5] * dim)],
    )
    return case.replace(**changes)


def traces(case, points=None, comm=WORLD):
    """Each field at the receivers, or at some points, as (time, point, component)."""
    points, rows = points or [receiver.position for receiver in case.receiver], []
    tp.Simulation(case, comm).run(observers=[lambda simulation: rows.append(simulation.evaluate(points))], quiet=True)
    return {field: np.array([row[field] for row in rows]) for field in rows[0]}


def distance(got, wanted):
    """The largest relative L² distance of any field or column that is not zero."""
    return max(
        np.linalg.norm(got[key] - wanted[key]) / np.linalg.norm(wanted[key]) for key in wanted if np.any(wanted[key])
    )


def scrambled(cell, count, distortion=0.0, seed=0, order=1):
    """The unit square or cube with its cells, its vertices and each cell's own vertices in random order."""
    shape, random = Shape(cell), np.random.default_rng(seed)
    d = shape.dim
    box = structured_box(np.zeros(d), np.ones(d), np.full(d, count), cell, MPI.COMM_SELF)
    points = box.points + distortion / count * random.uniform(-1, 1, box.points.shape) * (box.points % 1 > 0)

    def symmetry():
        if shape.simplex:
            return random.permutation(d + 1)
        return (
            np.abs(shape.vertices[:, random.permutation(d)] - random.integers(2, size=d)) @ 2 ** np.arange(d)
        ).astype(int)

    cells = np.array([vertices[symmetry()] for vertices in random.permutation(box.cells)])
    if order == 2:  # bends the cells inside, and leaves the sides flat
        nodes = Shape(cell).element.tabulate(0, Shape(cell, 2).element.points)[0, :, :, 0] @ points[cells]
        points, cells = np.unique(nodes.reshape(-1, d).round(12) + 0, axis=0, return_inverse=True)
        points, cells = points + 0.04 * np.sin(2 * np.pi * points).prod(1, keepdims=True), cells.reshape(len(nodes), -1)
    numbers = random.permutation(len(points))
    return MeshArrays(cell, order, points[np.argsort(numbers)], numbers[cells])


def as_dolfinx(raw, comm=WORLD):
    share = slice(None if comm.rank == 0 else 0)
    return distribute(MeshArrays(raw.cell, raw.order, raw.points[share], raw.cells[share]), comm).mesh


def varied_problem(raw, physics, scheme, degree):
    """Anisotropic rock that differs from cell to cell, within absorbing sides, so that every block is there."""
    mesh = as_dolfinx(raw)
    dim = mesh.topology.dim
    varied = {"mu": lambda x: 1 + x[0], "permeability": np.eye(dim) + 0.3, "conductivity": np.eye(dim) - 0.2}
    case = small_case(
        dim,
        physics=physics,
        mesh=mesh,
        method={"scheme": scheme, "degree": degree},
        material=tp.Material(**UNIT | varied),
        boundary={"where": "all", "absorbing": True},
    )
    return tp.Simulation(case).plan.problem


def write_msh(path, points, blocks, names=()):
    """Gmsh 2.2. A block is (element type, physical tag, rows of nodes from 0); a name is (dimension, tag, text)."""
    elements = [f"{kind} 2 {tag} 1 " + " ".join(str(n + 1) for n in row) for kind, tag, rows in blocks for row in rows]
    nodes = [" ".join(map(repr, [*map(float, point), 0.0][:3])) for point in points]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    lines += [
        "$PhysicalNames",
        str(len(names)),
        *(f'{d} {tag} "{text}"' for d, tag, text in names),
        "$EndPhysicalNames",
    ]
    for section, rows in (("Nodes", nodes), ("Elements", elements)):
        lines += [f"${section}", str(len(rows)), *(f"{i} {row}" for i, row in enumerate(rows, 1)), f"$End{section}"]
    if WORLD.rank == 0:
        path.write_text("\n".join(lines) + "\n")
    WORLD.Barrier()
    return path


def start(*words, ranks=1, cwd=None, environment=None, **options):
    """Starts a program of this environment, as a user would."""
    folder = Path(sys.executable).parent
    env = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"} | (environment or {})
    command = [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), *map(str, words)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=cwd, env=env, text=True, **pipes, **options)


def finish(*words, **options):
    """Runs a program to its end, and returns its status, output and errors."""
    process = start(*words, **options)
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    return process.returncode, output, errors


def assert_same_results(got, wanted):
    assert max(distance(got.trace(name), wanted.trace(name)) for name in wanted.receivers) < 1e-9
    assert distance(got.energy(), {key: value for key, value in wanted.energy().items() if key != "residual"}) < 1e-9
    assert got.snapshot_times == wanted.snapshot_times
    assert (
        max(distance(got.snapshot(t).point_data, wanted.snapshot(t).point_data) for t in wanted.snapshot_times[1:])
        < 1e-9
    )


def saved(folder, text, encoding="utf-8"):
    (folder / "file").write_bytes(text.encode(encoding))
    return folder / "file"
