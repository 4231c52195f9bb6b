"""Levels for PETSc's geometric multigrid preconditioner, -pc_type mg.

A DMDA of cells can be coarsened only while its sizes are even, so the levels come from
``grid.transfer``, which takes any size. The coarse matrices are Galerkin products. Multilinear
interpolation between cell centres, repeated, makes quadratic splines. Those are smooth enough for
a fourth-order operator.
"""

from math import prod

from fvcurv.errors import InputError
from fvcurv.pde.grid import Grid
from fvcurv.pde.grid.transfer import coarsening
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.linear.steep_cells import SteepCellSmoother

# A grid of this many cells is quicker to factorise than to coarsen further.
_COARSEST = 1024


def supply_levels(scope: Scope, pc: PETSc.PC, problem: Problem, options: Options) -> None:
    """Give the preconditioner as many levels as it asks for, or else coarsen to ``_COARSEST``."""
    if problem.grid is None:
        raise InputError("-pc_type mg needs a grid to coarsen; on a mesh, use -pc_type gamg")
    asked = pc.getMGLevels() if pc.getMGLevels() > 1 or options.given("pc_mg_levels") else None
    interpolations = _interpolations(problem.grid, asked)
    pc.setMGLevels(len(interpolations) + 1)
    options.prefer(pc_mg_galerkin="both", pc_use_amat=False)  # Amat may have no entries
    if problem.reach > 1 and not options.given("mg_levels_ksp_type", "mg_levels_pc_type"):
        options.prefer(**SteepCellSmoother.defaults(problem.grid.ndim))
    with options.overriding("pc_type", "mg"):  # the type may have been set on the object
        pc.setFromOptions()
    for level, interpolation in enumerate(interpolations, start=1):
        pc.setMGInterpolation(level, interpolation)
        smoother = pc.getMGSmoother(level)
        smoother.setFromOptions()
        if smoother.pc.getType() == "python" and smoother.pc.getPythonContext() is None:
            smoother.pc.setPythonContext(SteepCellSmoother(scope, options, pc.comm))


def _interpolations(grid: Grid, levels: int | None) -> list[PETSc.Mat]:
    """The interpolations between the levels. The one from the coarsest grid comes first."""
    matrices: list[PETSc.Mat] = []
    while len(matrices) + 1 < (levels or 2) or (not levels and prod(grid.shape) > _COARSEST):
        if (coarse := coarsening(grid)) is None:
            break
        grid = coarse.grid
        matrices.insert(0, coarse.interpolation)
    if levels is not None and levels > len(matrices) + 1:
        raise InputError(f"-pc_mg_levels: this grid has {len(matrices) + 1} levels at most")
    return matrices
