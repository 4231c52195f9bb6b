"""A vector's block with its ghost layers."""

from collections.abc import Iterator

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.halos import Ghosts, folded
from fvcurv.pde.grid.cells import Grid
from fvcurv.pde.petsc import PETSc


class Halo:
    """A rank's block with ``width`` ghost layers, mirrored in the walls.

    The mirror image is multiplied by ``sign``: 1 makes normal differences vanish on a wall, -1
    makes the value vanish there, and 0 leaves nothing beyond it.
    """

    def __init__(self, grid: Grid, width: int = 1, sign: float = 1.0) -> None:
        self._grid, self._sign, self._ghosts = grid, sign, Ghosts(grid, width)
        self.box = np.zeros(self._ghosts.shape)
        self.flat = self.box.ravel()
        self.mirrors = list(_mirrors(grid, width))

    def fill(self, vector: PETSc.Vec) -> np.ndarray:
        """Take the values of ``vector``, collectively, and return them as a flat array."""
        self.box[self._ghosts.inside] = self._grid.block(vector, readonly=True)
        return self.refresh()

    def refresh(self) -> np.ndarray:
        """As ``fill``, without a copy, from values that were written to the owned cells."""
        return self.mirror(self.flat, self._sign)

    def mirror(self, flat: np.ndarray, sign: float) -> np.ndarray:
        """As ``refresh``, for any array of the same layout, in any precision."""
        box = self._ghosts.update(flat).reshape(self.box.shape)
        if sign != 1:
            for ghosts, sources in self.mirrors:
                box[ghosts] = sign * box[sources]
        return flat


class Patch:
    """A rank's block with a margin of ``width`` cells, which ends at the walls.

    ``cells`` says where the patch lies in the grid, and ``owned`` where the block lies in it.
    """

    def __init__(self, grid: Grid, width: int) -> None:
        self._halo = Halo(grid, width)
        self.cells = tuple(
            slice(max(block.start - width, 0), min(block.stop + width, n))
            for block, n in zip(grid.owned, grid.shape, strict=True)
        )
        self.owned = shifted(grid.owned, [patch.start for patch in self.cells])
        self._in_halo = shifted(self.cells, [block.start - width for block in grid.owned])

    def fill(self, vector: PETSc.Vec) -> np.ndarray:
        """Take the values of ``vector``, collectively. The channels are on the last axis."""
        self._halo.fill(vector)
        return self._halo.box[self._in_halo]


def shifted(cells: tuple[slice, ...], origin: list[int]) -> tuple[slice, ...]:
    """The same cells, counted from another origin."""
    return tuple(
        slice(s.start - first, s.stop - first) for s, first in zip(cells, origin, strict=True)
    )


def widened(grid: Grid, marks: np.ndarray, cells: int) -> np.ndarray:
    """A block of booleans, true also within so many cells along every axis. Collective."""
    ghosts = Ghosts(grid)
    for _ in range(cells):
        if grid.comm.allreduce(marks.all(), MPI.LAND):
            break
        marks = ghosts.padded(marks, np.float32).reshape(ghosts.shape) > 0
        for axis in range(grid.ndim):
            before = (slice(None),) * axis
            marks = marks[*before, :-2] | marks[*before, 1:-1] | marks[*before, 2:]
    return marks


def _mirrors(grid: Grid, width: int) -> Iterator[tuple[tuple[slice | int, ...], ...]]:
    """Each layer beyond a wall and the one it mirrors. Later axes fill the corners."""
    for axis, (size, owned) in enumerate(zip(grid.shape, grid.owned, strict=True)):
        before = (slice(None),) * axis
        first = owned.start - width
        for cell in (*range(first, 0), *range(size, owned.stop + width)):
            yield (*before, cell - first), (*before, int(folded(cell, size)) - first)
