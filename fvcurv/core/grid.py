"""A box of cells, cut into one block for each rank."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from fvcurv.core.distributed import Cells, DistributedArray, sides_of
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


Cuts = Sequence[np.ndarray]
"""Along each axis, the number of cells in each block. The ranks take the blocks in C order."""


def even_cuts(shape: Shape, blocks: Shape, granule: int = 1) -> Cuts:
    return [_cut(n, count, granule) for n, count in zip(shape, blocks, strict=True)]


def block_of(cuts: Cuts, rank: int) -> Cells:
    """A rank's cells. It has none if there are fewer blocks than that."""
    blocks = tuple(map(len, cuts))
    if rank >= prod(blocks):
        return (slice(0, 0),) * len(cuts)
    return tuple(
        slice(int(counts[:block].sum()), int(counts[: block + 1].sum()))
        for counts, block in zip(cuts, np.unravel_index(rank, blocks), strict=True)
    )


class BlockGrid:
    """Cells in one to three dimensions, each with ``components`` values.

    A *block* is an array of this rank's cells, with their values on its last axis. It starts at a
    multiple of ``granule`` cells. ``blocks`` counts the blocks along each axis, which are then of
    even sizes. ``cuts`` gives their sizes instead.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        shape: Shape,
        spacing: tuple[float, ...],
        components: int = 1,
        blocks: Shape | None = None,
        granule: int = 1,
        cuts: Cuts | None = None,
    ) -> None:
        self.comm, self.shape, self.spacing, self.components = comm, shape, spacing, components
        self.ndim, self.granule = len(shape), granule
        self.counts = cuts or even_cuts(shape, blocks or partition(shape, comm.size), granule)
        self.blocks = tuple(map(len, self.counts))
        self.owned = block_of(self.counts, comm.rank)
        self.local_shape = sides_of(self.owned)
        self.block_shape = (*self.local_shape, components)

    def with_components(self, count: int) -> "BlockGrid":
        """The same blocks, with this many values in each cell."""
        cells = self.comm, self.shape, self.spacing
        return BlockGrid(*cells, count, granule=self.granule, cuts=self.counts)

    def channel_sums(self, block: np.ndarray) -> np.ndarray:
        """The sum over all cells, for each channel, from each rank's block."""
        mine = [part.sum() for part in np.moveaxis(block, -1, 0)]
        return np.asarray(self.comm.allreduce(np.array(mine, dtype=float)))

    def distributed(self, block: np.ndarray) -> DistributedArray:
        return DistributedArray(self.comm, self.shape, self.owned, block)

    def gather_blocks(self, mine: np.ndarray) -> np.ndarray:
        """A new array of all the cells on every rank, from each rank's block."""
        if self.comm.size == 1:
            return copy_rows(mine, np.empty(mine.shape))
        return self.distributed(mine).fetch(())
