"""Turn whatever a library raises on a file into an InputError that names the cause."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fvcurv.errors import InputError
from fvcurv.io.query import FieldNeeded


@contextmanager
def blaming(action: str, path: Path) -> Iterator[None]:
    try:
        yield
    except Warning:  # the host has made warnings errors
        raise
    except Exception as error:
        message = f"cannot {action} {path}: {' '.join(_cause(error, path).split())}"
        if isinstance(error, FieldNeeded):
            raise FieldNeeded(message, error.names) from None
        raise InputError(message) from error


def _cause(error: BaseException, path: Path) -> str:
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    if isinstance(error, KeyError) and " " not in cause:
        return f"it lacks {cause}"
    if isinstance(error, MemoryError):
        return f"it needs more memory than there is ({cause})"
    if isinstance(error, FileNotFoundError) and str(path) != str(error.filename or path):
        return f"{cause}: {error.filename}"
    if isinstance(error, OSError) and error.errno:  # HDF5 adds the time and a buffer's address
        return os.strerror(error.errno)
    if isinstance(error, OSError) and isinstance(inner := error.__cause__, OSError):
        return _cause(inner, path)  # pydicom raises it again, with the traceback as its text
    return cause
