"""Requests to stop, from Ctrl-C or from a job scheduler."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .ranks import Comm


@contextmanager
def noting_signals(received: list[int]) -> Iterator[None]:
    """Notes SIGTERM and Ctrl-C in `received`, so that the run can stop between two steps."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def obey(received: list[int], comm: Comm, message: str) -> None:
    """Collective. If any rank has had a signal, all raise what `except Exception` lets through.

    Ctrl-C gives KeyboardInterrupt. SIGTERM gives SystemExit, with status 1 and one message.
    """
    numbers = set().union(*comm.allgather(set(received)))
    if signal.SIGTERM in numbers:
        raise SystemExit(f"error: {message}" if comm.rank == 0 else 1)
    if numbers:
        raise KeyboardInterrupt(message)
