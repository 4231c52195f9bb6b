"""Order statistics of each cell's neighbours."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

REACH = 3
_CHUNK = 2**15  # values at a time, so that no temporary array is large


class Surroundings(NamedTuple):
    """For some values, the order statistics of their known neighbours; NaN if there are none.

    ``high`` is the second largest and ``low`` the second least, so one bad neighbour moves neither.
    """

    values: np.ndarray
    least: np.ndarray
    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    largest: np.ndarray


class Neighbours:
    """A cell's neighbours share a face or an edge with it, or lie two away along an axis.

    In a signal they are the three on either side. Places are flat indices into ``shape``.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, unit = shape, np.eye(len(shape), dtype=int)
        self._padded = tuple(n + 2 * REACH for n in shape)
        near = [s for s in product((-1, 0, 1), repeat=len(shape)) if 0 < np.count_nonzero(s) < 3]
        lengths = (-3, -2, 2, 3) if len(shape) == 1 else (-2, 2)
        steps = np.concatenate([near, *(length * unit for length in lengths)])
        self._offsets = steps @ np.cumprod((1, *self._padded[:0:-1]))[::-1]
        self._on_axes = (steps != 0) & (np.count_nonzero(steps, axis=1) == 1)[:, None]

    def _neighbour_values(
        self, array: np.ndarray, places: np.ndarray, outside: float
    ) -> Iterator[np.ndarray]:
        """The neighbours' values, as (place, neighbour), for a few places at a time."""
        padded = np.pad(array, REACH, constant_values=outside).ravel()
        for chunk in np.array_split(places, 1 + len(places) // _CHUNK):
            index = np.add(np.unravel_index(chunk, self._shape), REACH)
            yield padded[np.ravel_multi_index(tuple(index), self._padded)[:, None] + self._offsets]

    def surroundings(
        self, channel: np.ndarray, places: np.ndarray, ignored: np.ndarray | bool = False
    ) -> Surroundings:
        """NaN in ``channel`` is a gap. Gaps and ``ignored`` cells are no neighbours."""
        parts = []
        for ordered in self._neighbour_values(
            np.where(ignored, np.nan, channel.astype(float)), places, np.nan
        ):
            ordered.sort()  # NaN comes last
            last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
            inset = (last > 2).astype(int)
            ranks = np.c_[0 * last, inset, last // 2, (last + 1) // 2, last - inset, last]
            parts.append(np.take_along_axis(ordered, ranks, axis=1))
        least, low, below, above, high, largest = np.concatenate(parts).T
        values = channel.flat[places].astype(float)
        return Surroundings(values, least, low, (below + above) / 2, high, largest)

    def count(self, marks: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many neighbours are marked: in all, and at most along one axis."""
        marked = np.concatenate(list(self._neighbour_values(marks, places, False))).astype(np.uint8)
        return marked.sum(axis=1, dtype=int), (marked @ self._on_axes).max(axis=1).astype(int)
