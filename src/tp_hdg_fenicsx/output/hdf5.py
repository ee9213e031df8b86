"""HDF5 files with rows for each cell, which all ranks write together."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.ranks import Comm, on_root, together
from .files import naming, partial
from .summary import FORMAT


def write_hdf5(
    comm: Comm, path: Path, block: slice, total: int, rows: dict[str, Array], extras: dict[str, Any]
) -> None:
    """Collective. Writes small extras, and arrays (cell, ..., column) as tables. This rank has `block` of the cells.

    Rank 0 lays the file out, and each rank writes its own bytes, so h5py need not be built for MPI.
    """

    def lay_out() -> dict[str, int]:
        import h5py

        early, offsets = h5py.h5p.create(h5py.h5p.DATASET_CREATE), {}
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with naming(path), open(partial(path), "w+b") as raw, h5py.File(raw, "w") as file:
            file.attrs["format"] = FORMAT
            for name, value in extras.items():
                file[name] = value
            for name, array in rows.items():
                shape = total * math.prod(array.shape[1:-1]), array.shape[-1]
                offsets[name] = file.create_dataset(
                    name, shape, array.dtype, dcpl=early, fill_time="never"
                ).id.get_offset()
        return offsets

    offsets = on_root(comm, lay_out)
    with together(comm), naming(path), open(partial(path), "r+b") as raw:
        for name, array in rows.items():
            raw.seek(offsets[name] + block.start * array.itemsize * math.prod(array.shape[1:]))
            raw.write(np.ravel(array).data)
        raw.flush()
        os.fsync(raw.fileno())
    on_root(comm, lambda: partial(path).replace(path))
