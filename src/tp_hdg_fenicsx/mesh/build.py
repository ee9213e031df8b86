"""From the mesh that a case states to a distributed Domain."""

from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as dolfinx_mesh

from ..case.mesh import DIMENSION, Mesh, box_cell_type
from ..support.arrays import Array
from ..support.errors import CaseError
from ..support.ranks import Comm, Router, together
from .arrays import Groups, MeshArrays
from .boxes import structured_box
from .cells import Cells
from .defects import check_cells, check_joints
from .domain import Domain
from .elements import join_blocks
from .gmsh_files import read_msh, unstructured_box
from .reference import Shape
from .xdmf_files import read_xdmf


def build_domain(table: Mesh, boxes: list[Array], comm: Comm) -> Domain:
    """Collective. An unstructured box follows `boxes`, each a pair of corners."""
    try:
        if table.dolfinx is not None:
            return _adopt(table)
        if table.cells:
            corners = np.array(table.lower), np.array(table.upper)
            domain = distribute(structured_box(*corners, np.array(table.cells), box_cell_type(table), comm), comm)
            with together(comm):
                check_cells(domain.cells)
            return domain
        with together(comm):
            raw = _read(table, boxes) if comm.rank == 0 else None
    except CaseError as error:
        raise CaseError(f"{table.file}: {error.reason}" if table.file else error.reason, ("mesh",)) from None
    outline = comm.bcast(raw and replace(raw, points=raw.points[:0], cells=raw.cells[:0], regions={}, sides={}))
    return distribute(raw or outline, comm)


def _read(table: Mesh, boxes: list[Array]) -> MeshArrays:
    if table.file is None:
        assert table.size
        made = unstructured_box(np.array(table.lower), np.array(table.upper), table.size, box_cell_type(table), boxes)
        raw = join_blocks(*made)
    else:
        reader = {".msh": read_msh, ".xdmf": read_xdmf, ".xmf": read_xdmf}.get(table.file.suffix.lower())
        if reader is None:
            raise CaseError("a mesh file must be Gmsh's .msh or .xdmf")
        if not table.file.is_file():
            raise CaseError("there is no such file")
        try:
            raw = join_blocks(*reader(table.file))
        except PermissionError as error:
            raise CaseError(f"cannot read it: {error.strerror}") from None
    shape = Shape(raw.cell, raw.order)
    cells = Cells(shape, raw.points[raw.cells], raw.cells[:, : len(shape.vertices)])
    check_cells(cells)
    check_joints(cells)
    return raw


def distribute(raw: MeshArrays, comm: Comm) -> Domain:
    """Collective. Partitions a mesh. Its groups, if it has any, are on rank 0, with all its cells."""
    dim = DIMENSION[raw.cell]
    element = basix.ufl.element("Lagrange", raw.cell, raw.order, basix.LagrangeVariant.equispaced, shape=(dim,))
    counts = comm.allgather(len(raw.cells))
    start, total = sum(counts[: comm.rank]), sum(counts)

    def in_turn(_comm: Any, ranks: int, *_: Any) -> Any:
        owners = (start + np.arange(len(raw.cells))) * ranks // total
        return graph.adjacencylist(owners.astype(np.int32)[:, None])._cpp_object

    # Graph partitioners can hang on a handful of cells.
    partitioner = in_turn if total < 16 * comm.size else None
    cells, points = np.ascontiguousarray(raw.cells, np.int64), np.ascontiguousarray(raw.points, float)
    domain = Domain(dolfinx_mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner))
    router = Router(comm, domain.index, slice(start, start + len(cells)))

    def deal(groups: Groups, width: int) -> Groups:
        dealt = {}
        for key in comm.bcast(list(groups)):
            members = np.zeros((len(cells), width), bool)
            members.flat[groups.get(key, [])] = True
            dealt[key] = np.flatnonzero(router.from_block(members))
        return dealt

    domain.regions = deal(raw.regions, 1)
    domain.sides |= deal(raw.sides, len(domain.shape.facets))
    domain.notes = raw.notes
    return domain


def _adopt(table: Mesh) -> Domain:
    mesh = table.dolfinx
    if DIMENSION.get(mesh.topology.cell_name()) != mesh.geometry.dim or mesh.geometry.cmaps[0].degree > 2:
        raise CaseError(f"a DOLFINx mesh must be flat, of order 1 or 2, and of cells {', '.join(DIMENSION)}")
    domain = Domain(mesh)
    with together(domain.comm):
        check_cells(domain.cells)

    def groups(tags: Any, entities: Array, dim: int) -> Groups:
        if tags is None:
            return {}
        if tags.dim != dim:
            raise CaseError(f"expected tags of dimension {dim}, got {tags.dim}")
        values = sorted(set().union(*domain.comm.allgather(np.unique(tags.values).tolist())))
        return {value: np.flatnonzero(np.isin(entities, tags.find(value))) for value in values}

    domain.regions = groups(table.cell_tags, np.arange(len(domain.cells)), domain.dim)
    domain.sides |= groups(table.facet_tags, domain.parent_facets, domain.dim - 1)
    return domain
