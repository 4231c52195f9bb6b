"""The levels of multigrid without matrices: -pc_type mg -pc_mg_galerkin none.

In a volume a row of the Jacobian has 93 entries. Assembling those and their Galerkin products
takes longer than the solve, and a kernel applies the operator several times as fast as they do. So
each coarser level has the same kernel, on the mean coefficients of the level above. Only the
coarsest is assembled.
"""

from collections.abc import Sequence

from fvcurv.core.log import event
from fvcurv.pde.grid import Grid
from fvcurv.pde.grid.transfer import Coarsening
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.assembly import assembler_for
from fvcurv.pde.schemes.averaging import Averaging
from fvcurv.pde.schemes.operators import Operator
from fvcurv.pde.schemes.principal import PrincipalPart

# The diagonal that Jacobi gets holds the rows' l1 norms, which bound the eigenvalues by 1.
SMOOTHER = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_chebyshev_eigenvalues": "0.05,1",
    "mg_levels_ksp_max_it": 4,
    "mg_levels_pc_type": "jacobi",
}


class _Level:
    """The callbacks of a level's matrix."""

    operator: PrincipalPart

    @event("fvProduct")
    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.operator.apply(x, y)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.setArray(self.operator.row_sums())


class RediscretisedLevels:
    """Gives the smoothers of a PC their matrices. ``coarsenings`` start from the finest grid."""

    def __init__(
        self, scope: Scope, pc: PETSc.PC, grid: Grid, coarsenings: Sequence[Coarsening], reach: int
    ) -> None:
        self._levels: list[tuple[PETSc.Mat, Averaging]] = []
        for depth, coarsening in enumerate(coarsenings):
            sizes = coarsening.interpolation.getSizes()[0]
            matrix = scope.own(PETSc.Mat().createPython((sizes, sizes), _Level(), grid.comm))
            pc.getMGSmoother(len(coarsenings) - depth).setOperators(matrix.setUp())
            self._levels.append((matrix, Averaging(grid, coarsening)))
            grid = coarsening.grid
            # A SNES restricts its iterate to each level, and asks the level's DM for a vector.
            layout = scope.own(PETSc.DMShell().create(grid.comm))
            layout.setGlobalVector(grid.vector(scope))
            coarser = pc.getMGSmoother(len(coarsenings) - depth - 1)
            coarser.setDM(layout)
            coarser.setDMActive(PETSc.KSP.DMActive.ALL, False)
        self._assembler = assembler_for(grid, reach)
        self._coarsest = self._assembler.preallocate()
        pc.getMGCoarseSolve().setOperators(scope.own(self._coarsest.matrix))

    def update(self, jacobian: Operator) -> None:
        operator = PrincipalPart.of(jacobian)
        for matrix, averaging in self._levels:
            matrix.getPythonContext().operator = operator
            matrix.assemble()  # which tells PETSc that it has changed
            operator = operator.averaged(averaging)
        self._assembler.fill(self._coarsest, operator.apply)
