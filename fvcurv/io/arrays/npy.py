"""NumPy's .npy. Nothing is ever unpickled."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from fvcurv.io.blocks import Allocation, write_whole
from fvcurv.io.formats import FORMATS
from fvcurv.io.parts.raw import stored_at
from fvcurv.io.picture import Picture, require_numbers
from fvcurv.io.query import Query

write = partial(write_whole, FORMATS["npy"])


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)


def declared(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type in the header."""
    shape, _, dtype = _header(file)
    return shape, dtype


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture]:
    with path.open("rb") as file:
        shape, is_fortran, dtype = _header(file)
        require_numbers(dtype)
        query.admit_whole(shape)
        if query.in_parts:
            yield Picture(stored_at(file, file.tell(), shape, dtype, "F" if is_fortran else "C"))
        else:
            yield Picture(np.load(path, "r", allow_pickle=False))


def create(path: Path, like: Picture, dtype: np.dtype) -> Allocation:
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": like.data.shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        return Allocation(dtype, file.tell())
