"""What a call may ask of its data, wherever they are."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from math import prod
from typing import Any, Self

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.core.distributed import Cells, Field, fetched, grown, smallest
from fvcurv.core.grid import BlockGrid, Cuts
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.noise.sampling.sample import PATCHES, PatchSample, overlaps, patch_sides

_SIGNED_ROWS = 16  # a change that misses all of them hardly changes the noise

NOTHING_KNOWN = "nothing is known: every value of the image is NaN, masked or missing"


class Samples(ABC):
    """The data. Arrays of cells have the channels on their last axis.

    A *gap* is a value that is no datum: NaN, one that is marked as missing, or a flaw that was
    found. What is stored there shows in ``values`` and nowhere else.

    The ranks of ``comm`` examine the data together, each its ``own`` cells, and all find the same.
    "Collective" means over those ranks. A solve may share out the cells in another way. It calls
    ``hold`` first, and then reads them with ``values``, ``known`` and ``gaps``.
    """

    layout: Layout
    comm: MPI.Comm = MPI.COMM_SELF
    own: Cells
    cuts: Cuts | None = None
    """How the user has shared the data among the ranks, if they have."""
    low: float
    high: float
    has_gaps: bool
    missing: Field | None = None
    """The cells that the user has marked."""
    flaws: Field | None = None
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
        """As they came."""

    @abstractmethod
    def known(self, cells: Cells) -> np.ndarray:
        """The values, with NaN in the gaps."""

    @abstractmethod
    def _measure(self) -> None:
        """Find the range, the gaps and the patches. Collective."""

    def gaps(self, cells: Cells) -> np.ndarray:
        return np.isnan(self.known(cells))

    def fetch(self, cells: Cells) -> np.ndarray:
        """As ``known``, for any cells at any time. Collective."""
        return self.known(cells)

    def hold(self, cells: Cells) -> None:  # noqa: B027 - most data can be read by any rank
        """Bring these cells within this rank's reach. Collective."""

    def field(self, mine: np.ndarray, cells: Cells | None = None) -> Field:
        """A field from each rank's values for its own cells, or for these. Collective."""
        return mine

    def as_field(self, users: Any) -> Field:
        """The field that an object such as the user's image holds. Collective."""
        return self.layout.to_cells(np.asarray(users))

    def for_user(self, field: Field) -> Any:
        """The inverse of ``as_field``."""
        assert isinstance(field, np.ndarray)
        return self.layout.from_cells(field)

    def image(self, grid: BlockGrid, block: np.ndarray) -> Any:
        """A new object like the user's image, from a solve's blocks. No rank may be idle."""
        return self.for_user(grid.gather_blocks(block))

    def deliver(self, grid: BlockGrid, restored: np.ndarray) -> Any:
        """Hand over the result, from the ranks of the grid. ``collect`` takes what this returns."""
        return self.image(grid, restored)

    def collect(self, delivered: Any) -> Any:
        """The result's image. Collective."""
        return delivered

    def without(self, flaws: Field) -> Self:
        """The same data, with gaps in these cells too. Collective."""
        other = copy(self)
        other.flaws = self.either(flaws, self.flaws)
        other._measure()
        return other

    def either(self, marks: Field, others: Field | None) -> Field:
        """Collective."""
        if others is None:
            return marks
        return self.field(fetched(marks, self.own) | fetched(others, self.own))

    def anywhere(self, mine: np.ndarray) -> bool:
        """Whether any rank has marked one of its own cells. Collective."""
        return bool(self.comm.allreduce(bool(mine.any()), MPI.LOR))

    def first_marked(self, marks: Field, field: Field) -> tuple[tuple[int, ...], float]:
        """The first mark's index in the user's axes, and a field's value there. Collective."""
        part, origin = self.layout.part(self.own)
        mine, values = (part.from_cells(fetched(one, self.own)) for one in (marks, field))
        found = []
        if mine.any():
            where = checks.first_index(mine)
            found = [(tuple(np.add(origin, where).tolist()), values[where])]
        return min(one for some in self.comm.allgather(found) for one in some)

    def refuse_unless_finite(self, mine: np.ndarray, name: str, nan_passes: bool = False) -> None:
        """Raise InputError on all ranks for a bad value in any rank's own cells."""
        part, origin = self.layout.part(self.own)

        def check() -> None:
            if mine.size and not checks.in_range(mine.min(), mine.max()):
                checks.refuse_infinite(part.from_cells(mine), name, origin, nan_passes)

        collective.together(self.comm, check)

    def patches_of(self, fetch: Callable[[Cells], np.ndarray], count: int = PATCHES) -> PatchSample:
        """A sample of whatever field ``fetch`` reads. Collective."""
        shape = self.layout.cell_shape
        ends = grown(self.own, shape, overlaps(shape))
        block = fetch(tuple(slice(a.start, b.stop) for a, b in zip(self.own, ends, strict=True)))
        parts = self.comm.allgather(PatchSample.of_block(block, shape, self.own, count))
        return parts[0] if len(parts) == 1 else PatchSample.joined(parts).in_order()

    def some_known(
        self, most: int, rank_of: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each channel, the indices and the values of known cells, in order. Collective.

        If there are too many, they are the first ones, or those whose indices ``rank_of`` prefers.
        """
        shape, origin, found = self.layout.cell_shape, [part.start for part in self.own], []
        for channel in np.moveaxis(self.fetch(self.own), -1, 0):
            sites = np.argwhere(~np.isnan(channel)) + origin
            places = np.ravel_multi_index(tuple(sites.T), shape)
            keys = places if rank_of is None else rank_of(sites) * prod(shape) + places
            keys, values = smallest(self.comm, most, keys, channel[~np.isnan(channel)])
            order = np.argsort(places := keys % prod(shape))
            found.append((np.transpose(np.unravel_index(places[order], shape)), values[order]))
        return found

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
        known = self.fetch(self.own).reshape(-1, self.layout.channels).astype(float, copy=False)
        mine = np.fmin.reduce(known, initial=np.inf), np.fmax.reduce(known, initial=-np.inf)
        lows, highs = np.swapaxes(self.comm.allgather(mine), 0, 1)
        return bool((highs.max(axis=0) > lows.min(axis=0)).any())

    def _blanked(self, values: np.ndarray, read: Callable[[Field], np.ndarray]) -> np.ndarray:
        for marks in self.missing, self.flaws:
            if marks is not None:
                values = blanked(values, read(marks))
        return values

    def _usable(self, patch_sample: PatchSample) -> PatchSample:
        """The sample, or a stand-in if the gaps have left it without patches. Collective."""
        if len(patch_sample.patches):
            return patch_sample
        shape = self.layout.cell_shape
        channels = [values for _, values in self.some_known(PATCHES * prod(patch_sides(shape)))]
        for index, values in enumerate(channels):
            if not len(values):
                raise InputError(f"nothing is known of channel {index}: all its values are missing")
        return PatchSample.of_values(channels, shape)


def blanked(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A copy with NaN in the gaps, in a floating type that is wide enough for the values."""
    return np.where(gaps, np.float32("nan"), values)


def extent(known: np.ndarray) -> tuple[float, float, bool]:
    """The least and the largest value, and whether there is a NaN among them."""
    low, high = known.min(), known.max()
    if gaps := bool(np.isnan(low)):
        low, high = np.fmin.reduce(known, axis=None), np.fmax.reduce(known, axis=None)
    return float(low), float(high), gaps


def checksum(array: Field | None) -> object:
    """A value by which ranks can compare an array. Of a distributed one, each has another part."""
    if not isinstance(array, np.ndarray):
        return None if array is None else array.shape
    return array.shape, zlib.crc32(np.ascontiguousarray(array))
