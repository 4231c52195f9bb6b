"""Read and write an array such that each MPI rank holds only its own block of it.

The module of a format that allows this has no ``read``, but

    opened(path, query): a context with a Picture whose data are read only where they are sliced
    create(path, like, dtype) -> Allocation: make the new file, without the values
    fill(path, values, like, comm): store the values, if the allocation has no offset
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.errors import InputError
from fvcurv.io import formats
from fvcurv.io.arrays.attributes import as_stored_array, stored_type
from fvcurv.io.blame import blaming
from fvcurv.io.files import on_root
from fvcurv.io.parts.placeholder import placeholder
from fvcurv.io.parts.raw import RawArray
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query
from fvcurv.io.writing.atomic import check_finished

Block = tuple[slice, ...]


class Allocation(NamedTuple):
    """A new file's type, and the offset of its values if they are contiguous and in C order."""

    dtype: np.dtype
    offset: int | None


def in_blocks(source: Path, target: Path) -> bool:
    rows = [formats.by_name(source), formats.by_name(target)]
    single = not formats.is_pattern(source) and not formats.is_set(target)
    return single and all(row and row.in_blocks for row in rows)


def write_whole(row: formats.Format, path: Path, data: np.ndarray, like: Picture) -> None:
    """Write a whole array from one process. This is ``write`` for NPY, HDF5 and Zarr."""
    whole = as_stored_array(data, like, row.key)
    allocation = row.load().create(path, whole, whole.data.dtype)
    if allocation.offset is None:
        row.load().fill(path, whole.data, whole, MPI.COMM_SELF)
    else:
        _write_alone(path, allocation.offset, allocation.dtype, whole.data)


def _write_alone(path: Path, offset: int, dtype: np.dtype, values: np.ndarray) -> None:
    with path.open("r+b") as file:
        RawArray(file, offset, values.shape, dtype).fill(values)


class StoredArray:
    """An array in a file. ``picture.data`` has its shape and type, and no values."""

    def __init__(self, path: Path, query: Query) -> None:
        self.path, self._query = path, query
        check_finished(path)
        with blaming("read", path):
            row = formats.by_suffix(path) or formats.for_reading(path)
            self._opened = row.load().opened
            with self._opened(path, query) as lazy:
                data = placeholder(lazy.data)
        self.picture = replace(lazy, data=data, format=row.name, files=(path.resolve(),))

    def __getitem__(self, block: Block) -> np.ndarray:
        with blaming("read", self.path), self._opened(self.path, self._query) as lazy:
            return np.array(lazy.data[block])


class Placement(NamedTuple):
    """Where in a file an array lies, contiguous and in C order."""

    path: Path
    dtype: np.dtype
    offset: int
    shape: tuple[int, ...]
    mode: Literal["r", "c"] = "r"
    """Whether a map is read-only, or copies what is written to it."""

    def mapped(self) -> np.ndarray:
        return np.memmap(self.path, self.dtype, self.mode, self.offset, self.shape)


class Draft(NamedTuple):
    """A file to be written at ``path``. ``spare`` is a free name on the same disk."""

    row: formats.Format
    path: Path
    spare: Path
    like: Picture


def write_blocks(comm: MPI.Comm, draft: Draft, block: Block, values: np.ndarray) -> Placement:
    """Write every rank's block to a new file, and return where the whole array can be mapped.

    For a chunked format the ranks first write a raw file at ``draft.spare``, and the chunks are
    copied from that. So chunks need not line up with blocks, and no two ranks write to one chunk.
    """
    row, scratch, plain, like = draft
    name = Path(scratch.name)

    def create() -> Allocation:
        with blaming("write", name):
            allocation = row.load().create(scratch, like, stored_type(like, row.key, values.dtype))
            with (plain if allocation.offset is None else scratch).open("ab") as file:
                # This reports a full disk at once and on one rank. Without it, the write does.
                if hasattr(os, "posix_fallocate"):
                    size = like.data.size * allocation.dtype.itemsize
                    os.posix_fallocate(file.fileno(), allocation.offset or 0, size)
        return allocation

    dtype, offset = comm.bcast(on_root(create, comm))
    place = Placement(plain if offset is None else scratch, dtype, offset or 0, like.data.shape)
    stored = np.ascontiguousarray(collective.together(comm, lambda: like.as_stored(values, dtype)))
    if comm.size == 1:  # the block is the whole array, and MPI may not be installed
        with blaming("write", name):
            _write_alone(place.path, place.offset, dtype, stored)
    else:
        _write_together(comm, place, block, stored)

    def fill() -> None:
        with blaming("write", name):
            row.load().fill(scratch, place.mapped(), like, comm)

    if offset is None:
        collective.together(comm, fill)
    return place


def _write_together(comm: MPI.Comm, place: Placement, block: Block, own: np.ndarray) -> None:
    path, offset, shape = place.path, place.offset, place.shape
    item = MPI.BYTE.Create_contiguous(own.dtype.itemsize).Commit()
    view = item.Create_subarray(shape, own.shape, [part.start for part in block]).Commit()
    # The prefix keeps MPI from reading a colon in the path as the name of a file system.
    file = MPI.File.Open(comm, f"ufs:{path}" if ":" in str(path) else str(path), MPI.MODE_WRONLY)

    failure = None
    try:
        file.Set_view(offset, item, view)
        file.Write_all([own.view(np.uint8), own.size, item])
    except MPI.Exception as error:
        failure = str(error)
    file.Close()
    view.Free()
    item.Free()
    if failures := [message for message in comm.allgather(failure) if message]:
        raise InputError(f"cannot write {path.name}: {failures[0].splitlines()[0]}")
