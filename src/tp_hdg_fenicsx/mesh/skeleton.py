"""Distributed cells, and how they join."""

import numpy as np
from dolfinx import la
from dolfinx import mesh as dolfinx_mesh

from ..support.arrays import Array
from ..support.ranks import Comm, Router, share
from .cells import Cells


class Skeleton:
    """The cells that this rank owns, with their facet mesh. Making one is collective.

    Cell i is the DOLFINx mesh's local cell `order[i]`, and has the number `index[i]` on any number of ranks.
    `facets` gives, for each cell and local facet, the cell of the facet mesh.
    `tile_sorts` is 0 for a facet with traces of its own, and else equal for those that lie alike in a larger one.
    """

    def __init__(self, mesh: dolfinx_mesh.Mesh, cells: Cells, order: Array, index: Array) -> None:
        self.mesh, self.cells, self.order, self.index = mesh, cells, order, index
        self.comm: Comm = mesh.comm
        self.shape, self.dim = cells.shape, cells.shape.dim
        topology, d = mesh.topology, self.dim
        self.total = topology.index_map(d).size_global
        self.router = Router(self.comm, index, share(self.total, self.comm))

        topology.create_connectivity(d - 1, d)
        topology.create_connectivity(d, d - 1)
        in_parent = topology.index_map(d - 1)
        every = np.arange(in_parent.size_local + in_parent.num_ghosts, dtype=np.int32)
        self.facet_mesh, self.facet_to_parent = dolfinx_mesh.create_submesh(mesh, d - 1, every)[:2]
        self.facet_map = self.facet_mesh.topology.index_map(d - 1)
        self.parent_facets = topology.connectivity(d, d - 1).array.reshape(-1, len(self.shape.facets))[order]
        self.facets = self.facet_to_parent.sub_topology_to_topology(every, True)[self.parent_facets]
        self.exterior = np.isin(self.parent_facets, dolfinx_mesh.exterior_facet_indices(topology))
        self.tile_sorts = np.zeros(self.facets.shape, int)

    def facet_sums(self, values: Array) -> Array:
        """Collective. For values (cell, facet, n), the sum over both sides of each facet, in the same shape."""
        total = la.vector(self.facet_map, values.shape[2])
        rows = total.array.reshape(-1, values.shape[2])
        np.add.at(rows, self.facets, values)
        total.scatter_reverse(la.InsertMode.add)
        total.scatter_forward()
        return np.array(rows[self.facets])
