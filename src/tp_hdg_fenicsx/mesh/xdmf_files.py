"""Reads a mesh and its tags from XDMF, as DOLFINx and meshio write them."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from dolfinx.cpp.io import perm_vtk
from dolfinx.mesh import CellType

from ..support.arrays import Array
from ..support.errors import CaseError
from .elements import Block

ELEMENTS = {  # XDMF's name: its code in a mixed topology, the cell, the number of nodes
    "polyvertex": (1, "point", 1),
    "polyline": (2, "interval", 2),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quadrilateral", 4),
    "tetrahedron": (6, "tetrahedron", 4),
    "hexahedron": (9, "hexahedron", 8),
    "edge_3": (34, "interval", 3),
    "quadrilateral_9": (35, "quadrilateral", 9),
    "triangle_6": (36, "triangle", 6),
    "tetrahedron_10": (38, "tetrahedron", 10),
    "hexahedron_27": (50, "hexahedron", 27),
}


def read_xdmf(path: Path) -> tuple[Array, list[Block]]:
    """Every grid's elements over the first grid's points. A grid's first whole-numbered cell attribute tags them."""
    try:
        root = ElementTree.parse(path).getroot()
        geometry = root.find(".//Geometry")
        if geometry is None:
            raise CaseError("it has no Geometry")
        points = _data(geometry, path).astype(float).reshape(-1, len(geometry.get("GeometryType", "XYZ")))
        blocks: list[Block] = []
        count = 0
        for grid in root.iter("Grid"):
            if (topology := grid.find("Topology")) is not None:
                parts, tags = _elements(topology, path), _tags(grid, path)
                for cell, nodes, rows in parts:
                    nodes = nodes[:, perm_vtk(CellType[cell], nodes.shape[1])]
                    if tags is None:
                        blocks.append(Block(cell, nodes, (), count + rows))
                        continue
                    for tag in np.unique(tags[rows]):
                        mine = tags[rows] == tag
                        blocks.append(Block(cell, nodes[mine], (int(tag),), count + rows[mine]))
                count += sum(len(rows) for *_, rows in parts)
    except CaseError:
        raise
    except (ElementTree.ParseError, ValueError, KeyError, IndexError, OSError) as error:
        raise CaseError(f"it is no readable XDMF mesh: {error}") from None
    return points, blocks


def _data(parent: ElementTree.Element, path: Path) -> Array:
    item = parent.find("DataItem")
    if item is None or not item.text:
        raise CaseError(f"its {parent.tag} has no data")
    if item.get("Format", "XML") != "HDF":
        return np.array(item.text.split(), float)
    import h5py

    name, _, dataset = item.text.strip().rpartition(":")
    with h5py.File(path.parent / name, "r") as file:
        return file[dataset][()].ravel()


def _tags(grid: ElementTree.Element, path: Path) -> Array | None:
    for attribute in grid.findall("Attribute"):
        if attribute.get("Center") == "Cell" and not (values := _data(attribute, path) % 1).any() and len(values):
            return _data(attribute, path).astype(np.int64)
    return None


def _elements(topology: ElementTree.Element, path: Path) -> list[tuple[str, Array, Array]]:
    """For each type of element: the cell, the nodes, and the elements' places in the topology."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    data = _data(topology, path).astype(np.int64)
    if kind != "mixed":
        if kind not in ELEMENTS:
            raise CaseError(f'it has "{kind}" elements. Supported are {", ".join(ELEMENTS)}')
        _, cell, width = ELEMENTS[kind]
        return [] if cell == "point" else [(cell, data.reshape(-1, width), np.arange(len(data) // width))]
    by_code = {code: (cell, width) for code, cell, width in ELEMENTS.values()}
    found: dict[str, list[tuple[int, ...]]] = {}
    position = row = 0
    while position < len(data):
        cell, width = by_code[data[position]]
        start = position + 1 + (data[position] <= 2)  # points and lines state their length
        found.setdefault(cell, []).append((row, *data[start : start + width]))
        position, row = start + width, row + 1
    return [(cell, np.array(rows)[:, 1:], np.array(rows)[:, 0]) for cell, rows in found.items() if cell != "point"]
