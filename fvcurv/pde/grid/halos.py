"""Ghost layers: the neighbours' cells round a rank's block, and mirror images beyond the walls."""

from collections.abc import Iterator

import numpy as np

from fvcurv.core import MPI
from fvcurv.pde.grid.cells import Grid
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.petsc.profile import event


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


class Ghosts:
    """Refreshes in place the ghosts of any array laid out like an even halo, in any precision."""

    def __init__(self, grid: Grid, width: int = 1, components: int | None = None) -> None:
        self.inside = (slice(width, -width),) * grid.ndim
        self.shape = (*(n + 2 * width for n in grid.local_shape), components or grid.components)
        outside = np.ones(self.shape, bool)
        outside[self.inside] = False
        ghosts = np.flatnonzero(outside).astype(PETSc.IntType)
        *positions, component = np.unravel_index(ghosts, self.shape)
        owner, place = np.zeros((2, ghosts.size), PETSc.IntType)
        for position, owned, counts in zip(positions, grid.owned, grid.counts, strict=True):
            cell = _folded(position + owned.start - width, counts.sum())
            block = np.searchsorted(counts.cumsum(), cell, side="right")
            within = cell - (counts.cumsum() - counts)[block] + width
            owner = owner * counts.size + block
            place = place * (counts[block] + 2 * width) + within
        sources = np.c_[owner, place * self.shape[-1] + component].astype(PETSc.IntType)
        self._graph = grid.scope.own(PETSc.SF().create(grid.comm))
        self._graph.setGraph(outside.size, ghosts, sources)

    @event("fvHalo")
    def update(self, flat: np.ndarray) -> np.ndarray:
        self._graph.bcastBegin(_unit(flat), flat, flat, MPI.REPLACE)
        self._graph.bcastEnd(_unit(flat), flat, flat, MPI.REPLACE)
        return flat

    @event("fvHalo")
    def add_to_owners(self, flat: np.ndarray) -> None:
        """The adjoint of ``update``, but that the ghosts keep their values."""
        self._graph.reduceBegin(_unit(flat), flat, flat, MPI.SUM)
        self._graph.reduceEnd(_unit(flat), flat, flat, MPI.SUM)

    def padded(self, block: np.ndarray, dtype: type, unit: float = 1.0) -> np.ndarray:
        """A new flat array with this block's values, divided by ``unit``, and fresh ghosts."""
        box = np.empty(self.shape, dtype)
        np.divide(block, unit, out=box[self.inside], casting="same_kind")
        return self.update(box.ravel())


class Mirrors(Ghosts):
    """The ghosts of one channel on ``rows`` of a grid's rows, with walls all round.

    Its ``update`` needs no PETSc, so any thread may call it.
    """

    def __init__(self, grid: Grid, rows: int, width: int) -> None:
        cells = rows, *grid.shape[1:]
        self.inside = (slice(width, -width),) * len(cells)
        self.shape, self._layers = (*(n + 2 * width for n in cells), 1), []
        for axis, n in enumerate(cells):
            ghosts, before = np.r_[-width:0, n : n + width], (slice(None),) * axis
            self._layers.append(((*before, ghosts + width), (*before, _folded(ghosts, n) + width)))

    def update(self, flat: np.ndarray) -> np.ndarray:
        box = flat.reshape(self.shape)
        for ghosts, sources in self._layers:
            box[ghosts] = box[sources]
        return flat


def _unit(flat: np.ndarray) -> MPI.Datatype:
    return MPI.FLOAT if flat.dtype == np.float32 else MPI.DOUBLE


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


def _folded(cell: np.ndarray | int, size: int) -> np.ndarray:
    """The cell inside the walls whose mirror image this one is."""
    return np.minimum(cell % (2 * size), (-1 - cell) % (2 * size))


def _mirrors(grid: Grid, width: int) -> Iterator[tuple[tuple[slice | int, ...], ...]]:
    """Each layer beyond a wall and the one it mirrors. Later axes fill the corners."""
    for axis, (size, owned) in enumerate(zip(grid.shape, grid.owned, strict=True)):
        before = (slice(None),) * axis
        first = owned.start - width
        for cell in (*range(first, 0), *range(size, owned.stop + width)):
            yield (*before, cell - first), (*before, int(_folded(cell, size)) - first)
