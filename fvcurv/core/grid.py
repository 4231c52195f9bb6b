"""A box of cells, cut into one block for each rank."""

from collections.abc import Iterator

import numpy as np

from fvcurv.core.startup import MPI
from fvcurv.core.threads import copy_rows

Shape = tuple[int, ...]


def _factorisations(count: int, factors: int) -> Iterator[Shape]:
    if factors == 1:
        yield (count,)
        return
    for first in range(count, 0, -1):
        if count % first == 0:
            yield from ((first, *rest) for rest in _factorisations(count // first, factors - 1))


def splittings(shape: Shape, ranks: int, thinnest: int) -> list[Shape]:
    """The ways to cut the cells into ``ranks`` blocks that are ``thinnest`` cells thick or more.

    Each gives the number of blocks along every axis. The one with the smallest halo comes first.
    Ties split the slowest axis, which keeps the kernels' rows long.
    """
    fitting = [
        blocks
        for blocks in _factorisations(ranks, len(shape))
        if all(b == 1 or n // b >= thinnest for n, b in zip(shape, blocks, strict=True))
    ]
    return sorted(fitting, key=lambda blocks: np.sum((np.array(blocks) - 1) / shape))


def partition(shape: Shape, ranks: int, thinnest: int = 2) -> Shape:
    """The best of the ``splittings``, for as many of ``ranks`` as have one."""
    return next(
        best for count in range(ranks, 0, -1) for best in splittings(shape, count, thinnest)
    )


def _cut(cells: int, blocks: int, granule: int) -> np.ndarray:
    """The cells in each block. The last granule may be incomplete."""
    granules = -(-cells // granule)
    counts = granule * (granules // blocks + (np.arange(blocks) < granules % blocks))
    counts[-1] -= -cells % granule
    return counts


class BlockGrid:
    """Cells in one to three dimensions, each with ``components`` values.

    A *block* is an array of this rank's cells, with their values on its last axis. It starts at a
    multiple of ``granule`` cells. ``blocks`` counts the blocks along each axis.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        shape: Shape,
        spacing: tuple[float, ...],
        components: int = 1,
        blocks: Shape | None = None,
        granule: int = 1,
    ) -> None:
        self.comm, self.shape, self.spacing, self.components = comm, shape, spacing, components
        self.ndim, self.granule = len(shape), granule
        self.blocks = blocks or partition(shape, comm.size)
        self.counts = [_cut(n, b, granule) for n, b in zip(shape, self.blocks, strict=True)]
        """Along each axis, the cells in each block."""
        self.owned = self._owned_by(comm.rank)
        self.local_shape = tuple(part.stop - part.start for part in self.owned)
        self.block_shape = (*self.local_shape, components)

    def with_components(self, count: int) -> "BlockGrid":
        """The same blocks, with this many values in each cell."""
        return BlockGrid(self.comm, self.shape, self.spacing, count, self.blocks, self.granule)

    def _owned_by(self, rank: int) -> tuple[slice, ...]:
        return tuple(
            slice(int(counts[:block].sum()), int(counts[: block + 1].sum()))
            for counts, block in zip(self.counts, np.unravel_index(rank, self.blocks), strict=True)
        )

    def channel_sums(self, block: np.ndarray) -> np.ndarray:
        """The sum over all cells, for each channel, from each rank's block."""
        mine = [part.sum() for part in np.moveaxis(block, -1, 0)]
        return np.asarray(self.comm.allreduce(np.array(mine, dtype=float)))

    def gather_blocks(self, mine: np.ndarray) -> np.ndarray:
        """A new array of all the cells on every rank, from each rank's contiguous block."""
        whole = np.empty((*self.shape, self.components))
        for rank in range(self.comm.size):
            owned = self._owned_by(rank)
            block = mine if rank == self.comm.rank else np.empty_like(whole[owned])
            self.comm.Bcast(block, root=rank)
            copy_rows(block, whole[owned])
        return whole
