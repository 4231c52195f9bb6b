"""The parts of a grid in which explicit steps still have work to do.

Most of a picture converges in a hundred steps. A few cells on its strongest edges pass folds, and
take several hundred more. A *tile* is a box of 8 cells a side. A *run* is a range of indices into
a flat array with one ghost layer; an array of runs has the first index and the length of each.
"""

from functools import reduce
from math import prod

import numpy as np

from fvcurv.core.compiled.jit import kernel
from fvcurv.core.grid import BlockGrid
from fvcurv.core.halos import Ghosts
from fvcurv.pde.schemes.scheme import Scheme

_SIDE = 8


class Tiles:
    """Each rank's block is tiled from its own corner. Marks are booleans, one for each tile."""

    def __init__(self, scheme: Scheme) -> None:
        self._grid = grid = scheme.grid
        self._edges = [np.r_[np.arange(0, n, _SIDE), n] for n in grid.local_shape]
        self.shares = reduce(np.multiply.outer, map(np.diff, self._edges)) / prod(grid.shape)
        """Each tile's share of the grid's cells."""
        cuts = [-(-counts // _SIDE) for counts in grid.counts]
        shape = tuple(int(counts.sum()) for counts in cuts)
        self._ghosts = Ghosts(BlockGrid(grid.comm, shape, grid.spacing, cuts=cuts))
        self._rows = scheme.rows
        places = np.ix_(*(np.arange(n) // _SIDE for n in grid.local_shape[:-1]))
        self._strips = np.ravel_multi_index(places, self.shares.shape[:-1]).ravel()
        """For each row of cells, the number of the row of tiles that it lies in."""

    def sums_of_squares(self, flat: np.ndarray) -> np.ndarray:
        """For each tile."""
        length, channels = self._grid.local_shape[-1], self._grid.components
        sums = np.zeros((prod(self.shares.shape[:-1]), length * channels))
        _add_squares(self._rows, self._strips, flat, sums)
        return np.add.reduceat(sums, self._edges[-1][:-1] * channels, 1).reshape(self.shares.shape)

    def widened(self, marks: np.ndarray) -> np.ndarray:
        """With the tiles that touch a marked one, on any rank. Collective."""
        box = self._with_ghosts(marks)
        for axis in range(marks.ndim):
            before = (slice(None),) * axis
            box = box[*before, :-2] | box[*before, 1:-1] | box[*before, 2:]
        return box

    def share(self, marks: np.ndarray) -> float:
        """The share of the grid's cells that the marked tiles have. Collective."""
        return float(self._grid.comm.allreduce(self.shares[marks].sum()))

    def runs(self, marks: np.ndarray, margin: int) -> np.ndarray:
        """Those that cover the marked tiles and a margin of 0 or 1 cells. Collective."""
        box, length = self._with_ghosts(marks), self._grid.local_shape[-1]
        for axis, edges in enumerate(self._edges[:-1]):  # from rows of tiles to rows of cells
            cells = np.arange(edges[-1])
            below, above = (np.searchsorted(edges, cells + k, "right") for k in (-margin, margin))
            box = box.take(below, axis) | box.take(1 + cells // _SIDE, axis) | box.take(above, axis)
        row, tile = np.nonzero(np.diff(box.reshape(len(self._rows), -1), 1, 1, False, False))
        ends = np.r_[-1, self._edges[-1], length + 1][tile].reshape(-1, 2)
        starts, stops = np.clip(ends + np.array([-margin, margin]), 0, length).T
        runs = np.c_[starts, stops - starts].astype(np.uint64) * np.uint64(self._grid.components)
        runs[:, 0] += self._rows[row[::2]]
        return runs[stops > starts]

    def _with_ghosts(self, marks: np.ndarray) -> np.ndarray:
        padded = self._ghosts.padded(marks[..., None], np.float32)
        return padded.reshape(self._ghosts.shape[:-1]) > 0


@kernel
def _add_squares(rows: np.ndarray, strips: np.ndarray, flat: np.ndarray, sums: np.ndarray) -> None:
    for row, start in enumerate(rows):
        values, out = flat[start:], sums[strips[row]]
        for column in range(len(out)):
            out[column] += np.float64(values[column]) ** 2
