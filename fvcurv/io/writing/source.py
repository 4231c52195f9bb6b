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
    """The copy can be written to, even if its source cannot."""
    if source.is_dir():
        path.mkdir(parents=True)
        for member in source.iterdir():
            copy_of(member, path / member.name)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, path)


def unpacking(path: Path) -> Any:
    """Open a file for its contents, which may be compressed as a whole, whatever its name."""
    with path.open("rb") as file:
        start = file.read(3)
    opener: Any = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}.get(start, open)
    return opener(path, "rb")


@contextmanager
def packed_by_name(path: Path) -> Iterator[Path]:
    """Yield a path to write to, from which a name that ends in .gz or .bz2 is then compressed."""
    opener: Any = {".gz": gzip.open, ".bz2": bz2.open}.get(path.suffix.lower())
    if opener is None:
        yield path
        return
    yield (plain := path.with_suffix(""))
    with plain.open("rb") as content, opener(path, "wb", compresslevel=3) as file:
        shutil.copyfileobj(content, file)
    plain.unlink()


def cannot_carry(what: str, path: Path, like: Picture) -> None:
    """Refuse if the source would be replaced, and ``what`` lost for good. Otherwise warn."""
    if path.resolve() in like.files:
        raise InputError(f"that would delete {what}; write to another file")
    warn(f"{path.name} will lack {what}")
