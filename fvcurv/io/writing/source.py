"""The file that a picture came from, for writers that start from a copy of it."""

import bz2
import gzip
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fvcurv.errors import InputError, warn
from fvcurv.io.picture import Picture


def source_of(like: Picture, name: str) -> Path | None:
    """The file that was read, if it is of the named format and is still there."""
    if like.format == name and like.files and like.files[0].exists():
        return like.files[0]
    return None


def copy_of(source: Path, path: Path) -> None:
    """Copy a file or a folder without its permissions, so that the copy is writable."""
    if source.is_dir():
        path.mkdir(parents=True)
        for member in source.iterdir():
            copy_of(member, path / member.name)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, path)


def open_decompressed(path: Path) -> Any:
    """Open a file for reading, through gzip or bzip2 if its first bytes call for that."""
    with path.open("rb") as file:
        start = file.read(3)
    opener: Any = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}.get(start, open)
    return opener(path, "rb")


@contextmanager
def compressed_by_name(path: Path) -> Iterator[Path]:
    """Yield a path for the uncompressed file; then compress it if ``path`` ends in .gz or .bz2."""
    opener: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower())
    if opener is None:
        yield path
        return
    yield (plain := path.with_suffix(""))
    with plain.open("rb") as content, opener(path, "wb", compresslevel=3) as file:
        shutil.copyfileobj(content, file)
    plain.unlink()


def cannot_carry(what: str, path: Path, like: Picture) -> None:
    """Warn that the output will lack ``what``; refuse if the output would replace the source."""
    if path.resolve() in like.files:
        raise InputError(f"that would delete {what}; write to another file")
    warn(f"{path.name} will lack {what}")
