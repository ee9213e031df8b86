"""checkpoint.h5: the state in the mesh's own cell order, with the identity of its case."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..mesh.domain import Domain
from ..solvers.shifted import Work
from ..support.arrays import Array
from ..support.errors import CaseError
from ..support.ranks import together
from .hdf5 import write_hdf5
from .summary import FORMAT


@dataclass(frozen=True)
class Checkpoint:
    step: int
    state: Array  # (cell, unknown), for this rank's cells
    work: Work  # the time integrals in energy.csv
    initial_energy: float
    seismometers: Array
    identity: dict[str, Any]


def write_checkpoint(path: Path, domain: Domain, checkpoint: Checkpoint) -> None:
    """Collective."""
    extras = vars(checkpoint) | {"identity": json.dumps(checkpoint.identity)}
    del extras["state"]
    rows = {"state": domain.router.to_block(checkpoint.state)}
    write_hdf5(domain.comm, path, domain.router.block, domain.total, rows, extras)


def read_checkpoint(path: Path, domain: Domain, check: Callable[[dict[str, Any]], None]) -> Checkpoint:
    """Collective. `check` gets the stored identity before the state is read."""
    import h5py

    with together(domain.comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                if file.attrs["format"] > FORMAT:
                    raise CaseError(
                        f"{path} has format {file.attrs['format']}, from a later release. Upgrade to resume"
                    )
                check(identity := json.loads(file["identity"][()]))
                state = file["state"][domain.router.block]
                step, work, energy, memory = (
                    file[key][()] for key in ("step", "work", "initial_energy", "seismometers")
                )
        except (OSError, KeyError) as error:
            raise CaseError(f"cannot resume: {path} is damaged ({error})") from None
    return Checkpoint(int(step), domain.router.from_block(state), Work(*work), float(energy), memory, identity)
