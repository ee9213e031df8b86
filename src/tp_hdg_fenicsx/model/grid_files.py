"""A grid's samples, read only where they are wanted."""

from typing import Protocol

import numpy as np

from ..support.arrays import Array
from .grid import Grid


class Samples(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[Array, ...], /) -> Array:
        """Some of them, by an array of indices for each axis. They are as stored, without the grid's scale."""


def open_samples(grid: Grid) -> Samples:
    samples: Samples = grid.values
    if grid.file and grid.file.suffix.lower() == ".npy":
        samples = np.load(grid.file, mmap_mode="r")
    elif grid.file:
        samples = np.memmap(grid.file, grid.dtype or "<f4", "r", shape=grid.shape)
    return samples
