"""The samples of an array that stays in its file."""

from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.core.grid import BlockGrid
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.io.blocks import Draft, Placement, StoredArray, write_blocks
from fvcurv.noise.sampling.sample import PatchSample, overlap
from fvcurv.problem.samples import NOTHING_KNOWN, Cells, Samples, blanked, checksum, extent


class _Summary(NamedTuple):
    low: float
    high: float
    has_gaps: bool
    count_at_high: int
    patch_sample: PatchSample


class StoredSamples(Samples):
    """Making one is collective: each rank samples a slab. The solution goes to ``draft``.

    ``missing`` has the array's shape.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        source: StoredArray,
        layout: Layout,
        missing: np.ndarray | None,
        *,
        draft: Draft,
    ) -> None:
        self.layout, self._source, self._draft = layout, source, draft
        self.missing = None if missing is None else layout.to_cells(missing)
        self.placement: Placement | None = None
        ends = [layout.cell_shape[0] * rank // comm.size for rank in range(comm.size + 1)]
        self._slabs = [slice(first, last) for first, last in pairwise(ends) if first < last]
        mine = self._slabs[comm.rank : comm.rank + 1]
        summaries = collective.together(comm, lambda: [self._summary(rows) for rows in mine])
        self._take([summary for some in comm.allgather(summaries) for summary in some])

    def _summary(self, rows: slice) -> _Summary:
        shape = self.layout.cell_shape
        slab = self.known((slice(rows.start, min(rows.stop + overlap(shape), shape[0])),))
        low, high, has_gaps = extent(slab)
        if not checks.in_range(low, high):
            name = f"{self._source.path.name}, in the block from index {rows.start},"
            checks.refuse_infinite(slab, name)
        count = int(np.count_nonzero(slab[: rows.stop - rows.start] == high))
        return _Summary(
            low, high, has_gaps, count, PatchSample.of_slab(slab, shape, rows.start, rows.stop)
        )

    def _take(self, summaries: list[_Summary]) -> None:
        lows, highs, gaps, counts, slab_samples = zip(*summaries, strict=True)
        self.low, self.high, _ = extent(np.array([*lows, *highs]))
        if np.isnan(self.low):
            raise InputError(NOTHING_KNOWN)
        self.has_gaps, self._patch_sample = (
            any(gaps),
            self._usable(PatchSample.joined(slab_samples)),
        )
        self._count_at_high = int(np.dot(counts, np.equal(highs, self.high)))

    @property
    def count_at_high(self) -> int:
        return self._count_at_high

    @property
    def patch_sample(self) -> PatchSample:
        return self._patch_sample

    def values(self, cells: Cells) -> np.ndarray:
        values = self._source[self.layout.block(cells)]
        if self.layout.channel_axis is not None:
            values = np.moveaxis(values, self.layout.channel_axis, -1)
        sizes = [
            len(range(n)[part]) for n, part in zip(self.layout.cell_shape, cells, strict=False)
        ]
        return values.reshape(*sizes, *self.layout.cell_shape[len(cells) :], -1)

    def known(self, cells: Cells) -> np.ndarray:
        values, picture = self.values(cells), self._source.picture
        if picture.no_data:
            values = blanked(values, picture.lacks(values))
        return self._blanked(values, cells)

    def slabs(self) -> Iterator[slice]:
        return iter(self._slabs)

    def without(self, flaws: np.ndarray) -> Self:
        """Every rank reads the whole file again, one slab at a time."""
        other = copy(self)
        other.flaws = flaws
        other._take([other._summary(rows) for rows in self._slabs])
        return other

    def checksum(self) -> object:
        return self._source.path, checksum(self.missing)

    def deliver(self, grid: BlockGrid, restored: np.ndarray) -> np.ndarray:
        """The image is empty until the file is in its place."""
        block = self.layout.block(grid.owned)
        shape = tuple(part.stop - part.start for part in block)
        layout = Layout(shape, self.layout.channel_axis, self.layout.spacing)
        values = layout.from_cells(restored)
        self.placement = write_blocks(grid.comm, self._draft, block, values)
        return np.broadcast_to(np.nan, (0,))
