"""Mesh files, and the faults that they may have."""

import subprocess
import sys

import numpy as np
import pytest
from common import UNIT, WORLD, distance, one_and_three, small_case, traces, write_msh
from dolfinx import io
from dolfinx import mesh as dolfinx_mesh

import tp_hdg_fenicsx as tp

POINTS = [(0, 0), (0.5, 0), (1, 0), (0, 1), (0.5, 1), (1, 1)]
LEFT, RIGHT = [(0, 1, 4), (0, 4, 3)], [(1, 2, 5), (1, 5, 4)]
LINE, TRIANGLE, QUAD = 1, 2, 3
NAMES = [(2, 1, "left"), (2, 2, "right"), (2, 3, "both"), (1, 5, "top"), (1, 6, "fault")]
BLOCKS = [(TRIANGLE, 1, LEFT), (TRIANGLE, 2, RIGHT), (LINE, 5, [(3, 4), (5, 4)]), (LINE, 6, [(1, 4)])]
HALF = {"lower": [0.5, 0], "upper": [1, 1]}


def layered(mesh, region="right", side="top"):
    materials = [tp.Material(**UNIT), tp.Material(**UNIT | {"mu": 2}, region=region)]
    return small_case(mesh=mesh, material=materials, boundary={"where": side, "solid": "free"})


def on_file(path, **names):
    return layered(tp.Mesh(file=path), **names)


@pytest.fixture(scope="module")
def wanted():
    return traces(layered(tp.Mesh(lower=[0, 0], upper=[1, 1], cells=[2, 1]), HALF, "ymax"))


@one_and_three
@pytest.mark.parametrize(
    ("points", "blocks"),
    [
        (POINTS, BLOCKS),
        ([*POINTS, (7, 7)], [*BLOCKS, (TRIANGLE, 3, LEFT + RIGHT)]),
        ([(x, 4, y) for x, y in POINTS], [(kind, tag, [row[::-1] for row in rows]) for kind, tag, rows in BLOCKS]),
        (POINTS, [(QUAD, 1, [(0, 1, 4, 3)]), *BLOCKS[1:]]),
    ],
    ids=["plain", "unused node, cells in two groups", "xz plane, clockwise", "mixed cells"],
)
def test_a_gmsh_file_gives_the_boxs_answer(points, blocks, wanted, folder):
    path = write_msh(folder / "mesh.msh", points, blocks, NAMES)
    assert distance(traces(on_file(path)), wanted) < 1e-9
    assert distance(traces(on_file(path, region=2, side=5)), wanted) < 1e-9


@pytest.mark.parametrize(("version", "binary", "order"), [(2.2, 1, 1), (4.1, 0, 2), (4.1, 1, 1)])
def test_formats_that_gmsh_writes(version, binary, order, wanted, folder):
    script = f"""
import gmsh
gmsh.initialize(); gmsh.option.setNumber("General.Terminal", 0); geo = gmsh.model.geo
for x, y in {POINTS}: geo.addPoint(x, y, 0, 9)
for a, b in [(1, 2), (2, 3), (4, 5), (5, 6), (1, 4), (2, 5), (3, 6)]: geo.mesh.setTransfiniteCurve(geo.addLine(a, b), 2)
for loop in ([1, 6, -3, -5], [2, 7, -4, -6]):
    geo.mesh.setTransfiniteSurface(geo.addPlaneSurface([geo.addCurveLoop(loop)]), "Right")
geo.synchronize()
for dim, tags, name in [(2, [1, 2], "both"), (2, [2], "right"), (1, [3, 4], "top")]:
    gmsh.model.addPhysicalGroup(dim, tags, name=name)
gmsh.model.mesh.generate(2); gmsh.model.mesh.setOrder({order})
gmsh.option.setNumber("Mesh.MshFileVersion", {version}); gmsh.option.setNumber("Mesh.Binary", {binary})
gmsh.write("mesh.msh")
"""
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    assert distance(traces(on_file(folder / "mesh.msh")), wanted) < 1e-9


@one_and_three
def test_xdmf_with_tags(folder):
    mesh = dolfinx_mesh.create_unit_square(WORLD, 4, 4)
    mesh.topology.create_connectivity(1, 2)
    with io.XDMFFile(WORLD, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(mesh)
        for dim, marker, value in ((2, lambda x: x[0] > 0.49, 2), (1, lambda x: x[1] > 0.99, 5)):
            tags = dolfinx_mesh.meshtags(mesh, dim, dolfinx_mesh.locate_entities(mesh, dim, marker), value)
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, mesh.geometry)
    assert (
        distance(
            traces(on_file(folder / "mesh.xdmf", region=2, side=5)), traces(layered(small_case().mesh, HALF, "ymax"))
        )
        < 1e-9
    )


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_an_unstructured_box_follows_the_materials(cell):
    d = 2 if cell in ("triangle", "quadrilateral") else 3
    layer = tp.Material(**UNIT, region={"lower": [-5] * d, "upper": [0.37, 5, 5][:d]})
    mesh = tp.Mesh(lower=[0] * d, upper=[1] * d, size=0.3, cell_type=cell)
    problem = tp.Simulation(small_case(d, mesh=mesh, material=[tp.Material(**UNIT), layer])).plan.problem
    assert problem.cells.measure(problem.material == 1, *problem.cells.shape.quadrature(4)).sum() == pytest.approx(0.37)


