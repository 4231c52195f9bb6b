"""Masks, padding and saturation: regions of one exact value, which have no noise to remove.

A *fill* is a value that whole patches have, or a line of cells from a corner. A cell is in a
constant region if it lies in a box of cells that all have a fill. Noise can give many cells one
value too, as few photons give zeros. It then leaves *specks*: single cells that differ from the
fill all round them. The rarer the specks are, the larger a box has to be.

The fills are found once, and each rank then finds the regions in its block by itself.
"""

import math
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from fvcurv.core.distributed import Cells, clipped, grown, sides_of, within
from fvcurv.problem.description import Groups
from fvcurv.problem.samples import Samples

# Padding, a mask and saturation. Data with more flat values are flat from rounding or compression.
_MOST_FILLS = 3
_LEAST_CELLS = 16  # those of the smallest patch, which is that of a signal
_FALSE_ALARMS = 0.01  # how many boxes in all the data may have a fill by chance


@dataclass(frozen=True, eq=False)
class _Fill:
    channels: list[int]
    values: np.ndarray
    boxes: set[tuple[int, ...]]
    creep: int
    """How many cells a region extends from its boxes, into notches that hold no box."""

    @property
    def reach(self) -> int:
        """How far away a value can decide whether a cell is in the region."""
        return max(map(max, self.boxes)) + self.creep

    def region(self, samples: Samples, cells: Cells) -> np.ndarray:
        from scipy import ndimage

        wider = grown(cells, samples.layout.cell_shape, self.reach)
        filled = np.all(samples.known(wider)[..., self.channels] == self.values, axis=-1)
        region = np.zeros_like(filled)
        for box in self.boxes:
            region |= ndimage.grey_opening(filled, box, mode="constant")
        if self.creep:
            diagonally = np.ones((3,) * filled.ndim)
            region = ndimage.binary_dilation(region, diagonally, self.creep, mask=filled)
        return region[within(cells, wider)]


class ConstantRegions:
    """A region has to be constant in all the channels of a group. It is false if there is none."""

    def __init__(self, samples: Samples, groups: Groups) -> None:
        self._samples, self._fills = samples, []
        shape, sample = samples.layout.cell_shape, samples.patch_sample
        for channels in map(list, groups):
            for values in _fills(samples, channels):
                filled = np.all(np.moveaxis(sample.patches, 1, -1)[..., channels] == values, -1)
                rate = _rate_of_specks(filled)
                size = math.log(math.prod(shape) / _FALSE_ALARMS) / rate
                if boxes := _boxes(max(math.ceil(size), _LEAST_CELLS), shape):
                    creep = max(sample.sides) if rate == math.inf else 0
                    self._fills.append(_Fill(channels, values, boxes, creep))

    @property
    def reach(self) -> int:
        return max(fill.reach for fill in self._fills)

    def __bool__(self) -> bool:
        return bool(self._fills)

    def __call__(self, cells: Cells) -> np.ndarray:
        """Which values of a block lie in a region."""
        layout = self._samples.layout
        cells = clipped(cells, layout.cell_shape)
        marks = np.zeros((*sides_of(cells), layout.channels), bool)
        for fill in self._fills:
            marks[..., fill.channels] |= fill.region(self._samples, cells)[..., None]
        return marks


def _fills(samples: Samples, channels: list[int]) -> np.ndarray:
    """As (fill, channel). A border may be too thin for a patch, but it reaches a corner."""
    sample = samples.patch_sample
    flat = sample.patches.reshape(*sample.patches.shape[:2], -1)
    flat = flat[np.all(flat[:, channels, 0] == flat[:, channels, -1], axis=1)][:, channels]
    fills = np.unique(flat[np.all(flat == flat[..., :1], axis=(1, 2)), :, 0], axis=0)
    ordinary, found = len(fills) > _MOST_FILLS, list(fills)
    for ends in product((1, -1), repeat=len(sample.sides)):
        sizes = zip(ends, sample.sides, sample.shape, strict=True)
        cells = tuple(slice(0, side) if end > 0 else slice(n - side, n) for end, side, n in sizes)
        corner = samples.fetch(cells)[tuple(slice(None, None, end) for end in ends)][..., channels]
        for axis in range(len(ends)):
            line = np.moveaxis(corner, axis, -2)[(0,) * (len(ends) - 1)]
            found += [line[0]] if np.all(line == line[0]) else []
    fills = np.unique(np.reshape(found, (-1, len(channels))), axis=0)
    if ordinary:  # only zero and the ends of the range then stand out
        return fills[np.isin(fills, (0, samples.low, samples.high)).all(axis=1)]
    return fills


def _rate_of_specks(filled: np.ndarray) -> float:
    """The r for which noise gives n cells the fill with a chance of exp(-r n).

    ``filled`` is as (patch, *sides). Only the other cells in a speck's own patch are counted, so
    that a mask does not make specks look rare. Without any speck the rate is infinite.
    """
    axes = tuple(range(1, filled.ndim))
    inner = (slice(None), *[slice(1, -1)] * len(axes))
    neighbours = [np.roll(filled, step, axis) for axis in axes for step in (1, -1)]
    surrounded = np.all(neighbours, axis=0)[inner]
    places, specks = surrounded.sum(axis=axes), (surrounded & ~filled[inner]).sum(axis=axes)
    if not specks.any():
        return math.inf
    others = (specks - 1) / np.maximum(places - 1, 1)  # the share of specks round each speck
    chance = (specks @ others + 1) / (specks @ (places > 1) + 2)  # Laplace's rule of succession
    return -math.log1p(-chance)


def _boxes(size: int, shape: tuple[int, ...]) -> set[tuple[int, ...]]:
    """The thickest and the thinnest boxes that fit into this shape, with ``size`` cells or more."""
    boxes = set()
    for order, thin in product(permutations(range(len(shape))), (False, True)):
        box, left = [1] * len(shape), size
        for done, axis in enumerate(order):
            even = math.ceil(round(left ** (1 / (len(shape) - done)), 6))
            box[axis] = min(left if thin else even, shape[axis])
            left = math.ceil(left / box[axis])
        if left == 1:
            boxes.add(tuple(box))
    return boxes
