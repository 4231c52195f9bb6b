"""Where the data's values are kept, and where the restored ones go."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from fvcurv.core.grid import BlockGrid
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.noise.sampling.sample import PatchSample

Cells = tuple[slice, ...]
_SIGNED_ROWS = 16  # a change that misses all of them hardly changes the noise


class Samples(ABC):
    """The data, which any rank can read. Arrays of cells have the channels on their last axis.

    A *gap* is a value that is no datum: NaN, one that is marked as missing, or a flaw that was
    found. What is stored there shows in ``values`` and nowhere else.
    """

    layout: Layout
    low: float
    high: float
    has_gaps: bool
    missing: np.ndarray | None = None
    """The cells that the user has marked."""
    flaws: np.ndarray | None = None
    """The cells that ``without`` has added to the gaps."""

    @property
    @abstractmethod
    def patch_sample(self) -> PatchSample:
        """What the noise and the contrast are measured in."""

    @property
    @abstractmethod
    def count_at_high(self) -> int:
        """How many of the data have the largest value."""

    @abstractmethod
    def checksum(self) -> object:
        """Equal on two ranks if their data are."""

    @abstractmethod
    def values(self, cells: Cells) -> np.ndarray:
        """As they came. ``cells`` are slices of the leading axes."""

    @abstractmethod
    def known(self, cells: Cells) -> np.ndarray:
        """The values, with NaN in the gaps."""

    @abstractmethod
    def slabs(self) -> Iterator[slice]:
        """Ranges along the first axis that cover the data, each small enough to hold."""

    @abstractmethod
    def without(self, flaws: np.ndarray) -> Self:
        """The same data, with gaps in these cells too. It does not communicate."""

    @abstractmethod
    def deliver(self, grid: BlockGrid, restored: np.ndarray) -> np.ndarray:
        """Put each rank's restored block in its place, and return the image. Collective."""

    def gaps(self, cells: Cells) -> np.ndarray:
        return np.isnan(self.known(cells))

    def sampled_ranges(self) -> np.ndarray:
        """Two rows: each channel's least and largest value in the patches."""
        patches = self.patch_sample.patches
        others = 0, *range(2, patches.ndim)
        return np.array([patches.min(axis=others), patches.max(axis=others)])

    def lost_channels(self) -> list[int]:
        """Those of which nothing is known. Only a frame of a series may have any."""
        return []

    def signature(self) -> int:
        """Tells these data from others, on any number of ranks. It reads only a few rows."""
        shape, signature = self.layout.cell_shape, 0
        rows = np.linspace(0, shape[0] - 1, _SIGNED_ROWS).astype(int).tolist()
        parts = (self.known((slice(row, row + 1),)) for row in rows)
        for part in (*shape, self.low, self.high), *parts:
            values = np.nan_to_num(np.array(part, "<f8", order="C"))
            signature = zlib.crc32(values, signature)
        return signature

    def varies(self) -> bool:
        """Whether any channel has two different data."""
        if self.layout.channels == 1 or self.high == self.low:
            return self.high > self.low
        if np.ptp(self.patch_sample.patches, axis=0).any():  # the usual case, and quick to see
            return True
        lows, highs = np.full((2, self.layout.channels), np.nan)
        for rows in self.slabs():
            known = self.known((rows,)).reshape(-1, self.layout.channels)
            lows = np.fmin(lows, np.fmin.reduce(known))
            highs = np.fmax(highs, np.fmax.reduce(known))
        return bool((highs > lows).any())

    def _blanked(self, values: np.ndarray, cells: Cells) -> np.ndarray:
        for marks in self.missing, self.flaws:
            if marks is not None:
                values = blanked(values, marks[cells])
        return values

    def _usable(self, patch_sample: PatchSample) -> PatchSample:
        """The sample, or a stand-in if the gaps have left it without patches."""
        if len(patch_sample.patches):
            return patch_sample
        parts = (self.known((rows,)) for rows in self.slabs())
        rows = np.concatenate([part[~np.isnan(part).all(axis=-1)] for part in parts])
        channels = [values[~np.isnan(values)] for values in rows.T]
        for index, values in enumerate(channels):
            if not len(values):
                raise InputError(f"nothing is known of channel {index}: all its values are missing")
        return PatchSample.of_values(channels, self.layout.cell_shape)


