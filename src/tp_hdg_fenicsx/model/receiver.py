"""Receivers: single ones, lines of them, and station lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..support.errors import CaseError, under
from ..support.schema import MaybeDepth, MaybePath, MaybePlace, MaybeText, Table, optional, whole
from .source import check_position
from .station_files import Place, StationFile, read_stations

MAX_RECEIVERS = 1_000_000


class Receiver(Table):
    """One receiver (`name`, `position`), a line (`name`, `start`, `end`, `count`), or a station list (`file`).

    With a `depth` below the surface, positions leave out their last coordinate, and a line follows the ground.
    """

    name: MaybeText = None
    position: MaybePlace = None
    start: MaybePlace = None
    end: MaybePlace = None
    depth: MaybeDepth = None
    count: Annotated[int | None, optional(whole(2))] = None
    file: MaybePath = None

    def _check(self) -> None:
        given = self._given("name", "position", "start", "end", "count", "file")
        if given not in (["name", "position"], ["name", "start", "end", "count"], ["file"]):
            raise CaseError(f"give name and position; or name, start, end and count; or file. Got: {', '.join(given)}")
        if self.file and self.depth is not None:
            raise CaseError("a station list has its own positions. Give it the columns name, x and depth", ("depth",))
        if (self.count or 0) > MAX_RECEIVERS:
            raise CaseError(f"the limit is {MAX_RECEIVERS:,} receivers", ("count",))


@dataclass(frozen=True)
class Stations:
    places: dict[str, Place]  # by names that are safe as file names
    files: list[StationFile]


def stations(receivers: Sequence[Receiver], dim: int) -> Stations:
    found = Stations({}, [])
    taken: set[str] = set()
    for number, receiver in enumerate(receivers):
        with under("receiver", number):
            if receiver.file:
                found.files.append(read_stations(receiver.file, dim))
            for name, place in found.files[-1].stations if receiver.file else _expand(receiver, dim):
                if re.search(r"[/\\]|^[.=+@-]", name) or not name.isprintable() or not 0 < len(name.encode()) <= 200:
                    rule = "1 to 200 bytes, no slash, and none of . = + - @ first"
                    raise CaseError(
                        f'"{name}" cannot name a file or a spreadsheet cell. The rule is: {rule}', ("name",)
                    )
                if name.casefold() in taken:
                    raise CaseError(f'two receivers are named "{name}" (case is ignored)', ("name",))
                taken.add(name.casefold())
                found.places[name] = place
    return found


def _expand(receiver: Receiver, dim: int) -> list[tuple[str, Place]]:
    for key in ("position", "start", "end"):
        check_position(getattr(receiver, key), receiver.depth, dim, key)
    if receiver.position:
        return [(str(receiver.name), Place(receiver.position, receiver.depth))]
    points = np.linspace(np.array(receiver.start), np.array(receiver.end), receiver.count or 0).tolist()
    digits = max(3, len(str(receiver.count)))
    return [
        (f"{receiver.name}{number:0{digits}d}", Place(tuple(point), receiver.depth))
        for number, point in enumerate(points, 1)
    ]
