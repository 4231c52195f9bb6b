"""Recompute the coarser levels of an image pyramid, which would otherwise stay noisy."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np

from fvcurv.io.parts.lazy import Box, LazyArray, Shape
from fvcurv.io.parts.tiles import tiles


def level_of(values: Any, shape: Shape) -> Any:
    """``downsampled``, and lazy if the values are."""
    if not isinstance(values, LazyArray):
        return downsampled(values, shape)
    dtype = values.dtype if shape == values.shape else np.result_type(values.dtype, float)
    return LazyArray(shape, dtype, partial(downsampled, values, shape), values.grain)


def tiles_of_level(values: Any, shape: Shape, chunk: Shape) -> Iterator[Box]:
    """The tiles of a coarser level are smaller, since each is made from more values."""
    level = level_of(values, shape) if isinstance(values, LazyArray) else np.broadcast_to(0, shape)
    return tiles(level, chunk, prod(shape) / max(values.size, 1))


def downsampled(
    values: Any, shape: Sequence[int], part: Sequence[slice] | None = None
) -> np.ndarray:
    """Downsample to ``shape`` by block means. ``part`` picks a region of the result."""
    parts = part or [slice(0, size) for size in shape]
    edges = [
        _edges(fine, coarse)[piece.start : piece.stop + 1]
        for fine, coarse, piece in zip(values.shape, shape, parts, strict=True)
    ]
    means = values[tuple(slice(ends[0], ends[-1]) for ends in edges)]
    for axis, ends in enumerate(edges):
        if ends[-1] - ends[0] > len(ends) - 1:
            sums = np.add.reduceat(means, ends[:-1] - ends[0], axis, np.result_type(means, float))
            means = np.moveaxis(np.moveaxis(sums, axis, -1) / np.diff(ends), -1, axis)
    return np.asarray(means)


def _edges(fine: int, coarse: int) -> np.ndarray:
    """The edges of the blocks. If the sizes allow, they are equally long but for a remainder."""
    for length in 2 ** round(np.log2(fine / coarse)), round(fine / coarse):
        if coarse in (fine // length, -(-fine // length)):
            return np.minimum(np.arange(coarse + 1) * length, fine)
    return np.arange(coarse + 1) * fine // coarse
