"""An array whose values are read or computed only where it is sliced.

It can be turned and converted like NumPy's, so that a format has one writer for a whole array and
for a series that is too long for memory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

Shape = tuple[int, ...]
Box = tuple[slice, ...]
"""A start and a stop for every axis."""
_RUN = 1024  # values in a row; for fewer, a call to the system costs more than their bytes


def sides(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def grain_of_rows(shape: Shape) -> Shape:
    """The grain of values that lie one after the other in C order."""
    return tuple(
        max(1, min(size, _RUN // max(1, prod(shape[k + 1 :])))) for k, size in enumerate(shape)
    )


@dataclass(frozen=True, eq=False)
class LazyArray:
    shape: Shape
    dtype: np.dtype
    read: Callable[[Box], np.ndarray]
    grain: Shape
    """The smallest box that is worth reading, such as a chunk or a page."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def __getitem__(self, block: Any) -> np.ndarray:
        """``block`` is ``...``, or has an int or a slice for each of the first axes."""
        block = () if block is ... else block
        box: list[slice] = []
        picks: list[Any] = []
        for k, size in enumerate(self.shape):
            wanted = range(size)[block[k] if k < len(block) else slice(None)]
            ends = [wanted] if isinstance(wanted, int) else [*wanted[:1], *wanted[-1:]]
            box.append(slice(min(ends), max(ends) + 1) if ends else slice(0, 0))
            picks.append(0 if isinstance(wanted, int) else slice(None, None, wanted.step))
        found = sides(tuple(box))
        values: Any = self.read(tuple(box)) if all(found) else np.empty(found, self.dtype)
        return values[*picks, ...]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype, copy=copy)

    def __array_function__(self, function: Any, _: Any, given: Any, named: Any) -> Any:
        """Any other function of NumPy's is refused, since it would read everything."""
        own = {np.flip: LazyArray._flipped, np.expand_dims: LazyArray._expanded}.get(function)
        return NotImplemented if own is None else own(*given, **named)

    def astype(self, dtype: DTypeLike) -> "LazyArray":
        return converted(self, lambda values: values.astype(dtype, copy=False))

    def transpose(self, *order: int) -> "LazyArray":
        return self._with_axes(order or range(self.ndim)[::-1])

    def swapaxes(self, one: int, other: int) -> "LazyArray":
        return self._with_axes([{one: other, other: one}.get(k, k) for k in range(self.ndim)])

    def squeeze(self, axis: Shape) -> "LazyArray":
        return self._with_axes([k for k in range(self.ndim) if k not in axis])

    def _expanded(self, axis: int | Shape) -> "LazyArray":
        count, old = self.ndim + np.size(axis), iter(range(self.ndim))
        new = normalize_axis_tuple(axis, count)
        return self._with_axes([None if k in new else next(old) for k in range(count)])

    def _with_axes(self, origins: Sequence[int | None]) -> "LazyArray":
        """Each axis is an old one, or for None a new one. Those that come or go have length one."""
        kept = [k for k in origins if k is not None]
        order = [*kept, *(k for k in range(self.ndim) if k not in kept)]

        def read(box: Box) -> np.ndarray:
            parts = dict(zip(origins, box, strict=True))
            values = self.read(tuple(parts.get(k, slice(0, 1)) for k in range(self.ndim)))
            return values.transpose(order).reshape(sides(box))

        shape, grain = (
            tuple(1 if k is None else old[k] for k in origins) for old in (self.shape, self.grain)
        )
        return LazyArray(shape, self.dtype, read, grain)

    def _flipped(self, axis: int | Shape) -> "LazyArray":
        flipped = normalize_axis_tuple(axis, self.ndim)

        def read(box: Box) -> np.ndarray:
            mirrored = (
                slice(size - part.stop, size - part.start) if k in flipped else part
                for k, (part, size) in enumerate(zip(box, self.shape, strict=True))
            )
            return np.flip(self.read(tuple(mirrored)), flipped)

        return replace(self, read=read)


def converted(values: Any, convert: Callable[[np.ndarray], np.ndarray]) -> Any:
    """``convert(values)``, which is lazy if they are. It has to treat each value by itself."""
    if not isinstance(values, LazyArray):
        return convert(values)
    dtype = convert(np.zeros(1, values.dtype)).dtype
    return replace(values, dtype=dtype, read=lambda box: convert(values.read(box)))


def lazily(array: Any) -> LazyArray:
    """From an array of h5py or Zarr."""
    if isinstance(array, LazyArray):
        return array
    grain = array.chunks or grain_of_rows(array.shape)
    return LazyArray(array.shape, array.dtype, array.__getitem__, grain)
