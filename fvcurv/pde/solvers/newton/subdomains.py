"""Each rank's own equation, for PETSc's nonlinear Schwarz method, -snes_type nasm.

A subdomain is the rank's block, widened by -da_overlap cells. Its equation is that of the whole
grid, with the values around it held fixed. To evaluate it, the problem is posed again on the
subdomain and those values. That problem's artificial walls affect only rows that are dropped.
"""

import numpy as np

from fvcurv.core import MPI
from fvcurv.errors import InputError
from fvcurv.pde.grid import Grid
from fvcurv.pde.grid.halos import Patch, shifted
from fvcurv.pde.models.problem import NonlinearProblem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.linear.system import overwrite

_OVERLAP = 4


class Subdomain:
    """Serves the callbacks of the SNES on this rank's subdomain. Making it is collective."""

    def __init__(self, problem: NonlinearProblem, options: Options) -> None:
        grid, reach = problem.grid, problem.reach
        if grid is None or not problem.sparse or problem.splits():
            raise InputError(
                "nonlinear Schwarz needs an equation in u alone, on a grid, that joins only"
                " nearby cells; meshes, mixed forms, blurs and global coupling are not of that kind"
            )
        if grid.ndim == 2 and grid.counts[0].max() > 4 * grid.counts[1].min():
            raise InputError(  # it would make no subdomain of that block, and crash
                "PETSc's nonlinear Schwarz takes no block that is over 4 times as high as wide"
            )
        overlap = options.take_count("da_overlap")
        overlap = _OVERLAP if overlap is None else overlap
        self.dm = _overlapping_dmda(grid, reach, overlap, options)
        patch, inner = Patch(grid, overlap + reach), Patch(grid, overlap).cells
        data = patch.fill(problem.start)
        self._grid = Grid(grid.scope, MPI.COMM_SELF, data.shape[:-1], grid.spacing, grid.components)
        self._whole, self._problem = problem, problem.on(self._grid, self._grid.scatter(data))
        self._x, self._f = self._grid.vector(), self._grid.vector()
        self._in_ghosted = shifted(patch.cells, [cells.start - reach for cells in inner])
        unknowns = shifted(inner, [cells.start for cells in patch.cells])
        self._rows = np.arange(data.size, dtype=PETSc.IntType).reshape(data.shape)[unknowns].ravel()

    def _load(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        """PETSc puts the fixed values in the ghost cells of the subdomain's DMDA."""
        dm = snes.getDM()
        with Scope() as scope:
            ghosted = scope.own(dm.createLocalVec())
            dm.globalToLocal(x, ghosted)
            box = ghosted.getArray().reshape(*dm.getGhostCorners()[1][::-1], -1)
            self._grid.block(self._x)[...] = box[self._in_ghosted]
        self._problem.alpha, self._problem.beta = self._whole.alpha, self._whole.beta

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._load(snes, x)
        self._problem.residual(self._x, self._f)
        f.setArray(self._f.getArray()[self._rows])

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat) -> None:
        self._load(snes, x)
        with Scope() as scope:
            rows = scope.own(PETSc.IS().createGeneral(self._rows, PETSc.COMM_SELF))
            whole = scope.own(self._problem.linearise(self._x, "newton").assemble())
            overwrite(matrix, whole.createSubMatrix(rows, rows), snes.ksp, operator=matrix)


def _overlapping_dmda(grid: Grid, reach: int, overlap: int, options: Options) -> PETSc.DMDA:
    """petsc4py can set an overlap only as an option. A prefix hides the user's -da_ options."""
    dm = grid.new_dmda(reach)
    dm.setOptionsPrefix(f"{options.prefix}subdomains_")
    with options.overriding("subdomains_da_overlap", str(overlap)):
        dm.setFromOptions()
    return dm.setUp()
