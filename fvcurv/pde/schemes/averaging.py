"""Take an operator's coefficients to the next coarser grid."""

import numpy as np

from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.grid.transfer import Coarsening
from fvcurv.pde.petsc import Scope


class Averaging:
    """Arithmetic means, by a grid's restriction. All methods are collective.

    Harmonic means would keep an edge as the barrier that it is. But a correction that jumps there
    is not what the interpolation brings back, and multigrid then takes more iterations.
    """

    def __init__(self, fine: Grid, coarsening: Coarsening) -> None:
        self._fine, self.coarse, self._restriction = fine, coarsening.grid, coarsening.restriction
        self._halo = Halo(self.coarse)

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """A coarse block, from a fine one."""
        fine, coarse = np.ascontiguousarray(values, float), np.empty(self.coarse.block_shape)
        with Scope() as scope:
            vectors = self._fine.wrapped(fine, scope), self.coarse.wrapped(coarse, scope)
            self._restriction.mult(*vectors)
        return coarse

    def of_faces(self, coefficient: np.ndarray) -> np.ndarray:
        """An isotropic coefficient, from the normal part of any; see ``Scheme`` for both."""
        fine, inside = self._fine, [slice(1, -1)] * self._fine.ndim
        normal = coefficient if coefficient.ndim == 2 else coefficient[:, 0]
        means = np.empty((fine.ndim, self._halo.flat.size))
        for axis, flat in enumerate(normal):
            faces = flat.reshape(*(n + 2 for n in fine.local_shape), fine.components)
            below = *inside[:axis], slice(0, -2), *inside[axis + 1 :]
            self._halo.box[*inside] = self.of_cells((faces[*inside] + faces[below]) / 2)
            self._halo.refresh()
            means[axis] = (self._halo.box + np.roll(self._halo.box, -1, axis)).ravel() / 2
        return means
