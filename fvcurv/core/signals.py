"""Leave a host program's signal handlers as they are."""

import ctypes
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

_ROOM = 512  # bytes, more than any system's struct sigaction


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Undo whatever the block does to the signal handlers.

    MPI takes SIGHUP and SIGUSR1 when it starts, and PETSc a dozen more. Python's ``signal`` module
    does not know of handlers that were set from C, so this goes through the C library.
    """
    if os.name != "posix":
        yield
        return
    sigaction = ctypes.CDLL(None).sigaction
    saved = {int(number): ctypes.create_string_buffer(_ROOM) for number in signal.Signals}
    readable = [number for number, action in saved.items() if sigaction(number, None, action) == 0]
    try:
        yield
    finally:
        for number in readable:
            sigaction(number, saved[number], None)
