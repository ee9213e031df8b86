"""A distributed mesh with its facet mesh, its regions and its sides."""

import math
from typing import Any

import numpy as np
from dolfinx import geometry
from dolfinx import mesh as dolfinx_mesh
from mpi4py import MPI

from ..model.physics import AXES
from ..support.arrays import Array
from ..support.errors import CaseError, place
from ..support.ranks import Comm, Router, reduced, share
from .arrays import Groups
from .cells import Cells, Hits
from .reference import Shape


class Domain:
    """The cells that this rank owns. Making one is collective.

    `index` numbers them as the input did. `facets` gives, for each cell and local facet, the cell of the facet mesh.
    Regions list cells, and sides list cell · (facets a cell) + local facet.
    """

    def __init__(self, mesh: dolfinx_mesh.Mesh) -> None:
        self.mesh, topology = mesh, mesh.topology
        self.comm: Comm = mesh.comm
        self.shape = shape = Shape(topology.cell_name(), mesh.geometry.cmaps[0].degree)
        self.dim = d = shape.dim
        count, self.total = topology.index_map(d).size_local, topology.index_map(d).size_global
        nodes = mesh.geometry.dofmaps[0][:count]
        numbers = mesh.geometry.input_global_indices[nodes[:, : len(shape.vertices)]]
        self.cells = Cells(shape, mesh.geometry.x[nodes, :d].astype(float), numbers)
        self.index = _input_order(topology)[:count]
        if self.comm.allreduce((len(self.index), int(self.index.sum())), _add) != (
            self.total,
            math.comb(self.total, 2),
        ):
            self.index = np.arange(*topology.index_map(d).local_range)
        self.router = Router(self.comm, self.index, share(self.total, self.comm))

        topology.create_connectivity(d - 1, d)
        topology.create_connectivity(d, d - 1)
        in_parent = topology.index_map(d - 1)
        every = np.arange(in_parent.size_local + in_parent.num_ghosts, dtype=np.int32)
        self.facet_mesh, self.facet_to_parent = dolfinx_mesh.create_submesh(mesh, d - 1, every)[:2]
        self.facet_map = self.facet_mesh.topology.index_map(d - 1)
        self.parent_facets = topology.connectivity(d, d - 1).array.reshape(-1, len(shape.facets))[:count]
        self.facets = self.facet_to_parent.sub_topology_to_topology(every, True)[self.parent_facets]
        self.exterior = np.isin(self.parent_facets, dolfinx_mesh.exterior_facet_indices(topology))

        points = mesh.geometry.x[:, :d]
        self.lower = reduced(self.comm, points.min(0, initial=np.inf), MPI.MIN)
        self.upper = reduced(self.comm, points.max(0, initial=-np.inf), MPI.MAX)
        self.regions: Groups = {}
        self.sides = self._box_sides()
        self.notes: list[str] = []

    def _box_sides(self) -> Groups:
        outer = np.flatnonzero(self.exterior)
        cell, local = np.divmod(outer, len(self.shape.facets))
        corners = self.cells.origin[cell, None] + self.cells.nodes[cell[:, None], self.shape.facets[local]]
        slack = 1e-6 * self.cells.sizes[cell, None]
        sides: Groups = {"all": outer}
        for axis in range(self.dim):
            for end, bound in (("min", self.lower), ("max", self.upper)):
                side = outer[(np.abs(corners[..., axis] - bound[axis]) <= slack).all(1)]
                if self.comm.allreduce(len(side)):
                    sides[AXES[axis] + end] = side
        return sides

    def locate(self, positions: Any, labels: list[str]) -> tuple[Hits, Array]:
        """Collective. This rank's cells that touch the points, and how many do on all ranks. Each point needs one."""
        points = np.array(positions, float).reshape(-1, self.dim)
        hits = self.cells.locate(points)
        counts = reduced(self.comm, np.bincount(hits.point, minlength=len(points)))
        for lost in np.flatnonzero(counts == 0)[:1]:
            raise CaseError(
                f"{labels[lost]} at {place(points[lost])} is outside the mesh, by {self._distance(points[lost]):.4g}. "
                f"The mesh spans {place(self.lower)} to {place(self.upper)}"
            )
        return hits, counts

    def _distance(self, point: Array) -> float:
        cells, padding = self.cells, ((0, 0), (0, 3 - self.dim))
        gaps = np.linalg.norm(cells.centres - point, axis=1)
        near = np.flatnonzero(gaps - cells.radii <= gaps.min(initial=np.inf))
        near = near[np.argsort(gaps[near])[:5000]]
        hulls = [np.pad((point - cells.origin[cell] - cells.nodes[cell]) / gaps[cell], padding) for cell in near]
        steps = [np.linalg.norm(geometry.compute_distance_gjk(np.zeros((1, 3)), hull)) for hull in hulls]
        return float(self.comm.allreduce(np.min(steps * gaps[near], initial=np.inf), MPI.MIN))


def _input_order(topology: dolfinx_mesh.Topology) -> Array:
    try:
        return np.array(topology.original_cell_index, np.int64)
    except RuntimeError:  # a submesh has none
        return np.zeros(0, np.int64)


def _add(a: tuple[int, int], b: tuple[int, int]) -> tuple[int, int]:
    return a[0] + b[0], a[1] + b[1]
