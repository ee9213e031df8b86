"""Scalar fields that are known by their moments in each cell, as one XDMF grid."""

from pathlib import Path

import numpy as np

from ..hdg.problem import Problem
from ..hdg.quadrature import CellRule
from ..support.arrays import Array
from ..support.ranks import on_root
from .files import replace_text
from .hdf5 import write_hdf5
from .snapshots import lattice, subdivided


def write_densities(path: Path, problem: Problem, moments: dict[str, Array]) -> None:
    """Collective. Writes `path` and its .h5. The moments are against the velocity's polynomials."""
    domain, cells, degree = problem.domain, problem.cells, problem.spaces.degree + 1
    points, upright, mirrored = lattice(cells.shape, max(degree, problem.spaces.order))
    rule, basis = CellRule(cells, degree), cells.shape.basis(degree, points)[0]
    values = rule.project(np.arange(len(cells)), np.stack(list(moments.values()), 1)) @ basis.T
    rows = subdivided(problem, points, upright, mirrored)
    rows |= {name: values[:, i, :, None] for i, name in enumerate(moments)}
    rows = {name: domain.router.to_block(array) for name, array in rows.items()}
    write_hdf5(domain.comm, path.with_suffix(".h5"), domain.router.block, domain.total, rows, {})

    def item(name: str) -> str:
        array = rows[name]
        kind = f'NumberType="{"Float" if array.dtype.kind == "f" else "Int"}" Precision="{array.itemsize}"'
        size = f'Dimensions="{domain.total * array.shape[1]} {array.shape[2]}"'
        return f'<DataItem Format="HDF" {kind} {size}>{path.stem}.h5:/{name}</DataItem>'

    lines = [
        '<?xml version="1.0"?>',
        '<Xdmf Version="3.0"><Domain><Grid GridType="Collection" CollectionType="Temporal">',  # PyVista needs a time
        f'<Grid Name="{path.stem}" GridType="Uniform"><Time Value="0"/>',
        f'<Topology TopologyType="{cells.shape.name.title()}" NumberOfElements="{domain.total * len(upright)}">',
        f'{item("cells")}</Topology><Geometry GeometryType="XYZ">{item("points")}</Geometry>',
        *(
            f'<Attribute Name="{name}" AttributeType="Scalar" Center="{centre}">{item(name)}</Attribute>'
            for name, centre in ({"material": "Cell"} | dict.fromkeys(moments, "Node")).items()
        ),
        "</Grid></Grid></Domain></Xdmf>\n",
    ]
    on_root(domain.comm, lambda: replace_text(path, "\n".join(lines)))
