"""The forward-difference gradient and its adjoint, for methods that keep vector fields.

Arguments are a rank's blocks of cells. A vector field has its components along a first axis, and
there are d + 1 of them on a grid with d axes, as for the normal to the graph of a function.
"""

import numpy as np

from fvcurv.pde.grid import Grid, Halo


class ForwardDifferences:
    """The gradient by forward differences, and its adjoint. Both are collective."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._halo = grid, Halo(grid)
        self._inside = (slice(1, -1),) * self._grid.ndim

    def _neighbours(self, axis: int, upper: bool) -> np.ndarray:
        """Each cell's neighbour along an axis, in the block that the halo was last given."""
        along = slice(2, None) if upper else slice(-2)
        return self._halo.box[(*self._inside[:axis], along, *self._inside[axis + 1 :])]

    def gradient(self, u: np.ndarray, last: float = 0.0) -> np.ndarray:
        """A difference through a wall is zero. ``last`` is the extra component."""
        self._halo.box[self._inside] = u
        self._halo.refresh()
        field = np.empty((self._grid.ndim + 1, *u.shape))
        for axis, h in enumerate(self._grid.spacing):
            np.subtract(self._neighbours(axis, upper=True), u, out=field[axis])
            field[axis] /= h
        field[-1] = last
        return field

    def divergence(self, field: np.ndarray) -> np.ndarray:
        """The negative adjoint of ``gradient``. Nothing flows through a wall."""
        grid, total = self._grid, np.zeros(field.shape[1:])
        for axis, h in enumerate(grid.spacing):
            flux = self._halo.box[self._inside]
            np.divide(field[axis], h, out=flux)
            if grid.owned[axis].stop == grid.shape[axis]:
                np.moveaxis(flux, axis, 0)[-1] = 0.0
            self._halo.mirror(self._halo.flat, sign=0.0)
            total += flux
            total -= self._neighbours(axis, upper=False)
        return total
