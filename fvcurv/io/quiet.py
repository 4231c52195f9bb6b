"""Silence a library's warnings about a file, which the user can do nothing about."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Warning filters are global, so two threads would restore each other's filters on leaving.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def quietly(module: str = "") -> Iterator[None]:
    """Ignore the warnings that are raised in a module, or in any."""
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=module)
        yield
