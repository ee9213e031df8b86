"""Meshes in which no two cells are alike."""

import re

import gmsh
import numpy as np

import tp_hdg_fenicsx as tp

SHAKE = 0.1  # the most that a node moves along each axis, in cells


def with_unlike_cells(case, folder, *settings):
    """A copy of a 2D case in `folder`, on a Gmsh file that holds its box with the inner nodes moved at random."""
    box, random = tp.load_case(case, settings).mesh, np.random.default_rng(0)
    extent = np.subtract(box.upper, box.lower)
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    surface = gmsh.model.occ.addRectangle(*box.lower, 0, *extent)
    gmsh.model.occ.synchronize()
    for side in range(4):
        gmsh.model.mesh.setTransfiniteCurve(side + 1, box.cells[side % 2] + 1)
    gmsh.model.mesh.setTransfiniteSurface(surface)
    if box.cell_type == "quadrilateral":
        gmsh.model.mesh.setRecombine(2, surface)
    gmsh.model.mesh.generate(2)
    tags, points, _ = gmsh.model.mesh.getNodes(2)
    for tag, point in zip(tags, points.reshape(-1, 3), strict=True):
        gmsh.model.mesh.setNode(tag, point + np.r_[SHAKE * extent / box.cells * random.uniform(-1, 1, 2), 0], [])
    gmsh.write(str(folder / f"{case.stem}.msh"))
    gmsh.finalize()
    (folder / case.name).write_text(
        re.sub(r"lower = .*\nupper = .*\ncells = .*", f'file = "{case.stem}.msh"', case.read_text())
    )
    return folder / case.name
