"""One level of the trained model on a rank's block: its arrays, and its tiles for the threads."""

from functools import cache
from itertools import pairwise, product
from threading import get_ident

import numpy as np

from fvcurv.core.grid import BlockGrid
from fvcurv.core.halos import Ghosts
from fvcurv.core.threads import clear, share_tasks
from fvcurv.filters.trained.constants import WIDTH, Constants
from fvcurv.filters.trained.kernels import Rows, Tile, advance_tile, aligned_zeros
from fvcurv.filters.trained.pyramid import GHOSTS, Planes, halved

TILE = 128, 256
"""The most sites down and across. The rows that a grey tile works in then take 460 kB."""

Walls = tuple[bool, bool]

_NO_NOISE = np.empty((0, 0), np.float32)
_NO_STATE = np.empty((0, 0, WIDTH), np.float32)


class Level:
    """The image after ``depth`` halvings of ``grid``. All methods are collective."""

    def __init__(self, grid: BlockGrid, channels: int, depth: int) -> None:
        self.planes, self._sites = Planes(halved(grid, depth)), halved(grid, depth + 1)
        self.u, self.outflow = (self.planes.new(channels) for _ in range(2))
        self._noise, self._state = _NO_NOISE, _NO_STATE
        self._rows = cache(lambda thread, columns: Rows.new(channels, columns))
        # Nothing reads the state beyond a wall.
        self._ghosts = Ghosts(self._sites, 1, WIDTH) if grid.comm.size > 1 else None

    def set_noise(self, variances: np.ndarray) -> None:
        """From a plane of this level's, with fresh ghosts."""
        around = variances[GHOSTS - 2 : 2 - GHOSTS, GHOSTS - 2 : 2 - GHOSTS]
        self._noise = np.sqrt(around.reshape(len(around) // 2, 2, -1, 2).mean(axis=(1, 3)))

    def begin(self) -> None:
        self._state = aligned_zeros(*(n + 2 for n in self._sites.local_shape), WIDTH)

    def end(self) -> None:
        """Free the state, which is most of the memory."""
        self._state = _NO_STATE

    def advance(self, layer: Constants, conditions: np.ndarray, coarser: "Level | None") -> None:
        """Advance the state. Set ``outflow`` to this level's and all coarser ones' together."""
        self.planes.refresh(self.u)
        clear(self.outflow)
        if coarser is not None:
            self.planes.interpolate(coarser.planes.refresh(coarser.outflow), self.outflow)
        inherited = _NO_STATE if coarser is None else coarser._state
        fixed = layer, conditions @ layer.bias, self.u, self._noise, inherited, self._state

        def advance(tile: Tile) -> np.ndarray:
            rows, columns = tile.bottom - tile.top, tile.right - tile.left
            outflow = np.zeros((len(self.u), 2 * rows + 4, 2 * columns + 4), np.float32)
            advance_tile(tile, *fixed, self._rows(get_ident(), columns), outflow)
            return outflow

        tiles = self._tiles()
        # Neighbouring outflows overlap. Adding them in order makes the sum the same on any threads.
        for tile, outflow in zip(tiles, share_tasks(advance, tiles), strict=True):
            top, left = (2 * site + GHOSTS - 4 for site in (tile.top, tile.left))
            self.outflow[:, top : top + outflow.shape[1], left : left + outflow.shape[2]] += outflow
        self.planes.collect(self.outflow)
        if self._ghosts is not None:
            self._ghosts.update(self._state.ravel())

    def _tiles(self) -> list[Tile]:
        spans = (
            _spans(*axis) for axis in zip(self._sites.owned, self._sites.shape, TILE, strict=True)
        )
        return [self._tile(*down, *across) for down, across in product(*spans)]

    def _tile(
        self, top: int, bottom: int, ends: Walls, left: int, right: int, sides: Walls
    ) -> Tile:
        state = self._state
        return Tile(
            top=top,
            bottom=bottom,
            left=left,
            right=right,
            walls=ends + sides,
            above_and_below=state[[top - 1, bottom], left - 1 : right + 1],
            beside=state[top:bottom].take([left - 1, right], axis=1),
        )


def _spans(owned: slice, sites: int, most: int) -> list[tuple[int, int, Walls]]:
    """Along one axis: where each tile starts and stops, after one ghost site, and its walls."""
    length = owned.stop - owned.start
    count = -(-length // most)
    return [
        (first + 1, last + 1, (owned.start + first == 0, owned.start + last == sites))
        for first, last in pairwise(length * k // count for k in range(count + 1))
    ]
