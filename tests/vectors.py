"""Grids and vectors of PETSc's, for the tests of the equations."""

import numpy as np

from fvcurv.core import MPI
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc import PETSc


def uneven_grid(scope, shape, components=1):
    return Grid(scope, MPI.COMM_WORLD, shape, (0.7, 1.0, 1.6)[: len(shape)], components)


def random_like(scope, vector, seed=1):
    other = scope.own(vector.duplicate())
    other.setArray(np.random.default_rng(seed).standard_normal(other.getLocalSize()))
    return other


def evaluate(function, x):
    """The values that ``function(x, y)`` writes to y."""
    y = x.duplicate()
    function(x, y)
    values = y.getArray().copy()
    y.destroy()
    return values


def along(function, x, direction, step=1e-5):
    """The central difference of ``function`` at x."""
    values = []
    for sign in (1, -1):
        moved = x.copy()
        moved.axpy(sign * step, direction)
        values.append(function(moved))
        moved.destroy()
    return (values[0] - values[1]) / (2 * step)


def as_vector(array, cuts, channels=False, comm=MPI.COMM_WORLD, **how):
    """A DMDA's vector that holds the array. ``cuts`` lists the blocks' sizes along each axis."""
    cells = array if channels else array[..., None]
    dmda = PETSc.DMDA().create(
        dof=cells.shape[-1],
        sizes=cells.shape[-2::-1],
        proc_sizes=[len(counts) for counts in cuts[::-1]],
        ownership_ranges=cuts[::-1],
        stencil_width=1,
        comm=comm,
        **how,
    )
    vector = dmda.createGlobalVec()
    vector.setArray(cells[tuple(slice(*ends) for ends in dmda.getRanges()[::-1])].ravel())
    return vector


def as_array(vector):
    """The whole of it, by PETSc's own natural ordering."""
    dmda = vector.getDM()
    dmda.globalToNatural(vector, natural := dmda.createNaturalVec())
    values = np.concatenate(vector.comm.tompi4py().allgather(natural.getArray().copy()))
    natural.destroy()
    return values.reshape(*dmda.getSizes()[::-1], *[dmda.getDof()] * (dmda.getDof() > 1))
