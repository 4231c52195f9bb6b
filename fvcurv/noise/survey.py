"""Small patches from all over the data, which show their noise and their contrast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SIDE = {1: 16, 2: 8, 3: 4}
OVERLAP = max(_SIDE.values()) - 1
PATCHES = 4096


@dataclass(frozen=True, eq=False)
class Survey:
    """Patches on a lattice over the data.

    Attributes:
        patches: the values, as (patch, channel, *sides).
        centres: where each patch lies, as (patch, axis), from 0 to 1 across the data.
        shape: the number of cells along each axis of the data.
        frames: how many images of that shape the patches come from.
    """

    patches: np.ndarray
    centres: np.ndarray
    shape: tuple[int, ...]
    frames: int = 1

    @classmethod
    def of(cls, cells: np.ndarray, patches: int = PATCHES) -> Self:
        """``cells`` is a whole image, with the channels on its last axis."""
        return cls.of_slab(cells, cells.shape[:-1], first=0, last=len(cells), patches=patches)

    @classmethod
    def of_slab(
        cls, slab: np.ndarray, shape: tuple[int, ...], first: int, last: int, patches: int = PATCHES
    ) -> Self:
        """The patches that start in the rows from ``first`` to ``last`` of an image.

        ``slab`` holds those rows and ``OVERLAP`` more. Joined, the slabs' surveys are the image's.
        """
        sides = patch_sides(shape)
        if len(slab) < sides[0]:
            return cls(np.empty((0, slab.shape[-1], *sides)), np.empty((0, len(shape))), shape)
        step, *others = lattice(
            [n - side + 1 for n, side in zip(shape, sides, strict=True)], patches
        )
        starts = slice(-first % step, last - first, step), *(slice(0, None, s) for s in others)
        windows = sliding_window_view(slab, sides, tuple(range(len(shape))))
        along = [np.arange(n)[part] for n, part in zip(windows.shape, starts, strict=False)]
        corners = np.stack(np.meshgrid(along[0] + first, *along[1:], indexing="ij"), axis=-1)
        return cls(
            patches=windows[starts].astype(float, order="C").reshape(-1, slab.shape[-1], *sides),
            centres=(corners.reshape(-1, len(shape)) + np.divide(sides, 2)) / shape,
            shape=shape,
        )

    @classmethod
    def of_series(cls, frames: Sequence[np.ndarray]) -> Self:
        """One survey for images of one shape, with a share of the patches from each."""
        if len(frames) == 1:
            return cls.of(frames[0])
        places, parts = np.random.default_rng(0), []
        share = -(-2 * PATCHES // len(frames))
        for frame in frames:
            whole = cls.of(frame)
            kept = places.permutation(len(whole.patches))[:share]
            parts.append(cls(whole.patches[kept], whole.centres[kept], whole.shape))
        return cls.joined(parts, frames=len(frames))

    @classmethod
    def joined(cls, parts: Sequence[Self], frames: int = 1) -> Self:
        patches = np.concatenate([part.patches for part in parts])
        return cls(
            patches, np.concatenate([part.centres for part in parts]), parts[0].shape, frames
        )

    @property
    def sides(self) -> tuple[int, ...]:
        return self.patches.shape[2:]

    @property
    def independent(self) -> float:
        """How many patches it is worth. Those of a small image overlap."""
        tiles = self.frames * np.prod(self.shape) / np.prod(self.sides)
        return float(min(len(self.patches), tiles))

    @cached_property
    def contrast(self) -> float:
        return contrast(self.patches)


def contrast(patches: np.ndarray) -> float:
    """The range of the values, less a few outliers at either end."""
    values = patches.ravel()
    low, high = np.quantile(values[:: 1 + 2 * (values.size // 50_000)], [0.002, 0.998])
    return float(high - low)


def patch_sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(n, _SIDE[len(shape)]) for n in shape)


def lattice(lengths: Sequence[int], points: int = PATCHES) -> list[int]:
    """Steps along each axis that leave about so many points."""
    steps, remaining = [1] * len(lengths), float(points)
    for done, axis in enumerate(np.argsort(lengths)):
        share = min(lengths[axis], remaining ** (1 / (len(lengths) - done)))
        steps[axis] = max(1, round(lengths[axis] / share))
        remaining /= lengths[axis] / steps[axis]
    return steps
