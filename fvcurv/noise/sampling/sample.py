"""Small patches from all over the data, which show their noise and their contrast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fvcurv.core.distributed import Cells, clipped

_SIDE = {1: 16, 2: 8, 3: 4}
# A patch with gaps is widened by these factors in turn, in search of enough known cells.
_WIDENINGS = 2, 4
PATCHES = 4096
_STACKED, _STACKED_FRAMES = 512, 24


@dataclass(frozen=True, eq=False)
class PatchSample:
    """Patches on a lattice over the data. They hold no NaN, which marks a gap in the data.

    Attributes:
        patches: the values, as (patch, channel, *sides).
        centres: where each patch lies, as (patch, axis), from 0 to 1 across the data.
        shape: the number of cells along each axis of the data.
        frames: how many images of that shape the patches come from.
        next_frame: for a series, each patch as a neighbouring frame has it.
        stack: for a series, the same few patches in its first frames, as (frame, patch, ...).
    """

    patches: np.ndarray
    centres: np.ndarray
    shape: tuple[int, ...]
    frames: int = 1
    next_frame: np.ndarray | None = None
    stack: np.ndarray | None = None

    @classmethod
    def of(cls, cells: np.ndarray, patches: int = PATCHES) -> Self:
        """``cells`` is a whole image, with the channels on its last axis."""
        shape = cells.shape[:-1]
        return cls.of_block(cells, shape, clipped((), shape), patches)

    @classmethod
    def of_block(
        cls, block: np.ndarray, shape: tuple[int, ...], cells: Cells, patches: int = PATCHES
    ) -> Self:
        """The patches that start in these cells of an image.

        ``block`` holds those cells, and ``overlaps(shape)`` more after them. Joining the samples of
        all blocks, and putting them ``in_order``, gives the image's sample.
        """
        sides, origin = patch_sides(shape), np.array([part.start for part in cells])
        if np.less(block.shape[:-1], sides).any():
            return cls(np.empty((0, block.shape[-1], *sides)), np.empty((0, len(shape))), shape)
        steps = lattice([n - side + 1 for n, side in zip(shape, sides, strict=True)], patches)
        starts = tuple(
            slice(-part.start % step, part.stop - part.start, step)
            for part, step in zip(cells, steps, strict=True)
        )
        windows = sliding_window_view(block, sides, tuple(range(len(shape))))
        along = [np.arange(n)[part] for n, part in zip(windows.shape, starts, strict=False)]
        corners = np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, len(shape))
        values = windows[starts].astype(float, order="C").reshape(-1, block.shape[-1], *sides)
        if np.isnan(values.sum()):
            whole = _close_gaps(values, block, corners)
            values, corners = values[whole], corners[whole]
        return cls(values, (origin + corners + np.divide(sides, 2)) / shape, shape)

    @classmethod
    def of_values(cls, channels: Sequence[np.ndarray], shape: tuple[int, ...]) -> Self:
        """A sample of data too sparse for any patch: each channel's known values, in order."""
        sides = patch_sides(shape)
        count = min(max(max(map(len, channels)) // int(np.prod(sides)), 1), PATCHES)
        patches = np.stack([np.resize(values, (count, *sides)) for values in channels], axis=1)
        return cls(patches.astype(float), np.full((count, len(shape)), 0.5), shape)

    @classmethod
    def of_series(cls, frames: Iterator[Self], count: int) -> Self:
        """One sample for ``count`` images of one shape, with a share of the patches of each."""
        if count == 1:
            return next(frames)
        places, parts, centres = np.random.default_rng(0), [], np.empty(0)
        share, partners, stack = -(-2 * PATCHES // count), [], list[np.ndarray]()
        for whole, neighbour in _with_neighbours(frames):
            parts.append(part := whole.only(places.permutation(len(whole.patches))[:share]))
            partners.append(partner := part.patches.copy())
            _, mine, its = np.intersect1d(part._places, neighbour._places, return_indices=True)
            partner[mine] = neighbour.patches[its]
            if len(stack) == len(parts) - 1 < _STACKED_FRAMES:  # until gaps change the lattice
                is_aligned = not stack or np.array_equal(whole.centres, centres)
                stack += [whole.patches[:: 1 + len(whole.patches) // _STACKED]] * is_aligned
                centres = whole.centres
        joined = replace(cls.joined(parts), frames=count, stack=np.array(stack))
        return replace(joined, next_frame=np.concatenate(partners))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        patches = np.concatenate([part.patches for part in parts])
        return cls(patches, np.concatenate([part.centres for part in parts]), parts[0].shape)

    def in_order(self) -> Self:
        return self.only(np.lexsort(self.centres.T[::-1]))

    def only(self, kept: slice | np.ndarray) -> Self:
        partners = None if self.next_frame is None else self.next_frame[kept]
        patches, centres = self.patches[kept], self.centres[kept]
        return replace(self, patches=patches, centres=centres, next_frame=partners)

    @property
    def _places(self) -> np.ndarray:
        """For each patch, the flat index of its middle cell."""
        return np.ravel_multi_index(tuple((self.centres * self.shape).astype(int).T), self.shape)

    @property
    def sides(self) -> tuple[int, ...]:
        return self.patches.shape[2:]

    @property
    def independent(self) -> float:
        """The effective number of independent patches. Those of a small image overlap."""
        tiles = self.frames * np.prod(self.shape) / np.prod(self.sides)
        return float(min(len(self.patches), tiles))

    @cached_property
    def contrast(self) -> float:
        return contrast(self.patches)


def _with_neighbours[T](frames: Iterator[T]) -> Iterator[tuple[T, T]]:
    """Each frame with the next, and the last with the one before it."""
    before = frame = next(frames)
    for after in frames:
        yield frame, after
        before, frame = frame, after
    yield frame, before


def _close_gaps(patches: np.ndarray, block: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Replace each patch that has gaps by the next known cells, if there are enough nearby.

    Known cells shift into the gaps along each axis in turn. That shears the picture, but invents no
    value, so the noise keeps its level and its law. Return which patches are whole afterwards.
    """
    sides, gaps = patches.shape[2:], np.isnan(patches).reshape(len(patches), -1)
    whole, has_data = ~gaps.any(axis=1), ~gaps.all(axis=1)
    for widening in _WIDENINGS:
        incomplete = np.flatnonzero(has_data & ~whole)
        for part in np.array_split(incomplete, 1 + len(incomplete) // 256):
            windows = _windows(block, corners[part], [widening * side for side in sides])
            for axis in reversed(range(2, windows.ndim)):
                later = tuple(range(axis + 1, windows.ndim))
                flawed = np.isnan(windows).any(axis=later, keepdims=True)
                order = np.argsort(flawed, axis, kind="stable").take(range(sides[axis - 2]), axis)
                windows = np.take_along_axis(windows, order, axis)
            patches[part] = windows
            whole[part] = ~np.isnan(windows).any(axis=tuple(range(1, windows.ndim)))
    return whole


def _windows(block: np.ndarray, corners: np.ndarray, sides: Sequence[int]) -> np.ndarray:
    """Windows of a block, as (window, channel, *sides), with NaN beyond the block."""
    offsets, indices, beyond = np.ix_(*map(np.arange, sides)), [], np.array(False)
    for starts, offset, length in zip(corners.T, offsets, block.shape, strict=False):
        index = np.add.outer(starts, offset)
        indices.append(np.minimum(index, length - 1))
        beyond = beyond | (index >= length)
    return np.where(beyond[:, None], np.nan, np.moveaxis(block[tuple(indices)], -1, 1))


def overlaps(shape: tuple[int, ...]) -> list[int]:
    """Along each axis, how far past its first cell a patch may take its cells from."""
    return [max(_WIDENINGS) * side - 1 for side in patch_sides(shape)]


def contrast(patches: np.ndarray) -> float:
    """The range of the values, less a few outliers at either end."""
    values = patches.ravel()
    low, high = np.quantile(values[:: 1 + 2 * (values.size // 50_000)], [0.002, 0.998])
    return float(high - low)


def patch_sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(n, _SIDE[len(shape)]) for n in shape)


def lattice(lengths: Sequence[int], points: int = PATCHES) -> list[int]:
    """Steps along each axis that leave about this many points."""
    steps, remaining = [1] * len(lengths), float(points)
    for done, axis in enumerate(np.argsort(lengths)):
        share = min(lengths[axis], remaining ** (1 / (len(lengths) - done)))
        steps[axis] = max(1, round(lengths[axis] / share))
        remaining /= lengths[axis] / steps[axis]
    return steps
