"""The samples of an array that stays in its file."""

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.core.distributed import Cells, DistributedArray, clipped, sides_of
from fvcurv.core.grid import BlockGrid, block_of, even_cuts, partition
from fvcurv.inputs.layout import Layout
from fvcurv.io.blocks import Draft, Placement, StoredArray, write_blocks
from fvcurv.problem.samples.base import blanked, checksum
from fvcurv.problem.samples.in_blocks import SamplesInBlocks


class StoredSamples(SamplesInBlocks):
    """Making one is collective. The solution goes to ``draft``.

    ``missing`` has the array's shape. It is whole on every rank, as the other marks are.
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
        self.comm, self.layout, self._source, self._draft = comm, layout, source, draft
        self.name, shape = source.path.name, layout.cell_shape
        self.own = block_of(even_cuts(shape, partition(shape, comm.size)), comm.rank)
        self.missing = None if missing is None else layout.to_cells(missing)
        collective.require_equal(comm, {"image": self.checksum()})
        self.placement: Placement | None = None
        self._measure()

    def values(self, cells: Cells) -> np.ndarray:
        cells = clipped(cells, self.layout.cell_shape)
        values = self._source[self.layout.block(cells)]
        if self.layout.channel_axis is not None:
            values = np.moveaxis(values, self.layout.channel_axis, -1)
        return values.reshape(*sides_of(cells), self.layout.channels)

    def known(self, cells: Cells) -> np.ndarray:
        values, picture = self.values(cells), self._source.picture
        if picture.no_data:
            values = blanked(values, picture.lacks(values))
        return self._blanked(values, lambda marks: marks[cells])

    def fetch(self, cells: Cells) -> np.ndarray:
        """If the file fails on one rank, all of them raise."""
        return collective.together(self.comm, lambda: self.known(cells))

    def field(self, mine: np.ndarray, cells: Cells | None = None) -> np.ndarray:
        return DistributedArray(self.comm, self.layout.cell_shape, cells or self.own, mine).fetch(
            ()
        )

    def checksum(self) -> object:
        return self._source.path, self.layout, checksum(self.missing)

    def deliver(self, grid: BlockGrid, restored: np.ndarray) -> np.ndarray:
        """The image is empty until the file is in its place."""
        values = self.layout.part(grid.owned)[0].from_cells(restored)
        self.placement = write_blocks(grid.comm, self._draft, self.layout.block(grid.owned), values)
        return np.broadcast_to(np.nan, (0,))
