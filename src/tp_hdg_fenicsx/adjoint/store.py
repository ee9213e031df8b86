"""Room for the solves of a few shots: in memory where they fit, and else in files."""

import math
import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..planning.cost import gigabytes
from ..support.arrays import Array
from ..support.errors import CaseError
from ..support.memory import memory_limits, pooled_memory
from ..support.ranks import Comm, together

USABLE = 0.7  # of the memory
BLOCK_BYTES = 2**30  # shots go together only while their solves fit in this


class Room(NamedTuple):
    """How many shots go at a time, the bytes that each takes over all ranks, and whether those lie on disk."""

    width: int
    each: float
    on_disk: bool


def find_room(numbers: int, others: float, width: int, comm: Comm, scratch: Path | None) -> Room:
    """Collective. `numbers` is what this rank keeps of a shot, and `others` the bytes that all ranks need besides."""
    each = comm.allreduce(8.0 * numbers)
    spare = USABLE * pooled_memory(comm.allgather(memory_limits(MPI.Get_processor_name()))) - others
    if each <= spare and scratch is None:
        return Room(max(min(width, int(min(spare, BLOCK_BYTES) / max(each, 1))), 1), each, False)
    folder, machine = scratch or Path(tempfile.gettempdir()), MPI.Get_processor_name()
    here = sum(size for name, size in comm.allgather((machine, 8.0 * numbers)) if name == machine)
    with together(comm):
        if not folder.is_dir():
            raise CaseError(f"{folder} is not a folder", ("scratch",))
        if here > (free := shutil.disk_usage(folder).free):
            raise CaseError(
                f"a shot's solves take {gigabytes(each)}, the memory has {gigabytes(max(spare, 0))} to spare and "
                f"{folder} has {gigabytes(free)}. Give a larger folder as scratch, or use fewer cells or less time"
            )
    return Room(1, each, True)


class Store:
    """Numbered buffers, which are used again from shot to shot. Their files have no names, and so never stay behind."""

    def __init__(self, on_disk: bool, scratch: Path | None) -> None:
        self._on_disk, self._scratch = on_disk, scratch
        self._buffers: dict[int, Array] = {}

    def arrays(self, number: int, shapes: list[tuple[int, ...]]) -> list[Array]:
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        if len(self._buffers.get(number, ())) < max(ends[-1], 1):
            self._buffers.pop(number, None)
            self._buffers[number] = self._allocate(max(ends[-1], 1))
        return [self._buffers[number][ends[i] : ends[i + 1]].reshape(shape) for i, shape in enumerate(shapes)]

    def _allocate(self, size: int) -> Array:
        if not self._on_disk:
            return np.empty(size)
        with tempfile.TemporaryFile(dir=self._scratch) as file:
            os.posix_fallocate(file.fileno(), 0, 8 * size)  # a full disk is then an error, and no crash later
            return np.asarray(np.memmap(file, float, "r+", shape=size))
