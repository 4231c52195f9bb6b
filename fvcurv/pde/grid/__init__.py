"""A grid's PETSc vectors, with their halos, and its coarser versions."""

from fvcurv.core.halos import Ghosts
from fvcurv.pde.grid.cells import Grid
from fvcurv.pde.grid.halos import Halo

__all__ = ["Ghosts", "Grid", "Halo"]
