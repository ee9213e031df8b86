"""How much memory the ranks may use, and how much this process took."""

import math
import resource
import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil


class Limit(NamedTuple):
    """The bytes that all processes on a machine, or in one of its control groups, may hold together."""

    name: str
    size: float


def memory_limits(machine: str, root: Path = Path("/")) -> list[Limit]:
    """This process's limits, from the machine's down to its own control group's. Containers and Slurm set those."""
    limits = [Limit(machine, float(psutil.virtual_memory().total))]
    with suppress(OSError):  # only Linux has control groups
        limits += [Limit(str(file.parent), _size(file)) for file in _limit_files(root)]
    return limits


def pooled_memory(ranks: Iterable[list[Limit]]) -> float:
    """The bytes that ranks with these limits may hold in all. A limit that several of them share counts once."""
    inside = defaultdict(list)
    for outermost, *rest in ranks:
        inside[outermost].append(rest)
    return sum(min(limit.size, pooled_memory(rest) if all(rest) else math.inf) for limit, rest in inside.items())


def _limit_files(root: Path) -> list[Path]:
    """Of each group from the top one in view to this process's. Version 1 comes first: it takes memory from 2."""
    groups, mounts = (
        (root / "proc/self" / name).read_text(errors="surrogateescape").splitlines() for name in ("cgroup", "mountinfo")
    )
    own = {
        name: PurePosixPath(path) for _, names, path in (g.split(":", 2) for g in groups) for name in names.split(",")
    }
    for system, controller, file in (("cgroup", "memory", "memory.limit_in_bytes"), ("cgroup2", "", "memory.max")):
        for mount in mounts if controller in own else ():
            _, _, _, top, folder, *fields = mount.split(" ")
            kind, _, options = fields[fields.index("-") + 1 :][:3]
            if kind == system and controller in ("", *options.split(",")):
                below = own[controller].relative_to(top).parts if own[controller].is_relative_to(top) else ()
                return [root.joinpath(folder.lstrip("/"), *below[:depth], file) for depth in range(len(below) + 1)]
    return []


def _size(file: Path) -> float:
    try:
        return float(file.read_text())
    except (OSError, ValueError):  # "max", or a group that does not control memory
        return math.inf


def peak_memory() -> int:
    """The most bytes that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
