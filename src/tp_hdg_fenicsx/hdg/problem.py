"""A case's materials and boundary conditions laid onto the cells of a mesh."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..mesh.arrays import Groups
from ..mesh.domain import Domain
from ..mesh.outline import ground
from ..model.boundary import ABSORBING, CONDITIONS, ROLLER, Boundary, stated
from ..model.material import Box, Material
from ..model.medium import Medium, Sites, resolve
from ..model.waves import impedance
from ..support.arrays import Array, distinct, flatten
from ..support.errors import CaseError, place, under
from ..support.ranks import together
from .spaces import Spaces


class Problem:
    """Making one is collective.

    `medium` has the distinct materials of this rank, and `medium_row` and `material` give each cell's row there and
    its entry in the case. For each velocity, `condition` gives every (cell, facet) the code of its
    condition, or −1 inside, and `entry` gives the boundary entry that set it, or −1.
    """

    def __init__(
        self,
        domain: Domain,
        spaces: Spaces,
        materials: Sequence[Material],
        boundaries: Sequence[Boundary],
        reference_time: float | None,
    ) -> None:
        self.domain, self.spaces, self.cells, self.comm = domain, spaces, domain.cells, domain.comm
        self.notes = list(domain.notes)
        self._lay_materials(materials)
        self._lay_boundaries(boundaries)
        self.reference_time = reference_time or self._crossing_time() / (2 * np.pi)

    def with_reference_time(self, reference_time: float) -> "Problem":
        other = copy.copy(self)
        other.reference_time = reference_time
        return other

    def _lay_materials(self, materials: Sequence[Material]) -> None:
        domain, centres = self.domain, self.cells.centres
        self.material, self.medium_row = np.full((2, len(centres)), -1)
        media: list[Medium] = []
        with together(self.comm):
            for number, material in enumerate(materials):
                with under("material", number, "region"):
                    self.material[self._region(material.region)] = number
            for cell in np.flatnonzero(self.material < 0)[:1]:
                homes = ", ".join(repr(key) for key, cells in domain.regions.items() if cell in cells)
                hint = f"It is in the region {homes}" if homes else "A material with no region goes everywhere"
                raise CaseError(f"the cell at {place(centres[cell])} has no material. {hint}", ("material",))
            for number, material in enumerate(materials):
                mine = np.flatnonzero(self.material == number)
                with under("material", number):
                    medium = resolve(
                        material, self.spaces.physics, Sites(centres[mine], domain.index[mine], domain.total)
                    )
                self.medium_row[mine] = sum(map(len, media)) + (np.arange(len(mine)) if len(medium) > 1 else 0)
                media.append(medium)
        whole = Medium.join(media)
        first, inverse = distinct(np.concatenate([flatten(array) for array in whole.arrays()], 1))
        used, self.medium_row = np.unique(inverse[self.medium_row], return_inverse=True)
        self.medium = whole[first[used]]
        counts = self.comm.allreduce(np.bincount(self.material, minlength=len(materials)))
        for number in np.flatnonzero(counts == 0).tolist():
            self.notes.append(f"material[{number + 1}] has no cells: its region is empty, or later materials cover it.")

    def _region(self, region: object) -> Array:
        centres = self.cells.centres
        if region is None:
            return np.arange(len(centres))
        if isinstance(region, Box):
            return np.flatnonzero(((centres >= region.lower) & (centres <= region.upper)).all(1))
        if callable(region):
            return np.flatnonzero(np.broadcast_to(region(centres.T), len(centres)))
        assert isinstance(region, tuple)
        return np.concatenate([_group(self.domain.regions, key, "region") for key in region])

    def _lay_boundaries(self, boundaries: Sequence[Boundary]) -> None:
        exterior, velocities = self.domain.exterior, self.spaces.physics.velocities
        default = {c.velocity: c.code for c in reversed(CONDITIONS)}
        self.condition = {v: np.where(exterior, default[v], -1).astype(np.int8) for v in velocities}
        self.entry = {v: np.full(exterior.shape, -1, np.int32) for v in velocities}
        for number, boundary in enumerate(boundaries):
            with under("boundary", number, "where"):
                facets = np.concatenate([self.side(key) for key in boundary.where])
            changes = {c.velocity: c.code for c in stated(boundary) if c.velocity in velocities}
            if changes:  # a side absorbs in all its fields or in none
                reopened = facets[self.condition["u"].flat[facets] == ABSORBING]
                for velocity in velocities:
                    self.condition[velocity].flat[reopened], self.entry[velocity].flat[reopened] = default[velocity], -1
            for velocity, code in (dict.fromkeys(velocities, ABSORBING) if boundary.absorbing else changes).items():
                self.condition[velocity].flat[facets], self.entry[velocity].flat[facets] = code, number
        self.absorbing, self.rollers = self.condition["u"] == ABSORBING, self.condition["u"] == ROLLER.code

    def side(self, key: str | int) -> Array:
        """Collective. The facets that a boundary entry means by a name or a tag."""
        facets = (
            self.surface if key == "surface" else _group(self.domain.sides | {"surface": np.zeros(0)}, key, "boundary")
        )
        facets = facets[self.domain.exterior.flat[facets]]
        if not self.comm.allreduce(len(facets)):
            raise CaseError(f"{key!r} lies inside the mesh, and conditions hold only on its boundary")
        return facets

    @cached_property
    def surface(self) -> Array:
        """Collective. The mesh's own group of that name, or else the ground."""
        return self.domain.sides["surface"] if "surface" in self.domain.sides else ground(self.domain)

    def _crossing_time(self) -> float:
        speed = self.comm.allreduce(np.sqrt(self.medium.modulus / self.medium.rho).max(initial=0), MPI.MAX)
        return float(np.linalg.norm(self.domain.upper - self.domain.lower) / speed)

    def fixed_traces(self) -> Array:
        """Which trace unknowns are prescribed, as (cell, facet, unknown)."""
        fixed = np.zeros((*self.domain.exterior.shape, self.spaces.trace.size), bool)
        essential = [condition.code for condition in CONDITIONS if condition.essential]
        for velocity, codes in self.condition.items():
            fixed[..., self.condition_rows(velocity).ravel()] = np.isin(codes, essential)[..., None]
        # The forms take the tangential part of a roller's û, which the components other than the most normal one span.
        cell, local = np.nonzero(self.rollers)
        rows = self.condition_rows("u")[np.abs(self.cells.normals(cell, local)).argmax(1)]
        fixed[cell[:, None], local[:, None], rows] = True
        return fixed

    def condition_rows(self, velocity: str) -> Array:
        """The unknowns of a facet that a condition acts on: all of û, or a flux's normal part."""
        return self.spaces.trace.rows(velocity)[: None if velocity == "u" else 1]

    def classes(self) -> Array:
        """A number for each cell, equal for cells whose matrices are, to eleven digits of their shapes."""
        cells = self.cells
        exponent = np.round(np.log2(cells.radii) + 0.123)
        shape = np.round(flatten(cells.nodes) * 2 ** (38 - exponent[:, None]))
        return distinct(np.c_[self.medium_row, self.absorbing, self.rollers, cells.permutations, exponent, shape])[1]

    def _weights(self, medium: Medium) -> Array:
        """The penalty's weight on u and on each flux."""
        modulus, time = medium.modulus[:, None], self.reference_time
        stiffness = 1 / (np.einsum("nii->ni", medium.storage) + medium.coupling**2 / modulus)
        inertia = np.einsum("nmii->nm", medium.inertia + time * medium.drag) / medium.dim
        weights = np.c_[time * modulus, np.sqrt(stiffness * inertia) if self.spaces.upwind else time * stiffness]
        return np.ones_like(weights) if self.spaces.scheme == "paper" else weights

    def impedance(self, cells: Array, local: Array) -> Array:
        """What absorbing facets put on (û, q̂·n, r̂·n)."""
        return impedance(self.medium[self.medium_row[cells]], self.cells.normals(cells, local), self.reference_time)

    def form_data(self, which: Array) -> Array:
        """`Spaces.data_shapes` for some cells, as (cell, facet, value)."""
        medium, corners = self.medium[self.medium_row[which]], self.cells.facet_corners(which)
        of_cell = vars(medium) | {"compliance": np.linalg.inv(medium.stiffness), "weight": self._weights(medium)}
        of_facet = {
            "degree": np.full(corners.shape[:2], self.spaces.degree),
            "h": np.linalg.norm(corners[:, :, :, None] - corners[:, :, None], axis=4).max((2, 3)),
            "sign": self.cells.signs[which],
            "roller": self.rollers[which],
            "edge": corners[:, :, 1] - corners[:, :, 0],
            "impedance": np.zeros((*corners.shape[:2], *self.spaces.data_shapes["impedance"])),
        }
        cell, local = np.nonzero(self.absorbing[which])
        if len(cell):
            of_facet["impedance"][cell, local] = self.impedance(which[cell], local)
        parts = [
            of_facet[name].reshape(*corners.shape[:2], -1)
            if name in of_facet
            else flatten(of_cell[name])[:, None].repeat(corners.shape[1], 1)
            for name in self.spaces.data_shapes
        ]
        return np.concatenate(parts, 2)


def _group(groups: Groups, key: str | int, kind: str) -> Array:
    if key not in groups:
        known = ", ".join(map(repr, sorted(groups, key=lambda name: (isinstance(name, int), name)))) or "none"
        raise CaseError(f"the mesh has no {kind} {key!r}. It has: {known}")
    return groups[key]
