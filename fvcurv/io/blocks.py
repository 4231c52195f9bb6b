"""A .npy or HDF5 array from file to file, with each rank holding only its own block."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import arrays
from fvcurv.io.files import blaming, on_root
from fvcurv.io.picture import Picture, Query
from fvcurv.runtime import MPI, collective

Block = tuple[slice, ...]


def in_blocks(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".h5", ".hdf5", ".hdf")


class StoredArray:
    """An array in a file. ``picture.data`` has its shape and type, and no values."""

    def __init__(self, path: Path, query: Query) -> None:
        self.path, self._query = path, query
        with blaming("read", path), arrays.opened(path, query) as lazy:
            hollow = np.broadcast_to(np.zeros((), lazy.data.dtype), lazy.data.shape)
            self.picture = replace(lazy, data=hollow, format="arrays")

    def __getitem__(self, block: Block) -> np.ndarray:
        with blaming("read", self.path), arrays.opened(self.path, self._query) as lazy:
            return np.array(lazy.data[block])


class Placement(NamedTuple):
    """Where in a file its values are."""

    dtype: np.dtype
    offset: int
    shape: tuple[int, ...]

    def mapped(self, path: Path) -> np.ndarray:
        return np.memmap(path, self.dtype, "r", self.offset, self.shape)


def write_blocks(
    comm: MPI.Comm, scratch: Path, like: Picture, block: Block, values: np.ndarray
) -> Placement:
    """Fill a new file through MPI-IO."""
    shape, dtype = like.data.shape, arrays.stored_type(scratch, like, values.dtype)

    def create() -> int:
        with blaming("write", Path(scratch.name)):
            offset = arrays.create(scratch, like, shape, dtype)
            with scratch.open("r+b") as file:  # a full disk shows here, on one rank and at once
                os.posix_fallocate(file.fileno(), offset, like.data.size * dtype.itemsize)
        return offset

    offset = comm.bcast(on_root(create, comm))
    stored = np.ascontiguousarray(collective.together(comm, lambda: like.as_stored(values, dtype)))
    item = MPI.BYTE.Create_contiguous(dtype.itemsize).Commit()
    view = item.Create_subarray(shape, stored.shape, [part.start for part in block]).Commit()
    # The prefix keeps MPI from reading a colon in the path as the name of a file system.
    file = MPI.File.Open(
        comm, f"ufs:{scratch}" if ":" in str(scratch) else str(scratch), MPI.MODE_WRONLY
    )

    failure = None
    try:
        file.Set_view(offset, item, view)
        file.Write_all([stored.view(np.uint8), stored.size, item])
    except MPI.Exception as error:
        failure = str(error)
    file.Close()
    view.Free()
    item.Free()
    if failures := [message for message in comm.allgather(failure) if message]:
        raise InputError(f"cannot write {scratch.name}: {failures[0].splitlines()[0]}")
    return Placement(dtype, offset, shape)
