"""Receivers: single ones, lines of them, and station lists."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np

from ..support.errors import CaseError, under
from ..support.schema import MaybePath, MaybePoint, MaybeText, Table, optional, whole
from ..support.text_files import Row, read_table
from .physics import AXES
from .source import check_shape

MAX_RECEIVERS = 1_000_000
type Stations = list[tuple[str, tuple[float, ...]]]


class Receiver(Table):
    """One receiver (`name`, `position`), a line (`name`, `start`, `end`, `count`), or a station list (`file`)."""

    name: MaybeText = None
    position: MaybePoint = None
    start: MaybePoint = None
    end: MaybePoint = None
    count: Annotated[int | None, optional(whole(2))] = None
    file: MaybePath = None

    def _check(self) -> None:
        given = self._given("name", "position", "start", "end", "count", "file")
        if given not in (["name", "position"], ["name", "start", "end", "count"], ["file"]):
            raise CaseError(f"give name and position; or name, start, end and count; or file. Got: {', '.join(given)}")
        if (self.count or 0) > MAX_RECEIVERS:
            raise CaseError(f"the limit is {MAX_RECEIVERS:,} receivers", ("count",))


def stations(receivers: Sequence[Receiver], dim: int) -> dict[str, tuple[float, ...]]:
    """Every receiver's position, by a name that is safe as a file name."""
    found: dict[str, tuple[float, ...]] = {}
    taken: set[str] = set()
    for number, receiver in enumerate(receivers):
        with under("receiver", number):
            for name, position in _expand(receiver, dim):
                if re.search(r"[/\\]|^[.=+@-]", name) or not name.isprintable() or not 0 < len(name.encode()) <= 200:
                    rule = "1 to 200 bytes, no slash, and none of . = + - @ first"
                    raise CaseError(
                        f'"{name}" cannot name a file or a spreadsheet cell. The rule is: {rule}', ("name",)
                    )
                if name.casefold() in taken:
                    raise CaseError(f'two receivers are named "{name}" (case is ignored)', ("name",))
                taken.add(name.casefold())
                found[name] = position
    return found


def _expand(receiver: Receiver, dim: int) -> Stations:
    for key in ("position", "start", "end"):
        check_shape(getattr(receiver, key), (dim,), key)
    if receiver.file:
        return _read_stations(receiver.file, dim)
    if receiver.position:
        return [(str(receiver.name), receiver.position)]
    points = np.linspace(np.array(receiver.start), np.array(receiver.end), receiver.count or 0).tolist()
    digits = max(3, len(str(receiver.count)))
    return [(f"{receiver.name}{number:0{digits}d}", tuple(point)) for number, point in enumerate(points, 1)]


def _read_stations(path: Path, dim: int) -> Stations:
    above, rows = read_table(path)
    if {"total", "sum"} & set(rows[-1].labels):
        raise rows[-1].fault("this looks like a row of totals. Remove it, or give the station another name")
    headers = [row for row in above if "x" in row.labels and len(row.cells) >= dim]
    if headers and not {"burial", "network"} <= set(headers[-1].labels):
        return _by_header(headers[-1], rows, dim)
    width = len(rows[0].cells)
    if width == 6:
        return _specfem(rows, dim)
    if width == dim + 1:
        if all(row.numbers == width for row in rows) and not all(row.cells[0].isdigit() for row in rows):
            raise rows[0].fault(f"{width} numbers, but the mesh is {dim}D. Add a header such as name,x,y")
        if (
            above
            and len(above[-1].cells) == width
            and {"y", "z", "lat", "latitude", "northing"} & {above[-1].labels[1]}
        ):
            raise above[-1].fault("name the coordinate columns x, y and z, so that their order is known")
        return [(row.cells[0], tuple(row.number(1 + axis) for axis in range(dim))) for row in rows]
    columns = ",".join(["name", *AXES[:dim]])
    raise rows[0].fault(f"expected the columns {columns}, or the six of a SPECFEM STATIONS file, got {width}")


def _by_header(header: Row, rows: list[Row], dim: int) -> Stations:
    labels = header.labels
    if len(labels) < len(rows[0].cells):
        hint = "With decimal commas, separate the columns by semicolons"
        raise rows[0].fault(f"{len(rows[0].cells)} columns, where the header has {len(labels)}. {hint}")
    axes = [axis for axis in AXES if axis in labels]
    if dim == 2 and len(axes) == 3:  # a section given in three coordinates: the one that is zero throughout goes
        axes = next((list(AXES.replace(a, "")) for a in "zy" if not any(r.number(labels.index(a)) for r in rows)), axes)
    if len(axes) != dim or any(labels.count(axis) > 1 for axis in axes):
        raise header.fault(f"the mesh is {dim}D, so the header needs {', '.join(AXES[:dim])}, once each")
    name = next((labels.index(title) for title in ("name", "station", "receiver", "id") if title in labels), None)
    if name is None and labels[0] not in AXES:
        name = 0
    if name is not None and name >= len(rows[0].cells):
        raise rows[0].fault("the name is missing")
    return [
        (f"R{number:03d}" if name is None else row.cells[name], tuple(row.number(labels.index(a)) for a in axes))
        for number, row in enumerate(rows, 1)
    ]


def _specfem(rows: list[Row], dim: int) -> Stations:
    """Station, network, then x z (2D) or y x (3D), elevation and burial. In 3D, z is elevation less burial."""
    repeated = len({row.cells[0] for row in rows}) < len(rows)
    found: Stations = []
    for row in rows:
        a, b, elevation, burial = (row.number(column) for column in range(2, 6))
        name = f"{row.cells[1]}.{row.cells[0]}" if repeated else row.cells[0]
        found.append((name, (a, b) if dim == 2 else (b, a, elevation - burial)))
    return found
