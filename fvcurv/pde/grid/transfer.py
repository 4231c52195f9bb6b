"""Between a grid and one with half as many cells, rounded up, over the same box."""

from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from fvcurv.core.grid import partition
from fvcurv.pde.grid.cells import Grid
from fvcurv.pde.petsc import PETSc

# An axis with fewer cells than this is not coarsened.
_SMALLEST = 4


class Coarsening(NamedTuple):
    """The next coarser grid, and the matrices from it and to it."""

    grid: Grid
    interpolation: PETSc.Mat
    restriction: PETSc.Mat


_coarsenings: dict[Grid, Coarsening | None] = {}


def coarsening(grid: Grid) -> Coarsening | None:
    """A grid's coarsening. It is made on first use, collectively, and lasts as long as the grid."""
    if grid not in _coarsenings:
        coarse = coarser(grid)
        _coarsenings[grid] = Coarsening(coarse, *transfers(grid, coarse)) if coarse else None
        grid.scope.callback(_coarsenings.pop, grid)
    return _coarsenings[grid]


def coarser(grid: Grid) -> Grid | None:
    """None if no axis can be halved, or if some rank would be left without cells."""
    shape = tuple(-(-n // 2) if n >= 2 * _SMALLEST else n for n in grid.shape)
    if shape == grid.shape or prod(partition(shape, grid.comm.size)) < grid.comm.size:
        return None
    spacing = tuple(h * n / m for h, n, m in zip(grid.spacing, grid.shape, shape, strict=True))
    return Grid(grid.scope, grid.comm, shape, spacing, grid.components)


def _linear(rows: slice, fine: int, coarse: int) -> tuple[Any, slice]:
    """Interpolation along one axis, and the coarse cells that are its columns.

    It is constant beyond the outermost centres.
    """
    from scipy.sparse import coo_array

    cells = np.arange(rows.start, rows.stop)
    position = np.clip((cells + 0.5) * coarse / fine - 0.5, 0, coarse - 1)
    below = position.astype(int)
    weights = np.r_[1 + below - position, position - below]
    columns = np.r_[below, np.minimum(below + 1, coarse - 1)]
    where = np.tile(cells - rows.start, 2), columns - columns[0]
    return coo_array((weights, where)), slice(columns[0], columns[-1] + 1)


def transfers(fine: Grid, coarse: Grid) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Multilinear interpolation, and its transpose scaled into a weighted mean.

    DMDA's own interpolation between cell-centred grids needs even sizes.
    """
    from scipy.sparse import eye_array, kron

    factors, reached = zip(*map(_linear, fine.owned, fine.shape, coarse.shape), strict=True)
    rows = reduce(lambda a, b: kron(a, b, format="csr"), [*factors, eye_array(fine.components)])
    rows.eliminate_zeros()
    columns = coarse.numbers(reached).ravel()[rows.indices]
    sizes = [(grid.components * prod(grid.local_shape), None) for grid in (fine, coarse)]
    csr = rows.indptr.astype(PETSc.IntType), columns, rows.data
    interpolation = fine.scope.own(PETSc.Mat().createAIJ(sizes, csr=csr, comm=fine.comm))
    restriction = fine.scope.own(interpolation.transpose(PETSc.Mat()))
    sums = fine.scope.own(restriction.getRowSum())
    sums.reciprocal()
    restriction.diagonalScale(L=sums)
    return interpolation, restriction
