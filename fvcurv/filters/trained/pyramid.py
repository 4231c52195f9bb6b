"""An image on grids of 1, 1/2, 1/4... its size, in single precision.

A coarse cell is twice the mean of its four parts, which leaves white noise at its level. The way
back is half the bilinear interpolant. Every rank's blocks nest, so both need ghosts at most.
"""

import numpy as np

from fvcurv.core.compiled.jit import kernel
from fvcurv.core.grid import BlockGrid
from fvcurv.core.halos import Ghosts
from fvcurv.core.threads import share_range

GHOSTS = 4


def halved(grid: BlockGrid, times: int) -> BlockGrid:
    """The grid rounded up to whole granules, with its cells then joined in twos so many times."""
    granule = grid.granule >> times
    cuts = [-(-counts // grid.granule) * granule for counts in grid.counts]
    shape = tuple(int(counts.sum()) for counts in cuts)
    return BlockGrid(grid.comm, shape, grid.spacing, granule=granule, cuts=cuts)


class Planes:
    """Operations on arrays of (channel, row, column) with GHOSTS layers round a rank's block."""

    def __init__(self, grid: BlockGrid) -> None:
        self.grid, self._ghosts = grid, Ghosts(grid, GHOSTS)

    def new(self, channels: int) -> np.ndarray:
        return np.zeros((channels, *self._ghosts.shape[:-1]), np.float32)

    def owned(self, planes: np.ndarray) -> np.ndarray:
        return planes[:, *self._ghosts.inside]

    def mirror_out(self, planes: np.ndarray, shape: tuple[int, ...]) -> None:
        """Fill the owned cells beyond the first ``shape`` with mirror images of those."""
        owned, (rows, columns) = self.owned(planes), shape
        sources = [
            np.pad(np.arange(known), (0, whole - known), "symmetric")[known:]
            for known, whole in zip(shape, self.grid.local_shape, strict=True)
        ]
        owned[:, rows:] = owned[:, sources[0]]
        owned[:, :, columns:] = owned[:, :, sources[1]]

    def refresh(self, planes: np.ndarray) -> np.ndarray:
        """Fill the ghosts. Collective."""
        for plane in planes:
            self._ghosts.update(plane.ravel())
        return planes

    def collect(self, planes: np.ndarray) -> None:
        """Add each ghost to the cell that it stands for. Collective."""
        for plane in planes:
            self._ghosts.add_to_owners(plane.ravel())

    def restrict(self, fine: np.ndarray, out: np.ndarray) -> None:
        """From the next finer grid to this one."""
        rows, columns = self.grid.local_shape
        share_range(_restrict, 0, rows, fine, out, weight=4 * columns * len(out))

    def interpolate(self, coarse: np.ndarray, out: np.ndarray) -> None:
        """From the next coarser grid, whose ghosts have to be fresh, to this one."""
        rows, columns = self.grid.local_shape
        share_range(_interpolate, 0, rows, coarse, out, weight=columns * len(out))


@kernel
def _restrict(first: int, last: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    for channel in range(len(fine)):
        for row in range(np.int64(first), np.int64(last)):
            upper = fine[channel, 2 * row + GHOSTS, GHOSTS:]
            lower = fine[channel, 2 * row + GHOSTS + 1, GHOSTS:]
            out = coarse[channel, row + GHOSTS, GHOSTS:-GHOSTS]
            for j in range(len(out)):
                left, right = np.uint64(2 * j), np.uint64(2 * j + 1)
                out[j] = np.float32(0.5) * (upper[left] + upper[right] + lower[left] + lower[right])


@kernel
def _interpolate(first: int, last: int, coarse: np.ndarray, fine: np.ndarray) -> None:
    three, line = np.float32(3), np.empty(coarse.shape[2] - 2 * GHOSTS + 2, np.float32)
    for channel in range(len(fine)):
        for row in range(np.int64(first), np.int64(last)):
            near = coarse[channel, row // 2 + GHOSTS, GHOSTS - 1 :]
            far = coarse[channel, row // 2 + GHOSTS + 2 * (row % 2) - 1, GHOSTS - 1 :]
            out = fine[channel, row + GHOSTS, GHOSTS:]
            for j in range(len(line)):
                line[j] = (three * near[j] + far[j]) * np.float32(1 / 32)
            for j in range(len(line) - 2):
                middle = three * line[np.uint64(j + 1)]
                out[np.uint64(2 * j)] = middle + line[j]
                out[np.uint64(2 * j + 1)] = middle + line[np.uint64(j + 2)]
