"""The domain of an array that stays in its file."""

from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.domains.domain import GridDomain
from fvcurv.inputs import checks, noise
from fvcurv.inputs.layout import Layout
from fvcurv.io.blocks import Block, Placement, StoredArray, write_blocks
from fvcurv.runtime import MPI, PETSc, collective


class StoredDomain(GridDomain):
    """Making one is collective: each rank surveys a slab. The solution goes to ``scratch``."""

    def __init__(self, comm: MPI.Comm, source: StoredArray, layout: Layout, scratch: Path) -> None:
        self.layout, self.spacing = layout, layout.cell_spacing
        self._source, self._scratch = source, scratch
        self.placement: Placement | None = None
        shape = layout.cell_shape
        first, last = (shape[0] * rank // comm.size for rank in (comm.rank, comm.rank + 1))

        def survey() -> tuple[float, float, np.ndarray] | None:
            if first == last:
                return None
            slab = self._read((slice(first, min(last + noise.OVERLAP, shape[0])),))
            checks.real_array(slab, f"{source.path.name}, in the block from index {first},")
            return (
                float(slab.min()),
                float(slab.max()),
                noise.sample_patches(slab, shape, first, last),
            )

        surveys = [found for found in comm.allgather(collective.together(comm, survey)) if found]
        lows, highs, patches = zip(*surveys, strict=True)
        self._describe(min(lows), max(highs))
        self.patches = np.concatenate(patches)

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

    def own_values(self) -> np.ndarray:
        return collective.together(self.grid.comm, lambda: self._read(self.grid.owned))

    def collect(self, problem: Any, x: PETSc.Vec) -> tuple[Any, None]:
        cells = self.grid.block(problem.solution(x))
        cells += self.offset
        return self._write(cells)

    def unchanged(self) -> tuple[Any, None]:
        return self._write(self.own_values().astype(float))

    def _write(self, cells: np.ndarray) -> tuple[Any, None]:
        """The image is empty until the file is in its place."""
        block = self.layout.block(self.grid.owned)
        shape = tuple(part.stop - part.start for part in block)
        values = Layout(shape, self.layout.channel_axis, self.layout.spacing).from_cells(cells)
        self.placement = write_blocks(
            self.grid.comm, self._scratch, self._source.picture, block, values
        )
        return np.broadcast_to(np.nan, (0,)), None
