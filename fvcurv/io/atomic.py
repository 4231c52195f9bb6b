"""Write under a temporary name and rename, so that a kill or a full disk spoils no file."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fvcurv.errors import InputError


def check_writable(path: Path) -> None:
    """Raise InputError now if writing ``path`` is bound to fail later."""
    folder = path.resolve().parent
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: the folder {folder} does not exist")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    try:
        os.rmdir(tempfile.mkdtemp(prefix=".fvcurv-", dir=folder))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path of the same name in a scratch folder; on success, move it over ``path``."""
    check_writable(path)
    target = path.resolve()  # through a link, not over it
    try:
        with tempfile.TemporaryDirectory(prefix=".fvcurv-", dir=target.parent) as folder:
            scratch = Path(folder, path.name)
            yield scratch
            with scratch.open("rb") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except BrokenPipeError:  # that is the block's printing, not this file
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
