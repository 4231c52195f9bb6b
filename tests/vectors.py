"""Grids and vectors of PETSc's, for the tests of the equations."""

import numpy as np

from fvcurv.core import MPI
from fvcurv.pde.grid import Grid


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
