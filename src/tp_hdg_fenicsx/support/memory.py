"""How much memory the machine has, and how much this process took."""

import resource
from pathlib import Path

import psutil


def memory_limit() -> float:
    """The bytes of this machine, within its container's limit."""
    limit = float(psutil.virtual_memory().total)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        path = Path("/sys/fs/cgroup", name)
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limit = min(limit, int(text))
    return limit


def peak_memory() -> int:
    """The most bytes that this process has held."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
