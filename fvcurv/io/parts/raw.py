"""Values that lie one after the other in a file.

They are read and written by plain calls. The pages of a map would stay in the process's memory.
"""

import os
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.parts.lazy import Box, LazyArray, Shape, grain_of_rows, sides
from fvcurv.io.parts.tiles import tiles


class RawArray:
    """An array in C order, from ``offset`` on in a binary file that is open."""

    def __init__(self, file: Any, offset: int, shape: Shape, dtype: np.dtype) -> None:
        self._file, self.offset, self.shape, self.dtype = file, offset, tuple(shape), dtype
        self.end = offset + prod(shape) * dtype.itemsize

    def _runs(self, box: Box, values: np.ndarray) -> Iterator[memoryview]:
        """Seek to each stretch of the file that the box has, and yield its bytes in ``values``."""
        lengths, starts = sides(box), np.array([self.offset])
        last_cut = max((k for k, size in enumerate(self.shape) if lengths[k] < size), default=0)
        for k, part in enumerate(box[: last_cut + 1]):
            indices = np.arange(part.start, part.stop if k < last_cut else part.start + 1)
            stride = prod(self.shape[k + 1 :]) * self.dtype.itemsize
            starts = np.add.outer(starts, indices * stride).ravel()
        runs = values.reshape(len(starts), -1).view("u1")
        for start, run in zip(starts.tolist(), runs, strict=True):
            self._file.seek(start)
            yield run.data

    def read(self, box: Box) -> np.ndarray:
        values = np.empty(sides(box), self.dtype)
        for run in self._runs(box, values):
            while run:
                if not (count := self._file.readinto(run)):
                    raise InputError("it is cut short")
                run = run[count:]
        return values

    def write(self, box: Box, values: np.ndarray) -> None:
        for run in self._runs(box, np.ascontiguousarray(values, self.dtype)):
            while run:
                run = run[self._file.write(run) :]

    def fill(self, values: Any) -> None:
        """Store a whole array, which may be lazy."""
        is_lazy = isinstance(values, LazyArray)
        for tile in tiles(values, grain_of_rows(self.shape) if is_lazy else None):
            self.write(tile, values[tile])

    def lazy(self) -> LazyArray:
        # A compressed stream has no number, and shows its length only at its end.
        if hasattr(self._file, "fileno") and os.fstat(self._file.fileno()).st_size < self.end:
            raise InputError("it is cut short")
        return LazyArray(self.shape, self.dtype, self.read, grain_of_rows(self.shape))


def stored_at(file: Any, offset: int, shape: Shape, dtype: np.dtype, order: str = "C") -> Any:
    """The lazy array that a file holds, in the order of "C" or of "F"ortran."""
    if order == "F":
        return stored_at(file, offset, shape[::-1], dtype).transpose()
    return RawArray(file, offset, shape, dtype).lazy()
