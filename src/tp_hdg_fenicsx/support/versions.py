"""The versions of the libraries that a run stands on."""

import platform
from importlib import metadata

import numpy as np


def versions() -> dict[str, str]:
    import dolfinx
    import petsc4py
    from mpi4py import MPI

    return {
        "tp-hdg-fenicsx": metadata.version("tp-hdg-fenicsx"),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "dolfinx": dolfinx.__version__,
        "petsc4py": petsc4py.__version__,
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
    }