class SamplesInMemory(Samples):
    """An array that every rank holds whole. ``missing`` has its shape."""

    def __init__(
        self, array: np.ndarray, layout: Layout, missing: np.ndarray | None = None
    ) -> None:
        self.cells, self.layout = layout.to_cells(array), layout
        if missing is not None and missing.any():
            self.missing = layout.to_cells(missing)
        self.series: PatchSample | None = None
        """If these samples are a frame of a series, the patches of all its frames."""
        self._measure()

    @classmethod
    def of(cls, image: Any, channel_axis: Any, spacing: Any = None, missing: Any = None) -> Self:
        """From a user's arguments. Raises InputError."""
        array, gaps = checks.unmasked(image)
        layout = checks.layout(array.shape, channel_axis, spacing)
        if missing is not None:
            marks = checks.marks(missing, "missing", layout)
            gaps = marks if gaps is None else gaps | marks
        return cls(array, layout, gaps)

    def _measure(self) -> None:
        self._known = self._blanked(self.cells, ())
        self.low, self.high, self.has_gaps = extent(self._known)
        if np.isnan(self.low):
            raise InputError(NOTHING_KNOWN)
        if not checks.in_range(self.low, self.high):
            checks.refuse_infinite(self.layout.from_cells(self._known), "image")
        vars(self).pop("_patch_sample", None)

    @property
    def patch_sample(self) -> PatchSample:
        return self.series or self._patch_sample

    @cached_property
    def _patch_sample(self) -> PatchSample:
        return self._usable(PatchSample.of(self._known))

    @property
    def count_at_high(self) -> int:
        return int(np.count_nonzero(self._known == self.high))

    def lost_channels(self) -> list[int]:
        if not self.has_gaps:
            return []
        lost = np.isnan(self._known).all(axis=tuple(range(self._known.ndim - 1)))
        return list(np.flatnonzero(lost).tolist())

    def checksum(self) -> object:
        values = self._known.astype(float, copy=False)
        if self.has_gaps:  # NaN has many patterns of bits
            values = np.nan_to_num(values, nan=np.inf)
        return self.layout.shape, checksum(values)

    def values(self, cells: Cells) -> np.ndarray:
        return self.cells[cells]

    def known(self, cells: Cells) -> np.ndarray:
        return self._known[cells]

    def slabs(self) -> Iterator[slice]:
        yield slice(0, len(self.cells))

    def without(self, flaws: np.ndarray) -> Self:
        other = copy(self)
        other.flaws = flaws if self.flaws is None else flaws | self.flaws
        other._measure()
        return other

    def deliver(self, grid: BlockGrid, restored: np.ndarray) -> np.ndarray:
        return self.layout.from_cells(grid.gather_blocks(restored))


NOTHING_KNOWN = "nothing is known: every value of the image is NaN, masked or missing"


def blanked(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A copy with NaN in the gaps, in a floating type that is wide enough for the values."""
    return np.where(gaps, np.float32("nan"), values)


def extent(known: np.ndarray) -> tuple[float, float, bool]:
    """The least and the largest value, and whether there is a NaN among them."""
    low, high = known.min(), known.max()
    if gaps := bool(np.isnan(low)):
        low, high = np.fmin.reduce(known, axis=None), np.fmax.reduce(known, axis=None)
    return float(low), float(high), gaps


def checksum(array: np.ndarray | None) -> object:
    """A value by which ranks can compare an array."""
    return None if array is None else (array.shape, zlib.crc32(np.ascontiguousarray(array)))
