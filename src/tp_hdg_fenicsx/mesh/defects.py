"""Finds the defects in a mesh that would give wrong waves without a sign of trouble."""

import numpy as np

from ..support.arrays import Array, chunks, distinct
from ..support.errors import CaseError, place
from .cells import Cells
from .reference import Shape


def check_cells(cells: Cells) -> None:
    """Refuses a cell that is flat, or that folds over itself."""
    shape = cells.shape
    points = (
        shape.centre[None]
        if shape.affine
        else shape.centre + 0.999 * (Shape(shape.name, 4).element.points - shape.centre)
    )
    for part in chunks(len(cells), 2**14):
        volumes = np.linalg.det(cells.jacobians(part, points)) * np.sign(cells.determinants[part, None])
        flat = np.abs(cells.determinants[part]) <= 1e-10 * cells.radii[part] ** shape.dim
        for defect, found in (("degenerate: it has no volume", flat), ("tangled: it folds over", volumes.min(1) <= 0)):
            for cell in np.flatnonzero(found)[:1]:
                raise CaseError(f"the cell at {place(cells.centres[part][cell])} is {defect}")


def check_joints(cells: Cells) -> None:
    """Refuses cells that overlap, and cells that touch without sharing a facet. It needs the whole mesh."""
    shape = cells.shape
    corners = cells.vertex_numbers[:, shape.facets].reshape(-1, shape.facets.shape[1])
    first, inverse = distinct(np.sort(corners, 1))
    counts = np.bincount(inverse)

    def centres(facets: Array) -> Array:
        return cells.on_facets(*np.divmod(facets, len(shape.facets)), shape.facet.centre[None])[0][:, 0]

    overlapping = (counts > 2) | (np.abs(np.bincount(inverse, cells.signs.ravel())) > 1)
    for point in centres(first[overlapping][:1]):
        raise CaseError(f"the mesh is tangled: cells overlap at {place(point)}")
    outer = first[counts == 1]
    points = centres(outer)
    hits = cells.locate(points)
    walls = np.unique(hits.point[hits.cell != outer[hits.point] // len(shape.facets)])
    if len(walls):
        raise CaseError(
            f"cells touch without sharing their nodes at {place(points[walls[0]])}, one of {len(walls)} such places. "
            "Duplicate or hanging nodes would act as a hidden wall. In Gmsh, Coherence merges them"
        )
