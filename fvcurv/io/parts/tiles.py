"""Go through an array in boxes that memory holds, and that suit both its file and another."""

import itertools
from collections.abc import Iterator
from math import prod
from typing import Any

from fvcurv.io.parts.lazy import Box, LazyArray, Shape

TILE = 1 << 21
"""The number of values up to which a tile grows."""


def tiles(values: Any, chunk: Shape | None = None, share: float = 1) -> Iterator[Box]:
    """Boxes of whole chunks that cover the array. For one in memory, each is a single chunk.

    A lazy array's tile grows first to its grain, and then along the last axes, up to this
    ``share`` of ``TILE``.
    """
    shape, is_lazy = values.shape, isinstance(values, LazyArray)
    tile = [max(1, side) for side in chunk or (values.grain if is_lazy else shape)]
    for goal in (values.grain, shape) if is_lazy else ():
        for k in reversed(range(len(shape))):
            while tile[k] < goal[k] and 2 * prod(map(min, tile, shape)) <= share * TILE:
                tile[k] *= 2
    pieces = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, tile, strict=True)
    ]
    return itertools.product(*pieces)
