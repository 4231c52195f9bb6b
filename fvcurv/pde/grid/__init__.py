"""A box of cells shared among ranks, with its halos and its coarser versions."""

from fvcurv.pde.grid.cells import Grid, partition
from fvcurv.pde.grid.halos import Ghosts, Halo

__all__ = ["Ghosts", "Grid", "Halo", "partition"]
