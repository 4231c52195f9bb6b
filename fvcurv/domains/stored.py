"""The samples of an array that stays in its file."""

from pathlib import Path

import numpy as np

from fvcurv.domains.samples import Samples
from fvcurv.grid import Grid
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.io.blocks import Block, Placement, StoredArray, write_blocks
from fvcurv.noise.survey import OVERLAP, Survey
from fvcurv.runtime import MPI, PETSc, collective


class StoredSamples(Samples):
    """Making one is collective: each rank surveys a slab. The solution goes to ``scratch``."""

    def __init__(self, comm: MPI.Comm, source: StoredArray, layout: Layout, scratch: Path) -> None:
        self.layout, self._source, self._scratch = layout, source, scratch
        self.placement: Placement | None = None
        shape = layout.cell_shape
        first, last = (shape[0] * rank // comm.size for rank in (comm.rank, comm.rank + 1))

        def survey() -> tuple[float, float, Survey] | None:
            if first == last:
                return None
            slab = self._read((slice(first, min(last + OVERLAP, shape[0])),))
            checks.real_array(slab, f"{source.path.name}, in the block from index {first},")
            return (
                float(slab.min()),
                float(slab.max()),
                Survey.of_slab(slab, shape, first, last),
            )

        surveys = [found for found in comm.allgather(collective.together(comm, survey)) if found]
        lows, highs, parts = zip(*surveys, strict=True)
        self.low, self.high, self._survey = min(lows), max(highs), Survey.joined(parts)

    @property
    def survey(self) -> Survey:
        return self._survey

    def _read(self, cells: Block) -> np.ndarray:
        block = self.layout.block(cells)
        values = self._source[block]
        if self.layout.channel_axis is not None:
            values = np.moveaxis(values, self.layout.channel_axis, -1)
        sizes = [
            len(range(n)[part]) for n, part in zip(self.layout.cell_shape, cells, strict=False)
        ]
        return values.reshape(*sizes, *self.layout.cell_shape[len(cells) :], -1)

    def checksum(self) -> object:
        return self._source.path

    def block(self, grid: Grid) -> np.ndarray:
        return collective.together(grid.comm, lambda: self._read(grid.owned))

    def deliver(self, grid: Grid, restored: PETSc.Vec) -> np.ndarray:
        """The image is empty until the file is in its place."""
        block = self.layout.block(grid.owned)
        shape = tuple(part.stop - part.start for part in block)
        layout = Layout(shape, self.layout.channel_axis, self.layout.spacing)
        values = layout.from_cells(grid.block(restored))
        self.placement = write_blocks(grid.comm, self._scratch, self._source.picture, block, values)
        return np.broadcast_to(np.nan, (0,))
