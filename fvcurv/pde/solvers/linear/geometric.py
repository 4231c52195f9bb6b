"""Levels for PETSc's geometric multigrid preconditioner, -pc_type mg.

A DMDA of cells can be coarsened only while its sizes are even, so the levels come from
``grid.transfer``, which takes any size. Multilinear interpolation between cell centres, repeated,
makes quadratic splines. Those are smooth enough for a fourth-order operator. The coarse matrices
are Galerkin products, or else the operator is ``rediscretised``.
"""

from math import ceil, prod

from fvcurv.errors import InputError
from fvcurv.pde.grid import Grid
from fvcurv.pde.grid.transfer import Coarsening, coarsening
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.linear.direct import factorisation
from fvcurv.pde.solvers.linear.rediscretised import SMOOTHER, RediscretisedLevels
from fvcurv.pde.solvers.linear.steep_cells import SteepCellSmoother

# A grid of this many cells is quicker to factorise than to coarsen further.
_COARSEST = 1024
# The coarsest grid is larger only on very many ranks. One of them is kept for so many of its cells.
_CELLS_FOR_A_RANK = 4096


def supply_levels(
    scope: Scope, pc: PETSc.PC, problem: Problem, options: Options
) -> RediscretisedLevels | None:
    """Give the preconditioner as many levels as it asks for, or else coarsen to ``_COARSEST``.

    Return their matrices, unless PETSc is to form those itself.
    """
    if (grid := problem.grid) is None:
        raise InputError("-pc_type mg needs a grid to coarsen; on a mesh, use -pc_type gamg")
    asked = pc.getMGLevels() if pc.getMGLevels() > 1 or options.given("pc_mg_levels") else None
    coarsenings = _coarsenings(grid, asked)
    pc.setMGLevels(len(coarsenings) + 1)
    options.prefer(pc_mg_galerkin="both", pc_use_amat=False)  # Amat may have no entries
    if rediscretises := options.text("pc_mg_galerkin") == "none":
        options.prefer(**SMOOTHER)
    elif problem.reach > 1 and not options.given("mg_levels_ksp_type", "mg_levels_pc_type"):
        options.prefer(**SteepCellSmoother.defaults(grid.ndim))
    if coarsenings:
        _prefer_for_coarsest(coarsenings[-1].grid, options)
    with options.overriding("pc_type", "mg"):  # the type may have been set on the object
        pc.setFromOptions()
    for level, one in enumerate(reversed(coarsenings), start=1):
        pc.setMGInterpolation(level, one.interpolation)
        if rediscretises:  # the operators are for means over cells, and not for sums
            pc.setMGRestriction(level, one.restriction)
        smoother = pc.getMGSmoother(level)
        smoother.setFromOptions()
        if smoother.pc.getType() == "python" and smoother.pc.getPythonContext() is None:
            smoother.pc.setPythonContext(SteepCellSmoother(scope, options, pc.comm))
    if not rediscretises:
        return None
    return RediscretisedLevels(scope, pc, grid, coarsenings, problem.reach)


def _prefer_for_coarsest(grid: Grid, options: Options) -> None:
    """Factorise it on a few ranks. PETSc's default would gather and factorise it on every one."""
    if grid.comm.size == 1 or options.given_like("mg_coarse_"):
        return
    options.prefer(mg_coarse_pc_type="telescope")
    if options.text("mg_coarse_pc_type") == "telescope":
        kept = ceil(prod(grid.shape) / _CELLS_FOR_A_RANK)
        options.prefer(
            mg_coarse_pc_telescope_reduction_factor=ceil(grid.comm.size / kept),
            mg_coarse_telescope_ksp_type="preonly",
            mg_coarse_telescope_pc_type="lu",
            **factorisation("mg_coarse_telescope_"),
        )


def _coarsenings(grid: Grid, levels: int | None) -> list[Coarsening]:
    """From the finest grid down."""
    found: list[Coarsening] = []
    while len(found) + 1 < (levels or 2) or (not levels and prod(grid.shape) > _COARSEST):
        if (coarse := coarsening(grid)) is None:
            break
        grid = coarse.grid
        found.append(coarse)
    if levels is not None and levels > len(found) + 1:
        raise InputError(f"-pc_mg_levels: this grid has {len(found) + 1} levels at most")
    return found
