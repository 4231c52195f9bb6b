"""Read a lazy array plane by plane, at a cost for each that does not depend on their number."""

import tempfile
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.parts.lazy import Box, LazyArray, Shape, sides
from fvcurv.io.parts.raw import RawArray
from fvcurv.io.parts.tiles import tiles

SLAB_BYTES = 64 << 20
"""The most that is kept of the planes that come with one, as they do in a deep chunk."""


class Scanner:
    """A *plane* has one index along some axes. Its *slab* has all the planes of the same grains.

    The last slab is kept. If it is too large, as where time is the fastest axis, the array is
    copied once to a temporary file in ``folder``, with its planes one after the other.
    """

    def __init__(self, values: LazyArray, folder: Path | None = None) -> None:
        self._values, self._folder, self._files = values, folder, ExitStack()
        self._kept: tuple[Box, np.ndarray] | None = None

    def close(self) -> None:
        self._kept = None
        self._files.close()

    def __getitem__(self, block: tuple[int | slice, ...]) -> np.ndarray:
        """The values may be a view of the slab."""
        across = [k for k, part in enumerate(block) if not isinstance(part, slice)]
        return replace(self._values, read=lambda box: self._read(box, across))[block]

    def _read(self, box: Box, across: list[int]) -> np.ndarray:
        values, widened = self._values, list(box)
        for k in across:
            start = box[k].start - box[k].start % values.grain[k]
            widened[k] = slice(start, min(start + values.grain[k], values.shape[k]))
        if (slab := tuple(widened)) == box:
            return values.read(box)
        if prod(sides(slab)) > max(SLAB_BYTES // values.dtype.itemsize, prod(values.grain)):
            self._values = self._rearranged(across)
            return self._values.read(box)
        if self._kept is None or self._kept[0] != slab:
            self._kept = None  # so that memory never holds two
            self._kept = slab, values.read(slab)
        pairs = zip(box, slab, strict=True)
        return self._kept[1][*(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)]

    def _rearranged(self, across: list[int]) -> LazyArray:
        order = [*across, *(k for k in range(self._values.ndim) if k not in across)]
        turned = self._values.transpose(*order)
        file = self._files.enter_context(tempfile.TemporaryFile(buffering=0, dir=self._folder))  # noqa: SIM115
        copy = RawArray(file, 0, turned.shape, turned.dtype)
        for tile in tiles(turned):
            values = turned[tile]
            try:
                copy.write(tile, values)
            except OSError as error:
                raise no_room_for_a_copy(error, self._folder) from error
        return copy.lazy().transpose(*np.argsort(order).tolist())


def no_room_for_a_copy(error: OSError, folder: Path | None = None) -> InputError:
    where = f"in {tempfile.gettempdir()}, which TMPDIR sets" if folder is None else "beside it"
    return InputError(f"its frames need a temporary copy {where}: {error.strerror}")


def leading_axes(shape: Shape, size: int) -> int:
    """The most axes that can be indexed so that a whole number of runs of ``size`` is left."""
    return max(k for k in range(len(shape) + 1) if prod(shape[k:]) % size == 0)


def in_runs(
    values: Any, shape: Shape, folder: Path | None = None
) -> Generator[np.ndarray, None, None]:
    """An array's values in C order, as arrays of this shape."""
    leading = values.shape[: leading_axes(values.shape, prod(shape))]
    with closing(Scanner(values, folder)) as scanner:
        planes = scanner if isinstance(values, LazyArray) else values
        for index in np.ndindex(leading):
            yield from np.reshape(planes[index], (-1, *shape))
