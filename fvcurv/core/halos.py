"""Ghost layers: the neighbours' cells round a rank's block, and mirror images beyond the walls.

The layers are filled one axis after another. A layer spans the ghosts of the other axes too, so the
corners arrive without messages of their own.
"""

from math import prod
from typing import Any

import numpy as np

from fvcurv.core.compiled.jit import kernel
from fvcurv.core.grid import BlockGrid
from fvcurv.core.log import event


class Ghosts:
    """Fills in place the ghosts of any flat array of ``shape``, in any precision. Collective."""

    def __init__(self, grid: BlockGrid, width: int = 1, components: int | None = None) -> None:
        self.inside = (slice(width, -width),) * grid.ndim
        self.shape = (*(n + 2 * width for n in grid.local_shape), components or grid.components)
        self._axes = [_Layers(grid, axis, width, self.shape) for axis in range(grid.ndim)]

    @event("fvHalo")
    def update(self, flat: np.ndarray) -> np.ndarray:
        for layers in self._axes:
            layers.exchange(flat, adjoint=False)
        return flat

    @event("fvHalo")
    def add_to_owners(self, flat: np.ndarray) -> None:
        """The adjoint of ``update``. It leaves the ghosts with values of no meaning."""
        for layers in reversed(self._axes):
            layers.exchange(flat, adjoint=True)

    def padded(self, block: np.ndarray, dtype: type, unit: float = 1.0) -> np.ndarray:
        """A new flat array with this block's values, divided by ``unit``, and fresh ghosts."""
        box: np.ndarray = np.empty(self.shape, dtype)
        np.divide(block, unit, out=box[self.inside], casting="same_kind")
        return self.update(box.ravel())


class _Layers:
    """The ghost layers across one axis, and the layers of cells that they are copies of.

    A block may be thinner than the ghosts are wide, so a source need not be on the next rank.
    """

    def __init__(self, grid: BlockGrid, axis: int, width: int, shape: tuple[int, ...]) -> None:
        self._comm, self._shape = grid.comm, (-1, shape[axis], prod(shape[axis + 1 :]))
        stride = prod(grid.blocks[axis + 1 :])
        mine = grid.comm.rank // stride % grid.blocks[axis]
        ghosts, owners, sources = _ghost_layers(grid.counts[axis], mine, width)
        self._local = np.array([ghosts[owners == mine], sources[owners == mine]], np.uint64)
        # Each lists other ranks, with the layers of this rank's array that concern them.
        self._ghosts: list[tuple[int, Any]] = []
        self._sources: list[tuple[int, Any]] = []
        for block in set(owners.tolist()) - {mine}:  # these are also the blocks that need ours
            rank = grid.comm.rank + stride * (block - mine)
            _, their_owners, their_sources = _ghost_layers(grid.counts[axis], block, width)
            self._ghosts.append((rank, _index(ghosts[owners == block])))
            self._sources.append((rank, _index(their_sources[their_owners == mine])))

    def exchange(self, flat: np.ndarray, adjoint: bool) -> None:
        """Copy the sources to the ghosts; or with ``adjoint``, add the ghosts to the sources."""
        box, messages = flat.reshape(self._shape), []
        for rank, layers in self._ghosts if adjoint else self._sources:
            messages.append(self._comm.Isend(np.ascontiguousarray(box[:, layers]), rank))
        _exchange_within(box, self._local, adjoint)
        for rank, layers in self._sources if adjoint else self._ghosts:
            self._comm.Recv(values := np.empty(box[:, layers].shape, box.dtype), rank)
            if adjoint:
                np.add.at(box.swapaxes(0, 1), layers, values.swapaxes(0, 1))
            else:
                box[:, layers] = values
        for message in messages:
            message.Wait()


def _index(layers: np.ndarray) -> Any:
    """A slice if they are consecutive, as they usually are. That is the quicker index."""
    return slice(int(layers[0]), int(layers[-1]) + 1) if (np.diff(layers) == 1).all() else layers


def _ghost_layers(counts: np.ndarray, block: int, width: int) -> tuple[np.ndarray, ...]:
    """A block's ghost layers; and for each, the block that has its source, and the layer there."""
    starts, size = counts.cumsum() - counts, counts.sum()
    ghosts = np.arange(2 * width) + np.repeat([0, counts[block]], width)
    cells = folded(ghosts - width + starts[block], size)
    owners = np.searchsorted(starts, cells, side="right") - 1
    return ghosts, owners, cells - starts[owners] + width


def folded(cell: np.ndarray | int, size: int) -> np.ndarray:
    """The cell inside the walls whose mirror image this one is."""
    return np.minimum(cell % (2 * size), (-1 - cell) % (2 * size))


@kernel
def _exchange_within(box: np.ndarray, pairs: np.ndarray, add: bool) -> None:
    """``pairs`` has a row of ghost layers, and a row of their sources."""
    for i in range(len(box)):
        for k in range(pairs.shape[1]):
            ghost, source = pairs[0, k], pairs[1, k]
            for j in range(box.shape[2]):
                if add:
                    box[i, source, j] += box[i, ghost, j]
                else:
                    box[i, ghost, j] = box[i, source, j]
