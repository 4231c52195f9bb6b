"""Take turns with other processes at a shared folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold a lock on the file, which the system releases if the process is killed.

    Yields whether that worked. Windows, read-only folders and some cluster file systems have none.
    """
    with ExitStack() as stack:
        held = False
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(stack.enter_context(path.open("w")), fcntl.LOCK_EX)
            held = True
        yield held