@one_and_three
@pytest.mark.parametrize(
    ("points", "blocks", "message"),
    [
        (
            [*POINTS, (0.5, 0), (0.5, 1)],
            [(TRIANGLE, 1, LEFT), (TRIANGLE, 2, [(6, 2, 5), (6, 5, 7)])],
            r"nodes at \(0.5, 0.5\)",
        ),
        (
            [*POINTS, (0.49, 0.3)],
            [(TRIANGLE, 1, LEFT), (TRIANGLE, 2, [(1, 2, 6), (2, 5, 6), (5, 4, 6)])],
            r"at \(0.5, 0.5\) .* a gap or an overlap",
        ),
        (POINTS, [*BLOCKS, (TRIANGLE, 1, [(0, 1, 2)])], r"\(0.5, 0\) is degenerate"),
        ([*POINTS[:4], (1.4, 0.9), POINTS[5]], BLOCKS, "tangled"),
        (POINTS, [(QUAD, 1, [(0, 1, 3, 5)])], "tangled"),
        (POINTS, BLOCKS[2:], "no 2D or 3D cells"),
    ],
    ids=["duplicate nodes", "hanging node off its facet", "flat cell", "overlap", "bow tie", "lines only"],
)
def test_a_faulty_mesh_is_refused_with_the_place(points, blocks, message, folder):
    with pytest.raises(tp.CaseError, match=message):
        tp.Simulation(on_file(write_msh(folder / "mesh.msh", points, blocks, NAMES)))


@one_and_three
def test_names_that_are_not_there(folder):
    path = write_msh(folder / "mesh.msh", POINTS, BLOCKS, NAMES)
    for case, message in [
        (on_file(path, side="sky"), r"boundary\[1\].where: the mesh has no boundary 'sky'.*'top'"),
        (on_file(path, side="fault"), "lies inside the mesh"),
        (on_file(path, region="rigth"), "no region 'rigth'.*'right'"),
        (
            on_file(path).replace(material=tp.Material(**UNIT, region="left")),
            "has no material. It is in the region 'right'",
        ),
    ]:
        with pytest.raises(tp.CaseError, match=message):
            tp.Simulation(case)


def test_files_that_are_no_mesh(folder):
    whole = write_msh(folder / "mesh.msh", POINTS, BLOCKS, NAMES).read_text()
    for name, text, message in [
        ("a.msh", "Point(1) = {0, 0, 0};", "no Gmsh mesh"),
        ("b.msh", whole[:-40], "cut short"),
        ("c.xdmf", "<Xdmf", "XDMF"),
    ]:
        (folder / name).write_text(text)
        with pytest.raises(tp.CaseError, match=message):
            tp.Simulation(on_file(folder / name))


@one_and_three
def test_points_outside_and_within_round_off():
    with pytest.raises(tp.CaseError, match=r'receiver "far" at \(1.3, 1.4\) is outside the mesh, by 0.5\b'):
        tp.Simulation(small_case(receiver={"name": "far", "position": [1.3, 1.4]}))
    values = traces(small_case(), [[1, 0.6], [1 + 1e-13, 0.6]])["u"]
    assert np.allclose(values[:, 0], values[:, 1], rtol=1e-8, atol=0)


def test_a_case_that_cannot_fit_is_refused_before_it_is_built():
    with pytest.raises(tp.CaseError, match=r"needs about .* GB of memory"):
        tp.Simulation(small_case(3, mesh={"cells": [2000] * 3}))


@pytest.mark.parametrize("dim", [2, 3])
def test_serendipity_cells_are_completed(dim, folder):
    script = f"""
import gmsh
gmsh.initialize(); gmsh.option.setNumber("General.Terminal", 0); occ, mesh = gmsh.model.occ, gmsh.model.mesh
occ.addRectangle(0, 0, 0, 1, 1) if {dim} == 2 else occ.addBox(0, 0, 0, 1, 1, 1); occ.synchronize()
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5); gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
mesh.setTransfiniteAutomatic(); mesh.generate({dim}); mesh.setOrder(2); gmsh.write("mesh.msh")
"""
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    cells = tp.Simulation(small_case(dim, mesh=tp.Mesh(file=folder / "mesh.msh"))).plan.domain.cells
    assert cells.shape.order == 2
    assert np.allclose(cells.measure(slice(None), cells.shape.element.points, 1), 1 / len(cells))
